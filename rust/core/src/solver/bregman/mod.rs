//! Mirror descent with an interior-point finish: any objective on any Bregman system, under linear
//! constraints.
//!
//! After the presolve, [`Descent`] takes the paper's steps (Algorithms 1 and 3). Under `auto`,
//! interior-point steps finish a convex problem once they promise to be cheaper, which the paper does
//! not do. The [`Certifier`] turns each iterate into bounds. A run that may have ended at a saddle
//! looks for a lower point nearby, and goes on from there.

mod certificate;
mod claims;
mod descent;
mod free_state;
mod hessian;
mod interior;
mod oracle;
mod projected;
mod r_rho_r;
mod saddle;
mod tilt;

use std::sync::atomic::{AtomicBool, Ordering};

use ndarray::Array1;

use self::certificate::{Certified, Certifier};
use self::descent::Descent;
use self::free_state::FreeState;
use self::hessian::Products;
use self::interior::{Interior, restart};
use self::oracle::Oracle;
pub use self::oracle::{Callers, Objective};
use self::saddle::find_lower_point;
pub use self::tilt::random_tilt;
use super::cost::{Forecast, finish_by_products};
use super::driver::{Bounds, Iteration, Sense, resume, run};
use super::phase_one::maximise_margin;
use super::step::StepRule;
use crate::error::Claim;
use crate::geometry::cone::Packing;
use crate::geometry::presolve::{Constraints, Presolve};
use crate::geometry::space::Space;
use crate::linalg::least_norm::Blocks;
use crate::runtime::memory::require_memory;
use crate::tolerances::TINY;
use crate::{Error, Method, Options, Progress, Report, Result, Status};

/// The most unknowns for which `auto` forms a whole Hessian.
const MAX_DENSE: usize = 4500;

/// How an iterate is brought onto the constraints.
#[derive(Clone, Copy, PartialEq)]
pub enum Projection {
    Exact,
    /// By dual vectors, which are renewed every few steps.
    Free,
    /// By fixed dual vectors, wherever that leads. Omega sees eta clipped at this value.
    Literal(f64),
}

/// What suits an objective best under `auto`, before the finish.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Opening {
    /// The paper's steps, for as long as they are the cheaper way.
    #[default]
    Bregman,
    /// Nothing, because its first-order bound is known to be slow.
    Newton,
    /// Those of a [`FreeState`], for a log-likelihood of a state without constraints.
    FreeState,
}

/// The least of the objective less a linear function, over all points of the system.
pub type Conjugate = std::sync::Arc<dyn Fn(&[f64]) -> f64 + Send + Sync>;

/// The size of the terms behind Omega, which rounds as they do however small it is itself.
#[derive(Clone, Copy, Default)]
pub enum Scale {
    /// Logarithms of probabilities.
    #[default]
    Nats,
    Known(f64),
    /// As for a caller's objective, whose scale only the tolerance tells.
    Unknown,
}

/// What is known of the objective.
#[derive(Clone, Default)]
pub struct Properties {
    /// Omega is the gradient of a convex objective, up to the system's normalisation.
    pub convex: bool,
    /// The objective lies this many Bregman divergences above each of its tangents.
    pub modulus: Option<f64>,
    /// What is refuted if those two fail, where the caller only claims them.
    pub claim: Option<Claim>,
    /// The true objective may be higher by this vector's product with the point.
    pub understated_by: Option<Vec<f64>>,
    /// It may also be off by this much either way.
    pub uncertainty: f64,
    pub scale: Scale,
    pub sense: Sense,
    pub opening: Opening,
    /// Gives a tighter bound than the tangent does, where the objective has one.
    pub conjugate: Option<Conjugate>,
}

/// Where a descent starts, and how it moves.
pub struct DescentPlan {
    /// May be empty, for zeros.
    pub theta: Vec<f64>,
    pub projection: Projection,
    pub rule: StepRule,
    /// The dependent symbols of the first dual vectors; by default those follow from the start.
    pub pivots: Option<Vec<usize>>,
    /// Seeds the test for a saddle at the end of a run that is not convex. `None` skips the test.
    pub saddle_seed: Option<u64>,
}

