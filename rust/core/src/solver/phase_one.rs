//! Phase I of an interior-point method: a strictly feasible point, or a proof that there is none.
//!
//! For the constraints A x = c on a cone with the centre e, it solves the pair of problems
//!
//! ```text
//! maximise s        subject to  A (z + s e) = c,  z in the cone;
//! minimise <y, c>   subject to  <A' y, e> = 1,    A' y in the cone.
//! ```
//!
//! Here s is the margin, y holds the weights of the rows, and A' y is the normal. If the best
//! margin is positive, z + s e is strictly feasible. If it is zero, the normal exposes a face that
//! contains every feasible point. If it is negative, y is a Farkas certificate. Unlike a conic
//! solver, this one runs to the limit of double precision, because facial reduction needs all the
//! digits of y.

use super::interior_point::{Lengths, PrimalDual, centre, predictor_corrector};
use crate::geometry::barrier::{Pair, Step};
use crate::geometry::cone::{Cone, Frame, Packing};
use crate::geometry::kkt::{KktSystem, Weighting};
use crate::geometry::presolve::{Outcome, SlaterPoint};
use crate::linalg::sparse::Sparse;

use crate::simd::vector::{add_scaled, difference, dot, scale, stepped};
use crate::tolerances::SUM_ROUNDING;
use crate::{Options, Result};

/// A smaller margin cannot be distinguished from zero.
const LEAST_MARGIN: f64 = 1e-13;
/// The gap at which the search ends. Below it, rounding error dominates the dual point.
const LAST_GAP: f64 = 2e-14;
const MAX_STEPS: usize = 100;
/// Off the central path a matrix's eigenvectors have an error of sqrt(mu), and on it of mu. So one
/// centring step is taken as the gap passes each of these values.
const CENTRING_GAPS: [f64; 6] = [1e-6, 1e-6, 1e-6, 1e-10, 1e-10, 1e-13];
/// From this gap on, each step is checked, and undone if rounding has spoilt it.
const CHECKED_GAP: f64 = 1e-9;
/// A normal that lies further outside the cone than this has been spoilt by rounding.
const DUAL_MISS: f64 = 1e-10;
/// Below this mu the residuals are rounding error, and correcting them would perturb the dual
/// point.
const FEASIBLE_MU: f64 = 1e-8;
/// A shorter step shows that the direction is only rounding error.
const LEAST_LENGTH: f64 = 1e-4;

/// The iterates of the two problems in the module's header.
struct MarginProblem<'a> {
    rows: &'a Sparse<'a>,
    targets: &'a [f64],
    /// For matrices, the rows with the margin as one more unknown; see [`Self::factor`].
    widened: Option<Sparse<'static>>,
    kkt: KktSystem,
    /// z, and the dual variable that tends to the normal.
    pair: Pair,
    margin: f64,
    /// The cone's centre e, and A e.
    centre: Vec<f64>,
    at_centre: Vec<f64>,
    /// The weights y of the rows.
    weights: Vec<f64>,
    /// The solution of the current KKT system for the right-hand side A e. It gives the changes of
    /// z and y per change of the margin.
    per_margin: (Vec<f64>, Vec<f64>),
    /// The last direction: the step of the pair, the change of s, and the negated change of y.
    direction: (Step, f64, Vec<f64>),
}

