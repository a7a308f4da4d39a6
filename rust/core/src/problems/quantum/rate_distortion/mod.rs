//! Entanglement-assisted rate-distortion: the least I(R;B) at a given distortion.
//!
//! R is a reference system that purifies the source, and B is the output. The minimum is over the
//! joint states whose marginal on R is the source's, and the distortion is the mean of an
//! observable on both. The ends of the curve have closed forms, which this file holds. Between them
//! the em algorithm of `alternation` runs.

mod alternation;
mod gibbs;
mod projection;
pub mod source;

use faer::Mat;

use self::alternation::ScaledProblem;
use self::source::Source;
use crate::error::{briefly, require, shown};
use crate::linalg::dense::Times;
use crate::linalg::hermitian::{Complex, Spectrum, diagonal, flat, view};
use crate::simd::vector::{mass_summary, max_abs};
use crate::solver::curve::tradeoff::{Found, Request, Tradeoff};
use crate::solver::driver::{Bounds, Settled, run};
use crate::tolerances::WARM_START_LIFT;
use crate::{CurvePoint, Error, Method, Options, Result};

/// The steepest slope, in units of the observable's range, at which rounding leaves a gap of 1e-9.
const STEEPEST: f64 = 1e4;
/// A tolerance that suffices to quote the least distortion in a message, and to find a start.
const ROUGH_GAP: f64 = 7e-7;

/// The distortion, with eigenvalues from zero to about one.
#[derive(Clone, Copy)]
pub enum ScaledDistortion<'a> {
    /// One less the fidelity with the source's purification.
    Fidelity,
    /// A matrix on R and B, and the dimension of B.
    Matrix(&'a [f64], usize),
}

/// A point of the curve, with the states that attain it.
pub struct QuantumRateDistortion {
    pub point: CurvePoint,
    /// The state of B.
    pub output: Vec<f64>,
    /// The joint state. For a matrix it is whole. For the fidelity it is the block on the vectors
    /// |ii>, followed by the masses of all |ij>, with zeros for the |ii>.
    pub state: Vec<f64>,
}

impl Source {
    /// Solves for one point. `start` is an output state, with a slope or zero.
    pub fn solve_from(
        &self,
        request: Request,
        start: Option<(&[f64], f64)>,
        options: &Options<'_>,
    ) -> Result<QuantumRateDistortion> {
        options.require_method(&[Method::Em, Method::Blahut])?;
        let (scaled, offset) = match request {
            Request::Distortion(limit) => {
                (Request::Distortion((limit - self.offset) / self.scale), 0.0)
            }
            Request::Slope(beta) => {
                require!(beta >= 0.0 && beta.is_finite(), "beta must be finite and not negative");
                (Request::Slope(beta * self.scale), beta * self.offset)
            }
        };
        let attempt = |start: Option<(&[f64], f64)>| {
            let (log_output, slope) =
                (self.log_output(start.map(|start| start.0)), start.map_or(0.0, |start| start.1));
            let (spectrum, observable, start) =
                (&self.spectrum[..], self.distortion(), (&log_output[..], slope * self.scale));
            ScaledProblem { spectrum, observable, request: scaled, offset, start }.solve(options)
        };
        let mut found = match self.end(scaled, offset, options)? {
            None => attempt(start)?,
            end => end,
        };
        if let (None, Request::Distortion(limit)) = (&found, request) {
            // Failing to find a first point does not prove that none exists. Try again from the
            // steep end.
            let Found { point, output } = self.lossless(&Options {
                max_iterations: 1000,
                ..options.for_inner_solve(ROUGH_GAP)
            })?;
            found = attempt(Some((&output, point.beta)))?;
            // Every state has rate + beta * distortion >= lower, and no rate exceeds the
            // purification's.
            if found.is_none() && limit < (point.report.lower - self.greatest_rate()) / point.beta {
                let least = briefly(point.distortion, 7);
                return Err(Error::Infeasible(format!(
                    "max_distortion = {limit} cannot be met; distortions from about {least} up can"
                )));
            }
        }
        let mut found = found.ok_or_else(|| {
            Error::Invalid(
                "the target is beyond double precision for this source; move it away from the \
                 least distortion, or round the tiny eigenvalues of rho to zero"
                    .into(),
            )
        })?;
        found.point.distortion = self.offset + self.scale * found.point.distortion;
        found.point.beta /= self.scale;
        Ok(found)
    }

    /// The rate of the purification, which is twice the source's entropy.
    fn greatest_rate(&self) -> f64 {
        -2.0 * mass_summary(&self.spectrum).negentropy + 0.0
    }

    /// The logarithm of the first output state: `start` with its zeros lifted, or a default.
    fn log_output(&self, start: Option<&[f64]>) -> Vec<f64> {
        let (rank, log) = (self.spectrum.len(), |mass: f64| mass.max(WARM_START_LIFT).ln());
        flat(&match (self.distortion(), start) {
            (ScaledDistortion::Fidelity, None) => diagonal(rank, |k| log(self.spectrum[k])),
            (ScaledDistortion::Fidelity, Some(state)) => {
                diagonal(rank, |k| log(view(state, rank)[(k, k)].re))
            }
            (ScaledDistortion::Matrix(_, outputs), None) => Mat::zeros(outputs, outputs),
            (ScaledDistortion::Matrix(_, outputs), Some(state)) => {
                Spectrum::new(view(state, outputs)).map(log)
            }
        })
    }

