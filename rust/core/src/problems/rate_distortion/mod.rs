//! Rate-distortion: the least mutual information at a given expected distortion.
//!
//! Throughout this module, p(x) is the source, d(x, y) the distortion, q(y) an output distribution
//! and W(y|x) a conditional. The excess of W is the distance of its expected distortion from the
//! least possible one, or from the greatest where the slope is negative.
//!
//! A solve checks the input ([`table`]), handles the ends of the curve ([`ends`]), and runs one
//! method: the simplex solver on [`gibbs`], or [`alternation`], [`safeguarded`] or [`literal`].

mod alternation;
mod cells;
#[allow(missing_docs, reason = "reached only through the hidden module for the bindings")]
pub mod curve;

mod ends;
mod gibbs;
mod goal;
mod heavy_columns;
mod literal;
mod safeguarded;
mod search;
mod solution;
mod table;

use ndarray::{ArrayView1, ArrayView2};

use self::alternation::Alternation;
pub use self::cells::Pivots;
use self::ends::TargetPlan;
use self::gibbs::GibbsModel;
use self::goal::Goal;
use self::literal::Literal;
use self::safeguarded::Safeguarded;
use self::solution::Solution;
pub use self::solution::{CompactAnswer, RateDistortion};
use self::table::RateData;
use super::input::{coordinates, distribution, row_major, starting_weights};
use crate::error::require;
use crate::maps::cost_matrix::CostMatrix;
use crate::maps::point_pairs::PointPairs;
use crate::simd::metric::Metric;
use crate::simd::vector::{add_scaled, normalise};
use crate::solver::driver::{Settled, run};
use crate::solver::simplex::{Auto, Budgets};
use crate::tolerances::{LEAST_GAP, MINOR};
use crate::{CurvePoint, Method, Options, Report, Result};

/// Which point of the curve to find.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Target {
    /// The least rate with at most this expected distortion.
    MaxDistortion(f64),
    /// The least rate with exactly this expected distortion.
    ExactDistortion(f64),
    /// The least distortion with at most this rate, in nats.
    MaxRate(f64),
    /// The least rate + beta * distortion.
    Beta(f64),
}

/// The cost of reproducing each source symbol by each output symbol.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Distortion<'a> {
    /// One row for each source symbol. Infinity forbids a pair.
    Matrix(ArrayView2<'a, f64>),
    /// Distances between points, each a row of coordinates. They are computed where needed.
    Points {
        /// The source's points.
        samples: ArrayView2<'a, f64>,
        /// The output's points.
        reproductions: ArrayView2<'a, f64>,
        /// The distance.
        metric: Metric,
    },
}

impl<'a> Distortion<'a> {
    /// Checks the points, if there are any. The costs themselves are checked by [`CostMatrix::survey`].
    pub(crate) fn costs(&self) -> Result<CostMatrix<'a>> {
        let (samples, reproductions, metric) = match self {
            Self::Matrix(matrix) => {
                return Ok(CostMatrix::of_values(row_major(matrix)?, matrix.dim()));
            }
            Self::Points { samples, reproductions, metric } => (samples, reproductions, *metric),
        };
        require!(
            samples.ncols() == reproductions.ncols() && samples.ncols() > 0,
            "samples have {} coordinates and reproductions {}; give both the same, one point a row",
            samples.ncols(),
            reproductions.ncols()
        );
        coordinates("reproductions", reproductions)?;
        let by_coordinates = reproductions.t().iter().copied().collect();
        let points = PointPairs::new(
            coordinates("samples", samples)?,
            by_coordinates,
            samples.ncols(),
            metric,
        );
        Ok(CostMatrix::of_points(points))
    }

    pub(crate) fn shape(&self) -> (usize, usize) {
        match self {
            Self::Matrix(matrix) => matrix.dim(),
            Self::Points { samples, reproductions, .. } => (samples.nrows(), reproductions.nrows()),
        }
    }

    /// Reborrows the arrays with a shorter lifetime. ndarray's views are invariant in their
    /// lifetime, so the compiler does not do this.
    fn view(&self) -> Distortion<'_> {
        match self {
            Self::Matrix(matrix) => Distortion::Matrix(matrix.view()),
            Self::Points { samples, reproductions, metric } => Distortion::Points {
                samples: samples.view(),
                reproductions: reproductions.view(),
                metric: *metric,
            },
        }
    }
}

