//! The outer loop of the paper's Algorithm 1: repeat a step until the duality gap meets the tolerance.
//!
//! The paper runs a fixed number of steps. Here stopping, the best point, history, callbacks and
//! interruption are written once. A method supplies its step and its bounds through [`Iteration`].

use std::time::{Duration, Instant};

pub use super::bounds::Bounds;
use super::bounds::Patience;
use crate::report::extend_route;
use crate::runtime::float_mode::in_callers_mode;
use crate::runtime::memory::require_memory;
use crate::{Cause, Options, Progress, Report, Result, Status};

/// The caller's problem, of which the solvers see a minimisation.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Sense {
    #[default]
    Minimise,
    /// The greatest value of this constant less the objective.
    Maximise(f64),
}

impl Sense {
    /// An allowance for the rounding of `offset - bound`, beyond what the bound already allows. One
    /// subtraction needs epsilon / 2 times the offset. The rest is a safety margin for the error of
    /// the offset.
    fn rounding(self) -> f64 {
        if let Self::Maximise(offset) = self { 4.0 * f64::EPSILON * offset.abs() } else { 0.0 }
    }

    /// Converts the bounds of the minimisation to those of the caller's problem.
    fn progress(self, iteration: usize, Bounds { value, lower, upper, .. }: Bounds) -> Progress {
        let Self::Maximise(offset) = self else {
            return Progress { iteration, value, lower, upper };
        };
        let (lower, upper) = (offset - upper - self.rounding(), offset - lower + self.rounding());
        Progress { iteration, value: offset - value, lower, upper }
    }
}

/// A minimisation in progress.
pub trait Iteration {
    /// Takes `steps` steps, at most [`Self::stride`]. Returns false if it could not move.
    fn advance(&mut self, steps: usize) -> Result<bool>;

    /// What [`Report::route`] calls the step last taken.
    fn step_kind(&self) -> &'static str;

    /// The bounds of the current point.
    fn bounds(&mut self) -> Result<Bounds>;

    /// Prepares the current point for the caller, and returns the bounds that it proves then.
    fn confirm(&mut self) -> Result<Bounds> {
        self.bounds()
    }

    /// Remembers the current point as the best. A method that always descends need not.
    fn keep(&mut self) {}

    /// Goes back to the point last kept.
    fn restore(&mut self) -> Result<()> {
        Ok(())
    }

    /// Steps from one look at the bounds to the next, for bounds that cost more than a step.
    fn stride(&self) -> usize {
        1
    }

    fn sense(&self) -> Sense {
        Sense::Minimise
    }

    /// What [`Options::relative_tolerance`] is a fraction of, at the point just confirmed.
    fn magnitude(&self, value: f64) -> f64 {
        value.abs()
    }
}

/// A point that was found without iterating.
pub struct Settled(pub Bounds);

impl Iteration for Settled {
    fn step_kind(&self) -> &'static str {
        "none"
    }

    fn advance(&mut self, _: usize) -> Result<bool> {
        Ok(false)
    }

    fn bounds(&mut self) -> Result<Bounds> {
        Ok(self.0)
    }
}

/// Iterates until the tolerance is met, and leaves `iteration` at the point to return.
/// A run that ends short of it reports the best lower bound of all its points.
pub fn run(iteration: &mut dyn Iteration, options: &Options<'_>) -> Result<Report> {
    drive(iteration, options, true)
}

/// As [`run`], but both bounds are always those that the returned point proves.
pub fn run_with_final_bounds(
    iteration: &mut dyn Iteration,
    options: &Options<'_>,
) -> Result<Report> {
    drive(iteration, options, false)
}

