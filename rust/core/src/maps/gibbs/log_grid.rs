//! The Gibbs kernel of transport between grids, as a Kronecker product that acts on logarithms.
//!
//! Potentials are not sums over the axes, so the factors cannot absorb them. They are added to the
//! logarithms of each vector instead, which then round as the potentials over `reg` do. Each row of the
//! kernel is scaled to a sum of one.

use std::iter::zip;

use super::{PlanSums, PotentialKernel, Potentials, Rescaling, mean_of};
use crate::Result;
use crate::maps::LinearMap;
use crate::maps::compact::{CompactMatrix, Factored};
use crate::maps::costs::Costs;
use crate::maps::grid::{Axis, Grid, Traversal};
use crate::maps::kronecker::LogFactor;
use crate::maps::sweeper::Sweeper;
use crate::runtime::threads::Workers;
use crate::simd::reweighting::{RowScale, capped_exp};
use crate::simd::vector::{
    add_scaled, clipped_log, difference, expectation, largest, mass_summary, multiply_each,
    smallest, sum,
};
use crate::tolerances::TINY;

/// What a product costs for each cell of the grid, mostly in exponentials and logarithms.
const COST_PER_CELL: usize = 40;

/// The transport kernel on a grid. It stores only the small matrix of each axis.
pub struct LogGridKernel<'a> {
    grid: &'a Grid,
    workers: Workers,
    /// Each row's least cost, which the exponents leave out.
    least_costs: Vec<f64>,
    /// The regularisation for which `exponents` and `factors` were built.
    reg: f64,
    /// On each axis, (cost - the least cost of its row) / `reg`.
    exponents: Vec<Axis>,
    /// The factors of the product with the kernel, and of that with its transpose.
    factors: [Vec<LogFactor>; 2],
    /// An entry is exp(`column_logs` - the exponents - `shifts`).
    shifts: Vec<f64>,
    column_logs: Vec<f64>,
    /// The last weights without a negative entry that the adjoint was applied to.
    weights: Vec<f64>,
    /// log(`weights`) - `shifts`, and the product of the adjoint with `weights`.
    row_logs: Vec<f64>,
    column_sums: Vec<f64>,
    /// The term that makes the finished plan meet its margins.
    rank_one: Option<(Vec<f64>, Vec<f64>)>,
}

/// log(exp(`first`) + exp(`second`))
fn log_add(first: f64, second: f64) -> f64 {
    let (low, high) = (first.min(second), first.max(second));
    if low == f64::NEG_INFINITY { high } else { high + (low - high).exp().ln_1p() }
}

/// log(`values`) + `sign` * `terms`, which is minus infinity for a value that is not positive.
fn log_plus(values: &[f64], sign: f64, terms: &[f64]) -> Vec<f64> {
    let mut logs = vec![0.0; values.len()];
    clipped_log(values, f64::MIN_POSITIVE, &mut logs);
    for (log, (value, term)) in zip(&mut logs, zip(values, terms)) {
        *log = if *value > 0.0 { *log + sign * term } else { f64::NEG_INFINITY };
    }
    logs
}

/// exp(`logs` + `sign` * `terms`)
fn exp_plus(mut logs: Vec<f64>, sign: f64, terms: &[f64]) -> Vec<f64> {
    add_scaled(&mut logs, sign, terms);
    capped_exp(&mut logs);
    logs
}

/// Applies a linear `product` that ignores negative entries to any vector, as product(v) -
/// product(-v).
fn of_both_signs(vector: &[f64], out: &mut [f64], product: impl Fn(&[f64]) -> Vec<f64>) {
    out.copy_from_slice(&product(vector));
    if smallest(vector) < 0.0 {
        add_scaled(out, -1.0, &product(&Vec::from_iter(vector.iter().map(|entry| -entry))));
    }
}

