//! The design matrix X of a survey as a linear map, with one row for each unit and one column for
//! each covariate.
//!
//! The matrix is read in place, from sparse rows, dense rows and separate dense columns. The map
//! gives the scores X y for multipliers y, the sums X' w for weights w, and the Gram matrix X'
//! diag(w) X.

use std::borrow::Cow;
use std::ops::Range;

use faer::{MatMut, MatRef};

use crate::linalg::gram::add_lower;
use crate::linalg::sparse::Sparse;
use crate::runtime::interrupt::checkpoint;
use crate::runtime::memory::claim;
use crate::runtime::threads::{PartialSums, Workers};
use crate::simd::lanes::{each_group, each_vector, kernel, splat};
use crate::simd::products::Dense;
use crate::simd::vector::{absolute_dot, add_scaled};

/// The number of dense entries in one block of units. A block stays in the cache between two
/// products.
const BLOCK_CELLS: usize = 1 << 13;
/// The limits on the units in a block. Longer blocks would lose digits in their plain sums.
const BLOCK_UNITS: Range<usize> = 64..512;
/// The rows by which a gather's prefetching runs ahead.
const AHEAD: usize = 8;
/// The multiply-adds of a matrix product that take as long as two entries of a pass.
const MULTIPLY_ADDS_A_READ: f64 = 12.0;
/// The units in a sample for each column. A Newton step then cuts the residuals to about a tenth.
const SAMPLE: usize = 200;
/// The fractional part of the golden ratio, in 32 bits.
const GOLDEN_RATIO: u32 = 0x9e37_79b9;

/// The value of [`Design::rows`] if no covariates are stored row by row.
pub const NO_ROWS: Dense<'static> = Dense { values: &[], width: 0 };

/// A design matrix. Its columns are those of `sparse`, then those of `rows`, then `columns`.
#[derive(Clone)]
pub struct Design<'a> {
    pub units: usize,
    pub sparse: Option<&'a Sparse<'a>>,
    pub rows: Dense<'a>,
    pub columns: Vec<Cow<'a, [f64]>>,
}

/// The sums X' w and |X|' |w| of a design matrix X under weights w.
#[derive(Clone, Default)]
pub struct Moments {
    pub sums: Vec<f64>,
    pub magnitudes: Vec<f64>,
    /// The sum of the values that the callback of [`Design::moments`] returned.
    pub total: f64,
}

