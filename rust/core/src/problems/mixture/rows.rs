//! Sums over the rows of a matrix that is stored here.

use std::iter::zip;
use std::ops::Range;

use super::cells::{Cells, Stored};
use super::model::{Observations, SampleSize, Swept};
use crate::linalg::gram::{Gram, Layout, Vectors};
use crate::linalg::sparse::Sparse;
use crate::runtime::threads::{PartialSums, Workers};
use crate::simd::buffers::sized;
use crate::simd::products::Fused;
use crate::simd::vector::{absolute_dot, add_squares, clipped_log, dot, sum};
use crate::solver::cost::{Storage, Workload};
use crate::solver::simplex::{Hessian, SparseHessian, Structure};
use crate::tolerances::{HUGE, LEAST_DIVISOR, MINOR, NEGLIGIBLE};
use crate::{Options, Result};

/// The Hessian's diagonal is estimated from this many rows.
const SAMPLED_ROWS: usize = 2000;

pub struct StoredRows<'a> {
    cells: &'a Cells<'a>,
    weights: &'a [f64],
    options: &'a Options<'a>,
    workers: Workers,
    /// Each row's likelihood at the point last swept.
    pub mixed: Vec<f64>,
    sums: PartialSums,
    sample_size: SampleSize,
    /// A sparse matrix by columns, once it is needed, with the vectors of its Hessian.
    columns: Option<(Sparse<'static>, Vec<f64>)>,
    scratch: Vec<f64>,
}

impl<'a> StoredRows<'a> {
    pub fn new(cells: &'a Cells<'a>, weights: &'a [f64], options: &'a Options<'a>) -> Self {
        let workers = Workers::new(options.threads, cells.given.cells());
        let (mixed, sums) =
            (vec![0.0; weights.len()], PartialSums::new(workers, cells.given.width));
        let (sample_size, scratch) = (SampleSize::default(), Vec::new());
        Self { cells, weights, options, workers, mixed, sums, sample_size, columns: None, scratch }
    }

    /// How the rounding of the sums grows with their length.
    fn magnification(&self) -> f64 {
        let (given, rows) = (self.cells.given, self.weights.len());
        let added = match given.stored {
            Stored::Sparse(_) => 4.0 * (rows as f64).sqrt(),
            _ => (rows.min(given.block()) + rows / given.block()) as f64,
        };
        2.0 + added / 16.0
    }

    /// A dense matrix's comes from about `wanted` rows.
    pub fn gram(&mut self, set: &[usize], wanted: f64, out: &mut [f64]) -> Result<()> {
        let options = self.options;
        if let Some(SparseHessian { rows, scales, weights }) = self.sparse_hessian() {
            let transpose = rows.transposed(set.iter().copied());
            return rows.gram_block((set, &transpose), scales, weights, || options.poll(), out);
        }
        let (rows, cells) = (self.sample(wanted), self.cells);
        let gather = |_: Range<usize>, part: Range<usize>, out: &mut [f64]| {
            cells.gather(rows[part.clone()].iter().map(|(i, _)| *i), set, out);
            for ((_, root), row) in rows[part].iter().zip(out.chunks_mut(set.len())) {
                row.iter_mut().for_each(|entry| {
                    *entry = if *entry * root < NEGLIGIBLE { 0.0 } else { *entry * root }
                });
            }
        };
        let vectors =
            Vectors { count: set.len(), length: rows.len(), layout: Layout::ByCoordinate, gather };
        let workers = self.workers.for_cells(2048 * set.len());
        Gram::default().compute(vectors, workers, || options.poll(), out)
    }

    /// The rows that stand for all in a Hessian, about `wanted` of them, each with the root of its
    /// weight. Those that the mixture explains worst bend the most, and are the most likely to be taken.
    fn sample(&self, wanted: f64) -> Vec<(usize, f64)> {
        let (tops, all) = (&self.cells.tops, 3.0 * wanted > self.weights.len() as f64);
        let size = |i: usize| {
            self.weights[i]
                * (tops.get(i).unwrap_or(&1.0) / self.mixed[i].max(LEAST_DIVISOR)).min(HUGE)
        };
        // A few starved rows must not take the whole sample.
        let capped = |i: usize| size(i).min(self.weights[i] / MINOR);
        let typical = 16.0 * (0..self.weights.len()).step_by(16).map(capped).sum::<f64>();
        let (scale, mut credit) = (wanted / typical.max(MINOR), 0.5);
        let chosen = (0..self.weights.len()).filter_map(|i| {
            let chance = if all { 1.0 } else { (scale * size(i)).min(1.0) };
            credit += chance;
            (credit >= 1.0).then(|| {
                credit -= 1.0;
                (i, self.root(i) / chance.sqrt())
            })
        });
        chosen.collect()
    }

    /// The root of a row's weight in the Hessian.
    fn root(&self, row: usize) -> f64 {
        self.weights[row].sqrt() / self.mixed[row].max(NEGLIGIBLE)
    }

