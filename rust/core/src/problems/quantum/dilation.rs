//! A channel N together with its complement E, as a few large matrix products.
//!
//! With the Kraus operators K_k, the output is N(rho) = sum K_k rho K_k', and the environment's
//! state has the entries E(rho)_kl = Tr K_k rho K_l'. Both use the products K_k rho. Each thread
//! takes a range of the operators.

use std::borrow::Cow;

use faer::{Accum, Mat, MatMut, MatRef, c64};

use super::kraus::Kraus;
use crate::linalg::dense::multiply;
use crate::linalg::hermitian::{Complex, Scalar, has_real_entries, is_real};
use crate::runtime::memory::claim;
use crate::runtime::threads::Workers;

/// A channel and its complement. Real operators act on a real state in real arithmetic.
pub struct Dilation<'a> {
    real: Option<Operators<'a, f64>>,
    complex: Operators<'a, c64>,
}

impl<'a> Dilation<'a> {
    pub fn new(kraus: &'a Kraus, threads: Option<usize>) -> Self {
        let real = is_real(&kraus.entries).then(|| {
            claim(kraus.entries.len() / 2);
            Operators::new(kraus.entries.iter().step_by(2).copied().collect(), kraus, threads)
        });
        Self {
            real,
            complex: Operators::new(bytemuck::cast_slice(&kraus.entries).into(), kraus, threads),
        }
    }

    pub fn workers(&self) -> Workers {
        self.complex.workers
    }

    /// The states of the output and of the environment.
    pub fn images(&mut self, state: MatRef<'_, c64>) -> [Complex; 2] {
        match &mut self.real {
            Some(real) if has_real_entries(state) => real.images(state),
            _ => self.complex.images(state),
        }
    }

    /// N'(A) - E'(B) for the `matrices` A and B, where N' and E' are the adjoint maps.
    pub fn adjoint_difference(&mut self, matrices: &[Complex; 2]) -> Complex {
        match &mut self.real {
            Some(real) if matrices.iter().all(|matrix| has_real_entries(matrix.as_ref())) => {
                real.adjoint_difference(matrices)
            }
            _ => self.complex.adjoint_difference(matrices),
        }
    }
}

/// The Kraus operators, with real or complex entries.
struct Operators<'a, T: Scalar> {
    /// One operator after another, each by rows.
    entries: Cow<'a, [T]>,
    inputs: usize,
    outputs: usize,
    workers: Workers,
    /// One product for each operator. It is allocated at the first use.
    scratch: Vec<T>,
}

fn converted<T: Scalar>(matrix: MatRef<'_, c64>) -> Mat<T> {
    Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| T::of(matrix[(i, j)]))
}

/// The sum of the threads' partial sums.
fn total<T: Scalar>(parts: &[Mat<T>]) -> Complex {
    let entry = |i, j| parts.iter().map(|part| part[(i, j)].into()).sum::<c64>();
    Mat::from_fn(parts[0].nrows(), parts[0].ncols(), entry)
}

fn rows<T>(entries: &[T], width: usize) -> MatRef<'_, T> {
    MatRef::from_row_major_slice(entries, entries.len() / width, width)
}

fn rows_mut<T>(entries: &mut [T], width: usize) -> MatMut<'_, T> {
    let height = entries.len() / width;
    MatMut::from_row_major_slice_mut(entries, height, width)
}

impl<'a, T: Scalar> Operators<'a, T> {
    fn new(
        entries: Cow<'a, [T]>,
        &Kraus { inputs, outputs, .. }: &Kraus,
        threads: Option<usize>,
    ) -> Self {
        let count = entries.len() / (inputs * outputs);
        // The multiply-adds of the products, as the cells of a sweep that takes about as long.
        let work = entries.len() * (inputs + outputs + count) * size_of::<T>() / 64;
        let workers = Workers::new(threads, work).at_most(count);
        Self { entries, inputs, outputs, workers, scratch: Vec::new() }
    }

    /// Allocates the scratch space. Returns the number of entries of an operator, of operators, and
    /// of operators for each thread.
    fn prepare(&mut self) -> (usize, usize, usize) {
        if self.scratch.is_empty() {
            claim(2 * self.entries.len());
            self.scratch.resize(self.entries.len(), T::of(c64::ZERO));
        }
        let cells = self.inputs * self.outputs;
        (cells, self.entries.len() / cells, self.workers.share(self.entries.len() / cells))
    }

    fn images(&mut self, state: MatRef<'_, c64>) -> [Complex; 2] {
        let ((cells, count, per_thread), inputs, one) =
            (self.prepare(), self.inputs, T::of(c64::ONE));
        let (state, all) = (converted::<T>(state), rows(&self.entries, cells));
        let mut outputs =
            vec![Mat::<T>::zeros(self.outputs, self.outputs); count.div_ceil(per_thread)];
        let mut environment = vec![T::of(c64::ZERO); count * count];
        let chunk_length = per_thread * cells;
        let parts = self.entries.chunks(chunk_length).zip(self.scratch.chunks_mut(chunk_length));
        let jobs = parts.zip(outputs.iter_mut().zip(environment.chunks_mut(per_thread * count)));
        self.workers.run(jobs, |((chunk, applied), (output, environment))| {
            let products = rows_mut(applied, inputs);
            multiply(products, Accum::Replace, rows(chunk, inputs), state.as_ref(), one);
            for (applied, operator) in applied.chunks(cells).zip(chunk.chunks(cells)) {
                let (applied, operator) = (rows(applied, inputs), rows(operator, inputs));
                multiply(output.as_mut(), Accum::Add, applied, operator.adjoint(), one);
            }
            let traces = rows_mut(environment, count);
            multiply(traces, Accum::Replace, rows(applied, cells), all.adjoint(), one);
        });
        [total(&outputs), Mat::from_fn(count, count, |k, l| environment[k * count + l].into())]
    }

    /// Computes sum K_k' (A K_k - sum_l B_kl K_l).
    fn adjoint_difference(&mut self, matrices: &[Complex; 2]) -> Complex {
        let ((cells, count, per_thread), inputs, one) =
            (self.prepare(), self.inputs, T::of(c64::ONE));
        let [output, environment] =
            matrices.each_ref().map(|matrix| converted::<T>(matrix.as_ref()));
        let all = rows(&self.entries, cells);
        let mut sums = vec![Mat::<T>::zeros(inputs, inputs); count.div_ceil(per_thread)];
        let chunk_length = per_thread * cells;
        let parts = self.entries.chunks(chunk_length).zip(self.scratch.chunks_mut(chunk_length));
        self.workers.run(parts.zip(&mut sums).enumerate(), |(part, ((chunk, mixed), sum))| {
            let weights = environment.subrows(part * per_thread, chunk.len() / cells);
            multiply(rows_mut(mixed, cells), Accum::Replace, weights, all, T::of(-c64::ONE));
            for (mixed, operator) in mixed.chunks_mut(cells).zip(chunk.chunks(cells)) {
                let (mixed, operator) = (rows_mut(mixed, inputs), rows(operator, inputs));
                multiply(mixed, Accum::Add, output.as_ref(), operator, one);
            }
            let adjoints = rows(chunk, inputs).adjoint();
            multiply(sum.as_mut(), Accum::Replace, adjoints, rows(mixed, inputs), one);
        });
        total(&sums)
    }
}
