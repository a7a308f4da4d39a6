//! The paper's method for any objective on any Bregman system, under linear constraints.
//!
//! A Bregman system has a convex potential phi, a natural parameter theta and a mixture parameter
//! eta = grad phi(theta). The problem is to minimise <eta, Omega(eta)>, or any function with the
//! gradient Omega, subject to A eta = c. This file defines how such a problem is described.
//!
//! - [`algorithm_1`] and [`algorithm_3`] are the paper's algorithms, and [`descent`] is the step
//!   that they share.
//! - [`certificate`] turns an iterate into bounds, and [`claims`] tests the caller's claims.
//! - [`interior`], [`free_state`] and [`saddle`] go beyond the paper. They are an interior-point
//!   finish, faster steps for tomography, and an escape from saddle points.
//! - [`engine`] chooses among all of these during a run.

mod algorithm_1;
mod algorithm_3;
mod certificate;
mod claims;
mod descent;
mod engine;
mod free_state;
mod hessian;
mod interior;
mod oracle;
mod projected;
mod r_rho_r;
mod saddle;
mod tilt;

use ndarray::Array1;

pub use self::engine::solve_prepared;
pub use self::oracle::{Callers, Objective};
pub use self::tilt::random_tilt;
use super::driver::Sense;
use super::phase_one::maximise_margin;
use super::step::StepRule;
use crate::error::Claim;
use crate::geometry::presolve::{Constraints, Presolve};
use crate::geometry::space::Space;
use crate::runtime::memory::require_memory;
use crate::{Error, Method, Options, Report, Result};

/// The paper's algorithms, which differ in how a step returns to the constraints.
#[derive(Clone, Copy, PartialEq)]
pub enum Algorithm {
    /// Algorithm 1, with its exact e-projection.
    Em,
    /// Algorithm 3, with dual vectors that are renewed and iterates that stay inside the domain.
    Safeguarded,
    /// Algorithm 3 as printed. Omega is evaluated with eta clipped from below at this value.
    Literal(f64),
}

/// The steps that `auto` takes before the interior-point finish.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Opening {
    /// The paper's steps, for as long as they are predicted to be cheaper than the finish.
    #[default]
    Bregman,
    /// No steps, for an objective whose first-order bound is known to close slowly.
    Newton,
    /// The steps of [`free_state`], for a log-likelihood of a state without constraints.
    FreeState,
}

/// Maps a vector v to the minimum of f(eta) - <v, eta> over the whole system, for the objective f.
/// That is the convex conjugate of f, negated.
pub type Conjugate = std::sync::Arc<dyn Fn(&[f64]) -> f64 + Send + Sync>;

/// The size of the terms from which Omega is computed. The rounding error of Omega is proportional
/// to that size, even where the terms cancel.
#[derive(Clone, Copy, Default)]
pub enum Scale {
    /// The terms are logarithms of probabilities, and so of the order of one.
    #[default]
    Nats,
    Known(f64),
    /// The objective is the caller's, and its scale is guessed from the tolerance.
    Unknown,
}

/// What is known of the objective.
#[derive(Clone, Default)]
pub struct Properties {
    /// Omega is the gradient of a convex objective, up to the system's normalisation.
    pub convex: bool,
    /// The modulus m of strong convexity: f(x) >= f(y) + <Omega(y), x - y> + m D_phi(x || y).
    pub modulus: Option<f64>,
    /// The error to raise if `convex` or `modulus` proves false. `None` if they need no test.
    pub claim: Option<Claim>,
    /// The true objective may be higher by this vector's product with the point.
    pub understated_by: Option<Vec<f64>>,
    /// The true objective may also differ by this much in either direction.
    pub uncertainty: f64,
    pub scale: Scale,
    pub sense: Sense,
    pub opening: Opening,
    /// Gives a tighter bound than the tangent does, where the objective has one.
    pub conjugate: Option<Conjugate>,
}

/// Where a descent starts, and how it moves.
pub struct DescentPlan {
    /// The starting natural parameter. An empty vector means zero.
    pub theta: Vec<f64>,
    pub algorithm: Algorithm,
    pub rule: StepRule,
    /// The symbols that support the first dual vectors. By default those spread over all symbols.
    pub pivots: Option<Vec<usize>>,
    /// Seeds the test for a saddle at the end of a run that is not convex. `None` skips the test.
    pub saddle_seed: Option<u64>,
}

impl DescentPlan {
    /// The plan that the options ask for. `em_gamma` is a gamma known to descend, if there is one.
    pub fn new(theta: Vec<f64>, em_gamma: Option<f64>, options: &Options<'_>) -> Self {
        let first = em_gamma.unwrap_or(1.0);
        let (algorithm, rule) = match options.method {
            Method::Auto => (Algorithm::Em, StepRule::spectral(first)),
            Method::Em | Method::Blahut => {
                (Algorithm::Em, em_gamma.map_or(StepRule::monotone(first), StepRule::fixed))
            }
            Method::Bregman => (Algorithm::Safeguarded, StepRule::monotone(first)),
            Method::BregmanLiteral => {
                (Algorithm::Literal(options.epsilon), StepRule::fixed(options.literal_gamma()))
            }
        };
        let rule = options.gamma.map_or(rule, StepRule::fixed);
        Self { theta, algorithm, rule, pivots: None, saddle_seed: None }
    }
}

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
    /// False if Omega was found not to be the gradient of the value.
    #[doc(hidden)]
    pub is_gradient: bool,
}

/// Why a run has no answer.
pub enum Failure {
    /// The start lies outside the domain of the system or of the objective. Another may do.
    BadStart(String),
    Other(Error),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Other(error)
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::BadStart(defect) => Self::Invalid(defect),
            Failure::Other(error) => error,
        }
    }
}

/// Runs the presolve, and replaces `space` by that of the presolved problem, which may be
/// restricted to a face and have slacks.
pub fn prepare(
    space: &mut Space<'_>,
    constraints: &Constraints<'_>,
    options: &Options<'_>,
) -> Result<Presolve> {
    require_memory(space.length as f64, 48.0)?;
    Presolve::new(space, constraints, maximise_margin, options)
}

/// Presolves the constraints, and minimises the objective from one start.
pub fn solve(
    mut space: Space<'_>,
    constraints: &Constraints<'_>,
    objective: &mut dyn Objective,
    plan: DescentPlan,
    known: &Properties,
    options: &Options<'_>,
) -> Result<Minimum> {
    let presolve = &prepare(&mut space, constraints, options)?;
    Ok(solve_prepared((&mut space, presolve), objective, plan, known, options)?)
}
