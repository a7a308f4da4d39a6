//! The sums of the Gibbs conditional W(y|x) = q(y) K(x, y) / z(x), under a source p.
//!
//! Here K = exp(-slope * distance), z = K q, and a distance is |cost - the origin of its row|.

use super::slope::Tilt;
use crate::linalg::band::Band;
use crate::maps::cost_matrix::CostMatrix;
use crate::runtime::threads::{PartialSums, Workers};
use crate::simd::tilt::{add_row, tilt_row};
use crate::simd::vector::{clipped_log, expectation};
use crate::tolerances::NEGLIGIBLE;

/// Averages over the source.
#[derive(Clone, Copy, Default)]
pub struct GibbsMoments {
    /// F = -sum p log z.
    pub free_energy: f64,
    /// The expected distance from the side's end.
    pub excess: f64,
    /// The mean conditional variance of `scale * distance`.
    pub variance: f64,
    pub scale: f64,
}

/// The sums over each row of the kernel.
pub struct RowSums {
    /// z, and the mean and the variance of `scale` * distance in each row.
    pub partition: Vec<f64>,
    pub means: Vec<f64>,
    pub variances: Vec<f64>,
    logs: Vec<f64>,
}

/// A row's z, and the mean and variance of its distances.
#[inline]
fn normalised([total, first, second]: [f64; 3]) -> (f64, f64, f64) {
    // Only a symbol that never occurs can have no allowed output.
    let total = total.max(NEGLIGIBLE);
    let mean = first / total;
    (total, mean, (second / total - mean * mean).max(0.0))
}

impl RowSums {
    pub fn new(height: usize) -> Self {
        let zeros = || vec![0.0; height];
        Self { partition: zeros(), means: zeros(), variances: zeros(), logs: zeros() }
    }

    /// Stores row `x`, from its sums of q K distance^k for k = 0, 1, 2.
    pub fn set(&mut self, x: usize, moments: [f64; 3]) {
        (self.partition[x], self.means[x], self.variances[x]) = normalised(moments);
    }

    /// F = -sum p log z.
    pub fn free_energy(&mut self, source: &[f64]) -> f64 {
        clipped_log(&self.partition, NEGLIGIBLE, &mut self.logs);
        -expectation(source, &self.logs)
    }

    pub fn moments(&mut self, source: &[f64], scale: f64) -> GibbsMoments {
        GibbsMoments {
            free_energy: self.free_energy(source),
            excess: expectation(source, &self.means) / scale,
            variance: expectation(source, &self.variances),
            scale,
        }
    }
}

/// p(x) / z(x), the weight of a row in c.
#[inline]
pub fn row_weight(probability: f64, partition: f64) -> f64 {
    let weight = probability / partition.max(NEGLIGIBLE);
    if weight < NEGLIGIBLE { 0.0 } else { weight }
}

/// All that one pass over the kernel finds.
pub struct TiltedSums {
    pub rows: RowSums,
    /// c(y) = sum over x of p K / z, by which Blahut's step multiplies q.
    pub growth: Vec<f64>,
    /// Minus the derivative of c by the slope, times the tilt's `scale`.
    pub drift: Vec<f64>,
    workers: Workers,
    sums: PartialSums,
    scratch: PartialSums,
}

impl TiltedSums {
    pub fn new((height, width): (usize, usize), workers: Workers) -> Self {
        Self {
            rows: RowSums::new(height),
            growth: vec![0.0; width],
            drift: vec![0.0; width],
            workers,
            sums: PartialSums::new(workers, 2 * width),
            scratch: PartialSums::new(workers, 3 * width),
        }
    }

    /// Computes K from the costs one row at a time, and finds all the sums. With a `band`, only the
    /// entries in its windows are computed, and they are stored there.
    pub fn fill_by_rows(
        &mut self,
        (costs, tilt): (&CostMatrix<'_>, Tilt<'_>),
        source: &[f64],
        output: &[f64],
        band: Option<&mut Band>,
    ) {
        let (width, length) = (output.len(), self.workers.share(source.len()));
        let RowSums { partition, means, variances, .. } = &mut self.rows;
        let [partition, means, variances] =
            [partition, means, variances].map(|sums| sums.chunks_mut(length));
        let mut runs = band.map(|band| band.runs_mut(length));
        let runs = std::iter::repeat_with(|| runs.as_mut().and_then(Iterator::next));
        let buffers = self.sums.cleared().zip(self.scratch.cleared());
        let jobs =
            (0..).step_by(length).zip(partition.zip(means).zip(variances)).zip(buffers).zip(runs);
        self.workers.run(jobs, |(((first, rows), (sums, scratch)), mut run)| {
            let ((partition, means), variances) = rows;
            let (buffer, rest) = scratch.split_at_mut(width);
            let (weighted, spare) = rest.split_at_mut(width);
            let (growth, drift) = sums.split_at_mut(width);
            for (k, x) in (first..).take(partition.len()).enumerate() {
                let kept = run.as_mut().and_then(Iterator::next);
                let (_, window, row) = kept.unwrap_or((x, 0..width, &mut *spare));
                let costs = costs.part(x, window.clone(), buffer);
                let moments =
                    tilt_row(tilt.of_row(x), costs, &output[window.clone()], row, weighted);
                (partition[k], means[k], variances[k]) = normalised(moments);
                let weight = row_weight(source[x], partition[k]);
                let (growth, drift) = (&mut growth[window.clone()], &mut drift[window]);
                add_row(weight, means[k], row, weighted, growth, drift);
            }
        });
        let (growth, drift) = self.sums.total().split_at(width);
        self.growth.copy_from_slice(growth);
        self.drift.copy_from_slice(drift);
    }
}