impl Design<'_> {
    fn sparse_width(&self) -> usize {
        self.sparse.map_or(0, |sparse| sparse.width)
    }

    fn dense_width(&self) -> usize {
        self.rows.width + self.columns.len()
    }

    pub fn width(&self) -> usize {
        self.sparse_width() + self.dense_width()
    }

    /// The number of stored entries.
    pub fn entries(&self) -> usize {
        self.units * self.dense_width() + self.sparse.map_or(0, |sparse| sparse.values.len())
    }

    /// The number of units in a block.
    fn block_length(&self) -> usize {
        (BLOCK_CELLS / self.dense_width().max(1) / 16 * 16)
            .clamp(BLOCK_UNITS.start, BLOCK_UNITS.end)
    }

    /// Cuts a range of units into blocks that fit in the cache.
    pub fn blocks(&self, units: Range<usize>) -> impl Iterator<Item = Range<usize>> + use<> {
        let (length, end) = (self.block_length(), units.end);
        units.step_by(length).map(move |first| first..end.min(first + length))
    }

    /// `scores = X multipliers`, for the units from `first` on.
    pub fn scores(&self, first: usize, multipliers: &[f64], scores: &mut [f64]) {
        let (of_sparse, rest) = multipliers.split_at(self.sparse_width());
        let (of_rows, of_columns) = rest.split_at(self.rows.width);
        if of_rows.is_empty() {
            scores.fill(0.0)
        } else {
            self.rows.products(first, of_rows, scores)
        }
        for (column, multiplier) in self.columns.iter().zip(of_columns) {
            add_scaled(scores, *multiplier, &column[first..][..scores.len()]);
        }
        if let Some(sparse) = self.sparse {
            (first..).zip(scores).for_each(|(unit, score)| *score += sparse.dot(unit, of_sparse));
        }
    }

    pub fn entry(&self, unit: usize, column: usize) -> f64 {
        let Some(k) = column.checked_sub(self.sparse_width()) else {
            let mut stored = self.sparse.iter().flat_map(|sparse| sparse.row(unit));
            return stored.find(|(k, _)| *k == column).map_or(0.0, |(_, entry)| entry);
        };
        match k.checked_sub(self.rows.width) {
            Some(k) => self.columns[k][unit],
            None => self.rows.values[unit * self.rows.width + k],
        }
    }

    /// The sum of the magnitudes of the terms of one unit's score.
    pub fn score_terms(&self, unit: usize, multipliers: &[f64]) -> f64 {
        let (of_sparse, rest) = multipliers.split_at(self.sparse_width());
        let (of_rows, of_columns) = rest.split_at(self.rows.width);
        let columns = self.columns.iter().zip(of_columns).map(|(x, y)| (x[unit] * y).abs());
        let sparse = self.sparse.iter().flat_map(|sparse| sparse.row(unit));
        absolute_dot(of_rows, &self.rows.values[unit * of_rows.len()..])
            + columns.sum::<f64>()
            + sparse.map(|(k, entry)| (entry * of_sparse[k]).abs()).sum::<f64>()
    }

    /// Adds the moments of the units from `first` on, which have these `weights`.
    fn add_moments(&self, first: usize, weights: &[f64], sums: &mut [f64], magnitudes: &mut [f64]) {
        if let Some(sparse) = self.sparse {
            for (unit, weight) in (first..).zip(weights) {
                for (k, entry) in sparse.row(unit) {
                    sums[k] += weight * entry;
                    magnitudes[k] += (weight * entry).abs();
                }
            }
        }
        let (from, width) = (self.sparse_width(), self.rows.width);
        if width > 0 {
            let rows = &self.rows.values[first * width..][..weights.len() * width];
            add_row_moments(rows, weights, &mut sums[from..][..width], &mut magnitudes[from..]);
        }
        for (k, column) in (from + width..).zip(&self.columns) {
            let (sum, magnitude) = column_moments(&column[first..][..weights.len()], weights);
            (sums[k], magnitudes[k]) = (sums[k] + sum, magnitudes[k] + magnitude);
        }
    }

    /// Computes weights and their moments in one pass. `weigh(first unit, block)` writes each block
    /// of `weights`, and the block's moments are taken while it is in the cache.
    pub fn moments(
        &self,
        weights: &mut [f64],
        weigh: &(dyn Fn(usize, &mut [f64]) -> f64 + Sync),
        workers: Workers,
    ) -> Moments {
        let (width, chunk) = (self.width(), workers.share(self.units));
        let mut totals = PartialSums::new(workers, 2 * width + 1);
        let jobs = (0..).step_by(chunk).zip(weights.chunks_mut(chunk)).zip(totals.cleared());
        workers.run(jobs, |((start, weights), totals)| {
            let (mut recent, mut pending) = (vec![0.0; totals.len()], 0);
            for block in self.blocks(0..weights.len()) {
                let (is_last, first) = (block.end == weights.len(), start + block.start);
                let weights = &mut weights[block];
                recent[2 * width] += weigh(first, weights);
                let (sums, magnitudes) = recent.split_at_mut(width);
                self.add_moments(first, weights, sums, magnitudes);
                pending += weights.len();
                if pending >= width || is_last {
                    // The rounding error of each addition stays in `recent`, as in Kahan's
                    // summation.
                    for (total, recent) in totals.iter_mut().zip(&mut recent) {
                        let before = std::mem::replace(total, *total + *recent);
                        *recent -= *total - before;
                    }
                    pending = 0;
                }
            }
        });
        let totals = totals.total();
        let (sums, magnitudes) = (totals[..width].to_vec(), totals[width..2 * width].to_vec());
        Moments { sums, magnitudes, total: totals[2 * width] }
    }

    /// The lower triangle of X' diag(weight) X, by columns.
    pub fn gram(&self, weight: &(dyn Fn(usize) -> f64 + Sync), workers: Workers) -> Vec<f64> {
        let (width, chunk) = (self.width(), workers.share(self.units));
        let mut totals = PartialSums::new(workers, width * width);
        workers.run((0..).step_by(chunk).zip(totals.cleared()), |(start, gram)| {
            let (mut used, mut slab) = (Vec::new(), Vec::new());
            let (end, length) = (self.units.min(start + chunk), self.block_length());
            for unit in start..end {
                let weight = weight(unit);
                if weight > 0.0 {
                    used.push((unit, weight.sqrt()));
                }
                if used.len() == length || unit + 1 == end {
                    self.add_gram(&used, &mut slab, gram);
                    used.clear();
                }
            }
        });
        claim(width * width);
        totals.total().to_vec()
    }

    /// What [`Self::gram`] costs, in passes over the entries.
    pub fn cost_of_gram(&self) -> f64 {
        1.0 + self.entries() as f64 / (MULTIPLY_ADDS_A_READ * self.units as f64)
    }

    /// Whether a sample in [`Self::sampled_gram`] is much smaller than the data.
    pub fn has_many_units(&self) -> bool {
        self.units > 4 * SAMPLE * self.width()
    }

    /// Given the `total` of the weights, estimates [`Self::gram`] from a sample. Without it, uses
    /// all units. Units are drawn in proportion to their weights along a Weyl sequence, so that
    /// sorted or periodic data are sampled evenly.
    pub fn sampled_gram(
        &self,
        weight: &(impl Fn(usize) -> f64 + Sync),
        total: Option<f64>,
        workers: Workers,
    ) -> Vec<f64> {
        let Some(total) = total else { return self.gram(weight, workers) };
        let quantum = total / (SAMPLE * self.width()) as f64;
        let drawn = |unit: usize| {
            let (weight, draw) = (weight(unit), (unit as u32).wrapping_mul(GOLDEN_RATIO));
            let is_drawn = f64::from(draw) * quantum < weight * 2f64.powi(32);
            if is_drawn { weight.max(quantum) } else { 0.0 }
        };
        self.gram(&drawn, workers)
    }

    /// Adds the terms of some `units` to `gram`. Each unit comes with the square root of its
    /// weight, and `slab` is scratch space.
    fn add_gram(&self, units: &[(usize, f64)], slab: &mut Vec<f64>, gram: &mut [f64]) {
        let (width, dense, from) = (self.width(), self.dense_width(), self.sparse_width());
        slab.resize(units.len() * dense, 0.0);
        if !slab.is_empty() {
            gather_rows(self.rows, units, dense, slab);
            for (k, column) in (self.rows.width..).zip(&self.columns) {
                let cells = slab[k..].iter_mut().step_by(dense).zip(units);
                cells.for_each(|(cell, &(unit, root))| *cell = root * column[unit]);
            }
            let corner = MatMut::from_column_major_slice_mut(gram, width, width);
            let slab = MatRef::from_column_major_slice(slab, dense, units.len());
            add_lower(corner.submatrix_mut(from, from, dense, dense), slab);
        }
        let Some(sparse) = self.sparse else { return };
        for (place, &(unit, root)) in units.iter().enumerate() {
            let (columns, entries) = (&sparse.columns[sparse.span(unit)], sparse.stored(unit));
            checkpoint(columns.len() * (columns.len() + dense));
            for (k, (&column, entry)) in columns.iter().zip(entries).enumerate() {
                let (line, factor) = (&mut gram[column as usize * width..][..width], entry * root);
                for (&other, entry) in columns[k..].iter().zip(&entries[k..]) {
                    line[other as usize] += factor * root * entry;
                }
                add_scaled(&mut line[from..], factor, &slab[place * dense..][..dense]);
            }
        }
    }
}

