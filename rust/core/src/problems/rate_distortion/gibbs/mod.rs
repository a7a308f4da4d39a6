//! Rate-distortion as a convex function of the output distribution q.
//!
//! For each q the best conditional is a Gibbs distribution. With a target, its slope is chosen
//! anew for each q, which adds one rank to the Hessian. That function stays smooth along a
//! straight stretch of the curve, where no search on the slope alone can hit the target.

mod hessian;

use super::goal::Goal;
use super::heavy_columns::HeavyColumns;
use super::kernel::Kernel;
use super::pass::{Moments, Pass, dual_bound, row_share};
use super::search::{Next, SlopeSearch};
use super::separable::{Direction, Separable, WORK_PER_CELL};
use super::slope::Slope;
use super::solution::{Conditional, Point as Solution};
use super::table::Table;
use super::values::MAX_STORED_PAIRS;
use crate::linalg::gram::Gram;
use crate::maps::grid::Traversal;
use crate::simd::buffers::sized;
use crate::simd::products::Sweeper;
use crate::simd::tilt::row_shares;
use crate::simd::vector::{clipped_log, dot, expectation, normalise};
use crate::solver::cost::{EXPONENTIAL, Storage, Workload};
use crate::solver::driver::Bounds;
use crate::solver::simplex::{Evaluation, Form, Model, floor};
use crate::tolerances::{MINOR, NEGLIGIBLE, VANISHING};
use crate::{Options, Result};

/// Below this, rounding leaves the slope loose, and it must hold still for Newton steps to settle.
const LEAST_VARIANCE: f64 = 1e-4;
/// On a grid, a pass with the moments costs this many without.
const MOMENTS: f64 = 5.0;

pub struct Gibbs<'a> {
    pub table: &'a Table<'a>,
    pub goal: Goal,
    pub options: &'a Options<'a>,
    pub slope: Slope,
    pub moments: Moments,
    pub floor: f64,
    /// K at `slope`: the first, unless there is the second.
    kernel: Kernel,
    separable: Option<Separable<'a>>,
    pub pass: Pass,
    sweeper: Sweeper,
    gram: Gram,
    /// The q last certified, and the marginal of its conditional.
    certified: Vec<f64>,
    output: Vec<f64>,
    scratch: Vec<f64>,
    heavy: HeavyColumns,
}

impl<'a> Gibbs<'a> {
    pub fn new(
        table: &'a Table<'a>,
        goal: Goal,
        beta: Option<f64>,
        options: &'a Options<'a>,
    ) -> Self {
        Self {
            table,
            goal,
            options,
            slope: goal.first_slope(table, beta),
            moments: Moments::default(),
            floor: floor(goal.tolerance_in_nats(table, options.tolerance), table.width),
            kernel: Kernel::new(0.0),
            separable: table.grid.as_ref().map(|grid| Separable::new(grid, table.workers)),
            pass: Pass::new(table),
            sweeper: Sweeper::new(table.workers, table.width),
            gram: Gram::default(),
            certified: Vec::new(),
            output: vec![0.0; table.width],
            scratch: Vec::new(),
            heavy: HeavyColumns::default(),
        }
    }

    /// Lets K be cut to a band, at a cost of a hundredth of the tolerance at most.
    pub fn banded(self) -> Self {
        // A grid's factors are cut anew at each slope, so they can follow a loose tolerance.
        let loose =
            0.01 * self.goal.tolerance_in_nats(self.table, self.options.tolerance).min(MINOR);
        let least = if self.table.grid.is_some() { loose / self.table.width as f64 } else { 0.0 };
        Self { kernel: Kernel::new(least.max(100.0 * self.floor)), ..self }
    }

    pub fn slope_moves(&self) -> bool {
        !matches!(self.goal, Goal::Slope { .. })
    }

    /// The largest entry of K that is left out.
    fn left_out(&self) -> f64 {
        if self.separable.is_some() { self.kernel.cut } else { self.kernel.left_out() }
    }

