//! Bounds on the minimum from one iterate: the Frank-Wolfe duality gap under linear constraints.
//!
//! Let f be convex with the gradient Omega at x, and let nu be any multipliers of A eta = c. Weak
//! duality on the tangent at x gives
//!
//! ```text
//! min f >= f(x) - <Omega, x> + <nu, c> + min <Omega - A' nu, eta>,
//! ```
//!
//! where the last minimum is over all points of the system. Omega - A' nu is the reduced gradient.
//! Without convexity the same gap only measures how stationary x is. The upper bound is f(x), plus
//! the cost of making x exactly feasible.
//!
//! Both bounds carry an error allowance: for the arithmetic, for the rounding of A and c, and for
//! mass that may lie off a face. The allowances are first-order estimates, not interval arithmetic.

use super::oracle::{Oracle, Sample};
use super::{Properties, Scale};
use crate::geometry::presolve::Presolve;
use crate::geometry::space::{Coordinates, Space};
use crate::linalg::dense::Times;
use crate::linalg::hermitian::Spectrum;
use crate::simd::vector::{add_scaled, difference, dot, expectation, max_abs, norm, stepped};
use crate::solver::driver::Bounds;
use crate::tolerances::{MINOR, UNSEEN};
use crate::{Cause, Options, Result};

/// A descent is not expected to bring a gradient below this many of its rounding errors. The factor
/// is a safety margin, and only decides how a stall is explained.
const GRADIENT_ROUNDINGS: f64 = 64.0;

/// Maps residuals r to the least change d of the point, in the method's metric, with A d = r.
pub type Corrector<'a> = &'a mut dyn FnMut(&[f64]) -> Vec<f64>;

/// A point with its bounds, and the multipliers that prove them.
#[derive(Clone)]
pub struct Certified {
    pub bounds: Bounds,
    pub sample: Sample,
    pub multipliers: Vec<f64>,
    /// The minimum of <reduced gradient, eta> over the presolved system, or zero if it is
    /// unbounded.
    pub least: f64,
}

/// Computes the bounds at the iterates of one problem.
pub struct Certifier<'a> {
    presolve: &'a Presolve,
    known: &'a Properties,
    tolerance: f64,
    /// A first-order estimate of the objective's greatest value within the margin of the Slater
    /// point, which is the presolve's strictly feasible point.
    slater_height: Option<f64>,
}

impl<'a> Certifier<'a> {
    pub fn new(oracle: &mut Oracle<'a>, known: &'a Properties, tolerance: f64) -> Result<Self> {
        let (presolve, mut slater_height) = (oracle.presolve, None);
        if let Some(slater) = presolve.slater.as_ref().filter(|_| presolve.rows().height() > 1) {
            let sample = oracle.sample(slater.point.clone())?;
            let height = sample.value + slater.margin * max_abs(&sample.gradient);
            slater_height = height.is_finite().then_some(height);
        }
        Ok(Self { presolve, known, tolerance, slater_height })
    }

    /// The least size that is assumed for the terms of the gradient, because a smaller gradient may
    /// be the result of cancellation. A tolerance below the default suggests a smaller objective.
    fn least_terms(&self) -> f64 {
        match self.known.scale {
            Scale::Known(scale) => scale,
            Scale::Unknown if self.tolerance > 0.0 => {
                (self.tolerance / Options::default().tolerance).min(1.0)
            }
            _ => 1.0,
        }
    }

