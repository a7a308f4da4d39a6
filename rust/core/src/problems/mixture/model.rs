//! Minus the mean log-likelihood, as a convex function of the proportions.

use crate::simd::vector::{add_squares, largest, normalise, sum};
use crate::solver::cost::{Storage, Workload};
use crate::solver::driver::{Bounds, Sense};
use crate::solver::simplex::{Evaluation, Form, Hessian, Model, Structure, floor};
use crate::tolerances::{MINOR, SUM_ROUNDING};
use crate::{Cause, Result};

/// How often dropped components are taken back, before none is dropped.
const RESCUES: usize = 3;
/// A component within this many floors of zero is dropped, if the bound can spare it.
const DEAD: f64 = 1e4;
/// So is one that holds this share of the tolerance, in units of the mean proportion.
const FAINT: f64 = 0.01;
const FIRST_SAMPLE: usize = 4000;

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

/// The likelihoods with their weights, wherever they are. The Hessian is that of the last sweep.
pub trait Observations: Hessian {
    fn workload(&self) -> Workload;

    /// The least weight that an observation has, if it has any. Zero if that is not known.
    fn least_weight(&self) -> f64 {
        0.0
    }

    /// Also writes the gradient, negated, by which EM multiplies the proportions.
    fn sweep(&mut self, proportions: &[f64], growth: &mut [f64]) -> Result<Swept>;
}

/// How many rows stand for all in a Hessian. That grows from one to the next, so that the last
/// steps are exact.
#[derive(Default)]
pub struct SampleSize(i32);

impl SampleSize {
    pub fn next(&mut self, components: usize) -> f64 {
        self.0 = (self.0 + 1).min(200);
        (FIRST_SAMPLE + 50 * components) as f64 * 1.2f64.powi(self.0 - 1)
    }
}

pub struct Likelihood<'a> {
    observations: &'a mut dyn Observations,
    /// What the rows' scaling took off the mean log-likelihood.
    offset: f64,
    tolerance: f64,
    /// Of the point last swept.
    growth: Vec<f64>,
    swept: Swept,
    /// The proportions that the last bounds are for.
    pub returned: Vec<f64>,
}

impl<'a> Likelihood<'a> {
    pub fn new(observations: &'a mut dyn Observations, offset: f64, tolerance: f64) -> Self {
        let (growth, swept) = (vec![0.0; observations.workload().symbols], Swept::default());
        Self { observations, offset, tolerance, growth, swept, returned: Vec::new() }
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
        let (count, floor, whole) = (weights.len() as f64, self.floor(), self.last_bounds(value));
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

impl Model for Likelihood<'_> {
    fn form(&self) -> Form {
        Form::LogMixture
    }

    fn sense(&self) -> Sense {
        Sense::Maximise(self.offset)
    }

    fn workload(&self) -> Workload {
        self.observations.workload()
    }

    /// The least there is, so that dropping it moves not even a lone row's likelihood.
    fn floor(&self) -> f64 {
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

impl Hessian for Likelihood<'_> {
    fn block(&mut self, set: &[usize], out: &mut [f64]) -> Result<()> {
        self.observations.block(set, out)
    }

    fn times(&mut self, vector: &[f64], out: &mut [f64]) {
        self.observations.times(vector, out);
    }

    fn diagonal(&mut self, out: &mut [f64]) {
        self.observations.diagonal(out);
        if self.workload().storage != Storage::Sparse {
            // No entry is below this, and one that a sample missed must not be zero.
            add_squares(out, MINOR, &self.growth);
        }
    }

    fn structure(&mut self) -> Structure<'_> {
        self.observations.structure()
    }
}
