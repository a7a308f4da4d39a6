//! A dense array of the caller's, which is read where it lies.
//!
//! It may hold single-precision numbers or logarithms, and lie by rows or by columns. Whatever needs
//! converting is converted a block of rows at a time, so the whole matrix is never copied.

use std::borrow::Cow;
use std::iter::zip;
use std::ops::Range;

use super::LinearMap;
use super::costs::Costs;
use super::sweeper::Sweeper;
use crate::Result;
use crate::runtime::interrupt::checkpoint;
use crate::runtime::threads::Workers;
use crate::simd::buffers::sized;
use crate::simd::products::{Dense, Fused, Reweigh, sweep_rows};
use crate::simd::vector::{add_scaled, add_squares, exp_shifted, weighted_squares};

/// Logarithms are raised to this, so that no product of two entries is subnormal.
const LEAST_LOG: f64 = -300.0;

/// The memory of a dense array, in double or single precision.
#[derive(Clone)]
pub enum Numbers<'a> {
    Double(Cow<'a, [f64]>),
    Single(&'a [f32]),
}

/// A matrix whose entries are the stored numbers after an optional adjustment of each row.
#[derive(Clone)]
pub struct DenseMatrix<'a> {
    pub numbers: Numbers<'a>,
    pub shape: (usize, usize),
    pub is_by_columns: bool,
    /// Whether the entries are the exponentials of the numbers. That needs `row_adjustments`.
    pub is_log: bool,
    /// What is added to each row's logarithms, or else what multiplies the row. Empty for nothing.
    pub row_adjustments: Vec<f64>,
}

impl<'a> DenseMatrix<'a> {
    pub fn new(numbers: Numbers<'a>, shape: (usize, usize), is_by_columns: bool) -> Self {
        Self { numbers, shape, is_by_columns, is_log: false, row_adjustments: Vec::new() }
    }

    /// From doubles that lie row after row.
    pub fn of_rows(values: impl Into<Cow<'a, [f64]>>, shape: (usize, usize)) -> Self {
        Self::new(Numbers::Double(values.into()), shape, false)
    }

    /// The same matrix, without a copy of its numbers.
    pub fn view(&self) -> DenseMatrix<'_> {
        let numbers = match &self.numbers {
            Numbers::Double(values) => Numbers::Double(Cow::Borrowed(values)),
            Numbers::Single(values) => Numbers::Single(values),
        };
        DenseMatrix { numbers, row_adjustments: self.row_adjustments.clone(), ..*self }
    }

    /// The number of rows that stay in the cache together.
    pub fn block_length(&self) -> usize {
        (16384 / self.shape.1).clamp(32, 1024)
    }

    /// The rows, or with `by_columns` the columns, if they can be used in place: as doubles in that
    /// layout that need no adjustment.
    fn plain(&self, by_columns: bool) -> Option<Dense<'_>> {
        let Numbers::Double(values) = &self.numbers else { return None };
        let width = if by_columns { self.shape.0 } else { self.shape.1 };
        (self.is_by_columns == by_columns && self.row_adjustments.is_empty())
            .then_some(Dense { values, width })
    }

    /// The plain columns, if so many rows have a weight that reading whole columns is quicker than
    /// picking out those rows.
    fn columns_for(&self, weights: &[f64]) -> Option<Dense<'_>> {
        let used = || weights.iter().filter(|weight| **weight > 0.0).count();
        self.plain(true).filter(|_| 8 * used() > weights.len())
    }

    /// A run of the numbers, in the order in which they lie.
    pub fn run<'s>(&'s self, places: Range<usize>, buffer: &'s mut Vec<f64>) -> &'s [f64] {
        match &self.numbers {
            Numbers::Double(values) => &values[places],
            Numbers::Single(values) => {
                buffer.clear();
                buffer.extend(values[places].iter().map(|value| f64::from(*value)));
                buffer
            }
        }
    }

    /// The caller's number, before any adjustment.
    #[inline(always)]
    pub fn number(&self, row: usize, column: usize) -> f64 {
        let (height, width) = self.shape;
        let place = if self.is_by_columns { column * height + row } else { row * width + column };
        match &self.numbers {
            Numbers::Double(values) => values[place],
            Numbers::Single(values) => f64::from(values[place]),
        }
    }

    /// Turns numbers into entries, given the adjustment of each.
    fn adjust(&self, numbers: &mut [f64], adjustments: impl Iterator<Item = f64>) {
        if self.is_log {
            zip(&mut *numbers, adjustments).for_each(|(log, by)| *log = (*log + by).max(LEAST_LOG));
            exp_shifted(numbers, 0.0);
        } else {
            zip(numbers, adjustments).for_each(|(entry, by)| *entry *= by);
        }
    }

    /// Writes one row's entries in some columns.
    pub fn gather(&self, row: usize, columns: &[usize], out: &mut [f64]) {
        checkpoint(8 * columns.len());
        if let Some(Dense { values, width }) = self.plain(false) {
            let entries = &values[row * width..][..width];
            return zip(out, columns).for_each(|(out, &j)| *out = entries[j]);
        }
        zip(&mut *out, columns).for_each(|(out, &j)| *out = self.number(row, j));
        if let Some(&by) = self.row_adjustments.get(row) {
            self.adjust(out, std::iter::repeat(by));
        }
    }

    /// The entries of some rows. They lie by rows or by columns, as the numbers do.
    fn block<'s>(&'s self, rows: Range<usize>, buffer: &'s mut Vec<f64>) -> Dense<'s> {
        let ((height, width), mut line) = (self.shape, Vec::new());
        if let Some(Dense { values, .. }) = self.plain(false) {
            return Dense { values: &values[rows.start * width..rows.end * width], width };
        }
        let block = sized(buffer, rows.len() * width);
        let adjustments = self.row_adjustments.get(rows.clone()).unwrap_or_default();
        if self.is_by_columns {
            for (j, out) in block.chunks_mut(rows.len()).enumerate() {
                let places = j * height + rows.start..j * height + rows.end;
                out.copy_from_slice(self.run(places, &mut line));
                self.adjust(out, adjustments.iter().copied());
            }
            return Dense { values: block, width: rows.len() };
        }
        block.copy_from_slice(self.run(rows.start * width..rows.end * width, &mut line));
        zip(block.chunks_mut(width), adjustments)
            .for_each(|(row, &by)| self.adjust(row, std::iter::repeat(by)));
        Dense { values: block, width }
    }

    /// One thread's part of a sweep. Each block of rows is summed separately and then added to the
    /// total, which keeps the rounding error small over millions of rows.
    fn sweep(&self, Fused { first, vector, weight: reweigh, dots, sums }: Fused<'_, Reweigh<'_>>) {
        let (length, mut buffer) = (self.block_length(), Vec::new());
        if dots.len() <= length && !self.is_by_columns {
            let rows = self.block(first..first + dots.len(), &mut buffer);
            return sweep_rows(rows.values, Fused { first, vector, weight: reweigh, dots, sums });
        }
        let (mut block_sums, mut weights) = (vec![0.0; sums.len()], vec![0.0; length]);
        for (first, dots) in (first..).step_by(length).zip(dots.chunks_mut(length)) {
            let block = self.block(first..first + dots.len(), &mut buffer);
            if self.is_by_columns {
                dots.fill(0.0);
                block.combine(0, vector, dots);
                reweigh(first, dots, &mut weights[..dots.len()]);
                block.products(0, &weights[..dots.len()], &mut block_sums);
            } else {
                block_sums.fill(0.0);
                let pass = Fused { first, vector, weight: reweigh, dots, sums: &mut block_sums };
                sweep_rows(block.values, pass);
            }
            add_scaled(sums, 1.0, &block_sums);
        }
    }
}

