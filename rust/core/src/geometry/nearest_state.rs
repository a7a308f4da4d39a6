//! The Euclidean projection of a Hermitian matrix onto the states.
//!
//! The projection keeps the eigenvectors, and replaces each eigenvalue v by max(v - cut, 0), where
//! the cut makes the trace one. Only the eigenvectors above the cut are needed, and along a run of
//! projected gradient steps those are few and move little. So between full decompositions they are
//! tracked by one preconditioned step of subspace iteration and the Rayleigh-Ritz method. A tracked
//! projection is approximate, but is always a state.

use faer::{Mat, MatRef, c64};

use crate::linalg::dense::{Times, orthonormalised};
use crate::linalg::hermitian::{Complex, Spectrum, view, write};

/// At least one projection in this many uses a full decomposition.
const PERIOD: usize = 16;
/// Tracking is faster only for a matrix of at least this many rows.
const LEAST_SIDE: usize = 16;
/// The greatest fraction of the eigenvectors for which tracking is faster.
const MAX_TRACKED_FRACTION: f64 = 0.6;
/// Shortens the step, because the eigenvalues that are not tracked lie on both sides of their mean.
const DAMPING: f64 = 1.3;

/// Projects a sequence of nearby matrices onto the states.
#[derive(Default)]
pub struct NearestState {
    /// The leading eigenvectors of the last matrix, with a few more than survived.
    leading: Option<Complex>,
    tracked_steps: usize,
}

/// Moves the span of `basis` toward the leading eigenvectors, and returns the Ritz pairs in it.
fn tracked(matrix: MatRef<'_, c64>, basis: &Complex) -> Option<Spectrum> {
    let ((side, count), image) = (basis.shape(), matrix.times(basis));
    let inner = basis.adjoint().times(&image);
    let trace = |of: MatRef<'_, c64>| (0..of.nrows()).map(|k| of[(k, k)].re).sum::<f64>();
    let untracked_mean = (trace(matrix) - trace(inner.as_ref())) / (side - count) as f64;
    // Each vector moves by its residual, divided by its eigenvalue's distance from the others.
    let mut moved = basis.times(&inner);
    for j in 0..count {
        let length = (DAMPING * (inner[(j, j)].re - untracked_mean).abs()).recip();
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
    /// Makes the next projection exact. Returns whether the last one was only tracked.
    pub fn forget(&mut self) -> bool {
        self.leading = None;
        self.tracked_steps > 0
    }

    /// Replaces the matrix `flat`, of `side` rows, by the nearest state.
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
        if side >= LEAST_SIDE && count as f64 <= MAX_TRACKED_FRACTION * side as f64 {
            self.leading = Some(vectors.subcols(zeros - spare, count).to_owned());
        }
    }
}
