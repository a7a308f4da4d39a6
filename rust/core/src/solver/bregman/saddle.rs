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

/// The sizes of the perturbations of theta. The small one stays in a narrow basin. The large one
/// shows a flat saddle, and goes the other way because a cubic falls on one side only.
const KICKS: [f64; 2] = [0.02, -0.3];
/// How often a perturbation that leaves the objective's domain is cut to a quarter.
const MAX_CUTS: i32 = 6;
/// The steps that a trial may take, or as many as the run has taken if that is more. Spectral steps
/// need about this many to damp curvatures that differ by a factor of 1,000.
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

struct Search<'r, 'a, 's> {
    descent: &'r mut Descent<'a, 's>,
    certifier: &'r Certifier<'a>,
    /// The point in question, and the descent's natural parameter there.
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
    /// Certifies the descent's point, and remembers it if it is the lowest.
    fn look(&mut self) -> Result<Certified> {
        self.descent.oracle.options.poll()?;
        let at = self.descent.certify(self.certifier)?;
        if at.bounds.upper < self.base.bounds.value - self.margin && at.bounds.value < self.level()
        {
            self.lowest = Some((at.bounds.value, self.descent.theta().to_vec()));
        }
        Ok(at)
    }

    /// The lowest value so far.
    fn level(&self) -> f64 {
        self.lowest.as_ref().map_or(self.base.bounds.value, |(value, _)| *value)
    }

    /// `None` outside the domain.
    fn visit(&mut self, theta: &[f64]) -> Result<Option<Certified>> {
        self.descent.jump_to(theta)?.then(|| self.look()).transpose()
    }

    fn displacement(&self, at: &Certified) -> Vec<f64> {
        difference(&at.sample.point, &self.base.sample.point)
    }

    /// Moves to a perturbation of the base. A change of theta only scales a mass or a slack, so
    /// those that have vanished are first lifted, by the square of the size.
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

    /// Takes steps from `kicked` until they come back, settle, or are clearly on their way down.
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
            at = self.look()?;
        }
        Ok(at)
    }

    /// Whether the trial came back, and the objective rises at least quadratically on the last of
    /// the way. Steps also come back along the rising side of a cubic, but its curvature vanishes.
    fn is_strict_minimum(&self, kicked: &Certified, end: &Certified) -> bool {
        let [(first_distance, first_curvature), (distance, curvature)] = [kicked, end].map(|at| {
            let way = self.displacement(at);
            // The gradients resolve a short way in the interior, and the values one at the boundary.
            let by_gradients =
                dot(&way, &difference(&at.sample.gradient, &self.base.sample.gradient));
            let by_values = at.bounds.value - self.base.bounds.value - at.bounds.allowance;
            (norm(&way), by_gradients.max(by_values) / dot(&way, &way))
        });
        distance <= CAME_BACK * first_distance && curvature > MINOR * first_curvature.abs()
    }

    /// Doubles the way from the base to `end`, where the descent is, in both directions until the
    /// objective rises. The line is straight in eta, or in theta if the system cannot convert.
    fn follow_line(&mut self, end: &Certified) -> Result<()> {
        let (way, turn) = (self.displacement(end), difference(self.descent.theta(), &self.theta));
        let (cone, point) = (self.descent.space.cone(), &self.base.sample.point);
        let first_positive = cone.map_or(self.descent.space.length, Cone::matrix_length);
        let longest = if cone.is_some() { 2.0 } else { REACH } / max_abs(&way);
        for mut length in [2.0_f64, -1.0] {
            while length.abs() <= longest && longest.is_finite() {
                let mut eta = stepped(point, length, &way);
                // A mass that has all but vanished must not end the line.
                for k in first_positive..eta.len() {
                    eta[k] = eta[k].max(MINOR * point[k].min(end.sample.point[k]));
                }
                if !self.descent.space.contains(&eta) {
                    break;
                }
                let mut theta = stepped(&self.theta, length, &turn);
                self.descent.space.natural(&eta, &mut theta);
                let Some(at) = self.visit(&theta)? else { break };
                // The boundary or the constraints may have taken the step back.
                let is_held =
                    max_abs(&self.displacement(&at)) < 0.25 * length.abs() * max_abs(&way);
                if is_held || at.bounds.value > self.level() + self.margin {
                    break;
                }
                length *= 2.0;
            }
        }
        Ok(())
    }
}
