//! The preconditioned conjugate gradient method, for a positive definite matrix given by its products.

use crate::Result;
use crate::simd::buffers::sized;
use crate::simd::vector::{add_scaled, dot};

const MAX_STEPS: usize = 1000;

/// Writes the image of its first argument to its second.
pub type Operator<'a> = &'a mut dyn FnMut(&[f64], &mut [f64]);

/// Replaces the right-hand side by the solution, until the residual has fallen to the share `accuracy`.
pub fn conjugate_gradients(
    (times, precondition): (Operator<'_>, Operator<'_>),
    solution: &mut [f64],
    accuracy: f64,
    work: &mut Vec<f64>,
    poll: &dyn Fn() -> Result<()>,
) -> Result<()> {
    let size = solution.len();
    let (residual, rest) = sized(work, 3 * size).split_at_mut(size);
    let (direction, image) = rest.split_at_mut(size);
    residual.copy_from_slice(solution);
    solution.fill(0.0);
    direction.fill(0.0);
    let (mut first_norm, mut last_norm) = (0.0, f64::INFINITY);
    for _ in 0..MAX_STEPS {
        poll()?;
        precondition(residual, image);
        let norm = dot(residual, image);
        first_norm = norm.max(first_norm);
        if norm <= accuracy * accuracy * first_norm {
            break;
        }
        for i in 0..size {
            direction[i] = image[i] + norm / last_norm * direction[i];
        }
        last_norm = norm;
        times(direction, image);
        let length = norm / dot(direction, image);
        if !(length > 0.0 && length.is_finite()) {
            break;
        }
        add_scaled(solution, length, direction);
        add_scaled(residual, -length, image);
    }
    Ok(())
}
