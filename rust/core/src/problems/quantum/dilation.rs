//! A channel together with its complement, as a few large products that workers share by operator.

use std::borrow::Cow;

use faer::{Accum, Mat, MatMut, MatRef, c64};

use super::kraus::Kraus;
use crate::linalg::dense::multiply;
use crate::linalg::hermitian::{Complex, Scalar, has_real_entries, is_real};
use crate::runtime::memory::claim;
use crate::runtime::threads::Workers;

/// Real operators act on a real state in real arithmetic.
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

    /// The channel's adjoint of the first matrix, less the complement's of the second.
    pub fn adjoint_difference(&mut self, matrices: &[Complex; 2]) -> Complex {
        match &mut self.real {
            Some(real) if matrices.iter().all(|own| has_real_entries(own.as_ref())) => {
                real.adjoint_difference(matrices)
            }
            _ => self.complex.adjoint_difference(matrices),
        }
    }
}

struct Operators<'a, T: Scalar> {
    /// One operator after another, each by rows.
    entries: Cow<'a, [T]>,
    inputs: usize,
    outputs: usize,
    workers: Workers,
    /// As large as `entries`, once it is used.
    scratch: Vec<T>,
}

fn converted<T: Scalar>(matrix: MatRef<'_, c64>) -> Mat<T> {
    Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| T::of(matrix[(i, j)]))
}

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
        let work = entries.len() * (inputs + outputs + count) * size_of::<T>() / 64;
        let workers = Workers::new(threads, work).at_most(count);
        Self { entries, inputs, outputs, workers, scratch: Vec::new() }
    }

    /// The entries of one operator, the count of operators, and each worker's share of them.
    fn prepare(&mut self) -> (usize, usize, usize) {
        if self.scratch.is_empty() {
            claim(2 * self.entries.len());
            self.scratch.resize(self.entries.len(), T::of(c64::ZERO));
        }
        let cells = self.inputs * self.outputs;
        (cells, self.entries.len() / cells, self.workers.share(self.entries.len() / cells))
    }

    fn images(&mut self, state: MatRef<'_, c64>) -> [Complex; 2] {
        let ((cells, count, share), inputs, one) = (self.prepare(), self.inputs, T::of(c64::ONE));
        let (state, all) = (converted::<T>(state), rows(&self.entries, cells));
        let mut outputs = vec![Mat::<T>::zeros(self.outputs, self.outputs); count.div_ceil(share)];
        let mut environment = vec![T::of(c64::ZERO); count * count];
        let parts = self.entries.chunks(share * cells).zip(self.scratch.chunks_mut(share * cells));
        let jobs = parts.zip(outputs.iter_mut().zip(environment.chunks_mut(share * count)));
        self.workers.run(jobs, |((own, applied), (output, environment))| {
            multiply(
                rows_mut(applied, inputs),
                Accum::Replace,
                rows(own, inputs),
                state.as_ref(),
                one,
            );
            for (applied, operator) in applied.chunks(cells).zip(own.chunks(cells)) {
                let (applied, operator) = (rows(applied, inputs), rows(operator, inputs));
                multiply(output.as_mut(), Accum::Add, applied, operator.adjoint(), one);
            }
            multiply(
                rows_mut(environment, count),
                Accum::Replace,
                rows(applied, cells),
                all.adjoint(),
                one,
            );
        });
        [total(&outputs), Mat::from_fn(count, count, |k, l| environment[k * count + l].into())]
    }

    fn adjoint_difference(&mut self, matrices: &[Complex; 2]) -> Complex {
        let ((cells, count, share), inputs, one) = (self.prepare(), self.inputs, T::of(c64::ONE));
        let [output, environment] = matrices.each_ref().map(|own| converted::<T>(own.as_ref()));
        let all = rows(&self.entries, cells);
        let mut sums = vec![Mat::<T>::zeros(inputs, inputs); count.div_ceil(share)];
        let parts = self.entries.chunks(share * cells).zip(self.scratch.chunks_mut(share * cells));
        self.workers.run(parts.zip(&mut sums).enumerate(), |(part, ((own, mixed), sum))| {
            let weights = environment.subrows(part * share, own.len() / cells);
            multiply(rows_mut(mixed, cells), Accum::Replace, weights, all, T::of(-c64::ONE));
            for (mixed, operator) in mixed.chunks_mut(cells).zip(own.chunks(cells)) {
                multiply(
                    rows_mut(mixed, inputs),
                    Accum::Add,
                    output.as_ref(),
                    rows(operator, inputs),
                    one,
                );
            }
            multiply(
                sum.as_mut(),
                Accum::Replace,
                rows(own, inputs).adjoint(),
                rows(mixed, inputs),
                one,
            );
        });
        total(&sums)
    }
}
