//! One run of the general solver, which chooses the kind of each step.
//!
//! A run opens with first-order steps, by [`Descent`] or [`FreeState`]. Under `auto`, a convex
//! problem switches to an [`InteriorFinish`] once the measured rate of convergence predicts that to
//! be cheaper. A problem that is not convex is tested for a saddle where the run ends, and goes on
//! if a lower point is found.

use std::sync::atomic::{AtomicBool, Ordering};

use super::certificate::{Certified, Certifier};
use super::descent::Descent;
use super::free_state::FreeState;
use super::hessian::Products;
use super::interior::{InteriorFinish, restart};
use super::oracle::{Objective, Oracle};
use super::saddle::find_lower_point;
use super::{DescentPlan, Failure, Minimum, Opening, Properties};
use crate::geometry::cone::Packing;
use crate::geometry::presolve::Presolve;
use crate::geometry::space::Space;
use crate::linalg::least_norm::Blocks;
use crate::runtime::memory::require_memory;
use crate::solver::cost::{Forecast, finish_by_products};
use crate::solver::driver::{Bounds, Iteration, Sense, resume, run};
use crate::tolerances::TINY;
use crate::{Method, Options, Progress, Report, Result, Status};

/// The most unknowns for which `auto` forms a dense Hessian, or a dense block of one.
const MAX_DENSE: usize = 4500;

