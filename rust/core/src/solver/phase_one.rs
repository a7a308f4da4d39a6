//! Phase I of an interior-point method: a strictly feasible point, or a proof that there is none.
//!
//! It maximises the margin s for which a feasible point is s times the cone's centre plus a member of
//! the cone. Where the best margin is zero, the dual solution exposes a face, and where it is
//! negative, it is a Farkas certificate. Unlike a conic solver, this one runs on to the limit of double
//! precision, because facial reduction needs all the digits of that dual solution.

use super::interior_point::{Lengths, PrimalDual, centre, predictor_corrector};
use crate::geometry::barrier::{Pair, Step};
use crate::geometry::cone::{Cone, Frame, Packing};
use crate::geometry::kkt::{KktSystem, Weighting};
use crate::geometry::presolve::{Outcome, SlaterPoint};
use crate::linalg::sparse::Sparse;
use crate::simd::products::Rows;
use crate::simd::vector::{add_scaled, difference, dot, scale, stepped};
use crate::tolerances::SUM_ROUNDING;
use crate::{Options, Result};

/// A smaller margin cannot be told from none.
const LEAST_MARGIN: f64 = 1e-13;
/// The gap at which the search ends. Below it, rounding takes over the dual point.
const LAST_GAP: f64 = 2e-14;
const MAX_STEPS: usize = 100;
/// Off the central path a matrix's eigenvectors err by the root of mu, and on it by mu.
/// So the path is regained at each of these gaps.
const CENTRING_GAPS: [f64; 6] = [1e-6, 1e-6, 1e-6, 1e-10, 1e-10, 1e-13];
/// From this gap on, each step is checked, and undone if rounding has spoilt it.
const CHECKED_GAP: f64 = 1e-9;
/// A sound dual point may lie this far outside the cone.
const DUAL_MISS: f64 = 1e-10;
/// From here on the residuals are rounding, and correcting them would throw the dual point about.
const FEASIBLE_MU: f64 = 1e-8;
/// A shorter step shows that the direction is rounding.
const LEAST_LENGTH: f64 = 1e-4;

struct MarginProblem<'a> {
    rows: &'a Sparse<'a>,
    targets: &'a [f64],
    /// For matrices, the rows with the margin as one more unknown; see [`Self::factor`].
    widened: Option<Sparse<'static>>,
    kkt: KktSystem,
    pair: Pair,
    margin: f64,
    /// The cone's centre, and the rows' values there.
    centre: Vec<f64>,
    at_centre: Vec<f64>,
    weights: Vec<f64>,
    /// The step and the multipliers that trade one unit of margin, for the present factors.
    per_margin: (Vec<f64>, Vec<f64>),
    /// The last direction: of the pair, of the margin and, negated, of the weights.
    direction: (Step, f64, Vec<f64>),
}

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
    let mut point = kkt.correction(&difference(targets, &at_centre));
    add_scaled(&mut point, 1.0, &centre);
    let least = cone.least(&point);
    if least * degree > 0.05 {
        return Ok(Outcome::Inside(SlaterPoint { point, margin: least }));
    }
    let margin = 2.0 * (least * degree).min(0.0) - 1.0;
    add_scaled(&mut point, -margin, &centre);
    let pair = Pair::central(packing, &point, -margin / degree);
    let weights = vec![0.0; targets.len()];
    let widened = (cone.side > 0).then(|| {
        let mut widened = Sparse::empty(rows.width + 1);
        (0..rows.height())
            .for_each(|k| widened.push(rows.row(k).chain([(rows.width, at_centre[k])])));
        widened
    });
    if let Some(widened) = &widened {
        kkt = KktSystem::new(widened, Cone { scalars: cone.scalars + 1, ..cone }, None)?;
    }
    let (per_margin, direction) = Default::default();
    MarginProblem {
        rows,
        targets,
        widened,
        kkt,
        pair,
        margin,
        centre,
        at_centre,
        weights,
        per_margin,
        direction,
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
            let moved = if centres {
                centre(&mut self, &mut ())
            } else {
                predictor_corrector(&mut self, &mut ())
            }?;
            if !moved || (gap < CHECKED_GAP && !self.is_sound(gap)) {
                (self.pair, self.margin, self.weights) = before;
                break;
            }
        }
        let point = self.point();
        let unmet = dot(&self.rows.residuals(self.targets, &point), &self.weights).abs();
        Ok(if self.margin > least_margin.max(10.0 * unmet) {
            Outcome::Inside(SlaterPoint { point, margin: self.margin / degree })
        } else {
            Outcome::Edge(self.weights, self.pair.mu(), point)
        })
    }

    /// Whether the dual objective still lies above the margin by the gap, which has not risen,
    /// and the rows' combination is still in the cone.
    fn is_sound(&self, last_gap: f64) -> bool {
        let gap = self.pair.packing().cone.degree() as f64 * self.pair.mu();
        let miss = dot(&self.weights, self.targets) - self.margin - gap;
        let least = self.pair.packing().cone.least(&self.normal());
        gap < 1.2 * last_gap
            && least > -DUAL_MISS
            && miss.abs() < gap + SUM_ROUNDING * (1.0 + self.margin.abs())
    }

    fn normal(&self) -> Vec<f64> {
        let mut normal = vec![0.0; self.rows.width];
        self.rows.combine(0, &self.weights, &mut normal);
        normal
    }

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

    /// The margin is free, so each step is the difference of two solves at a fixed margin. Near a
    /// face both are huge, and their rounding would tilt a matrix's eigenvectors. There the margin
    /// joins the unknowns as well, and takes up most of its change at once. Sparse rows could not
    /// afford its column, and need not.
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
