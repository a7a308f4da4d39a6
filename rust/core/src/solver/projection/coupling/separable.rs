//! The Gibbs kernel of transport between grids, as a Kronecker product that acts on logarithms.
//!
//! Potentials are not sums over the axes, so none can be absorbed. Each logarithm then rounds as the
//! potentials over `reg` do, which the bounds allow for.

use std::iter::zip;

use super::{Attained, Correction, GibbsKernel, Plan, Scaling};
use crate::maps::grid::{Axis, Factored, Grid, Traversal};
use crate::maps::kronecker::LogFactor;
use crate::runtime::threads::Workers;
use crate::simd::reweighting::{RowScale, capped_exp};
use crate::simd::vector::{
    clipped_log, difference, expectation, largest, mass_summary, norm, smallest, sum,
};
use crate::tolerances::TINY;

/// What a Newton step costs in sweeps, with only the diagonal to precondition it.
const SWEEPS_PER_NEWTON_STEP: f64 = 100.0;

pub struct Separable<'a> {
    grid: &'a Grid,
    workers: Workers,
    /// Each row's least cost, which the exponents leave out.
    least_costs: Vec<f64>,
    log_source: Vec<f64>,
    /// The regularisation of the exponents and of the factors, which go to the rows and to the columns.
    reg: f64,
    exponents: Vec<Vec<f64>>,
    factors: [Vec<LogFactor>; 2],
    /// The plan is exp(`row_logs` + `column_logs` - the exponents).
    row_logs: Vec<f64>,
    column_logs: Vec<f64>,
    rank_one: Option<(Vec<f64>, Vec<f64>)>,
}

fn log_add(first: f64, second: f64) -> f64 {
    let (low, high) = (first.min(second), first.max(second));
    if low == f64::NEG_INFINITY { high } else { high + (low - high).exp().ln_1p() }
}

/// The sum of masses times `of` their logarithms, which are infinite where there is no mass.
fn mean(masses: &[f64], logs: &[f64], of: fn(f64) -> f64) -> f64 {
    sum(zip(masses, logs).filter(|own| *own.0 > 0.0).map(|(mass, log)| mass * of(*log)))
}

/// exp(`first` + `second`)
fn exp_of_sum(mut first: Vec<f64>, second: &[f64]) -> Vec<f64> {
    zip(&mut first, second).for_each(|(own, other)| *own += other);
    capped_exp(&mut first);
    first
}

impl<'a> Separable<'a> {
    pub fn new(grid: &'a Grid, source: &[f64], workers: Workers) -> Self {
        Self {
            grid,
            workers: workers
                .for_cells(40 * grid.to_samples.from.cells.min(grid.to_samples.to.cells)),
            least_costs: grid.row_sums(smallest),
            log_source: source.iter().map(|mass| mass.ln()).collect(),
            reg: f64::NAN,
            exponents: Vec::new(),
            factors: Default::default(),
            row_logs: Vec::new(),
            column_logs: Vec::new(),
            rank_one: None,
        }
    }

    fn build(&mut self, reg: f64) {
        let of_row = |row: &[f64]| {
            let least = smallest(row);
            row.iter().map(|cost| (cost - least) / reg).collect::<Vec<_>>()
        };
        let of_axis = |axis: &Axis| axis.values.chunks(axis.width).flat_map(of_row).collect();
        (self.reg, self.exponents) = (reg, self.grid.axes.iter().map(of_axis).collect());
        let axes = || zip(&self.exponents, &self.grid.axes);
        self.factors = [false, true].map(|turned| {
            axes().map(|(own, axis)| LogFactor::new(own, axis.width, turned)).collect()
        });
    }

    /// Applies the `factor` of each axis.
    fn through<'f>(
        &self,
        Traversal { axes, from, to }: &Traversal,
        factor: impl Fn(usize) -> &'f LogFactor,
        logs: &[f64],
    ) -> Vec<f64> {
        let (mut cells, mut out) = (Vec::new(), vec![0.0; to.points]);
        from.spread(logs, f64::NEG_INFINITY, log_add, &mut cells);
        let image = axes.iter().fold(cells, |cells, &k| factor(k).apply(&cells, self.workers));
        to.gather(&image, &mut out);
        out
    }

    /// The logarithms of the kernel's products with exp(`logs`).
    fn to_rows(&self, logs: &[f64]) -> Vec<f64> {
        self.through(&self.grid.to_samples, |axis| &self.factors[0][axis], logs)
    }

    fn to_columns(&self, logs: &[f64]) -> Vec<f64> {
        self.through(&self.grid.to_reproductions, |axis| &self.factors[1][axis], logs)
    }

    /// The part of the plan's cost that lies along one axis, beyond the rows' least.
    fn cost_along(&self, k: usize) -> f64 {
        let (exponents, width) = (&self.exponents[k], self.grid.axes[k].width);
        let weighted: Vec<f64> = exponents.iter().map(|own| own - own.ln()).collect();
        let weighted = LogFactor::new(&weighted, width, false);
        let factor = |axis: usize| if axis == k { &weighted } else { &self.factors[0][axis] };
        let rows = self.through(&self.grid.to_samples, factor, &self.column_logs);
        self.reg * sum(exp_of_sum(rows, &self.row_logs))
    }
}

