//! The second-order finish: primal-dual interior-point steps on distributions or states.
//!
//! A first-order bound closes like the root of the value's error, and at a singular optimum not at
//! all. On the central path the reduced gradient is positive, so there the gap is the barrier's.

use super::certificate::{Certified, Certifier};
use super::hessian::Products;
use super::oracle::{Oracle, Sample};
use crate::geometry::barrier::{Pair, Step};
use crate::geometry::cone::{Cone, Packing};
use crate::geometry::space::Space;
use crate::geometry::tangent::{Metric, Tangent};
use crate::kernels::panels::Blocks;
use crate::kernels::vector::{add_scaled, dot, scale};
use crate::{Options, Result};

/// Steps without a better gap after which the finish has stalled.
const PATIENCE: usize = 12;

pub struct Interior {
    pair: Pair,
    sample: Sample,
    multipliers: Vec<f64>,
    tangent: Tangent,
    blocks: Option<Blocks>,
    /// One over the share of its mass that each block is expected to keep; see [`Self::stiffen`].
    stiffness: Vec<f64>,
    unit: Vec<f64>,
    slacks: usize,
    /// The present gap, the least so far, and the steps since that fell.
    gap: f64,
    best_gap: f64,
    best_level: f64,
    idle: usize,
}

/// A step with the change of the multipliers, the barrier's level that it aims for and its slope there.
struct Plan {
    step: Step,
    prices: Vec<f64>,
    level: f64,
    slope: f64,
    shortfalls: Vec<f64>,
}

/// A point that is clear of the boundary, by as much as the gap at `from` suggests.
pub fn restart(oracle: &mut Oracle<'_>, from: &Certified) -> Result<Option<Sample>> {
    let Some(anchor) = &oracle.region.anchor else { return Ok(None) };
    let relative_gap =
        from.bounds.open.abs() / (from.sample.terms() + from.bounds.open.abs() + 1e-300);
    let mut share = relative_gap.sqrt().clamp(0.02, 0.5);
    for _ in 0..10 {
        let mut point = from.sample.point.clone();
        scale(&mut point, 1.0 - share);
        add_scaled(&mut point, share, &anchor.point);
        let sample = oracle.sample(point)?;
        if sample.value.is_finite() {
            return Ok(Some(sample));
        }
        share *= 0.1;
    }
    Ok(None)
}

