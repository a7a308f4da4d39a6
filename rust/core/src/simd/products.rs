//! Matrix-vector products, and the fused pair of them that is one Arimoto-Blahut step.

use super::lanes::{each_vector, kernel, splat};
use super::vector::{add_scaled, dot};
use crate::runtime::threads::{PartialSums, Workers};

/// Rows taken at once. They share each load of the vector and of the sums.
const BLOCK: usize = 4;

#[inline(always)]
fn block_rows(block: &[f64], width: usize) -> [&[f64]; BLOCK] {
    let (first, rest) = block.split_at(width);
    let (second, rest) = rest.split_at(width);
    let (third, rest) = rest.split_at(width);
    [first, second, third, &rest[..width]]
}

kernel! {
    /// `dots = rows * vector`
    fn products(simd, rows: &[f64], vector: &[f64], dots: &mut [f64]) {
        let width = vector.len();
        let whole = dots.len() - dots.len() % BLOCK;
        for first in (0..whole).step_by(BLOCK) {
            let block = block_rows(&rows[first * width..], width);
            let mut sums = [splat(simd, 0.0); BLOCK];
            each_vector!(simd, 0, width, |at| {
                let factor = at.load(vector);
                for k in 0..BLOCK {
                    sums[k] = at.load(block[k]).mul_add(factor, sums[k]);
                }
            });
            for k in 0..BLOCK {
                dots[first + k] = sums[k].sum();
            }
        }
        for row in whole..dots.len() {
            dots[row] = dot(&rows[row * width..][..width], vector);
        }
    }
}

kernel! {
    /// `sums += weights * rows`, without reading rows of weight zero.
    fn combine(simd, rows: &[f64], weights: &[f64], sums: &mut [f64]) {
        let width = sums.len();
        let (mut waiting, mut count) = ([0; BLOCK], 0);
        for (row, &weight) in weights.iter().enumerate() {
            waiting[count] = row;
            count += usize::from(weight != 0.0);
            if count < BLOCK {
                continue;
            }
            count = 0;
            let (mut block, mut factors) = ([&rows[..width]; BLOCK], [splat(simd, 0.0); BLOCK]);
            for k in 0..BLOCK {
                block[k] = &rows[waiting[k] * width..][..width];
                factors[k] = splat(simd, weights[waiting[k]]);
            }
            each_vector!(simd, 0, width, |at| {
                let mut sum = at.load(sums);
                for k in 0..BLOCK {
                    sum = at.load(block[k]).mul_add(factors[k], sum);
                }
                at.store(sums, sum);
            });
        }
        for &row in &waiting[..count] {
            add_scaled(sums, weights[row], &rows[row * width..][..width]);
        }
    }
}

kernel! {
    /// Reads memory once. `rows` starts at the pass's first row.
    fn fused(simd, rows: &[f64], pass: Fused<'_, &dyn Fn(usize, f64) -> f64>) {
        let Fused { vector, weight, dots, sums, .. } = pass;
        let width = vector.len();
        let sums = &mut sums[..width];
        let whole = dots.len() - dots.len() % BLOCK;
        // Rows of a power-of-two length fall on the same cache sets, so the two blocks are read
        // at different columns.
        let skew = if width >= 512 { 264 } else { 0 };
        // Each block is added up from the cache while the next streams in from memory.
        let mut factors = [splat(simd, 0.0); BLOCK];
        for first in (0..whole).step_by(BLOCK) {
            let block = block_rows(&rows[first * width..], width);
            let previous = block_rows(&rows[first.saturating_sub(BLOCK) * width..], width);
            let mut products = [splat(simd, 0.0); BLOCK];
            for (read, added, length) in [(0, skew, width - skew), (width - skew, 0, skew)] {
                let (vector, sums) = (&vector[read..][..length], &mut sums[added..][..length]);
                let (mut block, mut previous) = (block, previous);
                for k in 0..BLOCK {
                    (block[k], previous[k]) = (&block[k][read..][..length], &previous[k][added..][..length]);
                }
                each_vector!(simd, 0, length, |at| {
                    let (factor, mut sum) = (at.load(vector), at.load(sums));
                    for k in 0..BLOCK {
                        at.prefetch(block[k], 128);
                        products[k] = at.load(block[k]).mul_add(factor, products[k]);
                        sum = at.load(previous[k]).mul_add(factors[k], sum);
                    }
                    at.store(sums, sum);
                });
            }
            for k in 0..BLOCK {
                dots[first + k] = products[k].sum();
                factors[k] = splat(simd, weight(first + k, dots[first + k]));
            }
        }
        for row in whole.saturating_sub(BLOCK)..dots.len() {
            let values = &rows[row * width..][..width];
            if row >= whole {
                dots[row] = dot(values, vector);
            }
            add_scaled(sums, weight(row, dots[row]), values);
        }
    }
}

