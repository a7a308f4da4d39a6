//! The e-projection onto sparse rows that each sum some symbols, as the margins of a table do.

use std::iter::zip;

use super::DualAscent;
use crate::geometry::dual::scaling::Scaling;
use crate::kernels::incidence::IndicatorRows;
use crate::kernels::sparse::Sparse;
use crate::kernels::workers::Workers;
use crate::solver::driver::{Bounds, Iteration};
use crate::tolerances::{LEAST_GAP, TINY};
use crate::{Error, Options, Result};

/// Enough for the sweeps, and then for Newton's method to reach a face.
const MAX_STEPS: usize = 1500;

pub struct Projection {
    pub bounds: Bounds,
    pub point: Vec<f64>,
    pub multipliers: Vec<f64>,
    /// The most by which a row is missed.
    pub residual: f64,
}

/// Each row's one entry, if all that it stores are equal and its target is within its reach.
fn common_entries(rows: &Sparse<'_>, targets: &[f64]) -> Option<Vec<f64>> {
    let entry = |(row, target): (usize, &f64)| {
        let (&entry, others) = rows.stored(row).split_first()?;
        let is_common = others.iter().fold(true, |all, other| all & (*other == entry));
        (is_common && (0.0..=1.0).contains(&(target / entry))).then_some(entry)
    };
    targets.iter().enumerate().map(entry).collect()
}

/// `None` if the rows are not such, or if they were not met to rounding.
pub fn project_on_sums(
    rows: &Sparse<'_>,
    targets: &[f64],
    reference: &[f64],
    options: &Options<'_>,
) -> Result<Option<Projection>> {
    let Some(entries) = common_entries(rows, targets) else { return Ok(None) };
    let shares: Vec<f64> =
        zip(targets, &entries).map(|(target, entry)| target / entry).chain([1.0]).collect();
    let start = [vec![0.0; shares.len()]];
    let dual = Scaling::new(IndicatorRows(rows), Some(reference), shares, Workers::ONE);
    let mut ascent = DualAscent::new(dual, &start, 0.0, options);
    match ascent.run_until(MAX_STEPS, |_| false) {
        Err(Error::InfeasibleConstraints { .. }) => return Ok(None),
        other => other?,
    }
    let bounds = ascent.confirm()?;
    if !(ascent.is_met && ascent.error <= LEAST_GAP) {
        return Ok(None);
    }
    // A target of zero has an infinite multiplier, for which a large one stands.
    let multiplier =
        |k: usize| if targets[k] == 0.0 { TINY.ln() } else { ascent.multipliers[k] } / entries[k];
    let misses = zip(&ascent.residuals, &entries).map(|(own, entry)| (own * entry).abs());
    let (multipliers, residual) =
        ((0..targets.len()).map(multiplier).collect(), misses.fold(0.0, f64::max));
    Ok(Some(Projection { bounds, point: ascent.dual.table.into_vec(), multipliers, residual }))
}
