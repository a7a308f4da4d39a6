//! Minus the mean log-likelihood, as a convex function of the proportions for the simplex solver.
//!
//! The solver keeps every proportion positive. At the end, the components that the optimum does not
//! need are set to zero, as far as the duality gap allows.

use crate::maps::costs::Costs;
use crate::maps::gram::Hessian;
use crate::simd::vector::{largest, normalise, sum};
use crate::solver::cost::Workload;
use crate::solver::driver::{Bounds, Sense};
use crate::solver::simplex::{Evaluation, Form, Model, Purpose, floor};
use crate::tolerances::{MINOR, SUM_ROUNDING};
use crate::{Cause, Result};

/// For this many rounds only the dropped components with a large gradient are restored. After that,
/// all but the faint and the dead are.
const RESCUES: usize = 3;
/// A component is dead if its proportion is at most this many times the floor.
const DEAD: f64 = 1e4;
/// A component is faint if proportion * growth is at most this fraction of tolerance / components.
const FAINT: f64 = 0.01;
/// The rows sampled for the Hessian of the first Newton step, and for an estimate of its diagonal.
const FIRST_SAMPLE: usize = 4000;
const DIAGONAL_SAMPLE: usize = 2000;

/// What a pass over the observations finds.
#[derive(Clone, Copy, Default)]
pub struct Swept {
    /// Minus the mean log-likelihood.
    pub value: f64,
    /// The value and the gradient have the rounding error of a sum of terms of this total size.
    pub terms: f64,
    /// A further error of both, if the likelihoods have less than double precision.
    pub coarseness: f64,
}

/// The likelihoods with their weights, in this process or in others.
pub trait Observations {
    fn costs(&self) -> Costs;

    /// The Hessian at the point last swept. It may be estimated from about `wanted` rows.
    fn hessian(&mut self, wanted: f64) -> &mut dyn Hessian;

    /// The least weight that an observation has, if it has any. Zero if that is not known.
    fn least_weight(&self) -> f64 {
        0.0
    }

    /// Evaluates the objective, and writes the growth L'(w / z), which is minus its gradient.
    fn sweep(&mut self, proportions: &[f64], growth: &mut [f64]) -> Result<Swept>;
}

pub struct MeanLogLikelihood<'a> {
    observations: &'a mut dyn Observations,
    /// What the rows' scaling took off the mean log-likelihood.
    offset: f64,
    tolerance: f64,
    /// The growth and the sums at the point last swept.
    growth: Vec<f64>,
    swept: Swept,
    newton_steps: i32,
    /// The proportions that the last bounds are for.
    pub returned: Vec<f64>,
}

impl<'a> MeanLogLikelihood<'a> {
    pub fn new(observations: &'a mut dyn Observations, offset: f64, tolerance: f64) -> Self {
        let (growth, swept) = (vec![0.0; observations.costs().columns], Swept::default());
        let returned = Vec::new();
        Self { observations, offset, tolerance, growth, swept, newton_steps: 0, returned }
    }

    fn sweep(&mut self, proportions: &[f64]) -> Result<f64> {
        self.swept = self.observations.sweep(proportions, &mut self.growth)?;
        Ok(self.swept.value)
    }

    /// The bounds at the point last swept. Their gap is log max growth, by Jensen's inequality.
    fn last_bounds(&self, value: f64) -> Bounds {
        let Swept { terms, coarseness, .. } = self.swept;
        let mut bounds = Bounds::within(value, largest(&self.growth).ln().abs(), terms);
        bounds.widen(coarseness, coarseness, Cause::Precision);
        bounds
    }

