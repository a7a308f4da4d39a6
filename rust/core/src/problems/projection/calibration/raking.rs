//! Classical raking, one variable after another, for a large survey of categorical columns.
//!
//! The units are the cells of a table and the categories are its sums, so proportional fitting
//! applies. That solver needs a table that sums to one. The targets are therefore divided by the
//! sum of the weights that they imply, and the answer is scaled back.

use std::borrow::Cow;
use std::iter::zip;
use std::ops::Range;

use crate::linalg::sparse::Sparse;
use crate::maps::margins::{Incidence, IndicatorRows};
use crate::runtime::threads::Workers;
use crate::simd::vector::{argmax, scale, sum};
use crate::solver::driver::Bounds;
use crate::solver::projection::covariates::SurveyData;
use crate::solver::projection::reconcile::reconciled_sums;
use crate::solver::projection::scaling::ScalingDual;
use crate::solver::projection::sums::fit_sums;
use crate::{Cause, Result};

/// From this many categories or entries, sweeps are cheaper than Newton steps.
const MANY_CATEGORIES: usize = 100;
const MANY_ENTRIES: usize = 100_000;

/// Calibrated weights in the solver's terms.
pub struct FittedWeights {
    pub weights: Vec<f64>,
    pub multipliers: Vec<f64>,
    /// Each column's weighted sum, divided by the sum of the design weights.
    pub sums: Vec<f64>,
}

/// A survey whose columns are all indicators, with targets that bind or are left out.
pub struct Raking<'s, 'a> {
    survey: &'s SurveyData<'a>,
    by_unit: &'a Sparse<'a>,
    by_category: Sparse<'static>,
    are_means: bool,
}

/// A survey as the problem of fitting a table that sums to one.
struct AsTable<'m> {
    map: IndicatorRows<'m>,
    /// The targets divided by `mass`, with NaN for those that are left out.
    fractions: Vec<f64>,
    /// The sum of the weights, divided by the sum of the design weights.
    mass: f64,
    /// The categories of the variable whose targets fix `mass`.
    variable: Range<usize>,
}

impl<'s, 'a> Raking<'s, 'a> {
    /// `None` unless the survey is large, has only indicators, and has no limits and no soft
    /// targets.
    pub fn new(survey: &'s SurveyData<'a>, are_means: bool) -> Option<Self> {
        let by_unit = survey.design.sparse?;
        let suits = (by_unit.width >= MANY_CATEGORIES || by_unit.values.len() >= MANY_ENTRIES)
            && survey.targets.len() == by_unit.width + usize::from(are_means)
            && survey.limits == (0.0, f64::INFINITY)
            && survey.sigmas.iter().all(|sigma| [0.0, f64::INFINITY].contains(sigma))
            && survey.targets.iter().all(|target| *target >= 0.0)
            && by_unit.values.iter().all(|entry| *entry == 1.0);
        let by_category = suits.then(|| by_unit.transposed(0..by_unit.height()))?;
        Some(Self { survey, by_unit, by_category, are_means })
    }

    /// `None` if no variable has each unit in one of its categories.
    fn as_table(&self) -> Option<AsTable<'_>> {
        let map = IndicatorRows::new(Cow::Borrowed(&self.by_category), &[]);
        let map = if self.are_means { map.with_total() } else { map };
        let binding = zip(&self.survey.targets, &self.survey.sigmas);
        let mut fractions: Vec<f64> =
            binding.map(|(&target, &sigma)| if sigma == 0.0 { target } else { f64::NAN }).collect();
        let with_sum = |run: Range<usize>| (sum(fractions[run.clone()].iter().copied()), run);
        let (mass, variable) =
            map.partitions().into_iter().map(with_sum).rfind(|(mass, _)| *mass > 0.0)?;
        fractions.iter_mut().for_each(|fraction| *fraction /= mass);
        Some(AsTable { map, fractions, mass, variable })
    }

    /// Targets that some weights meet, if narrow types can explain why the given ones conflict.
    pub fn reconciled(&self, precisions: &[f64]) -> Result<Option<Vec<f64>>> {
        let Some(AsTable { map, fractions, mass, .. }) = self.as_table() else { return Ok(None) };
        let mut precisions = precisions.to_vec();
        precisions.resize(fractions.len(), 0.0);
        let reference = (Some(&*self.survey.weights), 1.0);
        let dual = ScalingDual::new(Box::new(map), reference, fractions.clone(), Workers::ONE);
        let moved = reconciled_sums(dual, (&fractions, &precisions))?;
        let target = |(new, given): (f64, &f64)| if new.is_nan() { *given } else { mass * new };
        Ok(moved.map(|moved| zip(moved.targets, &self.survey.targets).map(target).collect()))
    }

    /// `None` unless the sweeps meet the targets. A conflict gives an error with a certificate.
    pub fn solve(&self) -> Result<Option<(Bounds, FittedWeights)>> {
        let Some(table) = self.as_table() else { return Ok(None) };
        let AsTable { map, fractions, mass, variable } = table;
        let (design_weights, width) = (&self.survey.weights, self.by_unit.width);
        let Some((found, _)) = fit_sums(map, fractions, design_weights)? else { return Ok(None) };
        let (mut weights, mut multipliers) = (found.point, found.multipliers);
        let mut sums: Vec<f64> =
            (0..width).map(|k| mass * self.by_category.compensated_dot(k, &weights).0).collect();
        sums.push(mass);
        scale(&mut weights, mass * sum(design_weights.iter().copied()));
        // The solver's weights summed to one. One variable's multipliers take up the change of
        // scale.
        let unit = argmax(weights.iter().copied());
        let score =
            self.by_unit.dot(unit, &multipliers[..width]) + multipliers.get(width).unwrap_or(&0.0);
        let constant = (weights[unit] / design_weights[unit]).ln() - score;
        multipliers[variable].iter_mut().for_each(|multiplier| *multiplier += constant);

        // For w = mass p with a distribution p, the objective is mass D(p || d) + mass log(mass) -
        // mass + 1. So the bounds on D scale by `mass`, and `terms` adds up the magnitudes in that
        // formula.
        let Bounds { value, lower, upper, .. } = found.bounds;
        let terms = 1.0 + mass * (1.0 + mass.ln().abs() + value.abs());
        let mut bounds = Bounds::within(mass * value + (mass * mass.ln() - mass + 1.0), 0.0, terms);
        bounds.widen(mass * (value - lower), mass * (upper - value), Cause::Rounding);
        Ok(Some((bounds, FittedWeights { weights, multipliers, sums })))
    }
}
