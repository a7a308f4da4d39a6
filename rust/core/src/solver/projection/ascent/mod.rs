//! The e-projection onto linear constraints A w = c, by ascent on the dual objective in the
//! multipliers y. [`super::dual`] defines that objective.
//!
//! A map of zeros and ones starts with sweeps and Anderson's extrapolation. The sweeps are
//! iterative proportional fitting, raking or Sinkhorn's algorithm, according to the map. Once they
//! are slow, or if the map has none, the ascent uses the Levenberg-Marquardt form of Newton's
//! method. No presolve is needed. If the solution lies on a face, the damped steps empty the cells
//! that must be empty. If the constraints conflict, the steps tend to a Farkas certificate, which
//! is checked.
//!
//! Any multipliers prove a lower bound. An upper bound needs a feasible point. That is either a
//! point that the map can correct exactly, or one whose residuals are only rounding, for which the
//! bound has an allowance.

mod newton;

use std::iter::zip;

use self::newton::FIRST_DAMPING;
use super::dual::{Dual, LEAST_TERMS};
use crate::runtime::interrupt::poll;
use crate::simd::vector::{absolute_dot, difference, expectation};
use crate::solver::anderson::{Anderson, FixedPoint, Parameterisation};
use crate::solver::bounds::Stall;
use crate::solver::cost::Forecast;
use crate::solver::driver::{Bounds, Iteration};
use crate::tolerances::TINY;
use crate::{Cause, Error, Result};

/// The relative residual at which general constraints count as met.
const MET: f64 = 8.0 * f64::EPSILON;
/// The same for sums of cells. It can be looser, because rows of zeros and ones have no small
/// differences of entries that a residual could hide.
const MET_BY_SUMS: f64 = 2e-14;
/// A step counts as progress if the residual falls to this fraction of the best so far.
const PROGRESS: f64 = 0.7;
/// The number of sweeps without progress after which a negligible residual is accepted.
const IDLE_SWEEPS: usize = 5;
/// The default of [`DualAscent::patience`].
const MAX_IDLE_STEPS: usize = 200;
/// The number of sweeps that are needed to measure their rate of convergence.
const LEAST_SWEEPS: usize = 12;
/// The assumed number of Newton steps that finish a run.
const NEWTON_STEPS: f64 = 6.0;
/// Sweeps without progress give way to Newton steps if the residual is above this fraction of a
/// negligible one, and a Newton step costs fewer than `AFFORDABLE_STEP` sweeps.
const CREEPING: f64 = 0.03;
const AFFORDABLE_STEP: f64 = 100.0;
/// If the allowance for the data is this many times the rounding of the objective, the constraints
/// are reported as ill-conditioned.
const MAGNIFIED: f64 = 1e3;

/// The state of the ascent. Between steps, `dual` holds the weights for `multipliers`.
pub struct DualAscent<D> {
    pub dual: D,
    pub multipliers: Vec<f64>,
    objective: f64,
    /// The sum of the magnitudes of the objective's terms.
    size: f64,
    /// The gradient c - A w.
    pub residuals: Vec<f64>,
    /// The scale of each residual.
    pub terms: Vec<f64>,
    /// Whether `residuals` and `terms` belong to the current multipliers.
    is_measured: bool,
    /// The largest relative residual. If the residuals are not measured, it is estimated from the
    /// last sweep.
    pub(super) error: f64,
    /// A residual that no step lowers is put down to the data's rounding if it is below this.
    negligible: f64,
    /// Newton steps without progress after which the run has stalled.
    pub patience: usize,
    /// What the last sweep added to the multipliers.
    last_sweep: Vec<f64>,
    /// The multipliers with the best upper bound so far.
    kept: Vec<f64>,
    /// Whether the residuals are as small as rounding lets them get, which ends the run.
    pub is_met: bool,
    /// The extrapolation and the forecast of the sweeps. `None` once Newton steps have taken over.
    sweeping: Option<Box<(Anderson, Forecast)>>,
    last_step: &'static str,
    damping: f64,
    /// The number of Newton steps so far.
    steps: usize,
    idle_newton_steps: usize,
    stall: Stall,
}

