//! The dual under constraints on the weighted sums of any covariates, as in survey calibration.
//!
//! Limits on the ratios clip the weights, w = d clip(exp(X y)), and add no multiplier. A soft target
//! adds (sigma y)^2 / 2 to the potential. Newton steps are damped in the units' own metric, so that
//! no score moves far, and their Hessian is first from a sample, and then serves several of them.

mod collinearity;
mod farkas;
mod survey;

use std::iter::zip;

pub use self::survey::Survey;

use self::collinearity::{Derived, Independent, Rank};
use self::farkas::Farkas;
use super::dual::{Conflict, Dual, STEEPNESS};
use crate::Result;
use crate::linalg::cholesky::Cholesky;
use crate::maps::design::Moments;
use crate::runtime::memory::require_memory;
use crate::runtime::threads::Workers;
use crate::simd::axes::total;
use crate::simd::reweighting::limited_weights;
use crate::simd::vector::{absolute_dot, add_scaled, dot, scale, sum};
use crate::tolerances::TINY;

/// A Hessian is kept only if it cut the residuals to this share, and a sample serves only while it cuts
/// them to the next.
const QUICK: f64 = 0.1;
const STEADY: f64 = 0.6;
/// Below residuals of this size the Hessian changes less than a sample errs.
const NEAR: f64 = 3e-3;
/// The steps that a fresh Hessian is taken to need from there.
const LAST_STEPS: f64 = 3.0;
/// A sum of the weights whose logarithm is off by more gets a start of its own.
const FAR_OFF: f64 = 0.1;
/// Added to each column's size, as a share of its size over all units, for one whose units all die out.
const LEAST_SHARE: f64 = 1e-9;

pub struct Covariates<'a> {
    /// With the derived columns, and without the design weights that a target of zero removes.
    survey: Survey<'a>,
    normaliser: f64,
    /// The columns' mean sums and magnitudes over the units that have a design weight.
    means: Moments,
    /// The columns that have a multiplier, and the metric of the damping.
    independent: Independent,
    multipliers: Vec<f64>,
    pub weights: Vec<f64>,
    now: Moments,
    mass: f64,
    hessian: Vec<f64>,
    /// Whether it is from a sample of the units.
    is_sampled: bool,
    last_norm: f64,
    workers: Workers,
}

impl<'a> Covariates<'a> {
    /// `check` sees the mean magnitude of each column first. Collinear columns whose targets conflict
    /// give an error with a certificate.
    pub fn new(
        mut survey: Survey<'a>,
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
        let independent = Rank::new(&mut survey, &means, &mut weights, workers).independent()?;
        let width = survey.design.width();
        if !independent.derived.is_empty() {
            means = survey.means(&mut weights, workers);
        }
        let is_sampled = survey.design.has_many_units();
        let now = Moments { sums: Vec::new(), magnitudes: Vec::new(), total: 0.0 };
        let (multipliers, hessian, last_norm) = (vec![0.0; width], Vec::new(), f64::INFINITY);
        Ok(Self {
            survey,
            normaliser,
            means,
            is_sampled,
            independent,
            multipliers,
            weights,
            now,
            mass: 1.0,
            hessian,
            last_norm,
            workers,
        })
    }

    /// Whether nearly collinear columns were replaced.
    pub fn is_conditioned(&self) -> bool {
        !self.independent.derived.is_empty()
    }

    /// Zeros; a constant score that gives the weights the sum that the targets imply; and the
    /// multipliers that stand for the caller's.
    pub fn starts(&self, callers: Option<&[f64]>) -> Vec<Vec<f64>> {
        let mut starts = vec![vec![0.0; self.multipliers.len()]];
        let mut constant = self.independent.solve(&self.means.sums);
        let (explained, mass) = (dot(&constant, &self.means.sums), dot(&constant, self.targets()));
        let log = (mass / explained).clamp(self.survey.limits.0, self.survey.limits.1).ln();
        if log.is_finite() && log.abs() > FAR_OFF {
            scale(&mut constant, log);
            starts.push(constant);
        }
        starts.extend(callers.map(|callers| self.independent.nearest(callers)));
        starts
    }

    /// The multipliers of the caller's columns that stand for these.
    pub fn to_callers(&self, multipliers: &[f64]) -> Vec<f64> {
        self.independent.to_callers(multipliers)
    }

    /// Each column's weighted sum, over that of the design weights.
    pub fn sums(&self) -> &[f64] {
        &self.now.sums
    }

