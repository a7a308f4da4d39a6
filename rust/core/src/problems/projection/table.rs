//! The table nearest to a seed that has given margins: iterative proportional fitting.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::iter::zip;

use ndarray::{Array1, ArrayD, ArrayView1, ArrayViewD};

use super::conflict::{TRIAL_STEPS, is_refuted, listed, narrowed};
use super::{Names, name};
use crate::error::{briefly, require, shown};
use crate::geometry::dual::scaling::Scaling;
use crate::geometry::dual::{Dual, LEAST_TERMS};
use crate::kernels::incidence::Incidence;
use crate::kernels::margins::Margins;
use crate::kernels::vector::{argmax, finite_range, largest, max_abs, scale, smallest, sum};
use crate::kernels::workers::Workers;
use crate::memory::require_memory;
use crate::problems::input::{finite, least_weight, row_major};
use crate::solver::driver::run_to_own_bounds;
use crate::solver::dual_ascent::DualAscent;
use crate::tolerances::{LEAST_DIVISOR, NEGLIGIBLE_RESIDUAL};
use crate::{Error, Options, Report, Result};

/// Two margins agree if they differ by this share of what the solver can put down to rounding.
const AGREEMENT: f64 = 0.25;

/// The totals over all axes but some, which rise.
#[derive(Clone)]
struct Margin {
    axes: Vec<usize>,
    totals: Vec<f64>,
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
    /// The relative precision of the margins, if it is less than a double's.
    #[doc(hidden)]
    pub precision: f64,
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

/// Checks counts. `place` names a cell.
fn require_counts(what: &str, counts: &[f64], place: impl Fn(usize) -> String) -> Result<()> {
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
    require!(top > 0.0, "{what} is all zero; give at least one cell a positive count");
    require!(
        (LEAST_DIVISOR..LEAST_DIVISOR.recip()).contains(&top),
        "{what} has a largest entry of {top:e}; rescale it to between 1e-290 and 1e290"
    );
    Ok(())
}

impl<'a> TableProblem<'a> {
    /// From a seed of counts, which is read in place if it lies in row-major order.
    pub fn new(seed: ArrayViewD<'a, f64>) -> Result<Self> {
        let (problem, cells) = (Self::flat(seed.shape())?, row_major(&seed)?);
        require_counts("seed", &cells, |cell| format!(" at {:?}", unravelled(cell, seed.shape())))?;
        Ok(Self { seed: Some(cells), ..problem })
    }

    /// From a seed whose cells are all equal.
    pub fn flat(shape: &[usize]) -> Result<Self> {
        require!(!shape.contains(&0), "the table has shape {shape:?}; give each axis a category");
        require_memory(shape.iter().map(|&length| length as f64).product(), 1.0)?;
        let (shape, margins) = (shape.to_vec(), Vec::new());
        Ok(Self {
            shape,
            seed: None,
            margins,
            normalize: false,
            start: None,
            precision: 0.0,
            names: None,
        })
    }

