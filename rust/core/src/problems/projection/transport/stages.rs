//! Reaches a small regularisation in stages (epsilon-scaling), and bounds the last stage.
//!
//! Each stage starts from the potentials that the two before it predict. Correcting misplaced mass
//! needs a change of the potentials that does not shrink with the regularisation. So an error that
//! one stage leaves is harder to remove in each later one. Several starts are tried, from the
//! quickest to the safest, and the next one takes over when a run stalls.

use std::iter::zip;

use super::TransportProblem;
use crate::maps::compact::CompactMatrix;
use crate::maps::gibbs::PlanSums;
use crate::runtime::interrupt::checkpoint;
use crate::simd::vector::{difference, max_abs, norm, smallest, stepped, sum};
use crate::solver::driver::{Bounds, Iteration, resume, run_with_final_bounds};
use crate::solver::projection::ascent::DualAscent;
use crate::solver::projection::coupling::{TransportData, TransportDual};
use crate::solver::projection::dual::Dual;
use crate::tolerances::{MINOR, TINY};
use crate::{Cause, Error, Options, Report, Result, Status};

/// Sinkhorn's steps are quick from any start if the regularisation is at least this fraction of the
/// costs' range.
const EASY: f64 = 0.005;
/// Each stage divides the regularisation by this.
const STAGE_RATIO: f64 = 4.0;
/// A stage ends once this little mass is misplaced, if there are at most `FEW_STAGES` stages.
const LOOSE_RESIDUAL: f64 = 1e-2;
/// The same if there are more stages.
const USUAL_RESIDUAL: f64 = 1e-5;
/// The same after a start with one of the looser thresholds has failed.
const TIGHT_RESIDUAL: f64 = 1e-10;
/// A stage does not end while a column lacks more than this fraction of its mass.
const MAX_LACK: f64 = 0.99;
/// The last stage can make up for this many loose ones.
const FEW_STAGES: f64 = 4.0;
/// No stage but the last takes more steps.
const STAGE_STEPS: usize = 300;
/// The Newton steps without progress after which any start but a tight one is abandoned.
const PATIENCE: usize = 25;
/// A warm start that misplaces more mass than this is no better than the stages.
const WARM_RESIDUAL: f64 = 0.3;
/// There is a gap below a cost that is at least two to this power times `reg` and all lower costs,
/// measured from the least cost.
const GAP_OCTAVES: usize = 10;
/// The most such gaps that are tried, each at the cost of a few sweeps.
const MAX_GAPS: usize = 3;
/// Multipliers above `FAR` have too few digits for the last steps. Once the residuals are below
/// `NEAR`, the multipliers are moved into the potentials.
const FAR: f64 = 1e3;
const NEAR: f64 = 1e-8;
/// Each such move resets the ascent's count of steps without progress, so their number is limited.
const MAX_RECENTRINGS: usize = 8;
/// The terms of the dual objective count towards the objective's magnitude up to this many times
/// those of the plan's cost. Without a limit, a huge `reg` would excuse any gap.
const MAX_CANCELLATION: f64 = 1e4;
/// A grid's plan is kept in logarithms, which lose two more digits.
const GRID_MAGNIFICATION: f64 = 100.0;

/// A transport problem between the bins that are kept.
pub struct Stages<'a> {
    /// The least and the greatest finite cost.
    range: (f64, f64),
    reg: f64,
    /// As [`TransportProblem::threshold`].
    threshold: Option<f64>,
    marginals: TransportData<'a>,
    /// The entropies of the two histograms.
    entropies: [f64; 2],
}

/// The result of the last stage, on the bins that are kept.
pub struct KeptSolution {
    pub report: Report,
    /// <plan, cost>
    pub cost: f64,
    /// The potentials of the rows and of the columns.
    pub potentials: [Vec<f64>; 2],
    pub plan: CompactMatrix,
}

/// A way to the last stage.
#[derive(Clone, Copy)]
enum Start<'a> {
    /// From the caller's potentials of the columns, with no earlier stage.
    Warm(&'a [f64]),
    /// Through stages that suit the costs below `ceiling`, each until `residual` of the mass is
    /// misplaced.
    Cold { ceiling: f64, residual: f64 },
}

impl<'a> Stages<'a> {
    /// `source` and `target` are the histograms of `given`, or their reconciled forms.
    pub fn new(given: &'a TransportProblem<'_>, source: &'a [f64], target: &'a [f64]) -> Self {
        let entropy = |masses: &[f64]| -sum(masses.iter().map(|mass| mass * mass.max(TINY).ln()));
        let (marginals, entropies) =
            (given.marginals(source, target), [source, target].map(entropy));
        Self {
            range: given.range,
            reg: given.reg,
            threshold: given.threshold,
            marginals,
            entropies,
        }
    }