    /// Returns the bounds that `sample` and `multipliers` prove. `natural` is the sample's natural
    /// parameter, and may be given only if that was the last point of `Space::compute_mean`.
    pub fn certify(
        &self,
        space: &mut Space<'_>,
        sample: Sample,
        multipliers: &[f64],
        natural: Option<&Coordinates>,
        corrector: Corrector<'_>,
    ) -> Result<Certified> {
        let (presolve, mut reduced) = (self.presolve, sample.gradient.clone());
        presolve.rows().add_rows(-1.0, multipliers, &mut reduced);
        let mut dual_value =
            sample.intercept() + expectation(multipliers, &presolve.targets[..multipliers.len()]);
        for (k, side) in presolve.limits.sides.iter().enumerate() {
            // The multiplier of an inequality must have one sign. If it has the other, set it to
            // zero.
            let wrong_sign = (-reduced[space.length + k]).max(0.0) / presolve.slack_units[k];
            presolve.limits.rows.add_row(k, wrong_sign, &mut reduced);
            dual_value -= wrong_sign * side;
        }
        let (least, value) = (space.least(&reduced), sample.value);
        let linear = least.map_or(f64::NEG_INFINITY, |least| dual_value + least);
        let mut terms = sample.terms() + self.least_terms() + least.map_or(0.0, f64::abs);
        if let Some(cone) = space.cone().filter(|cone| cone.side > 0) {
            // The error of a computed eigenvalue is proportional to the norm of the matrix.
            terms += cone.matrix(&reduced).norm_l2();
        }
        let mut lower = if self.known.convex { linear } else { f64::NEG_INFINITY };
        let is_whole = sample.point.len() == presolve.length && space.slacks == 0;
        if let Some(conjugate) = self.known.conjugate.as_ref().filter(|_| is_whole) {
            // Weak duality on f itself: min f >= <nu, c> + min (f(eta) - <A' nu, eta>).
            let linear = difference(&sample.gradient, &reduced);
            lower = lower.max(dual_value - sample.intercept() + conjugate(&linear));
            terms += max_abs(&linear);
        }
        if let (Some(modulus), Some(natural)) = (self.known.modulus, natural) {
            let (curved, curved_terms) = curved_bound(space, natural, &reduced, modulus)?;
            if dual_value + curved > lower {
                (lower, terms) = (dual_value + curved, terms + curved_terms);
            }
        }
        let mut bounds = Bounds::within(value, value - lower, terms);
        if let Some(mass_row) = space.unit() {
            // Omega is the gradient only up to an added constant, which is taken to be at most
            // `terms`. If the total mass is 1 + e, that constant shifts the bounds by e times as
            // much.
            let excess = (expectation(&mass_row, &sample.point) - 1.0).abs();
            bounds.widen(excess * terms, excess * terms, Cause::Rounding);
        }
        if sample.precision > f64::EPSILON {
            // The allowance of `Bounds::within`, with the objective's coarser epsilon. As there,
            // the factor 4 is a safety margin.
            let error = 4.0 * sample.precision * terms;
            bounds.widen(error, error, Cause::Precision);
        }
        if lower == f64::NEG_INFINITY {
            bounds.stationarity = match (least, natural) {
                (None, Some(natural)) => max_abs(&space.curvature(natural, &reduced)?),
                _ => value - linear,
            };
        }
        let least = least.unwrap_or(0.0);
        let (weights, decoupling) = presolve.given_weights(multipliers, &sample.whole_gradient);
        // The multipliers are the optimum's derivatives by c. So to first order, rounding A and c
        // moves the optimum by epsilon <|nu|, |A| eta + |c|>.
        let rounding = presolve.rounding_allowance(&weights, &sample.whole_point);
        let (correction, of_rows) = self.cost_of_residual(space, &sample, multipliers, corrector);
        let data = rounding + of_rows;
        // The constraints are named as the cause only if their part dwarfs the rest of the
        // allowance.
        let cause = if MINOR * (data + correction) > bounds.allowance {
            Cause::Conditioning
        } else {
            Cause::Rounding
        };
        // Next to a curved face the optimum moves like sqrt(t) in a perturbation t, and sqrt(t) is
        // twice t times its derivative. Hence the factor 2, which covers that case but is not
        // proved in general.
        bounds.widen(data, 2.0 * (data + correction), cause);
        // The optimum may put a little mass off the face, where the bounds above do not look. The
        // point that is evaluated has a trace of mass there, too. That is counted twice, as a
        // safety margin.
        let leaks = presolve.leak_allowance(&sample.whole_gradient, &weights, least);
        let traces = presolve.trace_allowance(&sample.whole_gradient, &sample.whole_point);
        bounds.widen(leaks + decoupling, leaks + decoupling + 2.0 * traces, Cause::Boundary);
        // The problem itself supplies the last two allowances.
        if let Some(error) = &self.known.understated_by {
            bounds.widen(0.0, dot(error, &sample.whole_point), Cause::Reference);
        }
        bounds.widen(self.known.uncertainty, self.known.uncertainty, Cause::Rounding);
        // The presolve could not show that its constraints imply the caller's, so the point may be
        // infeasible.
        if let Some(cause) = presolve.unproved {
            bounds.widen(0.0, f64::INFINITY, cause);
        }
        Ok(Certified { bounds, sample, multipliers: multipliers.to_vec(), least })
    }