    /// Adds the totals over all other axes. Their dimensions are `axes`, in that order.
    pub fn with_margin(mut self, axes: &[usize], totals: ArrayViewD<'_, f64>) -> Result<Self> {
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
        require_counts(&what, &totals, |cell| self.place(&rising, cell))?;
        totals.iter_mut().for_each(|total| *total = total.max(0.0));
        self.margins.push(Margin { axes: rising, totals });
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

    /// An error unless all margins have the same sums over the axes that they share.
    fn require_agreement(&self, margins: &[Margin], total: f64) -> Result<()> {
        let shared = |(first, second): (&Margin, &Margin)| -> Vec<usize> {
            first.axes.iter().copied().filter(|axis| second.axes.contains(axis)).collect()
        };
        let pairs =
            (0..margins.len()).flat_map(|k| margins[..k].iter().map(move |own| (own, &margins[k])));
        let tolerance = AGREEMENT * self.precision.max(NEGLIGIBLE_RESIDUAL);
        for axes in BTreeSet::from_iter(pairs.map(shared).chain([Vec::new()])) {
            let mut holders = margins.iter().filter(|margin| self.covers(margin, &axes));
            let Some(first) = holders.next() else { continue };
            let expected = self.summed(first, &axes);
            for other in holders {
                let found = self.summed(other, &axes);
                let excess = |(a, b): (&f64, &f64)| {
                    (a - b).abs() - tolerance * (a + b + LEAST_TERMS * total)
                };
                let cell = argmax(zip(&expected, &found).map(excess));
                if excess((&expected[cell], &found[cell])) > 0.0 {
                    return Err(self.disagreement(
                        [first, other],
                        &axes,
                        cell,
                        [expected[cell], found[cell]],
                    ));
                }
            }
        }
        Ok(())
    }

    fn disagreement(
        &self,
        margins: [&Margin; 2],
        axes: &[usize],
        cell: usize,
        sums: [f64; 2],
    ) -> Error {
        let [first, second] = margins.map(|margin| self.axes_name(&margin.axes));
        let (place, remedy) = match axes {
            [] => (
                "in all".into(),
                "Correct them, or give normalize=True to scale each to the sum of the first",
            ),
            _ => (
                format!("on {}{}", self.axes_name(axes), self.place(axes, cell)),
                "Correct them so that they have the same sums there, or leave one out",
            ),
        };
        Error::Infeasible(format!(
            "the margins of {first} and of {second} disagree by {}: they have {} and {} {place}. {remedy}",
            briefly((sums[0] - sums[1]).abs(), 6),
            shown(sums[0]),
            shown(sums[1])
        ))
    }

    fn dual(&self, margins: &[&Margin], options: &Options<'_>) -> Scaling<'_, Margins> {
        let workers = Workers::new(options.threads, self.shape.iter().product());
        let kept: Vec<&[usize]> = margins.iter().map(|margin| &margin.axes[..]).collect();
        let mut targets = Vec::new();
        for Margin { totals, .. } in margins {
            let total = sum(totals.iter().copied());
            targets.extend(totals.iter().map(|own| own / total));
        }
        Scaling::new(
            Margins::new(&self.shape, &kept, workers),
            self.seed.as_deref(),
            targets,
            workers,
        )
    }

    /// An error if a positive total has no cell that may be positive.
    fn require_support(&self, margins: &[&Margin], empty: &[bool], total: f64) -> Result<()> {
        let rows =
            margins.iter().flat_map(|own| own.totals.iter().enumerate().map(move |row| (own, row)));
        let least = AGREEMENT * NEGLIGIBLE_RESIDUAL * LEAST_TERMS * total;
        match zip(rows, empty).find(|((_, row), empty)| **empty && *row.1 > least) {
            None => Ok(()),
            Some(((margin, (cell, wanted)), _)) => Err(Error::Infeasible(format!(
                "the margin of {} asks for {}{}, but each cell there is zero in the seed or in another \
                 margin. Give those cells a small positive seed, or merge the category with another",
                self.axes_name(&margin.axes),
                shown(*wanted),
                self.place(&margin.axes, cell)
            ))),
        }
    }

    /// The error for margins that agree in pairs, but that no table has.
    fn conflict(&self, margins: &[&Margin], total: f64, options: &Options<'_>) -> Result<Error> {
        let solve = |chosen: &[usize]| {
            let dual = self.dual(&chosen.iter().map(|&k| margins[k]).collect::<Vec<_>>(), options);
            let start = [vec![0.0; dual.targets().len()]];
            let mut ascent = DualAscent::new(dual, &start, self.precision, options);
            (ascent.run_until(5 * TRIAL_STEPS, |_| false), ascent)
        };
        let work = 1e3 * self.shape.iter().product::<usize>() as f64;
        let chosen =
            narrowed((0..margins.len()).collect(), work, |chosen| is_refuted(solve(chosen).0))?;
        let size = match solve(&chosen) {
            (Err(Error::InfeasibleConstraints { mut certificate, .. }), mut ascent) => {
                let (margin, mut rest) =
                    (ascent.dual.conflict(&mut certificate).margin, &certificate[..]);
                let ranges =
                    chosen.iter().filter_map(|&k| rest.split_off(..margins[k].totals.len()));
                let least =
                    2.0 * total * margin / sum(ranges.map(|own| largest(own) - smallest(own)));
                format!(
                    ": every table of that sum misses one of them by about {} or more in all",
                    briefly(least, 2)
                )
            }
            (other, _) => is_refuted(other).map(|_| String::new())?,
        };
        let (zeros, remedy) = match &self.seed {
            Some(seed) if smallest(seed) <= 0.0 => {
                (" and the zeros of the seed", ", or give those zeros a small positive seed")
            }
            _ => ("", ""),
        };
        Ok(Error::Infeasible(format!(
            "no table has the margins of {}{zeros}{size}. Correct the margins or leave one out{remedy}",
            listed(&chosen, |k| self.axes_name(&margins[k].axes))
        )))
    }

    /// Fits the table. Margins that no table has give [`Error::Infeasible`].
    pub fn solve(&self, options: &Options<'_>) -> Result<FittedTable> {
        options.require_method(&[])?;
        require!(!self.margins.is_empty(), "margins is empty; give at least one");
        options.scope(|| {
            let (mut given, total) =
                (self.margins.clone(), sum(self.margins[0].totals.iter().copied()));
            for Margin { totals, .. } in given.iter_mut().filter(|_| self.normalize) {
                let own = sum(totals.iter().copied());
                totals.iter_mut().for_each(|count| *count = *count / own * total);
            }
            self.require_agreement(&given, total)?;
            // A margin that lies within another says nothing more. Of equal ones the first stays.
            let hides = |j: usize, k: usize| {
                self.covers(&given[j], &given[k].axes)
                    && (j < k || !self.covers(&given[k], &given[j].axes))
            };
            let needed = (0..given.len()).filter(|&k| !(0..given.len()).any(|j| hides(j, k)));
            let margins: Vec<&Margin> = needed.map(|k| &given[k]).collect();
            match self.fit(&margins, total, options) {
                Err(Error::InfeasibleConstraints { .. }) => {
                    Err(self.conflict(&margins, total, options)?)
                }
                other => other,
            }
        })
    }

    fn fit(&self, margins: &[&Margin], total: f64, options: &Options<'_>) -> Result<FittedTable> {
        let mut dual = self.dual(margins, options);
        let mut starts = vec![vec![0.0; dual.targets().len()]];
        if let Some(start) = self.start {
            require!(
                start.len() == starts[0].len(),
                "init is from margins of other shapes; leave it out"
            );
            starts.push(finite("init", start.to_vec(), None)?);
        }
        self.require_support(margins, &dual.empty_rows(), total)?;
        let mut ascent = DualAscent::new(dual, &starts, self.precision, options);
        let report = run_to_own_bounds(&mut ascent, options)?.not_negative();
        let mut cells = ascent.dual.table.into_vec();
        scale(&mut cells, total);
        Ok(FittedTable {
            report,
            table: ArrayD::from_shape_vec(self.shape.clone(), cells).expect("it has that shape"),
            residual: total * max_abs(&ascent.residuals),
            multipliers: ascent.multipliers.into(),
        })
    }
}
