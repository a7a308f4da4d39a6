//! A stored Gibbs kernel K, cut to a band where the slope is steep. The symbols are those of
//! [`super::moments`].
//!
//! In rate-distortion, a conditional within the band is feasible, so the upper bound needs no
//! change. For the lower bound, each entry left out adds at most `cut` * p / z to c. Every row has
//! an entry of one, so those terms add up to no more than `cut` * the sum of c.

use std::iter::zip;
use std::ops::{ControlFlow, Range};

use super::moments::TiltedSums;
use super::slope::{Side, Slope, Tilt};
use super::{PlanSums, PotentialKernel, Potentials, Rescaling, SlopeKernel};
use crate::Result;
use crate::linalg::band::{Band, Windows};
use crate::linalg::band_gram::BandGram;
use crate::maps::LinearMap;
use crate::maps::compact::CompactMatrix;
use crate::maps::cost_matrix::CostMatrix;
use crate::maps::costs::{Costs, EXPONENTIAL};
use crate::maps::sweeper::Sweeper;
use crate::runtime::interrupt::{checkpoint, poll};
use crate::runtime::threads::Workers;
use crate::simd::products::Reweigh;
use crate::simd::reweighting::{RowScale, gibbs_row};
use crate::simd::vector::{add_squares, dot};
use crate::tolerances::NEGLIGIBLE;

/// A band is made this much wider than needed, and kept until it is this much too wide, so that a
/// search for the slope rarely builds another.
const SPARE: f64 = 1.1;
const TOO_WIDE: f64 = 1.5;
/// Narrower matrices and fuller bands are quicker whole.
const LEAST_WIDTH: usize = 64;
const MAX_FILL: f64 = 0.6;
/// This many rows show whether finding all the windows can pay.
const SAMPLED_ROWS: usize = 16;

/// A kernel whose entries are in memory, for rate-distortion or for transport.
pub struct StoredKernel<'a> {
    costs: &'a CostMatrix<'a>,
    /// Empty until the kernel is first built.
    band: Band,
    /// Entries below this may be left out. Zero keeps all.
    cut: f64,
    /// At this slope and at steeper ones, all entries outside the band are below the cut.
    made_for: Slope,
    /// Keeps the band from narrowing.
    is_held: bool,
    sweeper: Sweeper,
    factor: BandGram,
}

impl<'a> StoredKernel<'a> {
    pub fn new(costs: &'a CostMatrix<'a>, cut: f64, workers: Workers) -> Self {
        let cut = if costs.shape.1 >= LEAST_WIDTH { cut } else { 0.0 };
        let (band, made_for, factor) =
            (Band::default(), Slope::from_beta(0.0), BandGram::default());
        Self { costs, band, cut, made_for, is_held: false, sweeper: Sweeper::new(workers), factor }
    }

    /// For one row in `every`, the range of columns that holds all its entries above the cut.
    fn windows(&self, Tilt { slope, origins, .. }: Tilt<'_>, every: usize) -> Windows {
        let (costs, radius) = (self.costs, (-self.cut.ln() / slope.size).min(f64::MAX));
        let mut windows = vec![0..0; origins.len().div_ceil(every)];
        let workers = self.sweeper.workers.for_cells(windows.len() * costs.shape.1);
        workers.fill(&mut windows, 1, |first, windows| {
            let mut buffer = costs.row_buffer();
            for (x, window) in (first * every..).step_by(every).zip(windows) {
                // Four epsilons are a margin for the rounding of this sum, and of the distances
                // that it is compared with. Only points use the limit, and their origins are
                // not negative.
                let limit = (origins[x] + radius) * (1.0 + 4.0 * f64::EPSILON);
                let known = costs.window_below(x, limit).filter(|_| slope.side == Side::Least);
                checkpoint(if known.is_some() { 200 } else { costs.shape.1 });
                *window =
                    known.unwrap_or_else(|| hull(costs.row(x, &mut buffer), origins[x], radius));
            }
        });
        Windows::new(costs.shape.1, &windows)
    }

