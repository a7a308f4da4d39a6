//! Matrices whose rows are zero outside one window of columns each.

use std::ops::Range;

use crate::simd::products::{Fused, Reweigh, sweep_rows};
use crate::simd::vector::{add_scaled, dot};

/// The window of columns in which each row of a [`Band`] stores its entries.
#[derive(Clone, Debug, Default)]
pub struct Windows {
    pub height: usize,
    pub width: usize,
    /// Each row's first column. Empty if all rows are whole.
    pub firsts: Vec<usize>,
    /// The offset of each row's entries, followed by their total number. Empty if all rows are
    /// whole.
    pub starts: Vec<usize>,
}

impl Windows {
    /// The windows of a dense matrix.
    pub fn whole(height: usize, width: usize) -> Self {
        Self { height, width, ..Self::default() }
    }

    pub fn new(width: usize, windows: &[Range<usize>]) -> Self {
        let mut starts = vec![0; windows.len() + 1];
        windows.iter().enumerate().for_each(|(x, row)| starts[x + 1] = starts[x] + row.len());
        let firsts = windows.iter().map(|window| window.start).collect();
        Self { height: windows.len(), width, firsts, starts }
    }

    pub fn are_whole(&self) -> bool {
        self.starts.is_empty()
    }

    /// The number of stored entries.
    pub fn cells(&self) -> usize {
        self.start(self.height)
    }

    #[inline]
    fn start(&self, row: usize) -> usize {
        self.starts.get(row).copied().unwrap_or(row * self.width)
    }

    /// The columns of one row's window.
    #[inline]
    pub fn of(&self, row: usize) -> Range<usize> {
        let first = self.firsts.get(row).copied().unwrap_or(0);
        first..first + self.start(row + 1) - self.start(row)
    }
}

/// A matrix that stores the entries within each row's window, row after row.
#[derive(Clone, Debug, Default)]
pub struct Band {
    pub windows: Windows,
    pub values: Vec<f64>,
}

/// A row to write to: its index, its window and its entries.
pub type RowMut<'a> = (usize, Range<usize>, &'a mut [f64]);

impl Band {
    /// A dense matrix, given row after row.
    pub fn whole(values: Vec<f64>, width: usize) -> Self {
        Self { windows: Windows::whole(values.len() / width, width), values }
    }

    pub fn zeros(windows: Windows) -> crate::Result<Self> {
        crate::runtime::memory::require_memory(windows.cells() as f64, 1.0)?;
        Ok(Self { values: vec![0.0; windows.cells()], windows })
    }

    /// A row's window and its entries.
    #[inline]
    pub fn row(&self, row: usize) -> (Range<usize>, &[f64]) {
        let window = self.windows.of(row);
        (window.clone(), &self.values[self.windows.start(row)..][..window.len()])
    }

    /// Cuts the rows into runs of `count`, which different threads can write to.
    pub fn runs_mut(
        &mut self,
        count: usize,
    ) -> impl Iterator<Item: Iterator<Item = RowMut<'_>> + Send> {
        let (windows, mut rest) = (&self.windows, &mut self.values[..]);
        (0..windows.height).step_by(count).filter_map(move |first| {
            let end = windows.height.min(first + count);
            let mut values = rest.split_off_mut(..windows.start(end) - windows.start(first))?;
            Some((first..end).map_while(move |row| {
                let window = windows.of(row);
                Some((row, window.clone(), values.split_off_mut(..window.len())?))
            }))
        })
    }

    /// All the cells, row after row.
    pub fn into_dense(self) -> crate::Result<Vec<f64>> {
        if self.windows.are_whole() {
            return Ok(self.values);
        }
        let Windows { height, width, .. } = self.windows;
        let mut dense = Self::zeros(Windows::whole(height, width))?.values;
        for (x, out) in dense.chunks_mut(width).enumerate() {
            let (window, entries) = self.row(x);
            out[window].copy_from_slice(entries);
        }
        Ok(dense)
    }

    /// `dots = rows * vector`, for the rows from `first` on.
    pub fn products(&self, first: usize, vector: &[f64], dots: &mut [f64]) {
        for (x, out) in (first..).zip(dots) {
            let (window, entries) = self.row(x);
            *out = dot(entries, &vector[window]);
        }
    }

    /// `sums += weights * rows`, for the rows from `first` on.
    pub fn combine(&self, first: usize, weights: &[f64], sums: &mut [f64]) {
        for (x, weight) in (first..).zip(weights) {
            let (window, entries) = self.row(x);
            add_scaled(&mut sums[window], *weight, entries);
        }
    }

    /// [`Self::products`], then the weights of the rows, then [`Self::combine`], with one read of
    /// the matrix.
    pub fn sweep(&self, pass: Fused<'_, Reweigh<'_>>) {
        if self.windows.are_whole() {
            return sweep_rows(&self.values[pass.first * self.windows.width..], pass);
        }
        let Fused { first, vector, weight: reweigh, dots, sums } = pass;
        // Rows go in blocks, so that the latency of one row's weight hides behind the next row.
        let mut weights = [0.0; 8];
        for (first, dots) in (first..).step_by(8).zip(dots.chunks_mut(8)) {
            self.products(first, vector, dots);
            reweigh(first, dots, &mut weights[..dots.len()]);
            self.combine(first, &weights[..dots.len()], sums);
        }
    }
}
