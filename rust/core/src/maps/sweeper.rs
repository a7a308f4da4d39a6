//! Divides the rows of a map among threads, and adds up what the threads find.

use std::iter::zip;
use std::ops::Range;

use crate::Result;
use crate::linalg::gram::{SlabGram, SlabLayout, Vectors};
use crate::runtime::interrupt::poll;
use crate::runtime::threads::{PartialSums, Workers};
use crate::simd::products::Fused;
use crate::tolerances::NEGLIGIBLE;

/// The threads of a map, with the buffers that they reuse.
pub struct Sweeper {
    pub workers: Workers,
    /// `None` until the first sum, because its length may be that of either side of the map.
    sums: Option<PartialSums>,
    gram: SlabGram,
}

/// `entry * root`, or zero if the square of that would be subnormal, and therefore slow.
#[inline]
fn scaled(entry: f64, root: f64) -> f64 {
    if entry * root < NEGLIGIBLE { 0.0 } else { entry * root }
}

impl Sweeper {
    pub fn new(workers: Workers) -> Self {
        Self { workers, sums: None, gram: SlabGram::default() }
    }

    /// Each thread does one of the `jobs`, and adds to a separate vector of sums. Their total goes to `out`.
    pub fn add_up<J: Send>(
        &mut self,
        jobs: impl Iterator<Item = J>,
        out: &mut [f64],
        add: impl Fn(J, &mut [f64]) + Sync,
    ) {
        self.sums.take_if(|sums| sums.first().len() != out.len());
        let sums = self.sums.get_or_insert_with(|| PartialSums::new(self.workers, out.len()));
        self.workers.run(jobs.zip(sums.cleared()), |(job, sums)| add(job, sums));
        out.copy_from_slice(sums.total());
    }

    /// `add(first, weights, sums)` adds the rows from `first` on, each times its weight.
    pub fn combine(
        &mut self,
        weights: &[f64],
        out: &mut [f64],
        add: impl Fn(usize, &[f64], &mut [f64]) + Sync,
    ) {
        let length = self.workers.share(weights.len());
        let jobs = (0..).step_by(length).zip(weights.chunks(length));
        self.add_up(jobs, out, |(first, weights), sums| add(first, weights, sums));
    }

    /// A whole [`super::LinearMap::sweep`], of which `sweep` does one thread's rows.
    pub fn sweep<W: Copy + Sync>(
        &mut self,
        (vector, weight): (&[f64], W),
        (image, out): (&mut [f64], &mut [f64]),
        sweep: impl Fn(Fused<'_, W>) + Sync,
    ) {
        let length = self.workers.share(image.len());
        let jobs = (0..).step_by(length).zip(image.chunks_mut(length));
        self.add_up(jobs, out, |(first, dots), sums| {
            sweep(Fused { first, vector, weight, dots, sums })
        });
    }

    /// The weighted Gram matrix of `count` columns, whose entries in one row `write_row` gives.
    /// Rows without weight are not read. No entry is negative.
    pub fn gram_by_rows(
        &mut self,
        (weights, count): (&[f64], usize),
        out: &mut [f64],
        write_row: impl Fn(usize, &mut [f64]) + Sync,
    ) -> Result<()> {
        let rows: Vec<usize> = (0..weights.len()).filter(|&row| weights[row] > 0.0).collect();
        let gather = |_: Range<usize>, part: Range<usize>, out: &mut [f64]| {
            for (&row, entries) in zip(&rows[part], out.chunks_mut(count)) {
                write_row(row, entries);
                let root = weights[row].sqrt();
                entries.iter_mut().for_each(|entry| *entry = scaled(*entry, root));
            }
        };
        let vectors =
            Vectors { count, length: rows.len(), layout: SlabLayout::ByCoordinate, gather };
        self.gram.compute(vectors, self.workers, poll, out)
    }

    /// The same, where `write_column` gives one column's entries in a range of rows.
    pub fn gram_by_columns(
        &mut self,
        (weights, columns): (&[f64], &[usize]),
        out: &mut [f64],
        write_column: impl Fn(usize, Range<usize>, &mut [f64]) + Sync,
    ) -> Result<()> {
        let roots: Vec<f64> = weights.iter().map(|weight| weight.sqrt()).collect();
        let gather = |members: Range<usize>, rows: Range<usize>, out: &mut [f64]| {
            for (&column, entries) in zip(&columns[members], out.chunks_mut(rows.len())) {
                write_column(column, rows.clone(), entries);
                zip(entries, &roots[rows.clone()])
                    .for_each(|(entry, root)| *entry = scaled(*entry, *root));
            }
        };
        let vectors = Vectors {
            count: columns.len(),
            length: roots.len(),
            layout: SlabLayout::ByVector,
            gather,
        };
        self.gram.compute(vectors, self.workers, poll, out)
    }
}
