//! The e-projection onto the joint states with the source's marginal and the target distortion.
//!
//! This file supplies the dual problem to the Newton method of [`newton`]. The potential is log Z,
//! the logarithm of a Gibbs state's partition function. Its gradient holds the means, and its
//! Hessian is their covariance. The means come from an eigenproblem whose entries are as large as
//! the multipliers, which a nearly singular source makes huge. So each multiplier is damped
//! separately, a small target is met only relative to its square root, and the tolerance grows with
//! the multipliers.

use faer::Mat;

use super::gibbs::{GibbsFamily, Summary};
use crate::geometry::newton::{self, Direction, ProjectionDual, Trial};
use crate::linalg::cholesky::Cholesky;
use crate::linalg::hermitian::Complex;
use crate::simd::vector::{absolute_dot, add_scaled, max_abs};
use crate::tolerances::LEAST_RIDGE;
use crate::{Options, Result};

/// The covariance is reused until a multiplier or an entry of log sigma has moved by this much.
const STALE: f64 = 0.03;
/// The projection aims for an error this small.
const TIGHT: f64 = 2e-13;
/// The error that it accepts once rounding stops the progress, if the multipliers are small.
const LOOSE: f64 = 1e-11;
/// The most that large multipliers add to that error, so that a gap of 1e-9 can still close.
const MAX_LOOSENING: f64 = 9e-10;

/// A joint state, by its multipliers.
pub struct JointState {
    pub multipliers: Vec<f64>,
    /// The mean of each multiplier's observable.
    pub means: Vec<f64>,
    pub summary: Summary,
}

impl JointState {
    /// How far one Newton step may move a multiplier.
    fn trust_radius(&self, k: usize) -> f64 {
        4.0 + 0.5 * self.multipliers[k].abs().max(self.multipliers[0].abs())
    }
}

/// The e-projection of rho_R (x) sigma, for the source rho_R and an output state sigma.
pub struct JointProjection<'a> {
    pub gibbs: &'a mut dyn GibbsFamily,
    /// The logarithm of sigma.
    pub log_output: Complex,
    /// The targets of all the means, or of all but the distortion if the slope is fixed.
    pub targets: Vec<f64>,
    /// The absolute error of the mean distortion, whose terms can cancel.
    rounding: f64,
    /// A covariance, with the multipliers and the output that it belongs to.
    covariance: Option<(Mat<f64>, Vec<f64>, Complex)>,
    factor: Cholesky,
    options: &'a Options<'a>,
}

impl<'a> JointProjection<'a> {
    pub fn new(gibbs: &'a mut dyn GibbsFamily, rounding: f64, options: &'a Options<'a>) -> Self {
        let (log_output, targets, factor) = (Mat::new(), Vec::new(), Cholesky::default());
        Self { gibbs, log_output, targets, rounding, covariance: None, factor, options }
    }

    /// Asks for the source's marginal, and for a distortion unless the slope is to stay.
    pub fn set_targets(&mut self, source: &[f64], distortion: Option<f64>) {
        self.targets = distortion.iter().chain(&source[1..]).copied().collect();
        self.targets.resize(self.gibbs.multipliers() - usize::from(distortion.is_none()), 0.0);
    }

    /// The Gibbs state with these multipliers, or `None` if it is not finite.
    fn build(&mut self, multipliers: Vec<f64>) -> Option<JointState> {
        let mut means = vec![0.0; multipliers.len()];
        let summary = self.gibbs.build(&self.log_output, &multipliers, &mut means);
        let finite = summary.log_partition.is_finite() && means.iter().all(|mean| mean.is_finite());
        finite.then_some(JointState { multipliers, means, summary })
    }

    /// The index of the first multiplier that may move: one if the slope is fixed, and otherwise
    /// zero.
    fn first_free(&self) -> usize {
        self.gibbs.multipliers() - self.targets.len()
    }

    /// The e-projection from a guess of the multipliers. `None` if the targets were not reached.
    pub fn project(&mut self, guess: &[f64]) -> Result<Option<JointState>> {
        let Some(mut joint) = self.build(guess.to_vec()) else { return Ok(None) };
        Ok(newton::project(self, &mut joint, self.options)?.then_some(joint))
    }
}

impl ProjectionDual for JointProjection<'_> {
    type Point = JointState;

    fn targets(&self) -> &[f64] {
        &self.targets
    }

    fn residuals(&self, joint: &JointState) -> (Vec<f64>, f64) {
        let mut worst: f64 = 0.0;
        let mut rounding = if self.first_free() == 0 { self.rounding } else { 0.0 };
        let residual = |(target, mean): (&f64, &f64)| {
            let size = if *target > 0.0 { target.sqrt() } else { mean.abs() + 0.1 };
            worst = worst.max(((target - mean).abs() - std::mem::take(&mut rounding)) / size);
            target - mean
        };
        (self.targets.iter().zip(&joint.means[self.first_free()..]).map(residual).collect(), worst)
    }

    fn tolerances(&self, joint: &JointState) -> (f64, f64) {
        // The exponent rounds by eps times the largest multiplier. The factor 50 is a safety
        // margin, and the bounds allow for the residual that is actually left.
        (TIGHT, LOOSE + (50.0 * f64::EPSILON * max_abs(&joint.multipliers)).min(MAX_LOOSENING))
    }

    fn potential(JointState { multipliers, means, summary }: &JointState) -> (f64, f64) {
        let terms = absolute_dot(multipliers, means) + max_abs(multipliers);
        (summary.log_partition, 1.0 + summary.log_partition.abs() + terms)
    }

    fn direction(
        &mut self,
        joint: &JointState,
        residuals: &[f64],
        _: Option<f64>,
    ) -> Result<Option<Direction>> {
        self.covariance.take_if(|(_, multipliers, log_output)| {
            multipliers.iter().zip(&joint.multipliers).any(|(old, new)| (old - new).abs() > STALE)
                || (&*log_output - &self.log_output).norm_max() > STALE
        });
        let (first, count) = (self.first_free(), residuals.len());
        let (covariance, ..) = match &mut self.covariance {
            Some(known) => known,
            none => none.insert((
                self.gibbs.covariance(&joint.means, self.options)?,
                joint.multipliers.clone(),
                self.log_output.clone(),
            )),
        };
        let mut matrix = vec![0.0; count * count];
        for (j, column) in matrix.chunks_mut(count).enumerate() {
            column[j..].copy_from_slice(&covariance.col_as_slice(first + j)[first + j..]);
            // With this damping, a multiplier of negligible variance moves by at most its trust
            // radius.
            let damping = residuals[j].abs() + LEAST_RIDGE * joint.means[first + j].abs().sqrt();
            column[j] += damping / joint.trust_radius(first + j);
        }
        if !self.factor.factor_ridged(&matrix, count) {
            return Ok(None);
        }
        let mut step = residuals.to_vec();
        self.factor.solve(&mut step);
        let limits = (first..).zip(&step).map(|(k, change)| joint.trust_radius(k) / change.abs());
        let radius = limits.fold(1.0, f64::min);
        Ok(Some((step, radius)))
    }

    fn moved(&mut self, from: &JointState, step: &[f64], length: f64) -> Trial<Self> {
        let mut multipliers = from.multipliers.clone();
        add_scaled(&mut multipliers[self.first_free()..], length, step);
        Ok(self.build(multipliers))
    }
}
