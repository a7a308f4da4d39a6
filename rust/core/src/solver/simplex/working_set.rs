//! The constrained Newton method (CNM), or sequential quadratic programming on a working set.
//!
//! A symbol's reduced gradient is its entry of the Lagrangian's gradient, less the mean gradient.
//! At the optimum none is negative, so a symbol with a negative one is called a violator. Each step
//! takes the symbols that the last step kept and some violators, minimises the quadratic model over
//! those exactly, and does a backtracking line search. The set stays near the size of the optimal
//! support, which is small wherever Blahut-Arimoto steps are slow.
//!
//! Unlike in CNM, the other symbols keep a tiny weight, the first set is sampled by leverage, and
//! there may be linear budgets.

use std::iter::zip;

use super::active_set::ActiveSet;
use super::{Point, Purpose, SimplexState};
use crate::Result;
use crate::maps::neighbours::{neighbours, strides};
use crate::runtime::memory::require_memory;
use crate::simd::vector::{argmax, dot, expectation, mix, sum};
use crate::solver::bounds::{PROGRESS, Stall};
use crate::solver::cost::{SET_PER_LEVERAGE, SMOOTH, TRIAL};
use crate::tolerances::NEWTON_DECREASE;

/// Steps without a better gap after which the phase gives up.
const PATIENCE: usize = 15;
/// A symbol is alive if its weight exceeds its floor by this factor.
const ALIVE: f64 = 1e3;
/// A line search that needs a shorter step has failed.
const LEAST_LENGTH: f64 = 1e-7;
/// For an implicit matrix, the phase ends once its predicted cost has grown by this factor, and
/// first-order steps resume.
const MAX_OVERRUN: f64 = 3.0;

/// The state of this phase.
#[derive(Default)]
pub struct WorkingSet {
    /// The symbols of the working set, in rising order.
    pub(super) set: Vec<usize>,
    /// The minimiser of the last model, with the symbols off the set at their floors.
    target: Vec<f64>,
    /// Each symbol's reduced gradient.
    reduced: Vec<f64>,
    /// The violators that joined the set in this step.
    candidates: Vec<usize>,
    /// The differences in index between a symbol and its later neighbours on a grid.
    neighbours: Vec<usize>,
    active_set: ActiveSet,
    stall: Stall,
    warm: bool,
    may_yield: bool,
    /// For an implicit matrix, the most evaluations that the finish may come to cost.
    allowed: Option<f64>,
}

impl WorkingSet {
    /// `warm` says that the first set should be the support of the start. With `may_yield` the
    /// phase ends once the set is so large that interior-point steps are cheaper.
    pub fn new(warm: bool, may_yield: bool) -> Box<Self> {
        Box::new(Self { warm, may_yield, ..Self::default() })
    }

    /// Returns false if the support is too large, or if the steps have stalled.
    pub(super) fn step(&mut self, state: &mut SimplexState<'_>) -> Result<bool> {
        if state.workload().map.entries > 1 << 12 {
            state.options.poll()?;
        }
        if self.target.is_empty() {
            if state.workload().is_implicit() {
                self.allowed = Some(MAX_OVERRUN * state.estimate_finish()?.evaluations.max(TRIAL));
            }
            if !self.choose_first(state)? {
                return Ok(false);
            }
        }
        let mean = expectation(&state.current.weights, &state.current.gradient);
        let lagrangian = |i| state.budgets.lagrangian(&state.current, &state.multipliers, i);
        self.reduced.clear();
        self.reduced.extend((0..state.symbols()).map(|i| lagrangian(i) - mean));

        self.add_violators(state);
        // Most violators will replace another symbol, and so do not enlarge the set.
        let size = self.set.len() as f64 - 0.7 * self.candidates.len() as f64;
        let finish = state.workload().finish(size, SMOOTH);
        let gives_up = self.allowed.is_some_and(|allowed| finish.evaluations > allowed)
            || self.stall.idle_steps(state.gap, PROGRESS) > PATIENCE
            || (self.may_yield && finish.interior);
        Ok(!gives_up
            && self.fits(state)
            && self.minimise_model(state)?
            && self.line_search(state)?)
    }

    /// Whether two square matrices of the set's size fit in a small multiple of the input.
    fn fits(&self, state: &SimplexState<'_>) -> bool {
        self.set.len() <= state.workload().map.largest_gram
            && require_memory(self.set.len().pow(2) as f64, 2.0).is_ok()
    }

