//! Entropic optimal transport, the problem of Sinkhorn's algorithm: its checks and its answer.

mod bins;
mod stages;

use std::borrow::Cow;
use std::iter::zip;
use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayView1};

use self::bins::Bins;
use self::stages::{Solved, Stages};
use super::conflict::listed;
use super::{Names, name};
use crate::error::{briefly, require};
use crate::maps::grid::Grid;
use crate::maps::margins::Margins;
use crate::problems::input::{distribution, finite};
use crate::problems::rate_distortion::values::{MAX_STORED_PAIRS, Values};
use crate::runtime::interrupt::checkpoint;
use crate::runtime::memory::require_memory;
use crate::runtime::threads::Workers;
use crate::simd::vector::{expectation, finite_range, normalise, smallest};
use crate::solver::projection::coupling::{Marginals, Plan};
use crate::solver::projection::reconcile::{Reconciled, reconciled_sums};
use crate::solver::projection::scaling::Scaling;
use crate::tolerances::{HUGE, LEAST_WEIGHT};
use crate::{Distortion, Error, Options, Report, Result};

/// Sums of a few such costs do not overflow.
const MAX_COST: f64 = 1e300;
/// Empty bins are left out if the others have at most this share of the pairs, which pays for the copy.
const MAX_USED_SHARE: f64 = 0.6;
/// Below this share of the greatest cost, a regularisation needs the preconditioner that only a
/// stored kernel has.
const SHARP: f64 = 1e-4;

/// The plan of least <plan, cost> + reg D(plan || source x target) among those with these marginals.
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
    source: Bins,
    target: Bins,
    /// Between the bins that are kept. Empty beside a grid.
    cost: Cow<'a, [f64]>,
    /// Between all bins, if some were left out.
    whole_cost: Option<Arc<Values<'a>>>,
    grid: Option<Arc<Grid>>,
    /// The least and the greatest finite cost.
    range: (f64, f64),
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

/// Normalised, and without masses that no bound can see.
fn histogram(name: &str, weights: ArrayView1<'_, f64>) -> Result<Vec<f64>> {
    let masses = distribution(name, &weights.to_vec(), None)?;
    Ok(masses.into_iter().map(|mass| if mass < LEAST_WEIGHT { 0.0 } else { mass }).collect())
}

