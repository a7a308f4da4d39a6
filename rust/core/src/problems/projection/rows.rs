//! The e-projection of a distribution onto the caller's rows, tried on the dual before any
//! presolve.
//!
//! This quick route gives up at any sign of a conflict, of nearly dependent rows, or of a face on
//! which its bounds could be wrong. The general solver and its presolve then take the problem.

use std::borrow::Cow;
use std::iter::zip;

use super::is_usable;
use crate::error::require;
use crate::geometry::presolve::Linear;
use crate::maps::design::{Design, NO_ROWS};
use crate::runtime::threads::Workers;
use crate::simd::vector::{exp_shifted, largest, max_abs, normalise, smallest};
use crate::solver::driver::{Bounds, Iteration};
use crate::solver::projection::ascent::DualAscent;
use crate::solver::projection::covariates::{CovariateDual, SurveyData};
use crate::solver::projection::sums::{DualProjection, project_on_sums};
use crate::tolerances::{LEAST_GAP, SUM_ROUNDING, TINY};
use crate::{Cause, Error, Options, Result};

/// A run that needs more Newton steps than this is probably approaching a face.
const MAX_STEPS: usize = 25;
/// With more rows, a dense Hessian is slower than the general solver's sparse one.
const MAX_ROWS: usize = 1000;

/// A projection that needed no presolve.
pub struct Projected {
    pub bounds: Bounds,
    pub point: Vec<f64>,
    /// The reference, normalised.
    pub reference: Vec<f64>,
    pub multipliers: Vec<f64>,
    /// The largest amount by which a row misses its target.
    pub residual: f64,
}

/// The distribution that meets the rows with the least divergence from the reference. `None` if the
/// general solver is needed.
pub fn project(
    linear: &Linear<'_>,
    log_reference: &[f64],
    options: &Options<'_>,
) -> Result<Option<Projected>> {
    let mut reference = log_reference.to_vec();
    exp_shifted(&mut reference, largest(log_reference));
    normalise(&mut reference);
    if smallest(&reference) < TINY {
        return Ok(None);
    }
    let found = match project_on_sums(&linear.rows, &linear.sides, &reference)? {
        None => project_on_any(linear, &reference, options),
        found => Ok(found),
    };
    let DualProjection { mut bounds, point, multipliers, residual } = match found {
        Ok(Some(found)) => found,
        Ok(None) | Err(Error::InfeasibleConstraints { .. } | Error::Invalid(_)) => return Ok(None),
        Err(error) => return Err(error),
    };
    // Shifting a logarithm by the largest one rounds it by at most eps / 2 times their difference,
    // so by at most eps max|log|. Normalising can double that. A divergence changes by no more than
    // the reference's logarithms do.
    let of_logarithms = 2.0 * f64::EPSILON * max_abs(log_reference);
    bounds.widen(of_logarithms, of_logarithms, Cause::Rounding);
    let suffices = options.tolerance == 0.0 || bounds.gap() <= options.tolerance.max(LEAST_GAP);
    Ok(suffices.then_some(Projected { bounds, point, reference, multipliers, residual }))
}

/// Projects onto rows with arbitrary entries, as a calibration problem whose units are the symbols
/// and whose columns are the rows, with a last column of ones.
fn project_on_any(
    linear: &Linear<'_>,
    reference: &[f64],
    options: &Options<'_>,
) -> Result<Option<DualProjection>> {
    let Linear { rows, sides } = linear;
    if rows.height() > MAX_ROWS {
        return Ok(None);
    }
    let (full, thin): (Vec<usize>, Vec<usize>) =
        (0..rows.height()).partition(|&k| rows.span(k).len() == rows.width);
    let sparse = (!thin.is_empty()).then(|| rows.transposed(thin.iter().copied()));
    let mut columns: Vec<Cow<'_, [f64]>> = full.iter().map(|&k| rows.stored(k).into()).collect();
    columns.push(vec![1.0; rows.width].into());
    let order = [thin, full].concat();
    let survey = SurveyData {
        design: Design { units: rows.width, sparse: sparse.as_ref(), rows: NO_ROWS, columns },
        weights: reference.into(),
        targets: order.iter().map(|&k| sides[k]).chain([1.0]).collect(),
        sigmas: vec![0.0; order.len() + 1],
        limits: (0.0, f64::INFINITY),
    };
    let workers = Workers::new(options.threads, survey.design.entries());
    let check = |sizes: &[f64]| {
        require!(sizes.iter().all(|size| is_usable(*size)), "a row is out of range");
        Ok(())
    };
    let dual = CovariateDual::new(survey.clone(), &check, workers)?;
    if !dual.basis.derived.is_empty() {
        return Ok(None);
    }
    let starts = dual.starts(None);
    let mut ascent = DualAscent::new(dual, &starts)?;
    ascent.run(MAX_STEPS)?;
    let bounds = ascent.confirm()?;
    let (mut multipliers, mut residual) = (vec![0.0; order.len()], 0.0f64);
    // The rows that were dropped as collinear must be met to rounding too.
    let mut is_met = ascent.is_met && smallest(&ascent.dual.weights) > 0.0;
    for (k, (sum, target)) in zip(&ascent.dual.moments.sums, &survey.targets).enumerate() {
        is_met &= (sum - target).abs() <= 0.5 * SUM_ROUNDING * ascent.terms[k];
        if let Some(&row) = order.get(k) {
            multipliers[row] = ascent.multipliers[k];
            residual = residual.max((sum - target).abs());
        }
    }
    Ok(is_met.then_some(DualProjection {
        bounds,
        point: ascent.dual.weights,
        multipliers,
        residual,
    }))
}
