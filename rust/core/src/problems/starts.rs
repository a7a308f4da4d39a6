//! Several starts of a problem that is not convex.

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

/// The random numbers of one start, which do not depend on how many starts there are.
pub fn generator(seed: u64, start: usize) -> Xoshiro256PlusPlus {
    Xoshiro256PlusPlus::seed_from_u64(seed ^ ((start as u64) << 40))
}

/// The best run so far. Values within `tie` of each other count as equal, and then the earlier
/// start wins, in any order of arrival.
struct Contest<T> {
    maximises: bool,
    tie: f64,
    leader: Option<(Rank, (Report, T))>,
}

/// The rounded value, whether the run missed its tolerance, and the start. Less is better.
type Rank = (f64, bool, usize);

impl<T> Contest<T> {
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

    /// The best run. If the caller watches, `again` repeats that start in view.
    fn winner(
        self,
        options: &Options<'_>,
        again: impl FnOnce(usize) -> Result<(Report, T)>,
    ) -> Result<(Report, T)> {
        let ((_, _, start), found) = self.leader.expect("there is a start");
        if options.history || options.callback.is_some() { again(start) } else { Ok(found) }
    }
}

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
    // Only the tolerance tells that a caller's objective is tiny.
    let tie = if options.tolerance > 0.0 { TIE.min(options.tolerance) } else { TIE };
    let mut contest = Contest { maximises: false, tie, leader: None };
    for start in (0..starts).filter(|_| starts > 1) {
        options.poll()?;
        if let Some(found) = solve(start, &options.unwatched())? {
            contest.enter(start, found);
        }
    }
    let mut in_view = |start| {
        solve(start, options)?.ok_or_else(|| {
            Error::Invalid("the objective gave different answers at the same start".into())
        })
    };
    if starts == 1 { in_view(0) } else { contest.winner(options, in_view) }
}
