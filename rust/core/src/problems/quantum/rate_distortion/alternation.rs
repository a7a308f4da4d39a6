//! The em algorithm for quantum rate-distortion.
//!
//! The rate I(R;B) is the least divergence of the joint state from rho_R (x) sigma over the output
//! states sigma, where rho_R is the source. Each step e-projects rho_R (x) sigma onto the
//! constraints, and takes the marginal on B as the next sigma. `auto` extrapolates log sigma by
//! Anderson's method.

use super::gibbs::{DenseGibbs, FidelityGibbs, GibbsFamily};
use super::projection::{JointProjection, JointState};
use super::{QuantumRateDistortion, ScaledDistortion};
use crate::geometry::newton::ProjectionDual;
use crate::geometry::states::States;
use crate::linalg::hermitian::{Spectrum, eigenvalues, flat, logarithmic_mean, view};
use crate::runtime::memory::require_memory;
use crate::simd::vector::{
    absolute_dot, difference, dot, mass_summary, normalise, scale, softmax, stepped,
};
use crate::solver::anderson::{Anderson, FixedPoint, Parameterisation};
use crate::solver::curve::tradeoff::Request;
use crate::solver::driver::{Bounds, Iteration, run};
use crate::tolerances::{SUM_ROUNDING, TIE, WARM_START_LIFT};
use crate::{Cause, CurvePoint, Method, Options, Result};

/// A distortion limit is relaxed by this estimate of the rounding error of an observable's least
/// distortion. Exactly at that distortion the slope is infinite.
const LEEWAY: f64 = 4e-15;

/// A problem whose answer has a positive rate, or a fixed slope.
pub struct ScaledProblem<'a> {
    /// The eigenvalues of the source, positive and falling.
    pub spectrum: &'a [f64],
    pub observable: ScaledDistortion<'a>,
    /// The target, in the units of the scaled observable.
    pub request: Request,
    /// What the caller adds to the value at a fixed slope.
    pub offset: f64,
    /// The logarithm of an output state to start from, and a slope.
    pub start: (&'a [f64], f64),
}

/// One sigma with its projection.
#[derive(Clone)]
struct Point {
    /// log sigma, followed by the multipliers.
    parameters: Vec<f64>,
    /// The parameters after a plain em step.
    image: Vec<f64>,
    /// The change of the square root of sigma in that step.
    residual: Vec<f64>,
    /// The projection's marginal on B.
    output: Vec<f64>,
    /// The least divergence from rho_R (x) sigma, which each em step lowers.
    objective: f64,
    rate: f64,
    distortion: f64,
    bounds: Bounds,
}

/// A run of the em algorithm.
struct Alternation<'a> {
    problem: &'a ScaledProblem<'a>,
    projection: JointProjection<'a>,
    outputs: usize,
    /// The least eigenvalue of sigma.
    floor: f64,
    anderson: Anderson,
    /// Absent only before the first projection.
    current: Option<Point>,
}

/// Beyond this slope, the rounding of the exponent leaves no accuracy in the state.
const MAX_SLOPE: f64 = 1e8;
/// The number of past steps that Anderson's method combines.
const ANDERSON_DEPTH: usize = 10;

