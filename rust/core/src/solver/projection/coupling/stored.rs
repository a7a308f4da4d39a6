//! A stored Gibbs kernel, into which the multipliers are absorbed before they can overflow.
//!
//! Newton's method is preconditioned by the plan's large entries, which are few where the
//! regularisation is small.

use std::iter::zip;

use super::{Attained, Correction, GibbsKernel, Marginals, Plan, Scaling};
use crate::linalg::sparse::Sparse;
use crate::linalg::sparse_gram::SparseGram;
use crate::runtime::interrupt::checkpoint;
use crate::runtime::memory::claim;
use crate::runtime::threads::Workers;
use crate::simd::products::{Dense, Sweeper};
use crate::simd::reweighting::{capped_exp, finish_row, gibbs_row};
use crate::simd::vector::{difference, max_abs, multiply_each, sum};
use crate::tolerances::TINY;

/// Multipliers are absorbed once they have moved this far, so that no dropped entry comes to matter.
const MAX_DRIFT: f64 = 40.0;
/// The most entries of the plan that precondition a Newton step, for each row and column.
const KEPT: usize = 8;
/// The multiply-adds that the factor of so many takes for each row and column.
const FACTORING: f64 = 2e4;

pub struct Stored {
    /// The multipliers that the kernel holds; empty if it must be built.
    absorbed: Vec<f64>,
    /// After [`Self::finish`], the plan.
    kernel: Vec<f64>,
    /// exp(multipliers - absorbed)
    factors: Vec<f64>,
    /// The least share of its row's or column's mass that an entry of the preconditioner had last.
    threshold: f64,
    sweeper: Sweeper,
    dots: Vec<f64>,
}

impl Stored {
    pub fn new((height, width): (usize, usize), workers: Workers) -> Self {
        claim(height * width);
        Self {
            absorbed: Vec::new(),
            kernel: vec![0.0; height * width],
            factors: Vec::new(),
            threshold: 0.0,
            sweeper: Sweeper::new(workers, width),
            dots: vec![0.0; height],
        }
    }

    fn build(&mut self, at: &mut Scaling<'_>) {
        let Scaling { marginals, reg, base, multipliers, row_scales, .. } = at;
        let Self { kernel, sweeper, .. } = self;
        let (width, share) = (base.len(), sweeper.workers.share(row_scales.len()));
        let parts = zip(kernel.chunks_mut(share * width), marginals.cost.chunks(share * width));
        sweeper.workers.run(parts.zip(row_scales.chunks_mut(share)), |((kernel, cost), scales)| {
            for ((row, cost), scale) in
                zip(kernel.chunks_mut(width), cost.chunks(width)).zip(scales)
            {
                checkpoint(width);
                *scale = gibbs_row(cost, base, *reg, multipliers, row);
            }
        });
        self.absorbed.clone_from(multipliers);
    }

    /// The plan's large entries as the edges of a graph on the columns and then the rows, with
    /// their masses. `None` if they are more than `most`.
    fn large_entries(&self, at: &Scaling<'_>, most: usize) -> Option<(Sparse<'static>, Vec<f64>)> {
        let Marginals { source, target, .. } = at.marginals;
        let (width, mut ends, mut masses) = (target.len(), Vec::new(), Vec::new());
        for (i, row) in self.kernel.chunks(width).enumerate().filter(|own| source[own.0] > 0.0) {
            checkpoint(width);
            let scale = source[i] / at.row_sums[i];
            for (j, ((entry, factor), mass)) in zip(row, &self.factors).zip(target).enumerate() {
                let least = if *mass < source[i] { *mass } else { source[i] };
                if scale * entry * factor > self.threshold * least {
                    ends.extend([j as u32, (width + i) as u32]);
                    masses.push(scale * entry * factor);
                }
            }
            if masses.len() > most {
                return None;
            }
        }
        let (starts, values) = ((0..=masses.len()).map(|k| 2 * k).collect(), vec![1.0; ends.len()]);
        let width = width + source.len();
        Some((Sparse { starts, columns: ends.into(), values: values.into(), width }, masses))
    }
}

impl GibbsKernel for Stored {
    fn forget(&mut self) {
        self.absorbed.clear();
    }

