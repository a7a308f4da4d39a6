//! What the Newton finish needs to know of a problem.

use crate::Result;
use crate::maps::gram::Hessian;
use crate::simd::vector::negated_log_of_negated;
use crate::solver::cost::Workload;
use crate::solver::driver::{Bounds, Sense};
use crate::tolerances::{LEAST_GAP, NEGLIGIBLE, TRACE_MASS};

/// The share of the tolerance that all floors together may cost.
const FLOOR_SHARE: f64 = 1e-4;

/// A value of the objective.
#[derive(Clone, Copy, Default)]
pub struct Evaluation {
    /// Infinite outside the domain.
    pub value: f64,
    /// The objective's change for one nat. Gradient and Hessian are in nats.
    pub unit: f64,
    /// The rounding error of `value`.
    pub noise: f64,
}

/// The two kinds of function, which differ in how they grow with the weights.
#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    /// Minus an information, as for a capacity.
    Information,
    /// Minus a mean logarithm of a mixture, as for rate-distortion.
    LogMixture,
}

impl Form {
    /// The Omega of the classical iteration, weights * exp(-Omega), given the gradient.
    pub fn omega(self, gradient: &[f64], omega: &mut [f64]) {
        if self == Self::Information {
            return omega.copy_from_slice(gradient);
        }
        negated_log_of_negated(gradient, NEGLIGIBLE, omega);
    }

    /// One entry of the Hessian's product with the point itself, which homogeneity gives.
    pub fn hessian_times_point(self, gradient: f64) -> f64 {
        if self == Self::Information { 1.0 } else { -gradient }
    }

    /// The share of its curvature that a symbol keeps on the way to correcting a large violation.
    /// Without it, Newton's method would only double a starved symbol's weight at each step.
    pub fn softening(self, violation: f64) -> f64 {
        if self == Self::Information {
            violation / violation.exp_m1()
        } else {
            1.0 / (1.0 + violation)
        }
    }
}

/// What the solver is about to do with a Hessian. A model may save work by an estimate that is good enough.
#[derive(Clone, Copy)]
pub enum Purpose {
    /// To judge which symbols matter.
    Diagonal,
    /// A Newton step on that many symbols.
    Block(usize),
    /// A linear system of all symbols, by products or by the map's own factor.
    Exact,
}

/// A smooth convex function on the simplex.
pub trait Model {
    fn form(&self) -> Form;

    fn sense(&self) -> Sense {
        if self.form() == Form::Information { Sense::Maximise(0.0) } else { Sense::Minimise }
    }

    fn workload(&self) -> Workload;

    /// The second derivatives at the point last evaluated.
    fn hessian(&mut self, purpose: Purpose) -> &mut dyn Hessian;

    /// How far off any value or gradient may be, beyond the rounding of doubles.
    fn uncertainty(&self) -> f64 {
        0.0
    }

    /// The workload after [`Self::store`], if the matrix is implicit and small enough for that.
    fn workload_if_stored(&self) -> Option<Workload> {
        None
    }

    /// Forms the matrix from the next evaluation on.
    fn store(&mut self) {}

    /// The least weight of a symbol, in a run to that tolerance.
    fn floor(&self, tolerance: f64) -> f64 {
        floor(tolerance, self.workload().map.columns)
    }

    /// The value and the gradient, which may be off by `accuracy`.
    fn evaluate(
        &mut self,
        weights: &[f64],
        accuracy: f64,
        gradient: &mut [f64],
    ) -> Result<Evaluation>;

    /// The bounds at the `weights` last evaluated, where no symbol's gradient is more than `gap`
    /// below the mean. For the `last` they must be those that the caller can recompute. By default
    /// the objective is minus an information, which rounding must not turn positive.
    fn bounds(
        &mut self,
        _weights: &[f64],
        objective: Evaluation,
        gap: f64,
        _last: bool,
    ) -> Result<Bounds> {
        Ok(Bounds::within(objective.value.min(0.0), gap, objective.noise / (8.0 * f64::EPSILON)))
    }
}

/// The least weight of a symbol. All floors together cost a sliver of the tolerance; they keep
/// logarithms finite, let dead symbols return, and cover source symbols of negligible mass.
pub fn floor(tolerance: f64, symbols: usize) -> f64 {
    (FLOOR_SHARE * tolerance).clamp(TRACE_MASS, LEAST_GAP) / symbols as f64
}
