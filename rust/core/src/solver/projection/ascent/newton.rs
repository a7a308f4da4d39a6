//! The ascent's Newton steps: their damping, their length, and when they end.

use super::{DualAscent, MET, PROGRESS};
use crate::Result;
use crate::geometry::newton::backtracking;
use crate::simd::vector::{absolute_dot, dot, stepped};
use crate::solver::bounds::Stall;
use crate::solver::projection::dual::{Dual, STEEPNESS};
use crate::tolerances::{ARMIJO, NEGLIGIBLE_RESIDUAL};

/// Steps without progress after which a negligible residual is taken as it is.
const IDLE_STEPS: usize = 2;
/// The damping at the start, the least that it falls to unless it holds a step back, and its limits.
pub const FIRST_DAMPING: f64 = 0.1;
const USUAL_DAMPING: f64 = 1e-3;
const DAMPING_RANGE: (f64, f64) = (1e-20, 1e3);
/// The damping held a step back if the slope along it has kept this share. On a face it keeps 1/e.
const HELD_BACK: f64 = 0.5;
/// A step is lengthened if the slope has kept this share, and at most doubled this often.
const ON_A_FACE: f64 = 0.25;
const MAX_DOUBLINGS: i32 = 6;
/// The idle steps after which none is lengthened.
const MAX_IDLE_LENGTHENINGS: usize = 5;
/// An exact line search ends at this share of the first slope, or after this many trials.
const FLAT: f64 = 0.01;
const BISECTIONS: usize = 60;
/// A conflict is looked for at least this often.
const CONFLICT_PERIOD: usize = 8;
/// From this many idle steps on, a certificate is sharpened each time that their number has doubled.
const SHARPEN_FROM: usize = 4;

impl<D: Dual> DualAscent<D> {
    /// The share of `step` that a backtracking line search took, if any.
    fn line_search(&mut self, step: &[f64], slope: f64) -> Result<Option<f64>> {
        let (from, objective, has_kinks) =
            (self.multipliers.clone(), self.objective, self.dual.has_kinks());
        for length in backtracking(1.0) {
            if self.move_if_above(
                &stepped(&from, length, step),
                Some(objective + ARMIJO * length * slope),
            )? {
                return Ok(Some(length));
            } else if has_kinks {
                return self.exact_search(&from, step, slope);
            }
        }
        self.refresh().map(|()| None)
    }

    /// Doubles a whole step, along which the slope fell from `slope` to `slope_left`. On a face a Newton
    /// step only divides the cells that must be empty by e, and a longer one removes them.
    ///
    /// The slope then falls as fast as those cells do. One that stays comes from a conflict, along which
    /// a long step would only empty cells that its proof needs. At negligible residuals there is no
    /// conflict, and it is the Hessian's ridge that keeps the slope up.
    fn lengthen(&mut self, step: &[f64], mut slope: f64, mut slope_left: f64) -> Result<()> {
        let is_negligible = self.error <= self.negligible;
        for doublings in 0..MAX_DOUBLINGS {
            if !(is_negligible || slope_left < HELD_BACK * slope) {
                break;
            }
            let from = self.multipliers.clone();
            let longer = stepped(&from, 2f64.powi(doublings), step);
            let rises = self.move_if_above(&longer, Some(self.objective))?;
            self.dual.residuals(&mut self.residuals, &mut self.terms);
            (slope, slope_left) = (slope_left, dot(step, &self.residuals));
            if !(rises && slope_left > 0.0) {
                self.move_if_above(&from, None)?;
                break;
            }
        }
        self.measure();
        Ok(())
    }

    /// Bisects on the slope. Backtracking would jump over the short stretch on which the unit that
    /// blocks the step is between its limits, and the next Hessian would miss it again.
    fn exact_search(&mut self, from: &[f64], step: &[f64], slope: f64) -> Result<Option<f64>> {
        let (mut short, mut long, before) = (0.0, 1.0, self.objective);
        for _ in 0..BISECTIONS {
            let length = if short == 0.0 { long / 8.0 } else { f64::midpoint(short, long) };
            self.move_if_above(&stepped(from, length, step), None)?;
            self.dual.residuals(&mut self.residuals, &mut self.terms);
            let left = dot(step, &self.residuals);
            if left.abs() <= FLAT * slope && self.objective >= before {
                return Ok(Some(length));
            }
            (short, long) = if left > 0.0 { (length, long) } else { (short, length) };
        }
        self.move_if_above(&stepped(from, short, step), None)?;
        Ok((short > 0.0).then_some(short))
    }

