//! Solves (Hessian + diagonal) x = b over all symbols, in memory proportional to the input: by the map's
//! own factor, by a dense Cholesky factor, or by conjugate gradients with the diagonal as preconditioner.

use std::iter::zip;

use super::{Model, Purpose, State};
use crate::Result;
use crate::linalg::cholesky::Cholesky;
use crate::linalg::conjugate_gradients::conjugate_gradients;
use crate::runtime::memory::require_memory;
use crate::simd::buffers::sized;
use crate::simd::vector::add_scaled;

/// Conjugate gradients end at eight digits, which is more than a Newton step needs.
const ACCURACY: f64 = 1e-8;

#[derive(Clone, Copy, Default)]
enum Way {
    #[default]
    Dense,
    Structured,
    Iterative,
}

#[derive(Default)]
pub struct LinearSystem {
    way: Way,
    factor: Cholesky,
    /// The dense matrix, or else its diagonal.
    matrix: Vec<f64>,
    /// What is added to the Hessian's diagonal.
    added: Vec<f64>,
    /// How many products conjugate gradients have taken.
    pub products: usize,
}

impl LinearSystem {
    pub fn step_kind(&self) -> &'static str {
        match self.way {
            _ if self.products > 0 => "interior-point/cg",
            Way::Structured => "interior-point/structured",
            _ => "interior-point",
        }
    }

    /// Returns false if the matrix cannot be factored.
    pub fn prepare(&mut self, state: &mut State<'_>, added: &[f64]) -> Result<bool> {
        let size = added.len();
        if state.model.hessian(Purpose::Exact).factor(added)? {
            self.way = Way::Structured;
            return Ok(true);
        } else if size > state.model.workload().map.largest_gram {
            (self.way, self.matrix, self.added) =
                (Way::Iterative, state.curvatures()?, added.to_vec());
            add_scaled(&mut self.matrix, 1.0, added);
            return Ok(true);
        }
        self.way = Way::Dense;
        require_memory((size * size) as f64, if self.matrix.is_empty() { 2.0 } else { 0.0 })?;
        let matrix = sized(&mut self.matrix, size * size);
        state.model.hessian(Purpose::Block(size)).block(&Vec::from_iter(0..size), matrix)?;
        zip(matrix.iter_mut().step_by(size + 1), added).for_each(|(entry, added)| *entry += added);
        Ok(self.factor.factor_ridged(matrix, size))
    }

    pub fn solve(&mut self, model: &mut dyn Model, vector: &mut [f64]) -> Result<()> {
        match self.way {
            Way::Dense => self.factor.solve(vector),
            Way::Structured => {
                self.products += model.hessian(Purpose::Exact).solve(vector, ACCURACY)?
            }
            Way::Iterative => {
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
