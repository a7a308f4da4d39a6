//! Objectives and potentials written in Python, and the minimum divergence.

use bregman_ab::internal::States;
use bregman_ab::{Euclidean, Minimization, Result, Simplex, System};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::convert::{Linear, Outcome, Vector, external, linear, outcome};
use crate::settings::Settings;

/// Constraints, convexity, its modulus, the starting theta and the pivots.
#[derive(FromPyObject)]
pub struct Problem<'py>(
    Option<Linear<'py>>,
    bool,
    Option<f64>,
    Option<PyReadonlyArray1<'py, f64>>,
    Option<Vec<usize>>,
);

impl Problem<'_> {
    fn view(&self) -> Minimization<'_> {
        let mut problem = Minimization::default();
        problem.constraints = linear(&self.0);
        problem.convex = self.1;
        problem.strong_convexity = self.2;
        problem.start = self.3.as_ref().map(|start| start.as_array());
        problem.pivots.clone_from(&self.4);
        problem
    }
}

fn copy_out(array: &Bound<'_, PyAny>, out: &mut [f64]) -> PyResult<()> {
    let array = array.extract::<PyReadonlyArray1<'_, f64>>()?;
    let values = array.as_slice()?;
    if values.len() != out.len() {
        return Err(PyValueError::new_err(format!(
            "expected {} numbers, got {}",
            out.len(),
            values.len()
        )));
    }
    out.copy_from_slice(values);
    Ok(())
}

/// A Python function from theta to the potential and its gradient.
struct Potential<'a> {
    function: &'a Py<PyAny>,
    dimension: usize,
}

impl System for Potential<'_> {
    fn dimension(&self) -> usize {
        self.dimension
    }

    fn mean(&mut self, theta: &[f64], eta: &mut [f64]) -> Result<f64> {
        Python::attach(|py| {
            let pair = self.function.bind(py).call1((PyArray1::from_slice(py, theta),))?;
            copy_out(&pair.get_item(1)?, eta)?;
            pair.get_item(0)?.extract()
        })
        .map_err(external)
    }
}

#[pyfunction]
pub fn minimize<'py>(
    py: Python<'py>,
    omega: Py<PyAny>,
    system: (String, usize, Option<Py<PyAny>>),
    problem: Problem<'py>,
    settings: Settings,
) -> PyResult<(Outcome<'py>, Vector<'py>)> {
    let (problem, (kind, size, potential)) = (problem.view(), &system);
    let minimum = settings.run(py, |options| {
        let mut objective = |eta: &[f64], out: &mut [f64]| {
            Python::attach(|py| {
                copy_out(&omega.bind(py).call1((PyArray1::from_slice(py, eta),))?, out)
            })
            .map_err(external)
        };
        let system: &mut dyn System = match (kind.as_str(), potential) {
            (_, Some(function)) => &mut Potential { function, dimension: *size },
            ("euclidean", _) => &mut Euclidean::new(*size),
            ("states", _) => &mut States::new(*size),
            _ => &mut Simplex::new(*size),
        };
        problem.solve(system, &mut objective, options)
    })?;
    Ok((outcome(py, &minimum.report), minimum.point.into_pyarray(py)))
}

#[pyfunction]
pub fn minimum_divergence<'py>(
    system: (String, usize),
    problem: Problem<'py>,
    features: PyReadonlyArray2<'py, f64>,
    log_reference: PyReadonlyArray1<'py, f64>,
    settings: Settings,
) -> PyResult<(Outcome<'py>, Vector<'py>, Vector<'py>)> {
    let py = features.py();
    let (problem, features, reference) =
        (problem.view(), features.as_array(), log_reference.as_array());
    let found = settings.run(py, |options| match system.0.as_str() {
        "states" => problem.minimum_divergence(States::new(system.1), features, reference, options),
        _ => problem.minimum_divergence(Simplex::new(system.1), features, reference, options),
    })?;
    Ok((
        outcome(py, &found.report),
        found.mixture.into_pyarray(py),
        found.exponential.into_pyarray(py),
    ))
}
