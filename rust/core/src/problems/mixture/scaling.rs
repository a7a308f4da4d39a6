//! Checks the likelihoods, and scales the rows whose numbers are logarithms or are of an extreme size.
//!
//! Scaling a row changes the mean log-likelihood by a constant, and leaves the best proportions as they are.
//! The top of a row is its largest number.

use std::iter::zip;
use std::ops::Range;

use crate::error::require;
use crate::linalg::sparse::Sparse;
use crate::maps::dense::DenseMatrix;
use crate::maps::stored::StoredMatrix;
use crate::runtime::memory::require_memory;
use crate::runtime::threads::Workers;
use crate::simd::vector::{finite_range, sum};
use crate::tolerances::{HUGE, LEAST_WEIGHT, TINY};
use crate::{Error, Result};

/// If the largest entry of some row lies outside this range, all rows are scaled.
const PLAIN: Range<f64> = LEAST_WEIGHT..HUGE;

/// One row for each observation, and one column for each component.
#[derive(Clone)]
pub struct Likelihoods<'a> {
    pub matrix: StoredMatrix<'a>,
    /// Whether the numbers are logarithms.
    pub log: bool,
}

/// Likelihoods that are not logarithms, and whose sums can neither overflow nor underflow.
pub struct ScaledRows<'a> {
    pub matrix: StoredMatrix<'a>,
    /// Each row's largest likelihood. Empty if the rows were scaled, which makes that one.
    pub tops: Vec<f64>,
    /// By how much the caller's mean log-likelihood exceeds that of these rows.
    pub offset: f64,
}

/// The larger of `top` and `value`, or NaN if `value` is below `least` or is not a finite number.
#[inline]
fn higher(top: f64, value: f64, least: f64) -> f64 {
    let allowed = if (value >= least) & (value < f64::INFINITY) { top } else { f64::NAN };
    if value > allowed { value } else { allowed }
}

impl Likelihoods<'_> {
    /// How a likelihood of zero is written: as zero, or as minus infinity among logarithms.
    fn least(&self) -> f64 {
        if self.log { f64::NEG_INFINITY } else { 0.0 }
    }

    /// Writes the largest number of each row from `first` on, or NaN if the row has one that is not allowed.
    fn find_tops(&self, first: usize, tops: &mut [f64]) {
        let (least, mut buffer) = (self.least(), Vec::new());
        if let StoredMatrix::Dense(dense @ DenseMatrix { is_by_columns: true, shape, .. }) =
            &self.matrix
        {
            tops.fill(least);
            for start in (first..).step_by(shape.0).take(shape.1) {
                let column = dense.run(start..start + tops.len(), &mut buffer);
                zip(&mut *tops, column).for_each(|(top, value)| *top = higher(*top, *value, least));
            }
            return;
        }
        for (i, top) in (first..).zip(tops) {
            let row = self.matrix.row(i, &mut buffer);
            *top = match (row.len() > 8).then(|| finite_range(row)) {
                Some((low, top, total)) if low >= least && total.is_finite() => top,
                _ => row.iter().fold(least, |top, &value| higher(top, value, least)),
            };
        }
    }

    /// Checks the numbers, and returns the top of each row. Only a row without weight may be all
    /// zero. Error messages count the rows from `first_row`.
    pub fn checked_tops(
        &self,
        weights: &[f64],
        first_row: usize,
        threads: Option<usize>,
    ) -> Result<Vec<f64>> {
        if let StoredMatrix::Sparse(sparse) = &self.matrix {
            sparse.check("likelihoods")?;
            require!(
                !self.log,
                "an empty cell of a sparse matrix is a likelihood of zero; give likelihoods, not logarithms"
            );
            require_memory(sparse.values.len() as f64, 5.0)?;
        }
        let (mut tops, least) = (vec![0.0; weights.len()], self.least());
        Workers::new(threads, self.matrix.count()).fill(&mut tops, 1, |first, tops| {
            for (first, tops) in (first..).step_by(1024).zip(tops.chunks_mut(1024)) {
                self.find_tops(first, tops);
            }
        });
        for (i, top) in tops.iter_mut().enumerate() {
            if top.is_nan() {
                let mut numbers = self.matrix.numbers_of(i).into_iter();
                let is_bad = |(_, number): &(usize, f64)| higher(least, *number, least).is_nan();
                let (j, bad) = numbers.find(is_bad).unwrap_or_default();
                let wanted = match self.log {
                    true => "logarithms that are finite or -inf",
                    false => "likelihoods that are finite and not negative, or log=True",
                };
                return Err(Error::Invalid(format!(
                    "likelihoods[{}, {j}] is {bad}; give {wanted}",
                    first_row + i
                )));
            } else if *top <= least {
                let hint = ", or give logarithms with log=True if it has underflowed";
                require!(
                    weights[i] == 0.0,
                    "row {} of likelihoods is zero for every component, so no mixture explains it; drop it{}",
                    first_row + i,
                    if self.log { "" } else { hint }
                );
                *top = 1.0;
            }
        }
        Ok(tops)
    }

    /// Divides each row by its top, if that is needed. A dense row is scaled whenever it is read,
    /// and a sparse one in a copy.
    pub fn scaled(&self, tops: Vec<f64>, weights: &[f64]) -> ScaledRows<'_> {
        let (adjustments, tops): (Vec<f64>, _) = match self.log {
            true => (tops.iter().map(|top| -top).collect(), Vec::new()),
            false if tops.iter().all(|top| PLAIN.contains(top)) => (Vec::new(), tops),
            false => {
                (tops.iter().map(|top| top.recip().clamp(TINY, TINY.recip())).collect(), Vec::new())
            }
        };
        let offset = -sum(zip(&adjustments, weights)
            .map(|(by, weight)| weight * if self.log { *by } else { by.ln() }));
        let matrix = match &self.matrix {
            StoredMatrix::Dense(dense) => StoredMatrix::Dense(DenseMatrix {
                is_log: self.log,
                row_adjustments: adjustments,
                ..dense.view()
            }),
            StoredMatrix::Sparse(sparse) if adjustments.is_empty() => {
                StoredMatrix::Sparse(sparse.view())
            }
            StoredMatrix::Sparse(sparse) => {
                let rows = zip(0.., &adjustments)
                    .flat_map(|(i, by)| sparse.stored(i).iter().map(move |value| value * by));
                StoredMatrix::Sparse(Sparse { values: rows.collect(), ..sparse.view() })
            }
        };
        ScaledRows { matrix, tops, offset }
    }
}
