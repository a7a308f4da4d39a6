//! The interface between the simplex solver and a problem: values, gradients, Hessians and bounds.

use crate::Result;
use crate::maps::gram::Hessian;
use crate::simd::vector::negated_log_of_negated;
use crate::solver::cost::Workload;
use crate::solver::driver::{Bounds, Sense};
use crate::tolerances::{LEAST_GAP, NEGLIGIBLE, TRACE_MASS};

/// The total mass of all floors, as a fraction of the tolerance.
const FLOOR_FRACTION: f64 = 1e-4;

/// A value of the objective.
#[derive(Clone, Copy, Default)]
pub struct Evaluation {
    /// Infinite outside the domain.
    pub value: f64,
    /// The change of `value` that corresponds to one nat. The gradient and the Hessian are in nats.
    pub per_nat: f64,
    /// An allowance for the rounding error of `value`.
    pub noise: f64,
}

/// The two kinds of objective. They differ in how the gradient changes when all weights are scaled.
#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    /// Minus an information, as for a capacity.
    Information,
    /// Minus a mean logarithm of a mixture, as for rate-distortion.
    LogMixture,
}

impl Form {
    /// Computes Omega from the gradient, where the classical step multiplies the weights by
    /// exp(-Omega). It is the gradient of an information, and -log(-gradient) of a mixture.
    pub fn omega(self, gradient: &[f64], omega: &mut [f64]) {
        if self == Self::Information {
            return omega.copy_from_slice(gradient);
        }
        negated_log_of_negated(gradient, NEGLIGIBLE, omega);
    }

    /// An entry of H x, where H is the Hessian at the weights x, given that entry of the gradient.
    /// Scaling x by t adds log(t) to an information's gradient, and divides a mixture's by t. H x
    /// is the derivative of that at t = 1.
    pub fn hessian_times_point(self, gradient: f64) -> f64 {
        if self == Self::Information { 1.0 } else { -gradient }
    }

    /// The factor for the curvature of a symbol whose reduced gradient is -`violation`. It is the
    /// ratio of the secant's slope to the tangent's, if that symbol's weight alone determined its
    /// gradient. Without it, Newton's method would only about double a far too small weight at each
    /// step.
    pub fn softening(self, violation: f64) -> f64 {
        if self == Self::Information {
            violation / violation.exp_m1()
        } else {
            1.0 / (1.0 + violation)
        }
    }
}

/// What the solver will do with a Hessian, so that a model can save work by an estimate that is
/// good enough.
#[derive(Clone, Copy)]
pub enum Purpose {
    /// To judge which symbols matter.
    Diagonal,
    /// A Newton step on that many symbols.
    Block(usize),
    /// A linear system in all symbols, solved by products or by the map's structured factorisation.
    Exact,
}

/// A smooth convex function on the simplex.
pub trait Model {
    fn form(&self) -> Form;

    /// Whether the caller's problem is a minimum or a maximum.
    fn sense(&self) -> Sense {
        if self.form() == Form::Information { Sense::Maximise(0.0) } else { Sense::Minimise }
    }

    /// What an evaluation and a Hessian cost.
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

    /// Stores an implicit matrix, from the next evaluation on.
    fn store(&mut self) {}

    /// The least weight of a symbol, in a run to that tolerance.
    fn floor(&self, tolerance: f64) -> f64 {
        floor(tolerance, self.workload().map.columns)
    }

    /// Returns the value and writes the gradient. Both may be off by `accuracy` nats.
    fn evaluate(
        &mut self,
        weights: &[f64],
        accuracy: f64,
        gradient: &mut [f64],
    ) -> Result<Evaluation>;

    /// The bounds at the `weights` last evaluated, where no symbol's gradient is more than `gap`
    /// below the mean. With `last` the point may be returned, so the caller must be able to
    /// recompute its bounds.
    ///
    /// The default is for minus an information, which rounding must not turn positive. It takes the
    /// noise to be 8 epsilon times the size of the terms, and so widens each bound by half the
    /// noise.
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

/// The least weight of a symbol. Such floors keep logarithms finite, let a multiplicative step
/// restore any symbol, and give source symbols of negligible mass a reproduction. Their total mass
/// is far below any usual tolerance.
pub fn floor(tolerance: f64, symbols: usize) -> f64 {
    (FLOOR_FRACTION * tolerance).clamp(TRACE_MASS, LEAST_GAP) / symbols as f64
}
