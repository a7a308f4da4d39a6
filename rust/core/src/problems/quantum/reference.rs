//! The logarithm of a reference state, with bounds on what rounding hides of it.
//!
//! Each eigenvalue lies in its Gershgorin disc, taken in the computed eigenbasis. For a diagonal
//! matrix the discs have no width, so every eigenvalue that the entries determine counts, however
//! small. Those within their error of zero are the kernel if a clear gap sets them apart. If the
//! spectrum fades into rounding, they stay, and the bounds allow for their logarithms.

use faer::Mat;

use crate::kernels::hermitian::{Spectrum, congruence, entries, flat, view};
use crate::tolerances::TINY;

/// An eigenvalue is seen at this many times its error, and clearly apart from the lost at the next.
const SEEN: f64 = 4.0;
const CLEAR: f64 = 1e4;

/// On the support, the true logarithm lies between `logarithm - overstated_by` and `logarithm`.
pub struct Reference {
    /// Orthonormal columns that span the support, if it is not everything. Turning observables
    /// would round them, so it is done only to leave out a kernel.
    pub basis: Option<Vec<f64>>,
    pub logarithm: Vec<f64>,
    pub overstated_by: Vec<f64>,
}

impl Reference {
    pub fn new(state: &[f64], size: usize) -> Self {
        let (state, all) = (view(state, size), || 0..size);
        let vectors = Spectrum::new(state).vectors;
        let turned = congruence(&vectors, state);
        // The row sums of |V|' |state| |V| bound the rounding of that product.
        let sums: Vec<f64> = all().map(|i| all().map(|j| vectors[(i, j)].norm()).sum()).collect();
        let sums: Vec<f64> =
            all().map(|i| all().map(|j| state[(i, j)].norm() * sums[j]).sum()).collect();
        let disc = |i: usize| {
            let others: f64 = all().filter(|j| *j != i).map(|j| turned[(i, j)].norm()).sum();
            let terms: f64 = all().map(|k| vectors[(k, i)].norm() * sums[k]).sum();
            (i, turned[(i, i)].re, others + turned[(i, i)].im.abs() + f64::EPSILON * terms)
        };
        let mut discs: Vec<(usize, f64, f64)> = all().rev().map(disc).collect();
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