/// Returns a strictly feasible point of `rows * x = targets` in the cone or, if none is found, the
/// dual solution from which the presolve reads a face or a conflict.
pub fn maximise_margin(
    cone: Cone,
    rows: &Sparse<'_>,
    targets: &[f64],
    options: &Options<'_>,
) -> Result<Outcome> {
    let (degree, mut centre) = (cone.degree() as f64, cone.identity());
    scale(&mut centre, degree.recip());
    let mut kkt = KktSystem::new(rows, cone, None)?;
    let packing = Packing { cone, real: kkt.real_rows };
    kkt.factor(rows, Frame::plain(packing), Weighting::Diagonal(vec![1.0; packing.length()]))?;
    let at_centre: Vec<f64> =
        (0..rows.height()).map(|k| rows.compensated_dot(k, &centre).0).collect();
    // The solution of A x = c that is nearest to the centre is often well inside the cone already.
    let mut point = kkt.correction(&difference(targets, &at_centre));
    add_scaled(&mut point, 1.0, &centre);
    let least = cone.least(&point);
    if least * degree > 0.05 {
        return Ok(Outcome::Inside(SlaterPoint { point, margin: least }));
    }
    // Otherwise start from a margin so negative that z = x - s e lies inside.
    let margin = 2.0 * (least * degree).min(0.0) - 1.0;
    add_scaled(&mut point, -margin, &centre);
    let pair = Pair::central(packing, &point, -margin / degree);
    let widened = (cone.side > 0).then(|| {
        let mut widened = Sparse::empty(rows.width + 1);
        (0..rows.height())
            .for_each(|k| widened.push(rows.row(k).chain([(rows.width, at_centre[k])])));
        widened
    });
    if let Some(widened) = &widened {
        kkt = KktSystem::new(widened, Cone { scalars: cone.scalars + 1, ..cone }, None)?;
    }
    MarginProblem {
        rows,
        targets,
        widened,
        kkt,
        pair,
        margin,
        centre,
        at_centre,
        weights: vec![0.0; targets.len()],
        per_margin: Default::default(),
        direction: Default::default(),
    }
    .run(options)
}

impl MarginProblem<'_> {
    fn run(mut self, options: &Options<'_>) -> Result<Outcome> {
        let cone = self.pair.packing().cone;
        let (degree, least_margin) = (cone.degree() as f64, LEAST_MARGIN * cone.side.max(1) as f64);
        let mut centring = CENTRING_GAPS.iter().filter(|_| cone.side > 0).peekable();
        for _ in 0..MAX_STEPS {
            options.poll()?;
            let gap = degree * self.mu();
            let centres = centring.next_if(|due| gap < **due).is_some();
            if self.margin > least_margin.max(0.2 * gap)
                || (self.mu() < 2.0 * self.least_target(&()) && !centres)
            {
                break;
            }
            let before = (self.pair.clone(), self.margin, self.weights.clone());
            let step = if centres { centre } else { predictor_corrector };
            let moved = step(&mut self, &mut ())?;
            if !moved || (gap < CHECKED_GAP && !self.is_sound(gap)) {
                (self.pair, self.margin, self.weights) = before;
                break;
            }
        }
        let point = self.point();
        // The residuals can change the margin by <y, c - A x>. The factor 10 is a safety margin.
        let unmet = dot(&self.rows.residuals(self.targets, &point), &self.weights).abs();
        Ok(if self.margin > least_margin.max(10.0 * unmet) {
            Outcome::Inside(SlaterPoint { point, margin: self.margin / degree })
        } else {
            Outcome::Edge(self.weights, self.pair.mu(), point)
        })
    }

    /// Whether rounding has left the last step intact: the gap has not risen markedly, the normal
    /// is still in the cone, and <y, c> - s still agrees with the gap.
    fn is_sound(&self, last_gap: f64) -> bool {
        let gap = self.pair.packing().cone.degree() as f64 * self.pair.mu();
        let miss = dot(&self.weights, self.targets) - self.margin - gap;
        let least = self.pair.packing().cone.least(&self.normal());
        gap < 1.2 * last_gap
            && least > -DUAL_MISS
            && miss.abs() < gap + SUM_ROUNDING * (1.0 + self.margin.abs())
    }

    /// Returns A' y.
    fn normal(&self) -> Vec<f64> {
        let mut normal = vec![0.0; self.rows.width];
        self.rows.add_rows(1.0, &self.weights, &mut normal);
        normal
    }

    /// Returns x = z + s e.
    fn point(&self) -> Vec<f64> {
        stepped(&self.pair.point(), self.margin, &self.centre)
    }
}

