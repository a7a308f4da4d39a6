//! The primal-dual interior-point method on the dual of the least -H(S|X,Y), a geometric program.
//!
//! The dual maximises the mean of potentials u(x, s) + v(y, s), while each pair (x, y) keeps their
//! log-sum-exp over s, its height, at or below zero. The multipliers of those constraints are the pairs'
//! masses, and the softmax is q(s | x, y). Any potentials prove a lower bound, and the joint after a
//! feasibility correction an upper one.
//!
//! Masses span many orders of magnitude, and a pair too light to matter must not cut every step short.
//! So ours follows a weighted central path, for marginals whose least entries are raised, on which a
//! light pair keeps a large slack variable. The bounds are those of the true marginals.

use super::marginals::Marginals;
use super::system::System;
use crate::simd::vector::{
    absolute_dot, add_scaled, argmax, dot, exp_shifted, expectation, largest, mass_summary, scale,
    sum,
};
use crate::solver::driver::{Bounds, Iteration};
use crate::solver::interior_point::{GAP_SHARE, Lengths, PrimalDual, predictor_corrector};
use crate::{Cause, Options, Result};

/// The most that a step may change the logarithm of a share, so that its linear model holds.
const MAX_LOG_CHANGE: f64 = 5.0;
/// The mass that is added to the marginals, as a share of the tolerance.
const SMOOTHING: f64 = 0.003;
/// A looser tolerance is smoothed as this one is, so that the marginals stay recognisable.
const LOOSEST: f64 = 1e-6;

/// A pair without a common target has no weight, and takes no part.
#[derive(Clone, Copy)]
struct Pair {
    /// Its mass where X and Y are independent given S.
    weight: f64,
    mass: f64,
    slack: f64,
    height: f64,
}

#[derive(Default)]
struct Step {
    potentials: Vec<f64>,
    /// The change of each pair's mass and slack.
    pairs: Vec<(f64, f64)>,
    /// The length at which a mass or slack vanishes, and the largest change of a share's logarithm.
    to_boundary: f64,
    log_change: f64,
}

pub struct Dual<'a> {
    given: &'a Marginals,
    /// The marginals that the steps follow.
    smoothed: Vec<f64>,
    /// Added to the value.
    offset: f64,
    options: &'a Options<'a>,
    /// Laid out as the marginals, and zero where those are.
    potentials: Vec<f64>,
    pairs: Vec<Pair>,
    shares: Vec<f64>,
    /// Moving a constant from u to v changes nothing, so one v of each target is held in place.
    pins: Vec<f64>,
    system: System,
    step: Step,
    /// The corrected joint with its bounds, now and at the best point.
    pub point: (Vec<f64>, Bounds),
    best: (Vec<f64>, Bounds),
}

impl<'a> Dual<'a> {
    /// Starts where X and Y are independent given S. `None` if memory is short.
    pub fn new(given: &'a Marginals, offset: f64, options: &'a Options<'a>) -> Option<Self> {
        let (firsts, seconds, targets) = given.shape;
        let (system, split) = (System::new(given.shape)?, firsts * targets);
        let mut joint = vec![0.0; firsts * seconds * targets];
        let smoothed = given.smoothed(SMOOTHING * options.tolerance.min(LOOSEST));
        given.add_independent(&smoothed, &mut joint);
        let (mut odds, mut pins) = (smoothed.clone(), vec![0.0; seconds * targets]);
        odds.chunks_mut(targets).for_each(|row| scale(row, row.iter().sum::<f64>().recip()));
        for s in 0..targets {
            let column = smoothed[split + s..].iter().step_by(targets).copied();
            let (heaviest, total) = (argmax(column.clone()) * targets + s, sum(column));
            pins[heaviest] = smoothed[split + heaviest];
            odds[s..split].iter_mut().step_by(targets).for_each(|odds| *odds /= total);
        }
        let potential = |(odds, mass): (&f64, &f64)| if *mass > 0.0 { odds.ln() } else { 0.0 };
        let pair = |row: &[f64]| {
            let mass = row.iter().sum();
            Pair { weight: mass, mass, slack: 1.0, height: f64::NEG_INFINITY }
        };
        let mut dual = Self {
            given,
            smoothed,
            offset,
            options,
            potentials: odds.iter().zip(&given.masses).map(potential).collect(),
            pairs: joint.chunks(targets).map(pair).collect(),
            shares: joint.clone(),
            pins,
            system,
            step: Step::default(),
            point: (joint, Bounds::infeasible(0.0)),
            best: (Vec::new(), Bounds::infeasible(0.0)),
        };
        // Lower potentials leave the shares as they are, and make room under every limit.
        let excess = dual.evaluate().0 + 0.3;
        for (potential, _) in
            dual.potentials[..split].iter_mut().zip(&given.masses).filter(|(_, mass)| **mass > 0.0)
        {
            *potential -= excess;
        }
        dual.settle();
        dual.pairs
            .iter_mut()
            .filter(|pair| pair.weight > 0.0)
            .for_each(|pair| pair.slack = -pair.height);
        Some(dual)
    }

