//! The arrays, outcomes and errors that all problems exchange with Python.
//!
//! Structs cross as dicts, which `_core.pyi` declares as `TypedDict`s. `GivenVector` and
//! `GivenMatrix` borrow a NumPy array from the caller. `Vector` and `Matrix` are returned.

use bregman_ab::Channel;
use bregman_ab::internal::{Axis, Band, CompactMatrix, Factored, PointExponent, Sparse};
use bregman_ab::{Cause, Error, Metric, Progress, Report, SparseMatrix, Status};
use ndarray::{Array2, ArrayView1, ArrayView2};
use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;

pub type Vector<'py> = Bound<'py, PyArray1<f64>>;
pub type Matrix<'py> = Bound<'py, PyArray2<f64>>;
pub type Places<'py> = Bound<'py, PyArray1<usize>>;
pub type GivenVector<'py> = PyReadonlyArray1<'py, f64>;
pub type GivenMatrix<'py> = PyReadonlyArray2<'py, f64>;

/// A matrix of `width` columns in compressed sparse row (CSR) form.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct SparseRows<'py> {
    starts: PyReadonlyArray1<'py, usize>,
    columns: PyReadonlyArray1<'py, u32>,
    values: GivenVector<'py>,
    width: usize,
}

impl SparseRows<'_> {
    pub fn channel(&self) -> PyResult<Channel<'_>> {
        let (row_starts, columns) = (self.starts.as_slice()?, self.columns.as_slice()?);
        Ok(Channel::Sparse {
            row_starts,
            columns,
            values: self.values.as_slice()?,
            outputs: self.width,
        })
    }

    pub fn matrix(&self) -> PyResult<SparseMatrix<'_>> {
        let (starts, columns) = (self.starts.as_slice()?, self.columns.as_slice()?);
        SparseMatrix::new(starts, columns, self.values.as_slice()?, self.width)
            .map_err(|error| exception(self.values.py(), error))
    }

    pub fn view(&self) -> PyResult<Sparse<'_>> {
        let (starts, columns) = (self.starts.as_slice()?, self.columns.as_slice()?);
        let (values, width) = (self.values.as_slice()?, self.width);
        Ok(Sparse::borrowed(starts, columns, values, width))
    }
}

/// A dense or a sparse matrix.
#[derive(FromPyObject)]
pub enum Rows<'py> {
    Dense(GivenMatrix<'py>),
    Sparse(SparseRows<'py>),
}

/// Linear constraints with dense rows.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct DenseLinear<'py> {
    rows: GivenMatrix<'py>,
    sides: GivenVector<'py>,
}

impl DenseLinear<'_> {
    pub fn view(&self) -> (ArrayView2<'_, f64>, ArrayView1<'_, f64>) {
        (self.rows.as_array(), self.sides.as_array())
    }
}

#[derive(IntoPyObject)]
struct FactorAxis<'py> {
    exponents: Matrix<'py>,
    rows: Bound<'py, PyArray1<u32>>,
    columns: Bound<'py, PyArray1<u32>>,
}

#[derive(IntoPyObject)]
struct FactorPoints<'py> {
    samples: Matrix<'py>,
    /// One row for each coordinate.
    reproductions: Matrix<'py>,
    metric: &'static str,
    potentials: Vector<'py>,
    tops: Vector<'py>,
    slope: f64,
}

/// The core's [`Factored`] matrix, which `_runtime/factored.py` expands when it is read.
#[derive(IntoPyObject)]
pub struct Factors<'py> {
    axes: Vec<FactorAxis<'py>>,
    points: Option<FactorPoints<'py>>,
    row_logs: Vector<'py>,
    column_logs: Vector<'py>,
    rank_one: Option<(Vector<'py>, Vector<'py>)>,
}

