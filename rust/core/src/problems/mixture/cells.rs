//! Likelihoods as the caller stores them, read a block of rows at a time.

use std::ops::Range;

use crate::error::require;
use crate::linalg::locality::sorted_rows;
use crate::linalg::sparse::Sparse;
use crate::runtime::interrupt::checkpoint;
use crate::runtime::threads::Workers;
use crate::simd::buffers::sized;
use crate::simd::products::{Dense, Fused, Rows};
use crate::simd::vector::{add_scaled, exp_shifted, finite_range, sum};
use crate::tolerances::{HUGE, LEAST_WEIGHT, TINY};
use crate::{Error, Result};

/// Rows whose largest entry lies outside this range are rescaled as they are read.
const PLAIN: Range<f64> = LEAST_WEIGHT..HUGE;
/// The vectors of this many components stay in the nearest cache, in any order of the rows.
const CACHED_COLUMNS: usize = 2048;

#[derive(Clone, Copy)]
pub enum Numbers<'a> {
    Double(&'a [f64]),
    Single(&'a [f32]),
}

#[derive(Clone, Copy)]
pub enum Stored<'a> {
    ByRows(Numbers<'a>),
    ByColumns(Numbers<'a>),
    Sparse(&'a Sparse<'a>),
}

/// One row for each observation, and one column for each component.
#[derive(Clone, Copy)]
pub struct Likelihoods<'a> {
    pub stored: Stored<'a>,
    pub height: usize,
    pub width: usize,
    /// Whether the numbers are logarithms.
    pub log: bool,
}

pub struct Cells<'a> {
    pub given: Likelihoods<'a>,
    /// What is added to each row's logarithms, or else what multiplies it. Empty if nothing.
    pub adjustments: Vec<f64>,
    /// Each row's largest likelihood. Empty if that is one.
    pub tops: Vec<f64>,
}

impl<'a> Numbers<'a> {
    fn copy(self, start: usize, out: &mut [f64]) {
        match self {
            Self::Double(values) => out.copy_from_slice(&values[start..][..out.len()]),
            Self::Single(values) => out
                .iter_mut()
                .zip(&values[start..])
                .for_each(|(out, value)| *out = f64::from(*value)),
        }
    }

    #[inline]
    fn at(self, place: usize) -> f64 {
        match self {
            Self::Double(values) => values[place],
            Self::Single(values) => f64::from(values[place]),
        }
    }
}

impl Likelihoods<'_> {
    pub fn cells(&self) -> usize {
        let Stored::Sparse(sparse) = self.stored else { return self.height * self.width };
        sparse.values.len()
    }

    /// Rows that stay in the cache together.
    pub fn block(&self) -> usize {
        (16384 * self.height / self.cells().max(1)).clamp(32, 1024)
    }

    #[inline(always)]
    fn at(&self, row: usize, column: usize) -> f64 {
        match self.stored {
            Stored::ByRows(numbers) => numbers.at(row * self.width + column),
            Stored::ByColumns(numbers) => numbers.at(column * self.height + row),
            Stored::Sparse(sparse) => sparse.columns[sparse.span(row)]
                .binary_search(&(column as u32))
                .map_or(0.0, |k| sparse.stored(row)[k]),
        }
    }

    /// The stored numbers of some rows, in the caller's order.
    fn raw<'b>(
        &self,
        numbers: Numbers<'_>,
        rows: &Range<usize>,
        buffer: &'b mut Vec<f64>,
    ) -> &'b mut [f64] {
        let block = sized(buffer, rows.len() * self.width);
        if let Stored::ByColumns(_) = self.stored {
            block
                .chunks_mut(rows.len())
                .enumerate()
                .for_each(|(j, out)| numbers.copy(j * self.height + rows.start, out));
        } else {
            numbers.copy(rows.start * self.width, block);
        }
        block
    }

    /// Each row's largest number, or NaN if one of them is not allowed.
    fn tops(&self, rows: Range<usize>, buffer: &mut Vec<f64>, tops: &mut [f64]) {
        let least = if self.log { f64::NEG_INFINITY } else { 0.0 };
        let one_by_one =
            |row: &[f64]| row.iter().fold(least, |top, &value| higher(top, value, least));
        let of_row = |row: &[f64]| match finite_range(row) {
            (low, top, total) if low >= least && total.is_finite() => top,
            _ => one_by_one(row),
        };
        let by_rows = |values: &[f64], tops: &mut [f64]| {
            values.chunks(self.width).zip(tops).for_each(|(row, top)| *top = of_row(row));
        };
        match self.stored {
            Stored::Sparse(sparse) => {
                rows.zip(tops).for_each(|(i, top)| *top = one_by_one(sparse.stored(i)))
            }
            Stored::ByRows(Numbers::Double(values)) => {
                by_rows(&values[rows.start * self.width..], tops)
            }
            Stored::ByRows(numbers) => by_rows(self.raw(numbers, &rows, buffer), tops),
            Stored::ByColumns(numbers) => {
                tops.fill(least);
                for column in self.raw(numbers, &rows, buffer).chunks(rows.len()) {
                    tops.iter_mut()
                        .zip(column)
                        .for_each(|(top, value)| *top = higher(*top, *value, least));
                }
            }
        }
    }
}

