//! The semi-dual of entropic transport: each row is scaled to its sum, and only the columns have multipliers.
//!
//! A sweep is Sinkhorn's step. The Gibbs kernel behind it is stored, or is a Kronecker product.

mod separable;
mod stored;

use std::iter::zip;

use self::separable::Separable;
use self::stored::Stored;
use super::dual::{
    Conflict, Dual, NEWTON_ACCURACY, STEEPNESS, Sweeps, damped_diagonal, residuals_of_sums,
};
use super::hall::LevelSets;
use crate::linalg::conjugate_gradients::conjugate_gradients;
use crate::linalg::sparse_gram::SparseGram;
use crate::maps::grid::{Factored, Grid};
use crate::runtime::interrupt::checkpoint;
use crate::runtime::threads::Workers;
use crate::simd::reweighting::RowScale;
use crate::simd::vector::{expectation, largest, smallest, sum};
use crate::tolerances::{LEAST_RIDGE, NEGLIGIBLE, NEGLIGIBLE_RESIDUAL, TINY};
use crate::{Options, Result};

const DEPTH: usize = 20;

/// A transport problem. The histograms are distributions, and no cost is NaN or minus infinity.
#[derive(Clone, Copy)]
pub struct Marginals<'a> {
    pub source: &'a [f64],
    pub target: &'a [f64],
    /// Empty if the bins lie on a grid.
    pub cost: &'a [f64],
    pub grid: Option<&'a Grid>,
    /// The largest cost, which is infinite if a pair is forbidden.
    pub dearest: f64,
    /// The proof of a conflict counts the pairs of this cost or more as forbidden.
    pub forbidden_from: f64,
}

impl Marginals<'_> {
    /// The columns whose mass exceeds most what the rows that may reach them have, among the level
    /// sets of `weights`. With those two masses.
    pub fn starved_columns(&self, weights: &[f64]) -> (Vec<usize>, f64, f64) {
        let Marginals { source, target, cost, .. } = *self;
        let sets = LevelSets::new(target, weights);
        let first_reached = |(row, &mass): (&[f64], &f64)| {
            checkpoint(row.len());
            Some((sets.order.iter().position(|&j| row[j] < self.forbidden_from)?, mass))
        };
        let (length, wanted, at_hand) =
            sets.most_starved(zip(cost.chunks(target.len()), source).filter_map(first_reached));
        let mut columns = sets.order[..length].to_vec();
        columns.sort_unstable();
        (columns, wanted, at_hand)
    }
}

/// The plan is source x target x exp((f + g - cost) / reg), where g is `base` + reg (multipliers -
/// log target), and f gives each row its sum.
struct Scaling<'a> {
    marginals: Marginals<'a>,
    reg: f64,
    /// Minus infinity for a column without mass.
    base: Vec<f64>,
    log_target: Vec<f64>,
    multipliers: Vec<f64>,
    /// How the kernel's rows are scaled, what they then sum to, and the plan's column sums.
    row_scales: Vec<RowScale>,
    row_sums: Vec<f64>,
    column_sums: Vec<f64>,
}

/// The share of each column that stays, and the mass that it then lacks.
struct Correction {
    kept: Vec<f64>,
    missing: Vec<f64>,
}

/// What a plan attains.
pub struct Attained {
    pub cost: f64,
    /// The same with the costs' magnitudes.
    pub terms: f64,
    pub negentropy: f64,
    /// By how much the rows' and the columns' corrections differ, which only rounding makes them do.
    pub misplaced: f64,
}

/// A transport plan.
pub enum Plan {
    /// Row after row.
    Dense(Vec<f64>),
    /// The same for only these rows and columns. All other entries are zero.
    Part {
        /// Row after row.
        cells: Vec<f64>,
        /// They rise.
        rows: Vec<usize>,
        /// They rise.
        columns: Vec<usize>,
    },
    /// Between grids.
    Factored(Factored),
}

/// exp((g - cost) / reg)
trait GibbsKernel {
    /// Called when `base` or `reg` has changed.
    fn forget(&mut self) {}

