//! Dense Cholesky factors `A = L L'` of symmetric matrices.
//!
//! A factor can gain or lose one unknown in quadratic time, as active-set methods need. For a
//! semidefinite matrix, the unknowns that depend on earlier ones can be dropped.

use std::mem::MaybeUninit;

use faer::dyn_stack::MemStack;
use faer::linalg::cholesky::ldlt::factor as ldlt;
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{MatMut, MatRef, Par};

use super::gram::add_signed_lower;
use crate::runtime::interrupt::{LONG_CALL, checkpoint};
use crate::simd::buffers::sized;
use crate::simd::lanes::{each_vector, kernel, splat};
use crate::tolerances::{LEAST_DIVISOR, LEAST_RIDGE};

/// Up to this size plain loops beat the set-up of vector code.
const SMALL: usize = 8;
/// Up to this size faer factors the matrix in one call, which takes about a tenth of a second and
/// cannot be interrupted.
const WHOLE: usize = 2048;
/// A larger matrix is factored this many columns at a time.
const PANEL: usize = 512;

/// The pivot that replaces that of a dropped unknown. It is so large that the unknown's entry in
/// any solution is negligible.
pub const DROPPED: f64 = 1e120;

/// The setting with which faer replaces every pivot up to `least_pivot` by [`DROPPED`]. `signs`
/// must hold a one for each unknown.
pub fn dropping(signs: &[i8], least_pivot: f64) -> ldlt::LdltRegularization<'_, f64> {
    ldlt::LdltRegularization {
        dynamic_regularization_signs: Some(signs),
        dynamic_regularization_delta: DROPPED,
        dynamic_regularization_epsilon: least_pivot,
    }
}

/// The factor L. Its entry (i, j) with i >= j is `values[j * stride + i]`.
#[derive(Default)]
pub struct Cholesky {
    values: Vec<f64>,
    size: usize,
    /// The capacity: the most unknowns that the factor can grow to.
    stride: usize,
    scratch: Vec<MaybeUninit<u8>>,
}

impl Cholesky {
    /// Factors the matrix whose column j, from the diagonal down, `fill(j, column)` writes.
    /// Returns false if it is not positive definite.
    pub fn factor(&mut self, size: usize, fill: impl FnMut(usize, &mut [f64])) -> bool {
        self.factor_with_room(size, size, fill)
    }

    /// As [`Self::factor`], with the capacity to grow to `stride` unknowns.
    pub fn factor_with_room(
        &mut self,
        size: usize,
        stride: usize,
        fill: impl FnMut(usize, &mut [f64]),
    ) -> bool {
        self.fill(size, stride, fill);
        if size <= SMALL {
            return factor_small(&mut self.values, size, stride, 0.0);
        }
        self.by_panels(|block, scratch| {
            let need =
                cholesky_in_place_scratch::<f64>(block.nrows(), Par::Seq, Default::default());
            scratch.resize(need.unaligned_bytes_required(), MaybeUninit::uninit());
            let stack = MemStack::new(scratch);
            cholesky_in_place(block, Default::default(), Par::Seq, stack, Default::default())
                .is_ok()
        })
    }

