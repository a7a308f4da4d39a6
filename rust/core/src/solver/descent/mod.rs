//! Algorithms 1 and 3 for any objective <eta, Omega(eta)> on any Bregman system.

mod bounds;
mod walker;

use self::walker::{Iterate, Walker};
use super::driver::{Bounds, Iteration};

use super::options::{Method, Options};
use super::step::{StepRule, Stepper};
use crate::error::require;
use crate::geometry::System;
use crate::geometry::family::{Coordinates, Family};
use crate::{Error, Result};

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
            return Err(Error::Invalid(format!(
                "omega gives {} in entry {place} at the starting point; it must be finite there",
                walker.trial.omega[place]
            )));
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

    fn remember(&mut self) {
        self.point.copy_from_slice(&self.walker.current.eta);
        self.multipliers.copy_from_slice(&self.walker.multipliers);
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
