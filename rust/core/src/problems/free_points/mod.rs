//! The rate-distortion function of a sample under squared error, with reproductions anywhere.
//!
//! At a fixed slope, the vertex direction method of [`crate::solver::mass_points`] chooses the
//! places of the reproductions, with the objective in `kernels`. A limit on the distortion or the
//! rate is met by a search over slopes, in `search`. The answer is always that of the ordinary
//! problem on the places found.

mod kernels;
mod search;

use std::iter::zip;

use ndarray::{ArrayView1, ArrayView2};

use self::kernels::GaussianKernels;
use self::search::meet_target;
use super::input::{MAX_COORDINATE, coordinates, distribution, row_major};
use super::rate_distortion::CompactAnswer;
use crate::error::require;
use crate::runtime::memory::{claim, require_memory};
use crate::simd::metric::{Metric, distances};
use crate::simd::vector::{add_scaled, argmax, expectation, sort_by_key, sum};
use crate::solver::curve::tradeoff::{Found, Request, Tradeoff};
use crate::solver::driver::run;
use crate::solver::mass_points::VertexDirection;
use crate::tolerances::LEAST_GAP;
use crate::{Cause, Distortion, Error, Options, RateDistortionProblem, Result, Status, Target};

/// Under a limit on the rate, the gap is a distortion, and the tolerance is scaled by the variance
/// if that is below one. The scale is at least this fraction of the variance, because the rounding
/// error grows with the variance.
const LEAST_SCALE: f64 = 1e-4;

/// A source on finitely many points in space.
pub struct Samples {
    /// The probability of each sample.
    source: Vec<f64>,
    dimension: usize,
    /// What was subtracted from each coordinate, so that places between the samples can be resolved
    /// even far from zero.
    origin: Vec<f64>,
    /// The shifted samples, one after another.
    rows: Vec<f64>,
    /// The transpose of `rows`: one coordinate of all samples after another.
    coordinates: Vec<f64>,
}

/// The places of the reproductions, and the solution on them.
pub struct FreePoints {
    pub places: Vec<Vec<f64>>,
    pub solution: CompactAnswer,
}

/// The heaviest sample's coordinate, if subtracting it from all the others is exact. Otherwise
/// zero.
fn exact_origin(source: &[f64], values: ArrayView1<'_, f64>) -> f64 {
    let origin = values[argmax(source.iter().copied())];
    // By Sterbenz's lemma, the difference of two doubles within a factor of two is exact.
    let is_exact = |(p, x): (&f64, &f64)| *p == 0.0 || (0.5..=2.0).contains(&(x / origin));
    if source.iter().zip(values).all(is_exact) { origin } else { 0.0 }
}

impl Samples {
    pub fn new(source: ArrayView1<'_, f64>, samples: ArrayView2<'_, f64>) -> Result<Self> {
        let (count, dimension) = samples.dim();
        require!(count > 0 && dimension > 0, "samples is empty; give at least one point");
        let hint = ". They look transposed: each sample is a row";
        require!(
            source.len() == count,
            "source has {} symbols for {count} samples; give one for each{}",
            source.len(),
            if source.len() == dimension { hint } else { "" }
        );
        require_memory((samples.len() + 8 * count) as f64, 6.0)?;
        let mut rows = coordinates("samples", &samples)?.into_owned();
        let source = distribution("source", &row_major(&source)?, None)?;
        let origin: Vec<f64> =
            samples.columns().into_iter().map(|axis| exact_origin(&source, axis)).collect();
        rows.chunks_mut(dimension).for_each(|row| add_scaled(row, -1.0, &origin));
        let coordinates =
            (0..dimension).flat_map(|k| rows[k..].iter().step_by(dimension).copied()).collect();
        Ok(Self { source, dimension, origin, rows, coordinates })
    }

    /// For each coordinate, its values in all samples.
    fn axes(&self) -> impl Iterator<Item = &[f64]> {
        self.coordinates.chunks(self.source.len())
    }

