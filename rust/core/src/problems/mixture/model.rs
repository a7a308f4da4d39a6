//! Minus the mean log-likelihood, as a convex function of the proportions.

use crate::maps::costs::Costs;
use crate::maps::gram::Hessian;
use crate::simd::vector::{largest, normalise, sum};
use crate::solver::cost::Workload;
use crate::solver::driver::{Bounds, Sense};
use crate::solver::simplex::{Evaluation, Form, Model, Purpose, floor};
use crate::tolerances::{MINOR, SUM_ROUNDING};
use crate::{Cause, Result};

/// How often dropped components are taken back, before none is dropped.
const RESCUES: usize = 3;
/// A component within this many floors of zero is dropped, if the bound can spare it.
const DEAD: f64 = 1e4;
/// So is one that holds this share of the tolerance, in units of the mean proportion.
const FAINT: f64 = 0.01;
/// The rows that stand for all in the first Newton step, and in an estimate of the Hessian's diagonal.
const FIRST_SAMPLE: usize = 4000;
const DIAGONAL_SAMPLE: usize = 2000;

/// What a pass over the observations finds.
#[derive(Clone, Copy, Default)]
pub struct Swept {
    /// Minus the mean log-likelihood.
    pub value: f64,
    /// That and the gradient round as sums of terms of this size.
    pub terms: f64,
    /// Their further error, if the likelihoods are coarser than doubles.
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

    /// Also writes the gradient, negated, by which EM multiplies the proportions.
    fn sweep(&mut self, proportions: &[f64], growth: &mut [f64]) -> Result<Swept>;
}

pub struct MeanLogLikelihood<'a> {
    observations: &'a mut dyn Observations,
    /// What the rows' scaling took off the mean log-likelihood.
    offset: f64,
    tolerance: f64,
    /// Of the point last swept.
    growth: Vec<f64>,
    swept: Swept,
    newton_steps: i32,
    /// The proportions that the last bounds are for.
    pub returned: Vec<f64>,
}

impl<'a> MeanLogLikelihood<'a> {
    pub fn new(observations: &'a mut dyn Observations, offset: f64, tolerance: f64) -> Self {
        let (growth, swept) = (vec![0.0; observations.costs().columns], Swept::default());
        Self {
            observations,
            offset,
            tolerance,
            growth,
            swept,
            newton_steps: 0,
            returned: Vec::new(),
        }
    }

    fn sweep(&mut self, proportions: &[f64]) -> Result<f64> {
        self.swept = self.observations.sweep(proportions, &mut self.growth)?;
        Ok(self.swept.value)
    }

    /// Of the point last swept.
    fn last_bounds(&self, value: f64) -> Bounds {
        let Swept { terms, coarseness, .. } = self.swept;
        let mut bounds = Bounds::within(value, largest(&self.growth).ln().abs(), terms);
        bounds.widen(coarseness, coarseness, Cause::Precision);
        bounds
    }

    /// Sets `returned` to the point last swept, less the dying components that its bound can spare.
    /// A row of tiny weight may rest on them: the value does not notice, but the gradient does.
    fn without_dying(&mut self, weights: &[f64], value: f64) -> Result<Bounds> {
        let (count, floor, whole) =
            (weights.len() as f64, self.floor(0.0), self.last_bounds(value));
        let (gap, tolerance) = (whole.gap(), self.tolerance);
        let enough = if gap <= tolerance { tolerance } else { 1.01 * gap };
        let dead = |weight: f64| weight <= DEAD * floor;
        let alive = |(&weight, &growth): (&f64, &f64)| {
            if dead(weight) || count * weight < MINOR * (1.0 - growth) { 0.0 } else { weight }
        };
        let mut kept: Vec<f64> = weights.iter().zip(&self.growth).map(alive).collect();
        // No row owes a larger share of its likelihood to what is dropped, so a tiny one needs no new sweep.
        let dropped = (0..kept.len()).filter(|&j| kept[j] == 0.0);
        let share = sum(dropped.map(|j| weights[j] * self.growth[j].max(1.0)))
            / self.observations.least_weight();
        if share <= SUM_ROUNDING {
            let mut bounds = whole;
            bounds.widen(2.0 * share, 2.0 * share, whole.cause);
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

    /// The least there is, so that dropping it moves not even a lone row's likelihood.
    fn floor(&self, _: f64) -> f64 {
        floor(0.0, self.growth.len())
    }

    fn evaluate(&mut self, weights: &[f64], _: f64, gradient: &mut [f64]) -> Result<Evaluation> {
        let value = self.sweep(weights)?;
        gradient.iter_mut().zip(&self.growth).for_each(|(entry, growth)| *entry = -growth);
        Ok(Evaluation {
            value,
            unit: 1.0,
            noise: 4.0 * f64::EPSILON * self.swept.terms + self.swept.coarseness,
        })
    }

    /// The last are those of the proportions to return.
    fn bounds(
        &mut self,
        weights: &[f64],
        objective: Evaluation,
        _: f64,
        last: bool,
    ) -> Result<Bounds> {
        let value = objective.value;
        Ok(if last { self.without_dying(weights, value)? } else { self.last_bounds(value) })
    }
}
