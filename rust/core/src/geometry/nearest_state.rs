//! The Euclidean projection onto the states: a matrix's eigenvalues, lowered alike and cut off at zero.
//!
//! Only the eigenvectors that survive the cut are needed. Along a run of projected gradient steps they
//! are few and move little. So between whole decompositions they are tracked: by one preconditioned
//! step of subspace iteration, and the Rayleigh-Ritz method. The result is a state in either case.

use faer::{Mat, MatRef, c64};

use crate::linalg::dense::{Times, orthonormalised};
use crate::linalg::hermitian::{Complex, Spectrum, view, write};

/// Every so many projections are exact.
const PERIOD: usize = 16;
/// Tracking pays from this size of the matrix on, for up to this share of its eigenvectors.
const LEAST_SIDE: usize = 16;
const MAX_SHARE: f64 = 0.6;
/// Shortens the step, because the eigenvalues that are not tracked lie on both sides of their mean.
const DAMPING: f64 = 1.3;

#[derive(Default)]
pub struct NearestState {
    /// The leading eigenvectors of the last matrix, with a few more than survived.
    leading: Option<Complex>,
    tracked_steps: usize,
}

/// Eigenpairs within the span of `basis`, after that has moved toward the leading ones.
fn tracked(matrix: MatRef<'_, c64>, basis: &Complex) -> Option<Spectrum> {
    let ((side, count), image) = (basis.shape(), matrix.times(basis));
    let inner = basis.adjoint().times(&image);
    let trace = |of: MatRef<'_, c64>| (0..of.nrows()).map(|k| of[(k, k)].re).sum::<f64>();
    let rest = (trace(matrix) - trace(inner.as_ref())) / (side - count) as f64;
    let mut moved = basis.times(&inner);
    for j in 0..count {
        let length = (DAMPING * (inner[(j, j)].re - rest).abs()).recip();
        let (from, image) = (basis.col_as_slice(j), image.col_as_slice(j));
        for (i, within) in moved.col_as_slice_mut(j).iter_mut().enumerate() {
            *within = from[i] + (image[i] - *within) * length;
        }
    }
    let moved = orthonormalised(moved)?;
    let Spectrum { values, vectors } = Spectrum::new(moved.adjoint().times(matrix.times(&moved)));
    Some(Spectrum { values, vectors: moved.times(vectors) })
}

impl NearestState {
    /// Makes the next projection exact, and says whether the last one was not.
    pub fn forget(&mut self) -> bool {
        self.leading = None;
        self.tracked_steps > 0
    }

    pub fn project(&mut self, flat: &mut [f64], side: usize) {
        let matrix = view(flat, side);
        let basis = self.leading.take().filter(|_| self.tracked_steps + 1 < PERIOD);
        let found = basis.and_then(|basis| tracked(matrix, &basis));
        self.tracked_steps = if found.is_some() { self.tracked_steps + 1 } else { 0 };
        let Spectrum { values, vectors } = found.unwrap_or_else(|| Spectrum::new(matrix));

        let (mut total, mut cut) = (0.0, f64::NEG_INFINITY);
        for (count, value) in (1..).zip(values.iter().rev()) {
            total += value;
            cut = cut.max((total - 1.0) / f64::from(count));
        }
        let zeros = values.partition_point(|value| *value <= cut);
        let lengths: Vec<f64> = values[zeros..].iter().map(|value| (value - cut).sqrt()).collect();
        let roots = Mat::from_fn(side, lengths.len(), |i, j| vectors[(i, zeros + j)] * lengths[j]);
        write(roots.times(roots.adjoint()), flat);
        let trace = crate::simd::vector::sum(flat.iter().step_by(2 * side + 2).copied());
        flat.iter_mut().for_each(|entry| *entry /= trace);

        let spare = if self.tracked_steps > 0 { zeros } else { zeros.min(2 + side / 64) };
        let count = lengths.len() + spare;
        if side >= LEAST_SIDE && count as f64 <= MAX_SHARE * side as f64 {
            self.leading = Some(vectors.subcols(zeros - spare, count).to_owned());
        }
    }
}
