//! The e-projection onto linear constraints, solved on its dual.
//!
//! [`ascent`] maximises any [`dual::Dual`]. There are three duals: for constraints that sum cells
//! of a table ([`scaling`]), for arbitrary covariates ([`covariates`]) and for optimal transport
//! ([`coupling`]).

pub mod ascent;
pub mod coupling;
pub mod covariates;
pub mod dual;
mod hall;
pub mod reconcile;
pub mod scaling;
pub mod selection;
pub mod sums;
