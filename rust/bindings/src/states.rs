//! Key rates and tomography.

use bregman_ab::Minimum;
use bregman_ab::internal::{pauli_tomography_from, quantum};
use bregman_ab::quantum::TomographyProblem;
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::convert::{GivenMatrix, GivenVector, Outcome, Vector};
use crate::minimize::Problem;
use crate::quantum::Matrices;
use crate::settings::Settings;

#[derive(IntoPyObject)]
pub struct Answer<'py> {
    outcome: Outcome<'py>,
    state: Vector<'py>,
    multipliers: Vector<'py>,
    residual: f64,
}

impl<'py> Answer<'py> {
    fn new(py: Python<'py>, Minimum { report, point, multipliers, residual, .. }: Minimum) -> Self {
        let [state, multipliers] = [point, multipliers].map(|vector| vector.into_pyarray(py));
        Self { outcome: Outcome::new(py, &report), state, multipliers, residual }
    }
}

#[pyfunction]
pub fn key_rate<'py>(
    py: Python<'py>,
    kraus: Matrices<'py>,
    pinching: Matrices<'py>,
    precision: f64,
    leakage: f64,
    problem: Problem<'py>,
    settings: Settings,
) -> PyResult<Answer<'py>> {
    let (constraints, start) = (problem.constraints()?, problem.start()?);
    let (map, projectors) = (kraus.kraus()?, pinching.entries.as_slice()?);
    let found = settings.run(py, |options| {
        let maps = quantum::reduced_maps(&map, projectors, precision)?;
        quantum::key_rate(&maps, leakage, (&constraints, start), options)
    })?;
    Ok(Answer::new(py, found))
}

/// The effects of a tomography experiment, and the count of each.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Counted<'py> {
    effects: GivenVector<'py>,
    are_kets: bool,
    dimension: usize,
    counts: GivenVector<'py>,
    /// Whether every outcome that could have been counted is listed.
    lists_all: bool,
}

#[pyfunction]
pub fn tomography<'py>(
    py: Python<'py>,
    given: Counted<'py>,
    problem: Problem<'py>,
    settings: Settings,
) -> PyResult<Answer<'py>> {
    let Counted { are_kets, dimension, lists_all, .. } = given;
    let (effects, counts) = (given.effects.as_slice()?, given.counts.as_slice()?);
    let (constraints, start) = (problem.constraints()?, problem.start()?);
    let found = settings.run(py, |options| {
        let mut data = TomographyProblem::of_entries(effects.into(), are_kets, dimension, counts)?;
        data.lists_all_outcomes = lists_all;
        data.solve_from(&constraints, start, options)
    })?;
    Ok(Answer::new(py, found))
}

#[pyfunction]
pub fn pauli_tomography<'py>(
    counts: GivenMatrix<'py>,
    problem: Problem<'py>,
    settings: Settings,
) -> PyResult<Answer<'py>> {
    let (py, counts, start) = (counts.py(), counts.as_array(), problem.start()?);
    Ok(Answer::new(py, settings.run(py, |options| pauli_tomography_from(counts, start, options))?))
}
