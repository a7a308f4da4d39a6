//! Reaches a small regularisation in stages (epsilon-scaling), and bounds the last of them.
//!
//! Each stage starts from the potentials that the last two predict. Moving a misplaced mass takes a
//! change of the potentials that does not shrink with the regularisation, so what one stage leaves
//! undone is harder for each later one. A start that does not arrive gives way to a safer one.

use std::iter::zip;

use crate::maps::compact::CompactMatrix;
use crate::maps::gibbs::PlanSums;
use crate::runtime::interrupt::checkpoint;
use crate::simd::vector::{difference, dot, max_abs, stepped, sum};
use crate::solver::driver::{Bounds, Iteration, resume, run_to_own_bounds};
use crate::solver::projection::ascent::DualAscent;
use crate::solver::projection::coupling::{Coupling, Marginals};
use crate::solver::projection::dual::Dual;
use crate::tolerances::{MINOR, TINY};
use crate::{Cause, Error, Options, Report, Result, Status};

/// Sinkhorn's steps are quick from any start down to this share of the costs' range.
const EASY: f64 = 0.005;
/// Each stage divides the regularisation by this.
const STAGE_RATIO: f64 = 4.0;
/// A stage ends once this little mass is misplaced: if there are only a few stages, if there are more,
/// and after either of those has failed.
const LOOSE_RESIDUAL: f64 = 1e-2;
const USUAL_RESIDUAL: f64 = 1e-5;
const TIGHT_RESIDUAL: f64 = 1e-10;
/// Nor may any column lack more than this share of its mass.
const MAX_LACK: f64 = 0.99;
/// The last stage can make up for this many loose ones.
const FEW_STAGES: f64 = 4.0;
/// No stage but the last takes more steps.
const STAGE_STEPS: usize = 300;
/// Newton steps without progress after which a warm start, or stages that are not tight, give way.
const PATIENCE: usize = 25;
/// A warm start that misplaces more mass than this is no better than the stages.
const WARM_RESIDUAL: f64 = 0.3;
/// Costs stand apart if they are at least two to this power times all lower ones, and `reg`.
const GAP_OCTAVES: usize = 10;
/// The most such gaps that are tried, each at the cost of a few sweeps.
const MAX_GAPS: usize = 3;
/// Multipliers this large have too few digits for the last steps. With residuals this small, they
/// are moved into the potentials.
const FAR: f64 = 1e3;
const NEAR: f64 = 1e-8;
/// Each such move makes the ascent forget how slow it has been, so there is a limit to them.
const MAX_RECENTRINGS: usize = 8;
/// The terms of the dual objective count towards the objective's magnitude up to this many times those
/// of the plan's cost. Without a limit, a huge `reg` would excuse any gap.
const MAX_CANCELLATION: f64 = 1e4;
/// A grid's plan is kept in logarithms, which lose two more digits.
const GRID_MAGNIFICATION: f64 = 100.0;

/// A transport problem between the bins that are kept.
pub struct Stages<'a> {
    pub marginals: Marginals<'a>,
    /// The least and the greatest finite cost.
    pub range: (f64, f64),
    pub reg: f64,
    /// As [`super::TransportProblem::threshold`].
    pub threshold: Option<f64>,
}

pub struct Solved {
    pub report: Report,
    /// <plan, cost>
    pub cost: f64,
    /// Of the rows, and of the columns.
    pub potentials: [Vec<f64>; 2],
    pub plan: CompactMatrix,
}

/// A way to the last stage.
#[derive(Clone, Copy)]
enum Start<'a> {
    /// From the caller's potentials of the columns, with no earlier stage.
    Warm(&'a [f64]),
    /// Through stages that suit the costs below `ceiling`, each until `residual` of the mass is misplaced.
    Cold { ceiling: f64, residual: f64 },
}

fn entropy(masses: &[f64]) -> f64 {
    -sum(masses.iter().map(|mass| mass * mass.max(TINY).ln()))
}

impl<'a> Stages<'a> {
    pub fn solve(&self, warm: Option<&[f64]>, options: &Options<'_>) -> Result<Solved> {
        let mut starts = Vec::from_iter(warm.map(Start::Warm));
        let is_short = |ceiling: f64| self.count(ceiling) <= FEW_STAGES;
        let gaps = if is_short(f64::INFINITY) { Vec::new() } else { self.gaps_between_costs() };
        for ceiling in gaps.into_iter().chain([f64::INFINITY]) {
            let first = if is_short(ceiling) { LOOSE_RESIDUAL } else { USUAL_RESIDUAL };
            starts.extend(
                (self.count(ceiling) > 0.0).then_some(Start::Cold { ceiling, residual: first }),
            );
            starts.push(Start::Cold { ceiling, residual: TIGHT_RESIDUAL });
        }
        let (report, stage) = self.run(&starts, options, options)?;
        let (dual, attained) =
            (stage.ascent.dual, stage.attained.expect("a run ends by confirming its point"));

        Ok(Solved {
            report,
            cost: attained.cost,
            potentials: [dual.row_potentials(), dual.all_column_potentials()],
            plan: dual.into_plan(),
        })
    }

