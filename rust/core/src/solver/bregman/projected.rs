//! The spectral projected gradient method (SPG), on states with no constraint but their trace.
//!
//! Multiplicative steps only approach a singular optimum. Where the objective is smooth up to the
//! boundary, these land on it, and the bound then closes as fast as the point does. The step is the
//! paper's under the Euclidean divergence, so [`StepRule`] chooses its length.

use super::oracle::{Oracle, Sample};
use crate::Result;
use crate::geometry::cone::Cone;
use crate::geometry::nearest_state::NearestState;
use crate::simd::vector::{difference, dot, norm, stepped};
use crate::solver::step::{StepRule, Stepper, Trial};

pub struct Projected {
    pub sample: Sample,
    cone: Cone,
    rule: StepRule,
    nearest: NearestState,
}

impl Projected {
    pub fn new(cone: Cone, sample: Sample) -> Self {
        let gamma = norm(&sample.gradient) / norm(&sample.point);
        Self { sample, cone, rule: StepRule::spectral(gamma), nearest: NearestState::default() }
    }

    /// Returns false if no step descends.
    pub fn advance(&mut self, oracle: &mut Oracle<'_>) -> Result<bool> {
        Ok(self.step(oracle)? || (self.nearest.forget() && self.step(oracle)?))
    }

    fn step(&mut self, oracle: &mut Oracle<'_>) -> Result<bool> {
        let gamma = self.rule.gamma;
        let mut target = stepped(&self.sample.point, -gamma.recip(), &self.sample.gradient);
        self.nearest.project(&mut target, self.cone.side);
        let (direction, trial) = (difference(&target, &self.sample.point), Sample::default());
        let moves = dot(&direction, &direction) > 0.0;
        Ok(moves
            && self.rule.step(&mut Segment {
                oracle,
                from: &mut self.sample,
                direction,
                gamma,
                trial,
            })?)
    }
}

/// The way to the point that was projected at `gamma`. A larger gamma goes only part of it.
struct Segment<'s, 'a> {
    oracle: &'s mut Oracle<'a>,
    from: &'s mut Sample,
    direction: Vec<f64>,
    gamma: f64,
    trial: Sample,
}

impl Stepper for Segment<'_, '_> {
    fn propose(&mut self, gamma: f64) -> Result<Option<Trial>> {
        let length = self.gamma / gamma;
        self.trial = self.oracle.sample(stepped(&self.from.point, length, &self.direction))?;
        let (old, new, square) =
            (&*self.from, &self.trial, length * length * dot(&self.direction, &self.direction));
        Ok(new.value.is_finite().then(|| Trial {
            one_sided: (new.above_tangent(old), 0.5 * square),
            symmetric: (
                length * dot(&self.direction, &difference(&new.gradient, &old.gradient)),
                square,
            ),
            value: new.value,
            noise: 16.0 * f64::EPSILON * old.terms(),
        }))
    }

    fn accept(&mut self) {
        std::mem::swap(self.from, &mut self.trial);
    }
}
