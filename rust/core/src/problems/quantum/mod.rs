//! The quantum problems.
//!
//! Inside the crate a matrix is a real vector, as `linalg::hermitian` lays it out. A' is the
//! adjoint of A, S is the von Neumann entropy, and Omega is the paper's name for the matrix whose
//! expectation Tr rho Omega is the objective.
//!
//! The bounds are valid only for true states, channels and observables, so the public solvers take
//! checked types. The bindings run the same checks, and then call the functions exported here.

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
