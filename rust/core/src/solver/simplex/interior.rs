//! The primal-dual interior-point method on the simplex, with the Hessian that the model supplies.
//!
//! It is slower than a small working set, but is not affected by the size of the support or by
//! nearly singular Hessians. The primal unknowns are the weights, followed by each budget's slack.
//! The few equality constraints, for the sum of the weights and for the budgets, are eliminated
//! through their Schur complement, so that the Hessian keeps its structure.

use std::iter::zip;

use super::SimplexState;
use super::linear::LinearSystem;
use crate::Result;
use crate::linalg::cholesky::Cholesky;

use crate::simd::vector::{add_scaled, clipped_log, dot, expectation, normalise};
use crate::solver::bounds::{PROGRESS, Stall};
use crate::solver::interior_point::{Lengths, PrimalDual, predictor_corrector};
use crate::tolerances::{MINOR, RIDGE, TIE, TRACE_MASS};

/// Steps without a better gap after which the run has stalled.
const PATIENCE: usize = 30;
/// The least distance from the boundary at the start: a few roundings.
const LEAST_SLACK: f64 = 1e-15;
/// Conjugate gradients count as slow if one step takes more products than this.
const MANY_PRODUCTS: f64 = 600.0;
/// Later steps take more products still, so the whole finish then costs about this many such steps.
const SLOW_FINISH_STEPS: f64 = 50.0;

/// The state of this phase.
#[derive(Default)]
pub struct Interior {
    primal: Vec<f64>,
    /// The multipliers of the constraints `primal >= 0`.
    dual: Vec<f64>,
    primal_step: Vec<f64>,
    dual_step: Vec<f64>,
    /// The target for each product of a primal variable and its dual. The line search reuses this
    /// buffer.
    products: Vec<f64>,

    /// The equality constraints: a row of ones, and each budget's costs.
    rows: Vec<Vec<f64>>,
    /// The solution of `system` for each of those rows.
    images: Vec<Vec<f64>>,
    /// The multipliers of those rows.
    multipliers: Vec<f64>,
    multiplier_step: Vec<f64>,
    pub(super) system: LinearSystem,
    schur: Cholesky,
    stall: Stall,
    /// Whether the phase ended because it cost far more than predicted.
    pub has_yielded: bool,
}

/// The longest step, up to two, that keeps `values` from turning negative.
fn to_boundary(values: &[f64], steps: &[f64]) -> f64 {
    // A division only where the limit falls, which is rare.
    let shorter = |least: f64, (value, step): (&f64, &f64)| {
        if value + least * step < 0.0 { -value / step } else { least }
    };
    values.iter().zip(steps).fold(2.0, shorter)
}

impl Interior {
    /// Takes one step. Returns false if the phase has stalled or yielded.
    pub(super) fn step(&mut self, state: &mut SimplexState<'_>) -> Result<bool> {
        state.options.poll()?;
        if self.primal.is_empty() {
            return self.begin(state);
        }
        let products = std::mem::take(&mut self.system.products) as f64;
        if products > MANY_PRODUCTS
            && state.least_finish == 0.0
            && state.budgets.count() == 0
            && state.workload().needs_ordering()
        {
            (state.least_finish, self.has_yielded) = (SLOW_FINISH_STEPS * products, true);
            return Ok(false);
        }
        Ok(self.stall.idle_steps(state.gap, PROGRESS) <= PATIENCE
            && predictor_corrector(self, state)?)
    }

    /// The first step: moves away from the boundary by the square root of the gap, or by less if
    /// the objective is infinite there, and starts the duals on the central path.
    fn begin(&mut self, state: &mut SimplexState<'_>) -> Result<bool> {
        let (symbols, budgets) = (state.symbols(), state.budgets);
        let mut fraction = state.gap.sqrt().clamp(MINOR, 0.5);
        loop {
            state.mix_with_centre(fraction);
            state.evaluate_trial()?;
            if state.trial.objective.value.is_finite() {
                break;
            }
            fraction *= 0.1;
            if fraction < LEAST_SLACK {
                return Ok(false);
            }
        }
        state.multipliers.fill(0.0);
        state.accept_trial();
        self.primal.clone_from(&state.current.weights);
        let slack = |cost: &Vec<f64>| (1.0 - dot(cost, &state.current.weights)).max(LEAST_SLACK);
        self.primal.extend(budgets.costs.iter().map(slack));
        let mu = state.gap.clamp(TIE, 1.0) / self.primal.len() as f64;
        self.dual = self.primal.iter().map(|value| mu / value).collect();
        (self.primal_step, self.dual_step) = (self.primal.clone(), self.primal.clone());

        self.rows =
            std::iter::once(vec![1.0; symbols]).chain(budgets.costs.iter().cloned()).collect();
        self.images.clone_from(&self.rows);
        self.multipliers = vec![0.0; self.rows.len()];
        self.multiplier_step.clone_from(&self.multipliers);
        self.multipliers[0] = -expectation(&state.current.weights, &state.current.gradient);
        self.products.clone_from(&self.primal);
        Ok(true)
    }
}