/// Continues a run that has ended by calling `solve`, and joins the two reports so that the caller
/// sees one run.
pub fn resume<T>(
    earlier: Report,
    options: &Options<'_>,
    solve: impl FnOnce(&Options<'_>) -> Result<(Report, T)>,
) -> Result<(Report, T)> {
    let (done, stopped) = (earlier.iterations, earlier.status == Status::Stopped);
    let later = |seen: &Progress| Progress { iteration: done + seen.iteration, ..*seen };
    let callback = options.callback.map(|callback| move |seen: &Progress| callback(&later(seen)));
    let callback = callback.as_ref().map(|callback| callback as _);
    let progress = options.progress.map(|show| move |seen: &Progress| show(&later(seen)));
    let progress = progress.as_ref().map(|show| show as _);
    let max_iterations = if stopped { 0 } else { options.max_iterations - done };
    let (report, answer) = solve(&Options { callback, progress, max_iterations, ..*options })?;
    let history =
        earlier.history.into_iter().chain(report.history.iter().skip(1).map(later)).collect();
    let status = if stopped { Status::Stopped } else { report.status };
    let mut route = earlier.route;
    report.route.iter().for_each(|&(kind, steps)| extend_route(&mut route, kind, steps));
    Ok((Report { iterations: done + report.iterations, route, history, status, ..report }, answer))
}

/// Runs `solve` from the caller's start, if there is one. Should that run stall, a cold run follows
/// it, so that a warm start never ends worse than none.
pub fn warm_or_cold<S, T>(
    start: Option<S>,
    options: &Options<'_>,
    solve: impl Fn(Option<S>, &Options<'_>) -> Result<(Report, T)>,
) -> Result<(Report, T)> {
    let is_warm = start.is_some();
    let (report, answer) = solve(start, options)?;
    // Bounds that cross are always shown.
    if !(is_warm && report.status == Status::Stalled && report.gap() >= 0.0) {
        return Ok((report, answer));
    }
    drop(answer);
    resume(report, options, |options| solve(None, options))
}

/// With `pools_bounds`, the lower bound that is reported is the best of all iterates.
fn drive(
    iteration: &mut dyn Iteration,
    options: &Options<'_>,
    pools_bounds: bool,
) -> Result<Report> {
    // The tolerance is met before the offset is added, whose rounding the bounds then allow for.
    let (sense, tolerance) = (iteration.sense(), options.tolerance);
    let tolerance = (tolerance - 3.0 * sense.rounding()).max(0.5 * tolerance);
    let (options, stops_early) = (&Options { tolerance, ..*options }, tolerance > 0.0);
    let mut monitor = Monitor::new(options, sense);
    let (mut best_lower, mut best_upper) = (f64::NEG_INFINITY, f64::INFINITY);
    let (mut done, mut due, mut patience) = (0, 0, Patience::FULL);

    let judged = |iteration: &dyn Iteration, bounds: Bounds, status: Status| {
        let fraction = options.relative_tolerance;
        let accepted = fraction * iteration.magnitude(sense.progress(0, bounds).value);
        let is_close = fraction > 0.0 && (0.0..=accepted.min(f64::MAX)).contains(&bounds.gap());
        if status == Status::Stalled && is_close { Status::Converged } else { status }
    };

    let status = loop {
        let checked = done == due || done == options.max_iterations;
        let stride = iteration.stride();
        if done == due {
            due += stride;
        }
        let shown = monitor.tick()?;
        if shown || monitor.watched() || (checked && (stops_early || stride == 1)) {
            let bounds = iteration.bounds()?.ordered();
            let go_on = monitor.record(done, bounds, shown)?;
            if checked {
                best_lower = best_lower.max(bounds.lower);
                // Of points that tie to rounding, the later has the better lower bound.
                if bounds.upper
                    <= best_upper + 8.0 * f64::EPSILON * best_upper.abs() + bounds.allowance
                {
                    best_upper = best_upper.min(bounds.upper);
                    iteration.keep();
                }
            }
            if checked && stops_early {
                if bounds.verdict(tolerance).is_some() {
                    let confirmed = iteration.confirm()?.ordered();
                    let verdict = confirmed.verdict(tolerance);
                    if let Some(status) = verdict.filter(|_| best_lower <= confirmed.upper) {
                        let status = judged(iteration, confirmed, status);
                        return Ok(monitor.report(done, confirmed, status));
                    }
                }
                if best_lower > best_upper || patience.is_spent(done, &bounds) {
                    break Status::Stalled;
                }
            }
            if !go_on {
                break Status::Stopped;
            }
        }
        if done == options.max_iterations {
            break Status::MaxIterations;
        }
        let steps = if monitor.watched() { 1 } else { due.min(options.max_iterations) - done };
        if !iteration.advance(steps)? && stops_early {
            break Status::Stalled;
        }
        done += steps;
        extend_route(&mut monitor.route, iteration.step_kind(), steps);
    };

    iteration.restore()?;
    let bounds = iteration.confirm()?;
    // Bounds that cross are always shown.
    let pooled = pools_bounds || best_lower > bounds.upper;
    let lower = if pooled { bounds.lower.max(best_lower) } else { bounds.lower };
    let bounds = Bounds { lower, ..bounds }.ordered();
    let status = if bounds.upper == f64::INFINITY && bounds.allowance.is_finite() {
        Status::LeftFeasibleSet
    } else {
        judged(iteration, bounds, bounds.verdict(tolerance).unwrap_or(status))
    };
    Ok(monitor.report(done, bounds, status))
}

/// The caller's view of a run.
struct Monitor<'a> {
    options: &'a Options<'a>,
    sense: Sense,
    route: Vec<(&'static str, usize)>,
    history: Vec<Progress>,
    /// Reading the clock can cost as much as a step, so fast runs read it only now and then.
    rounds_left: u32,
    rounds_between_looks: u32,
    last_look: Option<Instant>,
    last_shown: Option<Instant>,
}

impl<'a> Monitor<'a> {
    fn new(options: &'a Options<'a>, sense: Sense) -> Self {
        Self {
            options,
            sense,
            route: Vec::new(),
            history: Vec::new(),
            rounds_left: 2,
            rounds_between_looks: 1,
            last_look: None,
            last_shown: None,
        }
    }

    fn watched(&self) -> bool {
        self.options.history || self.options.callback.is_some()
    }

    /// Polls for an interrupt, and says whether progress is due to be shown.
    #[inline]
    fn tick(&mut self) -> Result<bool> {
        if self.rounds_left > 0 {
            self.rounds_left -= 1;
            return Ok(false);
        }
        self.options.poll()?;
        let now = Instant::now();
        let fast = self.last_look.is_some_and(|last| now - last < Duration::from_millis(1));
        self.rounds_between_looks = if fast { (4 * self.rounds_between_looks).min(64) } else { 1 };
        self.rounds_left = self.rounds_between_looks - 1;
        self.last_look = Some(now);
        let due = self.options.progress.is_some()
            && self.last_shown.is_none_or(|last| now - last > Duration::from_millis(100));
        if due {
            self.last_shown = Some(now);
        }
        Ok(due)
    }

    /// Returns false if the callback wants to stop.
    #[inline]
    fn record(&mut self, iteration: usize, bounds: Bounds, shown: bool) -> Result<bool> {
        let progress = self.sense.progress(iteration, bounds);
        if self.options.history {
            if self.history.len() == self.history.capacity() {
                require_memory(4.0 * self.history.len() as f64, 3.0)?;
            }
            self.history.push(progress);
        }
        if let (true, Some(show)) = (shown, self.options.progress) {
            in_callers_mode(|| show(&progress))?;
        }
        let callback = self.options.callback.filter(|_| iteration > 0);
        callback
            .map_or(Ok(true), |callback| Ok(in_callers_mode(|| callback(&progress))?.is_continue()))
    }

    fn report(self, iterations: usize, bounds: Bounds, status: Status) -> Report {
        let Progress { value, lower, upper, .. } = self.sense.progress(iterations, bounds);
        let cause = if lower > upper {
            Some(Cause::Crossed)
        } else {
            // Noisy steps leave a gap of a few allowances. A wider gap has some other cause.
            const NOISE: f64 = 4.0;
            // An infinite allowance for rounding comes from an overflow, which no tolerance mends.
            let rest = bounds.reducible.min(bounds.stationarity.abs());
            let blocks = bounds.allowance > (rest / NOISE).max(0.5 * self.options.tolerance)
                && (bounds.allowance.is_finite() || bounds.cause != Cause::Rounding);
            (status == Status::Stalled && blocks).then_some(bounds.cause)
        };
        let Self { route, history, .. } = self;
        Report { value, lower, upper, status, cause, iterations, route, history }
    }
}