    /// The squared distances of all samples from one place.
    fn squares(&self, place: &[f64]) -> Vec<f64> {
        let mut squares = vec![0.0; self.source.len()];
        distances(Metric::SquaredError, place, &self.coordinates, self.source.len(), &mut squares);
        squares
    }

    fn mean(&self) -> Vec<f64> {
        self.axes().map(|values| expectation(&self.source, values)).collect()
    }

    fn variance(&self) -> f64 {
        expectation(&self.source, &self.squares(&self.mean()))
    }

    /// Solves with the mean as the only reproduction. If rounding has moved the mean by d, the
    /// distortion is |d|^2 too high, so that is taken off a lower bound on the distortion.
    fn at_mean(&self, target: Target, options: &Options<'_>) -> Result<FreePoints> {
        let mean = self.mean();
        let miss = |(values, mean): (&[f64], &f64)| {
            sum(self.source.iter().zip(values).map(|(p, x)| p * (x - mean))).powi(2)
        };
        let excess: f64 = self.axes().zip(&mean).map(miss).sum();
        let mut found = self.solve_on(vec![mean], target, None, options)?;
        let report = &mut found.solution.point.report;
        if let Target::MaxRate(_) = target {
            report.lower -= excess;
            if excess > options.tolerance {
                (report.status, report.cause) = (Status::Stalled, Some(Cause::Rounding));
            }
        }
        Ok(found)
    }

    /// Chooses samples such that every sample is within `radius` of a chosen one, by farthest-first
    /// traversal.
    fn cover(&self, radius: f64, options: &Options<'_>) -> Result<Vec<Vec<f64>>> {
        let (mut to_cover, mut cover) = (vec![f64::INFINITY; self.source.len()], Vec::new());
        loop {
            options.poll()?;
            let furthest = argmax(to_cover.iter().copied());
            if to_cover[furthest] <= radius * radius && !cover.is_empty() {
                return Ok(cover);
            }
            let place = self.rows[furthest * self.dimension..][..self.dimension].to_vec();
            zip(&mut to_cover, self.squares(&place)).for_each(|(old, new)| *old = old.min(new));
            cover.push(place);
        }
    }

    /// Solves the ordinary problem with reproductions at these `places` and no others.
    fn solve_on(
        &self,
        places: Vec<Vec<f64>>,
        target: Target,
        start: Option<&[f64]>,
        options: &Options<'_>,
    ) -> Result<FreePoints> {
        let flat = places.concat();
        let matrix = |values| {
            ArrayView2::from_shape((<[f64]>::len(values) / self.dimension, self.dimension), values)
                .expect("it has whole rows")
        };
        let distortion = Distortion::Points {
            samples: matrix(&self.rows),
            reproductions: matrix(&flat),
            metric: Metric::SquaredError,
        };
        let mut problem = RateDistortionProblem::new((&self.source).into(), distortion, target);
        problem.start_output = start.map(Into::into);
        let solution = problem.solve_compact(options)?;
        Ok(FreePoints { places, solution })
    }

    /// Optimises the places at the slope `beta`, starting from `start` unless that is empty.
    fn at_slope(&self, beta: f64, start: &[Vec<f64>], options: &Options<'_>) -> Result<FreePoints> {
        let kernels = GaussianKernels::new(self, beta, options)?;
        let start = if start.is_empty() { &kernels.cover } else { start };
        let mut method = VertexDirection::new(&kernels, start, options)?;
        let (report, mut atoms) = (run(&mut method, options)?, method.current.atoms);
        sort_by_key(&mut atoms, |atom| atom.place[0]);
        let (places, weights): (_, Vec<f64>) =
            atoms.into_iter().map(|atom| (atom.place, atom.weight)).unzip();
        let no_steps = Options { max_iterations: 0, ..options.for_inner_solve(0.0) };
        let mut found = self.solve_on(places, Target::Beta(beta), Some(&weights), &no_steps)?;
        // The value is that of the conditional that is returned. The bounds are those of the search
        // over all places.
        let value = found.solution.point.report.value;
        found.solution.point.report =
            crate::Report { value, upper: report.upper.max(value), ..report };
        Ok(found)
    }