    /// Chooses the first set, and moves to a point on it unless the current point is sparse
    /// already. Returns false if the set does not fit in memory.
    ///
    /// A symbol's leverage is its weight times its curvature. The leverages add up to about the
    /// number of symbols that the problem can distinguish. Symbols are drawn by systematic
    /// sampling, with a chance that grows with their leverage, and each drawn weight is divided by
    /// its chance.
    fn choose_first(&mut self, state: &mut SimplexState<'_>) -> Result<bool> {
        let symbols = state.symbols();
        let alive =
            |state: &SimplexState<'_>, i: usize| state.current.weights[i] > ALIVE * state.floors[i];
        let count = (0..symbols).filter(|&i| alive(state, i)).count();
        let column_length = state.workload().map.entries / symbols;
        let rank_estimate = column_length.min(symbols) as f64;
        let samples = 4.0 + rank_estimate.sqrt();
        self.target.clone_from(&state.floors);
        self.neighbours = neighbours(&strides(&state.current.gradient));
        // With long columns, a Hessian costs little more for all live symbols than for a sample.
        let has_long_columns = column_length > 32 * count;
        let is_sparse_start = self.warm && count < symbols && count as f64 <= rank_estimate;
        if has_long_columns || is_sparse_start || count as f64 <= 2.0 * samples {
            self.set.extend((0..symbols).filter(|&i| alive(state, i)));
            self.set.iter().for_each(|&i| self.target[i] = state.current.weights[i]);
        } else {
            let curvatures = state.curvatures()?;
            // Most of the first set leaves again, so the set is small if each member's column costs
            // a product.
            let columns_cost_products = state.workload().map.sweeps_per_column > 0.0;
            let per_leverage = if columns_cost_products { 0.5 } else { SET_PER_LEVERAGE };
            let mut running_chance = 0.5;
            for (i, weight) in state.current.weights.iter().enumerate() {
                let chance = (weight * (samples + per_leverage * curvatures[i])).min(1.0);
                running_chance += chance;
                if running_chance >= 1.0 {
                    running_chance -= 1.0;
                    self.set.push(i);
                    self.target[i] = weight / chance;
                }
            }

            if !self.fits(state) {
                return Ok(false);
            }
            // Add weight to the cheapest symbols, so that the sample meets the budgets.
            for cost in &state.budgets.costs {
                let excess = dot(cost, &self.target) - self.target.iter().sum::<f64>();
                self.target[cheapest(cost)] += 1.001 * excess.max(0.0);
            }
            state.trial.weights.copy_from_slice(&self.target);
            state.trial.lift(&state.floors);
            if !state.budgets.broken_by(&state.trial.weights) {
                state.evaluate_trial()?;
                let (old, new) = (state.current.objective, state.trial.objective);
                if new.value.is_finite() && new.per_nat < 2.0 * old.per_nat {
                    state.accept_trial();
                }
                state.refresh()?;
            }
        }
        // Without its cheapest symbols the set might not be able to meet a budget.
        self.set.extend(state.budgets.costs.iter().map(|cost| cheapest(cost)));
        self.set.sort_unstable();
        self.set.dedup();
        self.set.iter().for_each(|&i| self.target[i] = self.target[i].max(2.0 * state.floors[i]));
        Ok(true)
    }

    /// Drops the symbols that have no weight left, and adds violators. Neighbouring symbols are
    /// often nearly alike, so if there are many violators, only local minima of the reduced
    /// gradient join.
    fn add_violators(&mut self, state: &SimplexState<'_>) {
        let (reduced, symbols) = (&self.reduced, state.symbols());
        // After a short step, symbols that the model dropped still have weight, and must stay in
        // the set.
        for &i in self.set.iter().filter(|&&i| state.current.weights[i] > 2.0 * state.floors[i]) {
            self.target[i] = state.current.weights[i];
        }
        let outside = |i: usize| self.target[i] <= state.floors[i];
        self.set.retain(|&i| !outside(i));
        let threshold = -0.1 * state.goal();
        self.candidates.clear();
        self.candidates.extend((0..symbols).filter(|&i| reduced[i] < threshold && outside(i)));
        if self.candidates.len() > 8 + self.set.len() / 4 {
            let beats = |i: usize, other: usize| {
                other >= symbols || !outside(other) || reduced[i] <= reduced[other]
            };
            let beats_both = |i: usize, by: usize| beats(i, i.wrapping_sub(by)) && beats(i, i + by);
            self.candidates.retain(|&i| self.neighbours.iter().all(|&by| beats_both(i, by)));
        }
        let quota = 16 + self.set.len();
        if self.candidates.len() > quota {
            // Fill half the quota with the worst violators. Those may all be alike, so spread the
            // other half evenly over the rest.
            let (worst, count) = (quota / 2, self.candidates.len());
            self.candidates
                .select_nth_unstable_by(worst, |&i, &j| reduced[i].total_cmp(&reduced[j]));
            self.candidates[worst..].sort_unstable();
            for k in worst..quota {
                self.candidates[k] =
                    self.candidates[worst + (k - worst) * (count - worst) / (quota - worst)];
            }
            self.candidates.truncate(quota);
        }
        self.set.extend(&self.candidates);
        self.set.sort_unstable();
    }

