//! Meets a target with free points, by a search on the slope.
//!
//! The points of any slope give a lower bound. The best conditional on those points that meets the
//! target gives an upper one, and the two differ by the square of the slope's error.

use super::{FreePoints, Samples};
use crate::solver::driver::{Bounds, Iteration};
use crate::tolerances::{LEAST_GAP, MINOR, TINY};
use crate::{Cause, Error, Options, Result, Target};

const MAX_SLOPES: usize = 100;
/// A rougher solve at a slope would mislead the secant.
const ROUGHEST: f64 = 1e-4;

pub struct SlopeSearch<'a> {
    samples: &'a Samples,
    target: Target,
    options: &'a Options<'a>,
    /// The next slope's logarithm, and each earlier one with how far it overshot the target.
    next: f64,
    tried: Vec<(f64, f64)>,
    places: Vec<Vec<f64>>,
    /// The best lower bound, and the same if every stationary point were optimal.
    lower: (f64, f64),
    pub best: Option<FreePoints>,
}

impl<'a> SlopeSearch<'a> {
    /// Takes its first step, and more until some points meet the target.
    pub fn new(
        samples: &'a Samples,
        target: Target,
        (places, beta): (&[Vec<f64>], Option<f64>),
        options: &'a Options<'a>,
    ) -> Result<Self> {
        let size = samples.dimension as f64;
        // A Gaussian source would have this distortion, and so this slope.
        let distortion = match target {
            Target::MaxDistortion(limit) => limit,
            Target::MaxRate(limit) => samples.variance() * (-2.0 * limit / size).exp(),
            _ => unreachable!("only limits are searched for"),
        };
        let usable = beta.filter(|beta| *beta > 0.0 && beta.is_finite());
        let next = usable.unwrap_or(0.5 * size / distortion).ln();
        let lower = (f64::NEG_INFINITY, f64::NEG_INFINITY);
        let (tried, places) = (Vec::new(), places.to_vec());
        let mut this = Self { samples, target, options, next, tried, places, lower, best: None };
        while this.advance(1)? && this.best.is_none() {}
        Ok(this)
    }

    /// By the secant through the last two slopes, kept inside the bracket.
    fn choose_slope(&mut self) {
        let (last, miss) = self.tried[self.tried.len() - 1];
        let side = |over: bool| {
            self.tried.iter().filter(move |(_, miss)| (*miss > 0.0) == over).map(|(log, _)| *log)
        };
        let low = side(false).fold(f64::NEG_INFINITY, f64::max);
        let high = side(true).fold(f64::INFINITY, f64::min);
        let earlier = self.tried.iter().rev().nth(1);
        let steepness = earlier.map_or(1.0, |(log, before)| (miss - before) / (last - log));
        let secant = last - (miss / steepness.max(TINY)).clamp(-2.0, 2.0);
        let trusted = low < secant
            && secant < high
            && (self.tried.len() < 8 || !self.tried.len().is_multiple_of(2));
        self.next = if trusted || !(high - low).is_finite() { secant } else { 0.5 * (low + high) };
    }
}

impl Iteration for SlopeSearch<'_> {
    fn step_kind(&self) -> &'static str {
        "slope-search"
    }

    fn advance(&mut self, _: usize) -> Result<bool> {
        let beta = self.next.exp();
        let nats = if let Target::MaxRate(_) = self.target { beta } else { 1.0 };
        let tolerance = (0.3 * nats * self.options.tolerance).clamp(LEAST_GAP, ROUGHEST);
        let found = self.samples.at_slope(beta, &self.places, &self.options.unseen(tolerance))?;
        let point = &found.solution.point;
        let bound = |value: f64| match self.target {
            Target::MaxDistortion(limit) => value - beta * limit * (1.0 + 4.0 * f64::EPSILON),
            Target::MaxRate(limit) => (value - limit * (1.0 + 4.0 * f64::EPSILON)) / beta,
            _ => f64::NEG_INFINITY,
        };
        let miss = match self.target {
            Target::MaxDistortion(limit) => (limit / point.distortion.max(MINOR * limit)).ln(),
            Target::MaxRate(limit) => point.rate - limit,
            _ => 0.0,
        };
        self.lower.0 = self.lower.0.max(bound(point.report.lower));
        self.lower.1 = if point.report.status == crate::Status::Stationary {
            bound(point.report.value)
        } else {
            f64::NEG_INFINITY
        };
        self.tried.push((self.next, miss));
        self.choose_slope();
        self.places = found.places;
        let options = self.options.unseen((0.1 * self.options.tolerance).max(LEAST_GAP));
        let start = Some(&found.solution.output[..]);
        match self.samples.on(self.places.clone(), self.target, start, &options) {
            Ok(found) => {
                let upper = |found: &FreePoints| found.solution.point.report.upper;
                self.best.take_if(|best| upper(&found) <= upper(best));
                self.best.get_or_insert(found);
            }
            Err(Error::Infeasible(_)) => {}
            Err(other) => return Err(other),
        }
        Ok(self.tried.len() < MAX_SLOPES)
    }

    fn bounds(&mut self) -> Result<Bounds> {
        let Some(report) = self.best.as_ref().map(|best| &best.solution.point.report) else {
            return Ok(Bounds::infeasible(0.0));
        };
        let mut bounds = Bounds::within(report.value, report.value - self.lower.0, 0.0);
        bounds.widen(0.0, report.upper - report.value, Cause::Rounding);
        Ok(Bounds { stationarity: report.value - self.lower.1, ..bounds })
    }
}
