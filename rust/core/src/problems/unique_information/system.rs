//! The Newton system of the dual: one block of size S for each x and each y, coupled by the pairs.
//!
//! No two x are coupled, so they are eliminated one by one, and only the y's are factored together.

use std::ops::Range;

use crate::linalg::cholesky::Cholesky;
use crate::linalg::gram::{Gram, Layout, Vectors};
use crate::runtime::memory::require_memory;
use crate::runtime::threads::Workers;
use crate::simd::vector::{add_scaled, dot};
use crate::tolerances::LEAST_RIDGE;
use crate::{Options, Result};

pub struct System {
    targets: usize,
    /// The factor of each x's block.
    firsts: Vec<Cholesky>,
    /// For each x, its columns of the coupling, with that factor divided out.
    coupling: Vec<f64>,
    /// The y's blocks, and what the x's take from them.
    seconds: Vec<f64>,
    taken: Vec<f64>,
    rest: Cholesky,
    gram: Gram,
}

/// An unknown whose marginal is zero has an empty row, and stays as it is.
fn raised(diagonal: f64) -> f64 {
    if diagonal == 0.0 { 1.0 } else { diagonal * (1.0 + LEAST_RIDGE) }
}

impl System {
    /// `None` if memory is short.
    pub fn new((firsts, seconds, targets): (usize, usize, usize)) -> Option<Self> {
        let size = seconds * targets;
        require_memory(
            size as f64 * ((firsts + 1) * targets + 2 * size + 16 * firsts + 1024) as f64,
            1.0,
        )
        .ok()?;
        Some(Self {
            targets,
            firsts: (0..firsts).map(|_| Cholesky::default()).collect(),
            coupling: vec![0.0; firsts * targets * size],
            seconds: vec![0.0; size * targets],
            taken: vec![0.0; size * size],
            rest: Cholesky::default(),
            gram: Gram::default(),
        })
    }

    /// Each pair (x, y) adds `mass * diag(shares) + outer * shares * shares'`, with
    /// `(mass, outer) = weights(pair)`. `pins` are added to the diagonal of the y's. Returns false if
    /// the matrix is not positive definite.
    pub fn factor(
        &mut self,
        shares: &[f64],
        weights: impl Fn(usize) -> (f64, f64),
        pins: &[f64],
        options: &Options<'_>,
    ) -> Result<bool> {
        let (targets, size) = (self.targets, pins.len());
        let (block, mut own) = (targets * targets, vec![0.0; targets * targets]);
        let mut pairs = shares.chunks(targets).enumerate();
        self.seconds.fill(0.0);
        for (factor, columns) in
            self.firsts.iter_mut().zip(self.coupling.chunks_mut(size * targets))
        {
            own.fill(0.0);
            for (matrix, (pair, shares)) in columns.chunks_mut(block).zip(&mut pairs) {
                let (mass, outer) = weights(pair);
                for (s, (line, share)) in matrix.chunks_mut(targets).zip(shares).enumerate() {
                    line.iter_mut()
                        .zip(shares)
                        .for_each(|(out, other)| *out = outer * share * other);
                    line[s] += mass * share;
                }
                add_scaled(&mut own, 1.0, matrix);
            }
            add_scaled(&mut self.seconds, 1.0, columns);
            if !factor.factor(targets, |j, column| {
                column.copy_from_slice(&own[j * targets..][j..targets]);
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
        let vectors = Vectors { count: size, length, layout: Layout::ByCoordinate, gather };
        let workers = Workers::new(options.threads, coupling.len() * size / 64);
        self.gram.compute(vectors, workers, || options.poll(), &mut self.taken)?;
        Ok(self.rest.factor(size, |j, column| {
            let own = &self.seconds[j * targets..][j % targets..targets];
            column.fill(0.0);
            column[..own.len()].copy_from_slice(own);
            column[0] = raised(column[0]) + pins[j];
            add_scaled(column, -1.0, &self.taken[j * size..][j..size]);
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
        self.rest.solve(seconds);
        for ((factor, columns), part) in blocks().zip(firsts.chunks_mut(targets)) {
            for (entry, column) in seconds.iter().zip(columns.chunks(targets)) {
                add_scaled(part, -entry, column);
            }
            factor.backward(part);
        }
    }
}
