//! Predictor-corrector continuation of a sparse encoder W(t|x) from one beta to the next.
//!
//! The predictor extrapolates log W(t|x) linearly in log beta, from the last two points. The
//! corrector is a run of sparse steps.

use super::joint::JointXY;
use super::run::{Compact, Run};
use super::sparse::{Carried, Settings, SparseSteps};
use crate::linalg::sparse::Sparse;
use crate::simd::vector::{clipped_log, exp_shifted, multiply_each};
use crate::solver::driver::run;
use crate::tolerances::TINY;
use crate::{Options, Result};

/// The least ratio of two betas at which nearly the same pairs (t, x) are significant.
const NEAR: f64 = 0.85;
/// The largest predicted change of an entry's logarithm. A larger change between the last two
/// points was a jump, and is unlikely to repeat.
const TRUST: f64 = 0.3;

/// A solved point of a curve, with what is needed to predict the next.
pub struct Waypoint {
    pub beta: f64,
    pub point: Compact,
    pub memory: Memory,
}

/// What a run passes on to the run at the next beta. The default predicts no change.
#[derive(Default)]
pub struct Memory {
    /// d log W(t|x) / d log beta for each stored entry, or empty if unknown.
    trend: Vec<f64>,
    carried: Carried,
}

/// The point that a run starts from: its beta, its encoder with one row for each cluster, and its
/// memory.
pub type Origin<'a> = (f64, &'a Sparse<'a>, &'a Memory);

impl Waypoint {
    /// This point as the start of another run.
    pub fn origin(&self) -> Origin<'_> {
        (self.beta, &self.point.encoder, &self.memory)
    }
}

/// Solves at `beta` from a neighbouring point. `None` if that point is too far away, or if sparse
/// steps would be slower than dense ones.
pub fn follow(
    (joint, settings): (&JointXY, Settings),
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
    // `headroom` is how far the logarithms of the entries may still grow before the pairs that are
    // not stored must be checked again. Those logarithms are about proportional to beta, so the
    // change of beta alone moves one near `least_kept` by |stride log(least_kept)|.
    let headroom = memory.carried.headroom + stride.abs() * settings.least_kept.ln();
    steps.inherit(Carried { headroom, ..memory.carried }, &from.values);
    let report = run(&mut steps, options)?;
    let (carried, origins) = (steps.carried(), std::mem::take(&mut steps.origins));
    let point = Run::SparseSteps(Box::new(steps)).into_answer(report);
    let trend = trend(from, &point.encoder, &origins, stride);
    Ok(Some(Waypoint { beta, point, memory: Memory { trend, carried } }))
}

/// The entries above `least`, without the clusters that have none.
fn without_idle_pairs(encoder: &Sparse<'_>, least: f64) -> Sparse<'static> {
    let mut kept = Sparse::empty(encoder.width);
    let is_used = |t: &usize| encoder.stored(*t).iter().any(|weight| *weight > least);
    for t in (0..encoder.height()).filter(is_used) {
        kept.push(encoder.row(t).filter(|(_, weight)| *weight > least));
    }
    kept
}

/// The difference quotient `log(now / before) / stride` for each entry of `now`, or zero for a new
/// pair. Row t of `now` continues row `origins[t]` of `before`.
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
