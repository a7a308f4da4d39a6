//! Spaces points evenly along a convex or concave curve, from a few rough solves.
//!
//! The rough solves give knots with tangents, and quadratic Bézier arcs join them. The points lie
//! at equal arc lengths on that model. Both axes are scaled to a range of one, so that a steep end
//! gets as many points as a flat one.

use crate::Result;
use crate::simd::vector::argmax;

/// The number of rough solves between the curve's ends.
const PILOT_POINTS: usize = 9;
/// The duality gap of a rough solve, in nats. It is about 1e-3 bits.
pub const PILOT_TOLERANCE: f64 = 7e-4;
/// The ends are returned as points, and so are found to 1e-10 bits.
pub const END_TOLERANCE: f64 = 7e-11;
/// Straight pieces by which the arc between two knots is measured.
const PIECES: usize = 16;

/// A point of the curve, with the absolute value of the slope there.
#[derive(Clone, Copy)]
pub struct Knot {
    pub x: f64,
    pub y: f64,
    pub steepness: f64,
}

/// A score for adding a knot between two others. It grows with their distance, and with the ratio
/// of their slopes.
fn need(start: Knot, end: Knot) -> f64 {
    let bend = ((start.steepness + 1.0) / (end.steepness + 1.0)).max(1.0).ln();
    (end.x - start.x).hypot(end.y - start.y) * (0.2 + bend).min(6.0)
}

/// The point at the parameter `t`, from 0 to 1, of the Bézier arc between two scaled knots. Its
/// control point is where their tangents meet.
fn arc(start: Knot, end: Knot, t: f64) -> (f64, f64) {
    let (run, rise, turn) = (end.x - start.x, end.y - start.y, start.steepness - end.steepness);
    let corner = if turn > 0.0 {
        let along = ((rise - end.steepness * run) / turn).max(0.0).min(run);
        (start.x + along, (end.y - end.steepness * (run - along)).max(start.y))
    } else {
        (start.x + run / 2.0, start.y + rise / 2.0)
    };
    let blend = |a: f64, b: f64, c: f64| (1.0 - t) * ((1.0 - t) * a + 2.0 * t * b) + t * t * c;
    (blend(start.x, corner.0, end.x), blend(start.y, corner.1, end.y))
}

/// Returns the abscissas of `count` evenly spaced points from `first` to `last`. `probe(left,
/// right, x)` must solve roughly for a knot between `left` and `right`, ideally at x.
pub fn spread(
    (first, last): (Knot, Knot),
    count: usize,
    mut probe: impl FnMut(Knot, Knot, f64) -> Result<Knot>,
) -> Result<Vec<f64>> {
    let (width, height) = (last.x - first.x, (last.y - first.y).abs());
    let fractions = (0..count).map(|k| k as f64 / (count - 1) as f64);
    if !(width > 0.0 && height > 0.0) || count < 3 {
        let (width, end) = (width.max(0.0), last.x.max(first.x));
        let even = |fraction| if fraction < 1.0 { first.x + fraction * width } else { end };
        return Ok(fractions.map(even).collect());
    }
    // In these coordinates the curve rises, concave, from (0, 0) to (1, 1).
    let scaled = |knot: &Knot| Knot {
        x: (knot.x - first.x) / width,
        y: (knot.y - first.y).abs() / height,
        steepness: knot.steepness.abs() * width / height,
    };
    let mut found = vec![first, last];
    for _ in 0..PILOT_POINTS {
        let k = argmax(found.windows(2).map(|pair| need(scaled(&pair[0]), scaled(&pair[1]))));
        let (start, end) = (scaled(&found[k]), scaled(&found[k + 1]));
        if found[k].x < found[k + 1].x && start.y < end.y {
            let middle = first.x + width * arc(start, end, 0.5).0;
            found.insert(k + 1, probe(found[k], found[k + 1], middle)?);
        }
    }
    let piece =
        |pair: &[Knot], k: usize| arc(scaled(&pair[0]), scaled(&pair[1]), k as f64 / PIECES as f64);
    let pieces = found.windows(2).flat_map(|pair| (0..PIECES).map(move |k| piece(pair, k)));
    let (path, mut lengths): (Vec<_>, _) = (pieces.chain([(1.0, 1.0)]).collect(), vec![0.0]);
    for pair in path.windows(2) {
        let distance = (pair[1].0 - pair[0].0).hypot(pair[1].1 - pair[0].1);
        lengths.push(lengths[lengths.len() - 1] + distance);
    }
    let abscissa = |fraction: f64| {
        let length = fraction * lengths[lengths.len() - 1];
        let k = lengths.partition_point(|before| *before <= length);
        if k == lengths.len() {
            return last.x;
        }
        let within = (length - lengths[k - 1]) / (lengths[k] - lengths[k - 1]);
        first.x + width * (path[k - 1].0 + within * (path[k].0 - path[k - 1].0))
    };
    Ok(fractions.map(abscissa).collect())
}