    /// The least scaled distortion at rate zero, the output that attains it, and the joint state.
    fn zero_rate_output(&self) -> (f64, Complex, Vec<f64>) {
        let (source, rank) = (&self.spectrum[..], self.spectrum.len());
        let ScaledDistortion::Matrix(matrix, outputs) = self.distortion() else {
            let mut state = vec![0.0; 2 * rank * rank];
            (0..rank).for_each(|i| state[if i == 0 { 0 } else { (rank + i) * rank }] = source[i]);
            return (1.0 - source[0] * source[0], diagonal(rank, |k| f64::from(k == 0)), state);
        };
        let matrix = view(matrix, rank * outputs);
        let mean = Mat::from_fn(outputs, outputs, |i, j| {
            (0..rank).map(|a| matrix[(a * outputs + i, a * outputs + j)] * source[a]).sum()
        });
        let Spectrum { values, vectors } = Spectrum::new(&mean);
        let output = vectors.subcols(0, 1).times(vectors.subcols(0, 1).adjoint());
        let state = Mat::from_fn(rank * outputs, rank * outputs, |i, j| {
            output[(i % outputs, j % outputs)]
                * if i / outputs == j / outputs { source[i / outputs] } else { 0.0 }
        });
        (values[0], output, flat(&state))
    }

    /// The answer in closed form, if the scaled `request` lies at an end of the curve.
    fn end(
        &self,
        request: Request,
        offset: f64,
        options: &Options<'_>,
    ) -> Result<Option<QuantumRateDistortion>> {
        let (source, (ceiling, output, state)) = (&self.spectrum[..], self.zero_rate_output());
        // A limit this close to an end counts as that end. Scaling it rounds in proportion to the
        // offset, and the factor 4.5, which gives 1e-15, is a safety margin.
        let rounding = 4.5 * f64::EPSILON * (1.0 + self.offset.abs() / self.scale);
        let settled = |bounds, [rate, distortion, beta]: [f64; 3], output: Complex, state| {
            let point =
                CurvePoint { report: run(&mut Settled(bounds), options)?, rate, distortion, beta };
            Ok(Some(QuantumRateDistortion { point, output: flat(&output), state }))
        };
        match (request, self.distortion()) {
            (Request::Slope(slope), _) if slope == 0.0 || source.len() == 1 => {
                let height = self.observable.as_deref().map_or(0.0, max_abs);
                let bounds =
                    Bounds::within(offset + slope * ceiling, 0.0, offset.abs() + slope * height);
                settled(bounds, [0.0, ceiling, slope], output, state)
            }
            (Request::Distortion(limit), _) if limit >= ceiling - rounding => {
                settled(Bounds::within(0.0, 0.0, 0.0), [0.0, ceiling, 0.0], output, state)
            }
            (Request::Distortion(limit), ScaledDistortion::Fidelity) if limit < -rounding => {
                Err(Error::Infeasible(format!(
                    "max_distortion = {} cannot be met; distortions from 0 up can",
                    shown(limit)
                )))
            }
            (Request::Distortion(limit), ScaledDistortion::Fidelity) if limit <= 0.0 => {
                let row = |a| source.iter().map(move |b| f64::sqrt(a * b));
                let mut state: Vec<f64> = source.iter().flat_map(row).collect();
                state.resize(2 * state.len(), 0.0);
                let (rate, output) = (self.greatest_rate(), diagonal(source.len(), |k| source[k]));
                let bounds = Bounds::within(rate, 0.0, 1.0 + rate);
                settled(bounds, [rate, 0.0, f64::INFINITY], output, state)
            }
            _ => Ok(None),
        }
    }
}

impl Tradeoff for Source {
    fn work(&self) -> usize {
        self.observable.as_ref().map_or(self.outputs(), |matrix| (matrix.len() / 2).isqrt()).pow(3)
    }

    fn solve(&self, at: Request, from: Option<&Found>, options: &Options<'_>) -> Result<Found> {
        let start = from
            .filter(|from| from.point.beta > 0.0)
            .map(|from| (&from.output[..], from.point.beta));
        let QuantumRateDistortion { point, output, .. } = self.solve_from(at, start, options)?;
        Ok(Found { point, output })
    }

    fn lossless(&self, options: &Options<'_>) -> Result<Found> {
        if let ScaledDistortion::Fidelity = self.distortion() {
            return self.solve(Request::Distortion(0.0), None, options);
        }
        match self.solve(Request::Slope(STEEPEST / self.scale), None, options) {
            // A nearly singular source runs out of precision sooner.
            Err(Error::Invalid(_)) => {
                self.solve(Request::Slope(0.01 * STEEPEST / self.scale), None, options)
            }
            other => other,
        }
    }
}
