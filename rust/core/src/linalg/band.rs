//! Matrices whose rows are zero outside one window of columns each.

use std::ops::Range;

use crate::simd::products::{Fused, Reweigh, sweep_rows};
use crate::simd::vector::{add_scaled, dot};

/// Where the rows' entries lie.
#[derive(Clone, Debug, Default)]
pub struct Windows {
    pub height: usize,
    pub width: usize,
    /// Each row's first column, and where its entries start. Both are empty if all rows are whole.
    pub firsts: Vec<usize>,
    pub starts: Vec<usize>,
}

impl Windows {
    pub fn whole(height: usize, width: usize) -> Self {
        Self { height, width, ..Self::default() }
    }

    pub fn new(width: usize, windows: &[Range<usize>]) -> Self {
        let mut starts = vec![0; windows.len() + 1];
        windows.iter().enumerate().for_each(|(x, own)| starts[x + 1] = starts[x] + own.len());
        let firsts = windows.iter().map(|own| own.start).collect();
        Self { height: windows.len(), width, firsts, starts }
    }

    pub fn are_whole(&self) -> bool {
        self.starts.is_empty()
    }

    pub fn cells(&self) -> usize {
        self.start(self.height)
    }

    #[inline]
    fn start(&self, row: usize) -> usize {
        self.starts.get(row).copied().unwrap_or(row * self.width)
    }

    #[inline]
    pub fn of(&self, row: usize) -> Range<usize> {
        let first = self.firsts.get(row).copied().unwrap_or(0);
        first..first + self.start(row + 1) - self.start(row)
    }
}

#[derive(Clone, Debug, Default)]
pub struct Band {
    pub windows: Windows,
    pub values: Vec<f64>,
}

/// A run of rows to write to: each row's number, its window and its entries.
pub struct RowsMut<'a> {
    windows: &'a Windows,
    rows: Range<usize>,
    values: &'a mut [f64],
}

impl<'a> Iterator for RowsMut<'a> {
    type Item = (usize, Range<usize>, &'a mut [f64]);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let row = self.rows.next()?;
        let window = self.windows.of(row);
        let entries = self.values.split_off_mut(..window.len())?;
        Some((row, window, entries))
    }
}

impl Band {
    pub fn whole(values: Vec<f64>, width: usize) -> Self {
        Self { windows: Windows::whole(values.len() / width, width), values }
    }

    pub fn zeros(windows: Windows) -> crate::Result<Self> {
        crate::runtime::memory::require_memory(windows.cells() as f64, 1.0)?;
        Ok(Self { values: vec![0.0; windows.cells()], windows })
    }

    #[inline]
    pub fn row(&self, row: usize) -> (Range<usize>, &[f64]) {
        let window = self.windows.of(row);
        (window.clone(), &self.values[self.windows.start(row)..][..window.len()])
    }

    /// Runs of `share` rows.
    pub fn runs_mut(&mut self, share: usize) -> impl Iterator<Item = RowsMut<'_>> {
        let (windows, mut rest) = (&self.windows, &mut self.values[..]);
        (0..windows.height).step_by(share).filter_map(move |first| {
            let rows = first..windows.height.min(first + share);
            let values = rest.split_off_mut(..windows.start(rows.end) - windows.start(first))?;
            Some(RowsMut { windows, rows, values })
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

    /// Both products at once, reading memory once.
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
