//! The linear system (Hessian + diagonal) x = b of an interior-point step, over all symbols.
//!
//! To keep the memory proportional to the input, it is solved by the first of these that applies:
//! the map's structured factorisation, a dense Cholesky factorisation, or conjugate gradients with
//! the diagonal as preconditioner.

use std::iter::zip;

use super::{Model, Purpose, SimplexState};
use crate::Result;
use crate::linalg::cholesky::Cholesky;
use crate::linalg::conjugate_gradients::conjugate_gradients;
use crate::runtime::memory::require_memory;
use crate::simd::buffers::sized;
use crate::simd::vector::add_scaled;

/// Conjugate gradients end at eight digits, which is more than a Newton step needs.
const ACCURACY: f64 = 1e-8;

#[derive(Clone, Copy, Default)]
enum LinearSolver {
    /// Before the first factorisation, the only step is the move to the central path.
    #[default]
    Unprepared,
    Dense,
    Structured,
    Iterative,
}

/// A matrix Hessian + diagonal, prepared for solves.
#[derive(Default)]
pub struct LinearSystem {
    solver: LinearSolver,
    factor: Cholesky,
    /// The dense matrix or, for conjugate gradients, its diagonal.
    matrix: Vec<f64>,
    /// What is added to the Hessian's diagonal.
    added: Vec<f64>,
    /// How many products conjugate gradients have taken.
    pub products: usize,
}

impl LinearSystem {
    /// The name of the step in the report's route.
    pub fn step_kind(&self) -> &'static str {
        match self.solver {
            _ if self.products > 0 => "interior-point/cg",
            LinearSolver::Unprepared => "centring",
            LinearSolver::Structured => "interior-point/structured",
            _ => "interior-point",
        }
    }

    /// Prepares for solves with the current Hessian plus diag(`added`). Returns false if that
    /// matrix cannot be factored.
    pub fn prepare(&mut self, state: &mut SimplexState<'_>, added: &[f64]) -> Result<bool> {
        let size = added.len();
        if state.model.hessian(Purpose::Exact).factor(added)? {
            self.solver = LinearSolver::Structured;
            return Ok(true);
        } else if size > state.workload().map.largest_gram {
            self.solver = LinearSolver::Iterative;
            (self.matrix, self.added) = (state.curvatures()?, added.to_vec());
            add_scaled(&mut self.matrix, 1.0, added);
            return Ok(true);
        }
        self.solver = LinearSolver::Dense;
        require_memory((size * size) as f64, if self.matrix.is_empty() { 2.0 } else { 0.0 })?;
        let matrix = sized(&mut self.matrix, size * size);
        state.model.hessian(Purpose::Block(size)).block(&Vec::from_iter(0..size), matrix)?;
        zip(matrix.iter_mut().step_by(size + 1), added).for_each(|(entry, added)| *entry += added);
        Ok(self.factor.factor_ridged(matrix, size))
    }

    /// Replaces the right-hand side `vector` by the solution.
    pub fn solve(&mut self, model: &mut dyn Model, vector: &mut [f64]) -> Result<()> {
        match self.solver {
            LinearSolver::Unprepared | LinearSolver::Dense => self.factor.solve(vector),
            LinearSolver::Structured => {
                self.products += model.hessian(Purpose::Exact).solve(vector, ACCURACY)?
            }
            LinearSolver::Iterative => {
                let hessian = model.hessian(Purpose::Exact);
                let mut times = |direction: &[f64], image: &mut [f64]| {
                    hessian.times(direction, image)?;
                    (0..image.len()).for_each(|i| image[i] += self.added[i] * direction[i]);
                    Ok(())
                };
                let mut precondition = |residual: &[f64], image: &mut [f64]| {
                    (0..image.len()).for_each(|i| image[i] = residual[i] / self.matrix[i]);
                };
                self.products +=
                    conjugate_gradients(&mut times, &mut precondition, vector, ACCURACY)?;
            }
        }
        Ok(())
    }
}