    /// Sets the rows' scales and the sums for the multipliers.
    fn scale(&mut self, at: &mut Scaling<'_>);

    /// Writes plan' diag(1 / source) plan `direction`.
    fn mix(&mut self, at: &Scaling<'_>, direction: &[f64], image: &mut [f64]);

    /// The factor of the Hessian of the whole dual, with the small entries left only on its diagonal.
    fn preconditioner(
        &mut self,
        _: &Scaling<'_>,
        _added: &[f64],
        _least_share: f64,
    ) -> Option<SparseGram> {
        None
    }

    fn sweeps_per_newton_step(&self) -> f64;

    /// As [`Dual::allowance`].
    fn allowance(&self, _: &Scaling<'_>) -> f64 {
        0.0
    }

    /// As [`Dual::negligible_residual`].
    fn negligible_residual(&self) -> f64 {
        NEGLIGIBLE_RESIDUAL
    }

    /// Turns into the plan, until it is scaled again.
    fn finish(&mut self, at: &Scaling<'_>, correction: Correction) -> Attained;

    /// Gives each column without mass the potential that the least mass would give it, if only the
    /// kernel knows the costs.
    fn fill_empty_columns(&self, _: &Scaling<'_>, _columns: &mut [f64]) {}

    fn into_plan(self: Box<Self>) -> Plan;
}

pub struct Coupling<'a> {
    at: Scaling<'a>,
    kernel: Box<dyn GibbsKernel + 'a>,
}

impl<'a> Coupling<'a> {
    pub fn new(marginals: Marginals<'a>, threads: Option<usize>) -> Self {
        let (height, width) = (marginals.source.len(), marginals.target.len());
        let workers = Workers::new(threads, height * width);
        let log = |mass: &f64| if *mass > 0.0 { mass.ln() } else { 0.0 };
        let at = Scaling {
            marginals,
            reg: 1.0,
            base: Vec::new(),
            log_target: marginals.target.iter().map(log).collect(),
            multipliers: Vec::new(),
            row_scales: vec![RowScale::default(); height],
            row_sums: vec![0.0; height],
            column_sums: Vec::new(),
        };
        match marginals.grid {
            Some(grid) => {
                Self { at, kernel: Box::new(Separable::new(grid, marginals.source, workers)) }
            }
            None => Self { at, kernel: Box::new(Stored::new((height, width), workers)) },
        }
    }

    /// Sets the regularisation. Returns the multipliers that stand for the columns' `potentials`.
    pub fn restart(&mut self, reg: f64, potentials: &[f64]) -> Vec<f64> {
        let (target, mean) =
            (self.at.marginals.target, expectation(self.at.marginals.target, potentials));
        let centred = |(own, mass): (&f64, &f64)| match *mass {
            0.0 => f64::NEG_INFINITY,
            _ => own - mean,
        };
        (self.at.reg, self.at.base) = (reg, zip(potentials, target).map(centred).collect());
        self.kernel.forget();
        self.at.log_target.clone()
    }

    /// f. It is zero for a row without mass from which every pair is forbidden.
    pub fn row_potentials(&self) -> Vec<f64> {
        let potential = |(scale, sum): (&RowScale, &f64)| match *sum {
            0.0 => 0.0,
            _ => -scale.top - self.at.reg * (scale.shift + sum.ln()),
        };
        zip(&self.at.row_scales, &self.at.row_sums).map(potential).collect()
    }

    /// g, with zeros for the columns without mass.
    pub fn column_potentials(&self) -> Vec<f64> {
        let potential = |j: usize| match self.at.base[j] {
            f64::NEG_INFINITY => 0.0,
            base => base + self.at.reg * (self.at.multipliers[j] - self.at.log_target[j]),
        };
        (0..self.at.base.len()).map(potential).collect()
    }

    /// The transport problem's dual objective is this plus reg times ours. With the size of its terms.
    pub fn offset(&self) -> (f64, f64) {
        let Marginals { source, target, .. } = self.at.marginals;
        let columns = zip(target, &self.at.base).filter(|own| *own.0 > 0.0).map(|(b, g)| b * g);
        let terms = columns.chain(zip(source, &self.at.row_scales).map(|(a, row)| -a * row.top));
        (sum(terms.clone()), terms.map(f64::abs).sum())
    }

    /// Makes the plan. If `corrected`, it meets both histograms exactly: columns with too much mass
    /// are scaled down, and a matrix of rank one adds what is then missing (Altschuler, Weed and
    /// Rigollet, arXiv:1705.09634).
    pub fn finish(&mut self, corrected: bool) -> Attained {
        let of_column = |(wanted, has): (&f64, &f64)| match corrected {
            true if has > wanted => (wanted / has, 0.0),
            true => (1.0, wanted - has),
            false => (1.0, 0.0),
        };
        let (kept, missing) =
            zip(self.at.marginals.target, &self.at.column_sums).map(of_column).unzip();
        self.kernel.finish(&self.at, Correction { kept, missing })
    }

    /// Between grids, gives each column without mass the potential that the least mass would give it.
    pub fn fill_empty_columns(&self, columns: &mut [f64]) {
        self.kernel.fill_empty_columns(&self.at, columns);
    }

    /// After [`Self::finish`].
    pub fn into_plan(self) -> Plan {
        self.kernel.into_plan()
    }
}

impl Dual for Coupling<'_> {
    fn targets(&self) -> &[f64] {
        self.at.marginals.target
    }

    fn move_to(&mut self, multipliers: &[f64]) -> f64 {
        let Marginals { source, target, .. } = self.at.marginals;
        self.at.multipliers = multipliers.to_vec();
        self.kernel.scale(&mut self.at);
        let rows = zip(&self.at.row_scales, &self.at.row_sums).zip(source);
        sum(rows.map(|((scale, sum), mass)| mass * (scale.shift + sum.max(TINY).ln())))
            + expectation(target, &self.at.log_target)
    }

    fn residuals(&mut self, residuals: &mut [f64], terms: &mut [f64]) {
        residuals.copy_from_slice(&self.at.column_sums);
        residuals_of_sums(self.at.marginals.target, residuals, terms);
    }

    fn sweep(&mut self, multipliers: &mut [f64]) {
        for ((own, wanted), has) in
            zip(multipliers, self.at.marginals.target).zip(&self.at.column_sums)
        {
            *own += if *wanted > 0.0 { (wanted / has.max(NEGLIGIBLE)).ln() } else { 0.0 };
        }
    }

    fn newton_step(
        &mut self,
        residuals: &[f64],
        damping: f64,
        options: &Options<'_>,
    ) -> Result<Option<Vec<f64>>> {
        let (Marginals { source, target, .. }, width) = (self.at.marginals, residuals.len());
        let (added, mut step) = (damped_diagonal(target, residuals, damping), residuals.to_vec());
        // Entries below the damping would change nothing.
        let least_share = LEAST_RIDGE + 0.1 * damping * sum(residuals.iter().map(|own| own.abs()));
        let Self { at, kernel } = self;
        let (mut gram, mut nodes) = (kernel.preconditioner(at, &added, least_share), Vec::new());
        let mut times = |direction: &[f64], image: &mut [f64]| {
            kernel.mix(at, direction, image);
            (0..width)
                .for_each(|j| image[j] = (at.column_sums[j] + added[j]) * direction[j] - image[j]);
        };
        let mut precondition = |left: &[f64], image: &mut [f64]| {
            let Some(gram) = &mut gram else {
                return (0..width)
                    .for_each(|j| image[j] = left[j] / (at.column_sums[j] + added[j]));
            };
            nodes.clear();
            nodes.extend(left.iter().chain(source.iter().map(|_| &0.0)));
            gram.solve(&mut nodes);
            image.copy_from_slice(&nodes[..width]);
        };
        let (system, poll) = ((&mut times as _, &mut precondition as _), || options.poll());
        conjugate_gradients(system, &mut step, NEWTON_ACCURACY, &mut Vec::new(), &poll)?;
        Ok(Some(step))
    }

    fn newton_step_kind(&self) -> &'static str {
        "newton/cg"
    }

    /// By Hall's theorem, the best weights mark a set of columns.
    fn conflict(&mut self, weights: &mut [f64]) -> Conflict {
        if self.at.marginals.dearest < self.at.marginals.forbidden_from {
            return Conflict { margin: 0.0, rounding: 0.0 };
        }
        let (columns, wanted, at_hand) = self.at.marginals.starved_columns(weights);
        weights.fill(0.0);
        columns.iter().for_each(|&j| weights[j] = 1.0);
        let terms = (self.at.row_sums.len() + weights.len()) as f64;
        Conflict { margin: wanted - at_hand, rounding: f64::EPSILON * terms * wanted }
    }

    fn steepness(&self) -> f64 {
        let potentials = self.column_potentials();
        STEEPNESS + (largest(&potentials) - smallest(&potentials)) / self.at.reg
    }

    fn sweeps(&self) -> Option<Sweeps> {
        let per_newton_step = self.kernel.sweeps_per_newton_step();
        Some(Sweeps { per_newton_step, depth: DEPTH, has_residuals: true })
    }

    fn allowance(&self) -> f64 {
        self.kernel.allowance(&self.at)
    }

    fn negligible_residual(&self) -> f64 {
        self.kernel.negligible_residual()
    }

    /// Of [`Self::finish`]: the divergence of the corrected plan from this one, by the log-sum inequality.
    fn cost_of_correction(&self, residuals: &[f64]) -> Option<f64> {
        let Marginals { source, dearest, .. } = self.at.marginals;
        let moved = sum(residuals.iter().map(|own| own.abs())).max(TINY) / 2.0;
        let rows = zip(self.row_potentials(), source).filter(|own| *own.1 > 0.0);
        let least = rows.fold(f64::INFINITY, |least, own| least.min(own.0));
        let reach = (dearest - least - smallest(&self.column_potentials())).max(0.0) / self.at.reg;
        Some(moved * (2.0 - moved.ln() + reach)).filter(|cost| cost.is_finite())
    }
}
