//! The semi-dual of entropic transport: each row is scaled to its sum, and only the columns have multipliers.
//!
//! A sweep is Sinkhorn's step. It runs on a stored Gibbs kernel, into which the multipliers are
//! absorbed before they can overflow. Newton's method is preconditioned by the plan's large entries,
//! which are few where the regularisation is small.

use std::iter::zip;

use super::{
    Conflict, Dual, NEWTON_ACCURACY, STEEPNESS, Sweeps, damped_diagonal, residuals_of_sums,
};
use crate::kernels::abandon::checkpoint;
use crate::kernels::conjugate_gradients::conjugate_gradients;
use crate::kernels::reweighting::{RowScale, capped_exp, finish_row, gibbs_row};
use crate::kernels::sparse::Sparse;
use crate::kernels::sparse_cholesky::SparseGram;
use crate::kernels::sweep::{Dense, Sweeper};
use crate::kernels::vector::{
    argsort, difference, expectation, largest, max_abs, multiply_each, smallest, sum,
};
use crate::kernels::workers::Workers;
use crate::memory::claim;
use crate::tolerances::{LEAST_RIDGE, NEGLIGIBLE, TINY};
use crate::{Options, Result};

/// Multipliers are absorbed once they have moved this far, so that no dropped entry comes to matter.
const MAX_DRIFT: f64 = 40.0;
/// The most entries of the plan that precondition a Newton step, for each row and column.
const KEPT: usize = 8;
/// The multiply-adds that the factor of so many takes for each row and column.
const FACTORING: f64 = 2e4;
const DEPTH: usize = 20;

/// A transport problem. The histograms are distributions, and no cost is NaN or minus infinity.
#[derive(Clone, Copy)]
pub struct Marginals<'a> {
    pub source: &'a [f64],
    pub target: &'a [f64],
    pub cost: &'a [f64],
    /// The largest cost, which is infinite if a pair is forbidden.
    pub dearest: f64,
}

impl Marginals<'_> {
    /// The columns whose mass exceeds most what the rows that may reach them have, among the level
    /// sets of `weights`. With those two masses.
    pub fn starved_columns(&self, weights: &[f64]) -> (Vec<usize>, f64, f64) {
        let Marginals { source, target, cost, .. } = *self;
        let mut order = argsort(weights);
        order.retain(|&j| target[j] > 0.0);
        order.reverse();
        let mut supply = vec![0.0; order.len()];
        for (row, mass) in cost.chunks(target.len()).zip(source) {
            checkpoint(row.len());
            if let Some(first) = order.iter().position(|&j| row[j] < f64::INFINITY) {
                supply[first] += mass;
            }
        }
        let (mut masses, mut worst) = ((0.0, 0.0), (0, 0.0, 0.0));
        for (k, &j) in order.iter().enumerate() {
            masses = (masses.0 + target[j], masses.1 + supply[k]);
            if masses.0 - masses.1 > worst.1 - worst.2 {
                worst = (k + 1, masses.0, masses.1);
            }
        }
        order.truncate(worst.0);
        order.sort_unstable();
        (order, worst.1, worst.2)
    }
}

/// The plan is source x target x exp((f + g - cost) / reg), where g is `base` + reg (multipliers -
/// log target), and f gives each row its sum.
pub struct Coupling<'a> {
    marginals: Marginals<'a>,
    reg: f64,
    /// Minus infinity for a column without mass.
    base: Vec<f64>,
    log_target: Vec<f64>,
    multipliers: Vec<f64>,
    /// The multipliers that the kernel holds; empty if it must be built.
    absorbed: Vec<f64>,
    /// After [`Self::finish`], the plan.
    pub kernel: Vec<f64>,
    row_scales: Vec<RowScale>,
    /// exp(multipliers - absorbed), the kernel's products with that, and the plan's column sums.
    factors: Vec<f64>,
    row_sums: Vec<f64>,
    column_sums: Vec<f64>,
    /// The least share of its row's or column's mass that an entry of the preconditioner had last.
    threshold: f64,
    sweeper: Sweeper,
}

/// What a plan attains.
pub struct Attained {
    pub cost: f64,
    /// The same with the costs' magnitudes.
    pub terms: f64,
    pub negentropy: f64,
}

impl<'a> Coupling<'a> {
    pub fn new(marginals: Marginals<'a>, workers: Workers) -> Self {
        let (height, width) = (marginals.source.len(), marginals.target.len());
        let log = |mass: &f64| if *mass > 0.0 { mass.ln() } else { 0.0 };
        claim(height * width);
        Self {
            marginals,
            reg: 1.0,
            base: Vec::new(),
            log_target: marginals.target.iter().map(log).collect(),
            multipliers: Vec::new(),
            absorbed: Vec::new(),
            kernel: vec![0.0; height * width],
            row_scales: vec![RowScale::default(); height],
            factors: Vec::new(),
            row_sums: vec![0.0; height],
            column_sums: Vec::new(),
            threshold: 0.0,
            sweeper: Sweeper::new(workers, width),
        }
    }

