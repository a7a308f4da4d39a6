//! The e-projection of rate-distortion: a safeguarded Newton search for the slope that meets the goal.

use super::goal::Goal;
use super::table::Table;
use crate::maps::gibbs::moments::GibbsMoments;
use crate::maps::gibbs::slope::{MAX_SLOPE, Side, Slope};
use crate::tolerances::{SUM_ROUNDING, TINY, UNSEEN};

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
pub struct SlopeSearch {
    goal: Goal,
    /// How far the slope's logarithm, and the objective in nats, may be off.
    accuracy: f64,
    too_low: Option<f64>,
    too_high: Option<f64>,
    turned: bool,
    looks: usize,
}

const MAX_LOOKS: usize = 400;

impl SlopeSearch {
    pub fn new(goal: Goal, accuracy: f64) -> Self {
        Self { goal, accuracy, too_low: None, too_high: None, turned: false, looks: 0 }
    }

    pub fn next(&mut self, table: &Table<'_>, slope: Slope, moments: &GibbsMoments) -> Next {
        let GibbsMoments { free_energy, excess, variance, scale: unit } = *moments;
        let size = slope.size;
        let sensitivity = (variance * (size / unit).powi(2)).min(1.0);
        match self.goal {
            Goal::Slope { .. } => Next::Done,
            Goal::Distortion { target, exact } => {
                let room = table.room(target, slope.side);
                // With forbidden pairs the curve may turn anywhere, so no side is the safe one.
                let accuracy = if exact && table.forbids { 0.0 } else { self.accuracy };
                let window =
                    (accuracy * sensitivity / unit).min(0.1 * room).max(SUM_ROUNDING * room);
                let spare = room - excess;
                if spare >= 0.0 && (spare <= window || (!exact && size * spare < UNSEEN)) {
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
                let wanted = (rate + spare - 0.5 * window).max(0.5 * limit);
                let step = (wanted / rate).ln() * rate / variance;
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
        let collapsed = bottom >= top * (1.0 - 4.0 * f64::EPSILON)
            || self.looks > MAX_LOOKS
            || bottom >= MAX_SLOPE;
        if collapsed {
            let other = if low { self.too_high } else { self.too_low };
            return match other {
                _ if feasible => Next::Done,
                Some(size) if self.looks <= MAX_LOOKS + 2 => Next::Try(Slope { size, ..slope }),
                _ => Next::Unreachable,
            };
        }
        let scale = 1.0 / (table.end(Side::Greatest) - table.end(Side::Least)).max(TINY);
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
        Next::Try(Slope { size: size.min(MAX_SLOPE), ..slope })
    }
}
