//! The semi-dual of entropic optimal transport.
//!
//! For histograms a (source) and b (target), costs C and a regularisation reg, the plan is P_ij =
//! a_i b_j exp((f_i + g_j - C_ij) / reg). The potentials f are eliminated by scaling each row to
//! its sum, so only the columns have multipliers. A sweep is one step of Sinkhorn's algorithm. The
//! multipliers are absorbed into the Gibbs kernel before their exponentials can overflow.

mod preconditioner;

use std::iter::zip;

use super::dual::{
    Dual, FarkasMargin, NEWTON_ACCURACY, STEEPNESS, SweepCosts, damped_diagonal, residuals_of_sums,
};
use super::hall::LevelSets;
use crate::Result;
use crate::linalg::conjugate_gradients::conjugate_gradients;
use crate::maps::compact::CompactMatrix;
use crate::maps::cost_matrix::CostMatrix;
use crate::maps::gibbs::{
    PlanSums, PotentialKernel, Potentials, Rescaling, mean_of, potential_kernel,
};
use crate::runtime::interrupt::checkpoint;
use crate::runtime::threads::Workers;
use crate::simd::products::row_by_row;
use crate::simd::reweighting::{RowScale, capped_exp};
use crate::simd::vector::{
    difference, expectation, largest, max_abs, multiply_each, norm, smallest, sum,
};
use crate::tolerances::{LEAST_RIDGE, NEGLIGIBLE, NEGLIGIBLE_RESIDUAL, TINY};

/// What a Newton step costs in sweeps, if only the diagonal preconditions it.
const SWEEPS_WITH_DIAGONAL: f64 = 100.0;
/// The multiply-adds that the preconditioner's factor takes for each row and column.
const FACTORING: f64 = 2e4;
/// The past sweeps that Anderson's method remembers.
const DEPTH: usize = 20;

/// The data of a transport problem. The histograms are distributions, and no cost is NaN or minus
/// infinity.
#[derive(Clone, Copy)]
pub struct TransportData<'a> {
    pub source: &'a [f64],
    pub target: &'a [f64],
    pub costs: &'a CostMatrix<'a>,
    /// The largest cost, which is infinite if a pair is forbidden.
    pub max_cost: f64,
    /// The proof of a conflict counts the pairs of this cost or more as forbidden.
    pub forbidden_from: f64,
}

impl TransportData<'_> {
    /// Among the upper level sets of `weights`, finds the set of columns whose demand most exceeds
    /// the supply of the rows that can reach it. Returns the set, its demand and that supply.
    pub fn starved_columns(&self, weights: &[f64]) -> (Vec<usize>, f64, f64) {
        let (Self { source, target, costs, .. }, mut buffer) = (*self, self.costs.row_buffer());
        let sets = LevelSets::new(target, weights);
        let first_reached = |(x, &mass): (usize, &f64)| {
            checkpoint(target.len());
            let row = costs.row(x, &mut buffer);
            Some((sets.order.iter().position(|&j| row[j] < self.forbidden_from)?, mass))
        };
        let (length, demand, supply) =
            sets.most_starved(source.iter().enumerate().filter_map(first_reached));
        let mut columns = sets.order[..length].to_vec();
        columns.sort_unstable();
        (columns, demand, supply)
    }
}

/// The semi-dual, with the plan at the current multipliers. The columns' potentials are g = `base`
/// + reg (multipliers - log target).
pub struct TransportDual<'a> {
    pub marginals: TransportData<'a>,
    pub reg: f64,
    /// The centred potentials g of the last restart, with minus infinity for a column without mass.
    base: Vec<f64>,
    log_target: Vec<f64>,
    multipliers: Vec<f64>,
    kernel: Box<dyn PotentialKernel + 'a>,
    /// The multipliers that the kernel holds; empty if it must be built.
    absorbed: Vec<f64>,
    /// exp(multipliers - absorbed)
    factors: Vec<f64>,
    /// How each row of the kernel is scaled.
    row_scales: Vec<RowScale>,
    /// The kernel times `factors`.
    row_sums: Vec<f64>,
    /// The column sums of the plan.
    column_sums: Vec<f64>,
    /// The threshold for the large entries in the last preconditioner.
    large_fraction: f64,
}

