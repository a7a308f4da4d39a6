//! Channel capacity: the greatest mutual information over the input distribution.
//!
//! [`information`] supplies the objective, and [`costs`] turns limits on mean costs into budgets.
//! The `auto` method is that of [`crate::solver::simplex`]. The classical iteration without costs
//! is in [`blahut`], and the other methods run in the general solver.

mod blahut;
mod channel;
pub mod constellation;
mod costs;
#[allow(missing_docs, reason = "reached only through the hidden module for the bindings")]
pub mod curve;
mod information;
#[allow(missing_docs, reason = "reached only through the hidden module for the bindings")]
pub mod operator;

use ndarray::{Array1, ArrayView1, ArrayView2, s};

use self::blahut::BlahutArimoto;
use self::channel::checked;
use self::costs::CostLimits;
use self::information::MutualInformation;
use self::operator::OperatorChannel;
use super::input::{row_major, starting_weights};
use crate::error::require;
use crate::simd::vector::{argmax, normalise, scale};
use crate::solver::bregman::{self, DescentPlan, Properties};
use crate::solver::driver::{Sense, run};
use crate::solver::simplex::{Auto, Model, Point, floor};
use crate::solver::step::StepRule;
use crate::{Error, Method, Minimum, Options, Report, Result};

/// W(y|x), one row for each input. Rows are normalised if they all sum to within 2% of 1, or of 100.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Channel<'a> {
    /// Every entry.
    Dense(ArrayView2<'a, f64>),
    /// Compressed sparse rows.
    Sparse {
        /// Where each row starts in `columns` and `values`, and where the last one ends.
        row_starts: &'a [usize],
        /// Each entry's column, rising within a row.
        columns: &'a [u32],
        /// The entries.
        values: &'a [f64],
        /// The number of columns.
        outputs: usize,
    },
}

/// A capacity in nats, as `report.value`, and the input that attains it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Capacity {
    /// The bounds, and how the run went.
    pub report: Report,
    /// The input distribution.
    pub input: Array1<f64>,
    /// The output distribution; for a quantum channel, the average state.
    pub output: Array1<f64>,
    /// The derivative of the capacity by each limit on a cost.
    pub multipliers: Array1<f64>,
}

impl Capacity {
    /// `parts` holds the input, the output and the multipliers.
    pub(super) fn new(report: Report, parts: [Vec<f64>; 3]) -> Self {
        let [input, output, multipliers] = parts.map(Array1::from);
        Self { report, input, output, multipliers }
    }
}

/// A capacity problem, apart from its channel. Start from [`Default::default`] and set fields.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct CapacityProblem<'a> {
    /// `(costs, limits)` for the constraints `costs * input <= limits`.
    pub costs: Option<(ArrayView2<'a, f64>, ArrayView1<'a, f64>)>,
    /// An input distribution to start from.
    pub start: Option<ArrayView1<'a, f64>>,
    /// Takes rows of any positive sum, such as counts.
    pub normalize: bool,
    /// The relative precision of the costs and limits, if they were not computed as doubles. A cost
    /// that is within this fraction of its limit, or within 16 roundings, is taken as equal to it.
    pub cost_precision: f64,
}

/// The report, the input and the multipliers.
type Optimum = (Report, Vec<f64>, Vec<f64>);

