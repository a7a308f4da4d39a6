//! Anderson acceleration of type II, with safeguards.
//!
//! It speeds up a fixed-point iteration that lowers an objective, by combining the last few images
//! so that their residuals would cancel. Ours keeps the extrapolation within a trust region around
//! the plain step, and takes it only if the objective does not rise.

use crate::Result;
use crate::linalg::cholesky::Cholesky;
use crate::simd::buffers::sized;
use crate::simd::vector::{add_scaled, dot};

/// Tikhonov regularisation of the normal equations, as a share of their diagonal.
const REGULARISATION: f64 = 1e-10;
/// The trust regions. Both keep one step from killing a symbol that the plain step would keep.
const MAX_LOG_CHANGE: f64 = 2.0;
const LEAST_MASS_SHARE: f64 = 0.02;

/// What the coordinates of an iteration are.
pub enum Parameterisation {
    Masses,
    Logarithms,
    /// Of either sign, so that no trust region is needed.
    Amplitudes,
}

/// An iteration to accelerate.
pub trait FixedPoint {
    const PARAMETERISATION: Parameterisation;
    /// Whether a refused extrapolation clears the memory. That costs the classical problems a
    /// quarter more steps, but frees a map whose coordinates are coupled, as a matrix's are.
    const RESTARTS: bool = false;

    /// Writes where the plain step leads, and a residual that vanishes at a fixed point.
    fn plain_step(&mut self, image: &mut Vec<f64>, residual: &mut Vec<f64>);

    /// Moves to `point`, unless it is `extrapolated` and the objective rises. Says whether it did.
    fn try_point(&mut self, point: &[f64], extrapolated: bool) -> Result<bool>;

    /// Whether the way to `point` starts uphill. Next to a saddle the extrapolation points back to
    /// it, so a problem that is not convex gets the mirror image instead.
    fn is_uphill(&self, _point: &[f64]) -> bool {
        false
    }
}

/// The default remembers nothing, and takes plain steps.
#[derive(Default)]
pub struct Anderson {
    depth: usize,
    steps: usize,
    /// The plain step's image and residual, now and one step ago.
    now: [Vec<f64>; 2],
    before: [Vec<f64>; 2],
    /// Their last differences, in rings of `depth`, and the products of those of the residuals.
    differences: [Vec<f64>; 2],
    products: Vec<f64>,
    factor: Cholesky,
    weights: Vec<f64>,
    extrapolation: Vec<f64>,
}

impl Anderson {
    pub fn new(depth: usize) -> Self {
        Self { depth, products: vec![0.0; depth * depth], ..Self::default() }
    }

    /// False at a depth of zero, where all steps are plain.
    pub fn extrapolates(&self) -> bool {
        self.depth > 0
    }

    /// Forgets the past, as it must when the map or its coordinates change.
    pub fn reset(&mut self) {
        self.steps = 0;
    }

    /// Returns false if neither the extrapolation nor the plain step was taken.
    pub fn step<F: FixedPoint>(&mut self, map: &mut F) -> Result<bool> {
        std::mem::swap(&mut self.now, &mut self.before);
        let [image, residual] = &mut self.now;
        map.plain_step(image, residual);
        if self.extrapolate() {
            let mirrored = map.is_uphill(&self.extrapolation);
            for (far, &plain) in self.extrapolation.iter_mut().zip(&self.now[0]) {
                let wanted = if mirrored { 2.0 * plain - *far } else { *far };
                *far = match F::PARAMETERISATION {
                    Parameterisation::Masses => wanted.max(LEAST_MASS_SHARE * plain),
                    Parameterisation::Logarithms => {
                        wanted.max(plain - MAX_LOG_CHANGE).min(plain + MAX_LOG_CHANGE)
                    }
                    Parameterisation::Amplitudes => wanted,
                };
            }
            if map.try_point(&self.extrapolation, true)? {
                return Ok(true);
            } else if F::RESTARTS {
                self.reset();
            }
        }
        map.try_point(&self.now[0], false)
    }

    /// Solves the least-squares problem. Returns false if there is none yet, or if it is singular.
    fn extrapolate(&mut self) -> bool {
        let (depth, count, [image, residual]) = (self.depth, self.steps.min(self.depth), &self.now);
        self.steps += 1;
        if count == 0 {
            return false;
        }
        let (slot, width) = ((self.steps - 2) % depth, residual.len());
        for ((ring, now), before) in self.differences.iter_mut().zip(&self.now).zip(&self.before) {
            let out = sized(ring, depth * now.len())[slot * now.len()..].iter_mut();
            out.zip(now).zip(before).for_each(|((out, now), before)| *out = now - before);
        }
        let [images, residuals] = &self.differences;
        self.weights.clear();
        for (other, past) in residuals.chunks(width).take(count).enumerate() {
            self.products[slot * depth + other] = dot(past, &residuals[slot * width..][..width]);
            self.products[other * depth + slot] = self.products[slot * depth + other];
            self.weights.push(dot(past, residual));
        }
        let factored = self.factor.factor(count, |j, column| {
            column.copy_from_slice(&self.products[j * depth..][j..count]);
            column[0] *= 1.0 + REGULARISATION;
        });
        if factored {
            self.factor.solve(&mut self.weights);
            self.extrapolation.clone_from(image);
            for (past, weight) in images.chunks(image.len()).zip(&self.weights) {
                add_scaled(&mut self.extrapolation, -weight, past);
            }
        }
        factored
    }
}
