//! The curve of a rate against a distortion, classical or quantum.
//!
//! A problem implements [`Tradeoff`], which solves for one point. This file makes a [`Curve`] of
//! it. Beta is the curve's slope, negated.

use super::spacing::{END_TOLERANCE, Knot, PILOT_TOLERANCE, spread};
use super::stretches::side_by_side;
use super::{Curve, CurvePoint, Kind, Stretch, chain};
use crate::{Options, Result};

/// If log beta is predicted to rise by less than this, the curve is taken to be straight.
const LEAST_RISE: f64 = 1e-6;

/// Selects a point of the curve, by its distortion or by beta.
#[derive(Clone, Copy)]
pub enum Request {
    Distortion(f64),
    Slope(f64),
}

/// A point with its output distribution or state, from which a neighbouring solve can start.
pub struct Found {
    pub point: CurvePoint,
    pub output: Vec<f64>,
}

/// A problem that can solve for single points of its rate-distortion curve.
pub trait Tradeoff: Sync {
    /// Roughly the cells that one point reads.
    fn work(&self) -> usize;

    /// Solves for the point at a finite distortion or slope, with a warm start if `from` is given.
    fn solve(&self, at: Request, from: Option<&Found>, options: &Options<'_>) -> Result<Found>;

    /// The point of least distortion, or as near to it as can be found.
    fn lossless(&self, options: &Options<'_>) -> Result<Found>;
}

fn knot(found: Found) -> Knot {
    Knot { x: found.point.distortion, y: found.point.rate, steepness: found.point.beta }
}

impl<T: Tradeoff> Curve for T {
    type Point = CurvePoint;

    fn even_targets(&self, count: usize, options: &Options<'_>) -> Result<Vec<f64>> {
        let (exact, rough) =
            (options.for_inner_solve(END_TOLERANCE), options.for_inner_solve(PILOT_TOLERANCE));
        let ends =
            (knot(self.lossless(&exact)?), knot(self.solve(Request::Slope(0.0), None, &exact)?));
        spread(ends, count, |left, right, middle| {
            // Solving at the chord's slope is cheaper than at a distortion. On a straight stretch
            // it gives an end of the chord, and the distortion is needed after all.
            let chord = Request::Slope((left.y - right.y) / (right.x - left.x));
            let found = knot(self.solve(chord, None, &rough)?);
            let inside =
                left.x < found.x && found.x < right.x && right.y < found.y && found.y < left.y;
            let at_middle = || self.solve(Request::Distortion(middle), None, &rough).map(knot);
            if inside { Ok(found) } else { at_middle() }
        })
    }

    /// Starts at the end of rate zero, because from there the support tends to grow.
    fn along(&self, stretch: Stretch<'_>, options: &Options<'_>) -> Result<Vec<CurvePoint>> {
        let Stretch { targets, kind } = stretch;
        let in_turn = |targets: &[f64], options: &Options<'_>| {
            let mut trail = Trail(Vec::new());
            let solve = |target: f64, from: Option<&Found>, options: &Options<'_>| match kind {
                Kind::Slopes if target == f64::INFINITY => self.lossless(options),
                Kind::Slopes => self.solve(Request::Slope(target), from, options),
                Kind::Limits => self.solve(Request::Distortion(target), from, options),
                Kind::Even(least) => trail.near(self, (target, least), from, options),
            };
            chain((targets, kind != Kind::Slopes), options, solve, |found| {
                (found.point.clone(), &found.point.report)
            })
        };
        side_by_side((targets, kind == Kind::Slopes), self.work(), options, in_turn)
    }
}

/// For each point solved so far, (log(distortion - least distortion), log beta).
struct Trail(Vec<(f64, f64)>);

impl Trail {
    /// Finds a point near the distortion `target`, where `least` is the curve's least distortion. A
    /// fixed slope is cheaper to solve for, so an extrapolated one is tried first. If that misses
    /// by more than a fifth of the step, as on a straight stretch, the distortion is solved for.
    fn near(
        &mut self,
        tradeoff: &impl Tradeoff,
        (target, least): (f64, f64),
        from: Option<&Found>,
        options: &Options<'_>,
    ) -> Result<Found> {
        let guess = self.slope((target - least).ln());
        let tried =
            guess.map(|slope| tradeoff.solve(Request::Slope(slope), from, options)).transpose()?;
        let step = from.map_or(0.0, |from| from.point.distortion - target);
        let is_near = |found: &Found| (found.point.distortion - target).abs() <= 0.2 * step;
        let at_target = || tradeoff.solve(Request::Distortion(target), from, options);
        let found = tried.filter(is_near).map_or_else(at_target, Ok)?;
        let entry = ((found.point.distortion - least).ln(), found.point.beta.ln());
        if entry.0.is_finite() && entry.1.is_finite() {
            self.0.push(entry);
        }
        Ok(found)
    }

    /// Predicts beta at the trail's abscissa `x`, from the last two or three points. `None` if the
    /// prediction is not a moderate rise.
    fn slope(&self, x: f64) -> Option<f64> {
        let (earlier, &[(x0, y0), (x1, y1)]) = self.0.split_last_chunk()?;
        let mut trend = (y1 - y0) / (x1 - x0);
        if let Some(&(before_x, before_y)) = earlier.last().filter(|before| before.0 > x0) {
            let earlier_trend = (y0 - before_y) / (x0 - before_x);
            if trend < 0.0 && earlier_trend < 0.0 {
                let reach = ((x - x0) / (x1 - before_x)).min(2.0);
                trend *= (trend / earlier_trend).clamp(0.5, 1.5).powf(reach);
            }
        }
        let rise = trend * (x - x1);
        (x < x1 && x1 < x0 && LEAST_RISE < rise && rise < 2.0).then(|| (y1 + rise).exp())
    }
}