impl Alternation<'_> {
    /// Projects from log sigma and a guess of the multipliers. `None` if the projection fails.
    fn visit(&mut self, parameters: &[f64]) -> Result<Option<Point>> {
        let (outputs, source) = (self.outputs, self.problem.spectrum);
        let (log_output, guess) = parameters.split_at(2 * outputs * outputs);
        let mut sigma = Spectrum::new(view(log_output, outputs));
        softmax(&mut sigma.values);
        sigma.values.iter_mut().for_each(|mass| *mass = mass.max(self.floor));
        normalise(&mut sigma.values);
        // Project from exactly the stored numbers, so that the final state can be rebuilt to the
        // bit.
        let stored = flat(sigma.map(f64::ln));
        self.projection.log_output = view(&stored, outputs).to_owned();
        let Some(joint) = self.projection.project(guess)? else { return Ok(None) };
        let residuals = self.projection.residuals(&joint).0;
        let JointState { multipliers: theta, means, summary } = &joint;
        let next = Spectrum::new(&summary.marginal);
        let source_entropy = -mass_summary(source).negentropy;
        let next_masses: Vec<f64> = next.values.iter().map(|mass| mass.max(0.0)).collect();
        let rate =
            (summary.negentropy + source_entropy - mass_summary(&next_masses).negentropy).max(0.0);

        // The partition function Z = Tr exp(H + log sigma) is concave in sigma (Lieb) and
        // homogeneous, so its tangent bounds it at every other sigma. The gradient of log Z is
        // `growth`, and so no sigma lowers the objective by more than the logarithm of its largest
        // eigenvalue.
        let pair = |k: usize| (sigma.values[k].ln(), sigma.values[k]);
        let growth =
            sigma.weighted(&summary.marginal, |i, j| 1.0 / logarithmic_mean(pair(i), pair(j)));
        let gap = eigenvalues(&growth)[outputs - 1].ln();
        let distortion = means[0];
        let free_energy =
            source_entropy + dot(&theta[1..source.len()], &source[1..]) - summary.log_partition;
        let (objective, value, offset) = match self.problem.request {
            Request::Distortion(target) => (free_energy + theta[0] * target, rate, 0.0),
            _ => (free_energy, rate - theta[0] * distortion, self.problem.offset),
        };
        // The size of what is summed: the entropies, the multipliers' products with the means, and
        // the slope times the observable's norm of one.
        let terms = 2.0 * (1.0 + source_entropy) - summary.negentropy
            + absolute_dot(theta, means)
            + theta[0].abs();
        let mut bounds = Bounds::within(value + offset, value - (objective - gap).max(0.0), terms);
        // The eigenvalues behind log Z have errors in proportion to the largest multiplier. In
        // exact arithmetic log Z is also the mean exponent plus the entropy, which is more accurate
        // because large multipliers meet tiny entries there. Their difference estimates the error,
        // and is doubled as a safety margin.
        let output = flat(&summary.marginal);
        let attained = dot(theta, means) + dot(&output, &stored) - summary.negentropy;
        bounds.widen(2.0 * (attained - summary.log_partition).abs(), 0.0, Cause::Rounding);
        // To first order, meeting the constraints exactly would raise the value by the multipliers
        // times the residuals, and by the slope times the leeway. That matters where the source is
        // nearly singular. The factor 2 is a safety margin for the higher orders.
        let mut missed = dot(&residuals, &theta[theta.len() - residuals.len()..]);
        if let Request::Distortion(_) = self.problem.request {
            missed -= theta[0] * self.problem.leeway();
        }
        bounds.widen(0.0, 2.0 * missed.max(0.0), Cause::Conditioning);

        let residual = flat(next.map(|mass| mass.max(self.floor).sqrt()) - sigma.map(f64::sqrt));
        let image = [&flat(next.map(|mass| mass.max(self.floor).ln()))[..], theta].concat();
        let parameters = [&stored[..], theta].concat();
        Ok(Some(Point { parameters, image, residual, output, objective, rate, distortion, bounds }))
    }

    /// The first projection. Where Newton's method cannot get there at once, the slope rises in
    /// stages, with the multipliers extrapolated from the stages before.
    fn begin(&mut self) -> Result<Option<Point>> {
        let (source, (log_output, hint), target) =
            (self.problem.spectrum, self.problem.start, self.problem.request);
        let mut last = vec![0.0; self.projection.gibbs.multipliers()];
        (1..source.len()).for_each(|a| last[a] = (source[a] / source[0]).ln());
        let (first, steepest) = match target {
            Request::Slope(beta) => (beta, beta),
            _ => (hint.clamp(1.0, 30.0), MAX_SLOPE),
        };
        if first <= 100.0
            && let Some(point) = self.visit(&[log_output, &[-first], &last[1..]].concat())?
        {
            return Ok(Some(point));
        }
        let targets = self.projection.targets.clone();
        self.projection.set_targets(source, None);
        let (mut trend, mut stride) = (vec![0.0; last.len()], 4.0);
        trend[0] = -1.0;
        while stride > 0.01 * (1.0 - last[0]) {
            let rise = f64::min(stride, steepest + last[0]);
            let guess = stepped(&last, rise, &trend);
            let Some(stage) = self.visit(&[log_output, &guess].concat())? else {
                stride = 0.25 * rise;
                continue;
            };
            let found = &stage.parameters[log_output.len()..];
            let met =
                matches!(target, Request::Distortion(limit) if stage.distortion <= limit + TIE);
            if met || rise < stride {
                self.projection.targets = targets;
                return self.visit(&stage.parameters);
            }
            trend = difference(found, &last);
            scale(&mut trend, rise.recip());
            last.copy_from_slice(found);
            stride = (2.0 * stride).min(-last[0]);
        }
        Ok(None)
    }

    fn point(&self) -> &Point {
        self.current.as_ref().expect("the run has begun")
    }
}

