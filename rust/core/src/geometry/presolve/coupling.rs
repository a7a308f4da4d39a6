//! Multipliers for the rows that vanish on a face of the states.
//!
//! They change nothing on the face, but can cancel the gradient between the face and the rest.
//! What is cancelled no longer costs the root of the mass that leaks.

use super::conditioning::DependentRow;
use super::face::Face;
use crate::linalg::double_double::{combined, rounded, weighted_sum};
use crate::linalg::sparse::Sparse;
use crate::simd::vector::{add_scaled, dot, norm, scale};
use crate::tolerances::FEASIBILITY;

/// A combination whose coupling is a smaller share of its weights would need too large a multiplier.
const LEAST_COUPLING: f64 = 1e-5;

/// A combination of the given rows that vanishes on the face.
struct Decoupler {
    weights: Vec<f64>,
    /// Its entries between the face and the rest. These are orthonormal over the decouplers.
    coupling: Vec<f64>,
    /// How far it and its target are from vanishing.
    error: f64,
}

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
        for repeat in dependent.iter().filter(|_| face.turns()) {
            let mut weights = vec![0.0; targets.len()];
            repeat.weights.iter().for_each(|&(k, weight)| weights[k] = weight.0);
            let mut coupling = face.coupling(&rounded(&combined(&repeat.weights, rows)));
            let mut error = repeat.remainder + weighted_sum(&repeat.weights, targets).abs();
            for other in &decouplers {
                let share = dot(&coupling, &other.coupling);
                add_scaled(&mut coupling, -share, &other.coupling);
                add_scaled(&mut weights, -share, &other.weights);
                error += share.abs() * other.error;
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

    /// Adds to `weights` what cancels most of the coupling of `reduced`. Returns what that costs.
    pub fn cancel(&self, face: &Face, reduced: &[f64], weights: &mut [f64]) -> f64 {
        let coupling = if self.0.is_empty() { Vec::new() } else { face.coupling(reduced) };
        let cost = |decoupler: &Decoupler| {
            let share = dot(&coupling, &decoupler.coupling);
            add_scaled(weights, share, &decoupler.weights);
            share.abs() * decoupler.error
        };
        self.0.iter().map(cost).sum()
    }
}
