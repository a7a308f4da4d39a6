//! Checked observables and states. The bounds of every quantum solver rest on these checks.

use faer::{Mat, c64};
use ndarray::{Array2, ArrayView1, ArrayView2, Axis};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::error::{briefly, require};
use crate::linalg::hermitian::{Spectrum, eigenvalues, flat, identity, view};
use crate::problems::input::TYPED_SUM;
use crate::runtime::memory::require_memory;
use crate::runtime::threads::Workers;
use crate::simd::vector::{dot, mass_summary, max_abs, scale};
use crate::{Options, Result};

/// The relative error that counts as rounding in the caller's data: that of single precision, or of
/// six typed digits.
pub const DATA_ROUNDING: f64 = 2e-6;
/// A state's eigenvalues below this are lost in the rounding of the larger ones, and count as zero.
pub const KERNEL: f64 = 1e-14;

/// A Hermitian matrix.
#[derive(Clone, Debug)]
pub struct Observable {
    pub(super) entries: Vec<f64>,
    pub(super) size: usize,
}

/// A density matrix: Hermitian, positive semidefinite and of trace one.
#[derive(Clone, Debug)]
pub struct State {
    pub(super) entries: Vec<f64>,
    pub(super) size: usize,
    pub(super) entropy: f64,
}

/// Real or complex numbers as alternating real and imaginary parts. All must be finite.
pub fn finite_entries<'a, T: Into<c64> + Copy + 'a>(
    name: &str,
    given: impl ExactSizeIterator<Item = &'a T>,
) -> Result<Vec<f64>> {
    require_memory(given.len() as f64, 8.0)?;
    let entries: Vec<f64> =
        given.map(|&entry| entry.into()).flat_map(|z: c64| [z.re, z.im]).collect();
    require!(!entries.is_empty(), "{name} is empty; give a matrix");
    require!(
        entries.iter().all(|part| part.is_finite()),
        "{name} is not finite; give finite numbers"
    );
    Ok(entries)
}

/// The public form of a matrix of `size` rows.
pub fn to_array(entries: &[f64], size: usize) -> Array2<c64> {
    Array2::from_shape_fn((size, size), |cell| view(entries, size)[cell])
}

impl Observable {
    /// From a real or complex matrix that is Hermitian to about six digits.
    pub fn new(matrix: ArrayView2<'_, impl Into<c64> + Copy>) -> Result<Self> {
        require!(matrix.is_square(), "the matrix has shape {:?}; give a square one", matrix.dim());
        Self::of_entries(&finite_entries("the matrix", matrix.iter())?, matrix.nrows())
    }

    fn of_entries(given: &[f64], size: usize) -> Result<Self> {
        let matrix = view(given, size);
        let defect = (matrix - matrix.adjoint()).norm_max();
        require!(
            defect <= DATA_ROUNDING * max_abs(given),
            "the matrix is not Hermitian: it differs from its adjoint by {}; give (A + A^H) / 2",
            briefly(defect, 3)
        );
        Ok(Self { entries: flat(matrix), size })
    }
}

impl State {
    /// From a real or complex density matrix. A trace within 2% of one is normalised, and negative
    /// eigenvalues that are only rounding become zero.
    ///
    /// ```
    /// use bregman_ab::quantum::State;
    /// use ndarray::array;
    ///
    /// assert!(State::new(array![[0.5, 0.5], [0.5, 0.5]].view()).is_ok());
    /// let error = State::new(array![[0.5, 0.7], [0.7, 0.5]].view()).unwrap_err();
    /// assert!(error.to_string().contains("it has the eigenvalue -0.2"));
    /// ```
    pub fn new(matrix: ArrayView2<'_, impl Into<c64> + Copy>) -> Result<Self> {
        Self::of_observable(Observable::new(matrix)?)
    }

