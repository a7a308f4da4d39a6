//! Multipliers for the combinations of rows that vanish on a face of the states.
//!
//! A matrix's *coupling* is its block between the face and the orthogonal complement. If a mass m
//! can leak off the face, a reduced gradient with the coupling C adds 2 sqrt(m) |C| to the error
//! allowance, which is far more than m. A combination that vanishes on the face changes nothing
//! there, but its coupling can cancel C. The best such combination is found by Gram-Schmidt.

use super::conditioning::DependentRow;
use super::face::Face;
use crate::linalg::double_double::{combined, rounded, weighted_sum};
use crate::linalg::sparse::Sparse;
use crate::simd::vector::{add_scaled, dot, norm, scale};
use crate::tolerances::FEASIBILITY;

/// A combination whose coupling is a smaller fraction of its weights would need too large a
/// multiplier.
const LEAST_COUPLING: f64 = 1e-5;

/// A combination of the given rows that vanishes on the face.
struct Decoupler {
    weights: Vec<f64>,
    /// The combination's coupling. Those of all decouplers are orthonormal.
    coupling: Vec<f64>,
    /// The length of the combination on the face plus the size of its target. Both should be zero.
    error: f64,
}

/// An orthonormal basis of the couplings that can be cancelled.
#[derive(Default)]
pub struct Decoupling(Vec<Decoupler>);

impl Decoupling {
    pub fn new(
        face: &Face,
        dependent: &[DependentRow],
        rows: &Sparse<'_>,
        targets: &[f64],
    ) -> Self {
        let mut decouplers: Vec<Decoupler> = Vec::new();
        for repeat in dependent.iter().filter(|_| face.is_rotated()) {
            let mut weights = vec![0.0; targets.len()];
            repeat.weights.iter().for_each(|&(k, weight)| weights[k] = weight.0);
            let mut coupling = face.coupling(&rounded(&combined(&repeat.weights, rows)));
            let mut error = repeat.remainder + weighted_sum(&repeat.weights, targets).abs();
            for other in &decouplers {
                let overlap = dot(&coupling, &other.coupling);
                add_scaled(&mut coupling, -overlap, &other.coupling);
                add_scaled(&mut weights, -overlap, &other.weights);
                error += overlap.abs() * other.error;
            }
            let length = norm(&coupling);
            if length > LEAST_COUPLING * norm(&weights) && error < FEASIBILITY * length {
                scale(&mut weights, length.recip());
                scale(&mut coupling, length.recip());
                decouplers.push(Decoupler { weights, coupling, error: error / length });
            }
        }
        Self(decouplers)
    }

    /// Adds to `weights` the combination that cancels most of the coupling of the `reduced`
    /// gradient. Returns the error allowance: a decoupler with the multiplier t moves the dual
    /// bound by at most |t| times its `error`, since a state has a norm of at most one.
    pub fn cancel(&self, face: &Face, reduced: &[f64], weights: &mut [f64]) -> f64 {
        let coupling = if self.0.is_empty() { Vec::new() } else { face.coupling(reduced) };
        let allowance = |decoupler: &Decoupler| {
            let overlap = dot(&coupling, &decoupler.coupling);
            add_scaled(weights, overlap, &decoupler.weights);
            overlap.abs() * decoupler.error
        };
        self.0.iter().map(allowance).sum()
    }
}
