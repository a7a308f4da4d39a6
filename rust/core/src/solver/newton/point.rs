//! Points of the simplex, and the linear budgets that they must meet.

use super::model::{Level, Model, floor};
use crate::Result;
use crate::kernels::vector::{dot, expectation, normalise, smallest};
use crate::tolerances::TIE;

/// A symbol that costs this many budgets can have next to no weight.
const PROHIBITIVE: f64 = 1e4;

/// Weights with the objective and its gradient there.
pub struct Point {
    pub weights: Vec<f64>,
    pub gradient: Vec<f64>,
    pub level: Level,
}

impl Point {
    pub fn new(weights: Vec<f64>) -> Self {
        let level = Level { unit: 1.0, ..Level::default() };
        Self { gradient: vec![0.0; weights.len()], weights, level }
    }

    pub fn evaluate(&mut self, model: &mut impl Model, accuracy: f64) -> Result<()> {
        self.level = model.evaluate(&self.weights, accuracy, &mut self.gradient)?;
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
        let dearest = |i: usize| self.costs.iter().fold(1.0, |most: f64, cost| most.max(cost[i]));
        (0..symbols).map(|i| floor(0.0, symbols) / dearest(i)).collect()
    }

    /// The gradient of the Lagrangian for one symbol.
    #[inline]
    pub fn priced(&self, point: &Point, prices: &[f64], symbol: usize) -> f64 {
        let charges =
            self.costs.iter().zip(prices).map(|(cost, price)| price * (cost[symbol] - 1.0));
        point.gradient[symbol] + charges.sum::<f64>()
    }

    /// How far the linearised objective can fall within the budgets, as `prices` prove it.
    ///
    /// First it raises the prices to cover symbols that are far too dear to use. That costs next
    /// to nothing, and their own prices would be lost in the rounding of the others.
    pub fn slack(&self, point: &Point, prices: &mut [f64]) -> f64 {
        let mean = expectation(&point.weights, &point.gradient);
        for (j, cost) in self.costs.iter().enumerate() {
            for (i, cost) in cost.iter().enumerate().filter(|(_, cost)| **cost > PROHIBITIVE) {
                prices[j] += (mean - self.priced(point, prices, i)).max(0.0) / (cost - 1.0);
            }
        }
        let least = if self.costs.is_empty() {
            smallest(&point.gradient)
        } else {
            let priced = (0..point.weights.len()).map(|i| self.priced(point, prices, i));
            priced.fold(f64::INFINITY, f64::min)
        };
        // Below zero it is rounding, or an excess over a budget; the bounds pay for both.
        (mean - least).abs()
    }

    /// Whether the weights miss a budget by more than rounding.
    pub fn broken_by(&self, weights: &[f64]) -> bool {
        let excess = |cost: &Vec<f64>| dot(cost, weights) - 1.0;
        self.costs.iter().map(excess).any(|excess| excess > TIE)
    }
}
