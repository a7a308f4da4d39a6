//! The e-projection onto linear constraints, solved on its dual.
//!
//! [`ascent`] maximises any [`dual::Dual`]. There is one for sums of cells ([`scaling`]), one for any
//! covariates ([`covariates`]) and one for transport ([`coupling`]).

pub mod ascent;
pub mod coupling;
pub mod covariates;
pub mod dual;
mod hall;
pub mod reconcile;
pub mod scaling;
pub mod sums;
