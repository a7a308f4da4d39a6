//! Bregman systems: a convex potential, and the two coordinates that its gradient links.

use super::cone::Cone;
use crate::Result;
use crate::simd::vector::{argmax, clipped_log, dot, max_abs, smallest, softmax, sum};
use crate::tolerances::MASS_FLOOR;

/// The step of a central difference, relative to theta. It balances truncation and rounding.
const DIFFERENCE_STEP: f64 = 1e-6;
/// The least size of theta by which that step is scaled.
const LEAST_SIZE: f64 = 1e-2;
/// The most nats by which one Newton step changes the logarithm of a mass or a slack.
const STRIDE: f64 = 12.0;
/// A mass this many nats below the largest is dead: it affects no sum.
const DEAD: f64 = 100.0;

/// The longest step for a logarithm that lies `depth` below the top and moves at the rate `change`.
/// A dead mass may sink freely, or rise to one stride above the depth at which it died.
pub(super) fn step_limit(depth: f64, change: f64) -> f64 {
    match (depth >= DEAD, change > 0.0) {
        (false, _) => STRIDE / change.abs(),
        (true, true) => (depth - DEAD + STRIDE) / change,
        (true, false) => f64::INFINITY,
    }
}

/// A strictly convex potential of the natural parameter theta. Its gradient is the mixture
/// parameter eta, the point at which objectives and constraints are evaluated.
///
/// Only the first two methods are required. The others make bounds and steps better.
pub trait System {
    /// The length of theta and of eta.
    fn dimension(&self) -> usize;

    /// Writes the gradient at `theta` to `eta`, and returns the potential. Outside the
    /// potential's domain it returns infinity.
    fn mean(&mut self, theta: &[f64], eta: &mut [f64]) -> Result<f64>;

    /// Writes the Hessian's product with `direction`, at the point last given to
    /// [`Self::mean`]. By default it takes finite differences.
    fn curvature(
        &mut self,
        theta: &[f64],
        _eta: &[f64],
        direction: &[f64],
        out: &mut [f64],
    ) -> Result<()> {
        let step = DIFFERENCE_STEP * max_abs(theta).max(LEAST_SIZE)
            / max_abs(direction).max(f64::MIN_POSITIVE);
        let shifted =
            |by: f64| theta.iter().zip(direction).map(|(t, d)| t + by * d).collect::<Vec<_>>();
        let mut below = vec![0.0; out.len()];
        self.mean(&shifted(step), out)?;
        self.mean(&shifted(-step), &mut below)?;
        out.iter_mut()
            .zip(below)
            .for_each(|(above, below)| *above = (*above - below) / (2.0 * step));
        Ok(())
    }

    /// The least product of `vector` with any eta, if the etas are bounded. It proves the lower
    /// bound of a convex problem.
    fn least(&mut self, _vector: &[f64]) -> Option<f64> {
        None
    }

    /// A vector whose product with every eta is one, if the system is normalised.
    fn unit(&self) -> Option<Vec<f64>> {
        None
    }

    /// How far along `direction` a Newton step from `theta` can be trusted. Where the Hessian has
    /// all but vanished, such a step is astronomically long.
    fn reach(&self, theta: &[f64], direction: &[f64]) -> f64 {
        (10.0 + 2.0 * max_abs(theta)) / max_abs(direction)
    }

    /// The cone of the etas, if they are all the distributions or all the states.
    #[doc(hidden)]
    fn cone(&self) -> Option<Cone> {
        None
    }

    /// Whether `eta` lies inside the domain.
    fn contains(&mut self, _eta: &[f64]) -> bool {
        true
    }

    /// Writes a natural parameter of `eta`. Returns false if the system cannot.
    fn natural(&mut self, _eta: &[f64], _theta: &mut [f64]) -> bool {
        false
    }

    /// Replaces the theta last given to [`Self::mean`] by one of moderate size with the same eta
    /// to rounding. Takes the potential there, and returns the new one.
    fn tidy(&mut self, _theta: &mut [f64], potential: f64) -> f64 {
        potential
    }
}

/// Probability distributions under the Kullback-Leibler divergence.
#[derive(Clone, Copy, Debug)]
pub struct Simplex {
    size: usize,
}

