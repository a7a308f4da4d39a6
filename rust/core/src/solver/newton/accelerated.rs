//! Between the warm-up and a dear Newton finish: Arimoto-Blahut steps with Anderson's extrapolation.

use super::cost::{Finish, TRIAL};
use super::{Model, ROUGH, State};
use crate::Result;
use crate::kernels::dense::sized;
use crate::kernels::vector::{add_scaled, clipped_log, dot, softmax};
use crate::solver::anderson::{Anderson, FixedPoint};

/// Steps that are remembered, and over which the rate of convergence is measured.
const WINDOW: usize = 12;

pub struct Accelerated {
    finish: Finish,
    anderson: Anderson,

    evaluations: usize,
    /// The least slack so far, and with its count of evaluations, at the last review.
    best: f64,
    reviewed: (f64, usize),
}

impl Accelerated {
    /// `None` if trying it for one window would add much to the finish, or if a band makes that
    /// cost no more than the extrapolation's own vectors.
    pub(super) fn before<M: Model>(finish: Finish, state: &State<'_, M>) -> Option<Box<Self>> {
        (!finish.interior && finish.evaluations >= TRIAL).then(|| {
            Box::new(Self {
                finish,
                anderson: Anderson::new(WINDOW),

                evaluations: 0,
                best: state.slack,
                reviewed: (state.slack, 0),
            })
        })
    }

    /// Returns false once the steps still needed at the present rate cost more than the finish.
    pub(super) fn step<M: Model>(&mut self, state: &mut State<'_, M>) -> Result<bool> {
        self.best = self.best.min(state.slack);
        let (earlier, since) = (self.reviewed.0, self.evaluations - self.reviewed.1);
        // Longer runs get longer reviews, because the gap falls by fits and starts.
        if since >= WINDOW.max(self.evaluations / 2) {
            let (needed, rate) =
                ((self.best / state.goal()).ln(), (earlier / self.best).ln() / since as f64);
            // What is spent counts against the finish, so that a falling rate costs little.
            let left = self.finish.evaluations - 0.5 * self.evaluations as f64;
            if !(needed > 0.0 && needed < rate * left) {
                return Ok(false);
            }
            self.reviewed = (self.best, self.evaluations);
        }

        let before = state.evaluations;
        let moved = self.anderson.step(state)?;
        self.evaluations += state.evaluations - before;
        Ok(moved)
    }
}

impl<M: Model> FixedPoint for State<'_, M> {
    const IN_LOGARITHMS: bool = true;

    /// The residual is Omega, weighted as the divergence weighs it.
    fn plain_step(&mut self, image: &mut Vec<f64>, residual: &mut Vec<f64>) {
        let weights = &self.current.weights;
        self.model.character().form.omega(&self.current.gradient, sized(residual, weights.len()));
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
        self.evaluate_trial_to((0.01 * self.slack).min(ROUGH))?;
        let descends = self.rises_at_most(0.0);
        if descends {
            self.accept_trial();
        }
        Ok(descends)
    }
}
