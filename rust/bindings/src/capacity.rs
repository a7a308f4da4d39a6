//! Channel capacity.

use bregman_ab::{Capacity, CapacityProblem, Channel};
use numpy::{IntoPyArray, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use crate::convert::{Linear, Outcome, Vector, linear, outcome};
use crate::settings::Settings;

/// The outcome, the input, the output and the multipliers.
pub type Answer<'py> = (Outcome<'py>, Vector<'py>, Vector<'py>, Vector<'py>);
/// Row starts, columns, values and the width.
type SparseRows<'py> =
    (PyReadonlyArray1<'py, usize>, PyReadonlyArray1<'py, u32>, PyReadonlyArray1<'py, f64>, usize);

#[derive(FromPyObject)]
pub enum Matrix<'py> {
    Dense(PyReadonlyArray2<'py, f64>),
    Sparse(SparseRows<'py>),
}

pub fn problem<'a>(
    costs: &'a Option<Linear<'_>>,
    start: &'a Option<PyReadonlyArray1<'_, f64>>,
) -> CapacityProblem<'a> {
    let mut problem = CapacityProblem::default();
    problem.costs = linear(costs);
    problem.start = start.as_ref().map(|start| start.as_array());
    problem
}

pub fn answer(py: Python<'_>, capacity: Capacity) -> Answer<'_> {
    let Capacity { report, input, output, multipliers, .. } = capacity;
    (
        outcome(py, &report),
        input.into_pyarray(py),
        output.into_pyarray(py),
        multipliers.into_pyarray(py),
    )
}

#[pyfunction]
pub fn channel_capacity<'py>(
    py: Python<'py>,
    channel: Matrix<'py>,
    costs: Option<Linear<'py>>,
    start: Option<PyReadonlyArray1<'py, f64>>,
    settings: Settings,
) -> PyResult<Answer<'py>> {
    let channel = match &channel {
        Matrix::Dense(matrix) => Channel::Dense(matrix.as_array()),
        Matrix::Sparse((starts, columns, values, outputs)) => Channel::Sparse {
            row_starts: starts.as_slice()?,
            columns: columns.as_slice()?,
            values: values.as_slice()?,
            outputs: *outputs,
        },
    };
    let problem = problem(&costs, &start);
    Ok(answer(py, settings.run(py, |options| problem.solve(channel, options))?))
}
