//! The curve of a rate against a distortion, classical or quantum.

use super::stretches::side_by_side;
use super::{
    Curve, CurvePoint, END_TOLERANCE, Kind, Knot, PILOT_TOLERANCE, Stretch, chain, spread,
};
use crate::{Options, Result};

/// A smaller change of the slope's logarithm marks a straight stretch.
const LEAST_RISE: f64 = 1e-6;

#[derive(Clone, Copy)]
pub enum Request {
    Distortion(f64),
    Slope(f64),
}

/// A point, and what a neighbour needs to start from it.
pub struct Found {
    pub point: CurvePoint,
    pub output: Vec<f64>,
}

pub trait Tradeoff: Sync {
    /// Roughly the cells that one point reads.
    fn work(&self) -> usize;

    /// The point at a finite distortion or slope.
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
        let (exact, rough) = (options.unseen(END_TOLERANCE), options.unseen(PILOT_TOLERANCE));
        let ends =
            (knot(self.lossless(&exact)?), knot(self.solve(Request::Slope(0.0), None, &exact)?));
        spread(ends, count, |left, right, middle| {
            // The point with the chord's slope is cheaper, unless the stretch is straight.
            let chord = Request::Slope((left.y - right.y) / (right.x - left.x));
            let found = knot(self.solve(chord, None, &rough)?);
            let inside =
                left.x < found.x && found.x < right.x && right.y < found.y && found.y < left.y;
            let at_middle = || self.solve(Request::Distortion(middle), None, &rough).map(knot);
            if inside { Ok(found) } else { at_middle() }
        })
    }

    /// From the end of rate zero on, where the support only grows.
    fn along(
        &self,
        Stretch { targets, kind }: Stretch<'_>,
        options: &Options<'_>,
    ) -> Result<Vec<CurvePoint>> {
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

/// Of each point so far, the logarithms of its distortion above the least, and of its slope.
struct Trail(Vec<(f64, f64)>);

impl Trail {
    /// A fixed slope is cheaper than a target, so the slope is extrapolated from the last points.
    /// Where that misses, as on a straight stretch, the target is solved for after all.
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
        let found =
            match tried.filter(|found| (found.point.distortion - target).abs() <= 0.2 * step) {
                Some(found) => found,
                None => tradeoff.solve(Request::Distortion(target), from, options)?,
            };
        let entry = ((found.point.distortion - least).ln(), found.point.beta.ln());
        if entry.0.is_finite() && entry.1.is_finite() {
            self.0.push(entry);
        }
        Ok(found)
    }

    /// Extrapolates the logarithm of the slope, as it bent over the last three points.
    fn slope(&self, x: f64) -> Option<f64> {
        let (earlier, &[(x0, y0), (x1, y1)]) = self.0.split_last_chunk()?;
        let mut trend = (y1 - y0) / (x1 - x0);
        if let Some(&(before_x, before_y)) = earlier.last().filter(|before| before.0 > x0) {
            let earlier_trend = (y0 - before_y) / (x0 - before_x);
            if trend < 0.0 && earlier_trend < 0.0 {
                trend *= (trend / earlier_trend)
                    .clamp(0.5, 1.5)
                    .powf(((x - x0) / (x1 - before_x)).min(2.0));
            }
        }
        let rise = trend * (x - x1);
        (x < x1 && x1 < x0 && LEAST_RISE < rise && rise < 2.0).then(|| (y1 + rise).exp())
    }
}