impl Simplex {
    /// Distributions on `size` symbols.
    pub fn new(size: usize) -> Self {
        Self { size }
    }
}

impl System for Simplex {
    fn dimension(&self) -> usize {
        self.size
    }

    fn mean(&mut self, theta: &[f64], eta: &mut [f64]) -> Result<f64> {
        eta.copy_from_slice(theta);
        let potential = softmax(eta);
        eta.iter_mut().for_each(|mass| *mass = mass.max(MASS_FLOOR));
        Ok(potential)
    }

    fn curvature(&mut self, _: &[f64], eta: &[f64], vector: &[f64], out: &mut [f64]) -> Result<()> {
        let mean = dot(eta, vector);
        // The mean's rounding error would swamp the variance where one symbol has nearly all mass.
        let error: f64 = eta.iter().zip(vector).map(|(mass, entry)| mass * (entry - mean)).sum();
        out.iter_mut()
            .zip(eta)
            .zip(vector)
            .for_each(|((out, mass), entry)| *out = mass * ((entry - mean) - error));
        Ok(())
    }

    fn least(&mut self, vector: &[f64]) -> Option<f64> {
        Some(smallest(vector))
    }

    fn unit(&self) -> Option<Vec<f64>> {
        Some(vec![1.0; self.size])
    }

    /// Limits each symbol to a few nats a step, so that none vanishes or takes all the mass at
    /// once.
    fn reach(&self, theta: &[f64], direction: &[f64]) -> f64 {
        let top = argmax(theta.iter().copied());
        let limits = theta
            .iter()
            .zip(direction)
            .map(|(entry, change)| step_limit(theta[top] - entry, change - direction[top]));
        limits.fold(f64::INFINITY, f64::min)
    }

    fn cone(&self) -> Option<Cone> {
        Some(Cone { side: 0, scalars: self.size })
    }

    fn contains(&mut self, eta: &[f64]) -> bool {
        eta.iter().all(|mass| *mass > 0.0)
    }

    fn natural(&mut self, eta: &[f64], theta: &mut [f64]) -> bool {
        clipped_log(eta, MASS_FLOOR, theta);
        true
    }

    fn tidy(&mut self, theta: &mut [f64], potential: f64) -> f64 {
        let floor = MASS_FLOOR.ln();
        theta.iter_mut().for_each(|entry| *entry = (*entry - potential).max(floor));
        0.0
    }
}

/// Real vectors that sum to one, under half the squared distance: the paper's Example 2.
#[derive(Clone, Copy, Debug)]
pub struct Euclidean {
    size: usize,
}

impl Euclidean {
    /// Vectors of `size` entries.
    pub fn new(size: usize) -> Self {
        Self { size }
    }

    /// The number to add to every entry of `theta` so that the entries sum to one.
    fn shift(&self, theta: &[f64]) -> f64 {
        (1.0 - sum(theta.iter().copied())) / self.size as f64
    }
}

impl System for Euclidean {
    fn dimension(&self) -> usize {
        self.size
    }

    fn mean(&mut self, theta: &[f64], eta: &mut [f64]) -> Result<f64> {
        let shift = self.shift(theta);
        eta.iter_mut().zip(theta).for_each(|(eta, theta)| *eta = theta + shift);
        Ok(0.5 * dot(eta, eta) - shift)
    }

    fn curvature(&mut self, _: &[f64], _: &[f64], vector: &[f64], out: &mut [f64]) -> Result<()> {
        let mean = sum(vector.iter().copied()) / self.size as f64;
        out.iter_mut().zip(vector).for_each(|(out, entry)| *out = entry - mean);
        Ok(())
    }

    fn unit(&self) -> Option<Vec<f64>> {
        Some(vec![1.0; self.size])
    }

    fn reach(&self, _: &[f64], _: &[f64]) -> f64 {
        f64::INFINITY
    }

    fn natural(&mut self, eta: &[f64], theta: &mut [f64]) -> bool {
        theta.copy_from_slice(eta);
        true
    }

    fn tidy(&mut self, theta: &mut [f64], potential: f64) -> f64 {
        let shift = self.shift(theta);
        theta.iter_mut().for_each(|entry| *entry += shift);
        potential + shift
    }
}
