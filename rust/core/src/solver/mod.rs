//! The algorithms, which know no particular problem.
//!
//! [`driver`] runs any of them to a duality gap. [`bregman`] is the paper's method for any objective,
//! [`projection`] is the e-projection, [`simplex`] is `auto` on the simplex, and [`mass_points`]
//! optimises a measure on a continuum. They share one [`step`] rule, one accelerator ([`anderson`]),
//! one [`interior_point`] loop and one [`cost`] model.

pub mod anderson;
mod bounds;
pub mod bregman;
pub mod cost;
#[allow(missing_docs, reason = "in part reached only through the hidden module for the bindings")]
pub mod curve;
pub mod driver;
pub mod interior_point;
pub mod mass_points;
pub mod phase_one;
pub mod projection;
pub mod quasi_newton;
pub mod simplex;
pub mod step;
#[cfg(test)]
mod tests;
