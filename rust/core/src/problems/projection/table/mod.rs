//! The table nearest to a seed that has given margins: iterative proportional fitting.

mod conflicts;

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::iter::zip;

use ndarray::{Array1, ArrayD, ArrayView1, ArrayViewD};

use super::{Names, name};
use crate::error::require;
use crate::maps::incidence::Incidence;
use crate::maps::margins::Margins;
use crate::problems::input::{finite, least_weight, row_major};
use crate::runtime::memory::require_memory;
use crate::runtime::threads::Workers;
use crate::simd::vector::{finite_range, max_abs, scale, sum};
use crate::solver::driver::{Bounds, Settled, run, run_to_own_bounds, warm_or_cold};
use crate::solver::projection::ascent::DualAscent;
use crate::solver::projection::dual::Dual;
use crate::solver::projection::reconcile::{Reconciled, reconciled_sums};
use crate::solver::projection::scaling::Scaling;
use crate::tolerances::LEAST_DIVISOR;
use crate::{Error, Options, Report, Result};

/// The totals over all axes but some, which rise. A NaN among them is not known.
#[derive(Clone)]
struct Margin {
    axes: Vec<usize>,
    totals: Vec<f64>,
    /// The relative precision of the totals if it is less than a double's, or else zero.
    precision: f64,
}

impl Margin {
    /// NaN if some total is not known.
    fn sum(&self) -> f64 {
        sum(self.totals.iter().copied())
    }

    fn is_complete(&self) -> bool {
        !self.totals.iter().any(|total| total.is_nan())
    }
}

/// What the solver's numbers are shares of.
#[derive(Clone, Copy)]
struct Units {
    total: f64,
    /// The seed's sum in that unit.
    seed_mass: f64,
}

/// The table of least divergence from a seed that has given margins, as iterative proportional
/// fitting (IPF) finds it. With a flat seed it is the fit of a log-linear model.
///
/// ```
/// use bregman_ab::{Options, TableProblem};
/// use ndarray::array;
///
/// let (seed, rows, columns) = (array![[1.0, 1.0], [0.0, 1.0]], array![6.0, 4.0], array![3.0, 7.0]);
/// let problem = TableProblem::new(seed.view().into_dyn())?
///     .with_margin(&[0], rows.view().into_dyn())?
///     .with_margin(&[1], columns.view().into_dyn())?;
/// let found = problem.solve(&Options::default())?;
/// assert!((found.table[[0, 1]] - 3.0).abs() < 1e-9 && found.report.gap() <= 1e-9);
/// # Ok::<(), bregman_ab::Error>(())
/// ```
#[derive(Clone)]
pub struct TableProblem<'a> {
    shape: Vec<usize>,
    seed: Option<Cow<'a, [f64]>>,
    margins: Vec<Margin>,
    /// Whether to scale each margin to the sum of the first.
    pub normalize: bool,
    /// The multipliers of an earlier fit with margins of the same shapes.
    pub start: Option<ArrayView1<'a, f64>>,
    #[doc(hidden)]
    pub names: Option<Names<'a>>,
}

/// A table with the given margins.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FittedTable {
    /// The bounds on the divergence of the normalised table from the normalised seed.
    pub report: Report,
    /// It has the sum of the first margin.
    pub table: ArrayD<f64>,
    /// The most by which it misses an entry of a margin.
    pub residual: f64,
    /// For [`TableProblem::start`].
    pub multipliers: Array1<f64>,
}

/// The index of a cell of an array in row-major order.
fn unravelled(mut cell: usize, shape: &[usize]) -> Vec<usize> {
    let mut index = vec![0; shape.len()];
    for (place, length) in zip(&mut index, shape).rev() {
        (*place, cell) = (cell % length, cell / length);
    }
    index
}

/// Checks counts, and returns the largest. `place` names a cell.
fn require_counts(what: &str, counts: &[f64], place: impl Fn(usize) -> String) -> Result<f64> {
    let (least, top, total) = finite_range(counts);
    if !(least >= least_weight(top) && total.is_finite()) {
        let is_bad = |count: &f64| !(*count >= least_weight(top) && count.is_finite());
        let cell = counts.iter().position(is_bad).unwrap_or(0);
        return Err(Error::Invalid(format!(
            "{what} is {}{}; give counts that are finite and not negative",
            counts[cell],
            place(cell)
        )));
    }
    require!(
        top == 0.0 || (LEAST_DIVISOR..LEAST_DIVISOR.recip()).contains(&top),
        "{what} has a largest entry of {top:e}; rescale it to between 1e-290 and 1e290"
    );
    Ok(top)
}

