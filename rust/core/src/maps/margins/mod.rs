//! Matrices of zeros and ones, whose rows each sum some cells: the margins of a dense or a sparse
//! table, and the categories of a survey.

pub mod dense;
pub mod sparse;

use std::borrow::Cow;
use std::iter::zip;
use std::ops::Range;

use crate::linalg::sparse::Sparse;
use crate::runtime::interrupt::checkpoint;
use crate::runtime::threads::Workers;
use crate::simd::axes::total;
use crate::simd::vector::sum;

/// The callback of a sweep. It gets a range of rows with disjoint cells and their sums, and writes
/// the logarithms of the factors by which to scale them.
pub type Rescale<'a> = &'a mut dyn FnMut(Range<usize>, &[f64], &mut [f64]);

/// A matrix A of zeros and ones, with one column for each cell of a table and one row for each sum.
pub trait Incidence {
    fn cells(&self) -> usize;
    /// How many entries are one.
    fn entries(&self) -> usize;
    /// The estimated time of [`Self::sweep`], in multiply-adds.
    fn sweep_cost(&self) -> usize;
    /// The sum of all cells. If a sweep follows directly, the table must not change in between,
    /// because the map may reuse partial sums.
    fn total(&mut self, table: &[f64]) -> f64;
    /// `sums = A table`
    fn sums(&mut self, table: &[f64], sums: &mut [f64]);
    /// `table += A' weights`
    fn add_adjoint(&mut self, weights: &[f64], table: &mut [f64]);
    /// `table *= exp(A' logs)`
    fn scale(&mut self, logs: &[f64], table: &mut [f64]);
    /// Sums and scales each group of rows in turn, and leaves the factors' logarithms in `logs`.
    /// The map may put off the last scalings until the caller's next move, and then leaves zeros
    /// for them in `logs`.
    fn sweep(&mut self, table: &mut [f64], logs: &mut [f64], rescale: Rescale<'_>);
    /// Runs of rows that hold each cell exactly once, as those of one margin do.
    fn partitions(&self) -> Vec<Range<usize>>;
    /// Calls `visit(cell, rows)` for each cell that is positive in `table`, with the rows that hold
    /// it in rising order.
    fn for_each_positive_cell(&self, table: &[f64], visit: &mut dyn FnMut(usize, &[u32]));
    /// A itself, if it is stored.
    fn matrix(&self) -> Option<&Sparse<'_>> {
        None
    }
}

/// The matrix with a one wherever a sparse matrix stores an entry.
pub struct IndicatorRows<'a> {
    rows: Cow<'a, Sparse<'a>>,
    /// All the rows, in runs whose cells are disjoint.
    runs: Vec<Range<usize>>,
}

/// The multiply-adds of a sweep for each entry, which is gathered and scattered.
pub const SWEEP_COST_PER_ENTRY: usize = 6;
/// Longer rows are added up in parts, so that their rounding does not grow with their length.
const PART: usize = 512;

impl<'a> IndicatorRows<'a> {
    /// Groups consecutive rows with disjoint cells into runs. Each run is as long as possible,
    /// except that a new one begins at each of the sorted `breaks`.
    pub fn new(rows: Cow<'a, Sparse<'a>>, breaks: &[usize]) -> Self {
        let (mut this, mut first) = (Self { rows, runs: Vec::new() }, 0);
        // For each cell, one more than the last row that held it.
        let mut held_until = vec![0u32; this.rows.width];
        for row in 0..this.rows.height() {
            let mut overlaps = false;
            for &cell in this.members(row) {
                overlaps |= held_until[cell as usize] as usize > first;
                held_until[cell as usize] = row as u32 + 1;
            }
            if overlaps || (row > first && breaks.binary_search(&row).is_ok()) {
                this.runs.push(first..row);
                first = row;
            }
        }
        this.runs.push(first..this.rows.height());
        this
    }

