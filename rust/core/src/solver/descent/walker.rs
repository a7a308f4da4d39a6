//! One step: move theta against Omega, and return to the constraints.

use super::{Objective, Projection, Shape};
use crate::Result;
use crate::error::require;
use crate::geometry::System;
use crate::geometry::family::{Coordinates, Family};
use crate::kernels::vector::{add_scaled, expectation};
use crate::solver::newton::differences::finish;
use crate::solver::options::Options;
use crate::solver::step::{Stepper, Trial};

#[derive(Clone)]
pub(super) struct Iterate {
    /// The system's own point, which the dual vectors correct to `eta`.
    pub inner: Coordinates,
    pub eta: Vec<f64>,
    pub omega: Vec<f64>,
    pub value: f64,
}

/// The current and the trial iterate, and the step from one to the other.
pub(super) struct Walker<'a> {
    pub system: &'a mut dyn System,
    pub objective: &'a mut dyn Objective,
    pub family: Family,
    pub projection: Projection,
    pub shape: Shape,
    pub options: &'a Options<'a>,
    pub current: Iterate,
    pub trial: Iterate,
    pub multipliers: Vec<f64>,
    /// The current Omega less the multipliers' combination of the rows.
    pub reduced: Vec<f64>,
    pub spare: Coordinates,
    pub left_domain: bool,
}

impl Walker<'_> {
    /// Omega and the value at the trial point. Returns false if they are not finite.
    pub fn evaluate(&mut self) -> Result<bool> {
        let Iterate { eta, omega, value, .. } = &mut self.trial;
        if let Projection::Literal(clip) = self.projection {
            self.spare.eta.iter_mut().zip(&*eta).for_each(|(seen, mass)| *seen = mass.max(clip));
            self.objective.omega(&self.spare.eta, omega)?;
        } else {
            self.objective.omega(eta, omega)?;
        }
        *value = expectation(eta, omega);
        Ok(value.is_finite())
    }

    pub fn reduce(&mut self) {
        self.reduced.copy_from_slice(&self.current.omega);
        self.family.add_rows(&mut self.reduced, -1.0, &self.multipliers);
        self.family.absorb(&mut self.reduced, &mut self.multipliers);
    }

    /// Centres the system on eta, and renews the dual vectors there.
    pub fn exchange(&mut self) -> Result<()> {
        let Iterate { inner, eta, .. } = &mut self.current;
        if self.system.natural(eta, &mut inner.theta) {
            inner.settle(self.system)?;
            self.family.weigh(self.system, inner)?;
        }
        Ok(())
    }

    /// Moves to where Newton steps lead, if that is no worse.
    pub fn try_newton(&mut self) -> Result<bool> {
        let found = finish(
            self.objective,
            &self.family,
            &self.current.eta,
            &self.current.omega,
            self.options,
        )?;
        let Iterate { inner, eta, .. } = &mut self.trial;
        self.system.natural(&found, &mut inner.theta);
        if !self.family.project(self.system, inner, self.options)? {
            return Ok(false);
        }
        eta.copy_from_slice(&inner.eta);
        inner.tidy(self.system);
        let better = self.evaluate()?
            && self.trial.value
                <= self.current.value + self.judge(0.0)?.noise + 1e-3 * self.options.tolerance;
        if better {
            self.accept();
        }
        Ok(better)
    }

    fn judge(&self, gamma: f64) -> Result<Trial> {
        let (old, new) = (&self.current, &self.trial);
        let (mut one_sided, mut symmetric, mut terms) = ((0.0, 0.0), (0.0, 0.0), 0.0);
        for i in 0..old.eta.len() {
            let (omega, theta) =
                (new.omega[i] - old.omega[i], new.inner.theta[i] - old.inner.theta[i]);
            one_sided.0 += new.eta[i] * omega;
            one_sided.1 += new.inner.eta[i] * theta;
            symmetric.0 += (new.eta[i] - old.eta[i]) * omega;
            symmetric.1 += (new.inner.eta[i] - old.inner.eta[i]) * theta;
            terms += (new.eta[i] * new.omega[i]).abs() + (old.eta[i] * old.omega[i]).abs();
        }
        one_sided.1 += old.inner.potential - new.inner.potential;
        if self.shape.claimed
            && self.shape.convex
            && !matches!(self.projection, Projection::Literal(_))
        {
            let modulus =
                self.shape.modulus.filter(|_| self.projection == Projection::Exact).unwrap_or(0.0);
            let margin = (one_sided.0 - modulus * one_sided.1)
                .min(symmetric.0 - one_sided.0 - modulus * (symmetric.1 - one_sided.1));
            require!(
                margin >= -1e-8 * (terms + modulus) - 1e-10,
                "omega is not the gradient of a convex objective <eta, omega(eta)>{}, so convex=True \
                 would prove a false bound. For a function f with gradient g, return \
                 g + f - <eta, g>",
                if modulus > 0.0 { " with that strong_convexity" } else { "" }
            );
        }
        // A small Omega is often a difference of terms like gamma * theta, and rounds as they do.
        let noise = 16.0
            * f64::EPSILON
            * (terms
                + gamma.min(1.0)
                + self.multipliers.iter().map(|price| price.abs().min(terms)).sum::<f64>());
        Ok(Trial { one_sided, symmetric, value: new.value, noise })
    }
}

impl Stepper for Walker<'_> {
    fn propose(&mut self, gamma: f64) -> Result<Option<Trial>> {
        let Iterate { inner, eta, .. } = &mut self.trial;
        inner.theta.copy_from_slice(&self.current.inner.theta);
        // A limit that does not bind must not pull on the step.
        let pull = if self.family.at_most { &self.current.omega } else { &self.reduced };
        add_scaled(&mut inner.theta, -1.0 / gamma, pull);
        let inside = match self.projection {
            Projection::Exact => self.family.project(self.system, inner, self.options)?,
            _ => inner.settle(self.system)?,
        };
        if !inside {
            return Ok(None);
        }
        eta.copy_from_slice(&inner.eta);
        match self.projection {
            Projection::Exact => inner.tidy(self.system),
            Projection::Literal(_) => self.family.correct(eta),
            Projection::Free => {
                inner.tidy(self.system);
                self.family.correct(eta);
                if self.family.count() > 0 && !(self.system.contains(eta) && self.family.holds(eta))
                {
                    self.left_domain = true;
                    return Ok(None);
                }
            }
        }
        if self.evaluate()? { self.judge(gamma).map(Some) } else { Ok(None) }
    }

    fn accept(&mut self) {
        std::mem::swap(&mut self.current, &mut self.trial);
    }
}
