//! The e-projection of a distribution onto the caller's rows, tried on the dual before any presolve.
//!
//! It gives up at any sign of a conflict, of nearly dependent rows or of a face that its bounds might
//! misjudge. The general engine's presolve then sees to those.

use std::borrow::Cow;
use std::iter::zip;

use crate::geometry::presolve::Linear;
use crate::linalg::sparse::Sparse;
use crate::maps::design::Design;
use crate::runtime::threads::Workers;
use crate::simd::products::Dense;
use crate::simd::vector::{exp_shifted, largest, max_abs, normalise, smallest};
use crate::solver::driver::{Bounds, Iteration};
use crate::solver::projection::ascent::DualAscent;
use crate::solver::projection::covariates::{Covariates, Survey};
use crate::solver::projection::sums::project_on_sums;
use crate::tolerances::{LEAST_GAP, SUM_ROUNDING, TINY};
use crate::{Cause, Error, Options, Result};

/// Newton's method takes more steps than this to reach a face.
const MAX_STEPS: usize = 25;
/// With more rows a dense Hessian is slower than the engine's sparse one.
const MAX_ROWS: usize = 1000;

/// A projection that needed no presolve.
pub struct Projected {
    pub bounds: Bounds,
    pub point: Vec<f64>,
    /// Normalised.
    pub reference: Vec<f64>,
    pub multipliers: Vec<f64>,
    pub residual: f64,
}

/// The distribution that meets the rows with the least divergence from the reference.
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
        Some(found) => Ok(Some((found.bounds, found.point, found.multipliers, found.residual))),
        None => project_on_any(linear, &reference, options),
    };
    let (mut bounds, point, multipliers, residual) = match found {
        Ok(Some(found)) => found,
        Ok(None) | Err(Error::InfeasibleConstraints { .. } | Error::Invalid(_)) => return Ok(None),
        Err(error) => return Err(error),
    };
    let of_logarithms = 2.0 * f64::EPSILON * max_abs(log_reference);
    bounds.widen(of_logarithms, of_logarithms, Cause::Rounding);
    let suffices = options.tolerance == 0.0 || bounds.gap() <= options.tolerance.max(LEAST_GAP);
    Ok(suffices.then_some(Projected { bounds, point, reference, multipliers, residual }))
}

/// The bounds, the point, the multipliers and the residual.
type Found = (Bounds, Vec<f64>, Vec<f64>, f64);

fn project_on_any(
    linear: &Linear<'_>,
    reference: &[f64],
    options: &Options<'_>,
) -> Result<Option<Found>> {
    let Linear { rows, sides } = linear;
    if rows.height() > MAX_ROWS {
        return Ok(None);
    }
    let (full, thin): (Vec<usize>, Vec<usize>) =
        (0..rows.height()).partition(|&k| rows.span(k).len() == rows.width);
    let sparse: Option<Sparse<'_>> =
        (!thin.is_empty()).then(|| rows.transposed(thin.iter().copied()));
    let mut columns: Vec<Cow<'_, [f64]>> = full.iter().map(|&k| rows.stored(k).into()).collect();
    columns.push(vec![1.0; rows.width].into());
    let order = [thin, full].concat();
    let survey = Survey {
        design: Design {
            units: rows.width,
            sparse: sparse.as_ref(),
            rows: Dense { values: &[], width: 0 },
            columns,
        },
        weights: reference.into(),
        targets: order.iter().map(|&k| sides[k]).chain([1.0]).collect(),
        sigmas: vec![0.0; order.len() + 1],
        limits: (0.0, f64::INFINITY),
    };
    let workers = Workers::new(options.threads, survey.design.entries());
    let dual = Covariates::new(
        survey.clone(),
        &|sizes| match sizes.iter().all(|size| super::is_usable(*size)) {
            true => Ok(()),
            false => Err(Error::Invalid("a row is out of range".into())),
        },
        workers,
    )?;
    if dual.is_conditioned() {
        return Ok(None);
    }
    let starts = dual.starts(None);
    let mut ascent = DualAscent::new(dual, &starts)?;
    ascent.run_until(MAX_STEPS, |_| false)?;
    let bounds = ascent.confirm()?;
    let (mut multipliers, mut residual) = (vec![0.0; order.len()], 0.0f64);
    // Also the rows that were dropped must be met to rounding.
    let mut is_met = ascent.is_met && smallest(&ascent.dual.weights) > 0.0;
    for (k, (sum, target)) in zip(ascent.dual.sums(), &survey.targets).enumerate() {
        is_met &= (sum - target).abs() <= 0.5 * SUM_ROUNDING * ascent.terms[k];
        if let Some(&row) = order.get(k) {
            (multipliers[row], residual) =
                (ascent.multipliers[k], residual.max((sum - target).abs()));
        }
    }
    Ok(is_met.then_some((bounds, ascent.dual.weights, multipliers, residual)))
}
