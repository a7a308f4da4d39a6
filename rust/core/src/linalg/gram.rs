//! Gram matrices V V', where the rows of V are vectors that are never stored whole.
//!
//! A slab is a range of the coordinates of all the vectors. The slabs are gathered one at a time,
//! and their products are added up.

use std::ops::Range;

use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::{Accum, MatMut, MatRef, Par};

use super::dense::multiply;
use crate::Result;
use crate::runtime::interrupt::{LONG_CALL, checkpoint};
use crate::runtime::threads::Workers;
use crate::simd::buffers::{clear, sized};

/// How a slab of `count` vectors, each cut to a range of coordinates, lies in memory.
#[derive(Clone, Copy, PartialEq)]
pub enum SlabLayout {
    /// One vector after another.
    ByVector,
    /// One coordinate of all the vectors after another.
    ByCoordinate,
}

/// The vectors whose inner products are wanted.
pub struct Vectors<F> {
    pub count: usize,
    pub length: usize,
    pub layout: SlabLayout,
    /// `gather(vectors, coordinates, out)` writes those entries in the layout.
    pub gather: F,
}

/// Buffers for [`SlabGram::compute`].
#[derive(Default)]
pub struct SlabGram {
    slab: Vec<f64>,
}

impl SlabGram {
    /// Writes the whole symmetric matrix to `out`, and calls `poll` between slabs.
    pub fn compute<F: Fn(Range<usize>, Range<usize>, &mut [f64]) + Sync>(
        &mut self,
        vectors: Vectors<F>,
        workers: Workers,
        poll: impl Fn() -> Result<()>,
        out: &mut [f64],
    ) -> Result<()> {
        let Vectors { count, length, layout, gather } = vectors;
        let workers = workers.for_cells(count * count * length / 32);
        // Deep enough for fast products, and small beside the matrix that the vectors come from.
        let depth = (256 * workers.count()).min(length.div_ceil(4).max(32 * workers.count()));
        clear(out);
        for start in (0..length).step_by(depth) {
            let end = length.min(start + depth);
            let slab = sized(&mut self.slab, count * (end - start));
            let is_by_vector = layout == SlabLayout::ByVector;
            let (outer, inner) =
                if is_by_vector { (count, end - start) } else { (end - start, count) };
            workers.fill(slab, inner, |from, out| {
                let to = from + out.len() / inner;
                match layout {
                    SlabLayout::ByVector => gather(from..to, start..end, out),
                    SlabLayout::ByCoordinate => gather(0..count, start + from..start + to, out),
                }
            });
            let slab = MatRef::from_row_major_slice(slab, outer, inner);
            let slab = if is_by_vector { slab } else { slab.transpose() };
            add_products(slab, workers, out);
            if end < length {
                poll()?;
            }
        }
        mirror(out, count);
        Ok(())
    }
}

/// Adds `slab * slab'` to the lower triangle of the column-major `out`.
fn add_products(slab: MatRef<'_, f64>, workers: Workers, out: &mut [f64]) {
    let count = slab.nrows();
    if count * count * slab.ncols() <= 512 {
        for j in 0..count {
            for i in j..count {
                out[j * count + i] +=
                    (0..slab.ncols()).map(|k| slab[(i, k)] * slab[(j, k)]).sum::<f64>();
            }
        }
        return;
    }
    // Where the matrix is banded, the first and the last vectors vanish on this slab.
    let alive = |i: &usize| slab.row(*i).iter().any(|entry| *entry != 0.0);
    let (Some(first), Some(last)) = ((0..count).find(alive), (0..count).rfind(alive)) else {
        return;
    };
    let size = last + 1 - first;
    let out = MatMut::from_column_major_slice_mut(out, count, count);
    let out = out.submatrix_mut(first, first, size, size);
    add_lower_shared(out, slab.subrows(first, size), 1.0, workers);
}

/// Adds `sign * rows * rows'` to the lower triangle of `out`, on several threads.
pub fn add_lower_shared(out: MatMut<'_, f64>, rows: MatRef<'_, f64>, sign: f64, workers: Workers) {
    // Strips of columns with equal areas of the triangle.
    let (size, parts, mut rest) = (rows.nrows(), workers.count(), Some(out));
    let edge =
        |part: usize| size - (size as f64 * (1.0 - part as f64 / parts as f64).sqrt()) as usize;
    let strips = (0..parts).filter_map(|part| {
        let (from, to) = (edge(part), edge(part + 1));
        let (strip, later) = rest.take()?.split_at_col_mut(to - from);
        rest = Some(later);
        Some((from, to, strip))
    });
    workers.run(strips, |(from, to, strip)| {
        let (corner, below) = strip.subrows_mut(from, size - from).split_at_row_mut(to - from);
        let block = rows.subrows(from, to - from);
        add_signed_lower(corner, block, sign);
        multiply(below, Accum::Add, rows.subrows(to, size - to), block.transpose(), sign);
    });
}

/// Adds `rows * rows'` to the lower triangle of `out`.
pub fn add_lower(out: MatMut<'_, f64>, rows: MatRef<'_, f64>) {
    add_signed_lower(out, rows, 1.0);
}

/// Adds `sign * rows * rows'` to the lower triangle of `out`, in halves if that takes long.
pub fn add_signed_lower(out: MatMut<'_, f64>, rows: MatRef<'_, f64>, sign: f64) {
    let (size, depth) = rows.shape();
    if size * size * depth > 4 * LONG_CALL && depth > size {
        let (mut out, (first, second)) = (out, rows.split_at_col(depth / 2));
        add_signed_lower(out.as_mut(), first, sign);
        return add_signed_lower(out, second, sign);
    } else if size * size * depth > 4 * LONG_CALL {
        let ((corner, _, below, later), (top, bottom)) =
            (out.split_at_mut(size / 2, size / 2), rows.split_at_row(size / 2));
        add_signed_lower(corner, top, sign);
        multiply(below, Accum::Add, bottom, top.transpose(), sign);
        return add_signed_lower(later, bottom, sign);
    }
    checkpoint(size * size * depth / 2);
    let (lower, full) = (BlockStructure::TriangularLower, BlockStructure::Rectangular);
    triangular::matmul(out, lower, Accum::Add, rows, full, rows.transpose(), full, sign, Par::Seq);
}

/// Copies the lower triangle to the upper, in tiles that stay in the cache.
fn mirror(matrix: &mut [f64], size: usize) {
    const TILE: usize = 16;
    for first in (0..size).step_by(TILE) {
        checkpoint(TILE * (size - first));
        for i in first + 1..size {
            for j in first..i.min(first + TILE) {
                matrix[i * size + j] = matrix[j * size + i];
            }
        }
    }
}
