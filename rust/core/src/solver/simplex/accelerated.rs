//! The phase before an expensive Newton finish: Blahut-Arimoto steps on the logarithms of the
//! weights, under Anderson acceleration.

use super::{INEXACTNESS, ROUGH_ACCURACY, SimplexState};
use crate::Result;
use crate::simd::buffers::sized;
use crate::simd::vector::{add_scaled, clipped_log, dot, softmax};
use crate::solver::anderson::{Anderson, FixedPoint, Parameterisation};
use crate::solver::cost::{Finish, Forecast, TRIAL};

/// Steps that are remembered, and over which the rate of convergence is measured.
const WINDOW: usize = 12;
/// For an implicit matrix, momentum does better if more evaluations than this are still needed.
const SLOW: f64 = 400.0;

/// The state of this phase.
pub struct Accelerated {
    /// The finish that this phase competes with.
    finish: Finish,
    anderson: Anderson,
    forecast: Forecast,
    /// The number of evaluations before this phase.
    before: usize,
    /// The number of evaluations in this phase when the rate was last reviewed.
    reviewed: usize,
}

impl Accelerated {
    /// Starts the phase. `None` if the finish is too cheap to justify the attempt, or if it is by
    /// interior-point steps, which on a band cost little more than the extrapolation.
    pub(super) fn before(finish: Finish, state: &SimplexState<'_>) -> Option<Box<Self>> {
        let least = if state.workload().is_implicit() { SLOW } else { TRIAL };
        (!finish.interior && finish.evaluations >= least).then(|| {
            let (anderson, forecast) = (Anderson::new(WINDOW), Forecast::default());
            Box::new(Self { finish, anderson, forecast, before: state.evaluations, reviewed: 0 })
        })
    }

    /// Returns false once the steps still needed at the present rate cost more than the finish.
    pub(super) fn step(&mut self, state: &mut SimplexState<'_>) -> Result<bool> {
        let spent = state.evaluations - self.before;
        self.forecast.record(state.gap);
        (self.forecast.spent()..spent).for_each(|_| self.forecast.record(state.gap));
        // The window grows with the run, because the gap falls irregularly.
        if spent - self.reviewed >= WINDOW.max(spent / 2) {
            // Half of the work so far is taken off the finish's cost, which limits the loss if the
            // rate keeps falling.
            let left = self.finish.evaluations - 0.5 * spent as f64;
            let left = if state.workload().is_implicit() { left.min(SLOW) } else { left };
            if self.forecast.remaining(spent - self.reviewed, state.goal()) >= left {
                return Ok(false);
            }
            self.reviewed = spent;
        }
        self.anderson.step(state)
    }
}

impl FixedPoint for SimplexState<'_> {
    const PARAMETERISATION: Parameterisation = Parameterisation::Logarithms;

    /// The residual is sqrt(weights) (Omega - its mean), so that its norm is that of the step in
    /// the Fisher metric.
    fn plain_step(&mut self, image: &mut Vec<f64>, residual: &mut Vec<f64>) {
        let weights = &self.current.weights;
        self.model.form().omega(&self.current.gradient, sized(residual, weights.len()));
        clipped_log(weights, f64::MIN_POSITIVE, sized(image, weights.len()));
        add_scaled(image, -1.0, residual);
        let mean = dot(weights, residual);
        residual.iter_mut().zip(weights).for_each(|(omega, p)| *omega = (*omega - mean) * p.sqrt());
    }

    /// Evaluations are inexact here, so a plain step must descend too.
    fn try_point(&mut self, logarithms: &[f64], _: bool) -> Result<bool> {
        self.trial.weights.copy_from_slice(logarithms);
        softmax(&mut self.trial.weights);
        self.trial.lift(&self.floors);
        self.evaluate_trial_to((INEXACTNESS * self.gap).min(ROUGH_ACCURACY))?;
        let descends = self.rises_at_most(0.0);
        if descends {
            self.accept_trial();
        }
        Ok(descends)
    }
}
