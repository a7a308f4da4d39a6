//! The negative mean log-likelihood, -sum f_k log p_k, as a convex function of the state rho.
//!
//! Outcome k has the effect E_k, the frequency f_k and the probability p_k = Tr(E_k rho). The
//! gradient is -sum (f_k / p_k) E_k.

use super::effects::Effects;
use crate::Result;
use crate::runtime::threads::{PartialSums, Workers};
use crate::simd::products::Fused;
use crate::simd::vector::{clipped_log, expectation, smallest};
use crate::solver::bregman::Objective;

/// The objective for effects that are stored.
pub struct EffectLikelihood<'a> {
    effects: &'a Effects,
    /// The frequencies of the outcomes that were seen, whose effects come first.
    frequencies: &'a [f64],
    workers: Workers,
    sums: PartialSums,
    /// The state at which Omega was last computed.
    at: Vec<f64>,
    /// Each outcome's probability at that state.
    chances: Vec<f64>,
    scratch: Vec<f64>,
}

impl<'a> EffectLikelihood<'a> {
    pub fn new(effects: &'a Effects, frequencies: &'a [f64], threads: Option<usize>) -> Self {
        let length = 2 * effects.dimension.pow(2);
        let workers = Workers::new(threads, frequencies.len() * length);
        let (sums, chances) = (PartialSums::new(workers, length), vec![0.0; frequencies.len()]);
        let (at, scratch) = (Vec::new(), chances.clone());
        Self { effects, frequencies, workers, sums, at, chances, scratch }
    }

    /// Returns the sum of `weight(f_k, p_k, t_k)` E_k, with t_k = Tr(E_k `matrix`). Leaves the t_k
    /// in `scratch`.
    fn sweep(&mut self, matrix: &[f64], weight: impl Fn(f64, f64, f64) -> f64 + Sync) -> &[f64] {
        let (effects, frequencies, chances) = (self.effects, self.frequencies, &self.chances);
        let per_thread = self.workers.share(chances.len());
        let weight = |k: usize, trace: f64| weight(frequencies[k], chances[k], trace);
        let jobs = self.scratch.chunks_mut(per_thread).zip(self.sums.cleared()).enumerate();
        self.workers.run(jobs, |(part, (dots, sums))| {
            effects.sweep(Fused { first: part * per_thread, vector: matrix, weight, dots, sums })
        });
        self.sums.total()
    }
}

impl Objective for EffectLikelihood<'_> {
    fn omega(&mut self, eta: &[f64], omega: &mut [f64]) -> Result<()> {
        omega.copy_from_slice(self.sweep(eta, |frequency, _, chance| -frequency / chance));
        std::mem::swap(&mut self.chances, &mut self.scratch);
        eta.clone_into(&mut self.at);
        if smallest(&self.chances) <= 0.0 {
            omega.fill(f64::NAN);
        }
        Ok(())
    }

    fn value_at(&mut self, _: &[f64], _: &[f64]) -> Result<f64> {
        clipped_log(&self.chances, f64::MIN_POSITIVE, &mut self.scratch);
        Ok(-expectation(self.frequencies, &self.scratch))
    }

    fn hessian_times(&mut self, eta: &[f64], direction: &[f64], out: &mut [f64]) -> Result<bool> {
        if self.at != eta {
            self.omega(eta, out)?;
        }
        let weight =
            |frequency: f64, chance: f64, change: f64| frequency * change / (chance * chance);
        out.copy_from_slice(self.sweep(direction, weight));
        Ok(true)
    }
}
