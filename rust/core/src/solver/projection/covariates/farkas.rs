//! Checks a Farkas certificate that no weights meet a survey's targets.
//!
//! Without an upper limit on the weights, no unit's score may be positive. A Newton step has that
//! property only nearly, so it is corrected first.

use std::iter::zip;

use super::collinearity::Independent;
use super::survey::Survey;
use crate::linalg::cholesky::Cholesky;
use crate::maps::design::Moments;
use crate::runtime::threads::Workers;
use crate::simd::vector::{absolute_dot, add_scaled, expectation, largest, smallest, sum};
use crate::solver::projection::dual::Conflict;
use crate::tolerances::MINOR;

/// The ridge that keeps the flattening off the certificate itself, and the rounds that undo it.
const RIDGE: f64 = 1e-8;
const ROUNDS: usize = 3;

pub struct Farkas<'s, 'a> {
    pub survey: &'s Survey<'a>,
    pub means: &'s Moments,
    pub independent: &'s Independent,
    /// The units' current weights.
    pub now: &'s [f64],
    pub workers: Workers,
}

impl Farkas<'_, '_> {
    pub fn check(&self, weights: &mut [f64]) -> Conflict {
        self.drop_soft(weights);
        if self.survey.limits.1 < f64::INFINITY {
            return self.conflict(weights);
        }
        self.lower_scores(weights);
        let conflict = self.conflict(weights);
        if conflict.margin == f64::NEG_INFINITY && self.flatten(weights) {
            return self.conflict(weights);
        }
        conflict
    }

    fn drop_soft(&self, weights: &mut [f64]) {
        zip(weights, &self.survey.sigmas).for_each(|(own, sigma)| *own *= f64::from(*sigma == 0.0));
    }

    /// Zero for a unit without a design weight.
    fn scores(&self, weights: &[f64]) -> Vec<f64> {
        let mut scores = vec![0.0; self.survey.design.units];
        self.survey.for_each_score(weights, |unit, score| scores[unit] = score);
        scores
    }

    /// Takes off a multiple of the binding columns that keep one sign.
    fn lower_scores(&self, weights: &mut [f64]) {
        let Moments { magnitudes, .. } = self.means;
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
        let (survey, width, mut scores) = (self.survey, weights.len(), self.scores(weights));
        let near = -MINOR * smallest(&scores);
        if largest(&scores) >= near {
            return false;
        }
        let is_flat = |(score, design): (&f64, &f64)| *score > -near && *design > 0.0;
        let flat: Vec<bool> = zip(&scores, &*survey.weights).map(is_flat).collect();
        let mut matrix = survey.design.gram(&|unit| f64::from(flat[unit]), self.workers);
        add_scaled(&mut matrix, RIDGE * self.means.total, &self.independent.gram);
        let is_free = |k: usize| self.independent.kept[k] && survey.sigmas[k] == 0.0;
        let mut factor = Cholesky::default();
        Independent::confine(&mut matrix, width, is_free);
        if !factor.factor_ridged(&matrix, width) {
            return false;
        }
        for _ in 0..ROUNDS {
            let of_flat = |first: usize, scores: &mut [f64]| {
                survey.design.scores(first, weights, scores);
                zip(scores, &flat[first..]).for_each(|(score, own)| *score *= f64::from(*own));
                0.0
            };
            let mut change = survey.design.moments(&mut scores, &of_flat, self.workers).sums;
            (0..width).for_each(|k| change[k] *= f64::from(is_free(k)));
            factor.solve(&mut change);
            add_scaled(weights, -1.0, &change);
        }
        // What is left of a column that has no part in the conflict would be a unit's whole score.
        let size = |k: usize| weights[k].abs() * self.means.magnitudes[k];
        let sizes: Vec<f64> = (0..width).map(size).collect();
        let least = RIDGE * largest(&sizes);
        zip(weights, sizes).for_each(|(own, size)| *own *= f64::from(size > least));
        true
    }

    fn conflict(&self, weights: &[f64]) -> Conflict {
        let (survey, (low, high)) = (self.survey, self.survey.limits);
        let (mut greatest, mut rounding) = (Vec::with_capacity(survey.design.units), 0.0);
        let normaliser = sum(survey.weights.iter().copied()).recip();
        survey.for_each_score(weights, |unit, score| {
            let noise = 8.0 * f64::EPSILON * survey.design.score_terms(unit, weights);
            let ratio = if score > noise || (score > 0.0 && high.is_finite()) { high } else { low };
            greatest.push(ratio * survey.weights[unit] * normaliser * score);
            rounding += noise * normaliser * self.now[unit].max(ratio * survey.weights[unit]);
        });
        rounding += 8.0 * f64::EPSILON * absolute_dot(weights, &survey.targets);
        Conflict { margin: expectation(weights, &survey.targets) - sum(greatest), rounding }
    }
}
