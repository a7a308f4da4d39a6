//! A start from a sample of the rows.

use super::Mixture;
use super::cells::{Cells, Likelihoods, Numbers, Stored};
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
    cells: &Cells<'_>,
    weights: &[f64],
    options: &Options<'_>,
) -> Result<Option<Vec<f64>>> {
    let (given, all) = (cells.given, (0..cells.given.width).collect::<Vec<_>>());
    let rows = (0..given.height).step_by(THINNING);
    let own: Vec<f64> = rows.clone().map(|i| weights[i]).collect();
    if matches!(given.stored, Stored::Sparse(_))
        || !is_enough_for_pilot(own.len(), given.width)
        || largest(&own) == 0.0
    {
        return Ok(None);
    }
    if require_memory((own.len() * given.width) as f64, 1.0).is_err() {
        return Ok(None);
    }
    let mut values = vec![0.0; own.len() * given.width];
    let workers = Workers::new(options.threads, values.len());
    workers.fill(&mut values, given.width, |first, out| {
        cells.gather(rows.clone().skip(first).take(out.len() / given.width), &all, out);
    });
    let sample = Likelihoods {
        stored: Stored::ByRows(Numbers::Double(&values)),
        height: own.len(),
        log: false,
        ..given
    };
    Ok(Some(lifted(sample.solve(Some(&own), None, &options.unseen(PILOT_GAP))?, own.len())))
}