    /// The dual bound that `free_energy` and the last c prove.
    pub fn support(&self, free_energy: f64) -> f64 {
        let (cut, rows) =
            (self.left_out(), self.table.source.iter().zip(&self.pass.rows.partition));
        let left_out =
            if cut > 0.0 { rows.map(|(p, z)| cut * row_share(*p, *z)).sum() } else { 0.0 };
        dual_bound(free_energy, &self.pass.growth, left_out)
    }

    /// Builds K at `slope`, with its sums for `output`.
    pub fn tilt(&mut self, slope: Slope, output: &[f64]) -> Result<()> {
        self.slope = slope;
        if let Some(kernel) = &mut self.separable {
            let unit = slope.unit(self.table);
            kernel.tilt(slope, unit, self.kernel.cut);
            self.moments = self.pass.run_on_grid(&self.table.source, unit, output, kernel);
            return Ok(());
        }
        self.kernel.fit(self.table, slope, self.slope_moves())?;
        self.moments = self.pass.run(self.table, slope, output, Some(&mut self.kernel.band));
        let cells = self.kernel.band.values.len();
        if cells > 1 << 16 { self.options.poll() } else { Ok(()) }
    }

    /// z, c and F for another q at the same slope.
    fn sweep(&mut self, output: &[f64]) -> f64 {
        let (source, Pass { rows, growth, .. }) = (&self.table.source, &mut self.pass);
        if let Some(kernel) = &mut self.separable {
            kernel.times(Direction::ToSources, output, &mut rows.partition);
            row_shares(source, &rows.partition, sized(&mut self.scratch, source.len()));
            kernel.times(Direction::ToOutputs, &self.scratch, growth);
        } else {
            let share = |x: usize, partition: f64| row_share(source[x], partition);
            growth.copy_from_slice(self.sweeper.fused(
                &self.kernel.band,
                output,
                share,
                &mut rows.partition,
            ));
        }
        rows.free_energy(source)
    }

    /// Finds the conditional that meets the goal for `output`. Returns false if there is none.
    pub fn project(&mut self, output: &[f64], accuracy: f64) -> Result<bool> {
        if let Goal::Slope { slope, .. } = self.goal {
            if self.separable.as_ref().map_or(self.kernel.is_empty(), Separable::is_empty) {
                self.tilt(slope, output)?;
                if let Some(kernel) = self.separable.as_mut().filter(|_| self.kernel.cut > 0.0) {
                    kernel.coarsen(slope, self.kernel.cut);
                }
            } else {
                self.moments.free_energy = self.sweep(output);
            }
            // Only rate + slope * excess is known, and it counts as the rate.
            self.moments.excess = 0.0;
            return Ok(true);
        }
        let before = self.slope;
        let (guess, window) =
            (self.extrapolated_slope(output), self.kernel.band.values.len() / self.table.height());
        let mut slope = self.heavy.predict(
            self.table,
            self.goal,
            guess,
            output,
            (self.floor, accuracy),
            window,
        );
        let (mut search, mut retries) = (SlopeSearch::new(self.goal, accuracy), 0);
        loop {
            self.tilt(slope, output)?;
            match search.next(self.table, slope, &self.moments) {
                Next::Done => return Ok(true),
                Next::Try(next) => slope = next,
                // Within the cut of an end, the excess jumps whenever the band is rebuilt, and
                // what one band showed of a slope does not hold for the next.
                Next::Unreachable if self.kernel.left_out() > 0.0 && retries < 3 => {
                    (self.kernel.held, retries) = (true, retries + 1);
                    search = SlopeSearch::new(self.goal, accuracy);
                }
                Next::Unreachable => {
                    self.slope = before;
                    return Ok(false);
                }
            }
        }
    }

