//! Blahut-Arimoto steps with momentum, where a Newton finish is dear or does not fit.
//!
//! This is Kim and Fessler's optimized gradient method on the logarithms of the weights, restarted
//! when it turns uphill. Its gap falls like 1 / steps^2 however ill-conditioned the problem is, and a
//! step needs two vectors. Under budgets each point is tilted onto them, as in Blahut's own step.

use std::iter::zip;

use super::{Form, INEXACTNESS, Point, ROUGH, State};
use crate::Result;
use crate::simd::momentum::{add_log_growth, alignment, exponentials, extrapolate, renormalise};
use crate::simd::vector::{clipped_log, dot, smallest, sum};
use crate::solver::cost::Forecast;

/// The first review of the rate of convergence. Each later one comes after half as many steps again.
const FIRST_REVIEW: usize = 16;
/// The method's second term, as a share of the momentum. At one, the stiffest directions never settle.
const OVERSHOOT: f64 = 0.9;
/// After this many steps, any Newton finish that fits is taken.
const MOST_STEPS: usize = 40_000;
/// Early rates say little, so a finish is not taken before this share of its cost is spent.
const LEAST_SHARE: f64 = 0.05;
/// Steps between two looks at the bounds, once that is a small share of those since the last restart.
const STRIDE: usize = 12;
/// Weights that are summed in one go, which keeps the rounding of their total small.
const RUN: usize = 512;

pub struct Momentum {
    /// Of the current weights, and of where the last plain step led.
    logs: Vec<f64>,
    last: Vec<f64>,
    /// Where the next one leads.
    plain: Vec<f64>,
    least_log: f64,
    age: usize,
    /// The bounds of the point to return may meet the tolerance only many steps after its own do.
    pub(super) confirmations: usize,
    forecast: Forecast,
    /// `None` if there is no finish to yield to.
    next_review: Option<usize>,
}

impl Momentum {
    pub(super) fn new(state: &mut State<'_>, may_yield: bool) -> Result<Box<Self>> {
        state.refresh()?;
        let mut logs = vec![0.0; state.symbols()];
        clipped_log(&state.current.weights, f64::MIN_POSITIVE, &mut logs);
        let (last, plain, next_review) =
            (logs.clone(), logs.clone(), may_yield.then_some(FIRST_REVIEW));
        let mut phase = Box::new(Self {
            logs,
            last,
            plain,
            least_log: smallest(&state.floors).ln(),
            age: 0,
            confirmations: 0,
            forecast: Forecast::default(),
            next_review,
        });
        phase.look_ahead(state);
        Ok(phase)
    }

    pub fn may_yield(&self) -> bool {
        self.next_review.is_some()
    }

    /// Far from the goal, the bounds are not worth their passes at every step.
    pub(super) fn stride(&self, state: &State<'_>) -> usize {
        let is_reviewed = self.next_review.is_some_and(|due| due <= self.forecast.spent() + STRIDE);
        let is_far = state.gap > 1.5 * state.goal() || self.confirmations > 1;
        if is_far && self.age > 8 * STRIDE && !is_reviewed { STRIDE } else { 1 }
    }

    /// Sets `plain`. Under budgets that also gives the multipliers, and so a better gap.
    fn look_ahead(&mut self, state: &mut State<'_>) {
        let Point { weights, gradient, .. } = &state.current;
        if state.model.form() == Form::LogMixture {
            add_log_growth(&self.logs, gradient, &mut self.plain);
        } else {
            let (mean, steps) = (dot(weights, gradient), zip(&self.logs, gradient));
            zip(&mut self.plain, steps).for_each(|(own, (log, slope))| *own = log - (slope - mean));
        }
        if state.budgets.count() > 0 {
            let (multipliers, weights) = (&mut state.multipliers, &mut state.trial.weights);
            state.budgets.tilt(&mut self.plain, multipliers, weights);
            state.gap = state.budgets.gap(&state.current, &mut state.multipliers);
        }
    }

    /// Whether a Newton finish promises to be cheaper than the steps still needed.
    fn should_yield(&mut self, state: &mut State<'_>) -> Result<bool> {
        self.forecast.record(state.gap);
        let spent = self.forecast.spent();
        if self.next_review != Some(spent) {
            return Ok(false);
        }
        self.next_review = Some(spent + spent / 2);
        let remaining = self.forecast.remaining_by_power_law(state.goal());
        let most = if spent < MOST_STEPS {
            remaining.min(spent as f64 / LEAST_SHARE)
        } else {
            f64::INFINITY
        };
        Ok(state.estimate_finish()?.evaluations < most || state.is_worth_storing(most))
    }

    /// Returns false if it yields, or cannot move.
    pub(super) fn step(&mut self, state: &mut State<'_>) -> Result<bool> {
        if self.should_yield(state)? {
            return Ok(false);
        }
        let along = alignment(&state.current.weights, &self.plain, &self.logs, &self.last);
        self.age = if along < 0.0 { 0 } else { self.age + 1 };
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
    fn try_step(&mut self, state: &mut State<'_>) -> Result<bool> {
        let pull = self.age as f64 / (self.age + 3) as f64;
        let (pulls, least) = ((pull, OVERSHOOT * pull), self.least_log);
        extrapolate(&mut self.logs, &mut self.plain, &self.last, pulls, least);
        let weights = &mut state.trial.weights;
        if state.budgets.count() > 0 {
            // The limits that bind must go on binding, so they may also tilt the other way.
            let mut multipliers = state.multipliers.clone();
            state.budgets.untilt(&mut self.logs, &multipliers);
            state.budgets.tilt(&mut self.logs, &mut multipliers, weights);
        }
        let runs = zip(self.logs.chunks(RUN), weights.chunks_mut(RUN));
        let total = sum(runs.map(|(logs, weights)| exponentials(logs, weights)));
        renormalise(total, weights, &mut self.logs, &mut self.plain);
        if !total.is_normal() || state.budgets.broken_by(weights) {
            return Ok(false);
        }
        state.evaluate_trial_to((INEXACTNESS * state.gap).min(ROUGH))?;
        Ok(state.trial.objective.value.is_finite())
    }
}
