//! The information bottleneck.

use bregman_ab::{Bottleneck, BottleneckProblem};
use numpy::{IntoPyArray, PyReadonlyArray2};
use pyo3::prelude::*;

use crate::convert::{Matrix, Outcome, outcome};
use crate::settings::Settings;

/// The outcome, compression, relevance, entropy and encoder.
pub type Answer<'py> = (Outcome<'py>, f64, f64, f64, Matrix<'py>);

/// Beta, alpha, clusters, restarts, seed and the encoder to start from.
#[derive(FromPyObject)]
pub struct Problem<'py>(f64, f64, Option<usize>, usize, u64, Option<PyReadonlyArray2<'py, f64>>);

impl Problem<'_> {
    pub fn view(&self) -> BottleneckProblem<'_> {
        let mut problem = BottleneckProblem::new(self.0);
        (problem.alpha, problem.clusters, problem.restarts, problem.seed) =
            (self.1, self.2, self.3, self.4);
        problem.start = self.5.as_ref().map(|start| start.as_array());
        problem
    }
}

pub fn answer(py: Python<'_>, found: Bottleneck) -> Answer<'_> {
    (
        outcome(py, &found.report),
        found.compression,
        found.relevance,
        found.entropy,
        found.encoder.into_pyarray(py),
    )
}

#[pyfunction]
pub fn information_bottleneck<'py>(
    joint: PyReadonlyArray2<'py, f64>,
    problem: Problem<'py>,
    settings: Settings,
) -> PyResult<Answer<'py>> {
    let (py, joint, problem) = (joint.py(), joint.as_array(), problem.view());
    Ok(answer(py, settings.run(py, |options| problem.solve(joint, options))?))
}
