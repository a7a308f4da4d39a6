//! Tells a local minimum from a saddle or a maximum, by looking for a lower point next to it.
//!
//! A descent keeps every symmetry that its start shares with the problem, so from the uniform point
//! it often ends at a saddle. The gradient cannot show that, and at a flat saddle nor can the Hessian.
//! So a trial descent starts from a random perturbation of the point, as in Jin et al.'s perturbed
//! gradient descent. At a strict minimum the trial comes back. Otherwise its steps damp the directions
//! in which the objective rises, and what is left of the perturbation is searched as a line.
//!
//! A lower point proves that the point is no minimum. Finding none proves nothing.

use std::iter::zip;

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;

use super::certificate::{Certified, Certifier};
use super::claims::integrates;
use super::descent::Descent;
use super::tilt::random_tilt;
use crate::Result;
use crate::geometry::cone::Cone;
use crate::simd::vector::{add_scaled, difference, dot, max_abs, mix, norm, stepped};
use crate::tolerances::{MASS_FLOOR, MINOR};

/// The sizes of the perturbations of theta. The small one stays inside a narrow basin. The large
/// one reveals a flat saddle, and has the other sign because a cubic falls on one side only.
const KICKS: [f64; 2] = [0.02, -0.3];
/// How often a perturbation that leaves the objective's domain is cut to a quarter.
const MAX_CUTS: i32 = 6;
/// The steps that a trial may take, or as many as the run has taken if that is more.
/// Barzilai-Borwein steps need about this many to damp curvatures that differ by a factor of 1,000.
const TRIAL_STEPS: usize = 200;
/// A trial has come back once this fraction of the perturbation is left. Steps never shrink the
/// component along a falling direction, and a random component is seldom this far below the average.
const CAME_BACK: f64 = 1e-4;
/// A trial has settled once its slope has fallen to this fraction, and meets the tolerance too.
const SETTLED: f64 = 1e-6;
/// How far a line is followed on an unbounded system. Much further out, a caller's function may
/// overflow, or cancel to a value that is only seemingly lower.
const REACH: f64 = 1e3;
/// The step that tests a gradient, as a fraction of the perturbation.
const GRADIENT_STEP: f64 = 0.01;

/// A search for a point below the one where a descent has ended.
struct Search<'r, 'a, 's> {
    descent: &'r mut Descent<'a, 's>,
    certifier: &'r Certifier<'a>,
    /// The point under test, and the descent's natural parameter there.
    base: &'r Certified,
    theta: Vec<f64>,
    /// The least change of the value that counts. If the objective is convex around the base, no
    /// point there is lower by more than the base's stationarity.
    margin: f64,
    /// The value and the natural parameter of the lowest point that counts as below the base.
    lowest: Option<(f64, Vec<f64>)>,
}

/// Looks for a point below `base`, where a descent has ended after `steps` steps. Returns true with
/// the descent at such a point, ready to go on. After false the descent is of no further use.
pub fn find_lower_point<'a>(
    descent: &mut Descent<'a, '_>,
    certifier: &Certifier<'a>,
    (base, steps): (&Certified, usize),
    seed: u64,
) -> Result<bool> {
    let margin =
        descent.oracle.options.tolerance.max(base.bounds.stationarity) + base.bounds.allowance;
    if !margin.is_finite() {
        return Ok(false);
    }
    let (cone, theta) = (descent.space.cone(), descent.theta().to_vec());
    descent.begin_trials();
    let mut search = Search { descent, certifier, base, theta, margin, lowest: None };
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    // The real states are a symmetric subspace too. They come first, so that an answer that can be
    // real is real.
    let is_real_state = cone.is_some_and(|cone| {
        cone.side > 0 && cone.is_real(&base.sample.point) && cone.is_real(&base.sample.gradient)
    });
    for &real in if is_real_state { &[true, false][..] } else { &[false] } {
        let tilt = random_tilt(&mut random, base.sample.point.len(), cone, real);
        for size in KICKS {
            let Some(kicked) = search.kick(&tilt, size)? else { continue };
            // A caller's gradient may have been derived for real matrices only.
            if is_real_state && !real && !search.gradient_holds(&kicked, &tilt, size)? {
                break;
            }
            let end = search.descend(&kicked, steps.max(TRIAL_STEPS))?;
            if search.lowest.is_none() && search.is_strict_minimum(&kicked, &end) {
                break;
            }
            search.follow_line(&end)?;
            if let Some((_, theta)) = search.lowest.take() {
                return search.descent.end_trials(&theta);
            }
        }
    }
    Ok(false)
}

