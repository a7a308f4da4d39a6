//! Mehrotra's predictor-corrector interior-point method.
//!
//! It minimises a convex function over a cone under linear constraints, by Newton steps along the
//! central path, where each product of a primal variable and its dual equals the barrier parameter
//! mu. A problem brings its variables and its own linear solver through [`PrimalDual`].
//!
//! Our objectives are not linear, so the step differs from Mehrotra's in three ways. The target for
//! mu may not fall far below the duality gap. A line search may shorten the primal step. And where
//! the corrector does poorly, the plain centring direction takes its place.

use crate::Result;

/// The range of the centring parameter: mu always falls, but at most a hundredfold in one step.
const CENTRING: (f64, f64) = (0.01, 0.8);
/// mu stays above this share of the duality gap, whose nonlinear part the Newton step does not see.
pub const GAP_SHARE: f64 = 0.01;
/// A corrector that cannot go this share as far as the predictor has overshot, and is not used.
const LEAST_CORRECTOR_LENGTH: f64 = 0.5;
/// Step lengths that the line search tries: few along the corrector, which need not descend.
const CORRECTOR_TRIALS: usize = 2;
const CENTRING_TRIALS: usize = 30;

/// Step lengths for the primal and for the dual variables.
#[derive(Clone, Copy)]
pub struct Lengths {
    pub primal: f64,
    pub dual: f64,
}

/// Variables inside a cone, with their KKT system and last direction. `C` evaluates the objective.
pub trait PrimalDual<C> {
    /// The barrier parameter: the mean complementarity product.
    fn mu(&self) -> f64;

    /// What it would be at those lengths along the direction.
    fn mu_after(&self, lengths: Lengths) -> f64;

    /// The least complementarity target that is of use now.
    fn least_target(&self, context: &C) -> f64;

    /// Factors the KKT system. Returns false if that fails.
    fn factor(&mut self, context: &mut C) -> Result<bool>;

    /// Finds the Newton direction toward the complementarity `target`. With `corrected`, the last
    /// direction was the predictor, and its second-order term is taken off the target.
    fn solve(&mut self, context: &mut C, target: f64, corrected: bool) -> Result<()>;

    /// The lengths at which the direction leaves the cone.
    fn step_to_boundary(&self) -> Lengths;

    /// Takes the step if the merit function at `target` accepts it, and says whether it did.
    fn try_step(&mut self, context: &mut C, lengths: Lengths, target: f64) -> Result<bool>;

    /// The share of the step to the boundary that may be taken.
    fn fraction_to_boundary(&self) -> f64 {
        0.99
    }

    /// Whether the direction shows that the factored matrix was a poor model for so long a step.
    fn needs_refactoring(&mut self) -> bool {
        false
    }
}

/// One iteration. Returns false if it could not move.
pub fn predictor_corrector<C>(problem: &mut impl PrimalDual<C>, context: &mut C) -> Result<bool> {
    let mut may_refactor = true;
    loop {
        if !problem.factor(context)? {
            return Ok(false);
        }
        problem.solve(context, 0.0, false)?;
        let (mu, predictor) = (problem.mu(), problem.step_to_boundary().shortened(1.0));
        let centring =
            (problem.mu_after(predictor) / mu).max(0.0).powi(2).clamp(CENTRING.0, CENTRING.1);
        let target = (centring * mu).max(problem.least_target(context).min(mu));
        problem.solve(context, target, true)?;
        let boundary = problem.step_to_boundary();
        let corrected = boundary.primal >= LEAST_CORRECTOR_LENGTH * predictor.primal;
        if !corrected {
            problem.solve(context, target, false)?;
        }
        if std::mem::take(&mut may_refactor) && problem.needs_refactoring() {
            continue;
        }
        if corrected {
            if line_search(problem, context, (boundary, target), CORRECTOR_TRIALS)? {
                return Ok(true);
            }
            problem.solve(context, target, false)?;
        }
        return line_search(
            problem,
            context,
            (problem.step_to_boundary(), target),
            CENTRING_TRIALS,
        );
    }
}

/// A step toward the central path at the present mu.
pub fn centre<C>(problem: &mut impl PrimalDual<C>, context: &mut C) -> Result<bool> {
    if !problem.factor(context)? {
        return Ok(false);
    }
    let target = problem.mu();
    problem.solve(context, target, false)?;
    line_search(problem, context, (problem.step_to_boundary(), target), CENTRING_TRIALS)
}

/// Backtracks on the primal length.
fn line_search<C>(
    problem: &mut impl PrimalDual<C>,
    context: &mut C,
    (boundary, target): (Lengths, f64),
    trials: usize,
) -> Result<bool> {
    if boundary.primal.is_nan() || boundary.dual.is_nan() {
        return Ok(false);
    }
    let mut lengths = boundary.shortened(problem.fraction_to_boundary());
    for _ in 0..trials {
        if problem.try_step(context, lengths, target)? {
            return Ok(true);
        }
        lengths.primal *= 0.5;
    }
    Ok(false)
}

impl Lengths {
    /// That share of each length, but no more than the full Newton step.
    fn shortened(self, share: f64) -> Self {
        Self { primal: (share * self.primal).min(1.0), dual: (share * self.dual).min(1.0) }
    }
}
