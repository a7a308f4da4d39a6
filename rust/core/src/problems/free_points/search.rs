//! Meets a limit on the distortion or the rate with free reproductions, by a search on the slope.
//!
//! A solve at any slope beta bounds rate + beta * distortion from below, and so gives a lower bound
//! at the limit. Solving for the limit on the places of that solve gives an upper bound. On a
//! smooth curve the two differ by about the square of the slope's error.

use super::{FreePoints, Samples};
use crate::solver::driver::{Bounds, Iteration, run};
use crate::tolerances::{LEAST_GAP, MINOR, TINY};
use crate::{Cause, Error, Options, Result, Status, Target};

const MAX_SLOPES: usize = 100;
/// A less accurate solve at a slope would mislead the secant.
const LOOSEST_TOLERANCE: f64 = 1e-4;

/// The state of the search, of which each step solves at one slope.
struct TargetSearch<'a> {
    samples: &'a Samples,
    target: Target,
    options: &'a Options<'a>,
    /// The logarithm of the next slope.
    next: f64,
    /// The logarithm of each earlier slope, with a miss that is positive if the slope was too
    /// steep.
    tried: Vec<(f64, f64)>,
    /// The places of the last solve, from which the next one starts.
    places: Vec<Vec<f64>>,
    /// The best proved lower bound, and the one that would hold if the last solve's stationary
    /// point were optimal.
    lower: (f64, f64),
    /// The best solution that meets the target.
    best: Option<FreePoints>,
}

/// Solves for a `target` that is a limit inside the curve's range, from these places and this slope.
pub fn meet_target(
    samples: &Samples,
    target: Target,
    (places, beta): (&[Vec<f64>], Option<f64>),
    options: &Options<'_>,
) -> Result<FreePoints> {
    let dimension = samples.dimension as f64;
    // Without a slope from the caller, start at that of a Gaussian source, dimension / (2
    // distortion).
    let distortion = match target {
        Target::MaxDistortion(limit) => limit,
        Target::MaxRate(limit) => samples.variance() * (-2.0 * limit / dimension).exp(),
        _ => unreachable!("only limits are searched for"),
    };
    let usable = beta.filter(|beta| *beta > 0.0 && beta.is_finite());
    let next = usable.unwrap_or(0.5 * dimension / distortion).ln();
    let lower = (f64::NEG_INFINITY, f64::NEG_INFINITY);
    let (tried, places) = (Vec::new(), places.to_vec());
    let mut search =
        TargetSearch { samples, target, options, next, tried, places, lower, best: None };
    // The driver needs a first point, so step until some places meet the target.
    while search.advance(1)? && search.best.is_none() {}
    let report = run(&mut search, options)?;
    let at_end = "the target lies within rounding of an end of the curve; move it inward";
    let mut found = search.best.ok_or_else(|| Error::Invalid(at_end.into()))?;
    found.solution.point.report = report;
    Ok(found)
}

impl TargetSearch<'_> {
    /// Sets `next` by the secant through the last two slopes. It bisects instead if the secant
    /// leaves the bracket and, from the eighth slope on, every second time.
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
        let must_bisect = self.tried.len() >= 8 && self.tried.len().is_multiple_of(2);
        let trusted = low < secant && secant < high && !must_bisect;
        self.next = if trusted || !(high - low).is_finite() { secant } else { 0.5 * (low + high) };
    }
}

impl Iteration for TargetSearch<'_> {
    fn step_kind(&self) -> &'static str {
        "slope-search"
    }

    fn advance(&mut self, _: usize) -> Result<bool> {
        let beta = self.next.exp();
        // The nats of the objective at this slope for each unit of the quantity that is minimised.
        let nats = if let Target::MaxRate(_) = self.target { beta } else { 1.0 };
        let tolerance = (0.3 * nats * self.options.tolerance).clamp(LEAST_GAP, LOOSEST_TOLERANCE);
        let found =
            self.samples.at_slope(beta, &self.places, &self.options.for_inner_solve(tolerance))?;
        let point = &found.solution.point;
        let (limit_in_nats, miss) = match self.target {
            Target::MaxDistortion(limit) => {
                (beta * limit, (limit / point.distortion.max(MINOR * limit)).ln())
            }
            Target::MaxRate(limit) => (limit, point.rate - limit),
            _ => unreachable!("only limits are searched for"),
        };
        // Weak duality. The 4 epsilon cover the few roundings of the limit's term, with a margin.
        let bound = |value: f64| (value - limit_in_nats * (1.0 + 4.0 * f64::EPSILON)) / nats;
        self.lower.0 = self.lower.0.max(bound(point.report.lower));
        let is_stationary = point.report.status == Status::Stationary;
        self.lower.1 = if is_stationary { bound(point.report.value) } else { f64::NEG_INFINITY };
        self.tried.push((self.next, miss));
        self.choose_slope();
        self.places = found.places;
        let options = self.options.for_inner_solve((0.1 * self.options.tolerance).max(LEAST_GAP));
        let start = Some(&found.solution.output[..]);
        match self.samples.solve_on(self.places.clone(), self.target, start, &options) {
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