    /// Returns false if the run has stalled.
    pub(super) fn newton_step(&mut self) -> Result<bool> {
        self.measure();
        let (was_negligible, leak_before) = (self.error <= self.negligible, self.leak());
        let step = self.dual.newton_step(&self.residuals, self.damping)?;
        self.last_step = self.dual.newton_step_kind();
        let mut step = step.unwrap_or_else(|| vec![0.0; self.residuals.len()]);
        let slope = dot(&step, &self.residuals);
        let length = if slope > 0.0 { self.line_search(&step, slope)? } else { None };
        self.measure();
        let slope_left = dot(&step, &self.residuals);
        let is_held_back = length == Some(1.0) && slope_left > HELD_BACK * slope;
        let has_sweeps = self.dual.sweeps().is_some();
        // Long steps are blind to light rows, so they end once the worst row makes no progress.
        let may_gain = self.idle_newton_steps <= MAX_IDLE_LENGTHENINGS
            && (!was_negligible || leak_before > 0.0)
            && !self.is_met;
        if has_sweeps && may_gain && length == Some(1.0) && slope_left > ON_A_FACE * slope {
            self.lengthen(&step, slope, slope_left)?;
        }
        self.damping = match length {
            _ if is_held_back => self.damping / 10.0,
            Some(1.0) => (self.damping / 3.0).max(self.damping.min(USUAL_DAMPING)),
            Some(_) if self.dual.has_kinks() => self.damping,
            Some(length) => self.damping / length,
            None => self.damping * 100.0,
        }
        .clamp(DAMPING_RANGE.0, DAMPING_RANGE.1);

        if has_sweeps && !self.is_met {
            // This settles the rows that are too light for the line search to see.
            let mut swept = self.multipliers.clone();
            self.dual.sweep(&mut swept);
            self.move_if_above(&swept, None)?;
            self.measure();
        }
        self.steps += 1;
        let idle = self.stall.idle_steps(self.error, PROGRESS);
        self.idle_newton_steps = idle;
        if self.error > self.negligible.max(self.noise()) {
            if idle >= SHARPEN_FROM && idle.is_power_of_two() {
                let mut sharpened = step.clone();
                self.dual.sharpen(&mut sharpened, &self.residuals)?;
                self.refute(sharpened)?;
            }
            if idle > 1 && (is_held_back || self.steps.is_multiple_of(CONFLICT_PERIOD)) {
                self.refute(step)?;
                self.refute(self.multipliers.clone())?;
            }
        } else if has_sweeps && self.leak() > 0.0 && self.leak() < PROGRESS * leak_before {
            // The residuals no longer show the progress, but the bounds do.
            self.stall = Stall::default();
        } else if !was_negligible && idle < IDLE_STEPS {
            // Long steps on a conflict of rounding would only inflate the multipliers.
            self.damping = self.damping.max(FIRST_DAMPING);
        } else if idle >= IDLE_STEPS {
            if self.error > self.negligible {
                // Multipliers that are large enough to hide such a residual may have followed a conflict.
                self.refute(self.multipliers.clone())?;
            }
            // A slope that stays may be a small difference of columns, which would matter.
            let is_real = slope_left > 2.0 * MET * absolute_dot(&step, &self.terms);
            self.is_met |= has_sweeps || !(is_held_back && is_real) || {
                let conflict = self.dual.conflict(&mut step);
                conflict.margin >= -conflict.rounding
            };
        }
        Ok(idle <= self.patience || self.is_met)
    }

    /// What the residuals add to the gap, or zero if that is no more than rounding adds. Along a chain of
    /// cells that must be empty, a residual is only the difference of their masses, and this is their sum.
    fn leak(&self) -> f64 {
        let leak = dot(&self.multipliers, &self.residuals).abs();
        let rounding =
            f64::EPSILON * absolute_dot(&self.multipliers, &self.terms) + self.error * STEEPNESS;
        if leak > rounding { leak } else { 0.0 }
    }

    /// The relative rounding of the weights, which grows with the terms of their logarithms.
    fn noise(&self) -> f64 {
        let mass = self.dual.mass().max(1.0);
        (f64::EPSILON * absolute_dot(&self.multipliers, &self.terms) / mass)
            .min(1e3 * NEGLIGIBLE_RESIDUAL)
    }
}
