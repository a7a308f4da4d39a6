//! Points of the simplex, and the linear budgets that they must meet.
//!
//! A budget is a constraint <cost, weights> <= 1 with a multiplier nu >= 0. The Lagrangian is the
//! objective plus nu (<cost, weights> - 1) for each budget.

use std::iter::zip;

use super::model::{Evaluation, floor};
use crate::simd::vector::{dot, expectation, normalise, smallest, softmax};
use crate::tolerances::{MINOR, TIE, TINY};

/// A symbol whose cost exceeds this can have almost no weight.
const PROHIBITIVE: f64 = 1e4;
/// The most rounds of Newton steps on the multipliers of an e-projection.
const MAX_ROUNDS: usize = 200;

/// Weights with the objective and its gradient there.
pub struct Point {
    pub weights: Vec<f64>,
    pub gradient: Vec<f64>,
    pub objective: Evaluation,
}

impl Point {
    pub fn new(weights: Vec<f64>) -> Self {
        let objective = Evaluation { per_nat: 1.0, ..Evaluation::default() };
        Self { gradient: vec![0.0; weights.len()], weights, objective }
    }

    /// Raises the weights to their floors and restores a sum of one.
    pub fn lift(&mut self, floors: &[f64]) {
        zip(&mut self.weights, floors).for_each(|(weight, floor)| *weight = weight.max(*floor));
        normalise(&mut self.weights);
    }
}

/// Constraints `costs[j] . weights <= 1` with costs that are not negative.
#[derive(Default)]
pub struct Budgets {
    pub costs: Vec<Vec<f64>>,
    /// Weights that meet all budgets, strictly if that is possible. Empty without budgets.
    pub interior: Vec<f64>,
}

impl Budgets {
    pub fn count(&self) -> usize {
        self.costs.len()
    }

    /// Each symbol's least weight. That is `least` without budgets, and otherwise so small that the
    /// floors together spend less than a rounding error of any budget.
    pub fn floors(&self, least: f64, symbols: usize) -> Vec<f64> {
        if self.costs.is_empty() {
            return vec![least; symbols];
        }
        (0..symbols).map(|i| floor(0.0, symbols) / self.highest_cost(i)).collect()
    }

    /// The symbol's greatest cost under any budget, or one if that is more.
    pub fn highest_cost(&self, symbol: usize) -> f64 {
        self.costs.iter().fold(1.0, |most, cost| most.max(cost[symbol]))
    }

    /// The gradient of the Lagrangian for one symbol.
    #[inline]
    pub fn lagrangian(&self, point: &Point, multipliers: &[f64], symbol: usize) -> f64 {
        let charges = zip(&self.costs, multipliers).map(|(cost, nu)| nu * (cost[symbol] - 1.0));
        point.gradient[symbol] + charges.sum::<f64>()
    }

    /// The duality gap: the mean of the gradient, less the least entry of the Lagrangian's
    /// gradient. By convexity and weak duality, no feasible point is lower by more.
    ///
    /// The multipliers are first raised until no symbol of prohibitive cost sets that least entry.
    /// Such a cost magnifies the multiplier's rounding error, while the raise that is needed is
    /// tiny.
    pub fn gap(&self, point: &Point, multipliers: &mut [f64]) -> f64 {
        let mean = expectation(&point.weights, &point.gradient);
        for (j, cost) in self.costs.iter().enumerate() {
            for (i, cost) in cost.iter().enumerate().filter(|(_, cost)| **cost > PROHIBITIVE) {
                multipliers[j] +=
                    (mean - self.lagrangian(point, multipliers, i)).max(0.0) / (cost - 1.0);
            }
        }
        let least = if self.costs.is_empty() {
            smallest(&point.gradient)
        } else {
            let lagrangian = |i: usize| self.lagrangian(point, multipliers, i);
            (0..point.weights.len()).map(lagrangian).fold(f64::INFINITY, f64::min)
        };
        // A negative difference comes from rounding or from an excess over a budget. The bounds
        // allow for both.
        (mean - least).abs()
    }

    /// The e-projection onto the budgets. Subtracts from `logs` the least multiples of the costs at
    /// which softmax(`logs`) meets the budgets, and writes that distribution to `weights`. The
    /// multiples are found by Newton steps on one at a time, starting from `multipliers`.
    pub fn tilt(&self, logs: &mut [f64], multipliers: &mut [f64], weights: &mut [f64]) {
        zip(&self.costs, &*multipliers).for_each(|(cost, nu)| charge(logs, *nu, cost));
        let mut settled = 0;
        for j in (0..self.count()).cycle().take(MAX_ROUNDS * self.count()) {
            weights.copy_from_slice(logs);
            softmax(weights);
            let (cost, mean) = (&self.costs[j], expectation(&self.costs[j], weights));
            let variance: f64 = zip(cost, &*weights).map(|(c, p)| p * (c - mean).powi(2)).sum();
            // Newton's step, limited so that it changes the logarithms by a standard deviation of
            // at most 2.
            let most = 2.0 / variance.sqrt().max(MINOR);
            let change =
                ((mean - 1.0) / variance.max(TINY)).clamp(-most, most).max(-multipliers[j]);
            let is_met = (mean - 1.0).abs() <= 4.0 * f64::EPSILON || change == 0.0;
            settled = if is_met { settled + 1 } else { 0 };
            if settled == self.count() {
                return;
            } else if !is_met {
                charge(logs, change, cost);
                multipliers[j] += change;
            }
        }
    }

    /// Adds back to `logs` what [`Self::tilt`] subtracted.
    pub fn untilt(&self, logs: &mut [f64], multipliers: &[f64]) {
        zip(&self.costs, multipliers)
            .for_each(|(cost, multiplier)| charge(logs, -multiplier, cost));
    }

    /// Whether the weights miss a budget by more than rounding.
    pub fn broken_by(&self, weights: &[f64]) -> bool {
        self.costs.iter().any(|cost| dot(cost, weights) - 1.0 > TIE)
    }
}

/// `logs -= multiplier * (cost - 1)`
fn charge(logs: &mut [f64], multiplier: f64, cost: &[f64]) {
    zip(logs, cost).for_each(|(log, cost)| *log -= multiplier * (cost - 1.0));
}
