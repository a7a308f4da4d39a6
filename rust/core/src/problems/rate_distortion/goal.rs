//! What is optimised, and how its bounds follow from a slope.

use super::table::Table;
use crate::maps::gibbs::moments::GibbsMoments;
use crate::maps::gibbs::slope::{MAX_SLOPE, Side, Slope};
use crate::simd::vector::largest;
use crate::solver::driver::Bounds;
use crate::solver::simplex::Evaluation;
use crate::tolerances::{MINOR, TINY};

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
    /// The lower bound that a dual bound at `slope` proves, as an offset and the rest.
    fn lower(self, table: &Table<'_>, slope: Slope, support: f64) -> (f64, f64) {
        let (offset, rest) = match self {
            Self::Slope { offset, .. } => (offset, support),
            Self::Distortion { target, .. } => {
                (0.0, support - slope.times(table.room(target, slope.side)))
            }
            Self::Rate(limit) => (
                table.end(Side::Least),
                if slope.size > 0.0 { (support - limit) / slope.size } else { 0.0 },
            ),
        };
        (offset, rest.max(0.0))
    }

    /// The bounds from a conditional's rate and excess, and a dual bound at `slope`. The rate is a
    /// difference of terms as large as `free_energy`.
    pub fn bounds(
        self,
        table: &Table<'_>,
        slope: Slope,
        (rate, free_energy): (f64, f64),
        excess: f64,
        support: f64,
    ) -> Bounds {
        let value = match self {
            Self::Slope { .. } if slope.size.is_finite() => rate.max(0.0) + slope.size * excess,
            Self::Rate(_) => excess,
            _ => rate.max(0.0),
        };
        let (offset, lower) = self.lower(table, slope, support);
        // A rate is a difference of entropies, and the slope turns its rounding into distortion.
        let (nats, size) = (1.0 + free_energy.max(support.abs() + rate.abs()), slope.size);
        let terms = match self {
            Self::Rate(_) if size > 0.0 => {
                value + (0.5 * nats / size).min(table.span() / f64::EPSILON)
            }
            Self::Rate(_) => value,
            _ => nats,
        };
        Bounds::within(offset + value, value - lower, terms)
    }

    /// The objective as a function of q alone, that is with the best slope for q. A slope that
    /// is slightly off is corrected for to second order.
    pub fn objective(self, table: &Table<'_>, slope: Slope, moments: &GibbsMoments) -> Evaluation {
        let GibbsMoments { free_energy, excess, variance, scale: unit } = *moments;
        let rounding = 4.0 * f64::EPSILON * (1.0 + free_energy.abs());
        let correction = |miss: f64| {
            let exact = 0.5 * miss * miss / variance;
            if slope.size > 0.0 && exact < MINOR { exact } else { 0.0 }
        };
        match self {
            Self::Slope { .. } => Evaluation { value: free_energy, unit: 1.0, noise: rounding },
            Self::Distortion { target, .. } => {
                let room = table.room(target, slope.side);
                let correction = correction((excess - room) * unit);
                let value = free_energy - slope.times(room) + correction;
                Evaluation { value, unit: 1.0, noise: 2.0 * rounding + 0.1 * correction }
            }
            Self::Rate(limit) => {
                let correction = correction(free_energy - slope.times(excess) - limit);
                let value = (free_energy - limit + correction) / unit;
                Evaluation {
                    value,
                    unit: 1.0 / unit,
                    noise: (2.0 * rounding + 0.1 * correction) / unit,
                }
            }
        }
    }

    /// A guess at the gap in rate that the tolerance stands for.
    pub fn tolerance_in_nats(self, table: &Table<'_>, tolerance: f64) -> f64 {
        match self {
            // Near the least rate the slope can be tiny, and magnifies every error.
            Self::Rate(limit) if table.forbids || limit < 0.01 => 0.0,
            Self::Rate(_) => tolerance / table.span(),
            _ => tolerance,
        }
    }

    /// A slope to start the search from.
    pub fn first_slope(self, table: &Table<'_>, hint: Option<f64>) -> Slope {
        let (side, distance) = match self {
            Self::Slope { slope, .. } => return slope,
            Self::Distortion { target, exact } => {
                let beyond = exact && table.room(target, Side::Least) > table.span();
                let side = if beyond { Side::Greatest } else { Side::Least };
                (side, 2.0 * table.room(target, side).abs())
            }
            Self::Rate(_) => (Side::Least, table.span()),
        };
        let usable = |beta: &f64| side.sign() * beta > 0.0 && beta.is_finite();
        let size = hint.filter(usable).map_or(1.0 / distance, f64::abs);
        Slope { side, size: size.clamp(TINY, MAX_SLOPE) }
    }
}

/// A lower bound on rate + slope * excess, over all conditionals (Blahut 1972). Each entry of
/// `growth` may lack `left_out`.
pub fn dual_bound(free_energy: f64, growth: &[f64], left_out: f64) -> f64 {
    free_energy - (largest(growth) + left_out).ln()
}