    /// Tries the starts in turn, as one run. `watched` are the options for the rest of that run.
    fn run<'s>(
        &'s self,
        starts: &[Start<'_>],
        options: &'s Options<'s>,
        watched: &Options<'_>,
    ) -> Result<(Report, LastStage<'s>)> {
        let (&start, later) = starts.split_first().expect("the last start never gives way");
        let Some(mut stage) = self.last_stage(start, options)? else {
            return self.run(later, options, watched);
        };
        let has_stages = matches!(start, Start::Cold { ceiling, .. } if self.count(ceiling) > 0.0);
        let report = run_to_own_bounds(&mut stage, watched)?
            .preceded_by(has_stages.then_some("epsilon-scaling"));
        // If the histograms are met, only rounding is left. A caller's potentials may have added to that.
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
        let spread = self.range.1.min(ceiling) - self.range.0;
        (((EASY * spread).ln() - self.reg.max(TINY).ln()) / STAGE_RATIO.ln()).ceil().max(0.0)
    }

    /// The costs, in rising order, above which all others are far higher, as where a large number stands
    /// for a forbidden pair. Stages that began at the scale of the large costs would leave potentials
    /// of that scale, in which the digits of the ordinary costs are lost.
    fn gaps_between_costs(&self) -> Vec<f64> {
        let octave =
            |excess: f64| (excess.to_bits() >> (f64::MANTISSA_DIGITS - 1)) as usize & 0x7ff;
        let mut is_taken = [false; 0x800];
        let (costs, mut buffer) = (self.marginals.costs, self.marginals.costs.row_buffer());
        // The distances on a grid have no gaps.
        for x in (0..costs.shape.0).filter(|_| costs.grid.is_none()) {
            checkpoint(costs.shape.1);
            costs
                .row(x, &mut buffer)
                .iter()
                .for_each(|cost| is_taken[octave(cost - self.range.0)] = true);
        }
        let lowest = octave(self.reg.max(TINY));
        is_taken[lowest] = true;
        let taken: Vec<usize> =
            (lowest..=octave(self.range.1 - self.range.0)).filter(|&k| is_taken[k]).collect();
        let below_gaps = taken.windows(2).filter(|pair| pair[1] - pair[0] > GAP_OCTAVES);
        let end_of =
            |octave: usize| f64::from_bits((octave as u64 + 1) << (f64::MANTISSA_DIGITS - 1));
        below_gaps.take(MAX_GAPS).map(|pair| self.range.0 + end_of(pair[0])).collect()
    }

    /// Runs the stages before the last. `None` if the start is seen to be of no use.
    fn last_stage<'s>(
        &'s self,
        start: Start<'_>,
        options: &'s Options<'s>,
    ) -> Result<Option<LastStage<'s>>> {
        let (wanted, zeros) = (self.reg.max(TINY), vec![0.0; self.marginals.target.len()]);
        let (potentials, ceiling, count) = match start {
            Start::Warm(potentials) => (potentials, f64::INFINITY, 0.0),
            Start::Cold { ceiling, .. } => (&zeros[..], ceiling, self.count(ceiling)),
        };
        let reg = if count > 0.0 { (wanted.ln() + count * STAGE_RATIO.ln()).exp() } else { wanted };
        let mut dual =
            Coupling::new(Marginals { forbidden_from: ceiling, ..self.marginals }, options.threads);
        let multipliers = dual.restart(reg, potentials);
        let mut ascent = DualAscent::new(dual, &[multipliers])?;
        if !matches!(start, Start::Cold { residual: TIGHT_RESIDUAL, .. }) {
            ascent.patience = PATIENCE;
        }
        let most_divergence = entropy(self.marginals.source).min(entropy(self.marginals.target));
        let mut stage = LastStage {
            problem: self,
            ascent,
            reg,
            most_divergence,
            ceiling,
            recentrings: 0,
            attained: None,
        };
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

/// What the plan attains, while the kernel holds it.
#[derive(Clone, Copy)]
struct Finished {
    cost: f64,
    /// The same with the costs' magnitudes.
    terms: f64,
    bounds: Bounds,
}

/// The run at the last regularisation, in the units of the cost.
struct LastStage<'s> {
    problem: &'s Stages<'s>,
    ascent: DualAscent<Coupling<'s>>,
    reg: f64,
    /// Of any plan from the product of the histograms.
    most_divergence: f64,
    /// The stages took the pairs of this cost or more to carry no mass.
    ceiling: f64,
    recentrings: usize,
    attained: Option<Finished>,
}

