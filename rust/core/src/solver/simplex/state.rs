//! What the phases of the simplex solver share: the model, the current point and a trial one.
//!
//! A "finish" is the run of Newton steps that ends a solve, on a working set or by the
//! interior-point method. [`Finish`] is the estimate of its cost.

use std::iter::zip;

use super::{Budgets, Form, Model, Point, Purpose};
use crate::runtime::memory::require_memory;
use crate::simd::vector::{dot, expectation};
use crate::solver::cost::{Finish, SMOOTH, Workload};
use crate::solver::driver::Bounds;
use crate::tolerances::{LEAST_GAP, MINOR};
use crate::{Cause, Options, Result};

/// Below about this gap, Newton steps converge quadratically. Neither the goal nor the accuracy of
/// their evaluations is looser.
const SMALL_GAP: f64 = 1e-3;
/// The fraction of the gap by which an evaluation may be off.
pub const INEXACTNESS: f64 = 1e-2;

/// The problem and the iterate. A phase writes and evaluates `trial`, and may then accept it.
pub struct SimplexState<'a> {
    pub model: &'a mut dyn Model,
    pub budgets: &'a Budgets,
    pub options: &'a Options<'a>,
    pub current: Point,
    pub trial: Point,
    /// The budgets' multipliers.
    pub multipliers: Vec<f64>,
    /// The least weight of each symbol.
    pub floors: Vec<f64>,
    /// The current point's gap, in nats.
    pub gap: f64,
    /// Whether the model's last evaluation was at `current`, so that its Hessian and bounds belong
    /// to that point.
    pub is_evaluated: bool,
    /// The number of evaluations so far.
    pub evaluations: usize,
    /// A lower limit on the predicted size of a working set, learnt from sets that failed.
    pub least_set: f64,
    /// A lower limit on the predicted cost of a finish, in evaluations, learnt from a finish that
    /// was abandoned.
    pub least_finish: f64,
}

