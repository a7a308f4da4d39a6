//! What an iterate proves, and when a run has stopped proving more.

use crate::{Cause, Status};

/// A run whose tolerance is out of reach still goes on to this relative gap.
const SETTLED: f64 = 1e-6;

/// What an iterate proves about a minimum.
#[derive(Clone, Copy, Debug)]
pub struct Bounds {
    pub value: f64,
    pub lower: f64,
    /// Infinite at a point that is not feasible.
    pub upper: f64,
    /// How far from stationary the point is, where no lower bound can be proved.
    pub stationarity: f64,
    /// The part of the gap that further steps can close. Below zero if the bounds cross.
    pub reducible: f64,
    /// The error allowance, which is the rest of the gap, and what most of it is for.
    pub allowance: f64,
    pub cause: Cause,
}

impl Bounds {
    /// A feasible point that is at most `gap` above the minimum. Both numbers are sums of terms
    /// as large as `terms`, and round as those do.
    pub fn within(value: f64, gap: f64, terms: f64) -> Self {
        let reducible = if gap.is_nan() { f64::INFINITY } else { gap };
        let (lower, stationarity, cause) = (value - reducible, f64::INFINITY, Cause::Rounding);
        let rounding = 4.0 * f64::EPSILON * terms + f64::EPSILON * value.abs();
        let (lower, upper) = (lower - rounding, value + rounding);
        Self { value, lower, upper, stationarity, reducible, allowance: 2.0 * rounding, cause }
    }

    /// The value of a point that is not feasible.
    pub fn infeasible(value: f64) -> Self {
        Self { upper: f64::INFINITY, ..Self::within(value, f64::INFINITY, 0.0) }
    }

    /// Widens the bounds.
    pub fn widen(&mut self, below: f64, above: f64, cause: Cause) {
        let known = |amount: f64| if amount.is_nan() { f64::INFINITY } else { amount };
        let (below, above) = (known(below), known(above));
        if below + above > self.allowance {
            self.cause = cause;
        }
        (self.lower, self.upper) = (self.lower - below, self.upper + above);
        self.allowance += below + above;
    }

    /// A point that is feasible only to rounding may lie below the lower bound, which then gives way.
    /// Bounds that cross stay as they are, as the evidence that one is false.
    pub(super) fn ordered(self) -> Self {
        let gives_way = self.lower <= self.upper && self.upper.is_finite();
        Self { lower: if gives_way { self.lower.min(self.value) } else { self.lower }, ..self }
    }

    pub fn gap(&self) -> f64 {
        self.upper - self.lower
    }

    /// How the run ends at this point, if it does.
    pub(super) fn verdict(&self, tolerance: f64) -> Option<Status> {
        let (gap, unproved) = (self.gap(), self.lower == f64::NEG_INFINITY);
        let floor = if self.allowance.is_finite() { 0.01 * self.allowance } else { tolerance };
        if gap < 0.0 {
            Some(Status::Stalled)
        } else if gap <= tolerance {
            Some(Status::Converged)
        } else if self.stationarity <= tolerance && unproved {
            Some(if self.allowance.is_finite() { Status::Stationary } else { Status::Stalled })
        } else {
            let settled = tolerance > 0.0
                && self.allowance > tolerance
                && self.reducible <= floor.min(SETTLED * self.value.abs()).max(tolerance);
            settled.then_some(Status::Stalled)
        }
    }
}

/// A Newton step counts as progress if the gap falls to this share of the best so far.
pub const PROGRESS: f64 = 0.9;

/// Counts the steps since a measure, such as a gap, last fell markedly.
#[derive(Default)]
pub struct Stall {
    best: Option<f64>,
    idle: usize,
}

impl Stall {
    /// Records one step. It counts as progress if `measure` is below `share` of the best so far.
    pub fn idle_steps(&mut self, measure: f64, share: f64) -> usize {
        if self.best.is_none_or(|best| measure < share * best) {
            *self = Self { best: Some(measure), idle: 0 };
        }
        self.idle += 1;
        self.idle
    }
}

/// Notices a run whose value, bound and residual have all stopped improving.
pub struct Patience {
    value: f64,
    lower: f64,
    stationarity: f64,
    since: usize,
}

impl Patience {
    /// Iterations without progress that any run may take. A long run may take half its length.
    const LEAST: usize = 300;
    pub const FULL: Self =
        Self { value: f64::INFINITY, lower: -f64::INFINITY, stationarity: f64::INFINITY, since: 0 };

    #[inline]
    pub fn is_spent(&mut self, done: usize, bounds: &Bounds) -> bool {
        let noise = if bounds.allowance.is_finite() { 0.5 * bounds.allowance } else { 0.0 }
            + 8.0 * f64::EPSILON * bounds.value.abs();
        // Outside the feasible set, a rise may be the way back.
        let wanders = bounds.upper == f64::INFINITY && bounds.reducible == f64::INFINITY;
        if bounds.value < self.value - noise || (wanders && bounds.value > self.value + noise) {
            (self.value, self.since) = (bounds.value, done);
        }
        if bounds.lower > self.lower + noise {
            (self.lower, self.since) = (bounds.lower, done);
        }
        if bounds.stationarity < 0.99 * self.stationarity {
            (self.stationarity, self.since) = (bounds.stationarity, done);
        }
        done > Self::LEAST + 2 * self.since
    }
}