    /// Sets the regularisation. Returns the multipliers that stand for the columns' `potentials`.
    pub fn restart(&mut self, reg: f64, potentials: &[f64]) -> Vec<f64> {
        let (target, mean) =
            (self.marginals.target, expectation(self.marginals.target, potentials));
        let centred = |(own, mass): (&f64, &f64)| match *mass {
            0.0 => f64::NEG_INFINITY,
            _ => own - mean,
        };
        (self.reg, self.base) = (reg, zip(potentials, target).map(centred).collect());
        self.absorbed.clear();
        self.log_target.clone()
    }

    /// f. It is zero for a row without mass from which every pair is forbidden.
    pub fn row_potentials(&self) -> Vec<f64> {
        let potential = |(scale, sum): (&RowScale, &f64)| match *sum {
            0.0 => 0.0,
            _ => -scale.top - self.reg * (scale.shift + sum.ln()),
        };
        zip(&self.row_scales, &self.row_sums).map(potential).collect()
    }

    /// g, with zeros for the columns without mass.
    pub fn column_potentials(&self) -> Vec<f64> {
        let potential = |j: usize| match self.base[j] {
            f64::NEG_INFINITY => 0.0,
            base => base + self.reg * (self.multipliers[j] - self.log_target[j]),
        };
        (0..self.base.len()).map(potential).collect()
    }

    /// The transport problem's dual objective is this plus reg times ours. With the size of its terms.
    pub fn offset(&self) -> (f64, f64) {
        let Marginals { source, target, .. } = self.marginals;
        let columns = zip(target, &self.base).filter(|own| *own.0 > 0.0).map(|(b, g)| b * g);
        let terms = columns.chain(zip(source, &self.row_scales).map(|(a, row)| -a * row.top));
        (sum(terms.clone()), terms.map(f64::abs).sum())
    }

    fn build(&mut self) {
        let Self { marginals, reg, base, multipliers, kernel, row_scales, sweeper, .. } = self;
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
        self.absorbed.clone_from(&self.multipliers);
    }

    /// Turns the kernel into the plan. If `corrected`, it meets both histograms exactly: columns with
    /// too much mass are scaled down, and a matrix of rank one adds what is then missing (Altschuler,
    /// Weed and Rigollet, arXiv:1705.09634).
    pub fn finish(&mut self, corrected: bool) -> Attained {
        let Marginals { source, target, cost, .. } = self.marginals;
        let (width, mut factors) = (target.len(), self.factors.clone());
        let (mut missing, mut lost) = (vec![0.0; width], vec![0.0; source.len()]);
        if corrected {
            let mut cut = vec![0.0; width];
            for (j, (wanted, has)) in zip(target, &self.column_sums).enumerate() {
                missing[j] = (wanted - has).max(0.0);
                if has > wanted {
                    (cut[j], factors[j]) =
                        (factors[j] * (has - wanted) / has, factors[j] * wanted / has);
                }
            }
            self.sweeper.products(&Dense { values: &self.kernel, width }, &cut, &mut lost);
        }
        let (all_missing, row_sums) = (sum(missing.iter().copied()).max(TINY), &self.row_sums);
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
        Attained { cost, terms, negentropy }
    }

