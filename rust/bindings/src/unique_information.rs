//! The unique information.

use bregman_ab::{Decomposition, UniqueInformationProblem};
use ndarray::Axis;
use numpy::{IntoPyArray, PyArray3, PyReadonlyArray3, PyReadonlyArray4};
use pyo3::prelude::*;

use crate::batch::{Outcomes, Table};
use crate::convert::{Matrix, Outcome};
use crate::settings::Settings;

#[derive(IntoPyObject)]
pub struct Answer<'py> {
    outcome: Outcome<'py>,
    unique: [f64; 2],
    shared: f64,
    synergy: f64,
    joint: Bound<'py, PyArray3<f64>>,
}

#[pyfunction]
pub fn unique_information<'py>(
    joint: PyReadonlyArray3<'py, f64>,
    start: Option<PyReadonlyArray3<'py, f64>>,
    settings: Settings,
) -> PyResult<Answer<'py>> {
    let (py, joint, start) =
        (joint.py(), joint.as_array(), start.as_ref().map(|start| start.as_array()));
    let Decomposition { report, unique, shared, synergy, joint, .. } =
        settings.run(py, |options| {
            let problem = UniqueInformationProblem::new(joint)?;
            match start {
                Some(start) => problem.with_start(start)?,
                None => problem,
            }
            .solve(options)
        })?;
    Ok(Answer {
        outcome: Outcome::new(py, &report),
        unique,
        shared,
        synergy,
        joint: joint.into_pyarray(py),
    })
}

#[derive(IntoPyObject)]
pub struct Answers<'py> {
    outcomes: Outcomes<'py>,
    /// Unique to X, unique to Y, shared and synergistic.
    parts: Matrix<'py>,
}

#[pyfunction]
#[pyo3(signature = (first, settings, *, joints))]
pub fn unique_information_batch<'py>(
    first: usize,
    settings: Settings,
    joints: PyReadonlyArray4<'py, f64>,
) -> PyResult<Answers<'py>> {
    let (py, joints) = (joints.py(), joints.as_array());
    let (items, targets, firsts, seconds) = joints.dim();
    let table = settings.run(py, |options| {
        // The factor 100 is a rough estimate of how much more a step costs than a pass over the
        // cells.
        Table::solve(
            (items, 100 * targets * firsts * seconds, 4),
            first,
            options,
            |item, options, row| {
                let joint = joints.index_axis(Axis(0), item);
                let found = UniqueInformationProblem::new(joint)?.solve(options)?;
                row.write(
                    &found.report,
                    found.unique.iter().chain([&found.shared, &found.synergy]),
                );
                Ok(())
            },
        )
    })?;
    Ok(Answers { outcomes: table.outcomes(py), parts: table.columns_from(py, 0) })
}
