//! Leaves out the cells of a table that must be empty, and the rows that then have no cell.

use std::borrow::Cow;

use super::ScalingDual;
use crate::linalg::sparse::Sparse;
use crate::maps::margins::IndicatorRows;
use crate::runtime::memory::claim;
use crate::simd::aligned::Aligned;
use crate::solver::projection::selection::Selection;

impl ScalingDual<'_> {
    /// Keeps only the rows with positive targets, and the cells that are positive in the table just
    /// built. That table becomes the reference.
    pub(super) fn restrict(&mut self) {
        let rows = Selection::new(self.targets.len(), |row| self.targets[row] > 0.0);
        let mut new_index = vec![None; rows.given];
        rows.places.iter().enumerate().for_each(|(place, &row)| new_index[row] = Some(place));
        let (mut places, mut by_cell) = (Vec::new(), Sparse::empty(rows.places.len()));
        self.map.for_each_positive_cell(&self.table, &mut |cell, holders| {
            claim(4);
            places.push(cell);
            by_cell.push(holders.iter().filter_map(|&row| Some((new_index[row as usize]?, 1.0))));
        });
        let (count, cells) = (places.len(), Selection { places, given: self.table.len() });
        // The rows of one margin stay one run, so that the margin is still seen to fix the total.
        let first_kept = |first: usize| rows.places.partition_point(|&row| row < first);
        let breaks = Vec::from_iter(self.map.partitions().iter().map(|run| first_kept(run.start)));
        self.map = Box::new(IndicatorRows::new(Cow::Owned(by_cell.transposed(0..count)), &breaks));
        (self.reference, self.normaliser) = (Some(cells.restrict(&self.table).into()), 1.0);
        (self.table, self.moves, self.travel) = (Aligned::zeros(count), super::MAX_MOVES, 0.0);
        self.targets = rows.restrict(&self.targets);
        self.multipliers = vec![0.0; self.targets.len()];
        self.free_rows.clear();
        self.change.truncate(self.targets.len());
        self.workers = self.workers.for_cells(count);
        self.support = Some((cells, rows));
    }

    /// Takes one number for each given row, and returns those of the kept rows. Free rows get zero.
    pub fn restrict_rows(&self, given: &[f64]) -> Vec<f64> {
        let rows = self.support.as_ref().map(|(_, rows)| rows);
        let mut kept = rows.map_or_else(|| given.to_vec(), |rows| rows.restrict(given));
        self.clear_free_rows(&mut kept);
        kept
    }

    /// The reverse of [`Self::restrict_rows`], with zeros for the rows that were left out.
    pub fn expand_rows(&self, kept: &[f64]) -> Vec<f64> {
        self.support.as_ref().map_or_else(|| kept.to_vec(), |(_, rows)| rows.expand(kept, 0.0))
    }

    /// The fitted table, with zeros for the cells that were left out.
    pub fn into_table(self) -> Vec<f64> {
        match &self.support {
            Some((cells, _)) => cells.expand(&self.table, 0.0),
            None => self.table.into_vec(),
        }
    }
}
