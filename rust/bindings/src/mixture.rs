//! Mixture proportions.

use bregman_ab::Mixture;
use bregman_ab::internal::{Likelihoods, Numbers, Stored};
use numpy::{IntoPyArray, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::convert::{GivenMatrix, GivenVector, Outcome, SparseRows, Vector};
use crate::settings::Settings;

#[derive(FromPyObject)]
pub enum Given<'py> {
    Double(GivenMatrix<'py>),
    Single(PyReadonlyArray2<'py, f32>),
    Sparse(SparseRows<'py>),
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Problem<'py> {
    log: bool,
    weights: Option<GivenVector<'py>>,
    start: Option<GivenVector<'py>>,
}

#[derive(IntoPyObject)]
pub struct Answer<'py> {
    outcome: Outcome<'py>,
    proportions: Vector<'py>,
}

#[pyfunction]
pub fn mixture_proportions<'py>(
    py: Python<'py>,
    given: Given<'py>,
    problem: Problem<'py>,
    settings: Settings,
) -> PyResult<Answer<'py>> {
    let sparse;
    let laid = |numbers, by_rows: bool| {
        if by_rows { Stored::ByRows(numbers) } else { Stored::ByColumns(numbers) }
    };
    let (stored, (height, width)) = match &given {
        Given::Double(own) => {
            (laid(Numbers::Double(own.as_slice()?), own.is_c_contiguous()), own.as_array().dim())
        }
        Given::Single(own) => {
            (laid(Numbers::Single(own.as_slice()?), own.is_c_contiguous()), own.as_array().dim())
        }
        Given::Sparse(own) => {
            sparse = own.view()?;
            (Stored::Sparse(&sparse), (sparse.height(), sparse.width))
        }
    };
    let likelihoods = Likelihoods { stored, height, width, log: problem.log };
    let weights = problem.weights.as_ref().map(|own| own.as_slice()).transpose()?;
    let start = problem.start.as_ref().map(|own| own.as_slice()).transpose()?;
    let Mixture { report, proportions, .. } =
        settings.run(py, |options| likelihoods.solve(weights, start, options))?;
    Ok(Answer { outcome: Outcome::new(py, &report), proportions: proportions.into_pyarray(py) })
}