    /// Renews the Hessian if that is cheaper than the steps that the old one would take.
    fn update_hessian(&mut self, norm: f64) {
        let Survey { design, weights: reference, limits: (low, high), .. } = &self.survey;
        let (rate, size) = (norm / self.last_norm, norm / self.mass.sqrt());
        let steps_left = (f64::EPSILON / size).ln() / rate.ln();
        let is_good = rate < QUICK && steps_left < design.cost_of_gram() + LAST_STEPS;
        self.last_norm = norm;
        if is_good && !self.hessian.is_empty() {
            return;
        }
        let curvature = |unit: usize| {
            let (weight, own) = (self.weights[unit], reference[unit]);
            let is_free = low * own < weight && weight < high * own;
            if is_free { weight * self.normaliser } else { 0.0 }
        };
        self.is_sampled &= size > NEAR && rate < STEADY;
        self.hessian = match self.is_sampled {
            true => design.sampled_gram((&curvature, self.mass), self.workers),
            false => design.gram(&curvature, self.workers),
        };
    }
}

impl Dual for Covariates<'_> {
    fn targets(&self) -> &[f64] {
        &self.survey.targets
    }

    fn move_to(&mut self, multipliers: &[f64]) -> Result<f64> {
        let Survey { design, weights: reference, limits, .. } = &self.survey;
        let weigh = |first: usize, weights: &mut [f64]| {
            design.scores(first, multipliers, weights);
            limited_weights(weights, &reference[first..][..weights.len()], *limits)
        };
        let is_at_means = multipliers.iter().all(|own| *own == 0.0)
            && (limits.0..=limits.1).contains(&1.0)
            && reference.iter().all(|weight| *weight == 1.0);
        self.now = if is_at_means {
            self.weights.fill(1.0);
            Moments { total: 1.0, ..self.means.clone() }
        } else {
            design.moments(&mut self.weights, &weigh, self.workers).scaled(self.normaliser)
        };
        self.multipliers.copy_from_slice(multipliers);
        self.mass = total(&self.weights, Workers::ONE) * self.normaliser;
        let soft = multipliers.iter().enumerate().map(|(k, own)| self.variance(k) * own * own);
        Ok(self.now.total - 1.0 + sum(soft) / 2.0)
    }

    fn residuals(&mut self, residuals: &mut [f64], terms: &mut [f64]) {
        for (k, target) in self.survey.targets.iter().enumerate() {
            let slack = self.variance(k) * self.multipliers[k];
            let least = LEAST_SHARE * self.means.magnitudes[k] * self.mass.min(1.0) + TINY;
            terms[k] = target.abs() + self.now.magnitudes[k] + slack.abs() + least;
            residuals[k] =
                if self.independent.kept[k] { target - self.now.sums[k] - slack } else { 0.0 };
        }
    }

    fn newton_step(&mut self, residuals: &[f64], damping: f64) -> Result<Option<Vec<f64>>> {
        let (width, norm) =
            (residuals.len(), dot(residuals, &self.independent.solve(residuals)).sqrt());
        self.update_hessian(norm);
        let (mut matrix, mut factor) = (self.hessian.clone(), Cholesky::default());
        add_scaled(&mut matrix, damping * norm, &self.independent.gram);
        (0..width).for_each(|k| matrix[k * width + k] += self.variance(k));
        Independent::confine(&mut matrix, width, |k| self.independent.kept[k]);
        let mut step = residuals.to_vec();
        Ok(factor.factor_ridged(&matrix, width).then(|| {
            factor.solve(&mut step);
            step
        }))
    }

    fn conflict(&mut self, weights: &mut [f64]) -> Conflict {
        let Self { survey, means, independent, weights: now, workers, .. } = self;
        Farkas { survey, means, independent, now, workers: *workers }.check(weights)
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
        if self.independent.kept[column] { self.survey.sigmas[column].powi(2) } else { 0.0 }
    }

    /// If all targets are soft, any weights are feasible.
    fn cost_of_correction(&self, residuals: &[f64]) -> Option<f64> {
        let costs = zip(residuals, &self.survey.sigmas).map(|(own, sigma)| (own / sigma).powi(2));
        Some(sum(costs) / 2.0).filter(|cost| cost.is_finite())
    }

    /// A derived column is a small difference, and has the rounding of the columns that made it.
    fn allowance(&self) -> f64 {
        let width = self.multipliers.len();
        let allowance = |Derived { column, combination }: &Derived| {
            let terms = absolute_dot(combination, &self.now.magnitudes)
                + absolute_dot(combination, &self.survey.targets);
            let (noise, size) =
                (2.0 * f64::EPSILON * terms, self.independent.gram[column * (width + 1)]);
            noise * (self.multipliers[*column].abs() + noise / (size * self.mass))
        };
        self.independent.derived.iter().map(allowance).sum()
    }
}
