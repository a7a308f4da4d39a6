//! The Hessian A' diag(roots)^2 A of a caller's operator A, which has one column for each symbol.
//!
//! Its diagonal would cost a product for each symbol, so it comes from Hutchinson's estimate of the leverage.

use std::iter::zip;
use std::ops::Range;

use super::Hessian;
use super::columns::{Columns, KEPT_CELLS, Known};
use crate::linalg::gram::{Gram, Layout, Vectors};
use crate::maps::operator::{Operator, probe};
use crate::runtime::interrupt::abandon_on_error;
use crate::runtime::threads::Workers;
use crate::simd::vector::{dot, multiply_each};
use crate::solver::cost::{Storage, Workload};
use crate::tolerances::NEGLIGIBLE;
use crate::{Options, Result};

/// What an evaluation is taken to cost for each row and column. A clock would know better, but then
/// results would not repeat.
const COST_PER_ENTRY: usize = 200;
/// An evaluation is two products, and a working set tries about two columns for each member.
const EVALUATIONS_PER_MEMBER: f64 = 1.0;

pub struct ByProducts<'a> {
    pub operator: Operator<'a>,
    options: &'a Options<'a>,
    pub known: Known,
    columns: Columns,
    gram: Gram,
}

impl<'a> ByProducts<'a> {
    pub fn new(operator: Operator<'a>, options: &'a Options<'a>) -> Self {
        let (length, symbols) = operator.shape();
        let [roots, row_weights, column_sums] = [length, length, symbols].map(|n| vec![0.0; n]);
        let known = Known { point: Vec::new(), roots, row_weights, column_sums };
        Self { operator, options, known, columns: Columns::default(), gram: Gram::default() }
    }

    pub fn workload(&self) -> Workload {
        let (length, symbols) = self.operator.shape();
        let storage = Storage::implicit(EVALUATIONS_PER_MEMBER, KEPT_CELLS / length);
        let cells = COST_PER_ENTRY * (length + symbols);
        Workload { symbols, length, cells, per_cell: 1.0, storage }
    }

    /// diag(roots) A `vector`
    fn scaled_image(&self, vector: &[f64]) -> Vec<f64> {
        let mut image = vec![0.0; self.known.roots.len()];
        abandon_on_error(self.operator.times(vector, &mut image).map(drop));
        multiply_each(&mut image, &self.known.roots);
        image
    }
}

impl Hessian for ByProducts<'_> {
    fn block(&mut self, set: &[usize], out: &mut [f64]) -> Result<()> {
        let (count, length) = (set.len(), self.known.roots.len());
        self.columns.fetch(set, self.operator, &self.known)?;
        let gather = |members: Range<usize>, rows: Range<usize>, out: &mut [f64]| {
            for (symbol, out) in zip(&set[members], out.chunks_mut(rows.len())) {
                let entries =
                    zip(&self.columns.of(*symbol)[rows.clone()], &self.known.roots[rows.clone()]);
                for (out, (entry, root)) in zip(out, entries) {
                    *out = if entry * root < NEGLIGIBLE { 0.0 } else { entry * root };
                }
            }
        };
        let vectors = Vectors { count, length, layout: Layout::ByVector, gather };
        // The threads of the caller's BLAS may still be spinning, so a short job is quicker alone.
        let workers = Workers::new(self.options.threads, count * count * length / 4096);
        self.gram.compute(vectors, workers, || self.options.poll(), out)
    }

    fn times(&mut self, vector: &[f64], out: &mut [f64]) {
        let mut image = self.scaled_image(vector);
        multiply_each(&mut image, &self.known.roots);
        abandon_on_error(self.operator.transposed().times(&image, out).map(drop));
    }

    /// As if all the symbols that have weight shared the leverage evenly.
    fn diagonal(&mut self, out: &mut [f64]) {
        let mut signed = probe(out.len(), -1.0..1.0);
        zip(&mut signed, &self.known.point)
            .for_each(|(own, weight)| *own = weight.sqrt().copysign(*own));
        let image = self.scaled_image(&signed);
        let least = 0.01 / out.len() as f64;
        let alive: f64 = self.known.point.iter().map(|weight| weight / weight.max(least)).sum();
        let each = dot(&image, &image).max(1.0) / alive;
        zip(out, &self.known.point).for_each(|(out, weight)| *out = each / weight.max(least));
    }
}
