//! Tables, survey weights and transport.

use bregman_ab::{CalibrationProblem, Controls, TableProblem, TransportProblem};
use ndarray::ArrayViewD;
use numpy::{IntoPyArray, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::convert::{Compact, GivenMatrix, GivenVector, Outcome, Places, SparseRows, Vector};
use crate::rate_distortion::GivenDistortion;
use crate::settings::Settings;

/// The arguments that tables, survey weights and transport have in common.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Extras<'py> {
    start: Option<GivenVector<'py>>,
    /// The relative rounding error of each margin, column or histogram. It is zero for doubles.
    precisions: Vec<f64>,
    /// `names(axis, position)` gives the caller's label for a message, or the axis's name if the
    /// position is `None`.
    names: Py<PyAny>,
}

/// Wraps [`Extras::names`] for the core. If the call fails, the number serves as the name.
fn namer(names: &Py<PyAny>) -> impl Fn(usize, Option<usize>) -> String + Sync {
    move |axis, place| {
        let name = Python::attach(|py| names.call1(py, (axis, place))?.extract(py));
        name.unwrap_or_else(|_| place.unwrap_or(axis).to_string())
    }
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Table<'py> {
    shape: Vec<usize>,
    /// Flat, as are the margins, because rust-numpy takes at most 32 axes.
    seed: Option<GivenVector<'py>>,
    /// For a sparse seed, the index of each of its counts, with one row for each axis.
    indices: Option<PyReadonlyArray2<'py, usize>>,
    margins: Vec<(Vec<usize>, GivenVector<'py>)>,
    normalize: bool,
    skips_nan: bool,
}

#[derive(IntoPyObject)]
pub struct Fitted<'py> {
    outcome: Outcome<'py>,
    cells: Vector<'py>,
    residual: f64,
    multipliers: Vector<'py>,
}

fn shaped<'a>(cells: &'a GivenVector<'_>, shape: Vec<usize>) -> PyResult<ArrayViewD<'a, f64>> {
    ArrayViewD::from_shape(shape, cells.as_slice()?)
        .map_err(|error| PyValueError::new_err(error.to_string()))
}

#[pyfunction]
pub fn fit_table<'py>(
    py: Python<'py>,
    table: Table<'py>,
    extras: Extras<'py>,
    settings: Settings,
) -> PyResult<Fitted<'py>> {
    let Table { shape, normalize, skips_nan, .. } = &table;
    let seed = table.seed.as_ref().map(|seed| seed.as_slice()).transpose()?;
    let indices = table.indices.as_ref().map(|indices| indices.as_array());
    let dense = table.seed.as_ref().filter(|_| indices.is_none());
    let dense = dense.map(|seed| shaped(seed, shape.clone())).transpose()?;
    let mut margins = Vec::new();
    for (axes, totals) in &table.margins {
        margins.push((axes, shaped(totals, axes.iter().map(|&axis| shape[axis]).collect())?));
    }
    let start = extras.start.as_ref().map(|start| start.as_array());
    let (precisions, names) = (&extras.precisions, namer(&extras.names));
    let found = settings.run(py, |options| {
        let mut problem = match (&dense, indices.as_ref().zip(seed)) {
            (Some(dense), _) => TableProblem::new(dense.view()),
            (None, Some((indices, counts))) => TableProblem::sparse(shape, indices.view(), counts),
            (None, None) => TableProblem::flat(shape),
        }?;
        (problem.normalize, problem.start) = (*normalize, start.as_ref().map(|start| start.view()));
        problem.names = Some(&names as _);
        for ((axes, totals), &precision) in margins.into_iter().zip(precisions) {
            problem = problem.with_rough_margin(axes, totals, precision, *skips_nan)?;
        }
        problem.solve(options)
    })?;
    Ok(Fitted {
        outcome: Outcome::new(py, &found.report),
        cells: found.table.into_raw_vec_and_offset().0.into_pyarray(py),
        residual: found.residual,
        multipliers: found.multipliers.into_pyarray(py),
    })
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Survey<'py> {
    sparse: Option<SparseRows<'py>>,
    dense: GivenMatrix<'py>,
    targets: GivenVector<'py>,
    are_means: bool,
    weights: Option<GivenVector<'py>>,
    ratio_limits: Option<(f64, f64)>,
    sigma: Option<GivenVector<'py>>,
}

