//! L-BFGS with a backtracking line search, for a smooth function without constraints.
//!
//! It proves nothing, and only finds starts for the solvers that do.

use std::collections::VecDeque;

use crate::Result;
use crate::kernels::vector::{add_scaled, difference, dot, norm, scale, stepped};
use crate::tolerances::ARMIJO;

const MEMORY: usize = 10;
const MAX_HALVINGS: i32 = 30;
/// The first step, as a share of the point's length.
const FIRST_STEP: f64 = 0.5;

/// The value and the gradient at a point.
pub type Function<'a> = &'a mut dyn FnMut(&[f64]) -> Result<(f64, Vec<f64>)>;

/// Moves `point` until a step gains no more than `least_gain`, and returns the value there.
pub fn descend(
    function: Function<'_>,
    point: &mut Vec<f64>,
    least_gain: f64,
    max_steps: usize,
) -> Result<f64> {
    let (mut value, mut gradient) = function(point)?;
    // The last steps, each with the gradient's change and the product of the two.
    let mut past: VecDeque<(Vec<f64>, Vec<f64>, f64)> = VecDeque::new();
    for _ in 0..max_steps {
        let (mut direction, mut shares) = (gradient.clone(), Vec::new());
        for (step, change, product) in &past {
            shares.push(dot(step, &direction) / product);
            add_scaled(&mut direction, -shares[shares.len() - 1], change);
        }
        let first = FIRST_STEP * norm(point) / norm(&gradient).max(1.0);
        scale(
            &mut direction,
            past.front().map_or(first, |(_, change, product)| product / dot(change, change)),
        );
        for ((step, change, product), share) in past.iter().zip(shares).rev() {
            let correction = share - dot(change, &direction) / product;
            add_scaled(&mut direction, correction, step);
        }
        let (slope, mut accepted) = (dot(&gradient, &direction), None);
        for length in (0..MAX_HALVINGS).map(|halvings| 0.5f64.powi(halvings)) {
            let trial = stepped(point, -length, &direction);
            let found = function(&trial)?;
            if found.0 <= value - ARMIJO * length * slope {
                accepted = Some((trial, found));
                break;
            }
        }
        let Some((trial, found)) = accepted else { break };
        let (step, change, gain) =
            (difference(&trial, point), difference(&found.1, &gradient), value - found.0);
        (*point, (value, gradient)) = (trial, found);
        if gain <= least_gain {
            break;
        }
        // Where the function curves down, the pair would make the metric indefinite.
        let product = dot(&step, &change);
        if product > 0.0 {
            past.push_front((step, change, product));
            past.truncate(MEMORY);
        }
    }
    Ok(value)
}
