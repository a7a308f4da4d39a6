//! Anderson acceleration of type II, with safeguards.
//!
//! It speeds up a fixed-point iteration x -> g(x) that lowers an objective, and has a residual
//! r(x). Let the columns of dG and dR be the last few differences of g and of r. The next point is
//! g(x) - dG w, where the weights w minimise |r(x) - dR w|.
//!
//! The safeguards keep that extrapolation within a trust region around the plain step g(x), and
//! take it only if the objective does not rise.

use crate::Result;
use crate::linalg::cholesky::Cholesky;
use crate::simd::buffers::sized;
use crate::simd::vector::{add_scaled, dot};

/// Tikhonov regularisation of the normal equations, as a fraction of their diagonal.
const REGULARISATION: f64 = 1e-10;
/// The trust regions, for logarithms and for masses. Both keep an extrapolation from removing a
/// symbol that the plain step would keep.
const MAX_LOG_CHANGE: f64 = 2.0;
const LEAST_MASS_FRACTION: f64 = 0.02;

/// The meaning of an iteration's coordinates, which decides its trust region.
pub enum Parameterisation {
    Masses,
    Logarithms,
    /// Entries of either sign, which need no trust region.
    Amplitudes,
}

/// An iteration to accelerate.
pub trait FixedPoint {
    const PARAMETERISATION: Parameterisation;
    /// Whether a refused extrapolation clears the memory. That costs the classical problems a
    /// quarter more steps, but keeps an iteration on coupled coordinates, such as a matrix's, from
    /// stalling.
    const RESTARTS: bool = false;

    /// Writes the image g(x) of the current point, and a residual that vanishes at a fixed point.
    fn plain_step(&mut self, image: &mut Vec<f64>, residual: &mut Vec<f64>);

    /// Moves to `point`, unless it is `extrapolated` and the objective rises. Returns whether it
    /// moved.
    fn try_point(&mut self, point: &[f64], extrapolated: bool) -> Result<bool>;

    /// Whether the objective rises from the current point towards `point`. Near a saddle the
    /// extrapolation points back to the saddle, so such a point is reflected in the plain step.
    fn is_uphill(&self, _point: &[f64]) -> bool {
        false
    }
}

/// The accelerator's memory of the last `depth` steps. The default has none, and takes plain steps.
#[derive(Default)]
pub struct Anderson {
    depth: usize,
    steps: usize,
    /// The plain step's image and residual, at this step and at the one before.
    now: [Vec<f64>; 2],
    before: [Vec<f64>; 2],
    /// dG and dR, as ring buffers of `depth` columns.
    differences: [Vec<f64>; 2],
    /// The Gram matrix dR' dR, with `depth` columns.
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

    /// Clears the memory, which is needed whenever the map or its coordinates change.
    pub fn reset(&mut self) {
        self.steps = 0;
    }

    /// Takes one step. Returns false if both the extrapolation and the plain step were refused.
    pub fn step<F: FixedPoint>(&mut self, map: &mut F) -> Result<bool> {
        std::mem::swap(&mut self.now, &mut self.before);
        let [image, residual] = &mut self.now;
        map.plain_step(image, residual);
        if self.extrapolate() {
            let mirrored = map.is_uphill(&self.extrapolation);
            for (entry, &plain) in self.extrapolation.iter_mut().zip(&self.now[0]) {
                let wanted = if mirrored { 2.0 * plain - *entry } else { *entry };
                *entry = match F::PARAMETERISATION {
                    Parameterisation::Masses => wanted.max(LEAST_MASS_FRACTION * plain),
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

    /// Records the last step, and solves for the extrapolation by the normal equations. Returns
    /// false if there is no earlier step, or if the equations are singular.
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
