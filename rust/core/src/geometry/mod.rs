//! Bregman systems, mixture families and the e-projection.

pub mod family;
mod systems;

pub use systems::{Euclidean, Simplex, System};