#[inline]
fn higher(top: f64, value: f64, least: f64) -> f64 {
    let allowed = if (value >= least) & (value < f64::INFINITY) { top } else { f64::NAN };
    if value > allowed { value } else { allowed }
}

impl<'a> Cells<'a> {
    /// A row of no weight may be all zero.
    pub fn new(given: Likelihoods<'a>, weights: &[f64], workers: Workers) -> Result<Self> {
        Ok(Self::with_tops(given, Self::checked_tops(given, (weights, 0), workers)?))
    }

    /// Each row's largest number. Errors count the rows from `first_row`.
    pub fn checked_tops(
        given: Likelihoods<'_>,
        (weights, first_row): (&[f64], usize),
        workers: Workers,
    ) -> Result<Vec<f64>> {
        let mut tops = vec![0.0; given.height];
        workers.fill(&mut tops, 1, |first, tops| {
            let mut buffer = Vec::new();
            for (first, tops) in
                (first..).step_by(given.block()).zip(tops.chunks_mut(given.block()))
            {
                given.tops(first..first + tops.len(), &mut buffer, tops);
            }
        });
        let none = if given.log { f64::NEG_INFINITY } else { 0.0 };
        for (i, top) in tops.iter_mut().enumerate() {
            if top.is_nan() {
                let j = (0..given.width)
                    .find(|&j| higher(none, given.at(i, j), none).is_nan())
                    .unwrap_or(0);
                let wanted = if given.log {
                    "logarithms that are finite or -inf"
                } else {
                    "likelihoods that are finite and not negative, or log=True"
                };
                return Err(Error::Invalid(format!(
                    "likelihoods[{}, {j}] is {}; give {wanted}",
                    first_row + i,
                    given.at(i, j)
                )));
            }
            if *top <= none {
                let hint = ", or give logarithms with log=True if it has underflowed";
                require!(
                    weights[i] == 0.0,
                    "row {} of likelihoods is zero for every component, so no mixture explains it; drop it{}",
                    first_row + i,
                    if given.log { "" } else { hint }
                );
                *top = 1.0;
            }
        }
        Ok(tops)
    }

    pub fn with_tops(given: Likelihoods<'a>, mut tops: Vec<f64>) -> Self {
        if given.log {
            tops.iter_mut().for_each(|top| *top = -*top);
        } else if tops.iter().all(|top| PLAIN.contains(top)) {
            return Self { given, adjustments: Vec::new(), tops };
        } else {
            tops.iter_mut().for_each(|top| *top = top.recip().clamp(TINY, TINY.recip()));
        }
        Self { given, adjustments: tops, tops: Vec::new() }
    }

    /// By how much the mean of the rows' logarithms is above that of those that are read.
    pub fn offset(&self, weights: &[f64]) -> f64 {
        let log = |by: f64| if self.given.log { by } else { by.ln() };
        -sum(self.adjustments.iter().zip(weights).map(|(by, weight)| weight * log(*by)))
    }

