//! The multiplier of the distortion, which is the slope of the rate-distortion curve.

use crate::simd::tilt::RowTilt;

/// The steepest finite slope. A few times it still does not overflow.
pub const MAX_SLOPE: f64 = 1e307;

/// Which end of the distortions a slope pulls toward. Only an equality can need the greatest.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Side {
    Least = 0,
    Greatest = 1,
}

impl Side {
    pub fn sign(self) -> f64 {
        if self == Self::Least { 1.0 } else { -1.0 }
    }

    pub fn other(self) -> Self {
        if self == Self::Least { Self::Greatest } else { Self::Least }
    }
}

/// The multiplier beta of the distortion, as a side and a size. A slope of zero still has a side.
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

    /// The signed multiplier. Adding zero turns -0.0 into 0.0.
    pub fn beta(self) -> f64 {
        self.side.sign() * self.size + 0.0
    }

    /// `size * distance`, which is zero for a distance of zero even at an infinite slope.
    pub fn times(self, distance: f64) -> f64 {
        if distance == 0.0 { 0.0 } else { self.size * distance }
    }
}

/// The parameters of the kernel K = exp(-slope * |cost - origin|).
#[derive(Clone, Copy)]
pub struct Tilt<'a> {
    pub slope: Slope,
    /// Each row's most extreme finite cost on the slope's side. Distances are measured from there.
    pub origins: &'a [f64],
    /// The moments are those of `scale` * distance, which keeps their squares in range.
    pub scale: f64,
    /// Whether other slopes will follow.
    pub moves: bool,
}

impl Tilt<'_> {
    pub fn of_row(self, row: usize) -> RowTilt {
        RowTilt {
            origin: self.origins[row],
            slope: self.slope.size.min(f64::MAX),
            scale: self.scale,
        }
    }
}
