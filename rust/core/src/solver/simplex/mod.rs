//! The `auto` method for a smooth convex function on the simplex: Blahut-Arimoto steps, then Newton's.
//!
//! Capacity, rate-distortion and mixtures are such functions. Long Blahut-Arimoto steps come first, for
//! as long as they are the cheaper way. Newton steps finish the job: on a working set of symbols, or by
//! an interior-point method if a band makes that cheaper, the support is too large, or the set stalls.
//! Where the matrix is not stored those may not fit, and steps with momentum go on instead. They also
//! open on a large sparse matrix, whose finish a loose tolerance never needs.
//! [`super::cost`] weighs them all. Every bound covers all the symbols.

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
use self::state::{INEXACTNESS, State};
use self::working_set::WorkingSet;
use super::cost::{Finish, TRIAL, Workload};
use super::driver::{Bounds, Iteration, Sense};
use crate::maps::costs::SMALL_GRAM;
use crate::simd::vector::mix;
use crate::{Method, Options, Result};

/// The accuracy of evaluations far from the optimum.
const ROUGH: f64 = 0.05;

/// How often the phases start over before the run has stalled.
const ROUNDS: usize = 2;
/// Products are cheap below this many cells for each symbol.
const CHEAP_PRODUCTS: usize = 100;
/// The accuracy at a warm start, which may meet the tolerance as it is.
const WARM: f64 = 1e-10;

/// Whether Anderson's own vectors would cost more than the products that they save.
fn has_cheap_products(workload: Workload) -> bool {
    workload.map.entries < CHEAP_PRODUCTS * workload.map.columns
}

enum Phase {
    /// Plain steps to the end, for a caller who asks for those.
    Classical(BlahutSteps),
    BlahutSteps(BlahutSteps),
    Accelerated(Box<Accelerated>),
    Momentum(Box<Momentum>),
    WorkingSet(Box<WorkingSet>),
    Interior(Box<Interior>),
}

impl Phase {
    /// The later rounds are for what the first stalled on, and try both ways whatever they cost.
    fn newton(finish: Finish, warm: bool, first_round: bool) -> Self {
        if finish.interior && first_round {
            Self::Interior(Box::default())
        } else {
            Self::WorkingSet(WorkingSet::new(warm, first_round && !warm))
        }
    }
}

/// The phases as one [`Iteration`].
pub struct Auto<'a> {
    state: State<'a>,
    phase: Phase,
    rounds_left: usize,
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
        let mut state = State {
            floors: budgets.floors(model.floor(options.tolerance), symbols),
            model,
            budgets,
            options,
            current: Point::new(start),
            trial: Point::new(vec![0.0; symbols]),
            multipliers: vec![0.0; budgets.count()],
            gap: 1.0,
            fresh: false,
            evaluations: 0,
            least_set: 0.0,
            least_finish: 0.0,
        };
        state.trial.weights.copy_from_slice(&state.current.weights);
        state.trial.lift(&state.floors);
        state.evaluate_trial_to(if warm { WARM } else { ROUGH })?;
        state.accept_trial();
        let is_far = state.gap > 1.0 || state.current.objective.value == f64::INFINITY;
        if warm && budgets.count() == 0 && is_far && state.model.workload().is_expensive() {
            // The support of such a start is no guide, and may not even reach the target.
            let uniform = vec![1.0 / symbols as f64; symbols];
            mix(&mut state.trial.weights, &state.current.weights, 0.9, &uniform);
            state.evaluate_trial_to(ROUGH)?;
            warm = !state.trial.objective.value.is_finite();
            if warm { state.refresh()? } else { state.accept_trial() }
        }
        // Plain steps do little for a warm start, and less where each is expensive.
        let direct = warm || state.model.workload().is_expensive();
        let finish =
            (direct && budgets.count() == 0).then(|| state.estimate_finish()).transpose()?;
        // Nor do they bring a dead symbol back.
        let thinned = state.alive() < 0.9 * symbols as f64;
        let patience =
            TRIAL * if thinned || state.model.workload().is_expensive() { 4.0 } else { 1.0 };
        let workload = state.model.workload();
        let phase = match finish {
            _ if options.method != Method::Auto => Phase::Classical(BlahutSteps::new(&state)),
            _ if budgets.count() > 0 && state.model.workload().is_implicit() => {
                Phase::Momentum(Momentum::new(&mut state, true)?)
            }
            _ if budgets.count() > 0 => Phase::WorkingSet(WorkingSet::new(warm, false)),
            Some(finish) if finish.interior || finish.evaluations < patience => {
                Phase::newton(finish, warm, true)
            }
            _ if !warm && workload.needs_ordering() && has_cheap_products(workload) => {
                Phase::Momentum(Momentum::new(&mut state, true)?)
            }
            _ => Phase::BlahutSteps(BlahutSteps::new(&state)),
        };
        Ok(Self { state, phase, rounds_left: ROUNDS, warm, kept: Vec::new() })
    }

    /// Each phase stalls in its own way, so another round from the best point often gets further.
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

    /// What follows a phase that has ended, if anything does.
    fn next_phase(&mut self) -> Result<Option<Phase>> {
        let first_round = self.rounds_left == ROUNDS;
        if self.state.model.workload().is_implicit()
            && let Some(next) = self.next_phase_without_matrix(first_round)?
        {
            return Ok(Some(next));
        }
        Ok(Some(match self.phase {
            Phase::Classical(_) => return Ok(None),
            Phase::Momentum(_) if self.state.model.workload().is_implicit() => {
                Phase::Interior(Box::default())
            }
            Phase::BlahutSteps(_) | Phase::Momentum(_) => {
                self.state.refresh()?;
                let finish = self.state.estimate_finish()?;
                Accelerated::before(finish, &self.state).map_or_else(
                    || Phase::newton(finish, self.warm, first_round),
                    Phase::Accelerated,
                )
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

    /// `None` where the order is that for a stored matrix.
    fn next_phase_without_matrix(&mut self, first_round: bool) -> Result<Option<Phase>> {
        let (workload, state) = (self.state.model.workload(), &mut self.state);
        let may_yield = match &self.phase {
            Phase::BlahutSteps(_) if has_cheap_products(workload) => {
                state.refresh()?;
                if state.estimate_finish()?.evaluations < TRIAL {
                    return Ok(None);
                }
                true
            }
            Phase::Accelerated(_) => true,
            Phase::Momentum(phase) if phase.may_yield() => {
                state.refresh()?;
                let by_set = state.estimate_finish()?.evaluations;
                if state.is_worth_storing(by_set) {
                    state.store()?;
                }
                return Ok(Some(Phase::newton(state.estimate_finish()?, self.warm, first_round)));
            }
            Phase::WorkingSet(phase) => {
                // Each set that fails makes the next one wait longer, until none is left to try.
                let is_last = state.least_set >= workload.map.columns as f64
                    || workload.map.columns <= SMALL_GRAM.min(workload.map.largest_gram);
                state.least_set = 2.0 * state.least_set.max(phase.size() as f64).max(1.0);
                if is_last && state.is_worth_storing(f64::INFINITY) {
                    return state.store().map(|()| None);
                } else if is_last && workload.map.columns <= workload.map.largest_gram {
                    return Ok(None);
                }
                // The set's last point may be far worse than the one that it began at.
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
        self.state.fresh = false;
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
            self.state.fresh = false;
        }
        Ok(())
    }

    fn sense(&self) -> Sense {
        self.state.model.sense()
    }
}
