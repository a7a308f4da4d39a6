//! Algorithms 1 and 3 for any objective <eta, Omega(eta)> on any Bregman system.

use super::driver::{Bounds, Iteration};
use super::newton::differences::finish;
use super::options::{Method, Options};
use super::step::{StepRule, Stepper, Trial};
use crate::Result;
use crate::error::require;
use crate::geometry::System;
use crate::geometry::family::{Coordinates, Family};
use crate::kernels::vector::{add_scaled, dot, expectation, largest, smallest};

/// An objective of the form <eta, Omega(eta)>.
pub trait Objective {
    /// Writes Omega at `eta`. An entry that is not finite makes the solver try a shorter step.
    fn omega(&mut self, eta: &[f64], omega: &mut [f64]) -> Result<()>;
}

impl<F: FnMut(&[f64], &mut [f64]) -> Result<()>> Objective for F {
    fn omega(&mut self, eta: &[f64], omega: &mut [f64]) -> Result<()> {
        self(eta, omega)
    }
}

/// How an iterate is brought onto the constraints.
#[derive(Clone, Copy, PartialEq)]
pub enum Projection {
    Exact,
    /// By dual vectors, which are renewed every few steps.
    Free,
    /// By fixed dual vectors, wherever that leads. Omega sees eta clipped at this value.
    Literal(f64),
}

/// Steps that one set of dual vectors serves.
const EXCHANGE_PERIOD: usize = 4;

/// The most symbols for which `auto` forms a Hessian.
const MAX_FINISH_SIZE: usize = 2000;

/// What is known of the objective.
#[derive(Clone, Copy, Default)]
pub struct Shape {
    /// Omega is the gradient of a convex objective, up to the system's normalisation.
    pub convex: bool,
    /// The objective lies this many Bregman divergences above each of its tangents.
    pub modulus: Option<f64>,
    /// Whether to check the two on the way, because the caller only claims them.
    pub claimed: bool,
    pub maximises: bool,
}

#[derive(Clone)]
struct Iterate {
    /// The system's own point, which the dual vectors correct to `eta`.
    inner: Coordinates,
    eta: Vec<f64>,
    omega: Vec<f64>,
    value: f64,
}

/// The current and the trial iterate, and the step from one to the other.
struct Walker<'a> {
    system: &'a mut dyn System,
    objective: &'a mut dyn Objective,
    family: Family,
    projection: Projection,
    shape: Shape,
    options: &'a Options<'a>,
    current: Iterate,
    trial: Iterate,
    multipliers: Vec<f64>,
    /// The current Omega less the multipliers' combination of the rows.
    reduced: Vec<f64>,
    spare: Coordinates,
    left_domain: bool,
}

pub struct Descent<'a> {
    walker: Walker<'a>,
    rule: StepRule,
    steps: usize,
    /// The step at which a Newton finish is next tried.
    next_finish: usize,
    /// See [`Family::enter`].
    face: Option<Vec<f64>>,
    latest: Option<Bounds>,
    kept: Option<Bounds>,
    /// The point to return, with its multipliers.
    pub point: Vec<f64>,
    pub multipliers: Vec<f64>,
}

/// Where a descent starts, and how it moves.
pub struct Route {
    pub theta: Vec<f64>,
    pub projection: Projection,
    pub rule: StepRule,
    /// Weights whose Hessian gives the first dual vectors; by default the start itself.
    pub basis: Option<Vec<f64>>,
}