/// A dense matrix, row after row.
#[derive(Clone, Copy)]
pub struct Dense<'a> {
    pub values: &'a [f64],
    pub width: usize,
}

/// `dots = rows * vector` and `sums += weight(row, dot) * rows`, for the rows from `first` on.
pub struct Fused<'a, W> {
    pub first: usize,
    pub vector: &'a [f64],
    pub weight: W,
    pub dots: &'a mut [f64],
    pub sums: &'a mut [f64],
}

/// Products with a matrix that can be cut into runs of rows.
pub trait Rows: Sync {
    /// `dots = rows * vector`, for the rows from `first` on.
    fn products(&self, first: usize, vector: &[f64], dots: &mut [f64]);
    /// `sums += weights * rows`, for the rows from `first` on.
    fn combine(&self, first: usize, weights: &[f64], sums: &mut [f64]);
    /// Both at once, reading memory once.
    fn fused(&self, pass: Fused<'_, impl Fn(usize, f64) -> f64>);
}

impl Rows for Dense<'_> {
    fn products(&self, first: usize, vector: &[f64], dots: &mut [f64]) {
        products(&self.values[first * self.width..], vector, dots);
    }

    fn combine(&self, first: usize, weights: &[f64], sums: &mut [f64]) {
        combine(&self.values[first * self.width..], weights, sums);
    }

    fn fused(&self, pass: Fused<'_, impl Fn(usize, f64) -> f64>) {
        let Fused { first, vector, weight, dots, sums } = pass;
        let rows = &self.values[first * self.width..];
        fused(
            rows,
            Fused { first, vector, weight: &|row, dot| weight(first + row, dot), dots, sums },
        );
    }
}

/// Shares the products of [`Rows`] among threads.
pub struct Sweeper {
    pub workers: Workers,
    sums: PartialSums,
}

impl Sweeper {
    pub fn new(workers: Workers, width: usize) -> Self {
        Self { workers, sums: PartialSums::new(workers, width) }
    }

    pub fn products(&self, rows: &impl Rows, vector: &[f64], dots: &mut [f64]) {
        self.workers.fill(dots, 1, |first, dots| rows.products(first, vector, dots));
    }

    pub fn combine(&mut self, rows: &impl Rows, weights: &[f64]) -> &[f64] {
        let share = self.workers.share(weights.len());
        let jobs = weights.chunks(share).zip(self.sums.cleared()).enumerate();
        self.workers.run(jobs, |(part, (weights, sums))| rows.combine(part * share, weights, sums));
        self.sums.total()
    }

    pub fn fused(
        &mut self,
        rows: &impl Rows,
        vector: &[f64],
        weight: impl Fn(usize, f64) -> f64 + Sync,
        dots: &mut [f64],
    ) -> &[f64] {
        let share = self.workers.share(dots.len());
        let jobs = dots.chunks_mut(share).zip(self.sums.cleared()).enumerate();
        self.workers.run(jobs, |(part, (dots, sums))| {
            rows.fused(Fused { first: part * share, vector, weight: &weight, dots, sums })
        });
        self.sums.total()
    }
}
