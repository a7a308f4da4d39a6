//! Between the warm-up and a dear Newton finish: Arimoto-Blahut steps with Anderson's extrapolation.

use super::cost::{Finish, TRIAL};
use super::{Model, ROUGH, State};
use crate::Result;
use crate::kernels::vector::{add_scaled, clipped_log, dot, softmax};
use crate::solver::anderson::Anderson;

/// Steps that are remembered, and over which the rate of convergence is measured.
const WINDOW: usize = 12;
/// The most that extrapolation may add to the logarithm of a weight, or take off it.
const MAX_LEAP: f64 = 2.0;

pub struct Accelerated {
    finish: Finish,
    anderson: Anderson,
    /// The log of the weights after a plain step, and Omega weighted as the divergence weighs it.
    plain: Vec<f64>,
    residual: Vec<f64>,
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
                plain: vec![0.0; state.symbols()],
                residual: vec![0.0; state.symbols()],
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
        let weights = &state.current.weights;
        state.model.character().form.omega(&state.current.gradient, &mut self.residual);
        clipped_log(weights, f64::MIN_POSITIVE, &mut self.plain);
        add_scaled(&mut self.plain, -1.0, &self.residual);
        let mean = dot(weights, &self.residual);
        self.residual
            .iter_mut()
            .zip(weights)
            .for_each(|(omega, p)| *omega = (*omega - mean) * p.sqrt());
        state.trial.weights.copy_from_slice(&self.plain);
        if self.anderson.extrapolate(&mut state.trial.weights, &self.residual) {
            for (leap, plain) in state.trial.weights.iter_mut().zip(&self.plain) {
                *leap = leap.max(plain - MAX_LEAP).min(plain + MAX_LEAP);
            }
            if self.descends(state)? {
                return Ok(true);
            }
            state.trial.weights.copy_from_slice(&self.plain);
        }
        self.descends(state)
    }

    /// Moves to the trial's logarithms unless the objective rises.
    fn descends<M: Model>(&mut self, state: &mut State<'_, M>) -> Result<bool> {
        self.evaluations += 1;
        softmax(&mut state.trial.weights);
        state.trial.lift(&state.floors);
        state.evaluate_trial_to((0.01 * state.slack).min(ROUGH))?;
        let (old, new) = (state.current.level, state.trial.level);
        let descends = new.value <= old.value + old.noise + new.noise;
        if descends {
            state.accept_trial();
        }
        Ok(descends)
    }
}
