//! Starts for the coherent information next to the pure inputs.
//!
//! Every pure input gives zero, and descents from random states mostly end there. Where a noisy
//! channel does better, it is often at a mixture of two of its quietest inputs, one of them rare.

use faer::{Col, Mat, c64};

use super::dilation::Dilation;
use super::kraus::Kraus;
use crate::linalg::dense::Times;
use crate::linalg::hermitian::{Complex, Spectrum, eigenvalues, flat, logarithm};
use crate::simd::vector::sort_by_key;
use crate::tolerances::LEAST_GAP;
use crate::{Options, Result};

/// The shares of the rarer input.
const SHARES: [f64; 4] = [0.5, 0.1, 0.01, 1e-4];
/// How many of the mixtures become starts.
const STARTS: usize = 4;
const MAX_KETS: usize = 12;
/// The mass that a start puts on each other direction.
const LIFT: f64 = 1e-8;
/// Added to an output's eigenvalues, so that its kernel does not hold the input in place.
const SMOOTHING: f64 = 1e-3;
/// Mixtures whose values agree to this share are taken for images under a symmetry.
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

/// Descends to an input whose output has locally the least entropy.
fn quietest(kraus: &Kraus, mut ket: Col<c64>, options: &Options<'_>) -> Result<Col<c64>> {
    for _ in 0..60 {
        options.poll()?;
        let output = Spectrum::new(kraus.output(projector(&ket).as_ref()));
        // The entropy is concave, so the best input for its tangent is better still.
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
        for share in SHARES.into_iter().filter(|_| common != rare) {
            let state = projector(common) * (1.0 - share) + projector(rare) * share;
            // By its size beside the share, so that a rare input's small gain or loss counts.
            mixtures.push((coherent_information(&mut dilation, &state), share, state));
        }
    }
    let promise = |gain: f64, share: f64| if gain > 0.0 { gain } else { gain / share };
    sort_by_key(&mut mixtures, |&(gain, share, _)| -promise(gain, share));
    mixtures.dedup_by(|a, b| (a.0 - b.0).abs() <= ALIKE * b.0.abs());
    let lifted = |(_, _, state): (f64, f64, Complex)| {
        flat(logarithm(state + Complex::identity(size, size) * LIFT))
    };
    Ok(mixtures.into_iter().take(STARTS).flat_map(lifted).collect())
}