impl DescentPlan {
    /// The route that the options ask for. `em_gamma` is a gamma known to descend, if there is one.
    pub fn new(theta: Vec<f64>, em_gamma: Option<f64>, options: &Options<'_>) -> Self {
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
        let rule = options.gamma.map_or(rule, StepRule::fixed);
        Self { theta, projection, rule, pivots: None, saddle_seed: None }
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

/// Runs the presolve, and replaces `space` by that of its points.
pub fn prepare(
    space: &mut Space<'_>,
    constraints: &Constraints<'_>,
    options: &Options<'_>,
) -> Result<Presolve> {
    require_memory(space.length as f64, 48.0)?;
    Presolve::new(space, constraints, maximise_margin, options)
}

pub fn solve(
    mut space: Space<'_>,
    constraints: &Constraints<'_>,
    objective: &mut dyn Objective,
    route: DescentPlan,
    known: &Properties,
    options: &Options<'_>,
) -> Result<Minimum> {
    let presolve = &prepare(&mut space, constraints, options)?;
    Ok(solve_prepared((&mut space, presolve), objective, route, known, options)?)
}

/// One run on what [`prepare`] has made.
pub fn solve_prepared(
    (space, presolve): (&mut Space<'_>, &Presolve),
    objective: &mut dyn Objective,
    route: DescentPlan,
    known: &Properties,
    options: &Options<'_>,
) -> std::result::Result<Minimum, Failure> {
    let is_plain = options.tolerance == 0.0 || options.method == Method::BregmanLiteral;
    let saddle_seed = route.saddle_seed.filter(|_| !(known.convex || is_plain));
    let mut descent = Descent::new(space, Oracle { objective, presolve, options }, route, known)?;
    let is_gradient = known.claim.is_none() || descent.probe()?;
    let certifier = Certifier::new(&mut descent.oracle, known, options.tolerance)?;
    let finishes = options.method == Method::Auto && known.convex && descent.space.cone().is_some();
    let finish = if finishes { Phase::Waiting(Schedule::default()) } else { Phase::Over };
    let free_state = descent
        .space
        .cone()
        .filter(|_| finishes && known.opening == Opening::FreeState)
        .map(|cone| FreeState::new(cone, descent.sample_now().clone()));
    let (latest, kept, best_lower) = (None, None, f64::NEG_INFINITY);
    let mut engine =
        Engine { descent, free_state, certifier, finish, known, latest, kept, best_lower };
    let mut report = match saddle_seed {
        Some(seed) => engine.run_past_saddles(seed, options)?,
        None => run(&mut engine, options)?,
    };
    if report.cause.is_some() {
        let end = engine.certified()?.clone();
        let is_explained = engine.certifier.allowance_explains_stall(engine.descent.space, &end);
        report.cause = report.cause.filter(|_| is_explained || report.lower > report.upper);
    }
    let Certified { sample, multipliers, least, .. } = engine.certified()?;
    Ok(Minimum {
        report,
        multipliers: presolve.multipliers(&sample.whole_gradient, multipliers, *least).into(),
        residual: presolve.residual(&sample.whole_point),
        point: sample.whole_point.clone().into(),
        is_gradient,
    })
}

/// When to leave the descent's steps for the finish.
#[derive(Default)]
struct Schedule {
    forecast: Forecast,
    /// Looked for once the descent proves slow; the inner `None` stands for a whole Hessian.
    blocks: Option<Option<Blocks>>,
}

enum Phase {
    Waiting(Schedule),
    Running(Box<Interior>, f64),
    /// The descent has left a saddle, which the caller is to see as one step.
    Escaped {
        is_shown: bool,
    },
    Over,
}

struct Engine<'a, 's> {
    descent: Descent<'a, 's>,
    /// Takes the descent's place, if there is one.
    free_state: Option<FreeState>,
    certifier: Certifier<'a>,
    finish: Phase,
    known: &'a Properties,
    latest: Option<Certified>,
    kept: Option<Certified>,
    best_lower: f64,
}

impl Engine<'_, '_> {
    /// Runs, and goes on for as long as a lower point is found next to where the run ends.
    fn run_past_saddles(&mut self, seed: u64, options: &Options<'_>) -> Result<Report> {
        // A run that meets the tolerance does not report that the callback wanted it to stop too.
        let is_stopped = &AtomicBool::new(false);
        let callback = options.callback.map(|callback| {
            move |seen: &Progress| {
                callback(seen).inspect(|flow| is_stopped.store(flow.is_break(), Ordering::Relaxed))
            }
        });
        let callback = callback.as_ref().map(|callback| callback as _);
        let options = &Options { callback, ..*options };
        let mut report = run(self, options)?;
        // The value and the iteration count before the last escape, and the value that it reached.
        let (mut ceiling, mut earlier_steps, mut landing) = (f64::INFINITY, 0, f64::INFINITY);
        // With noisy values or a wrong gradient, the steps from a lower point may only lead back, or
        // stall where they begin. More escapes would then be a random search.
        while match report.status {
            Status::Stationary => report.value < ceiling,
            Status::Stalled => report.value < ceiling.min(landing),
            _ => false,
        } {
            let mut base = self.certified()?.clone();
            let end = (&base, report.iterations - earlier_steps);
            if !find_lower_point(&mut self.descent, &self.certifier, end, seed)? {
                break;
            }
            (ceiling, base.bounds.stationarity) = (report.value - options.tolerance, f64::INFINITY);
            landing = self.descent.sample_now().value - options.tolerance - base.bounds.allowance;
            earlier_steps = report.iterations;
            (self.latest, self.finish) = (Some(base), Phase::Escaped { is_shown: false });
            if is_stopped.load(Ordering::Relaxed) {
                report.status = Status::Stopped;
            }
            report = resume(report, options, |options| Ok((run(self, options)?, ())))?.0;
        }
        Ok(report)
    }

    fn certified(&mut self) -> Result<&Certified> {
        let certified = match (self.latest.take(), &mut self.finish) {
            (Some(latest), _) => latest,
            (None, Phase::Running(interior, _)) => {
                interior.certify(self.descent.space, &self.certifier)?
            }
            (None, _) => match &self.free_state {
                Some(steps) => steps.certify(self.descent.space, &self.certifier)?,
                None => self.descent.certify(&self.certifier)?,
            },
        };
        self.best_lower = self.best_lower.max(certified.bounds.lower);
        for witness in [Some(&certified), self.kept.as_ref()].into_iter().flatten() {
            self.known.check_bound(self.descent.space.cone(), self.best_lower, witness)?;
        }
        Ok(self.latest.insert(certified))
    }

    /// Starts the finish if the descent is `stuck`, or would cost more.
    fn consider_finish(&mut self, stuck: bool) -> Result<()> {
        let gap = self.certified()?.bounds.reducible.max(TINY);
        let (Phase::Waiting(schedule), Some(from), Some(cone)) =
            (&mut self.finish, &self.latest, self.descent.space.cone())
        else {
            return Ok(());
        };
        schedule.forecast.record(gap);
        let (spent, goal) = (
            schedule.forecast.spent(),
            self.descent.oracle.options.tolerance.max(0.5 * f64::EPSILON),
        );
        let steps = (spent + 1) as f64;
        // The rate is that of the later half of the run.
        let remaining = match (stuck, steps < 8.0 || schedule.forecast.best() <= goal) {
            (true, _) => f64::INFINITY,
            (_, true) => 0.0,
            _ => schedule.forecast.remaining(spent.div_ceil(2), goal),
        };
        let unknowns = Packing { cone, real: cone.is_real(&from.sample.gradient) }.length();
        let is_due = |blocks: &Option<Blocks>| {
            let longest = blocks.as_ref().map_or(unknowns, Blocks::longest);
            let cost = finish_by_products(longest);
            (stuck || (remaining > cost && 6.0 * steps > cost) || steps > 2.0 * cost)
                && longest <= MAX_DENSE
                && require_memory((longest * unknowns) as f64, 3.0).is_ok()
        };
        let cheapest = finish_by_products(0);
        if !schedule.blocks.as_ref().map_or(remaining > cheapest || steps > 2.0 * cheapest, is_due)
        {
            return Ok(());
        }
        let (oracle, space) = (&mut self.descent.oracle, &mut *self.descent.space);
        let Some(sample) = restart(oracle, from)? else {
            self.finish = Phase::Over;
            return Ok(());
        };
        if schedule.blocks.is_none() {
            let unit = space.unit().unwrap_or_default();
            let mut products = Products { oracle, at: &sample, unit: &unit };
            schedule.blocks = Some(if cone.side == 0 { products.find_blocks()? } else { None });
        }
        if let Some(blocks) = schedule.blocks.take_if(|blocks| is_due(blocks)) {
            let interior = Interior::new((space, cone), oracle, (sample, from), blocks)?;
            self.finish = Phase::Running(Box::new(interior), schedule.forecast.best());
        }
        Ok(())
    }

    fn first_order_step(&mut self) -> Result<bool> {
        match &mut self.free_state {
            Some(steps) => {
                let gap = self.latest.as_ref().map(|latest| latest.bounds.reducible);
                steps.advance(gap, &mut self.descent.oracle)
            }
            None => self.descent.advance(),
        }
    }

    fn step(&mut self) -> Result<bool> {
        let is_between_bounds = self.latest.is_none() && self.stride() > 1;
        let is_on_trial = self.free_state.as_ref().is_some_and(FreeState::is_on_trial);
        match &mut self.finish {
            Phase::Waiting(schedule) if is_between_bounds || is_on_trial => {
                schedule.forecast.record(f64::INFINITY)
            }
            Phase::Waiting(_) => self.consider_finish(self.known.opening == Opening::Newton)?,
            Phase::Escaped { is_shown: is_shown @ false } => {
                *is_shown = true;
                return Ok(true);
            }
            Phase::Escaped { .. } => self.finish = Phase::Over,
            _ => {}
        }
        if !matches!(self.finish, Phase::Running(..)) {
            if self.first_order_step()? {
                return Ok(true);
            }
            self.consider_finish(true)?;
        }
        let gap = self.certified()?.bounds.reducible;
        let Phase::Running(interior, gap_before) = &mut self.finish else { return Ok(false) };
        if interior.advance(&mut self.descent.oracle)? {
            return Ok(true);
        }
        // Only a finish that got nowhere is worth going back from.
        if gap < *gap_before {
            return Ok(false);
        }
        (self.finish, self.latest) = (Phase::Over, None);
        self.first_order_step()
    }
}

impl Iteration for Engine<'_, '_> {
    fn step_kind(&self) -> &'static str {
        match (&self.finish, &self.free_state) {
            (Phase::Running(interior, _), _) => interior.step_kind(),
            (Phase::Escaped { .. }, _) => "saddle-escape",
            (_, Some(steps)) => steps.step_kind(),
            (_, None) => self.descent.step_kind(),
        }
    }

    fn advance(&mut self, steps: usize) -> Result<bool> {
        for _ in 0..steps {
            if !self.step()? {
                return Ok(false);
            }
            self.latest = None;
        }
        Ok(true)
    }

    fn stride(&self) -> usize {
        let is_finishing = matches!(self.finish, Phase::Running(..));
        self.free_state.as_ref().filter(|_| !is_finishing).map_or(1, FreeState::stride)
    }

    fn bounds(&mut self) -> Result<Bounds> {
        Ok(self.certified()?.bounds)
    }

    fn keep(&mut self) {
        self.kept.clone_from(&self.latest);
    }

    fn restore(&mut self) -> Result<()> {
        if self.kept.is_some() && self.descent.oracle.options.method != Method::BregmanLiteral {
            self.latest = self.kept.take();
        }
        Ok(())
    }

    fn sense(&self) -> Sense {
        self.known.sense
    }
}