/// The least and the greatest finite cost, and whether some cost is infinite.
fn checked_range(cost: &[f64], place: impl Fn(usize) -> [usize; 2]) -> Result<((f64, f64), bool)> {
    let (least, greatest, total) = finite_range(cost);
    if total.is_nan() || least < -MAX_COST || greatest > MAX_COST {
        let is_bad = |entry: &f64| !(entry.abs() <= MAX_COST || *entry == f64::INFINITY);
        let cell = cost.iter().position(is_bad).unwrap_or(0);
        return Err(Error::Invalid(format!(
            "cost{:?} is {:e}; give numbers within 1e300 of zero, or inf to forbid a pair",
            place(cell),
            cost[cell]
        )));
    }
    Ok(((least, greatest), total == f64::INFINITY))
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
        let (values, all_pairs) = (Values::new(&cost)?, height as f64 * width as f64);
        let used = |masses: &[f64]| masses.iter().filter(|mass| **mass > 0.0).count() as f64;
        let used_pairs = used(&source) * used(&target);
        let pays =
            |grid: &Grid| reg >= SHARP * grid.greatest_distance() && grid.work() < used_pairs;
        let grid = values.grid().filter(|grid| used_pairs > MAX_STORED_PAIRS || pays(grid));
        let drops_empty = grid.is_none() && used_pairs <= MAX_USED_SHARE * all_pairs;
        let [source, target] = [source, target].map(|masses| Bins::new(masses, drops_empty));
        let kept_width = target.masses.len();
        if grid.is_some() {
            require_memory((height + width) as f64, 80.0)?;
        } else {
            require_memory(source.masses.len() as f64 * kept_width as f64, 1.0)?;
        }
        let (cost, whole_cost) = match values {
            _ if grid.is_some() => (Cow::default(), None),
            Values::Matrix(matrix) if !drops_empty => (matrix, None),
            values => {
                if let Values::Matrix(matrix) = &values {
                    checked_range(matrix, |cell| [cell / width, cell % width])?;
                }
                let kept = bins::kept_costs(&values, &source, &target);
                (kept.into(), drops_empty.then(|| Arc::new(values)))
            }
        };
        let (range, forbids) = match &grid {
            Some(grid) => ((smallest(&grid.row_sums(smallest)), grid.greatest_distance()), false),
            None => checked_range(&cost, |cell| {
                [source.places[cell / kept_width], target.places[cell % kept_width]]
            })?,
        };
        Ok(Self {
            source,
            target,
            cost,
            whole_cost,
            grid: grid.map(Arc::new),
            range,
            forbids,
            reg,
            start: None,
            threshold: None,
            precisions: [0.0; 2],
            names: None,
        })
    }

    fn allows(&self, row: usize, column: usize) -> bool {
        self.cost[row * self.target.masses.len() + column] < f64::INFINITY
    }

    /// An error if a bin with mass has no partner.
    fn require_partners(&self) -> Result<()> {
        for (side, [bins, others]) in
            [[&self.source, &self.target], [&self.target, &self.source]].iter().enumerate()
        {
            let allows = |k, partner| {
                if side == 0 { self.allows(k, partner) } else { self.allows(partner, k) }
            };
            let is_alone = |&k: &usize| {
                checkpoint(others.masses.len());
                let mut partners = others.masses.iter().enumerate();
                bins.masses[k] > 0.0
                    && !partners.any(|(partner, mass)| *mass > 0.0 && allows(k, partner))
            };
            if let Some(k) = (0..bins.masses.len()).find(is_alone) {
                return Err(Error::Infeasible(format!(
                    "{}[{}] has mass, but each pair of it with a bin that has mass is forbidden; give one a finite cost",
                    ["source", "target"][side],
                    name(self.names, side, Some(bins.places[k]))
                )));
            }
        }
        Ok(())
    }

    /// Finds the plan. Forbidden pairs that leave none give [`Error::Infeasible`].
    pub fn solve(&self, options: &Options<'_>) -> Result<Transport> {
        let (Transport { report, cost, potentials, .. }, plan) = self.solve_factored(options)?;
        let cells = match plan {
            Plan::Dense(cells) => cells,
            Plan::Part { cells, .. } => bins::whole_plan(&cells, &self.source, &self.target)?,
            Plan::Factored(factored) => options.scope(|| factored.to_dense())?,
        };
        let plan = Array2::from_shape_vec((self.source.given, self.target.given), cells);
        Ok(Transport { report, plan: plan.expect("it has that shape"), cost, potentials })
    }

    /// As [`Self::solve`], but the plan comes apart, and keeps any compact form that it has.
    #[doc(hidden)]
    pub fn solve_factored(&self, options: &Options<'_>) -> Result<(Transport, Plan)> {
        options.require_method(&[])?;
        let start = self.start.map(|start| finite("init", start.to_vec(), None)).transpose()?;
        require!(
            start.as_ref().is_none_or(|start| start.len() == self.target.given),
            "init must have one potential for each of the target's {} bins",
            self.target.given
        );
        // Small costs would meet an absolute tolerance with any plan.
        let size = self.reg.max(-self.range.0).max(self.range.1).min(1.0);
        let options = &Options { tolerance: options.tolerance * size, ..*options };
        options.scope(|| {
            if self.forbids {
                self.require_partners()?;
            }
            let start = start.map(|given| self.target.kept(&given));
            let solve = |source: &[f64], target: &[f64]| {
                let (range, reg, threshold) = (self.range, self.reg, self.threshold);
                let stages =
                    Stages { marginals: self.marginals(source, target), range, reg, threshold };
                stages.solve(start.as_deref(), options)
            };
            let certificate = match solve(&self.source.masses, &self.target.masses) {
                Err(Error::InfeasibleConstraints { certificate, .. }) => certificate,
                other => return Ok(self.answer(other?, options)),
            };
            match self.reconciled(options)?.map(|[source, target]| solve(&source, &target)) {
                None | Some(Err(Error::InfeasibleConstraints { .. })) => {
                    Err(self.starvation(&certificate))
                }
                Some(other) => Ok(self.answer(other?, options)),
            }
        })
    }

    fn marginals<'s>(&'s self, source: &'s [f64], target: &'s [f64]) -> Marginals<'s> {
        let dearest = if self.forbids { f64::INFINITY } else { self.range.1 };
        let (cost, grid) = (&self.cost, self.grid.as_deref());
        Marginals { source, target, cost, grid, dearest, forbidden_from: f64::INFINITY }
    }

    /// Histograms that leave a plan, if their narrow types can explain why the given ones do not.
    fn reconciled(&self, options: &Options<'_>) -> Result<Option<[Vec<f64>; 2]>> {
        if self.precisions == [0.0; 2] {
            return Ok(None);
        }
        require_memory(self.cost.len() as f64, 3.0)?;
        let (source, target) = (&self.source.masses, &self.target.masses);
        let allowed: Vec<f64> = self.cost.iter().map(|cost| f64::from(cost.is_finite())).collect();
        let (shape, workers) =
            ([source.len(), target.len()], Workers::new(options.threads, allowed.len()));
        let precisions = [0, 1].map(|side| vec![self.precisions[side]; shape[side]]).concat();
        let (map, targets) = (
            Box::new(Margins::new(&shape, &[&[0], &[1]], workers)),
            [&source[..], target].concat(),
        );
        let dual = Scaling::new(map, (Some(&allowed), 1.0), targets.clone(), workers);
        let sums = reconciled_sums(dual, (&targets, &precisions), options)?;
        Ok(sums.map(|Reconciled { targets: mut source, .. }| {
            let mut target = source.split_off(shape[0]);
            normalise(&mut source);
            normalise(&mut target);
            [source, target]
        }))
    }

    fn starvation(&self, certificate: &[f64]) -> Error {
        let marginals = self.marginals(&self.source.masses, &self.target.masses);
        let (columns, wanted, at_hand) = marginals.starved_columns(certificate);
        Error::Infeasible(format!(
            "the forbidden pairs leave no plan: target[{}] need a mass of {}, which is {} more than the \
             sources that may reach them have. Allow more pairs, or give them a large finite cost",
            listed(&columns, |column| name(self.names, 1, Some(self.target.places[column]))),
            briefly(wanted, 6),
            briefly(wanted - at_hand, 3)
        ))
    }

    /// Puts the empty bins back, and gives the two potentials equal means.
    fn answer(&self, solved: Solved, options: &Options<'_>) -> (Transport, Plan) {
        let Solved { report, cost, mut potentials, mut plan } = solved;
        let bins = [&self.source, &self.target];
        let [of_rows, of_columns] =
            [0, 1].map(|side| expectation(&bins[side].masses, &potentials[side]));
        let shift = (of_rows - of_columns) / 2.0;
        for (side, shift) in zip(&mut potentials, [-shift, shift]) {
            side.iter_mut().for_each(|potential| *potential += shift);
        }
        if let Plan::Dense(cells) = &mut plan {
            let kept_cost = Values::Matrix(Cow::Borrowed(&self.cost));
            let costs = self.whole_cost.as_deref().unwrap_or(&kept_cost);
            potentials = bins::all_potentials(costs, bins, &potentials, self.reg, options.threads);
            if self.whole_cost.is_some() {
                let [rows, columns] = bins.map(|bins| bins.places.clone());
                plan = Plan::Part { cells: std::mem::take(cells), rows, columns };
            }
        }
        let [rows, columns] = potentials.map(Array1::from);
        (Transport { report, cost, plan: Array2::zeros((0, 0)), potentials: (rows, columns) }, plan)
    }
}
