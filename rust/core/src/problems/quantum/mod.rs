//! The quantum problems. Matrices come as real vectors, as `kernels::hermitian` lays them out.
//!
//! The Python package checks that states, channels and observables are what they claim to be.
//! The bounds rest on that, so these functions are not public.

mod bottleneck;
mod channel;
mod holevo;
mod key_rate;
mod kraus;
mod near_pure;
mod range_reduction;
mod rate_distortion;
mod reference;
mod tomography;

use crate::kernels::hermitian::{eigenvalues, view};
use crate::kernels::workers::Workers;

pub use bottleneck::quantum_bottleneck;
pub use channel::{ChannelInformation, Quantity};
pub use holevo::cq_capacity;
pub use key_rate::KeyRate;
pub use kraus::Kraus;
pub use rate_distortion::{Observable, QuantumRateDistortion, QuantumSource};
pub use reference::Reference;
pub use tomography::Tomography;

/// The eigenvalues of `size` by `size` matrices that lie one after another.
pub fn spectra(matrices: &[f64], size: usize, threads: Option<usize>) -> Vec<f64> {
    let (length, workers) = (2 * size * size, Workers::new(threads, matrices.len() * size / 8));
    let mut values = vec![0.0; matrices.len() / length * size];
    let share = workers.share(matrices.len() / length);
    workers.run(
        matrices.chunks(share * length).zip(values.chunks_mut(share * size)),
        |(matrices, values)| {
            for (matrix, values) in matrices.chunks(length).zip(values.chunks_mut(size)) {
                values.copy_from_slice(&eigenvalues(view(matrix, size)));
            }
        },
    );
    values
}
