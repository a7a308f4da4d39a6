//! The table nearest to a seed that has given margins: iterative proportional fitting (IPF).
//!
//! With the table P and the seed S both normalised, the problem is to minimise D(P || S) subject to
//! the margins. A *cell* is an element of the table, and an *entry* is an element of a margin. Each
//! entry is one *row* of the linear map from the cells to the margins.
//!
//! This file checks the input and names its parts for messages. `fit.rs` solves the problem, and
//! `conflicts.rs` explains margins that no table has.

mod conflicts;
mod fit;

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::iter::zip;

use ndarray::{Array1, ArrayD, ArrayView1, ArrayView2, ArrayViewD};

use super::{Names, name};
use crate::error::require;
use crate::maps::margins::sparse::ListedCells;
use crate::problems::input::{least_weight, row_major};
use crate::runtime::memory::require_memory;
use crate::simd::vector::{finite_range, sum};
use crate::tolerances::LEAST_DIVISOR;
use crate::{Error, Report, Result};

/// The sums of the table over all axes except `axes`.
#[derive(Clone)]
struct Margin {
    /// The axes that the margin keeps, in increasing order.
    axes: Vec<usize>,
    /// The entries in row-major order. A NaN is an unknown entry, which is no constraint.
    totals: Vec<f64>,
    /// The relative precision of the totals if their type is narrower than a double, or else zero.
    precision: f64,
}

impl Margin {
    /// The sum of the entries, which is NaN if one of them is unknown.
    fn sum(&self) -> f64 {
        sum(self.totals.iter().copied())
    }

    /// Whether every entry is known.
    fn is_complete(&self) -> bool {
        !self.totals.iter().any(|total| total.is_nan())
    }

    /// The solver's targets for this margin. A complete margin is divided by its own sum, so that
    /// rounding cannot make the sums of two such margins differ.
    fn fractions(&self, scale: Normalisation) -> impl Iterator<Item = f64> {
        let total = if self.is_complete() { self.sum() } else { scale.total };
        self.totals.iter().map(move |count| count / total)
    }
}

/// Converts between the caller's counts and the solver's table, whose sum is about one.
#[derive(Clone, Copy)]
struct Normalisation {
    /// The count that the solver's one corresponds to.
    total: f64,
    /// The sum to which the solver scales the seed.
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
    /// One count for each cell in row-major order, or for each listed cell. `None` is a flat seed.
    seed: Option<Cow<'a, [f64]>>,
    /// The cells of a sparse seed. All other cells are zero, and are never stored.
    listed: Option<ListedCells<'a>>,
    margins: Vec<Margin>,
    /// Whether to scale each complete margin to the sum of the first complete one.
    pub normalize: bool,
    /// The multipliers of an earlier fit with margins of the same shapes.
    pub start: Option<ArrayView1<'a, f64>>,
    /// What the caller calls the axes and their categories, for messages.
    #[doc(hidden)]
    pub names: Option<Names<'a>>,
}

/// A table with the given margins.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FittedTable {
    /// The bounds on the divergence of the normalised table from the normalised seed.
    pub report: Report,
    /// The fitted counts, in the units of the margins.
    pub table: ArrayD<f64>,
    /// The most by which the table misses an entry of a margin.
    pub residual: f64,
    /// The Lagrange multipliers of the margins' entries, for [`TableProblem::start`].
    pub multipliers: Array1<f64>,
}

/// The position along each axis of the element that is number `cell` in row-major order.
fn unravelled(mut cell: usize, shape: &[usize]) -> Vec<usize> {
    let mut index = vec![0; shape.len()];
    for (position, length) in zip(&mut index, shape).rev() {
        (*position, cell) = (cell % length, cell / length);
    }
    index
}

/// Checks that counts are finite and, up to rounding, not negative, and returns the largest. `place`
/// words the position of a bad count.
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
        top <= 0.0 || (LEAST_DIVISOR..LEAST_DIVISOR.recip()).contains(&top),
        "{what} has a largest entry of {top:e}; rescale it to between 1e-290 and 1e290"
    );
    Ok(top)
}

impl<'a> TableProblem<'a> {
    /// From a seed of counts, which is read in place if it lies in row-major order.
    pub fn new(seed: ArrayViewD<'a, f64>) -> Result<Self> {
        Self::flat(seed.shape())?.with_seed(row_major(&seed)?)
    }