impl<D: Dual> DualAscent<D> {
    /// Starts from the best of `starts`.
    pub fn new(dual: D, starts: &[Vec<f64>]) -> Result<Self> {
        let count = dual.targets().len();
        let mut ascent = Self {
            multipliers: Vec::new(),
            objective: f64::NEG_INFINITY,
            size: 0.0,
            residuals: vec![0.0; count],
            terms: dual.targets().to_vec(),
            is_measured: false,
            error: f64::INFINITY,
            negligible: 0.0,
            patience: MAX_IDLE_STEPS,
            last_sweep: Vec::new(),
            kept: Vec::new(),
            is_met: false,
            sweeping: dual.sweeps().map(|_| Box::default()),
            last_step: "none",
            damping: FIRST_DAMPING,
            steps: 0,
            idle_newton_steps: 0,
            stall: Stall::default(),
            dual,
        };
        ascent.restart(starts).map(|()| ascent)
    }

    /// Starts from multipliers of zero, where the weights are the reference.
    pub fn from_zero(dual: D) -> Result<Self> {
        let zeros = vec![0.0; dual.targets().len()];
        Self::new(dual, &[zeros])
    }

    /// Begins anew after the dual has changed. If sweeps were too slow before, none are tried.
    pub fn restart(&mut self, starts: &[Vec<f64>]) -> Result<()> {
        let (first, others) = starts.split_first().expect("there is a start");
        self.move_if_above(first, None)?;
        for start in others {
            if !self.move_if_above(start, Some(self.objective))? {
                self.refresh()?;
            }
        }
        if let (Some(sweeping), Some(sweeps)) = (&mut self.sweeping, self.dual.sweeps()) {
            **sweeping = (Anderson::new(sweeps.depth), Forecast::default());
        }
        (self.negligible, self.idle_newton_steps) = (self.dual.negligible_residual(), 0);
        (self.is_met, self.stall, self.damping) = (false, Stall::default(), FIRST_DAMPING);
        self.measure();
        Ok(())
    }

    /// Recomputes the dual's weights for the current multipliers, as is needed after a rejected
    /// trial.
    pub fn refresh(&mut self) -> Result<()> {
        self.dual.move_to(&self.multipliers).map(drop)
    }

    /// Evaluates the dual at `multipliers`, and accepts them unless their objective is below
    /// `floor`. After a rejection the dual is left at the rejected point.
    fn move_if_above(&mut self, multipliers: &[f64], floor: Option<f64>) -> Result<bool> {
        let potential = self.dual.move_to(multipliers)?;
        let objective = expectation(multipliers, self.dual.targets()) - potential;
        let size = 1.0 + potential.abs() + absolute_dot(multipliers, self.dual.targets());
        // Each of the two objectives that are compared may err by 4 eps times its terms, as in
        // `Bounds::within`. This tolerance only steers the search, and enters no bound.
        let noise = 8.0 * f64::EPSILON * self.size + self.dual.allowance();
        let is_above = floor.is_none_or(|floor| objective >= floor - noise);
        if is_above {
            self.multipliers = multipliers.to_vec();
            (self.objective, self.size, self.is_measured) = (objective, size, false);
        }
        Ok(is_above)
    }

    /// Brings `residuals`, `terms`, `error` and `is_met` up to date.
    pub(super) fn measure(&mut self) {
        if !self.is_measured {
            self.dual.residuals(&mut self.residuals, &mut self.terms);
            let errors = zip(&self.residuals, &self.terms).map(|(miss, terms)| miss.abs() / terms);
            self.error = errors.fold(0.0, |worst, next| if next <= worst { worst } else { next });
            self.error = if self.objective.is_finite() { self.error } else { f64::INFINITY };
            self.is_measured = true;
            self.is_met |= self.error <= self.dual.sweeps().map_or(MET, |_| MET_BY_SUMS);
        }
    }

    /// Whether the constraints are met to the rounding of their data. A run can also end at larger
    /// residuals, if the multipliers are so large that their rounding perturbs the weights.
    pub fn is_exact(&self) -> bool {
        self.is_met && self.error <= self.negligible
    }

