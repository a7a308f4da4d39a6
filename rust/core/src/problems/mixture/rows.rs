//! The sums over the observations, for likelihoods L that this process can multiply by.
//!
//! With the weights w and z = L proportions, the value is -sum w log z, the gradient is -L'(w / z), and the
//! Hessian is L' diag(w / z^2) L.

use std::iter::zip;

use super::model::{Observations, Swept};
use super::scaling::ScaledRows;
use crate::Result;
use crate::maps::LinearMap;
use crate::maps::costs::Costs;
use crate::maps::gram::{Hessian, WeightedGram};
use crate::maps::stored::StoredMatrix;
use crate::runtime::threads::Workers;
use crate::simd::products::row_by_row;
use crate::simd::vector::{absolute_dot, clipped_log, dot, sum};
use crate::tolerances::{HUGE, LEAST_DIVISOR, MINOR, NEGLIGIBLE};

/// The number of logarithms that are taken and added up together.
const RUN: usize = 1024;

/// Weighted observations whose likelihoods are a [`LinearMap`].
pub struct LocalRows<'a> {
    hessian: WeightedGram<dyn LinearMap + 'a>,
    pub weights: &'a [f64],
    /// z at the point last swept.
    pub mixed: Vec<f64>,
    /// For each row, the least that z is taken to be. Empty if only zero must be avoided.
    pub floors: Vec<f64>,
    /// Each row's largest likelihood, or empty if all those are one. `None` if sampling the rows
    /// would save no work.
    tops: Option<Vec<f64>>,
    /// The rounding of a sum over the rows, in roundings of a single term.
    magnification: f64,
    workers: Workers,
}

impl<'a> LocalRows<'a> {
    pub fn new(
        map: Box<dyn LinearMap + 'a>,
        weights: &'a [f64],
        magnification: f64,
        workers: Workers,
    ) -> Self {
        let (hessian, mixed) = (WeightedGram::new(map), vec![0.0; weights.len()]);
        Self { hessian, weights, mixed, floors: Vec::new(), tops: None, magnification, workers }
    }

    /// A dense map adds up its rows in blocks, and then the blocks. A sparse one adds them one by
    /// one, and its errors are assumed to grow like a random walk. The bounds allow 4 epsilons for
    /// each unit of magnification, so this allows a quarter of an epsilon for each addition, and 8
    /// besides. That is an estimate: the worst case is half an epsilon for each addition, with no
    /// cancellation.
    pub fn of_stored(
        ScaledRows { matrix, tops, .. }: ScaledRows<'a>,
        weights: &'a [f64],
        threads: Option<usize>,
    ) -> Self {
        let (count, workers) = (weights.len(), Workers::new(threads, matrix.count()));
        let (additions, tops) = match &matrix {
            StoredMatrix::Dense(dense) => (
                (count.min(dense.block_length()) + count / dense.block_length()) as f64,
                Some(tops),
            ),
            StoredMatrix::Sparse(_) => (4.0 * (count as f64).sqrt(), None),
        };
        let map = matrix.into_map(false, workers);
        Self { tops, ..Self::new(map, weights, 2.0 + additions / 16.0, workers) }
    }
}

impl Observations for LocalRows<'_> {
    fn costs(&self) -> Costs {
        self.hessian.map.costs()
    }

    fn least_weight(&self) -> f64 {
        let positive = self.weights.iter().filter(|weight| **weight > 0.0);
        positive.fold(1.0, |least, weight| weight.min(least))
    }

    fn sweep(&mut self, proportions: &[f64], growth: &mut [f64]) -> Result<Swept> {
        let (weights, floors) = (self.weights, &self.floors);
        if floors.is_empty() {
            self.hessian.map.em_sweep(proportions, weights, &mut self.mixed, growth)?;
        } else {
            let reweigh = row_by_row(|i, z| weights[i] / z.max(floors[i]));
            self.hessian.map.sweep(proportions, &reweigh, &mut self.mixed, growth)?;
        }
        let mut runs = vec![(0.0, 0.0); weights.len().div_ceil(RUN)];
        self.workers.fill(&mut runs, 1, |first, runs| {
            let mut logs = vec![0.0; RUN.min(weights.len())];
            for (start, run) in (first * RUN..).step_by(RUN).zip(runs) {
                let rows = start..weights.len().min(start + RUN);
                let (logs, weights) = (&mut logs[..rows.len()], &weights[rows.clone()]);
                clipped_log(&self.mixed[rows.clone()], LEAST_DIVISOR, logs);
                for (i, floor) in zip(rows, floors.iter().skip(start))
                    .filter(|(i, floor)| self.mixed[*i] < **floor)
                {
                    logs[i - start] = floor.ln();
                }
                *run = (dot(weights, logs), absolute_dot(weights, logs));
            }
        });
        let value = -sum(runs.iter().map(|run| run.0));
        let size = 1.0 + sum(runs.iter().map(|run| run.1));
        Ok(Swept { value, terms: size * self.magnification, coarseness: 0.0 })
    }

    /// Rows are drawn with a chance that grows with weight * top / z, because those that the mixture
    /// explains worst bend the objective most. Dividing by that chance keeps the Hessian unbiased.
    fn hessian(&mut self, wanted: f64) -> &mut dyn Hessian {
        let (weights, mixed, floors) = (self.weights, &self.mixed, &self.floors);
        let curvature = |i: usize| {
            weights[i] / mixed[i].max(*floors.get(i).unwrap_or(&0.0)).max(NEGLIGIBLE).powi(2)
        };
        self.hessian.weights.clear();
        let Some(tops) = self.tops.as_ref().filter(|_| 3.0 * wanted <= weights.len() as f64) else {
            self.hessian.weights.extend((0..weights.len()).map(curvature));
            return &mut self.hessian;
        };
        let importance = |i: usize| {
            weights[i] * (tops.get(i).unwrap_or(&1.0) / mixed[i].max(LEAST_DIVISOR)).min(HUGE)
        };
        // The cap keeps a few rows of tiny likelihood from taking the whole sample.
        let capped = |i: usize| importance(i).min(weights[i] / MINOR);
        let typical = 16.0 * (0..weights.len()).step_by(16).map(capped).sum::<f64>();
        // Systematic sampling: a row is taken whenever the running sum of the chances passes an
        // integer.
        let (scale, mut credit) = (wanted / typical.max(MINOR), 0.5);
        self.hessian.weights.extend((0..weights.len()).map(|i| {
            let chance = (scale * importance(i)).min(1.0);
            credit += chance;
            if credit < 1.0 {
                return 0.0;
            }
            credit -= 1.0;
            curvature(i) / chance
        }));
        &mut self.hessian
    }
}
