//! What the dense and the sparse iteration share: the objective, and the test for a plateau.

use super::joint::JointXY;
use crate::solver::driver::Bounds;

/// A cluster with less mass than this is dropped, unless its mass is growing.
pub const DEAD: f64 = 1e-13;

/// The objective `value` of an encoder, with `entropy` H(T), `compression` I(X;T) and `relevance`
/// I(T;Y), all in nats.
#[derive(Clone, Copy, Default)]
pub struct Measures {
    pub value: f64,
    pub entropy: f64,
    pub compression: f64,
    pub relevance: f64,
    /// The magnitude of the terms that cancel in `value`, which sets the scale of its rounding
    /// error.
    terms: f64,
}

impl Measures {
    /// From `entropy` H(T), `equivocation` H(T|X) and `negentropy` -H(T, Y).
    pub fn new(
        joint: &JointXY,
        (alpha, beta): (f64, f64),
        entropy: f64,
        equivocation: f64,
        negentropy: f64,
    ) -> Self {
        let entropy = entropy.max(0.0);
        let relevance = (entropy + joint.label_entropy + negentropy).max(0.0);
        let (value, compression) =
            (entropy - alpha * equivocation - beta * relevance, (entropy - equivocation).max(0.0));
        // H(T|X) <= H(T) and H(T, Y) <= H(T) + H(Y), so no term of the value exceeds this. The
        // added nat covers the rounding of masses near one, whose entropy is near zero.
        let terms = (1.0 + beta) * (1.0 + entropy + joint.label_entropy);
        Self { value, entropy, compression, relevance, terms }
    }

    /// Whether the value is at most that of `other`, up to rounding. The factor 16 is a safety
    /// margin for the logarithms and sums in both values, and is not proved. It only decides
    /// whether a step is accepted, and enters no bound.
    pub fn is_no_worse(&self, other: &Self) -> bool {
        self.value <= other.value + 16.0 * f64::EPSILON * other.terms
    }

    /// The bounds on the optimum: this encoder's value from above, and nothing from below.
    pub fn bounds(&self, stationarity: f64) -> Bounds {
        // Only the upper bound is finite, so the value that is reported is rounded up to it.
        let bounds = Bounds::within(self.value, f64::INFINITY, self.terms);
        Bounds { value: bounds.upper, stationarity, ..bounds }
    }
}

/// Along a flat direction the steps keep moving mass without lowering the objective. So a run also
/// ends once this many steps together gain less than the tolerance.
const PLATEAU: usize = 16;

/// The latest values of the objective, in a ring buffer.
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

    /// How far `value` is from the value [`PLATEAU`] steps ago. Infinite before that many steps.
    pub fn gain(&self, value: f64) -> f64 {
        if self.steps <= PLATEAU {
            return f64::INFINITY;
        }
        (self.values[self.steps % (PLATEAU + 1)] - value).abs()
    }
}
