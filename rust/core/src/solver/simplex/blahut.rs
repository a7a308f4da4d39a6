//! The first phase: Blahut-Arimoto steps, lengthened by the Barzilai-Borwein rule.
//!
//! A step multiplies the weights by exp(-Omega / gamma) and normalises them. The classical step has
//! gamma = 1. [`crate::solver::step`] chooses gamma.

use super::{ROUGH_ACCURACY, SimplexState};
use crate::simd::vector::{clipped_log, softmax};
use crate::solver::cost::{EASY, Forecast};
use crate::solver::step::{StepMeasures, StepRule, Stepper};
use crate::{Method, Result};

/// The state of this phase.
pub struct BlahutSteps {
    rule: StepRule,
    /// Four vectors in a row: log(weights) and Omega at the current point, and both at the trial
    /// point.
    buffer: Vec<f64>,
    forecast: Forecast,
}

/// Steps over which the rate of convergence is measured.
const WINDOW: usize = 4;
/// The phase ends once the steps still needed exceed this fraction of the finish's predicted cost.
/// The rate of convergence will fall, and so will that cost as symbols lose their weight.
const DISCOUNT: f64 = 0.3;
/// The most steps that a rate measured over one window is trusted to predict.
const HORIZON: f64 = 400.0;
/// With no more symbols than this, a Newton step costs hardly more than a plain one.
const FEW_SYMBOLS: usize = 8;

impl BlahutSteps {
    pub(super) fn new(state: &SimplexState<'_>) -> Self {
        let symbols = state.symbols();
        let mut buffer = vec![0.0; 4 * symbols];
        let (logs, rest) = buffer.split_at_mut(symbols);
        clipped_log(&state.current.weights, f64::MIN_POSITIVE, logs);
        state.model.form().omega(&state.current.gradient, &mut rest[..symbols]);
        let is_auto = state.options.method == Method::Auto;
        let rule = if is_auto { StepRule::spectral(1.0) } else { StepRule::fixed(1.0) };
        Self { rule, buffer, forecast: Forecast::default() }
    }

    /// Takes one step. Returns false once Newton steps are predicted to be cheaper.
    pub(super) fn step(&mut self, state: &mut SimplexState<'_>) -> Result<bool> {
        if state.symbols() <= FEW_SYMBOLS {
            return Ok(false);
        }
        self.forecast.record(state.gap);
        let steps = self.forecast.spent();
        if steps > 0 && steps.is_multiple_of(WINDOW) {
            // The cost of a well-conditioned finish on all the symbols that still have weight.
            let finish = state.workload().finish(state.alive(), EASY).evaluations;
            let horizon = (8.0 + DISCOUNT * finish).min(HORIZON);
            let is_overdue = steps as f64 >= 8.0 * (state.symbols() as f64).sqrt();
            if self.forecast.remaining(WINDOW, state.goal()) >= horizon || is_overdue {
                return Ok(false);
            }
        }
        self.multiply(state)
    }

    /// Takes one step, without asking whether the phase should end.
    pub(super) fn multiply(&mut self, state: &mut SimplexState<'_>) -> Result<bool> {
        self.rule.step(&mut Multiplicative { state, buffer: &mut self.buffer })
    }
}

/// The multiplicative step, in the form that the step rule needs.
struct Multiplicative<'s, 'a> {
    state: &'s mut SimplexState<'a>,
    buffer: &'s mut [f64],
}

impl Stepper for Multiplicative<'_, '_> {
    fn propose(&mut self, gamma: f64) -> Result<Option<StepMeasures>> {
        let state = &mut *self.state;
        let symbols = state.symbols();
        let (old, new) = self.buffer.split_at_mut(2 * symbols);
        let (logs, omega) = old.split_at(symbols);
        let (new_logs, new_omega) = new.split_at_mut(symbols);
        for i in 0..symbols {
            state.trial.weights[i] = logs[i] - omega[i] / gamma;
        }
        softmax(&mut state.trial.weights);
        state.trial.lift(&state.floors);
        state.evaluate_trial_to((0.3 * state.gap).min(ROUGH_ACCURACY))?;
        let (current, trial) = (&state.current, &state.trial);
        if !trial.objective.value.is_finite() {
            return Ok(None);
        }
        clipped_log(&trial.weights, f64::MIN_POSITIVE, new_logs);
        state.model.form().omega(&trial.gradient, new_omega);
        let (mut symmetric, mut divergence, mut linear) = ((0.0, 0.0), 0.0, 0.0);
        for i in 0..symbols {
            let change = trial.weights[i] - current.weights[i];
            symmetric.0 += change * (new_omega[i] - omega[i]);
            symmetric.1 += change * (new_logs[i] - logs[i]);
            divergence += trial.weights[i] * (new_logs[i] - logs[i]);
            linear += change * omega[i];
        }
        let per_nat = current.objective.per_nat;
        let rise = (trial.objective.value - current.objective.value) / per_nat;
        // The height of the objective above its tangent. A mixture's Omega is not its gradient,
        // which can overstate that height. A step with gamma >= 1 is known to descend, so for such
        // a step the objective's change may take its place.
        let height = if gamma >= 1.0 { rise.min(rise - linear) } else { rise - linear };
        let one_sided = (height, divergence);
        let noise = current.objective.noise / per_nat;
        Ok(Some(StepMeasures {
            one_sided,
            symmetric,
            value: trial.objective.value / per_nat,
            noise,
        }))
    }

    fn accept(&mut self) {
        self.state.accept_trial();
        let half = self.buffer.len() / 2;
        self.buffer.copy_within(half.., 0);
    }
}
