//! Fits a table by ascent on the dual, whose steps are those of IPF or of Newton's method.
//!
//! The margins are first checked against each other, and those that others imply are dropped. If
//! margins in a narrow type such as `f32` conflict, they are moved within their precision.

use std::iter::zip;

use ndarray::{Array1, ArrayD};

use super::{FittedTable, Margin, Normalisation, TableProblem};
use crate::error::require;
use crate::maps::margins::Incidence;
use crate::maps::margins::dense::Margins;
use crate::maps::margins::sparse::SparseMargins;
use crate::problems::input::finite;
use crate::runtime::threads::Workers;
use crate::simd::vector::{max_abs, scale, sum};
use crate::solver::driver::{Bounds, Settled, run, run_with_final_bounds, warm_or_cold};
use crate::solver::projection::ascent::DualAscent;
use crate::solver::projection::dual::Dual;
use crate::solver::projection::dual::unless_refuted;
use crate::solver::projection::reconcile::{Reconciled, reconciled_sums};
use crate::solver::projection::scaling::ScalingDual;
use crate::{Error, Options, Result};

impl TableProblem<'_> {
    /// Fits the table. Margins that no table has give [`Error::Infeasible`].
    pub fn solve(&self, options: &Options<'_>) -> Result<FittedTable> {
        options.require_method(&[])?;
        require!(!self.margins.is_empty(), "margins is empty; give at least one");
        options.scope(|| {
            let (mut given, scale) = (self.margins.clone(), self.normalisation()?);
            for margin in given.iter_mut().filter(|_| self.normalize) {
                // The sum of an incomplete margin is NaN, so that margin is left as it is.
                if margin.sum() > 0.0 && scale.total > 0.0 {
                    margin.totals = margin.fractions(scale).map(|p| p * scale.total).collect();
                }
            }
            self.require_agreement(&given, scale.total)?;
            if scale.total == 0.0 {
                return self.empty_table(options);
            }
            // Margin k adds no constraint if it is a sum of a complete margin j that is at least as
            // precise. Of two margins that imply each other, the first is kept.
            let implies = |j: usize, k: usize| {
                self.covers(&given[j], &given[k].axes)
                    && given[j].is_complete()
                    && given[j].precision <= given[k].precision
            };
            let replaces = |j: usize, k: usize| implies(j, k) && (j < k || !implies(k, j));
            let needed = (0..given.len()).filter(|&k| !(0..given.len()).any(|j| replaces(j, k)));
            let margins: Vec<Margin> = needed.map(|k| given[k].clone()).collect();
            Fitter { problem: self, scale, options }.fit_or_reconcile(&margins)
        })
    }

    /// The shape of the array that holds the cells, which is a vector for a sparse seed.
    pub(super) fn stored_shape(&self) -> Vec<usize> {
        self.listed.map_or_else(|| self.shape.clone(), |cells| vec![cells.count()])
    }

    /// Chooses the table's sum. With `normalize` it is that of the first complete margin, and otherwise
    /// that of the first among the most precise complete margins. If no margin is complete, the seed
    /// is not normalised: seed and margins are divided by the same number, the largest of their sums.
    fn normalisation(&self) -> Result<Normalisation> {
        // Floats that are not negative have the same order as their bits.
        let rank = |margin: &&Margin| if self.normalize { 0 } else { margin.precision.to_bits() };
        let complete = self.margins.iter().filter(|margin| margin.is_complete());
        if let Some(margin) = complete.min_by_key(rank) {
            return Ok(Normalisation { total: margin.sum(), seed_mass: 1.0 });
        }
        let Some(seed) = &self.seed else {
            return Err(Error::Invalid(
                "no margin is complete, so nothing fixes the table's sum; give a seed, or the grand total as the margin of no axes".into(),
            ));
        };
        let known_sum =
            |margin: &Margin| sum(margin.totals.iter().copied().filter(|total| !total.is_nan()));
        let seed_sum = sum(seed.iter().copied());
        let total = self.margins.iter().map(known_sum).fold(seed_sum, f64::max);
        Ok(Normalisation { total, seed_mass: seed_sum / total })
    }

    /// The only table whose margins are all zero.
    fn empty_table(&self, options: &Options<'_>) -> Result<FittedTable> {
        let report = run(&mut Settled(Bounds::within(0.0, 0.0, 0.0)), options)?;
        let (table, multipliers) = (ArrayD::zeros(self.stored_shape()), Array1::zeros(0));
        Ok(FittedTable { report, table, residual: 0.0, multipliers })
    }
}

/// Fits sets of margins to the seed of one problem, all with the same normalisation and options.
pub(super) struct Fitter<'a, 'b> {
    pub problem: &'a TableProblem<'b>,
    pub scale: Normalisation,
    pub options: &'a Options<'a>,
}

impl Fitter<'_, '_> {
    fn workers(&self) -> Workers {
        Workers::new(self.options.threads, self.problem.stored_shape().iter().product())
    }

