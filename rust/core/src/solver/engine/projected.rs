//! Projected gradient steps of spectral length, on states with no constraint but their trace.
//!
//! Multiplicative steps only approach a singular optimum. Where the objective is smooth up to the
//! boundary, these land on it, and the bound then closes as fast as the point does.

use super::oracle::{Oracle, Sample};
use crate::Result;
use crate::geometry::cone::Cone;
use crate::kernels::hermitian::{Spectrum, write};
use crate::kernels::vector::{add_scaled, dot, largest, normalise, scale};

/// How many past values a step may compare itself with.
const MEMORY: usize = 10;

pub struct Projected {
    pub sample: Sample,
    cone: Cone,
    length: f64,
    recent: [f64; MEMORY],
    steps: usize,
}

impl Projected {
    pub fn new(cone: Cone, sample: Sample) -> Self {
        let length =
            (dot(&sample.point, &sample.point) / dot(&sample.gradient, &sample.gradient)).sqrt();
        Self { recent: [sample.value; MEMORY], sample, cone, length: length.min(1e100), steps: 0 }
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
        write(Spectrum { values, vectors }.with_values(&kept).as_ref(), matrix);
    }

    /// Returns false if no step descends.
    pub fn advance(&mut self, oracle: &mut Oracle<'_>) -> Result<bool> {
        let mut step = self.sample.point.clone();
        add_scaled(&mut step, -self.length, &self.sample.gradient);
        self.project(&mut step);
        add_scaled(&mut step, -1.0, &self.sample.point);
        let worst = largest(&self.recent) + 16.0 * f64::EPSILON * self.sample.terms();
        for _ in 0..30 {
            let mut point = self.sample.point.clone();
            add_scaled(&mut point, 1.0, &step);
            let next = oracle.sample(point)?;
            if next.value <= worst + 1e-4 * dot(&step, &self.sample.gradient).min(0.0) {
                let mut change = next.gradient.clone();
                add_scaled(&mut change, -1.0, &self.sample.gradient);
                let (curvature, size) = (dot(&step, &change), dot(&step, &step));
                self.length = if curvature > 0.0 {
                    (size / curvature).min(100.0 * self.length)
                } else {
                    self.length
                };
                (self.recent[self.steps % MEMORY], self.sample) = (next.value, next);
                self.steps += 1;
                return Ok(size > 0.0);
            }
            scale(&mut step, 0.3);
        }
        Ok(false)
    }
}
