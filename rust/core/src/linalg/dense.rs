//! faer's dense products and decompositions, run on the calling thread and open to interrupts.
//!
//! Use these in place of faer's `*` between matrices and its methods such as `qr`. Those follow a
//! process-wide setting, which takes every core in a program that turns on faer's `rayon` feature.

use faer::diag::Diag;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::evd::{ComputeEigenvectors, self_adjoint_evd, self_adjoint_evd_scratch};
use faer::linalg::householder::{
    apply_block_householder_sequence_on_the_left_in_place_scratch as reflection_scratch,
    apply_block_householder_sequence_on_the_left_in_place_with_conj as reflect,
};
use faer::linalg::matmul::matmul;
use faer::linalg::qr::no_pivoting::factor::{
    qr_in_place, qr_in_place_scratch, recommended_block_size,
};
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::mat::AsMatRef;
use faer::traits::{ComplexField, Conjugate};
use faer::{Accum, Conj, Mat, MatMut, MatRef, Par, c64};

use crate::runtime::interrupt::{LONG_CALL, checkpoint, poll_while_running};
use crate::runtime::memory::claim;

/// The doubles in one entry.
const fn doubles<T>() -> usize {
    size_of::<T>() / size_of::<f64>()
}

/// Sets `out` to `factor * left * right`, or adds that product to `out`. A large product is taken
/// in strips of columns, with a checkpoint after each.
pub fn multiply<T: ComplexField>(
    mut out: MatMut<'_, T>,
    accumulate: Accum,
    left: MatRef<'_, impl Conjugate<Canonical = T>>,
    right: MatRef<'_, impl Conjugate<Canonical = T>>,
    factor: T,
) {
    let (width, per_column) = (out.ncols(), left.nrows() * left.ncols() * doubles::<T>().pow(2));
    let strip = if per_column * width < LONG_CALL { width } else { LONG_CALL / per_column };
    for first in (0..width).step_by(strip.max(32)) {
        let count = strip.max(32).min(width - first);
        let (out, right) = (out.as_mut().subcols_mut(first, count), right.subcols(first, count));
        matmul(out, accumulate, left, right, factor.clone(), Par::Seq);
        checkpoint(per_column * count);
    }
}

/// The matrix product as a method, by [`multiply`].
pub trait Times<T>: AsMatRef<Rows = usize, Cols = usize, T: Conjugate<Canonical = T>> {
    fn times(
        &self,
        right: impl AsMatRef<Rows = usize, Cols = usize, T: Conjugate<Canonical = T>>,
    ) -> Mat<T>
    where
        T: ComplexField,
    {
        let (left, right) = (self.as_mat_ref(), right.as_mat_ref());
        claim(left.nrows() * right.ncols() * doubles::<T>());
        let mut out = Mat::zeros(left.nrows(), right.ncols());
        multiply(out.as_mut(), Accum::Replace, left, right, T::one_impl());
        out
    }
}

impl<T, M: AsMatRef<Rows = usize, Cols = usize, T: Conjugate<Canonical = T>>> Times<T> for M {}

/// The eigenvalues of a Hermitian matrix in rising order, and its eigenvectors. The matrix of
/// eigenvectors is empty unless they are `wanted`. `None` if the iteration fails.
pub fn eigen<T: ComplexField<Real = f64> + 'static>(
    matrix: MatRef<'_, T>,
    wanted: ComputeEigenvectors,
) -> Option<(Vec<f64>, Mat<T>)> {
    let (size, with_vectors) = (matrix.nrows(), wanted == ComputeEigenvectors::Yes);
    let decompose = move |matrix: MatRef<'_, T>| {
        let side = if with_vectors { size } else { 0 };
        let (mut values, mut vectors) = (Diag::zeros(size), Mat::zeros(side, side));
        let need = self_adjoint_evd_scratch::<T>(size, wanted, Par::Seq, Default::default());
        let (mut scratch, out) = (MemBuffer::new(need), with_vectors.then(|| vectors.as_mut()));
        let stack = MemStack::new(&mut scratch);
        self_adjoint_evd(matrix, values.as_mut(), out, Par::Seq, stack, Default::default()).ok()?;
        Some((values.column_vector().iter().map(T::real_part_impl).collect(), vectors))
    };
    claim(6 * size * size * doubles::<T>());
    let work = 4 * size.pow(3) * doubles::<T>().pow(2);
    if work < LONG_CALL {
        checkpoint(work);
        return decompose(matrix);
    }
    poll_while_running(work, matrix.cloned(), move |matrix| decompose(matrix.as_ref()))
}

/// The thin Q and R of a matrix that is at least as tall as it is wide.
pub fn thin_qr(matrix: Mat<f64>) -> (Mat<f64>, Mat<f64>) {
    let (height, width) = matrix.shape();
    claim((2 * height + width) * width);
    poll_while_running(4 * height * width * width, matrix, move |mut matrix| {
        let block = recommended_block_size::<f64>(height, width);
        let need = qr_in_place_scratch::<f64>(height, width, block, Par::Seq, Default::default());
        let mut scratch = MemBuffer::new(need.or(reflection_scratch::<f64>(height, block, width)));
        let (mut factors, stack) = (Mat::zeros(block, width), MemStack::new(&mut scratch));
        qr_in_place(matrix.as_mut(), factors.as_mut(), Par::Seq, stack, Default::default());
        let triangle = Mat::from_fn(width, width, |i, j| if i <= j { matrix[(i, j)] } else { 0.0 });
        let mut basis = Mat::identity(height, width);
        reflect(matrix.as_ref(), factors.as_ref(), Conj::No, basis.as_mut(), Par::Seq, stack);
        (basis, triangle)
    })
}

/// Orthonormal columns with the same span, by Cholesky QR. That method squares the condition
/// number, so the columns should be nearly orthonormal already. `None` if a column is too long for
/// that, or if their Gram matrix is not positive definite.
pub fn orthonormalised(mut columns: Mat<c64>) -> Option<Mat<c64>> {
    const MAX_SQUARED_LENGTH: f64 = 10.0;
    let (mut gram, count) = (columns.adjoint().times(&columns), columns.ncols());
    (0..count).all(|k| gram[(k, k)].re <= MAX_SQUARED_LENGTH).then_some(())?;
    let mut scratch =
        MemBuffer::new(cholesky_in_place_scratch::<c64>(count, Par::Seq, Default::default()));
    let stack = MemStack::new(&mut scratch);
    cholesky_in_place(gram.as_mut(), Default::default(), Par::Seq, stack, Default::default())
        .ok()?;
    solve_lower_triangular_in_place(gram.conjugate(), columns.as_mut().transpose_mut(), Par::Seq);
    Some(columns)
}

/// As [`multiply`] for row-major slices, but without checkpoints. `right` has `inner` rows.
pub fn product(
    out: &mut [f64],
    accumulate: Accum,
    factor: f64,
    left: &[f64],
    inner: usize,
    right: &[f64],
) {
    let (height, width) = (left.len() / inner, right.len() / inner);
    let out = MatMut::from_row_major_slice_mut(out, height, width);
    let left = MatRef::from_row_major_slice(left, height, inner);
    let right = MatRef::from_row_major_slice(right, inner, width);
    matmul(out, accumulate, left, right, factor, Par::Seq);
}
