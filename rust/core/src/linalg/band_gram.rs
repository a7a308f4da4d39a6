//! The matrix B' diag(weights) B + diag(added) for a band matrix B, and its banded Cholesky factor.
//!
//! Entry (i, j) of the lower triangle lies at `j * stride + i`. Any block near the diagonal is then
//! an ordinary matrix with that stride, which dense products can work on.

use std::ops::Range;

use faer::{MatMut, MatRef};

use super::band::Band;
use super::gram::add_lower_shared;
use crate::runtime::interrupt::poll;
use crate::runtime::threads::Workers;
use crate::simd::buffers::sized;
use crate::simd::lanes::{each_group, each_vector, kernel, splat};
use crate::tolerances::{NEGLIGIBLE, RIDGE};

/// The number of a column's entries that stay in registers while the earlier columns are
/// subtracted.
const CHUNK: usize = 32;
/// Wider bands are factored a panel at a time, with a dense product for all that follows it.
const NARROW: usize = 128;
const PANEL: usize = 64;
/// The most rows of the band in one dense product.
const DEPTH: usize = 128;

/// The factor and its layout. Call [`Self::arrange`], then [`Self::factor`], then [`Self::solve`].
#[derive(Default)]
pub struct BandGram {
    stride: usize,
    /// The most entries that a column of the factor has.
    bandwidth: usize,
    /// For each column of the factor, one more than its last row.
    ends: Vec<usize>,
    /// The factor, with its diagonal inverted.
    values: Vec<f64>,
    /// The range of columns that is kept of each row of B, with that row's index, sorted by the
    /// first column.
    spans: Vec<(Range<usize>, usize)>,
    slab: Vec<f64>,
}

impl BandGram {
    /// Chooses the layout. At both ends of each row of B, the entries up to that row's value in
    /// `cuts` are left out. Returns false if the factor would need far more memory than B.
    pub fn arrange(&mut self, band: &Band, cuts: &[f64]) -> bool {
        self.spans.clear();
        for (x, cut) in cuts.iter().enumerate() {
            let ((window, entries), counts) = (band.row(x), |entry: &f64| entry > cut);
            if let (Some(first), Some(last)) =
                (entries.iter().position(counts), entries.iter().rposition(counts))
            {
                self.spans.push((window.start + first..window.start + last + 1, x));
            }
        }
        self.spans.sort_unstable_by_key(|(span, x)| (span.start, *x));
        let size = band.windows.width;
        self.ends.clear();
        self.ends.extend(1..=size);
        for (span, _) in &self.spans {
            self.ends[span.start] = self.ends[span.start].max(span.end);
        }
        (1..size).for_each(|j| self.ends[j] = self.ends[j].max(self.ends[j - 1]));
        self.bandwidth = self.spans.iter().map(|(span, _)| span.len()).max().unwrap_or(1);
        self.stride = self.bandwidth + if self.bandwidth > NARROW { DEPTH } else { CHUNK };
        let more = (size * self.stride).saturating_sub(self.values.capacity());
        size * self.bandwidth <= (4 * band.values.len()).max(1 << 18)
            && crate::runtime::memory::require_memory(more as f64, 1.0).is_ok()
    }

    /// Factors B' diag(weights) B + diag(added). Returns false if it is not positive definite.
    pub fn factor(
        &mut self,
        (band, weights): (&Band, &[f64]),
        added: &[f64],
        workers: Workers,
    ) -> crate::Result<bool> {
        let (size, stride) = (added.len(), self.stride);
        let workers = workers.for_cells(8 * self.bandwidth * self.bandwidth);
        sized(&mut self.values, (size + 1) * (stride + 1)).fill(0.0);
        let mut rest = &self.spans[..];
        while let Some((Range { start, .. }, _)) = rest.first() {
            let fits = rest.iter().take(DEPTH).take_while(|(span, _)| span.end <= start + stride);
            let (count, end) =
                fits.fold((0, 0), |(count, end), (span, _)| (count + 1, span.end.max(end)));
            let (breadth, group) = (end - start, rest.split_off(..count).unwrap_or_default());
            let slab = sized(&mut self.slab, breadth * count);
            slab.fill(0.0);
            for ((span, x), out) in group.iter().zip(slab.chunks_mut(breadth)) {
                let ((window, entries), root) = (band.row(*x), weights[*x].sqrt());
                let out = &mut out[span.start - start..span.end - start];
                for (out, entry) in out.iter_mut().zip(&entries[span.start - window.start..]) {
                    *out = root * entry;
                }
            }
            let slab = MatRef::from_column_major_slice(slab, breadth, count);
            let block = square(&mut self.values[start * (stride + 1)..], breadth, stride);
            add_lower_shared(block, slab, 1.0, workers);
        }
        for (diagonal, added) in self.values.iter_mut().step_by(stride + 1).zip(added) {
            *diagonal = *diagonal * (1.0 + RIDGE) + added;
        }
        let panel = if self.bandwidth > NARROW { PANEL } else { size };
        for first in (0..size).step_by(panel) {
            let next = size.min(first + panel);
            if !factor_columns(&mut self.values, (stride, self.bandwidth), &self.ends, first..next)
            {
                return Ok(false);
            }
            let below = self.ends[next - 1] - next;
            if below > 0 {
                let (done, rest) = self.values.split_at_mut(next * (stride + 1));
                let columns = MatRef::from_column_major_slice_with_stride(
                    &done[first * stride + next..],
                    below,
                    next - first,
                    stride,
                );
                add_lower_shared(square(rest, below, stride), columns, -1.0, workers);
                poll()?;
            }
        }
        Ok(true)
    }

