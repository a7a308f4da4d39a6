//! The quantum problems. Matrices come as real vectors, as `kernels::hermitian` lays them out.
//!
//! The Python package checks that states, channels and observables are what they claim to be,
//! so these functions are not public.

mod bottleneck;
mod channel;
mod holevo;
mod rate_distortion;

pub use bottleneck::quantum_bottleneck;
pub use channel::{ChannelInformation, Quantity};
pub use holevo::cq_capacity;
pub use rate_distortion::{Observable, QuantumRateDistortion, QuantumSource};