impl PrimalDual<()> for MarginProblem<'_> {
    fn mu(&self) -> f64 {
        self.pair.mu()
    }

    fn mu_after(&self, lengths: Lengths) -> f64 {
        self.pair.mu_after(&self.direction.0, lengths.primal, lengths.dual)
    }

    fn least_target(&self, (): &()) -> f64 {
        LAST_GAP * (1.0 + self.margin.abs()) / self.pair.packing().cone.degree() as f64
    }

    /// The margin is a free variable, so each step combines two solves at a fixed margin. Near a
    /// face both solutions are huge and cancel, and their rounding would rotate a matrix's
    /// eigenvectors. So for matrices the margin is also an unknown of the KKT system, which then
    /// finds most of its change directly. Distributions do not need that column, which would fill
    /// sparse rows.
    fn factor(&mut self, (): &mut ()) -> Result<bool> {
        let mut curvatures = self.pair.diagonalise();
        let mut frame = self.pair.frame.clone();
        if self.widened.is_some() {
            frame.packing.cone.scalars += 1;
            frame.scales.push(1.0);
            curvatures.push(self.pair.mu());
        }
        let roots = curvatures.iter().map(|curvature| curvature.sqrt().recip()).collect();

        let rows = self.widened.as_ref().unwrap_or(self.rows);
        let factored = self.kkt.factor(rows, frame, Weighting::Diagonal(roots))?;
        if factored {
            self.per_margin = self.kkt.solve(None, &self.at_centre);
        }
        Ok(factored)
    }

    fn solve(&mut self, (): &mut (), target: f64, corrected: bool) -> Result<()> {
        let residuals = if self.mu() < FEASIBLE_MU {
            vec![0.0; self.targets.len()]
        } else {
            self.rows.residuals(self.targets, &self.point())
        };
        let products = self.pair.target(target, corrected.then_some(&self.direction.0));
        // Solving for the weights' change keeps its rounding in proportion to it.
        let mut gradient = difference(&self.pair.frame.pull(&self.normal()), &products);
        let dual_residual = 1.0 - dot(&self.at_centre, &self.weights);
        gradient.resize(self.per_margin.0.len(), -dual_residual);
        let (mut primal, mut weights) = self.kkt.solve(Some(&gradient), &residuals);
        // Choose the change of the margin so that the new weights meet <A' y, e> = 1.
        let gain = (dual_residual + dot(&self.at_centre, &weights))
            / dot(&self.at_centre, &self.per_margin.1);
        add_scaled(&mut primal, -gain, &self.per_margin.0);
        add_scaled(&mut weights, -gain, &self.per_margin.1);
        let gain = gain + primal.drain(products.len()..).sum::<f64>();
        self.direction = (self.pair.complete(primal, &products), gain, weights);
        Ok(())
    }

    fn step_to_boundary(&self) -> Lengths {
        let (primal, dual) = self.pair.step_to_boundary(&self.direction.0);
        Lengths { primal, dual }
    }

    /// The objective is linear, so every step is taken unless rounding has made it useless.
    fn try_step(&mut self, (): &mut (), Lengths { primal, dual }: Lengths, _: f64) -> Result<bool> {
        let (step, gain, weights) = &self.direction;
        let accepted = primal.min(dual) > LEAST_LENGTH && gain.is_finite();
        if accepted {
            self.pair = self.pair.moved(step, primal, dual);
            self.margin += primal * gain;
            add_scaled(&mut self.weights, -dual, weights);
        }
        Ok(accepted)
    }

    /// Cautious, because a face is read off the last iterates, which must stay near the path.
    fn fraction_to_boundary(&self) -> f64 {
        if self.pair.packing().cone.side > 0 { 0.9 } else { 0.98 }
    }
}
