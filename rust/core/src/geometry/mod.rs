//! Bregman systems, the sets that linear constraints cut out of them, and projections onto those
//! sets.
//!
//! A system is a convex potential phi of the natural parameter theta. The gradient of phi is the
//! mixture parameter eta: for distributions, eta holds the probabilities and theta their
//! logarithms. Throughout, A' is the transpose or the adjoint of A.

pub mod barrier;
pub mod cone;
pub mod kkt;
pub mod nearest_state;
pub mod newton;
pub mod presolve;
pub mod projection;
pub mod space;
pub mod states;
mod systems;
#[cfg(test)]
mod tests;

pub use systems::{Euclidean, Simplex, System};
