//! Tests the rules for gamma on a quadratic, with the Euclidean divergence.
use crate::Result;
use crate::simd::vector::dot;
use crate::solver::step::{StepMeasures, StepRule, Stepper};
use crate::testing::for_seeds;

/// Gradient steps on the sum of curvature * x^2 / 2.
struct Bowl {
    curvatures: Vec<f64>,
    point: Vec<f64>,
    trial: Vec<f64>,
}

impl Bowl {
    fn value(&self, point: &[f64]) -> f64 {
        point.iter().zip(&self.curvatures).map(|(x, curvature)| 0.5 * curvature * x * x).sum()
    }

    /// Descends until the value is at most 1e-20, and returns the value at each step.
    fn descend(curvatures: &[f64], mut rule: StepRule) -> Vec<f64> {
        let point = vec![1.0; curvatures.len()];
        let mut bowl = Self { curvatures: curvatures.to_vec(), point, trial: Vec::new() };
        let mut values = vec![bowl.value(&bowl.point)];
        while values[values.len() - 1] > 1e-20 {
            assert!(rule.step(&mut bowl).unwrap() && values.len() < 100_000);
            values.push(bowl.value(&bowl.point));
        }
        values
    }
}

impl Stepper for Bowl {
    fn propose(&mut self, gamma: f64) -> Result<Option<StepMeasures>> {
        let step: Vec<f64> =
            self.point.iter().zip(&self.curvatures).map(|(x, c)| -c * x / gamma).collect();
        self.trial = self.point.iter().zip(&step).map(|(x, change)| x + change).collect();
        let one_sided = (self.value(&step), 0.5 * dot(&step, &step));
        let symmetric = (2.0 * one_sided.0, 2.0 * one_sided.1);
        Ok(Some(StepMeasures { one_sided, symmetric, value: self.value(&self.trial), noise: 0.0 }))
    }

    fn accept(&mut self) {
        self.point.clone_from(&self.trial);
    }
}

#[test]
fn the_monotone_rule_descends_and_barzilai_borwein_needs_far_fewer_steps() {
    for_seeds(20, |random| {
        let curvatures = [vec![1e-3, 1.0], random.vector(10, 1e-3..1.0)].concat();
        let monotone = Bowl::descend(&curvatures, StepRule::monotone(1e-4));
        assert!(monotone.is_sorted_by(|a, b| a >= b));
        let spectral = Bowl::descend(&curvatures, StepRule::spectral(1e-4));
        assert!(spectral.iter().all(|value| *value <= spectral[0]));
        assert!(3 * spectral.len() < monotone.len(), "{} {}", spectral.len(), monotone.len());
    });
}