impl<'a> TableProblem<'a> {
    /// From a seed of counts, which is read in place if it lies in row-major order.
    pub fn new(seed: ArrayViewD<'a, f64>) -> Result<Self> {
        let (problem, cells) = (Self::flat(seed.shape())?, row_major(&seed)?);
        let place = |cell| format!(" at {:?}", unravelled(cell, seed.shape()));
        let top = require_counts("seed", &cells, place)?;
        require!(top > 0.0, "seed is all zero; give at least one cell a positive count");
        Ok(Self { seed: Some(cells), ..problem })
    }

    /// From a seed whose cells are all equal.
    pub fn flat(shape: &[usize]) -> Result<Self> {
        require!(!shape.contains(&0), "the table has shape {shape:?}; give each axis a category");
        require_memory(shape.iter().map(|&length| length as f64).product(), 1.0)?;
        let (shape, margins) = (shape.to_vec(), Vec::new());
        Ok(Self { shape, seed: None, margins, normalize: false, start: None, names: None })
    }

    /// Adds the totals over all other axes. Their dimensions are `axes`, in that order.
    pub fn with_margin(self, axes: &[usize], totals: ArrayViewD<'_, f64>) -> Result<Self> {
        self.with_rough_margin(axes, totals, 0.0, false)
    }

    /// The same for totals of a relative `precision` that is less than a double's. With `skips_nan`,
    /// a NaN among them is no constraint.
    #[doc(hidden)]
    pub fn with_rough_margin(
        mut self,
        axes: &[usize],
        totals: ArrayViewD<'_, f64>,
        precision: f64,
        skips_nan: bool,
    ) -> Result<Self> {
        let rising: Vec<usize> = BTreeSet::from_iter(axes).into_iter().copied().collect();
        require!(
            rising.len() == axes.len() && rising.iter().all(|&axis| axis < self.shape.len()),
            "a margin has the axes {axes:?}; give different ones of the table's {}",
            self.shape.len()
        );
        let what = format!("the margin of {}", self.axes_name(&rising));
        require!(
            totals.shape() == self.lengths(axes),
            "{what} has shape {:?}, where the table has {:?}",
            totals.shape(),
            self.lengths(axes)
        );
        let order = rising.iter().filter_map(|axis| axes.iter().position(|own| own == axis));
        let mut totals = row_major(&totals.permuted_axes(order.collect::<Vec<_>>()))?.into_owned();
        let is_skipped = |total: f64| skips_nan && total.is_nan();
        let known: Vec<f64> =
            totals.iter().map(|&total| if is_skipped(total) { 0.0 } else { total }).collect();
        require_counts(&what, &known, |cell| self.place(&rising, cell))?;
        totals.iter_mut().filter(|total| **total < 0.0).for_each(|total| *total = 0.0);
        self.margins.push(Margin { axes: rising, totals, precision });
        Ok(self)
    }

    fn lengths(&self, axes: &[usize]) -> Vec<usize> {
        axes.iter().map(|&axis| self.shape[axis]).collect()
    }

    fn axes_name(&self, axes: &[usize]) -> String {
        let names: Vec<String> = axes.iter().map(|&axis| name(self.names, axis, None)).collect();
        if let [only] = &names[..] {
            format!("axis {only}")
        } else {
            format!("axes ({})", names.join(", "))
        }
    }

    /// Where a cell of a margin lies, as the end of a phrase.
    fn place(&self, axes: &[usize], cell: usize) -> String {
        let index = zip(axes, unravelled(cell, &self.lengths(axes)));
        let labels: Vec<String> = index.map(|(&axis, k)| name(self.names, axis, Some(k))).collect();
        if labels.is_empty() { String::new() } else { format!(" at [{}]", labels.join(", ")) }
    }

    /// Whether `margin` can be summed to these axes.
    fn covers(&self, margin: &Margin, axes: &[usize]) -> bool {
        axes.iter().all(|axis| margin.axes.contains(axis) || self.shape[*axis] == 1)
    }

