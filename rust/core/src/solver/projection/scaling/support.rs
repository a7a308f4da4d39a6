//! Leaves out the cells of a table that must be empty, and the rows that then say nothing.

use std::borrow::Cow;
use std::iter::zip;

use crate::linalg::sparse::Sparse;
use crate::maps::margins::{Incidence, IndicatorRows};
use crate::runtime::memory::claim;

/// Where the cells and the rows of a smaller problem lie in the given one.
pub struct Support {
    cells: Vec<usize>,
    rows: Vec<usize>,
    given_cells: usize,
    given_rows: usize,
}

impl Support {
    /// Keeps the cells that are positive in `table`, and the rows whose targets are positive.
    /// Returns the map on those too.
    pub fn new(
        map: &dyn Incidence,
        table: &[f64],
        targets: &[f64],
    ) -> (Self, IndicatorRows<'static>) {
        let rows: Vec<usize> = (0..targets.len()).filter(|&row| targets[row] > 0.0).collect();
        let mut places = vec![None; targets.len()];
        rows.iter().enumerate().for_each(|(place, &row)| places[row] = Some(place));
        let (mut cells, mut by_cell) = (Vec::new(), Sparse::empty(rows.len()));
        map.for_each_positive_cell(table, &mut |cell, holders| {
            claim(4);
            cells.push(cell);
            by_cell.push(holders.iter().filter_map(|&row| Some((places[row as usize]?, 1.0))));
        });
        // The rows of one margin stay one run, so that it is still seen to fix the total.
        let first_kept = |first: usize| rows.partition_point(|&row| row < first);
        let breaks: Vec<usize> = map.partitions().iter().map(|run| first_kept(run.start)).collect();
        let restricted =
            IndicatorRows::new(Cow::Owned(by_cell.transposed(0..cells.len())), &breaks);
        (Self { cells, rows, given_cells: table.len(), given_rows: targets.len() }, restricted)
    }

    pub fn restrict_cells(&self, given: &[f64]) -> Vec<f64> {
        self.cells.iter().map(|&cell| given[cell]).collect()
    }

    pub fn restrict_rows(&self, given: &[f64]) -> Vec<f64> {
        self.rows.iter().map(|&row| given[row]).collect()
    }

    /// With zeros for the cells that were left out.
    pub fn expand_cells(&self, kept: &[f64]) -> Vec<f64> {
        scattered(kept, &self.cells, self.given_cells)
    }

    /// With zeros for the rows that were left out.
    pub fn expand_rows(&self, kept: &[f64]) -> Vec<f64> {
        scattered(kept, &self.rows, self.given_rows)
    }
}

fn scattered(values: &[f64], places: &[usize], length: usize) -> Vec<f64> {
    claim(length);
    let mut whole = vec![0.0; length];
    zip(places, values).for_each(|(&place, &value)| whole[place] = value);
    whole
}
