//! Minimises -H(S|X,Y) by a primal-dual interior-point method on its dual, a geometric program.
//!
//! The dual has potentials u(x, s) and v(y, s). It maximises `sum p(x, s) u + sum p(y, s) v`,
//! subject to `h(x, y) = log sum_s exp(u + v) <= 0` for each pair (x, y). We call h the pair's
//! height. The multiplier of a pair's constraint is its mass q(x, y), and the softmax of u + v is
//! the conditional q(s|x, y). Any potentials give a lower bound, once they are lowered to be
//! feasible. The joint gives an upper bound, once it is corrected to have the given marginals.
//!
//! The masses span many orders of magnitude, and a pair of negligible mass must not shorten every
//! step. So the steps follow a weighted central path on which a light pair keeps a large slack, for
//! marginals whose smallest entries are raised. The bounds use the true marginals.

use super::marginals::PairMarginals;
use super::system::BlockSystem;
use crate::simd::vector::{
    absolute_dot, add_scaled, argmax, dot, exp_shifted, expectation, largest, mass_summary, scale,
    sum,
};
use crate::solver::driver::{Bounds, Iteration};
use crate::solver::interior_point::{GAP_FRACTION, Lengths, PrimalDual, predictor_corrector};
use crate::{Cause, Options, Result};

/// The most that a step may change log q(s|x, y), so that the linear model stays accurate.
const MAX_LOG_CHANGE: f64 = 5.0;
/// The mass that is added to the marginals, as a fraction of the tolerance.
const SMOOTHING: f64 = 0.003;
/// The smoothing uses at most this tolerance, so that the marginals change little.
const LOOSEST: f64 = 1e-6;

/// The variables of one pair (x, y). If no s is possible with both x and y, the pair has a weight
/// of zero and is ignored.
#[derive(Clone, Copy)]
struct Pair {
    /// The pair's mass if X and Y are independent given S. It weights the central path.
    weight: f64,
    mass: f64,
    /// The slack of the constraint, which equals `-height` at a feasible point.
    slack: f64,
    height: f64,
}

/// A Newton direction.
#[derive(Default)]
struct Step {
    potentials: Vec<f64>,
    /// The change of each pair's mass and slack.
    pairs: Vec<(f64, f64)>,
    /// The step length at which the first mass or slack reaches zero.
    to_boundary: f64,
    /// The largest change of any log q(s|x, y) in a full step, to first order.
    log_change: f64,
}

/// The state of a run.
pub struct BrojaDual<'a> {
    given: &'a PairMarginals,
    /// The marginals that the steps follow.
    smoothed: Vec<f64>,
    /// A constant that is added to the objective.
    offset: f64,
    options: &'a Options<'a>,
    /// u and then v, laid out as the marginals. A potential is zero and unused where its marginal
    /// is zero.
    potentials: Vec<f64>,
    pairs: Vec<Pair>,
    /// q(s|x, y), with one row for each pair.
    conditionals: Vec<f64>,
    /// Moving a constant from u(., s) to v(., s) changes nothing, so the Newton matrix is singular.
    /// These additions to its diagonal hold the heaviest v of each s in place.
    pins: Vec<f64>,
    system: BlockSystem,
    step: Step,
    /// The current joint after its correction, with its bounds.
    pub point: (Vec<f64>, Bounds),
    /// The same at the best point so far.
    best: (Vec<f64>, Bounds),
}