impl SimplexState<'_> {
    pub fn symbols(&self) -> usize {
        self.floors.len()
    }

    pub fn workload(&self) -> Workload {
        self.model.workload()
    }

    /// The number of symbols with more than a hundredth of the uniform weight.
    pub fn alive(&self) -> f64 {
        let least = 0.01 / self.symbols() as f64;
        self.current.weights.iter().filter(|&&weight| weight > least).count() as f64
    }

    /// The diagonal of the Hessian at the current point, or an estimate of it.
    pub fn curvatures(&mut self) -> Result<Vec<f64>> {
        let Point { weights, gradient, .. } = &self.current;
        let mut diagonal = vec![0.0; self.symbols()];
        self.model.hessian(Purpose::Diagonal).diagonal(weights, &mut diagonal)?;
        if self.model.form() == Form::LogMixture {
            // The diagonal may be estimated from a sample of the rows, and so contain zeros. By
            // Cauchy-Schwarz, no true entry is below the square of the gradient.
            zip(&mut diagonal, gradient)
                .for_each(|(entry, slope)| *entry = entry.max(MINOR * slope * slope));
        }
        Ok(diagonal)
    }

    /// Predicts the cheaper kind of Newton finish from the current point, and its cost.
    pub fn estimate_finish(&mut self) -> Result<Finish> {
        let workload = self.model.workload();
        let mut estimate = workload
            .estimate(self.alive(), || Ok(dot(&self.curvatures()?, &self.current.weights)))?;
        if self.least_set == 0.0 || !workload.is_implicit() {
            estimate.evaluations = estimate.evaluations.max(self.least_finish);
            return Ok(estimate);
        }
        // Sets that failed show that the problem is hard, so it is priced as a smooth kernel.
        let observed = workload.finish(self.least_set.min(self.symbols() as f64), SMOOTH);
        Ok(if observed.evaluations > estimate.evaluations { observed } else { estimate })
    }

    /// Whether the implicit matrix fits in memory, and a finish on the stored matrix would cost
    /// less than this many `evaluations` with the implicit one. The matrix, its Gram matrix and
    /// the factor of that each take about the same memory.
    pub fn storing_pays(&self, evaluations: f64) -> bool {
        self.model.workload_if_stored().is_some_and(|stored| {
            let finish = stored.finish(stored.map.columns as f64, SMOOTH);
            finish.evaluations * stored.pass() < evaluations * self.model.workload().pass()
                && require_memory(stored.map.entries as f64, 3.0).is_ok()
        })
    }

    /// Stores the implicit matrix, and evaluates the current point with it.
    pub fn store(&mut self) -> Result<()> {
        self.model.store();
        self.is_evaluated = false;
        self.refresh()
    }

    /// The gap, in nats, at which the tolerance is met.
    pub fn goal(&self) -> f64 {
        (self.options.tolerance / self.current.objective.per_nat)
            .clamp(0.5 * f64::EPSILON, SMALL_GAP)
    }

    /// Evaluates the trial point accurately enough for Newton's method to square the gap.
    pub fn evaluate_trial(&mut self) -> Result<()> {
        self.evaluate_trial_to((INEXACTNESS * self.gap).min(self.gap * self.gap).min(SMALL_GAP))
    }

    /// Evaluates the trial point to `accuracy`, but no more accurately than the goal needs.
    pub fn evaluate_trial_to(&mut self, accuracy: f64) -> Result<()> {
        (self.is_evaluated, self.evaluations) = (false, self.evaluations + 1);
        let accuracy = accuracy.max(0.02 * self.goal());
        let Point { weights, gradient, objective } = &mut self.trial;
        *objective = self.model.evaluate(weights, accuracy, gradient)?;
        Ok(())
    }

    /// Whether the trial's objective is at most `nats` above the current one, rounding aside.
    pub fn rises_at_most(&self, nats: f64) -> bool {
        let (old, new) = (self.current.objective, self.trial.objective);
        // A budget is met only to rounding, and an excess e changes the objective by e times the
        // multiplier. This tolerance enters no bound.
        let budget_noise = LEAST_GAP * self.multipliers.iter().sum::<f64>();
        new.value - old.value <= old.per_nat * (nats + budget_noise) + old.noise + new.noise
    }

    /// Moves to the trial point, which must be the last one evaluated, and computes its gap.
    pub fn accept_trial(&mut self) {
        std::mem::swap(&mut self.current, &mut self.trial);
        self.is_evaluated = true;
        self.gap = self.budgets.gap(&self.current, &mut self.multipliers);
    }

    /// The model's bounds, widened for the budgets' rounding and for any excess over them.
    pub fn bounds(&mut self, last: bool) -> Result<Bounds> {
        self.refresh()?;
        if !last && self.current.objective.value == f64::INFINITY {
            // A failed evaluation leaves the model partly updated, so its bounds would prove
            // nothing.
            return Ok(Bounds::infeasible(0.0));
        }
        let mut bounds =
            self.model.bounds(&self.current.weights, self.current.objective, self.gap, last)?;
        for (cost, multiplier) in self.budgets.costs.iter().zip(&self.multipliers) {
            // To first order, a change d of a budget moves the optimum by d times the multiplier.
            // Both bounds allow one epsilon for the rounding of the scaled costs. The upper one
            // also allows for the 4 epsilon by which a budget exceeds the caller's limit, and for
            // the point's excess. The factor 2 is a safety margin, because the multiplier is an
            // estimate.
            let excess = (expectation(cost, &self.current.weights) - 1.0).max(0.0);
            let (below, above) = (f64::EPSILON, 5.0 * f64::EPSILON + 2.0 * excess);
            bounds.widen(multiplier * below, multiplier * above, Cause::Conditioning);
        }
        Ok(bounds)
    }

    /// Moves towards the centre by the square root of the gap. Multiplicative steps would take long
    /// to restore the symbols that an earlier optimum did not use.
    pub fn revive(&mut self) -> Result<()> {
        self.refresh()?;
        self.mix_with_centre(self.gap.sqrt().min(0.9));
        self.evaluate_trial()?;
        if self.trial.objective.value.is_finite() {
            self.accept_trial();
        }
        Ok(())
    }

    /// Sets the trial weights to the current ones, moved by `fraction` towards the budgets' interior
    /// point, or without budgets towards the uniform distribution.
    pub fn mix_with_centre(&mut self, fraction: f64) {
        let uniform = 1.0 / self.symbols() as f64;
        for (i, weight) in self.trial.weights.iter_mut().enumerate() {
            let centre = self.budgets.interior.get(i).unwrap_or(&uniform);
            *weight = (1.0 - fraction) * self.current.weights[i] + fraction * centre;
        }
    }

    /// Evaluates the current point again, if the model has since evaluated another.
    pub fn refresh(&mut self) -> Result<()> {
        if !self.is_evaluated {
            self.trial.weights.copy_from_slice(&self.current.weights);
            self.evaluate_trial()?;
            self.accept_trial();
        }
        Ok(())
    }
}
