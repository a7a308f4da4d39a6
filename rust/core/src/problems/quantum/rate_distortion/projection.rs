//! The e-projection onto the joint states with the right marginal and distortion.
//!
//! It is Newton's method on the multipliers. The means come from an eigenproblem whose entries are
//! as large as those. So each multiplier's step is damped on its own, a small target is met in
//! proportion to its square root, and rounding grows with the multipliers.

use faer::Mat;

use super::gibbs::{Gibbs, Summary};
use crate::geometry::newton::{self, Direction, ProjectionDual, Trial};
use crate::linalg::cholesky::Cholesky;
use crate::linalg::hermitian::Complex;
use crate::simd::vector::{absolute_dot, add_scaled, max_abs};
use crate::tolerances::LEAST_RIDGE;
use crate::{Options, Result};

/// A covariance still serves Newton's method while the exponent has moved less than this.
const STALE: f64 = 0.03;
/// The projection aims for residuals this small, and settles for larger once rounding stops it.
const TIGHT: f64 = 2e-13;
const LOOSE: f64 = 1e-11;
const MAX_LOOSENING: f64 = 9e-10;

/// A joint state, by its multipliers.
pub struct Joint {
    pub multipliers: Vec<f64>,
    /// Of what each multiplier multiplies.
    pub means: Vec<f64>,
    pub summary: Summary,
}

impl Joint {
    /// How far one Newton step may move a multiplier.
    fn trust_radius(&self, k: usize) -> f64 {
        4.0 + 0.5 * self.multipliers[k].abs().max(self.multipliers[0].abs())
    }
}

pub struct Projection<'a> {
    pub gibbs: &'a mut dyn Gibbs,
    pub log_output: Complex,
    /// Of the last means: all of them, or all but the distortion if the slope is held.
    pub targets: Vec<f64>,
    /// The error of the mean distortion, which does not shrink with it if its terms cancel.
    rounding: f64,
    /// A covariance, with the multipliers and the output that it belongs to.
    covariance: Option<(Mat<f64>, Vec<f64>, Complex)>,
    factor: Cholesky,
    options: &'a Options<'a>,
}

impl<'a> Projection<'a> {
    pub fn new(gibbs: &'a mut dyn Gibbs, rounding: f64, options: &'a Options<'a>) -> Self {
        let (log_output, targets, factor) = (Mat::new(), Vec::new(), Cholesky::default());
        Self { gibbs, log_output, targets, rounding, covariance: None, factor, options }
    }

    /// Asks for the source's marginal, and for a distortion unless the slope is to stay.
    pub fn set_targets(&mut self, source: &[f64], distortion: Option<f64>) {
        self.targets = distortion.iter().chain(&source[1..]).copied().collect();
        self.targets.resize(self.gibbs.multipliers() - usize::from(distortion.is_none()), 0.0);
    }

    fn build(&mut self, multipliers: Vec<f64>) -> Option<Joint> {
        let mut means = vec![0.0; multipliers.len()];
        let summary = self.gibbs.build(&self.log_output, &multipliers, &mut means);
        let finite = summary.log_partition.is_finite() && means.iter().all(|mean| mean.is_finite());
        finite.then_some(Joint { multipliers, means, summary })
    }

    /// The first multiplier that is free.
    fn first(&self) -> usize {
        self.gibbs.multipliers() - self.targets.len()
    }

    /// The e-projection from a guess of the multipliers. `None` if the targets were not reached.
    pub fn project(&mut self, guess: &[f64]) -> Result<Option<Joint>> {
        let Some(mut joint) = self.build(guess.to_vec()) else { return Ok(None) };
        Ok(newton::project(self, &mut joint, self.options)?.then_some(joint))
    }
}

impl ProjectionDual for Projection<'_> {
    type Point = Joint;

    fn targets(&self) -> &[f64] {
        &self.targets
    }

    fn residuals(&self, joint: &Joint) -> (Vec<f64>, f64) {
        let mut worst: f64 = 0.0;
        let mut rounding = if self.first() == 0 { self.rounding } else { 0.0 };
        let residual = |(target, mean): (&f64, &f64)| {
            let size = if *target > 0.0 { target.sqrt() } else { mean.abs() + 0.1 };
            worst = worst.max(((target - mean).abs() - std::mem::take(&mut rounding)) / size);
            target - mean
        };
        (self.targets.iter().zip(&joint.means[self.first()..]).map(residual).collect(), worst)
    }

    fn tolerances(&self, joint: &Joint) -> (f64, f64) {
        (TIGHT, LOOSE + (50.0 * f64::EPSILON * max_abs(&joint.multipliers)).min(MAX_LOOSENING))
    }

    fn potential(Joint { multipliers, means, summary }: &Joint) -> (f64, f64) {
        let terms = absolute_dot(multipliers, means) + max_abs(multipliers);
        (summary.log_partition, 1.0 + summary.log_partition.abs() + terms)
    }

    fn direction(
        &mut self,
        joint: &Joint,
        residuals: &[f64],
        _: Option<f64>,
    ) -> Result<Option<Direction>> {
        self.covariance.take_if(|(_, multipliers, log_output)| {
            multipliers.iter().zip(&joint.multipliers).any(|(old, new)| (old - new).abs() > STALE)
                || (&*log_output - &self.log_output).norm_max() > STALE
        });
        let (first, count) = (self.first(), residuals.len());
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
            let pull = residuals[j].abs() + LEAST_RIDGE * joint.means[first + j].abs().sqrt();
            column[j] += pull / joint.trust_radius(first + j);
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

    fn moved(&mut self, from: &Joint, step: &[f64], length: f64) -> Trial<Self> {
        let mut multipliers = from.multipliers.clone();
        add_scaled(&mut multipliers[self.first()..], length, step);
        Ok(self.build(multipliers))
    }
}
