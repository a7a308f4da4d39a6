//! The dual of the e-projection of a reference r onto linear constraints A w = c.
//!
//! The primal problem is to minimise sum(w log(w / r) - w + r). For multipliers y, the weights w =
//! r exp(A'y) are the nearest to r among all weights with the same A w. The dual objective is c.y -
//! potential(y), with potential(y) = sum(w) - sum(r). It is concave, is a lower bound on the
//! minimum for any y, and has the gradient c - A w. Each kind of map A implements [`Dual`].
//!
//! A soft row need not be met. Missing its target by m costs m^2 / (2 variance), which adds
//! variance y^2 / 2 to the potential.

use crate::simd::vector::sum;
use crate::tolerances::{LEAST_RIDGE, NEGLIGIBLE_RESIDUAL, TINY};
use crate::{Error, Result};

/// Added to the scale by which the residual of a partial sum of a distribution is divided. Without
/// it, a tiny sum would have to be met far more closely than the rounding of the whole distribution
/// allows.
pub const LEAST_TERMS: f64 = 1e-5;
/// The error message for linearly dependent rows whose targets conflict. The certificate is then
/// the linear relation between the rows.
pub const DEPENDENT_ROWS: &str = "the targets of linearly dependent rows conflict";
/// Two sums agree if they differ by at most this fraction of the residual that the solver accepts
/// as rounding. The fraction is a safety margin.
pub const AGREEMENT: f64 = 0.25;
/// The relative residual at which conjugate gradients stop. Three digits keep the convergence of
/// Newton's method nearly as quick as with exact steps.
pub const NEWTON_ACCURACY: f64 = 1e-3;
/// The assumed rise of the objective, in nats, per unit of mass that is moved to correct a residual
/// of the size of rounding. It is a safety margin and not a proved bound.
pub const STEEPNESS: f64 = 8.0;

/// The costs of sweeps, which only maps of zeros and ones have. A sweep scales each group of
/// disjoint rows exactly to its targets, one group after another.
#[derive(Clone, Copy)]
pub struct SweepCosts {
    /// The cost of one Newton step, in sweeps.
    pub per_newton_step: f64,
    /// How many past sweeps Anderson's extrapolation remembers.
    pub depth: usize,
    /// Whether [`Dual::residuals`] is available without a further pass over the data.
    pub has_residuals: bool,
}

/// The result of checking a Farkas certificate. The constraints are infeasible if `margin` exceeds
/// `rounding`.
pub struct FarkasMargin {
    /// c.y less an upper bound on y.(A w) over all admissible w, for the certificate y.
    pub margin: f64,
    /// An estimate of the rounding error of `margin`.
    pub rounding: f64,
}

/// A dual problem, together with the weights w at the multipliers of the last [`Dual::move_to`].
pub trait Dual {
    /// The right-hand side c.
    fn targets(&self) -> &[f64];

    /// Computes the weights for these multipliers, and returns the potential.
    fn move_to(&mut self, multipliers: &[f64]) -> Result<f64>;

    /// Writes the gradient c - A w to `residuals`, and the scale |c| + |A| w of each entry to
    /// `terms`.
    fn residuals(&mut self, residuals: &mut [f64], terms: &mut [f64]);

    /// Solves (Hessian + D) step = residuals. The matrix D is proportional to `damping` times a
    /// norm of the residuals, so that no step is much longer than 1 / `damping`. Returns the step,
    /// which is zero if the solve fails, and its name in the route.
    fn newton_step(&mut self, residuals: &[f64], damping: f64) -> Result<(Vec<f64>, &'static str)>;

    /// Checks whether `weights`, one for each row, are a Farkas certificate. The method may first
    /// improve them in place.
    fn conflict(&mut self, weights: &mut [f64]) -> FarkasMargin;

    /// Brings weights that are nearly a certificate closer to one. This may cost as much as several
    /// Newton steps.
    fn sharpen(&mut self, _weights: &mut [f64], _residuals: &[f64]) -> Result<()> {
        Ok(())
    }

    /// An estimate of how much the objective rises when the constraints are met exactly, per unit
    /// of relative residual. It is used only for residuals of the size of rounding.
    fn steepness(&self) -> f64;

    /// Whether the Hessian jumps, as it does where a weight reaches a limit.
    fn has_kinks(&self) -> bool {
        false
    }

    /// The sum of the weights, divided by the sum of the reference.
    fn mass(&self) -> f64 {
        1.0
    }

    /// The variance of a soft row, or zero for a row that binds.
    fn variance(&self, _row: usize) -> f64 {
        0.0
    }

    /// `None` unless the entries of A are zeros and ones.
    fn sweeps(&self) -> Option<SweepCosts> {
        None
    }

    /// Adds the step of one sweep to `multipliers`, which must be the current ones. The weights may
    /// be updated only in part, so [`Self::move_to`] must follow.
    fn sweep(&mut self, _multipliers: &mut [f64]) {}

    /// The error of the dual objective beyond the rounding of its final sum.
    fn allowance(&self) -> f64 {
        0.0
    }

    /// The relative residual below which a lack of progress is put down to rounding.
    fn negligible_residual(&self) -> f64 {
        NEGLIGIBLE_RESIDUAL
    }

    /// An upper bound on how far the objective of a feasible point lies above the dual objective.
    /// `None` if no feasible point can be made from the current weights.
    fn cost_of_correction(&self, _residuals: &[f64]) -> Option<f64> {
        None
    }
}

/// Turns a proof of infeasibility into `None`, and passes on any other result.
pub fn unless_refuted<T>(solved: Result<T>) -> Result<Option<T>> {
    match solved {
        Err(Error::InfeasibleConstraints { .. }) => Ok(None),
        other => other.map(Some),
    }
}

/// The diagonal matrix D of [`Dual::newton_step`], for rows that sum parts of a distribution. A row
/// with a target of zero has no curvature, and gets a one to keep the system regular.
pub fn damped_diagonal(targets: &[f64], residuals: &[f64], damping: f64) -> Vec<f64> {
    let relative = sum(residuals.iter().map(|miss| miss.abs())) / sum(targets.iter().copied());
    let added = |(target, residual): (&f64, &f64)| match *target {
        0.0 => 1.0,
        _ => damping * (residual.abs() + relative * target) + 4.0 * LEAST_RIDGE * target + TINY,
    };
    targets.iter().zip(residuals).map(added).collect()
}

/// Replaces the `sums` A w of a distribution by their residuals, and writes `terms`, as
/// [`Dual::residuals`] requires.
pub fn residuals_of_sums(targets: &[f64], sums: &mut [f64], terms: &mut [f64]) {
    for ((target, sum), terms) in targets.iter().zip(sums).zip(terms) {
        (*terms, *sum) = (target + *sum + LEAST_TERMS, target - *sum);
    }
}