impl PrimalDual<SimplexState<'_>> for Interior {
    fn mu(&self) -> f64 {
        dot(&self.primal, &self.dual) / self.primal.len() as f64
    }

    fn mu_after(&self, Lengths { primal, dual }: Lengths) -> f64 {
        let moved = |i: usize| {
            (self.primal[i] + primal * self.primal_step[i])
                * (self.dual[i] + dual * self.dual_step[i])
        };
        (0..self.primal.len()).map(moved).sum::<f64>() / self.primal.len() as f64
    }

    fn least_target(&self, state: &SimplexState<'_>) -> f64 {
        // On the simplex, steps stay long at a much smaller mu than on a cone of matrices.
        (MINOR * state.gap).max(TRACE_MASS) / self.primal.len() as f64
    }

    fn step_to_boundary(&self) -> Lengths {
        Lengths {
            primal: to_boundary(&self.primal, &self.primal_step),
            dual: to_boundary(&self.dual, &self.dual_step),
        }
    }

    fn factor(&mut self, state: &mut SimplexState<'_>) -> Result<bool> {
        let symbols = state.symbols();
        let diagonal: Vec<f64> = (0..symbols).map(|i| self.dual[i] / self.primal[i]).collect();
        if !self.system.prepare(state, &diagonal)? {
            return Ok(false);
        }
        for (row, image) in self.rows.iter().zip(&mut self.images) {
            image.copy_from_slice(row);
            self.system.solve(state.model, image)?;
        }
        Ok(self.schur.factor(self.rows.len(), |j, column| {
            for (i, entry) in column.iter_mut().enumerate() {
                *entry = dot(&self.rows[j + i], &self.images[j]);
            }
            column[0] *= 1.0 + RIDGE;
            if j > 0 {
                column[0] += self.primal[symbols + j - 1] / self.dual[symbols + j - 1];
            }
        }))
    }

    fn solve(&mut self, state: &mut SimplexState<'_>, target: f64, corrected: bool) -> Result<()> {
        state.refresh()?;
        let steps = zip(&self.primal_step, &self.dual_step);
        for (product, (primal, dual)) in zip(&mut self.products, steps) {
            *product = if corrected { target - primal * dual } else { target };
        }
        let symbols = state.symbols();
        let (step, slack_step) = self.primal_step.split_at_mut(symbols);
        (0..symbols)
            .for_each(|i| step[i] = self.products[i] / self.primal[i] - state.current.gradient[i]);
        zip(&self.rows, &self.multipliers).for_each(|(row, nu)| add_scaled(step, -nu, row));
        self.system.solve(state.model, step)?;
        for (j, row) in self.rows.iter().enumerate() {
            self.multiplier_step[j] =
                dot(row, step) + expectation(row, &self.primal[..symbols]) - 1.0;
            if j > 0 {
                let (slack, dual) = (self.primal[symbols + j - 1], self.dual[symbols + j - 1]);
                slack_step[j - 1] =
                    (self.products[symbols + j - 1] - slack * self.multipliers[j]) / dual;
                self.multiplier_step[j] += slack + slack_step[j - 1];
            }
        }
        self.schur.solve(&mut self.multiplier_step);
        for (j, (image, change)) in self.images.iter().zip(&self.multiplier_step).enumerate() {
            add_scaled(step, -change, image);
            if j > 0 {
                slack_step[j - 1] -=
                    change * self.primal[symbols + j - 1] / self.dual[symbols + j - 1];
            }
        }
        for i in 0..self.primal.len() {
            let product = self.products[i] - self.dual[i] * self.primal_step[i];
            self.dual_step[i] = product / self.primal[i] - self.dual[i];
        }
        Ok(())
    }

    /// The merit function is the objective less `target` times the sum of log(primal).
    fn try_step(
        &mut self,
        state: &mut SimplexState<'_>,
        lengths: Lengths,
        target: f64,
    ) -> Result<bool> {
        let (symbols, length) = (state.symbols(), lengths.primal);
        state.trial.weights.copy_from_slice(&self.primal[..symbols]);
        add_scaled(&mut state.trial.weights, length, &self.primal_step[..symbols]);
        if !normalise(&mut state.trial.weights).is_finite()
            || state.budgets.broken_by(&state.trial.weights)
        {
            return Ok(false);
        }
        state.evaluate_trial()?;
        let (ratios, mut logs) = (&mut self.products, vec![0.0; self.primal.len()]);
        for ((ratio, x), dx) in ratios.iter_mut().zip(&self.primal).zip(&self.primal_step) {
            *ratio = 1.0 + length * dx / x;
        }
        clipped_log(ratios, f64::MIN_POSITIVE, &mut logs);
        let accepted = state.rises_at_most(target * logs.iter().sum::<f64>());
        if accepted {
            add_scaled(&mut self.primal, length, &self.primal_step);
            self.primal[..symbols].copy_from_slice(&state.trial.weights);
            for ((dual, change), primal) in zip(&mut self.dual, &self.dual_step).zip(&self.primal) {
                *dual = (*dual + lengths.dual * change).max(MINOR * target / primal);
            }
            add_scaled(&mut self.multipliers, 1.0, &self.multiplier_step);
            zip(&mut state.multipliers, &self.multipliers[1..])
                .for_each(|(out, new)| *out = new.max(0.0));
            state.accept_trial();
        }
        Ok(accepted)
    }
}
