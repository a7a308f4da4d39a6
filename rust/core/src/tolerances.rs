//! The thresholds that several modules share. One that a single module needs stands at its top.

/// Stands for zero under a logarithm or as a lone divisor, so that the result is finite.
pub const TINY: f64 = 1e-300;
/// The same, where many such quotients are added up.
pub const LEAST_DIVISOR: f64 = 1e-290;
/// The same, where the quotient is multiplied by a number up to [`HUGE`].
pub const VANISHING: f64 = 1e-200;
/// Matrix entries below this are dropped, so that no product of two is subnormal and slow.
pub const NEGLIGIBLE: f64 = 1e-150;
/// Weights stay above this, so that what is dropped lies far below their rounding.
pub const LEAST_WEIGHT: f64 = 1e-100;
/// The largest parameter or scale, so that a product of three does not overflow.
pub const HUGE: f64 = 1e100;
/// No probability or slack of an iterate falls below this, so that it can come back.
pub const MASS_FLOOR: f64 = 1e-60;
/// Mass that is put where there should be none, and that no bound can see.
pub const TRACE_MASS: f64 = 1e-18;
/// Mixed into a warm start, so that its zeros trap no multiplicative step.
pub const WARM_START_LIFT: f64 = 1e-10;

/// Data that meet a relation to this share of their rounding were not rounded, but are exact.
pub const EXACTLY: f64 = 1e-6;
/// A share that is lost in any sum of doubles.
pub const UNSEEN: f64 = 1e-17;
/// The relative rounding of a long sum.
pub const SUM_ROUNDING: f64 = 1e-14;
/// The least duality gap that every problem can close, and so the most that a helper solve asks for.
pub const LEAST_GAP: f64 = 1e-13;
/// Results of different computations that are this close count as the same.
pub const TIE: f64 = 1e-12;
/// A relative residual this small, which no step lowers, is put down to the rounding of the data.
pub const NEGLIGIBLE_RESIDUAL: f64 = 1e-11;
/// A point that misses a constraint by this share was not just rounded, but is infeasible.
pub const FEASIBILITY: f64 = 1e-9;
/// Work on a term is not worth its time once it is this share of the one beside it.
pub const MINOR: f64 = 1e-3;

/// The share by which a diagonal is raised to outweigh its rounding, for a single try at a factor.
pub const RIDGE: f64 = 1e-14;
/// The same where a failure has a remedy, and accuracy matters more.
pub const LEAST_RIDGE: f64 = 1e-15;
/// Armijo's condition: the share of the linear model's decrease that a step must attain.
pub const ARMIJO: f64 = 1e-4;
/// The same for a Newton step, whose full length attains a half.
pub const NEWTON_DECREASE: f64 = 0.1;
