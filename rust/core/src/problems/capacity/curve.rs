//! The capacity as a function of the limit on the first cost, with the other limits fixed.

use std::cell::RefCell;

use ndarray::{ArrayView1, ArrayView2};

use super::information::MutualInformation;
use super::operator::OperatorChannel;
use super::{Capacity, CapacityProblem, Channel};
use crate::error::require;
use crate::runtime::memory::require_memory;
use crate::solver::curve::{
    Curve, END_TOLERANCE, Kind, Knot, PILOT_TOLERANCE, Places, Stretch, chain, spread, trace,
};
use crate::solver::simplex::Model;
use crate::{Error, Options, Result};

/// A channel with its costs, checked once for all the points of a curve.
pub struct CostCurve<'a> {
    channel: RefCell<MutualInformation<'a>>,
    costs: ArrayView2<'a, f64>,
    limits: Vec<f64>,
    cost_precision: f64,
}

impl<'a> CostCurve<'a> {
    pub fn new(
        problem: &CapacityProblem<'a>,
        channel: Channel<'a>,
        options: &Options<'_>,
    ) -> Result<Self> {
        let model = MutualInformation::of_array(&channel, problem.normalize, options.threads)?;
        Self::of(problem, model)
    }

    pub fn of_operator(
        problem: &CapacityProblem<'a>,
        channel: OperatorChannel<'a>,
        options: &Options<'_>,
    ) -> Result<Self> {
        Self::of(problem, MutualInformation::of_operator(channel, options.threads)?)
    }

    fn of(problem: &CapacityProblem<'a>, channel: MutualInformation<'a>) -> Result<Self> {
        let Some((costs, limits)) = problem.costs.filter(|(_, limits)| !limits.is_empty()) else {
            return Err(Error::Invalid("a capacity curve needs a cost, whose limit varies".into()));
        };
        let (limits, cost_precision) = (limits.to_vec(), problem.cost_precision);
        Ok(Self { channel: channel.into(), costs, limits, cost_precision })
    }

    /// The capacity with `limit` as the first limit, starting from the input of `from`.
    fn at(&self, limit: f64, from: Option<&Capacity>, options: &Options<'_>) -> Result<Capacity> {
        let limits = [&[limit], &self.limits[1..]].concat();
        // The literal method can end with negative masses.
        let start = from.map(|from| from.input.mapv(|mass| mass.max(0.0)));
        let start = start.as_ref().map(Into::into);
        let costs = Some((self.costs.view(), ArrayView1::from(&limits)));
        let problem =
            CapacityProblem { costs, start, normalize: false, cost_precision: self.cost_precision };
        problem.solve_on(&mut self.channel.borrow_mut(), options)
    }

    /// The least first limit that the other limits allow, by bisection below a `feasible` one.
    fn least_limit(&self, feasible: f64, options: &Options<'_>) -> Result<f64> {
        let (mut low, mut high) =
            (self.costs.row(0).fold(f64::INFINITY, |a, b| b.min(a)), feasible);
        let (probe, mut middle) =
            (Options { max_iterations: 0, ..options.for_inner_solve(0.0) }, low);
        for _ in 0..40 {
            match self.at(middle, None, &probe) {
                Ok(_) => high = middle,
                Err(Error::Infeasible(_) | Error::Invalid(_)) => low = middle,
                Err(other) => return Err(other),
            }
            if low == high {
                break;
            }
            middle = 0.5 * (low + high);
        }
        Ok(high)
    }
}

impl Curve for CostCurve<'_> {
    type Point = Capacity;

    fn even_targets(&self, count: usize, options: &Options<'_>) -> Result<Vec<f64>> {
        let knot = |limit: f64| {
            let found = self.at(limit, None, &options.for_inner_solve(PILOT_TOLERANCE))?;
            Ok(Knot { x: limit, y: found.report.value, steepness: found.multipliers[0] })
        };
        // The curve ends at the mean cost of the input that is optimal without the first limit.
        let free = self.at(f64::INFINITY, None, &options.for_inner_solve(END_TOLERANCE))?;
        let spent = self.costs.row(0).iter().zip(&free.input).map(|(cost, mass)| cost * mass).sum();
        let first = Knot { steepness: f64::INFINITY, ..knot(self.least_limit(spent, options)?)? };
        let last = Knot { x: spent, y: free.report.value, steepness: 0.0 };
        spread((first, last), count, |_, _, limit| knot(limit))
    }

    fn along(&self, stretch: Stretch<'_>, options: &Options<'_>) -> Result<Vec<Capacity>> {
        require!(
            stretch.kind != Kind::Slopes,
            "a capacity curve is traced at limits, not at slopes"
        );
        let map = self.channel.borrow().workload().map;
        require_memory((map.rows + map.columns) as f64, stretch.targets.len() as f64)?;
        let solve =
            |limit, from: Option<&Capacity>, options: &Options<'_>| self.at(limit, from, options);
        chain((stretch.targets, false), options, solve, |found| (found.clone(), &found.report))
    }
}

impl<'a> CapacityProblem<'a> {
    /// Traces the capacity against the first cost's limit, which replaces the one given. Returns
    /// each limit with its capacity.
    pub fn curve(
        &self,
        channel: Channel<'a>,
        places: Places<'_>,
        options: &Options<'_>,
    ) -> Result<Vec<(f64, Capacity)>> {
        options.scope(|| trace(&CostCurve::new(self, channel, options)?, places, options))
    }
}