impl<'a> TransportDual<'a> {
    pub fn new(marginals: TransportData<'a>, threads: Option<usize>) -> Self {
        let (height, width) = marginals.costs.shape;
        let log = |mass: &f64| if *mass > 0.0 { mass.ln() } else { 0.0 };
        Self {
            marginals,
            reg: 1.0,
            base: Vec::new(),
            log_target: marginals.target.iter().map(log).collect(),
            multipliers: Vec::new(),
            kernel: potential_kernel(marginals.costs, Workers::new(threads, height * width)),
            absorbed: Vec::new(),
            factors: Vec::new(),
            row_scales: vec![RowScale::default(); height],
            row_sums: vec![0.0; height],
            column_sums: vec![0.0; width],
            large_fraction: 0.0,
        }
    }

    /// What the plan multiplies each row of the kernel by.
    fn row_factors(&self) -> Vec<f64> {
        zip(self.marginals.source, &self.row_sums).map(|(mass, sum)| mass / sum.max(TINY)).collect()
    }

    /// Sets the regularisation, and returns the multipliers at which g equals `potentials` up to a
    /// constant.
    pub fn restart(&mut self, reg: f64, potentials: &[f64]) -> Vec<f64> {
        let target = self.marginals.target;
        let mean = expectation(target, potentials);
        let centred = |(g, &mass)| if mass == 0.0 { f64::NEG_INFINITY } else { g - mean };
        (self.reg, self.base) = (reg, zip(potentials, target).map(centred).collect());
        self.absorbed.clear();
        self.log_target.clone()
    }

    /// The potentials f. A row without mass from which every pair is forbidden gets zero.
    pub fn row_potentials(&self) -> Vec<f64> {
        let potential = |(scale, sum): (&RowScale, &f64)| match *sum {
            0.0 => 0.0,
            _ => -scale.top - self.reg * (scale.shift + sum.ln()),
        };
        zip(&self.row_scales, &self.row_sums).map(potential).collect()
    }

    /// The potentials g, with zeros for the columns without mass.
    pub fn column_potentials(&self) -> Vec<f64> {
        let potential = |j: usize| match self.base[j] {
            f64::NEG_INFINITY => 0.0,
            base => base + self.reg * (self.multipliers[j] - self.log_target[j]),
        };
        (0..self.base.len()).map(potential).collect()
    }

    /// The transport problem's dual objective is an offset plus reg times the objective of this
    /// [`Dual`]. Returns the offset and the sum of the magnitudes of its terms.
    pub fn offset(&self) -> (f64, f64) {
        let TransportData { source, target, .. } = self.marginals;
        let columns = zip(target, &self.base).filter(|(b, _)| **b > 0.0).map(|(b, g)| b * g);
        let terms = columns.chain(zip(source, &self.row_scales).map(|(a, row)| -a * row.top));
        (sum(terms.clone()), terms.map(f64::abs).sum())
    }

    /// Makes the plan. If `corrected`, it meets both histograms exactly: columns with too much mass
    /// are scaled down, and a matrix of rank one adds what is then missing (Altschuler, Weed and
    /// Rigollet, arXiv:1705.09634). Also returns by how much the mass taken from the rows differs
    /// from that given to the columns, which only rounding makes it do.
    pub fn finish(&mut self, corrected: bool) -> Result<(PlanSums, f64)> {
        let of_column = |((demand, actual), factor): ((&f64, &f64), &f64)| match corrected {
            true if actual > demand => (factor * (demand / actual), 0.0),
            true => (*factor, demand - actual),
            false => (*factor, 0.0),
        };
        let (columns, mut missing): (Vec<f64>, Vec<f64>) =
            zip(self.marginals.target, &self.column_sums).zip(&self.factors).map(of_column).unzip();
        let (rows, mut lost) = (self.row_factors(), vec![0.0; self.row_sums.len()]);
        if columns != self.factors {
            self.kernel.apply(&difference(&self.factors, &columns), &mut lost)?;
            multiply_each(&mut lost, &rows);
        }
        let all_missing = sum(missing.iter().copied()).max(TINY);
        missing.iter_mut().for_each(|mass| *mass /= all_missing);
        let misplaced = (sum(lost.iter().copied()) - all_missing).abs();
        self.absorbed.clear();
        Ok((self.kernel.finish(Rescaling { rows, columns, lost, missing }), misplaced))
    }

