//! Errors and reports, from the core to Python.

use bregman_ab::{Cause, Error, Report, Status};
use ndarray::{Array2, ArrayView1, ArrayView2};
use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;

pub type Vector<'py> = Bound<'py, PyArray1<f64>>;
pub type Matrix<'py> = Bound<'py, PyArray2<f64>>;

/// The rows of linear constraints, and their right-hand sides.
pub type Linear<'py> = (PyReadonlyArray2<'py, f64>, PyReadonlyArray1<'py, f64>);

pub fn linear<'a>(
    given: &'a Option<Linear<'_>>,
) -> Option<(ArrayView2<'a, f64>, ArrayView1<'a, f64>)> {
    given.as_ref().map(|(rows, sides)| (rows.as_array(), sides.as_array()))
}

/// Value, lower, upper, status, iterations, and the history's values, lowers and uppers.
pub type Outcome<'py> =
    (f64, f64, f64, &'static str, usize, Option<Matrix<'py>>, Option<&'static str>);

pub fn outcome<'py>(py: Python<'py>, report: &Report) -> Outcome<'py> {
    let history = (!report.history.is_empty()).then(|| {
        let entry = |(row, step): (usize, usize)| {
            let progress = &report.history[step];
            [progress.value, progress.lower, progress.upper][row]
        };
        Array2::from_shape_fn((3, report.history.len()), entry).into_pyarray(py)
    });
    (
        report.value,
        report.lower,
        report.upper,
        STATUSES[status_code(report.status)],
        report.iterations,
        history,
        report.cause.map(cause_name),
    )
}

pub const STATUSES: [&str; 6] =
    ["converged", "stationary", "max_iter", "stopped", "infeasible", "stalled"];

/// The status's place in [`STATUSES`].
pub fn status_code(status: Status) -> usize {
    match status {
        Status::Converged => 0,
        Status::Stationary => 1,
        Status::MaxIterations => 2,
        Status::Stopped => 3,
        Status::LeftFeasibleSet => 4,
        _ => 5,
    }
}

fn cause_name(cause: Cause) -> &'static str {
    match cause {
        Cause::Conditioning => "conditioning",
        Cause::Boundary => "boundary",
        Cause::Reference => "reference",
        Cause::Unmet => "unmet",
        Cause::Crossed => "crossed",
        _ => "rounding",
    }
}

/// Carries a Python exception through the core.
pub fn external(error: PyErr) -> Error {
    Error::External(Box::new(error))
}

pub fn exception(py: Python<'_>, error: Error) -> PyErr {
    let ours = |class: &str, message: String| {
        let made = py
            .import("bregman_ab")
            .and_then(|errors| errors.call_method1(class, (message,)));
        made.map_or_else(|error| error, PyErr::from_value)
    };
    match error {
        Error::Infeasible(message) => ours("InfeasibleError", message),
        Error::Contradiction { message, certificate } => {
            let error = ours("InfeasibleError", message);
            let proved = error.value(py).setattr("certificate", certificate.into_pyarray(py));
            proved.err().unwrap_or(error)
        }
        Error::TooLarge(message) => ours("TooLargeError", message),
        Error::External(error) => match error.downcast::<PyErr>() {
            Ok(error) => *error,
            Err(error) => PyRuntimeError::new_err(error.to_string()),
        },
        other => PyValueError::new_err(other.to_string()),
    }
}
