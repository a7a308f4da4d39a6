//! The margins of a table that is given by its nonzero cells, as a linear map.
//!
//! The map has one column for each listed cell, and the same rows as [`super::dense::Margins`]: one
//! for each entry of each margin, margin after margin. Its memory and time are proportional to the
//! number of listed cells plus the number of rows, however many cells the whole table has.
//!
//! Each cell lies in exactly one row of each margin. So most passes go through the cells in order and
//! look up their rows, which is quicker than gathering the few scattered cells of each row.

use std::iter::zip;
use std::ops::Range;

use ndarray::ArrayView2;

use super::{Incidence, Rescale, SWEEP_COST_PER_ENTRY};
use crate::Result;
use crate::error::require;
use crate::linalg::sparse::Sparse;
use crate::runtime::interrupt::checkpoint;
use crate::runtime::memory::{claim, require_memory};
use crate::runtime::threads::Workers;
use crate::simd::axes::total;
use crate::simd::reweighting::capped_exp;
use crate::simd::vector::sum;

/// A rough count of the multiply-adds that one row costs in a sweep even if it has no cell: a
/// logarithm, an exponential, and the row's part of the extrapolation.
const SWEEP_COST_PER_EMPTY_ROW: usize = 60;
/// The most cells that are added one after another. Longer rows are added up in parts, so that their
/// rounding error does not grow with their length.
const PART: usize = 128;

/// The cells of a table that may be nonzero, in any order. A cell that is listed twice gets two
/// columns of the map, and its count is the sum of both.
#[derive(Clone, Copy)]
pub struct ListedCells<'a> {
    /// `indices[[axis, k]]` is the position of cell `k` along `axis`.
    indices: ArrayView2<'a, usize>,
}

impl<'a> ListedCells<'a> {
    /// Checks that `indices` has one column for each of `count` cells of a table of this shape.
    pub fn new(indices: ArrayView2<'a, usize>, count: usize, shape: &[usize]) -> Result<Self> {
        require!(
            indices.dim() == (shape.len(), count)
                && zip(indices.rows(), shape)
                    .all(|(along, length)| along.iter().all(|k| k < length)),
            "seed is not a valid sparse array; give each count an index within the shape {shape:?}"
        );
        // This also ensures that the cells can be numbered in 32 bits.
        require_memory(count as f64, 1.0)?;
        Ok(Self { indices })
    }

    /// How many cells are listed.
    pub fn count(&self) -> usize {
        self.indices.ncols()
    }

    /// The position of a listed cell along each axis.
    pub fn index(&self, cell: usize) -> Vec<usize> {
        self.indices.column(cell).to_vec()
    }
}

/// The part of the map that belongs to one margin.
struct MarginRows {
    rows: Range<usize>,
    /// For each listed cell, the row that holds it, counted from the margin's first.
    row_of_cell: Vec<u32>,
    /// Whether some row has more than [`PART`] cells.
    has_long_row: bool,
}

impl MarginRows {
    /// Calls `update` on each cell with the number that its row has in `per_row`.
    fn update_cells(&self, table: &mut [f64], per_row: &[f64], update: impl Fn(&mut f64, f64)) {
        checkpoint(4 * table.len());
        zip(table, &self.row_of_cell).for_each(|(cell, &row)| update(cell, per_row[row as usize]));
    }

    /// Multiplies each row's cells by the exponential of its entry in `logs`.
    fn scale(&self, logs: &[f64], table: &mut [f64]) {
        let mut factors = logs.to_vec();
        capped_exp(&mut factors);
        self.update_cells(table, &factors, |cell, factor| *cell *= factor);
    }

    /// Writes the entries of this margin to `sums`. `matrix` is the whole map.
    fn sums(&self, matrix: &Sparse<'_>, table: &[f64], sums: &mut [f64]) {
        checkpoint(4 * table.len());
        if self.has_long_row {
            let of_part = |part: &[u32]| part.iter().map(|&cell| table[cell as usize]).sum::<f64>();
            for (row, entry) in zip(self.rows.clone(), sums) {
                *entry = sum(matrix.columns[matrix.span(row)].chunks(PART).map(of_part));
            }
        } else {
            sums.fill(0.0);
            zip(table, &self.row_of_cell).for_each(|(cell, &row)| sums[row as usize] += cell);
        }
    }
}

/// Sums the listed cells of a table to its margins.
pub struct SparseMargins {
    margins: Vec<MarginRows>,
    /// The same map by rows, for long sums and for the sparse factor in Newton's method.
    matrix: Sparse<'static>,
    /// How many entries of the margins hold no listed cell.
    empty_rows: usize,
}

