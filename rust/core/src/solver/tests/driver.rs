use crate::solver::driver::{Bounds, Iteration, run, warm_or_cold};
use crate::{Cause, Options, Report, Result, Status};

/// Each iterate's value and gap. The last repeats for ever.
struct Script<'a> {
    iterates: &'a [(f64, f64)],
    at: usize,
    kept: usize,
}

impl Iteration for Script<'_> {
    fn step_kind(&self) -> &'static str {
        "scripted"
    }

    fn advance(&mut self, _: usize) -> Result<bool> {
        self.at = (self.at + 1).min(self.iterates.len() - 1);
        Ok(true)
    }

    fn bounds(&mut self) -> Result<Bounds> {
        Ok(Bounds::within(self.iterates[self.at].0, self.iterates[self.at].1, 0.0))
    }

    fn keep(&mut self) {
        self.kept = self.at;
    }

    fn restore(&mut self) -> Result<()> {
        self.at = self.kept;
        Ok(())
    }
}

fn play(iterates: &[(f64, f64)]) -> Report {
    run(&mut Script { iterates, at: 0, kept: 0 }, &Options::default()).unwrap()
}

#[test]
fn a_value_that_stands_still_is_not_convergence() {
    let report = play(&[(1.0, 0.5), (1.0, 0.1), (1.0, 1e-3), (1.0, 1e-10)]);
    assert_eq!((report.status, report.iterations), (Status::Converged, 3));
}

#[test]
fn a_stalled_run_returns_its_best_point_and_its_best_bound() {
    let report = play(&[(3.0, 3.0), (2.0, 1.5), (4.0, 3.0), (5.0, 9.0)]);
    assert_eq!((report.status, report.value), (Status::Stalled, 2.0));
    assert!((report.lower - 1.0).abs() < 1e-14);
}

#[test]
fn bounds_that_cross_are_shown_as_they_are() {
    let report = play(&[(3.0, 0.5), (2.0, 1.0)]);
    assert_eq!((report.status, report.cause), (Status::Stalled, Some(Cause::Crossed)));
    assert!(report.lower > report.upper);
}

#[test]
fn a_relative_tolerance_accepts_only_a_stall_that_is_close() {
    let options = Options { relative_tolerance: 1e-12, ..Options::default() };
    let status = |iterates: &[(f64, f64)], options| {
        run(&mut Script { iterates, at: 0, kept: 0 }, options).unwrap().status
    };
    let (plain, short) = (Options::default(), Options { max_iterations: 3, ..options });
    assert_eq!(status(&[(1e9, 1e-4)], &options), Status::Converged);
    assert_eq!(status(&[(1e9, 1e-2)], &options), Status::Stalled);
    assert_eq!(status(&[(1e9, 1e-4)], &plain), Status::Stalled);
    assert_eq!(status(&[(1e9, 1e-4)], &short), Status::MaxIterations);
}

#[test]
fn a_warm_start_that_stalls_is_followed_by_a_cold_one() {
    let solve = |start: Option<&[(f64, f64)]>, options: &Options<'_>| {
        let iterates = start.unwrap_or(&[(2.0, 1.0), (1.0, 0.0)]);
        Ok((run(&mut Script { iterates, at: 0, kept: 0 }, options)?, start.is_some()))
    };
    let from = |start| warm_or_cold(Some(start), &Options::default(), solve).unwrap();
    let ((stalled, ends_warm), (arrived, stays_warm)) = (from(&[(3.0, 2.0)]), from(&[(1.0, 0.0)]));
    assert_eq!((stalled.status, stalled.value, ends_warm), (Status::Converged, 1.0, false));
    assert_eq!((arrived.iterations, stays_warm), (0, true));
}
