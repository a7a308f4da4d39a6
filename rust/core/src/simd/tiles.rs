//! A matrix cut into tiles of columns that stay in the cache while many mixtures of rows are formed.

use super::aligned::{Aligned, LINE};
use super::lanes::{each_group, kernel, splat};
use crate::tolerances::TINY;

/// The columns of a tile.
const TILE: usize = 96;

/// A matrix that is stored as tiles of [`TILE`] columns. The last tile may be narrower.
pub struct Tiles {
    /// The tiles in turn, each row after row. Rows are padded with zeros to whole cache lines.
    values: Aligned,
    height: usize,
    width: usize,
}

impl Tiles {
    /// Copies the matrix whose row x is `row(x)`.
    pub fn new(height: usize, width: usize, row: impl Fn(usize) -> Vec<f64>) -> Self {
        let padded = width.next_multiple_of(LINE);
        let mut values = Aligned::zeros(height * padded);
        for x in 0..height {
            for (first, part) in (0..).step_by(TILE).zip(row(x).chunks(TILE)) {
                let start = first * height + x * TILE.min(padded - first);
                values[start..][..part.len()].copy_from_slice(part);
            }
        }
        Self { values, height, width: padded }
    }

    /// Each tile's first column, its width and its rows.
    pub fn each(&self) -> impl Iterator<Item = (usize, usize, &[f64])> {
        (0..self.width).step_by(TILE).map(|first| {
            let width = TILE.min(self.width - first);
            (first, width, &self.values[first * self.height..][..width * self.height])
        })
    }
}

/// An aligned buffer for the logarithms of one row of a tile.
#[repr(align(64))]
pub struct Logs(pub [f64; TILE]);

impl Default for Logs {
    fn default() -> Self {
        Self([0.0; TILE])
    }
}

kernel! {
    /// Sets `logs = log(sum_k weights[k] * row[chosen[k]])` for a tile, given as its width and its
    /// rows. Then adds the dot product of `row[chosen[k]]` and `logs` to `dots[k]`, unless `dots`
    /// is empty.
    pub fn mix_and_score(simd, tile: (usize, &[f64]), chosen: &[u32], weights: &[f64], logs: &mut Logs, dots: &mut [f64]) {
        let ((width, rows), logs) = (tile, &mut logs.0[..tile.0]);
        each_group!(simd, width, |at| {
            let mut sum = at.splat(0.0);
            for (&row, &weight) in chosen.iter().zip(weights) {
                sum = at.load(&rows[row as usize * width..][..width]).mul_add(at.splat(weight), sum);
            }
            at.store(logs, sum.clipped_log(TINY));
        });
        for (&row, dot) in chosen.iter().zip(dots) {
            let (row, mut sum) = (&rows[row as usize * width..][..width], splat(simd, 0.0));
            each_group!(simd, width, |at| { sum = sum + (at.load(row) * at.load(logs)).folded() });
            *dot += sum.sum();
        }
    }
}
