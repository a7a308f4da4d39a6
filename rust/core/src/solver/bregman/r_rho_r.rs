//! The step rho -> R rho R of maximum-likelihood tomography, where R is minus the gradient.
//!
//! It weighs each direction by the state's own mass there. That suits effects whose probabilities
//! span many orders, as in homodyne detection, on which projected steps crawl. We step on a factor A
//! of rho = A A', so that any extrapolation by Anderson's method is a state too.

use faer::Mat;

use super::oracle::{Oracle, Sample};
use crate::Result;
use crate::linalg::dense::Times;
use crate::linalg::hermitian::{Spectrum, entries, flat, view};
use crate::simd::vector::{difference, dot, mix, norm, scale};
use crate::solver::anderson::{Anderson, FixedPoint, Parameterisation};

const ANDERSON_DEPTH: usize = 12;
/// The share of the maximally mixed state at the start. These steps cannot fill a kernel.
const LIFT: f64 = 0.05;
/// How often a step that does not descend is diluted to half.
const DILUTIONS: usize = 12;

pub struct RRhoR {
    pub sample: Sample,
    side: usize,
    /// Of length one, which is the state's trace.
    factor: Vec<f64>,
    anderson: Anderson,
}

impl RRhoR {
    pub fn near(state: &[f64], side: usize, oracle: &mut Oracle<'_>) -> Result<Self> {
        let lifted = |mass: f64| ((1.0 - LIFT) * mass.max(0.0) + LIFT / side as f64).sqrt();
        let mut factor = entries(Spectrum::new(view(state, side)).map(lifted));
        let sample = sample_at(&mut factor, side, oracle)?;
        Ok(Self { sample, side, factor, anderson: Anderson::new(ANDERSON_DEPTH) })
    }

    /// Returns false if no step descends.
    pub fn advance(&mut self, oracle: &mut Oracle<'_>) -> Result<bool> {
        let mut anderson = std::mem::take(&mut self.anderson);
        let moved = anderson.step(&mut Map { own: self, oracle });
        self.anderson = anderson;
        moved
    }
}

/// Scales the factor to a length of one.
fn sample_at(factor: &mut [f64], side: usize, oracle: &mut Oracle<'_>) -> Result<Sample> {
    scale(factor, norm(factor).recip());
    let factor = view(factor, side);
    oracle.sample(flat(factor.times(factor.adjoint())))
}

struct Map<'s, 'a> {
    own: &'s mut RRhoR,
    oracle: &'s mut Oracle<'a>,
}

impl FixedPoint for Map<'_, '_> {
    const PARAMETERISATION: Parameterisation = Parameterisation::Amplitudes;

    fn plain_step(&mut self, image: &mut Vec<f64>, residual: &mut Vec<f64>) {
        let RRhoR { sample, side, factor, .. } = &*self.own;
        let moved: Mat<_> = view(&sample.gradient, *side).times(view(factor, *side));
        *image = entries(moved);
        let length = norm(image).copysign(dot(image, factor));
        scale(image, length.recip());
        *residual = difference(image, factor);
    }

    fn try_point(&mut self, point: &[f64], extrapolated: bool) -> Result<bool> {
        let (own, mut factor) = (&mut *self.own, point.to_vec());
        for halvings in 0..if extrapolated { 1 } else { DILUTIONS } {
            mix(&mut factor, &own.factor, 0.5f64.powi(halvings as i32), point);
            let sample = sample_at(&mut factor, own.side, self.oracle)?;
            if sample.value <= own.sample.value + 16.0 * f64::EPSILON * own.sample.terms() {
                (own.sample, own.factor) = (sample, factor);
                return Ok(true);
            }
        }
        Ok(false)
    }
}
