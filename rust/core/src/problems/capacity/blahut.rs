//! The Blahut-Arimoto algorithm for capacity, with both products of a step in one pass over the
//! channel.
//!
//! A step multiplies the probability of each input x by exp D(W_x || q), where W_x is that row of
//! the channel and q is the output distribution, and then normalises.

use std::iter::zip;

use super::channel::RowSummary;
use crate::Result;
use crate::maps::LinearMap;
use crate::simd::products::row_by_row;
use crate::simd::vector::{clipped_log, expectation, largest, multiply_each, normalise};
use crate::solver::driver::{Bounds, Iteration, Sense};
use crate::tolerances::TINY;

/// A run of the classical iteration.
pub struct BlahutArimoto<'a> {
    /// One row for each input.
    channel: Box<dyn LinearMap + 'a>,
    summary: RowSummary,
    /// The least probability of an input.
    floor: f64,
    /// The current input distribution.
    pub input: Vec<f64>,
    /// D(W_x || q) for the output q of the current input.
    divergences: Vec<f64>,
    /// The output of the next input, before that is normalised.
    next_output: Vec<f64>,
    /// log(q)
    logs: Vec<f64>,
}

impl<'a> BlahutArimoto<'a> {
    pub fn new(
        channel: Box<dyn LinearMap + 'a>,
        summary: RowSummary,
        input: Vec<f64>,
        floor: f64,
    ) -> Result<Self> {
        let (divergences, logs) = (input.clone(), summary.column_sums.clone());
        let mut blahut =
            Self { channel, summary, floor, input, divergences, next_output: Vec::new(), logs };
        blahut.next_output = blahut.output()?;
        blahut.sweep().map(|()| blahut)
    }

    /// The output distribution of the current input.
    pub fn output(&mut self) -> Result<Vec<f64>> {
        let (mut weights, mut output) = (self.input.clone(), self.logs.clone());
        multiply_each(&mut weights, &self.summary.scales);
        self.channel.apply_adjoint(&weights, &mut output).map(|()| output)
    }

    /// Computes each row's divergence and, while the row is in the cache, its part of the next
    /// output.
    fn sweep(&mut self) -> Result<()> {
        let RowSummary { scales, negentropies, .. } = &self.summary;
        clipped_log(&self.next_output, TINY, &mut self.logs);
        let divergence = |x: usize, dot: f64| negentropies[x] - dot * scales[x];
        let reweigh = row_by_row(|x, dot| {
            (self.input[x] * divergence(x, dot).exp()).max(self.floor) * scales[x]
        });
        self.channel.sweep(&self.logs, &reweigh, &mut self.divergences, &mut self.next_output)?;
        zip(0.., &mut self.divergences).for_each(|(x, entry)| *entry = divergence(x, *entry));
        Ok(())
    }
}

impl Iteration for BlahutArimoto<'_> {
    fn step_kind(&self) -> &'static str {
        "blahut"
    }

    fn advance(&mut self, _: usize) -> Result<bool> {
        for (weight, divergence) in zip(&mut self.input, &self.divergences) {
            *weight = (*weight * divergence.exp()).max(self.floor);
        }
        let total = normalise(&mut self.input);
        self.next_output.iter_mut().for_each(|mass| *mass /= total);
        self.sweep().map(|()| true)
    }

    /// The capacity lies between the mean and the greatest divergence of a row from the output. A
    /// divergence is a cross entropy less an entropy, and the mean of either is at most
    /// log(outputs). That, plus one nat for the rounding of q, is taken as the size of the terms.
    fn bounds(&mut self) -> Result<Bounds> {
        let information = expectation(&self.input, &self.divergences).max(0.0);
        let terms = 1.0 + (self.logs.len() as f64).ln();
        Ok(Bounds::within(-information, largest(&self.divergences) - information, terms))
    }

    fn sense(&self) -> Sense {
        Sense::Maximise(0.0)
    }
}