    fn sparse_hessian(&mut self) -> Option<SparseHessian<'_>> {
        let Stored::Sparse(sparse) = self.cells.given.stored else { return None };
        let mut weights = std::mem::take(&mut self.scratch);
        sized(&mut weights, self.mixed.len())
            .iter_mut()
            .enumerate()
            .for_each(|(i, weight)| *weight = self.root(i).powi(2));
        self.scratch = weights;
        let (rows, scales) = self.columns.get_or_insert_with(|| {
            (sparse.transposed(0..sparse.height()), vec![1.0; sparse.width])
        });
        Some(SparseHessian { rows, scales, weights: &self.scratch })
    }
}

impl Observations for StoredRows<'_> {
    fn workload(&self) -> Workload {
        let given = self.cells.given;
        let storage =
            if let Stored::Sparse(_) = given.stored { Storage::Sparse } else { Storage::Dense };
        Workload {
            symbols: given.width,
            length: given.height,
            cells: given.cells(),
            per_cell: 1.0,
            storage,
        }
    }

    fn least_weight(&self) -> f64 {
        self.weights
            .iter()
            .filter(|weight| **weight > 0.0)
            .fold(1.0, |least, weight| weight.min(least))
    }

    fn sweep(&mut self, proportions: &[f64], growth: &mut [f64]) -> Result<Swept> {
        let (cells, weights, share) =
            (self.cells, self.weights, self.workers.share(self.weights.len()));
        let (block, mut totals) = (cells.given.block(), vec![(0.0, 0.0); self.workers.count()]);
        let sparse = matches!(cells.given.stored, Stored::Sparse(_));
        let jobs =
            self.mixed.chunks_mut(share).zip(self.sums.cleared()).zip(&mut totals).enumerate();
        self.workers.run(jobs, |(part, ((mixed, sums), total))| {
            let (mut buffer, mut logs) = (Vec::new(), vec![0.0; block]);
            // Each dense block has sums of its own, which keeps the rounding of millions of rows small.
            let mut own = vec![0.0; if sparse { 0 } else { sums.len() }];
            let blocks = (part * share..).step_by(block).zip(mixed.chunks_mut(block));
            total.0 = sum(blocks.map(|(first, mixed)| {
                let weight = |i: usize, z: f64| weights[i] / z.max(LEAST_DIVISOR);
                let out = if sparse { &mut *sums } else { &mut own };
                let pass = Fused { first, vector: proportions, weight, dots: mixed, sums: out };
                cells.sweep(pass, &mut buffer);
                zip(&mut *sums, &mut own).for_each(|(sum, own)| *sum += std::mem::take(own));
                clipped_log(mixed, LEAST_DIVISOR, &mut logs);
                let (logs, weights) = (&logs[..mixed.len()], &weights[first..][..mixed.len()]);
                total.1 += absolute_dot(weights, logs);
                dot(weights, logs)
            }));
        });
        growth.copy_from_slice(self.sums.total());
        let (value, size) =
            totals.iter().fold((0.0, 1.0), |all, own| (all.0 - own.0, all.1 + own.1));
        Ok(Swept { value, terms: size * self.magnification(), coarseness: 0.0 })
    }
}

impl Hessian for StoredRows<'_> {
    fn block(&mut self, set: &[usize], out: &mut [f64]) -> Result<()> {
        let wanted = self.sample_size.next(set.len());
        self.gram(set, wanted, out)
    }

    fn times(&mut self, vector: &[f64], out: &mut [f64]) {
        let (cells, weights, mixed) = (self.cells, self.weights, &self.mixed);
        let (block, share) = (cells.given.block(), self.workers.share(weights.len()));
        let weight = |i: usize, dot: f64| weights[i] * dot / mixed[i].max(NEGLIGIBLE).powi(2);
        let jobs = self.sums.cleared().zip((0..weights.len()).step_by(share));
        self.workers.run(jobs, |(sums, start)| {
            let (mut buffer, mut dots, end) =
                (Vec::new(), vec![0.0; block], weights.len().min(start + share));
            for first in (start..end).step_by(block) {
                let dots = &mut dots[..block.min(end - first)];
                cells.sweep(Fused { first, vector, weight, dots, sums }, &mut buffer);
            }
        });
        out.copy_from_slice(self.sums.total());
    }

    fn diagonal(&mut self, out: &mut [f64]) {
        out.fill(0.0);
        if let Stored::Sparse(sparse) = self.cells.given.stored {
            for (i, root) in (0..sparse.height()).map(|i| (i, self.root(i))) {
                sparse.row(i).for_each(|(j, value)| out[j] += (value * root).powi(2));
            }
            return;
        }
        let every = self.weights.len().div_ceil(SAMPLED_ROWS.max(out.len()));
        let rows: Vec<_> =
            (0..self.weights.len()).step_by(every).map(|i| (i, self.root(i))).collect();
        let (cells, workers) = (self.cells, self.workers.for_cells(rows.len() * out.len()));
        let jobs = self.sums.cleared().zip(rows.chunks(workers.share(rows.len())));
        workers.run(jobs, |(sums, rows)| {
            let mut buffer = Vec::new();
            for &(i, root) in rows {
                add_squares(sums, every as f64 * root * root, cells.row(i, &mut buffer));
            }
        });
        out.copy_from_slice(self.sums.total());
    }

    fn structure(&mut self) -> Structure<'_> {
        self.sparse_hessian().map_or(Structure::Dense, Structure::Sparse)
    }
}