/// A [`DenseMatrix`] with its threads.
pub struct DenseMap<'a> {
    matrix: DenseMatrix<'a>,
    sweeper: Sweeper,
}

impl<'a> DenseMap<'a> {
    pub fn new(matrix: DenseMatrix<'a>, workers: Workers) -> Self {
        Self { matrix, sweeper: Sweeper::new(workers) }
    }
}

impl LinearMap for DenseMap<'_> {
    fn costs(&self) -> Costs {
        Costs::of_stored(self.matrix.shape, self.matrix.shape.0 * self.matrix.shape.1)
    }

    /// Plain columns are not read where the vector is zero.
    fn apply(&mut self, vector: &[f64], image: &mut [f64]) -> Result<()> {
        let Some(columns) = self.matrix.plain(true) else {
            let zero = |_: usize, _: &[f64], weights: &mut [f64]| weights.fill(0.0);
            return self.sweep(vector, &zero, image, &mut vector.to_vec());
        };
        self.sweeper
            .combine(vector, image, |first, weights, sums| columns.combine(first, weights, sums));
        Ok(())
    }

    fn apply_adjoint(&mut self, weights: &[f64], sums: &mut [f64]) -> Result<()> {
        let Some(columns) = self.matrix.plain(true) else {
            let given = |first: usize, _: &[f64], out: &mut [f64]| {
                out.copy_from_slice(&weights[first..][..out.len()])
            };
            return self.sweep(&vec![0.0; sums.len()], &given, &mut weights.to_vec(), sums);
        };
        self.sweeper.workers.fill(sums, 1, |first, sums| columns.products(first, weights, sums));
        Ok(())
    }

    fn sweep(
        &mut self,
        vector: &[f64],
        reweigh: Reweigh<'_>,
        image: &mut [f64],
        sums: &mut [f64],
    ) -> Result<()> {
        self.sweeper.sweep((vector, reweigh), (image, sums), |pass| self.matrix.sweep(pass));
        Ok(())
    }

    fn gram(&mut self, weights: &[f64], columns: &[usize], out: &mut [f64]) -> Result<()> {
        let Self { matrix, sweeper } = self;
        match matrix.columns_for(weights) {
            Some(Dense { values, width }) => {
                sweeper.gram_by_columns((weights, columns), out, |j, rows, out| {
                    out.copy_from_slice(&values[j * width..][rows]);
                })
            }
            None => sweeper.gram_by_rows((weights, columns.len()), out, |row, out| {
                matrix.gather(row, columns, out)
            }),
        }
    }

    fn weighted_squares(&mut self, weights: &[f64], out: &mut [f64]) -> Result<bool> {
        let Self { matrix, sweeper } = self;
        if let Some(Dense { values, width }) = matrix.columns_for(weights) {
            sweeper.workers.fill(out, 1, |first, out| {
                for (out, column) in zip(out, values[first * width..].chunks(width)) {
                    *out = weighted_squares(column, weights);
                }
            });
            return Ok(true);
        }
        sweeper.combine(weights, out, |first, weights, sums| {
            let mut buffer = Vec::new();
            for (row, &weight) in (first..).zip(weights).filter(|(_, weight)| **weight > 0.0) {
                add_squares(sums, weight, matrix.block(row..row + 1, &mut buffer).values);
            }
        });
        Ok(true)
    }
}
