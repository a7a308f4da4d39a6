//! The e-projection onto linear constraints, by ascent on its dual.
//!
//! This is iterative proportional fitting, raking or Sinkhorn's algorithm for as long as those
//! converge quickly with Anderson's extrapolation, and after that, or where a map has no such sweeps,
//! the Levenberg-Marquardt form of Newton's method. Unlike the textbook loops it needs no presolve: on
//! a face the damped steps empty the cells that must be empty, and where the constraints conflict they
//! turn into a Farkas certificate, which is checked.
//!
//! Any multipliers prove a lower bound. An upper bound needs a feasible point: one that the map can
//! correct exactly, or one whose residuals are rounding, which the bound then allows for.

mod newton;

use std::iter::zip;

use self::newton::FIRST_DAMPING;
use super::dual::{Dual, LEAST_TERMS, Sweeps};
use crate::runtime::interrupt::poll;
use crate::simd::vector::{absolute_dot, difference, expectation};
use crate::solver::anderson::{Anderson, FixedPoint, Parameterisation};
use crate::solver::bounds::Stall;
use crate::solver::cost::Forecast;
use crate::solver::driver::{Bounds, Iteration};
use crate::tolerances::TINY;
use crate::{Cause, Error, Result};

/// The relative residual at which the constraints are met: for any columns, and for sums of cells,
/// in which no small difference can hide.
const MET: f64 = 8.0 * f64::EPSILON;
const MET_BY_SUMS: f64 = 2e-14;
/// A step counts as progress if the residual falls to this share of the best so far.
const PROGRESS: f64 = 0.7;
/// Sweeps without progress after which a negligible residual is taken as it is.
const IDLE_SWEEPS: usize = 5;
/// The default of [`DualAscent::patience`].
const MAX_IDLE_STEPS: usize = 200;
/// The sweeps from which their rate is measured, and the Newton steps that a finish is taken to need.
const LEAST_SWEEPS: usize = 12;
const NEWTON_STEPS: f64 = 6.0;
/// Idle sweeps go over to Newton steps above this share of a negligible residual, unless a step costs
/// this many sweeps.
const CREEPING: f64 = 0.03;
const AFFORDABLE_STEP: f64 = 100.0;
/// Multipliers this many times the size of the value come from ill-conditioned constraints.
const MAGNIFIED: f64 = 1e3;

enum Phase {
    Sweeping(Box<Anderson>, Forecast),
    Newton,
}

