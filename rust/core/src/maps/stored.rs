//! The arrays that a caller may give as a channel or as likelihoods, before they become a map.

use super::LinearMap;
use super::dense::{DenseMap, DenseMatrix, Numbers};
use super::sparse::SparseMap;
use crate::Result;
use crate::linalg::sparse::Sparse;
use crate::runtime::memory::require_memory;
use crate::runtime::threads::Workers;
use crate::simd::vector::add_scaled;

/// From this fraction of nonzero entries on, dense products are quicker than sparse ones.
const DENSE_FROM: f64 = 0.2;

/// A dense array, or a sparse one that is compressed by rows.
#[derive(Clone)]
pub enum StoredMatrix<'a> {
    Dense(DenseMatrix<'a>),
    Sparse(Sparse<'a>),
}

impl<'a> StoredMatrix<'a> {
    /// A sparse matrix without its stored zeros, or its dense form where that is quicker.
    pub fn quickest(sparse: Sparse<'a>) -> Result<Self> {
        let shape @ (height, width) = (sparse.height(), sparse.width);
        let nonzero = sparse.values.iter().filter(|value| **value != 0.0).count();
        let cells = height as f64 * width as f64;
        let is_full = nonzero as f64 > DENSE_FROM * cells;
        if is_full && sparse.values.len() as f64 == cells {
            return Ok(Self::Dense(DenseMatrix::of_rows(sparse.values, shape)));
        } else if is_full && require_memory(cells, 1.0).is_ok() {
            let mut values = vec![0.0; height * width];
            for (x, out) in values.chunks_mut(width).enumerate() {
                sparse.row(x).for_each(|(y, value)| out[y] = value);
            }
            return Ok(Self::Dense(DenseMatrix::of_rows(values, shape)));
        } else if nonzero == sparse.values.len() {
            return Ok(Self::Sparse(sparse));
        }
        require_memory(nonzero as f64, 3.0)?;
        let mut compact = Sparse::empty(width);
        (0..height).for_each(|x| compact.push(sparse.row(x).filter(|(_, value)| *value != 0.0)));
        Ok(Self::Sparse(compact))
    }

    pub fn shape(&self) -> (usize, usize) {
        match self {
            Self::Dense(dense) => dense.shape,
            Self::Sparse(sparse) => (sparse.height(), sparse.width),
        }
    }

    /// How many numbers are stored.
    pub fn count(&self) -> usize {
        match self {
            Self::Dense(dense) => dense.shape.0 * dense.shape.1,
            Self::Sparse(sparse) => sparse.values.len(),
        }
    }

    /// The numbers that one row stores. A dense matrix must lie by rows.
    pub fn row<'s>(&'s self, row: usize, buffer: &'s mut Vec<f64>) -> &'s [f64] {
        match self {
            Self::Dense(dense) => dense.run(row * dense.shape.1..(row + 1) * dense.shape.1, buffer),
            Self::Sparse(sparse) => sparse.stored(row),
        }
    }

    /// Each number that one row stores, with its column.
    pub fn numbers_of(&self, row: usize) -> Vec<(usize, f64)> {
        match self {
            Self::Dense(dense) => (0..dense.shape.1).map(|j| (j, dense.number(row, j))).collect(),
            Self::Sparse(sparse) => sparse.row(row).collect(),
        }
    }

    /// `sums += weight * row`, where `numbers` is what [`Self::row`] returned.
    pub fn add_row(&self, (row, numbers): (usize, &[f64]), weight: f64, sums: &mut [f64]) {
        match self {
            Self::Dense(_) => add_scaled(sums, weight, numbers),
            Self::Sparse(sparse) => sparse.add_row(row, weight, sums),
        }
    }

    /// A matrix with the same layout and other stored numbers.
    pub fn with_numbers(self, values: Vec<f64>) -> Self {
        match self {
            Self::Dense(dense) => {
                Self::Dense(DenseMatrix { numbers: Numbers::Double(values.into()), ..dense })
            }
            Self::Sparse(sparse) => Self::Sparse(Sparse { values: values.into(), ..sparse }),
        }
    }

    /// The map of this matrix, or of its transpose. Only a matrix without adjustments can be transposed.
    pub fn into_map(self, transposed: bool, workers: Workers) -> Box<dyn LinearMap + 'a> {
        match self {
            Self::Dense(mut dense) => {
                if transposed {
                    dense.shape = (dense.shape.1, dense.shape.0);
                    dense.is_by_columns = !dense.is_by_columns;
                }
                Box::new(DenseMap::new(dense, workers))
            }
            Self::Sparse(sparse) => Box::new(SparseMap::new(sparse, transposed, workers)),
        }
    }
}