impl CapacityProblem<'_> {
    /// The capacity of a classical channel.
    pub fn solve(&self, channel: Channel<'_>, options: &Options<'_>) -> Result<Capacity> {
        options.scope(|| {
            options.validate()?;
            let is_classical =
                matches!(options.method, Method::Blahut | Method::Em) && options.gamma.is_none();
            if !is_classical || self.costs.is_some() {
                let mut model =
                    MutualInformation::of_array(&channel, self.normalize, options.threads)?;
                return self.solve_on(&mut model, options);
            }
            let (matrix, summary, workers) = checked(&channel, self.normalize, options.threads)?;
            let input = self.start(matrix.shape().0, options)?;
            let least = floor(options.tolerance, input.len());
            let map = matrix.into_map(false, workers);
            let mut blahut = BlahutArimoto::new(map, summary, input, least)?;
            let (report, output) = (run(&mut blahut, options)?, blahut.output()?);
            Ok(Capacity::new(report, [blahut.input, output, Vec::new()]))
        })
    }

    /// The capacity of a channel that the caller has only as its products.
    #[doc(hidden)]
    pub fn solve_operator(
        &self,
        channel: OperatorChannel<'_>,
        options: &Options<'_>,
    ) -> Result<Capacity> {
        self.solve_on(&mut MutualInformation::of_operator(channel, options.threads)?, options)
    }

    fn solve_on(
        &self,
        model: &mut MutualInformation<'_>,
        options: &Options<'_>,
    ) -> Result<Capacity> {
        options.validate()?;
        let (report, input, multipliers) = self.maximise(model, options)?;
        if let Some(claims) = model.claims {
            // An entropy that the caller gave too low would attract weight, so test the heaviest
            // input.
            claims.require_entropy(argmax(input.iter().copied()))?;
        }
        model.transmit(&input, &mut input.clone())?;
        Ok(Capacity::new(report, [input, model.output.clone(), multipliers]))
    }

    /// The caller's start, or the uniform distribution.
    fn start(&self, symbols: usize, options: &Options<'_>) -> Result<Vec<f64>> {
        let init = self.start.as_ref().map(row_major).transpose()?;
        starting_weights(init.as_deref(), symbols, options.method)
    }

    /// Maximises an information, classical or quantum, over the input distribution and within the
    /// limits on the costs.
    pub(super) fn maximise(&self, model: &mut dyn Model, options: &Options<'_>) -> Result<Optimum> {
        let symbols = model.workload().map.columns;
        require!(
            options.gamma.is_none() || !matches!(options.method, Method::Auto | Method::Blahut),
            "gamma is a setting of the methods 'em', 'bregman' and 'bregman-literal'; choose one of them"
        );
        let costs = CostLimits::new(self, symbols, options)?;
        let mut start = self.start(symbols, options)?;
        let (report, input, budget_multipliers) = if options.method == Method::Auto {
            if self.start.is_none() && costs.budgets.count() > 0 {
                start.clone_from(&costs.budgets.interior);
            }
            costs.afford(&mut start);
            let mut auto = Auto::new(model, &costs.budgets, start, self.start.is_some(), options)?;
            let report = run(&mut auto, options)?;
            let (input, budget_multipliers) = auto.into_solution();
            (report, input, budget_multipliers)
        } else {
            descend(model, &costs, &start, options)?
        };
        Ok((report, input, costs.multipliers(&budget_multipliers)))
    }
}

/// Runs one of the paper's methods. Those take only equalities, so they work on the larger simplex
/// of [`CostLimits`], which also holds the budgets' slacks.
fn descend(
    model: &mut dyn Model,
    costs: &CostLimits,
    start: &[f64],
    options: &Options<'_>,
) -> Result<Optimum> {
    let (symbols, total, uncertainty) = (start.len(), costs.total(), model.uncertainty());
    let mut input = vec![0.0; symbols];
    let mut objective = |cells: &[f64], omega: &mut [f64]| {
        input.copy_from_slice(&cells[..symbols]);
        normalise(&mut input);
        omega.fill(0.0);
        model.evaluate(&input, 0.0, &mut omega[..symbols])?;
        scale(omega, total);
        Ok(())
    };
    let mut plan = DescentPlan::new(costs.cautious_start(start), Some(total), options);
    if let Some(gamma) = options.gamma {
        plan.rule = StepRule::fixed(gamma * total);
    }
    let (space, constraints) = costs.larger_simplex(symbols);

    let sense = Sense::Maximise(0.0);
    let known = Properties { convex: true, uncertainty, sense, ..Properties::default() };
    let found = bregman::solve(space, &constraints, &mut objective, plan, &known, options);
    let Minimum { report, point, multipliers, .. } = found.map_err(Error::plain)?;
    let mut input = point.slice(s![..symbols]).to_vec();
    normalise(&mut input);
    let of_budgets = multipliers.iter().take(costs.budgets.count());
    let mut budget_multipliers: Vec<f64> = of_budgets.map(|nu| (-nu / total).max(0.0)).collect();
    let mut point = Point::new(input);
    if report.upper.is_finite() && report.lower.is_finite() {
        model.evaluate(&point.weights, 0.0, &mut point.gradient)?;
        // Called for its correction of the multipliers.
        costs.budgets.gap(&point, &mut budget_multipliers);
    }
    Ok((report, point.weights, budget_multipliers))
}
