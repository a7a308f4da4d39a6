//! The `auto` method for a smooth convex function on the simplex, such as a capacity, a
//! rate-distortion function or the likelihood of a mixture. The unknowns are the weights of the
//! symbols.
//!
//! A run is a sequence of phases. Lengthened Blahut-Arimoto steps ([`blahut`], [`accelerated`])
//! come first, for as long as they are predicted to be cheaper than Newton's method. The Newton
//! steps that end a run are called the finish. They act on a [`working_set`] of symbols, or on all
//! symbols by an [`interior`]-point method if a banded matrix makes that cheaper, if the support is
//! too large, or if the working set stalls.
//!
//! If the problem's matrix is implicit, that is not stored, the finish may not fit in memory, and
//! steps with [`momentum`] go on instead. Those steps also come first on a large sparse matrix,
//! because ordering it for Cholesky's method costs many products, and a loose tolerance needs no
//! finish.
//!
//! [`super::cost`] predicts the cost of each phase. In every phase the bounds cover all symbols.

mod accelerated;
mod active_set;
mod blahut;
mod interior;
mod linear;
mod model;
mod momentum;
mod point;
mod state;
#[cfg(test)]
mod tests;
mod working_set;

use self::accelerated::Accelerated;
use self::blahut::BlahutSteps;
use self::interior::Interior;
pub use self::model::{Evaluation, Form, Model, Purpose, floor};
use self::momentum::Momentum;
pub use self::point::{Budgets, Point};
use self::state::{INEXACTNESS, SimplexState};
use self::working_set::WorkingSet;
use super::cost::{Finish, TRIAL, Workload};
use super::driver::{Bounds, Iteration, Sense};
use crate::maps::costs::SMALL_GRAM;
use crate::{Method, Options, Result};

/// The error, in nats, that an evaluation far from the optimum may have.
const ROUGH_ACCURACY: f64 = 0.05;

/// How many times the phases start again from the best point before the run counts as stalled.
const ROUNDS: usize = 2;
/// A product with the matrix counts as cheap below this many entries for each symbol.
const CHEAP_PRODUCTS: usize = 100;
/// The accuracy of the first evaluation of a warm start, which may meet the tolerance already.
const WARM_ACCURACY: f64 = 1e-10;

/// Whether the vector operations of Anderson acceleration would cost more than the products that it
/// saves.
fn has_cheap_products(workload: Workload) -> bool {
    workload.map.entries < CHEAP_PRODUCTS * workload.map.columns
}

/// The kind of step that is being taken, with its state.
enum Phase {
    /// Unaccelerated steps to the end, for any method but `auto`.
    Classical(BlahutSteps),
    BlahutSteps(BlahutSteps),
    Accelerated(Box<Accelerated>),
    Momentum(Box<Momentum>),
    WorkingSet(Box<WorkingSet>),
    Interior(Box<Interior>),
}

impl Phase {
    /// The first phase of the finish. A later round follows a stall, so it always starts with a
    /// working set, and so tries both kinds of Newton step whatever they cost.
    fn newton(finish: Finish, warm: bool, first_round: bool) -> Self {
        if finish.interior && first_round {
            Self::Interior(Box::default())
        } else {
            Self::WorkingSet(WorkingSet::new(warm, first_round && !warm))
        }
    }
}

/// A run of the `auto` method, which the driver advances as one [`Iteration`].
pub struct Auto<'a> {
    state: SimplexState<'a>,
    phase: Phase,
    rounds_left: usize,
    /// Whether the start was nearly optimal, so that its support is a good guess.
    warm: bool,
    /// The best weights, followed by their multipliers.
    kept: Vec<f64>,
}

