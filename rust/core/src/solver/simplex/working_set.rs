//! The constrained Newton method (CNM), or sequential quadratic programming on a working set.
//!
//! Each step takes the symbols that the last one kept and some that violate the bound, minimises the
//! quadratic model over them exactly, and does a backtracking line search. The set stays near the size
//! of the optimal support, which is small wherever plain iteration is slow. Unlike in CNM, the other
//! symbols keep a tiny weight, the first set is sampled by leverage, and there may be linear budgets.

use super::active_set::ActiveSet;
use super::{Point, Purpose, State};
use crate::Result;
use crate::maps::neighbours::{neighbours, strides};
use crate::runtime::memory::require_memory;
use crate::simd::vector::{argmax, dot, expectation, mix, sum};
use crate::solver::bounds::{PROGRESS, Stall};
use crate::solver::cost::{SET_PER_LEVERAGE, SMOOTH, TRIAL};
use crate::tolerances::NEWTON_DECREASE;

/// Steps without a better gap after which the phase gives up.
const PATIENCE: usize = 15;
/// A symbol is alive at this many times its floor.
const ALIVE: f64 = 1e3;
/// A line search that needs a shorter step has failed.
const LEAST_LENGTH: f64 = 1e-7;
/// A set may come to cost this many times its estimate, where first-order steps can take over again.
const OVERRUN: f64 = 3.0;

#[derive(Default)]
pub struct WorkingSet {
    set: Vec<usize>,
    /// The minimiser of the last model, with the symbols off the set at their floors.
    target: Vec<f64>,
    /// Each symbol's Lagrangian gradient less the mean; negative where it violates the bound.
    reduced: Vec<f64>,
    candidates: Vec<usize>,
    /// How far after a symbol its neighbours lie.
    neighbours: Vec<usize>,
    active_set: ActiveSet,
    stall: Stall,
    warm: bool,
    may_yield: bool,
    /// For an implicit matrix, the most evaluations that the finish may come to cost.
    allowed: Option<f64>,
}

impl WorkingSet {
    /// `warm` says that the support of the start is worth keeping. With `may_yield` the phase
    /// ends once the set has grown so that interior-point steps are cheaper.
    pub fn new(warm: bool, may_yield: bool) -> Box<Self> {
        Box::new(Self { warm, may_yield, ..Self::default() })
    }

    /// Returns false if the support is too large, or if the steps have stalled.
    pub(super) fn step(&mut self, state: &mut State<'_>) -> Result<bool> {
        if state.model.workload().map.entries > 1 << 12 {
            state.options.poll()?;
        }
        if self.target.is_empty() {
            if state.model.workload().is_implicit() {
                self.allowed = Some(OVERRUN * state.estimate_finish()?.evaluations.max(TRIAL));
            }
            if !self.choose_first(state)? {
                return Ok(false);
            }
        }
        let mean = expectation(&state.current.weights, &state.current.gradient);
        let lagrangian = (0..state.symbols())
            .map(|i| state.budgets.lagrangian(&state.current, &state.multipliers, i));
        self.reduced.clear();
        self.reduced.extend(lagrangian.map(|lagrangian| lagrangian - mean));

        self.add_violators(state);
        // Most violators join in another symbol's place.
        let size = self.set.len() as f64 - 0.7 * self.candidates.len() as f64;
        let finish = state.model.workload().finish(size, SMOOTH);
        if self.allowed.is_some_and(|allowed| finish.evaluations > allowed) {
            return Ok(false);
        }
        let gives_up = self.stall.idle_steps(state.gap, PROGRESS) > PATIENCE
            || (self.may_yield && finish.interior);
        Ok(!gives_up
            && self.fits(state)
            && self.minimise_model(state)?
            && self.line_search(state)?)
    }

    pub fn size(&self) -> usize {
        self.set.len()
    }

    /// Whether two square matrices of the set's size fit in a small multiple of the input.
    fn fits(&self, state: &State<'_>) -> bool {
        self.set.len() <= state.model.workload().map.largest_gram
            && require_memory(self.set.len().pow(2) as f64, 2.0).is_ok()
    }