    fn scale(&mut self, at: &mut Scaling<'_>) {
        if self.absorbed.is_empty()
            || max_abs(&difference(&at.multipliers, &self.absorbed)) > MAX_DRIFT
        {
            self.build(at);
        }
        self.factors = difference(&at.multipliers, &self.absorbed);
        capped_exp(&mut self.factors);
        let (kernel, source) =
            (Dense { values: &self.kernel, width: at.base.len() }, at.marginals.source);
        let scale = |row: usize, sum: f64| source[row] / sum.max(TINY);
        at.column_sums =
            self.sweeper.fused(&kernel, &self.factors, scale, &mut at.row_sums).to_vec();
        multiply_each(&mut at.column_sums, &self.factors);
    }

    fn mix(&mut self, at: &Scaling<'_>, direction: &[f64], image: &mut [f64]) {
        image.copy_from_slice(direction);
        multiply_each(image, &self.factors);
        let (kernel, source) =
            (Dense { values: &self.kernel, width: image.len() }, at.marginals.source);
        let scale = |i: usize, dot: f64| source[i] * dot / at.row_sums[i].powi(2).max(TINY);
        let mixed = self.sweeper.fused(&kernel, image, scale, &mut self.dots);
        image.copy_from_slice(mixed);
        multiply_each(image, &self.factors);
    }

    fn preconditioner(
        &mut self,
        at: &Scaling<'_>,
        added: &[f64],
        least_share: f64,
    ) -> Option<SparseGram> {
        let source = at.marginals.source;
        let mut diagonal: Vec<f64> = [&at.column_sums[..], source].concat();
        self.threshold = least_share.max(self.threshold / 16.0);
        loop {
            if let Some((edges, masses)) = self.large_entries(at, KEPT * diagonal.len()) {
                let graph = edges.transposed(0..edges.height());
                if let Some(mut gram) = SparseGram::new(&graph) {
                    for (node, own) in diagonal.iter_mut().enumerate() {
                        let added = added.get(node).copied().unwrap_or(TINY);
                        *own = (*own - graph.dot(node, &masses)).max(0.0) + added;
                    }
                    let ones = vec![1.0; diagonal.len()];
                    return gram.factor(&graph, &ones, &masses, &diagonal).then_some(gram);
                } else if masses.is_empty() {
                    return None;
                }
            }
            self.threshold = (4.0 * self.threshold).max(self.threshold.powf(0.8));
        }
    }

    fn sweeps_per_newton_step(&self) -> f64 {
        let nodes = (self.dots.len() + self.kernel.len() / self.dots.len()) as f64;
        15.0 + FACTORING * nodes / (self.kernel.len() as f64 + FACTORING * nodes / 30.0)
    }

    fn finish(&mut self, at: &Scaling<'_>, Correction { kept, missing }: Correction) -> Attained {
        let (source, cost, width) = (at.marginals.source, at.marginals.cost, kept.len());
        let (mut factors, mut lost) = (self.factors.clone(), vec![0.0; source.len()]);
        multiply_each(&mut factors, &kept);
        if factors != self.factors {
            let cut = difference(&self.factors, &factors);
            self.sweeper.products(&Dense { values: &self.kernel, width }, &cut, &mut lost);
        }
        let (all_missing, row_sums) = (sum(missing.iter().copied()).max(TINY), &at.row_sums);
        let (workers, mut totals) = (self.sweeper.workers, vec![[0.0; 3]; source.len()]);
        let share = workers.share(source.len());
        let jobs = zip(self.kernel.chunks_mut(share * width), totals.chunks_mut(share));
        workers.run((0..).step_by(share).zip(jobs), |(first, (rows, totals))| {
            for ((i, row), totals) in (first..).zip(rows.chunks_mut(width)).zip(totals) {
                checkpoint(width);
                let scale = source[i] / row_sums[i].max(TINY);
                let added = (scale * lost[i] / all_missing, &missing[..]);
                *totals = finish_row(row, (scale, &factors), added, &cost[i * width..][..width]);
            }
        });
        self.absorbed.clear();
        let [cost, terms, negentropy] = [0, 1, 2].map(|k| sum(totals.iter().map(|own| own[k])));
        let taken = (0..source.len()).map(|i| source[i] / row_sums[i].max(TINY) * lost[i]);
        Attained { cost, terms, negentropy, misplaced: (sum(taken) - all_missing).abs() }
    }

    fn into_plan(self: Box<Self>) -> Plan {
        Plan::Dense(self.kernel)
    }
}
