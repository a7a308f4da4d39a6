//! Algorithm 3 with its dual vectors spread over all the cells. No iteration minimises anything.
//!
//! Theta is log q(y) - slope * d(x, y), and W its softmax by rows. With e = d - E[d | x] and
//! v = E e^2, the point is C = W (1 + e (D - E d) / v), which has the distortion D exactly. A step
//! takes Omega = log(C / marginal) off theta, less its part along e. What would take theta out of
//! that form is of second order in D - E d, and is left out, so a step is one pass.
//!
//! The step size is 1 / gamma. Unless the caller fixes gamma, steps get momentum, and gamma doubles
//! from one until the objective does not rise.

use super::gibbs::GibbsModel;
use super::goal::Goal;
use crate::Result;
use crate::maps::gibbs::slope::{MAX_SLOPE, Side, Slope};
use crate::simd::tilt::CUTOFF;
use crate::simd::vector::{add_scaled, clipped_log, dot, expectation, normalise, softmax};
use crate::solver::driver::{Bounds, Iteration};
use crate::tolerances::{NEGLIGIBLE, SUM_ROUNDING, VANISHING};

/// Gamma doubles at most this often in one step.
const MAX_TRIES: usize = 40;

/// A point C, given by the output and the slope of its theta.
#[derive(Clone)]
struct Iterate {
    output: Vec<f64>,
    slope: Slope,
    /// log(marginal of C / output): minus the part of Omega that depends on y.
    ascent: Vec<f64>,
    /// The gradient, by the output, of the scaled slope that keeps the target.
    sensitivity: Vec<f64>,
    /// The change of the scaled slope that would make W meet the target at this output.
    correction: f64,
    /// The objective with `output` in place of the marginal, and an estimate of its rounding error.
    /// Plain steps lower it.
    objective: (f64, f64),
    bounds: Bounds,
}

/// The iteration of `Method::Bregman`.
pub struct Safeguarded<'g, 'a> {
    gibbs: &'g mut GibbsModel<'a>,
    /// The caller's fixed gamma, which also turns the momentum off.
    gamma: Option<f64>,
    current: Iterate,
    trial: Iterate,
    /// The log of the output after the last plain step, and after the one before it.
    plain: Vec<f64>,
    before: Vec<f64>,
    /// Steps since the momentum was last restarted.
    streak: f64,
    /// The output of the best point so far.
    kept: Vec<f64>,
}

impl<'g, 'a> Safeguarded<'g, 'a> {
    /// Starts feasible, after one e-projection.
    pub fn new(
        gibbs: &'g mut GibbsModel<'a>,
        output: Vec<f64>,
        gamma: Option<f64>,
    ) -> Result<Self> {
        let (zeros, reached) = (vec![0.0; output.len()], gibbs.project(&output, 0.0)?);
        let point = Iterate {
            output: output.clone(),
            slope: gibbs.slope,
            ascent: zeros.clone(),
            sensitivity: zeros.clone(),
            correction: 0.0,
            objective: (f64::INFINITY, 0.0),
            bounds: Bounds::infeasible(0.0),
        };
        let (current, trial, plain, before) = (point.clone(), point, zeros.clone(), zeros);
        let mut this =
            Self { gibbs, gamma, current, trial, plain, before, streak: 0.0, kept: output };
        if reached && this.complete() {
            std::mem::swap(&mut this.current, &mut this.trial);
        }
        Ok(this)
    }

    /// The coefficient (D - E d) / v of e in C, for scaled distances. Under a limit on the rate, D
    /// is the distortion at which C reaches that limit. A miss within rounding error counts as
    /// zero; the factors 2 and 16 for that error are chosen margins.
    fn correction_to_target(&self) -> f64 {
        let (moments, slope, table) = (self.gibbs.moments, self.gibbs.slope, self.gibbs.table);
        let steepness = slope.size / moments.scale;
        let (miss, rounding) = match self.gibbs.goal {
            Goal::Slope { .. } => return 0.0,
            Goal::Distortion { target, exact } => {
                let budget = table.excess_of(target, slope.side) * moments.scale;
                let miss = budget - moments.excess * moments.scale;
                let is_slack = slope.size == 0.0 && !exact;
                (if is_slack { miss.min(0.0) } else { miss }, 2.0 * SUM_ROUNDING * budget)
            }
            Goal::Rate(limit) => {
                // C's rate is at most W's, less steepness * miss, plus miss^2 / v.
                let over = moments.free_energy - slope.times(moments.excess) - limit;
                let root = (steepness.powi(2) - 4.0 * over / moments.variance).sqrt();
                let rounding = 16.0 * f64::EPSILON * (1.0 + moments.free_energy);
                (if over.abs() <= rounding { 0.0 } else { 2.0 * over / (steepness + root) }, 0.0)
            }
        };
        if miss.abs() <= rounding { 0.0 } else { miss / moments.variance }
    }

