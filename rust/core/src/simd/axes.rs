//! Sums and broadcasts along the middle axis of a row-major array `table[o, m, i]`.
//!
//! The indices are outer, middle and inner. Any run of adjacent axes of a larger array can be
//! viewed as such a middle axis.

use super::lanes::{each_group, each_vector, kernel, splat};
use super::vector::{add_scaled, sum};
use crate::runtime::threads::Workers;

/// The most terms in a plain sum. Longer sums are pairwise or compensated, so that their rounding
/// error hardly grows with their length.
const MAX_RUN: usize = 256;
/// The rows that are summed in registers at once. The prefetcher cannot follow many more.
const BLOCK: usize = 10;
/// The cells that stay in the L1 cache while several factors are applied to them.
const TILE: usize = 2048;

/// The lengths of the middle and the inner axis. The outer length follows from the table's size.
#[derive(Clone, Copy)]
pub struct Split {
    pub middle: usize,
    pub inner: usize,
}

impl Split {
    /// `sums[o, i] = sum of table[o, m, i] over m`
    pub fn sum(self, table: &[f64], sums: &mut [f64], workers: Workers) {
        let Self { middle, inner } = self;
        workers.for_cells(table.len()).fill(sums, 1, |mut first, mut sums| {
            if inner == 1 {
                return sum_rows(&table[first * middle..][..sums.len() * middle], middle, sums);
            }
            while !sums.is_empty() {
                let (outer, place) = (first / inner, first % inner);
                let whole = sums.len() - sums.len() % inner;
                let takes_all = place == 0 && whole > 0 && middle <= MAX_RUN;
                let length = if takes_all { whole } else { sums.len().min(inner - place) };
                let (part, rest) = sums.split_at_mut(length);
                self.sum_in_halves(&table[outer * middle * inner + place..], part);
                (first, sums) = (first + length, rest);
            }
        });
    }

    /// Pairwise summation along the middle axis.
    fn sum_in_halves(self, table: &[f64], sums: &mut [f64]) {
        let Self { middle, inner } = self;
        if middle <= MAX_RUN {
            let reach = table.len().min(sums.len().div_ceil(inner) * middle * inner);
            return sum_columns(&table[..reach], self, sums);
        }
        let (half, mut later) = (middle / 2, vec![0.0; sums.len()]);
        Self { middle: half, inner }.sum_in_halves(table, sums);
        Self { middle: middle - half, inner }.sum_in_halves(&table[half * inner..], &mut later);
        add_scaled(sums, 1.0, &later);
    }

    /// `table[o, m, i] += terms[o, i]`
    pub fn add(self, table: &mut [f64], terms: &[f64], workers: Workers) {
        let work = |first, part: &mut [f64]| add(part, self, first, terms);
        workers.for_cells(table.len()).fill(table, self.row_length(), work);
    }

    /// The length of the rows that the kernels work on: the inner axis, or the middle one if the
    /// inner axis has length one.
    fn row_length(self) -> usize {
        if self.inner == 1 { self.middle } else { self.inner }
    }
}

/// `table[o, m, i] *= factors[o, i]` for each split of one shape, in a single pass over the table.
pub fn multiply_along(table: &mut [f64], factors: &[(Split, &[f64])], workers: Workers) {
    // Rows are trailing axes, so the longest is a multiple of the others.
    let row = factors.iter().map(|(split, _)| split.row_length()).max().unwrap_or(1);
    let tile = TILE.next_multiple_of(row);
    workers.for_cells(table.len()).fill(table, row, |first, part| {
        for (cell, cells) in (first * row..).step_by(tile).zip(part.chunks_mut(tile)) {
            for (split, values) in factors {
                multiply(cells, *split, cell / split.row_length(), values);
            }
        }
    });
}

kernel! {
    /// The sum of each row of the given `length`.
    fn sum_rows(simd, table: &[f64], length: usize, sums: &mut [f64]) {
        for (row, total) in table.chunks_exact(length).zip(sums) {
            let mut lost = 0.0;
            *total = 0.0;
            for run in row.chunks(MAX_RUN) {
                let mut lanes = splat(simd, 0.0);
                each_group!(simd, run.len(), |at| {
                    lanes = lanes + at.load(run).folded();
                });
                // Kahan's summation.
                let term = lanes.sum() - lost;
                let next = *total + term;
                (lost, *total) = ((next - *total) - term, next);
            }
        }
    }
}

kernel! {
    /// The plain sum over the middle axis. `sums` may cover only a part of the inner axis.
    fn sum_columns(simd, table: &[f64], split: Split, sums: &mut [f64]) {
        let Split { middle, inner } = split;
        sums.fill(0.0);
        for (slab, sums) in table.chunks(middle * inner).zip(sums.chunks_mut(inner)) {
            let whole = sums.len() - sums.len() % S::F64_LANES;
            for block in slab.chunks(BLOCK * inner) {
                each_group!(simd, whole, |at| {
                    let mut total = at.splat(0.0);
                    for row in block.chunks(inner) {
                        total = total + at.load(row);
                    }
                    at.store(sums, at.load(sums) + total);
                });
                for i in whole..sums.len() {
                    sums[i] += block[i..].iter().step_by(inner).sum::<f64>();
                }
            }
        }
    }
}

/// Defines a kernel that combines the rows from `first` on with values that lack the middle axis.
/// Ends of rows are taken one by one, because a masked store is slow.
macro_rules! broadcast {
    ($name:ident, $operator:tt) => {
        kernel! {
            #[allow(clippy::assign_op_pattern, reason = "the operator is a parameter")]
            fn $name(simd, table: &mut [f64], split: Split, first: usize, values: &[f64]) {
                let (Split { middle, inner }, length) = (split, split.row_length());
                let whole = length - length % S::F64_LANES;
                if inner == 1 {
                    for (row, &value) in table.chunks_exact_mut(length).zip(&values[first..]) {
                        each_vector!(simd, 0, whole, |at| {
                            at.store(row, at.load(row) $operator at.splat(value));
                        });
                        row[whole..].iter_mut().for_each(|cell| *cell = *cell $operator value);
                    }
                    return;
                }
                let (mut outer, mut place) = (first / middle, first % middle);
                for row in table.chunks_exact_mut(length) {
                    let values = &values[outer * inner..][..length];
                    each_group!(simd, whole, |at| {
                        at.store(row, at.load(row) $operator at.load(values));
                    });
                    (whole..length).for_each(|i| row[i] = row[i] $operator values[i]);
                    (outer, place) = if place + 1 == middle { (outer + 1, 0) } else { (outer, place + 1) };
                }
            }
        }
    };
}
broadcast!(multiply, *);
broadcast!(add, +);

/// The sum of a long vector, with compensation between runs of [`MAX_RUN`] terms.
pub fn total(values: &[f64], workers: Workers) -> f64 {
    let workers = workers.for_cells(values.len());
    let (per_thread, mut parts) = (workers.share(values.len()), vec![0.0; workers.count()]);
    let jobs = values.chunks(per_thread).zip(parts.chunks_mut(1));
    workers.run(jobs, |(values, part)| sum_rows(values, values.len(), part));
    sum(parts)
}
