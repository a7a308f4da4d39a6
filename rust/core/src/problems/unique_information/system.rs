//! The Newton system of the dual method, solved by block elimination.
//!
//! Each x and each y has one block of |S| unknowns, and the pair (x, y) couples their blocks. So
//! the matrix is `[A B; B' D]`, with A for the x's and D for the y's both block diagonal. We factor
//! `A = L L'` block by block, and then the dense Schur complement `D - C'C` with `C = L^-1 B`.

use std::ops::Range;

use crate::linalg::cholesky::Cholesky;
use crate::linalg::gram::{SlabGram, SlabLayout, Vectors};
use crate::runtime::memory::require_memory;
use crate::runtime::threads::Workers;
use crate::simd::vector::{add_scaled, dot};
use crate::tolerances::LEAST_RIDGE;
use crate::{Options, Result};

/// The factors of the Newton matrix, in the notation of the module's header.
pub struct BlockSystem {
    targets: usize,
    /// The blocks of L, one for each x.
    firsts: Vec<Cholesky>,
    /// C. For each x in turn, the |S| rows of that x are stored column by column.
    coupling: Vec<f64>,
    /// The blocks of D, one for each y.
    seconds: Vec<f64>,
    /// C'C.
    coupling_gram: Vec<f64>,
    /// The factor of the Schur complement.
    schur: Cholesky,
    gram: SlabGram,
}

/// A diagonal entry with a small ridge. An unknown whose marginal is zero has an empty row, and
/// gets a one on the diagonal so that its step is zero.
fn raised(diagonal: f64) -> f64 {
    if diagonal == 0.0 { 1.0 } else { diagonal * (1.0 + LEAST_RIDGE) }
}

impl BlockSystem {
    /// `None` if memory is short.
    pub fn new((firsts, seconds, targets): (usize, usize, usize)) -> Option<Self> {
        let size = seconds * targets;
        let per_unknown = (firsts + 1) * targets + 2 * size + 16 * firsts + 1024;
        require_memory(size as f64 * per_unknown as f64, 1.0).ok()?;
        Some(Self {
            targets,
            firsts: (0..firsts).map(|_| Cholesky::default()).collect(),
            coupling: vec![0.0; firsts * targets * size],
            seconds: vec![0.0; size * targets],
            coupling_gram: vec![0.0; size * size],
            schur: Cholesky::default(),
            gram: SlabGram::default(),
        })
    }

    /// Assembles and factors the matrix. Let c be a pair's row of `conditionals`, and
    /// `(mass, outer) = weights(pair)`. The pair adds `mass diag(c) + outer c c'` to its blocks of
    /// A, B and D. `pins` is added to the diagonal of D. Returns false if the matrix is not
    /// positive definite.
    pub fn factor(
        &mut self,
        conditionals: &[f64],
        weights: impl Fn(usize) -> (f64, f64),
        pins: &[f64],
        options: &Options<'_>,
    ) -> Result<bool> {
        let (targets, size) = (self.targets, pins.len());
        let block = targets * targets;
        let mut diagonal_block = vec![0.0; block];
        let mut pairs = conditionals.chunks(targets).enumerate();
        self.seconds.fill(0.0);
        for (factor, columns) in
            self.firsts.iter_mut().zip(self.coupling.chunks_mut(size * targets))
        {
            diagonal_block.fill(0.0);
            for (matrix, (pair, row)) in columns.chunks_mut(block).zip(&mut pairs) {
                let (mass, outer) = weights(pair);
                for (s, (line, chance)) in matrix.chunks_mut(targets).zip(row).enumerate() {
                    line.iter_mut().zip(row).for_each(|(out, other)| *out = outer * chance * other);
                    line[s] += mass * chance;
                }
                add_scaled(&mut diagonal_block, 1.0, matrix);
            }
            add_scaled(&mut self.seconds, 1.0, columns);
            if !factor.factor(targets, |j, column| {
                column.copy_from_slice(&diagonal_block[j * targets..][j..targets]);
                column[0] = raised(column[0]);
            }) {
                return Ok(false);
            }
            factor.forward_each(columns);
            options.poll()?;
        }
        let (coupling, length) = (&self.coupling, self.firsts.len() * targets);
        let gather = |_, rows: Range<usize>, out: &mut [f64]| {
            for (row, out) in rows.zip(out.chunks_mut(size)) {
                let entries = coupling[row / targets * size * targets + row % targets..].iter();
                out.iter_mut().zip(entries.step_by(targets)).for_each(|(out, entry)| *out = *entry);
            }
        };
        let vectors = Vectors { count: size, length, layout: SlabLayout::ByCoordinate, gather };
        let workers = Workers::new(options.threads, coupling.len() * size / 64);
        self.gram.compute(vectors, workers, || options.poll(), &mut self.coupling_gram)?;
        Ok(self.schur.factor(size, |j, column| {
            let of_block = &self.seconds[j * targets..][j % targets..targets];
            column.fill(0.0);
            column[..of_block.len()].copy_from_slice(of_block);
            column[0] = raised(column[0]) + pins[j];
            add_scaled(column, -1.0, &self.coupling_gram[j * size..][j..size]);
        }))
    }

    /// Solves in place. The x's unknowns come first.
    pub fn solve(&self, vector: &mut [f64]) {
        let targets = self.targets;
        let (firsts, seconds) = vector.split_at_mut(self.firsts.len() * targets);
        let length = seconds.len() * targets;
        let blocks = || self.firsts.iter().zip(self.coupling.chunks(length));
        for ((factor, columns), part) in blocks().zip(firsts.chunks_mut(targets)) {
            factor.forward(part);
            for (entry, column) in seconds.iter_mut().zip(columns.chunks(targets)) {
                *entry -= dot(column, part);
            }
        }
        self.schur.solve(seconds);
        for ((factor, columns), part) in blocks().zip(firsts.chunks_mut(targets)) {
            for (entry, column) in seconds.iter().zip(columns.chunks(targets)) {
                add_scaled(part, -entry, column);
            }
            factor.backward(part);
        }
    }
}
