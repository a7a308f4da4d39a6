//! Shares a curve among threads, where each point is too small to use them itself.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::{CurvePoint, in_order, show};
use crate::runtime::batch::for_each;
use crate::runtime::threads::Workers;
use crate::{Options, Result};

/// A stretch starts cold, so it must be long enough to gain from its warm starts.
const LEAST_POINTS: usize = 8;
/// Stretches differ in cost, so each thread gets several.
const PER_THREAD: usize = 3;

/// Cuts the targets into stretches for `in_turn`, and starts with the most expensive: the largest targets
/// if `falling`. Returns the points in the targets' order.
pub fn side_by_side(
    (targets, falling): (&[f64], bool),
    work: usize,
    options: &Options<'_>,
    in_turn: impl Fn(&[f64], &Options<'_>) -> Result<Vec<CurvePoint>> + Sync,
) -> Result<Vec<CurvePoint>> {
    let workers = Workers::new(options.threads, work.saturating_mul(targets.len())).count();
    let count = (PER_THREAD * workers).min(targets.len() / LEAST_POINTS);
    // Large points use the threads themselves, and several at once would multiply the memory.
    if workers < 2 || count < 2 || Workers::new(options.threads, work).count() > 1 {
        return in_turn(targets, options);
    }
    let order = in_order(targets, falling);
    let stretches: Vec<&[usize]> = order.chunks(targets.len().div_ceil(count)).collect();
    let (points, done) = (vec![OnceLock::new(); targets.len()], AtomicUsize::new(0));
    for_each(stretches.len(), work * LEAST_POINTS, options, |k, options| {
        let own: Vec<f64> = stretches[k].iter().map(|&place| targets[place]).collect();
        let found = in_turn(&own, &Options { progress: None, ..*options })?;
        show(options, &found[0].report, own.len() + done.fetch_add(own.len(), Ordering::Relaxed))?;
        stretches[k].iter().zip(found).for_each(|(&place, point)| _ = points[place].set(point));
        Ok(())
    })?;
    let points: Vec<CurvePoint> = points.into_iter().filter_map(OnceLock::into_inner).collect();
    show(options, &points[0].report, points.len())?;
    Ok(points)
}