impl<'a> BrojaDual<'a> {
    /// Starts where X and Y are independent given S. `None` if memory is short.
    pub fn new(given: &'a PairMarginals, offset: f64, options: &'a Options<'a>) -> Option<Self> {
        let (firsts, seconds, targets) = given.shape;
        let (system, split) = (BlockSystem::new(given.shape)?, firsts * targets);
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
            conditionals: joint.clone(),
            pins,
            system,
            step: Step::default(),
            point: (joint, Bounds::infeasible(0.0)),
            best: (Vec::new(), Bounds::infeasible(0.0)),
        };
        // Lowering every u by one constant keeps the conditionals, and makes all heights negative.
        let excess = dual.evaluate().0 + 0.3;
        let of_first = dual.potentials[..split].iter_mut().zip(&given.masses);
        of_first.filter(|(_, mass)| **mass > 0.0).for_each(|(potential, _)| *potential -= excess);
        dual.settle();
        for pair in dual.pairs.iter_mut().filter(|pair| pair.weight > 0.0) {
            pair.slack = -pair.height;
        }
        Some(dual)
    }

    /// Sets the conditionals and the heights from the potentials. Returns the greatest height, and
    /// the greatest magnitude of the terms of a height, which sets the scale of its rounding error.
    fn evaluate(&mut self) -> (f64, f64) {
        let targets = self.given.shape.2;
        let masked = |(potential, mass): (&f64, &f64)| {
            if *mass > 0.0 { *potential } else { f64::NEG_INFINITY }
        };
        let potentials: Vec<f64> =
            self.potentials.iter().zip(&self.given.masses).map(masked).collect();
        for (((x, y), row), pair) in
            self.given.pairs().zip(self.conditionals.chunks_mut(targets)).zip(&mut self.pairs)
        {
            row.iter_mut()
                .enumerate()
                .for_each(|(s, cell)| *cell = potentials[x + s] + potentials[y + s]);
            let top = largest(row);
            row.iter_mut().for_each(|cell| *cell -= top.max(f64::MIN));
            pair.height = top;
        }
        exp_shifted(&mut self.conditionals, 0.0);
        let (mut greatest, mut terms) = (f64::NEG_INFINITY, 0.0f64);
        for (row, pair) in self.conditionals.chunks_mut(targets).zip(&mut self.pairs) {
            if pair.height > f64::NEG_INFINITY {
                let (top, total) = (pair.height, sum(row.iter().copied()));
                scale(row, total.recip());
                pair.height += total.ln();
                (greatest, terms) = (greatest.max(pair.height), terms.max(top.abs() + total.ln()));
            }
        }
        (greatest, terms)
    }

    /// How much the dual objective falls if the potentials are made feasible symbol by symbol. Each
    /// v(y, .) is lowered by the greatest positive height among its pairs with a heavier x. Then
    /// each u(x, .) is shifted so that its greatest height is zero.
    fn cost_of_excess(&self) -> f64 {
        let (firsts, seconds, targets) = self.given.shape;
        let masses: Vec<f64> =
            self.given.masses.chunks(targets).map(|row| sum(row.iter().copied())).collect();
        let mut cuts = vec![0.0f64; firsts + seconds];
        for (row, mass_of_x) in self.pairs.chunks(seconds).zip(&masses) {
            for (y, pair) in (firsts..).zip(row).filter(|(y, _)| masses[*y] < *mass_of_x) {
                cuts[y] = cuts[y].max(pair.height);
            }
        }
        for (x, row) in self.pairs.chunks(seconds).enumerate().filter(|(x, _)| masses[*x] > 0.0) {
            let left = row.iter().zip(&cuts[firsts..]).map(|(pair, cut)| pair.height - cut);
            cuts[x] = left.fold(f64::NEG_INFINITY, f64::max);
        }
        expectation(&masses, &cuts)
    }

    /// Updates the conditionals, the heights, the corrected joint and the bounds.
    fn settle(&mut self) {
        let ((greatest, height_terms), given) = (self.evaluate(), self.given);
        // Lowering every u by the greatest height is feasible too, and costs just that height.
        let excess = greatest.min(self.cost_of_excess());
        let (joint, targets) = (&mut self.point.0, given.shape.2);
        joint.copy_from_slice(&self.conditionals);
        joint.chunks_mut(targets).zip(&self.pairs).for_each(|(row, pair)| scale(row, pair.mass));
        // The added epsilon is an estimate of the rounding error in the residuals themselves.
        let miss = given.make_feasible(joint) + f64::EPSILON;
        let masses: Vec<f64> = joint.chunks(targets).map(|row| row.iter().sum()).collect();
        let negentropy =
            |masses: &[f64]| sum(masses.chunks(256).map(|part| mass_summary(part).negentropy));
        let (of_joint, of_pairs) = (negentropy(joint), negentropy(&masses));
        let lower = expectation(&given.masses, &self.potentials) - excess;
        let dual_terms = absolute_dot(&given.masses, &self.potentials) + height_terms;
        let terms = dual_terms + self.offset - of_joint - of_pairs;
        let (value, gap) = (self.offset + of_joint - of_pairs, of_joint - of_pairs - lower);
        // `terms` is the magnitude of all that is summed in the two bounds, and `Bounds::within`
        // allows four epsilons of it. The doubling and the added nat are margins, and are not
        // proved.
        let mut bounds = Bounds::within(value, gap, 2.0 * (terms + 1.0));
        // Correcting the joint exactly would remove and add at most `miss` each, so a feasible
        // joint lies within the total variation d = `miss`. That changes H(S|X,Y) by at most
        // `d log(|S| - 1) + h(d) <= d (1 + log(|S| / d))`, with h the binary entropy (Alhejji and
        // Smith, "A tight uniform continuity bound for equivocation", 2020). The factor 2 is a
        // margin, also for the joint's total mass, which is one only to within `miss`.
        bounds.widen(0.0, 2.0 * miss * (1.0 + (targets as f64 / miss).ln()), Cause::Rounding);
        self.point.1 = bounds;
    }
}