    /// Moves to a sparse point, unless the start is one. Symbols are sampled in proportion to
    /// their leverage, weight times curvature, which adds up to the number of symbols that the
    /// problem can tell apart. Each takes on the mass of those that it stands for.
    fn choose_first(&mut self, state: &mut State<'_>) -> Result<bool> {
        let symbols = state.symbols();
        let alive =
            |state: &State<'_>, i: usize| state.current.weights[i] > ALIVE * state.floors[i];
        let count = (0..symbols).filter(|&i| alive(state, i)).count();
        let breadth = (state.model.workload().map.entries / symbols).min(symbols) as f64;
        let samples = 4.0 + breadth.sqrt();
        self.target.clone_from(&state.floors);
        self.neighbours = neighbours(&strides(&state.current.gradient));
        // Where each symbol is long, a Hessian costs little more for all of them than for some.
        let long = state.model.workload().map.entries / symbols > 32 * count;
        if long
            || count as f64 <= 2.0 * samples
            || (self.warm && count < symbols && count as f64 <= breadth)
        {
            self.set.extend((0..symbols).filter(|&i| alive(state, i)));
            self.set.iter().for_each(|&i| self.target[i] = state.current.weights[i]);
        } else {
            let curvatures = state.curvatures()?;
            // Most of the first set leaves again, so where a member costs a product it is small.
            let per_leverage = if state.model.workload().map.sweeps_per_column > 0.0 {
                0.5
            } else {
                SET_PER_LEVERAGE
            };
            let mut credit = 0.5;
            for (i, weight) in state.current.weights.iter().enumerate() {
                let chance = (weight * (samples + per_leverage * curvatures[i])).min(1.0);
                credit += chance;
                if credit >= 1.0 {
                    credit -= 1.0;
                    self.set.push(i);
                    self.target[i] = weight / chance;
                }
            }

            if !self.fits(state) {
                return Ok(false);
            }
            for cost in &state.budgets.costs {
                let (cheapest, excess) =
                    (cheapest(cost), dot(cost, &self.target) - self.target.iter().sum::<f64>());
                self.target[cheapest] += 1.001 * excess.max(0.0);
            }
            state.trial.weights.copy_from_slice(&self.target);
            state.trial.lift(&state.floors);
            if !state.budgets.broken_by(&state.trial.weights) {
                state.evaluate_trial()?;
                if state.trial.objective.value.is_finite()
                    && state.trial.objective.unit < 2.0 * state.current.objective.unit
                {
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

    /// Neighbouring symbols are often nearly alike, so where many violate the bound, only those
    /// that do so more than their neighbours join.
    fn add_violators(&mut self, state: &State<'_>) {
        let (reduced, symbols) = (&self.reduced, state.symbols());
        // After a short step, symbols that the model dropped still have weight, and must stay in it.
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
            // The worst half, then a spread of the rest in case the worst are all alike.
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

    /// Sets `target` and the multipliers. The unknowns are the weights above their floors, and one
    /// unspent share for each budget.
    fn minimise_model(&mut self, state: &mut State<'_>) -> Result<bool> {
        let (set, count, budgets) = (&self.set, self.set.len(), state.budgets);
        let (weights, floors) = (&state.current.weights, &state.floors);
        let flat = budgets.count();
        let size = count + flat;
        let program = self.active_set.reset(count, flat, 1 + budgets.count());
        state
            .model
            .hessian(Purpose::Block(count))
            .block(set, &mut program.hessian[..count * count])?;

        self.target.copy_from_slice(floors);
        for (k, &i) in set.iter().enumerate() {
            self.target[i] = weights[i];
            program.start[k] = weights[i];
        }
        // Mass off the set is about to vanish. Its pull on the set is H x - H_set x_set.
        let vanishing = (0..floors.len()).any(|i| weights[i] > 2.0 * self.target[i]);
        for (k, &i) in set.iter().enumerate() {
            program.gradient[k] = self.reduced[i];
            if vanishing {
                let own = dot(&program.hessian[k * count..][..count], &program.start[..count]);
                program.gradient[k] +=
                    own - state.model.form().hessian_times_point(state.current.gradient[i]);
            }
        }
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
        for (&i, excess) in set.iter().zip(&self.active_set.point) {
            self.target[i] = floors[i] + excess;
        }
        for (multiplier, change) in
            state.multipliers.iter_mut().zip(&self.active_set.multipliers[1..])
        {
            *multiplier = (*multiplier + change).max(0.0);
        }
        Ok(true)
    }

    /// Backtracks from the target until the objective falls.
    fn line_search(&mut self, state: &mut State<'_>) -> Result<bool> {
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

            // A full step may starve symbols of so little mass that only the gradient shows it.
            let starves = length == 1.0
                && state.budgets.gap(&state.trial, &mut state.multipliers)
                    > (2.0 * state.gap).max(1.0);
            if !starves && state.rises_at_most(NEWTON_DECREASE * length * descent) {
                state.accept_trial();

                return Ok(true);
            }
            length *= if length == 1.0 { 0.8 } else { 0.4 };
        }
        Ok(false)
    }
}

fn cheapest(cost: &[f64]) -> usize {
    argmax(cost.iter().map(|cost| -cost))
}