impl<'a> Auto<'a> {
    /// Starts from weights that meet the budgets. `warm` says that they are nearly optimal.
    pub fn new(
        model: &'a mut dyn Model,
        budgets: &'a Budgets,
        start: Vec<f64>,
        mut warm: bool,
        options: &'a Options<'a>,
    ) -> Result<Self> {
        let symbols = start.len();
        let mut state = SimplexState {
            floors: budgets.floors(model.floor(options.tolerance), symbols),
            model,
            budgets,
            options,
            trial: Point::new(start.clone()),
            current: Point::new(start),
            multipliers: vec![0.0; budgets.count()],
            gap: 1.0,
            is_evaluated: false,
            evaluations: 0,
            least_set: 0.0,
            least_finish: 0.0,
        };
        state.trial.lift(&state.floors);
        state.evaluate_trial_to(if warm { WARM_ACCURACY } else { ROUGH_ACCURACY })?;
        state.accept_trial();
        let is_far = state.gap > 1.0 || state.current.objective.value == f64::INFINITY;
        if warm && budgets.count() == 0 && is_far && state.workload().is_expensive() {
            // So poor a start says little about the optimal support, and may not even be able to
            // meet the problem's target. It is replaced by a nearly uniform one.
            state.mix_with_centre(0.9);
            state.evaluate_trial_to(ROUGH_ACCURACY)?;
            warm = !state.trial.objective.value.is_finite();
            if warm { state.refresh()? } else { state.accept_trial() }
        }
        // Blahut-Arimoto steps do little for a warm start, and pay less where an evaluation is
        // expensive.
        let may_finish = budgets.count() == 0 && (warm || state.workload().is_expensive());
        let finish = may_finish.then(|| state.estimate_finish()).transpose()?;
        // They are also slow to restore a symbol whose weight is nearly zero.
        let has_dead_symbols = state.alive() < 0.9 * symbols as f64;
        let workload = state.workload();
        let cheap_finish =
            TRIAL * if has_dead_symbols || workload.is_expensive() { 4.0 } else { 1.0 };
        let phase = match finish {
            _ if options.method != Method::Auto => Phase::Classical(BlahutSteps::new(&state)),
            _ if budgets.count() > 0 && workload.is_implicit() => {
                Phase::Momentum(Momentum::new(&mut state, true)?)
            }
            _ if budgets.count() > 0 => Phase::WorkingSet(WorkingSet::new(warm, false)),
            Some(finish) if finish.interior || finish.evaluations < cheap_finish => {
                Phase::newton(finish, warm, true)
            }
            _ if !warm && workload.needs_ordering() && has_cheap_products(workload) => {
                Phase::Momentum(Momentum::new(&mut state, true)?)
            }
            _ => Phase::BlahutSteps(BlahutSteps::new(&state)),
        };
        Ok(Self { state, phase, rounds_left: ROUNDS, warm, kept: Vec::new() })
    }

    /// Begins another round from the best point. The phases stall for different reasons, so that
    /// often gets further.
    fn start_over(&mut self) -> Result<Phase> {
        self.rounds_left -= 1;
        self.restore()?;
        self.state.refresh()?;
        Ok(if self.state.budgets.count() > 0 {
            Phase::WorkingSet(WorkingSet::new(true, false))
        } else {
            Phase::BlahutSteps(BlahutSteps::new(&self.state))
        })
    }

    /// The weights and the budgets' multipliers.
    pub fn into_solution(self) -> (Vec<f64>, Vec<f64>) {
        (self.state.current.weights, self.state.multipliers)
    }

    /// Takes one step, in a later phase if the current one has ended. Returns false if no phase can
    /// move.
    fn step(&mut self) -> Result<bool> {
        loop {
            let state = &mut self.state;
            state.refresh()?;
            let moved = match &mut self.phase {
                Phase::Classical(phase) => phase.multiply(state)?,
                Phase::BlahutSteps(phase) => phase.step(state)?,
                Phase::Accelerated(phase) => phase.step(state)?,
                Phase::Momentum(phase) => phase.step(state)?,
                Phase::WorkingSet(phase) => phase.step(state)?,
                Phase::Interior(phase) => phase.step(state)?,
            };
            if moved {
                return Ok(true);
            }
            let Some(next) = self.next_phase()? else { return Ok(false) };
            self.phase = next;
        }
    }

