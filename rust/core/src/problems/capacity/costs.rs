//! Limits on mean costs, in the two forms that the solvers need.
//!
//! For the simplex solver, <cost, p> <= limit becomes a budget <c, p> <= 1, with the scaled costs c
//! = (cost - cheapest) / (limit - cheapest).
//!
//! The paper's methods take only equalities. They work on a larger simplex, whose cells are the
//! input p, a slack for each budget, and a filler that makes the total constant, all divided by
//! that total.

use super::CapacityProblem;
use crate::error::require;
use crate::geometry::presolve::Constraints;
use crate::geometry::projection::MixtureFamily;
use crate::geometry::space::{Coordinates, Space};
use crate::linalg::sparse::Sparse;
use crate::problems::input::{finite, row_major};
use crate::runtime::memory::require_memory;
use crate::simd::vector::{
    add_scaled, dot, equal_to_rounding, largest, normalise, scale, smallest,
};
use crate::solver::bregman::prepare;
use crate::solver::simplex::Budgets;
use crate::tolerances::{FEASIBILITY, SUM_ROUNDING, UNSEEN};
use crate::{Error, Options, Result};

/// Scaled costs are capped at this, so that their squares are finite. A symbol that costs more has
/// no visible weight either way.
const MAX_COST: f64 = 1e40;
/// Above this scaled cost, a mere trace of mass on a symbol can break a budget.
const PROHIBITIVE_COST: f64 = 1e6;

/// The caller's limits on mean costs, as budgets. The default has none.
#[derive(Default)]
pub struct CostLimits {
    pub budgets: Budgets,
    /// For each of the caller's limits, the divisor of its costs: about limit - cheapest. `None` if
    /// no input can break the limit, which then has no budget.
    scales: Vec<Option<f64>>,
}

impl CostLimits {
    /// Checks the problem's costs and limits, scales them, and finds an input that meets them all.
    pub fn new(
        problem: &CapacityProblem<'_>,
        symbols: usize,
        options: &Options<'_>,
    ) -> Result<Self> {
        let Some((costs, limits)) = problem.costs else { return Ok(Self::default()) };
        let precision = problem.cost_precision;
        require!(
            costs.dim() == (limits.len(), symbols),
            "cost has shape {:?} and max_cost {} entries; give one row of {symbols} costs for each limit{}",
            costs.dim(),
            limits.len(),
            if costs.dim() == (symbols, limits.len()) { ". It looks transposed" } else { "" }
        );
        require!(
            (0.0..1.0).contains(&precision),
            "cost_precision is {precision}; give a fraction from 0 up to 1"
        );
        let values = finite("cost", row_major(&costs)?, (limits.len() > 1).then_some(symbols))?;
        require_memory(((limits.len() + 4) * symbols) as f64, 16.0)?;
        let mut this = Self::default();
        for (index, (cost, &limit)) in values.chunks(symbols).zip(limits).enumerate() {
            require!(!limit.is_nan(), "max_cost[{index}] is NaN; give a number");
            // Costs that equal the limit up to rounding are set to the limit. Otherwise subtracting
            // the cheapest cost would magnify their rounding errors into a limit that binds. The
            // caller's coarser precision applies only if the cheapest cost is near the limit, or if
            // several different costs are.
            let is_near = |cost: f64| equal_to_rounding(cost, limit, precision);
            let mut near = cost.iter().filter(|cost| is_near(**cost));
            let scatter = near.next().is_some_and(|first| near.any(|other| other != first));
            let precision = if scatter || is_near(smallest(cost)) { precision } else { 0.0 };
            let snap =
                |&cost: &f64| if equal_to_rounding(cost, limit, precision) { limit } else { cost };
            let cost: &[f64] = &cost.iter().map(snap).collect::<Vec<_>>();
            let (cheapest, highest) = (smallest(cost), largest(cost));
            require!(
                (highest - cheapest).is_finite(),
                "cost spans more than a float can hold; rescale it"
            );
            if limit < cheapest {
                let name =
                    if limits.len() > 1 { format!("max_cost[{index}]") } else { "max_cost".into() };
                return Err(Error::Infeasible(format!(
                    "{name} = {limit} cannot be met; costs from {cheapest} up can"
                )));
            }
            if limit >= highest || cheapest == highest {
                this.scales.push(None);
                continue;
            }
            // The 4 epsilon cover the rounding of the subtractions and the division, so that the
            // budget excludes no input that meets the limit. The simplex solver's bounds allow for
            // them. If the limit equals the least cost, a budget too small to be seen keeps the
            // multiplier finite.
            let next_cheapest =
                cost.iter().copied().filter(|cost| *cost > cheapest).fold(highest, f64::min);
            let budget = ((limit - cheapest) * (1.0 + 4.0 * f64::EPSILON))
                .max(UNSEEN * (next_cheapest - cheapest))
                .max(f64::MIN_POSITIVE);
            let scaled = cost.iter().map(|cost| ((cost - cheapest) / budget).min(MAX_COST));
            this.budgets.costs.push(scaled.collect());
            this.scales.push(Some(budget));
        }
        if this.budgets.count() > 0 {
            let mut interior = this.interior(symbols, options)?;
            interior.truncate(symbols);
            normalise(&mut interior);
            // A point on a face has a trace of mass on the other symbols. Cut that down where it
            // breaks a budget.
            for cost in &this.budgets.costs {
                if dot(cost, &interior) > 1.0 + FEASIBILITY {
                    let costly =
                        interior.iter_mut().zip(cost).filter(|(_, cost)| **cost > PROHIBITIVE_COST);
                    costly.for_each(|(weight, cost)| *weight = weight.min(UNSEEN / cost));
                }
            }
            normalise(&mut interior);
            // Limits that are compatible only up to rounding are widened to contain that point.
            for (cost, budget) in
                this.budgets.costs.iter_mut().zip(this.scales.iter_mut().flatten())
            {
                let spent = dot(cost, &interior).max(1.0);
                cost.iter_mut().for_each(|cost| *cost /= spent);
                *budget *= spent;
            }
            this.budgets.interior = interior;
        }
        Ok(this)
    }