#[derive(IntoPyObject)]
pub struct Calibrated<'py> {
    outcome: Outcome<'py>,
    weights: Vector<'py>,
    misses: Vector<'py>,
    effective_size: f64,
    multipliers: Vector<'py>,
}

#[pyfunction]
pub fn calibrate_weights<'py>(
    py: Python<'py>,
    survey: Survey<'py>,
    extras: Extras<'py>,
    settings: Settings,
) -> PyResult<Calibrated<'py>> {
    let (sparse, targets) =
        (survey.sparse.as_ref().map(SparseRows::matrix).transpose()?, survey.targets.as_array());
    let controls =
        if survey.are_means { Controls::Means(targets) } else { Controls::Totals(targets) };
    let [weights, sigma, start] = [&survey.weights, &survey.sigma, &extras.start]
        .map(|given| given.as_ref().map(|vector| vector.as_array()));
    let (dense, ratio_limits, precisions, names) =
        (survey.dense.as_array(), survey.ratio_limits, &extras.precisions, namer(&extras.names));
    let found = settings.run(py, |options| {
        let mut problem = CalibrationProblem::with_sparse(sparse, dense, controls)?;
        (problem.weights, problem.sigma, problem.start) = (weights, sigma, start);
        (problem.ratio_limits, problem.precisions, problem.names) =
            (ratio_limits, precisions.clone(), Some(&names as _));
        problem.solve(options)
    })?;
    let [weights, misses, multipliers] =
        [found.weights, found.misses, found.multipliers].map(|array| array.into_pyarray(py));
    let (outcome, effective_size) = (Outcome::new(py, &found.report), found.effective_size);
    Ok(Calibrated { outcome, weights, misses, effective_size, multipliers })
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Transport<'py> {
    source: GivenVector<'py>,
    target: GivenVector<'py>,
    cost: GivenDistortion<'py>,
    reg: f64,
    threshold: Option<f64>,
}

#[derive(IntoPyObject)]
pub struct Plan<'py> {
    outcome: Outcome<'py>,
    plan: Compact<'py>,
    /// The rows and the columns that `plan` has, if it lacks those of empty bins.
    places: Option<[Places<'py>; 2]>,
    cost: f64,
    potentials: (Vector<'py>, Vector<'py>),
}

#[pyfunction]
pub fn entropic_transport<'py>(
    py: Python<'py>,
    transport: Transport<'py>,
    extras: Extras<'py>,
    settings: Settings,
) -> PyResult<Plan<'py>> {
    let (source, target) = (transport.source.as_array(), transport.target.as_array());
    let (cost, reg) = (transport.cost.view(), transport.reg);
    let start = extras.start.as_ref().map(|start| start.as_array());
    let (precisions, names) = (&extras.precisions, namer(&extras.names));
    let threshold = transport.threshold;
    let (found, plan) = settings.run(py, |options| {
        let mut problem = TransportProblem::new(source, target, cost, reg)?;
        problem.threshold = threshold;
        problem.precisions = precisions[..].try_into().unwrap_or_default();
        (problem.start, problem.names) = (start, Some(&names as _));
        problem.solve_compact(options)
    })?;
    Ok(Plan {
        outcome: Outcome::new(py, &found.report),
        plan: Compact::new(py, plan.matrix),
        places: plan.places.map(|places| places.map(|side| side.into_pyarray(py))),
        cost: found.cost,
        potentials: (found.potentials.0.into_pyarray(py), found.potentials.1.into_pyarray(py)),
    })
}
