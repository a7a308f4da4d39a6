//! The rate-distortion curve, as a problem for the curve tracer of [`crate::solver::curve`].

use ndarray::ArrayView1;

use super::table::RateData;
use super::{Distortion, RateDistortionProblem, Target};
use crate::solver::curve::tradeoff::{Found, Request, Tradeoff};
use crate::solver::curve::{END_TOLERANCE, Places, trace};
use crate::{CurvePoint, Method, Options, Result};

/// A source and a distortion, checked once for all the points.
pub struct RateCurve<'a> {
    source: ArrayView1<'a, f64>,
    distortion: Distortion<'a>,
    table: RateData<'a>,
}

impl<'a> RateCurve<'a> {
    pub fn new(
        source: ArrayView1<'a, f64>,
        distortion: Distortion<'a>,
        options: &Options<'_>,
    ) -> Result<Self> {
        Ok(Self { table: RateData::new(source, &distortion, options)?, source, distortion })
    }

    /// Solves for one point, with a warm start `from` a neighbouring one.
    fn at(&self, target: Target, from: Option<&Found>, options: &Options<'_>) -> Result<Found> {
        let mut problem =
            RateDistortionProblem::new(self.source.view(), self.distortion.view(), target);
        if let Some(from) = from.filter(|_| options.method != Method::BregmanLiteral) {
            problem.start_output = Some((&from.output).into());
            problem.start_beta = Some(from.point.beta);
        }
        problem.validate(options)?;
        let found = problem.solve_on(&self.table, options)?;
        Ok(Found { point: found.point, output: found.output })
    }
}

impl From<Request> for Target {
    fn from(request: Request) -> Self {
        match request {
            Request::Distortion(limit) => Self::MaxDistortion(limit),
            Request::Slope(beta) => Self::Beta(beta),
        }
    }
}

impl Tradeoff for RateCurve<'_> {
    fn work(&self) -> usize {
        self.table.height() * self.table.width
    }

    fn solve(&self, at: Request, from: Option<&Found>, options: &Options<'_>) -> Result<Found> {
        self.at(at.into(), from, options)
    }

    fn lossless(&self, options: &Options<'_>) -> Result<Found> {
        let mut found =
            self.at(Target::MaxRate(f64::INFINITY), None, &options.for_inner_solve(END_TOLERANCE))?;
        found.point.beta = f64::INFINITY;
        Ok(found)
    }
}

impl<'a> RateDistortionProblem<'a> {
    /// Traces the curve, each point from its neighbour.
    ///
    /// ```
    /// use bregman_ab::{Distortion, Options, Places, RateDistortionProblem};
    /// use ndarray::array;
    ///
    /// let (source, hamming) = (array![0.5, 0.5], array![[0.0, 1.0], [1.0, 0.0]]);
    /// let distortion = Distortion::Matrix(hamming.view());
    /// let curve = RateDistortionProblem::curve(source.view(), distortion, Places::Even(9), &Options::default())?;
    /// assert!((curve[0].rate - 2f64.ln()).abs() < 1e-9 && curve[8].distortion == 0.5);
    /// # Ok::<(), bregman_ab::Error>(())
    /// ```
    pub fn curve(
        source: ArrayView1<'a, f64>,
        distortion: Distortion<'a>,
        places: Places<'_>,
        options: &Options<'_>,
    ) -> Result<Vec<CurvePoint>> {
        let points = options
            .scope(|| trace(&RateCurve::new(source, distortion, options)?, places, options))?;
        Ok(points.into_iter().map(|(_, point)| point).collect())
    }
}
