//! The one iteration driver, its step rules and the Newton finish.

pub mod anderson;
mod bounds;
pub mod cost;
#[allow(missing_docs, reason = "in part reached only through the hidden module for the bindings")]
pub mod curve;
pub mod driver;
pub mod engine;
pub mod interior_point;
pub mod mass_points;
pub mod newton;

pub mod parallel;
pub mod phase_one;
pub mod reframe;
pub mod step;
#[cfg(test)]
mod tests;