/// Algorithm 5's f: how many Newton steps iteration t = 1, 2, ... takes.
pub type Schedule<'a> = &'a (dyn Fn(usize) -> Result<usize> + Sync);

/// A rate-distortion problem. Build it with [`Self::new`], then set the optional fields.
#[derive(Clone)]
#[non_exhaustive]
pub struct RateDistortionProblem<'a> {
    /// Probabilities or counts of the source symbols.
    pub source: ArrayView1<'a, f64>,
    /// The distortion.
    pub distortion: Distortion<'a>,
    /// The point to find.
    pub target: Target,
    /// An output distribution to start from.
    pub start_output: Option<ArrayView1<'a, f64>>,
    /// A conditional to start from, in place of an output distribution.
    pub start_conditional: Option<ArrayView2<'a, f64>>,
    /// A slope to start from.
    pub start_beta: Option<f64>,
    /// Makes [`Method::Em`] run Algorithm 5 in place of exact projections.
    pub newton_steps: Option<Schedule<'a>>,
    /// The dual basis of the literal method, as the Python package builds it.
    #[doc(hidden)]
    pub pivots: Option<Pivots>,
}

impl<'a> RateDistortionProblem<'a> {
    /// The problem with a cold start.
    pub fn new(source: ArrayView1<'a, f64>, distortion: Distortion<'a>, target: Target) -> Self {
        Self {
            source,
            distortion,
            target,
            start_output: None,
            start_conditional: None,
            start_beta: None,
            newton_steps: None,
            pivots: None,
        }
    }

    /// Solves it. With [`Target::MaxRate`] the gap is a distortion, and the tolerance follows
    /// distortions whose range is below 1 or above 1e4.
    pub fn solve(&self, options: &Options<'_>) -> Result<RateDistortion> {
        self.solve_compact(options)?.into_dense()
    }

    /// As [`Self::solve`], but the conditional keeps any compact form that it has.
    #[doc(hidden)]
    pub fn solve_compact(&self, options: &Options<'_>) -> Result<CompactAnswer> {
        options.scope(|| {
            self.validate(options)?;
            self.solve_on(&RateData::new(self.source, &self.distortion, options)?, options)
        })
    }

    /// Solves with a source and a distortion that are already checked. A curve reuses them.
    fn solve_on(&self, table: &RateData<'_>, options: &Options<'_>) -> Result<CompactAnswer> {
        let mut options = *options;
        if matches!(self.target, Target::MaxRate(_)) && options.tolerance > 0.0 {
            let span = table.span();
            options.tolerance = (options.tolerance * span.min(1.0))
                .max(LEAST_GAP * span + table.rounding)
                .max(f64::MIN_POSITIVE);
        }
        let start = self.start(table, options.method)?;
        let (mut point, report, rate) = match ends::plan(table, self.target, &options)? {
            TargetPlan::Solved(point, rate, bounds) => {
                (point, run(&mut Settled(bounds), &options)?, Some(rate))
            }
            TargetPlan::Iterate(goal, feasible) => {
                self.iterate(table, goal, start, feasible, &options)?
            }
        };
        let excess = point.settle(table);
        let rate = rate.unwrap_or_else(|| match self.target {
            Target::MaxDistortion(_) | Target::ExactDistortion(_) => report.value,
            _ => point.mutual_information(table),
        });
        let Solution { conditional, output, slope, .. } = point;
        let distortion = table.end(slope.side) + slope.side.sign() * excess;
        let point = CurvePoint { report, rate, distortion, beta: slope.beta() };
        Ok(CompactAnswer { point, conditional, output })
    }

    /// Checks that the method supports the target and the settings.
    fn validate(&self, options: &Options<'_>) -> Result<()> {
        options.validate()?;
        let (method, target) = (options.method, self.target);
        require!(
            method != Method::Blahut || matches!(target, Target::Beta(_)),
            "method 'blahut' works at a fixed beta; for another target use 'em' or 'auto'"
        );
        require!(
            method != Method::BregmanLiteral || !matches!(target, Target::MaxRate(_)),
            "method 'bregman-literal' needs linear constraints, and max_rate is none; use 'bregman'"
        );
        require!(
            self.newton_steps.is_none()
                || (method == Method::Em
                    && matches!(target, Target::MaxDistortion(_) | Target::ExactDistortion(_))),
            "newton_steps needs method 'em' and max_distortion or exact_distortion"
        );
        require!(
            options.gamma.is_none() || matches!(method, Method::Bregman | Method::BregmanLiteral),
            "gamma is a setting of the methods 'bregman' and 'bregman-literal'; choose one of them"
        );
        Ok(())
    }

