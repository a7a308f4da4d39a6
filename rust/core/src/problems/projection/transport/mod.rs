//! Entropic optimal transport, the problem that Sinkhorn's algorithm solves.
//!
//! This file checks the input, chooses how the costs are stored, and assembles the answer. [`bins`]
//! leaves out empty bins, and [`stages`] runs the solver.

mod bins;
mod stages;

use std::iter::zip;
use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayView1};

use self::bins::KeptBins;
use self::stages::{KeptSolution, Stages};
use super::conflict::listed;
use super::{Names, name};
use crate::error::{briefly, require};
use crate::maps::compact::CompactMatrix;
use crate::maps::cost_matrix::{CostMatrix, RowRange};
use crate::maps::gibbs::MAX_STORED_PAIRS;
use crate::maps::grid::Grid;
use crate::maps::margins::dense::Margins;
use crate::problems::input::{distribution, finite};
use crate::runtime::interrupt::poll;
use crate::runtime::memory::require_memory;
use crate::runtime::threads::Workers;
use crate::simd::vector::{expectation, normalise};
use crate::solver::projection::coupling::TransportData;
use crate::solver::projection::dual::unless_refuted;
use crate::solver::projection::reconcile::{Reconciled, reconciled_sums};
use crate::solver::projection::scaling::ScalingDual;
use crate::tolerances::{HUGE, LEAST_WEIGHT};
use crate::{Distortion, Error, Options, Report, Result};

/// Empty bins are left out if the others have at most this fraction of the pairs, which pays for
/// copying the costs.
const MAX_USED_FRACTION: f64 = 0.6;
/// A regularisation below this fraction of the greatest cost needs the preconditioner, which only a
/// stored kernel has.
const SHARP: f64 = 1e-4;

/// The plan of least <plan, cost> + reg D(plan || source x target) among those with these
/// marginals.
///
/// ```
/// use bregman_ab::{Distortion, Options, TransportProblem};
/// use ndarray::array;
///
/// let (source, target, cost) = (array![0.5, 0.5], array![0.2, 0.8], array![[0.0, 1.0], [1.0, 0.0]]);
/// let problem = TransportProblem::new(source.view(), target.view(), Distortion::Matrix(cost.view()), 1e-3)?;
/// let found = problem.solve(&Options::default())?;
/// assert!((found.cost - 0.3).abs() < 1e-8 && found.report.gap() <= 1e-9);
/// # Ok::<(), bregman_ab::Error>(())
/// ```
#[derive(Clone)]
pub struct TransportProblem<'a> {
    source: KeptBins,
    target: KeptBins,
    /// The costs between the bins that are kept.
    costs: Arc<CostMatrix<'a>>,
    /// The costs between all bins, if some were left out.
    whole_costs: Option<Arc<CostMatrix<'a>>>,
    /// The least and the greatest finite cost.
    range: (f64, f64),
    /// Whether some cost is infinite.
    forbids: bool,
    reg: f64,
    /// The target's potentials from an earlier solve.
    pub start: Option<ArrayView1<'a, f64>>,
    /// Sinkhorn's usual stopping rule: the Euclidean norm of the target's residuals. The plan is
    /// then left as its potentials give it.
    #[doc(hidden)]
    pub threshold: Option<f64>,
    /// The relative precision of each histogram, if it is less than a double's.
    #[doc(hidden)]
    pub precisions: [f64; 2],
    #[doc(hidden)]
    pub names: Option<Names<'a>>,
}

/// An optimal plan.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Transport {
    /// The bounds on the objective, in the units of the cost.
    pub report: Report,
    /// It sums to one.
    pub plan: Array2<f64>,
    /// <plan, cost>
    pub cost: f64,
    /// f and g, with plan = source x target x exp((f + g - cost) / reg). Their means are equal.
    pub potentials: (Array1<f64>, Array1<f64>),
}

/// Normalises the weights, and sets to zero the masses that are too small to change a bound.
fn histogram(name: &str, weights: ArrayView1<'_, f64>) -> Result<Vec<f64>> {
    let masses = distribution(name, &weights.to_vec(), None)?;
    Ok(masses.into_iter().map(|mass| if mass < LEAST_WEIGHT { 0.0 } else { mass }).collect())
}

/// A plan that keeps any compact form that it has.
#[allow(missing_docs, reason = "reached only through the hidden module for the bindings")]
pub struct CompactPlan {
    pub matrix: CompactMatrix,
    /// If the matrix has only some rows and columns, these say which. All other entries are zero.
    pub places: Option<[Vec<usize>; 2]>,
}

