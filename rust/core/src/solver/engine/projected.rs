//! The spectral projected gradient method (SPG), on states with no constraint but their trace.
//!
//! Multiplicative steps only approach a singular optimum. Where the objective is smooth up to the
//! boundary, these land on it, and the bound then closes as fast as the point does. The step is the
//! paper's under the Euclidean divergence, so [`StepRule`] chooses its length.

use faer::Mat;

use super::certificate::{Certified, Certifier};
use super::oracle::{Oracle, Sample};
use crate::Result;
use crate::geometry::cone::Cone;
use crate::geometry::space::Space;
use crate::kernels::hermitian::{Spectrum, write};
use crate::kernels::linalg::Times;
use crate::kernels::vector::{difference, dot, norm, normalise, stepped};
use crate::solver::step::{StepRule, Stepper, Trial};

pub struct Projected {
    pub sample: Sample,
    cone: Cone,
    rule: StepRule,
}

impl Projected {
    pub fn new(cone: Cone, sample: Sample) -> Self {
        let gamma = norm(&sample.gradient) / norm(&sample.point);
        Self { sample, cone, rule: StepRule::spectral(gamma) }
    }

    /// The state nearest to `matrix`: its eigenvalues, lowered alike and cut off at zero.
    fn project(&self, matrix: &mut [f64]) {
        let Spectrum { values, vectors } = Spectrum::new(self.cone.matrix(matrix));
        let (mut total, mut cut) = (0.0, f64::NEG_INFINITY);
        for (count, value) in (1..).zip(values.iter().rev()) {
            total += value;
            cut = cut.max((total - 1.0) / f64::from(count));
        }
        let mut kept: Vec<f64> = values.iter().map(|value| (value - cut).max(0.0)).collect();
        normalise(&mut kept);
        let zeros = kept.partition_point(|value| *value == 0.0);
        let root = |i, j: usize| vectors[(i, zeros + j)] * kept[zeros + j].sqrt();
        let roots = Mat::from_fn(kept.len(), kept.len() - zeros, root);
        write(roots.times(roots.adjoint()), matrix);
    }

    /// Steps between two bounds, each of which is an eigenproblem of its own.
    pub fn stride(&self) -> usize {
        (self.cone.side / 8).clamp(1, 6)
    }

    pub fn certify(&self, space: &mut Space<'_>, certifier: &Certifier<'_>) -> Result<Certified> {
        // The trace is the one row, and the least eigenvalue stands for its multiplier.
        let mut uncorrected = |_: &[f64]| vec![0.0; self.sample.point.len()];
        certifier.certify(space, self.sample.clone(), &[0.0], None, &mut uncorrected)
    }

    /// Returns false if no step descends.
    pub fn advance(&mut self, oracle: &mut Oracle<'_>) -> Result<bool> {
        let gamma = self.rule.gamma;
        let mut target = stepped(&self.sample.point, -gamma.recip(), &self.sample.gradient);
        self.project(&mut target);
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
