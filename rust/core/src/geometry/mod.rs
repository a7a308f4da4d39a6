//! Bregman systems, the sets that linear constraints cut out of them, and projections on those.

pub mod barrier;
pub mod cone;
pub mod family;
pub mod newton;
pub mod region;
pub mod space;
pub mod states;
mod systems;
pub mod tangent;
#[cfg(test)]
mod tests;

pub use systems::{Euclidean, Simplex, System};