    /// The sum of the residuals' magnitudes.
    pub fn total_residual(&mut self) -> f64 {
        self.measure();
        self.residuals.iter().map(|residual| residual.abs()).sum()
    }

    /// Takes one sweep. Puts `sweeping` back unless Newton steps are to take over.
    fn sweep(&mut self, mut sweeping: Box<(Anderson, Forecast)>) -> Result<()> {
        let (anderson, forecast) = &mut *sweeping;
        let profile = self.dual.sweeps().expect("only a dual with sweeps starts sweeping");
        self.last_step = "scaling";
        anderson.step(self)?;
        if profile.has_residuals || self.error <= 10.0 * MET_BY_SUMS {
            self.measure();
        }
        let idle = self.stall.idle_steps(self.error, PROGRESS);
        if idle > IDLE_SWEEPS && self.error <= self.negligible {
            self.measure();
            // Sweeps are idle on a face too, where Newton's method would still gain digits.
            if self.error > CREEPING * self.negligible && profile.per_newton_step < AFFORDABLE_STEP
            {
                self.stall = Stall::default();
                return Ok(());
            }
            self.is_met |= self.error <= self.negligible;
        } else if idle.is_multiple_of(IDLE_SWEEPS) && self.error > self.negligible {
            // On a conflict the sweeps tend to a cycle. The change of the multipliers in one cycle
            // is then a certificate.
            self.refute(self.last_sweep.clone())?;
        }
        forecast.record(self.error.max(TINY));
        let (spent, finish) = (forecast.spent(), NEWTON_STEPS * profile.per_newton_step);
        let is_slow = spent >= LEAST_SWEEPS
            && self.error > self.negligible
            && spent as f64 > finish / 4.0
            && (forecast.remaining(spent / 2, self.negligible) > finish
                || spent as f64 > 2.0 * finish);
        if is_slow {
            self.stall = Stall::default();
        } else {
            self.sweeping = Some(sweeping);
        }
        Ok(())
    }

    /// Returns (shift, penalty). The weights are optimal for the targets that they attain, and
    /// their primal objective is the dual one less y.(c - A w). `shift` is that product. A soft row
    /// is instead counted in `penalty`, with its exact term residual^2 / (2 variance) of the
    /// duality gap, if that is smaller.
    fn cost_of_residuals(&self) -> (f64, f64) {
        let (mut shift, mut penalty) = (0.0, 0.0);
        for (row, (multiplier, residual)) in zip(&self.multipliers, &self.residuals).enumerate() {
            let exact = residual * residual / (2.0 * self.dual.variance(row));
            if exact < (multiplier * residual).abs() {
                penalty += exact;
            } else {
                shift += multiplier * residual;
            }
        }
        (shift, penalty)
    }

    /// Returns an error if `certificate`, which has one weight for each row, proves a conflict that
    /// negligible changes of the targets cannot remove.
    pub fn refute(&mut self, mut certificate: Vec<f64>) -> Result<()> {
        let conflict = self.dual.conflict(&mut certificate);
        let least = 0.1 * self.negligible * absolute_dot(&certificate, self.dual.targets());
        if conflict.margin > conflict.rounding + least {
            let message = "no point meets all the constraints".into();
            return Err(Error::InfeasibleConstraints { message, certificate });
        }
        Ok(())
    }

    /// Takes up to `most` steps, without the driver and its callback.
    pub fn run(&mut self, most: usize) -> Result<()> {
        self.run_until(most, |_| false)
    }

    /// As [`Self::run`], but also stops once `is_done` holds.
    pub fn run_until(&mut self, most: usize, is_done: impl Fn(&mut Self) -> bool) -> Result<()> {
        for _ in 0..most {
            poll()?;
            if is_done(self) || !self.advance(1)? {
                break;
            }
        }
        Ok(())
    }
}

impl<D: Dual> FixedPoint for DualAscent<D> {
    const PARAMETERISATION: Parameterisation = Parameterisation::Logarithms;

