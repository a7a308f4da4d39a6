//! Starts for the coherent information that lie near the pure inputs.
//!
//! Every pure input has a coherent information of zero, and most runs from random states end at
//! one. Where a noisy channel does better, it is often at a mixture of two *quiet* inputs, one of
//! them rare. A quiet input is a ket whose output has locally the least entropy.

use faer::{Col, Mat, c64};

use super::dilation::Dilation;
use super::kraus::Kraus;
use crate::linalg::dense::Times;
use crate::linalg::hermitian::{Complex, Spectrum, eigenvalues, flat, logarithm};
use crate::simd::vector::sort_by_key;
use crate::tolerances::LEAST_GAP;
use crate::{Options, Result};

/// The probabilities of the rarer input that are tried.
const RARE_WEIGHTS: [f64; 4] = [0.5, 0.1, 0.01, 1e-4];
/// How many of the mixtures become starts.
const STARTS: usize = 4;
/// The most quiet inputs that are mixed.
const MAX_KETS: usize = 12;
/// Added to a start's eigenvalues, so that it has a logarithm.
const LIFT: f64 = 1e-8;
/// Added to an output's eigenvalues. Otherwise the logarithm is infinite on the output's kernel,
/// and the input cannot move.
const SMOOTHING: f64 = 1e-3;
/// Mixtures whose values agree to this relative difference count as images under a symmetry.
const ALIKE: f64 = 1e-6;

fn projector(ket: &Col<c64>) -> Complex {
    ket.as_mat().times(ket.as_mat().adjoint())
}

fn overlap(first: &Col<c64>, second: &Col<c64>) -> f64 {
    first.as_mat().adjoint().times(second.as_mat())[(0, 0)].norm()
}

fn coherent_information(dilation: &mut Dilation<'_>, state: &Complex) -> f64 {
    let [output, environment] = dilation.images(state.as_ref()).map(|image| {
        let masses = eigenvalues(&image).into_iter().filter(|mass| *mass > 0.0);
        masses.map(|mass| -mass * mass.ln()).sum::<f64>()
    });
    output - environment
}

/// Descends from `ket` to a quiet input, by majorisation-minimisation.
fn quietest(kraus: &Kraus, mut ket: Col<c64>, options: &Options<'_>) -> Result<Col<c64>> {
    for _ in 0..60 {
        options.poll()?;
        let output = Spectrum::new(kraus.output(projector(&ket).as_ref()));
        // The entropy is concave, so its tangent lies above it, and the ket that minimises the
        // tangent lowers the entropy too.
        let tangent =
            kraus.adjoint_of(output.map(|mass| (mass.max(0.0) + SMOOTHING).ln()).as_ref());
        let next = Spectrum::new(&tangent).vectors.col(ket.nrows() - 1).to_owned();
        let settled = overlap(&next, &ket) > 1.0 - LEAST_GAP;
        ket = next;
        if settled {
            break;
        }
    }
    Ok(ket)
}

/// The logarithms of the most promising mixtures, one after another. The search for quiet inputs
/// begins at the basis vectors, and at the eigenvectors of the Hermitian matrices `seeds`.
pub fn starts(kraus: &Kraus, seeds: &[Complex], options: &Options<'_>) -> Result<Vec<f64>> {
    let size = kraus.inputs;
    let (mut kets, mut bases) = (Vec::<Col<c64>>::new(), vec![Mat::identity(size, size)]);
    bases.extend(seeds.iter().map(|seed| Spectrum::new(seed).vectors));
    for seed in bases.iter().flat_map(|basis| basis.col_iter()).take(4 * MAX_KETS) {
        let ket = quietest(kraus, seed.to_owned(), options)?;
        if kets.iter().all(|known| overlap(known, &ket) < 0.99) {
            kets.push(ket);
        }
        if kets.len() == MAX_KETS {
            break;
        }
    }
    let (mut mixtures, mut dilation) = (Vec::new(), Dilation::new(kraus, options.threads));
    for (common, rare) in kets.iter().flat_map(|a| kets.iter().map(move |b| (a, b))) {
        options.poll()?;
        for weight in RARE_WEIGHTS.into_iter().filter(|_| common != rare) {
            let state = projector(common) * (1.0 - weight) + projector(rare) * weight;
            mixtures.push((coherent_information(&mut dilation, &state), weight, state));
        }
    }
    // A loss is taken per weight of the rare input, or the rarest would always seem to lose least.
    let score = |gain: f64, weight: f64| if gain > 0.0 { gain } else { gain / weight };
    sort_by_key(&mut mixtures, |&(gain, weight, _)| -score(gain, weight));
    mixtures.dedup_by(|a, b| (a.0 - b.0).abs() <= ALIKE * b.0.abs());
    let lifted = |(_, _, state): (f64, f64, Complex)| {
        flat(logarithm(state + Complex::identity(size, size) * LIFT))
    };
    Ok(mixtures.into_iter().take(STARTS).flat_map(lifted).collect())
}