    /// Replaces `vector` by the factored matrix's inverse times `vector`.
    pub fn solve(&self, vector: &mut [f64]) {
        substitute(&self.values, self.stride, &self.ends, vector);
    }
}

/// The square block whose first entry is `values[0]`. The places above its diagonal belong to other
/// columns, and must not be written.
fn square(values: &mut [f64], size: usize, stride: usize) -> MatMut<'_, f64> {
    MatMut::from_column_major_slice_mut(&mut values[..size * stride], stride, size)
        .subrows_mut(0, size)
}

kernel! {
    /// Left-looking Cholesky on one panel of `columns`. Returns false at a pivot that is not
    /// positive.
    fn factor_columns(simd, values: &mut [f64], shape: (usize, usize), ends: &[usize], columns: Range<usize>) -> bool {
        let (stride, bandwidth) = shape;
        for j in columns.clone() {
            let (earlier, column) = values.split_at_mut(j * (stride + 1));
            let mut inverse = 0.0;
            // Whole chunks, because the columns are padded with zeros.
            for i in (j..ends[j]).step_by(CHUNK) {
                let chunk = &mut column[i - j..][..CHUNK];
                let first = columns.start.max((i + 1).saturating_sub(bandwidth));
                each_group!(simd, CHUNK, |at| {
                    let mut rest = at.load(chunk);
                    for k in first..j {
                        let factor = at.splat(-earlier[k * stride + j]);
                        rest = at.load(&earlier[k * stride + i..][..CHUNK]).mul_add(factor, rest);
                    }
                    at.store(chunk, rest);
                });
                if i == j {
                    if !(chunk[0] > 0.0 && chunk[0].is_finite()) {
                        return false;
                    }
                    inverse = chunk[0].sqrt().recip();
                }
                each_group!(simd, CHUNK, |at| {
                    let entry = at.load(chunk) * at.splat(inverse);
                    at.store(chunk, entry.abs().if_below(at.splat(NEGLIGIBLE), at.splat(0.0), entry));
                });
            }
            column[0] = inverse;
        }
        true
    }
}

kernel! {
    /// Forward and then backward substitution with the factor.
    fn substitute(simd, values: &[f64], stride: usize, ends: &[usize], vector: &mut [f64]) {
        for (j, &end) in ends.iter().enumerate() {
            let (column, vector) = (&values[j * stride..][..end], &mut vector[..end]);
            vector[j] *= column[j];
            let factor = splat(simd, -vector[j]);
            each_vector!(simd, j + 1, end, |at| {
                at.store(vector, at.load(column).mul_add(factor, at.load(vector)));
            });
        }
        for (j, &end) in ends.iter().enumerate().rev() {
            let (column, vector) = (&values[j * stride..][..end], &mut vector[..end]);
            // The entries just solved go one by one: a vector load would wait for their stores.
            let (near, mut known) = (end.min(j + 5), splat(simd, 0.0));
            each_vector!(simd, near, end, |at| {
                known = at.load(column).mul_add(at.load(vector), known);
            });
            let rest = (j + 1..near).rev().fold(vector[j] - known.sum(), |rest, i| rest - column[i] * vector[i]);
            vector[j] = rest * column[j];
        }
    }
}