    fn plain_step(&mut self, image: &mut Vec<f64>, residual: &mut Vec<f64>) {
        image.clone_from(&self.multipliers);
        self.dual.sweep(image);
        self.last_sweep = difference(image, &self.multipliers);
        residual.clear();
        self.error = 0.0;
        for ((new, old), target) in zip(&*image, &self.multipliers).zip(self.dual.targets()) {
            // The Hessian's diagonal is about the targets, so this is the step in the Hessian's
            // metric.
            residual.push((new - old) * target.sqrt());
            let miss = (new - old).abs().min(1.0) * target;
            self.error = self.error.max(miss / (2.0 * target + LEAST_TERMS));
        }
    }

    fn try_point(&mut self, point: &[f64], extrapolated: bool) -> Result<bool> {
        self.move_if_above(point, extrapolated.then_some(self.objective))
    }
}

impl<D: Dual> Iteration for DualAscent<D> {
    fn step_kind(&self) -> &'static str {
        self.last_step
    }

    fn advance(&mut self, _: usize) -> Result<bool> {
        if self.is_met {
            return Ok(false);
        }
        match self.sweeping.take() {
            Some(sweeping) => self.sweep(sweeping).map(|()| true),
            None => self.newton_step(),
        }
    }

    fn bounds(&mut self) -> Result<Bounds> {
        // The optimum has the derivative y with respect to c. So rounding each entry of A and c
        // changes it by at most eps |y|.(|c| + |A| w), to first order.
        let sensitivity = absolute_dot(&self.multipliers, &self.terms);
        let (data_error, objective) =
            (f64::EPSILON * sensitivity + self.dual.allowance(), self.objective);
        let is_ill = data_error > MAGNIFIED * f64::EPSILON * (1.0 + objective.abs());
        let cause = if is_ill { Cause::Conditioning } else { Cause::Rounding };
        let (shift, penalty) = if self.is_measured { self.cost_of_residuals() } else { (0.0, 0.0) };
        let corrected = self.dual.cost_of_correction(&self.residuals).filter(|_| self.is_measured);
        if self.is_exact() || (self.is_met && corrected.is_none()) {
            // The weights count as feasible. Correcting their residuals changes the value by
            // `shift` to first order. The factor 2 and the term with the steepness are safety
            // margins for the higher orders, and are not proved.
            let mut bounds = Bounds::within(objective - shift, 0.0, self.size);
            let above =
                2.0 * (data_error + shift.abs()) + penalty + self.error * self.dual.steepness();
            bounds.widen(data_error + shift.abs(), above, cause);
            return Ok(bounds);
        }
        let mut bounds = match corrected {
            Some(cost) => Bounds::within(objective + cost, cost, self.size),
            None => {
                // The bound must also hold for targets that differ by a negligible residual,
                // because the run may yet accept those. That changes c.y by at most this much.
                let lower = objective - self.negligible * sensitivity;
                let mut bounds = Bounds::within(lower, 0.0, self.size);
                (bounds.value, bounds.reducible) = (objective - shift, f64::INFINITY);
                (bounds.lower, bounds.stationarity) = (bounds.lower.min(bounds.value), self.error);
                bounds.widen(0.0, f64::INFINITY, Cause::Unmet);
                bounds
            }
        };
        bounds.widen(data_error, data_error, cause);
        Ok(bounds)
    }

    fn confirm(&mut self) -> Result<Bounds> {
        self.measure();
        self.bounds()
    }

    fn keep(&mut self) {
        self.kept.clone_from(&self.multipliers);
    }

    /// Returns to the kept multipliers. The lower bound rises with each step, but the upper bound
    /// need not fall.
    fn restore(&mut self) -> Result<()> {
        if !(self.is_met || self.kept.is_empty() || self.kept == self.multipliers) {
            self.move_if_above(&self.kept.clone(), None)?;
        }
        Ok(())
    }

    /// The penalty of a soft row is the square of a difference. Its rounding error is proportional
    /// to the row's multiplier times its target.
    fn magnitude(&self, value: f64) -> f64 {
        let soft = (0..self.multipliers.len()).filter(|&row| self.dual.variance(row) > 0.0);
        value.abs()
            + soft.map(|row| (self.multipliers[row] * self.dual.targets()[row]).abs()).sum::<f64>()
    }
}