/// Here mu is the sum of the products mass * slack, and not their mean. Each pair's target is a
/// fraction of mu that depends on its weight.
impl PrimalDual<()> for BrojaDual<'_> {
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
        (GAP_FRACTION * self.point.1.reducible).max(0.1 * self.options.tolerance)
    }

    fn factor(&mut self, (): &mut ()) -> Result<bool> {
        let weights = |k: usize| {
            let Pair { mass, slack, .. } = self.pairs[k];
            (mass, mass / slack - mass)
        };
        self.system.factor(&self.conditionals, weights, &self.pins, self.options)
    }

    fn solve(&mut self, (): &mut (), target: f64, corrected: bool) -> Result<()> {
        let (given, targets) = (self.given, self.given.shape.2);
        let total: f64 = self.pairs.iter().map(|pair| pair.mass).sum();
        let even = target / self.pairs.iter().filter(|pair| pair.weight > 0.0).count() as f64;
        // The target of a pair's mass * slack, less Mehrotra's second-order correction.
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
        given.add_sums(
            &self.conditionals,
            |k| -self.pairs[k].mass - growth(k, 0.0),
            &mut potentials,
        );
        self.system.solve(&mut potentials);
        let (mut pairs, mut steepest, mut log_change) =
            (vec![(0.0, 0.0); self.pairs.len()], 0.0f64, 0.0f64);
        for (k, ((x, y), row)) in given.pairs().zip(self.conditionals.chunks(targets)).enumerate() {
            let (pair, first, second) =
                (self.pairs[k], &potentials[x..][..targets], &potentials[y..][..targets]);
            if pair.weight > 0.0 {
                let rise = dot(row, first) + dot(row, second);
                pairs[k] = (growth(k, rise), -(pair.height + rise + pair.slack));
                steepest = steepest.max(-pairs[k].0 / pair.mass).max(-pairs[k].1 / pair.slack);
                for s in (0..targets).filter(|&s| row[s] > 0.0) {
                    log_change = log_change.max((first[s] + second[s] - rise).abs());
                }
            }
        }
        self.step = Step { potentials, pairs, to_boundary: steepest.recip(), log_change };
        Ok(())
    }

    /// The constraints are not linear, so the primal and the dual step must have the same length.
    fn step_to_boundary(&self) -> Lengths {
        Lengths { primal: self.step.to_boundary, dual: self.step.to_boundary }
    }

    /// The step is limited by [`MAX_LOG_CHANGE`], in place of a line search on a merit function.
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

impl Iteration for BrojaDual<'_> {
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
