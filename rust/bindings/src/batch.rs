//! Solves a stack of problems in parallel, and collects the answers in one table.
//!
//! The table has one row for each item. Its first columns are common to all problems, and the extra
//! columns after them hold the problem's solution.

use std::sync::atomic::{AtomicU64, Ordering};

use bregman_ab::internal::{for_each, require_memory};
use bregman_ab::{Error, Options, Report, Result};
use ndarray::{Array2, Axis};
use numpy::{IntoPyArray, PyArray1, ToPyArray};
use pyo3::prelude::*;

use crate::convert::{Matrix, Vector, status_code};

/// Value, lower, upper, status code and iterations come first in each row of the table.
const SHARED_COLUMNS: usize = 5;

/// One item's row of the table. Atomics let the threads share the table without a lock.
pub struct Row<'a>(&'a [AtomicU64]);

impl Row<'_> {
    /// Stores the report in the common columns, and `extra` in the columns after them.
    pub fn write<'v>(&self, report: &Report, extra: impl Iterator<Item = &'v f64>) {
        let (status, iterations) = (status_code(report.status) as f64, report.iterations as f64);
        let shared = [report.value, report.lower, report.upper, status, iterations];
        for (cell, value) in self.0.iter().zip(shared.into_iter().chain(extra.copied())) {
            cell.store(value.to_bits(), Ordering::Relaxed);
        }
    }
}

/// The common columns, each with one entry for each item.
#[derive(IntoPyObject)]
pub struct Outcomes<'py> {
    values: Vector<'py>,
    lower: Vector<'py>,
    upper: Vector<'py>,
    statuses: Bound<'py, PyArray1<u8>>,
    iterations: Bound<'py, PyArray1<i64>>,
}

/// The answers of a batch, with one row for each item.
pub struct Table(Array2<f64>);

impl Table {
    /// Calls `solve` for each of `items` problems, which each read about `cells` numbers.
    ///
    /// Errors number the items from `first`, because Python may have split the batch into parts.
    pub fn solve(
        (items, cells, extra_columns): (usize, usize, usize),
        first: usize,
        options: &Options<'_>,
        solve: impl Fn(usize, &Options<'_>, Row<'_>) -> Result<()> + Sync,
    ) -> Result<Self> {
        let width = SHARED_COLUMNS + extra_columns;
        require_memory(items as f64 * width as f64, 2.0)?;
        let table: Vec<AtomicU64> = (0..items * width).map(|_| AtomicU64::new(0)).collect();
        // The work of one item is a rough estimate: a fixed cost, and some passes over its cells.
        for_each(items, 2000 + 20 * cells, options, |item, options| {
            let named = |message: String| format!("item {}: {message}", first + item);
            solve(item, options, Row(&table[item * width..][..width])).map_err(
                |error| match error {
                    Error::Invalid(message) => Error::Invalid(named(message)),
                    Error::Infeasible(message) => Error::Infeasible(named(message)),
                    Error::TooLarge(message) => Error::TooLarge(named(message)),
                    other => other,
                },
            )
        })?;
        let values = table.into_iter().map(|cell| f64::from_bits(cell.into_inner())).collect();
        Ok(Self(Array2::from_shape_vec((items, width), values).expect("the table has that shape")))
    }

    pub fn outcomes<'py>(&self, py: Python<'py>) -> Outcomes<'py> {
        let [values, lower, upper] = [0, 1, 2].map(|k| self.0.column(k).to_pyarray(py));
        let statuses = self.0.column(3).mapv(|code| code as u8).into_pyarray(py);
        let iterations = self.0.column(4).mapv(|count| count as i64).into_pyarray(py);
        Outcomes { values, lower, upper, statuses, iterations }
    }

    /// The extra column with this index.
    pub fn column<'py>(&self, py: Python<'py>, index: usize) -> Vector<'py> {
        self.0.column(SHARED_COLUMNS + index).to_pyarray(py)
    }

    /// The extra columns from this index on.
    pub fn columns_from<'py>(&self, py: Python<'py>, index: usize) -> Matrix<'py> {
        self.0.view().split_at(Axis(1), SHARED_COLUMNS + index).1.to_pyarray(py)
    }
}