impl LastStage<'_> {
    /// Lowers the regularisation to `wanted`.
    fn descend(&mut self, wanted: f64, residual: f64, options: &Options<'_>) -> Result<()> {
        let (ascent, mut earlier) = (&mut self.ascent, None::<Vec<f64>>);
        while self.reg > wanted {
            // A smaller regularisation may change nothing that the tolerance or a double can show.
            let unseen =
                (MINOR * options.tolerance).max(4.0 * f64::EPSILON * ascent.dual.offset().1);
            if self.reg * self.most_divergence.max(1.0) <= unseen {
                break;
            }
            // A light column that fell behind would never catch up, and may have a great cost.
            let is_done = |ascent: &mut DualAscent<Coupling<'_>>| {
                ascent.total_residual() <= residual
                    && zip(&ascent.residuals, ascent.dual.targets())
                        .all(|(lack, mass)| *lack <= MAX_LACK * mass)
            };
            ascent.run_until(STAGE_STEPS, is_done)?;
            let found = ascent.dual.column_potentials();
            let predicted = match earlier.replace(found.clone()) {
                Some(earlier) => {
                    stepped(&found, STAGE_RATIO.recip(), &difference(&found, &earlier))
                }
                None => found,
            };
            self.reg =
                if self.reg < 2.0 * STAGE_RATIO * wanted { wanted } else { self.reg / STAGE_RATIO };
            let multipliers = ascent.dual.restart(self.reg, &predicted);
            ascent.restart(&[multipliers])?;
        }
        Ok(())
    }

    /// A proof that the pairs below a finite ceiling leave no plan only ends this start.
    fn unless_refuted(&self, goes_on: Result<bool>) -> Result<bool> {
        match goes_on {
            Err(Error::InfeasibleConstraints { .. }) if self.ceiling.is_finite() => Ok(false),
            other => other,
        }
    }

    fn meets_threshold(&self) -> bool {
        let residuals = &self.ascent.residuals;
        self.problem.threshold.is_some_and(|most| dot(residuals, residuals).sqrt() < most)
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
            let start = ascent.dual.restart(self.reg, &ascent.dual.column_potentials());
            ascent.restart(&[start])?;
        }
        let goes_on = ascent.advance(steps);
        self.unless_refuted(goes_on)
    }

    fn bounds(&mut self) -> Result<Bounds> {
        let ((offset, terms), reg) = (self.ascent.dual.offset(), self.reg);
        let in_nats = self.ascent.bounds()?;
        let [value, lower, upper] =
            [in_nats.value, in_nats.lower, in_nats.upper].map(|nats| offset + reg * nats);
        let mut bounds = Bounds {
            value,
            lower,
            upper,
            reducible: reg * in_nats.reducible,
            allowance: reg * in_nats.allowance,
            ..in_nats
        };
        let rounding = 4.0 * f64::EPSILON * terms;
        bounds.widen(
            rounding + (reg - self.problem.reg) * self.most_divergence,
            rounding,
            Cause::Rounding,
        );
        Ok(bounds)
    }

    fn confirm(&mut self) -> Result<Bounds> {
        if let Some(Finished { bounds, .. }) = self.attained {
            return Ok(bounds);
        }
        let (mut bounds, reg) = (self.bounds()?, self.problem.reg);
        let Marginals { source, target, costs, dearest, .. } = self.problem.marginals;
        // On a grid, even residuals that are only rounding may be worth more than their correction.
        let is_exact = self.ascent.is_exact() && costs.grid.is_none();
        let corrected = !(is_exact || dearest == f64::INFINITY || self.problem.threshold.is_some());
        let (PlanSums { cost, absolute_cost: terms, negentropy }, misplaced) =
            self.ascent.dual.finish(corrected)?;
        let entropies = entropy(source) + entropy(target);
        bounds.value = cost + reg * (negentropy + entropies);
        let rounding = 8.0 * f64::EPSILON * (terms + reg * (1.0 + entropies - negentropy));
        if corrected {
            // The plan is feasible, and its own value is the better bound.
            bounds.reducible -= (bounds.upper - bounds.value).clamp(0.0, bounds.reducible);
            let most_per_mass =
                self.problem.range.1 - self.problem.range.0 - reg * misplaced.max(TINY).ln();
            bounds.upper =
                bounds.value + rounding + 0.5 * bounds.allowance + misplaced * most_per_mass;
        } else {
            bounds.upper = bounds.upper.max(bounds.value);
            bounds.lower =
                if self.ascent.is_met { bounds.lower } else { bounds.lower.min(bounds.value) };
        }
        self.attained = Some(Finished { cost, terms, bounds });
        Ok(bounds)
    }

    /// The terms of the dual objective, as which the bounds round.
    fn magnitude(&self, value: f64) -> f64 {
        let Marginals { source, target, costs, .. } = self.problem.marginals;
        let of_entropies = self.reg * (1.0 + (source.len() as f64 * target.len() as f64).ln());
        let of_plan = value.abs() + self.attained.map_or(0.0, |plan| plan.terms);
        let terms =
            (self.ascent.dual.offset().1 + of_entropies + of_plan).min(MAX_CANCELLATION * of_plan);
        if costs.grid.is_some() { GRID_MAGNIFICATION * terms } else { terms }
    }
}
