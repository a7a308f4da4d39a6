//! Hall's condition, which is all that can go wrong between two histograms: no set of columns may ask
//! for more mass than the rows that reach them have.

use crate::simd::vector::argsort;

/// Columns in falling order of some weights, whose leading sets are the ones that are tested.
pub struct LevelSets<'a> {
    masses: &'a [f64],
    /// Without the columns that have no mass.
    pub order: Vec<usize>,
}

impl<'a> LevelSets<'a> {
    pub fn new(masses: &'a [f64], weights: &[f64]) -> Self {
        let mut order = argsort(weights);
        order.retain(|&column| masses[column] > 0.0);
        order.reverse();
        Self { masses, order }
    }

    /// The length of the leading set that lacks most, the mass that it asks for, and the mass that
    /// reaches it. `rows` yields each row's first place in the order that it may reach, with its mass.
    pub fn most_starved(&self, rows: impl Iterator<Item = (usize, f64)>) -> (usize, f64, f64) {
        let mut supply = vec![0.0; self.order.len()];
        rows.for_each(|(first, mass)| supply[first] += mass);
        let (mut wanted, mut at_hand, mut worst) = (0.0, 0.0, (0, 0.0, 0.0));
        for (place, &column) in self.order.iter().enumerate() {
            (wanted, at_hand) = (wanted + self.masses[column], at_hand + supply[place]);
            if wanted - at_hand > worst.1 - worst.2 {
                worst = (place + 1, wanted, at_hand);
            }
        }
        worst
    }
}
