//! Curves, which Python may cut into stretches for an executor.

use bregman_ab::internal::curve::{self, Curve, Kind};
use bregman_ab::{CurvePoint, Options, Result};
use pyo3::prelude::*;

use crate::convert::Outcome;
use crate::settings::Settings;

/// Points of a curve that are solved in one call.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Stretch {
    targets: Vec<f64>,
    /// Whether the targets are slopes and not limits.
    slopes: bool,
    /// If the targets are among the evenly spaced ones of a whole curve, that curve's first target.
    even_from: Option<f64>,
}

/// How many even targets to find, or the stretch to solve.
#[derive(FromPyObject)]
pub enum Request {
    Targets(usize),
    Points(Stretch),
}

/// The answer to the [`Request`] variant of the same name.
#[derive(IntoPyObject)]
pub enum Reply<P> {
    Targets(Vec<f64>),
    Points(Vec<P>),
}

impl Request {
    /// Builds the curve with `make` and serves the request, both without the GIL. Then `convert`
    /// turns each point into its Python form.
    pub fn answer<C: Curve<Point: Send>, P>(
        &self,
        py: Python<'_>,
        settings: &Settings,
        make: impl FnOnce(&Options<'_>) -> Result<C> + Send,
        convert: impl Fn(C::Point) -> P,
    ) -> PyResult<Reply<P>> {
        let Stretch { targets, slopes, even_from } = match self {
            Self::Points(stretch) => stretch,
            Self::Targets(count) => {
                let targets = settings
                    .run(py, |options| curve::even_targets(&make(options)?, *count, options))?;
                return Ok(Reply::Targets(targets));
            }
        };
        let kind = even_from.map_or(if *slopes { Kind::Slopes } else { Kind::Limits }, Kind::Even);
        let points = settings.run(py, |options| {
            curve::along(&make(options)?, curve::Stretch { targets, kind }, options)
        })?;
        Ok(Reply::Points(points.into_iter().map(convert).collect()))
    }
}

/// A point of a rate-distortion curve, classical or quantum.
#[derive(IntoPyObject)]
pub struct RatePoint<'py> {
    outcome: Outcome<'py>,
    rate: f64,
    distortion: f64,
    beta: f64,
}

impl<'py> RatePoint<'py> {
    pub fn new(
        py: Python<'py>,
        CurvePoint { report, rate, distortion, beta, .. }: CurvePoint,
    ) -> Self {
        Self { outcome: Outcome::new(py, &report), rate, distortion, beta }
    }
}
