//! The e-projection of rate-distortion: a safeguarded Newton search for the slope that meets the
//! goal.
//!
//! The excess falls and the rate rises with the size of the slope, and the variance of the
//! distortion gives both derivatives. The caller evaluates each slope, and the search proposes the
//! next.

use super::goal::Goal;
use super::table::RateData;
use crate::maps::gibbs::moments::GibbsMoments;
use crate::maps::gibbs::slope::{MAX_SLOPE, Side, Slope};
use crate::tolerances::{SUM_ROUNDING, TINY, UNSEEN};

/// The verdict on a slope that was just evaluated.
pub enum Verdict {
    /// The slope meets the goal.
    Done,
    /// This slope should be evaluated next.
    Try(Slope),
    /// No slope meets the goal for this q.
    Unreachable,
}

/// The e-projection: Newton's method for the slope, kept inside a bracket.
///
/// It aims just inside the constraint, so that an inexact slope still gives a feasible point.
pub struct SlopeSearch {
    goal: Goal,
    /// How far the slope's logarithm, and the objective in nats, may be off.
    accuracy: f64,
    /// The bracket: the last sizes of the slope that proved too low and too high.
    too_low: Option<f64>,
    too_high: Option<f64>,
    /// Whether the search has already passed through zero to the other sign.
    turned: bool,
    trials: usize,
}

/// After this many slopes, the search settles for a feasible end of its bracket.
const MAX_TRIALS: usize = 400;

impl SlopeSearch {
    pub fn new(goal: Goal, accuracy: f64) -> Self {
        Self { goal, accuracy, too_low: None, too_high: None, turned: false, trials: 0 }
    }

    /// Judges `slope` by its moments. A slope is accepted if the constraint's slack is not negative
    /// and is small.
    pub fn next(&mut self, table: &RateData<'_>, slope: Slope, moments: &GibbsMoments) -> Verdict {
        let GibbsMoments { free_energy, excess, variance, scale } = *moments;
        let size = slope.size;
        // The derivative of the rate by the logarithm of the slope, capped at one.
        let sensitivity = (variance * (size / scale).powi(2)).min(1.0);
        match self.goal {
            Goal::Slope { .. } => Verdict::Done,
            Goal::Distortion { target, exact } => {
                let budget = table.excess_of(target, slope.side);
                // With forbidden pairs the curve may turn anywhere, so no side is the safe one.
                let accuracy = if exact && table.forbids { 0.0 } else { self.accuracy };
                let accepted =
                    (accuracy * sensitivity / scale).min(0.1 * budget).max(SUM_ROUNDING * budget);
                let slack = budget - excess;
                if slack >= 0.0 && (slack <= accepted || (!exact && size * slack < UNSEEN)) {
                    return Verdict::Done;
                }
                if size == 0.0 && slack > 0.0 {
                    if std::mem::replace(&mut self.turned, true) {
                        return Verdict::Done;
                    }
                    (self.too_low, self.too_high) = (None, None);
                    return Verdict::Try(Slope { side: slope.side.other(), size });
                }
                // Newton's step on log(excess), aimed at the middle of the accepted slacks.
                let step =
                    (excess / (budget - 0.5 * accepted)).ln() * (excess * scale / variance) * scale;
                self.narrow(table, slope, slack < 0.0, size + step, slack >= 0.0)
            }
            Goal::Rate(limit) => {
                // The rate is a difference of terms of size F. The 2 epsilons below let it exceed
                // the limit by its rounding, and the 8 keep the accepted range wider than that.
                // Both factors are chosen margins.
                let rate = free_energy - slope.times(excess);
                let accepted =
                    (self.accuracy * sensitivity).max(8.0 * f64::EPSILON * (1.0 + free_energy));
                let slack = limit + 2.0 * f64::EPSILON * (1.0 + free_energy) - rate;
                if slack >= 0.0 && (slack <= accepted || excess == 0.0) {
                    return Verdict::Done;
                }
                if size == 0.0 && slack < 0.0 {
                    return Verdict::Unreachable;
                }
                // Newton's step on log(rate) as a function of log(slope).
                let wanted = (rate + slack - 0.5 * accepted).max(0.5 * limit);
                let step = (wanted / rate).ln() * rate / variance;
                let guess = if step < -30.0 { 0.0 } else { size * step.clamp(-3.0, 3.0).exp() };
                self.narrow(table, slope, slack > 0.0, guess, slack >= 0.0)
            }
        }
    }

    /// Records that `slope` is too `low` or else too high. Proposes Newton's `guess` if it lies in
    /// the bracket, and otherwise expands or bisects the bracket geometrically.
    fn narrow(
        &mut self,
        table: &RateData<'_>,
        slope: Slope,
        low: bool,
        guess: f64,
        feasible: bool,
    ) -> Verdict {
        let size = slope.size;
        *(if low { &mut self.too_low } else { &mut self.too_high }) = Some(size);
        self.trials += 1;
        let (bottom, top) = (self.too_low.unwrap_or(0.0), self.too_high.unwrap_or(f64::INFINITY));
        let collapsed = bottom >= top * (1.0 - 4.0 * f64::EPSILON)
            || self.trials > MAX_TRIALS
            || bottom >= MAX_SLOPE;
        if collapsed {
            let other = if low { self.too_high } else { self.too_low };
            return match other {
                _ if feasible => Verdict::Done,
                Some(size) if self.trials <= MAX_TRIALS + 2 => {
                    Verdict::Try(Slope { size, ..slope })
                }
                _ => Verdict::Unreachable,
            };
        }
        let typical = 1.0 / (table.end(Side::Greatest) - table.end(Side::Least)).max(TINY);
        // A guess within rounding of the last trial would repeat it.
        let guess =
            if low { guess.max(size * (1.0 + 2.0 * f64::EPSILON)).min(guess * 2.0) } else { guess };
        let ceiling = if bottom > 0.0 { top.min(100.0 * bottom) } else { top };
        // Every fourth trial of a long search bisects, whatever Newton's method says.
        let trusted = self.trials < 12 || !self.trials.is_multiple_of(4);
        let size = if trusted && guess > bottom && guess < ceiling {
            guess
        } else if top == f64::INFINITY {
            if bottom > 0.0 {
                bottom * 4f64.powi(1 + self.trials.min(40) as i32 / 2)
            } else {
                typical
            }
        } else if bottom > 0.0 {
            let close = (guess / top - 1.0).abs() < 4.0 * f64::EPSILON;
            if close { top * (1.0 - 2.0 * f64::EPSILON) } else { bottom.sqrt() * top.sqrt() }
        } else if self.too_low.is_none() && (table.forbids || self.trials > 8) {
            0.0
        } else {
            top / 4f64.powi(1 + self.trials.min(40) as i32 / 2)
        };
        Verdict::Try(Slope { size: size.min(MAX_SLOPE), ..slope })
    }
}