/// Minimises the objective from one start, on a problem that [`super::prepare`] has presolved.
pub fn solve_prepared(
    (space, presolve): (&mut Space<'_>, &Presolve),
    objective: &mut dyn Objective,
    plan: DescentPlan,
    known: &Properties,
    options: &Options<'_>,
) -> std::result::Result<Minimum, Failure> {
    // A run for a fixed number of steps, or by the literal method, takes only the paper's steps.
    let is_plain = options.tolerance == 0.0 || options.method == Method::BregmanLiteral;
    let saddle_seed = plan.saddle_seed.filter(|_| !(known.convex || is_plain));
    let mut descent = Descent::new(space, Oracle { objective, presolve, options }, plan, known)?;
    let is_gradient = known.claim.is_none() || descent.probe()?;
    let certifier = Certifier::new(&mut descent.oracle, known, options.tolerance)?;
    let finishes = options.method == Method::Auto && known.convex && descent.space.cone().is_some();
    let finish = if finishes { Phase::Waiting(Schedule::default()) } else { Phase::Over };
    let opens_freely = finishes && known.opening == Opening::FreeState;
    let cone = descent.space.cone().filter(|_| opens_freely);
    let free_state = cone.map(|cone| FreeState::new(cone, descent.current.sample.clone()));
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
        // Name a cause only if the allowance can account for the stall, or the bounds cross.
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

/// The evidence on which to switch from first-order steps to the finish.
#[derive(Default)]
struct Schedule {
    forecast: Forecast,
    /// The Hessian's diagonal blocks, which are searched for once the descent proves slow. `None`
    /// before that search, and `Some(None)` if the Hessian is dense.
    blocks: Option<Option<Blocks>>,
}

/// The stage of a run, with regard to its finish.
enum Phase {
    /// First-order steps run, and the finish may follow.
    Waiting(Schedule),
    /// The finish runs. The number is the best gap that the first-order steps had reached.
    Running(Box<InteriorFinish>, f64),
    /// The descent has jumped off a saddle. The jump is reported to the caller as one step.
    Escaped { is_shown: bool },
    /// First-order steps run, and no finish will follow.
    Over,
}

/// The state of a run, which the driver advances.
struct Engine<'a, 's> {
    descent: Descent<'a, 's>,
    /// If present, these steps replace those of the descent.
    free_state: Option<FreeState>,
    certifier: Certifier<'a>,
    finish: Phase,
    known: &'a Properties,
    /// The current point with its bounds, if they have been computed since the last step.
    latest: Option<Certified>,
    /// The point that the driver has marked as the best.
    kept: Option<Certified>,
    /// The greatest lower bound so far. A feasible value below it refutes the caller's claim.
    best_lower: f64,
}

impl Engine<'_, '_> {
    /// Runs, and goes on for as long as a lower point is found next to where the run ends.
    fn run_past_saddles(&mut self, seed: u64, options: &Options<'_>) -> Result<Report> {
        // A run that meets the tolerance does not report whether the callback also asked to stop,
        // so record that here.
        let is_stopped = &AtomicBool::new(false);
        let callback = options.callback.map(|callback| {
            move |seen: &Progress| {
                callback(seen).inspect(|flow| is_stopped.store(flow.is_break(), Ordering::Relaxed))
            }
        });
        let callback = callback.as_ref().map(|callback| callback as _);
        let options = &Options { callback, ..*options };
        let mut report = run(self, options)?;
        // The values just before and just after the last escape, each less the tolerance.
        let (mut ceiling, mut landing) = (f64::INFINITY, f64::INFINITY);
        let mut earlier_steps = 0;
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
            ceiling = report.value - options.tolerance;
            // The resumed run starts from these bounds, and must not stop on them again.
            base.bounds.stationarity = f64::INFINITY;
            landing = self.descent.current.sample.value - options.tolerance - base.bounds.allowance;
            earlier_steps = report.iterations;
            (self.latest, self.finish) = (Some(base), Phase::Escaped { is_shown: false });
            if is_stopped.load(Ordering::Relaxed) {
                report.status = Status::Stopped;
            }
            report = resume(report, options, |options| Ok((run(self, options)?, ())))?.0;
        }
        Ok(report)
    }

    /// Returns the current point with its bounds, and tests the caller's claim against them.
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

    /// Starts the finish if the first-order steps are `stuck`, or are predicted to cost more. Costs
    /// are counted in first-order steps.
    fn consider_finish(&mut self, stuck: bool) -> Result<()> {
        let gap = self.certified()?.bounds.reducible.max(TINY);
        let (Phase::Waiting(schedule), Some(from), Some(cone)) =
            (&mut self.finish, &self.latest, self.descent.space.cone())
        else {
            return Ok(());
        };
        schedule.forecast.record(gap);
        let spent = schedule.forecast.spent();
        let goal = self.descent.oracle.options.tolerance.max(0.5 * f64::EPSILON);
        let steps = (spent + 1) as f64;
        // Predict the steps still needed from the rate over the later half of the run.
        let remaining = match (stuck, steps < 8.0 || schedule.forecast.best() <= goal) {
            (true, _) => f64::INFINITY,
            (_, true) => 0.0,
            _ => schedule.forecast.remaining(spent.div_ceil(2), goal),
        };
        let unknowns = Packing { cone, real: cone.is_real(&from.sample.gradient) }.length();
        let is_due = |blocks: &Option<Blocks>| {
            let longest = blocks.as_ref().map_or(unknowns, Blocks::longest);
            let cost = finish_by_products(longest);
            // A forecast is trusted once a sixth of the finish's cost has been spent. After twice
            // that cost, the finish starts whatever the forecast says.
            (stuck || (remaining > cost && 6.0 * steps > cost) || steps > 2.0 * cost)
                && longest <= MAX_DENSE
                && require_memory((longest * unknowns) as f64, 3.0).is_ok()
        };
        // The search for blocks has a cost too, so it waits until the cheapest finish would be due.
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
            let mass_row = &space.unit().unwrap_or_default();
            let mut products = Products { oracle, at: &sample, mass_row };
            schedule.blocks = Some(if cone.side == 0 { products.find_blocks()? } else { None });
        }
        if let Some(blocks) = schedule.blocks.take_if(|blocks| is_due(blocks)) {
            let interior = InteriorFinish::new((space, cone), oracle, (sample, from), blocks)?;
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

    /// Takes one step of the kind that the phase calls for. Returns false if no kind can move.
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
        // The finish has stalled. Go back to first-order steps only if it did not improve on them.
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
        // The literal method returns its last point, as in the paper.
        if self.kept.is_some() && self.descent.oracle.options.method != Method::BregmanLiteral {
            self.latest = self.kept.take();
        }
        Ok(())
    }

    fn sense(&self) -> Sense {
        self.known.sense
    }
}
