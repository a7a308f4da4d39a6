//! Kernels on selected rows of a dense, row-major table. `picked` lists the rows, and is usually
//! the column indices of one row of a sparse matrix.

use super::lanes::{each_group, each_vector, kernel};
use crate::tolerances::TINY;

kernel! {
    /// `mixed = sum_k weights[k] * table[picked[k]]`
    pub fn mix_picked(simd, table: &[f64], picked: &[u32], weights: &[f64], mixed: &mut [f64]) {
        let width = mixed.len();
        each_group!(simd, width, |at| {
            let mut sum = at.splat(0.0);
            for (&row, &weight) in picked.iter().zip(weights) {
                sum = at.load(&table[row as usize * width..][..width]).mul_add(at.splat(weight), sum);
            }
            at.store(mixed, sum);
        });
    }
}

kernel! {
    /// `table[picked[k]] += weights[k] * values` for each k.
    pub fn add_to_picked(simd, table: &mut [f64], picked: &[u32], weights: &[f64], values: &[f64]) {
        let width = values.len();
        each_group!(simd, width, |at| {
            let addend = at.load(values);
            for (&row, &weight) in picked.iter().zip(weights) {
                let row = &mut table[row as usize * width..][..width];
                at.store(row, addend.mul_add(at.splat(weight), at.load(row)));
            }
        });
    }
}

kernel! {
    /// For each column, the growth of its sum of p log p if `masses[k]` were added to p in row
    /// `picked[k]`, for all k. A row of the table holds p for all columns, and then p log p.
    pub fn negentropy_gains(simd, table: &[f64], picked: &[u32], masses: &[f64], gains: &mut [f64]) {
        let width = gains.len();
        gains.fill(0.0);
        for (&row, &mass) in picked.iter().zip(masses) {
            let (cells, terms) = table[2 * row as usize * width..][..2 * width].split_at(width);
            each_vector!(simd, 0, width, |at| {
                let grown = at.load(cells) + at.splat(mass);
                at.store(gains, at.load(gains) + (grown * grown.clipped_log(TINY) - at.load(terms)));
            });
        }
    }
}
