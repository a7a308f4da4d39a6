//! Seeded random data for the tests of the parts.

use std::ops::Range;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::linalg::dense::Times;
use crate::linalg::hermitian::{view, write};
use crate::linalg::sparse::Sparse;
use crate::simd::vector::{dot, normalise};

pub struct Random(Xoshiro256PlusPlus);

/// Checks a property on `count` seeds. A failure's output ends with its seed.
pub fn for_seeds(count: u64, mut property: impl FnMut(&mut Random)) {
    for seed in 0..count {
        println!("seed {seed}");
        property(&mut Random(Xoshiro256PlusPlus::seed_from_u64(seed)));
    }
}

impl Random {
    pub fn size(&mut self, range: Range<usize>) -> usize {
        self.0.random_range(range)
    }

    pub fn vector(&mut self, length: usize, range: Range<f64>) -> Vec<f64> {
        (0..length).map(|_| self.0.random_range(range.clone())).collect()
    }

    pub fn rows(&mut self, height: usize, width: usize) -> Vec<Vec<f64>> {
        (0..height).map(|_| self.vector(width, -1.0..1.0)).collect()
    }

    pub fn distribution(&mut self, length: usize) -> Vec<f64> {
        let mut masses = self.vector(length, 0.1..1.0);
        normalise(&mut masses);
        masses
    }

    pub fn hermitian(&mut self, size: usize) -> Vec<f64> {
        let (entries, mut flat) =
            (self.vector(2 * size * size, -1.0..1.0), vec![0.0; 2 * size * size]);
        write(view(&entries, size), &mut flat);
        flat
    }

    pub fn state(&mut self, size: usize, rank: usize) -> Vec<f64> {
        let (entries, mut flat) =
            (self.vector(2 * size * rank, -1.0..1.0), vec![0.0; 2 * size * size]);
        let root = view(&entries, rank);
        write(root.times(root.adjoint()), &mut flat);
        flat.iter().map(|entry| entry / dot(&entries, &entries)).collect()
    }
}

pub fn sparse(rows: &[Vec<f64>]) -> Sparse<'static> {
    let mut matrix = Sparse::empty(rows[0].len());
    rows.iter().for_each(|row| matrix.push_dense(row));
    matrix
}

pub fn times(rows: &[Vec<f64>], vector: &[f64]) -> Vec<f64> {
    rows.iter().map(|row| dot(row, vector)).collect()
}

pub fn transposed_times(rows: &[Vec<f64>], weights: &[f64]) -> Vec<f64> {
    (0..rows[0].len()).map(|i| rows.iter().zip(weights).map(|(row, y)| row[i] * y).sum()).collect()
}

#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(found.len(), expected.len());
    let close = found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= tolerance);
    assert!(close, "{found:?} is not within {tolerance:e} of {expected:?}");
}
