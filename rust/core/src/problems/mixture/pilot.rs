//! A start for a mixture with many observations: the rough optimum of a sample of the rows, from
//! which Newton's method needs few steps.

use super::{Likelihoods, Mixture};
use crate::maps::dense::DenseMatrix;
use crate::runtime::memory::require_memory;

use crate::simd::vector::largest;
use crate::{Options, Result};

/// The sample has one row in `THINNING`, and is used only if it has at least `LEAST_ROWS` rows.
pub const THINNING: usize = 16;
const LEAST_ROWS: usize = 500;
/// The tolerance for the sample. A smaller gap would be lost in the sampling error.
pub const PILOT_GAP: f64 = 1e-5;

/// Whether a sample of this many rows is large enough to give a useful start.
pub fn is_enough_for_pilot(rows: usize, components: usize) -> bool {
    rows >= LEAST_ROWS.max(components)
}

/// Turns the optimum of a sample of `rows` rows into a start. The sample may have dropped
/// components that other rows need, so up to eight evenly spaced components get a small mass.
pub fn lifted(found: Mixture, rows: usize) -> Vec<f64> {
    let (mut found, lift) = (found.proportions.to_vec(), 0.3 / rows as f64);
    let every = found.len().div_ceil(8);
    found.iter_mut().rev().step_by(every).for_each(|weight| *weight = weight.max(lift / 8.0));
    found
}

/// Solves the sample. Returns `None` if it is too small, has no weight, or does not fit in memory.
pub fn start(
    matrix: &DenseMatrix<'_>,
    weights: &[f64],
    options: &Options<'_>,
) -> Result<Option<Vec<f64>>> {
    let weights: Vec<f64> = weights.iter().copied().step_by(THINNING).collect();
    let width = matrix.shape.1;
    if !is_enough_for_pilot(weights.len(), width)
        || largest(&weights) == 0.0
        || require_memory((weights.len() * width) as f64, 1.0).is_err()
    {
        return Ok(None);
    }
    let (mut values, all) = (vec![0.0; weights.len() * width], Vec::from_iter(0..width));
    let sample = Likelihoods::of_part(matrix, THINNING, &all, &mut values, options.threads);
    let found = sample.solve(Some(&weights), None, &options.for_inner_solve(PILOT_GAP))?;
    Ok(Some(lifted(found, weights.len())))
}
