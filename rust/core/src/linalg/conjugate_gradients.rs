//! The preconditioned conjugate gradient method, for a positive definite matrix given by its products.

use crate::Result;
use crate::runtime::interrupt::poll;
use crate::simd::buffers::sized;
use crate::simd::vector::{add_scaled, dot};

const MAX_STEPS: usize = 1000;

/// Replaces the right-hand side by the solution, until the residual has fallen to the fraction
/// `accuracy` of its first size. Both closures write the image of their first argument to their
/// second. Returns the number of products.
pub fn conjugate_gradients(
    times: &mut impl FnMut(&[f64], &mut [f64]) -> Result<()>,
    precondition: &mut impl FnMut(&[f64], &mut [f64]),
    solution: &mut [f64],
    accuracy: f64,
) -> Result<usize> {
    let (size, mut work) = (solution.len(), Vec::new());
    let (residual, rest) = sized(&mut work, 3 * size).split_at_mut(size);
    let (direction, image) = rest.split_at_mut(size);
    residual.copy_from_slice(solution);
    solution.fill(0.0);
    direction.fill(0.0);
    let (mut first_norm, mut last_norm) = (0.0, f64::INFINITY);
    for products in 0..MAX_STEPS {
        poll()?;
        precondition(residual, image);
        let norm = dot(residual, image);
        first_norm = norm.max(first_norm);
        if norm <= accuracy * accuracy * first_norm {
            return Ok(products);
        }
        for i in 0..size {
            direction[i] = image[i] + norm / last_norm * direction[i];
        }
        last_norm = norm;
        times(direction, image)?;
        let length = norm / dot(direction, image);
        if !(length > 0.0 && length.is_finite()) {
            return Ok(products + 1);
        }
        add_scaled(solution, length, direction);
        add_scaled(residual, -length, image);
    }
    Ok(MAX_STEPS)
}