impl<'a> LogGridKernel<'a> {
    pub fn new(grid: &'a Grid, workers: Workers) -> Self {
        let workers = workers
            .for_cells(COST_PER_CELL * grid.to_samples.from.cells.min(grid.to_samples.to.cells));
        let [shifts, column_logs, weights, row_logs, column_sums] = Default::default();
        Self {
            grid,
            workers,
            least_costs: grid.row_sums(smallest),
            reg: f64::NAN,
            exponents: Vec::new(),
            factors: Default::default(),
            shifts,
            column_logs,
            weights,
            row_logs,
            column_sums,
            rank_one: None,
        }
    }

    /// Computes the exponents and the factors for this regularisation.
    fn build(&mut self, reg: f64) {
        let divided = |axis: &Axis| {
            axis.with(axis.offsets(smallest).iter().map(|offset| offset / reg).collect())
        };
        (self.reg, self.exponents) = (reg, self.grid.axes.iter().map(divided).collect());
        self.factors = [false, true].map(|transposed| {
            let factor = |axis: &Axis| LogFactor::new(&axis.values, axis.width, transposed);
            self.exponents.iter().map(factor).collect()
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

    /// The logarithms of the product of exp(-exponents) with exp(`logs`).
    fn to_rows(&self, logs: &[f64]) -> Vec<f64> {
        self.through(&self.grid.to_samples, |axis| &self.factors[0][axis], logs)
    }

    /// As [`Self::to_rows`], for the transpose.
    fn to_columns(&self, logs: &[f64]) -> Vec<f64> {
        self.through(&self.grid.to_reproductions, |axis| &self.factors[1][axis], logs)
    }

    fn image_of_positive_part(&self, vector: &[f64]) -> Vec<f64> {
        exp_plus(self.to_rows(&log_plus(vector, 1.0, &self.column_logs)), -1.0, &self.shifts)
    }

    fn sums_of_positive_part(&self, weights: &[f64]) -> Vec<f64> {
        exp_plus(self.to_columns(&log_plus(weights, -1.0, &self.shifts)), 1.0, &self.column_logs)
    }

    /// The part of the plan's cost that lies along one axis, beyond the rows' least.
    fn cost_along(&self, k: usize) -> f64 {
        let Axis { values, width, .. } = &self.exponents[k];
        // exp(-(e - log e)) = e exp(-e), so this factor weights each entry by its exponent e.
        let weighted: Vec<f64> = values.iter().map(|exponent| exponent - exponent.ln()).collect();
        let weighted = LogFactor::new(&weighted, *width, false);
        let factor = |axis: usize| if axis == k { &weighted } else { &self.factors[0][axis] };
        let rows = self.through(&self.grid.to_samples, factor, &self.column_logs);
        self.reg * sum(exp_plus(rows, 1.0, &self.row_logs))
    }
}

impl LinearMap for LogGridKernel<'_> {
    fn costs(&self) -> Costs {
        let Traversal { from, to, .. } = &self.grid.to_samples;
        Costs::of_unstored((to.points, from.points), COST_PER_CELL * (from.cells + to.cells))
    }

    fn apply(&mut self, vector: &[f64], image: &mut [f64]) -> Result<()> {
        if smallest(vector) == largest(vector) {
            image.fill(vector[0]);
        } else {
            of_both_signs(vector, image, |vector| self.image_of_positive_part(vector));
        }
        Ok(())
    }

    fn apply_adjoint(&mut self, weights: &[f64], sums: &mut [f64]) -> Result<()> {
        if smallest(weights) < 0.0 {
            of_both_signs(weights, sums, |weights| self.sums_of_positive_part(weights));
            return Ok(());
        } else if weights != self.weights {
            (self.weights, self.row_logs) =
                (weights.to_vec(), log_plus(weights, -1.0, &self.shifts));
            self.column_sums = exp_plus(self.to_columns(&self.row_logs), 1.0, &self.column_logs);
        }
        sums.copy_from_slice(&self.column_sums);
        Ok(())
    }

    /// Adding a constant makes the vector positive, which halves the work. The image of the
    /// constant is a multiple of A' weights, and the last sweep has usually found that.
    fn gram_times(&mut self, weights: &[f64], vector: &[f64], out: &mut [f64]) -> Result<()> {
        let spread = (largest(vector) - smallest(vector)).max(TINY);
        let constant = smallest(vector) - spread;
        let raised: Vec<f64> = vector.iter().map(|entry| (entry - constant) / spread).collect();
        let mut image = self.image_of_positive_part(&raised);
        multiply_each(&mut image, weights);
        self.apply_adjoint(weights, out)?;
        zip(out, self.sums_of_positive_part(&image))
            .for_each(|(out, sum)| *out = spread * sum + constant * *out);
        Ok(())
    }

    fn gram(&mut self, weights: &[f64], columns: &[usize], out: &mut [f64]) -> Result<()> {
        Sweeper::new(self.workers).gram_by_rows((weights, columns.len()), out, |x, out| {
            for (out, &y) in zip(out, columns) {
                let exponent: f64 = self.exponents.iter().map(|axis| axis.at(x, y)).sum();
                *out = (self.column_logs[y] - exponent - self.shifts[x]).exp();
            }
        })
    }
}

impl PotentialKernel for LogGridKernel<'_> {
    fn absorb(
        &mut self,
        Potentials { reg, base, logs }: Potentials<'_>,
        scales: &mut [RowScale],
    ) -> Result<()> {
        if reg != self.reg {
            self.build(reg);
        }
        self.column_logs = zip(base, logs).map(|(potential, log)| potential / reg + log).collect();
        self.shifts = self.to_rows(&self.column_logs);
        self.weights.clear();
        for (scale, (least, &shift)) in zip(scales, zip(&self.least_costs, &self.shifts)) {
            *scale = RowScale { top: -least, shift };
        }
        Ok(())
    }

    /// Absorbing costs nothing here, because it is the first half of the sweep.
    fn max_drift(&self) -> f64 {
        0.0
    }

    fn logarithms(&self) -> Option<[&[f64]; 2]> {
        Some([&self.row_logs, &self.column_logs])
    }

    fn column_potentials(&self) -> Option<Vec<f64>> {
        Some(self.to_columns(&self.row_logs).iter().map(|log| -self.reg * log).collect())
    }

    /// The rows' factors are the weights of the last sweep. The plan is a mixture of its two terms, so by
    /// convexity its negentropy is at most the sum of theirs, plus the entropy of their masses.
    fn finish(&mut self, Rescaling { rows, columns, lost, missing }: Rescaling) -> PlanSums {
        self.column_logs = log_plus(&columns, 1.0, &self.column_logs);
        let (row_sums, mut column_sums) = (difference(&rows, &lost), columns);
        multiply_each(&mut column_sums, &self.column_sums);
        let beyond_least: f64 = (0..self.exponents.len()).map(|k| self.cost_along(k)).sum();
        let logs = mean_of(&row_sums, &self.row_logs, |log| log)
            + mean_of(&column_sums, &self.column_logs, |log| log);

        let moved = sum(lost.iter().copied()).clamp(TINY, 1.0 - f64::EPSILON);
        let of_rank_one =
            mass_summary(&lost).negentropy + moved * mass_summary(&missing).negentropy;
        let mixing = -moved * moved.ln() - (1.0 - moved) * (-moved).ln_1p();
        let cost_of_rank_one: f64 =
            self.grid.axes.iter().map(|axis| axis.bilinear(&lost, &missing)).sum();
        let cost = beyond_least + expectation(&row_sums, &self.least_costs) + cost_of_rank_one;
        self.rank_one = Some((lost, missing));
        let negentropy = logs - beyond_least / self.reg + of_rank_one + mixing;
        PlanSums { cost, absolute_cost: cost, negentropy }
    }

    fn into_plan(self: Box<Self>) -> CompactMatrix {
        let Self { exponents: axes, row_logs, column_logs, rank_one, .. } = *self;
        let plan = Factored { row_logs, column_logs, axes, points: None, rank_one };
        CompactMatrix::Factored(Box::new(plan))
    }
}
