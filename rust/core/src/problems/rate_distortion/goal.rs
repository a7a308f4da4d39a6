//! What is optimised, how its bounds follow from a slope, and the search for the slope.

use super::pass::{Moments, Slope};
use super::table::{Side, Table};
use crate::solver::driver::Bounds;
use crate::solver::newton::Level;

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
    /// The lower bound that a supporting level at `slope` proves, as an offset and the rest.
    pub fn lower(self, table: &Table<'_>, slope: Slope, support: f64) -> (f64, f64) {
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

    /// The bounds from a conditional's rate and excess, and a supporting level at `slope`.
    pub fn bounds(
        self,
        table: &Table<'_>,
        slope: Slope,
        rate: f64,
        excess: f64,
        support: f64,
    ) -> Bounds {
        let value = match self {
            Self::Slope { .. } if slope.size.is_finite() => rate.max(0.0) + slope.size * excess,
            Self::Rate(_) => excess,
            _ => rate.max(0.0),
        };
        let (offset, lower) = self.lower(table, slope, support);
        Bounds::within(offset + value, value - lower)
    }

    /// The objective as a function of q alone, that is with the best slope for q. A slope that
    /// is slightly off is corrected for to second order.
    pub fn level(self, table: &Table<'_>, slope: Slope, moments: &Moments) -> Level {
        let Moments { free_energy, excess, variance, unit } = *moments;
        let rounding = 4.0 * f64::EPSILON * (1.0 + free_energy.abs());
        let correction = |miss: f64| {
            let exact = 0.5 * miss * miss / variance;
            if slope.size > 0.0 && exact < 1e-3 { exact } else { 0.0 }
        };
        match self {
            Self::Slope { .. } => Level { value: free_energy, unit: 1.0, noise: rounding },
            Self::Distortion { target, .. } => {
                let room = table.room(target, slope.side);
                let correction = correction((excess - room) * unit);
                let value = free_energy - slope.times(room) + correction;
                Level { value, unit: 1.0, noise: 2.0 * rounding + 0.1 * correction }
            }
            Self::Rate(limit) => {
                let correction = correction(free_energy - slope.times(excess) - limit);
                let value = (free_energy - limit + correction) / unit;
                Level { value, unit: 1.0 / unit, noise: (2.0 * rounding + 0.1 * correction) / unit }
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
        Slope { side, size: size.clamp(1e-300, 1e300) }
    }
}

/// What to do after looking at a slope.
pub enum Next {
    /// It meets the goal.
    Done,
    Try(Slope),
    /// No slope does, for this q.
    Unreachable,
}

/// The e-projection: Newton's method for the slope, kept inside a bracket.
///
/// It aims just inside the constraint, so that an inexact slope still gives a feasible point.
pub struct Search {
    goal: Goal,
    /// How far the slope's logarithm, and the objective in nats, may be off.
    accuracy: f64,
    too_low: Option<f64>,
    too_high: Option<f64>,
    turned: bool,
    looks: usize,
}

const MAX_LOOKS: usize = 400;

impl Search {
    pub fn new(goal: Goal, accuracy: f64) -> Self {
        Self { goal, accuracy, too_low: None, too_high: None, turned: false, looks: 0 }
    }

    pub fn next(&mut self, table: &Table<'_>, slope: Slope, moments: &Moments) -> Next {
        let Moments { free_energy, excess, variance, unit } = *moments;
        let size = slope.size;
        let sensitivity = (variance * (size / unit).powi(2)).min(1.0);
        match self.goal {
            Goal::Slope { .. } => Next::Done,
            Goal::Distortion { target, exact } => {
                let room = table.room(target, slope.side);
                // With forbidden pairs the curve may turn anywhere, so no side is the safe one.
                let accuracy = if exact && table.forbids { 0.0 } else { self.accuracy };
                let window = (accuracy * sensitivity / unit).min(0.1 * room).max(1e-14 * room);
                let spare = room - excess;
                if spare >= 0.0 && (spare <= window || (!exact && size * spare < 1e-17)) {
                    return Next::Done;
                }
                if size == 0.0 && spare > 0.0 {
                    if std::mem::replace(&mut self.turned, true) {
                        return Next::Done;
                    }
                    (self.too_low, self.too_high) = (None, None);
                    return Next::Try(Slope { side: slope.side.other(), size });
                }
                let step =
                    (excess / (room - 0.5 * window)).ln() * (excess * unit / variance) * unit;
                self.narrow(table, slope, spare < 0.0, size + step, spare >= 0.0)
            }
            Goal::Rate(limit) => {
                let rate = free_energy - slope.times(excess);
                let window =
                    (self.accuracy * sensitivity).max(8.0 * f64::EPSILON * (1.0 + free_energy));
                let spare = limit + 2.0 * f64::EPSILON * (1.0 + free_energy) - rate;
                if spare >= 0.0 && (spare <= window || excess == 0.0) {
                    return Next::Done;
                }
                if size == 0.0 && spare < 0.0 {
                    return Next::Unreachable;
                }
                let aim = (rate + spare - 0.5 * window).max(0.5 * limit);
                let step = (aim / rate).ln() * rate / variance;
                let guess = if step < -30.0 { 0.0 } else { size * step.clamp(-3.0, 3.0).exp() };
                self.narrow(table, slope, spare > 0.0, guess, spare >= 0.0)
            }
        }
    }

    fn narrow(
        &mut self,
        table: &Table<'_>,
        slope: Slope,
        low: bool,
        guess: f64,
        feasible: bool,
    ) -> Next {
        let size = slope.size;
        *(if low { &mut self.too_low } else { &mut self.too_high }) = Some(size);
        self.looks += 1;
        let (bottom, top) = (self.too_low.unwrap_or(0.0), self.too_high.unwrap_or(f64::INFINITY));
        let collapsed =
            bottom >= top * (1.0 - 4.0 * f64::EPSILON) || self.looks > MAX_LOOKS || bottom >= 1e300;
        if collapsed {
            let other = if low { self.too_high } else { self.too_low };
            return match other {
                _ if feasible => Next::Done,
                Some(size) if self.looks <= MAX_LOOKS + 2 => Next::Try(Slope { size, ..slope }),
                _ => Next::Unreachable,
            };
        }
        let scale = 1.0 / (table.end(Side::Greatest) - table.end(Side::Least)).max(1e-300);
        // A guess within rounding of the last look would repeat it.
        let guess =
            if low { guess.max(size * (1.0 + 2.0 * f64::EPSILON)).min(guess * 2.0) } else { guess };
        let ceiling = if bottom > 0.0 { top.min(100.0 * bottom) } else { top };
        // Every fourth look of a long search bisects, whatever Newton's method says.
        let trusted = self.looks < 12 || !self.looks.is_multiple_of(4);
        let size = if trusted && guess > bottom && guess < ceiling {
            guess
        } else if top == f64::INFINITY {
            if bottom > 0.0 { bottom * 4f64.powi(1 + self.looks.min(40) as i32 / 2) } else { scale }
        } else if bottom > 0.0 {
            let close = (guess / top - 1.0).abs() < 4.0 * f64::EPSILON;
            if close { top * (1.0 - 2.0 * f64::EPSILON) } else { bottom.sqrt() * top.sqrt() }
        } else if self.too_low.is_none() && (table.forbids || self.looks > 8) {
            0.0
        } else {
            top / 4f64.powi(1 + self.looks.min(40) as i32 / 2)
        };
        Next::Try(Slope { size: size.min(1e300), ..slope })
    }
}