/// A conditional distribution or a transport plan, in the form in which the core stored it.
#[derive(IntoPyObject)]
pub enum Compact<'py> {
    Whole(Matrix<'py>),
    Band { firsts: Places<'py>, starts: Places<'py>, values: Vector<'py>, width: usize },
    Factored(Factors<'py>),
}

impl<'py> Compact<'py> {
    pub fn new(py: Python<'py>, found: CompactMatrix) -> Self {
        match found {
            CompactMatrix::Factored(factored) => Self::Factored(Factors::new(py, *factored)),
            CompactMatrix::Band(Band { windows, values }) if windows.are_whole() => {
                Self::Whole(matrix(py, values, windows.width))
            }
            CompactMatrix::Band(Band { windows, values }) => {
                let (firsts, starts) =
                    (windows.firsts.into_pyarray(py), windows.starts.into_pyarray(py));
                Self::Band { firsts, starts, values: values.into_pyarray(py), width: windows.width }
            }
        }
    }
}

impl<'py> Factors<'py> {
    fn new(
        py: Python<'py>,
        Factored { axes, points, row_logs, column_logs, rank_one }: Factored,
    ) -> Self {
        let axis = |Axis { values, width, rows, columns }| FactorAxis {
            exponents: matrix(py, values, width),
            rows: rows.into_pyarray(py),
            columns: columns.into_pyarray(py),
        };
        let of_points = |PointExponent { points, potentials, tops, slope }| FactorPoints {
            samples: matrix(py, points.samples.into_owned(), points.coordinates),
            reproductions: matrix(py, points.reproductions, potentials.len()),
            metric: match points.metric {
                Metric::AbsoluteError => "absolute_error",
                Metric::Hamming => "hamming",
                _ => "squared_error",
            },
            potentials: potentials.into_pyarray(py),
            tops: tops.into_pyarray(py),
            slope,
        };
        Self {
            axes: axes.into_iter().map(axis).collect(),
            points: points.map(of_points),
            row_logs: row_logs.into_pyarray(py),
            column_logs: column_logs.into_pyarray(py),
            rank_one: rank_one.map(|(left, right)| (left.into_pyarray(py), right.into_pyarray(py))),
        }
    }
}

/// Converts row-major `cells` to a NumPy matrix of `width` columns, without a copy.
pub fn matrix(py: Python<'_>, cells: Vec<f64>, width: usize) -> Matrix<'_> {
    let whole = Array2::from_shape_vec((cells.len() / width, width), cells);
    whole.expect("its rows are whole").into_pyarray(py)
}

#[derive(IntoPyObject)]
struct History<'py> {
    values: Vector<'py>,
    lower: Vector<'py>,
    upper: Vector<'py>,
}

/// The core's [`Report`], in nats.
#[derive(IntoPyObject)]
pub struct Outcome<'py> {
    value: f64,
    lower: f64,
    upper: f64,
    status: &'static str,
    cause: Option<&'static str>,
    iterations: usize,
    route: Vec<(&'static str, usize)>,
    history: Option<History<'py>>,
}

impl<'py> Outcome<'py> {
    pub fn new(py: Python<'py>, report: &Report) -> Self {
        let column =
            |pick: fn(&Progress) -> f64| PyArray1::from_iter(py, report.history.iter().map(pick));
        let history = (!report.history.is_empty()).then(|| History {
            values: column(|step| step.value),
            lower: column(|step| step.lower),
            upper: column(|step| step.upper),
        });
        let (status, cause) = (STATUSES[status_code(report.status)], report.cause.map(cause_name));
        let Report { value, lower, upper, iterations, .. } = *report;
        Self {
            value,
            lower,
            upper,
            status,
            cause,
            iterations,
            route: report.route.clone(),
            history,
        }
    }
}

/// Python's names for the statuses. A batch returns indices into this list.
pub const STATUSES: [&str; 7] =
    ["converged", "stationary", "max_iter", "stopped", "infeasible", "stalled", "sampled"];

/// The status's place in [`STATUSES`].
pub fn status_code(status: Status) -> usize {
    match status {
        Status::Converged => 0,
        Status::Stationary => 1,
        Status::MaxIterations => 2,
        Status::Stopped => 3,
        Status::LeftFeasibleSet => 4,
        Status::Sampled => 6,
        _ => 5,
    }
}

fn cause_name(cause: Cause) -> &'static str {
    match cause {
        Cause::Conditioning => "conditioning",
        Cause::Boundary => "boundary",
        Cause::Reference => "reference",
        Cause::Precision => "precision",
        Cause::Unmet => "unmet",
        Cause::Crossed => "crossed",
        Cause::Quadrature => "quadrature",
        _ => "rounding",
    }
}

/// Carries a Python exception through the core.
pub fn external(error: PyErr) -> Error {
    Error::External(Box::new(error))
}

/// Converts an error of the core to a Python exception. One that the caller's code raised is passed
/// on unchanged.
pub fn exception(py: Python<'_>, error: Error) -> PyErr {
    let ours = |class: &str, message: String| {
        let made =
            py.import("bregman_ab").and_then(|errors| errors.call_method1(class, (message,)));
        made.map_or_else(|error| error, PyErr::from_value)
    };
    match error {
        Error::Infeasible(message) => ours("InfeasibleError", message),
        Error::InfeasibleConstraints { message, certificate, .. } => {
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