    /// Sets `returned` to the point last swept, with zeros for the vanishing components, and
    /// returns its bounds. A row of tiny weight may depend on such a component. Dropping it then
    /// hardly changes the value but raises the gradient, so components are restored until the gap
    /// is small again.
    fn drop_unused(&mut self, weights: &[f64], value: f64) -> Result<Bounds> {
        let (count, floor, whole) =
            (weights.len() as f64, self.floor(0.0), self.last_bounds(value));
        let (gap, tolerance) = (whole.gap(), self.tolerance);
        let enough = if gap <= tolerance { tolerance } else { 1.01 * gap };
        let dead = |weight: f64| weight <= DEAD * floor;
        let alive = |(&weight, &growth): (&f64, &f64)| {
            if dead(weight) || count * weight < MINOR * (1.0 - growth) { 0.0 } else { weight }
        };
        let mut kept: Vec<f64> = weights.iter().zip(&self.growth).map(alive).collect();
        // Since w(i) L(i, j) / z(i) <= growth(j), no z(i) loses more than the fraction `lost`. The
        // value and log max growth then move by at most -log(1 - lost) <= 2 lost, so a tiny loss
        // needs no new sweep.
        let dropped = (0..kept.len()).filter(|&j| kept[j] == 0.0);
        let lost = sum(dropped.map(|j| weights[j] * self.growth[j].max(1.0)))
            / self.observations.least_weight();
        if lost <= SUM_ROUNDING {
            let mut bounds = whole;
            bounds.widen(2.0 * lost, 2.0 * lost, whole.cause);
            if bounds.gap() <= enough {
                self.returned = kept;
                return Ok(bounds);
            }
        }
        let slight = |(weight, growth): (&f64, &f64)| count * weight * growth <= FAINT * tolerance;
        let mut faint: Vec<bool> = weights.iter().zip(&self.growth).map(slight).collect();
        for round in 0..=RESCUES + 1 {
            self.returned.clone_from(&kept);
            normalise(&mut self.returned);
            let value = self.sweep(&self.returned.clone())?;
            let bounds = self.last_bounds(value);
            if bounds.gap() <= enough {
                return Ok(bounds);
            }
            let is_needed = |j: usize| kept[j] == 0.0 && self.growth[j].ln() > whole.reducible;
            let needed: Vec<usize> = (0..kept.len()).filter(|&j| is_needed(j)).collect();
            needed.iter().for_each(|&j| kept[j] = weights[j]);
            if needed.is_empty() || round + 1 >= RESCUES {
                // First only the faint stay dropped, and then only the dead.
                let returns = |&j: &usize| !(std::mem::take(&mut faint[j]) || dead(weights[j]));
                (0..kept.len()).filter(returns).for_each(|j| kept[j] = weights[j]);
            }
        }
        weights.clone_into(&mut self.returned);
        let value = self.sweep(weights)?;
        Ok(self.last_bounds(value))
    }
}

impl Model for MeanLogLikelihood<'_> {
    fn form(&self) -> Form {
        Form::LogMixture
    }

    fn sense(&self) -> Sense {
        Sense::Maximise(self.offset)
    }

    fn workload(&self) -> Workload {
        Workload { map: self.observations.costs(), reads: 1.0 }
    }

    /// The sample grows from one Newton step to the next, so that the last steps are exact.
    fn hessian(&mut self, purpose: Purpose) -> &mut dyn Hessian {
        let wanted = match purpose {
            Purpose::Diagonal => DIAGONAL_SAMPLE.max(self.growth.len()) as f64,
            Purpose::Block(components) => {
                self.newton_steps += 1;
                (FIRST_SAMPLE + 50 * components) as f64 * 1.2f64.powi(self.newton_steps - 1)
            }
            Purpose::Exact => f64::INFINITY,
        };
        self.observations.hessian(wanted)
    }

    /// The smallest floor, so that dropping a component at the floor changes the likelihood of no
    /// row.
    fn floor(&self, _: f64) -> f64 {
        floor(0.0, self.growth.len())
    }

    fn evaluate(&mut self, weights: &[f64], _: f64, gradient: &mut [f64]) -> Result<Evaluation> {
        let value = self.sweep(weights)?;
        gradient.iter_mut().zip(&self.growth).for_each(|(entry, growth)| *entry = -growth);
        // The same estimate of the rounding error as in the bounds.
        let noise = 4.0 * f64::EPSILON * self.swept.terms + self.swept.coarseness;
        Ok(Evaluation { value, per_nat: 1.0, noise })
    }

    /// The `last` bounds are those of the proportions that the caller gets.
    fn bounds(
        &mut self,
        weights: &[f64],
        objective: Evaluation,
        _: f64,
        last: bool,
    ) -> Result<Bounds> {
        let value = objective.value;
        Ok(if last { self.drop_unused(weights, value)? } else { self.last_bounds(value) })
    }
}
