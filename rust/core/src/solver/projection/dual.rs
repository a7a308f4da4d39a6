//! The dual of the e-projection of a reference r onto linear constraints A w = c.
//!
//! For multipliers y, the weights w = r exp(A'y) are the nearest to r of all with the same A w. The
//! dual objective c.y - potential(y) is concave, is a lower bound for any y, and has the gradient
//! c - A w. Each kind of linear map A evaluates it in its own way, behind [`Dual`].

use crate::Result;
use crate::simd::vector::sum;
use crate::tolerances::{LEAST_RIDGE, NEGLIGIBLE_RESIDUAL, TINY};

/// Added to the size of each sum of a distribution, so that the rounding of the whole is negligible
/// also in a small one.
pub const LEAST_TERMS: f64 = 1e-5;
/// The message of a conflict that linearly dependent rows show. Its certificate is their relation.
pub const DEPENDENT_ROWS: &str = "the targets of linearly dependent rows conflict";
/// Two sums agree if they differ by this share of what the solver can put down to rounding.
pub const AGREEMENT: f64 = 0.25;
/// Conjugate gradients end at three digits, which leaves Newton's method nearly its own rate.
pub const NEWTON_ACCURACY: f64 = 1e-3;
/// The most that an ordinary correction costs for each unit of mass that it moves, in nats.
pub const STEEPNESS: f64 = 8.0;

/// What a map of zeros and ones can do besides Newton steps.
#[derive(Clone, Copy)]
pub struct Sweeps {
    /// The sweeps that one Newton step costs.
    pub per_newton_step: f64,
    /// How many past sweeps are worth their memory.
    pub depth: usize,
    /// Whether [`Dual::residuals`] needs no pass of its own.
    pub has_residuals: bool,
}

/// By how much some weights of the rows prove that no point is feasible, and that number's rounding.
pub struct Conflict {
    pub margin: f64,
    pub rounding: f64,
}

/// The dual problem, and the weights of the multipliers that it was last moved to.
pub trait Dual {
    /// c
    fn targets(&self) -> &[f64];

    /// Returns the potential there.
    fn move_to(&mut self, multipliers: &[f64]) -> Result<f64>;

    /// Writes c - A w, and the size |c| + |A| w by which each entry is judged.
    fn residuals(&mut self, residuals: &mut [f64], terms: &mut [f64]);

    /// Solves (Hessian + damping) step = residuals, where the damping is `damping` times a norm of
    /// the residuals, so that no step is much longer than its inverse. `None` if that fails.
    fn newton_step(&mut self, residuals: &[f64], damping: f64) -> Result<Option<Vec<f64>>>;

    /// What the route calls the last Newton step, by its linear solver.
    fn newton_step_kind(&self) -> &'static str {
        "newton"
    }

    /// Checks a Farkas certificate: c.weights less the greatest product of A'weights with any w.
    /// It may first improve the weights.
    fn conflict(&mut self, weights: &mut [f64]) -> Conflict;

    /// Brings weights that are nearly a certificate closer to being one, at the cost of some Newton steps.
    fn sharpen(&mut self, _weights: &mut [f64], _residuals: &[f64]) -> Result<()> {
        Ok(())
    }

    /// The most that the value can rise on the way to meeting the constraints, for each unit of
    /// their relative residual, where that is at the level of rounding.
    fn steepness(&self) -> f64;

    /// Whether the Hessian jumps, as it does where a weight reaches a limit.
    fn has_kinks(&self) -> bool {
        false
    }

    /// The sum of the weights, over that of the reference.
    fn mass(&self) -> f64 {
        1.0
    }

    /// Zero for a row that binds. Another may be missed by m, at a cost of m^2 / 2 over this.
    fn variance(&self, _row: usize) -> f64 {
        0.0
    }

    /// `None` unless the entries of A are zeros and ones.
    fn sweeps(&self) -> Option<Sweeps> {
        None
    }

    /// Adds one sweep of exact steps on groups of rows to the current multipliers. It may move part of
    /// the way, so a move must follow.
    fn sweep(&mut self, _multipliers: &mut [f64]) {}

    /// The error of the dual objective, beyond that of its own terms.
    fn allowance(&self) -> f64 {
        0.0
    }

    /// The relative residual below which a lack of progress is put down to rounding.
    fn negligible_residual(&self) -> f64 {
        NEGLIGIBLE_RESIDUAL
    }

    /// How far above the dual objective a feasible point lies, if one can be made from these weights.
    fn cost_of_correction(&self, _residuals: &[f64]) -> Option<f64> {
        None
    }
}

/// What a Newton step adds to the diagonal, for rows that sum parts of a distribution.
pub fn damped_diagonal(targets: &[f64], residuals: &[f64], damping: f64) -> Vec<f64> {
    let share = sum(residuals.iter().map(|own| own.abs())) / sum(targets.iter().copied());
    let added = |(target, residual): (&f64, &f64)| match *target {
        0.0 => 1.0,
        _ => damping * (residual.abs() + share * target) + 4.0 * LEAST_RIDGE * target + TINY,
    };
    targets.iter().zip(residuals).map(added).collect()
}

/// Turns sums of parts of a distribution into [`Dual::residuals`].
pub fn residuals_of_sums(targets: &[f64], sums: &mut [f64], terms: &mut [f64]) {
    for ((target, sum), terms) in targets.iter().zip(sums).zip(terms) {
        (*terms, *sum) = (target + *sum + LEAST_TERMS, target - *sum);
    }
}