    /// Solves from the caller's potentials `warm` if there are any, and otherwise or after that in
    /// stages.
    pub fn solve(&self, warm: Option<&[f64]>, options: &Options<'_>) -> Result<KeptSolution> {
        let mut starts = Vec::from_iter(warm.map(Start::Warm));
        let is_short = |ceiling: f64| self.count(ceiling) <= FEW_STAGES;
        let gaps = if is_short(f64::INFINITY) { Vec::new() } else { self.gaps_between_costs() };
        for ceiling in gaps.into_iter().chain([f64::INFINITY]) {
            let residual = if is_short(ceiling) { LOOSE_RESIDUAL } else { USUAL_RESIDUAL };
            starts.extend((self.count(ceiling) > 0.0).then_some(Start::Cold { ceiling, residual }));
            starts.push(Start::Cold { ceiling, residual: TIGHT_RESIDUAL });
        }
        let (report, stage) = self.run(&starts, options, options)?;
        let cost = stage.attained.expect("a run ends by confirming its point").cost;
        let dual = stage.ascent.dual;
        let potentials = [dual.row_potentials(), dual.all_column_potentials()];
        Ok(KeptSolution { report, cost, potentials, plan: dual.into_plan() })
    }

    /// Tries the starts in turn, as one run. `watched` are the options for the rest of that run.
    fn run(
        &'a self,
        starts: &[Start<'_>],
        options: &Options<'_>,
        watched: &Options<'_>,
    ) -> Result<(Report, LastStage<'a>)> {
        let (&start, later) = starts.split_first().expect("the last start never gives way");
        let Some(mut stage) = self.last_stage(start, options)? else {
            return self.run(later, options, watched);
        };
        let has_stages = matches!(start, Start::Cold { ceiling, .. } if self.count(ceiling) > 0.0);
        let report = run_with_final_bounds(&mut stage, watched)?
            .preceded_by(has_stages.then_some("epsilon-scaling"));
        // If the histograms are met, only rounding is left, and another start cannot help. The
        // exception is a warm start, whose potentials may be needlessly large.
        let is_final = stage.meets_threshold()
            || (stage.ascent.is_exact() && !matches!(start, Start::Warm(_)));
        if report.status != Status::Stalled || is_final || later.is_empty() {
            return Ok((report, stage));
        }
        drop(stage);
        resume(report, watched, |watched| self.run(later, options, watched))
    }

    /// How many stages come before the last, for the costs below `ceiling`.
    fn count(&self, ceiling: f64) -> f64 {
        let Self { range: (least, greatest), reg, .. } = *self;
        let easy = EASY * (greatest.min(ceiling) - least);
        ((easy.ln() - reg.max(TINY).ln()) / STAGE_RATIO.ln()).ceil().max(0.0)
    }

    /// The ceilings, in rising order, above which all costs are far higher, as when a large number
    /// is used for a forbidden pair. Stages that began at the scale of the large costs would leave
    /// potentials of that scale, in which the digits of the ordinary costs are lost.
    fn gaps_between_costs(&self) -> Vec<f64> {
        const MANTISSA: u32 = f64::MANTISSA_DIGITS - 1;
        let Self { range: (least, greatest), reg, .. } = *self;
        // The octave of a number is its biased binary exponent.
        let octave = |excess: f64| (excess.to_bits() >> MANTISSA) as usize & 0x7ff;
        let mut is_taken = [false; 0x800];
        let (costs, mut buffer) = (self.marginals.costs, self.marginals.costs.row_buffer());
        // The distances on a grid have no gaps.
        for x in (0..costs.shape.0).filter(|_| costs.grid.is_none()) {
            checkpoint(costs.shape.1);
            costs.row(x, &mut buffer).iter().for_each(|cost| is_taken[octave(cost - least)] = true);
        }
        let lowest = octave(reg.max(TINY));
        is_taken[lowest] = true;
        let taken = Vec::from_iter((lowest..=octave(greatest - least)).filter(|&k| is_taken[k]));
        let below_gaps = taken.windows(2).filter(|pair| pair[1] - pair[0] > GAP_OCTAVES);
        let end_of = |octave: usize| f64::from_bits((octave as u64 + 1) << MANTISSA);
        below_gaps.take(MAX_GAPS).map(|pair| least + end_of(pair[0])).collect()
    }

    /// Runs the stages before the last. `None` if the start turns out to be useless.
    fn last_stage(&self, start: Start<'_>, options: &Options<'_>) -> Result<Option<LastStage<'_>>> {
        let (wanted, zeros) = (self.reg.max(TINY), vec![0.0; self.marginals.target.len()]);
        let (potentials, ceiling, count) = match start {
            Start::Warm(potentials) => (potentials, f64::INFINITY, 0.0),
            Start::Cold { ceiling, .. } => (&zeros[..], ceiling, self.count(ceiling)),
        };
        let reg = if count > 0.0 { (wanted.ln() + count * STAGE_RATIO.ln()).exp() } else { wanted };
        let mut dual = TransportDual::new(
            TransportData { forbidden_from: ceiling, ..self.marginals },
            options.threads,
        );
        let multipliers = dual.restart(reg, potentials);
        let mut ascent = DualAscent::new(dual, &[multipliers])?;
        if !matches!(start, Start::Cold { residual: TIGHT_RESIDUAL, .. }) {
            ascent.patience = PATIENCE;
        }
        let mut stage = LastStage { problem: self, ascent, recentrings: 0, attained: None };
        let is_of_use = match start {
            Start::Warm(_) => {
                let most = if self.count(f64::INFINITY) > 0.0 { WARM_RESIDUAL } else { 1.0 };
                (0.0..=most).contains(&stage.ascent.total_residual())
            }
            Start::Cold { residual, .. } => {
                // Most ceilings are too low by far, which the first residuals already prove.
                let residuals = stage.ascent.residuals.clone();
                let checked =
                    if ceiling.is_finite() { stage.ascent.refute(residuals) } else { Ok(()) };
                let descended = checked.and_then(|()| stage.descend(wanted, residual, options));
                stage.unless_refuted(descended.map(|()| true))?
            }
        };
        Ok(is_of_use.then_some(stage))
    }
}

