//! Linear maps whose structure saves work.

pub mod design;
pub mod gauss_transform;
#[allow(missing_docs, reason = "reached only through the hidden module for the bindings")]
pub mod grid;
pub mod incidence;
pub mod kronecker;
pub mod margins;
pub mod operator;
pub mod pauli;
#[cfg(test)]
mod tests;
