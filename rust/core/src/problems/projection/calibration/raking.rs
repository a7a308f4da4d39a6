//! Classical raking, one variable after another, for a large survey of categorical columns.

use std::borrow::Cow;
use std::iter::zip;
use std::ops::Range;

use crate::linalg::sparse::Sparse;
use crate::maps::margins::{Incidence, IndicatorRows};
use crate::runtime::threads::Workers;
use crate::simd::vector::{argmax, scale, sum};
use crate::solver::driver::Bounds;
use crate::solver::projection::covariates::Survey;
use crate::solver::projection::reconcile::reconciled_sums;
use crate::solver::projection::scaling::Scaling;
use crate::solver::projection::sums::fit_sums;
use crate::{Cause, Result};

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

/// A survey whose columns are all indicators, with targets that bind or are left out.
pub struct Raking<'s, 'a> {
    survey: &'s Survey<'a>,
    by_unit: &'a Sparse<'a>,
    by_category: Sparse<'static>,
    are_means: bool,
}

/// The rows as a map, and their targets as shares of the weights' sum.
struct Shares<'m> {
    map: IndicatorRows<'m>,
    shares: Vec<f64>,
    /// That sum, over the sum of the design weights, and the categories of the variable that fixes it.
    mass: f64,
    variable: Range<usize>,
}

impl<'s, 'a> Raking<'s, 'a> {
    /// `None` unless the survey is such, and large.
    pub fn new(survey: &'s Survey<'a>, are_means: bool) -> Option<Self> {
        let by_unit = survey.design.sparse?;
        let suits = (by_unit.width >= MANY_CATEGORIES || by_unit.values.len() >= MANY_ENTRIES)
            && survey.targets.len() == by_unit.width + usize::from(are_means)
            && survey.limits == (0.0, f64::INFINITY)
            && survey.sigmas.iter().all(|sigma| [0.0, f64::INFINITY].contains(sigma))
            && survey.targets.iter().all(|target| *target >= 0.0)
            && by_unit.values.iter().all(|entry| *entry == 1.0);
        suits.then(|| Self {
            survey,
            by_unit,
            by_category: by_unit.transposed(0..by_unit.height()),
            are_means,
        })
    }

    /// `None` if no variable has each unit in one of its categories.
    fn shares(&self) -> Option<Shares<'_>> {
        let map = IndicatorRows::new(Cow::Borrowed(&self.by_category), &[]);
        let map = if self.are_means { map.with_total() } else { map };
        let binding = zip(&self.survey.targets, &self.survey.sigmas);
        let mut shares: Vec<f64> =
            binding.map(|(&target, &sigma)| if sigma == 0.0 { target } else { f64::NAN }).collect();
        let with_sum = |run: Range<usize>| (sum(shares[run.clone()].iter().copied()), run);
        let (mass, variable) =
            map.partitions().into_iter().map(with_sum).rfind(|(mass, _)| *mass > 0.0)?;
        shares.iter_mut().for_each(|share| *share /= mass);
        Some(Shares { map, shares, mass, variable })
    }

    /// Targets that some weights meet, if narrow types can explain why the given ones conflict.
    pub fn reconciled(&self, precisions: &[f64]) -> Result<Option<Vec<f64>>> {
        let Some(Shares { map, shares, mass, .. }) = self.shares() else { return Ok(None) };
        let mut precisions = precisions.to_vec();
        precisions.resize(shares.len(), 0.0);
        let dual = Scaling::new(
            Box::new(map),
            (Some(&self.survey.weights), 1.0),
            shares.clone(),
            Workers::ONE,
        );
        let moved = reconciled_sums(dual, (&shares, &precisions))?;
        let target =
            |(share, given): (f64, &f64)| if share.is_nan() { *given } else { mass * share };
        Ok(moved.map(|moved| zip(moved.targets, &self.survey.targets).map(target).collect()))
    }

    /// `None` unless the sweeps meet the targets. A conflict gives an error with a certificate.
    pub fn solve(&self) -> Result<Option<Raked>> {
        let Some(Shares { map, shares, mass, variable }) = self.shares() else { return Ok(None) };
        let (design_weights, width) = (&self.survey.weights, self.by_unit.width);
        let Some((found, _)) = fit_sums(map, shares, design_weights)? else {
            return Ok(None);
        };
        let (mut weights, mut multipliers) = (found.point, found.multipliers);
        let mut sums: Vec<f64> =
            (0..width).map(|k| mass * self.by_category.compensated_dot(k, &weights).0).collect();
        sums.push(mass);
        scale(&mut weights, mass * sum(design_weights.iter().copied()));
        // The solver's weights summed to one. One variable's multipliers take up the change of scale.
        let unit = argmax(weights.iter().copied());
        let score =
            self.by_unit.dot(unit, &multipliers[..width]) + multipliers.get(width).unwrap_or(&0.0);
        let constant = (weights[unit] / design_weights[unit]).ln() - score;
        multipliers[variable].iter_mut().for_each(|multiplier| *multiplier += constant);

        let (of_shares, of_mass) = (found.bounds, mass * mass.ln() - mass + 1.0);
        let terms = 1.0 + mass * (1.0 + mass.ln().abs() + of_shares.value.abs());
        let mut bounds = Bounds::within(mass * of_shares.value + of_mass, 0.0, terms);
        bounds.widen(
            mass * (of_shares.value - of_shares.lower),
            mass * (of_shares.upper - of_shares.value),
            Cause::Rounding,
        );
        Ok(Some(Raked { bounds, weights, multipliers, sums }))
    }
}