    /// The pure state of a ket, whose squared length is within 2% of one.
    pub fn pure(ket: ArrayView1<'_, impl Into<c64> + Copy>) -> Result<Self> {
        require_memory(ket.len() as f64, 8.0 * ket.len() as f64)?;
        let column = ket.mapv(Into::into).insert_axis(Axis(1));
        Self::new((&column * &column.t().mapv(|entry: c64| entry.conj())).view())
    }

    fn of_observable(Observable { mut entries, size }: Observable) -> Result<Self> {
        let entropy =
            Options::default().scope(|| normalise_state("the matrix", &mut entries, size))?;
        Ok(Self { entries, size, entropy })
    }

    /// The density matrix.
    pub fn matrix(&self) -> Array2<c64> {
        to_array(&self.entries, self.size)
    }
}

/// The eigenvalues of a Hermitian matrix, if none is negative beyond rounding.
pub fn require_positive(name: &str, matrix: &[f64], size: usize, remedy: &str) -> Result<Vec<f64>> {
    let values = eigenvalues(view(matrix, size));
    require!(
        values[0] >= -DATA_ROUNDING * max_abs(&values),
        "{name} is not positive: it has the eigenvalue {}; {remedy}",
        briefly(values[0], 3)
    );
    Ok(values)
}

/// Checks that a Hermitian matrix is nearly a state, clips its negative eigenvalues and scales its
/// trace to one. Returns its entropy.
fn normalise_state(name: &str, matrix: &mut [f64], size: usize) -> Result<f64> {
    let mut values = require_positive(name, matrix, size, "give a density matrix")?;
    let trace: f64 = values.iter().sum();
    require!(
        (trace - 1.0).abs() <= TYPED_SUM,
        "{name} has trace {}, not 1; normalise it",
        briefly(trace, 6)
    );
    if values[0] < -KERNEL {
        let clipped = flat(Spectrum::new(view(matrix, size)).map(|value| value.max(0.0)));
        matrix.copy_from_slice(&clipped);
    }
    let factor = dot(matrix, &identity(size)).recip();
    scale(matrix, factor);
    values.iter_mut().for_each(|value| *value = value.max(0.0) * factor);
    Ok(-mass_summary(&values).negentropy)
}

/// As [`State::new`] for Hermitian matrices that lie one after another. Returns their entropies.
pub fn normalise_states(
    names: &[String],
    matrices: &mut [f64],
    size: usize,
    threads: Option<usize>,
) -> Result<Vec<f64>> {
    let (length, workers) = (2 * size * size, Workers::new(threads, matrices.len() * size / 8));
    let mut entropies: Vec<Result<f64>> = names.iter().map(|_| Ok(0.0)).collect();
    let mut jobs: Vec<_> =
        names.iter().zip(matrices.chunks_mut(length)).zip(&mut entropies).collect();
    workers.fill(&mut jobs, 1, |_, jobs| {
        for ((name, matrix), out) in jobs {
            **out = normalise_state(name, matrix, size);
        }
    });
    entropies.into_iter().collect()
}

/// The entries of all the states, one after another, and their common size.
pub fn stacked(states: &[State]) -> Result<(Vec<f64>, usize)> {
    let size = states.first().map_or(0, |state| state.size);
    require!(
        size > 0 && states.iter().all(|state| state.size == size),
        "give at least one state, and all of one size"
    );
    Ok((states.iter().flat_map(|state| &state.entries).copied().collect(), size))
}

/// The logarithms of `count` random states, one after another. The entries shrink like 1 /
/// sqrt(size), so that at any size the states are neither nearly pure nor nearly maximally mixed.
pub fn random_logarithms(count: usize, size: usize, seed: u64) -> Result<Vec<f64>> {
    require_memory(count as f64 * (size as f64).powi(2), 8.0)?;
    let (mut random, range) =
        (Xoshiro256PlusPlus::seed_from_u64(seed), (12.0 / size as f64).sqrt());
    let mut draw =
        |_, _| c64::new(random.random_range(-range..range), random.random_range(-range..range));
    Ok((0..count).flat_map(|_| flat(Mat::from_fn(size, size, &mut draw))).collect())
}
