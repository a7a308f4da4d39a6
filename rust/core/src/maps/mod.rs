//! Matrices that the solvers know only through the trait [`LinearMap`].
//!
//! A map A has one column for each unknown, so the Hessian of every problem here is the weighted Gram
//! matrix A' diag(w) A of [`gram`]. A new structure is one more file that implements the trait.
//!
//! | Map | File |
//! |---|---|
//! | A dense or a sparse array of the caller's | [`dense`], [`sparse`] |
//! | The caller's two products | [`operator`] |
//! | exp(-cost / temperature): stored as a band, on a grid, or computed from points | [`gibbs`] |
//!
//! The margins of a table ([`margins`]), a survey's covariates ([`design`]) and Pauli measurements
//! ([`pauli`]) each serve one solver, through passes that are fused with that solver's arithmetic.

#[allow(missing_docs, reason = "reached only through the hidden module for the bindings")]
pub mod compact;
pub mod cost_matrix;
pub mod costs;
#[allow(missing_docs, reason = "reached only through the hidden module for the bindings")]
pub mod dense;
pub mod design;
pub mod gauss_transform;
pub mod gibbs;
pub mod gram;
#[allow(missing_docs, reason = "reached only through the hidden module for the bindings")]
pub mod grid;
pub mod kronecker;
pub mod margins;
pub mod neighbours;
pub mod operator;
pub mod pauli;
#[allow(missing_docs, reason = "reached only through the hidden module for the bindings")]
pub mod point_pairs;
pub mod sparse;
#[allow(missing_docs, reason = "reached only through the hidden module for the bindings")]
pub mod stored;
mod sweeper;
#[cfg(test)]
mod tests;

use self::costs::Costs;
use crate::Result;
use crate::simd::products::{Reweigh, row_by_row};
use crate::tolerances::LEAST_DIVISOR;

/// A matrix A. Each operation may fail, because it may run the caller's code or be interrupted.
pub trait LinearMap {
    /// The shape, and what the operations cost.
    fn costs(&self) -> Costs;

    /// `image = A vector`
    fn apply(&mut self, vector: &[f64], image: &mut [f64]) -> Result<()>;

    /// `sums = A' weights`
    fn apply_adjoint(&mut self, weights: &[f64], sums: &mut [f64]) -> Result<()>;

    /// `image = A vector`, and then `sums = A' reweigh(image)`, which is one Arimoto-Blahut step.
    /// A map that goes row by row overrides this, and reads each row once.
    fn sweep(
        &mut self,
        vector: &[f64],
        reweigh: Reweigh<'_>,
        image: &mut [f64],
        sums: &mut [f64],
    ) -> Result<()> {
        self.apply(vector, image)?;
        let mut weights = vec![0.0; image.len()];
        reweigh(0, image, &mut weights);
        self.apply_adjoint(&weights, sums)
    }

    /// The sweep of an EM step, whose weights are `masses / image`. A map with very short rows
    /// overrides this, because a call of `reweigh` costs as much as such a row.
    fn em_sweep(
        &mut self,
        vector: &[f64],
        masses: &[f64],
        image: &mut [f64],
        sums: &mut [f64],
    ) -> Result<()> {
        self.sweep(vector, &row_by_row(|row, z| masses[row] / z.max(LEAST_DIVISOR)), image, sums)
    }

    /// `out = A' diag(weights) A vector`. Here and below, no weight is negative.
    fn gram_times(&mut self, weights: &[f64], vector: &[f64], out: &mut [f64]) -> Result<()> {
        let reweigh = row_by_row(|row, product| weights[row] * product);
        self.sweep(vector, &reweigh, &mut vec![0.0; weights.len()], out)
    }

    /// Writes the whole matrix B' diag(weights) B, where B has those `columns` of A.
    fn gram(&mut self, weights: &[f64], columns: &[usize], out: &mut [f64]) -> Result<()>;

    /// Writes the diagonal of A' diag(weights) A. Returns false if that would take all the columns.
    fn weighted_squares(&mut self, _weights: &[f64], _out: &mut [f64]) -> Result<bool> {
        Ok(false)
    }

    /// Factors A' diag(weights) A + diag(added), and may leave out the entries of each row of A that are
    /// below its `negligible` size. Returns false if the map has no structure that makes this quicker
    /// than a dense factor, or if the factor fails.
    fn factor_gram(
        &mut self,
        _weights: &[f64],
        _negligible: &[f64],
        _added: &[f64],
    ) -> Result<bool> {
        Ok(false)
    }

    /// Solves with the matrix last factored. If the factor is only a preconditioner, the solution has
    /// that relative `accuracy`, and this returns the number of products that it took.
    fn solve_gram(&mut self, _vector: &mut [f64], _accuracy: f64) -> Result<usize> {
        unreachable!("this map has no factor")
    }

    /// The machine epsilon of the products.
    fn precision(&self) -> f64 {
        f64::EPSILON
    }
}
