//! Solves stretches of a curve in parallel, where a single point is too small to use threads.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::{CurvePoint, in_order, show};
use crate::runtime::batch::for_each;
use crate::runtime::threads::Workers;
use crate::{Options, Result};

/// The first point of a stretch has no warm start, so a stretch should have at least this many.
const LEAST_POINTS: usize = 8;
/// Stretches differ in cost, so each thread gets several.
const PER_THREAD: usize = 3;

/// Cuts the sorted targets into stretches, and solves each with `in_turn`. The most expensive come
/// first, which are the largest targets if `falling`. `work` is roughly the cells that one point
/// reads. Returns the points in the targets' original order.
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
        let chunk: Vec<f64> = stretches[k].iter().map(|&index| targets[index]).collect();
        let found = in_turn(&chunk, &Options { progress: None, ..*options })?;
        let done_before = done.fetch_add(chunk.len(), Ordering::Relaxed);
        show(options, &found[0].report, done_before + chunk.len())?;
        stretches[k].iter().zip(found).for_each(|(&index, point)| _ = points[index].set(point));
        Ok(())
    })?;
    let points: Vec<CurvePoint> = points.into_iter().filter_map(OnceLock::into_inner).collect();
    show(options, &points[0].report, points.len())?;
    Ok(points)
}
