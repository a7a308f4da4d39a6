//! A start from a sample of the rows.

use super::{Likelihoods, Mixture};
use crate::maps::dense::DenseMatrix;
use crate::runtime::memory::require_memory;
use crate::runtime::threads::Workers;
use crate::simd::vector::largest;
use crate::{Options, Result};

/// A start is taken from every so many rows, if that leaves at least this many.
pub const THINNING: usize = 16;
const LEAST_ROWS: usize = 500;
/// About the sample's own statistical error.
pub const PILOT_GAP: f64 = 1e-5;

/// Whether a sample of so many rows is worth solving first.
pub fn is_enough_for_pilot(rows: usize, components: usize) -> bool {
    rows >= LEAST_ROWS.max(components)
}

/// A start from the optimum of a sample, which may have dropped components that other rows need.
pub fn lifted(found: Mixture, rows: usize) -> Vec<f64> {
    let (mut found, lift) = (found.proportions.to_vec(), 0.3 / rows as f64);
    let every = found.len().div_ceil(8);
    found.iter_mut().rev().step_by(every).for_each(|weight| *weight = weight.max(lift / 8.0));
    found
}

/// The rough optimum of a sample of many rows, from which Newton's method needs few steps.
pub fn pilot(
    matrix: &DenseMatrix<'_>,
    weights: &[f64],
    options: &Options<'_>,
) -> Result<Option<Vec<f64>>> {
    let (weights, width): (Vec<f64>, _) =
        (weights.iter().copied().step_by(THINNING).collect(), matrix.shape.1);
    if !is_enough_for_pilot(weights.len(), width)
        || largest(&weights) == 0.0
        || require_memory((weights.len() * width) as f64, 1.0).is_err()
    {
        return Ok(None);
    }
    let (mut values, all) = (vec![0.0; weights.len() * width], Vec::from_iter(0..width));
    Workers::new(options.threads, values.len()).fill(&mut values, width, |first, out| {
        (first..)
            .zip(out.chunks_mut(width))
            .for_each(|(k, out)| matrix.gather(k * THINNING, &all, out));
    });
    let found = Likelihoods::of_rows(&values, width).solve(
        Some(&weights),
        None,
        &options.unseen(PILOT_GAP),
    )?;
    Ok(Some(lifted(found, weights.len())))
}
