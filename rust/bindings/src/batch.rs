//! Stacks of problems, solved in parallel.

use std::sync::atomic::{AtomicU64, Ordering};

use bregman_ab::internal::{for_each, require_memory};
use bregman_ab::{
    CapacityProblem, Channel, Distortion, Error, Options, RateDistortionProblem, Report, Result,
};
use ndarray::{Array2, Axis};
use numpy::{IntoPyArray, PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArray3};
use pyo3::prelude::*;

use crate::convert::{Matrix, status_code};
use crate::rate_distortion::target;
use crate::settings::Settings;

/// Value, lower, upper, status code and iterations come first in each row of the answer.
const SHARED_COLUMNS: usize = 5;

/// One item's row of the answer. Atomics let the threads share the table without a lock.
struct Row<'a>(&'a [AtomicU64]);

impl Row<'_> {
    fn write<'v>(&self, report: &Report, own: impl IntoIterator<Item = &'v f64>) {
        let shared = [
            report.value,
            report.lower,
            report.upper,
            status_code(report.status) as f64,
            report.iterations as f64,
        ];
        for (cell, value) in self.0.iter().zip(shared.into_iter().chain(own.into_iter().copied())) {
            cell.store(value.to_bits(), Ordering::Relaxed);
        }
    }
}

/// Solves `items` problems of `cells` entries each. In errors they are numbered from `first`.
fn solve_all(
    (items, cells, own_columns): (usize, usize, usize),
    first: usize,
    options: &Options<'_>,
    solve: impl Fn(usize, &Options<'_>, Row<'_>) -> Result<()> + Sync,
) -> Result<Array2<f64>> {
    let width = SHARED_COLUMNS + own_columns;
    require_memory(items as f64 * width as f64, 2.0)?;
    let table: Vec<AtomicU64> = (0..items * width).map(|_| AtomicU64::new(0)).collect();
    for_each(items, 2000 + 20 * cells, options, |item, options| {
        let named = |message: String| format!("item {}: {message}", first + item);
        solve(item, options, Row(&table[item * width..][..width])).map_err(|error| match error {
            Error::Invalid(message) => Error::Invalid(named(message)),
            Error::Infeasible(message) => Error::Infeasible(named(message)),
            Error::TooLarge(message) => Error::TooLarge(named(message)),
            other => other,
        })
    })?;
    let values = table.into_iter().map(|cell| f64::from_bits(cell.into_inner())).collect();
    Ok(Array2::from_shape_vec((items, width), values).expect("the table has that shape"))
}

#[pyfunction]
pub fn channel_capacity_batch<'py>(
    channels: PyReadonlyArray3<'py, f64>,
    costs: Option<(PyReadonlyArray3<'py, f64>, PyReadonlyArray2<'py, f64>)>,
    first: usize,
    settings: Settings,
) -> PyResult<Matrix<'py>> {
    let (py, channels) = (channels.py(), channels.as_array());
    let costs = costs.as_ref().map(|(costs, limits)| (costs.as_array(), limits.as_array()));
    let (items, inputs, outputs) = channels.dim();
    let table = settings.run(py, |options| {
        solve_all((items, inputs * outputs, inputs), first, options, |item, options, row| {
            let mut problem = CapacityProblem::default();
            problem.costs = costs
                .as_ref()
                .map(|(costs, limits)| (costs.index_axis(Axis(0), item), limits.row(item)));
            let found =
                problem.solve(Channel::Dense(channels.index_axis(Axis(0), item)), options)?;
            row.write(&found.report, &found.input);
            Ok(())
        })
    })?;
    Ok(table.into_pyarray(py))
}

#[pyfunction]
pub fn rate_distortion_batch<'py>(
    sources: PyReadonlyArray2<'py, f64>,
    distortions: PyReadonlyArray3<'py, f64>,
    goals: (String, PyReadonlyArray1<'py, f64>),
    first: usize,
    settings: Settings,
) -> PyResult<Matrix<'py>> {
    let (py, sources, distortions) = (sources.py(), sources.as_array(), distortions.as_array());
    let targets = goals
        .1
        .as_array()
        .iter()
        .map(|&value| target(&goals.0, value))
        .collect::<PyResult<Vec<_>>>()?;
    let (items, inputs, outputs) = distortions.dim();
    let table = settings.run(py, |options| {
        solve_all((items, inputs * outputs, 3 + outputs), first, options, |item, options, row| {
            let distortion = Distortion::Matrix(distortions.index_axis(Axis(0), item));
            let found = RateDistortionProblem::new(sources.row(item), distortion, targets[item])
                .solve(options)?;
            row.write(
                &found.report,
                [found.rate, found.distortion, found.beta].iter().chain(&found.output),
            );
            Ok(())
        })
    })?;
    Ok(table.into_pyarray(py))
}