impl Search<'_, '_, '_> {
    /// Certifies the descent's point, and records it if it is clearly below the base and the lowest
    /// so far.
    fn certify_and_record(&mut self) -> Result<Certified> {
        self.descent.oracle.options.poll()?;
        let at = self.descent.certify(self.certifier)?;
        let is_below_base = at.bounds.upper < self.base.bounds.value - self.margin;
        if is_below_base && at.bounds.value < self.lowest_value() {
            self.lowest = Some((at.bounds.value, self.descent.theta().to_vec()));
        }
        Ok(at)
    }

    /// The value of the lowest point recorded, or else that of the base.
    fn lowest_value(&self) -> f64 {
        self.lowest.as_ref().map_or(self.base.bounds.value, |(value, _)| *value)
    }

    /// Moves the descent to `theta`, and certifies that point. `None` outside the domain.
    fn visit(&mut self, theta: &[f64]) -> Result<Option<Certified>> {
        self.descent.jump_to(theta)?.then(|| self.certify_and_record()).transpose()
    }

    /// The change of eta from the base to `at`.
    fn displacement(&self, at: &Certified) -> Vec<f64> {
        difference(&at.sample.point, &self.base.sample.point)
    }

    /// Moves to a perturbation of the base, or returns `None` if all that are tried leave the
    /// domain. A change of theta only multiplies a mass or a slack, so any that have vanished are
    /// first raised by about size^2.
    fn kick(&mut self, tilt: &[f64], size: f64) -> Result<Option<Certified>> {
        for size in (0..=MAX_CUTS).map(|cuts| size / 4f64.powi(cuts)) {
            let (point, length) = (&self.base.sample.point, self.descent.space.length);
            let (mut lifted, mut theta, lift) = (point.clone(), self.theta.clone(), size * size);
            match &self.descent.oracle.presolve.slater {
                Some(slater) => mix(&mut lifted, point, lift, &slater.point),
                None => lifted[length..].iter_mut().for_each(|slack| *slack += lift),
            }
            if !self.descent.space.natural(&lifted, &mut theta) {
                for (log, slack) in zip(&mut theta[length..], &lifted[length..]) {
                    *log = slack.max(MASS_FLOOR).ln();
                }
            }
            add_scaled(&mut theta, size, tilt);
            if let Some(kicked) = self.visit(&theta)? {
                return Ok(Some(kicked));
            }
        }
        Ok(None)
    }

    /// Whether the gradient predicts the value on a short step from `kicked`, where the descent is.
    fn gradient_holds(&mut self, kicked: &Certified, tilt: &[f64], size: f64) -> Result<bool> {
        let theta = stepped(self.descent.theta(), GRADIENT_STEP * size, tilt);
        let (cone, next) = (self.descent.space.cone(), self.visit(&theta)?);
        Ok(next.is_some_and(|next| integrates(cone, &kicked.sample, &next.sample)))
    }

    /// Takes steps from `kicked` until they return to the base, become stationary, or are clearly
    /// below the base and still descending. Returns the last point.
    fn descend(&mut self, kicked: &Certified, most_steps: usize) -> Result<Certified> {
        let (tolerance, first) = (self.descent.oracle.options.tolerance, self.displacement(kicked));
        // One direction's component is about 1 / sqrt(n) of the perturbation.
        let near = CAME_BACK * norm(&first) / (first.len() as f64).sqrt();
        let flat = tolerance.min(SETTLED * kicked.bounds.stationarity);
        let mut at = kicked.clone();
        for _ in 0..most_steps {
            let slope = at.bounds.stationarity;
            let ends = (self.lowest.is_some() && MINOR * slope > tolerance)
                || slope <= flat.max(at.bounds.allowance)
                || norm(&self.displacement(&at)) <= near;
            if ends || !self.descent.advance()? {
                break;
            }
            at = self.certify_and_record()?;
        }
        Ok(at)
    }

    /// Whether the trial returned to the base, and the curvature near the base is still positive.
    /// Steps also return along the rising side of a cubic, but there the curvature tends to zero.
    fn is_strict_minimum(&self, kicked: &Certified, end: &Certified) -> bool {
        let [(first_distance, first_curvature), (distance, curvature)] = [kicked, end].map(|at| {
            let offset = self.displacement(at);
            // Over a short distance, the gradients show the rise in the interior, and the values
            // show it at the boundary.
            let by_gradients =
                dot(&offset, &difference(&at.sample.gradient, &self.base.sample.gradient));
            let by_values = at.bounds.value - self.base.bounds.value - at.bounds.allowance;
            (norm(&offset), by_gradients.max(by_values) / dot(&offset, &offset))
        });
        distance <= CAME_BACK * first_distance && curvature > MINOR * first_curvature.abs()
    }

    /// Searches the line through the base and `end`, where the descent is. In each direction the
    /// distance doubles until the objective rises. The line is straight in eta, or in theta if the
    /// system cannot convert eta to theta.
    fn follow_line(&mut self, end: &Certified) -> Result<()> {
        let (offset, theta_offset) =
            (self.displacement(end), difference(self.descent.theta(), &self.theta));
        let (cone, point) = (self.descent.space.cone(), &self.base.sample.point);
        let first_scalar = cone.map_or(self.descent.space.length, Cone::matrix_length);
        let longest = if cone.is_some() { 2.0 } else { REACH } / max_abs(&offset);
        for mut length in [2.0_f64, -1.0] {
            while length.abs() <= longest && longest.is_finite() {
                let mut eta = stepped(point, length, &offset);
                // A mass that has all but vanished must not end the line.
                for k in first_scalar..eta.len() {
                    eta[k] = eta[k].max(MINOR * point[k].min(end.sample.point[k]));
                }
                if !self.descent.space.contains(&eta) {
                    break;
                }
                let mut theta = stepped(&self.theta, length, &theta_offset);
                self.descent.space.natural(&eta, &mut theta);
                let Some(at) = self.visit(&theta)? else { break };
                // The return to the constraints or to the domain may have undone most of the move.
                let is_held =
                    max_abs(&self.displacement(&at)) < 0.25 * length.abs() * max_abs(&offset);
                if is_held || at.bounds.value > self.lowest_value() + self.margin {
                    break;
                }
                length *= 2.0;
            }
        }
        Ok(())
    }
}
