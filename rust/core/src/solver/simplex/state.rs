//! What the phases of the simplex solver share: the model, the current point and a trial one.

use std::iter::zip;

use super::{Budgets, Form, Model, Point, Purpose};
use crate::runtime::memory::require_memory;
use crate::simd::vector::{dot, expectation};
use crate::solver::cost::{Finish, SMOOTH};
use crate::solver::driver::Bounds;
use crate::tolerances::{LEAST_GAP, MINOR};
use crate::{Cause, Options, Result};

/// From this gap on, Newton steps converge quadratically. Goals and accuracies are no looser.
const NEAR: f64 = 1e-3;
/// The share of the gap by which an evaluation may be off.
pub const INEXACTNESS: f64 = 1e-2;

pub struct State<'a> {
    pub model: &'a mut dyn Model,
    pub budgets: &'a Budgets,
    pub options: &'a Options<'a>,
    pub current: Point,
    pub trial: Point,
    /// The budgets' multipliers.
    pub multipliers: Vec<f64>,
    pub floors: Vec<f64>,
    /// The current point's gap, in nats.
    pub gap: f64,
    /// Whether the model last evaluated `current`.
    pub fresh: bool,
    pub evaluations: usize,
    /// A working set has been seen to need at least this size, whatever the leverage says.
    pub least_set: f64,
    /// Likewise, the evaluations that a finish has been seen to cost.
    pub least_finish: f64,
}

impl State<'_> {
    pub fn symbols(&self) -> usize {
        self.floors.len()
    }

    /// How many symbols have a weight that counts.
    pub fn alive(&self) -> f64 {
        let least = 0.01 / self.symbols() as f64;
        self.current.weights.iter().filter(|&&weight| weight > least).count() as f64
    }

    /// The diagonal of the Hessian at the current point, or an estimate of it.
    pub fn curvatures(&mut self) -> Result<Vec<f64>> {
        let (Point { weights, gradient, .. }, mut diagonal) =
            (&self.current, vec![0.0; self.symbols()]);
        self.model.hessian(Purpose::Diagonal).diagonal(weights, &mut diagonal)?;
        if self.model.form() == Form::LogMixture {
            // By Cauchy-Schwarz no entry is below the gradient's square, so none that a sample missed is zero.
            zip(&mut diagonal, gradient)
                .for_each(|(entry, slope)| *entry = entry.max(MINOR * slope * slope));
        }
        Ok(diagonal)
    }

    pub fn estimate_finish(&mut self) -> Result<Finish> {
        let workload = self.model.workload();
        let estimate = workload
            .estimate(self.alive(), || Ok(dot(&self.curvatures()?, &self.current.weights)))?;
        if self.least_set == 0.0 || !workload.is_implicit() {
            return Ok(Finish {
                evaluations: estimate.evaluations.max(self.least_finish),
                ..estimate
            });
        }
        let seen = workload.finish(self.least_set.min(self.symbols() as f64), SMOOTH);
        Ok(if seen.evaluations > estimate.evaluations { seen } else { estimate })
    }

    /// Whether the matrix can be stored, and a finish on it costs fewer `evaluations` of the implicit one.
    pub fn is_worth_storing(&self, evaluations: f64) -> bool {
        self.model.workload_if_stored().is_some_and(|stored| {
            let finish = stored.finish(stored.map.columns as f64, SMOOTH);
            finish.evaluations * stored.pass() < evaluations * self.model.workload().pass()
                && require_memory(stored.map.entries as f64, 3.0).is_ok()
        })
    }

    pub fn store(&mut self) -> Result<()> {
        self.model.store();
        self.fresh = false;
        self.refresh()
    }

    /// The gap at which the tolerance is met.
    pub fn goal(&self) -> f64 {
        (self.options.tolerance / self.current.objective.unit).clamp(0.5 * f64::EPSILON, NEAR)
    }

    /// Accurately enough for Newton's method to square the gap.
    pub fn evaluate_trial(&mut self) -> Result<()> {
        self.evaluate_trial_to((INEXACTNESS * self.gap).min(self.gap * self.gap).min(NEAR))
    }

    pub fn evaluate_trial_to(&mut self, accuracy: f64) -> Result<()> {
        (self.fresh, self.evaluations) = (false, self.evaluations + 1);
        let accuracy = accuracy.max(0.02 * self.goal());
        self.trial.evaluate(self.model, accuracy)
    }

    /// Whether the trial's objective is at most `nats` above the current one, rounding aside.
    pub fn rises_at_most(&self, nats: f64) -> bool {
        let (old, new) = (self.current.objective, self.trial.objective);
        let of_budgets = LEAST_GAP * self.multipliers.iter().sum::<f64>();
        new.value - old.value <= old.unit * (nats + of_budgets) + old.noise + new.noise
    }

    pub fn accept_trial(&mut self) {
        std::mem::swap(&mut self.current, &mut self.trial);
        self.fresh = true;
        self.gap = self.budgets.gap(&self.current, &mut self.multipliers);
    }

    /// The model's, with an allowance for the budgets' rounding and for any excess over them.
    pub fn bounds(&mut self, last: bool) -> Result<Bounds> {
        self.refresh()?;
        if !last && self.current.objective.value == f64::INFINITY {
            // What the model holds after a failed evaluation belongs to no one point, and proves nothing.
            return Ok(Bounds::infeasible(0.0));
        }
        let mut bounds =
            self.model.bounds(&self.current.weights, self.current.objective, self.gap, last)?;
        for (cost, multiplier) in self.budgets.costs.iter().zip(&self.multipliers) {
            // A budget is the caller's limit, widened by four roundings.
            let excess = (expectation(cost, &self.current.weights) - 1.0).max(0.0);
            let (below, above) = (f64::EPSILON, 5.0 * f64::EPSILON + 2.0 * excess);
            bounds.widen(multiplier * below, multiplier * above, Cause::Conditioning);
        }
        Ok(bounds)
    }

    /// Mixes in the centre, by as much as the gap suggests. Multiplicative steps would take long to
    /// bring back the symbols that an earlier optimum had no use for.
    pub fn revive(&mut self) -> Result<()> {
        self.refresh()?;
        let (share, uniform) = (self.gap.sqrt().min(0.9), 1.0 / self.symbols() as f64);
        for (i, weight) in self.trial.weights.iter_mut().enumerate() {
            let centre = self.budgets.interior.get(i).unwrap_or(&uniform);
            *weight = (1.0 - share) * self.current.weights[i] + share * centre;
        }
        self.evaluate_trial()?;
        if self.trial.objective.value.is_finite() {
            self.accept_trial();
        }
        Ok(())
    }

    pub fn refresh(&mut self) -> Result<()> {
        if !self.fresh {
            self.trial.weights.copy_from_slice(&self.current.weights);
            self.evaluate_trial()?;
            self.accept_trial();
        }
        Ok(())
    }
}