    /// The phase that follows the one that has just ended, or `None` if the run has stalled.
    fn next_phase(&mut self) -> Result<Option<Phase>> {
        let first_round = self.rounds_left == ROUNDS;
        let is_implicit = self.state.workload().is_implicit();
        if is_implicit && let Some(next) = self.next_phase_without_matrix(first_round)? {
            return Ok(Some(next));
        }
        Ok(Some(match self.phase {
            Phase::Classical(_) => return Ok(None),
            Phase::Momentum(_) if is_implicit => Phase::Interior(Box::default()),
            Phase::BlahutSteps(_) | Phase::Momentum(_) => {
                self.state.refresh()?;
                let finish = self.state.estimate_finish()?;
                let newton = || Phase::newton(finish, self.warm, first_round);
                Accelerated::before(finish, &self.state).map_or_else(newton, Phase::Accelerated)
            }
            Phase::Accelerated(_) => Phase::WorkingSet(WorkingSet::new(self.warm, first_round)),
            Phase::WorkingSet(_) => Phase::Interior(Box::default()),
            Phase::Interior(ref phase) if phase.has_yielded => {
                Phase::Momentum(Momentum::new(&mut self.state, true)?)
            }
            Phase::Interior(_) if self.rounds_left == 0 => return Ok(None),
            Phase::Interior(_) => self.start_over()?,
        }))
    }

    /// The next phase for an implicit matrix. `None` if the order for a stored matrix applies.
    fn next_phase_without_matrix(&mut self, first_round: bool) -> Result<Option<Phase>> {
        let (workload, state) = (self.state.workload(), &mut self.state);
        let may_yield = match &self.phase {
            Phase::BlahutSteps(_) if has_cheap_products(workload) => {
                state.refresh()?;
                if state.estimate_finish()?.evaluations < TRIAL {
                    return Ok(None);
                }
                true
            }
            Phase::Accelerated(_) => true,
            Phase::Momentum(phase) if phase.next_review.is_some() => {
                state.refresh()?;
                let evaluations = state.estimate_finish()?.evaluations;
                if state.storing_pays(evaluations) {
                    state.store()?;
                }
                return Ok(Some(Phase::newton(state.estimate_finish()?, self.warm, first_round)));
            }
            Phase::WorkingSet(phase) => {
                // After each working set that fails, the next one is assumed to be twice as large,
                // which delays it. `is_last` says that no larger one is left to try.
                let is_last = state.least_set >= workload.map.columns as f64
                    || workload.map.columns <= SMALL_GRAM.min(workload.map.largest_gram);
                state.least_set = 2.0 * state.least_set.max(phase.set.len() as f64).max(1.0);
                if is_last && state.storing_pays(f64::INFINITY) {
                    return state.store().map(|()| None);
                } else if is_last && workload.map.columns <= workload.map.largest_gram {
                    return Ok(None);
                }
                // The working set may have ended at a far worse point than it started from.
                self.restore()?;
                !is_last
            }
            _ => return Ok(None),
        };
        if self.warm || matches!(self.phase, Phase::WorkingSet(_)) {
            self.state.revive()?;
        }
        Ok(Some(Phase::Momentum(Momentum::new(&mut self.state, may_yield)?)))
    }
}

impl Iteration for Auto<'_> {
    fn step_kind(&self) -> &'static str {
        match &self.phase {
            Phase::Classical(_) | Phase::BlahutSteps(_) => "blahut",
            Phase::Accelerated(_) => "anderson",
            Phase::Momentum(_) => "momentum",
            Phase::WorkingSet(_) => "newton",
            Phase::Interior(phase) => phase.system.step_kind(),
        }
    }

    fn advance(&mut self, steps: usize) -> Result<bool> {
        (0..steps).try_fold(true, |moves, _| Ok(moves && self.step()?))
    }

    fn stride(&self) -> usize {
        if let Phase::Momentum(phase) = &self.phase { phase.stride(&self.state) } else { 1 }
    }

    fn bounds(&mut self) -> Result<Bounds> {
        self.state.bounds(false)
    }

    fn confirm(&mut self) -> Result<Bounds> {
        if let Phase::Momentum(phase) = &mut self.phase {
            phase.confirmations += 1;
        }
        let bounds = self.state.bounds(true);
        self.state.is_evaluated = false;
        bounds
    }

    fn keep(&mut self) {
        self.kept.clone_from(&self.state.current.weights);
        self.kept.extend(&self.state.multipliers);
    }

    fn restore(&mut self) -> Result<()> {
        if let Some((weights, multipliers)) = self.kept.split_at_checked(self.state.symbols()) {
            self.state.current.weights.copy_from_slice(weights);
            self.state.multipliers.copy_from_slice(multipliers);
            self.state.is_evaluated = false;
        }
        Ok(())
    }

    fn sense(&self) -> Sense {
        self.state.model.sense()
    }
}
