//! Branch and bound: a proved upper bound on a function over a box, by bisection.

use crate::simd::vector::argmax;
use crate::{Options, Result};

/// After this many cells the bounds of those left are taken as they are.
const MAX_CELLS: usize = 2_000_000;

/// The range of each coordinate.
pub type Cell = Vec<(f64, f64)>;

/// A bound on a function, and a place where it is well above what was known.
pub type Ceiling = (f64, Option<Vec<f64>>);

/// The most of `slope * t + curvature * t^2 / 2` for t within `radius` of zero.
pub fn parabola_peak(slope: f64, curvature: f64, radius: f64) -> f64 {
    let step = if curvature < 0.0 { radius.min(slope.abs() / -curvature) } else { radius };
    step * (slope.abs() + 0.5 * curvature * step)
}

/// `look(cell, centre)` gives the function at the centre, and a bound on it over the cell. The
/// result is at most `enough` above the greatest value.
pub fn branch_and_bound(
    whole: Cell,
    (known, enough): (f64, f64),
    options: &Options<'_>,
    mut look: impl FnMut(&Cell, &[f64]) -> Result<(f64, f64)>,
) -> Result<Ceiling> {
    let (mut open, mut best, mut place, mut upper_bound) = (vec![whole], known, None, known);
    let mut seen = 0;
    while let Some(mut cell) = open.pop() {
        seen += 1;
        if seen % 64 == 0 {
            options.poll()?;
        }
        let centre: Vec<f64> = cell.iter().map(|(low, high)| 0.5 * (low + high)).collect();
        let (value, bound) = look(&cell, &centre)?;
        let side = argmax(cell.iter().map(|(low, high)| high - low));
        let (middle, (low, high)) = (centre[side], cell[side]);
        if value > best {
            (best, place) = (value, (value > known + enough).then_some(centre));
        }
        // Once a much higher place has turned up, the run goes on, and a rough bound will do.
        if bound <= best + enough.max(0.1 * (best - known))
            || seen > MAX_CELLS
            || middle <= low
            || middle >= high
        {
            upper_bound = if bound.is_nan() { f64::INFINITY } else { upper_bound.max(bound) };
            continue;
        }
        cell[side].1 = middle;
        open.push(cell.clone());
        cell[side] = (middle, high);
        open.push(cell);
    }
    Ok((upper_bound, place))
}
