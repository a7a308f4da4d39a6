//! The capacity of a classical-quantum channel: the greatest Holevo information.
//!
//! For states rho_x and an input distribution p, the average state is sigma = sum p_x rho_x, and
//! the Holevo information is sum p_x D(rho_x || sigma). The simplex solver minimises its negative.
//! Up to a constant the gradient is -D(rho_x || sigma), and the Hessian is Tr rho_x L(rho_y), where
//! L is the derivative of the matrix logarithm at sigma.

use std::iter::zip;
use std::ops::Range;

use super::operators::{State, stacked};
use crate::linalg::gram::{SlabGram, SlabLayout, Vectors};
use crate::linalg::hermitian::{LEAST_EIGENVALUE, Spectrum, logarithmic_mean, view, write};
use crate::maps::LinearMap;
use crate::maps::dense::{DenseMap, DenseMatrix, Numbers};
use crate::maps::gram::Hessian;
use crate::problems::capacity::{Capacity, CapacityProblem};
use crate::runtime::memory::require_memory;
use crate::runtime::threads::Workers;
use crate::simd::buffers::sized;
use crate::simd::vector::{add_scaled, expectation};
use crate::solver::cost::Workload;
use crate::solver::simplex::{Evaluation, Form, Model, Purpose};
use crate::{Options, Result};

/// Minus the Holevo information, with what its last evaluation computed.
struct Holevo<'a> {
    /// One state after another, each a row-major complex matrix.
    states: &'a [f64],
    /// From an input distribution to its average state.
    mixing: DenseMap<'a>,
    /// The side of a state.
    size: usize,
    entropies: &'a [f64],
    options: &'a Options<'a>,
    workers: Workers,
    average: Vec<f64>,
    /// The eigendecomposition of the average state, and the logarithms of its eigenvalues.
    spectrum: Spectrum,
    logs: Vec<f64>,
    gradient: Vec<f64>,
    /// A buffer for one matrix.
    matrix: Vec<f64>,
    /// See [`Self::compute_roots`].
    roots: Vec<f64>,
}

impl Holevo<'_> {
    /// The divided difference (log a - log b) / (a - b) of the average state's eigenvalues i and j.
    fn log_difference(&self, i: usize, j: usize) -> f64 {
        let pair = |k: usize| (self.logs[k], self.spectrum.values[k].max(LEAST_EIGENVALUE));
        1.0 / logarithmic_mean(pair(i), pair(j))
    }

    /// Sets `roots` to one real vector for each symbol, such that their inner products are the
    /// Hessian. A vector is the state in the average's eigenbasis, times the roots of the divided
    /// differences.
    fn compute_roots(&mut self, symbols: &[usize]) -> Result<()> {
        let (size, cells) = (self.size, self.size * self.size);
        let weights: Vec<f64> =
            (0..cells).map(|k| self.log_difference(k / size, k % size).sqrt()).collect();
        let (states, spectrum) = (self.states, &self.spectrum);
        let batch = 8 * self.workers.count();
        let roots = sized(&mut self.roots, symbols.len() * cells).chunks_mut(batch * cells);
        for (symbols, roots) in symbols.chunks(batch).zip(roots) {
            self.workers.fill(roots, cells, |first, roots| {
                for (&x, root) in symbols[first..].iter().zip(roots.chunks_mut(cells)) {
                    let state = view(&states[2 * cells * x..][..2 * cells], size);
                    let rotated = spectrum.weighted(state, |i, j| weights[i * size + j]);
                    // The real part is symmetric and the imaginary part antisymmetric. They are
                    // orthogonal, so adding them preserves inner products.
                    let entries = rotated.col_iter().flat_map(|column| column.iter());
                    zip(root, entries).for_each(|(out, entry)| *out = entry.re + entry.im);
                }
            });
            self.options.poll()?;
        }
        Ok(())
    }
}

