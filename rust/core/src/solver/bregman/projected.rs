//! The spectral projected gradient method (SPG), on states with no constraint but their trace.
//!
//! A step moves rho towards the state nearest to rho - gradient / gamma. Multiplicative steps only
//! approach a singular optimum. Projected steps land on it if the objective is smooth up to the
//! boundary, and the bound then closes as fast as the point converges. This is the paper's step
//! under the Euclidean divergence, so [`StepRule`] chooses gamma.

use super::oracle::{Oracle, Sample};
use crate::Result;
use crate::geometry::cone::Cone;
use crate::geometry::nearest_state::NearestState;
use crate::simd::vector::{difference, dot, norm, stepped};
use crate::solver::step::{StepMeasures, StepRule, Stepper};

/// The current state, and the rule for the next step's length.
pub struct ProjectedGradient {
    pub sample: Sample,
    cone: Cone,
    rule: StepRule,
    nearest: NearestState,
}

impl ProjectedGradient {
    pub fn new(cone: Cone, sample: Sample) -> Self {
        let gamma = norm(&sample.gradient) / norm(&sample.point);
        Self { sample, cone, rule: StepRule::spectral(gamma), nearest: NearestState::default() }
    }

    /// Returns false if no step descends.
    pub fn advance(&mut self, oracle: &mut Oracle<'_>) -> Result<bool> {
        // The projection may have been approximate. If so, try once more with an exact one.
        Ok(self.step(oracle)? || (self.nearest.forget() && self.step(oracle)?))
    }

    fn step(&mut self, oracle: &mut Oracle<'_>) -> Result<bool> {
        let gamma = self.rule.gamma;
        let mut target = stepped(&self.sample.point, -gamma.recip(), &self.sample.gradient);
        self.nearest.project(&mut target, self.cone.side);
        let direction = difference(&target, &self.sample.point);
        let moves = dot(&direction, &direction) > 0.0;
        let (from, trial) = (&mut self.sample, Sample::default());
        Ok(moves && self.rule.step(&mut Segment { oracle, from, direction, gamma, trial })?)
    }
}

/// The segment from the current state to the projection that was computed for `gamma`. A larger
/// gamma goes only part of the way, so backtracking needs no further projection.
struct Segment<'s, 'a> {
    oracle: &'s mut Oracle<'a>,
    from: &'s mut Sample,
    direction: Vec<f64>,
    gamma: f64,
    trial: Sample,
}

impl Stepper for Segment<'_, '_> {
    fn propose(&mut self, gamma: f64) -> Result<Option<StepMeasures>> {
        let length = self.gamma / gamma;
        self.trial = self.oracle.sample(stepped(&self.from.point, length, &self.direction))?;
        let (old, new) = (&*self.from, &self.trial);
        let square = length * length * dot(&self.direction, &self.direction);
        let gradient_change = difference(&new.gradient, &old.gradient);
        Ok(new.value.is_finite().then(|| StepMeasures {
            one_sided: (new.above_tangent(old), 0.5 * square),
            symmetric: (length * dot(&self.direction, &gradient_change), square),
            value: new.value,
            // The factor 16 is a safety margin. It affects which steps are accepted, and no bound.
            noise: 16.0 * f64::EPSILON * old.terms(),
        }))
    }

    fn accept(&mut self) {
        std::mem::swap(self.from, &mut self.trial);
    }
}
