//! The multiplier of the distortion, which is the slope of the curve.

use super::table::{Side, Table};
use crate::simd::tilt::Tilt;

/// The steepest finite slope. A few times it still does not overflow.
pub const MAX_SLOPE: f64 = 1e307;
/// At a slope of zero, distances are measured in this share of their range, or of the next.
const LEAST_UNIT: f64 = 1e-30;
const LEAST_RANGE: f64 = 1e-250;

/// A multiplier of the distortion.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Slope {
    pub side: Side,
    /// From zero to infinity.
    pub size: f64,
}

impl Slope {
    pub fn from_beta(beta: f64) -> Self {
        Self { side: if beta < 0.0 { Side::Greatest } else { Side::Least }, size: beta.abs() }
    }

    pub fn beta(self) -> f64 {
        self.side.sign() * self.size + 0.0
    }

    /// `size * distance`, where no distance costs nothing even at an infinite slope.
    pub fn times(self, distance: f64) -> f64 {
        if distance == 0.0 { 0.0 } else { self.size * distance }
    }

    /// The tilt of one row, with moments in units of `1 / unit`.
    pub fn tilt(self, table: &Table<'_>, x: usize, unit: f64) -> Tilt {
        Tilt { origin: table.origin(x, self.side), slope: self.size.min(f64::MAX), unit }
    }

    /// The scale in which distances are of order one.
    pub fn unit(self, table: &Table<'_>) -> f64 {
        let whole = table.end(Side::Greatest) - table.end(Side::Least);
        self.size.max(LEAST_UNIT / whole.max(LEAST_RANGE)).clamp(1.0 / MAX_SLOPE, MAX_SLOPE)
    }
}
