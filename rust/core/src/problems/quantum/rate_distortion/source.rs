//! A quantum source with its distortion, in the coordinates of the solver, and the public problem.
//!
//! The source is diagonalised and restricted to its support. The observable is rotated to match,
//! and is shifted and scaled so that its eigenvalues run from zero to one.

use faer::{Mat, c64};
use ndarray::Array2;

use super::{QuantumRateDistortion, ScaledDistortion};
use crate::error::require;
use crate::linalg::hermitian::{
    Spectrum, congruence, eigenvalues, embedded, entries, flat, identity, view,
};
use crate::problems::quantum::operators::{KERNEL, Observable, State, to_array};
use crate::runtime::memory::require_memory;
use crate::simd::vector::{add_scaled, normalise};
use crate::solver::curve::tradeoff::Request;
use crate::{CurvePoint, Error, Options, Result, Target};

/// A source on its support. The distortion is `offset + scale * observable`, where the observable's
/// eigenvalues run from zero to one. Without one it is one less the entanglement fidelity.
#[derive(Clone, Debug)]
pub struct Source {
    /// The source's positive eigenvalues, in decreasing order.
    pub spectrum: Vec<f64>,
    /// Their eigenvectors, one in each column.
    pub vectors: Vec<f64>,
    pub observable: Option<Vec<f64>>,
    pub offset: f64,
    pub scale: f64,
}

impl Source {
    /// From a state of that size, and a Hermitian matrix on its reference R and the output B.
    pub fn new(state: &[f64], size: usize, observable: Option<&[f64]>) -> Result<Self> {
        let Spectrum { values, vectors } = Spectrum::new(view(state, size));
        let mut spectrum: Vec<f64> =
            values.into_iter().rev().filter(|value| *value > KERNEL).collect();
        normalise(&mut spectrum);
        let (rank, vectors) = (spectrum.len(), vectors.as_ref().reverse_cols());
        let vectors_used = entries(vectors.subcols(0, rank));
        let source =
            Self { spectrum, vectors: vectors_used, observable: None, offset: 0.0, scale: 1.0 };
        let Some(observable) = observable else { return Ok(source) };
        let whole = (observable.len() / 2).isqrt();
        require!(
            whole.is_multiple_of(size),
            "observable has size {whole}; give one on R (x) B, whose size is a multiple of {size}"
        );
        require_memory(observable.len() as f64, 5.0)?;
        let outputs = whole / size;
        let rotation = Mat::from_fn(whole, rank * outputs, |i, j| {
            vectors[(i / outputs, j / outputs)].conj() * f64::from(i % outputs == j % outputs)
        });
        let mut inner = flat(congruence(&rotation, view(observable, whole)));
        let values = eigenvalues(view(&inner, rank * outputs));
        let (least, range) = (values[0], values[values.len() - 1] - values[0]);
        // A range within a few roundings of the eigenvalues is noise, which scaling must not
        // magnify.
        let scale =
            if range > 4.5 * f64::EPSILON * least.abs() { range } else { least.abs().max(1.0) };
        add_scaled(&mut inner, -least, &identity(rank * outputs));
        inner.iter_mut().for_each(|entry| *entry /= scale);
        Ok(Self { observable: Some(inner), offset: least, scale, ..source })
    }

    /// The dimension of B.
    pub(super) fn outputs(&self) -> usize {
        let rank = self.spectrum.len();
        self.observable.as_ref().map_or(rank, |matrix| (matrix.len() / 2).isqrt() / rank)
    }

    pub(super) fn distortion(&self) -> ScaledDistortion<'_> {
        self.observable.as_ref().map_or(ScaledDistortion::Fidelity, |matrix| {
            ScaledDistortion::Matrix(matrix, self.outputs())
        })
    }
}

/// Entanglement-assisted quantum rate-distortion: the least I(R;B) at a given distortion.
///
/// ```
/// use bregman_ab::quantum::{RateDistortionProblem, State};
/// use bregman_ab::{Options, Target};
/// use ndarray::array;
///
/// let problem = RateDistortionProblem::new(&State::new(array![[0.5, 0.0], [0.0, 0.5]].view())?, None)?;
/// let (point, _output) = problem.solve(Target::MaxDistortion(0.25), &Options::default())?;
/// assert!((point.rate - 0.5 * 3f64.ln()).abs() < 1e-8);
/// # Ok::<(), bregman_ab::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct RateDistortionProblem(Source);

impl RateDistortionProblem {
    /// The distortion is the mean of an observable on R (x) B, where R purifies the source as in
    /// the sum of sqrt(p) |conj(v)> |v>. By default it is one less the entanglement fidelity.
    pub fn new(source: &State, observable: Option<&Observable>) -> Result<Self> {
        let observable = observable.map(|matrix| &matrix.entries[..]);
        Options::default().scope(|| Source::new(&source.entries, source.size, observable)).map(Self)
    }

    /// The point at [`Target::MaxDistortion`] or [`Target::Beta`], and the state of B there.
    pub fn solve(
        &self,
        target: Target,
        options: &Options<'_>,
    ) -> Result<(CurvePoint, Array2<c64>)> {
        let request = match target {
            Target::MaxDistortion(limit) if !limit.is_nan() => Request::Distortion(limit),
            Target::Beta(beta) => Request::Slope(beta),
            _ => return Err(Error::Invalid("give a number as MaxDistortion or as Beta".into())),
        };
        let (source, size) = (&self.0, self.0.outputs());
        let QuantumRateDistortion { point, output, .. } =
            options.scope(|| source.solve_from(request, None, options))?;
        if source.observable.is_some() {
            return Ok((point, to_array(&output, size)));
        }
        let basis = view(&source.vectors, size).to_owned();
        Ok((point, to_array(&flat(embedded(&basis, view(&output, size))), basis.nrows())))
    }
}