impl Interior {
    /// `sample` is a [`restart`] from `from`.
    pub fn new(
        (space, cone): (&mut Space<'_>, Cone),
        oracle: &Oracle<'_>,
        (sample, from): (Sample, &Certified),
        blocks: Option<Blocks>,
    ) -> Result<Self> {
        let rows = oracle.region.rows();
        let whole = || Blocks::whole(cone.length());
        let tangent = Tangent::new(rows, cone, Some(blocks.clone().unwrap_or_else(whole)))?;
        let packing = Packing { cone, real: tangent.real_rows && cone.is_real(&sample.point) };
        // The gap of a first-order point overstates its error, often by far.
        let rise = (sample.value - from.sample.value).abs();
        let gap =
            (rise + from.bounds.open.min(10.0 * rise)).max(1e-12 * sample.terms()).max(1e-290);
        Ok(Self {
            pair: Pair::central(packing, &sample.point, gap / cone.degree() as f64),
            sample,
            multipliers: vec![0.0; rows.height()],
            tangent,
            stiffness: vec![1.0; blocks.as_ref().map_or(0, |blocks| blocks.spans().count())],
            blocks,
            unit: space.unit().unwrap_or_default(),
            slacks: space.slacks,
            gap,
            best_gap: f64::INFINITY,
            best_level: f64::INFINITY,
            idle: 0,
        })
    }

    pub fn certify(
        &mut self,
        space: &mut Space<'_>,
        certifier: &Certifier<'_>,
    ) -> Result<Certified> {
        let mut corrector = |shortfalls: &[f64]| self.tangent.correction(shortfalls);
        let certified = certifier.certify(
            space,
            self.sample.clone(),
            &self.multipliers,
            None,
            &mut corrector,
        )?;
        self.gap = certified.bounds.open;
        Ok(certified)
    }

    /// Returns false once the steps have stalled.
    pub fn advance(&mut self, oracle: &mut Oracle<'_>, options: &Options<'_>) -> Result<bool> {
        let (cone, level) = (self.pair.packing().cone, self.pair.level());
        if self.gap < 0.8 * self.best_gap || level < 0.3 * self.best_level {
            (self.best_gap, self.best_level) =
                (self.best_gap.min(self.gap), self.best_level.min(level));
            self.idle = 0;
        }
        self.idle += 1;
        if self.pair.packing().real && !cone.is_real(&self.sample.gradient) {
            self.pair.make_complex();
        }
        if self.idle > PATIENCE || !self.factor(oracle, options)? {
            return Ok(false);
        }
        let mut plan = self.plan(oracle, options);
        if self.stiffen(&plan.step) {
            if !self.factor(oracle, options)? {
                return Ok(false);
            }
            plan = self.plan(oracle, options);
        }
        add_scaled(&mut self.multipliers, 1.0, &plan.prices);
        let mending = dot(&self.multipliers, &plan.shortfalls).abs();
        self.search(oracle, &plan.step, (plan.level, plan.slope, mending))
    }

    /// An information depends on the shares within a block. A step that shrinks the block moves
    /// those by as much more, so its Hessian must count as at the end of the step. Says whether the
    /// last factors were too far from that.
    fn stiffen(&mut self, step: &Step) -> bool {
        let (masses, mut stale) = (&self.pair.frame.scales, false);
        let members = self.blocks.iter().flat_map(Blocks::members).zip(&mut self.stiffness);
        for (members, stiffness) in members.filter(|(members, _)| members.len() > 1) {
            let (before, change) = members.iter().fold((0.0, 0.0), |(before, change), &k| {
                (before + masses[k], change + masses[k] * step.primal[k])
            });
            let needed = (1.0 + change / before).clamp(0.02, 1.0).recip();
            stale |= needed > 1.7 * *stiffness || *stiffness > 8.0 * needed;
            *stiffness = needed;
        }
        stale
    }

    fn plan(&mut self, oracle: &Oracle<'_>, options: &Options<'_>) -> Plan {
        let (cone, level) = (self.pair.packing().cone, self.pair.level());
        let (region, packing) = (oracle.region, self.pair.packing());
        let shortfall =
            |k: usize| region.targets[k] - region.rows().careful_dot(k, &self.sample.point).0;
        let shortfalls: Vec<f64> = (0..region.targets.len()).map(shortfall).collect();
        // With the known part of the multipliers taken out, the step's rounding follows its size.
        let mut reduced = self.sample.gradient.clone();
        self.multipliers
            .iter()
            .enumerate()
            .for_each(|(k, price)| region.rows().add_row(k, -price, &mut reduced));
        let gradient = self.pair.frame.pull(&reduced);
        let mut direction = |aim: &[f64]| {
            let mut pull = gradient.clone();
            add_scaled(&mut pull, -1.0, aim);
            let (primal, prices) = self.tangent.step(Some(&pull), &shortfalls);
            (self.pair.complete(primal, aim), prices)
        };
        // A step toward the boundary shows how far the barrier can fall (Mehrotra's rule).
        let (bold, degree) = (direction(&vec![0.0; packing.length()]).0, cone.degree() as f64);
        let share = self.pair.progress(&bold).max(0.0).powi(2).clamp(0.02, 0.8);
        let least = (0.1 * options.tolerance)
            .max(self.sample.precision * self.sample.terms() * cone.side.max(1) as f64);
        // It must not run ahead of the gap, which the linearisation does not see.
        let aim_level =
            (share * level).max(level.min(0.01 * self.gap / degree)).max(level.min(least / degree));
        let mut centre = packing.identity();
        scale(&mut centre, aim_level);
        let mut aim = centre.clone();
        add_scaled(&mut aim, -1.0, &packing.product(&bold.primal, &bold.dual));
        let slope = |step: &Step| dot(&gradient, &step.primal) - dot(&centre, &step.primal);
        let mut found = direction(&aim);
        let room = |step: &Step| self.pair.reach(step).0.min(1.0);
        if slope(&found.0) >= 0.0 || room(&found.0) < 0.5 * room(&bold) {
            found = direction(&centre);
        }
        let (step, prices) = found;
        Plan { slope: slope(&step), step, prices, level: aim_level, shortfalls }
    }

    fn factor(&mut self, oracle: &mut Oracle<'_>, options: &Options<'_>) -> Result<bool> {
        let rows = oracle.region.rows();
        let mut products = Products { oracle, at: &self.sample, unit: &self.unit, options };
        match products.factors(
            &mut self.pair,
            (self.blocks.as_ref(), &self.stiffness),
            self.slacks,
        )? {
            Some(factors) => {
                self.tangent.set(rows, self.pair.frame.clone(), Metric::Blocks(factors))
            }
            None => Ok(false),
        }
    }

    /// Backtracks until the barrier function at `level` falls.
    fn search(
        &mut self,
        oracle: &mut Oracle<'_>,
        step: &Step,
        (level, slope, mending): (f64, f64, f64),
    ) -> Result<bool> {
        let (primal, dual) = self.pair.reach(step);
        if primal.is_nan() || dual.is_nan() {
            return Ok(false);
        }
        let share = if self.pair.packing().cone.side > 0 { 0.95 } else { 0.99 };
        let (mut length, dual) = ((share * primal).min(1.0), (share * dual).min(1.0));
        for _ in 0..20 {
            let mut pair = self.pair.moved(step, length, dual);
            let sample = oracle.sample(pair.point())?;
            let rise =
                sample.value - self.sample.value - level * self.pair.log_growth(step, length);
            let rounding =
                32.0 * sample.precision * (sample.terms() + self.sample.terms()) + 4.0 * mending;
            if rise <= 1e-4 * length * slope.min(0.0) + rounding + 0.1 * level {
                pair.support_dual(0.01 * level);
                (self.pair, self.sample) = (pair, sample);
                return Ok(true);
            }
            length *= 0.5;
        }
        Ok(false)
    }
}