/// The cost and the bounds of a finished plan. They are valid while the kernel holds that plan.
#[derive(Clone, Copy)]
struct FinishedPlan {
    cost: f64,
    /// <plan, |cost|>
    terms: f64,
    bounds: Bounds,
}

/// The run at the last regularisation, in the units of the cost.
struct LastStage<'s> {
    problem: &'s Stages<'s>,
    ascent: DualAscent<TransportDual<'s>>,
    recentrings: usize,
    /// `None` until the current plan is finished.
    attained: Option<FinishedPlan>,
}

impl LastStage<'_> {
    /// An upper bound on the divergence of any plan from the product of the histograms. That
    /// divergence is a mutual information, so it is at most either entropy.
    fn max_divergence(&self) -> f64 {
        smallest(&self.problem.entropies)
    }

    /// Lowers the regularisation to `wanted`, ending each stage once `residual` of the mass is
    /// misplaced.
    fn descend(&mut self, wanted: f64, residual: f64, options: &Options<'_>) -> Result<()> {
        let max_divergence = self.max_divergence().max(1.0);
        let (ascent, mut earlier) = (&mut self.ascent, None::<Vec<f64>>);
        while ascent.dual.reg > wanted {
            // The regulariser is at most reg * max_divergence. Once that is below the tolerance or
            // the rounding of the objective, further stages would change nothing.
            let (reg, rounding) = (ascent.dual.reg, 4.0 * f64::EPSILON * ascent.dual.offset().1);
            if reg * max_divergence <= (MINOR * options.tolerance).max(rounding) {
                break;
            }
            // A light column that fell behind would never catch up, and may have a great cost.
            let is_done = |ascent: &mut DualAscent<TransportDual<'_>>| {
                ascent.total_residual() <= residual
                    && zip(&ascent.residuals, ascent.dual.targets())
                        .all(|(lack, mass)| *lack <= MAX_LACK * mass)
            };
            ascent.run_until(STAGE_STEPS, is_done)?;
            let found = ascent.dual.column_potentials();
            // The potentials are nearly affine in the regularisation.
            let change = earlier.replace(found.clone()).map(|earlier| difference(&found, &earlier));
            let predicted = change.map(|change| stepped(&found, STAGE_RATIO.recip(), &change));
            let next = if reg < 2.0 * STAGE_RATIO * wanted { wanted } else { reg / STAGE_RATIO };
            let multipliers = ascent.dual.restart(next, &predicted.unwrap_or(found));
            ascent.restart(&[multipliers])?;
        }
        Ok(())
    }

    /// The stages treat the pairs above their ceiling as forbidden. If that ceiling is finite, a
    /// proof of infeasibility ends only this start, and gives false.
    fn unless_refuted(&self, goes_on: Result<bool>) -> Result<bool> {
        let ceiling = self.ascent.dual.marginals.forbidden_from;
        match goes_on {
            Err(Error::InfeasibleConstraints { .. }) if ceiling.is_finite() => Ok(false),
            other => other,
        }
    }

    /// Whether the caller's rule [`TransportProblem::threshold`] stops the run.
    fn meets_threshold(&self) -> bool {
        self.problem.threshold.is_some_and(|most| norm(&self.ascent.residuals) < most)
    }
}

