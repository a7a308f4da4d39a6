//! The information bottleneck.

use bregman_ab::internal::{Annealing, Compact, Counts, Known};
use bregman_ab::{Bottleneck, BottleneckProblem};
use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;

use crate::convert::{GivenMatrix, Matrix, Outcome, Rows, SparseRows, Vector};
use crate::curve::{Reply, Request};
use crate::settings::Settings;

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Problem<'py> {
    beta: f64,
    alpha: f64,
    clusters: Option<usize>,
    restarts: usize,
    seed: u64,
    start: Option<GivenMatrix<'py>>,
}

impl Problem<'_> {
    pub fn view(&self) -> BottleneckProblem<'_> {
        let mut problem = BottleneckProblem::new(self.beta);
        (problem.alpha, problem.clusters, problem.restarts, problem.seed) =
            (self.alpha, self.clusters, self.restarts, self.seed);
        problem.start = self.start.as_ref().map(|start| start.as_array());
        problem
    }
}

#[derive(IntoPyObject)]
pub struct Answer<'py> {
    outcome: Outcome<'py>,
    compression: f64,
    relevance: f64,
    entropy: f64,
    encoder: Matrix<'py>,
}

impl<'py> Answer<'py> {
    pub fn new(py: Python<'py>, found: Bottleneck) -> Self {
        let Bottleneck { report, compression, relevance, entropy, encoder, .. } = found;
        Self {
            outcome: Outcome::new(py, &report),
            compression,
            relevance,
            entropy,
            encoder: encoder.into_pyarray(py),
        }
    }
}

/// An encoder as compressed sparse rows, with one row for each cluster.
#[derive(IntoPyObject)]
struct ByCluster<'py> {
    starts: Bound<'py, PyArray1<usize>>,
    columns: Bound<'py, PyArray1<u32>>,
    values: Vector<'py>,
    width: usize,
}

/// A point of a curve, whose encoder is sparse.
#[derive(IntoPyObject)]
pub struct Point<'py> {
    outcome: Outcome<'py>,
    compression: f64,
    relevance: f64,
    entropy: f64,
    encoder: ByCluster<'py>,
}

impl<'py> Point<'py> {
    fn new(py: Python<'py>, found: Compact) -> Self {
        let Compact { report, compression, relevance, entropy, encoder } = found;
        let encoder = ByCluster {
            starts: encoder.starts.into_owned().into_pyarray(py),
            columns: encoder.columns.into_owned().into_pyarray(py),
            values: encoder.values.into_owned().into_pyarray(py),
            width: encoder.width,
        };
        Self { outcome: Outcome::new(py, &report), compression, relevance, entropy, encoder }
    }
}

/// A [`Point`] that Python passes back for polishing.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct GivenPoint<'py> {
    compression: f64,
    relevance: f64,
    entropy: f64,
    encoder: SparseRows<'py>,
}

/// Calls `read` with a view of the joint distribution, which may be dense or sparse.
fn with_counts<T>(joint: &Rows<'_>, read: impl FnOnce(Counts<'_>) -> PyResult<T>) -> PyResult<T> {
    match joint {
        Rows::Dense(joint) => read(Counts::Dense(joint.as_array())),
        Rows::Sparse(joint) => read(Counts::Sparse(&joint.view()?)),
    }
}

#[pyfunction]
pub fn information_bottleneck<'py>(
    py: Python<'py>,
    joint: Rows<'py>,
    problem: Problem<'py>,
    settings: Settings,
) -> PyResult<Answer<'py>> {
    let problem = problem.view();
    let found = match &joint {
        Rows::Dense(joint) => {
            let joint = joint.as_array();
            settings.run(py, |options| problem.solve(joint, options))
        }
        Rows::Sparse(joint) => {
            let joint = joint.matrix()?;
            settings.run(py, |options| problem.solve_sparse(&joint, options))
        }
    };
    Ok(Answer::new(py, found?))
}

#[pyfunction]
pub fn bottleneck_curve<'py>(
    py: Python<'py>,
    joint: Rows<'py>,
    problem: Problem<'py>,
    request: Request,
    settings: Settings,
) -> PyResult<Reply<Point<'py>>> {
    let problem = problem.view();
    with_counts(&joint, |joint| {
        request.answer(
            py,
            &settings,
            |_| Annealing::new(&problem, joint),
            |found| Point::new(py, found),
        )
    })
}

/// Solves again at each beta where another beta's encoder does better. An entry is `None` if the
/// point was not improved.
#[pyfunction]
pub fn polish_bottleneck_curve<'py>(
    py: Python<'py>,
    joint: Rows<'py>,
    problem: Problem<'py>,
    betas: Vec<f64>,
    points: Vec<GivenPoint<'py>>,
    settings: Settings,
) -> PyResult<Vec<Option<Point<'py>>>> {
    let problem = problem.view();
    let encoders = points.iter().map(|point| point.encoder.view()).collect::<PyResult<Vec<_>>>()?;
    let known = points.iter().zip(&encoders).map(|(point, encoder)| {
        let GivenPoint { compression, relevance, entropy, .. } = *point;
        Known { compression, relevance, entropy, encoder }
    });
    let known: Vec<Known<'_>> = known.collect();
    let better = with_counts(&joint, |joint| {
        settings.run(py, |options| Annealing::new(&problem, joint)?.polish(&betas, &known, options))
    })?;
    Ok(better.into_iter().map(|found| found.map(|found| Point::new(py, found))).collect())
}
