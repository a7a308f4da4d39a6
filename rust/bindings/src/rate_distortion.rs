//! Rate-distortion with fixed or free reproductions: points, curves and batches.

use bregman_ab::internal::{CompactAnswer, FreePoints, Pivots, RateCurve, Samples};
use bregman_ab::{CurvePoint, Distortion, Metric, RateDistortionProblem, Target};
use ndarray::Axis;
use numpy::{IntoPyArray, PyReadonlyArray3};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::batch::{Outcomes, Table};
use crate::convert::{Compact, GivenMatrix, GivenVector, Matrix, Outcome, Vector, external};
use crate::curve::{RatePoint, Reply, Request};
use crate::settings::Settings;

/// A distortion or a transport cost: a matrix, or two sets of points with a metric.
#[derive(FromPyObject)]
pub enum GivenDistortion<'py> {
    Matrix(GivenMatrix<'py>),
    Points {
        #[pyo3(item)]
        samples: GivenMatrix<'py>,
        #[pyo3(item)]
        reproductions: GivenMatrix<'py>,
        #[pyo3(item)]
        metric: String,
    },
}

impl GivenDistortion<'_> {
    pub fn view(&self) -> Distortion<'_> {
        match self {
            Self::Matrix(matrix) => Distortion::Matrix(matrix.as_array()),
            Self::Points { samples, reproductions, metric } => Distortion::Points {
                samples: samples.as_array(),
                reproductions: reproductions.as_array(),
                metric: match metric.as_str() {
                    "absolute_error" => Metric::AbsoluteError,
                    "hamming" => Metric::Hamming,
                    _ => Metric::SquaredError,
                },
            },
        }
    }
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Start<'py> {
    output: Option<GivenVector<'py>>,
    conditional: Option<GivenMatrix<'py>>,
    beta: Option<f64>,
}

/// The pivots of the dual basis that the literal method uses. See `DualBasis` in Python.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Basis {
    anchors: Vec<usize>,
    extra: Option<(usize, usize)>,
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Problem<'py> {
    target_name: String,
    target: f64,
    start: Option<Start<'py>>,
    basis: Option<Basis>,
    newton_steps: Option<Py<PyAny>>,
}

#[derive(IntoPyObject)]
pub struct Answer<'py> {
    outcome: Outcome<'py>,
    rate: f64,
    distortion: f64,
    beta: f64,
    conditional: Compact<'py>,
    output: Vector<'py>,
    points: Option<Vec<Vec<f64>>>,
}

impl<'py> Answer<'py> {
    fn new(py: Python<'py>, found: CompactAnswer, points: Option<Vec<Vec<f64>>>) -> Self {
        let CurvePoint { report, rate, distortion, beta, .. } = found.point;
        let (conditional, output) =
            (Compact::new(py, found.conditional), found.output.into_pyarray(py));
        Self {
            outcome: Outcome::new(py, &report),
            rate,
            distortion,
            beta,
            conditional,
            output,
            points,
        }
    }
}

fn target_named(name: &str) -> PyResult<fn(f64) -> Target> {
    match name {
        "max_distortion" => Ok(Target::MaxDistortion),
        "exact_distortion" => Ok(Target::ExactDistortion),
        "max_rate" => Ok(Target::MaxRate),
        "beta" => Ok(Target::Beta),
        _ => Err(PyValueError::new_err(format!("unknown target {name:?}"))),
    }
}

#[pyfunction]
pub fn rate_distortion<'py>(
    source: GivenVector<'py>,
    distortion: GivenDistortion<'py>,
    given: Problem<'py>,
    settings: Settings,
) -> PyResult<Answer<'py>> {
    let (py, target) = (source.py(), target_named(&given.target_name)?(given.target));
    let schedule = given.newton_steps.as_ref().map(|schedule| {
        |step: usize| {
            Python::attach(|py| schedule.call1(py, (step,))?.extract::<usize>(py)).map_err(external)
        }
    });
    let mut problem = RateDistortionProblem::new(source.as_array(), distortion.view(), target);
    if let Some(start) = &given.start {
        problem.start_output = start.output.as_ref().map(|output| output.as_array());
        problem.start_conditional = start.conditional.as_ref().map(|cells| cells.as_array());
        problem.start_beta = start.beta;
    }
    problem.newton_steps = schedule.as_ref().map(|schedule| schedule as _);
    problem.pivots = given.basis.map(|Basis { anchors, extra }| Pivots { anchors, extra });
    Ok(Answer::new(py, settings.run(py, |options| problem.solve_compact(options))?, None))
}

