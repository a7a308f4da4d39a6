//! L-BFGS with a backtracking line search, for a smooth function without constraints.
//!
//! It proves no lower bound, and serves to find a start for the solvers that do. A run counts as
//! stationary once a step lowers the value by no more than the tolerance.

use std::collections::VecDeque;

use super::driver::{Bounds, Iteration, Sense};
use crate::Result;
use crate::simd::vector::{add_scaled, difference, dot, norm, scale, stepped};
use crate::tolerances::ARMIJO;

/// The number of past steps from which the inverse Hessian is estimated.
const MEMORY: usize = 10;
const MAX_HALVINGS: i32 = 30;
/// The greatest length of the first step, as a fraction of the point's norm.
const FIRST_STEP: f64 = 0.5;

/// Maps a point to the value and the gradient there.
pub type Function<'a> = &'a mut dyn FnMut(&[f64]) -> Result<(f64, Vec<f64>)>;

/// The state of an L-BFGS run, which the driver advances.
pub struct QuasiNewton<'a> {
    function: Function<'a>,
    sense: Sense,
    pub point: Vec<f64>,
    value: f64,
    gradient: Vec<f64>,
    /// How much the last step lowered the value.
    last_gain: f64,
    /// The triples (s, y, <s, y>) of the last steps s and changes y of the gradient, newest first.
    past: VecDeque<(Vec<f64>, Vec<f64>, f64)>,
}

impl<'a> QuasiNewton<'a> {
    pub fn new(function: Function<'a>, point: Vec<f64>, sense: Sense) -> Result<Self> {
        let (value, gradient) = function(&point)?;
        let (last_gain, past) = (f64::INFINITY, VecDeque::new());
        Ok(Self { function, sense, point, value, gradient, last_gain, past })
    }

    /// The gradient times the estimate of the inverse Hessian, by the two-loop recursion.
    fn ascent(&self) -> Vec<f64> {
        let (mut direction, mut alphas) = (self.gradient.clone(), Vec::new());
        for (step, change, product) in &self.past {
            let alpha = dot(step, &direction) / product;
            add_scaled(&mut direction, -alpha, change);
            alphas.push(alpha);
        }
        let length = match self.past.front() {
            Some((_, change, product)) => product / dot(change, change),
            None => FIRST_STEP * norm(&self.point) / norm(&self.gradient).max(1.0),
        };
        scale(&mut direction, length);
        for ((step, change, product), alpha) in self.past.iter().zip(alphas).rev() {
            let correction = alpha - dot(change, &direction) / product;
            add_scaled(&mut direction, correction, step);
        }
        direction
    }
}

impl Iteration for QuasiNewton<'_> {
    fn step_kind(&self) -> &'static str {
        "l-bfgs"
    }

    fn advance(&mut self, _: usize) -> Result<bool> {
        let direction = self.ascent();
        let slope = dot(&self.gradient, &direction);
        for length in (0..MAX_HALVINGS).map(|halvings| 0.5f64.powi(halvings)) {
            let point = stepped(&self.point, -length, &direction);
            let (value, gradient) = (self.function)(&point)?;
            if value <= self.value - ARMIJO * length * slope {
                let (step, change) =
                    (difference(&point, &self.point), difference(&gradient, &self.gradient));
                // Where the function curves down, the pair would make the estimate indefinite.
                let product = dot(&step, &change);
                if product > 0.0 {
                    self.past.push_front((step, change, product));
                    self.past.truncate(MEMORY);
                }
                self.last_gain = self.value - value;
                (self.point, self.value, self.gradient) = (point, value, gradient);
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn bounds(&mut self) -> Result<Bounds> {
        // The function does not report the size of its terms. Eight plus the value is a guess at
        // it.
        let bounds = Bounds::within(self.value, f64::INFINITY, 8.0 + self.value.abs());
        Ok(Bounds { stationarity: self.last_gain, ..bounds })
    }

    fn sense(&self) -> Sense {
        self.sense
    }
}
