//! Spaces points evenly along a convex or concave curve, from a few rough solves.
//!
//! Length is measured with both axes scaled to one, so a steep end gets its share of points.

use crate::Result;
use crate::simd::vector::argmax;

/// The curve's shape is taken from this many solves between its ends, to this gap.
const PILOT_POINTS: usize = 9;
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

/// How much a stretch needs another knot: more if it is long, or steep and bent.
fn need(start: Knot, end: Knot) -> f64 {
    let bend = ((start.steepness + 1.0) / (end.steepness + 1.0)).max(1.0).ln();
    (end.x - start.x).hypot(end.y - start.y) * (0.2 + bend).min(6.0)
}

/// A point of the parabola that has the two knots' tangents.
fn arc(start: Knot, end: Knot, share: f64) -> (f64, f64) {
    let (run, rise, turn) = (end.x - start.x, end.y - start.y, start.steepness - end.steepness);
    let corner = if turn > 0.0 {
        let along = ((rise - end.steepness * run) / turn).max(0.0).min(run);
        (start.x + along, (end.y - end.steepness * (run - along)).max(start.y))
    } else {
        (start.x + run / 2.0, start.y + rise / 2.0)
    };
    let blend = |a: f64, b: f64, c: f64| {
        (1.0 - share) * ((1.0 - share) * a + 2.0 * share * b) + share * share * c
    };
    (blend(start.x, corner.0, end.x), blend(start.y, corner.1, end.y))
}

/// The abscissas of `count` points from `first` to `last`. `probe(left, right, x)` finds a knot
/// roughly, between the two and perhaps at x.
pub fn spread(
    (first, last): (Knot, Knot),
    count: usize,
    mut probe: impl FnMut(Knot, Knot, f64) -> Result<Knot>,
) -> Result<Vec<f64>> {
    let (width, height) = (last.x - first.x, (last.y - first.y).abs());
    let shares = (0..count).map(|k| k as f64 / (count - 1) as f64);
    if !(width > 0.0 && height > 0.0) || count < 3 {
        let even = |share| {
            if share < 1.0 { first.x + share * width.max(0.0) } else { last.x.max(first.x) }
        };
        return Ok(shares.map(even).collect());
    }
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
        lengths.push(
            lengths[lengths.len() - 1] + (pair[1].0 - pair[0].0).hypot(pair[1].1 - pair[0].1),
        );
    }
    let abscissa = |share: f64| {
        let length = share * lengths[lengths.len() - 1];
        let k = lengths.partition_point(|before| *before <= length);
        if k == lengths.len() {
            return last.x;
        }
        let within = (length - lengths[k - 1]) / (lengths[k] - lengths[k - 1]);
        first.x + width * (path[k - 1].0 + within * (path[k].0 - path[k - 1].0))
    };
    Ok(shares.map(abscissa).collect())
}
