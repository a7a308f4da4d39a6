//! The Blahut-Arimoto algorithm for capacity, with both products of a step in one pass over the channel.

use super::channel::Matrix;
use crate::Result;
use crate::simd::products::Sweeper;
use crate::simd::vector::{clipped_log, expectation, largest, normalise};
use crate::solver::driver::{Bounds, Iteration, Sense};
use crate::tolerances::TINY;

pub struct Blahut<'a> {
    matrix: &'a Matrix<'a>,
    sweeper: Sweeper,
    floor: f64,
    /// The size of the entropies that a divergence is the difference of.
    terms: f64,
    /// The input that `divergences` belongs to, and the output of the one after it.
    pub input: Vec<f64>,
    divergences: Vec<f64>,
    next_output: Vec<f64>,
    logs: Vec<f64>,
}

impl<'a> Blahut<'a> {
    pub fn new(matrix: &'a Matrix<'a>, input: Vec<f64>, output: &[f64], floor: f64) -> Self {
        let (divergences, logs) = (vec![0.0; matrix.inputs], vec![0.0; matrix.outputs]);
        let sweeper = Sweeper::new(matrix.workers, matrix.outputs);
        let terms = 1.0 + (matrix.outputs as f64).ln();
        let next_output = output.to_vec();
        let mut blahut =
            Self { matrix, sweeper, floor, terms, input, divergences, next_output, logs };
        blahut.sweep();
        blahut
    }

    /// Finds each row's divergence and, while the row is at hand, its part of the next output.
    fn sweep(&mut self) {
        let Matrix { scales, negentropies, storage, .. } = self.matrix;
        clipped_log(&self.next_output, TINY, &mut self.logs);
        let divergence = |x: usize, dot: f64| negentropies[x] - dot * scales[x];
        let weight = |x: usize, dot: f64| {
            (self.input[x] * divergence(x, dot).exp()).max(self.floor) * scales[x]
        };
        let sums = self.sweeper.fused(storage, &self.logs, weight, &mut self.divergences);
        self.next_output.copy_from_slice(sums);
        self.divergences
            .iter_mut()
            .enumerate()
            .for_each(|(x, entry)| *entry = divergence(x, *entry));
    }
}

impl Iteration for Blahut<'_> {
    fn step_kind(&self) -> &'static str {
        "blahut"
    }

    fn advance(&mut self, _: usize) -> Result<bool> {
        for (weight, divergence) in self.input.iter_mut().zip(&self.divergences) {
            *weight = (*weight * divergence.exp()).max(self.floor);
        }
        let total = normalise(&mut self.input);
        self.next_output.iter_mut().for_each(|mass| *mass /= total);
        self.sweep();
        Ok(true)
    }

    fn bounds(&mut self) -> Result<Bounds> {
        let information = expectation(&self.input, &self.divergences).max(0.0);
        Ok(Bounds::within(-information, largest(&self.divergences) - information, self.terms))
    }

    fn sense(&self) -> Sense {
        Sense::Maximise(0.0)
    }
}
