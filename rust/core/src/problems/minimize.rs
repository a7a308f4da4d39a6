//! The public entry point for minimising any objective under linear constraints.
//!
//! This file checks the input, and runs the general solver of [`bregman`] from each start.

use std::borrow::Cow;

use ndarray::{ArrayView1, ArrayView2};
use rand::RngExt;

use super::input::finite;
use super::starts::{best_in_turn, generator, require_restarts};
use crate::error::{Claim, require};
use crate::geometry::System;
use crate::geometry::cone::Cone;
use crate::geometry::presolve::{Constraints, Linear};
use crate::geometry::space::Space;
use crate::simd::vector::{difference, max_abs, scale, stepped};
use crate::solver::bregman::{
    self, Algorithm, Callers, DescentPlan, Failure, Minimum, Objective, Properties, Scale,
    random_tilt,
};
use crate::{Method, Options, Result};

/// The range of a random start's size in theta. For distributions it runs from nearly uniform to
/// masses that differ by a factor of 1e7, which is near a vertex but can still move away.
const SPREADS: (f64, f64) = (0.5, 8.0);
/// After this many halvings a random start is no longer distinct from the first.
const MAX_RETREATS: usize = 12;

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
    /// How many random starts to try after that one. The best run is returned. A problem that is
    /// known or claimed to be convex needs none, and runs none.
    pub restarts: usize,
    /// Seeds the random starts, and the perturbation that tests for a saddle.
    pub seed: u64,
    /// The dependent symbols of a simplex's first dual basis, as the Python package picks them.
    #[doc(hidden)]
    pub pivots: Option<Vec<usize>>,
}

impl Minimization<'_> {
    /// Minimises the objective over the system. Without a claim of convexity, a run that ends
    /// looks for a lower point nearby and goes on from there, so that it does not stay at a saddle.
    pub fn solve(
        &self,
        system: &mut dyn System,
        objective: &mut dyn Objective,
        options: &Options<'_>,
    ) -> Result<Minimum> {
        let (space, known) = (Space::of_caller(system), self.known());
        options.scope(|| self.descend(space, &mut Callers(objective), None, &known, options))
    }

    /// The constraints in one form, whichever fields they were given in.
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

    /// The properties that the caller claims of the objective.
    pub(super) fn known(&self) -> Properties {
        let modulus = self.strong_convexity;
        let claim = Some(if modulus.is_some() { Claim::StronglyConvex } else { Claim::Convex });
        let convex = self.convex || modulus.is_some();
        Properties { convex, modulus, claim, scale: Scale::Unknown, ..Properties::default() }
    }

    /// Checks the options and the fields, for a system with `dimension` coordinates.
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
        require_restarts(self.restarts)?;
        require!(dimension > 0, "the system is empty; give it at least one coordinate");
        let Some(start) = self.start else { return Ok(()) };
        require!(
            start.len() == dimension,
            "init has {} entries, but the system has {dimension}",
            start.len()
        );
        finite("init", start.to_vec(), None).map(drop)
    }

    /// Presolves once, runs from each start, and returns the best run. `em_gamma` is a gamma with
    /// which Algorithm 1 is known to descend, if there is one.
    pub(super) fn descend(
        &self,
        mut space: Space<'_>,
        objective: &mut dyn Objective,
        em_gamma: Option<f64>,
        known: &Properties,
        options: &Options<'_>,
    ) -> Result<Minimum> {
        self.require_valid(space.length, options)?;
        let theta = self.start.map_or_else(|| vec![0.0; space.length], |start| start.to_vec());
        let (cone, constraints) = (space.cone(), self.all_constraints()?);
        let presolve = bregman::prepare(&mut space, &constraints, options)
            .map_err(|error| if self.subject_to.is_some() { error } else { error.plain() })?;
        let mut run_from = |theta: Vec<f64>, options: &Options<'_>| {
            let mut plan = DescentPlan::new(theta, em_gamma, options);
            plan.pivots = self.pivots.clone().filter(|_| plan.algorithm != Algorithm::Em);
            plan.saddle_seed = Some(self.seed);
            bregman::solve_prepared((&mut space, &presolve), objective, plan, known, options)
        };
        let starts = if known.convex { 1 } else { 1 + self.restarts };
        let (report, found) = best_in_turn(starts, options, |start, options| {
            let found = match start {
                0 => Some(run_from(theta.clone(), options)?),
                _ => self.restart(start, (&theta, cone), |theta| run_from(theta, options))?,
            };
            Ok(found.map(|found| (found.report.clone(), found)))
        })?;
        Ok(Minimum { report, ..found })
    }

    /// Runs from the random start with the index `start`. If that lies outside the domain, its
    /// distance from the `first` start is halved, repeatedly. `None` if that does not help, or if
    /// Omega proves not to be the gradient at a complex state.
    fn restart(
        &self,
        start: usize,
        (first, cone): (&[f64], Option<Cone>),
        mut run_from: impl FnMut(Vec<f64>) -> std::result::Result<Minimum, Failure>,
    ) -> Result<Option<Minimum>> {
        // Every second start is a real state, because a caller's functions may be right only for
        // those.
        let is_complex = cone.is_some_and(|cone| cone.side > 0) && start.is_multiple_of(2);
        let mut random = generator(self.seed, start);
        let spread = random.random_range(SPREADS.0.ln()..SPREADS.1.ln()).exp();
        let mut theta = random_tilt(&mut random, first.len(), cone, !is_complex);
        if cone.is_some() {
            scale(&mut theta, spread);
        } else {
            // An unbounded system has no natural centre or scale, so the first start supplies both.
            theta = stepped(first, spread * max_abs(first).max(1.0), &theta);
        }
        for _ in 0..=MAX_RETREATS {
            match run_from(theta.clone()) {
                Ok(found) => return Ok((found.is_gradient || !is_complex).then_some(found)),
                Err(Failure::Other(error)) => return Err(error),
                Err(Failure::BadStart(_)) => {
                    theta = stepped(first, 0.5, &difference(&theta, first))
                }
            }
        }
        Ok(None)
    }
}
