//! What moving mass points need to know of a problem.

use std::sync::Arc;

use super::Support;
use super::branch_and_bound::Ceiling;
use crate::runtime::memory::claim;
use crate::{Options, Result};

/// A mass point. The objective depends on the weighted sum of all points' `values`.
#[derive(Clone)]
pub struct Atom {
    pub place: Vec<f64>,
    pub weight: f64,
    /// The first cell that `values` covers.
    pub first: usize,
    /// Shared by the copies, which are many.
    pub values: Arc<Vec<f64>>,
    /// What else the problem keeps of the place.
    pub own: Arc<Vec<f64>>,
}

impl Atom {
    pub fn new(
        place: Vec<f64>,
        weight: f64,
        first: usize,
        values: Vec<f64>,
        own: Vec<f64>,
    ) -> Self {
        claim(values.capacity() + own.capacity());
        Self { place, weight, first, values: values.into(), own: own.into() }
    }
}

/// The objective, in nats, and what its derivatives need.
#[derive(Clone)]
pub struct Field {
    pub value: f64,
    /// The rounding of `value`, and by how much more it may overstate what the points attain.
    pub noise: f64,
    pub overstatement: f64,
    /// The mean of the influence under the weights.
    pub mean_influence: f64,
    /// For each cell, what the influence needs, and the root of the objective's curvature.
    pub duals: Vec<f64>,
    pub roots: Vec<f64>,
}

/// A function at one place, with its derivatives.
#[derive(Clone)]
pub struct Local {
    pub value: f64,
    pub gradient: Vec<f64>,
    /// Row after row. Empty if the place has too many coordinates for Newton's method.
    pub curvature: Vec<f64>,
}

pub trait Problem {
    /// Whether the caller maximises the objective, and does not minimise its negative.
    fn maximises(&self) -> bool;

    /// The point at the allowed place nearest to `place`.
    fn atom(&self, place: &[f64], weight: f64) -> Result<Atom>;

    /// The derivatives of its values, coordinate after coordinate.
    fn slopes(&self, atom: &Atom) -> Vec<f64>;

    fn field(&self, atoms: &[Atom]) -> Field;

    fn influence(&self, atom: &Atom, field: &Field) -> Local;

    /// A convex cost of the first coordinate with its two derivatives, and the limit on its mean.
    fn cost(&self, _coordinate: f64) -> [f64; 3] {
        [0.0; 3]
    }

    fn limit(&self) -> f64 {
        f64::INFINITY
    }

    /// The range of each coordinate.
    fn range(&self) -> (f64, f64) {
        (f64::NEG_INFINITY, f64::INFINITY)
    }

    /// The distance over which a point's values change markedly.
    fn scale(&self, place: &[f64]) -> f64;

    /// The best weights for these places, with zeros for those dropped, and the cost's multiplier.
    fn weigh(&self, atoms: &[Atom], options: &Options<'_>) -> Result<(Vec<f64>, f64)>;

    /// Points from which to climb to the peaks of the Lagrangian influence.
    fn candidates(&self, support: &Support) -> Result<Vec<Atom>>;

    /// A bound on the Lagrangian influence over all places, or infinity. `known` is a height that it
    /// reaches, and by how much the bound may exceed the greatest. A higher place comes back too.
    fn ceiling(&self, at: &Support, known: (f64, f64), options: &Options<'_>) -> Result<Ceiling>;

    /// In scales.
    fn distance(&self, a: &[f64], b: &[f64]) -> f64 {
        let square: f64 = a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum();
        if square == 0.0 { 0.0 } else { square.sqrt() / self.scale(a).max(self.scale(b)) }
    }

    /// The influence less `multiplier` times the cost.
    fn lagrangian(&self, atom: &Atom, field: &Field, multiplier: f64) -> Local {
        let (mut local, cost) = (self.influence(atom, field), self.cost(atom.place[0]));
        if multiplier > 0.0 {
            local.value -= multiplier * cost[0];
            local.gradient[0] -= multiplier * cost[1];
            local.curvature[0] -= multiplier * cost[2];
        }
        local
    }
}
