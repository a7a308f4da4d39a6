//! Blahut-Arimoto steps with momentum, for when a Newton finish is expensive or does not fit in
//! memory.
//!
//! This is Kim and Fessler's optimized gradient method on the logarithms of the weights, restarted
//! when the momentum points uphill. In practice the gap falls like 1 / steps^2 however
//! ill-conditioned the problem is, and a step needs only two more vectors. Under budgets each point
//! is e-projected onto them, as in Blahut's algorithm with costs.

use std::iter::zip;

use super::{Form, INEXACTNESS, Point, ROUGH_ACCURACY, SimplexState};
use crate::Result;
use crate::simd::momentum::{add_log_growth, alignment, exponentials, extrapolate, renormalise};
use crate::simd::vector::{clipped_log, dot, smallest, sum};
use crate::solver::cost::Forecast;

/// The step at which the rate of convergence is first reviewed. Each later review comes at 1.5
/// times the steps of the one before.
const FIRST_REVIEW: usize = 16;
/// The coefficient of the method's second term, as a fraction of the momentum. At one, the
/// directions of greatest curvature keep oscillating.
const OVERSHOOT: f64 = 0.9;
/// After this many steps, any Newton finish that fits is taken.
const MOST_STEPS: usize = 40_000;
/// Early rates are unreliable, so a finish is not started before this fraction of its cost is
/// spent.
const LEAST_FRACTION: f64 = 0.05;
/// The steps between two computations of the bounds, once the last restart lies many strides back.
const STRIDE: usize = 12;
/// Weights are added up in chunks of this length, whose sums are then added with compensation.
const CHUNK_LENGTH: usize = 512;

/// The state of this phase.
#[derive(Default)]
pub struct Momentum {
    /// The logarithms of the current weights.
    logs: Vec<f64>,
    /// The logarithms after a step without momentum from the previous point.
    last: Vec<f64>,
    /// The same from the current point.
    plain: Vec<f64>,
    /// The logarithm of the least floor.
    least_log: f64,
    /// The number of steps since the last restart.
    age: usize,
    /// How often the driver has asked for the bounds of the point to return. Those may meet the
    /// tolerance only many steps after the iterate's bounds do.
    pub(super) confirmations: usize,
    forecast: Forecast,
    /// The step of the next review. `None` if there is no finish to yield to.
    pub(super) next_review: Option<usize>,
}

impl Momentum {
    /// With `may_yield`, the phase ends once a Newton finish is predicted to be cheaper.
    pub(super) fn new(state: &mut SimplexState<'_>, may_yield: bool) -> Result<Box<Self>> {
        state.refresh()?;
        let mut logs = vec![0.0; state.symbols()];
        clipped_log(&state.current.weights, f64::MIN_POSITIVE, &mut logs);
        let (last, plain) = (logs.clone(), logs.clone());
        let least_log = smallest(&state.floors).ln();
        let next_review = may_yield.then_some(FIRST_REVIEW);
        let mut phase = Self { logs, last, plain, least_log, next_review, ..Self::default() };
        phase.look_ahead(state);
        Ok(Box::new(phase))
    }

    /// The steps until the bounds are next computed. Far from the goal, computing them at every
    /// step would waste passes over the data.
    pub(super) fn stride(&self, state: &SimplexState<'_>) -> usize {
        let is_review_near =
            self.next_review.is_some_and(|due| due <= self.forecast.spent() + STRIDE);
        let is_far = state.gap > 1.5 * state.goal() || self.confirmations > 1;
        if is_far && self.age > 8 * STRIDE && !is_review_near { STRIDE } else { 1 }
    }

    /// Sets `plain`. Under budgets that also gives the multipliers, and so a better gap.
    fn look_ahead(&mut self, state: &mut SimplexState<'_>) {
        let Point { weights, gradient, .. } = &state.current;
        if state.model.form() == Form::LogMixture {
            add_log_growth(&self.logs, gradient, &mut self.plain);
        } else {
            let (mean, steps) = (dot(weights, gradient), zip(&self.logs, gradient));
            zip(&mut self.plain, steps)
                .for_each(|(plain, (log, slope))| *plain = log - (slope - mean));
        }
        if state.budgets.count() > 0 {
            let (multipliers, weights) = (&mut state.multipliers, &mut state.trial.weights);
            state.budgets.tilt(&mut self.plain, multipliers, weights);
            state.gap = state.budgets.gap(&state.current, &mut state.multipliers);
        }
    }

    /// Whether a Newton finish is predicted to be cheaper than the steps still needed.
    fn should_yield(&mut self, state: &mut SimplexState<'_>) -> Result<bool> {
        self.forecast.record(state.gap);
        let spent = self.forecast.spent();
        if self.next_review != Some(spent) {
            return Ok(false);
        }
        self.next_review = Some(spent + spent / 2);
        let remaining = self.forecast.remaining_by_power_law(state.goal());
        let most = remaining.min(spent as f64 / LEAST_FRACTION);
        let most = if spent < MOST_STEPS { most } else { f64::INFINITY };
        Ok(state.estimate_finish()?.evaluations < most || state.storing_pays(most))
    }

    /// Takes one step. Returns false if the phase yields to a finish, or cannot move.
    pub(super) fn step(&mut self, state: &mut SimplexState<'_>) -> Result<bool> {
        if self.should_yield(state)? {
            return Ok(false);
        }
        let along = alignment(&state.current.weights, &self.plain, &self.logs, &self.last);
        self.age = if along < 0.0 { 0 } else { self.age + 1 };
        // If the step fails, restart and try once more without momentum.
        while !self.try_step(state)? {
            if std::mem::take(&mut self.age) == 0 {
                return Ok(false);
            }
        }
        std::mem::swap(&mut self.last, &mut self.plain);
        state.accept_trial();
        self.look_ahead(state);
        Ok(true)
    }

    /// Sets `logs` and the trial point. Returns false if that is not feasible.
    fn try_step(&mut self, state: &mut SimplexState<'_>) -> Result<bool> {
        let momentum = self.age as f64 / (self.age + 3) as f64;
        let (coefficients, least) = ((momentum, OVERSHOOT * momentum), self.least_log);
        extrapolate(&mut self.logs, &mut self.plain, &self.last, coefficients, least);
        let weights = &mut state.trial.weights;
        if state.budgets.count() > 0 {
            // A budget that binds must keep binding, so the projection may also lower its
            // multiplier. Undoing the last tilt first allows that.
            let mut multipliers = state.multipliers.clone();
            state.budgets.untilt(&mut self.logs, &multipliers);
            state.budgets.tilt(&mut self.logs, &mut multipliers, weights);
        }
        let chunks = zip(self.logs.chunks(CHUNK_LENGTH), weights.chunks_mut(CHUNK_LENGTH));
        let total = sum(chunks.map(|(logs, weights)| exponentials(logs, weights)));
        renormalise(total, weights, &mut self.logs, &mut self.plain);
        if !total.is_normal() || state.budgets.broken_by(weights) {
            return Ok(false);
        }
        state.evaluate_trial_to((INEXACTNESS * state.gap).min(ROUGH_ACCURACY))?;
        Ok(state.trial.objective.value.is_finite())
    }
}