    /// The potentials g. A column without mass gets the limit of its potential as its mass tends to
    /// zero, if the kernel can compute that quickly.
    pub fn all_column_potentials(&self) -> Vec<f64> {
        let mut potentials = self.column_potentials();
        let of_kernel = self.kernel.column_potentials().unwrap_or_default();
        for (j, potential) in of_kernel.into_iter().enumerate() {
            potentials[j] = if self.marginals.target[j] == 0.0 { potential } else { potentials[j] };
        }
        potentials
    }

    /// The plan that [`Self::finish`] has made.
    pub fn into_plan(self) -> CompactMatrix {
        self.kernel.into_plan()
    }
}

impl Dual for TransportDual<'_> {
    fn targets(&self) -> &[f64] {
        self.marginals.target
    }

    fn move_to(&mut self, multipliers: &[f64]) -> Result<f64> {
        let TransportData { source, target, .. } = self.marginals;
        self.multipliers = multipliers.to_vec();
        if self.absorbed.is_empty()
            || max_abs(&difference(multipliers, &self.absorbed)) > self.kernel.max_drift()
        {
            let potentials = Potentials { reg: self.reg, base: &self.base, logs: multipliers };
            self.kernel.absorb(potentials, &mut self.row_scales)?;
            self.absorbed = multipliers.to_vec();
        }
        self.factors = difference(multipliers, &self.absorbed);
        capped_exp(&mut self.factors);
        let reweigh = row_by_row(|x, sum| source[x] / sum.max(TINY));
        self.kernel.sweep(&self.factors, &reweigh, &mut self.row_sums, &mut self.column_sums)?;
        multiply_each(&mut self.column_sums, &self.factors);
        let rows = zip(&self.row_scales, &self.row_sums).zip(source);
        Ok(sum(rows.map(|((scale, sum), mass)| mass * (scale.shift + sum.max(TINY).ln())))
            + expectation(target, &self.log_target))
    }

    fn residuals(&mut self, residuals: &mut [f64], terms: &mut [f64]) {
        residuals.copy_from_slice(&self.column_sums);
        residuals_of_sums(self.marginals.target, residuals, terms);
    }

    fn sweep(&mut self, multipliers: &mut [f64]) {
        for ((y, demand), actual) in zip(multipliers, self.marginals.target).zip(&self.column_sums)
        {
            *y += if *demand > 0.0 { (demand / actual.max(NEGLIGIBLE)).ln() } else { 0.0 };
        }
    }

    /// The Hessian is diag(column sums) - plan' diag(1 / source) plan.
    fn newton_step(&mut self, residuals: &[f64], damping: f64) -> Result<(Vec<f64>, &'static str)> {
        let TransportData { source, target, .. } = self.marginals;
        let (added, mut step) = (damped_diagonal(target, residuals, damping), residuals.to_vec());
        // Entries below the damping would change nothing.
        let negligible = 0.1 * damping * sum(residuals.iter().map(|residual| residual.abs()));
        let mut precondition = self.preconditioner(&added, LEAST_RIDGE + negligible);
        let Self { kernel, factors, row_sums, column_sums, .. } = self;
        let weights: Vec<f64> =
            zip(source, &*row_sums).map(|(mass, sum)| mass / sum.powi(2).max(TINY)).collect();
        let mut times = |direction: &[f64], image: &mut [f64]| {
            let mut scaled = direction.to_vec();
            multiply_each(&mut scaled, factors);
            kernel.gram_times(&weights, &scaled, image)?;
            for j in 0..image.len() {
                image[j] = (column_sums[j] + added[j]) * direction[j] - image[j] * factors[j];
            }
            Ok(())
        };
        conjugate_gradients(&mut times, &mut precondition, &mut step, NEWTON_ACCURACY)?;
        Ok((step, "newton/cg"))
    }

    /// By Hall's theorem, the best certificate is the indicator of a set of columns.
    fn conflict(&mut self, weights: &mut [f64]) -> FarkasMargin {
        if self.marginals.max_cost < self.marginals.forbidden_from {
            return FarkasMargin { margin: 0.0, rounding: 0.0 };
        }
        let (columns, demand, supply) = self.marginals.starved_columns(weights);
        weights.fill(0.0);
        columns.iter().for_each(|&j| weights[j] = 1.0);
        // A plain sum of n positive terms errs by at most n eps times its value.
        let terms = (self.row_sums.len() + weights.len()) as f64;
        FarkasMargin { margin: demand - supply, rounding: f64::EPSILON * terms * demand }
    }

    /// Moving mass between two columns changes the objective by the difference of their potentials,
    /// to first order.
    fn steepness(&self) -> f64 {
        let potentials = self.column_potentials();
        STEEPNESS + (largest(&potentials) - smallest(&potentials)) / self.reg
    }

    fn sweeps(&self) -> Option<SweepCosts> {
        let (height, width) = self.marginals.costs.shape;
        let factoring = FACTORING * (height + width) as f64;
        let per_newton_step = match self.kernel.logarithms() {
            Some(_) => SWEEPS_WITH_DIAGONAL,
            None => 15.0 + factoring / ((height * width) as f64 + factoring / 30.0),
        };
        Some(SweepCosts { per_newton_step, depth: DEPTH, has_residuals: true })
    }

    /// The error of a kernel that works in logarithms. A logarithm of mean size s has an error of a
    /// few eps s, and so has the dual objective. The same relative noise in the entries of a
    /// marginal is assumed to add up like a random walk, to eps s times the marginal's Euclidean
    /// norm. Each unit of misplaced mass changes the objective by up to 2 s. This is an estimate,
    /// not a worst case.
    fn allowance(&self) -> f64 {
        let Some([row_logs, column_logs]) = self.kernel.logarithms() else { return 0.0 };
        let (source, columns) = (self.marginals.source, [self.marginals.target, &self.column_sums]);
        let of_columns = columns.map(|masses| mean_of(masses, column_logs, f64::abs));
        let size = mean_of(source, row_logs, f64::abs) + largest(&of_columns);
        f64::EPSILON * size * (4.0 + 2.0 * size * (norm(source) + largest(&columns.map(norm))))
    }

    /// For a kernel in logarithms, a sum's relative error is about eps times the largest logarithm,
    /// and the factor 16 is a safety margin. Its sweeps are slow near the end, so a looser
    /// threshold would stop them early.
    fn negligible_residual(&self) -> f64 {
        let Some(logs) = self.kernel.logarithms() else { return NEGLIGIBLE_RESIDUAL };
        let finite = logs.into_iter().flatten().filter(|log| log.is_finite());
        16.0 * f64::EPSILON * finite.fold(10.0, |most: f64, log| most.max(log.abs()))
    }

    /// A bound, by the log-sum inequality, on the divergence of the plan that [`Self::finish`]
    /// corrects from the current plan. The correction moves the mass `moved`, into pairs where the
    /// plan is at least a_i b_j exp(-`reach`).
    fn cost_of_correction(&self, residuals: &[f64]) -> Option<f64> {
        let TransportData { source, max_cost, .. } = self.marginals;
        let moved = sum(residuals.iter().map(|residual| residual.abs())).max(TINY) / 2.0;
        let rows = zip(self.row_potentials(), source).filter(|(_, mass)| **mass > 0.0);
        let least = rows.fold(f64::INFINITY, |least, (f, _)| least.min(f));
        let reach = (max_cost - least - smallest(&self.column_potentials())).max(0.0) / self.reg;
        Some(moved * (2.0 - moved.ln() + reach)).filter(|cost| cost.is_finite())
    }
}