    /// Factors the stored matrix in place, given a function that factors a diagonal block. A large
    /// matrix is factored by the right-looking blocked algorithm, so that it can be interrupted.
    fn by_panels(
        &mut self,
        factor: impl Fn(MatMut<'_, f64>, &mut Vec<MaybeUninit<u8>>) -> bool,
    ) -> bool {
        let mut rest =
            MatMut::from_column_major_slice_mut(&mut self.values, self.stride, self.stride)
                .submatrix_mut(0, 0, self.size, self.size);
        while rest.nrows() > WHOLE {
            let (mut corner, _, mut below, mut later) = rest.split_at_mut(PANEL, PANEL);
            if !factor(corner.as_mut(), &mut self.scratch) {
                return false;
            }
            solve_lower_triangular_in_place(
                corner.as_ref(),
                below.as_mut().transpose_mut(),
                Par::Seq,
            );
            add_signed_lower(later.as_mut(), below.as_ref(), -1.0);
            rest = later;
        }
        checkpoint(rest.nrows().pow(3) / 6);
        factor(rest, &mut self.scratch)
    }

    /// As [`Self::factor`] for a matrix whose diagonal is at most one, but drops the unknowns whose
    /// pivots are at most `least_pivot`. Returns their number, or `None` if the matrix is not
    /// finite.
    pub fn factor_dropping(
        &mut self,
        size: usize,
        least_pivot: f64,
        fill: impl FnMut(usize, &mut [f64]),
    ) -> Option<usize> {
        self.fill(size, size, fill);
        if size <= SMALL {
            factor_small(&mut self.values, size, size, least_pivot).then_some(())?;
        } else {
            // faer's L L' does not write a replaced pivot to the diagonal. So we compute L D L',
            // and scale the columns by the square roots of D.
            self.by_panels(|mut block, scratch| {
                let signs = vec![1; block.nrows()];
                let need = ldlt::cholesky_in_place_scratch::<f64>(
                    signs.len(),
                    Par::Seq,
                    Default::default(),
                );
                scratch.resize(need.unaligned_bytes_required(), MaybeUninit::uninit());
                let (dropping, stack) = (dropping(&signs, least_pivot), MemStack::new(scratch));
                let found = ldlt::cholesky_in_place(
                    block.as_mut(),
                    dropping,
                    Par::Seq,
                    stack,
                    Default::default(),
                );
                for (j, column) in block.col_iter_mut().enumerate() {
                    let column =
                        column.try_as_col_major_mut().expect("it is stored so").as_slice_mut();
                    let root = std::mem::replace(&mut column[j], 1.0).sqrt();
                    crate::simd::vector::scale(&mut column[j..], root);
                }
                found.is_ok()
            })
            .then_some(())?;
        }
        Some((0..size).filter(|&unknown| self.is_dropped(unknown)).count())
    }

    /// Whether [`Self::factor_dropping`] dropped this unknown.
    pub fn is_dropped(&self, unknown: usize) -> bool {
        // A kept pivot is at most the diagonal entry, which is one, and a dropped pivot is huge.
        self.values[unknown * (self.stride + 1)] > 2.0
    }

    /// Stores the lower triangle that `fill` writes.
    fn fill(&mut self, size: usize, stride: usize, mut fill: impl FnMut(usize, &mut [f64])) {
        (self.size, self.stride) = (size, stride);
        let values = sized(&mut self.values, stride * stride);
        for j in 0..size {
            fill(j, &mut values[j * stride..][j..size]);
            if size > WHOLE {
                checkpoint(size);
            }
        }
    }

    /// Factors a symmetric matrix with its diagonal raised by the fraction [`LEAST_RIDGE`], or on
    /// each failure by a hundred times more. Returns false if no ridge helps, as with NaN.
    pub fn factor_ridged(&mut self, matrix: &[f64], size: usize) -> bool {
        let mut ridge = LEAST_RIDGE;
        while ridge < 10.0 {
            let fill = |j: usize, column: &mut [f64]| {
                column.copy_from_slice(&matrix[j * size + j..(j + 1) * size]);
                column[0] += ridge * column[0].abs() + LEAST_DIVISOR;
            };
            if self.factor(size, fill) {
                return true;
            }
            ridge *= 100.0;
        }
        false
    }

    /// Adds a last unknown. `row` holds its entries in A, the diagonal last, and is overwritten.
    /// Returns false, with nothing changed, if A would not be positive definite.
    pub fn append(&mut self, row: &mut [f64]) -> bool {
        let (size, stride) = (self.size, self.stride);
        self.forward(row);
        let square = row[size] - crate::simd::vector::dot(&row[..size], &row[..size]);
        if !(square > 0.0 && square.is_finite()) {
            return false;
        }
        row[size] = square.sqrt();
        (0..=size).for_each(|j| self.values[j * stride + size] = row[j]);
        self.size += 1;
        true
    }

    /// Removes one unknown. `spare` is scratch space for one column.
    pub fn remove(&mut self, unknown: usize, spare: &mut [f64]) {
        remove(&mut self.values, self.size, self.stride, unknown, spare);
        self.size -= 1;
    }

    /// `vector = L^-1 vector`
    pub fn forward(&self, vector: &mut [f64]) {
        let (values, stride, vector) = (&self.values, self.stride, &mut vector[..self.size]);
        if self.size > SMALL {
            return forward(values, stride, vector);
        }
        for i in 0..self.size {
            let known: f64 = (0..i).map(|j| values[j * stride + i] * vector[j]).sum();
            vector[i] = (vector[i] - known) / values[i * stride + i];
        }
    }

    /// [`Self::forward`] for vectors that lie one after another.
    pub fn forward_each(&self, vectors: &mut [f64]) {
        let (size, count) = (self.size, vectors.len() / self.size);
        if size * count < 1024 {
            return vectors.chunks_mut(size).for_each(|vector| self.forward(vector));
        }
        let factor = MatRef::from_column_major_slice(&self.values, self.stride, self.stride);
        for vectors in vectors.chunks_mut(size * (LONG_CALL / (size * size)).max(32)) {
            let count = vectors.len() / size;
            let vectors = MatMut::from_column_major_slice_mut(vectors, size, count);
            solve_lower_triangular_in_place(factor.submatrix(0, 0, size, size), vectors, Par::Seq);
            checkpoint(size * size * count);
        }
    }

    /// `vector = L'^-1 vector`
    pub fn backward(&self, vector: &mut [f64]) {
        let (values, stride, vector) = (&self.values, self.stride, &mut vector[..self.size]);
        if self.size > SMALL {
            return backward(values, stride, vector);
        }
        for j in (0..self.size).rev() {
            let known: f64 = (j + 1..self.size).map(|i| values[j * stride + i] * vector[i]).sum();
            vector[j] = (vector[j] - known) / values[j * stride + j];
        }
    }

    /// `vector = A^-1 vector`
    pub fn solve(&self, vector: &mut [f64]) {
        self.forward(vector);
        self.backward(vector);
    }
}

/// Cholesky's method in plain loops. A positive `least_pivot` drops unknowns.
fn factor_small(values: &mut [f64], size: usize, stride: usize, least_pivot: f64) -> bool {
    for j in 0..size {
        let (done, rest) = values.split_at_mut((j + 1) * stride);
        let column = &mut done[j * stride..][..size];
        if least_pivot > 0.0 && column[j] <= least_pivot {
            column[j] = DROPPED;
        }
        if !(column[j] > 0.0 && column[j].is_finite()) {
            return false;
        }
        let inverse = 1.0 / column[j].sqrt();
        column[j..].iter_mut().for_each(|entry| *entry *= inverse);
        for k in j + 1..size {
            let later = &mut rest[(k - j - 1) * stride..][..size];
            for i in k..size {
                later[i] -= column[k] * column[i];
            }
        }
    }
    true
}

/// The triangular solves take this many columns at once. Blocks are counted from the last column,
/// so that the rows below a block are a multiple of four.
const BLOCK: usize = 4;

kernel! {
    fn forward(simd, values: &[f64], stride: usize, vector: &mut [f64]) {
        let size = vector.len();
        let (mut first, mut end) = (0, (size - 1) % BLOCK + 1);
        while first < size {
            let (mut columns, mut factors) = ([&values[first * stride..][..size]; BLOCK], [splat(simd, 0.0); BLOCK]);
            for j in first..end {
                let column = &values[j * stride..][..size];
                vector[j] *= 1.0 / column[j];
                for i in j + 1..end {
                    vector[i] -= column[i] * vector[j];
                }
                (columns[j - first], factors[j - first]) = (column, splat(simd, -vector[j]));
            }
            each_vector!(simd, end, size, |at| {
                let mut rest = at.load(vector);
                for k in 0..BLOCK {
                    rest = at.load(columns[k]).mul_add(factors[k], rest);
                }
                at.store(vector, rest);
            });
            (first, end) = (end, end + BLOCK);
        }
    }
}

kernel! {
    fn backward(simd, values: &[f64], stride: usize, vector: &mut [f64]) {
        let size = vector.len();
        let mut end = size;
        while end > 0 {
            let first = end.saturating_sub(BLOCK);
            let mut columns = [&values[..size]; BLOCK];
            for j in first..end {
                columns[j - first] = &values[j * stride..][..size];
            }
            let mut known = [splat(simd, 0.0); BLOCK];
            each_vector!(simd, end, size, |at| {
                let solved = at.load(vector);
                for k in 0..BLOCK {
                    known[k] = at.load(columns[k]).mul_add(solved, known[k]);
                }
            });
            for j in (first..end).rev() {
                let column = columns[j - first];
                let mut rest = vector[j] - known[j - first].sum();
                for i in j + 1..end {
                    rest -= column[i] * vector[i];
                }
                vector[j] = rest * (1.0 / column[j]);
            }
            end = first;
        }
    }
}

kernel! {
    /// Deletes the unknown's row, and merges its column into the later columns by Givens rotations.
    /// Those columns move up and to the left by one.
    fn remove(_simd, values: &mut [f64], size: usize, stride: usize, unknown: usize, spare: &mut [f64]) {
        for j in 0..unknown {
            values[j * stride..][..size].copy_within(unknown + 1.., unknown);
        }
        let spare = &mut spare[..size];
        spare.copy_from_slice(&values[unknown * stride..][..size]);
        for j in unknown + 1..size {
            let (before, after) = values.split_at_mut(j * stride);
            let (new, old) = (&mut before[(j - 1) * stride..][j - 1..size - 1], &after[j..size]);
            let inverse = 1.0 / (old[0] * old[0] + spare[j] * spare[j]).sqrt();
            let (cosine, sine) = (old[0] * inverse, spare[j] * inverse);
            for ((new, old), spare) in new.iter_mut().zip(old).zip(&mut spare[j..]) {
                (*new, *spare) = (cosine * old + sine * *spare, cosine * *spare - sine * old);
            }
        }
    }
}
