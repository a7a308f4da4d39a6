//! Any objective of the form <eta, Omega(eta)> under linear constraints.

use ndarray::{Array1, ArrayView1, ArrayView2};

use super::input::{finite, row_major};
use crate::Result;
use crate::error::require;
use crate::geometry::System;
use crate::geometry::family::Family;
use crate::solver::descent::{Descent, Objective, Projection, Route, Shape};
use crate::solver::driver::run;
use crate::solver::options::{Method, Options};
use crate::solver::report::Report;
use crate::solver::step::StepRule;

/// A minimum and where it lies.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Minimum {
    /// The bounds, and how the run went.
    pub report: Report,
    /// The mixture parameter eta.
    pub point: Array1<f64>,
}

/// A minimisation over a mixture family. Start from [`Default::default`] and set fields.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Minimization<'a> {
    /// `(A, c)` for the constraints `A eta = c`. They may repeat each other.
    pub constraints: Option<(ArrayView2<'a, f64>, ArrayView1<'a, f64>)>,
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

/// The route that the options ask for. `em_gamma` is a gamma known to descend, if there is one.
pub(super) fn route(theta: Vec<f64>, em_gamma: Option<f64>, options: &Options<'_>) -> Route {
    let first = em_gamma.unwrap_or(1.0);
    let (projection, rule) = match options.method {
        Method::Auto => (Projection::Exact, StepRule::spectral(first)),
        Method::Em | Method::Blahut => {
            (Projection::Exact, em_gamma.map_or(StepRule::monotone(first), StepRule::fixed))
        }
        Method::Bregman => (Projection::Free, StepRule::monotone(first)),
        Method::BregmanLiteral => {
            (Projection::Literal(options.epsilon), StepRule::fixed(options.literal_gamma()))
        }
    };
    Route { theta, projection, rule: options.gamma.map_or(rule, StepRule::fixed), basis: None }
}

impl Minimization<'_> {
    /// Minimises `<eta, objective.omega(eta)>` over the system.
    pub fn solve(
        &self,
        system: &mut dyn System,
        objective: &mut dyn Objective,
        options: &Options<'_>,
    ) -> Result<Minimum> {
        self.solve_with(system, objective, None, true, options)
    }

    pub(super) fn solve_with(
        &self,
        system: &mut dyn System,
        objective: &mut dyn Objective,
        em_gamma: Option<f64>,
        claimed: bool,
        options: &Options<'_>,
    ) -> Result<Minimum> {
        options.validate()?;
        require!(
            options.method != Method::Blahut,
            "method 'blahut' is for rate-distortion and capacity; use 'em'"
        );
        require!(
            self.strong_convexity.is_none_or(|modulus| modulus > 0.0 && modulus.is_finite()),
            "strong_convexity must be a positive number"
        );
        let dimension = system.dimension();
        require!(dimension > 0, "the system is empty; give it at least one coordinate");
        let count = self.constraints.map_or(0, |(rows, _)| rows.nrows());
        crate::memory::require_memory(dimension as f64, 24.0 + 4.0 * count as f64)?;
        let family = self.family(system)?;
        let theta = self.start.map_or_else(|| vec![0.0; dimension], |start| start.to_vec());
        require!(
            theta.len() == dimension,
            "init has {} entries, but the system has {dimension}",
            theta.len()
        );
        let mut route = route(finite("init", theta, None)?, em_gamma, options);
        let pivots = self.pivots.as_ref().filter(|pivots| pivots.len() == family.count() + 1);
        if let Some(pivots) = pivots.filter(|_| route.projection != Projection::Exact) {
            let share =
                |i: usize| if pivots.contains(&i) { 1.0 / pivots.len() as f64 } else { 0.0 };
            route.basis = Some((0..dimension).map(share).collect());
        }
        let convex = self.convex || self.strong_convexity.is_some();
        let shape = Shape { convex, modulus: self.strong_convexity, claimed, maximises: false };
        let mut descent = Descent::new(system, objective, family, route, shape, options)?;
        let report = run(&mut descent, options)?;
        Ok(Minimum { report, point: descent.point.into() })
    }

    fn family(&self, system: &mut dyn System) -> Result<Family> {
        let dimension = system.dimension();
        let Some((rows, targets)) = &self.constraints else {
            return Family::new(system, &[], &[]);
        };
        require!(
            rows.dim() == (targets.len(), dimension),
            "constraints has a matrix of shape {:?} and {} targets; give one row of {dimension} entries for each target",
            rows.dim(),
            targets.len()
        );
        let rows = finite("constraints[0]", row_major(rows)?, Some(dimension))?;
        Family::new(system, &rows, &finite("constraints[1]", row_major(targets)?, None)?)
    }
}
