//! The damped Newton method for an e-projection, on its dual.
//!
//! The e-projection onto A eta = c moves the natural parameter to theta + A' y, where the
//! multipliers y minimise the convex function phi(theta + A' y) - y . c, and phi is the potential.
//! The gradient of that function is minus the residuals c - A eta. Each step follows a Newton
//! direction within a trust radius, and backtracks until Armijo's condition holds.

use crate::simd::vector::{absolute_dot, dot};
use crate::tolerances::NEWTON_DECREASE;
use crate::{Options, Result};

const MAX_STEPS: usize = 300;
/// Far from the solution the residual may stand still for long while the dual objective falls.
const MAX_IDLE_STEPS: usize = 40;
/// A step that leaves this fraction of the error is idle.
const IDLE: f64 = 0.999;
/// Near the solution convergence is quadratic, so a step that leaves this fraction of the error
/// shows that rounding has taken over.
const SLOW: f64 = 0.7;

/// A change of the multipliers, and the greatest multiple of it that can be trusted.
pub type Direction = (Vec<f64>, f64);

/// What [`project`] needs to know of a potential and its constraints.
pub trait ProjectionDual {
    /// A natural parameter, with its potential and its means.
    type Point;

    /// The right-hand sides c.
    fn targets(&self) -> &[f64];
    /// The residuals c - A eta, and the error: the largest residual relative to its scale.
    fn residuals(&self, point: &Self::Point) -> (Vec<f64>, f64);
    /// The error to aim for, and the larger one to accept once rounding stops the progress.
    fn tolerances(&self, point: &Self::Point) -> (f64, f64);
    /// The potential, and the size of the terms that it was computed from.
    fn potential(point: &Self::Point) -> (f64, f64);
    /// The Newton direction, or `None` if the Hessian cannot be factored. After every other idle
    /// step `stalled_at` holds the error, and asks for more damping.
    fn direction(
        &mut self,
        point: &Self::Point,
        residuals: &[f64],
        stalled_at: Option<f64>,
    ) -> Result<Option<Direction>>;
    /// The point whose multipliers differ by `length * step`. `None` outside the domain.
    fn moved(&mut self, from: &Self::Point, step: &[f64], length: f64) -> Trial<Self>;
}

/// A new point, unless the step to it failed.
pub type Trial<D> = Result<Option<<D as ProjectionDual>::Point>>;

/// Moves `point` to its e-projection. Returns false if that was not reached.
pub fn project<D: ProjectionDual>(
    dual: &mut D,
    point: &mut D::Point,
    options: &Options<'_>,
) -> Result<bool> {
    let (mut residuals, mut error) = dual.residuals(point);
    let (mut last_error, mut idle_steps) = (f64::INFINITY, 0);
    for _ in 0..MAX_STEPS {
        let (tight, loose) = dual.tolerances(point);
        idle_steps = if error < IDLE * last_error { 0 } else { idle_steps + 1 };
        if error <= tight || (error <= loose && error > SLOW * last_error) {
            return Ok(true);
        } else if idle_steps > MAX_IDLE_STEPS {
            break;
        }
        options.poll()?;
        let stalled_at = (idle_steps % 2 == 1).then_some(error);
        let Some(direction) = dual.direction(point, &residuals, stalled_at)? else { break };
        let Some(next) = line_search(dual, point, &residuals, direction)? else { break };
        (*point, last_error) = (next, error);
        (residuals, error) = dual.residuals(point);
    }
    Ok(error <= dual.tolerances(point).1)
}

/// The first point along the direction at which phi - y . c meets Armijo's condition.
fn line_search<D: ProjectionDual>(
    dual: &mut D,
    from: &D::Point,
    residuals: &[f64],
    (step, radius): Direction,
) -> Trial<D> {
    let (gain, gain_terms) = (dot(&step, dual.targets()), absolute_dot(&step, dual.targets()));
    let (descent, (potential, terms)) = (dot(&step, residuals), D::potential(from));
    for length in backtracking(radius.min(1.0)).take_while(|_| gain.is_finite()) {
        // Near the solution the decrease is below the rounding of the two values, so the test
        // allows for that. The factor 16 is a safety margin, and no bound rests on it.
        let rounding = 16.0 * f64::EPSILON * (terms + length * gain_terms);
        let highest = potential - NEWTON_DECREASE * length * descent + rounding;
        let next = dual.moved(from, &step, length)?;
        if next.as_ref().is_some_and(|next| D::potential(next).0 - length * gain <= highest) {
            return Ok(next);
        }
    }
    // A system keeps the decomposition of the last point that it built, so `from` is built again.
    dual.moved(from, &vec![0.0; step.len()], 0.0).map(|_| None)
}

/// The lengths of a backtracking line search. A step that fails after four halvings is far too
/// long, so the later lengths fall by tenths.
pub fn backtracking(first: f64) -> impl Iterator<Item = f64> {
    (0..60).map(move |k: i32| first * 0.5f64.powi(k.min(4)) * 0.1f64.powi((k - 4).max(0)))
}