    /// Fills in the trial point from the last pass over K. Returns false if C has a negative cell.
    fn complete(&mut self) -> bool {
        let tilt = self.correction_to_target();
        let (gibbs, trial) = (&*self.gibbs, &mut self.trial);
        let (moments, slope, sums) = (gibbs.moments, gibbs.slope, &gibbs.sums);
        if tilt != 0.0 && !stays_positive(gibbs, tilt) {
            return false;
        }
        // The sensitivities are written last, so their buffer first holds the marginal of C.
        let (marginal, moves) = (&mut trial.sensitivity, gibbs.slope_moves());
        marginal.copy_from_slice(&sums.growth);
        add_scaled(marginal, tilt, &sums.drift);
        clipped_log(marginal, NEGLIGIBLE, &mut trial.ascent);
        marginal.iter_mut().zip(&trial.output).for_each(|(growth, weight)| *growth *= weight);
        let excess = moments.excess + tilt * moments.variance / moments.scale;
        // E log(1 + tilt * e) under C is at most tilt^2 v, so this rate is never too low.
        let relaxed = moments.free_energy - slope.times(excess) + tilt * tilt * moments.variance;
        let rate = relaxed - expectation(marginal, &trial.ascent);
        trial.bounds = gibbs.bounds_of(rate, excess, moments.free_energy);
        // These margins only decide whether a step counts as a rise, and enter no bound.
        let rounding = 8.0 * f64::EPSILON * (1.0 + moments.free_energy.abs());
        trial.objective = match gibbs.goal {
            Goal::Rate(_) => (excess, 4.0 * rounding / slope.size.max(moments.scale)),
            _ => (relaxed, rounding + 4.0 * SUM_ROUNDING * slope.times(excess)),
        };
        let steepness = slope.size / moments.scale;
        let inverse =
            if moves && moments.variance > VANISHING { moments.variance.recip() } else { 0.0 };
        let at_rate = matches!(gibbs.goal, Goal::Rate(_)) && steepness > 0.0;
        let of_rate = if at_rate { steepness.recip() } else { 0.0 };
        let sums = sums.drift.iter().zip(&sums.growth);
        for (out, (drift, growth)) in trial.sensitivity.iter_mut().zip(sums) {
            *out = inverse * (drift + of_rate * (growth - 1.0));
        }
        (trial.slope, trial.correction) = (slope, -tilt);
        true
    }

    /// Tries the point whose log output is in `trial.output`, with the slope that keeps the target
    /// to first order. Returns whether it became the current point.
    fn attempt(&mut self, may_rise: bool) -> Result<bool> {
        let (gibbs, current, output) = (&mut *self.gibbs, &self.current, &mut self.trial.output);
        softmax(output);
        output.iter_mut().for_each(|weight| *weight = weight.max(gibbs.floor));
        normalise(output);
        if let Goal::Slope { .. } = gibbs.goal {
            gibbs.project(output, 0.0)?;
        } else {
            let change = current.correction + dot(&current.sensitivity, output)
                - dot(&current.sensitivity, &current.output);
            let Slope { side, size } = current.slope;
            let beta = side.sign() * (size + change * gibbs.table.scale(current.slope));
            let signed = matches!(gibbs.goal, Goal::Distortion { exact: true, .. });
            let least = if signed { -MAX_SLOPE } else { 0.0 };
            gibbs.tilt(Slope::from_beta(beta.max(least).min(MAX_SLOPE)), output)?;
        }
        let (objective, rounding) = self.current.objective;
        let taken = self.complete() && (may_rise || self.trial.objective.0 <= objective + rounding);
        if taken {
            std::mem::swap(&mut self.current, &mut self.trial);
        }
        Ok(taken)
    }

    /// Writes log q + ascent / gamma to `plain` and to the trial's output.
    fn plain_step(&mut self, gamma: f64) {
        clipped_log(&self.current.output, f64::MIN_POSITIVE, &mut self.plain);
        add_scaled(&mut self.plain, gamma.recip(), &self.current.ascent);
        self.trial.output.copy_from_slice(&self.plain);
    }
}

/// Whether 1 + `tilt` * (distance - its row's mean) is positive wherever K is.
fn stays_positive(GibbsModel { table, slope, sums, .. }: &GibbsModel<'_>, tilt: f64) -> bool {
    let scale = table.scale(*slope);
    sums.rows.means.iter().enumerate().all(|(x, mean)| {
        let range = table.origin(x, Side::Greatest) - table.origin(x, Side::Least);
        let farthest = scale * range.min(-CUTOFF / slope.size);
        table.source[x] == 0.0 || (tilt * mean <= 1.0 && tilt * (mean - farthest) <= 1.0)
    })
}

impl Iteration for Safeguarded<'_, '_> {
    fn step_kind(&self) -> &'static str {
        "bregman"
    }

    fn advance(&mut self, _: usize) -> Result<bool> {
        std::mem::swap(&mut self.plain, &mut self.before);
        self.plain_step(self.gamma.unwrap_or(1.0));
        if self.gamma.is_some() {
            return self.attempt(true);
        }
        // Nesterov's momentum, restarted where it points uphill or the objective rises.
        let (Iterate { output, ascent, .. }, mut along) = (&self.current, 0.0);
        let momentum = self.streak / (self.streak + 3.0);
        for (y, logit) in self.trial.output.iter_mut().enumerate() {
            let moved = self.plain[y] - self.before[y];
            along += output[y] * ascent[y] * moved;
            *logit += momentum * moved;
        }
        if self.streak > 0.0 && along > 0.0 && self.attempt(false)? {
            self.streak += 1.0;
            return Ok(true);
        }
        self.streak = 1.0;
        for tries in 0..MAX_TRIES {
            self.plain_step(f64::from(tries as u32).exp2());
            if self.attempt(false)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn bounds(&mut self) -> Result<Bounds> {
        Ok(self.current.bounds)
    }

    /// The caller gets a Gibbs conditional, from which the bounds can be recomputed.
    fn confirm(&mut self) -> Result<Bounds> {
        self.gibbs.certify(&self.current.output)
    }

    fn keep(&mut self) {
        self.kept.copy_from_slice(&self.current.output);
    }

    fn restore(&mut self) -> Result<()> {
        self.current.output.copy_from_slice(&self.kept);
        Ok(())
    }
}
