//! From one point of a curve to the next, on a sparse encoder: predict, then correct.
//!
//! The logarithm of each entry is extrapolated linearly in that of beta, from the last two points.

use super::joint::Joint;
use super::run::{Compact, Run};
use super::sparse::{Carried, Settings, SparseSteps};
use crate::linalg::sparse::Sparse;
use crate::simd::vector::{clipped_log, exp_shifted, multiply_each};
use crate::solver::driver::run;
use crate::tolerances::TINY;
use crate::{Options, Result};

/// The least ratio of two betas at which much the same pairs matter.
const NEAR: f64 = 0.85;
/// The most nats by which an entry is extrapolated. A larger change was a jump, and will not repeat.
const TRUST: f64 = 0.3;

/// A point of a curve, with what it tells of the next.
pub struct Waypoint {
    pub beta: f64,
    pub point: Compact,
    pub memory: Memory,
}

/// The default knows nothing.
#[derive(Default)]
pub struct Memory {
    /// Each entry's derivative, in logarithms.
    trend: Vec<f64>,
    carried: Carried,
}

/// Where a run starts: a beta, its encoder with one row for each cluster, and what is known there.
pub type Origin<'a> = (f64, &'a Sparse<'a>, &'a Memory);

impl Waypoint {
    pub fn origin(&self) -> Origin<'_> {
        (self.beta, &self.point.encoder, &self.memory)
    }
}

/// `None` if `beta` is too far, or sparse steps would not pay.
pub fn follow(
    (joint, settings): (&Joint, Settings),
    (last_beta, last, memory): Origin<'_>,
    beta: f64,
    options: &Options<'_>,
) -> Result<Option<Waypoint>> {
    let stride = (beta / last_beta).ln();
    if stride.is_nan() || stride.abs() > -NEAR.ln() {
        return Ok(None);
    }
    let thinned = memory.trend.is_empty().then(|| without_idle_pairs(last, settings.least_kept));
    let from = thinned.as_ref().unwrap_or(last);
    if !SparseSteps::is_quicker(joint, from.height(), from.values.len()) {
        return Ok(None);
    }
    let mut factors: Vec<f64> =
        memory.trend.iter().map(|slope| (slope * stride).clamp(-TRUST, TRUST)).collect();
    exp_shifted(&mut factors, 0.0);
    let mut encoder = from.to_static();
    multiply_each(encoder.values.to_mut(), &factors);

    let mut steps = SparseSteps::new(joint, beta, encoder, settings);
    // The scores are in proportion to beta, so those left out grow even if nothing else moves.
    let headroom = memory.carried.headroom + stride.abs() * settings.least_kept.ln();
    steps.inherit(Carried { headroom, ..memory.carried }, &from.values);
    let report = run(&mut steps, options)?;
    let (carried, origins) = (steps.carried(), std::mem::take(&mut steps.origins));
    let point = Run::SparseSteps(Box::new(steps)).into_answer(report);
    let trend = trend(from, &point.encoder, &origins, stride);
    Ok(Some(Waypoint { beta, point, memory: Memory { trend, carried } }))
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
