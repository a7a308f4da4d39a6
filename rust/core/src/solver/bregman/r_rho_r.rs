//! The step rho -> R rho R of maximum-likelihood tomography, where R is minus the gradient.
//!
//! The step scales each direction by the mass of rho in that direction. That suits effects whose
//! probabilities span many orders of magnitude, as in homodyne detection, where projected steps are
//! slow. We step A -> R A on a factor of rho = A A', so that any extrapolation by Anderson's method
//! is a state too.

use faer::Mat;

use super::oracle::{Oracle, Sample};
use crate::Result;
use crate::linalg::dense::Times;
use crate::linalg::hermitian::{Spectrum, entries, flat, view};
use crate::simd::vector::{difference, dot, mix, norm, scale};
use crate::solver::anderson::{Anderson, FixedPoint, Parameterisation};

const ANDERSON_DEPTH: usize = 12;
/// The weight of the maximally mixed state in the start. These steps can never raise the rank.
const LIFT: f64 = 0.05;
/// How many lengths a plain step tries, each half of the last.
const DILUTIONS: usize = 12;

/// The current state, with its factor and the accelerator's memory.
pub struct RRhoR {
    pub sample: Sample,
    side: usize,
    /// A, scaled to a Frobenius norm of one so that rho has trace one.
    factor: Vec<f64>,
    anderson: Anderson,
}

impl RRhoR {
    /// Starts from `state`, mixed with a little of the maximally mixed state.
    pub fn near(state: &[f64], side: usize, oracle: &mut Oracle<'_>) -> Result<Self> {
        let lifted = |mass: f64| ((1.0 - LIFT) * mass.max(0.0) + LIFT / side as f64).sqrt();
        let mut factor = entries(Spectrum::new(view(state, side)).map(lifted));
        let sample = sample_at(&mut factor, side, oracle)?;
        Ok(Self { sample, side, factor, anderson: Anderson::new(ANDERSON_DEPTH) })
    }

    /// Returns false if no step descends.
    pub fn advance(&mut self, oracle: &mut Oracle<'_>) -> Result<bool> {
        let mut anderson = std::mem::take(&mut self.anderson);
        let moved = anderson.step(&mut Map { steps: self, oracle });
        self.anderson = anderson;
        moved
    }
}

/// Scales the factor A to a norm of one, and evaluates the objective at A A'.
fn sample_at(factor: &mut [f64], side: usize, oracle: &mut Oracle<'_>) -> Result<Sample> {
    scale(factor, norm(factor).recip());
    let factor = view(factor, side);
    oracle.sample(flat(factor.times(factor.adjoint())))
}

/// The map A -> R A / |R A|, as a fixed-point iteration for Anderson's method.
struct Map<'s, 'a> {
    steps: &'s mut RRhoR,
    oracle: &'s mut Oracle<'a>,
}

impl FixedPoint for Map<'_, '_> {
    const PARAMETERISATION: Parameterisation = Parameterisation::Amplitudes;

    fn plain_step(&mut self, image: &mut Vec<f64>, residual: &mut Vec<f64>) {
        let RRhoR { sample, side, factor, .. } = &*self.steps;
        let moved: Mat<_> = view(&sample.gradient, *side).times(view(factor, *side));
        *image = entries(moved);
        // The gradient is -R, so choose the sign that points along A.
        let length = norm(image).copysign(dot(image, factor));
        scale(image, length.recip());
        *residual = difference(image, factor);
    }

    fn try_point(&mut self, point: &[f64], extrapolated: bool) -> Result<bool> {
        let (steps, mut factor) = (&mut *self.steps, point.to_vec());
        for halvings in 0..if extrapolated { 1 } else { DILUTIONS } {
            mix(&mut factor, &steps.factor, 0.5f64.powi(halvings as i32), point);
            let sample = sample_at(&mut factor, steps.side, self.oracle)?;
            // A rise within rounding is accepted. The factor 16 is a safety margin, and enters no
            // bound.
            if sample.value <= steps.sample.value + 16.0 * f64::EPSILON * steps.sample.terms() {
                (steps.sample, steps.factor) = (sample, factor);
                return Ok(true);
            }
        }
        Ok(false)
    }
}