    /// From a seed whose cells are all equal.
    pub fn flat(shape: &[usize]) -> Result<Self> {
        require_memory(shape.iter().map(|&length| length as f64).product(), 1.0)?;
        Self::without_seed(shape, None)
    }

    /// From a seed that has `counts[k]` at the index in column `k` of `indices`, and zeros elsewhere.
    /// [`FittedTable::table`] is then a vector with the fitted count of each of those cells.
    #[doc(hidden)]
    pub fn sparse(
        shape: &[usize],
        indices: ArrayView2<'a, usize>,
        counts: &'a [f64],
    ) -> Result<Self> {
        let listed = ListedCells::new(indices, counts.len(), shape)?;
        Self::without_seed(shape, Some(listed))?.with_seed(counts.into())
    }

    fn without_seed(shape: &[usize], listed: Option<ListedCells<'a>>) -> Result<Self> {
        require!(!shape.contains(&0), "the table has shape {shape:?}; give each axis a category");
        let (shape, margins) = (shape.to_vec(), Vec::new());
        Ok(Self { shape, seed: None, listed, margins, normalize: false, start: None, names: None })
    }

    fn with_seed(self, counts: Cow<'a, [f64]>) -> Result<Self> {
        let index =
            |k| self.listed.map_or_else(|| unravelled(k, &self.shape), |cells| cells.index(k));
        let top = require_counts("seed", &counts, |cell| format!(" at {:?}", index(cell)))?;
        require!(top > 0.0, "seed is all zero; give at least one cell a positive count");
        Ok(Self { seed: Some(counts), ..self })
    }

    /// Adds a margin: the sums over all axes except `axes`. The dimensions of `totals` are `axes`,
    /// in that order.
    pub fn with_margin(self, axes: &[usize], totals: ArrayViewD<'_, f64>) -> Result<Self> {
        self.with_rough_margin(axes, totals, 0.0, false)
    }

    /// As [`Self::with_margin`], for totals that were rounded to the relative `precision` of a
    /// narrow type. With `skips_nan`, a NaN among the totals is no constraint.
    #[doc(hidden)]
    pub fn with_rough_margin(
        mut self,
        axes: &[usize],
        totals: ArrayViewD<'_, f64>,
        precision: f64,
        skips_nan: bool,
    ) -> Result<Self> {
        let sorted: Vec<usize> = BTreeSet::from_iter(axes).into_iter().copied().collect();
        require!(
            sorted.len() == axes.len() && sorted.iter().all(|&axis| axis < self.shape.len()),
            "a margin has the axes {axes:?}; give different ones of the table's {}",
            self.shape.len()
        );
        let what = format!("the margin of {}", self.axes_name(&sorted));
        require!(
            totals.shape() == self.lengths(axes),
            "{what} has shape {:?}, where the table has {:?}",
            totals.shape(),
            self.lengths(axes)
        );
        let order = sorted.iter().filter_map(|axis| axes.iter().position(|given| given == axis));
        let mut totals = row_major(&totals.permuted_axes(order.collect::<Vec<_>>()))?.into_owned();
        let is_skipped = |total: f64| skips_nan && total.is_nan();
        let known: Vec<f64> =
            totals.iter().map(|&total| if is_skipped(total) { 0.0 } else { total }).collect();
        require_counts(&what, &known, |entry| self.place(&sorted, entry))?;
        totals.iter_mut().filter(|total| **total < 0.0).for_each(|total| *total = 0.0);
        self.margins.push(Margin { axes: sorted, totals, precision });
        Ok(self)
    }

    /// The shape of a margin that keeps these axes.
    fn lengths(&self, axes: &[usize]) -> Vec<usize> {
        axes.iter().map(|&axis| self.shape[axis]).collect()
    }

    /// Names axes for a message, as in "axis 0" or "axes (0, 2)".
    fn axes_name(&self, axes: &[usize]) -> String {
        let names: Vec<String> = axes.iter().map(|&axis| name(self.names, axis, None)).collect();
        if let [only] = &names[..] {
            format!("axis {only}")
        } else {
            format!("axes ({})", names.join(", "))
        }
    }

    /// Words the position of an entry of a margin as `" at [labels]"`. A grand total has none.
    fn place(&self, axes: &[usize], entry: usize) -> String {
        let index = zip(axes, unravelled(entry, &self.lengths(axes)));
        let labels: Vec<String> = index.map(|(&axis, k)| name(self.names, axis, Some(k))).collect();
        if labels.is_empty() { String::new() } else { format!(" at [{}]", labels.join(", ")) }
    }
}
