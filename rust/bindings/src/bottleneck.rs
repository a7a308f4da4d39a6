//! The information bottleneck.

use bregman_ab::internal::{Annealing, Counts, Known};
use bregman_ab::{Bottleneck, BottleneckProblem};
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::convert::{GivenMatrix, Matrix, Outcome, Rows};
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

/// An [`Answer`] on its way back.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct GivenAnswer<'py> {
    compression: f64,
    relevance: f64,
    entropy: f64,
    encoder: GivenMatrix<'py>,
}

fn lend<T>(joint: &Rows<'_>, read: impl FnOnce(Counts<'_>) -> PyResult<T>) -> PyResult<T> {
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
) -> PyResult<Reply<Answer<'py>>> {
    let problem = problem.view();
    lend(&joint, |joint| {
        request.answer(
            py,
            &settings,
            |_| Annealing::new(&problem, joint),
            |found| Answer::new(py, found),
        )
    })
}

#[pyfunction]
pub fn polish_bottleneck_curve<'py>(
    py: Python<'py>,
    joint: Rows<'py>,
    problem: Problem<'py>,
    betas: Vec<f64>,
    points: Vec<GivenAnswer<'py>>,
    settings: Settings,
) -> PyResult<Vec<Option<Answer<'py>>>> {
    let problem = problem.view();
    let known = points.iter().map(|point| {
        let GivenAnswer { compression, relevance, entropy, .. } = *point;
        Known { compression, relevance, entropy, encoder: point.encoder.as_array() }
    });
    let known: Vec<Known<'_>> = known.collect();
    let better = lend(&joint, |joint| {
        settings.run(py, |options| Annealing::new(&problem, joint)?.polish(&betas, &known, options))
    })?;
    Ok(better.into_iter().map(|found| found.map(|found| Answer::new(py, found))).collect())
}
