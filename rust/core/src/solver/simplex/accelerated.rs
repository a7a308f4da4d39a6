//! Before an expensive Newton finish: Blahut-Arimoto steps under Anderson acceleration.

use super::{INEXACTNESS, ROUGH, State};
use crate::Result;
use crate::simd::buffers::sized;
use crate::simd::vector::{add_scaled, clipped_log, dot, softmax};
use crate::solver::anderson::{Anderson, FixedPoint, Parameterisation};
use crate::solver::cost::{Finish, Forecast, TRIAL};

/// Steps that are remembered, and over which the rate of convergence is measured.
const WINDOW: usize = 12;
/// Where more evaluations than this are still needed, momentum does better.
const SLOW: f64 = 400.0;

pub struct Accelerated {
    finish: Finish,
    anderson: Anderson,

    forecast: Forecast,
    /// The evaluations before this phase, and those within it up to the last review.
    before: usize,
    reviewed: usize,
}

impl Accelerated {
    /// `None` if trying it for one window would add much to the finish, or if a band makes that
    /// cost no more than the extrapolation's own vectors.
    pub(super) fn before(finish: Finish, state: &State<'_>) -> Option<Box<Self>> {
        let least = if state.model.workload().is_implicit() { SLOW } else { TRIAL };
        (!finish.interior && finish.evaluations >= least).then(|| {
            let (anderson, forecast) = (Anderson::new(WINDOW), Forecast::default());
            Box::new(Self { finish, anderson, forecast, before: state.evaluations, reviewed: 0 })
        })
    }

    /// Returns false once the steps still needed at the present rate cost more than the finish.
    pub(super) fn step(&mut self, state: &mut State<'_>) -> Result<bool> {
        let spent = state.evaluations - self.before;
        self.forecast.record(state.gap);
        (self.forecast.spent()..spent).for_each(|_| self.forecast.record(state.gap));
        // Longer runs get longer reviews, because the gap falls by fits and starts.
        if spent - self.reviewed >= WINDOW.max(spent / 2) {
            // What is spent counts against the finish, so that a falling rate costs little.
            let left = self.finish.evaluations - 0.5 * spent as f64;
            let left = if state.model.workload().is_implicit() { left.min(SLOW) } else { left };
            if self.forecast.remaining(spent - self.reviewed, state.goal()) >= left {
                return Ok(false);
            }
            self.reviewed = spent;
        }
        self.anderson.step(state)
    }
}

impl FixedPoint for State<'_> {
    const PARAMETERISATION: Parameterisation = Parameterisation::Logarithms;

    /// The residual is Omega, weighted as the divergence weighs it.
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
        self.evaluate_trial_to((INEXACTNESS * self.gap).min(ROUGH))?;
        let descends = self.rises_at_most(0.0);
        if descends {
            self.accept_trial();
        }
        Ok(descends)
    }
}