    /// About how many entries the band at that slope has.
    pub fn estimate_entries(&self, tilt: Tilt<'_>) -> usize {
        let (height, width) = self.costs.shape;
        if self.cut == 0.0 {
            return height * width;
        }
        let sample = self.windows(tilt, height.div_ceil(SAMPLED_ROWS));
        sample.cells() * height / sample.height
    }

    /// Allocates a band for the entries at that slope, unless the present band covers them and is
    /// not much too wide.
    fn fit(&mut self, tilt: Tilt<'_>) -> Result<()> {
        let (Slope { side, size }, is_whole) = (tilt.slope, self.band.windows.are_whole());
        let is_covered = is_whole || (side == self.made_for.side && size >= self.made_for.size);
        let is_tight = self.is_held || size <= TOO_WIDE * self.made_for.size;
        if !self.band.values.is_empty() && (self.cut == 0.0 || (is_covered && is_tight)) {
            return Ok(());
        }
        self.made_for = Slope { side, size: size / if tilt.moves { SPARE } else { 1.0 } };
        let (tilt, (height, width)) = (Tilt { slope: self.made_for, ..tilt }, self.costs.shape);
        let is_thin = |entries: usize| (entries as f64) < MAX_FILL * height as f64 * width as f64;
        let windows = is_thin(self.estimate_entries(tilt))
            .then(|| self.windows(tilt, 1))
            .filter(|windows| is_thin(windows.cells()))
            .unwrap_or_else(|| Windows::whole(height, width));
        if self.band.values.is_empty() || !(is_whole && windows.are_whole()) {
            // Freed first, so that the old and the new never count together.
            self.band = Band::default();
            self.band = Band::zeros(windows)?;
        }
        Ok(())
    }

    /// Keeps the result of `change(row number, entries, costs)` for each row of a whole kernel.
    fn change_rows<T: Send>(
        &mut self,
        results: &mut [T],
        change: impl Fn(usize, &mut [f64], &[f64]) -> T + Sync,
    ) {
        let (costs, workers) = (self.costs, self.sweeper.workers);
        let length = workers.share(results.len());
        let jobs = self.band.runs_mut(length).zip(results.chunks_mut(length));
        workers.run(jobs, |(rows, results)| {
            let mut buffer = costs.row_buffer();
            for ((x, _, row), result) in rows.zip(results) {
                checkpoint(row.len());
                *result = change(x, row, costs.row(x, &mut buffer));
            }
        });
    }
}

/// Whole runs of eight columns, from the first to the last with a cost within `radius` of `origin`.
fn hull(row: &[f64], origin: f64, radius: f64) -> Range<usize> {
    let is_near =
        |run: &[f64]| run.iter().fold(false, |near, cost| near | ((cost - origin).abs() <= radius));
    let (first, last) = (row.chunks(8).position(is_near), row.chunks(8).rposition(is_near));
    8 * first.unwrap_or(0)..row.len().min(8 * last.unwrap_or(0) + 8)
}

