//! Bregman systems, mixture families and the e-projection.

pub mod family;
pub mod states;
mod systems;

pub use systems::{Euclidean, Simplex, System};