    /// Improves a cold start by a few of Blahut's steps at one slope, which need no exponentials.
    pub fn prepare_start(&mut self, output: &mut [f64]) -> Result<()> {
        self.tilt(self.slope, output)?;
        if let Next::Try(slope) =
            SlopeSearch::new(self.goal, 0.3).next(self.table, self.slope, &self.moments)
        {
            self.tilt(slope, output)?;
        }
        for _ in 0..6 {
            self.step(output);
            self.sweep(output);
        }
        self.step(output);
        self.moments.variance = 0.0;
        Ok(())
    }

    /// The slope for `output`, to first order from the last pass.
    fn extrapolated_slope(&self, output: &[f64]) -> Slope {
        let coupling = self.coupling();
        let along: f64 = output.iter().enumerate().map(|(y, weight)| weight * coupling(y)).sum();
        let change = if along == 0.0 { 0.0 } else { along / self.moments.variance.sqrt() };

        let trusted = change.abs() < 0.5
            && self.moments.variance > LEAST_VARIANCE
            && self.moments.unit == self.slope.size;
        Slope { size: self.slope.size * if trusted { 1.0 + change } else { 1.0 }, ..self.slope }
    }

    /// The bounds of the conditional last built, for `output`.
    pub fn bounds_at(&mut self, output: &[f64]) -> Bounds {
        let support = self.support(self.moments.free_energy);
        let rate = self.rate(output);
        self.goal.bounds(
            self.table,
            self.slope,
            (rate, self.moments.free_energy),
            self.moments.excess,
            support,
        )
    }

    /// I = F - slope * excess - D(q c || q). Leaves the marginal q c in `self.output`.
    fn rate(&mut self, output: &[f64]) -> f64 {
        let logs = sized(&mut self.scratch, output.len());
        clipped_log(&self.pass.growth, NEGLIGIBLE, logs);
        for ((next, weight), growth) in self.output.iter_mut().zip(output).zip(&self.pass.growth) {
            *next = weight * growth;
        }
        self.moments.free_energy
            - self.slope.times(self.moments.excess)
            - expectation(&self.output, logs)
    }

    /// Blahut's step: the marginal of the conditional last built, kept above the floor.
    pub fn step(&self, output: &mut [f64]) {
        for (weight, growth) in output.iter_mut().zip(&self.pass.growth) {
            *weight = (*weight * growth).max(self.floor);
        }
    }

    /// The bounds that the caller can recompute: the upper from the exact projection for
    /// `output`, the lower from that conditional's own marginal.
    pub fn certify(&mut self, output: &[f64]) -> Result<Bounds> {
        // A grid's result is made of its factors themselves, and not of their coarser form.
        let thin = self.separable.as_mut().and_then(|kernel| kernel.thin.take());
        let bounds = self.certify_exactly(output);
        if let Some(kernel) = &mut self.separable {
            kernel.thin = thin;
        }
        bounds
    }

    fn certify_exactly(&mut self, output: &[f64]) -> Result<Bounds> {
        self.certified.clear();
        if !self.project(output, 0.0)? {
            return Ok(Bounds::infeasible(0.0));
        }
        let rate = self.rate(output);
        self.certified.extend(output);
        let mut marginal = std::mem::take(&mut self.output);
        marginal.iter_mut().for_each(|weight| *weight = weight.max(self.floor));
        normalise(&mut marginal);
        let free_energy = self.sweep(&marginal);
        self.output = marginal;
        let support = self.support(free_energy);
        Ok(self.goal.bounds(
            self.table,
            self.slope,
            (rate, self.moments.free_energy),
            self.moments.excess,
            support,
        ))
    }

    /// The point last certified. K turns into the conditional where it lies.
    pub fn into_point(mut self) -> Result<Solution> {
        if self.certified.is_empty() {
            return Err(crate::Error::Invalid(
                "the target lies within rounding of an end of the curve, and no slope meets it; move it inward".into(),
            ));
        }
        if self.separable.is_some() {
            return self.into_factored_point();
        }
        let workers = self.table.workers;
        workers.run(self.kernel.band.runs_mut(workers.share(self.table.height())), |rows| {
            for (_, window, row) in rows {
                let output = &self.certified[window];
                let inverse = 1.0 / dot(row, output).max(NEGLIGIBLE);
                row.iter_mut().zip(output).for_each(|(cell, weight)| *cell *= weight * inverse);
            }
        });
        Ok(Solution::of_band(self.kernel.band, self.output, self.slope))
    }