impl FixedPoint for Alternation<'_> {
    const PARAMETERISATION: Parameterisation = Parameterisation::Logarithms;
    const RESTARTS: bool = true;

    fn plain_step(&mut self, image: &mut Vec<f64>, residual: &mut Vec<f64>) {
        image.clone_from(&self.point().image);
        residual.clone_from(&self.point().residual);
    }

    fn try_point(&mut self, parameters: &[f64], extrapolated: bool) -> Result<bool> {
        let Point { objective, parameters: old, output, .. } = self.point();
        let highest = objective + SUM_ROUNDING * (1.0 + old[output.len()].abs());
        let accepted =
            self.visit(parameters)?.filter(|new| !extrapolated || new.objective <= highest);
        Ok(accepted.map(|point| self.current = Some(point)).is_some())
    }
}

impl Iteration for Alternation<'_> {
    fn step_kind(&self) -> &'static str {
        if self.anderson.extrapolates() { "anderson" } else { "em" }
    }

    fn advance(&mut self, _: usize) -> Result<bool> {
        let mut anderson = std::mem::take(&mut self.anderson);
        let moved = anderson.step(self);
        self.anderson = anderson;
        moved
    }

    fn bounds(&mut self) -> Result<Bounds> {
        Ok(self.point().bounds)
    }
}

impl ScaledProblem<'_> {
    /// How far the distortion limit is relaxed.
    fn leeway(&self) -> f64 {
        if let ScaledDistortion::Matrix(..) = self.observable { LEEWAY } else { 0.0 }
    }

    /// Runs the em algorithm. `None` if no first projection succeeded.
    pub fn solve(&self, options: &Options<'_>) -> Result<Option<QuantumRateDistortion>> {
        let rank = self.spectrum.len();
        let (gibbs, outputs): (&mut dyn GibbsFamily, _) = match self.observable {
            ScaledDistortion::Fidelity => {
                require_memory((rank as f64).powi(2), 120.0)?;
                (&mut FidelityGibbs::new(self.spectrum), rank)
            }
            ScaledDistortion::Matrix(matrix, outputs) => {
                require_memory(matrix.len() as f64 + (rank as f64).powi(4), 12.0)?;
                (&mut DenseGibbs::new(matrix, rank, outputs), outputs)
            }
        };
        let count = gibbs.multipliers();
        let distortion = match self.request {
            Request::Distortion(target) => Some(target + self.leeway()),
            Request::Slope(_) => None,
        };
        let mut projection = JointProjection::new(gibbs, 0.25 * self.leeway(), options);
        projection.set_targets(self.spectrum, distortion);
        let floor =
            (0.01 * options.tolerance / outputs as f64).clamp(States::FLOOR, WARM_START_LIFT);
        let anderson =
            Anderson::new(if options.method == Method::Auto { ANDERSON_DEPTH } else { 0 });
        let mut method =
            Alternation { problem: self, projection, outputs, floor, anderson, current: None };
        let Some(first) = method.begin()? else { return Ok(None) };
        method.current = Some(first);
        let report = run(&mut method, options)?;
        let Point { parameters, output, rate, distortion, .. } = method.point().clone();
        let (log_output, multipliers) = parameters.split_at(output.len());
        let gibbs = method.projection.gibbs;
        gibbs.build(&view(log_output, outputs).to_owned(), multipliers, &mut vec![0.0; count]);
        let point = CurvePoint { report, rate, distortion, beta: -multipliers[0] };
        Ok(Some(QuantumRateDistortion { point, output, state: gibbs.state() }))
    }
}
