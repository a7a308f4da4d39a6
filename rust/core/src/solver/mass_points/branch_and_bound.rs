//! Branch and bound: an upper bound on a function over a box, by bisection.
//!
//! The caller bounds the function on any cell of the box. A cell is halved along its longest side
//! until its bound is close to the greatest value seen. The result is the greatest of the final
//! cells' bounds, so it is valid wherever the bisection stops.

use crate::simd::vector::argmax;
use crate::{Options, Result};

/// After this many cells, no cell is split any further.
const MAX_CELLS: usize = 2_000_000;

/// A box, as the lower and upper end of each coordinate.
pub type Cell = Vec<(f64, f64)>;

/// An upper bound on a function, and a place where the function is markedly higher than was known.
pub type Ceiling = (f64, Option<Vec<f64>>);

/// The maximum of `slope * t + curvature * t^2 / 2` over |t| <= `radius`.
pub fn parabola_peak(slope: f64, curvature: f64, radius: f64) -> f64 {
    let step = if curvature < 0.0 { radius.min(slope.abs() / -curvature) } else { radius };
    step * (slope.abs() + 0.5 * curvature * step)
}

/// Bounds a function on the box `whole`. `evaluate(cell, centre)` returns the function at the
/// centre, and an upper bound on it over the cell.
///
/// `known` is a value that the function reaches. The result exceeds the maximum by at most
/// `enough`, or a tenth of the maximum's excess over `known` if that is more. It may be looser if a
/// cell is too small to split, or after [`MAX_CELLS`] cells.
pub fn branch_and_bound(
    whole: Cell,
    (known, enough): (f64, f64),
    options: &Options<'_>,
    mut evaluate: impl FnMut(&Cell, &[f64]) -> Result<(f64, f64)>,
) -> Result<Ceiling> {
    let (mut open, mut best, mut place, mut upper_bound) = (vec![whole], known, None, known);
    let mut visited = 0;
    while let Some(mut cell) = open.pop() {
        visited += 1;
        if visited % 64 == 0 {
            options.poll()?;
        }
        let centre: Vec<f64> = cell.iter().map(|(low, high)| 0.5 * (low + high)).collect();
        let (value, bound) = evaluate(&cell, &centre)?;
        let side = argmax(cell.iter().map(|(low, high)| high - low));
        let (middle, (low, high)) = (centre[side], cell[side]);
        if value > best {
            (best, place) = (value, (value > known + enough).then_some(centre));
        }
        // If a much higher place has been found, the solver goes on anyway, and a rough bound will
        // do.
        if bound <= best + enough.max(0.1 * (best - known))
            || visited > MAX_CELLS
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