/// A problem whose reproductions may lie anywhere. `points` and `beta` are its warm start.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct FreeProblem {
    target_name: String,
    target: f64,
    points: Vec<Vec<f64>>,
    beta: Option<f64>,
}

#[pyfunction]
pub fn free_points<'py>(
    source: GivenVector<'py>,
    samples: GivenMatrix<'py>,
    given: FreeProblem,
    settings: Settings,
) -> PyResult<Answer<'py>> {
    let (py, target) = (source.py(), target_named(&given.target_name)?(given.target));
    let (source, samples) = (source.as_array(), samples.as_array());
    let FreePoints { places, solution } = settings.run(py, |options| {
        Samples::new(source, samples)?.solve_from(target, (&given.points, given.beta), options)
    })?;
    Ok(Answer::new(py, solution, Some(places)))
}

#[pyfunction]
pub fn free_points_curve<'py>(
    source: GivenVector<'py>,
    samples: GivenMatrix<'py>,
    request: Request,
    settings: Settings,
) -> PyResult<Reply<RatePoint<'py>>> {
    let (py, source, samples) = (source.py(), source.as_array(), samples.as_array());
    request.answer(
        py,
        &settings,
        |_| Samples::new(source, samples),
        |point| RatePoint::new(py, point),
    )
}

#[pyfunction]
pub fn rate_distortion_curve<'py>(
    source: GivenVector<'py>,
    distortion: GivenDistortion<'py>,
    request: Request,
    settings: Settings,
) -> PyResult<Reply<RatePoint<'py>>> {
    let (py, source, distortion) = (source.py(), source.as_array(), distortion.view());
    request.answer(
        py,
        &settings,
        |options| RateCurve::new(source, distortion, options),
        |point| RatePoint::new(py, point),
    )
}

#[derive(IntoPyObject)]
pub struct Answers<'py> {
    outcomes: Outcomes<'py>,
    rates: Vector<'py>,
    distortions: Vector<'py>,
    betas: Vector<'py>,
    outputs: Matrix<'py>,
}

#[pyfunction]
#[pyo3(signature = (target_name, first, settings, *, sources, distortions, targets))]
pub fn rate_distortion_batch<'py>(
    target_name: &str,
    first: usize,
    settings: Settings,
    sources: GivenMatrix<'py>,
    distortions: PyReadonlyArray3<'py, f64>,
    targets: GivenVector<'py>,
) -> PyResult<Answers<'py>> {
    let (py, target) = (sources.py(), target_named(target_name)?);
    let (sources, distortions, targets) =
        (sources.as_array(), distortions.as_array(), targets.as_array());
    let (items, inputs, outputs) = distortions.dim();
    let table = settings.run(py, |options| {
        Table::solve(
            (items, inputs * outputs, 3 + outputs),
            first,
            options,
            |item, options, row| {
                let distortion = Distortion::Matrix(distortions.index_axis(Axis(0), item));
                let CompactAnswer { point: found, output, .. } = RateDistortionProblem::new(
                    sources.row(item),
                    distortion,
                    target(targets[item]),
                )
                .solve_compact(options)?;
                row.write(
                    &found.report,
                    [found.rate, found.distortion, found.beta].iter().chain(&output),
                );
                Ok(())
            },
        )
    })?;
    let [rates, distortions, betas] = [0, 1, 2].map(|k| table.column(py, k));
    Ok(Answers {
        outcomes: table.outcomes(py),
        rates,
        distortions,
        betas,
        outputs: table.columns_from(py, 3),
    })
}