    /// A margin summed to some of its axes.
    fn summed(&self, margin: &Margin, axes: &[usize]) -> Vec<f64> {
        let kept: Vec<usize> =
            (0..margin.axes.len()).filter(|&k| axes.contains(&margin.axes[k])).collect();
        let mut sums = vec![0.0; self.lengths(axes).iter().product()];
        Margins::new(&self.lengths(&margin.axes), &[&kept], Workers::ONE)
            .sums(&margin.totals, &mut sums);
        sums
    }

    fn workers(&self, options: &Options<'_>) -> Workers {
        Workers::new(options.threads, self.shape.iter().product())
    }

    fn map(&self, margins: &[Margin], options: &Options<'_>) -> Box<dyn Incidence> {
        let kept: Vec<&[usize]> = margins.iter().map(|margin| &margin.axes[..]).collect();
        Box::new(Margins::new(&self.shape, &kept, self.workers(options)))
    }

    fn dual(&self, margins: &[Margin], units: Units, options: &Options<'_>) -> Result<Scaling<'_>> {
        let reference = (self.seed.as_deref(), units.seed_mass);
        Scaling::new(
            self.map(margins, options),
            reference,
            shares(margins, units),
            self.workers(options),
        )
    }

    /// The table's sum is that of the first complete margin or, unless margins are normalised, of the
    /// first among the most precise. Without a complete margin the seed keeps its own scale.
    fn units(&self) -> Result<Units> {
        let rank = |margin: &&Margin| if self.normalize { 0 } else { margin.precision.to_bits() };
        if let Some(margin) =
            self.margins.iter().filter(|margin| margin.is_complete()).min_by_key(rank)
        {
            return Ok(Units { total: margin.sum(), seed_mass: 1.0 });
        }
        let Some(seed) = &self.seed else {
            return Err(Error::Invalid(
                "no margin is complete, so nothing fixes the table's sum; give a seed, or the grand total as the margin of no axes".into(),
            ));
        };
        let known_sum =
            |margin: &Margin| sum(margin.totals.iter().copied().filter(|total| !total.is_nan()));
        let of_seed = sum(seed.iter().copied());
        let total = self.margins.iter().map(known_sum).fold(of_seed, f64::max);
        Ok(Units { total, seed_mass: of_seed / total })
    }

    /// Fits the table. Margins that no table has give [`Error::Infeasible`].
    pub fn solve(&self, options: &Options<'_>) -> Result<FittedTable> {
        options.require_method(&[])?;
        require!(!self.margins.is_empty(), "margins is empty; give at least one");
        options.scope(|| {
            let (mut given, units) = (self.margins.clone(), self.units()?);
            for margin in given.iter_mut().filter(|_| self.normalize) {
                let before = margin.sum();
                if before > 0.0 && units.total > 0.0 {
                    margin
                        .totals
                        .iter_mut()
                        .for_each(|count| *count = *count / before * units.total);
                }
            }
            self.require_agreement(&given, units.total)?;
            if units.total == 0.0 {
                return self.empty_table(options);
            }
            // A margin that lies within a complete one that is as precise says nothing more. Of equal
            // ones the first stays.
            let implies = |j: usize, k: usize| {
                self.covers(&given[j], &given[k].axes)
                    && given[j].is_complete()
                    && given[j].precision <= given[k].precision
            };
            let hides = |j: usize, k: usize| implies(j, k) && (j < k || !implies(k, j));
            let needed = (0..given.len()).filter(|&k| !(0..given.len()).any(|j| hides(j, k)));
            let margins: Vec<Margin> = needed.map(|k| given[k].clone()).collect();
            self.fit_or_reconcile(&margins, units, options)
        })
    }

    /// The only table whose margins are all zero.
    fn empty_table(&self, options: &Options<'_>) -> Result<FittedTable> {
        let report = run(&mut Settled(Bounds::within(0.0, 0.0, 0.0)), options)?;
        let (table, multipliers) = (ArrayD::zeros(self.shape.clone()), Array1::zeros(0));
        Ok(FittedTable { report, table, residual: 0.0, multipliers })
    }

    /// A conflict that has been proved is left to the margins in narrow types, if they can take it.
    fn fit_or_reconcile(
        &self,
        margins: &[Margin],
        units: Units,
        options: &Options<'_>,
    ) -> Result<FittedTable> {
        let rows: usize = margins.iter().map(|margin| margin.totals.len()).sum();
        // An empty table has no multipliers, and so is no start.
        let start = self.start.filter(|start| !start.is_empty());
        require!(
            start.is_none_or(|start| start.len() == rows),
            "init is from margins of other shapes; leave it out"
        );
        let start = start.map(|start| finite("init", start.to_vec(), None)).transpose()?;
        let is_narrow = margins.iter().any(|margin| margin.precision > 0.0);
        let mut proof = None;
        if !(is_narrow && self.differ_by_rounding(margins, units)) {
            match self.fit(margins, units, start.as_deref(), options) {
                Err(conflict @ Error::InfeasibleConstraints { .. }) => proof = Some(conflict),
                other => return other,
            }
        }
        if is_narrow && let Some((moved, start)) = self.reconciled(margins, units, options)? {
            match self.fit(&moved, units, Some(&start), options) {
                Err(Error::InfeasibleConstraints { .. }) => {}
                other => {
                    return other.map(|fitted| self.with_residual_from(margins, fitted, options));
                }
            }
        }
        match proof.map_or_else(|| self.fit(margins, units, start.as_deref(), options), Err) {
            Err(Error::InfeasibleConstraints { message, certificate }) => {
                Err(self.conflict(margins, units, (&message, certificate), options)?)
            }
            other => other,
        }
    }

    /// Margins that some table has, with the multipliers of that table.
    fn reconciled(
        &self,
        margins: &[Margin],
        units: Units,
        options: &Options<'_>,
    ) -> Result<Option<(Vec<Margin>, Vec<f64>)>> {
        let precisions: Vec<f64> =
            margins.iter().flat_map(|margin| vec![margin.precision; margin.totals.len()]).collect();
        let dual = self.dual(margins, units, options);
        let sums = reconciled_sums(dual, (&shares(margins, units), &precisions))?;
        Ok(sums.map(|Reconciled { targets, multipliers }| {
            let mut moved = margins.to_vec();
            let totals = moved.iter_mut().flat_map(|margin| &mut margin.totals);
            zip(totals, targets).for_each(|(total, share)| *total = share * units.total);
            (moved, multipliers)
        }))
    }

    /// The same table, with the most by which it misses these margins.
    fn with_residual_from(
        &self,
        margins: &[Margin],
        fitted: FittedTable,
        options: &Options<'_>,
    ) -> FittedTable {
        let totals: Vec<f64> =
            margins.iter().flat_map(|margin| margin.totals.iter().copied()).collect();
        let mut sums = vec![0.0; totals.len()];
        self.map(margins, options)
            .sums(fitted.table.as_slice().expect("it is in row-major order"), &mut sums);
        let residual =
            zip(totals, sums).map(|(total, sum)| (total - sum).abs()).fold(0.0, f64::max);
        FittedTable { residual, ..fitted }
    }

    /// A conflict gives [`Error::InfeasibleConstraints`], with one weight for each entry of each margin.
    fn fit(
        &self,
        margins: &[Margin],
        units: Units,
        start: Option<&[f64]>,
        options: &Options<'_>,
    ) -> Result<FittedTable> {
        let (report, ascent) = warm_or_cold(start, options, |start, watched| {
            let dual = self.dual(margins, units, options)?;
            let mut starts = vec![vec![0.0; dual.targets().len()]];
            starts.extend(start.map(|start| dual.restrict_rows(start)));
            let mut ascent = DualAscent::new(dual, &starts)?;
            let report = run_to_own_bounds(&mut ascent, watched);
            Ok((report.map_err(|error| ascent.dual.for_given_rows(error))?, ascent))
        })?;
        let multipliers = ascent.dual.expand_rows(&ascent.multipliers).into();
        let (residual, mut cells) =
            (units.total * max_abs(&ascent.residuals), ascent.dual.into_table());
        scale(&mut cells, units.total);
        let table = ArrayD::from_shape_vec(self.shape.clone(), cells).expect("it has that shape");
        Ok(FittedTable { report: report.not_negative(), table, residual, multipliers })
    }
}

/// The solver's targets. Each complete margin sums to one, which removes any difference of rounding.
fn shares(margins: &[Margin], units: Units) -> Vec<f64> {
    let mut shares = Vec::new();
    for margin in margins {
        let total = if margin.is_complete() { margin.sum() } else { units.total };
        shares.extend(margin.totals.iter().map(|count| count / total));
    }
    shares
}
