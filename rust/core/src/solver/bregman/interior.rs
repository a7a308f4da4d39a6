//! The primal-dual interior-point finish for a convex objective on distributions or states.
//!
//! The gap of a first-order method closes like the square root of the value's error, and at a
//! singular optimum may not close at all. On the central path, each product of a mass and its
//! reduced gradient equals the barrier parameter mu. So there the duality gap is mu times the
//! cone's degree, which is the number of masses or eigenvalues. Unlike in a conic solver, the
//! objective is a black box that is known by its gradient.

use super::certificate::{Certified, Certifier};
use super::hessian::Products;
use super::oracle::{Oracle, Sample};
use crate::Result;
use crate::geometry::barrier::{Pair, Step};
use crate::geometry::cone::{Cone, Packing};
use crate::geometry::kkt::{KktSystem, Weighting};
use crate::geometry::space::Space;
use crate::linalg::least_norm::Blocks;
use crate::simd::vector::{add_scaled, difference, dot, mix};
use crate::solver::bounds::{PROGRESS, Stall};
use crate::solver::interior_point::{GAP_FRACTION, Lengths, PrimalDual, predictor_corrector};
use crate::tolerances::{ARMIJO, LEAST_DIVISOR, TIE, TINY};

/// Steps without a better gap after which the finish has stalled.
const PATIENCE: usize = 12;
/// A step also counts as progress if mu falls to this fraction, since the gap may lag behind it.
const MU_PROGRESS: f64 = 0.3;
/// The starting gap is at least this fraction of the squared first-order gap, in relative terms.
/// From a much smaller gap, the boundary cuts short every step on an objective without curvature.
const SQUARED_GAP_FRACTION: f64 = 0.01;

/// The primal and dual iterates, with the Newton system of the current step.
pub struct InteriorFinish {
    pair: Pair,
    sample: Sample,
    multipliers: Vec<f64>,
    kkt: KktSystem,
    /// The Hessian's diagonal blocks, or `None` if it is dense.
    blocks: Option<Blocks>,
    /// For each block, one over the fraction of its mass that the step is expected to leave.
    stiffness: Vec<f64>,
    /// The vector whose product with a point is its total mass.
    mass_row: Vec<f64>,
    slacks: usize,
    /// The duality gap of the last point that was certified.
    gap: f64,
    gap_stall: Stall,
    mu_stall: Stall,
    /// The right-hand side of the KKT system: the reduced gradient in the pair's frame, and c - A
    /// eta.
    reduced: Vec<f64>,
    residuals: Vec<f64>,
    /// The last solution of that system, and whether it includes Mehrotra's corrector.
    step: Step,
    next_multipliers: Vec<f64>,
    is_corrected: bool,
}

/// The duality gap relative to the size of the objective's terms, between zero and one.
fn relative_gap(from: &Certified) -> f64 {
    from.bounds.reducible.abs() / (from.sample.terms() + from.bounds.reducible.abs() + TINY)
}

/// Mixes `from` with the strictly feasible point, to get clear of the boundary. A larger gap gives
/// that point more weight. `None` if there is no such point, or no mixture has a finite value.
pub fn restart(oracle: &mut Oracle<'_>, from: &Certified) -> Result<Option<Sample>> {
    let Some(slater) = &oracle.presolve.slater else { return Ok(None) };
    let mut weight = relative_gap(from).sqrt().clamp(0.02, 0.5);
    for _ in 0..10 {
        let mut point = slater.point.clone();
        mix(&mut point, &from.sample.point, weight, &slater.point);
        let sample = oracle.sample(point)?;
        if sample.value.is_finite() {
            return Ok(Some(sample));
        }
        weight *= 0.1;
    }
    Ok(None)
}

impl InteriorFinish {
    /// Starts at `sample`, which is the [`restart`] from the last first-order point `from`.
    pub fn new(
        (space, cone): (&mut Space<'_>, Cone),
        oracle: &Oracle<'_>,
        (sample, from): (Sample, &Certified),
        blocks: Option<Blocks>,
    ) -> Result<Self> {
        let rows = oracle.presolve.rows();
        let whole = || Blocks::whole(cone.length());
        let kkt = KktSystem::new(rows, cone, Some(blocks.clone().unwrap_or_else(whole)))?;
        let packing = Packing { cone, real: kkt.real_rows && cone.is_real(&sample.point) };
        // The gap of a first-order point often far overstates its error, which is nearer to the
        // gap's square. So the starting gap is mainly the rise that the restart has caused.
        let rise = (sample.value - from.sample.value).abs();
        let fraction = SQUARED_GAP_FRACTION * relative_gap(from);
        let gap = (rise + from.bounds.reducible.min(10.0 * rise))
            .max(fraction * from.bounds.reducible.min(sample.terms()))
            .max(TIE * sample.terms())
            .max(LEAST_DIVISOR);
        Ok(Self {
            pair: Pair::central(packing, &sample.point, gap / cone.degree() as f64),
            sample,
            multipliers: vec![0.0; rows.height()],
            kkt,
            stiffness: vec![1.0; blocks.as_ref().map_or(0, |blocks| blocks.spans().count())],
            blocks,
            mass_row: space.unit().unwrap_or_default(),
            slacks: space.slacks,
            gap,
            gap_stall: Stall::default(),
            mu_stall: Stall::default(),
            reduced: Vec::new(),
            residuals: Vec::new(),
            step: Step::default(),
            next_multipliers: Vec::new(),
            is_corrected: false,
        })
    }

    pub fn step_kind(&self) -> &'static str {
        if self.blocks.is_some() { "interior-point/blocks" } else { "interior-point" }
    }

