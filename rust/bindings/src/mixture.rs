//! Mixture proportions, from a stored matrix, a linear operator or the blocks of a Dask array.

use bregman_ab::internal::blocks::{self, BlockRequest, RemoteBlocks, RowBlock};
use bregman_ab::internal::{self, DenseMatrix, Likelihoods, Numbers, StoredMatrix};
use bregman_ab::{Mixture, Result};
use numpy::{IntoPyArray, PyArray1, PyArrayMethods, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::convert::{GivenMatrix, GivenVector, Outcome, SparseRows, Vector, exception, external};
use crate::operator::Products;
use crate::settings::Settings;

/// The matrix of likelihoods, borrowed in the type and the memory order that the caller has.
#[derive(FromPyObject)]
pub enum Given<'py> {
    Double(GivenMatrix<'py>),
    Single(PyReadonlyArray2<'py, f32>),
    Sparse(SparseRows<'py>),
}

impl Given<'_> {
    fn view(&self, log: bool) -> PyResult<Likelihoods<'_>> {
        let (numbers, array) = match self {
            Self::Double(array) => (Numbers::Double(array.as_slice()?.into()), array.as_untyped()),
            Self::Single(array) => (Numbers::Single(array.as_slice()?), array.as_untyped()),
            Self::Sparse(rows) => {
                return Ok(Likelihoods { matrix: StoredMatrix::Sparse(rows.view()?), log });
            }
        };
        let dense = DenseMatrix::new(
            numbers,
            (array.shape()[0], array.shape()[1]),
            !array.is_c_contiguous(),
        );
        Ok(Likelihoods { matrix: StoredMatrix::Dense(dense), log })
    }
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Problem<'py> {
    log: bool,
    weights: Option<GivenVector<'py>>,
    start: Option<GivenVector<'py>>,
}

fn slice<'a>(vector: &'a Option<GivenVector<'_>>) -> PyResult<Option<&'a [f64]>> {
    Ok(vector.as_ref().map(|vector| vector.as_slice()).transpose()?)
}

#[derive(IntoPyObject)]
pub struct Answer<'py> {
    outcome: Outcome<'py>,
    proportions: Vector<'py>,
}

impl<'py> Answer<'py> {
    fn new(py: Python<'py>, Mixture { report, proportions, .. }: Mixture) -> Self {
        Self { outcome: Outcome::new(py, &report), proportions: proportions.into_pyarray(py) }
    }
}

#[pyfunction]
pub fn mixture_proportions<'py>(
    py: Python<'py>,
    given: Given<'py>,
    problem: Problem<'py>,
    settings: Settings,
) -> PyResult<Answer<'py>> {
    let (weights, start) = (slice(&problem.weights)?, slice(&problem.start)?);
    let likelihoods = given.view(problem.log)?;
    let found = settings.run(py, |options| likelihoods.solve(weights, start, options))?;
    Ok(Answer::new(py, found))
}

#[pyfunction]
pub fn mixture_of_operator<'py>(
    py: Python<'py>,
    products: Products,
    problem: Problem<'py>,
    settings: Settings,
) -> PyResult<Answer<'py>> {
    let (weights, start) = (slice(&problem.weights)?, slice(&problem.start)?);
    let found = settings
        .run(py, |options| internal::mixture_of_operator(&products, weights, start, options))?;
    Ok(Answer::new(py, found))
}

/// Check and normalise the weights of the observations.
#[pyfunction]
pub fn row_weights<'py>(shape: (usize, usize), weights: GivenVector<'py>) -> PyResult<Vector<'py>> {
    let (py, found) = (weights.py(), internal::row_weights(shape, Some(weights.as_slice()?)));
    Ok(found.map_err(|error| exception(py, error))?.into_pyarray(py))
}

/// The attributes of a `_problems.mixture.blocks.Blocks`, through which the workers are reached.
#[derive(FromPyObject)]
pub struct DaskBlocks {
    shape: (usize, usize),
    ask: Py<PyAny>,
    thinned: Py<PyAny>,
}

/// A [`BlockRequest`] as a dict that Dask can send. Fields that its `kind` does not use are empty
/// or zero.
#[derive(FromPyObject, IntoPyObject)]
#[pyo3(from_item_all)]
pub struct Question<'py> {
    kind: String,
    vector: Vector<'py>,
    set: Vec<usize>,
    rows: f64,
}

impl RemoteBlocks for DaskBlocks {
    fn shape(&self) -> (usize, usize) {
        self.shape
    }

    fn ask(&self, request: BlockRequest<'_>) -> Result<Vec<f64>> {
        let (kind, vector, set, rows): (_, &[f64], &[usize], _) = match request {
            BlockRequest::Survey => ("survey", &[], &[], 0.0),
            BlockRequest::Sweep(proportions) => ("sweep", proportions, &[], 0.0),
            BlockRequest::Gram(set, rows) => ("gram", &[], set, rows),
            BlockRequest::Times(vector, rows) => ("times", vector, &[], rows),
            BlockRequest::Diagonal(rows) => ("diagonal", &[], &[], rows),
        };
        let call = |py: Python<'_>| {
            let vector = PyArray1::from_slice(py, vector);
            let question = Question { kind: kind.into(), vector, set: set.to_vec(), rows };
            Ok(self.ask.bind(py).call1((question,))?.extract::<GivenVector<'_>>()?.to_vec()?)
        };
        Python::attach(call).map_err(external)
    }

    fn thinned(&self, every: usize) -> Result<Option<Box<dyn RemoteBlocks>>> {
        let call =
            |py: Python<'_>| self.thinned.bind(py).call1((every,))?.extract::<Option<Self>>();
        Ok(Python::attach(call).map_err(external)?.map(|blocks| Box::new(blocks) as _))
    }
}

#[pyfunction]
pub fn mixture_of_blocks<'py>(
    py: Python<'py>,
    blocks: DaskBlocks,
    start: Option<GivenVector<'py>>,
    settings: Settings,
) -> PyResult<Answer<'py>> {
    let start = slice(&start)?;
    Ok(Answer::new(py, settings.run(py, |options| blocks::solve(&blocks, start, options))?))
}

/// The fields of a [`RowBlock`] other than its likelihoods.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct BlockState<'py> {
    log: bool,
    first_row: usize,
    weights: GivenVector<'py>,
    tops: GivenVector<'py>,
    mixed: GivenVector<'py>,
}

/// Compute one block's part of an answer, and the state to keep for later requests. This runs on a
/// Dask worker.
#[pyfunction]
pub fn mixture_block<'py>(
    py: Python<'py>,
    given: Given<'py>,
    state: BlockState<'py>,
    question: Question<'py>,
    settings: Settings,
) -> PyResult<(Vector<'py>, Vector<'py>)> {
    let vector = question.vector.extract::<GivenVector<'_>>()?;
    let request = match question.kind.as_str() {
        "survey" => BlockRequest::Survey,
        "sweep" => BlockRequest::Sweep(vector.as_slice()?),
        "gram" => BlockRequest::Gram(&question.set, question.rows),
        "times" => BlockRequest::Times(vector.as_slice()?, question.rows),
        _ => BlockRequest::Diagonal(question.rows),
    };
    let (first_row, weights) = (state.first_row, state.weights.as_slice()?);
    let (tops, mixed) = (state.tops.as_slice()?, state.mixed.as_slice()?);
    let block = RowBlock { likelihoods: given.view(state.log)?, first_row, weights, tops, mixed };
    let (answer, kept) = settings.run(py, |options| block.answer(request, options))?;
    Ok((answer.into_pyarray(py), kept.into_pyarray(py)))
}
