//! Turns each column of a row-major matrix of scores into a distribution.

use super::lanes::{each_group, kernel, splat};
use super::vector::argmax;

/// A score this far below its column's largest gets the weight zero, so that products of two
/// weights are not subnormal and slow.
const CUTOFF: f64 = -300.0;

kernel! {
    /// The softmax of each column, in place. Returns the columns' mean entropy under `weights`.
    pub fn column_softmax(simd, scores: &mut [f64], weights: &[f64]) -> f64 {
        let width = weights.len();
        let mut entropy = splat(simd, 0.0);
        each_group!(simd, width, |at| {
            let mut top = at.splat(f64::MIN);
            for row in scores.chunks_exact(width) {
                top = top.max(at.load(row));
            }
            let (mut total, mut moment) = (at.splat(0.0), at.splat(0.0));
            for row in scores.chunks_exact_mut(width) {
                let exponent = at.load(row) - top;
                let power = exponent.exp_above(CUTOFF);
                at.store(row, power);
                (total, moment) = (total + power, power.mul_add(exponent, moment));
            }
            let inverse = at.splat(1.0) / total;
            for row in scores.chunks_exact_mut(width) {
                at.store(row, at.load(row) * inverse);
            }
            entropy = entropy + ((total.clipped_log(1.0) - moment * inverse) * at.load(weights)).folded();
        });
        entropy.sum()
    }
}

/// Puts all of each column's mass on its first largest score. Returns the entropy, which is zero.
pub fn column_argmax(scores: &mut [f64], width: usize) -> f64 {
    for column in 0..width {
        let best = argmax(scores[column..].iter().step_by(width).copied());
        let cells = scores[column..].iter_mut().step_by(width);
        cells.enumerate().for_each(|(row, cell)| *cell = f64::from(row == best));
    }
    0.0
}