pub struct DualAscent<D> {
    pub dual: D,
    pub multipliers: Vec<f64>,
    objective: f64,
    /// The size of the objective's terms.
    size: f64,
    pub residuals: Vec<f64>,
    pub terms: Vec<f64>,
    /// Whether those two belong to the current multipliers.
    is_measured: bool,
    /// The worst relative residual or, if they are not measured, that which the last sweep met.
    pub(super) error: f64,
    /// A residual that no step lowers is put down to the data's rounding if it is below this.
    negligible: f64,
    /// Newton steps without progress after which the run has stalled.
    pub patience: usize,
    /// What the last sweep added to the multipliers.
    last_sweep: Vec<f64>,
    /// The multipliers with the best upper bound so far.
    kept: Vec<f64>,
    pub is_met: bool,
    phase: Phase,
    last_step: &'static str,
    damping: f64,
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
            phase: dual
                .sweeps()
                .map_or(Phase::Newton, |_| Phase::Sweeping(Box::default(), Forecast::default())),
            last_step: "none",
            damping: FIRST_DAMPING,
            steps: 0,
            idle_newton_steps: 0,
            stall: Stall::default(),
            dual,
        };
        ascent.restart(starts).map(|()| ascent)
    }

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
        if let (Phase::Sweeping(anderson, forecast), Some(sweeps)) =
            (&mut self.phase, self.dual.sweeps())
        {
            (**anderson, *forecast) = (Anderson::new(sweeps.depth), Forecast::default());
        }
        (self.negligible, self.idle_newton_steps) = (self.dual.negligible_residual(), 0);
        (self.is_met, self.stall, self.damping) = (false, Stall::default(), FIRST_DAMPING);
        self.measure();
        Ok(())
    }

    /// Brings the dual back to the iterate.
    pub fn refresh(&mut self) -> Result<()> {
        self.dual.move_to(&self.multipliers).map(drop)
    }

    /// Moves the dual there in any case, and the iterate too unless the objective is below `floor`.
    fn move_if_above(&mut self, multipliers: &[f64], floor: Option<f64>) -> Result<bool> {
        let potential = self.dual.move_to(multipliers)?;
        let objective = expectation(multipliers, self.dual.targets()) - potential;
        let size = 1.0 + potential.abs() + absolute_dot(multipliers, self.dual.targets());
        let noise = 8.0 * f64::EPSILON * self.size + self.dual.allowance();
        let is_above = floor.is_none_or(|floor| objective >= floor - noise);
        if is_above {
            self.multipliers = multipliers.to_vec();
            (self.objective, self.size, self.is_measured) = (objective, size, false);
        }
        Ok(is_above)
    }

    pub(super) fn measure(&mut self) {
        if !self.is_measured {
            self.dual.residuals(&mut self.residuals, &mut self.terms);
            let shares = zip(&self.residuals, &self.terms).map(|(own, terms)| own.abs() / terms);
            self.error = shares.fold(0.0, |worst, own| if own <= worst { worst } else { own });
            self.error = if self.objective.is_finite() { self.error } else { f64::INFINITY };
            self.is_measured = true;
            self.is_met |= self.error <= self.dual.sweeps().map_or(MET, |_| MET_BY_SUMS);
        }
    }

    /// Whether the constraints are met to the rounding of their data. Large multipliers can end a
    /// run at larger residuals, because their own rounding then blurs the weights.
    pub fn is_exact(&self) -> bool {
        self.is_met && self.error <= self.negligible
    }

    /// The sum of the residuals' magnitudes.
    pub fn total_residual(&mut self) -> f64 {
        self.measure();
        self.residuals.iter().map(|own| own.abs()).sum()
    }

    /// Takes one sweep, and chooses the phase of the next step.
    fn sweep(&mut self, mut anderson: Box<Anderson>, mut forecast: Forecast) -> Result<bool> {
        let Sweeps { per_newton_step, has_residuals, .. } =
            self.dual.sweeps().expect("it has them");
        self.last_step = "scaling";
        anderson.step(self)?;
        if has_residuals || self.error <= 10.0 * MET_BY_SUMS {
            self.measure();
        }
        let idle = self.stall.idle_steps(self.error, PROGRESS);
        if idle > IDLE_SWEEPS && self.error <= self.negligible {
            self.measure();
            // Sweeps are idle on a face too, where Newton's method would still gain digits.
            if self.error > CREEPING * self.negligible && per_newton_step < AFFORDABLE_STEP {
                self.stall = Stall::default();
                return Ok(true);
            }
            self.is_met |= self.error <= self.negligible;
        } else if idle.is_multiple_of(IDLE_SWEEPS) && self.error > self.negligible {
            // On a conflict the sweeps tend to a cycle, and what one cycle adds is a certificate.
            self.refute(self.last_sweep.clone())?;
        }
        forecast.record(self.error.max(TINY));
        let (spent, finish) = (forecast.spent(), NEWTON_STEPS * per_newton_step);
        let is_slow = spent >= LEAST_SWEEPS
            && self.error > self.negligible
            && spent as f64 > finish / 4.0
            && (forecast.remaining(spent / 2, self.negligible) > finish
                || spent as f64 > 2.0 * finish);
        if is_slow {
            self.stall = Stall::default();
        } else {
            self.phase = Phase::Sweeping(anderson, forecast);
        }
        Ok(true)
    }

    /// The weights are the exact answer for their own sums. Returns what those change to first order,
    /// and apart from that, the exact cost of the soft rows for which it is less.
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

    /// An error if these weights of the rows prove more than a negligible conflict.
    pub fn refute(&mut self, mut certificate: Vec<f64>) -> Result<()> {
        let conflict = self.dual.conflict(&mut certificate);
        let least = 0.1 * self.negligible * absolute_dot(&certificate, self.dual.targets());
        if conflict.margin > conflict.rounding + least {
            let message = "no point meets all the constraints".into();
            return Err(Error::InfeasibleConstraints { message, certificate });
        }
        Ok(())
    }

    /// Iterates unseen, until `is_done` or for `most` steps.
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
        match std::mem::replace(&mut self.phase, Phase::Newton) {
            Phase::Sweeping(anderson, forecast) => self.sweep(anderson, forecast),
            Phase::Newton => self.newton_step(),
        }
    }

    fn bounds(&mut self) -> Result<Bounds> {
        let magnified = absolute_dot(&self.multipliers, &self.terms);
        let (data, objective) = (f64::EPSILON * magnified + self.dual.allowance(), self.objective);
        let is_ill = data > MAGNIFIED * f64::EPSILON * (1.0 + objective.abs());
        let cause = if is_ill { Cause::Conditioning } else { Cause::Rounding };
        let (shift, penalty) = if self.is_measured { self.cost_of_residuals() } else { (0.0, 0.0) };
        let corrected = self.dual.cost_of_correction(&self.residuals).filter(|_| self.is_measured);
        if self.is_exact() || (self.is_met && corrected.is_none()) {
            let mut bounds = Bounds::within(objective - shift, 0.0, self.size);
            let above = 2.0 * (data + shift.abs()) + penalty + self.error * self.dual.steepness();
            bounds.widen(data + shift.abs(), above, cause);
            return Ok(bounds);
        }
        let mut bounds = match corrected {
            Some(cost) => Bounds::within(objective + cost, cost, self.size),
            None => {
                // The bound must hold for the targets as they may yet be reconciled.
                let lower = objective - self.negligible * magnified;
                let mut bounds = Bounds::within(lower, 0.0, self.size);
                (bounds.value, bounds.reducible) = (objective - shift, f64::INFINITY);
                (bounds.lower, bounds.stationarity) = (bounds.lower.min(bounds.value), self.error);
                bounds.widen(0.0, f64::INFINITY, Cause::Unmet);
                bounds
            }
        };
        bounds.widen(data, data, cause);
        Ok(bounds)
    }

    fn confirm(&mut self) -> Result<Bounds> {
        self.measure();
        self.bounds()
    }

    fn keep(&mut self) {
        self.kept.clone_from(&self.multipliers);
    }

    /// The lower bound rises with each step, but the value of the weights need not fall.
    fn restore(&mut self) -> Result<()> {
        if !(self.is_met || self.kept.is_empty() || self.kept == self.multipliers) {
            self.move_if_above(&self.kept.clone(), None)?;
        }
        Ok(())
    }

    /// A soft row costs the square of a difference, which rounds as its multiplier times its target.
    fn magnitude(&self, value: f64) -> f64 {
        let soft = (0..self.multipliers.len()).filter(|&row| self.dual.variance(row) > 0.0);
        value.abs()
            + soft.map(|row| (self.multipliers[row] * self.dual.targets()[row]).abs()).sum::<f64>()
    }
}
