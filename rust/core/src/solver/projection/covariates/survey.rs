//! The data of a calibration problem, and the sums over its units that need no multipliers.

use std::borrow::Cow;
use std::iter::zip;

use crate::maps::design::{Design, Moments};
use crate::runtime::threads::Workers;
use crate::simd::vector::scale;
use crate::tolerances::LEAST_GAP;

/// A calibration problem. All sums are divided by that of the design weights.
#[derive(Clone)]
pub struct Survey<'a> {
    pub design: Design<'a>,
    /// Not negative, with a positive sum.
    pub weights: Cow<'a, [f64]>,
    pub targets: Vec<f64>,
    /// Zero for a target that binds, and infinite for one that is left out.
    pub sigmas: Vec<f64>,
    pub limits: (f64, f64),
}

impl Moments {
    /// One or minus one if the column's entries seem all to have that sign, or else zero.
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

impl Survey<'_> {
    /// Over the units that have a design weight, each counted once. `total` is then their number.
    pub fn means(&self, room: &mut [f64], workers: Workers) -> Moments {
        let count = |first: usize, ones: &mut [f64]| {
            zip(&mut *ones, &self.weights[first..]).for_each(|(one, d)| *one = f64::from(*d > 0.0));
            ones.iter().sum()
        };
        let sums = self.design.moments(room, &count, workers);
        let total = sums.total;
        Moments { total, ..sums.scaled(total.max(1.0).recip()) }
    }

    /// Calls `visit(unit, score)` for the units that have a design weight.
    pub fn for_each_score(&self, multipliers: &[f64], mut visit: impl FnMut(usize, f64)) {
        let mut scores = Vec::new();
        for block in self.design.blocks(0..self.design.units) {
            scores.resize(block.len(), 0.0);
            self.design.scores(block.start, multipliers, &mut scores);
            let used = zip(block, &scores).filter(|own| self.weights[own.0] > 0.0);
            used.for_each(|(unit, score)| visit(unit, *score));
        }
    }

    /// A column of one sign meets a target of zero only if all its units get no weight.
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
