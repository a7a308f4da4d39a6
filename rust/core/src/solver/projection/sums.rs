//! The e-projection onto sparse rows that each sum some symbols, as the margins of a table do.
//!
//! Such rows are recognised among general constraints, and are then solved by proportional fitting.

use std::borrow::Cow;
use std::iter::zip;

use super::ascent::DualAscent;
use super::dual::unless_refuted;
use super::scaling::ScalingDual;
use crate::Result;
use crate::linalg::sparse::Sparse;
use crate::maps::margins::{Incidence, IndicatorRows};
use crate::runtime::threads::Workers;
use crate::simd::vector::sum;
use crate::solver::driver::{Bounds, Iteration};
use crate::tolerances::{LEAST_GAP, SUM_ROUNDING, TINY};

/// The limit on steps. It suffices for the sweeps, and then for Newton's method to empty the cells
/// that must be zero at the optimum.
pub const MAX_STEPS: usize = 1500;

/// The solution of an e-projection, with one multiplier for each given row.
pub struct DualProjection {
    pub bounds: Bounds,
    pub point: Vec<f64>,
    pub multipliers: Vec<f64>,
    /// The largest amount by which a row misses its target.
    pub residual: f64,
}

/// For each row, the value that all its stored entries have. `None` if a row has different entries,
/// or a target that no distribution can give it.
fn common_entries(rows: &Sparse<'_>, targets: &[f64]) -> Option<Vec<f64>> {
    let entry = |(row, target): (usize, &f64)| {
        let (&entry, others) = rows.stored(row).split_first().unwrap_or((&1.0, &[]));
        let is_common = others.iter().fold(true, |all, other| all & (*other == entry));
        (is_common && (0.0..=1.0).contains(&(target / entry))).then_some(entry)
    };
    targets.iter().enumerate().map(entry).collect()
}

/// The distribution nearest to `reference` that meets the rows. `None` if the rows are not sums, or
/// if they were not met to rounding.
pub fn project_on_sums(
    rows: &Sparse<'_>,
    targets: &[f64],
    reference: &[f64],
) -> Result<Option<DualProjection>> {
    let Some(entries) = common_entries(rows, targets) else { return Ok(None) };
    let mut sums: Vec<f64> = zip(targets, &entries).map(|(target, entry)| target / entry).collect();
    let mut map = IndicatorRows::new(Cow::Borrowed(rows), &[]);
    // A partition is a run of rows that holds each symbol once, so its targets fix the total mass.
    let total = map.partitions().first().map(|run| sum(sums[run.clone()].iter().copied()));
    // The normalisation becomes a further row, unless some of the rows already imply it.
    if !total.is_some_and(|total| (total - 1.0).abs() <= 0.1 * SUM_ROUNDING) {
        map = map.with_total();
        sums.push(1.0);
    }
    // A conflict is left to the general presolve, which words the error.
    let fitted = unless_refuted(fit_sums(map, sums, reference))?.flatten();
    let Some((found, misses)) = fitted else { return Ok(None) };
    let multipliers = zip(&found.multipliers, &entries).map(|(y, entry)| y / entry).collect();
    let misses = zip(misses, &entries).map(|(miss, entry)| (miss * entry).abs());
    let residual = misses.fold(0.0, f64::max);
    Ok((found.residual <= LEAST_GAP).then_some(DualProjection { multipliers, residual, ..found }))
}

/// Scales the normalised `reference` until the rows have these `sums`. Returns the projection,
/// whose `residual` is relative here, and the residual of each row. `None` if the steps ran out.
pub fn fit_sums(
    map: IndicatorRows<'_>,
    sums: Vec<f64>,
    reference: &[f64],
) -> Result<Option<(DualProjection, Vec<f64>)>> {
    let is_emptied: Vec<bool> = sums.iter().map(|sum| *sum == 0.0).collect();
    let dual = ScalingDual::new(Box::new(map), (Some(reference), 1.0), sums, Workers::ONE)?;
    let mut ascent = DualAscent::from_zero(dual)?;
    let steps = ascent.dual.require_equal_totals().and_then(|()| ascent.run(MAX_STEPS));
    steps.map_err(|error| ascent.dual.for_given_rows(error))?;
    let bounds = ascent.confirm()?;
    if !ascent.is_met {
        return Ok(None);
    }
    let [mut multipliers, misses] =
        [&ascent.multipliers, &ascent.residuals].map(|kept| ascent.dual.expand_rows(kept));
    // A target of zero has the multiplier minus infinity. A finite one with the same effect is
    // returned.
    for (multiplier, _) in zip(&mut multipliers, is_emptied).filter(|(_, emptied)| *emptied) {
        *multiplier = TINY.ln();
    }
    let (residual, point) = (ascent.error, ascent.dual.into_table());
    Ok(Some((DualProjection { bounds, point, multipliers, residual }, misses)))
}
