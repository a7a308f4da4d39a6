//! Rate-distortion.

use bregman_ab::internal::Pivots;
use bregman_ab::{Distortion, Metric, RateDistortionProblem, Target};
use numpy::{IntoPyArray, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::convert::{Matrix, Outcome, Vector, external, outcome};
use crate::settings::Settings;

/// An output distribution, a conditional and a slope, each optional.
type Start<'py> =
    (Option<PyReadonlyArray1<'py, f64>>, Option<PyReadonlyArray2<'py, f64>>, Option<f64>);
type Answer<'py> = (Outcome<'py>, f64, f64, f64, Matrix<'py>, Vector<'py>);
/// The anchors, and the extra cell.
type Basis = (Vec<usize>, Option<(usize, usize)>);

/// A matrix, or samples, reproductions and the name of a metric.
#[derive(FromPyObject)]
pub enum Values<'py> {
    Matrix(PyReadonlyArray2<'py, f64>),
    Points(PyReadonlyArray2<'py, f64>, PyReadonlyArray2<'py, f64>, String),
}

impl Values<'_> {
    fn view(&self) -> Distortion<'_> {
        match self {
            Self::Matrix(matrix) => Distortion::Matrix(matrix.as_array()),
            Self::Points(samples, reproductions, metric) => Distortion::Points {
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

pub fn target(name: &str, value: f64) -> PyResult<Target> {
    match name {
        "max_distortion" => Ok(Target::MaxDistortion(value)),
        "exact_distortion" => Ok(Target::ExactDistortion(value)),
        "max_rate" => Ok(Target::MaxRate(value)),
        "beta" => Ok(Target::Beta(value)),
        _ => Err(PyValueError::new_err(format!("unknown target {name:?}"))),
    }
}

#[pyfunction]
pub fn rate_distortion<'py>(
    source: PyReadonlyArray1<'py, f64>,
    distortion: Values<'py>,
    goal: (String, f64),
    start: Start<'py>,
    basis: Option<Basis>,
    newton_steps: Option<Py<PyAny>>,
    settings: Settings,
) -> PyResult<Answer<'py>> {
    let py = source.py();
    let target = target(&goal.0, goal.1)?;
    let schedule = newton_steps.as_ref().map(|schedule| {
        |step: usize| {
            Python::attach(|py| schedule.call1(py, (step,))?.extract::<usize>(py)).map_err(external)
        }
    });
    let mut problem = RateDistortionProblem::new(source.as_array(), distortion.view(), target);
    problem.start_output = start.0.as_ref().map(|output| output.as_array());
    problem.start_conditional = start.1.as_ref().map(|conditional| conditional.as_array());
    problem.start_beta = start.2;
    problem.newton_steps = schedule.as_ref().map(|schedule| schedule as _);
    problem.pivots = basis.map(|(anchors, extra)| Pivots { anchors, extra });
    let answer = settings.run(py, |options| problem.solve(options))?;
    Ok((
        outcome(py, &answer.report),
        answer.rate,
        answer.distortion,
        answer.beta,
        answer.conditional.into_pyarray(py),
        answer.output.into_pyarray(py),
    ))
}