impl Model for Holevo<'_> {
    fn form(&self) -> Form {
        Form::Information
    }

    fn workload(&self) -> Workload {
        Workload { map: self.mixing.costs(), reads: 2.0 }
    }

    fn hessian(&mut self, _: Purpose) -> &mut dyn Hessian {
        self
    }

    fn evaluate(&mut self, weights: &[f64], _: f64, gradient: &mut [f64]) -> Result<Evaluation> {
        self.mixing.apply(weights, &mut self.average)?;
        self.spectrum = Spectrum::new(view(&self.average, self.size));
        self.logs =
            self.spectrum.values.iter().map(|value| value.max(LEAST_EIGENVALUE).ln()).collect();
        write(self.spectrum.with_values(&self.logs), &mut self.matrix);
        self.mixing.apply_adjoint(&self.matrix, gradient)?;
        add_scaled(gradient, 1.0, self.entropies);
        self.gradient.copy_from_slice(gradient);
        // No term exceeds the largest entry of -log(sigma), which is that of the least eigenvalue.
        // The factor 16 is a safety margin for the eigendecomposition, and not a proved bound.
        let noise = 16.0 * f64::EPSILON * (1.0 - self.logs[0]);
        Ok(Evaluation { value: expectation(weights, gradient), per_nat: 1.0, noise })
    }
}

impl Hessian for Holevo<'_> {
    fn block(&mut self, set: &[usize], out: &mut [f64]) -> Result<()> {
        self.compute_roots(set)?;
        let (length, roots) = (self.size * self.size, &self.roots);
        let gather = |members: Range<usize>, entries: Range<usize>, out: &mut [f64]| {
            for (k, out) in members.zip(out.chunks_mut(entries.len())) {
                out.copy_from_slice(&roots[k * length..][entries.clone()]);
            }
        };
        let vectors = Vectors { count: set.len(), length, layout: SlabLayout::ByVector, gather };
        SlabGram::default().compute(vectors, self.workers, || self.options.poll(), out)
    }

    fn times(&mut self, vector: &[f64], out: &mut [f64]) -> Result<()> {
        self.mixing.apply(vector, &mut self.matrix)?;
        let image = self
            .spectrum
            .derivative(view(&self.matrix, self.size), |i, j| self.log_difference(i, j));
        write(&image, &mut self.matrix);
        self.mixing.apply_adjoint(&self.matrix, out)
    }

    /// An estimate, exp D(state || average), because the true diagonal costs as much as the whole
    /// Hessian. For commuting states it is a lower bound.
    fn diagonal(&mut self, _: &[f64], out: &mut [f64]) -> Result<()> {
        out.iter_mut().zip(&self.gradient).for_each(|(entry, gradient)| *entry = (-gradient).exp());
        Ok(())
    }
}

/// The Holevo capacity of the classical-quantum channel x -> `states[x]`. The result's `output` is
/// the average state, row after row, with real and imaginary parts alternating.
///
/// ```
/// use bregman_ab::quantum::{State, cq_capacity};
/// use bregman_ab::{CapacityProblem, Options};
/// use ndarray::array;
///
/// let states = [State::pure(array![1.0, 0.0].view())?, State::pure(array![0.6, 0.8].view())?];
/// let found = cq_capacity(&CapacityProblem::default(), &states, &Options::default())?;
/// assert!((found.report.value + 0.8 * 0.8f64.ln() + 0.2 * 0.2f64.ln()).abs() < 1e-9);
/// # Ok::<(), bregman_ab::Error>(())
/// ```
pub fn cq_capacity(
    problem: &CapacityProblem<'_>,
    states: &[State],
    options: &Options<'_>,
) -> Result<Capacity> {
    let (entries, size) = stacked(states)?;
    let entropies: Vec<f64> = states.iter().map(|state| state.entropy).collect();
    options.scope(|| holevo_capacity(problem, &entries, size, &entropies, options))
}

/// The capacity of `size` by `size` states, which lie one after another, with those entropies.
pub fn holevo_capacity(
    problem: &CapacityProblem<'_>,
    states: &[f64],
    size: usize,
    entropies: &[f64],
    options: &Options<'_>,
) -> Result<Capacity> {
    options.validate()?;
    require_memory(states.len() as f64, 1.0)?;
    let width = 2 * size * size;
    let columns = DenseMatrix::new(Numbers::Double(states.into()), (width, entropies.len()), true);
    let mut model = Holevo {
        states,
        mixing: DenseMap::new(columns, Workers::new(options.threads, states.len())),
        size,
        entropies,
        options,
        workers: Workers::new(options.threads, states.len() * size / 8),
        average: vec![0.0; width],
        spectrum: Spectrum::empty(),
        logs: Vec::new(),
        gradient: vec![0.0; entropies.len()],
        matrix: vec![0.0; width],
        roots: Vec::new(),
    };
    let (report, input, multipliers) = problem.maximise(&mut model, options)?;
    model.mixing.apply(&input, &mut model.average)?;
    Ok(Capacity::new(report, [input, model.average, multipliers]))
}
