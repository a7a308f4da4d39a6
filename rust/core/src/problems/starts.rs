//! Multistart for problems that are not convex: runs several starts, and returns the best.
//!
//! The winner does not depend on the number of threads or on the order in which the runs end.

use std::sync::Mutex;

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;

use crate::error::require;
use crate::runtime::batch::for_each;
use crate::tolerances::TIE;
use crate::{Error, Options, Report, Result, Status};

/// More restarts than this are a mistake, and would never end.
const MAX_RESTARTS: usize = 1 << 20;

pub fn require_restarts(restarts: usize) -> Result<()> {
    require!(restarts <= MAX_RESTARTS, "restarts must be at most 2^20");
    Ok(())
}

/// The random number generator of one start. It does not depend on how many starts there are.
pub fn generator(seed: u64, start: usize) -> Xoshiro256PlusPlus {
    Xoshiro256PlusPlus::seed_from_u64(seed ^ ((start as u64) << 40))
}

/// The best run so far. Values that round to the same multiple of `tie` count as equal. Among those
/// a converged run wins, and then the earlier start.
struct Contest<T> {
    maximises: bool,
    tie: f64,
    leader: Option<(Rank, (Report, T))>,
}

/// The rounded value, whether the run missed its tolerance, and the start. Less is better.
type Rank = (f64, bool, usize);

impl<T> Contest<T> {
    /// Records the run from the start with this index, if it is the best so far.
    fn enter(&mut self, start: usize, found: (Report, T)) {
        let value = match found.0.status {
            Status::LeftFeasibleSet => f64::INFINITY,
            _ if self.maximises => -found.0.value,
            _ => found.0.value,
        };
        let rank = ((value / self.tie).round(), !found.0.converged(), start);
        if self.leader.as_ref().is_none_or(|(other, _)| rank < *other) {
            self.leader = Some((rank, found));
        }
    }

    /// Returns the best run. If the caller wants a history or has a callback, `again` repeats that
    /// start so that the caller can observe it.
    fn winner(
        self,
        options: &Options<'_>,
        again: impl FnOnce(usize) -> Result<(Report, T)>,
    ) -> Result<(Report, T)> {
        let ((_, _, start), found) = self.leader.expect("there is a start");
        if options.history || options.callback.is_some() { again(start) } else { Ok(found) }
    }
}

/// Runs `solve(start, options)` for each start in parallel, and returns the best. `work` is roughly
/// the cells that one start reads. With a history or a callback, the best start is run again for
/// them.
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
    let contest = Mutex::new(Contest { maximises, tie: TIE, leader: None });
    for_each(starts, work, options, |start, options| {
        let found = solve(start, options)?;
        contest.lock().expect("no holder panics").enter(start, found);
        Ok(())
    })?;
    contest.into_inner().expect("no holder panics").winner(options, |start| solve(start, options))
}

/// As [`best_of`] for a minimum, but one start after another, because a caller's objective cannot
/// be shared between threads. Any start but the first may give `None`, and is then left out.
pub fn best_in_turn<T>(
    starts: usize,
    options: &Options<'_>,
    mut solve: impl FnMut(usize, &Options<'_>) -> Result<Option<(Report, T)>>,
) -> Result<(Report, T)> {
    // A tolerance below `TIE` suggests that the objective itself is tiny.
    let tie = if options.tolerance > 0.0 { TIE.min(options.tolerance) } else { TIE };
    let mut contest = Contest { maximises: false, tie, leader: None };
    for start in (0..starts).filter(|_| starts > 1) {
        options.poll()?;
        if let Some(found) = solve(start, &options.unwatched())? {
            contest.enter(start, found);
        }
    }
    let mut observed = |start| {
        solve(start, options)?.ok_or_else(|| {
            Error::Invalid("the objective gave different answers at the same start".into())
        })
    };
    if starts == 1 { observed(0) } else { contest.winner(options, observed) }
}
