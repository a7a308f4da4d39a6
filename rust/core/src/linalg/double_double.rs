//! Double-double arithmetic, for sums whose terms cancel.
//!
//! A [`Wide`] number is the unevaluated sum of two doubles, and has about 32 digits. Its field `.0`
//! is the leading double.

use faer::{Mat, MatRef, c64};
pub use qd::Quad as Wide;

use super::sparse::Sparse;
use crate::runtime::interrupt::checkpoint;

/// A linear combination of a matrix's rows, as (row, weight) in rising order of row.
pub type Combination = Vec<(usize, Wide)>;

/// `sums += factor * combination' rows`
pub fn add_combination(sums: &mut [Wide], factor: f64, combination: &Combination, rows: &Sparse) {
    for &(row, weight) in combination {
        let weight = weight * Wide::from(factor);
        rows.row(row).for_each(|(column, value)| sums[column] += weight * Wide::from(value));
    }
}

/// `combination' rows`
pub fn combined(combination: &Combination, rows: &Sparse<'_>) -> Vec<Wide> {
    let mut sums = vec![Wide::ZERO; rows.width];
    add_combination(&mut sums, 1.0, combination, rows);
    sums
}

/// `combination' values`, rounded to a double.
pub fn weighted_sum(combination: &Combination, values: &[f64]) -> f64 {
    combination
        .iter()
        .fold(Wide::ZERO, |sum, &(row, weight)| sum + weight * Wide::from(values[row]))
        .0
}

/// The combination that has the nonzero entries of `weights`.
pub fn gathered(weights: &[Wide]) -> Combination {
    weights.iter().copied().enumerate().filter(|(_, weight)| weight.0 != 0.0).collect()
}

/// The leading double of each value.
pub fn rounded(values: &[Wide]) -> Vec<f64> {
    values.iter().map(|value| value.0).collect()
}

/// `basis' matrix basis` for a complex matrix laid out as in [`super::hermitian`].
pub fn wide_congruence(matrix: &[Wide], basis: MatRef<'_, c64>) -> Mat<c64> {
    let (size, count) = basis.shape();
    crate::runtime::memory::claim(6 * size * count);
    let sum = |terms: &dyn Fn(usize) -> ([Wide; 2], c64)| {
        checkpoint(80 * size);
        (0..size).map(terms).fold([Wide::ZERO; 2], |[re, im], ([a, b], factor)| {
            let (c, d) = (Wide::from(factor.re), Wide::from(factor.im));
            [re + a * c - b * d, im + a * d + b * c]
        })
    };
    let entry = |i: usize, k: usize| [matrix[2 * (i * size + k)], matrix[2 * (i * size + k) + 1]];
    let half: Vec<[Wide; 2]> = (0..size * count)
        .map(|cell| sum(&|k| (entry(cell % size, k), basis[(k, cell / size)])))
        .collect();
    Mat::from_fn(count, count, |i, j| {
        let [re, im] = sum(&|k| (half[j * size + k], basis[(k, i)].conj()));
        c64::new(re.0, im.0)
    })
}