impl LinearMap for StoredKernel<'_> {
    fn costs(&self) -> Costs {
        let costs = if self.band.windows.are_whole() { Costs::of_stored } else { Costs::of_band };
        costs(self.costs.shape, self.band.values.len())
    }

    fn apply(&mut self, vector: &[f64], image: &mut [f64]) -> Result<()> {
        self.sweeper
            .workers
            .fill(image, 1, |first, image| self.band.products(first, vector, image));
        Ok(())
    }

    fn apply_adjoint(&mut self, weights: &[f64], sums: &mut [f64]) -> Result<()> {
        self.sweeper
            .combine(weights, sums, |first, weights, sums| self.band.combine(first, weights, sums));
        Ok(())
    }

    fn sweep(
        &mut self,
        vector: &[f64],
        reweigh: Reweigh<'_>,
        image: &mut [f64],
        sums: &mut [f64],
    ) -> Result<()> {
        self.sweeper.sweep((vector, reweigh), (image, sums), |pass| self.band.sweep(pass));
        Ok(())
    }

    fn gram(&mut self, weights: &[f64], columns: &[usize], out: &mut [f64]) -> Result<()> {
        self.sweeper.gram_by_rows((weights, columns.len()), out, |x, out| {
            let (window, row) = self.band.row(x);
            zip(out, columns)
                .for_each(|(out, y)| *out = *row.get(y.wrapping_sub(window.start)).unwrap_or(&0.0));
        })
    }

    fn weighted_squares(&mut self, weights: &[f64], out: &mut [f64]) -> Result<bool> {
        self.sweeper.combine(weights, out, |first, weights, sums| {
            for (x, weight) in (first..).zip(weights) {
                let (window, row) = self.band.row(x);
                add_squares(&mut sums[window], *weight, row);
            }
        });
        Ok(true)
    }

    fn factor_gram(&mut self, weights: &[f64], negligible: &[f64], added: &[f64]) -> Result<bool> {
        Ok(!self.band.windows.are_whole()
            && self.factor.arrange(&self.band, negligible)
            && self.factor.factor((&self.band, weights), added, self.sweeper.workers)?)
    }

    fn solve_gram(&mut self, vector: &mut [f64], _: f64) -> Result<usize> {
        self.factor.solve(vector);
        Ok(0)
    }
}

impl SlopeKernel for StoredKernel<'_> {
    fn tilt(
        &mut self,
        tilt: Tilt<'_>,
        source: &[f64],
        output: &[f64],
        sums: &mut TiltedSums,
    ) -> Result<()> {
        self.fit(tilt)?;
        sums.fill_by_rows((self.costs, tilt), source, output, Some(&mut self.band));
        if self.band.values.len() > 1 << 16 { poll() } else { Ok(()) }
    }

    fn sweeps_per_tilt(&self) -> f64 {
        EXPONENTIAL
    }

    fn left_out(&self) -> f64 {
        if self.band.windows.are_whole() { 0.0 } else { self.cut }
    }

    fn hold_cut(&mut self) -> bool {
        self.is_held |= self.left_out() > 0.0;
        self.left_out() > 0.0
    }

    fn into_conditional(mut self: Box<Self>, output: &[f64], partition: &[f64]) -> CompactMatrix {
        let workers = self.sweeper.workers;
        workers.run(self.band.runs_mut(workers.share(partition.len())), |rows| {
            for (_, window, row) in rows {
                let output = &output[window];
                let inverse = 1.0 / dot(row, output).max(NEGLIGIBLE);
                zip(row, output).for_each(|(entry, weight)| *entry *= weight * inverse);
            }
        });
        CompactMatrix::Band(self.band)
    }
}

impl PotentialKernel for StoredKernel<'_> {
    fn absorb(
        &mut self,
        Potentials { reg, base, logs }: Potentials<'_>,
        scales: &mut [RowScale],
    ) -> Result<()> {
        if self.band.values.is_empty() {
            self.band = Band::zeros(Windows::whole(scales.len(), base.len()))?;
        }
        self.change_rows(scales, |_, row, costs| gibbs_row(costs, base, reg, logs, row));
        Ok(())
    }

    fn try_each_row(
        &self,
        visit: &mut dyn FnMut(usize, &[f64]) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        (0..self.costs.shape.0).try_for_each(|x| visit(x, self.band.row(x).1))
    }

    fn finish(&mut self, rescaling: Rescaling) -> PlanSums {
        let mut sums = vec![[0.0; 3]; rescaling.rows.len()];
        self.change_rows(&mut sums, |x, row, costs| rescaling.finish_row(x, row, costs));
        PlanSums::of_rows(&sums)
    }

    fn into_plan(self: Box<Self>) -> CompactMatrix {
        CompactMatrix::Band(self.band)
    }
}
