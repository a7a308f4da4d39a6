//! The logarithm of a reference state, with bounds on what rounding hides of it.
//!
//! Each eigenvalue lies in its Gershgorin disc, taken in the computed eigenbasis. In a graded matrix
//! the discs are scaled as the entries are, so every eigenvalue that those determine counts, however
//! small. Those within their error of zero are the kernel if a clear gap sets them apart. If the
//! spectrum fades into rounding, they stay, and the bounds allow for their logarithms.

use faer::{Mat, MatRef, c64};

use crate::linalg::hermitian::{Complex, Spectrum, congruence, entries, flat, view};
use crate::linalg::jacobi;
use crate::simd::vector::{largest, smallest};
use crate::tolerances::TINY;

/// An eigenvalue is seen at this many times its error, and clearly apart from the lost at the next.
const SEEN: f64 = 4.0;
const CLEAR: f64 = 1e4;
/// A matrix is graded if the roots of its diagonal entries differ by this factor. Jacobi's method is
/// then worth its time, unless every eigenvalue is already this many times its error.
const GRADED: f64 = 30.0;
const SHARP: f64 = 1e11;

/// On the support, the true logarithm lies between `logarithm - overstated_by` and `logarithm`.
pub struct Reference {
    /// Orthonormal columns that span the support, if it is not everything. Turning observables
    /// would round them, so it is done only to leave out a kernel.
    pub basis: Option<Vec<f64>>,
    pub logarithm: Vec<f64>,
    pub overstated_by: Vec<f64>,
}

/// For each column of `vectors`: its place, its Rayleigh quotient and that number's error. In their
/// basis the state lies between the two diagonal matrices, for any positive `scales` of the columns.
fn discs(state: MatRef<'_, c64>, vectors: &Complex, scales: &[f64]) -> Vec<(usize, f64, f64)> {
    let (turned, all) = (congruence(vectors, state), || 0..scales.len());
    // The row sums of |V|' |state| |V| bound the rounding of that product.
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
        let has_gap =
            discs.iter().all(|&(_, value, error)| value <= SEEN * error || value > CLEAR * error);
        discs.retain(|&(_, value, error)| value > if has_gap { SEEN * error } else { -error });
        let (greatest, width): (Vec<f64>, Vec<f64>) = discs
            .iter()
            .map(|(_, value, error)| {
                ((value + error).ln(), (value + error).ln() - (value - error).max(TINY).ln())
            })
            .unzip();
        let (rank, mut basis) = (discs.len(), None);
        let mut vectors = Mat::from_fn(size, rank, |i, j| vectors[(i, discs[j].0)]);
        if rank < size {
            basis = Some(entries(std::mem::replace(&mut vectors, Mat::identity(rank, rank))));
        }
        let spectrum = Spectrum { values: Vec::new(), vectors };
        let [logarithm, overstated_by] =
            [greatest, width].map(|own| flat(spectrum.with_values(&own)));
        Self { basis, logarithm, overstated_by }
    }
}