    /// The linear map from the stored cells to the entries of these margins.
    fn map(&self, margins: &[Margin]) -> Box<dyn Incidence> {
        let kept: Vec<&[usize]> = margins.iter().map(|margin| &margin.axes[..]).collect();
        match self.problem.listed {
            Some(cells) => Box::new(SparseMargins::new(&self.problem.shape, cells, &kept)),
            None => Box::new(Margins::new(&self.problem.shape, &kept, self.workers())),
        }
    }

    /// The dual of the problem with only these margins.
    pub(super) fn dual(&self, margins: &[Margin]) -> Result<ScalingDual<'_>> {
        let reference = (self.problem.seed.as_deref(), self.scale.seed_mass);
        ScalingDual::new(self.map(margins), reference, self.targets(margins), self.workers())
    }

    /// The solver's target for each entry of each margin.
    fn targets(&self, margins: &[Margin]) -> Vec<f64> {
        margins.iter().flat_map(|margin| margin.fractions(self.scale)).collect()
    }

    /// Fits the margins as they are. If they conflict, tries again after moving those in narrow types
    /// within their precision. If that fails too, returns an error that explains the conflict.
    fn fit_or_reconcile(&self, margins: &[Margin]) -> Result<FittedTable> {
        let rows: usize = margins.iter().map(|margin| margin.totals.len()).sum();
        // A table of zeros has no multipliers, so it gives no start.
        let start = self.problem.start.filter(|start| !start.is_empty());
        require!(
            start.is_none_or(|start| start.len() == rows),
            "init is from margins of other shapes; leave it out"
        );
        let start = start.map(|start| finite("init", start.to_vec(), None)).transpose()?;
        let fit_as_given = || self.fit(margins, start.as_deref());
        let is_narrow = margins.iter().any(|margin| margin.precision > 0.0);
        // Margins that are already seen to disagree skip the first fit, which could only fail.
        let mut proof = None;
        if !(is_narrow && self.differ_by_rounding(margins)) {
            match fit_as_given() {
                Err(conflict @ Error::InfeasibleConstraints { .. }) => proof = Some(conflict),
                other => return other,
            }
        }
        if is_narrow && let Some(fitted) = self.fit_reconciled(margins)? {
            return Ok(fitted);
        }
        match proof.map_or_else(fit_as_given, Err) {
            Err(Error::InfeasibleConstraints { message, certificate }) => {
                Err(self.conflict(margins, &message, certificate)?)
            }
            other => other,
        }
    }

    /// Moves the entries of the margins within their precision until some table has them, and fits
    /// that table. The residual is measured from the margins as given. `None` if no such move is found.
    fn fit_reconciled(&self, margins: &[Margin]) -> Result<Option<FittedTable>> {
        let precisions: Vec<f64> =
            margins.iter().flat_map(|margin| vec![margin.precision; margin.totals.len()]).collect();
        let dual = self.dual(margins);
        let found = reconciled_sums(dual, (&self.targets(margins), &precisions))?;
        let Some(Reconciled { targets, multipliers }) = found else { return Ok(None) };
        let mut moved = margins.to_vec();
        let totals = moved.iter_mut().flat_map(|margin| &mut margin.totals);
        zip(totals, targets).for_each(|(total, fraction)| *total = fraction * self.scale.total);
        Ok(unless_refuted(self.fit(&moved, Some(&multipliers)))?.map(|fitted| {
            let cells = fitted.table.as_slice().expect("the table is in row-major order");
            let mut sums = vec![0.0; precisions.len()];
            self.map(margins).sums(cells, &mut sums);
            let given = margins.iter().flat_map(|margin| &margin.totals);
            // `max` passes over the NaN of an unknown entry.
            let misses = zip(given, sums).map(|(total, sum)| (total - sum).abs());
            let residual = misses.fold(0.0, f64::max);
            FittedTable {
                residual,
                report: fitted.report.preceded_by(Some("reconciliation")),
                ..fitted
            }
        }))
    }

    /// Runs the solver on exactly these margins. A conflict gives [`Error::InfeasibleConstraints`],
    /// whose certificate has one weight for each entry of each margin.
    fn fit(&self, margins: &[Margin], start: Option<&[f64]>) -> Result<FittedTable> {
        let (report, ascent) = warm_or_cold(start, self.options, |start, watched| {
            let dual = self.dual(margins)?;
            let mut starts = vec![vec![0.0; dual.targets().len()]];
            starts.extend(start.map(|start| dual.restrict_rows(start)));
            let mut ascent = DualAscent::new(dual, &starts)?;
            let report = run_with_final_bounds(&mut ascent, watched);
            Ok((report.map_err(|error| ascent.dual.for_given_rows(error))?, ascent))
        })?;
        let multipliers = ascent.dual.expand_rows(&ascent.multipliers).into();
        let residual = self.scale.total * max_abs(&ascent.residuals);
        let mut cells = ascent.dual.into_table();
        scale(&mut cells, self.scale.total);
        let table =
            ArrayD::from_shape_vec(self.problem.stored_shape(), cells).expect("the sizes agree");
        Ok(FittedTable { report: report.not_negative(), table, residual, multipliers })
    }
}
