//! A sparse array, compressed by rows or by columns.

use std::iter::zip;

use super::LinearMap;
use super::costs::{Costs, SCATTERED};
use super::sweeper::Sweeper;
use crate::Result;
use crate::linalg::sparse::Sparse;
use crate::linalg::sparse_gram::SparseGram;
use crate::runtime::interrupt::checkpoint;
use crate::runtime::threads::Workers;
use crate::simd::products::row_by_row;
use crate::tolerances::LEAST_DIVISOR;

/// The sweeps that it takes to transpose a large matrix, and to order its Gram matrix for Cholesky's method.
const SWEEPS_TO_ORDER: f64 = 200.0;
/// A blocked dense product does this many multiply-adds in the time of one on a pair of sparse entries.
const DENSE_SPEEDUP: f64 = 40.0;

/// A sparse matrix as a [`LinearMap`].
pub struct SparseMap<'a> {
    /// The rows, or with `is_by_columns` the columns.
    lines: Sparse<'a>,
    is_by_columns: bool,
    /// The columns, if `lines` are the rows and a Gram matrix was asked for.
    columns: Option<Sparse<'static>>,
    /// Built when first needed. The inner `None` says that the Gram matrix is not sparse.
    factor: Option<Option<SparseGram>>,
    sweeper: Sweeper,
}

impl<'a> SparseMap<'a> {
    pub fn new(lines: Sparse<'a>, is_by_columns: bool, workers: Workers) -> Self {
        Self { lines, is_by_columns, columns: None, factor: None, sweeper: Sweeper::new(workers) }
    }

    /// The product of `lines`, or of their transpose, with a vector.
    fn multiply(&mut self, transposed: bool, vector: &[f64], out: &mut [f64]) -> Result<()> {
        let lines = &self.lines;
        if transposed {
            self.sweeper.combine(vector, out, |first, weights, sums| {
                let used = (first..).zip(weights).filter(|(_, weight)| **weight != 0.0);
                used.for_each(|(line, weight)| lines.add_row(line, *weight, sums));
            });
        } else {
            self.sweeper.workers.fill(out, 1, |first, out| {
                checkpoint(lines.starts[first + out.len()] - lines.starts[first]);
                (first..).zip(out).for_each(|(line, out)| *out = lines.dot(line, vector));
            });
        }
        Ok(())
    }

    fn prepare_columns(&mut self) {
        if !self.is_by_columns && self.columns.is_none() {
            self.columns = Some(self.lines.transposed(0..self.lines.height()));
        }
    }

    /// A sweep with `weight(row, product)` inlined. It reads each row once if the rows are stored.
    fn fused(
        &mut self,
        vector: &[f64],
        weight: impl Fn(usize, f64) -> f64 + Sync,
        image: &mut [f64],
        sums: &mut [f64],
    ) -> Result<()> {
        if self.is_by_columns {
            return self.sweep(vector, &row_by_row(weight), image, sums);
        }
        self.sweeper.sweep((vector, &weight), (image, sums), |pass| self.lines.sweep(pass));
        Ok(())
    }
}

impl LinearMap for SparseMap<'_> {
    fn costs(&self) -> Costs {
        let (count, length, entries) =
            (self.lines.height(), self.lines.width, self.lines.values.len());
        let shape = if self.is_by_columns { (length, count) } else { (count, length) };
        let costs = Costs::of_stored(shape, entries);
        // Each pair of entries in a row adds to the Gram matrix, and nothing bounds the factor's fill.
        let pairs = entries as f64 * (entries as f64 / costs.rows as f64);
        let sweeps_to_order =
            if costs.columns > costs.largest_gram { SWEEPS_TO_ORDER } else { 0.0 };
        let factor = (SCATTERED * pairs, f64::INFINITY);
        Costs { per_entry: SCATTERED, factor, sweeps_to_order, ..costs }
    }

    fn apply(&mut self, vector: &[f64], image: &mut [f64]) -> Result<()> {
        self.multiply(self.is_by_columns, vector, image)
    }

    fn apply_adjoint(&mut self, weights: &[f64], sums: &mut [f64]) -> Result<()> {
        self.multiply(!self.is_by_columns, weights, sums)
    }

    fn em_sweep(
        &mut self,
        vector: &[f64],
        masses: &[f64],
        image: &mut [f64],
        sums: &mut [f64],
    ) -> Result<()> {
        self.fused(vector, |row, z| masses[row] / z.max(LEAST_DIVISOR), image, sums)
    }

    fn gram_times(&mut self, weights: &[f64], vector: &[f64], out: &mut [f64]) -> Result<()> {
        self.fused(
            vector,
            |row, product| weights[row] * product,
            &mut vec![0.0; weights.len()],
            out,
        )
    }

    fn gram(&mut self, weights: &[f64], set: &[usize], out: &mut [f64]) -> Result<()> {
        self.prepare_columns();
        let columns = self.columns.as_ref().unwrap_or(&self.lines);
        let rows = columns.transposed(set.iter().copied());
        if DENSE_SPEEDUP * rows.pairs() < 0.5 * rows.height() as f64 * (set.len() as f64).powi(2) {
            return columns.gram_block((set, &rows), weights, out);
        }
        self.sweeper.gram_by_rows((weights, set.len()), out, |row, out| {
            out.fill(0.0);
            rows.add_row(row, 1.0, out);
        })
    }

    fn weighted_squares(&mut self, weights: &[f64], out: &mut [f64]) -> Result<bool> {
        let lines = &self.lines;
        if self.is_by_columns {
            self.sweeper.workers.fill(out, 1, |first, out| {
                for (column, out) in (first..).zip(out) {
                    *out = lines.row(column).map(|(row, entry)| entry * weights[row] * entry).sum();
                }
            });
        } else {
            out.fill(0.0);
            for (row, weight) in zip(0.., weights) {
                lines.row(row).for_each(|(column, entry)| out[column] += entry * weight * entry);
            }
        }
        Ok(true)
    }

    fn factor_gram(&mut self, weights: &[f64], _: &[f64], added: &[f64]) -> Result<bool> {
        if added.len() <= self.costs().largest_gram {
            return Ok(false);
        }
        self.prepare_columns();
        let columns = self.columns.as_ref().unwrap_or(&self.lines);
        let analyse = || SparseGram::whole_or_by_clusters(columns, self.sweeper.workers);
        let factor = self.factor.get_or_insert_with(analyse);
        factor.take_if(|factor| !factor.factor(columns, weights, added));
        Ok(factor.is_some())
    }

    fn solve_gram(&mut self, vector: &mut [f64], accuracy: f64) -> Result<usize> {
        let factor = self.factor.as_mut().and_then(Option::as_mut);
        factor.expect("a solve follows a factorisation").solve_to(vector, accuracy)
    }
}
