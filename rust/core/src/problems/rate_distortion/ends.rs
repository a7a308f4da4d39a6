//! Turns the caller's target into a [`Goal`], and handles the ends of the curve.
//!
//! A target past the lossless end is infeasible, and one at that end needs an infinite slope. A
//! target in the range of rate zero is met by a conditional that ignores the source, without
//! iterating.

use std::ops::ControlFlow;

use super::goal::Goal;
use super::solution::Solution;
use super::table::RateData;
use super::{Target, solve_auto};
use crate::error::require;
use crate::maps::gibbs::slope::{Side, Slope};
use crate::solver::driver::Bounds;
use crate::{Error, Method, Options, Progress, Report, Result};

/// The tolerance of an auxiliary solve at an end of the curve.
const END_TOLERANCE: f64 = 1e-14;

/// Rates closer than this are taken to be equal. The factor is a margin for the rounding of a
/// difference of entropies, and is not derived.
const RATE_ROUNDING: f64 = 16.0 * f64::EPSILON;

/// Whether a target is already solved, or needs an iteration.
pub enum TargetPlan {
    /// The point, its rate and its bounds.
    Solved(Solution, f64, Bounds),
    /// The goal. If forbidden pairs put it out of reach for most output distributions, also one
    /// distribution at which it can be met.
    Iterate(Goal, Option<Vec<f64>>),
}

/// Checks the target, and decides how to reach it.
pub fn plan(table: &RateData<'_>, target: Target, options: &Options<'_>) -> Result<TargetPlan> {
    match target {
        Target::Beta(beta) => for_beta(table, beta),
        Target::MaxDistortion(target) => for_distortion(table, target, false, options),
        Target::ExactDistortion(target) => for_distortion(table, target, true, options),
        Target::MaxRate(limit) => for_rate(table, limit, options),
    }
}

/// The solution that always gives `output`. Its `value` rounds like terms of the size `terms`.
fn at_zero_rate(table: &RateData<'_>, output: usize, value: f64, terms: f64) -> Result<TargetPlan> {
    let point = Solution::constant(table, &[(output, 1.0)])?;
    Ok(TargetPlan::Solved(point, 0.0, Bounds::within(value, 0.0, terms)))
}

fn at_slope(side: Side, size: f64) -> Goal {
    Goal::Slope { slope: Slope { side, size }, offset: 0.0 }
}

fn for_beta(table: &RateData<'_>, beta: f64) -> Result<TargetPlan> {
    let offset = beta * table.end(Side::Least);
    require!(
        beta >= 0.0 && offset.is_finite(),
        "beta must not be negative, and beta times the distortion must be finite; for the \
         lossless end give the least distortion as max_distortion"
    );
    Ok(match table.zero_rate_output(Side::Least) {
        Some(y) if beta * table.zero_rate_excess[y] == 0.0 => at_zero_rate(table, y, offset, 0.0)?,
        _ => TargetPlan::Iterate(Goal::Slope { slope: Slope::from_beta(beta), offset }, None),
    })
}

