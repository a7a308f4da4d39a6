//! Linear maps whose entries are zero or one, so that each row sums some cells.

use std::ops::Range;

use super::abandon::checkpoint;
use super::axes::total;
use super::sparse::Sparse;
use super::vector::{scale, sum};
use super::workers::Workers;

/// Given rows with disjoint cells and their sums, writes the logarithms of the factors to scale them by.
pub type Rescale<'a> = &'a mut dyn FnMut(Range<usize>, &[f64], &mut [f64]);

/// A matrix A of zeros and ones. Some combination of its rows is all ones.
pub trait Incidence {
    fn cells(&self) -> usize;
    /// How many entries are one.
    fn entries(&self) -> usize;
    /// The multiply-adds that [`Self::sweep`] is worth.
    fn sweep_cost(&self) -> usize;
    /// The sum of all cells. A sweep that follows at once may count on the table being the same.
    fn total(&mut self, table: &[f64]) -> f64;
    /// `sums = A table`
    fn sums(&mut self, table: &[f64], sums: &mut [f64]);
    /// `table += A' weights`
    fn add_adjoint(&mut self, weights: &[f64], table: &mut [f64]);
    /// `table *= exp(A' logs)`
    fn scale(&mut self, logs: &[f64], table: &mut [f64]);
    /// Sums and scales each group of rows in turn, and leaves the factors' logarithms in `logs`.
    /// The last scalings may be left to the caller's next move, and then have zeros there.
    fn sweep(&mut self, table: &mut [f64], logs: &mut [f64], rescale: Rescale<'_>);
    /// Visits each cell with its rows, which rise.
    fn for_each_cell(&self, visit: &mut dyn FnMut(usize, &[u32]));
}

/// The pattern of a sparse matrix, and after it a row of all the cells.
pub struct IndicatorRows<'a>(pub &'a Sparse<'a>);

/// Longer rows are added up in runs, so that their rounding does not grow with their length.
const RUN: usize = 512;

impl IndicatorRows<'_> {
    fn members(&self, row: usize) -> &[u32] {
        checkpoint(4 * self.0.span(row).len());
        &self.0.columns[self.0.span(row)]
    }

    fn sum(&self, row: usize, table: &[f64]) -> f64 {
        sum(self.members(row).chunks(RUN).map(|run| {
            // Four sums hide the latency of the addition.
            let ((fours, rest), mut sums) = (run.as_chunks::<4>(), [0.0; 4]);
            for four in fours {
                (0..4).for_each(|k| sums[k] += table[four[k] as usize]);
            }
            let rest: f64 = rest.iter().map(|&cell| table[cell as usize]).sum();
            rest + (sums[0] + sums[1]) + (sums[2] + sums[3])
        }))
    }

    fn scale_row(&self, row: usize, log: f64, table: &mut [f64]) {
        let factor = log.exp();
        if row == self.0.height() {
            return scale(table, factor);
        }
        self.members(row).iter().for_each(|&cell| table[cell as usize] *= factor);
    }

    fn sum_any(&self, row: usize, table: &[f64]) -> f64 {
        if row == self.0.height() { total(table, Workers::ONE) } else { self.sum(row, table) }
    }
}

impl Incidence for IndicatorRows<'_> {
    fn cells(&self) -> usize {
        self.0.width
    }

    fn entries(&self) -> usize {
        self.0.columns.len() + self.0.width
    }

    fn sweep_cost(&self) -> usize {
        6 * self.entries()
    }

    fn total(&mut self, table: &[f64]) -> f64 {
        total(table, Workers::ONE)
    }

    fn sums(&mut self, table: &[f64], sums: &mut [f64]) {
        sums.iter_mut().enumerate().for_each(|(row, sum)| *sum = self.sum_any(row, table));
    }

    fn add_adjoint(&mut self, weights: &[f64], table: &mut [f64]) {
        let (&of_all, weights) = weights.split_last().expect("the last row is always there");
        table.iter_mut().for_each(|cell| *cell += of_all);
        for (row, weight) in weights.iter().enumerate().filter(|(_, weight)| **weight != 0.0) {
            self.members(row).iter().for_each(|&cell| table[cell as usize] += weight);
        }
    }

    fn scale(&mut self, logs: &[f64], table: &mut [f64]) {
        logs.iter().enumerate().for_each(|(row, log)| self.scale_row(row, *log, table));
    }

    fn sweep(&mut self, table: &mut [f64], logs: &mut [f64], rescale: Rescale<'_>) {
        for (row, log) in logs.chunks_mut(1).enumerate() {
            rescale(row..row + 1, &[self.sum_any(row, table)], log);
            self.scale_row(row, log[0], table);
        }
    }

    fn for_each_cell(&self, visit: &mut dyn FnMut(usize, &[u32])) {
        let (by_cell, mut rows) = (self.0.transposed(0..self.0.height()), Vec::new());
        for cell in 0..self.0.width {
            rows.clear();
            rows.extend(&by_cell.columns[by_cell.span(cell)]);
            rows.push(self.0.height() as u32);
            visit(cell, &rows);
        }
    }
}
