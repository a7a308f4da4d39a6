//! Any objective under linear constraints.

use ndarray::{Array1, ArrayView1, ArrayView2};

use super::input::finite;
use crate::error::{Claim, require};
use crate::geometry::System;
use crate::geometry::presolve::{Constraints, Linear};
use crate::geometry::space::Space;
use crate::solver::engine::{self, Callers, Objective, Projection, Properties, Route, Solution};
use crate::{Error, Method, Options, Report, Result};

/// A minimum and where it lies.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Minimum {
    /// The bounds, and how the run went.
    pub report: Report,
    /// The mixture parameter eta.
    pub point: Array1<f64>,
    /// The minimum's derivative by each right-hand side: of the equalities, then of the limits.
    pub multipliers: Array1<f64>,
    /// The most by which `point` misses a constraint.
    pub residual: f64,
}

impl From<Solution> for Minimum {
    fn from(Solution { report, point, multipliers, residual, .. }: Solution) -> Self {
        Self { report, point: point.into(), multipliers: multipliers.into(), residual }
    }
}

/// A minimisation over a mixture family. Start from [`Default::default`] and set fields.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Minimization<'a> {
    /// `(A, c)` for the constraints `A eta = c`. They may repeat each other.
    pub constraints: Option<(ArrayView2<'a, f64>, ArrayView1<'a, f64>)>,
    /// `(G, h)` for the limits `G eta <= h`.
    pub at_most: Option<(ArrayView2<'a, f64>, ArrayView1<'a, f64>)>,
    /// Constraints in place of those two, which may be sparse. If they cannot be met, the error is
    /// [`Error::InfeasibleConstraints`], with a certificate.
    pub subject_to: Option<&'a Constraints<'a>>,
    /// The claim that the objective is convex, with Omega as its gradient up to the system's
    /// normalisation. It proves a lower bound; iterates that contradict it give an error.
    pub convex: bool,
    /// The claim that the objective lies at least this many Bregman divergences above its
    /// tangents. It proves a lower bound also where the system is unbounded.
    pub strong_convexity: Option<f64>,
    /// A natural parameter to start from; zero by default.
    pub start: Option<ArrayView1<'a, f64>>,
}

impl Minimization<'_> {
    /// Minimises the objective over the system.
    pub fn solve(
        &self,
        system: &mut dyn System,
        objective: &mut dyn Objective,
        options: &Options<'_>,
    ) -> Result<Minimum> {
        let solved = self.program()?.solve(system, objective, options);
        solved.map(Minimum::from).map_err(|error| self.reported(error))
    }

    pub(super) fn reported(&self, error: Error) -> Error {
        if self.subject_to.is_some() { error } else { error.plain() }
    }

    pub(super) fn program(&self) -> Result<Program<'_>> {
        let is_dense = self.constraints.is_some() || self.at_most.is_some();
        require!(
            !(is_dense && self.subject_to.is_some()),
            "give all the constraints in subject_to, or none"
        );
        let linear = |given: Option<(ArrayView2<'_, f64>, ArrayView1<'_, f64>)>| {
            given.map(|(rows, sides)| Linear::dense(rows, sides.to_vec())).transpose()
        };
        let (exactly, at_most) = (linear(self.constraints)?, linear(self.at_most)?);
        Ok(Program {
            constraints: self.subject_to.cloned().unwrap_or(Constraints {
                exactly,
                at_most,
                precision: None,
            }),
            convex: self.convex,
            strong_convexity: self.strong_convexity,
            start: self.start.map(|start| start.to_vec()),
            pivots: None,
        })
    }
}

/// A [`Minimization`] as the solvers and the bindings hold it.
#[derive(Clone, Default)]
#[allow(missing_docs, reason = "reached only through the hidden module for the bindings")]
pub struct Program<'a> {
    pub constraints: Constraints<'a>,
    pub convex: bool,
    pub strong_convexity: Option<f64>,
    pub start: Option<Vec<f64>>,
    /// The dependent symbols of a simplex's first dual basis, as the Python package picks them.
    pub pivots: Option<Vec<usize>>,
}

impl Program<'_> {
    /// As [`Minimization::solve`].
    pub fn solve(
        &self,
        system: &mut dyn System,
        objective: &mut dyn Objective,
        options: &Options<'_>,
    ) -> Result<Solution> {
        let (space, known) = (Space::of_caller(system), self.known());
        options.scope(|| self.descend(space, &mut Callers(objective), None, &known, options))
    }

    /// What the caller claims.
    pub(super) fn known(&self) -> Properties {
        let modulus = self.strong_convexity;
        let claim = Some(if modulus.is_some() { Claim::StronglyConvex } else { Claim::Convex });
        let convex = self.convex || modulus.is_some();
        Properties { convex, modulus, claim, ..Properties::default() }
    }

    pub(super) fn descend(
        &self,
        space: Space<'_>,
        objective: &mut dyn Objective,
        em_gamma: Option<f64>,
        known: &Properties,
        options: &Options<'_>,
    ) -> Result<Solution> {
        options.validate()?;
        require!(
            options.method != Method::Blahut,
            "method 'blahut' is for rate-distortion and capacity; use 'em'"
        );
        require!(
            self.strong_convexity.is_none_or(|modulus| modulus > 0.0 && modulus.is_finite()),
            "strong_convexity must be a positive number"
        );
        let dimension = space.length;
        require!(dimension > 0, "the system is empty; give it at least one coordinate");

        let theta = self.start.clone().unwrap_or_else(|| vec![0.0; dimension]);
        require!(
            theta.len() == dimension,
            "init has {} entries, but the system has {dimension}",
            theta.len()
        );
        let mut route = Route::new(finite("init", theta, None)?, em_gamma, options);
        route.pivots = self.pivots.clone().filter(|_| route.projection != Projection::Exact);
        engine::solve(space, &self.constraints, objective, route, known, options)
    }
}
