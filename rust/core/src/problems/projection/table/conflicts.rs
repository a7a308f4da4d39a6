//! Finds margins that conflict, and words the errors for them.

use std::collections::BTreeSet;
use std::iter::zip;

use super::{Margin, TableProblem, Units};
use crate::error::{briefly, shown};
use crate::problems::projection::conflict::{TRIAL_STEPS, is_refuted, listed, narrowed};
use crate::simd::vector::{argmax, largest, smallest, sum};
use crate::solver::projection::ascent::DualAscent;
use crate::solver::projection::dual::{AGREEMENT, Dual, LEAST_TERMS};
use crate::solver::projection::scaling::EMPTY_ROW;
use crate::tolerances::NEGLIGIBLE_RESIDUAL;
use crate::{Error, Options, Result};

/// The multiply-adds of a trial for each cell.
const WORK_PER_CELL: f64 = 1e3;

impl TableProblem<'_> {
    /// An error unless all margins have the same sums over the axes that they share, to within the
    /// precision of their types.
    pub(super) fn require_agreement(&self, margins: &[Margin], total: f64) -> Result<()> {
        let shared = |(first, second): (&Margin, &Margin)| -> Vec<usize> {
            first.axes.iter().copied().filter(|axis| second.axes.contains(axis)).collect()
        };
        let pairs = (0..margins.len())
            .flat_map(|k| margins[..k].iter().map(move |earlier| (earlier, &margins[k])));
        for axes in BTreeSet::from_iter(pairs.map(shared).chain([Vec::new()])) {
            let mut holders: Vec<&Margin> =
                margins.iter().filter(|margin| self.covers(margin, &axes)).collect();
            holders.sort_by_key(|margin| (!margin.is_complete(), margin.precision.to_bits()));
            let Some((&first, others)) = holders.split_first() else { continue };
            let expected = self.summed(first, &axes);
            for &other in others {
                let precision = first.precision.max(other.precision).max(NEGLIGIBLE_RESIDUAL);
                let found = self.summed(other, &axes);
                // A sum that is not known is NaN, which `max` turns into no excess.
                let excess = |(a, b): (&f64, &f64)| {
                    ((a - b).abs() - AGREEMENT * precision * (a + b + LEAST_TERMS * total)).max(0.0)
                };
                let cell = argmax(zip(&expected, &found).map(excess));
                if excess((&expected[cell], &found[cell])) > 0.0 {
                    let sums = [expected[cell], found[cell]];
                    return Err(self.disagreement([first, other], &axes, cell, sums));
                }
            }
        }
        Ok(())
    }

    /// Whether the margins would disagree as doubles, other than in their grand totals.
    pub(super) fn differ_by_rounding(&self, margins: &[Margin], units: Units) -> bool {
        let as_doubles = |margin: &Margin| {
            let totals = super::shares(std::slice::from_ref(margin), units);
            Margin { axes: margin.axes.clone(), totals, precision: 0.0 }
        };
        self.require_agreement(&margins.iter().map(as_doubles).collect::<Vec<_>>(), 1.0).is_err()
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
            [] if sums.contains(&0.0) => ("in all".into(), "Correct them"),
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

    fn empty_row(&self, margins: &[Margin], row: usize) -> Error {
        let mut rows = margins
            .iter()
            .flat_map(|margin| (0..margin.totals.len()).map(move |cell| (margin, cell)));
        let (margin, cell) = rows.nth(row).expect("a certificate has one weight for each row");
        Error::Infeasible(format!(
            "the margin of {} asks for {}{}, but each cell there is zero in the seed or in another \
             margin. Give those cells a small positive seed, or merge the category with another",
            self.axes_name(&margin.axes),
            shown(margin.totals[cell]),
            self.place(&margin.axes, cell)
        ))
    }

    /// The error for margins that agree in pairs, but that no table has.
    pub(super) fn conflict(
        &self,
        margins: &[Margin],
        units: Units,
        (message, mut certificate): (&str, Vec<f64>),
        options: &Options<'_>,
    ) -> Result<Error> {
        if message == EMPTY_ROW {
            return Ok(self.empty_row(margins, argmax(certificate)));
        }
        let some =
            |chosen: &[usize]| chosen.iter().map(|&k| margins[k].clone()).collect::<Vec<_>>();
        let trial = |chosen: &[usize]| {
            let mut ascent = DualAscent::from_zero(self.dual(&some(chosen), units, options)?)?;
            let steps = ascent.run_until(5 * TRIAL_STEPS, |_| false);
            steps.map_err(|error| ascent.dual.for_given_rows(error))
        };
        let work = WORK_PER_CELL * self.shape.iter().product::<usize>() as f64;
        let mut chosen =
            narrowed((0..margins.len()).collect(), work, |chosen| is_refuted(trial(chosen)))?;
        chosen.sort_unstable();
        if chosen.len() < margins.len() {
            match trial(&chosen) {
                Err(Error::InfeasibleConstraints { certificate: found, .. }) => certificate = found,
                other => other.map(|()| certificate.clear())?,
            }
        }
        let size = self.least_miss(&some(&chosen), units, &certificate, options).map(|least| {
            format!(
                ": every table of that sum misses one of them by about {} or more in all",
                briefly(least, 2)
            )
        });
        let (zeros, remedy) = match &self.seed {
            Some(seed) if smallest(seed) <= 0.0 => {
                (" and the zeros of the seed", ", or give those zeros a small positive seed")
            }
            _ => ("", ""),
        };
        Ok(Error::Infeasible(format!(
            "no table has the margins of {}{zeros}{}. Correct the margins or leave one out{remedy}",
            listed(&chosen, |k| self.axes_name(&margins[k].axes)),
            size.unwrap_or_default()
        )))
    }

    /// A margin's misses sum to zero, so their product with its weights is at most half their total
    /// size times the range of those weights. All those products must make up the certificate's margin.
    fn least_miss(
        &self,
        margins: &[Margin],
        units: Units,
        certificate: &[f64],
        options: &Options<'_>,
    ) -> Option<f64> {
        (!certificate.is_empty() && margins.iter().all(Margin::is_complete)).then_some(())?;
        let mut dual = self.dual(margins, units, options).ok()?;
        let (conflict, mut rest) =
            (dual.conflict(&mut dual.restrict_rows(certificate)), certificate);
        let weights = margins.iter().filter_map(|margin| rest.split_off(..margin.totals.len()));
        Some(
            2.0 * units.total * conflict.margin
                / sum(weights.map(|weights| largest(weights) - smallest(weights))),
        )
    }
}
