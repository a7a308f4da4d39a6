//! A vector that starts on a cache line, so that wide loads and stores do not straddle two.

use std::ops::{Deref, DerefMut};

/// The doubles in a cache line.
pub const LINE: usize = 8;

/// A slice of doubles that starts at the first cache line boundary within `values`.
pub struct Aligned {
    values: Vec<f64>,
    start: usize,
}

impl Aligned {
    pub fn zeros(length: usize) -> Self {
        let mut values = vec![0.0; length + LINE];
        let start = values.as_ptr().align_offset(LINE * size_of::<f64>()).min(LINE);
        values.truncate(start + length);
        Self { values, start }
    }

    /// Converts to a plain vector, by moving the values to the front of the same allocation.
    pub fn into_vec(mut self) -> Vec<f64> {
        self.values.drain(..self.start);
        self.values
    }
}

impl Deref for Aligned {
    type Target = [f64];

    #[inline]
    fn deref(&self) -> &[f64] {
        &self.values[self.start..]
    }
}

impl DerefMut for Aligned {
    #[inline]
    fn deref_mut(&mut self) -> &mut [f64] {
        &mut self.values[self.start..]
    }
}