impl SparseMargins {
    /// `kept` has the axes of each margin, in increasing order.
    pub fn new(shape: &[usize], cells: ListedCells<'_>, kept: &[&[usize]]) -> Self {
        let (count, mut margins) = (cells.count(), Vec::new());
        claim(2 * count * kept.len());
        let (mut starts, mut columns) = (vec![0], vec![0; count * kept.len()]);
        for axes in kept {
            checkpoint(8 * count);
            let mut row_of_cell = vec![0u32; count];
            for &axis in *axes {
                for (row, position) in zip(&mut row_of_cell, cells.indices.row(axis)) {
                    *row = (*row as usize * shape[axis] + position) as u32;
                }
            }
            // A counting sort by row: `next` holds each row's length, and then its next free slot.
            let height = axes.iter().map(|&axis| shape[axis]).product();
            claim(3 * height);
            let (first, mut next) = (starts.len() - 1, vec![0; height]);
            row_of_cell.iter().for_each(|&row| next[row as usize] += 1);
            let has_long_row = next.iter().any(|&length| length > PART);
            for slot in &mut next {
                let start = starts[starts.len() - 1];
                starts.push(start + *slot);
                *slot = start;
            }
            for (cell, &row) in row_of_cell.iter().enumerate() {
                columns[next[row as usize]] = cell as u32;
                next[row as usize] += 1;
            }
            margins.push(MarginRows { rows: first..first + height, row_of_cell, has_long_row });
        }
        let empty_rows = starts.windows(2).filter(|span| span[0] == span[1]).count();
        let values = vec![1.0; columns.len()].into();
        let matrix =
            Sparse { starts: starts.into(), columns: columns.into(), values, width: count };
        Self { margins, matrix, empty_rows }
    }
}

impl Incidence for SparseMargins {
    fn cells(&self) -> usize {
        self.matrix.width
    }

    fn entries(&self) -> usize {
        self.matrix.columns.len()
    }

    /// A margin of several axes is often mostly empty. Counting its empty rows tells the solver that
    /// it pays to leave them out.
    fn sweep_cost(&self) -> usize {
        SWEEP_COST_PER_ENTRY * self.entries() + SWEEP_COST_PER_EMPTY_ROW * self.empty_rows
    }

    fn total(&mut self, table: &[f64]) -> f64 {
        total(table, Workers::ONE)
    }

    fn sums(&mut self, table: &[f64], sums: &mut [f64]) {
        for margin in &self.margins {
            margin.sums(&self.matrix, table, &mut sums[margin.rows.clone()]);
        }
    }

    fn add_adjoint(&mut self, weights: &[f64], table: &mut [f64]) {
        for margin in &self.margins {
            margin
                .update_cells(table, &weights[margin.rows.clone()], |cell, weight| *cell += weight);
        }
    }

    fn scale(&mut self, logs: &[f64], table: &mut [f64]) {
        self.margins.iter().for_each(|margin| margin.scale(&logs[margin.rows.clone()], table));
    }

    fn sweep(&mut self, table: &mut [f64], logs: &mut [f64], rescale: Rescale<'_>) {
        let mut sums = Vec::new();
        for (k, margin) in self.margins.iter().enumerate() {
            let logs = &mut logs[margin.rows.clone()];
            sums.resize(logs.len(), 0.0);
            margin.sums(&self.matrix, table, &mut sums);
            rescale(margin.rows.clone(), &sums, logs);
            // The caller's next move applies the last margin's factors, which saves a pass.
            if k + 1 < self.margins.len() {
                margin.scale(logs, table);
            } else {
                logs.fill(0.0);
            }
        }
    }

    fn partitions(&self) -> Vec<Range<usize>> {
        self.margins.iter().map(|margin| margin.rows.clone()).collect()
    }

    fn for_each_positive_cell(&self, table: &[f64], visit: &mut dyn FnMut(usize, &[u32])) {
        let mut rows = vec![0; self.margins.len()];
        for cell in (0..table.len()).filter(|&cell| table[cell] > 0.0) {
            for (row, margin) in zip(&mut rows, &self.margins) {
                *row = margin.rows.start as u32 + margin.row_of_cell[cell];
            }
            visit(cell, &rows);
        }
    }

    fn matrix(&self) -> Option<&Sparse<'_>> {
        Some(&self.matrix)
    }
}
