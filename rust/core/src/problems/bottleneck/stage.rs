//! What the dense and the sparse iteration share: the objective and its plateau.

use super::joint::Joint;
use crate::solver::driver::Bounds;

/// A cluster of less mass is dead, if it is still shrinking.
pub const DEAD: f64 = 1e-13;

#[derive(Clone, Copy, Default)]
pub struct Measures {
    pub value: f64,
    pub entropy: f64,
    pub compression: f64,
    pub relevance: f64,
    /// The size of the terms that `value` is the difference of.
    terms: f64,
}

impl Measures {
    /// From H(T), H(T|X) and -H(T, Y).
    pub fn new(
        joint: &Joint,
        (alpha, beta): (f64, f64),
        entropy: f64,
        equivocation: f64,
        negentropy: f64,
    ) -> Self {
        let entropy = entropy.max(0.0);
        let relevance = (entropy + joint.label_entropy + negentropy).max(0.0);
        let (value, compression) =
            (entropy - alpha * equivocation - beta * relevance, (entropy - equivocation).max(0.0));
        let terms = (1.0 + beta) * (1.0 + entropy + joint.label_entropy);
        Self { value, entropy, compression, relevance, terms }
    }

    pub fn is_no_worse(&self, other: &Self) -> bool {
        self.value <= other.value + 16.0 * f64::EPSILON * other.terms
    }

    pub fn bounds(&self, stationarity: f64) -> Bounds {
        // The value is all that is proved here, so it is itself rounded upward.
        let bounds = Bounds::within(self.value, f64::INFINITY, self.terms);
        Bounds { value: bounds.upper, stationarity, ..bounds }
    }
}

/// Along a flat direction mass moves for ever at no gain, so a run also ends once this many
/// extrapolated steps together gain less than the tolerance.
const PLATEAU: usize = 16;

/// The last values of the objective.
#[derive(Default)]
pub struct Plateau {
    values: [f64; PLATEAU + 1],
    steps: usize,
}

impl Plateau {
    pub fn record(&mut self, value: f64) {
        self.values[self.steps % (PLATEAU + 1)] = value;
        self.steps += 1;
    }

    pub fn gain(&self, value: f64) -> f64 {
        if self.steps <= PLATEAU {
            return f64::INFINITY;
        }
        (self.values[self.steps % (PLATEAU + 1)] - value).abs()
    }
}
