//! Solves (A diag(weights) A' + diag(added)) x = b for a map A of zeros and ones, by the cheapest
//! of a dense factor, a sparse factor and conjugate gradients.

use crate::Result;
use crate::linalg::cholesky::Cholesky;
use crate::linalg::conjugate_gradients::conjugate_gradients;
use crate::linalg::sparse_gram::SparseGram;
use crate::maps::margins::Incidence;
use crate::runtime::interrupt::checkpoint;
use crate::runtime::memory::require_memory;
use crate::simd::buffers::{clear, sized};
use crate::simd::vector::multiply_each;
use crate::solver::projection::dual::NEWTON_ACCURACY;

/// The assumed cost of a solve by conjugate gradients, in sweeps, until a longer solve is seen.
pub const ITERATIVE: f64 = 100.0;
/// A factor is preferred up to this multiple of the cost of conjugate gradients, because it stays
/// accurate near a face.
const FACTOR_PREFERENCE: f64 = 5.0;
/// After this many steps of conjugate gradients in all, the solution is assumed to lie on a face.
/// The directions that empty its cells are a small part of the residual, and need
/// `ACCURACY_ON_A_FACE`.
const STEPS_ON_A_FACE: usize = 500;
const ACCURACY_ON_A_FACE: f64 = 1e-5;
/// A dense factor that costs fewer sweeps than this is as quick as a sparse one.
const CHEAP_FACTOR: f64 = 20.0;
/// What a step costs however small the table is, in multiply-adds.
const OVERHEAD: f64 = 1e4;

/// A dense factor of n rows takes as long as this times n^3 multiply-adds of a sweep.
const PER_CUBE: f64 = 0.05;

/// Chooses the method for each solve, and keeps what earlier solves have shown.
#[derive(Default)]
pub struct GramSolver {
    /// The outer `None` means that no sparse factor was looked for yet.
    sparse: Option<Option<SparseGram>>,
    /// The steps of conjugate gradients in all solves so far.
    all_steps: usize,
    /// The steps of the last solve that was slow enough to make a sparse factor be tried again.
    longest_solve: usize,
    /// The route's name for a Newton step by the method of the last solve.
    pub step_kind: &'static str,
}

/// The estimated cost of assembling and factoring the dense matrix, in sweeps.
pub fn cost_of_factor(map: &dyn Incidence, rows: usize) -> f64 {
    let [rows, cells, entries] =
        [rows, map.cells().max(1), map.entries()].map(|count| count as f64);
    let work = entries * (10.0 + 2.0 * entries / cells) + PER_CUBE * rows.powi(3);
    (OVERHEAD + work) / (OVERHEAD + map.sweep_cost() as f64)
}

impl GramSolver {
    /// Replaces b by x in `solution`, and returns false if that fails. `sums` is A `weights`, and
    /// `spare` is scratch space for one table.
    pub fn solve(
        &mut self,
        (map, spare): (&mut dyn Incidence, &mut Vec<f64>),
        (weights, sums): (&[f64], &[f64]),
        added: &[f64],
        solution: &mut [f64],
    ) -> Result<bool> {
        let (rows, cost) = (solution.len(), cost_of_factor(map, solution.len()));
        let iterative = ITERATIVE.max(self.longest_solve as f64);
        let budget = FACTOR_PREFERENCE * iterative;
        // The fill of a sparse factor gathers in a dense corner, which takes most of its time.
        let corner = (budget.min(0.3 * cost) * map.sweep_cost() as f64 / PER_CUBE).cbrt();
        let most_entries = map.entries() + (corner * corner / 2.0) as usize;
        if cost > CHEAP_FACTOR
            && let Some(matrix) = map.matrix()
            && let Some(factor) =
                self.sparse.get_or_insert_with(|| SparseGram::within(matrix, most_entries))
            && factor.factor(matrix, weights, added)
        {
            factor.solve(solution);
            self.step_kind = "newton/sparse";
            return Ok(true);
        }
        if cost < budget && require_memory((rows as f64).powi(2), 2.0).is_ok() {
            self.step_kind = "newton";
            return Ok(solve_densely(map, weights, added, solution));
        }
        self.step_kind = "newton/cg";
        let spare = sized(spare, weights.len());
        let mut times = |direction: &[f64], image: &mut [f64]| {
            clear(spare);
            map.add_adjoint(direction, spare);
            multiply_each(spare, weights);
            map.sums(spare, image);
            (0..rows).for_each(|k| image[k] += added[k] * direction[k]);
            Ok(())
        };
        let mut precondition = |left: &[f64], image: &mut [f64]| {
            (0..rows).for_each(|k| image[k] = left[k] / (sums[k].max(0.0) + added[k]));
        };
        let accuracy =
            if self.all_steps < STEPS_ON_A_FACE { NEWTON_ACCURACY } else { ACCURACY_ON_A_FACE };
        let steps = conjugate_gradients(&mut times, &mut precondition, solution, accuracy)?;
        self.all_steps += steps;
        if steps as f64 > 1.5 * iterative {
            (self.sparse, self.longest_solve) = (None, steps);
        }
        Ok(true)
    }
}

/// Assembles the matrix cell by cell, and solves by Cholesky's method.
fn solve_densely(
    map: &dyn Incidence,
    weights: &[f64],
    added: &[f64],
    solution: &mut [f64],
) -> bool {
    let (size, mut factor) = (solution.len(), Cholesky::default());
    let mut matrix = vec![0.0; size * size];
    map.for_each_positive_cell(weights, &mut |cell, rows| {
        checkpoint(rows.len() * rows.len());
        for (k, &row) in rows.iter().enumerate() {
            let line = &mut matrix[row as usize * size..][..size];
            rows[k..].iter().for_each(|&other| line[other as usize] += weights[cell]);
        }
    });
    added.iter().enumerate().for_each(|(k, added)| matrix[k * size + k] += added);
    factor.factor_ridged(&matrix, size).then(|| factor.solve(solution)).is_some()
}