impl<'a> Descent<'a> {
    pub fn new(
        system: &'a mut dyn System,
        objective: &'a mut dyn Objective,
        mut family: Family,
        route: Route,
        shape: Shape,
        options: &'a Options<'a>,
    ) -> Result<Self> {
        let Route { theta, projection, rule, basis } = route;
        let mut start = Coordinates::new(theta);
        require!(
            start.settle(system)?,
            "the potential is not finite at the start; give an init inside its domain"
        );
        let mut feasible = start.clone();
        let face = family.enter(system, &mut feasible, options)?;
        let mut inner = if let Projection::Literal(_) = projection { start } else { feasible };
        inner.tidy(system);
        let zeros = vec![0.0; inner.eta.len()];
        let current = Iterate {
            eta: inner.eta.clone(),
            omega: zeros.clone(),
            value: 0.0,
            inner: inner.clone(),
        };
        let multipliers = vec![0.0; family.count()];
        let mut walker = Walker {
            system,
            objective,
            family,
            projection,
            shape,
            options,
            trial: current.clone(),
            current,
            multipliers: multipliers.clone(),
            reduced: zeros.clone(),
            spare: inner,
            left_domain: false,
        };
        if let Some(weights) = basis {
            walker.spare.eta = weights;
        }
        let weighed = walker.family.weigh(walker.system, &walker.spare)?;
        require!(
            weighed,
            "the potential's Hessian is not positive at the start; it must be strictly convex"
        );
        if let Projection::Literal(_) = projection {
            walker.family.correct(&mut walker.trial.eta);
        }
        if !walker.evaluate()? {
            let place = walker.trial.omega.iter().position(|entry| !entry.is_finite()).unwrap_or(0);
            require!(
                false,
                "omega gives {} in entry {place} at the starting point; it must be finite there",
                walker.trial.omega[place]
            );
        }
        walker.accept();
        walker.reduce();
        let finishes = options.method == Method::Auto
            && shape.convex
            && walker.system.is_simplex()
            && zeros.len() <= MAX_FINISH_SIZE;
        let next_finish = if finishes { 200 + 2 * zeros.len() } else { usize::MAX };
        Ok(Self {
            walker,
            rule,
            steps: 0,
            next_finish,
            face,
            latest: None,
            kept: None,
            point: zeros,
            multipliers,
        })
    }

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

    fn measure(&mut self) -> Result<Bounds> {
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
                largest(&spare.theta).max(-smallest(&spare.theta))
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

    fn remember(&mut self) {
        self.point.copy_from_slice(&self.walker.current.eta);
        self.multipliers.copy_from_slice(&self.walker.multipliers);
    }
}

impl Walker<'_> {
    /// Omega and the value at the trial point. Returns false if they are not finite.
    fn evaluate(&mut self) -> Result<bool> {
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

    fn reduce(&mut self) {
        self.reduced.copy_from_slice(&self.current.omega);
        self.family.add_rows(&mut self.reduced, -1.0, &self.multipliers);
        self.family.absorb(&mut self.reduced, &mut self.multipliers);
    }

    /// Centres the system on eta, and renews the dual vectors there.
    fn exchange(&mut self) -> Result<()> {
        let Iterate { inner, eta, .. } = &mut self.current;
        if self.system.natural(eta, &mut inner.theta) {
            inner.settle(self.system)?;
            self.family.weigh(self.system, inner)?;
        }
        Ok(())
    }

    /// Moves to where Newton steps lead, if that is no worse.
    fn try_newton(&mut self) -> Result<bool> {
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

impl Iteration for Descent<'_> {
    fn advance(&mut self, _: usize) -> Result<bool> {
        let walker = &mut self.walker;
        let (exchanges, gamma) = (walker.projection == Projection::Free, self.rule.gamma);
        let due = self.steps >= self.next_finish;
        if due {
            self.next_finish *= 2;
        }
        let mut moved = (due && walker.try_newton()?) || self.rule.step(walker)?;
        if !moved && exchanges {
            walker.exchange()?;
            walker.reduce();
            self.rule.gamma = gamma;
            moved = self.rule.step(walker)?;
        }
        if !moved {
            return Ok(false);
        }
        self.steps += 1;
        if walker.left_domain {
            // The dual vectors are to blame, and are about to be renewed.
            self.rule.gamma = self.rule.gamma.min(2.0 * gamma);
        }
        if walker.projection == Projection::Exact {
            walker.family.weigh(walker.system, &walker.current.inner)?;
        } else if exchanges
            && (std::mem::take(&mut walker.left_domain) || self.steps % EXCHANGE_PERIOD == 1)
        {
            walker.exchange()?;
        }
        walker.reduce();
        self.latest = None;
        Ok(true)
    }

    fn bounds(&mut self) -> Result<Bounds> {
        let bounds = self.latest.map_or_else(|| self.measure(), Ok)?;
        Ok(*self.latest.insert(bounds))
    }

    fn confirm(&mut self) -> Result<Bounds> {
        self.remember();
        self.bounds()
    }

    fn keep(&mut self) {
        self.remember();
        self.kept = self.latest;
    }

    fn restore(&mut self) -> Result<()> {
        if self.kept.is_some() && !matches!(self.walker.projection, Projection::Literal(_)) {
            self.walker.current.eta.copy_from_slice(&self.point);
            self.walker.multipliers.copy_from_slice(&self.multipliers);
            self.latest = self.kept;
        }
        Ok(())
    }

    fn maximises(&self) -> bool {
        self.walker.shape.maximises
    }
}
