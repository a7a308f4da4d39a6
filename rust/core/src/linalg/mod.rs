//! Stored matrices, their factorisations, eigenproblems and conjugate gradients.

#[allow(missing_docs, reason = "reached only through the hidden module for the bindings")]
pub mod band;
pub mod band_gram;
pub mod cholesky;
mod clusters;
pub mod conjugate_gradients;
pub mod dense;
pub mod double_double;
pub mod gram;
pub mod hermitian;
pub mod jacobi;
pub mod least_norm;
pub mod locality;
#[allow(missing_docs, reason = "reached only through the hidden module for the bindings")]
pub mod sparse;
pub mod sparse_cholesky;
pub mod sparse_gram;
pub mod symmetric;
#[cfg(test)]
mod tests;