    /// Lends these cells, or for a sparse matrix whose rows need scaling, those of a copy.
    pub fn readable<T>(&self, read: impl FnOnce(&Cells<'_>) -> T) -> T {
        let (Stored::Sparse(sparse), false) = (self.given.stored, self.adjustments.is_empty())
        else {
            return read(self);
        };
        let mut copy = Sparse::empty(sparse.width);
        for (i, by) in self.adjustments.iter().enumerate() {
            copy.push(sparse.row(i).map(|(j, value)| (j, value * by)));
        }
        let given = Likelihoods { stored: Stored::Sparse(&copy), ..self.given };
        read(&Cells { given, adjustments: Vec::new(), tops: Vec::new() })
    }

    /// As [`Self::readable`], with the rows' weights. The rows of a wide sparse matrix are sorted.
    pub fn ready_for_sweeps<T>(
        &self,
        weights: &[f64],
        read: impl FnOnce(&Cells<'_>, &[f64]) -> T,
    ) -> T {
        self.readable(|cells| match cells.given.stored {
            Stored::Sparse(sparse) if sparse.width > CACHED_COLUMNS => {
                let ((sorted, places), mut own) =
                    (sorted_rows(sparse), vec![weights[0]; weights.len()]);
                if weights.iter().any(|weight| *weight != weights[0]) {
                    places.iter().zip(weights).for_each(|(place, weight)| own[*place] = *weight);
                }
                drop(places);
                let given = Likelihoods { stored: Stored::Sparse(&sorted), ..cells.given };
                read(&Cells { given, adjustments: Vec::new(), tops: Vec::new() }, &own)
            }
            _ => read(cells, weights),
        })
    }

    /// Turns stored numbers into likelihoods. They lie by rows, or else by columns.
    fn adjust(
        &self,
        block: &mut [f64],
        rows: impl ExactSizeIterator<Item = usize> + Clone,
        by_rows: bool,
    ) {
        if self.adjustments.is_empty() {
            return;
        }
        let (log, adjustments) = (self.given.log, rows.map(|i| self.adjustments[i]));
        let apply = |cell: &mut f64, by: f64| {
            *cell = if log { (*cell + by).max(-300.0) } else { *cell * by }
        };
        if by_rows {
            let width = block.len() / adjustments.len();
            block
                .chunks_mut(width)
                .zip(adjustments)
                .for_each(|(row, by)| row.iter_mut().for_each(|cell| apply(cell, by)));
        } else {
            block.chunks_mut(adjustments.len()).for_each(|column| {
                column.iter_mut().zip(adjustments.clone()).for_each(|(cell, by)| apply(cell, by))
            });
        }
        if log {
            exp_shifted(block, 0.0);
        }
    }

    /// Writes some rows' likelihoods for some components, row after row.
    pub fn gather(
        &self,
        rows: impl ExactSizeIterator<Item = usize> + Clone,
        set: &[usize],
        out: &mut [f64],
    ) {
        for (i, out) in rows.clone().zip(out.chunks_mut(set.len())) {
            checkpoint(8 * set.len());
            if let Stored::ByRows(Numbers::Double(values)) = self.given.stored {
                let row = &values[i * self.given.width..][..self.given.width];
                out.iter_mut().zip(set).for_each(|(out, &j)| *out = row[j]);
            } else {
                out.iter_mut().zip(set).for_each(|(out, &j)| *out = self.given.at(i, j));
            }
        }
        self.adjust(out, rows, true);
    }

    /// One row's likelihoods.
    pub fn row<'b>(&'b self, row: usize, buffer: &'b mut Vec<f64>) -> &'b [f64] {
        let width = self.given.width;
        match self.given.stored {
            Stored::ByRows(Numbers::Double(values)) if self.adjustments.is_empty() => {
                &values[row * width..][..width]
            }
            _ => {
                let out = sized(buffer, width);
                out.iter_mut().enumerate().for_each(|(j, out)| *out = self.given.at(row, j));
                self.adjust(out, row..row + 1, true);
                out
            }
        }
    }

    pub fn sweep(&self, pass: Fused<'_, impl Fn(usize, f64) -> f64>, buffer: &mut Vec<f64>) {
        let Fused { first, vector, weight, dots, sums } = pass;
        let (rows, width) = (first..first + dots.len(), self.given.width);
        match self.given.stored {
            Stored::Sparse(sparse) => sparse.fused(Fused { first, vector, weight, dots, sums }),
            Stored::ByRows(Numbers::Double(values)) if self.adjustments.is_empty() => {
                Dense { values, width }.fused(Fused { first, vector, weight, dots, sums })
            }
            Stored::ByRows(numbers) => {
                let values = self.given.raw(numbers, &rows, buffer);
                self.adjust(values, rows, true);
                let weight = |k: usize, dot: f64| weight(first + k, dot);
                Dense { values, width }.fused(Fused { first: 0, vector, weight, dots, sums });
            }
            Stored::ByColumns(numbers) => {
                let values = self.given.raw(numbers, &rows, buffer);
                self.adjust(values, rows, false);
                let columns = Dense { values, width: dots.len() };
                dots.fill(0.0);
                columns.combine(0, vector, dots);
                let weights: Vec<f64> =
                    (first..).zip(&*dots).map(|(i, dot)| weight(i, *dot)).collect();
                let mut own = vec![0.0; width];
                columns.products(0, &weights, &mut own);
                add_scaled(sums, 1.0, &own);
            }
        }
    }
}
