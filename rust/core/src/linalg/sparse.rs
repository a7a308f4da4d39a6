//! Sparse matrices in compressed sparse row (CSR) form, and their products.

use std::borrow::Cow;
use std::iter::zip;
use std::ops::Range;

use crate::error::require;
use crate::runtime::interrupt::{checkpoint, poll};
use crate::runtime::memory::{claim, reserve};
use crate::simd::buffers::clear;
use crate::simd::products::Fused;
use crate::simd::vector::{absolute_dot, add_scaled, dot, expectation, sum};

/// Up to this length of a row, a call costs more than the arithmetic.
const SHORT: usize = 12;

/// A matrix in CSR form. Row k has the entries `starts[k]..starts[k + 1]` of `columns` and
/// `values`, with its columns in rising order.
#[derive(Clone)]
pub struct Sparse<'a> {
    pub starts: Cow<'a, [usize]>,
    pub columns: Cow<'a, [u32]>,
    pub values: Cow<'a, [f64]>,
    pub width: usize,
}

impl<'a> Sparse<'a> {
    pub fn borrowed(
        starts: &'a [usize],
        columns: &'a [u32],
        values: &'a [f64],
        width: usize,
    ) -> Self {
        Self { starts: starts.into(), columns: columns.into(), values: values.into(), width }
    }