impl<'a> TransportProblem<'a> {
    /// The histograms are normalised. A cost of infinity forbids the pair.
    pub fn new(
        source: ArrayView1<'_, f64>,
        target: ArrayView1<'_, f64>,
        cost: Distortion<'a>,
        reg: f64,
    ) -> Result<Self> {
        let (source, target) = (histogram("source", source)?, histogram("target", target)?);
        let (height, width) = (source.len(), target.len());
        require!(reg > 0.0 && reg <= HUGE, "reg is {reg}; give a positive number up to 1e100");
        require!(
            cost.shape() == (height, width),
            "cost has shape {:?} for histograms of {height} and {width} bins{}",
            cost.shape(),
            if cost.shape() == (width, height) { "; it looks transposed" } else { "" }
        );
        let (mut given, all_pairs) = (cost.costs()?, height as f64 * width as f64);
        let used = |masses: &[f64]| masses.iter().filter(|mass| **mass > 0.0).count() as f64;
        let used_pairs = used(&source) * used(&target);
        let pays =
            |grid: &Grid| reg >= SHARP * grid.greatest_distance() && grid.work() < used_pairs;
        given.grid = given.find_grid().filter(|grid| used_pairs > MAX_STORED_PAIRS || pays(grid));
        let drops_empty = given.grid.is_none() && used_pairs <= MAX_USED_FRACTION * all_pairs;
        let [source, target] = [source, target].map(|masses| KeptBins::new(masses, drops_empty));
        require_memory((height + width) as f64, 80.0)?;
        if drops_empty && given.points.is_none() {
            given.survey(&[], Workers::ONE, |x, y| format!("cost[{x}, {y}]"))?;
        }
        let [rows, columns] = [&source, &target].map(|bins| &bins.kept.places);
        let is_copied = drops_empty || (given.points.is_some() && given.grid.is_none());
        let (costs, whole_costs) = match is_copied {
            true => (given.submatrix(rows, columns)?, drops_empty.then(|| Arc::new(given))),
            false => (given, None),
        };
        let name = |x: usize, y: usize| format!("cost[{}, {}]", rows[x], columns[y]);
        let (rows, _) = costs.survey(&[], Workers::ONE, name)?;
        let widest =
            |(least, greatest): (f64, f64), row: &RowRange| (least.min(row.0), greatest.max(row.1));
        let range = rows.iter().fold((f64::INFINITY, f64::NEG_INFINITY), widest);
        let forbids = rows.iter().any(|row| row.2 == f64::INFINITY);
        Ok(Self {
            source,
            target,
            costs: Arc::new(costs),
            whole_costs,
            range,
            forbids,
            reg,
            start: None,
            threshold: None,
            precisions: [0.0; 2],
            names: None,
        })
    }

    /// Returns an error if a bin with mass has no allowed pair with a bin that has mass.
    fn require_partners(&self) -> Result<()> {
        let (bins, mut buffer) = ([&self.source, &self.target], self.costs.row_buffer());
        let mut is_alone =
            bins.map(|bins| Vec::from_iter(bins.masses.iter().map(|mass| *mass > 0.0)));
        for x in (0..self.costs.shape.0).filter(|&x| self.source.masses[x] > 0.0) {
            poll()?;
            for (y, cost) in self.costs.row(x, &mut buffer).iter().enumerate() {
                let is_allowed = *cost < f64::INFINITY && self.target.masses[y] > 0.0;
                is_alone[0][x] &= !is_allowed;
                is_alone[1][y] &= !is_allowed;
            }
        }
        for side in 0..2 {
            if let Some(k) = is_alone[side].iter().position(|is_alone| *is_alone) {
                return Err(Error::Infeasible(format!(
                    "{}[{}] has mass, but each pair of it with a bin that has mass is forbidden; give one a finite cost",
                    ["source", "target"][side],
                    name(self.names, side, Some(bins[side].kept.places[k]))
                )));
            }
        }
        Ok(())
    }

    /// Finds the plan. Forbidden pairs that leave none give [`Error::Infeasible`].
    pub fn solve(&self, options: &Options<'_>) -> Result<Transport> {
        let (Transport { report, cost, potentials, .. }, plan) = self.solve_compact(options)?;
        let mut cells = options.scope(|| plan.matrix.into_dense())?;
        if plan.places.is_some() {
            cells = bins::whole_plan(&cells, &self.source.kept, &self.target.kept)?;
        }
        let plan = Array2::from_shape_vec((self.source.kept.given, self.target.kept.given), cells);
        Ok(Transport { report, plan: plan.expect("it has that shape"), cost, potentials })
    }

