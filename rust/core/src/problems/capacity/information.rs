//! Minus the mutual information, as a convex function of the input distribution.

use std::ops::Range;

use super::channel::{Matrix, Storage};
use crate::linalg::gram::{Gram, Layout, Vectors};
use crate::linalg::sparse::Sparse;
use crate::simd::products::Sweeper;
use crate::simd::vector::{clipped_log, expectation, multiply_each, smallest, weighted_squares};
use crate::solver::cost::{self, Workload};
use crate::solver::simplex::{Evaluation, Form, Hessian, Model, SparseHessian, Structure, floor};
use crate::tolerances::{NEGLIGIBLE, TINY};
use crate::{Options, Result};

pub struct Information<'a> {
    matrix: &'a Matrix<'a>,
    options: &'a Options<'a>,
    sweeper: Sweeper,
    pub output: Vec<f64>,
    /// Room for one number for each input, and one for each output.
    per_input: Vec<f64>,
    per_output: Vec<f64>,
    gram: Gram,
}

impl<'a> Information<'a> {
    pub fn new(matrix: &'a Matrix<'a>, options: &'a Options<'a>) -> Self {
        Self {
            matrix,
            options,
            sweeper: Sweeper::new(matrix.workers, matrix.outputs),
            output: vec![0.0; matrix.outputs],
            per_input: vec![0.0; matrix.inputs],
            per_output: vec![0.0; matrix.outputs],
            gram: Gram::default(),
        }
    }

    /// Sets `output`. Rows at the least weight, often most of them, are not read.
    pub fn transmit(&mut self, input: &[f64]) {
        let (matrix, least) = (self.matrix, smallest(input));
        for ((excess, weight), scale) in self.per_input.iter_mut().zip(input).zip(&matrix.scales) {
            *excess = (weight - least) * scale;
        }
        let sums = self.sweeper.combine(&matrix.storage, &self.per_input);
        for ((mass, sum), column) in self.output.iter_mut().zip(sums).zip(&matrix.column_sums) {
            *mass = sum + least * column;
        }
    }

    /// Sets `per_output` to one over each output's probability.
    fn invert_output(&mut self) {
        for (inverse, mass) in self.per_output.iter_mut().zip(&self.output) {
            *inverse = if *mass > TINY { 1.0 / mass } else { 0.0 };
        }
    }
}

impl Model for Information<'_> {
    fn form(&self) -> Form {
        Form::Information
    }

    fn workload(&self) -> Workload {
        let Matrix { inputs, outputs, storage, .. } = self.matrix;
        let (cells, is_dense) = (storage.values().len(), matches!(storage, Storage::Dense(..)));
        let storage = if is_dense { cost::Storage::Dense } else { cost::Storage::Sparse };
        Workload { symbols: *inputs, length: *outputs, cells, per_cell: 2.0, storage }
    }

    fn floor(&self) -> f64 {
        floor(self.options.tolerance, self.matrix.inputs)
    }

    /// The gradient is minus each row's divergence from the output.
    fn evaluate(&mut self, weights: &[f64], _: f64, gradient: &mut [f64]) -> Result<Evaluation> {
        self.transmit(weights);
        clipped_log(&self.output, TINY, &mut self.per_output);
        self.sweeper.products(&self.matrix.storage, &self.per_output, gradient);
        for ((entry, scale), negentropy) in
            gradient.iter_mut().zip(&self.matrix.scales).zip(&self.matrix.negentropies)
        {
            *entry = *entry * scale - negentropy;
        }
        let noise = 8.0 * f64::EPSILON * (1.0 - expectation(&self.output, &self.per_output));
        Ok(Evaluation { value: expectation(weights, gradient), unit: 1.0, noise })
    }
}

/// Whether multiplying the pairs within each row beats a dense product, at a fortieth of its speed.
fn has_few_pairs(rows: &Sparse<'_>) -> bool {
    40.0 * rows.pairs() < 0.5 * rows.height() as f64 * (rows.width as f64).powi(2)
}

impl Hessian for Information<'_> {
    fn block(&mut self, set: &[usize], out: &mut [f64]) -> Result<()> {
        self.invert_output();
        let (matrix, count) = (self.matrix, set.len());
        if let Storage::Sparse(sparse) = &matrix.storage
            && let transpose = sparse.transposed(set.iter().copied())
            && has_few_pairs(&transpose)
        {
            let (weights, poll) = (&self.per_output, || self.options.poll());
            return sparse.gram_block((set, &transpose), &matrix.scales, weights, poll, out);
        }
        self.per_output.iter_mut().for_each(|inverse| *inverse = inverse.sqrt());
        let gather = |members: Range<usize>, outputs: Range<usize>, out: &mut [f64]| {
            for (&x, out) in set[members].iter().zip(out.chunks_mut(outputs.len())) {
                let roots = &self.per_output[outputs.clone()];
                let weighted = |value: f64, root: f64| {
                    let product = value * root * matrix.scales[x];
                    if product < NEGLIGIBLE { 0.0 } else { product }
                };
                if let Storage::Sparse(sparse) = &matrix.storage {
                    out.fill(0.0);
                    let before = sparse.columns[sparse.span(x)]
                        .partition_point(|&y| (y as usize) < outputs.start);
                    for (y, value) in
                        sparse.row(x).skip(before).take_while(|(y, _)| *y < outputs.end)
                    {
                        out[y - outputs.start] = weighted(value, self.per_output[y]);
                    }
                } else {
                    let row = matrix.storage.stored(x)[outputs.clone()].iter().zip(roots);
                    out.iter_mut()
                        .zip(row)
                        .for_each(|(out, (value, root))| *out = weighted(*value, *root));
                }
            }
        };
        let vectors = Vectors { count, length: matrix.outputs, layout: Layout::ByVector, gather };
        self.gram.compute(vectors, matrix.workers, || self.options.poll(), out)
    }

    fn times(&mut self, vector: &[f64], out: &mut [f64]) {
        self.invert_output();
        let matrix = self.matrix;
        self.per_input.copy_from_slice(vector);
        multiply_each(&mut self.per_input, &matrix.scales);
        multiply_each(&mut self.per_output, self.sweeper.combine(&matrix.storage, &self.per_input));
        self.sweeper.products(&matrix.storage, &self.per_output, out);
        multiply_each(out, &matrix.scales);
    }

    fn diagonal(&mut self, out: &mut [f64]) {
        self.invert_output();
        let (matrix, inverses) = (self.matrix, &self.per_output);
        matrix.workers.fill(out, 1, |first, out| {
            for (x, entry) in (first..).zip(out) {
                let sum = match &matrix.storage {
                    Storage::Dense(..) => weighted_squares(matrix.storage.stored(x), inverses),
                    Storage::Sparse(sparse) => {
                        sparse.row(x).map(|(y, value)| value * inverses[y] * value).sum()
                    }
                };
                *entry = sum * matrix.scales[x].powi(2);
            }
        });
    }

    fn structure(&mut self) -> Structure<'_> {
        self.invert_output();
        let Storage::Sparse(rows) = &self.matrix.storage else { return Structure::Dense };
        let (scales, weights) = (&self.matrix.scales, &self.per_output);
        Structure::Sparse(SparseHessian { rows, scales, weights })
    }
}
