//! Algorithm 1: repeat a step until the bounds meet.
//!
//! Stopping, the best point, history, callbacks and interruption are written here, once.
//! A method supplies its step and its bounds through [`Iteration`].

use std::time::{Duration, Instant};

use super::options::Options;
use super::report::{Progress, Report, Status};
use crate::Result;

/// What an iterate proves about a minimum.
#[derive(Clone, Copy, Debug)]
pub struct Bounds {
    pub value: f64,
    pub lower: f64,
    /// Infinite at a point that is not feasible.
    pub upper: f64,
    /// How far from stationary the point is, where no lower bound can be proved.
    pub residual: f64,
}

impl Bounds {
    /// A feasible point that is at most `gap` above the minimum.
    pub fn within(value: f64, gap: f64) -> Self {
        let lower = if gap.is_nan() { f64::NEG_INFINITY } else { value - gap.max(0.0) };
        Self { value, lower, upper: value, residual: f64::INFINITY }
    }

    pub fn gap(&self) -> f64 {
        self.upper - self.lower
    }

    fn verdict(&self, tolerance: f64) -> Option<Status> {
        if self.gap() <= tolerance {
            Some(Status::Converged)
        } else {
            (self.residual <= tolerance).then_some(Status::Stationary)
        }
    }
}

/// A minimisation in progress.
pub trait Iteration {
    /// Takes `steps` steps, at most [`Self::stride`]. Returns false if it could not move.
    fn advance(&mut self, steps: usize) -> Result<bool>;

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

    /// Whether the caller's problem is to maximise the negative of this one.
    fn maximises(&self) -> bool {
        false
    }
}

/// A point that was found without iterating.
pub struct Settled(pub Bounds);

impl Iteration for Settled {
    fn advance(&mut self, _: usize) -> Result<bool> {
        Ok(false)
    }

    fn bounds(&mut self) -> Result<Bounds> {
        Ok(self.0)
    }
}

/// Iterates until the tolerance is met, and leaves `iteration` at the point to return.
pub fn run(iteration: &mut impl Iteration, options: &Options<'_>) -> Result<Report> {
    let stops_early = options.tolerance > 0.0;
    let stride = iteration.stride();
    let mut monitor = Monitor::new(options, iteration.maximises());
    let (mut best_lower, mut best_upper) = (f64::NEG_INFINITY, f64::INFINITY);
    let (mut done, mut due) = (0, 0);

    let status = loop {
        let checked = done == due || done == options.max_iterations;
        if done == due {
            due += stride;
        }
        let shown = monitor.tick()?;
        if shown || monitor.watched() || (checked && (stops_early || stride == 1)) {
            let bounds = iteration.bounds()?;
            let go_on = monitor.record(done, bounds, shown)?;
            if checked {
                best_lower = best_lower.max(bounds.lower);
                if bounds.upper <= best_upper + 8.0 * f64::EPSILON * best_upper.abs() {
                    best_upper = best_upper.min(bounds.upper);
                    iteration.keep();
                }
            }
            if checked && stops_early && bounds.verdict(options.tolerance).is_some() {
                let confirmed = iteration.confirm()?;
                if let Some(status) = confirmed.verdict(options.tolerance) {
                    return Ok(monitor.report(done, confirmed, status));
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
    };

    iteration.restore()?;
    let mut bounds = iteration.confirm()?;
    bounds.lower = bounds.lower.max(best_lower).min(bounds.upper);
    let status = if bounds.upper == f64::INFINITY {
        Status::LeftFeasibleSet
    } else {
        bounds.verdict(options.tolerance).unwrap_or(status)
    };
    Ok(monitor.report(done, bounds, status))
}

/// The caller's view of a run.
struct Monitor<'a> {
    options: &'a Options<'a>,
    maximises: bool,
    history: Vec<Progress>,
    /// Reading the clock can cost as much as a step, so fast runs read it only now and then.
    rounds_left: u32,
    rounds_between_looks: u32,
    last_look: Option<Instant>,
    last_shown: Option<Instant>,
}

impl<'a> Monitor<'a> {
    fn new(options: &'a Options<'a>, maximises: bool) -> Self {
        Self {
            options,
            maximises,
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

    fn progress(&self, iteration: usize, bounds: Bounds) -> Progress {
        let Bounds { value, lower, upper, .. } = bounds;
        if self.maximises {
            Progress { iteration, value: 0.0 - value, lower: 0.0 - upper, upper: 0.0 - lower }
        } else {
            Progress { iteration, value, lower, upper }
        }
    }

    /// Returns false if the callback wants to stop.
    #[inline]
    fn record(&mut self, iteration: usize, bounds: Bounds, shown: bool) -> Result<bool> {
        let progress = self.progress(iteration, bounds);
        if self.options.history {
            if self.history.len() == self.history.capacity() {
                crate::memory::require_memory(4.0 * self.history.len() as f64, 3.0)?;
            }
            self.history.push(progress);
        }
        if let (true, Some(show)) = (shown, self.options.progress) {
            show(&progress)?;
        }
        let callback = self.options.callback.filter(|_| iteration > 0);
        callback.map_or(Ok(true), |callback| Ok(callback(&progress)?.is_continue()))
    }

    fn report(self, iterations: usize, bounds: Bounds, status: Status) -> Report {
        let Progress { value, lower, upper, .. } = self.progress(iterations, bounds);
        Report { value, lower, upper, status, iterations, history: self.history }
    }
}