kernel! {
    /// Copies the row of each of `units`, times the square root of its weight, to `slab`.
    fn gather_rows(simd, rows: Dense<'_>, units: &[(usize, f64)], stride: usize, slab: &mut [f64]) {
        let whole = rows.width - rows.width % S::F64_LANES;
        for (k, (out, &(unit, root))) in slab.chunks_exact_mut(stride).zip(units).enumerate() {
            let row = &rows.values[unit * rows.width..][..rows.width];
            let later = units.get(k + AHEAD).map_or(unit + AHEAD, |next| next.0);
            each_vector!(simd, 0, whole, |at| {
                at.prefetch(row, (later - unit) * rows.width);
                at.store(out, at.load(row) * at.splat(root));
            });
            (whole..rows.width).for_each(|j| out[j] = root * row[j]);
        }
    }
}

kernel! {
    /// Adds the moments of a block of dense rows to `sums` and `magnitudes`.
    fn add_row_moments(simd, rows: &[f64], weights: &[f64], sums: &mut [f64], magnitudes: &mut [f64]) {
        // The next block streams in while this one is read from the cache.
        let (width, mut ahead) = (sums.len(), rows.len());
        each_group!(simd, width, |at| {
            let (mut sum, mut magnitude) = (at.splat(0.0), at.splat(0.0));
            for (row, &weight) in rows.chunks_exact(width).zip(weights) {
                if ahead < 2 * rows.len() {
                    at.prefetch(rows, ahead);
                    at.prefetch(rows, ahead + 8);
                    ahead += 16;
                }
                let term = at.load(row) * at.splat(weight);
                (sum, magnitude) = (sum + term, magnitude + term.abs());
            }
            at.store(sums, at.load(sums) + sum);
            at.store(magnitudes, at.load(magnitudes) + magnitude);
        });
    }
}

kernel! {
    /// The sum of `column * weights`, and the sum of the magnitudes of those terms.
    fn column_moments(simd, column: &[f64], weights: &[f64]) -> (f64, f64) {
        let (mut sum, mut magnitude) = (splat(simd, 0.0), splat(simd, 0.0));
        each_group!(simd, column.len(), |at| {
            at.prefetch(column, column.len());
            at.prefetch(column, column.len() + 8);
            let term = at.load(column) * at.load(weights);
            (sum, magnitude) = (sum + term.folded(), magnitude + term.abs().folded());
        });
        (sum.sum(), magnitude.sum())
    }
}