    /// As [`Self::solve`], but returns the plan separately, in any compact form that it has.
    #[doc(hidden)]
    pub fn solve_compact(&self, options: &Options<'_>) -> Result<(Transport, CompactPlan)> {
        options.require_method(&[])?;
        let start = self.start.map(|start| finite("init", start.to_vec(), None)).transpose()?;
        let count = self.target.kept.given;
        require!(
            start.as_ref().is_none_or(|start| start.len() == count),
            "init must have one potential for each of the target's {count} bins"
        );
        // Small costs would meet an absolute tolerance with any plan.
        let size = self.reg.max(-self.range.0).max(self.range.1).min(1.0);
        let options = &Options { tolerance: options.tolerance * size, ..*options };
        options.scope(|| {
            if self.forbids {
                self.require_partners()?;
            }
            let start = start.map(|given| self.target.kept.restrict(&given));
            let solve = |source: &[f64], target: &[f64]| {
                Stages::new(self, source, target).solve(start.as_deref(), options)
            };
            let certificate = match solve(&self.source.masses, &self.target.masses) {
                Err(Error::InfeasibleConstraints { certificate, .. }) => certificate,
                other => return Ok(self.answer(other?, options)),
            };
            let retried = self.reconciled(options)?.map(|[source, target]| solve(&source, &target));
            let solved = unless_refuted(retried.transpose())?.flatten();
            Ok(self.answer(solved.ok_or_else(|| self.starvation(&certificate))?, options))
        })
    }

    fn marginals<'s>(&'s self, source: &'s [f64], target: &'s [f64]) -> TransportData<'s> {
        let max_cost = if self.forbids { f64::INFINITY } else { self.range.1 };
        TransportData {
            source,
            target,
            costs: &self.costs,
            max_cost,
            forbidden_from: f64::INFINITY,
        }
    }

    /// Histograms within the precision of the given ones that admit a plan, if there are any. They
    /// are the margins of a table that is fitted on the allowed pairs.
    fn reconciled(&self, options: &Options<'_>) -> Result<Option<[Vec<f64>; 2]>> {
        if self.precisions == [0.0; 2] {
            return Ok(None);
        }
        let (source, target) = (&self.source.masses, &self.target.masses);
        require_memory(source.len() as f64 * target.len() as f64, 3.0)?;
        let (shape, mut buffer) = ([source.len(), target.len()], self.costs.row_buffer());
        let mut allowed = Vec::with_capacity(source.len() * target.len());
        for x in 0..source.len() {
            let costs = self.costs.row(x, &mut buffer);
            allowed.extend(costs.iter().map(|cost| f64::from(cost.is_finite())));
        }
        let workers = Workers::new(options.threads, allowed.len());
        let precisions = [0, 1].map(|side| vec![self.precisions[side]; shape[side]]).concat();
        let map = Box::new(Margins::new(&shape, &[&[0], &[1]], workers));
        let targets = [&source[..], target].concat();
        let dual = ScalingDual::new(map, (Some(&allowed), 1.0), targets.clone(), workers);
        let sums = reconciled_sums(dual, (&targets, &precisions))?;
        Ok(sums.map(|Reconciled { targets: mut source, .. }| {
            let mut target = source.split_off(shape[0]);
            normalise(&mut source);
            normalise(&mut target);
            [source, target]
        }))
    }

    /// The error that names a set of target bins which the allowed pairs cannot supply.
    fn starvation(&self, certificate: &[f64]) -> Error {
        let marginals = self.marginals(&self.source.masses, &self.target.masses);
        let (columns, demand, supply) = marginals.starved_columns(certificate);
        Error::Infeasible(format!(
            "the forbidden pairs leave no plan: target[{}] need a mass of {}, which is {} more than the \
             sources that may reach them have. Allow more pairs, or give them a large finite cost",
            listed(&columns, |column| name(self.names, 1, Some(self.target.kept.places[column]))),
            briefly(demand, 6),
            briefly(demand - supply, 3)
        ))
    }

    /// Puts the empty bins back, and gives the two potentials equal means.
    fn answer(&self, solved: KeptSolution, options: &Options<'_>) -> (Transport, CompactPlan) {
        let KeptSolution { report, cost, mut potentials, plan } = solved;
        let bins = [&self.source, &self.target];
        let mean = |side: usize| expectation(&bins[side].masses, &potentials[side]);
        let shift = (mean(0) - mean(1)) / 2.0;
        for (side, shift) in zip(&mut potentials, [-shift, shift]) {
            side.iter_mut().for_each(|potential| *potential += shift);
        }
        if self.costs.grid.is_none() {
            let costs = self.whole_costs.as_deref().unwrap_or(&self.costs);
            potentials = bins::all_potentials(costs, bins, &potentials, self.reg, options.threads);
        }
        let plan = match (plan, self.whole_costs.as_deref()) {
            (CompactMatrix::Factored(kept), Some(CostMatrix { points: Some(points), .. })) => {
                let whole = bins::whole_factors(*kept, points.clone().into_owned(), bins);
                CompactPlan { matrix: CompactMatrix::Factored(Box::new(whole)), places: None }
            }
            (matrix, whole) => {
                CompactPlan { matrix, places: whole.map(|_| bins.map(|b| b.kept.places.clone())) }
            }
        };
        let [rows, columns] = potentials.map(Array1::from);
        (Transport { report, cost, plan: Array2::zeros((0, 0)), potentials: (rows, columns) }, plan)
    }
}
