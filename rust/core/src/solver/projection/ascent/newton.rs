//! The Newton steps of the ascent: their damping, their length, and when they end.
//!
//! The slope of a step s is s.(c - A w), the derivative of the dual objective along s. The fraction
//! of the slope that is left after a whole step tells the cases apart. It is near 0 at a regular
//! optimum, near 1/e while cells that must be empty decay towards a face, and near 1 if the damping
//! held the step back or the constraints conflict. A step is idle if it makes no progress on the
//! largest relative residual.

use super::{DualAscent, MET, PROGRESS};
use crate::Result;
use crate::geometry::newton::backtracking;
use crate::simd::vector::{absolute_dot, dot, stepped};
use crate::solver::bounds::Stall;
use crate::solver::projection::dual::{Dual, STEEPNESS};
use crate::tolerances::{ARMIJO, NEGLIGIBLE_RESIDUAL};

/// The number of idle steps after which a negligible residual is accepted.
const IDLE_STEPS: usize = 2;
/// The damping at the start.
pub const FIRST_DAMPING: f64 = 0.1;
/// The damping falls below this only while it holds steps back.
const USUAL_DAMPING: f64 = 1e-3;
const DAMPING_RANGE: (f64, f64) = (1e-20, 1e3);
/// The damping held a step back if more than this fraction of the slope is left.
const HELD_BACK: f64 = 0.5;
/// A step is lengthened if more than this fraction of the slope is left.
const ON_A_FACE: f64 = 0.25;
const MAX_DOUBLINGS: i32 = 6;
/// After this many idle steps, no step is lengthened.
const MAX_IDLE_LENGTHENINGS: usize = 5;
/// An exact line search ends at this fraction of the first slope, or after `BISECTIONS` trials.
const FLAT: f64 = 0.01;
const BISECTIONS: usize = 60;
/// A conflict is looked for at least this often.
const CONFLICT_PERIOD: usize = 8;
/// From this many idle steps on, a certificate is sharpened each time that their number has
/// doubled.
const SHARPEN_FROM: usize = 4;

impl<D: Dual> DualAscent<D> {
    /// Backtracks until Armijo's condition holds, and returns the fraction of `step` that was
    /// taken, if any.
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

    /// Repeatedly doubles a whole step, along which the slope fell from `slope` to `slope_left`. On
    /// a face, a Newton step only divides the cells that must be empty by e, and a longer step
    /// removes them sooner.
    ///
    /// The slope then falls as fast as those cells do. A slope that does not fall indicates a
    /// conflict, where a long step would empty cells that the certificate needs, so the doubling
    /// stops. At negligible residuals there is no conflict, and the doubling goes on: the slope is
    /// then kept up by the Hessian's ridge.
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

    /// A line search that bisects on the slope, for a dual with kinks. The unit that blocks the
    /// step is between its limits only on a short interval. Backtracking would jump over that
    /// interval, and the next Hessian would again lack the unit's curvature.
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
        let (mut step, kind) = self.dual.newton_step(&self.residuals, self.damping)?;
        self.last_step = kind;
        let slope = dot(&step, &self.residuals);
        let length = if slope > 0.0 { self.line_search(&step, slope)? } else { None };
        self.measure();
        let slope_left = dot(&step, &self.residuals);
        let is_held_back = length == Some(1.0) && slope_left > HELD_BACK * slope;
        let has_sweeps = self.dual.sweeps().is_some();
        // The objective hardly depends on rows with small targets, which a long step may spoil. So
        // steps are lengthened only while the worst row makes progress.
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
            // A sweep corrects the rows whose targets are too small to affect the line search.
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
            // If the targets conflict only by rounding, long steps would just inflate the
            // multipliers.
            self.damping = self.damping.max(FIRST_DAMPING);
        } else if idle >= IDLE_STEPS {
            if self.error > self.negligible {
                // Multipliers that are large enough to hide such a residual may have followed a
                // conflict.
                self.refute(self.multipliers.clone())?;
            }
            // A slope that stays above its rounding error may come from nearly collinear columns,
            // along which the objective can still rise.
            let is_real = slope_left > 2.0 * MET * absolute_dot(&step, &self.terms);
            self.is_met |= has_sweeps || !(is_held_back && is_real) || {
                let conflict = self.dual.conflict(&mut step);
                conflict.margin >= -conflict.rounding
            };
        }
        Ok(idle <= self.patience || self.is_met)
    }

    /// The residuals' contribution |y.(c - A w)| to the gap, or zero if it is within the allowance
    /// of the bounds. Along a chain of cells that must be empty, each residual is only a difference
    /// of their masses, while this product is the sum of the masses.
    fn leak(&self) -> f64 {
        let leak = dot(&self.multipliers, &self.residuals).abs();
        let rounding =
            f64::EPSILON * absolute_dot(&self.multipliers, &self.terms) + self.error * STEEPNESS;
        if leak > rounding { leak } else { 0.0 }
    }

    /// An estimate of the weights' relative rounding error. The logarithm of a weight is a sum of
    /// multipliers, so its absolute error is about eps times the magnitudes of that sum's terms.
    /// The mean of those over the weights is at most |y|.terms / mass.
    fn noise(&self) -> f64 {
        let mass = self.dual.mass().max(1.0);
        (f64::EPSILON * absolute_dot(&self.multipliers, &self.terms) / mass)
            .min(1e3 * NEGLIGIBLE_RESIDUAL)
    }
}
