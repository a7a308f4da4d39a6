//! The Frank-Wolfe duality gap under linear constraints, or else how stationary an iterate is.
//!
//! The lower bound is weak duality on the objective's tangent. The upper bound is the value, plus the
//! cost of a feasibility correction. Unlike the textbook gap, both carry an error allowance: for
//! rounding, for that of the data as the multipliers magnify it, and for mass that can leak off a face.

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

/// The roundings of a gradient's largest entry that the steps of a descent cannot get below.
const GRADIENT_ROUNDINGS: f64 = 64.0;

/// Gives the least change of a point, in its own metric, that makes up the rows' residuals.
pub type Corrector<'a> = &'a mut dyn FnMut(&[f64]) -> Vec<f64>;

/// A point with its proof.
#[derive(Clone)]
pub struct Certified {
    pub bounds: Bounds,
    pub sample: Sample,
    pub multipliers: Vec<f64>,
    /// The least product of the reduced gradient with a point of the face.
    pub least: f64,
}

pub struct Certifier<'a> {
    presolve: &'a Presolve,
    known: &'a Properties,
    tolerance: f64,
    /// The objective at the Slater point, plus how much it varies around there.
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

    /// The size below which a gradient is taken to be a difference of larger terms.
    fn unit(&self) -> f64 {
        match self.known.scale {
            Scale::Known(scale) => scale,
            Scale::Unknown if self.tolerance > 0.0 => {
                (self.tolerance / Options::default().tolerance).min(1.0)
            }
            _ => 1.0,
        }
    }

    /// `natural` is the sample's natural parameter, if the space has just settled there.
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
            // A limit's multiplier has only one sign. With the other it is left out.
            let wrong = (-reduced[space.length + k]).max(0.0) / presolve.slack_units[k];
            presolve.limits.rows.add_row(k, wrong, &mut reduced);
            dual_value -= wrong * side;
        }
        let (least, value) = (space.least(&reduced), sample.value);
        let linear = least.map_or(f64::NEG_INFINITY, |least| dual_value + least);
        let mut terms = sample.terms() + self.unit() + least.map_or(0.0, f64::abs);
        if let Some(cone) = space.cone().filter(|cone| cone.side > 0) {
            // An eigenvalue errs in proportion to the largest.
            terms += cone.matrix(&reduced).norm_l2();
        }
        let mut lower = if self.known.convex { linear } else { f64::NEG_INFINITY };
        let is_whole = sample.point.len() == presolve.length && space.slacks == 0;
        if let Some(conjugate) = self.known.conjugate.as_ref().filter(|_| is_whole) {
            let linear = difference(&sample.gradient, &reduced);
            lower = lower.max(dual_value - sample.intercept() + conjugate(&linear));
            terms += max_abs(&linear);
        }
        if let (Some(modulus), Some(natural)) = (self.known.modulus, natural) {
            let (curved, own_terms) = curved_bound(space, natural, &reduced, modulus)?;
            if dual_value + curved > lower {
                (lower, terms) = (dual_value + curved, terms + own_terms);
            }
        }
        let mut bounds = Bounds::within(value, value - lower, terms);
        if let Some(unit) = space.unit() {
            // Omega is the gradient only up to a constant, which counts where the sum is not one.
            let excess = (expectation(&unit, &sample.point) - 1.0).abs();
            bounds.widen(excess * terms, excess * terms, Cause::Rounding);
        }
        if sample.precision > f64::EPSILON {
            let error = 4.0 * sample.precision * terms;
            bounds.widen(error, error, Cause::Precision);
        }
        if lower == f64::NEG_INFINITY {
            bounds.stationarity = match (least, natural) {
                (None, Some(natural)) => max_abs(&space.curvature(natural, &reduced)?),
                _ => value - linear,
            };
        }
        let ((weights, decoupling), least) =
            (presolve.given_weights(multipliers, &sample.whole_gradient), least.unwrap_or(0.0));
        let (mut data, mut correction) =
            (presolve.rounding_allowance(&weights, &sample.whole_point), 0.0);
        if !multipliers.is_empty() {
            let arithmetic;
            (correction, arithmetic) =
                self.cost_of_residual(space, &sample, multipliers, corrector);
            data += arithmetic;
        }
        // The first order understates by half where the optimum moves like a square root.
        let cause = if MINOR * (data + correction) > bounds.allowance {
            Cause::Conditioning
        } else {
            Cause::Rounding
        };
        bounds.widen(data, 2.0 * (data + correction), cause);
        let leaks = presolve.leak_allowance(&sample.whole_gradient, &weights, least);
        let traces = presolve.trace_allowance(&sample.whole_gradient, &sample.whole_point);
        bounds.widen(leaks + decoupling, leaks + decoupling + 2.0 * traces, Cause::Boundary);
        if let Some(error) = &self.known.understated_by {
            bounds.widen(0.0, dot(error, &sample.whole_point), Cause::Reference);
        }
        bounds.widen(self.known.uncertainty, self.known.uncertainty, Cause::Rounding);
        if let Some(cause) = presolve.unproved {
            bounds.widen(0.0, f64::INFINITY, cause);
        }
        Ok(Certified { bounds, sample, multipliers: multipliers.to_vec(), least })
    }

    /// Whether the error allowance can be why a run stalled at this point. On an unbounded system
    /// without a lower bound it is the gradient that must vanish, so the rounding of a large value
    /// explains nothing, and only that of the gradient does.
    pub fn allowance_explains_stall(&self, space: &mut Space<'_>, at: &Certified) -> bool {
        let Certified { bounds, sample, .. } = at;
        let rounding = sample.precision * (max_abs(&sample.gradient) + self.unit());
        bounds.lower > f64::NEG_INFINITY
            || self.presolve.unproved.is_some()
            || space.least(&sample.gradient).is_some()
            || bounds.stationarity <= GRADIENT_ROUNDINGS * rounding
    }

    /// How much the value may rise on the way to meeting the rows exactly, and the allowance for
    /// the rounding of the conditioned rows.
    fn cost_of_residual(
        &self,
        space: &mut Space<'_>,
        sample: &Sample,
        multipliers: &[f64],
        corrector: Corrector<'_>,
    ) -> (f64, f64) {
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
        // A mixture with a point next to the Slater point meets the rows, and convexity bounds its value.
        let slope = presolve.condition() * (height - sample.value).abs() / slater.margin;
        let by_slater = |residuals: &[f64]| slope * norm(residuals);
        let far = first_order + by_slater(&residuals);
        if far <= MINOR * self.tolerance {
            return (far, arithmetic);
        }
        // Far cheaper is a correction on the spot, if there is room for it.
        let change = corrector(&residuals);
        if !space.contains(&stepped(&sample.point, 2.0, &change)) {
            return (far, arithmetic);
        }
        residuals.iter_mut().enumerate().for_each(|(k, left)| *left -= rows.dot(k, &change));
        let near = first_order.max(dot(&sample.gradient, &change).abs()) + by_slater(&residuals);
        (near.min(far), arithmetic)
    }
}

/// The least of `reduced` plus `modulus` divergences from the point, which has a closed form, and
/// the size of its terms.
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
        // The objective's logarithm of a small eigenvalue is not quite the natural parameter.
        let inverse = Spectrum::new(cone.matrix(&natural.eta)).map(|mass| mass.max(UNSEEN).recip());
        let ratios = inverse.times(cone.matrix(&eta));
        spectral = max_abs(&theta) + (0..cone.side).map(|k| ratios[(k, k)].re).sum::<f64>().abs();
    }
    // This second, so that the system is left where it was.
    let here = space.body(|system| system.mean(&natural.theta[..eta.len()], &mut eta))?;
    let (bound, terms) =
        (modulus * (here - moved), modulus * (1.0 + here.abs() + moved.abs() + spectral));
    Ok(if bound.is_finite() { (bound, terms) } else { (f64::NEG_INFINITY, 0.0) })
}
