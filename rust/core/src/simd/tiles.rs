//! A matrix cut into tiles of columns that stay in the cache while many mixtures of rows are formed.

use super::aligned::{Aligned, LINE};
use super::lanes::{each_group, kernel, splat};
use crate::tolerances::TINY;

/// The columns of a tile.
const TILE: usize = 96;

pub struct Tiles {
    /// Tile after tile. Rows are padded to whole cache lines.
    values: Aligned,
    height: usize,
    width: usize,
}

impl Tiles {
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

#[repr(align(64))]
pub struct Logs(pub [f64; TILE]);

impl Default for Logs {
    fn default() -> Self {
        Self([0.0; TILE])
    }
}

kernel! {
    /// Mixes the `chosen` rows of a tile by `weights`, and writes the mixture's logarithms. Adds
    /// each chosen row's product with those to `dots`.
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
