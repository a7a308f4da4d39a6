//! Vector arithmetic, fused sweeps, dense factorisations and threads. Knows no problem.

pub mod abandon;
pub mod aligned;
pub mod axes;
#[allow(missing_docs, reason = "reached only through the hidden module for the bindings")]
pub mod band;
pub mod band_gram;
pub mod cells;
mod choice;
mod clusters;
pub mod columns;
pub mod conjugate_gradients;
pub mod dense;
pub mod design;
mod elementary;
pub mod float_mode;
pub mod gauss_transform;
pub mod gram;
#[allow(missing_docs, reason = "reached only through the hidden module for the bindings")]
pub mod grid;
pub mod hermitian;
pub mod incidence;
#[cfg(test)]
pub mod instruction_sets;
pub mod jacobi;
pub mod kronecker;
mod lanes;
pub mod linalg;
pub mod locality;
#[cfg(test)]
mod map_tests;
pub mod margins;
pub mod metric;
pub mod momentum;
pub mod operator;
pub mod panels;
pub mod pauli;
pub mod picked_rows;
pub mod reweighting;
#[allow(missing_docs, reason = "reached only through the hidden module for the bindings")]
pub mod sparse;
pub mod sparse_cholesky;
pub mod sparse_gram;
pub mod sweep;
pub mod symmetric;
#[cfg(test)]
mod tests;
pub mod tiles;
pub mod tilt;
pub mod vector;
pub mod wide;
pub mod workers;

pub use choice::instruction_set;
