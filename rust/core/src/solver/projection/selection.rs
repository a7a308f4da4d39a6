//! A subset of the indices of a vector, for problems from which empty cells or rows are left out.

use std::iter::zip;

use crate::runtime::memory::claim;

/// The indices that a smaller problem keeps of a larger one.
#[derive(Clone)]
pub struct Selection {
    /// The kept indices, in rising order.
    pub places: Vec<usize>,
    /// The length of the full vector.
    pub given: usize,
}

impl Selection {
    /// Selects the indices below `given` that satisfy `is_kept`.
    pub fn new(given: usize, is_kept: impl Fn(usize) -> bool) -> Self {
        Self { places: (0..given).filter(|&k| is_kept(k)).collect(), given }
    }

    /// The kept entries of a full vector.
    pub fn restrict(&self, full: &[f64]) -> Vec<f64> {
        self.places.iter().map(|&place| full[place]).collect()
    }

    /// The full vector that has the entries `kept`, and `filler` at all other indices.
    pub fn expand(&self, kept: &[f64], filler: f64) -> Vec<f64> {
        claim(self.given);
        let mut full = vec![filler; self.given];
        zip(&self.places, kept).for_each(|(&place, &value)| full[place] = value);
        full
    }
}