    /// Sets the shares and heights. Returns the greatest height, and the size of the terms in any.
    fn evaluate(&mut self) -> (f64, f64) {
        let targets = self.given.shape.2;
        let masked = |(potential, mass): (&f64, &f64)| {
            if *mass > 0.0 { *potential } else { f64::NEG_INFINITY }
        };
        let potentials: Vec<f64> =
            self.potentials.iter().zip(&self.given.masses).map(masked).collect();
        for (((x, y), row), pair) in
            self.given.pairs().zip(self.shares.chunks_mut(targets)).zip(&mut self.pairs)
        {
            row.iter_mut()
                .enumerate()
                .for_each(|(s, cell)| *cell = potentials[x + s] + potentials[y + s]);
            let top = largest(row);
            row.iter_mut().for_each(|cell| *cell -= top.max(f64::MIN));
            pair.height = top;
        }
        exp_shifted(&mut self.shares, 0.0);
        let (mut greatest, mut terms) = (f64::NEG_INFINITY, 0.0f64);
        for (row, pair) in self.shares.chunks_mut(targets).zip(&mut self.pairs) {
            if pair.height > f64::NEG_INFINITY {
                let (top, total) = (pair.height, sum(row.iter().copied()));
                scale(row, total.recip());
                pair.height += total.ln();
                (greatest, terms) = (greatest.max(pair.height), terms.max(top.abs() + total.ln()));
            }
        }
        (greatest, terms)
    }

    /// What the dual objective loses if each pair's height is brought down to zero by the potentials of
    /// its lighter symbol, and each x's potentials then rise as far as they can.
    fn cost_of_excess(&self) -> f64 {
        let (firsts, seconds, targets) = self.given.shape;
        let masses: Vec<f64> =
            self.given.masses.chunks(targets).map(|row| sum(row.iter().copied())).collect();
        let mut cuts = vec![0.0f64; firsts + seconds];
        for (row, own) in self.pairs.chunks(seconds).zip(&masses) {
            for (y, pair) in (firsts..).zip(row).filter(|(y, _)| masses[*y] < *own) {
                cuts[y] = cuts[y].max(pair.height);
            }
        }
        for (x, row) in self.pairs.chunks(seconds).enumerate().filter(|(x, _)| masses[*x] > 0.0) {
            let left = row.iter().zip(&cuts[firsts..]).map(|(pair, cut)| pair.height - cut);
            cuts[x] = left.fold(f64::NEG_INFINITY, f64::max);
        }
        expectation(&masses, &cuts)
    }

    /// Brings everything that follows from the potentials and masses up to date.
    fn settle(&mut self) {
        let ((greatest, height_terms), given) = (self.evaluate(), self.given);
        let excess = greatest.min(self.cost_of_excess());
        let (joint, targets) = (&mut self.point.0, given.shape.2);
        joint.copy_from_slice(&self.shares);
        joint.chunks_mut(targets).zip(&self.pairs).for_each(|(row, pair)| scale(row, pair.mass));
        let miss = given.make_feasible(joint) + f64::EPSILON;
        let masses: Vec<f64> = joint.chunks(targets).map(|row| row.iter().sum()).collect();
        let negentropy =
            |masses: &[f64]| sum(masses.chunks(256).map(|part| mass_summary(part).negentropy));
        let (whole, part) = (negentropy(joint), negentropy(&masses));
        let lower = expectation(&given.masses, &self.potentials) - excess;
        let terms = absolute_dot(&given.masses, &self.potentials) + height_terms + self.offset
            - whole
            - part;
        let mut bounds =
            Bounds::within(self.offset + whole - part, whole - part - lower, 2.0 * (terms + 1.0));
        // A feasible joint lies within twice the miss, and entropy is continuous (Fannes).
        bounds.widen(0.0, 2.0 * miss * (1.0 + (targets as f64 / miss).ln()), Cause::Rounding);
        self.point.1 = bounds;
    }
}

