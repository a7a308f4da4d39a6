//! Tomography from local Pauli measurements.
//!
//! The objective is the negative mean log-likelihood. The effects are never formed: `Pauli`
//! computes all probabilities, and weighted sums of the effects, one qubit at a time.

use std::iter::zip;

use ndarray::ArrayView2;

use super::maximise;
use crate::error::require;
use crate::geometry::nearest_state::NearestState;
use crate::linalg::hermitian::{flat, identity, logarithm, view};
use crate::maps::pauli::{Pauli, likelihood_ratios, rebased};
use crate::problems::input::{require_weights, row_major};
use crate::problems::quantum::expectations::Optimum;
use crate::runtime::interrupt::checkpoint;
use crate::runtime::memory::require_memory;
use crate::simd::vector::{add_scaled, binary_scale, multiply_each, normalise, scale};
use crate::solver::bregman::Objective;
use crate::{Constraints, Method, Minimum, Options, Result};

/// The weight of the maximally mixed state in the start, so that no outcome has probability zero.
const WHITE_NOISE: f64 = 0.01;

/// The maximum-likelihood state of n qubits, from counts of shape (3^n, 2^n).
///
/// A row is a setting, whose letters X, Y and Z are its number's digits in base three. A column is
/// a bit string, in which 0 stands for the eigenvalue +1. The first tensor factor has the leading
/// digit of both. A setting that was not measured is a row of zeros.
///
/// ```
/// use bregman_ab::Options;
/// use bregman_ab::quantum::pauli_tomography;
/// use ndarray::array;
///
/// let counts = array![[60.0, 40.0], [50.0, 50.0], [80.0, 20.0]];
/// let state = pauli_tomography(counts.view(), &Options::default())?.state;
/// assert!((state[(0, 0)].re - 0.8).abs() < 1e-6 && (state[(0, 1)].re - 0.1).abs() < 1e-6);
/// # Ok::<(), bregman_ab::Error>(())
/// ```
pub fn pauli_tomography(counts: ArrayView2<'_, f64>, options: &Options<'_>) -> Result<Optimum> {
    Ok(Optimum::new(options.scope(|| pauli_tomography_from(counts, &[], options))?, counts.ncols()))
}

/// As [`pauli_tomography`]. `start` is the logarithm of a state, or empty.
pub fn pauli_tomography_from(
    counts: ArrayView2<'_, f64>,
    start: &[f64],
    options: &Options<'_>,
) -> Result<Minimum> {
    options.require_method(&[Method::Em, Method::Bregman])?;
    let (settings, side) = counts.dim();
    let qubits = side.max(2).ilog2();
    require!(
        side == 1 << qubits && Some(settings) == 3usize.checked_pow(qubits),
        "counts has shape {:?}; give 3^n settings by 2^n outcomes{}",
        counts.dim(),
        if settings.is_power_of_two() && side % 3 == 0 { ". It looks transposed" } else { "" }
    );
    require_memory((counts.len() + 100 * side * side) as f64, 1.0)?;
    let mut objective = PauliLikelihood {
        frequencies: frequencies(&row_major(&counts)?, side)?,
        map: Pauli::new(qubits as usize, options.threads),
        value: f64::NAN,
        curvatures: None,
    };
    let is_cold = start.is_empty() && options.method == Method::Auto;
    let estimate = is_cold.then(|| objective.first_estimate(side)).flatten();
    let start = estimate.as_deref().unwrap_or(start);
    // A probability p is a sum of terms of both signs, so its error of about eps for each qubit
    // does not shrink with it. The value moves by that error times sum f / p, over the frequencies
    // f. That sum is about `side` if the state fits the data, so this is an estimate and not a
    // proved bound.
    let uncertainty = f64::EPSILON * f64::from(qubits) * side as f64;
    maximise((&mut objective, side), (&Constraints::default(), start), (0.0, uncertainty), options)
}

/// The counts as one distribution, in the map's order.
fn frequencies(counts: &[f64], side: usize) -> Result<Vec<f64>> {
    let shrink = binary_scale(require_weights("counts", counts, Some(side))?);
    let places: Vec<usize> = (0..side).map(|bits| rebased(bits, 2, 6)).collect();
    let mut frequencies = vec![0.0; counts.len()];
    for (setting, row) in counts.chunks(side).enumerate() {
        checkpoint(4 * side);
        let cells = &mut frequencies[2 * rebased(setting, 3, 6)..];
        zip(&places, row).for_each(|(&place, count)| cells[place] = count.max(0.0) * shrink);
    }
    normalise(&mut frequencies);
    Ok(frequencies)
}

/// The negative mean log-likelihood.
struct PauliLikelihood {
    frequencies: Vec<f64>,
    map: Pauli,
    /// The value at the state where Omega was last computed.
    value: f64,
    /// A state, and frequency / probability^2 there.
    curvatures: Option<(Vec<f64>, Vec<f64>)>,
}

impl PauliLikelihood {
    /// The logarithm of the projected least-squares state, with a little white noise. `None` if
    /// white noise alone is more likely, as it may be where the settings' shots differ.
    fn first_estimate(&mut self, side: usize) -> Option<Vec<f64>> {
        let (mut state, mut spare) = (vec![0.0; 2 * side * side], vec![0.0; 2 * side * side]);
        self.map.linear_inversion(&self.frequencies, &mut state);
        NearestState::default().project(&mut state, side);
        scale(&mut state, 1.0 - WHITE_NOISE);
        add_scaled(&mut state, WHITE_NOISE / side as f64, &identity(side));
        let value = self.map.sweep(&state, &self.frequencies, &likelihood_ratios, &mut spare);
        (value > -(side as f64).ln()).then(|| flat(logarithm(view(&state, side))))
    }
}

impl Objective for PauliLikelihood {
    fn omega(&mut self, eta: &[f64], omega: &mut [f64]) -> Result<()> {
        self.value = -self.map.sweep(eta, &self.frequencies, &likelihood_ratios, omega);
        scale(omega, if self.value.is_nan() { f64::NAN } else { -1.0 });
        Ok(())
    }

    fn value_at(&mut self, _: &[f64], _: &[f64]) -> Result<f64> {
        Ok(self.value)
    }

    fn hessian_times(&mut self, eta: &[f64], direction: &[f64], out: &mut [f64]) -> Result<bool> {
        self.curvatures.take_if(|(at, _)| at != eta);
        let (_, curvatures) = self.curvatures.get_or_insert_with(|| {
            let mut curvatures = self.map.probabilities(eta);
            for (entry, &frequency) in zip(&mut curvatures, &self.frequencies) {
                *entry = if frequency > 0.0 { frequency / (*entry * *entry) } else { 0.0 };
            }
            (eta.to_vec(), curvatures)
        });
        let reweigh = |curvatures: &[f64], changes: &mut [f64]| {
            multiply_each(changes, curvatures);
            0.0
        };
        self.map.sweep(direction, curvatures, &reweigh, out);
        Ok(true)
    }
}
