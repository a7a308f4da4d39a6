//! Points of the simplex, and the linear budgets that they must meet.

use std::iter::zip;

use super::model::{Evaluation, Model, floor};
use crate::Result;
use crate::simd::vector::{dot, expectation, normalise, smallest, softmax};
use crate::tolerances::{MINOR, TIE, TINY};

/// A symbol that costs this many budgets can have next to no weight.
const PROHIBITIVE: f64 = 1e4;
/// The most rounds of Newton steps on the multipliers of an e-projection.
const MAX_TILTS: usize = 200;

/// Weights with the objective and its gradient there.
pub struct Point {
    pub weights: Vec<f64>,
    pub gradient: Vec<f64>,
    pub objective: Evaluation,
}

impl Point {
    pub fn new(weights: Vec<f64>) -> Self {
        let objective = Evaluation { unit: 1.0, ..Evaluation::default() };
        Self { gradient: vec![0.0; weights.len()], weights, objective }
    }

    pub fn evaluate(&mut self, model: &mut dyn Model, accuracy: f64) -> Result<()> {
        self.objective = model.evaluate(&self.weights, accuracy, &mut self.gradient)?;
        Ok(())
    }

    /// Raises the weights to their floors and restores a sum of one.
    pub fn lift(&mut self, floors: &[f64]) {
        self.weights
            .iter_mut()
            .zip(floors)
            .for_each(|(weight, floor)| *weight = weight.max(*floor));
        normalise(&mut self.weights);
    }
}

/// Constraints `costs[j] . weights <= 1` with costs that are not negative.
#[derive(Default)]
pub struct Budgets {
    pub costs: Vec<Vec<f64>>,
    /// Weights that meet the budgets with as much room as they leave. Empty without budgets.
    pub interior: Vec<f64>,
}

impl Budgets {
    pub fn count(&self) -> usize {
        self.costs.len()
    }

    /// Each symbol's least weight: so small that it spends no budget beyond rounding.
    pub fn floors(&self, least: f64, symbols: usize) -> Vec<f64> {
        if self.costs.is_empty() {
            return vec![least; symbols];
        }
        let highest = |i: usize| self.costs.iter().fold(1.0, |most: f64, cost| most.max(cost[i]));
        (0..symbols).map(|i| floor(0.0, symbols) / highest(i)).collect()
    }

    /// The gradient of the Lagrangian for one symbol.
    #[inline]
    pub fn lagrangian(&self, point: &Point, multipliers: &[f64], symbol: usize) -> f64 {
        let charges = self
            .costs
            .iter()
            .zip(multipliers)
            .map(|(cost, multiplier)| multiplier * (cost[symbol] - 1.0));
        point.gradient[symbol] + charges.sum::<f64>()
    }

    /// How far the linearised objective can fall within the budgets, as `multipliers` prove it.
    ///
    /// First it raises the multipliers to cover symbols that are far too expensive to use. That costs next
    /// to nothing, and their own reduced costs would be lost in the rounding of the others.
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
            let lagrangian =
                (0..point.weights.len()).map(|i| self.lagrangian(point, multipliers, i));
            lagrangian.fold(f64::INFINITY, f64::min)
        };
        // Below zero it is rounding, or an excess over a budget; the bounds allow for both.
        (mean - least).abs()
    }

    /// Takes from `logs` the least multiples of the costs at which their distribution meets the
    /// budgets: the e-projection. It starts from `multipliers`, and solves for one after another.
    pub fn tilt(&self, logs: &mut [f64], multipliers: &mut [f64], weights: &mut [f64]) {
        zip(&self.costs, &*multipliers).for_each(|(cost, own)| charge(logs, *own, cost));
        let mut settled = 0;
        for j in (0..self.count()).cycle().take(MAX_TILTS * self.count()) {
            weights.copy_from_slice(logs);
            softmax(weights);
            let (cost, mean) = (&self.costs[j], expectation(&self.costs[j], weights));
            let variance: f64 = zip(cost, &*weights).map(|(c, p)| p * (c - mean).powi(2)).sum();
            // Newton's step, but no more than a deviation or two of the cost.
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

    /// Gives back what [`Self::tilt`] took.
    pub fn untilt(&self, logs: &mut [f64], multipliers: &[f64]) {
        zip(&self.costs, multipliers).for_each(|(cost, own)| charge(logs, -own, cost));
    }

    /// Whether the weights miss a budget by more than rounding.
    pub fn broken_by(&self, weights: &[f64]) -> bool {
        let excess = |cost: &Vec<f64>| dot(cost, weights) - 1.0;
        self.costs.iter().map(excess).any(|excess| excess > TIE)
    }
}

fn charge(logs: &mut [f64], multiplier: f64, cost: &[f64]) {
    zip(logs, cost).for_each(|(log, cost)| *log -= multiplier * (cost - 1.0));
}
