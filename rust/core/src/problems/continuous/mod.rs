//! The capacity of a channel whose input is any number in an interval.
//!
//! The optimal input is a finite set of mass points, which the column generation in
//! `solver::mass_points` finds. [`law`] describes the channel, [`information`] the objective, and
//! [`proof`] the upper bound over all inputs.

mod information;
mod law;
pub mod parametric;
mod proof;
mod samples;

use ndarray::Array1;

use self::information::PointInformation;
pub use self::law::Law;
use self::law::Outputs;
use crate::error::{require, shown};
use crate::runtime::memory::claim;
use crate::simd::vector::{equal_to_rounding, sort_by_key};
use crate::solver::curve::{
    Curve, END_TOLERANCE, Kind, Knot, PILOT_TOLERANCE, Stretch, chain, spread,
};
use crate::solver::driver::{Bounds, Settled, run};
use crate::solver::mass_points::{Problem, VertexDirection};
use crate::{Error, Options, Report, Result, Status};

/// The optimal input: mass points in rising order.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MassPoints {
    /// The bounds on the capacity, and how the run went.
    pub report: Report,
    /// Where the points lie.
    pub points: Array1<f64>,
    /// Their probabilities.
    pub input: Array1<f64>,
    /// The output distribution; empty where the output is continuous.
    pub output: Array1<f64>,
    /// The mean cost.
    pub cost: f64,
    /// The derivative of the capacity with respect to the limit on the cost.
    pub multiplier: f64,
}

impl Law<'_> {
    /// The capacity at a mean cost of at most `limit`. The search starts from the inputs `start`,
    /// or from a grid if that is empty.
    pub fn capacity(&self, limit: f64, start: &[f64], options: &Options<'_>) -> Result<MassPoints> {
        options.require_method(&[])?;
        require!(!limit.is_nan(), "max_cost is NaN; give a number");
        let ((low, high), least) = (self.range(), self.cost(self.cheapest())[0]);
        let limit = if equal_to_rounding(limit, least, 0.0) { limit.max(least) } else { limit };
        if limit < least {
            return Err(Error::Infeasible(format!(
                "max_cost = {} cannot be met; costs from {} up can",
                shown(limit),
                shown(least)
            )));
        }
        let limit = if limit >= self.cost(high)[0] { f64::INFINITY } else { limit };
        let information = PointInformation::new(*self, limit, options.tolerance)?;
        // If only one input is feasible, the capacity is zero.
        let (mut report, mut atoms, multiplier) = if limit == least || low == high {
            let report = run(&mut Settled(Bounds::within(0.0, 0.0, 0.0)), options)?;
            let multiplier = if low == high { 0.0 } else { f64::INFINITY };
            (report, vec![information.atom(&[self.cheapest()], 1.0)?], multiplier)
        } else {
            let mut places = if start.is_empty() {
                information.outputs.starting_places()
            } else {
                start.to_vec()
            };
            places.push(self.cheapest());
            sort_by_key(&mut places, |x| *x);
            places.dedup();
            let places: Vec<Vec<f64>> = places.into_iter().map(|x| vec![x]).collect();
            let mut method = VertexDirection::new(&information, &places, options)?;
            (run(&mut method, options)?, method.current.atoms, method.current.multiplier)
        };
        sort_by_key(&mut atoms, |atom| atom.place[0]);
        let mut output = Vec::new();
        if !matches!(self, Law::Gaussian { .. }) {
            let Outputs { skipped, count, .. } = information.outputs;
            // Twice, because a curve keeps a copy.
            claim(2 * (skipped + count));
            output = vec![0.0; skipped + count];
            output[skipped..].copy_from_slice(&information.output(&atoms));
        }
        let cost = atoms.iter().map(|atom| atom.weight * self.cost(atom.place[0])[0]).sum();
        let (points, input) = atoms.iter().map(|atom| (atom.place[0], atom.weight)).unzip();
        if matches!((self, report.status), (Law::Family { .. }, Status::Converged)) {
            report.status = Status::Sampled;
        }
        let [points, input, output] = [points, input, output].map(Array1::from_vec);
        Ok(MassPoints { report, points, input, output, cost, multiplier })
    }
}

impl Curve for Law<'_> {
    type Point = MassPoints;

    fn even_targets(&self, count: usize, options: &Options<'_>) -> Result<Vec<f64>> {
        let free = self.capacity(f64::INFINITY, &[], &options.for_inner_solve(END_TOLERANCE))?;
        let first = Knot { x: self.cost(self.cheapest())[0], y: 0.0, steepness: f64::INFINITY };
        spread(
            (first, Knot { x: free.cost, y: free.report.value, steepness: 0.0 }),
            count,
            |_, _, limit| {
                let found = self.capacity(limit, &[], &options.for_inner_solve(PILOT_TOLERANCE))?;
                Ok(Knot { x: limit, y: found.report.value, steepness: found.multiplier })
            },
        )
    }

    fn along(&self, stretch: Stretch<'_>, options: &Options<'_>) -> Result<Vec<MassPoints>> {
        require!(
            stretch.kind != Kind::Slopes,
            "a capacity curve is traced at limits, not at slopes"
        );
        let solve = |limit, from: Option<&MassPoints>, options: &Options<'_>| {
            self.capacity(limit, &from.map_or(Vec::new(), |from| from.points.to_vec()), options)
        };
        chain((stretch.targets, true), options, solve, |found| (found.clone(), &found.report))
    }
}
