//! Tests of the caller's claims that an objective is convex, and that Omega is its gradient.
//!
//! A convex function lies above each of its tangents, so any two samples can refute the claim. A
//! test fails only by much more than rounding error, and passing proves nothing. The thresholds
//! here are safety margins against refusing a true claim, and enter no bound.

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;

use super::Properties;
use super::certificate::Certified;
use super::oracle::{Oracle, Sample};
use super::tilt::random_tilt;
use crate::Result;
use crate::error::Claim;
use crate::geometry::cone::Cone;
use crate::geometry::projection::MixtureFamily;
use crate::geometry::space::{Coordinates, Space};
use crate::simd::vector::{absolute_dot, difference, dot, max_abs, scale, stepped};
use crate::tolerances::{MINOR, UNSEEN};

/// The number of random lines through the start on which the objective is sampled.
const PROBES: usize = 2;
/// The relative and absolute errors that the caller's arithmetic may have. The first is half of the
/// digits of double precision.
const RELATIVE_LEEWAY: f64 = 1e-8;
const ABSOLUTE_LEEWAY: f64 = 1e-10;
/// A random direction that is shorter than this after projection onto the constraints is only
/// rounding error.
const LEAST_TILT: f64 = 1e-6;

/// How far two samples may violate convexity through numerical error alone.
fn leeway(cone: Option<Cone>, first: &Sample, second: &Sample) -> f64 {
    let crossed = absolute_dot(&first.whole_point, &second.whole_gradient)
        + absolute_dot(&second.whole_point, &first.whole_gradient);
    let precision = first.precision.max(second.precision);
    // An eigenvalue p has an absolute error of about side * precision, so a function such as log p
    // is off by that over p.
    let roughness = cone.filter(|cone| cone.side > 0).map_or(0.0, |cone| {
        let matrices = Cone { scalars: 0, ..cone };
        let least =
            |sample: &Sample| matrices.least(&sample.point[..cone.matrix_length()]).max(UNSEEN);
        cone.side as f64 * precision / least(first).min(least(second))
    });
    let roughness = roughness + 8.0 * precision;
    (RELATIVE_LEEWAY + roughness) * (first.terms() + second.terms() + crossed)
        + ABSOLUTE_LEEWAY
        + roughness
}

impl Properties {
    /// Fails if either sample lies less than `modulus` times a divergence above the other's
    /// tangent. The `divergences` are D_phi(new || old) and D_phi(old || new).
    pub(super) fn check_pair(
        &self,
        cone: Option<Cone>,
        (old, new): (&Sample, &Sample),
        divergences: (f64, f64),
    ) -> Result<()> {
        let Some(claim) = self.claim.filter(|_| self.convex) else { return Ok(()) };
        let modulus = self.modulus.unwrap_or(0.0);
        let rises = (new.above_tangent(old), old.above_tangent(new));
        let margin = (rises.0 - modulus * divergences.0).min(rises.1 - modulus * divergences.1);
        let holds = margin >= -ABSOLUTE_LEEWAY
            || margin >= -leeway(cone, old, new) - new.precision.max(RELATIVE_LEEWAY) * modulus;
        if holds { Ok(()) } else { Err(claim.into()) }
    }

    /// Fails if the bound `lower`, which rests on the claim, lies above the value at a feasible
    /// point.
    pub(super) fn check_bound(&self, cone: Option<Cone>, lower: f64, at: &Certified) -> Result<()> {
        let Some(claim) = self.claim else { return Ok(()) };
        let (sample, upper) = (&at.sample, at.bounds.upper);
        let is_refuted = lower > upper && lower > upper + leeway(cone, sample, sample);
        if is_refuted { Err(claim.into()) } else { Ok(()) }
    }

    /// Tests the claims at feasible points around the start, because a run from a stationary start
    /// would otherwise test nothing. Returns whether Omega is the gradient of the value.
    ///
    /// The start must be the last point of both `Space::compute_mean` and
    /// `MixtureFamily::update_duals`.
    pub(super) fn probe(
        &self,
        space: &mut Space<'_>,
        family: &mut MixtureFamily<'_>,
        oracle: &mut Oracle<'_>,
        (natural, start): (&Coordinates, &Sample),
    ) -> Result<bool> {
        let (mut random, cone) = (Xoshiro256PlusPlus::seed_from_u64(0), space.cone());
        let mut is_gradient = true;
        for _ in 0..if self.convex { PROBES } else { 1 } {
            let real = cone
                .is_some_and(|cone| cone.is_real(&start.point) && cone.is_real(&start.gradient));
            let mut tilt = random_tilt(&mut random, start.point.len(), cone, real);
            family.fit_multipliers(&mut tilt, &mut vec![0.0; family.count()]);
            let size = max_abs(&tilt);
            if size < LEAST_TILT {
                break;
            }
            scale(&mut tilt, 0.25 / size);
            // The potential's Hessian turns the change of theta into one of eta, which keeps A eta
            // = c.
            let mut direction = space.curvature(natural, &tilt)?;
            let along = |direction: &[f64], length: f64| stepped(&start.point, length, direction);
            let fits = |length: &f64| {
                [2.0, -2.0].iter().all(|by| space.contains(&along(&direction, by * length)))
            };
            let Some(shrink) = (0..8).map(|k| 0.25f64.powi(k)).find(fits) else { continue };
            scale(&mut direction, shrink);
            let [ahead, further, behind] =
                [1.0, 1.01, -1.0].map(|length| along(&direction, length));
            let (ahead, further) = (oracle.sample(ahead)?, oracle.sample(further)?);
            if !(ahead.value + further.value).is_finite() || !family.holds(&ahead.point) {
                continue;
            }
            is_gradient &= integrates(cone, &ahead, &further);
            if self.convex && !is_gradient {
                return Err(Claim::Gradient.into());
            }
            for sample in [Some(ahead), self.convex.then(|| oracle.sample(behind)).transpose()?] {
                if let Some(sample) = sample.filter(|sample| sample.value.is_finite()) {
                    self.check_pair(cone, (start, &sample), (0.0, 0.0))?;
                }
            }
        }
        Ok(is_gradient)
    }
}

/// Whether the trapezoid rule on the gradients of two close samples gives the rise of the value.
pub(super) fn integrates(cone: Option<Cone>, from: &Sample, to: &Sample) -> bool {
    let step = difference(&to.whole_point, &from.whole_point);
    let change = difference(&to.whole_gradient, &from.whole_gradient);
    // This equals f(to) - f(from) - <step, the mean of the two gradients>.
    let miss = 0.5 * (to.above_tangent(from) - from.above_tangent(to));
    let size = absolute_dot(&from.whole_point, &change) + dot(&step, &from.whole_gradient).abs();
    miss.abs() <= MINOR * size + absolute_dot(&step, &change) + leeway(cone, from, to)
}