fn for_distortion(
    table: &RateData<'_>,
    target: f64,
    exact: bool,
    options: &Options<'_>,
) -> Result<TargetPlan> {
    let name = if exact { "exact_distortion" } else { "max_distortion" };
    require!(!target.is_nan(), "{name} is NaN; give a number");
    let (least, greatest) = (table.end(Side::Least), table.end(Side::Greatest));
    let mut target = table.beyond_ties(target, Side::Least);
    if exact {
        target = table.beyond_ties(target, Side::Greatest);
    }
    let (budget, below_top) =
        (table.excess_of(target, Side::Least), table.excess_of(target, Side::Greatest));
    // The caller's value for the greatest distortion may be off by this much. Here and below, 8
    // epsilons are a chosen margin for a sum over the source.
    let rounding = table.rounding + 8.0 * f64::EPSILON * greatest.abs();
    if budget < -table.rounding || (exact && below_top < -rounding) {
        let range =
            if exact { format!("from {least} to {greatest}") } else { format!("from {least} up") };
        return Err(Error::Infeasible(format!(
            "{name} = {target} cannot be met; distortions {range} can"
        )));
    }
    // The literal method takes its steps on an equality even where the rate is known to be zero.
    if options.method == Method::BregmanLiteral
        && exact
        && budget > rounding
        && below_top > rounding
    {
        return Ok(TargetPlan::Iterate(Goal::Distortion { target, exact }, None));
    }
    let (lowest, is_flat) = (table.zero_rate_output(Side::Least), table.is_flat());
    if let Some(output) = lowest.filter(|_| is_flat) {
        return at_zero_rate(table, output, 0.0, 0.0);
    }
    if let (Some(low), Some(high)) = (lowest, table.zero_rate_output(Side::Greatest)) {
        let (bottom, top) = (table.zero_rate_excess[low], table.zero_rate_excess[high]);
        // The sums behind the two sides of these comparisons round differently.
        let allowance = table.rounding + 8.0 * f64::EPSILON * bottom;
        if budget >= bottom - allowance
            && (!exact || budget <= top + allowance + 8.0 * f64::EPSILON * top)
        {
            let mix = if exact && top > bottom { (budget - bottom) / (top - bottom) } else { 0.0 };
            let mix = mix.clamp(0.0, 1.0);
            let point = Solution::constant(table, &[(low, 1.0 - mix), (high, mix)])?;
            return Ok(TargetPlan::Solved(point, 0.0, Bounds::within(0.0, 0.0, 0.0)));
        }
    }
    let goal = if is_flat {
        at_slope(Side::Least, 0.0)
    } else if budget <= 0.0 {
        at_slope(Side::Least, f64::INFINITY)
    } else if below_top <= 0.0 {
        if exact { at_slope(Side::Greatest, f64::INFINITY) } else { at_slope(Side::Least, 0.0) }
    } else {
        Goal::Distortion { target, exact }
    };
    // The literal method knows only equalities, so a target that does not bind must be found first.
    let equality_only = options.method == Method::BregmanLiteral;
    if equality_only && !exact && table.forbids && matches!(goal, Goal::Distortion { .. }) {
        let (mut point, report) = solve_end(table, 0.0, None, options)?;
        if point.settle(table) <= budget {
            let Report { value, lower, .. } = report;
            let bounds = Bounds::within(value, value - lower, 1.0 + value);
            return Ok(TargetPlan::Solved(point, value, bounds));
        }
    }
    Ok(TargetPlan::Iterate(goal, None))
}

fn for_rate(table: &RateData<'_>, limit: f64, options: &Options<'_>) -> Result<TargetPlan> {
    require!(!limit.is_nan(), "max_rate is NaN; give a number");
    let least = table.end(Side::Least);
    let allowed = limit + RATE_ROUNDING * (1.0 + limit.abs());
    let is_optimal = |&y: &usize| limit == 0.0 || (limit > 0.0 && table.zero_rate_excess[y] == 0.0);
    if let Some(y) = table.zero_rate_output(Side::Least).filter(is_optimal) {
        let excess = table.zero_rate_excess[y];
        return at_zero_rate(table, y, least + excess, excess);
    }
    let (lossless, report) = solve_end(table, f64::INFINITY, Some(allowed), options)?;
    if report.value <= allowed + END_TOLERANCE && limit >= 0.0 {
        return Ok(TargetPlan::Solved(lossless, report.value, Bounds::within(least, 0.0, 0.0)));
    }
    drop(lossless);
    if !table.forbids && limit > 0.0 {
        return Ok(TargetPlan::Iterate(Goal::Rate(limit.max(RATE_ROUNDING)), None));
    }
    // Forbidden pairs can keep the rate above zero, and rule out most output distributions.
    let (point, report) = solve_end(table, 0.0, None, options)?;
    if limit < 0.0 || report.lower > allowed {
        let needed = report.value;
        return Err(Error::Infeasible(format!(
            "max_rate cannot be met; rates from {needed} nats ({} bits) up can",
            needed / std::f64::consts::LN_2
        )));
    }
    Ok(TargetPlan::Iterate(Goal::Rate(limit.max(report.value + END_TOLERANCE)), Some(point.output)))
}

/// The least rate at a slope of zero or infinity. Stops early once it is known to exceed `above`.
fn solve_end(
    table: &RateData<'_>,
    size: f64,
    above: Option<f64>,
    options: &Options<'_>,
) -> Result<(Solution, Report)> {
    let decided = |progress: &Progress| {
        let known = above.is_some_and(|limit| progress.lower > limit + END_TOLERANCE);
        Ok(if known { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    };
    let options = Options { callback: Some(&decided), ..options.for_inner_solve(END_TOLERANCE) };
    let start = vec![1.0 / table.width as f64; table.width];
    solve_auto(table, at_slope(Side::Least, size), start, None, false, &options)
}
