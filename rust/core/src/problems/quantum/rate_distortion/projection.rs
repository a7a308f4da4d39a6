//! The e-projection onto the joint states with the right marginal and distortion.
//!
//! It is Newton's method on the multipliers. The means come from an eigenproblem whose entries are
//! as large as those. So each multiplier's step is damped on its own, a small target is met in
//! proportion to its square root, and rounding grows with the multipliers.

use faer::Mat;

use super::gibbs::{Gibbs, Summary};
use crate::geometry::newton::{Stopping, backtracking};
use crate::linalg::cholesky::Cholesky;
use crate::linalg::hermitian::Complex;
use crate::simd::vector::{absolute_dot, add_scaled, dot, max_abs};
use crate::tolerances::{LEAST_RIDGE, NEWTON_DECREASE};
use crate::{Options, Result};

/// A covariance still serves Newton's method while the exponent has moved less than this.
const STALE: f64 = 0.03;
/// The projection aims for residuals this small, and settles for larger once rounding stops it.
const TIGHT: f64 = 2e-13;
/// Those: the least, and the most that large multipliers may add while a gap of 1e-9 still closes.
const LOOSE: (f64, f64) = (1e-11, 9e-10);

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

    fn loose(&self) -> f64 {
        LOOSE.0 + (50.0 * f64::EPSILON * max_abs(&self.multipliers)).min(LOOSE.1)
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

    /// What the means lack, and the worst of that beside its size.
    pub fn residuals(&self, joint: &Joint) -> (Vec<f64>, f64) {
        let mut worst: f64 = 0.0;
        let mut rounding = if self.first() == 0 { self.rounding } else { 0.0 };
        let residual = |(target, mean): (&f64, &f64)| {
            let size = if *target > 0.0 { target.sqrt() } else { mean.abs() + 0.1 };
            worst = worst.max(((target - mean).abs() - std::mem::take(&mut rounding)) / size);
            target - mean
        };
        (self.targets.iter().zip(&joint.means[self.first()..]).map(residual).collect(), worst)
    }

    /// `None` if the targets were not reached from that guess.
    pub fn project(&mut self, guess: &[f64]) -> Result<Option<Joint>> {
        let Some(mut joint) = self.build(guess.to_vec()) else { return Ok(None) };
        let ((mut residuals, mut error), mut stopping) =
            (self.residuals(&joint), Stopping::default());
        while stopping.goes_on(error, TIGHT, joint.loose()) && self.factor(&joint, &residuals)? {
            self.options.poll()?;
            let Some(next) = self.newton_step(&joint, &residuals) else { break };
            ((residuals, error), joint) = (self.residuals(&next), next);
        }
        Ok((error <= joint.loose()).then_some(joint))
    }

    /// Factors the damped covariance at the state last built.
    fn factor(&mut self, joint: &Joint, residuals: &[f64]) -> Result<bool> {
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
        Ok(self.factor.factor_ridged(&matrix, count))
    }

    /// Lowers the log-partition less the multipliers' product with the targets.
    fn newton_step(&mut self, joint: &Joint, residuals: &[f64]) -> Option<Joint> {
        let (first, mut step) = (self.first(), residuals.to_vec());
        self.factor.solve(&mut step);
        let (gain, descent) = (dot(&step, &self.targets), dot(&step, residuals));
        let potential = joint.summary.log_partition;
        let terms = absolute_dot(&joint.multipliers, &joint.means) + max_abs(&joint.multipliers);
        let rounding = 16.0 * f64::EPSILON * (1.0 + potential.abs() + terms);
        let limits = (first..).zip(&step).map(|(k, change)| joint.trust_radius(k) / change.abs());
        let mut lengths = backtracking(limits.fold(1.0, f64::min)).take_while(|_| gain.is_finite());
        lengths.find_map(|length| {
            let mut multipliers = joint.multipliers.clone();
            add_scaled(&mut multipliers[first..], length, &step);
            let enough = potential + length * (gain - NEWTON_DECREASE * descent) + rounding;
            self.build(multipliers).filter(|next| next.summary.log_partition <= enough)
        })
    }
}
