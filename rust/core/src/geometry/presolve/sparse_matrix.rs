//! The public form of a sparse matrix.

use ndarray::ArrayView2;

use crate::Result;
use crate::linalg::sparse::Sparse;
use crate::runtime::memory::require_memory;

/// A matrix in compressed sparse rows (CSR), whose arrays are known to fit together.
#[derive(Clone)]
pub struct SparseMatrix<'a>(pub(crate) Sparse<'a>);

impl<'a> SparseMatrix<'a> {
    /// Borrows the arrays. Row k lies at `row_starts[k]..row_starts[k + 1]` in the other two, and its
    /// columns rise.
    pub fn new(
        row_starts: &'a [usize],
        columns: &'a [u32],
        values: &'a [f64],
        width: usize,
    ) -> Result<Self> {
        let matrix = Sparse::borrowed(row_starts, columns, values, width);
        matrix.check("this").map(|()| Self(matrix))
    }

    /// Copies a dense matrix.
    pub fn from_dense(matrix: ArrayView2<'_, f64>) -> Result<Self> {
        require_memory(matrix.len() as f64, 8.0)?;
        let mut rows = Sparse::empty(matrix.ncols());
        matrix.rows().into_iter().for_each(|row| rows.push_dense(&row.to_vec()));
        Ok(Self(rows))
    }
}
