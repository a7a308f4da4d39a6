//! The three forms of the rate-distortion objective, and their bounds.
//!
//! A dual bound is a lower bound on rate + slope * excess over all conditionals. Fixing the excess
//! or the rate in that inequality bounds the other one.

use super::table::RateData;
use crate::maps::gibbs::moments::GibbsMoments;
use crate::maps::gibbs::slope::{MAX_SLOPE, Side, Slope};
use crate::simd::vector::largest;
use crate::solver::driver::Bounds;
use crate::solver::simplex::Evaluation;
use crate::tolerances::{MINOR, TINY};

/// What a method minimises. It is the caller's target after the ends of the curve are dealt with.
#[derive(Clone, Copy)]
pub enum Goal {
    /// The least rate + slope * excess. The value reported is that plus `offset`.
    Slope { slope: Slope, offset: f64 },
    /// The least rate with a distortion of at most, or exactly, the target.
    Distortion { target: f64, exact: bool },
    /// The least distortion with at most this rate.
    Rate(f64),
}

impl Goal {
    /// The upper bound from a conditional's rate and excess, and the lower one from the bound
    /// `dual` at `slope`. The rate was computed as a difference of terms as large as `free_energy`.
    pub fn bounds(
        self,
        table: &RateData<'_>,
        slope: Slope,
        (rate, free_energy): (f64, f64),
        excess: f64,
        dual: f64,
    ) -> Bounds {
        let value = match self {
            Self::Slope { .. } if slope.size.is_finite() => rate.max(0.0) + slope.size * excess,
            Self::Rate(_) => excess,
            _ => rate.max(0.0),
        };
        // The offset is kept out of the gap, so that its rounding does not enter.
        let (offset, lower) = match self {
            Self::Slope { offset, .. } => (offset, dual),
            Self::Distortion { target, .. } => {
                (0.0, dual - slope.times(table.excess_of(target, slope.side)))
            }
            Self::Rate(limit) if slope.size > 0.0 => {
                (table.end(Side::Least), (dual - limit) / slope.size)
            }
            Self::Rate(_) => (table.end(Side::Least), 0.0),
        };
        // `terms` is the size of the numbers whose rounding enters the bounds. Under a limit on the
        // rate, an error in nats is divided by the slope to give a distortion. The cap keeps the
        // allowance within a few spans of the curve. The factor 0.5 is chosen, and not derived.
        let (nats, size) = (1.0 + free_energy.max(dual.abs() + rate.abs()), slope.size);
        let terms = match self {
            Self::Rate(_) if size > 0.0 => {
                value + (0.5 * nats / size).min(table.span() / f64::EPSILON)
            }
            Self::Rate(_) => value,
            _ => nats,
        };
        Bounds::within(offset + value, value - lower.max(0.0), terms)
    }

    /// The objective as a function of q alone, that is with the best slope for q. A slope that
    /// is slightly off is corrected for to second order.
    pub fn objective(
        self,
        table: &RateData<'_>,
        slope: Slope,
        moments: &GibbsMoments,
    ) -> Evaluation {
        let GibbsMoments { free_energy, excess, variance, scale } = *moments;
        // An estimate of the rounding of F. It and the tenth of the correction below are margins
        // for comparing steps, and enter no bound.
        let rounding = 4.0 * f64::EPSILON * (1.0 + free_energy.abs());
        // The dual function is concave in the slope, with the derivative `miss` and the curvature
        // `variance`. So its maximum lies about miss^2 / (2 variance) higher.
        let correction = |miss: f64| {
            let exact = 0.5 * miss * miss / variance;
            if slope.size > 0.0 && exact < MINOR { exact } else { 0.0 }
        };
        match self {
            Self::Slope { .. } => Evaluation { value: free_energy, per_nat: 1.0, noise: rounding },
            Self::Distortion { target, .. } => {
                let budget = table.excess_of(target, slope.side);
                let correction = correction((excess - budget) * scale);
                let value = free_energy - slope.times(budget) + correction;
                Evaluation { value, per_nat: 1.0, noise: 2.0 * rounding + 0.1 * correction }
            }
            Self::Rate(limit) => {
                let correction = correction(free_energy - slope.times(excess) - limit);
                let value = (free_energy - limit + correction) / scale;
                let noise = (2.0 * rounding + 0.1 * correction) / scale;
                Evaluation { value, per_nat: 1.0 / scale, noise }
            }
        }
    }

    /// An estimate of the gap in rate that corresponds to `tolerance`, or zero if there is no safe
    /// one.
    pub fn tolerance_in_nats(self, table: &RateData<'_>, tolerance: f64) -> f64 {
        match self {
            // Near the least rate the slope can be tiny, and magnifies every error.
            Self::Rate(limit) if table.forbids || limit < 0.01 => 0.0,
            Self::Rate(_) => tolerance / table.span(),
            _ => tolerance,
        }
    }

    /// The slope at which the search starts: `hint` if it has the right sign, or else the
    /// reciprocal of a typical excess.
    pub fn first_slope(self, table: &RateData<'_>, hint: Option<f64>) -> Slope {
        let (side, distance) = match self {
            Self::Slope { slope, .. } => return slope,
            Self::Distortion { target, exact } => {
                let beyond = exact && table.excess_of(target, Side::Least) > table.span();
                let side = if beyond { Side::Greatest } else { Side::Least };
                (side, 2.0 * table.excess_of(target, side).abs())
            }
            Self::Rate(_) => (Side::Least, table.span()),
        };
        let usable = |beta: &f64| side.sign() * beta > 0.0 && beta.is_finite();
        let size = hint.filter(usable).map_or(1.0 / distance, f64::abs);
        Slope { side, size: size.clamp(TINY, MAX_SLOPE) }
    }
}

/// The lower bound F - log max c on rate + slope * excess, over all conditionals (Blahut 1972).
/// Each entry of `growth`, which is c, may be too small by up to `left_out`.
pub fn dual_bound(free_energy: f64, growth: &[f64], left_out: f64) -> f64 {
    free_energy - (largest(growth) + left_out).ln()
}
