//! Channel capacity: the greatest mutual information over the input distribution.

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

use self::blahut::Blahut;
use self::channel::checked;
use self::costs::Costs;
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
    /// The capacity gained for each unit of each limit on the cost.
    pub multipliers: Array1<f64>,
}

impl Capacity {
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
    /// How far off the costs and limits may be beside their size, if they were not made as doubles.
    /// A cost that is within this, or within 16 roundings, of its limit is taken as equal to it.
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
                return self.solve_on(
                    &mut MutualInformation::of_array(&channel, self.normalize, options.threads)?,
                    options,
                );
            }
            let (matrix, summary, workers) = checked(&channel, self.normalize, options.threads)?;
            let input = self.start(matrix.shape().0, options)?;
            let least = floor(options.tolerance, input.len());
            let mut blahut = Blahut::new(matrix.into_map(false, workers), summary, input, least)?;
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
            // An entropy that is too low makes its input heavy.
            claims.require_entropy(argmax(input.iter().copied()))?;
        }
        model.transmit(&input)?;
        Ok(Capacity::new(report, [input, model.output.clone(), multipliers]))
    }

    fn start(&self, symbols: usize, options: &Options<'_>) -> Result<Vec<f64>> {
        let init = self.start.as_ref().map(row_major).transpose()?;
        starting_weights(init.as_deref(), symbols, options.method)
    }

    /// Maximises any information of the input.
    pub(super) fn maximise(&self, model: &mut dyn Model, options: &Options<'_>) -> Result<Optimum> {
        let symbols = model.workload().map.columns;
        require!(
            options.gamma.is_none() || !matches!(options.method, Method::Auto | Method::Blahut),
            "gamma is a setting of the methods 'em', 'bregman' and 'bregman-literal'; choose one of them"
        );
        let costs = match self.costs {
            Some((costs, limits)) => {
                Costs::new(costs, limits, self.cost_precision, symbols, options)?
            }
            None => Costs::default(),
        };
        let mut start = self.start(symbols, options)?;
        let (report, input, of_budgets) = if options.method == Method::Auto {
            if self.start.is_none() && costs.budgets.count() > 0 {
                start.clone_from(&costs.budgets.interior);
            }
            costs.afford(&mut start);
            let mut auto = Auto::new(model, &costs.budgets, start, self.start.is_some(), options)?;
            let report = run(&mut auto, options)?;
            let (input, of_budgets) = auto.into_solution();
            (report, input, of_budgets)
        } else {
            descend(model, &costs, &start, options)?
        };
        Ok((report, input, costs.multipliers(&of_budgets)))
    }
}

/// The paper's methods, on the simplex that holds the unspent budgets too.
fn descend(
    model: &mut dyn Model,
    costs: &Costs,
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
    let mut route = DescentPlan::new(costs.cautious_start(start), Some(total), options);
    if let Some(gamma) = options.gamma {
        route.rule = StepRule::fixed(gamma * total);
    }
    let (space, constraints) = costs.larger_simplex(symbols);

    let known = Properties {
        convex: true,
        uncertainty,
        sense: Sense::Maximise(0.0),
        ..Properties::default()
    };
    let found = bregman::solve(space, &constraints, &mut objective, route, &known, options);
    let Minimum { report, point, multipliers, .. } = found.map_err(Error::plain)?;
    let mut input = point.slice(s![..symbols]).to_vec();
    normalise(&mut input);
    let mut of_budgets: Vec<f64> =
        multipliers.iter().map(|multiplier| (-multiplier / total).max(0.0)).collect();
    of_budgets.truncate(costs.budgets.count());
    let mut point = Point::new(input);
    if report.upper.is_finite() && report.lower.is_finite() {
        point.evaluate(model, 0.0)?;
        costs.budgets.gap(&point, &mut of_budgets);
    }
    Ok((report, point.weights, of_budgets))
}