impl GibbsKernel for Separable<'_> {
    fn scale(&mut self, at: &mut Scaling<'_>) {
        if at.reg != self.reg {
            self.build(at.reg);
        }
        self.column_logs =
            zip(&at.base, &at.multipliers).map(|(g, own)| g / at.reg + own).collect();
        let sums = self.to_rows(&self.column_logs);
        for ((scale, least), shift) in zip(&mut at.row_scales, &self.least_costs).zip(&sums) {
            *scale = RowScale { top: -least, shift: *shift };
        }
        at.row_sums.fill(1.0);
        self.row_logs = difference(&self.log_source, &sums);
        at.column_sums = exp_of_sum(self.to_columns(&self.row_logs), &self.column_logs);
    }

    fn mix(&mut self, at: &Scaling<'_>, direction: &[f64], image: &mut [f64]) {
        // Logarithms need a positive vector, and the plan's product with a constant is known.
        let spread = (largest(direction) - smallest(direction)).max(TINY);
        let shift = smallest(direction) - spread;
        let raised: Vec<f64> = direction.iter().map(|own| (own - shift) / spread).collect();
        clipped_log(&raised, TINY, image);
        zip(&mut *image, &self.column_logs).for_each(|(own, log)| *own += log);
        let mut rows = self.to_rows(image);
        for ((own, log), scale) in zip(&mut rows, &self.row_logs).zip(&at.row_scales) {
            *own += log - scale.shift;
        }
        let mixed = exp_of_sum(self.to_columns(&rows), &self.column_logs);
        zip(image, zip(&mixed, &at.column_sums))
            .for_each(|(out, (own, mass))| *out = spread * own + shift * mass);
    }

    fn sweeps_per_newton_step(&self) -> f64 {
        SWEEPS_PER_NEWTON_STEP
    }

    /// The logarithms' errors, and what their independent shares of the marginals are worth.
    fn allowance(&self, at: &Scaling<'_>) -> f64 {
        let (source, columns) = (at.marginals.source, [at.marginals.target, &at.column_sums]);
        let of_columns = columns.map(|masses| mean(masses, &self.column_logs, f64::abs));
        let size = mean(source, &self.row_logs, f64::abs) + largest(&of_columns);
        f64::EPSILON * size * (4.0 + 2.0 * size * (norm(source) + largest(&columns.map(norm))))
    }

    /// Sweeps are slow near the end, so only the logarithms' own rounding may stop them.
    fn negligible_residual(&self) -> f64 {
        let logs = self.row_logs.iter().chain(&self.column_logs).filter(|log| log.is_finite());
        16.0 * f64::EPSILON * logs.fold(10.0, |most: f64, log| most.max(log.abs()))
    }

    /// The negentropy of a corrected plan is bounded by that of its two parts.
    fn finish(&mut self, at: &Scaling<'_>, Correction { kept, missing }: Correction) -> Attained {
        let cut = zip(&kept, &self.column_logs).map(|(kept, log)| log + (1.0 - kept).ln());
        let lost = exp_of_sum(self.to_rows(&cut.collect::<Vec<_>>()), &self.row_logs);
        zip(&mut self.column_logs, &kept).for_each(|(log, kept)| *log += kept.ln());
        let rows = difference(at.marginals.source, &lost);
        let columns: Vec<f64> =
            zip(&at.column_sums, &kept).map(|(mass, kept)| mass * kept).collect();
        let beyond: f64 = (0..self.exponents.len()).map(|k| self.cost_along(k)).sum();
        let logs =
            mean(&rows, &self.row_logs, |log| log) + mean(&columns, &self.column_logs, |log| log);

        let all_missing = sum(missing.iter().copied()).max(TINY);
        let shares: Vec<f64> = missing.iter().map(|own| own / all_missing).collect();
        let moved = sum(lost.iter().copied()).clamp(TINY, 1.0 - f64::EPSILON);
        let added = mass_summary(&lost).negentropy + moved * mass_summary(&shares).negentropy;
        let mixing = -moved * moved.ln() - (1.0 - moved) * (-moved).ln_1p();
        let of_added: f64 = self.grid.axes.iter().map(|axis| axis.bilinear(&lost, &shares)).sum();
        let cost = beyond + expectation(&rows, &self.least_costs) + of_added;
        self.rank_one = Some((lost, shares));
        let negentropy = logs - beyond / self.reg + added + mixing;
        Attained { cost, terms: cost, negentropy, misplaced: (moved - all_missing).abs() }
    }

    fn fill_empty_columns(&self, at: &Scaling<'_>, columns: &mut [f64]) {
        let sums = self.to_columns(&self.row_logs);
        for j in (0..columns.len()).filter(|&j| at.marginals.target[j] == 0.0) {
            columns[j] = -self.reg * sums[j];
        }
    }

    fn into_plan(self: Box<Self>) -> Plan {
        let Self { grid, exponents, row_logs, column_logs, rank_one, .. } = *self;
        let axes = zip(&grid.axes, exponents).map(|(axis, own)| axis.with(own)).collect();
        Plan::Factored(Factored { axes, row_logs, column_logs, rank_one })
    }
}
