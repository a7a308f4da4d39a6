//! Finds margins that conflict, and words the errors for them.
//!
//! Two margins conflict visibly if their sums over the axes that both keep differ. Any other conflict
//! is proved by the solver with a Farkas certificate, which is a weight for each entry of each margin.
//! A deletion filter then looks for a smaller set of margins that still conflicts.

use std::collections::BTreeSet;
use std::iter::zip;

use super::fit::Fitter;
use super::{Margin, TableProblem};
use crate::error::{briefly, shown};
use crate::maps::margins::Incidence;
use crate::maps::margins::dense::Margins;
use crate::problems::projection::conflict::{TRIAL_STEPS, is_refuted, listed, narrowed};
use crate::runtime::threads::Workers;
use crate::simd::vector::{argmax, largest, smallest, sum};
use crate::solver::projection::ascent::DualAscent;
use crate::solver::projection::dual::{AGREEMENT, Dual, LEAST_TERMS};
use crate::solver::projection::scaling::EMPTY_ROW;
use crate::tolerances::NEGLIGIBLE_RESIDUAL;
use crate::{Error, Result};

/// A rough count of the multiply-adds for each cell in one trial fit of the deletion filter.
const WORK_PER_CELL: f64 = 1e3;

impl TableProblem<'_> {
    /// Whether `margin` can be summed to these axes. An axis of length one need not be kept.
    pub(super) fn covers(&self, margin: &Margin, axes: &[usize]) -> bool {
        axes.iter().all(|axis| margin.axes.contains(axis) || self.shape[*axis] == 1)
    }

    /// Sums `margin` over all its axes except `axes`.
    fn summed(&self, margin: &Margin, axes: &[usize]) -> Vec<f64> {
        let kept: Vec<usize> =
            (0..margin.axes.len()).filter(|&k| axes.contains(&margin.axes[k])).collect();
        let mut sums = vec![0.0; self.lengths(axes).iter().product()];
        Margins::new(&self.lengths(&margin.axes), &[&kept], Workers::ONE)
            .sums(&margin.totals, &mut sums);
        sums
    }

    /// Checks that all margins have the same sums on the axes that they have in common, to within the
    /// precision of their types. `total` is the sum of the table.
    pub(super) fn require_agreement(&self, margins: &[Margin], total: f64) -> Result<()> {
        let common = |(first, second): (&Margin, &Margin)| -> Vec<usize> {
            first.axes.iter().copied().filter(|axis| second.axes.contains(axis)).collect()
        };
        let pairs = (0..margins.len())
            .flat_map(|k| margins[..k].iter().map(move |earlier| (earlier, &margins[k])));
        for axes in BTreeSet::from_iter(pairs.map(common).chain([Vec::new()])) {
            let mut covering: Vec<&Margin> =
                margins.iter().filter(|margin| self.covers(margin, &axes)).collect();
            // The others are compared with the most precise complete margin.
            covering.sort_by_key(|margin| (!margin.is_complete(), margin.precision.to_bits()));
            let Some((&first, others)) = covering.split_first() else { continue };
            let expected = self.summed(first, &axes);
            for &other in others {
                let precision = first.precision.max(other.precision).max(NEGLIGIBLE_RESIDUAL);
                let found = self.summed(other, &axes);
                // The solver accepts a residual of about precision * (a + b + LEAST_TERMS * total).
                // Allowing the fraction AGREEMENT of that here is a safety margin, not a proved
                // bound. An unknown sum is NaN, which `max` turns into an excess of zero.
                let excess = |(a, b): (&f64, &f64)| {
                    ((a - b).abs() - AGREEMENT * precision * (a + b + LEAST_TERMS * total)).max(0.0)
                };
                let entry = argmax(zip(&expected, &found).map(excess));
                if excess((&expected[entry], &found[entry])) > 0.0 {
                    let sums = [expected[entry], found[entry]];
                    return Err(self.disagreement([first, other], &axes, entry, sums));
                }
            }
        }
        Ok(())
    }

    /// The error for two margins that have the different `sums` at one entry of their common `axes`.
    fn disagreement(
        &self,
        margins: [&Margin; 2],
        axes: &[usize],
        entry: usize,
        sums: [f64; 2],
    ) -> Error {
        let [first, second] = margins.map(|margin| self.axes_name(&margin.axes));
        let (place, remedy) = match axes {
            [] if sums.contains(&0.0) => ("in all".into(), "Correct them"),
            [] => (
                "in all".into(),
                "Correct them, or give normalize=True to scale each to the grand total, or \
                 without one to the sum of the first complete margin",
            ),
            _ => (
                format!("on {}{}", self.axes_name(axes), self.place(axes, entry)),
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

    /// The error for a positive entry of a margin whose cells must all be zero.
    fn empty_row(&self, margins: &[Margin], row: usize) -> Error {
        let mut rows = margins
            .iter()
            .flat_map(|margin| (0..margin.totals.len()).map(move |entry| (margin, entry)));
        let (margin, entry) = rows.nth(row).expect("a certificate has one weight for each row");
        Error::Infeasible(format!(
            "the margin of {} asks for {}{}, but each cell there is zero in the seed or in another \
             margin. Give those cells a small positive seed, or merge the category with another",
            self.axes_name(&margin.axes),
            shown(margin.totals[entry]),
            self.place(&margin.axes, entry)
        ))
    }
}

impl Fitter<'_, '_> {
    /// Whether the margins disagree by more than the rounding of doubles explains.
    ///
    /// Unequal sums are usually mended by normalising each margin. But a seed with zeros may fall
    /// into parts that share no row, and one factor cannot make the sums of every part agree. The
    /// conflict that is left can be too small to prove, so here the unequal sums are the proof.
    pub(super) fn differ_by_rounding(&self, margins: &[Margin]) -> bool {
        let TableProblem { seed, listed, .. } = self.problem;
        let has_zeros = listed.is_some() || seed.as_ref().is_some_and(|seed| seed.contains(&0.0));
        let as_doubles = |margin: &Margin| {
            let totals = if has_zeros {
                margin.totals.iter().map(|count| count / self.scale.total).collect()
            } else {
                margin.fractions(self.scale).collect()
            };
            Margin { axes: margin.axes.clone(), totals, precision: 0.0 }
        };
        let normalised: Vec<Margin> = margins.iter().map(as_doubles).collect();
        self.problem.require_agreement(&normalised, 1.0).is_err()
    }

    /// The error for margins that agree in pairs, but that no table has. `message` and
    /// `certificate` are those of the solver's proof.
    pub(super) fn conflict(
        &self,
        margins: &[Margin],
        message: &str,
        mut certificate: Vec<f64>,
    ) -> Result<Error> {
        if message == EMPTY_ROW {
            return Ok(self.problem.empty_row(margins, argmax(certificate)));
        }
        let subset =
            |chosen: &[usize]| chosen.iter().map(|&k| margins[k].clone()).collect::<Vec<_>>();
        let trial = |chosen: &[usize]| {
            let mut ascent = DualAscent::from_zero(self.dual(&subset(chosen))?)?;
            let steps = ascent.run_until(5 * TRIAL_STEPS, |_| false);
            steps.map_err(|error| ascent.dual.for_given_rows(error))
        };
        let work = WORK_PER_CELL * self.problem.stored_shape().iter().product::<usize>() as f64;
        let mut chosen =
            narrowed((0..margins.len()).collect(), work, |chosen| is_refuted(trial(chosen)))?;
        chosen.sort_unstable();
        if chosen.len() < margins.len() {
            match trial(&chosen) {
                Err(Error::InfeasibleConstraints { certificate: found, .. }) => certificate = found,
                other => other.map(|()| certificate.clear())?,
            }
        }
        let size = self.least_miss(&subset(&chosen), &certificate).map(|least| {
            format!(
                ": every table of that sum misses one of them by about {} or more in all",
                briefly(least, 2)
            )
        });
        let cells: f64 = self.problem.shape.iter().map(|&length| length as f64).product();
        let has_zeros = |seed: &[f64]| (seed.len() as f64) < cells || smallest(seed) <= 0.0;
        let advice = (" and the zeros of the seed", ", or give those zeros a small positive seed");
        let (zeros, remedy) =
            if self.problem.seed.as_deref().is_some_and(has_zeros) { advice } else { ("", "") };
        Ok(Error::Infeasible(format!(
            "no table has the margins of {}{zeros}{}. Correct the margins or leave one out{remedy}",
            listed(&chosen, |k| self.problem.axes_name(&margins[k].axes)),
            size.unwrap_or_default()
        )))
    }

    /// A lower bound, up to rounding, on the L1 distance by which any table of the right sum misses
    /// its worst margin. `None` without a certificate, or if a margin is incomplete.
    ///
    /// Let r_k be the misses of margin k, and y_k its weights in the certificate, which proves that
    /// sum_k y_k . r_k >= `conflict.margin`. Each r_k sums to zero, so y_k . r_k is at most
    /// |r_k|_1 range(y_k) / 2. Hence max_k |r_k|_1 >= 2 `conflict.margin` / sum_k range(y_k).
    fn least_miss(&self, margins: &[Margin], certificate: &[f64]) -> Option<f64> {
        (!certificate.is_empty() && margins.iter().all(Margin::is_complete)).then_some(())?;
        let mut dual = self.dual(margins).ok()?;
        let conflict = dual.conflict(&mut dual.restrict_rows(certificate));
        let mut rest = certificate;
        let weights = margins.iter().filter_map(|margin| rest.split_off(..margin.totals.len()));
        let ranges = sum(weights.map(|weights| largest(weights) - smallest(weights)));
        Some(2.0 * self.scale.total * conflict.margin / ranges)
    }
}
