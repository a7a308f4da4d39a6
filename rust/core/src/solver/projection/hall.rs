//! Finds violations of Hall's condition between two histograms.
//!
//! A transport plan on the allowed pairs exists if and only if no set of columns demands more mass
//! than the rows that can reach the set supply. Only the upper level sets of given weights are
//! tested, because the multipliers of starved columns grow fastest.

use crate::simd::vector::argsort;

/// The columns in falling order of their weights. Each prefix of that order is a level set.
pub struct LevelSets<'a> {
    masses: &'a [f64],
    /// Columns without mass are left out.
    pub order: Vec<usize>,
}

impl<'a> LevelSets<'a> {
    pub fn new(masses: &'a [f64], weights: &[f64]) -> Self {
        let mut order = argsort(weights);
        order.retain(|&column| masses[column] > 0.0);
        order.reverse();
        Self { masses, order }
    }

    /// Returns the length of the prefix whose demand most exceeds its supply, that demand, and that
    /// supply. For each row, `rows` yields the first place in the order that the row can reach, and
    /// the row's mass.
    pub fn most_starved(&self, rows: impl Iterator<Item = (usize, f64)>) -> (usize, f64, f64) {
        let mut supply = vec![0.0; self.order.len()];
        rows.for_each(|(first, mass)| supply[first] += mass);
        let (mut demand, mut supplied, mut worst) = (0.0, 0.0, (0, 0.0, 0.0));
        for (place, &column) in self.order.iter().enumerate() {
            (demand, supplied) = (demand + self.masses[column], supplied + supply[place]);
            if demand - supplied > worst.1 - worst.2 {
                worst = (place + 1, demand, supplied);
            }
        }
        worst
    }
}
