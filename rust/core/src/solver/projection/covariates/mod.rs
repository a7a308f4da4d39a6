//! The dual under constraints on the weighted sums of arbitrary covariates, as in survey
//! calibration.
//!
//! For covariates X, design weights d and multipliers y, the weights are w = d clip(exp(X y)). The
//! limits on w / d do the clipping, and add no multiplier. A soft target adds (sigma y)^2 / 2 to
//! the potential. Newton steps are damped by the unweighted Gram matrix of X, so that no unit's
//! score in X y moves far. The first Hessians come from a sample of the units, and one Hessian may
//! serve several steps.

mod collinearity;
mod farkas;
mod survey;

use std::iter::zip;

pub use self::survey::SurveyData;

use self::collinearity::{BasisSearch, ColumnBasis, DerivedColumn};
use super::dual::{Dual, FarkasMargin, STEEPNESS};
use crate::Result;
use crate::maps::design::Moments;
use crate::runtime::memory::require_memory;
use crate::runtime::threads::Workers;
use crate::simd::axes::total;
use crate::simd::reweighting::limited_weights;
use crate::simd::vector::{absolute_dot, dot, scale, sum};
use crate::tolerances::TINY;

/// A Hessian is reused only if the last step cut the residuals to this fraction.
const QUICK: f64 = 0.1;
/// Hessians are sampled only while each step cuts the residuals to this fraction.
const STEADY: f64 = 0.6;
/// Sampling ends at residuals of this size, where the Hessian changes by less than a sample's
/// error.
const NEAR: f64 = 3e-3;
/// The assumed number of steps that finish the run with a fresh Hessian.
const LAST_STEPS: f64 = 3.0;
/// If the logarithm of the weights' sum must change by more than this, a rescaled start is tried
/// too.
const FAR_OFF: f64 = 0.1;
/// This fraction of a column's mean magnitude is added to the scale of its residual, which would
/// otherwise vanish if all the column's units lose their weight.
const LEAST_FRACTION: f64 = 1e-9;

/// The dual of a calibration problem, with the weights at the current multipliers.
pub struct CovariateDual<'a> {
    /// With the derived columns, and without the design weights that a target of zero removes.
    survey: SurveyData<'a>,
    /// One over the sum of the design weights.
    normaliser: f64,
    /// The result of [`SurveyData::means`].
    means: Moments,
    /// The columns that have a multiplier, and the metric of the damping.
    pub basis: ColumnBasis,
    multipliers: Vec<f64>,
    pub weights: Vec<f64>,
    /// The columns' sums under `weights`, times `normaliser`.
    pub moments: Moments,
    /// The sum of `weights`, times `normaliser`.
    mass: f64,
    hessian: Vec<f64>,
    /// Whether Hessians still come from a sample of the units.
    is_sampled: bool,
    /// The norm of the residuals before the last step.
    last_norm: f64,
    workers: Workers,
}

impl<'a> CovariateDual<'a> {
    /// `check` is called with the mean magnitude of each column, and may reject the data. Collinear
    /// columns whose targets conflict give an error with a certificate.
    pub fn new(
        mut survey: SurveyData<'a>,
        check: &dyn Fn(&[f64]) -> Result<()>,
        workers: Workers,
    ) -> Result<Self> {
        let (units, width) = (survey.design.units, survey.design.width());
        require_memory(units as f64, 2.0)?;
        require_memory((width as f64).powi(2), 5.0 + workers.count() as f64)?;
        let normaliser = sum(survey.weights.iter().copied()).recip();
        let mut weights = vec![0.0; units];
        let mut means = survey.means(&mut weights, workers);
        check(&means.magnitudes)?;
        if survey.remove_units_of_zero_targets(&means) {
            means = survey.means(&mut weights, workers);
        }
        let (scratch, found) = (&mut weights[..], ColumnBasis::default());
        let basis =
            BasisSearch { survey: &mut survey, means: &means, scratch, found, workers }.run()?;
        if !basis.derived.is_empty() {
            means = survey.means(&mut weights, workers);
        }
        Ok(Self {
            is_sampled: survey.design.has_many_units(),
            multipliers: vec![0.0; survey.design.width()],
            survey,
            normaliser,
            means,
            basis,
            weights,
            moments: Moments::default(),
            mass: 1.0,
            hessian: Vec::new(),
            last_norm: f64::INFINITY,
            workers,
        })
    }

    /// The candidate starts: zeros, multipliers with a constant score that gives the weights the
    /// sum that the targets imply, and the equivalent of the caller's multipliers.
    pub fn starts(&self, callers: Option<&[f64]>) -> Vec<Vec<f64>> {
        let mut starts = vec![vec![0.0; self.multipliers.len()]];
        let mut constant = self.basis.solve(&self.means.sums);
        let (explained, mass) = (dot(&constant, &self.means.sums), dot(&constant, self.targets()));
        let log = (mass / explained).clamp(self.survey.limits.0, self.survey.limits.1).ln();
        if log.is_finite() && log.abs() > FAR_OFF {
            scale(&mut constant, log);
            starts.push(constant);
        }
        starts.extend(callers.map(|callers| self.basis.nearest(callers)));
        starts
    }

