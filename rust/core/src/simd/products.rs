//! Matrix-vector products, and the fused pair of them that is one Arimoto-Blahut step.

use super::lanes::{each_vector, kernel, splat};
use super::vector::{add_scaled, dot};

/// The number of rows that are processed together, so that one load of the vector or of the sums
/// serves them all.
const BLOCK: usize = 4;

/// The first [`BLOCK`] rows of a row-major matrix.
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
    /// Performs a [`Fused`] pass, reading each row from memory once. `rows` starts at the pass's
    /// first row.
    pub fn sweep_rows(simd, rows: &[f64], pass: Fused<'_, Reweigh<'_>>) {
        let Fused { first: offset, vector, weight: reweigh, dots, sums } = pass;
        let width = vector.len();
        let sums = &mut sums[..width];
        let whole = dots.len() - dots.len() % BLOCK;
        // Rows of a power-of-two length fall on the same cache sets, so the two blocks are read
        // at different columns.
        let skew = if width >= 512 { 264 } else { 0 };
        // Each block is added up from the cache while the next streams in from memory.
        let (mut factors, mut weights) = ([splat(simd, 0.0); BLOCK], [0.0; BLOCK]);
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
            }
            reweigh(offset + first, &dots[first..][..BLOCK], &mut weights);
            for k in 0..BLOCK {
                factors[k] = splat(simd, weights[k]);
            }
        }
        let last_block = whole.saturating_sub(BLOCK)..whole;
        combine(&rows[last_block.start * width..], &weights[..last_block.len()], sums);
        let (rest, count) = (&rows[whole * width..], dots.len() - whole);
        products(rest, vector, &mut dots[whole..]);
        reweigh(offset + whole, &dots[whole..], &mut weights[..count]);
        combine(rest, &weights[..count], sums);
    }
}

/// A dense matrix, row after row.
#[derive(Clone, Copy)]
pub struct Dense<'a> {
    pub values: &'a [f64],
    pub width: usize,
}

/// The arguments of a pass that computes `dots = rows * vector` and `sums += weight(row, dot) *
/// rows`, for the rows from `first` on.
pub struct Fused<'a, W> {
    pub first: usize,
    pub vector: &'a [f64],
    pub weight: W,
    pub dots: &'a mut [f64],
    pub sums: &'a mut [f64],
}

/// A function that writes the weights of consecutive rows, given the index of the first and their
/// products with a vector.
pub type Reweigh<'a> = &'a (dyn Fn(usize, &[f64], &mut [f64]) + Sync);

/// Makes a [`Reweigh`] of a function of one row's number and product.
pub fn row_by_row(
    weight: impl Fn(usize, f64) -> f64 + Sync,
) -> impl Fn(usize, &[f64], &mut [f64]) + Sync {
    move |first, dots, weights| {
        for ((row, dot), out) in (first..).zip(dots).zip(weights) {
            *out = weight(row, *dot);
        }
    }
}

impl Dense<'_> {
    /// `dots = rows * vector`, for the rows from `first` on.
    pub fn products(&self, first: usize, vector: &[f64], dots: &mut [f64]) {
        products(&self.values[first * self.width..], vector, dots);
    }

    /// `sums += weights * rows`, for the rows from `first` on.
    pub fn combine(&self, first: usize, weights: &[f64], sums: &mut [f64]) {
        combine(&self.values[first * self.width..], weights, sums);
    }

    /// Both products at once, reading memory once.
    pub fn fused(&self, pass: Fused<'_, impl Fn(usize, f64) -> f64 + Sync>) {
        let Fused { first, vector, weight, dots, sums } = pass;
        let pass = Fused { first, vector, weight: &row_by_row(weight) as _, dots, sums };
        sweep_rows(&self.values[first * self.width..], pass);
    }
}
