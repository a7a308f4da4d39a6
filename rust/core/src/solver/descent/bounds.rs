//! What an iterate proves: a lower bound if the objective is convex, or else how stationary it is.

use super::walker::{Iterate, Walker};
use super::{Descent, Projection};
use crate::Result;
use crate::kernels::vector::{add_scaled, dot, magnitude, smallest};
use crate::solver::driver::Bounds;
use crate::solver::step::Stepper;

impl Descent<'_> {
    /// A lower bound on the product of Omega with any feasible eta.
    fn linear_bound(&mut self) -> Option<f64> {
        let Walker { system, family, reduced, multipliers, current, spare, .. } = &mut self.walker;
        let mut least = system.least(reduced)?;
        if let Some(face) = &self.face {
            // The bound is concave in the price of leaving the face, so climb until it falls.
            let mut price = (dot(&current.eta, reduced) - least).max(0.0) / 16.0;
            for _ in 0..24 {
                spare.theta.copy_from_slice(reduced);
                add_scaled(&mut spare.theta, -price, face);
                let priced = system.least(&spare.theta)? - 4.0 * f64::EPSILON * price;
                if priced <= least {
                    break;
                }
                (least, price) = (priced, 4.0 * price);
            }
        }
        let priced = least + dot(multipliers, &family.targets);
        if family.at_most {
            let unpriced = system.least(&current.omega)?;
            return Some(if multipliers[0] <= 0.0 { priced.max(unpriced) } else { unpriced });
        }
        Some(priced)
    }

    /// The least of the tangent plus `modulus` divergences, which has a closed form.
    fn curved_bound(&mut self, modulus: f64) -> Result<f64> {
        let Walker { system, family, reduced, multipliers, current, spare, .. } = &mut self.walker;
        let mismatch = current
            .eta
            .iter()
            .zip(&current.inner.eta)
            .any(|(a, b)| (a - b).abs() > 1e-12 * (1.0 + a.abs()));
        spare.theta.copy_from_slice(&current.inner.theta);
        add_scaled(&mut spare.theta, -1.0 / modulus, reduced);
        if mismatch || !spare.settle(*system)? {
            return Ok(f64::NEG_INFINITY);
        }
        Ok(dot(multipliers, &family.targets)
            + modulus * (current.inner.potential - spare.potential))
    }

    pub(super) fn measure(&mut self) -> Result<Bounds> {
        let (value, shape) = (self.walker.current.value, self.walker.shape);
        if let Projection::Literal(clip) = self.walker.projection
            && smallest(&self.walker.current.eta) < clip
        {
            return self.measure_unclipped();
        }
        let linear = self.linear_bound();
        let curved = shape.modulus.map(|modulus| self.curved_bound(modulus)).transpose()?;
        let mut lower = curved.unwrap_or(f64::NEG_INFINITY);
        if shape.convex {
            lower = lower.max(linear.unwrap_or(f64::NEG_INFINITY));
        }
        let bounds = Bounds::within(value, value - lower);
        if lower > f64::NEG_INFINITY {
            return Ok(bounds);
        }
        let residual = match linear {
            Some(linear) => value - linear,
            None => {
                // How far a step of unit length would move eta.
                let Walker { system, reduced, spare, current: Iterate { inner, .. }, .. } =
                    &mut self.walker;
                system.curvature(&inner.theta, &inner.eta, reduced, &mut spare.theta)?;
                magnitude(&spare.theta)
            }
        };
        Ok(Bounds { residual, ..bounds })
    }

    /// The literal method's bounds where it clips: from the true Omega if eta is feasible.
    fn measure_unclipped(&mut self) -> Result<Bounds> {
        let walker = &mut self.walker;
        let (projection, value) = (walker.projection, walker.current.value);
        let unproved = Bounds {
            value,
            lower: f64::NEG_INFINITY,
            upper: f64::INFINITY,
            residual: f64::INFINITY,
        };
        if !walker.system.contains(&walker.current.eta) {
            return Ok(unproved);
        }
        walker.trial.eta.copy_from_slice(&walker.current.eta);
        walker.projection = Projection::Free;
        let mut bounds = unproved;
        if walker.evaluate()? {
            walker.accept();
            walker.reduce();
            bounds = self.measure()?;
            self.walker.accept();
            self.walker.reduce();
        }
        self.walker.projection = projection;
        Ok(bounds)
    }
}
