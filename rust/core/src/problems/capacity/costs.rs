//! Cost constraints, scaled to budgets of one, and posed as equalities on a larger simplex.

use ndarray::{ArrayView1, ArrayView2};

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

/// In budgets. A symbol that costs more can have no visible weight, and its square must be finite.
const MAX_COST: f64 = 1e40;
/// From this many budgets on, a symbol's trace of mass on a face is taken for the cause of an excess.
const OUT_OF_REACH: f64 = 1e6;

#[derive(Default)]
pub struct Costs {
    pub budgets: Budgets,
    /// For each of the caller's constraints, its budget's room above the cheapest symbol, or
    /// `None` if no input can break it.
    rooms: Vec<Option<f64>>,
}

impl Costs {
    pub fn new(
        costs: ArrayView2<'_, f64>,
        limits: ArrayView1<'_, f64>,
        precision: f64,
        symbols: usize,
        options: &Options<'_>,
    ) -> Result<Self> {
        require!(
            costs.dim() == (limits.len(), symbols),
            "cost has shape {:?} and max_cost {} entries; give one row of {symbols} costs for each limit{}",
            costs.dim(),
            limits.len(),
            if costs.dim() == (symbols, limits.len()) { ". It looks transposed" } else { "" }
        );
        require!(
            (0.0..1.0).contains(&precision),
            "cost_precision is {precision}; give a share from 0 up to 1"
        );
        let values = finite("cost", row_major(&costs)?, (limits.len() > 1).then_some(symbols))?;
        require_memory(((limits.len() + 4) * symbols) as f64, 16.0)?;
        let mut this = Self::default();
        for (index, (cost, &limit)) in values.chunks(symbols).zip(limits).enumerate() {
            require!(!limit.is_nan(), "max_cost[{index}] is NaN; give a number");
            // Subtracting the cheapest would blow their rounding up into a limit that binds. A narrow
            // type counts only if the cheapest cost is at the limit, or if several scatter around it.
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
                this.rooms.push(None);
                continue;
            }
            // At the least cost, a room below rounding keeps the multiplier finite.
            let step = cost.iter().copied().filter(|cost| *cost > cheapest).fold(highest, f64::min);
            let room = ((limit - cheapest) * (1.0 + 4.0 * f64::EPSILON))
                .max(UNSEEN * (step - cheapest))
                .max(f64::MIN_POSITIVE);
            this.budgets
                .costs
                .push(cost.iter().map(|cost| ((cost - cheapest) / room).min(MAX_COST)).collect());
            this.rooms.push(Some(room));
        }
        if this.budgets.count() > 0 {
            let mut interior = this.interior(symbols, options)?;
            interior.truncate(symbols);
            normalise(&mut interior);
            // A face leaves a trace on each symbol, which on an expensive one is worth many budgets.
            for cost in &this.budgets.costs {
                if dot(cost, &interior) > 1.0 + FEASIBILITY {
                    let costly =
                        interior.iter_mut().zip(cost).filter(|(_, cost)| **cost > OUT_OF_REACH);
                    costly.for_each(|(weight, cost)| *weight = weight.min(UNSEEN / cost));
                }
            }
            normalise(&mut interior);
            // Limits that meet only to rounding are widened to hold the point that was found.
            for (cost, room) in this.budgets.costs.iter_mut().zip(this.rooms.iter_mut().flatten()) {
                let spent = dot(cost, &interior).max(1.0);
                cost.iter_mut().for_each(|cost| *cost /= spent);
                *room *= spent;
            }
            this.budgets.interior = interior;
        }
        Ok(this)
    }

    /// The larger simplex holds the input, each budget's unspent share and a filler, all divided
    /// by this.
    pub fn total(&self) -> f64 {
        if self.budgets.count() == 0 { 1.0 } else { self.budgets.count() as f64 + 2.0 }
    }

    pub fn cells(&self, symbols: usize) -> usize {
        symbols + self.budgets.count() + usize::from(self.budgets.count() > 0)
    }

    /// Each budget is spent or left, and the input keeps its share of the whole.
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

    pub fn larger_simplex(&self, symbols: usize) -> (Space<'static>, Constraints<'static>) {
        let rows = self.rows(symbols);
        let sides = vec![0.0; rows.height()];
        (Space::of_simplex(rows.width), Constraints::equalities(rows, sides))
    }

    /// A point of the larger simplex that meets the budgets with room to spare.
    fn interior(&self, symbols: usize, options: &Options<'_>) -> Result<Vec<f64>> {
        let ((mut space, constraints), mut rows) =
            (self.larger_simplex(symbols), self.rows(symbols));
        let mut point = Coordinates::new(self.cautious_start(&vec![1.0 / symbols as f64; symbols]));
        // As they are, the rows keep a budget's digits even where a symbol costs 1e40 times as much.
        let mut targets = vec![0.0; rows.height()];
        targets.push(1.0);
        rows.push_dense(&vec![1.0; rows.width]);
        let mut family = MixtureFamily::new(&mut space, &rows, &targets)?;
        family.judge_in_absolute_terms();
        if family.project(&mut space, &mut point, options)? {
            return Ok(point.eta);
        }
        // A failed projection proves nothing.
        let presolve = prepare(&mut space, &constraints, &options.unseen(0.0)).map_err(|error| match error {
            Error::InfeasibleConstraints { .. } => Error::Infeasible(
                "max_cost cannot be met: each limit can, but no input meets them all; raise one".into(),
            ),
            other => other,
        })?;
        let slater = presolve.slater.as_ref().filter(|_| presolve.unproved.is_none());
        // Limits that are one symbol's own costs leave no room, but that symbol meets them.
        let lone = || {
            let symbol =
                (0..symbols).find(|&i| self.budgets.costs.iter().all(|cost| cost[i] <= 1.0))?;
            Some((0..rows.width).map(|i| f64::from(i == symbol)).collect())
        };
        slater.map(|slater| presolve.lift(&slater.point)).or_else(lone).ok_or_else(|| {
            Error::Invalid(
                "double precision cannot tell whether max_cost can be met; raise a limit".into(),
            )
        })
    }

    /// A natural parameter on the larger simplex, with no symbol far beyond what it can afford.
    pub fn cautious_start(&self, weights: &[f64]) -> Vec<f64> {
        let affordable = |i: usize| {
            let highest = self.budgets.costs.iter().fold(1.0, |most: f64, cost| most.max(cost[i]));
            weights[i].min(1.0 / (highest * weights.len() as f64).sqrt().max(highest)).ln()
        };

        let mut theta: Vec<f64> = (0..weights.len())
            .map(|i| if self.budgets.count() > 0 { affordable(i) } else { weights[i].ln() })
            .collect();
        theta.resize(self.cells(weights.len()), 0.0);
        theta
    }

    /// Moves `weights` toward the interior until they meet the budgets.
    pub fn afford(&self, weights: &mut [f64]) {
        let Budgets { costs, interior, .. } = &self.budgets;
        let kept = |cost: &Vec<f64>| {
            let (spent, inside) = (dot(cost, weights), dot(cost, interior));
            if spent <= 1.0 + SUM_ROUNDING {
                1.0
            } else {
                ((1.0 - inside) / (spent - inside)).clamp(0.0, 1.0)
            }
        };
        let kept = costs.iter().map(kept).fold(1.0, f64::min);
        scale(weights, kept);
        add_scaled(weights, 1.0 - kept, interior);
    }

    /// The multipliers of the caller's constraints, from the multipliers of the budgets.
    pub fn multipliers(&self, of_budgets: &[f64]) -> Vec<f64> {
        let mut of_budgets = of_budgets.iter();
        self.rooms
            .iter()
            .map(|room| {
                room.and_then(|room| Some(of_budgets.next()?.max(0.0) / room)).unwrap_or(0.0)
            })
            .collect()
    }
}
