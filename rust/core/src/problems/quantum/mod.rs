//! The quantum problems. Inside, matrices are real vectors, as `kernels::hermitian` lays them out.
//!
//! The bounds rest on states, channels and observables being what they claim to be. So the public
//! solvers take checked types. The bindings run the same checks, and then call the functions below.

pub mod bottleneck;
pub mod channel;
mod dilation;
pub mod divergence;
mod entropy_hessian;
pub mod expectations;
mod factored;
pub mod holevo;
pub mod key_rate;
mod kraus;
mod near_pure;
pub mod operators;
mod range_reduction;
pub mod rate_distortion;
mod reference;
pub mod tomography;

pub use bottleneck::quantum_bottleneck;
pub use channel::{ChannelInformation, Quantity};
pub use holevo::holevo_capacity;
pub use key_rate::key_rate;
pub use kraus::Kraus;
pub use operators::normalise_states;
pub use range_reduction::reduced_maps;
pub use rate_distortion::source::Source;
pub use reference::Reference;
