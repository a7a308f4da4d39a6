//! Random perturbations of the natural parameter, which break any symmetry of a problem.

use rand::RngExt;
use rand::rngs::Xoshiro256PlusPlus;

use crate::geometry::cone::{Cone, Frame, Packing};
use crate::simd::vector::scale;

/// Returns a vector with entries between -1 and 1. If the `cone` has a matrix, that part is
/// Hermitian with eigenvalues of about that size, and has no imaginary part if `real` is set.
pub fn random_tilt(
    random: &mut Xoshiro256PlusPlus,
    length: usize,
    cone: Option<Cone>,
    real: bool,
) -> Vec<f64> {
    let mut tilt: Vec<f64> = (0..length).map(|_| random.random_range(-1.0..1.0)).collect();
    if let Some(cone) = cone.filter(|cone| cone.side > 0) {
        let frame = Frame::plain(Packing { cone, real });
        // Packing and unpacking makes the matrix Hermitian. The eigenvalues of a random matrix grow
        // like the square root of its side.
        tilt = frame.push(&frame.pull(&tilt));
        scale(&mut tilt[..cone.matrix_length()], (cone.side as f64).sqrt().recip());
    }
    tilt
}
