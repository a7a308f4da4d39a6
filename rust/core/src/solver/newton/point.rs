//! Points of the simplex, and the linear budgets that they must meet.

use super::model::{Evaluation, Model, floor};
use crate::Result;
use crate::kernels::vector::{dot, expectation, normalise, smallest};
use crate::tolerances::TIE;

/// A symbol that costs this many budgets can have next to no weight.
const PROHIBITIVE: f64 = 1e4;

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

    /// Whether the weights miss a budget by more than rounding.
    pub fn broken_by(&self, weights: &[f64]) -> bool {
        let excess = |cost: &Vec<f64>| dot(cost, weights) - 1.0;
        self.costs.iter().map(excess).any(|excess| excess > TIE)
    }
}
