//! Checks a Farkas certificate that no weights meet a survey's targets.
//!
//! A certificate y has one entry for each column, and gives the units the scores X y. Weights w
//! that meet the targets c have c.y = w.scores. That product is largest with w at its upper limit
//! where the score is positive, and at its lower limit elsewhere. So a larger c.y proves a
//! conflict. Without an upper limit no score may be positive. A Newton step has that property only
//! nearly, so it is corrected first.

use std::iter::zip;

use super::CovariateDual;
use crate::simd::vector::{absolute_dot, add_scaled, expectation, largest, smallest, sum};
use crate::solver::projection::dual::FarkasMargin;
use crate::tolerances::MINOR;

/// The relative ridge of the least-squares problem in `flatten`. It keeps the solve from removing
/// the certificate itself.
const RIDGE: f64 = 1e-8;
/// The rounds of iterative refinement that undo the bias of that ridge.
const ROUNDS: usize = 3;

impl CovariateDual<'_> {
    /// Corrects the certificate `weights` as far as is needed, and returns its margin.
    pub(super) fn check(&self, weights: &mut [f64]) -> FarkasMargin {
        // A soft target can be missed, so it takes no part in a conflict.
        zip(&mut *weights, &self.survey.sigmas)
            .for_each(|(y, sigma)| *y *= f64::from(*sigma == 0.0));
        if self.survey.limits.1 < f64::INFINITY {
            return self.margin(weights);
        }
        self.lower_scores(weights);
        let found = self.margin(weights);
        if found.margin == f64::NEG_INFINITY && self.flatten(weights) {
            return self.margin(weights);
        }
        found
    }

    /// The score of each unit, or zero for a unit without a design weight.
    fn scores(&self, weights: &[f64]) -> Vec<f64> {
        let mut scores = vec![0.0; self.survey.design.units];
        self.survey.for_each_score(weights, |unit, score| scores[unit] = score);
        scores
    }

    /// Subtracts the least multiple of the binding columns of one sign that leaves no positive
    /// score on the units that those columns cover.
    fn lower_scores(&self, weights: &mut [f64]) {
        let magnitudes = &self.means.magnitudes;
        let weight = |k: usize| match self.survey.sigmas[k] {
            0.0 if magnitudes[k] > 0.0 => self.means.sign(k) / magnitudes[k],
            _ => 0.0,
        };
        let positive: Vec<f64> = (0..weights.len()).map(weight).collect();
        let (heights, mut lift) = (self.scores(&positive), 0.0f64);
        self.survey.for_each_score(weights, |unit, score| {
            lift = if heights[unit] > 0.0 { lift.max(score / heights[unit]) } else { lift };
        });
        add_scaled(weights, -lift, &positive);
    }

    /// Makes the scores that are nearly zero exactly so, by least squares. False if some score is
    /// clearly positive.
    fn flatten(&self, weights: &mut [f64]) -> bool {
        let (survey, width, mut scores) = (&self.survey, weights.len(), self.scores(weights));
        let near = -MINOR * smallest(&scores);
        if largest(&scores) >= near {
            return false;
        }
        let is_flat = |(score, design): (&f64, &f64)| *score > -near && *design > 0.0;
        let flat: Vec<bool> = zip(&scores, &*survey.weights).map(is_flat).collect();
        let matrix = survey.design.gram(&|unit| f64::from(flat[unit]), self.workers);
        let is_free = |k: usize| self.basis.kept[k] && survey.sigmas[k] == 0.0;
        let (ridge, added) = (RIDGE * self.means.total, |k| is_free(k).then_some(0.0));
        let Some(factor) = self.basis.factor_with(matrix, ridge, added) else { return false };
        for _ in 0..ROUNDS {
            let of_flat = |first: usize, scores: &mut [f64]| {
                survey.design.scores(first, weights, scores);
                zip(scores, &flat[first..]).for_each(|(score, flat)| *score *= f64::from(*flat));
                0.0
            };
            let mut change = survey.design.moments(&mut scores, &of_flat, self.workers).sums;
            (0..width).for_each(|k| change[k] *= f64::from(is_free(k)));
            factor.solve(&mut change);
            add_scaled(weights, -1.0, &change);
        }
        // Tiny entries are set to zero. They belong to columns outside the conflict, and could be
        // the whole of a unit's score, with the wrong sign.
        let size = |k: usize| weights[k].abs() * self.means.magnitudes[k];
        let sizes: Vec<f64> = (0..width).map(size).collect();
        let least = RIDGE * largest(&sizes);
        zip(weights, sizes).for_each(|(weight, size)| *weight *= f64::from(size > least));
        true
    }

    /// c.y less the largest w.scores within the limits. It is minus infinity if a clearly positive
    /// score has no upper limit.
    ///
    /// A dot product errs by some eps times the magnitudes of its terms. The factor 8 is a safety
    /// margin, below the worst case for many columns. A positive score within that error counts as
    /// zero, and its unit is assumed to keep about its current weight.
    fn margin(&self, weights: &[f64]) -> FarkasMargin {
        let (survey, (low, high)) = (&self.survey, self.survey.limits);
        let normaliser = self.normaliser;
        let (mut greatest, mut rounding) = (Vec::with_capacity(survey.design.units), 0.0);
        survey.for_each_score(weights, |unit, score| {
            let noise = 8.0 * f64::EPSILON * survey.design.score_terms(unit, weights);
            let ratio = if score > noise || (score > 0.0 && high.is_finite()) { high } else { low };
            greatest.push(ratio * survey.weights[unit] * normaliser * score);
            rounding += noise * normaliser * self.weights[unit].max(ratio * survey.weights[unit]);
        });
        rounding += 8.0 * f64::EPSILON * absolute_dot(weights, &survey.targets);
        FarkasMargin { margin: expectation(weights, &survey.targets) - sum(greatest), rounding }
    }
}
