//! The interface between the mass-point solver and a problem.
//!
//! A point at a place x has a vector of values v(x) over some cells, such as a channel's output
//! probabilities for the input x. The objective depends on the points through the mixture sum_k w_k
//! v(x_k), and possibly a term that is linear in the weights w. The influence at x is the
//! objective's derivative by the weight of a point there.

use std::sync::Arc;

use super::Support;
use super::branch_and_bound::Ceiling;
use crate::runtime::memory::claim;
use crate::{Options, Result};

/// A mass point, with its values v(place).
#[derive(Clone)]
pub struct Atom {
    pub place: Vec<f64>,
    pub weight: f64,
    /// The index of the first cell that `values` covers. The values outside that window are zero.
    pub first: usize,
    /// Atoms are cloned often, so the clones share this vector.
    pub values: Arc<Vec<f64>>,
    /// Further data that the problem caches for the place, such as the values' derivatives.
    pub cache: Arc<Vec<f64>>,
}

impl Atom {
    pub fn new(
        place: Vec<f64>,
        weight: f64,
        first: usize,
        values: Vec<f64>,
        cache: Vec<f64>,
    ) -> Self {
        claim(values.capacity() + cache.capacity());
        Self { place, weight, first, values: values.into(), cache: cache.into() }
    }
}

/// The objective of a set of mass points, in nats, with the data from which its derivatives follow.
#[derive(Clone)]
pub struct Field {
    pub value: f64,
    /// An allowance for the rounding error of `value`.
    pub noise: f64,
    /// How far `value` may exceed what the points attain for other reasons, such as quadrature.
    pub overstatement: f64,
    /// The mean of the influence under the weights.
    pub mean_influence: f64,
    /// For each cell, the coefficient from which the problem computes the influence.
    pub duals: Vec<f64>,
    /// For each cell, the square root of the objective's negated second derivative by the mixture.
    pub roots: Vec<f64>,
}

/// The value, the gradient and the Hessian of a function at one place.
#[derive(Clone)]
pub struct Local {
    pub value: f64,
    pub gradient: Vec<f64>,
    /// The Hessian, row after row. Empty if the place has too many coordinates for Newton's method.
    pub curvature: Vec<f64>,
}

/// A concave objective of a distribution on a continuum, with at most one limit on a mean cost.
pub trait Problem {
    /// Whether results are reported as a maximum of the objective, or else as a minimum of its
    /// negative.
    fn maximises(&self) -> bool;

    /// Makes a point at the allowed place that is nearest to `place`.
    fn atom(&self, place: &[f64], weight: f64) -> Result<Atom>;

    /// The derivatives of the atom's values by its place, coordinate after coordinate.
    fn slopes(&self, atom: &Atom) -> Vec<f64>;

    /// Evaluates the objective of these points.
    fn field(&self, atoms: &[Atom]) -> Field;

    /// The influence function at the atom's place, for the distribution that gave `field`.
    fn influence(&self, atom: &Atom, field: &Field) -> Local;

    /// A convex cost of the first coordinate, with its first and second derivatives.
    fn cost(&self, _coordinate: f64) -> [f64; 3] {
        [0.0; 3]
    }

    /// The limit on the mean cost.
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

    /// An upper bound on the Lagrangian influence over all places, or infinity if none is known.
    /// `known` holds a height that the influence reaches, and the accuracy that is wanted of the
    /// bound.
    fn ceiling(&self, at: &Support, known: (f64, f64), options: &Options<'_>) -> Result<Ceiling>;

    /// The Euclidean distance, divided by the larger [`Self::scale`] of the two places.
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