    fn into_factored_point(mut self) -> Result<Solution> {
        let (certified, output) = (std::mem::take(&mut self.certified), self.output.clone());
        self.tilt(self.slope, &certified)?;
        let (rate, excess) = (self.rate(&certified).max(0.0), self.moments.excess);
        let kernel = self.separable.expect("the caller saw it");
        let matrix = kernel.conditional(&certified, &self.pass.rows.partition);
        Ok(Solution {
            conditional: Conditional::Factored { matrix, rate, excess },
            output,
            slope: self.slope,
        })
    }

    /// The Hessian's term from the moving slope is the square of this vector.
    fn coupling(&self) -> impl Fn(usize) -> f64 {
        let moves = self.slope_moves() && self.slope.size > 0.0;
        let variance = self.moments.variance;
        let scale = if moves && variance > VANISHING { variance.sqrt().recip() } else { 0.0 };
        let for_rate = f64::from(matches!(self.goal, Goal::Rate(_)));
        move |y| scale * (self.pass.drift[y] + for_rate * (self.pass.growth[y] - 1.0))
    }
}

impl Model for Gibbs<'_> {
    fn form(&self) -> Form {
        Form::LogMixture
    }

    fn workload(&self) -> Workload {
        let (band, symbols, length) = (&self.kernel.band, self.table.width, self.table.height());
        if let Some(kernel) = &self.separable {
            let (cells, storage) =
                ((2.0 * kernel.work() / WORK_PER_CELL) as usize, Storage::implicit(0.0, symbols));
            let per_cell = if self.slope_moves() { MOMENTS } else { 1.0 };
            return Workload { symbols, length, cells, per_cell, storage };
        }
        let storage = if band.windows.are_whole() { Storage::Dense } else { Storage::Banded };
        let per_cell = if self.slope_moves() { EXPONENTIAL } else { 1.0 };
        Workload { symbols, length, cells: band.values.len(), per_cell, storage }
    }

    fn workload_if_stored(&self) -> Option<Workload> {
        let (kernel, symbols, length) =
            (self.separable.as_ref()?, self.table.width, self.table.height());
        // A row's window spans whole lines of the grid.
        let Traversal { axes, from, .. } = &kernel.grid.to_samples;
        let fill = if from.is_in_order() { kernel.fill(axes[0]).min(1.0) } else { 1.0 };
        let pairs = length as f64 * symbols as f64;
        let (cells, per_cell) =
            ((fill * pairs) as usize, if self.slope_moves() { EXPONENTIAL } else { 1.0 });
        (pairs <= MAX_STORED_PAIRS).then_some(Workload {
            symbols,
            length,
            cells,
            per_cell,
            storage: Storage::Banded,
        })
    }

    fn store(&mut self) {
        self.separable = None;
    }

    fn floor(&self) -> f64 {
        self.floor
    }

    fn evaluate(
        &mut self,
        weights: &[f64],
        accuracy: f64,
        gradient: &mut [f64],
    ) -> Result<Evaluation> {
        if !self.project(weights, accuracy)? {
            return Ok(Evaluation { value: f64::INFINITY, unit: 1.0, noise: 0.0 });
        }
        gradient.iter_mut().zip(&self.pass.growth).for_each(|(entry, growth)| *entry = -growth);
        Ok(self.goal.objective(self.table, self.slope, &self.moments))
    }

    fn bounds(&mut self, weights: &[f64], _: Evaluation, _: f64, last: bool) -> Result<Bounds> {
        if last { self.certify(weights) } else { Ok(self.bounds_at(weights)) }
    }
}
