//! The first phase: Blahut-Arimoto steps, lengthened by the Barzilai-Borwein rule.

use super::{ROUGH, State};
use crate::simd::vector::{clipped_log, softmax};
use crate::solver::cost::{EASY, Forecast};
use crate::solver::step::{StepRule, Stepper, Trial};
use crate::{Method, Result};

pub struct BlahutSteps {
    rule: StepRule,
    /// The log of the weights and Omega, at the current point and at the trial point.
    buffer: Vec<f64>,
    forecast: Forecast,
}

/// Steps over which the rate of convergence is measured.
const WINDOW: usize = 4;
/// Early rates do not last, and most symbols are yet to die. So the finish counts for only this
/// share, and for no more steps than so short a measurement can foretell.
const DISCOUNT: f64 = 0.3;
const HORIZON: f64 = 400.0;
/// With no more symbols than this, a Newton step costs hardly more than a plain one.
const FEW: usize = 8;

impl BlahutSteps {
    pub(super) fn new(state: &State<'_>) -> Self {
        let symbols = state.symbols();
        let mut buffer = vec![0.0; 4 * symbols];
        let (logs, rest) = buffer.split_at_mut(symbols);
        clipped_log(&state.current.weights, f64::MIN_POSITIVE, logs);
        state.model.form().omega(&state.current.gradient, &mut rest[..symbols]);
        let is_auto = state.options.method == Method::Auto;
        let rule = if is_auto { StepRule::spectral(1.0) } else { StepRule::fixed(1.0) };
        Self { rule, buffer, forecast: Forecast::default() }
    }

    /// Returns false once Newton steps promise to be cheaper.
    pub(super) fn step(&mut self, state: &mut State<'_>) -> Result<bool> {
        if state.symbols() <= FEW {
            return Ok(false);
        }
        self.forecast.record(state.gap);
        let steps = self.forecast.spent();
        if steps > 0 && steps.is_multiple_of(WINDOW) {
            // As if all the symbols that have weight now stay, and make no trouble.
            let finish = state.model.workload().finish(state.alive(), EASY).evaluations;
            let (horizon, most) =
                ((8.0 + DISCOUNT * finish).min(HORIZON), 8.0 * (state.symbols() as f64).sqrt());
            if self.forecast.remaining(WINDOW, state.goal()) >= horizon || steps as f64 >= most {
                return Ok(false);
            }
        }
        self.multiply(state)
    }

    /// The step itself. Under any method but `auto` it is the classical one.
    pub(super) fn multiply(&mut self, state: &mut State<'_>) -> Result<bool> {
        self.rule.step(&mut Multiplicative { state, buffer: &mut self.buffer })
    }
}

struct Multiplicative<'s, 'a> {
    state: &'s mut State<'a>,
    buffer: &'s mut [f64],
}

impl Stepper for Multiplicative<'_, '_> {
    fn propose(&mut self, gamma: f64) -> Result<Option<Trial>> {
        let state = &mut *self.state;
        let symbols = state.symbols();
        let (old, new) = self.buffer.split_at_mut(2 * symbols);
        let ((logs, omega), (new_logs, new_omega)) =
            (old.split_at(symbols), new.split_at_mut(symbols));
        for i in 0..symbols {
            state.trial.weights[i] = logs[i] - omega[i] / gamma;
        }
        softmax(&mut state.trial.weights);
        state.trial.lift(&state.floors);
        state.evaluate_trial_to((0.3 * state.gap).min(ROUGH))?;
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
        let unit = current.objective.unit;
        let rise = (trial.objective.value - current.objective.value) / unit;
        // The classical step is known to descend, whatever its Omega says about the gradient.
        let one_sided =
            (if gamma >= 1.0 { rise.min(rise - linear) } else { rise - linear }, divergence);
        let noise = current.objective.noise / unit;
        Ok(Some(Trial { one_sided, symmetric, value: trial.objective.value / unit, noise }))
    }

    fn accept(&mut self) {
        self.state.accept_trial();
        let half = self.buffer.len() / 2;
        self.buffer.copy_within(half.., 0);
    }
}
