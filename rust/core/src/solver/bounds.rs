//! The bounds that an iterate proves on a minimum, and the tests that end a run.
//!
//! The gap between the bounds has two parts. Further steps can close the reducible part. They
//! cannot close the error allowance, which covers rounding and the like. The allowance is a
//! first-order estimate with safety factors, not interval arithmetic.

use crate::{Cause, Status};

/// A run whose tolerance is out of reach still closes the reducible gap to this fraction of the
/// value.
const SETTLED: f64 = 1e-6;

/// The objective at an iterate, and an interval that contains the minimum.
#[derive(Clone, Copy, Debug)]
pub struct Bounds {
    pub value: f64,
    /// Minus infinity if no lower bound is proved.
    pub lower: f64,
    /// Infinite at a point that is not feasible.
    pub upper: f64,
    /// How far from stationary the point is, where no lower bound can be proved.
    pub stationarity: f64,
    /// The part of the gap that further steps can close. Below zero if the bounds cross.
    pub reducible: f64,
    /// The error allowance, which is the rest of the gap.
    pub allowance: f64,
    /// The source of the last widening that outweighed all before it.
    pub cause: Cause,
}

impl Bounds {
    /// The bounds of a feasible point that is at most `gap` above the minimum. `terms` is the sum
    /// of the magnitudes of the terms from which `value` and `gap` were computed.
    pub fn within(value: f64, gap: f64, terms: f64) -> Self {
        let reducible = if gap.is_nan() { f64::INFINITY } else { gap };
        let (lower, stationarity, cause) = (value - reducible, f64::INFINITY, Cause::Rounding);
        // One rounding of each term changes a sum by at most epsilon / 2 times `terms`. The factor
        // 4 allows for eight roundings. It is a safety margin: the worst case of a long sum is
        // larger. The second term covers the rounding of the bounds themselves.
        let rounding = 4.0 * f64::EPSILON * terms + f64::EPSILON * value.abs();
        let (lower, upper) = (lower - rounding, value + rounding);
        Self { value, lower, upper, stationarity, reducible, allowance: 2.0 * rounding, cause }
    }

    /// The bounds of a point that is not feasible, which proves nothing.
    pub fn infeasible(value: f64) -> Self {
        Self { upper: f64::INFINITY, ..Self::within(value, f64::INFINITY, 0.0) }
    }

    /// Moves the lower bound down by `below` and the upper one up by `above`, and adds both to the
    /// allowance. An amount that is NaN counts as infinite.
    pub fn widen(&mut self, below: f64, above: f64, cause: Cause) {
        let or_infinite = |amount: f64| if amount.is_nan() { f64::INFINITY } else { amount };
        let (below, above) = (or_infinite(below), or_infinite(above));
        if below + above > self.allowance {
            self.cause = cause;
        }
        (self.lower, self.upper) = (self.lower - below, self.upper + above);
        self.allowance += below + above;
    }

    /// Lowers the lower bound to the value, which may lie below it at a point that is feasible only
    /// up to rounding. Bounds that cross are left unchanged, as evidence that one of them is false.
    pub(super) fn ordered(self) -> Self {
        let gives_way = self.lower <= self.upper && self.upper.is_finite();
        Self { lower: if gives_way { self.lower.min(self.value) } else { self.lower }, ..self }
    }

    pub fn gap(&self) -> f64 {
        self.upper - self.lower
    }

    /// The status with which a run ends at this point, or `None` if it should go on.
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
            // The allowance alone exceeds the tolerance, and more steps would hardly narrow the
            // gap.
            let settled = tolerance > 0.0
                && self.allowance > tolerance
                && self.reducible <= floor.min(SETTLED * self.value.abs()).max(tolerance);
            settled.then_some(Status::Stalled)
        }
    }
}

/// A Newton step counts as progress if the gap falls to this fraction of the best so far.
pub const PROGRESS: f64 = 0.9;

/// Counts the steps since a measure, such as a gap, last fell markedly.
#[derive(Default)]
pub struct Stall {
    best: Option<f64>,
    idle: usize,
}

impl Stall {
    /// Records one step, and returns the steps since the last progress, counting that one. A step
    /// is progress if `measure` is below `fraction` times the measure at the last progress.
    pub fn idle_steps(&mut self, measure: f64, fraction: f64) -> usize {
        if self.best.is_none_or(|best| measure < fraction * best) {
            *self = Self { best: Some(measure), idle: 0 };
        }
        self.idle += 1;
        self.idle
    }
}

/// Detects a run whose value, lower bound and stationarity have all stopped improving.
pub struct Patience {
    value: f64,
    lower: f64,
    stationarity: f64,
    /// The iteration at which one of those three last improved.
    since: usize,
}

impl Patience {
    /// A run whose last progress was at iteration k stalls after iteration `LEAST` + 2k.
    const LEAST: usize = 300;
    /// The state at the start of a run.
    pub const FULL: Self =
        Self { value: f64::INFINITY, lower: -f64::INFINITY, stationarity: f64::INFINITY, since: 0 };

    /// Records the bounds after `done` iterations, and returns whether the run has stalled.
    #[inline]
    pub fn is_spent(&mut self, done: usize, bounds: &Bounds) -> bool {
        // A change within the allowance of one bound is not progress. The 8 epsilon are a safety
        // margin for where that allowance is infinite or tiny, and enter no bound.
        let noise = if bounds.allowance.is_finite() { 0.5 * bounds.allowance } else { 0.0 }
            + 8.0 * f64::EPSILON * bounds.value.abs();
        // Outside the feasible set, a rising value may be the way back, so it counts as progress
        // too.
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