    /// Solves for the target. `start` holds places, which may be none, and perhaps a slope to start
    /// from.
    pub fn solve_from(
        &self,
        target: Target,
        start: (&[Vec<f64>], Option<f64>),
        options: &Options<'_>,
    ) -> Result<FreePoints> {
        options.validate()?;
        let usable = |place: &Vec<f64>| {
            place.len() == self.dimension && place.iter().all(|x| x.abs() <= MAX_COORDINATE)
        };
        require!(
            start.0.iter().all(usable),
            "init must hold finite points with the samples' {} coordinates",
            self.dimension
        );
        let mut places = start.0.to_vec();
        places.iter_mut().for_each(|place| add_scaled(place, -1.0, &self.origin));
        let variance = self.variance();
        // At both ends of the curve the best reproductions are known: the mean, and the samples
        // themselves.
        let lossless =
            |target, options: &Options<'_>| self.solve_on(self.distinct(), target, None, options);
        let entropy = || {
            let found = lossless(Target::MaxDistortion(0.0), &options.for_inner_solve(LEAST_GAP));
            found.map(|found| found.solution.point.rate)
        };
        let start = (&places[..], start.1);
        let mut found = match target {
            Target::ExactDistortion(_) => Err(Error::Invalid(
                "free points reach any distortion at rate zero; give max_distortion".into(),
            )),
            Target::Beta(beta) if beta > 0.0 && beta.is_finite() && variance != 0.0 => {
                self.at_slope(beta, start.0, options)
            }
            Target::Beta(_) => self.at_mean(target, options),
            Target::MaxDistortion(limit) if limit >= variance => self.at_mean(target, options),
            Target::MaxDistortion(limit) if limit <= 0.0 => lossless(target, options),
            Target::MaxRate(limit) if limit <= 0.0 => self.at_mean(target, options),
            Target::MaxRate(limit) if limit >= entropy()? => lossless(target, options),
            Target::MaxRate(_) => {
                let tolerance = variance.min(1.0).max(LEAST_SCALE * variance) * options.tolerance;
                meet_target(self, target, start, &Options { tolerance, ..*options })
            }
            Target::MaxDistortion(_) => meet_target(self, target, start, options),
        }?;
        found.places.iter_mut().for_each(|place| add_scaled(place, 1.0, &self.origin));
        Ok(found)
    }

    /// The samples without repeats.
    fn distinct(&self) -> Vec<Vec<f64>> {
        claim(8 * self.source.len() + 2 * self.rows.len());
        let mut places: Vec<Vec<f64>> =
            self.rows.chunks(self.dimension).map(<[f64]>::to_vec).collect();
        places.sort_unstable_by(|a, b| a.partial_cmp(b).expect("they are finite"));
        places.dedup();
        places
    }
}

impl Tradeoff for Samples {
    fn work(&self) -> usize {
        32 * self.rows.len()
    }

    /// A point of a curve passes its places to the next one, as its `output`.
    fn solve(&self, at: Request, from: Option<&Found>, options: &Options<'_>) -> Result<Found> {
        let flat = from.map_or(&[][..], |from| &from.output);
        let places: Vec<Vec<f64>> = flat.chunks(self.dimension).map(<[f64]>::to_vec).collect();

        let found = self.solve_from(at.into(), (&places, None), options)?;
        Ok(Found { point: found.solution.point, output: found.places.concat() })
    }

    fn lossless(&self, options: &Options<'_>) -> Result<Found> {
        self.solve(Request::Distortion(0.0), None, options)
    }
}