    /// Recomputes the Hessian, unless finishing with the old one is predicted to be cheaper. `norm`
    /// is the norm of the residuals.
    fn update_hessian(&mut self, norm: f64) {
        let SurveyData { design, weights: reference, limits: (low, high), .. } = &self.survey;
        let (rate, size) = (norm / self.last_norm, norm / self.mass.sqrt());
        let steps_left = (f64::EPSILON / size).ln() / rate.ln();
        let is_good = rate < QUICK && steps_left < design.cost_of_gram() + LAST_STEPS;
        self.last_norm = norm;
        if is_good && !self.hessian.is_empty() {
            return;
        }
        let curvature = |unit: usize| {
            let (weight, base) = (self.weights[unit], reference[unit]);
            let is_free = low * base < weight && weight < high * base;
            if is_free { weight * self.normaliser } else { 0.0 }
        };
        self.is_sampled &= size > NEAR && rate < STEADY;
        let sample = self.is_sampled.then_some(self.mass);
        self.hessian = design.sampled_gram(&curvature, sample, self.workers);
    }
}

impl Dual for CovariateDual<'_> {
    fn targets(&self) -> &[f64] {
        &self.survey.targets
    }

    fn move_to(&mut self, multipliers: &[f64]) -> Result<f64> {
        let SurveyData { design, weights: reference, limits, .. } = &self.survey;
        let weigh = |first: usize, weights: &mut [f64]| {
            design.scores(first, multipliers, weights);
            limited_weights(weights, &reference[first..][..weights.len()], *limits)
        };
        let is_at_means = multipliers.iter().all(|y| *y == 0.0)
            && (limits.0..=limits.1).contains(&1.0)
            && reference.iter().all(|weight| *weight == 1.0);
        self.moments = if is_at_means {
            self.weights.fill(1.0);
            Moments { total: 1.0, ..self.means.clone() }
        } else {
            design.moments(&mut self.weights, &weigh, self.workers).scaled(self.normaliser)
        };
        self.multipliers.copy_from_slice(multipliers);
        self.mass = total(&self.weights, Workers::ONE) * self.normaliser;
        let soft = multipliers.iter().enumerate().map(|(k, y)| self.variance(k) * y * y);
        Ok(self.moments.total - 1.0 + sum(soft) / 2.0)
    }

    fn residuals(&mut self, residuals: &mut [f64], terms: &mut [f64]) {
        for (k, target) in self.survey.targets.iter().enumerate() {
            let slack = self.variance(k) * self.multipliers[k];
            let least = LEAST_FRACTION * self.means.magnitudes[k] * self.mass.min(1.0) + TINY;
            terms[k] = target.abs() + self.moments.magnitudes[k] + slack.abs() + least;
            residuals[k] =
                if self.basis.kept[k] { target - self.moments.sums[k] - slack } else { 0.0 };
        }
    }

    fn newton_step(&mut self, residuals: &[f64], damping: f64) -> Result<(Vec<f64>, &'static str)> {
        let norm = dot(residuals, &self.basis.solve(residuals)).sqrt();
        self.update_hessian(norm);
        let (mut step, variance) = (residuals.to_vec(), |k| Some(self.variance(k)));
        match self.basis.factor_with(self.hessian.clone(), damping * norm, variance) {
            Some(factor) => factor.solve(&mut step),
            None => step.fill(0.0),
        }
        Ok((step, "newton"))
    }

    fn conflict(&mut self, weights: &mut [f64]) -> FarkasMargin {
        self.check(weights)
    }

    fn steepness(&self) -> f64 {
        STEEPNESS * self.mass
    }

    fn has_kinks(&self) -> bool {
        self.survey.limits != (0.0, f64::INFINITY)
    }

    fn mass(&self) -> f64 {
        self.mass
    }

    fn variance(&self, column: usize) -> f64 {
        if self.basis.kept[column] { self.survey.sigmas[column].powi(2) } else { 0.0 }
    }

    /// If all targets are soft, any weights are feasible, and the duality gap is sum((residual /
    /// sigma)^2) / 2. A target that binds makes that sum infinite or NaN.
    fn cost_of_correction(&self, residuals: &[f64]) -> Option<f64> {
        let costs = zip(residuals, &self.survey.sigmas).map(|(miss, sigma)| (miss / sigma).powi(2));
        Some(sum(costs) / 2.0).filter(|cost| cost.is_finite())
    }

    /// A derived column is a small difference of other columns. Its sum and its target have an
    /// error `noise` of about eps times the terms of that difference, and the factor 2 is a safety
    /// margin. The optimum changes by noise |y| to first order, and by about noise^2 over the
    /// column's curvature to second order.
    fn allowance(&self) -> f64 {
        let width = self.multipliers.len();
        let allowance = |DerivedColumn { column, combination }: &DerivedColumn| {
            let terms = absolute_dot(combination, &self.moments.magnitudes)
                + absolute_dot(combination, &self.survey.targets);
            let (noise, size) = (2.0 * f64::EPSILON * terms, self.basis.gram[column * (width + 1)]);
            noise * (self.multipliers[*column].abs() + noise / (size * self.mass))
        };
        self.basis.derived.iter().map(allowance).sum()
    }
}