    /// Minimises the quadratic model, and sets `target` and the multipliers. The unknowns are the
    /// weights above their floors, and a slack for each budget. Returns false if the solve fails.
    fn minimise_model(&mut self, state: &mut SimplexState<'_>) -> Result<bool> {
        let (set, count, budgets) = (&self.set, self.set.len(), state.budgets);
        let (weights, floors) = (&state.current.weights, &state.floors);
        let size = count + budgets.count();
        let program = self.active_set.reset(count, budgets.count(), 1 + budgets.count());
        let hessian = state.model.hessian(Purpose::Block(count));
        hessian.block(set, &mut program.hessian[..count * count])?;

        self.target.copy_from_slice(floors);
        for (k, &i) in set.iter().enumerate() {
            self.target[i] = weights[i];
            program.start[k] = weights[i];
        }
        // The step takes the weights off the set to their floors. That changes the gradient on the
        // set by H_set x_set - H x, where H x is known without the rest of H.
        let vanishing = (0..floors.len()).any(|i| weights[i] > 2.0 * self.target[i]);
        for (k, &i) in set.iter().enumerate() {
            program.gradient[k] = self.reduced[i];
            if vanishing {
                let from_set = dot(&program.hessian[k * count..][..count], &program.start[..count]);
                program.gradient[k] +=
                    from_set - state.model.form().hessian_times_point(state.current.gradient[i]);
            }
        }
        // Lower the curvature of strong violators, by scaling their rows and columns.
        for (k, &i) in set.iter().enumerate().filter(|(_, i)| self.reduced[**i] < -1.0) {
            let root = state.model.form().softening(-self.reduced[i]).sqrt();
            (0..count).for_each(|j| program.hessian[k * count + j] *= root);
            (0..count).for_each(|j| program.hessian[j * count + k] *= root);
        }
        program.residual[0] = 1.0 - sum(self.target.iter().copied());
        for (k, &i) in set.iter().enumerate() {
            program.start[k] = (weights[i] - floors[i]).max(0.0);
            program.rows[k] = 1.0;
        }
        for (j, cost) in budgets.costs.iter().enumerate() {
            let row = &mut program.rows[(j + 1) * size..][..size];
            set.iter().enumerate().for_each(|(k, &i)| row[k] = cost[i]);
            let unspent = 1.0 - expectation(cost, &self.target);
            row[count + j] = 1.0;
            program.start[count + j] = unspent.max(0.0);
            program.residual[j + 1] = unspent.min(0.0);
            program.gradient[count + j] = state.multipliers[j];
        }

        let accuracy = (0.01 * state.gap).min(0.01).max(0.1 * state.goal());
        if !self.active_set.solve(accuracy, state.options)? {
            return Ok(false);
        }
        let ActiveSet { point, multipliers: changes, .. } = &self.active_set;
        zip(set, point).for_each(|(&i, excess)| self.target[i] = floors[i] + excess);
        for (multiplier, change) in zip(&mut state.multipliers, &changes[1..]) {
            *multiplier = (*multiplier + change).max(0.0);
        }
        Ok(true)
    }

    /// Backtracks from the target until Armijo's condition holds. Returns false if it never does.
    fn line_search(&mut self, state: &mut SimplexState<'_>) -> Result<bool> {
        let Point { weights, gradient, .. } = &state.current;
        let slopes = (0..weights.len()).map(|i| (self.target[i] - weights[i]) * gradient[i]);
        let descent = slopes.sum::<f64>().min(0.0);
        let mut length = 1.0;
        while length > LEAST_LENGTH {
            mix(&mut state.trial.weights, &state.current.weights, length, &self.target);
            state.trial.lift(&state.floors);
            if state.budgets.broken_by(&state.trial.weights) {
                return Ok(false);
            }
            state.evaluate_trial()?;

            // A full step may remove symbols that are needed for so little mass that the objective
            // hardly changes. The gap shows the loss.
            let raises_gap = length == 1.0
                && state.budgets.gap(&state.trial, &mut state.multipliers)
                    > (2.0 * state.gap).max(1.0);
            if !raises_gap && state.rises_at_most(NEWTON_DECREASE * length * descent) {
                state.accept_trial();
                return Ok(true);
            }
            length *= if length == 1.0 { 0.8 } else { 0.4 };
        }
        Ok(false)
    }
}

/// The symbol of least cost.
fn cheapest(cost: &[f64]) -> usize {
    argmax(cost.iter().map(|cost| -cost))
}
