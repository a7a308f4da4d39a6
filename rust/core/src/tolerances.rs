//! The thresholds that several modules share. Any other threshold is at the top of its module.
//!
//! These are chosen values, and not derived error bounds. For comparison, normal doubles range from
//! 2e-308 to 2e308, and have a relative precision of 2e-16.

/// Replaces zero under a logarithm or as a divisor, so that the result is finite.
pub const TINY: f64 = 1e-300;
/// Replaces a zero divisor where many quotients are added up, so that their sum is finite.
pub const LEAST_DIVISOR: f64 = 1e-290;
/// Replaces a zero divisor where the quotient is multiplied by a number up to [`HUGE`].
pub const VANISHING: f64 = 1e-200;
/// Matrix entries below this are dropped, so that no product of two is subnormal and slow.
pub const NEGLIGIBLE: f64 = 1e-150;
/// Weights stay above this, so that a [`NEGLIGIBLE`] entry is far below their rounding error.
pub const LEAST_WEIGHT: f64 = 1e-100;
/// The largest parameter or scale, so that a product of three does not overflow.
pub const HUGE: f64 = 1e100;
/// No probability or slack of an iterate falls below this, so that multiplicative steps can raise
/// it again.
pub const MASS_FLOOR: f64 = 1e-60;
/// A mass that replaces an exact zero, and is too small to change a bound.
pub const TRACE_MASS: f64 = 1e-18;
/// The weight of a positive point that is mixed into a warm start, because a multiplicative step
/// cannot leave zero.
pub const WARM_START_LIFT: f64 = 1e-10;

/// Data count as exact if they meet a relation to within this fraction of their rounding error.
pub const EXACTLY: f64 = 1e-6;
/// A term that is this fraction of a sum does not change the sum in double precision.
pub const UNSEEN: f64 = 1e-17;
/// An estimate of the relative rounding error of a long sum: about 45 machine epsilons.
pub const SUM_ROUNDING: f64 = 1e-14;
/// The least duality gap that every problem is expected to reach. No internal solve asks for less.
pub const LEAST_GAP: f64 = 1e-13;
/// Results of different computations that are this close count as the same.
pub const TIE: f64 = 1e-12;
/// A relative residual this small, which no step lowers, is put down to the rounding of the data.
pub const NEGLIGIBLE_RESIDUAL: f64 = 1e-11;
/// A point that misses a constraint by this fraction of its scale is infeasible, and not just
/// rounded.
pub const FEASIBILITY: f64 = 1e-9;
/// A term that is this fraction of the term it is compared with is too small to spend work on.
pub const MINOR: f64 = 1e-3;

/// The fraction by which a diagonal is raised to outweigh its rounding error, where a Cholesky
/// factorisation is tried only once.
pub const RIDGE: f64 = 1e-14;
/// As [`RIDGE`], where a failed factorisation has a remedy and accuracy matters more.
pub const LEAST_RIDGE: f64 = 1e-15;
/// Armijo's condition: the fraction of the linear model's decrease that a step must attain.
pub const ARMIJO: f64 = 1e-4;
/// As [`ARMIJO`], for a Newton step. On a quadratic function the full step attains one half.
pub const NEWTON_DECREASE: f64 = 0.1;