impl Iteration for LastStage<'_> {
    fn step_kind(&self) -> &'static str {
        self.ascent.step_kind()
    }

    fn advance(&mut self, steps: usize) -> Result<bool> {
        if self.attained.is_some() && !self.ascent.is_met {
            self.attained = None;
            self.ascent.refresh()?;
        }
        if self.meets_threshold() {
            return Ok(false);
        }
        let ascent = &mut self.ascent;
        let is_far = max_abs(&ascent.multipliers) > FAR && max_abs(&ascent.residuals) < NEAR;
        if is_far && !ascent.is_met && self.recentrings < MAX_RECENTRINGS {
            self.recentrings += 1;
            let start = ascent.dual.restart(ascent.dual.reg, &ascent.dual.column_potentials());
            ascent.restart(&[start])?;
        }
        let goes_on = ascent.advance(steps);
        self.unless_refuted(goes_on)
    }

    fn bounds(&mut self) -> Result<Bounds> {
        let ((offset, terms), reg) = (self.ascent.dual.offset(), self.ascent.dual.reg);
        // The ascent's bounds are in nats.
        let mut bounds = self.ascent.bounds()?;
        for bound in [&mut bounds.value, &mut bounds.lower, &mut bounds.upper] {
            *bound = offset + reg * *bound;
        }
        (bounds.reducible, bounds.allowance) = (reg * bounds.reducible, reg * bounds.allowance);
        // The offset is a compensated sum of products, with the margin of `Bounds::within`.
        let rounding = 4.0 * f64::EPSILON * terms;
        // If the stages stopped above the wanted regularisation, the optimum is lower by at most
        // the difference times the largest divergence.
        let unreached = (reg - self.problem.reg) * self.max_divergence();
        bounds.widen(rounding + unreached, rounding, Cause::Rounding);
        Ok(bounds)
    }

    fn confirm(&mut self) -> Result<Bounds> {
        if let Some(FinishedPlan { bounds, .. }) = self.attained {
            return Ok(bounds);
        }
        let Stages { range, reg, threshold, .. } = *self.problem;
        let TransportData { costs, max_cost, .. } = self.problem.marginals;
        let mut bounds = self.bounds()?;
        // On a grid, the allowance for residuals of the size of rounding may exceed the cost of
        // correcting them.
        let is_exact = self.ascent.is_exact() && costs.grid.is_none();
        let corrected = !(is_exact || max_cost == f64::INFINITY || threshold.is_some());
        let (PlanSums { cost, absolute_cost: terms, negentropy }, misplaced) =
            self.ascent.dual.finish(corrected)?;
        let entropies = self.problem.entropies[0] + self.problem.entropies[1];
        bounds.value = cost + reg * (negentropy + entropies);
        // The value's terms have these magnitudes. The factor 8 is a safety margin for the rounding
        // of the plan's entries and of their logarithms.
        let rounding = 8.0 * f64::EPSILON * (terms + reg * (1.0 + entropies - negentropy));
        if corrected {
            // The corrected plan is feasible, so its value is an upper bound.
            bounds.reducible -= (bounds.upper - bounds.value).clamp(0.0, bounds.reducible);
            // Rounding leaves the mass `misplaced` in the wrong bins. Moving it changes the cost by
            // at most the range per unit of mass, and the entropy by about -log(misplaced). Half of
            // the dual's allowance is kept as a safety margin for the errors in the kernel.
            let most_per_mass = range.1 - range.0 - reg * misplaced.max(TINY).ln();
            bounds.upper =
                bounds.value + rounding + 0.5 * bounds.allowance + misplaced * most_per_mass;
        } else {
            bounds.upper = bounds.upper.max(bounds.value);
            bounds.lower =
                if self.ascent.is_met { bounds.lower } else { bounds.lower.min(bounds.value) };
        }
        self.attained = Some(FinishedPlan { cost, terms, bounds });
        Ok(bounds)
    }

    /// The size of the dual objective's terms, to which the rounding error of the bounds is
    /// proportional.
    fn magnitude(&self, value: f64) -> f64 {
        let TransportData { source, target, costs, .. } = self.problem.marginals;
        let of_entropies =
            self.ascent.dual.reg * (1.0 + (source.len() as f64 * target.len() as f64).ln());
        let of_plan = value.abs() + self.attained.map_or(0.0, |plan| plan.terms);
        let terms =
            (self.ascent.dual.offset().1 + of_entropies + of_plan).min(MAX_CANCELLATION * of_plan);
        if costs.grid.is_some() { GRID_MAGNIFICATION * terms } else { terms }
    }
}
