//! Turns a target into a goal. At and past the ends of the curve, that may already solve it.

use std::ops::ControlFlow;

use super::goal::Goal;
use super::solution::Solution;
use super::table::Table;
use super::{Target, solve_auto};
use crate::error::require;
use crate::maps::gibbs::slope::{Side, Slope};
use crate::solver::driver::Bounds;
use crate::{Error, Method, Options, Progress, Report, Result};

/// The accuracy of a helper solve at an end of the curve.
const END_TOLERANCE: f64 = 1e-14;

/// Rates closer than this cannot be told apart.
const RATE_ROUNDING: f64 = 16.0 * f64::EPSILON;

pub enum Plan {
    /// The point, its rate and its bounds.
    Solved(Solution, f64, Bounds),
    /// The goal, and an output distribution at which it can be met, if that takes care.
    Iterate(Goal, Option<Vec<f64>>),
}

pub fn plan(table: &Table<'_>, target: Target, options: &Options<'_>) -> Result<Plan> {
    match target {
        Target::Beta(beta) => for_beta(table, beta),
        Target::MaxDistortion(target) => for_distortion(table, target, false, options),
        Target::ExactDistortion(target) => for_distortion(table, target, true, options),
        Target::MaxRate(limit) => for_rate(table, limit, options),
    }
}

fn at_zero_rate(table: &Table<'_>, output: usize, value: f64, terms: f64) -> Result<Plan> {
    let point = Solution::constant(table, &[(output, 1.0)])?;
    Ok(Plan::Solved(point, 0.0, Bounds::within(value, 0.0, terms)))
}

fn at_slope(side: Side, size: f64) -> Goal {
    Goal::Slope { slope: Slope { side, size }, offset: 0.0 }
}

fn for_beta(table: &Table<'_>, beta: f64) -> Result<Plan> {
    let offset = beta * table.end(Side::Least);
    require!(
        beta >= 0.0 && offset.is_finite(),
        "beta must not be negative, and beta times the distortion must be finite; for the \
         lossless end give the least distortion as max_distortion"
    );
    Ok(match table.zero_rate_output(Side::Least) {
        Some(y) if beta * table.zero_rate_excess[y] == 0.0 => at_zero_rate(table, y, offset, 0.0)?,
        _ => Plan::Iterate(Goal::Slope { slope: Slope::from_beta(beta), offset }, None),
    })
}

fn for_distortion(
    table: &Table<'_>,
    target: f64,
    exact: bool,
    options: &Options<'_>,
) -> Result<Plan> {
    let name = if exact { "exact_distortion" } else { "max_distortion" };
    require!(!target.is_nan(), "{name} is NaN; give a number");
    let (least, greatest) = (table.end(Side::Least), table.end(Side::Greatest));
    let mut target = table.beyond_ties(target, Side::Least);
    if exact {
        target = table.beyond_ties(target, Side::Greatest);
    }
    let (room, headroom) = (table.room(target, Side::Least), table.room(target, Side::Greatest));
    let rounding = table.rounding + 8.0 * f64::EPSILON * greatest.abs();
    if room < -table.rounding || (exact && headroom < -rounding) {
        let range =
            if exact { format!("from {least} to {greatest}") } else { format!("from {least} up") };
        return Err(Error::Infeasible(format!(
            "{name} = {target} cannot be met; distortions {range} can"
        )));
    }
    // The literal method takes its steps on an equality even where the rate is known to be zero.
    if options.method == Method::BregmanLiteral && exact && room > rounding && headroom > rounding {
        return Ok(Plan::Iterate(Goal::Distortion { target, exact }, None));
    }
    let (lowest, is_flat) = (table.zero_rate_output(Side::Least), table.is_flat());
    if let Some(output) = lowest.filter(|_| is_flat) {
        return at_zero_rate(table, output, 0.0, 0.0);
    }
    if let (Some(low), Some(high)) = (lowest, table.zero_rate_output(Side::Greatest)) {
        let (bottom, top) = (table.zero_rate_excess[low], table.zero_rate_excess[high]);
        // The sums behind the two sides of these comparisons round differently.
        let allowance = table.rounding + 8.0 * f64::EPSILON * bottom;
        if room >= bottom - allowance
            && (!exact || room <= top + allowance + 8.0 * f64::EPSILON * top)
        {
            let share = if exact && top > bottom { (room - bottom) / (top - bottom) } else { 0.0 };
            let share = share.clamp(0.0, 1.0);
            let point = Solution::constant(table, &[(low, 1.0 - share), (high, share)])?;
            return Ok(Plan::Solved(point, 0.0, Bounds::within(0.0, 0.0, 0.0)));
        }
    }
    let goal = if is_flat {
        at_slope(Side::Least, 0.0)
    } else if room <= 0.0 {
        at_slope(Side::Least, f64::INFINITY)
    } else if headroom <= 0.0 {
        if exact { at_slope(Side::Greatest, f64::INFINITY) } else { at_slope(Side::Least, 0.0) }
    } else {
        Goal::Distortion { target, exact }
    };
    // The literal method knows only equalities, so a target that does not bind must be found first.
    let equality_only = options.method == Method::BregmanLiteral;
    if equality_only && !exact && table.forbids && matches!(goal, Goal::Distortion { .. }) {
        let (mut point, report) = solve_end(table, 0.0, None, options)?;
        if point.settle(table) <= room {
            let Report { value, lower, .. } = report;
            let bounds = Bounds::within(value, value - lower, 1.0 + value);
            return Ok(Plan::Solved(point, value, bounds));
        }
    }
    Ok(Plan::Iterate(goal, None))
}

fn for_rate(table: &Table<'_>, limit: f64, options: &Options<'_>) -> Result<Plan> {
    require!(!limit.is_nan(), "max_rate is NaN; give a number");
    let least = table.end(Side::Least);
    let allowed = limit + RATE_ROUNDING * (1.0 + limit.abs());
    let zero_rate_output = table.zero_rate_output(Side::Least);
    if let Some(y) = zero_rate_output
        .filter(|&y| limit == 0.0 || (limit > 0.0 && table.zero_rate_excess[y] == 0.0))
    {
        return at_zero_rate(
            table,
            y,
            least + table.zero_rate_excess[y],
            table.zero_rate_excess[y],
        );
    }
    let (lossless, report) = solve_end(table, f64::INFINITY, Some(allowed), options)?;
    if report.value <= allowed + END_TOLERANCE && limit >= 0.0 {
        return Ok(Plan::Solved(lossless, report.value, Bounds::within(least, 0.0, 0.0)));
    }
    drop(lossless);
    if !table.forbids && limit > 0.0 {
        return Ok(Plan::Iterate(Goal::Rate(limit.max(RATE_ROUNDING)), None));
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
    Ok(Plan::Iterate(Goal::Rate(limit.max(report.value + END_TOLERANCE)), Some(point.output)))
}

/// The least rate at a slope of zero or infinity. Stops early once it is known to exceed `above`.
fn solve_end(
    table: &Table<'_>,
    size: f64,
    above: Option<f64>,
    options: &Options<'_>,
) -> Result<(Solution, Report)> {
    let decided = |progress: &Progress| {
        let known = above.is_some_and(|limit| progress.lower > limit + END_TOLERANCE);
        Ok(if known { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    };
    let options = Options { callback: Some(&decided), ..options.unseen(END_TOLERANCE) };
    let start = vec![1.0 / table.width as f64; table.width];
    solve_auto((table, at_slope(Side::Least, size)), (start, None), false, &options)
}
