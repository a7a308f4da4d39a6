//! Bregman systems, the sets that linear constraints cut out of them, and projections on those.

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