    /// Appends a row that holds all the cells.
    pub fn with_total(mut self) -> Self {
        let (height, width) = (self.rows.height(), self.rows.width);
        self.rows.to_mut().push((0..width).map(|cell| (cell, 1.0)));
        self.runs.push(height..height + 1);
        self
    }

    /// The cells of one row.
    fn members(&self, row: usize) -> &[u32] {
        checkpoint(4 * self.rows.span(row).len());
        &self.rows.columns[self.rows.span(row)]
    }

    fn sum(&self, row: usize, table: &[f64]) -> f64 {
        let of_part = |part: &[u32]| {
            // Four sums hide the latency of the addition.
            let ((fours, rest), mut sums) = (part.as_chunks::<4>(), [0.0; 4]);
            for four in fours {
                (0..4).for_each(|k| sums[k] += table[four[k] as usize]);
            }
            let rest: f64 = rest.iter().map(|&cell| table[cell as usize]).sum();
            rest + (sums[0] + sums[1]) + (sums[2] + sums[3])
        };
        match self.members(row) {
            short if short.len() <= PART => of_part(short),
            long => sum(long.chunks(PART).map(of_part)),
        }
    }

    /// Multiplies the cells of each of `rows` by the exponential of its entry in `logs`.
    fn scale_rows(&self, rows: Range<usize>, logs: &[f64], table: &mut [f64]) {
        let mut factors = logs.to_vec();
        crate::simd::reweighting::capped_exp(&mut factors);
        for (row, factor) in zip(rows, factors) {
            self.members(row).iter().for_each(|&cell| table[cell as usize] *= factor);
        }
    }
}

impl Incidence for IndicatorRows<'_> {
    fn cells(&self) -> usize {
        self.rows.width
    }

    fn entries(&self) -> usize {
        self.rows.columns.len()
    }

    fn sweep_cost(&self) -> usize {
        SWEEP_COST_PER_ENTRY * self.entries()
    }

    fn total(&mut self, table: &[f64]) -> f64 {
        total(table, Workers::ONE)
    }

    fn sums(&mut self, table: &[f64], sums: &mut [f64]) {
        sums.iter_mut().enumerate().for_each(|(row, sum)| *sum = self.sum(row, table));
    }

    fn add_adjoint(&mut self, weights: &[f64], table: &mut [f64]) {
        for (row, weight) in weights.iter().enumerate().filter(|(_, weight)| **weight != 0.0) {
            self.members(row).iter().for_each(|&cell| table[cell as usize] += weight);
        }
    }

    fn scale(&mut self, logs: &[f64], table: &mut [f64]) {
        self.scale_rows(0..logs.len(), logs, table);
    }

    fn sweep(&mut self, table: &mut [f64], logs: &mut [f64], rescale: Rescale<'_>) {
        let mut sums = Vec::new();
        for run in &self.runs {
            sums.clear();
            sums.extend(run.clone().map(|row| self.sum(row, table)));
            rescale(run.clone(), &sums, &mut logs[run.clone()]);
            self.scale_rows(run.clone(), &logs[run.clone()], table);
        }
    }

    fn partitions(&self) -> Vec<Range<usize>> {
        let Sparse { starts, width, .. } = &*self.rows;
        let is_partition = |run: &&Range<usize>| starts[run.end] - starts[run.start] == *width;
        self.runs.iter().filter(is_partition).cloned().collect()
    }

    fn for_each_positive_cell(&self, table: &[f64], visit: &mut dyn FnMut(usize, &[u32])) {
        let by_cell = self.rows.transposed(0..self.rows.height());
        for cell in (0..table.len()).filter(|&cell| table[cell] > 0.0) {
            visit(cell, &by_cell.columns[by_cell.span(cell)]);
        }
    }

    fn matrix(&self) -> Option<&Sparse<'_>> {
        // A caller's rows may hold any one number in place of the ones.
        self.rows.values.iter().all(|entry| *entry == 1.0).then_some(&self.rows)
    }
}
