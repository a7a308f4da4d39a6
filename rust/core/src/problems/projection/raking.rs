//! Classical raking, one variable after another, for a large survey of categorical columns.

use std::iter::zip;

use crate::geometry::dual::covariates::Survey;
use crate::kernels::vector::{argmax, scale, sum};
use crate::solver::driver::Bounds;
use crate::solver::dual_ascent::sums::project_on_sums;
use crate::{Cause, Options, Result};

/// From this many categories or entries, sweeps are cheaper than Newton steps.
const MANY_CATEGORIES: usize = 100;
const MANY_ENTRIES: usize = 100_000;

pub struct Raked {
    pub bounds: Bounds,
    pub weights: Vec<f64>,
    pub multipliers: Vec<f64>,
    /// Over the sum of the design weights.
    pub sums: Vec<f64>,
}

/// `None` unless all columns are indicators with binding targets, and the sweeps meet those.
pub fn rake(survey: &Survey<'_>, are_means: bool, options: &Options<'_>) -> Result<Option<Raked>> {
    let Some(sparse) = survey.design.sparse else { return Ok(None) };
    let (units, width) = (survey.design.units, sparse.width);
    let suits = (width >= MANY_CATEGORIES || sparse.values.len() >= MANY_ENTRIES)
        && survey.targets.len() == width + usize::from(are_means)
        && survey.limits == (0.0, f64::INFINITY)
        && survey.sigmas.iter().all(|sigma| *sigma == 0.0)
        && sparse.values.iter().all(|entry| *entry == 1.0);
    if !suits {
        return Ok(None);
    }
    // The first variable's totals give the sum of the weights, if each unit is in one of its categories.
    let (members, mut is_first) = (|unit| &sparse.columns[sparse.span(unit)], vec![false; width]);
    (0..units).filter_map(|unit| members(unit).first()).for_each(|&k| is_first[k as usize] = true);
    let is_in_one = |unit| members(unit).iter().filter(|&&k| is_first[k as usize]).count() == 1;
    let mass = sum(zip(&survey.targets, &is_first).filter(|own| *own.1).map(|own| *own.0));
    if !((0..units).all(is_in_one) && mass > 0.0) {
        return Ok(None);
    }
    let mass = if are_means { 1.0 } else { mass };
    let (rows, shares): (_, Vec<f64>) = (
        sparse.transposed(0..units),
        survey.targets[..width].iter().map(|own| own / mass).collect(),
    );
    let Some(found) = project_on_sums(&rows, &shares, &survey.weights, options)? else {
        return Ok(None);
    };
    let (mut weights, mut multipliers) = (found.point, found.multipliers);
    let mut sums: Vec<f64> =
        (0..width).map(|k| mass * rows.compensated_dot(k, &weights).0).collect();
    sums.push(mass);
    scale(&mut weights, mass * sum(survey.weights.iter().copied()));
    let unit = argmax(weights.iter().copied());
    let constant = (weights[unit] / survey.weights[unit]).ln() - sparse.dot(unit, &multipliers);
    zip(&mut multipliers, is_first)
        .for_each(|(own, is_first)| *own += f64::from(is_first) * constant);
    multipliers.resize(survey.targets.len(), 0.0);

    let (own, of_mass) = (found.bounds, mass * mass.ln() - mass + 1.0);
    let terms = 1.0 + mass * (1.0 + mass.ln().abs() + own.value.abs());
    let mut bounds = Bounds::within(mass * own.value + of_mass, 0.0, terms);
    bounds.widen(mass * (own.value - own.lower), mass * (own.upper - own.value), Cause::Rounding);
    Ok(Some(Raked { bounds, weights, multipliers, sums }))
}