    /// The plan's large entries as the edges of a graph on the columns and then the rows, with
    /// their masses. `None` if they are more than `most`.
    fn large_entries(&self, most: usize) -> Option<(Sparse<'static>, Vec<f64>)> {
        let Marginals { source, target, .. } = self.marginals;
        let (width, mut ends, mut masses) = (target.len(), Vec::new(), Vec::new());
        for (i, row) in self.kernel.chunks(width).enumerate().filter(|own| source[own.0] > 0.0) {
            checkpoint(width);
            let scale = source[i] / self.row_sums[i];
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

    /// The factor of the Hessian of the whole dual, with the small entries left only on its diagonal.
    fn preconditioner(&mut self, added: &[f64], least_share: f64) -> Option<SparseGram> {
        let source = self.marginals.source;
        let mut diagonal: Vec<f64> = [&self.column_sums[..], source].concat();
        self.threshold = least_share.max(self.threshold / 16.0);
        loop {
            if let Some((edges, masses)) = self.large_entries(KEPT * diagonal.len()) {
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
}

impl Dual for Coupling<'_> {
    fn targets(&self) -> &[f64] {
        self.marginals.target
    }

    fn move_to(&mut self, multipliers: &[f64]) -> f64 {
        let Marginals { source, target, .. } = self.marginals;
        self.multipliers = multipliers.to_vec();
        if self.absorbed.is_empty() || max_abs(&difference(multipliers, &self.absorbed)) > MAX_DRIFT
        {
            self.build();
        }
        self.factors = difference(multipliers, &self.absorbed);
        capped_exp(&mut self.factors);
        let kernel = Dense { values: &self.kernel, width: target.len() };
        let scale = |row: usize, sum: f64| source[row] / sum.max(TINY);
        self.column_sums =
            self.sweeper.fused(&kernel, &self.factors, scale, &mut self.row_sums).to_vec();
        multiply_each(&mut self.column_sums, &self.factors);
        let rows = zip(&self.row_scales, &self.row_sums).zip(source);
        sum(rows.map(|((scale, sum), mass)| mass * (scale.shift + sum.max(TINY).ln())))
            + expectation(target, &self.log_target)
    }

    fn residuals(&mut self, residuals: &mut [f64], terms: &mut [f64]) {
        residuals.copy_from_slice(&self.column_sums);
        residuals_of_sums(self.marginals.target, residuals, terms);
    }

    fn sweep(&mut self, multipliers: &mut [f64]) {
        for ((own, wanted), has) in zip(multipliers, self.marginals.target).zip(&self.column_sums) {
            *own += if *wanted > 0.0 { (wanted / has.max(NEGLIGIBLE)).ln() } else { 0.0 };
        }
    }

    fn newton_step(
        &mut self,
        residuals: &[f64],
        damping: f64,
        options: &Options<'_>,
    ) -> Result<Option<Vec<f64>>> {
        let (Marginals { source, target, .. }, width) = (self.marginals, residuals.len());
        let (added, mut step) = (damped_diagonal(target, residuals, damping), residuals.to_vec());
        // Entries below the damping would change nothing.
        let least_share = LEAST_RIDGE + 0.1 * damping * sum(residuals.iter().map(|own| own.abs()));
        let Some(mut gram) = self.preconditioner(&added, least_share) else { return Ok(None) };
        let Self { kernel, factors, row_sums, column_sums, sweeper, .. } = self;
        let (mut dots, mut nodes) = (vec![0.0; source.len()], Vec::new());
        let mut times = |direction: &[f64], image: &mut [f64]| {
            image.copy_from_slice(direction);
            multiply_each(image, factors);
            let scale = |i: usize, dot: f64| source[i] * dot / row_sums[i].powi(2).max(TINY);
            let mixed = sweeper.fused(&Dense { values: kernel, width }, image, scale, &mut dots);
            for j in 0..width {
                image[j] = (column_sums[j] + added[j]) * direction[j] - factors[j] * mixed[j];
            }
        };
        let mut precondition = |left: &[f64], image: &mut [f64]| {
            nodes.clear();
            nodes.extend(left.iter().chain(source.iter().map(|_| &0.0)));
            gram.solve(&mut nodes);
            image.copy_from_slice(&nodes[..width]);
        };
        let (system, poll) = ((&mut times as _, &mut precondition as _), || options.poll());
        conjugate_gradients(system, &mut step, NEWTON_ACCURACY, &mut Vec::new(), &poll)?;
        Ok(Some(step))
    }

    /// By Hall's theorem, the best weights mark a set of columns.
    fn conflict(&mut self, weights: &mut [f64]) -> Conflict {
        if self.marginals.dearest < f64::INFINITY {
            return Conflict { margin: 0.0, rounding: 0.0 };
        }
        let (columns, wanted, at_hand) = self.marginals.starved_columns(weights);
        weights.fill(0.0);
        columns.iter().for_each(|&j| weights[j] = 1.0);
        let terms = (self.row_sums.len() + weights.len()) as f64;
        Conflict { margin: wanted - at_hand, rounding: f64::EPSILON * terms * wanted }
    }

    fn steepness(&self) -> f64 {
        let potentials = self.column_potentials();
        STEEPNESS + (largest(&potentials) - smallest(&potentials)) / self.reg
    }

    fn sweeps(&self) -> Option<Sweeps> {
        let nodes = (self.row_sums.len() + self.base.len()) as f64;
        let factoring = FACTORING * nodes / (self.kernel.len() as f64 + FACTORING * nodes / 30.0);
        Some(Sweeps { per_newton_step: 15.0 + factoring, depth: DEPTH, has_residuals: true })
    }

    /// Of [`Self::finish`]: the divergence of the corrected plan from this one, by the log-sum inequality.
    fn cost_of_correction(&self, residuals: &[f64]) -> Option<f64> {
        let Marginals { source, dearest, .. } = self.marginals;
        let moved = sum(residuals.iter().map(|own| own.abs())).max(TINY) / 2.0;
        let rows = zip(self.row_potentials(), source).filter(|own| *own.1 > 0.0);
        let least = rows.fold(f64::INFINITY, |least, own| least.min(own.0));
        let reach = (dearest - least - smallest(&self.column_potentials())).max(0.0) / self.reg;
        Some(moved * (2.0 - moved.ln() + reach)).filter(|cost| cost.is_finite())
    }
}