    pub fn certify(
        &mut self,
        space: &mut Space<'_>,
        certifier: &Certifier<'_>,
    ) -> Result<Certified> {
        let mut corrector = |residuals: &[f64]| self.kkt.correction(residuals);
        let (sample, multipliers) = (self.sample.clone(), &self.multipliers);
        let certified = certifier.certify(space, sample, multipliers, None, &mut corrector)?;
        self.gap = certified.bounds.reducible;
        Ok(certified)
    }

    /// Returns false once the steps have stalled.
    pub fn advance(&mut self, oracle: &mut Oracle<'_>) -> Result<bool> {
        let gap_idle = self.gap_stall.idle_steps(self.gap, PROGRESS);
        let idle = gap_idle.min(self.mu_stall.idle_steps(self.mu(), MU_PROGRESS));
        if self.pair.packing().real && !self.pair.packing().cone.is_real(&self.sample.gradient) {
            self.pair.make_complex();
        }
        Ok(idle <= PATIENCE && predictor_corrector(self, oracle)?)
    }
}

impl PrimalDual<Oracle<'_>> for InteriorFinish {
    fn mu(&self) -> f64 {
        self.pair.mu()
    }

    fn mu_after(&self, lengths: Lengths) -> f64 {
        self.pair.mu_after(&self.step, lengths.primal, lengths.dual)
    }

    fn least_target(&self, oracle: &Oracle<'_>) -> f64 {
        let cone = self.pair.packing().cone;
        // A gap below the value's rounding error cannot be observed. For a state, that error is
        // taken to grow with the side of the matrix.
        let rounding = self.sample.precision * self.sample.terms() * cone.side.max(1) as f64;
        (GAP_FRACTION * self.gap).max(0.1 * oracle.options.tolerance).max(rounding)
            / cone.degree() as f64
    }

    fn factor(&mut self, oracle: &mut Oracle<'_>) -> Result<bool> {
        let (rows, targets) = (oracle.presolve.rows(), &oracle.presolve.targets);
        let mut products = Products { oracle, at: &self.sample, mass_row: &self.mass_row };
        let blocks = (self.blocks.as_ref(), &self.stiffness[..]);
        let Some(factors) = products.factors(&mut self.pair, blocks, self.slacks)? else {
            return Ok(false);
        };
        // Solving for the change of the multipliers keeps the rounding error proportional to the
        // step.
        let mut reduced = self.sample.gradient.clone();
        rows.add_rows(-1.0, &self.multipliers, &mut reduced);
        self.reduced = self.pair.frame.pull(&reduced);
        self.residuals = rows.residuals(targets, &self.sample.point);
        self.kkt.factor(rows, self.pair.frame.clone(), Weighting::Blocks(factors))
    }

    fn solve(&mut self, _: &mut Oracle<'_>, target: f64, corrected: bool) -> Result<()> {
        let products = self.pair.target(target, corrected.then_some(&self.step));
        let (primal, change) =
            self.kkt.solve(Some(&difference(&self.reduced, &products)), &self.residuals);
        (self.step, self.next_multipliers) = (self.pair.complete(primal, &products), change);
        add_scaled(&mut self.next_multipliers, 1.0, &self.multipliers);
        self.is_corrected = corrected;
        Ok(())
    }

    fn step_to_boundary(&self) -> Lengths {
        let (primal, dual) = self.pair.step_to_boundary(&self.step);
        Lengths { primal, dual }
    }

    /// The merit function is the barrier function, under Armijo's condition.
    fn try_step(&mut self, oracle: &mut Oracle<'_>, lengths: Lengths, target: f64) -> Result<bool> {
        let (step, length) = (&self.step, lengths.primal);
        let slope =
            dot(&self.reduced, &step.primal) - dot(&self.pair.target(target, None), &step.primal);
        if self.is_corrected && slope >= 0.0 {
            return Ok(false);
        }
        let mut pair = self.pair.moved(step, length, lengths.dual);
        let sample = oracle.sample(pair.point())?;
        let rise =
            sample.value - self.sample.value - target * self.pair.log_det_change(step, length);
        // The test allows for the rounding of both values, for the first-order cost of removing the
        // residuals, and for a tenth of the target. The factors are safety margins, and enter no
        // bound.
        let rounding = 32.0 * sample.precision * (sample.terms() + self.sample.terms());
        let correction = 4.0 * dot(&self.next_multipliers, &self.residuals).abs();
        let accepted =
            rise <= ARMIJO * length * slope.min(0.0) + rounding + correction + 0.1 * target;
        if accepted {
            pair.raise_dual(0.01 * target);
            (self.pair, self.sample) = (pair, sample);
            self.multipliers.clone_from(&self.next_multipliers);
        }
        Ok(accepted)
    }

    /// The boundary of the states is curved, so the steps keep further from it.
    fn fraction_to_boundary(&self) -> f64 {
        if self.pair.packing().cone.side > 0 { 0.95 } else { 0.99 }
    }

    /// A mutual information depends on the proportions within a block. If a step shrinks a block's
    /// mass to a fraction s, it moves those proportions 1 / s times as far as the Hessian predicts.
    /// This sets the block's stiffness to 1 / s, and returns whether the last factors used a very
    /// different one.
    fn needs_refactoring(&mut self) -> bool {
        let (masses, mut stale) = (&self.pair.frame.scales, false);
        let members = self.blocks.iter().flat_map(Blocks::members).zip(&mut self.stiffness);
        for (members, stiffness) in members.filter(|(members, _)| members.len() > 1) {
            let (before, change) = members.iter().fold((0.0, 0.0), |(before, change), &k| {
                (before + masses[k], change + masses[k] * self.step.primal[k])
            });
            let needed = (1.0 + change / before).clamp(0.02, 1.0).recip();
            stale |= needed > 1.7 * *stiffness || *stiffness > 8.0 * needed;
            *stiffness = needed;
        }
        stale
    }
}
