//! Any objective under linear constraints.

use std::borrow::Cow;

use ndarray::{ArrayView1, ArrayView2};

use super::input::finite;
use crate::error::{Claim, require};
use crate::geometry::System;
use crate::geometry::presolve::{Constraints, Linear};
use crate::geometry::space::Space;
use crate::solver::engine::{
    self, Callers, Minimum, Objective, Projection, Properties, Route, Scale,
};
use crate::{Method, Options, Result};

/// A minimisation over a mixture family. Start from [`Default::default`] and set fields.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Minimization<'a> {
    /// `(A, c)` for the constraints `A eta = c`. They may repeat each other.
    pub constraints: Option<(ArrayView2<'a, f64>, ArrayView1<'a, f64>)>,
    /// `(G, h)` for the limits `G eta <= h`.
    pub at_most: Option<(ArrayView2<'a, f64>, ArrayView1<'a, f64>)>,
    /// Constraints in place of those two, which may be sparse. If they cannot be met, the error is
    /// [`crate::Error::InfeasibleConstraints`], with a certificate.
    pub subject_to: Option<&'a Constraints<'a>>,
    /// The claim that the objective is convex, with Omega as its gradient up to the system's
    /// normalisation. It proves a lower bound; iterates that contradict it give an error.
    pub convex: bool,
    /// The claim that the objective lies at least this many Bregman divergences above its
    /// tangents. It proves a lower bound also where the system is unbounded.
    pub strong_convexity: Option<f64>,
    /// A natural parameter to start from; zero by default.
    pub start: Option<ArrayView1<'a, f64>>,
    /// The dependent symbols of a simplex's first dual basis, as the Python package picks them.
    #[doc(hidden)]
    pub pivots: Option<Vec<usize>>,
}

impl Minimization<'_> {
    /// Minimises the objective over the system.
    pub fn solve(
        &self,
        system: &mut dyn System,
        objective: &mut dyn Objective,
        options: &Options<'_>,
    ) -> Result<Minimum> {
        let (space, known) = (Space::of_caller(system), self.known());
        options.scope(|| self.descend(space, &mut Callers(objective), None, &known, options))
    }

    pub(super) fn all_constraints(&self) -> Result<Cow<'_, Constraints<'_>>> {
        let linear = |given: Option<(ArrayView2<'_, f64>, ArrayView1<'_, f64>)>| {
            require!(
                given.is_none() || self.subject_to.is_none(),
                "give all the constraints in subject_to, or none"
            );
            given.map(|(rows, sides)| Linear::dense(rows, sides.to_vec())).transpose()
        };
        let (exactly, at_most) = (linear(self.constraints)?, linear(self.at_most)?);
        let dense = Constraints { exactly, at_most, precision: None };
        Ok(self.subject_to.map_or(Cow::Owned(dense), Cow::Borrowed))
    }

    /// What the caller claims.
    pub(super) fn known(&self) -> Properties {
        let modulus = self.strong_convexity;
        let claim = Some(if modulus.is_some() { Claim::StronglyConvex } else { Claim::Convex });
        let convex = self.convex || modulus.is_some();
        Properties { convex, modulus, claim, scale: Scale::Unknown, ..Properties::default() }
    }

    pub(super) fn require_valid(&self, dimension: usize, options: &Options<'_>) -> Result<()> {
        options.validate()?;
        require!(
            options.method != Method::Blahut,
            "method 'blahut' is for rate-distortion and capacity; use 'em'"
        );
        require!(
            self.strong_convexity.is_none_or(|modulus| modulus > 0.0 && modulus.is_finite()),
            "strong_convexity must be a positive number"
        );
        require!(dimension > 0, "the system is empty; give it at least one coordinate");
        let Some(start) = self.start else { return Ok(()) };
        require!(
            start.len() == dimension,
            "init has {} entries, but the system has {dimension}",
            start.len()
        );
        finite("init", start.to_vec(), None).map(drop)
    }

    pub(super) fn descend(
        &self,
        space: Space<'_>,
        objective: &mut dyn Objective,
        em_gamma: Option<f64>,
        known: &Properties,
        options: &Options<'_>,
    ) -> Result<Minimum> {
        self.require_valid(space.length, options)?;
        let theta = self.start.map_or_else(|| vec![0.0; space.length], |start| start.to_vec());
        let mut route = Route::new(theta, em_gamma, options);
        route.pivots = self.pivots.clone().filter(|_| route.projection != Projection::Exact);
        engine::solve(space, &*self.all_constraints()?, objective, route, known, options)
            .map_err(|error| if self.subject_to.is_some() { error } else { error.plain() })
    }
}
