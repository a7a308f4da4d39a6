//! Several starts of a problem that is not convex.

use std::sync::Mutex;

use crate::solver::parallel::for_each;
use crate::tolerances::TIE;
use crate::{Options, Report, Result};

/// Runs `solve(start, options)` for each start in parallel, and returns the best. `work` is
/// roughly the cells that one start reads. If the caller watches, the best is run again in view.
pub fn best_of<T: Send>(
    starts: usize,
    work: usize,
    maximises: bool,
    options: &Options<'_>,
    solve: impl Fn(usize, &Options<'_>) -> Result<(Report, T)> + Sync,
) -> Result<(Report, T)> {
    if starts == 1 {
        return solve(0, options);
    }
    // Values within rounding of each other tie, and the earlier start wins, in any order of arrival.
    let rank = |report: &Report| {
        let value = if maximises { -report.value } else { report.value };
        (value / TIE).round()
    };
    let best = Mutex::new(None);
    for_each(starts, work, options, |start, options| {
        let found = solve(start, options)?;
        let key = (rank(&found.0), !found.0.converged(), start);
        let mut best = best.lock().expect("no holder panics");
        if best.as_ref().is_none_or(|(other, _)| key < *other) {
            *best = Some((key, found));
        }
        Ok(())
    })?;
    let ((_, _, start), found) =
        best.into_inner().expect("no holder panics").expect("there is a start");
    if options.history || options.callback.is_some() { solve(start, options) } else { Ok(found) }
}
