//! The data of a calibration problem, and the sums over its units that need no multipliers.

use std::borrow::Cow;
use std::iter::zip;

use crate::maps::design::{Design, Moments};
use crate::runtime::threads::Workers;
use crate::simd::vector::scale;
use crate::tolerances::LEAST_GAP;

/// The data of a calibration problem. The targets and the sigmas are divided by the sum of the
/// design weights.
#[derive(Clone)]
pub struct SurveyData<'a> {
    /// The covariates X, with one row for each unit.
    pub design: Design<'a>,
    /// The design weights d, which are not negative and have a positive sum.
    pub weights: Cow<'a, [f64]>,
    pub targets: Vec<f64>,
    /// The standard deviation of each soft target. It is zero for a target that binds, and infinite
    /// for one that is left out.
    pub sigmas: Vec<f64>,
    /// The least and the greatest ratio w / d.
    pub limits: (f64, f64),
}

impl Moments {
    /// One or minus one if the column's entries all have that sign, as far as the rounded sums
    /// show. Otherwise zero.
    pub(super) fn sign(&self, column: usize) -> f64 {
        let sum = self.sums[column];
        if sum.abs() >= (1.0 - LEAST_GAP) * self.magnitudes[column] { sum.signum() } else { 0.0 }
    }

    pub(super) fn scaled(mut self, factor: f64) -> Self {
        scale(&mut self.sums, factor);
        scale(&mut self.magnitudes, factor);
        Self { total: self.total * factor, ..self }
    }
}

impl SurveyData<'_> {
    /// The unweighted mean and mean magnitude of each column, over the units with a positive design
    /// weight. `total` is the number of those units. `scratch` has one entry for each unit.
    pub fn means(&self, scratch: &mut [f64], workers: Workers) -> Moments {
        let count = |first: usize, ones: &mut [f64]| {
            zip(&mut *ones, &self.weights[first..]).for_each(|(one, d)| *one = f64::from(*d > 0.0));
            ones.iter().sum()
        };
        let sums = self.design.moments(scratch, &count, workers);
        let total = sums.total;
        Moments { total, ..sums.scaled(total.max(1.0).recip()) }
    }

    /// Calls `visit(unit, score)` with the entry of X `multipliers` for each unit with a positive
    /// design weight.
    pub fn for_each_score(&self, multipliers: &[f64], mut visit: impl FnMut(usize, f64)) {
        let mut scores = Vec::new();
        for block in self.design.blocks(0..self.design.units) {
            scores.resize(block.len(), 0.0);
            self.design.scores(block.start, multipliers, &mut scores);
            let used = zip(block, &scores).filter(|(unit, _)| self.weights[*unit] > 0.0);
            used.for_each(|(unit, score)| visit(unit, *score));
        }
    }

    /// A column of one sign meets a target of zero only if all units with a nonzero entry get no
    /// weight. Sets the design weights of such units to zero, and returns whether it did.
    pub(super) fn remove_units_of_zero_targets(&mut self, means: &Moments) -> bool {
        let is_zero = |k: usize| self.targets[k] == 0.0 && self.sigmas[k] == 0.0;
        let sign = |k: usize| if is_zero(k) { means.sign(k) } else { 0.0 };
        let signs: Vec<f64> = (0..self.targets.len()).map(sign).collect();
        if self.limits.0 > 0.0 || signs.iter().all(|sign| *sign == 0.0) {
            return false;
        }
        let (mut weights, mut has_both_signs) = (self.weights.to_vec(), false);
        self.for_each_score(&signs, |unit, score| {
            has_both_signs |= score < 0.0;
            weights[unit] *= f64::from(score == 0.0);
        });
        if !has_both_signs {
            self.weights = weights.into();
        }
        !has_both_signs
    }
}
