//! The settings that all solvers share.

use std::ops::ControlFlow;

use crate::error::require;
use crate::tolerances::{HUGE, LEAST_WEIGHT, TINY};
use crate::{Progress, Result};

/// The algorithm that a solver runs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// The fastest route to the tolerance.
    #[default]
    Auto,
    /// The paper's minimization-free Algorithm 3, with safeguards.
    Bregman,
    /// Algorithm 3 as printed. It alone can end outside the feasible set.
    BregmanLiteral,
    /// Algorithm 1 with an exact e-projection.
    Em,
    /// The classical iteration, at a fixed slope or for capacity.
    Blahut,
}

/// A function that is called with every iterate's bounds, and may end the run.
pub type Callback<'a> = &'a (dyn Fn(&Progress) -> Result<ControlFlow<()>> + Sync);

/// Shows the caller how far a run has come.
type Display<'a> = &'a (dyn Fn(&Progress) -> Result<()> + Sync);

/// Settings shared by all solvers. Start from [`Options::default`] and set fields.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Options<'a> {
    /// Stop once the gap is at most this, in nats. Zero runs exactly `max_iterations`.
    pub tolerance: f64,
    /// A run that stalls short of `tolerance` has still converged if its gap is at most this
    /// fraction of the objective's magnitude. This suits objectives that are too large for an
    /// absolute tolerance.
    pub relative_tolerance: f64,
    /// The most iterations to run.
    pub max_iterations: usize,
    /// The algorithm.
    pub method: Method,
    /// A fixed inverse step length. By default it adapts, or is 50 for the literal method.
    pub gamma: Option<f64>,
    /// Where the literal method clips its logarithms.
    pub epsilon: f64,
    /// The most threads to use; by default the cores that the process may use, but no more than
    /// `OMP_NUM_THREADS` if that is set.
    pub threads: Option<usize>,
    /// Whether to record every iterate's bounds.
    pub history: bool,
    /// Called after every iteration.
    pub callback: Option<Callback<'a>>,
    /// Called about ten times a second.
    pub progress: Option<Display<'a>>,
    /// Polled often, from any thread, also within long iterations. An error ends the solve.
    pub interrupt: Option<&'a (dyn Fn() -> Result<()> + Sync)>,
}

impl Default for Options<'_> {
    fn default() -> Self {
        Self {
            tolerance: 1e-9,
            relative_tolerance: 0.0,
            max_iterations: 100_000,
            method: Method::Auto,
            gamma: None,
            epsilon: 1e-4,
            threads: None,
            history: false,
            callback: None,
            progress: None,
            interrupt: None,
        }
    }
}

impl Options<'_> {
    /// Checks that each setting is in its range.
    pub(crate) fn validate(&self) -> Result<()> {
        let Self { tolerance, gamma, epsilon, .. } = *self;
        require!(tolerance >= 0.0 && tolerance.is_finite(), "tol must be finite and not negative");
        require!(
            (0.0..1.0).contains(&self.relative_tolerance),
            "relative_tolerance must be a fraction from 0 up to 1"
        );
        require!(
            gamma.is_none_or(|gamma| (LEAST_WEIGHT..=HUGE).contains(&gamma)),
            "gamma must be a positive number between 1e-100 and 1e100"
        );
        require!((TINY..1.0).contains(&epsilon), "epsilon must lie between 1e-300 and 1");
        require!(self.threads != Some(0), "threads must be at least 1");
        Ok(())
    }

    /// As [`Self::validate`], for a problem that has `auto` and these other methods.
    pub(crate) fn require_method(&self, others: &[Method]) -> Result<()> {
        let method = self.method;
        require!(
            method == Method::Auto || others.contains(&method),
            "this problem has no method {method:?}; use Auto or one of {others:?}"
        );
        self.validate()
    }

    /// Calls the interrupt, if there is one.
    #[inline]
    pub(crate) fn poll(&self) -> Result<()> {
        self.interrupt.map_or(Ok(()), |interrupt| interrupt())
    }

    /// Default settings for an internal solve to `tolerance`. Only the threads and the interrupt
    /// carry over, so the caller observes nothing of that solve.
    pub(crate) fn for_inner_solve(&self, tolerance: f64) -> Self {
        Self { tolerance, threads: self.threads, interrupt: self.interrupt, ..Self::default() }
    }

    /// These settings without the history and the callback.
    pub(crate) fn unwatched(&self) -> Self {
        Self { history: false, callback: None, ..*self }
    }

    /// The literal method's gamma.
    pub(crate) fn literal_gamma(&self) -> f64 {
        self.gamma.unwrap_or(50.0)
    }
}
