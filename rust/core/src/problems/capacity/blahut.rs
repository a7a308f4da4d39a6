//! The Blahut-Arimoto algorithm for capacity, with both products of a step in one pass over the channel.

use std::iter::zip;

use super::channel::RowSummary;
use crate::Result;
use crate::maps::LinearMap;
use crate::simd::products::row_by_row;
use crate::simd::vector::{clipped_log, expectation, largest, multiply_each, normalise};
use crate::solver::driver::{Bounds, Iteration, Sense};
use crate::tolerances::TINY;

pub struct Blahut<'a> {
    /// One row for each input.
    channel: Box<dyn LinearMap + 'a>,
    summary: RowSummary,
    /// The least probability of an input.
    floor: f64,
    /// The input that `divergences` belongs to, and the output of the one after it.
    pub input: Vec<f64>,
    divergences: Vec<f64>,
    next_output: Vec<f64>,
    logs: Vec<f64>,
}

impl<'a> Blahut<'a> {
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

    /// Finds each row's divergence and, while the row is at hand, its part of the next output.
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

impl Iteration for Blahut<'_> {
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

    /// The capacity lies between the mean and the greatest divergence of a row from the output. Each is a
    /// difference of two entropies of at most log(outputs), and rounds as those do.
    fn bounds(&mut self) -> Result<Bounds> {
        let information = expectation(&self.input, &self.divergences).max(0.0);
        let terms = 1.0 + (self.logs.len() as f64).ln();
        Ok(Bounds::within(-information, largest(&self.divergences) - information, terms))
    }

    fn sense(&self) -> Sense {
        Sense::Maximise(0.0)
    }
}
