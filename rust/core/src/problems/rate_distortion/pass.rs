//! One pass over the Gibbs conditional W(y|x) = q(y) K(x, y) / z(x), K = exp(-beta d).

use super::separable::{Direction, Separable};
use super::slope::Slope;
use super::table::{Side, Table};
use crate::linalg::band::Band;
use crate::runtime::threads::PartialSums;
use crate::simd::tilt::{CUTOFF, add_row, tilt_row};
use crate::simd::vector::{clipped_log, expectation, largest};
use crate::tolerances::NEGLIGIBLE;

/// Averages over the source.
#[derive(Clone, Copy, Default)]
pub struct Moments {
    /// F = -sum p log z.
    pub free_energy: f64,
    /// The expected distance from the side's end.
    pub excess: f64,
    /// The mean conditional variance of `unit * distance`.
    pub variance: f64,
    pub unit: f64,
}

/// Each row's sums, and how they average.
pub struct RowSums {
    /// z.
    pub partition: Vec<f64>,
    means: Vec<f64>,
    variances: Vec<f64>,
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

    pub fn set(&mut self, x: usize, moments: [f64; 3]) {
        (self.partition[x], self.means[x], self.variances[x]) = normalised(moments);
    }

    pub fn free_energy(&mut self, source: &[f64]) -> f64 {
        clipped_log(&self.partition, NEGLIGIBLE, &mut self.logs);
        -expectation(source, &self.logs)
    }

    pub fn moments(&mut self, source: &[f64], unit: f64) -> Moments {
        Moments {
            free_energy: self.free_energy(source),
            excess: expectation(source, &self.means) / unit,
            variance: expectation(source, &self.variances),
            unit,
        }
    }
}

/// p(x) / z(x), the weight of a row in c.
#[inline]
pub fn row_share(probability: f64, partition: f64) -> f64 {
    let share = probability / partition.max(NEGLIGIBLE);
    if share < NEGLIGIBLE { 0.0 } else { share }
}

pub struct Pass {
    pub rows: RowSums,
    /// c(y) = sum_x p K / z, by which Blahut's step multiplies q.
    pub growth: Vec<f64>,
    /// The fall of c for each `unit` of slope.
    pub drift: Vec<f64>,
    sums: PartialSums,
    scratch: PartialSums,
}

impl Pass {
    pub fn new(table: &Table<'_>) -> Self {
        Self {
            rows: RowSums::new(table.height()),
            growth: vec![0.0; table.width],
            drift: vec![0.0; table.width],
            sums: PartialSums::new(table.workers, 2 * table.width),
            scratch: PartialSums::new(table.workers, 3 * table.width),
        }
    }

    /// Writes K to `kernel`, if there is one.
    pub fn run(
        &mut self,
        table: &Table<'_>,
        slope: Slope,
        output: &[f64],
        kernel: Option<&mut Band>,
    ) -> Moments {
        let (width, unit) = (table.width, slope.unit(table));
        let share = table.workers.share(table.height());
        let RowSums { partition, means, variances, .. } = &mut self.rows;
        let [partition, means, variances] =
            [partition, means, variances].map(|sums| sums.chunks_mut(share));
        let rows = partition.zip(means).zip(variances);
        let mut kernels = kernel.map(|kernel| kernel.runs_mut(share));
        let buffers = self.sums.cleared().zip(self.scratch.cleared());
        let kernels = std::iter::repeat_with(|| kernels.as_mut().and_then(Iterator::next));
        let jobs = (0..).zip(rows).zip(buffers).zip(kernels);
        table.workers.run(jobs, |(((part, rows), (sums, scratch)), mut kernel)| {
            let ((partition, means), variances) = rows;
            let (buffer, rest) = scratch.split_at_mut(width);
            let (weighted, spare) = rest.split_at_mut(width);
            let (growth, drift) = sums.split_at_mut(width);
            for (k, x) in (part * share..).take(partition.len()).enumerate() {
                let kept = kernel.as_mut().and_then(Iterator::next);
                let (_, window, row) = kept.unwrap_or((x, 0..width, &mut *spare));
                let (values, output) =
                    (table.part(x, window.clone(), buffer), &output[window.clone()]);
                let moments = tilt_row(slope.tilt(table, x, unit), values, output, row, weighted);
                (partition[k], means[k], variances[k]) = normalised(moments);
                let (growth, drift) = (&mut growth[window.clone()], &mut drift[window]);
                let weight = row_share(table.source[x], partition[k]);
                add_row(weight, means[k], row, weighted, growth, drift);
            }
        });
        let (growth, drift) = self.sums.total().split_at(width);
        self.growth.copy_from_slice(growth);
        self.drift.copy_from_slice(drift);
        self.rows.moments(&table.source, unit)
    }

    /// As [`Self::run`], with the kernel of a grid.
    pub fn run_on_grid(
        &mut self,
        source: &[f64],
        unit: f64,
        output: &[f64],
        kernel: &mut Separable<'_>,
    ) -> Moments {
        let RowSums { partition, means, variances, logs: shares } = &mut self.rows;
        kernel.moments(Direction::ToSources, &[output], &mut [partition, means, variances]);
        let mut centring = vec![0.0; source.len()];
        for (x, probability) in source.iter().enumerate() {
            (partition[x], means[x], variances[x]) =
                normalised([partition[x], means[x], variances[x]]);
            shares[x] = row_share(*probability, partition[x]);
            centring[x] = -shares[x] * means[x];
        }
        kernel.moments(
            Direction::ToOutputs,
            &[shares, &centring],
            &mut [&mut self.growth, &mut self.drift],
        );
        self.rows.moments(source, unit)
    }

    /// Whether 1 + `tilt` * (distance - its row's mean) is positive wherever K is.
    pub fn stays_positive(&self, table: &Table<'_>, slope: Slope, tilt: f64) -> bool {
        let unit = slope.unit(table);
        self.rows.means.iter().enumerate().all(|(x, mean)| {
            let range = table.origin(x, Side::Greatest) - table.origin(x, Side::Least);
            let farthest = unit * range.min(-CUTOFF / slope.size);
            table.source[x] == 0.0 || (tilt * mean <= 1.0 && tilt * (mean - farthest) <= 1.0)
        })
    }
}

/// A lower bound on rate + slope * excess, over all conditionals (Blahut 1972). Each entry of
/// `growth` may lack `left_out`.
pub fn dual_bound(free_energy: f64, growth: &[f64], left_out: f64) -> f64 {
    free_energy - (largest(growth) + left_out).ln()
}
