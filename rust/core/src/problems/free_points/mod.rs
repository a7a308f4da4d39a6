//! The rate-distortion function of a sample under squared error, with reproductions anywhere.

mod kernels;
mod search;

use ndarray::{ArrayView1, ArrayView2};

use self::kernels::Kernels;
use self::search::SlopeSearch;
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

/// A gap in distortion is measured in at least this share of the variance, whose rounding it has.
const LEAST_UNIT: f64 = 1e-4;

pub struct Samples {
    source: Vec<f64>,
    dimension: usize,
    /// What was taken off each coordinate, so that places between the samples have digits to spare.
    origin: Vec<f64>,
    /// Sample after sample, and coordinate after coordinate.
    rows: Vec<f64>,
    coordinates: Vec<f64>,
}

pub struct FreePoints {
    pub places: Vec<Vec<f64>>,
    pub solution: CompactAnswer,
}

/// A sample's coordinate that can be taken off all the others without rounding, if they lie further
/// from zero than from each other. Otherwise zero.
fn exact_origin(source: &[f64], values: ArrayView1<'_, f64>) -> f64 {
    let origin = values[argmax(source.iter().copied())];
    // Sterbenz's lemma.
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
            samples.columns().into_iter().map(|own| exact_origin(&source, own)).collect();
        rows.chunks_mut(dimension).for_each(|row| add_scaled(row, -1.0, &origin));
        let coordinates =
            (0..dimension).flat_map(|k| rows[k..].iter().step_by(dimension).copied()).collect();
        Ok(Self { source, dimension, origin, rows, coordinates })
    }

    /// The squared distances from one place.
    fn squares(&self, place: &[f64]) -> Vec<f64> {
        let mut squares = vec![0.0; self.source.len()];
        distances(Metric::SquaredError, place, &self.coordinates, self.source.len(), &mut squares);
        squares
    }

    fn mean(&self) -> Vec<f64> {
        self.coordinates
            .chunks(self.source.len())
            .map(|values| expectation(&self.source, values))
            .collect()
    }

    fn variance(&self) -> f64 {
        expectation(&self.source, &self.squares(&self.mean()))
    }

    /// The problem with the mean as its one reproduction. A mean that rounding has moved by some
    /// distance has the square of that in excess, which the lower bound allows for.
    fn at_mean(&self, target: Target, options: &Options<'_>) -> Result<FreePoints> {
        let mean = self.mean();
        let miss = |(values, mean): (&[f64], &f64)| {
            sum(self.source.iter().zip(values).map(|(p, x)| p * (x - mean))).powi(2)
        };
        let excess: f64 = self.coordinates.chunks(self.source.len()).zip(&mean).map(miss).sum();
        let mut found = self.on(vec![mean], target, None, options)?;
        let report = &mut found.solution.point.report;
        if let Target::MaxRate(_) = target {
            report.lower -= excess;
            if excess > options.tolerance {
                (report.status, report.cause) = (Status::Stalled, Some(Cause::Rounding));
            }
        }
        Ok(found)
    }

    /// Samples that leave none further than `radius` from the nearest, the furthest first.
    fn cover(&self, radius: f64, options: &Options<'_>) -> Result<Vec<Vec<f64>>> {
        let (mut gaps, mut cover) = (vec![f64::INFINITY; self.source.len()], Vec::new());
        loop {
            options.poll()?;
            let furthest = argmax(gaps.iter().copied());
            if gaps[furthest] <= radius * radius && !cover.is_empty() {
                return Ok(cover);
            }
            let place = self.rows[furthest * self.dimension..][..self.dimension].to_vec();
            gaps.iter_mut()
                .zip(self.squares(&place))
                .for_each(|(gap, square)| *gap = gap.min(square));
            cover.push(place);
        }
    }

    /// The problem with those reproductions and no others.
    fn on(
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

    fn at_slope(&self, beta: f64, start: &[Vec<f64>], options: &Options<'_>) -> Result<FreePoints> {
        let kernels = Kernels::new(self, beta, options)?;
        let mut method = VertexDirection::new(
            &kernels,
            if start.is_empty() { &kernels.cover } else { start },
            options,
        )?;
        let (report, mut atoms) = (run(&mut method, options)?, method.current.atoms);
        sort_by_key(&mut atoms, |atom| atom.place[0]);
        let (places, weights): (_, Vec<f64>) =
            atoms.into_iter().map(|atom| (atom.place, atom.weight)).unzip();
        let at_once = Options { max_iterations: 0, ..options.unseen(0.0) };
        let mut found = self.on(places, Target::Beta(beta), Some(&weights), &at_once)?;
        // The Gibbs conditional attains a little less than the mixture's own value.
        let value = found.solution.point.report.value;
        found.solution.point.report =
            crate::Report { value, upper: report.upper.max(value), ..report };
        Ok(found)
    }

    /// `start` has places and a slope to start from, or none.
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
        let mut found = self.solve_centred(target, (&places, start.1), options)?;
        found.places.iter_mut().for_each(|place| add_scaled(place, 1.0, &self.origin));
        Ok(found)
    }

    fn solve_centred(
        &self,
        target: Target,
        start: (&[Vec<f64>], Option<f64>),
        options: &Options<'_>,
    ) -> Result<FreePoints> {
        let variance = self.variance();
        // At both ends the best reproductions are known: the mean, and the samples themselves.
        let at_zero_rate = || self.at_mean(target, options);
        let lossless =
            |target, options: &Options<'_>| self.on(self.distinct(), target, None, options);
        let entropy = || {
            lossless(Target::MaxDistortion(0.0), &options.unseen(LEAST_GAP))
                .map(|found| found.solution.point.rate)
        };
        match target {
            Target::ExactDistortion(_) => {
                return Err(Error::Invalid(
                    "free points reach any distortion at rate zero; give max_distortion".into(),
                ));
            }
            Target::Beta(beta) if !(beta > 0.0 && beta.is_finite()) || variance == 0.0 => {
                return at_zero_rate();
            }
            Target::Beta(beta) => return self.at_slope(beta, start.0, options),
            Target::MaxDistortion(limit) if limit >= variance => return at_zero_rate(),
            Target::MaxDistortion(limit) if limit <= 0.0 => return lossless(target, options),
            Target::MaxRate(limit) if limit <= 0.0 => return at_zero_rate(),
            Target::MaxRate(limit) if limit >= entropy()? => return lossless(target, options),
            _ => {}
        }
        let unit = if let Target::MaxRate(_) = target {
            variance.min(1.0).max(LEAST_UNIT * variance)
        } else {
            1.0
        };
        let options = &Options { tolerance: unit * options.tolerance, ..*options };
        let mut search = SlopeSearch::new(self, target, start, options)?;
        let report = run(&mut search, options)?;
        let mut found = search.best.ok_or_else(|| {
            Error::Invalid(
                "the target lies within rounding of an end of the curve; move it inward".into(),
            )
        })?;
        found.solution.point.report = report;
        Ok(found)
    }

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

    /// What a neighbour starts from is the places.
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