    /// The sum of the input, the slacks and the filler. Each slack is at most one, so the filler is
    /// at least one.
    pub fn total(&self) -> f64 {
        if self.budgets.count() == 0 { 1.0 } else { self.budgets.count() as f64 + 2.0 }
    }

    /// The number of cells of the larger simplex.
    fn cells(&self, symbols: usize) -> usize {
        symbols + self.budgets.count() + usize::from(self.budgets.count() > 0)
    }

    /// The equalities on the larger simplex, whose right-hand sides are zero: <c - 1, p> + slack =
    /// 0 for each budget, and one that makes the input 1 / total of the whole.
    fn rows(&self, symbols: usize) -> Sparse<'static> {
        let (cells, count) = (self.cells(symbols), self.budgets.count());
        let mut rows = Sparse::empty(cells);
        for (j, cost) in self.budgets.costs.iter().enumerate() {
            let slacks = (0..=count).map(|k| f64::from(k == j));
            rows.push(cost.iter().map(|cost| cost - 1.0).chain(slacks).enumerate());
        }
        if count > 0 {
            rows.push((0..cells).map(|i| (i, if i < symbols { self.total() - 1.0 } else { -1.0 })));
        }
        rows
    }

    /// The larger simplex with its constraints.
    pub fn larger_simplex(&self, symbols: usize) -> (Space<'static>, Constraints<'static>) {
        let rows = self.rows(symbols);
        let sides = vec![0.0; rows.height()];
        (Space::of_simplex(rows.width), Constraints::equalities(rows, sides))
    }

    /// A point of the larger simplex that meets the budgets, strictly if that is possible.
    fn interior(&self, symbols: usize, options: &Options<'_>) -> Result<Vec<f64>> {
        let (mut space, constraints) = self.larger_simplex(symbols);
        let mut rows = self.rows(symbols);
        let mut point = Coordinates::new(self.cautious_start(&vec![1.0 / symbols as f64; symbols]));
        // Try an e-projection first. Its rows are not rescaled, so they resolve a budget even
        // beside a cost of 1e40.
        let mut targets = vec![0.0; rows.height()];
        targets.push(1.0);
        rows.push_dense(&vec![1.0; rows.width]);
        let mut family = MixtureFamily::new(&mut space, &rows, &targets)?;
        family.judge_in_absolute_terms();
        if family.project(&mut space, &mut point, options)? {
            return Ok(point.eta);
        }
        // A failed projection does not show that there is no such point. The presolve decides that.
        let presolve = prepare(&mut space, &constraints, &options.for_inner_solve(0.0)).map_err(|error| match error {
            Error::InfeasibleConstraints { .. } => Error::Infeasible(
                "max_cost cannot be met: each limit can, but no input meets them all; raise one".into(),
            ),
            other => other,
        })?;
        let slater = presolve.slater.as_ref().filter(|_| presolve.unproved.is_none());
        // If the limits equal one symbol's costs there may be no interior, but that symbol meets
        // them.
        let single_symbol = || {
            let symbol = (0..symbols).find(|&i| self.budgets.highest_cost(i) <= 1.0)?;
            Some((0..rows.width).map(|i| f64::from(i == symbol)).collect())
        };
        let undecided = "double precision cannot tell whether max_cost can be met; raise a limit";
        let point = slater.map(|slater| presolve.lift(&slater.point)).or_else(single_symbol);
        point.ok_or_else(|| Error::Invalid(undecided.into()))
    }

    /// The logarithms of `weights` on the larger simplex. Under budgets, each weight is capped so
    /// that no symbol alone exceeds one of them.
    pub fn cautious_start(&self, weights: &[f64]) -> Vec<f64> {
        let affordable = |i: usize| {
            let highest = self.budgets.highest_cost(i);
            weights[i].min(1.0 / (highest * weights.len() as f64).sqrt().max(highest))
        };
        let log = |i| if self.budgets.count() > 0 { affordable(i) } else { weights[i] }.ln();
        let mut theta: Vec<f64> = (0..weights.len()).map(log).collect();
        theta.resize(self.cells(weights.len()), 0.0);
        theta
    }

    /// Moves `weights` toward the interior until they meet the budgets.
    pub fn afford(&self, weights: &mut [f64]) {
        let Budgets { costs, interior, .. } = &self.budgets;
        let spending = costs.iter().map(|cost| (dot(cost, weights), dot(cost, interior)));
        let broken = spending.filter(|(spent, _)| *spent > 1.0 + SUM_ROUNDING);
        let fractions = broken.map(|(spent, inside)| (1.0 - inside) / (spent - inside));
        let kept = fractions.fold(1.0, f64::min).max(0.0);
        scale(weights, kept);
        add_scaled(weights, 1.0 - kept, interior);
    }

    /// The multipliers of the caller's constraints, from the multipliers of the budgets.
    pub fn multipliers(&self, budget_multipliers: &[f64]) -> Vec<f64> {
        let mut scaled = budget_multipliers.iter();
        let mut unscaled = |budget: f64| scaled.next().map_or(0.0, |nu| nu.max(0.0) / budget);
        self.scales.iter().map(|budget| budget.map_or(0.0, &mut unscaled)).collect()
    }
}
