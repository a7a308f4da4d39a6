//! From one point of a curve to the next, on a sparse encoder: predict, then correct.
//!
//! The logarithm of each entry is extrapolated linearly in that of beta, from the last two points.

use super::joint::Joint;
use super::run::{Compact, Run};
use super::sparse::{Settings, SparseSteps};
use crate::kernels::sparse::Sparse;
use crate::kernels::vector::{clipped_log, exp_shifted, multiply_each};
use crate::solver::driver::run;
use crate::tolerances::TINY;
use crate::{Options, Result};

/// The least ratio of two betas at which much the same pairs matter.
const NEAR: f64 = 0.85;
/// The most nats by which an entry is extrapolated. A larger change was a jump, and will not repeat.
const TRUST: f64 = 0.3;

/// A point, with what it tells of the next.
pub struct Waypoint {
    pub beta: f64,
    pub point: Compact,
    /// Each entry's derivative, in logarithms. Empty if it is not known.
    trend: Vec<f64>,
    /// As [`SparseSteps::headroom`].
    headroom: f64,
}

impl Waypoint {
    pub fn new(beta: f64, point: Compact) -> Self {
        Self { beta, point, trend: Vec::new(), headroom: 0.0 }
    }

    /// `None` if `beta` is too far, or sparse steps would not pay.
    pub fn follow(
        &self,
        joint: &Joint,
        beta: f64,
        settings: Settings,
        options: &Options<'_>,
    ) -> Result<Option<Self>> {
        let (last, stride) = (&self.point.encoder, (beta / self.beta).ln());
        if stride.is_nan() || stride.abs() > -NEAR.ln() {
            return Ok(None);
        }
        let mut encoder = if self.trend.is_empty() {
            without_idle_pairs(last, settings.least_kept)
        } else {
            last.clone()
        };
        if !SparseSteps::is_quicker(joint, encoder.height(), encoder.values.len()) {
            return Ok(None);
        }
        let from = encoder.clone();
        let mut factors: Vec<f64> =
            self.trend.iter().map(|slope| (slope * stride).clamp(-TRUST, TRUST)).collect();
        exp_shifted(&mut factors, 0.0);
        multiply_each(encoder.values.to_mut(), &factors);

        let mut steps = SparseSteps::new(joint, beta, encoder, settings);
        // The scores are in proportion to beta, so those left out grow even if nothing else moves.
        steps.inherit(self.headroom + stride.abs() * settings.least_kept.ln(), &from.values);
        let report = run(&mut steps, options)?;
        let (headroom, origins) = (steps.headroom(), std::mem::take(&mut steps.origins));
        let point = Run::SparseSteps(Box::new(steps)).into_answer(report);
        let trend = trend(&from, &point.encoder, &origins, stride);
        Ok(Some(Self { beta, point, trend, headroom }))
    }
}

fn without_idle_pairs(encoder: &Sparse<'_>, least: f64) -> Sparse<'static> {
    let mut kept = Sparse::empty(encoder.width);
    for t in
        (0..encoder.height()).filter(|&t| encoder.stored(t).iter().any(|weight| *weight > least))
    {
        kept.push(encoder.row(t).filter(|(_, weight)| *weight > least));
    }
    kept
}

/// Of the entries of `now`, whose rows were those `origins` of `before`. Zero for a new pair.
fn trend(before: &Sparse<'_>, now: &Sparse<'_>, origins: &[usize], stride: f64) -> Vec<f64> {
    let (mut ratios, mut row) = (vec![1.0; now.values.len()], vec![0.0; now.width]);
    for (t, &origin) in origins.iter().enumerate().filter(|(_, origin)| **origin < before.height())
    {
        before.row(origin).for_each(|(x, weight)| row[x] = weight);
        for (ratio, (x, weight)) in ratios[now.span(t)].iter_mut().zip(now.row(t)) {
            *ratio = if row[x] > 0.0 { weight / row[x] } else { 1.0 };
        }
        before.row(origin).for_each(|(x, _)| row[x] = 0.0);
    }
    let mut slopes = vec![0.0; ratios.len()];
    if stride != 0.0 {
        clipped_log(&ratios, TINY, &mut slopes);
        slopes.iter_mut().for_each(|slope| *slope /= stride);
    }
    slopes
}
