//! The e-projection onto sparse rows that each sum some symbols, as the margins of a table do.

use std::borrow::Cow;
use std::iter::zip;

use super::ascent::DualAscent;
use super::scaling::Scaling;
use crate::linalg::sparse::Sparse;
use crate::maps::margins::{Incidence, IndicatorRows};
use crate::runtime::threads::Workers;
use crate::simd::vector::sum;
use crate::solver::driver::{Bounds, Iteration};
use crate::tolerances::{LEAST_GAP, SUM_ROUNDING, TINY};
use crate::{Error, Result};

/// Enough for the sweeps, and then for Newton's method to reach a face.
pub const MAX_STEPS: usize = 1500;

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
) -> Result<Option<Projection>> {
    let Some(entries) = common_entries(rows, targets) else { return Ok(None) };
    let mut shares: Vec<f64> =
        zip(targets, &entries).map(|(target, entry)| target / entry).collect();
    let mut map = IndicatorRows::new(Cow::Borrowed(rows), &[]);
    let total = map.partitions().first().map(|run| sum(shares[run.clone()].iter().copied()));
    if !total.is_some_and(|total| (total - 1.0).abs() <= 0.1 * SUM_ROUNDING) {
        map = map.with_total();
        shares.push(1.0);
    }
    let (found, misses) = match fit_sums(map, shares, reference) {
        Ok(Some(found)) => found,
        Ok(None) | Err(Error::InfeasibleConstraints { .. }) => return Ok(None),
        Err(error) => return Err(error),
    };
    Ok((found.residual <= LEAST_GAP).then(|| Projection {
        multipliers: zip(&found.multipliers, &entries).map(|(y, entry)| y / entry).collect(),
        residual: zip(misses, &entries)
            .map(|(miss, entry)| (miss * entry).abs())
            .fold(0.0, f64::max),
        ..found
    }))
}

/// Scales the normalised `reference` until the rows have these sums, and returns each row's miss too.
/// The projection's `residual` is relative. `None` if the steps ran out.
pub fn fit_sums(
    map: IndicatorRows<'_>,
    sums: Vec<f64>,
    reference: &[f64],
) -> Result<Option<(Projection, Vec<f64>)>> {
    let is_emptied: Vec<bool> = sums.iter().map(|sum| *sum == 0.0).collect();
    let dual = Scaling::new(Box::new(map), (Some(reference), 1.0), sums, Workers::ONE)?;
    let mut ascent = DualAscent::from_zero(dual)?;
    let steps =
        ascent.dual.require_equal_totals().and_then(|()| ascent.run_until(MAX_STEPS, |_| false));
    steps.map_err(|error| ascent.dual.for_given_rows(error))?;
    let bounds = ascent.confirm()?;
    if !ascent.is_met {
        return Ok(None);
    }
    let [mut multipliers, misses] =
        [&ascent.multipliers, &ascent.residuals].map(|kept| ascent.dual.expand_rows(kept));
    // A target of zero has an infinite multiplier, for which a large one stands.
    for (multiplier, _) in zip(&mut multipliers, is_emptied).filter(|(_, emptied)| *emptied) {
        *multiplier = TINY.ln();
    }
    let (residual, point) = (ascent.error, ascent.dual.into_table());
    Ok(Some((Projection { bounds, point, multipliers, residual }, misses)))
}