    /// Whether the error allowance can be why a run stalled at this point. On an unbounded system
    /// without a lower bound, the run stops when the gradient vanishes. There only the rounding of
    /// the gradient can explain a stall, and that of a large value cannot.
    pub fn allowance_explains_stall(&self, space: &mut Space<'_>, at: &Certified) -> bool {
        let Certified { bounds, sample, .. } = at;
        let rounding = sample.precision * (max_abs(&sample.gradient) + self.least_terms());
        bounds.lower > f64::NEG_INFINITY
            || self.presolve.unproved.is_some()
            || space.least(&sample.gradient).is_some()
            || bounds.stationarity <= GRADIENT_ROUNDINGS * rounding
    }

    /// Returns how far the value may rise when the residual r = c - A eta is removed, and an
    /// allowance for the rounding of the presolved rows, epsilon <|nu|, |A| |eta|>.
    fn cost_of_residual(
        &self,
        space: &mut Space<'_>,
        sample: &Sample,
        multipliers: &[f64],
        corrector: Corrector<'_>,
    ) -> (f64, f64) {
        if multipliers.is_empty() {
            return (0.0, 0.0);
        }
        let (presolve, rows, mut arithmetic) = (self.presolve, self.presolve.rows(), 0.0);
        let residual = |k: usize| {
            let (value, terms) = rows.compensated_dot(k, &sample.point);
            arithmetic += f64::EPSILON * multipliers[k].abs() * terms;
            presolve.targets[k] - value
        };
        let mut residuals: Vec<f64> = (0..rows.height()).map(residual).collect();
        let first_order = dot(multipliers, &residuals).abs();
        let (Some(slater), Some(height)) = (&presolve.slater, self.slater_height) else {
            return (first_order, arithmetic);
        };
        // A change of length at most condition * |r| removes r. Mixing in a point at the distance
        // `margin` from the Slater point makes that change, with a weight of about condition * |r|
        // / margin. By convexity the value rises by at most that weight times (height - value).
        // This is an estimate, because the height is.
        let slope = presolve.condition() * (height - sample.value).abs() / slater.margin;
        let by_slater = |residuals: &[f64]| slope * norm(residuals);
        let by_mixing = first_order + by_slater(&residuals);
        if by_mixing <= MINOR * self.tolerance {
            return (by_mixing, arithmetic);
        }
        // A local correction costs far less, and <Omega, change> is its cost to first order. It is
        // used only if twice the change stays in the domain, which keeps it off the boundary. What
        // it leaves of r is priced as before.
        let change = corrector(&residuals);
        if !space.contains(&stepped(&sample.point, 2.0, &change)) {
            return (by_mixing, arithmetic);
        }
        residuals.iter_mut().enumerate().for_each(|(k, left)| *left -= rows.dot(k, &change));
        let local_cost = first_order.max(dot(&sample.gradient, &change).abs());
        let by_correcting = local_cost + by_slater(&residuals);
        (by_correcting.min(by_mixing), arithmetic)
    }
}

/// The term that strong convexity puts in the lower bound, and the size of its terms. For the
/// reduced gradient g, the modulus m and the point x with the natural parameter theta,
///
/// ```text
/// min <g, eta> + m D_phi(eta || x) = m (phi(theta) - phi(theta - g / m)).
/// ```
fn curved_bound(
    space: &mut Space<'_>,
    natural: &Coordinates,
    reduced: &[f64],
    modulus: f64,
) -> Result<(f64, f64)> {
    let (mut theta, mut eta) = (natural.theta[..space.length].to_vec(), vec![0.0; space.length]);
    add_scaled(&mut theta, -1.0 / modulus, &reduced[..space.length]);
    let moved = space.body(|system| system.mean(&theta, &mut eta))?;
    let mut spectral = 0.0;
    if let Some(cone) = space.cone().filter(|cone| cone.side > 0) {
        // An eigenvalue p of x is known only to about epsilon, so the objective's log p differs
        // from theta by epsilon / p. Weighted by the minimiser eta, that is epsilon Tr(x^-1 eta).
        let inverse = Spectrum::new(cone.matrix(&natural.eta)).map(|mass| mass.max(UNSEEN).recip());
        let ratios = inverse.times(cone.matrix(&eta));
        spectral = max_abs(&theta) + (0..cone.side).map(|k| ratios[(k, k)].re).sum::<f64>().abs();
    }
    // A system caches its last point, so evaluate the current one last.
    let here = space.body(|system| system.mean(&natural.theta[..eta.len()], &mut eta))?;
    let (bound, terms) =
        (modulus * (here - moved), modulus * (1.0 + here.abs() + moved.abs() + spectral));
    Ok(if bound.is_finite() { (bound, terms) } else { (f64::NEG_INFINITY, 0.0) })
}