    fn is_warm(&self) -> bool {
        self.start_output.is_some() || self.start_conditional.is_some()
    }

    /// The output distribution to start from.
    fn start(&self, table: &RateData<'_>, method: Method) -> Result<Vec<f64>> {
        let Some(conditional) = &self.start_conditional else {
            let init = self.start_output.as_ref().map(row_major).transpose()?;
            return starting_weights(init.as_deref(), table.width, method);
        };
        require!(
            conditional.dim() == (table.height(), table.width),
            "init has shape {:?} but distortion has {:?}; start from a problem of the same size",
            conditional.dim(),
            (table.height(), table.width)
        );
        let cells = distribution("init", &row_major(conditional)?, Some(table.width))?;
        let mut marginal = vec![0.0; table.width];
        for (row, &p) in cells.chunks(table.width).zip(&table.source) {
            add_scaled(&mut marginal, p, row);
        }
        starting_weights(Some(&marginal), table.width, method)
    }

    /// Runs the method. Returns the point, the report, and the rate if the method computes it.
    /// `feasible` is an output distribution at which the goal can be met, if `start` may not be
    /// one.
    fn iterate(
        &self,
        table: &RateData<'_>,
        goal: Goal,
        mut start: Vec<f64>,
        feasible: Option<Vec<f64>>,
        options: &Options<'_>,
    ) -> Result<(Solution, Report, Option<f64>)> {
        let gibbs = |goal: Goal| GibbsModel::new(table, goal, self.start_beta, false, options);
        if let Some(feasible) = feasible {
            let mut gibbs = gibbs(goal);
            // The slope is infinite on the boundary of the feasible q. So move the start toward
            // `feasible` until it has been feasible twice, which leaves it clear of the boundary.
            let mut clearance = 0;
            for _ in 0..60 {
                clearance += usize::from(gibbs.project(&start, MINOR)? && gibbs.slope.size > 0.0);
                if clearance == 2 {
                    break;
                }
                add_scaled(&mut start, 3.0, &feasible);
                normalise(&mut start);
            }
        }
        match options.method {
            Method::Auto => {
                let (point, report) =
                    solve_auto(table, goal, start, self.start_beta, self.is_warm(), options)?;
                Ok((point, report, None))
            }
            Method::Em | Method::Blahut | Method::Bregman => {
                let mut gibbs = gibbs(goal);
                let report = match options.method {
                    Method::Bregman => {
                        run(&mut Safeguarded::new(&mut gibbs, start, options.gamma)?, options)
                    }
                    _ => run(&mut Alternation::new(&mut gibbs, start, self.newton_steps), options),
                }?;
                Ok((gibbs.into_solution()?, report, None))
            }
            Method::BregmanLiteral => {
                let conditional = match &self.start_conditional {
                    Some(conditional) => Some(row_major(conditional)?),
                    None if self.is_warm() => {
                        // The e-projection of the product of the source and the start.
                        let mut gibbs = gibbs(match goal {
                            Goal::Distortion { target, .. } => {
                                Goal::Distortion { target, exact: true }
                            }
                            other => other,
                        });
                        gibbs.certify(&start)?;
                        Some(gibbs.into_solution()?.conditional.into_dense()?.into())
                    }
                    None => None,
                };
                let pivots = self.pivots.clone();
                let mut method =
                    Literal::new(table, goal, pivots, conditional.as_deref(), options)?;
                drop(conditional);
                let report = run(&mut method, options)?;
                let rate = method.rate;
                Ok((method.into_solution(), report, Some(rate)))
            }
        }
    }
}

/// Minimises over q with the simplex solver, from `start` and the optional slope `beta`.
fn solve_auto(
    table: &RateData<'_>,
    goal: Goal,
    mut start: Vec<f64>,
    beta: Option<f64>,
    warm: bool,
    options: &Options<'_>,
) -> Result<(Solution, Report)> {
    let mut gibbs = GibbsModel::new(table, goal, beta, true, options);
    // With forbidden pairs, a start that meets a limit on the rate must stay as it is.
    if !warm && gibbs.slope_moves() && !table.forbids {
        gibbs.prepare_start(&mut start)?;
    }
    let report =
        run(&mut Auto::new(&mut gibbs, &Budgets::default(), start, warm, options)?, options)?;
    Ok((gibbs.into_solution()?, report))
}