    /// The same matrix, without a copy.
    pub fn view(&self) -> Sparse<'_> {
        Sparse::borrowed(&self.starts, &self.columns, &self.values, self.width)
    }

    /// A copy that borrows nothing.
    pub fn to_static(&self) -> Sparse<'static> {
        let (starts, columns) = (self.starts.to_vec().into(), self.columns.to_vec().into());
        Sparse { starts, columns, values: self.values.to_vec().into(), width: self.width }
    }

    /// A matrix with no rows, to which [`Self::push`] can add some.
    pub fn empty(width: usize) -> Self {
        Self::borrowed(&[0], &[], &[], width)
    }

    /// Adds a row from entries whose columns rise.
    pub fn push(&mut self, entries: impl IntoIterator<Item = (usize, f64)>) {
        let (columns, values) = (self.columns.to_mut(), self.values.to_mut());
        for (column, value) in entries {
            reserve(columns, 1);
            reserve(values, 1);
            columns.push(column as u32);
            values.push(value);
        }
        checkpoint(values.len() - self.starts[self.starts.len() - 1]);
        self.starts.to_mut().push(values.len());
    }

    /// Adds a whole row. Its zeros are stored if they are few, because full rows are quicker.
    pub fn push_dense(&mut self, row: &[f64]) {
        let full = 4 * row.iter().filter(|value| **value != 0.0).count() > row.len();
        self.push(row.iter().copied().enumerate().filter(|(_, value)| full || *value != 0.0));
    }

    /// An error unless the arrays fit together, with each row's columns rising and in range.
    pub fn check(&self, name: &str) -> crate::Result<()> {
        let ordered = |row: &[usize]| {
            self.columns.get(row[0]..row[1]).is_some_and(|columns| {
                columns.is_sorted_by(|a, b| a < b)
                    && columns.last().is_none_or(|&last| (last as usize) < self.width)
            })
        };
        let ends = (self.starts.first(), self.starts.last(), self.columns.len());
        require!(
            ends == (Some(&0), Some(&self.values.len()), self.values.len())
                && self.starts.windows(2).all(ordered),
            "{name} is not a valid sparse matrix; each row's columns must rise and lie in range"
        );
        Ok(())
    }

    /// The entries that one row stores.
    pub fn stored(&self, row: usize) -> &[f64] {
        &self.values[self.span(row)]
    }

    pub fn dense_row(&self, row: usize) -> Vec<f64> {
        checkpoint(self.width);
        let mut values = vec![0.0; self.width];
        self.add_row(row, 1.0, &mut values);
        values
    }

    /// A row's product with `vector`, compensated, and the sum of its terms' magnitudes.
    pub fn compensated_dot(&self, row: usize, vector: &[f64]) -> (f64, f64) {
        let stored = self.stored(row);
        if stored.len() == self.width {
            return (expectation(stored, vector), absolute_dot(stored, vector));
        }
        let terms = || self.row(row).map(|(column, value)| value * vector[column]);
        (sum(terms()), terms().map(f64::abs).sum())
    }

    /// Each target less its row's compensated product with `vector`.
    pub fn residuals(&self, targets: &[f64], vector: &[f64]) -> Vec<f64> {
        (0..targets.len()).map(|k| targets[k] - self.compensated_dot(k, vector).0).collect()
    }

    /// `sums += factor * weights' * rows`
    pub fn add_rows(&self, factor: f64, weights: &[f64], sums: &mut [f64]) {
        weights.iter().enumerate().for_each(|(k, weight)| self.add_row(k, factor * weight, sums));
    }

    pub fn height(&self) -> usize {
        self.starts.len() - 1
    }

    /// The positions of one row's entries in `columns` and `values`.
    pub fn span(&self, row: usize) -> Range<usize> {
        self.starts[row]..self.starts[row + 1]
    }

    /// The column and the value of each entry that the row stores.
    #[inline]
    pub fn row(&self, row: usize) -> impl DoubleEndedIterator<Item = (usize, f64)> {
        checkpoint(8 + 8 * self.span(row).len());
        self.entries(row)
    }

    /// As [`Self::row`] without its checkpoint, for the products.
    #[inline]
    fn entries(&self, row: usize) -> impl DoubleEndedIterator<Item = (usize, f64)> {
        let columns = self.columns[self.span(row)].iter().map(|&column| column as usize);
        columns.zip(self.values[self.span(row)].iter().copied())
    }

    /// The transpose of the given rows, which are numbered by their place in `rows`.
    pub fn transposed(&self, rows: impl Iterator<Item = usize> + Clone) -> Sparse<'static> {
        let mut starts = vec![0; self.width + 1];
        rows.clone().flat_map(|row| self.row(row)).for_each(|(column, _)| starts[column + 1] += 1);
        (0..self.width).for_each(|column| starts[column + 1] += starts[column]);
        claim(2 * (starts[self.width] + self.width));
        let (mut columns, mut values) =
            (vec![0; starts[self.width]], vec![0.0; starts[self.width]]);
        let (mut next, mut width) = (starts.clone(), 0);
        for row in rows {
            for (column, value) in self.row(row) {
                (columns[next[column]], values[next[column]]) = (width as u32, value);
                next[column] += 1;
            }
            width += 1;
        }
        Sparse { starts: starts.into(), columns: columns.into(), values: values.into(), width }
    }

    /// The number of ordered pairs of entries in the same row, which is the cost of forming A' A.
    pub fn pairs(&self) -> f64 {
        (0..self.height()).map(|row| (self.span(row).len() as f64).powi(2)).sum()
    }

    /// Writes A diag(weights) A' for the rows in `set`, whose `transpose` is given.
    pub fn gram_block(
        &self,
        (set, transpose): (&[usize], &Sparse<'_>),
        weights: &[f64],
        out: &mut [f64],
    ) -> crate::Result<()> {
        clear(out);
        for (line, &x) in out.chunks_mut(set.len()).zip(set) {
            for (y, value) in self.row(x) {
                let factor = value * weights[y];
                transpose.row(y).for_each(|(k, other)| line[k] += factor * other);
            }
            poll()?;
        }
        Ok(())
    }

    /// For each row from `first` on, computes its product with a vector, and adds the row to the sums
    /// with the weight `weight(row, product)`.
    pub fn sweep(&self, pass: Fused<'_, impl Fn(usize, f64) -> f64>) {
        let Fused { first, vector, weight, dots, sums } = pass;
        checkpoint(self.starts[first + dots.len()] - self.starts[first]);
        let (columns, values) = (&*self.columns, &*self.values);
        for ((row, dot), span) in (first..).zip(dots).zip(self.starts[first..].windows(2)) {
            let entries = zip(&columns[span[0]..span[1]], &values[span[0]..span[1]]);
            *dot = match entries.len() {
                ..=SHORT => entries.clone().map(|(&y, value)| value * vector[y as usize]).sum(),
                _ => self.dot(row, vector),
            };
            let weight = weight(row, *dot);
            entries.for_each(|(&y, value)| sums[y as usize] += weight * value);
        }
    }

    /// One row's product with `vector`.
    #[inline]
    pub fn dot(&self, row: usize, vector: &[f64]) -> f64 {
        if self.span(row).len() == self.width {
            return dot(self.stored(row), vector);
        }
        // Four sums hide the latency of the addition.
        let ((columns, last_columns), (values, last_values)) =
            (self.columns[self.span(row)].as_chunks::<4>(), self.stored(row).as_chunks::<4>());
        let mut sums = [0.0; 4];
        for (columns, values) in columns.iter().zip(values) {
            (0..4).for_each(|k| sums[k] += values[k] * vector[columns[k] as usize]);
        }
        let rest =
            last_columns.iter().zip(last_values).map(|(&y, value)| value * vector[y as usize]);
        rest.sum::<f64>() + (sums[0] + sums[1]) + (sums[2] + sums[3])
    }

    /// `sums += weight * row`
    #[inline]
    pub fn add_row(&self, row: usize, weight: f64, sums: &mut [f64]) {
        if self.span(row).len() == self.width {
            return add_scaled(&mut sums[..self.width], weight, self.stored(row));
        }
        self.entries(row).for_each(|(column, value)| sums[column] += weight * value);
    }
}