/// Here mu is the sum of the complementarity products, and each pair has its own share of it.
impl PrimalDual<()> for Dual<'_> {
    fn mu(&self) -> f64 {
        self.pairs.iter().map(|pair| pair.mass * pair.slack).sum()
    }

    fn mu_after(&self, Lengths { primal: length, .. }: Lengths) -> f64 {
        let product = |(pair, (mass, slack)): (&Pair, &(f64, f64))| {
            (pair.mass + length * mass) * (pair.slack + length * slack)
        };
        self.pairs.iter().zip(&self.step.pairs).map(product).sum()
    }

    fn least_target(&self, (): &()) -> f64 {
        (GAP_SHARE * self.point.1.reducible).max(0.1 * self.options.tolerance)
    }

    fn factor(&mut self, (): &mut ()) -> Result<bool> {
        let weights = |k: usize| {
            let Pair { mass, slack, .. } = self.pairs[k];
            (mass, mass / slack - mass)
        };
        self.system.factor(&self.shares, weights, &self.pins, self.options)
    }

    fn solve(&mut self, (): &mut (), target: f64, corrected: bool) -> Result<()> {
        let (given, targets) = (self.given, self.given.shape.2);
        let total: f64 = self.pairs.iter().map(|pair| pair.mass).sum();
        let even = target / self.pairs.iter().filter(|pair| pair.weight > 0.0).count() as f64;
        let product = |k: usize| {
            let weight = 0.5 * (self.pairs[k].weight + self.pairs[k].mass / total);
            let (mass, slack) = if corrected { self.step.pairs[k] } else { (0.0, 0.0) };
            (target * weight).max(even.min(weight)) - self.step.to_boundary.min(1.0) * mass * slack
        };
        // The change of a pair's mass, if its height changes by `rise`.
        let growth = |k: usize, rise: f64| {
            let Pair { weight, mass, slack, height } = self.pairs[k];
            if weight > 0.0 { (product(k) + mass * (height + rise)) / slack } else { 0.0 }
        };
        let mut potentials = self.smoothed.clone();
        given.add_sums(&self.shares, |k| -self.pairs[k].mass - growth(k, 0.0), &mut potentials);
        self.system.solve(&mut potentials);
        let (mut pairs, mut steepest, mut log_change) =
            (vec![(0.0, 0.0); self.pairs.len()], 0.0f64, 0.0f64);
        for (k, ((x, y), shares)) in given.pairs().zip(self.shares.chunks(targets)).enumerate() {
            let (pair, first, second) =
                (self.pairs[k], &potentials[x..][..targets], &potentials[y..][..targets]);
            if pair.weight > 0.0 {
                let rise = dot(shares, first) + dot(shares, second);
                pairs[k] = (growth(k, rise), -(pair.height + rise + pair.slack));
                steepest = steepest.max(-pairs[k].0 / pair.mass).max(-pairs[k].1 / pair.slack);
                for s in (0..targets).filter(|&s| shares[s] > 0.0) {
                    log_change = log_change.max((first[s] + second[s] - rise).abs());
                }
            }
        }
        self.step = Step { potentials, pairs, to_boundary: steepest.recip(), log_change };
        Ok(())
    }

    /// The constraints are not linear, so both sides take the same length.
    fn step_to_boundary(&self) -> Lengths {
        Lengths { primal: self.step.to_boundary, dual: self.step.to_boundary }
    }

    /// A trust region stands in for a merit function.
    fn try_step(&mut self, (): &mut (), lengths: Lengths, _: f64) -> Result<bool> {
        let length = lengths.primal.min(MAX_LOG_CHANGE / self.step.log_change);
        if !(self.step.potentials.iter().sum::<f64>() + self.mu_after(lengths)).is_finite() {
            return Ok(false);
        }
        add_scaled(&mut self.potentials, length, &self.step.potentials);
        for (pair, (mass, slack)) in self.pairs.iter_mut().zip(&self.step.pairs) {
            (pair.mass, pair.slack) = (pair.mass + length * mass, pair.slack + length * slack);
        }
        self.settle();
        Ok(true)
    }
}

impl Iteration for Dual<'_> {
    fn step_kind(&self) -> &'static str {
        "interior-point/dual"
    }

    fn advance(&mut self, _: usize) -> Result<bool> {
        predictor_corrector(self, &mut ())
    }

    fn bounds(&mut self) -> Result<Bounds> {
        Ok(self.point.1)
    }

    fn keep(&mut self) {
        self.best.clone_from(&self.point);
    }

    fn restore(&mut self) -> Result<()> {
        self.point.clone_from(&self.best);
        Ok(())
    }
}
