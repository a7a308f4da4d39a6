//! The logarithm of a reference state, with bounds on its rounding error.
//!
//! In the computed eigenbasis the state is nearly diagonal, and each eigenvalue lies in its
//! Gershgorin disc. The logarithm is operator monotone, so the discs' ends bound it from both
//! sides. A *graded* matrix has diagonal entries of very different sizes. Its discs are scaled as
//! its entries are, so that even tiny eigenvalues keep their relative accuracy.
//!
//! Eigenvalues within their error of zero are the kernel, if a clear gap separates them from the
//! others. If the spectrum fades into rounding, they stay, and the bounds allow for their
//! logarithms.

use faer::{Mat, MatRef, c64};

use crate::linalg::hermitian::{Complex, Spectrum, congruence, entries, flat, view};
use crate::linalg::jacobi;
use crate::simd::vector::{largest, smallest};
use crate::tolerances::TINY;

/// An eigenvalue counts as nonzero above this many times its error.
const NONZERO: f64 = 4.0;
/// The gap is clear if every nonzero eigenvalue exceeds this many times its error.
const CLEAR: f64 = 1e4;
/// A matrix is graded, and gets Jacobi's method, if the roots of its diagonal differ by this
/// factor.
const GRADED: f64 = 30.0;
/// Jacobi's method is skipped if every eigenvalue is already this many times its error.
const SHARP: f64 = 1e11;

/// On the support, the true logarithm lies between `logarithm - overstated_by` and `logarithm`.
pub struct Reference {
    /// Orthonormal columns that span the support, unless the state has full rank. A change of basis
    /// rounds the observables, so it is made only to leave out a kernel.
    pub basis: Option<Vec<f64>>,
    pub logarithm: Vec<f64>,
    pub overstated_by: Vec<f64>,
}

/// For each column of `vectors` V, from the last: its index, its Rayleigh quotient and the radius
/// of its disc.
///
/// For T = V' state V and any positive `scales` s, the radius is s_i times the sum of |T_ij| / s_j
/// over j != i. By diagonal dominance, T lies between the diagonal matrices of the discs' ends.
fn discs(state: MatRef<'_, c64>, vectors: &Complex, scales: &[f64]) -> Vec<(usize, f64, f64)> {
    let (turned, all) = (congruence(vectors, state), || 0..scales.len());
    // The rounding of T is estimated as eps |V|' |state| |V|, without the worst case's factor of
    // the dimension. V is taken to be unitary.
    let sums: Vec<f64> =
        all().map(|i| all().map(|j| vectors[(i, j)].norm() / scales[j]).sum()).collect();
    let sums: Vec<f64> =
        all().map(|i| all().map(|j| state[(i, j)].norm() * sums[j]).sum()).collect();
    let disc = |i: usize| {
        let others: f64 =
            all().filter(|j| *j != i).map(|j| turned[(i, j)].norm() / scales[j]).sum();
        let terms: f64 = all().map(|k| vectors[(k, i)].norm() * sums[k]).sum();
        let error = scales[i] * (others + f64::EPSILON * terms) + turned[(i, i)].im.abs();
        (i, turned[(i, i)].re, error)
    };
    all().rev().map(disc).collect()
}

/// The eigenvectors, with their [`discs`].
fn decomposed(state: MatRef<'_, c64>) -> (Complex, Vec<(usize, f64, f64)>) {
    let (vectors, all) = (Spectrum::new(state).vectors, || 0..state.nrows());
    let found = discs(state, &vectors, &vec![1.0; state.nrows()]);
    let roots: Vec<f64> = all().map(|k| state[(k, k)].re.max(TINY).sqrt()).collect();
    let is_sharp = found.iter().all(|&(_, value, error)| value >= SHARP * error);
    if is_sharp || largest(&roots) < GRADED * smallest(&roots) {
        return (vectors, found);
    }
    let vectors = jacobi::eigenvectors(state);
    let scales: Vec<f64> =
        all().map(|i| all().map(|k| vectors[(k, i)].norm() * roots[k]).sum()).collect();
    let found = discs(state, &vectors, &scales);
    (vectors, found)
}

impl Reference {
    pub fn new(state: &[f64], size: usize) -> Self {
        let (vectors, mut discs) = decomposed(view(state, size));
        let has_gap = discs
            .iter()
            .all(|&(_, value, error)| value <= NONZERO * error || value > CLEAR * error);
        discs.retain(|&(_, value, error)| value > if has_gap { NONZERO * error } else { -error });
        let log_range = |&(_, value, error): &(usize, f64, f64)| {
            let greatest = (value + error).ln();
            (greatest, greatest - (value - error).max(TINY).ln())
        };
        let (greatest, width): (Vec<f64>, Vec<f64>) = discs.iter().map(log_range).unzip();
        let (rank, mut basis) = (discs.len(), None);
        let mut vectors = Mat::from_fn(size, rank, |i, j| vectors[(i, discs[j].0)]);
        if rank < size {
            basis = Some(entries(std::mem::replace(&mut vectors, Mat::identity(rank, rank))));
        }
        let spectrum = Spectrum { values: Vec::new(), vectors };
        let [logarithm, overstated_by] =
            [greatest, width].map(|logs| flat(spectrum.with_values(&logs)));
        Self { basis, logarithm, overstated_by }
    }
}
