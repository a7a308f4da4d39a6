//! Mehrotra's predictor-corrector interior-point method.
//!
//! It minimises a convex function over a cone under linear constraints, by Newton steps along the
//! central path, where each product of a primal variable and its dual equals the barrier parameter
//! mu. A problem supplies its variables and its linear solver through [`PrimalDual`].
//!
//! Our objectives are not linear, so the step differs from Mehrotra's in three ways. The target for
//! mu may not fall far below the duality gap. A line search may shorten the primal step. And where
//! the corrector does poorly, the plain centring direction takes its place.

use crate::Result;

/// The range of the centring parameter: mu always falls, but at most a hundredfold in one step.
const CENTRING: (f64, f64) = (0.01, 0.8);
/// mu stays above this fraction of the duality gap, because the Newton step does not model the
/// gap's nonlinear part.
pub const GAP_FRACTION: f64 = 0.01;
/// A corrector that reaches less than this fraction of the predictor's length is not used.
const LEAST_CORRECTOR_LENGTH: f64 = 0.5;
/// The number of lengths that the line search tries. The corrector need not descend, and gets few.
const CORRECTOR_TRIALS: usize = 2;
const CENTRING_TRIALS: usize = 30;

/// Step lengths for the primal and for the dual variables.
#[derive(Clone, Copy)]
pub struct Lengths {
    pub primal: f64,
    pub dual: f64,
}

/// Primal and dual variables inside a cone, with their KKT system and its last solution, the
/// direction. `C` is whatever the problem needs to evaluate its objective.
pub trait PrimalDual<C> {
    /// The barrier parameter: the mean complementarity product.
    fn mu(&self) -> f64;

    /// The barrier parameter after a step of these lengths along the direction.
    fn mu_after(&self, lengths: Lengths) -> f64;

    /// The least useful target for mu, given the duality gap, the tolerance and the rounding.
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

    /// The fraction of the step to the boundary that may be taken.
    fn fraction_to_boundary(&self) -> f64 {
        0.99
    }

    /// Whether the direction shows that the factored matrix was a poor model for so long a step.
    fn needs_refactoring(&mut self) -> bool {
        false
    }
}

/// Takes one iteration. Returns false if it could not move.
pub fn predictor_corrector<C>(problem: &mut impl PrimalDual<C>, context: &mut C) -> Result<bool> {
    let mut may_refactor = true;
    loop {
        if !problem.factor(context)? {
            return Ok(false);
        }
        // The predictor aims at mu = 0. The further it can go, the lower the corrector's target.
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
        let boundary = problem.step_to_boundary();
        return line_search(problem, context, (boundary, target), CENTRING_TRIALS);
    }
}

/// Takes a step towards the central path at the current mu. Returns false if it could not move.
pub fn centre<C>(problem: &mut impl PrimalDual<C>, context: &mut C) -> Result<bool> {
    if !problem.factor(context)? {
        return Ok(false);
    }
    let target = problem.mu();
    problem.solve(context, target, false)?;
    line_search(problem, context, (problem.step_to_boundary(), target), CENTRING_TRIALS)
}

/// Halves the primal length until the problem accepts the step, at most `trials` times.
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
    /// Returns `fraction` of each length, but no more than the full Newton step.
    fn shortened(self, fraction: f64) -> Self {
        Self { primal: (fraction * self.primal).min(1.0), dual: (fraction * self.dual).min(1.0) }
    }
}
