//! Minus the mutual information, as a convex function of the input distribution p.
//!
//! The channel W has one row W_x for each input. With the output q = W'p, the gradient is minus
//! each row's divergence D(W_x || q), up to a constant. The Hessian is W diag(1 / q) W'.

use std::iter::zip;

use super::Channel;
use super::channel::{RowSummary, checked};
use super::operator::OperatorChannel;
use crate::maps::LinearMap;
use crate::maps::gram::{Hessian, WeightedGram};
use crate::maps::operator::OperatorMap;
use crate::simd::vector::{add_scaled, clipped_log, expectation, smallest};
use crate::solver::cost::Workload;
use crate::solver::driver::Bounds;
use crate::solver::simplex::{Evaluation, Form, Model, Purpose};
use crate::tolerances::TINY;
use crate::{Cause, Result};

/// The objective of a classical channel, which is an array or a caller's operator.
pub struct MutualInformation<'a> {
    /// Holds the map W', and the scales that make the rows of W sum to one.
    hessian: WeightedGram<dyn LinearMap + 'a>,
    /// The sum of W log W over each scaled row.
    negentropies: Vec<f64>,
    /// The sum of the scaled rows.
    column_sums: Vec<f64>,
    /// The caller's operator and entropies, which each evaluation tests. `None` for an array.
    pub claims: Option<OperatorChannel<'a>>,
    /// The error of the last divergences that those tests revealed. Zero for an array.
    error: f64,
    /// The output distribution q of the last input.
    pub output: Vec<f64>,
    /// -log(output)
    surprisals: Vec<f64>,
}

impl<'a> MutualInformation<'a> {
    fn new(
        map: Box<dyn LinearMap + 'a>,
        summary: RowSummary,
        claims: Option<OperatorChannel<'a>>,
    ) -> Self {
        let RowSummary { scales, negentropies, column_sums } = summary;
        let (output, surprisals) = (column_sums.clone(), column_sums.clone());
        let mut hessian = WeightedGram::new(map);
        hessian.scales = scales;
        Self { hessian, negentropies, column_sums, claims, error: 0.0, output, surprisals }
    }

    pub fn of_array(
        channel: &Channel<'a>,
        normalize: bool,
        threads: Option<usize>,
    ) -> Result<Self> {
        let (matrix, summary, workers) = checked(channel, normalize, threads)?;
        Ok(Self::new(matrix.into_map(true, workers), summary, None))
    }

    pub fn of_operator(channel: OperatorChannel<'a>, threads: Option<usize>) -> Result<Self> {
        let map = Box::new(OperatorMap::new(channel.rows.transposed(), threads));
        Ok(Self::new(map, channel.summary()?, Some(channel)))
    }

    /// Sets `output` to W' `input`, and overwrites `scratch`, which is as long as the input. The
    /// least probability is split off and multiplied by the column sums, so the rows that have it,
    /// often most, are not read.
    pub fn transmit(&mut self, input: &[f64], scratch: &mut [f64]) -> Result<()> {
        let least = smallest(input);
        for (excess, (mass, scale)) in zip(&mut *scratch, zip(input, &self.hessian.scales)) {
            *excess = (mass - least) * scale;
        }
        self.hessian.map.apply(scratch, &mut self.output)?;
        add_scaled(&mut self.output, least, &self.column_sums);
        Ok(())
    }
}

impl Model for MutualInformation<'_> {
    fn form(&self) -> Form {
        Form::Information
    }

    /// A stored channel is read once for each of the two products. An operator's cost covers both.
    fn workload(&self) -> Workload {
        let reads = if self.claims.is_some() { 1.0 } else { 2.0 };
        Workload { map: self.hessian.map.costs(), reads }
    }

    fn hessian(&mut self, _: Purpose) -> &mut dyn Hessian {
        let inverse = |mass: &f64| if *mass > TINY { 1.0 / mass } else { 0.0 };
        self.hessian.weights = self.output.iter().map(inverse).collect();
        &mut self.hessian
    }

    fn uncertainty(&self) -> f64 {
        self.claims.map_or(0.0, |claims| claims.uncertainty())
    }

    fn evaluate(&mut self, weights: &[f64], _: f64, gradient: &mut [f64]) -> Result<Evaluation> {
        self.transmit(weights, gradient)?;
        clipped_log(&self.output, TINY, &mut self.surprisals);
        self.surprisals.iter_mut().for_each(|log| *log = (-*log).max(0.0));
        self.hessian.map.apply_adjoint(&self.surprisals, gradient)?;
        let rows = zip(&self.hessian.scales, &self.negentropies);
        for (entry, (scale, negentropy)) in zip(&mut *gradient, rows) {
            *entry = -*entry * scale - negentropy;
        }
        // A divergence is a cross entropy less an entropy, and the mean of either is at most H(q).
        // The added nat covers the relative error of q, which its logarithm makes absolute. The
        // factor 8 is a safety margin.
        let terms = 1.0 + expectation(&self.output, &self.surprisals);
        let noise = 8.0 * self.hessian.map.precision() * terms;
        let value = expectation(weights, gradient);
        if let Some(claims) = self.claims {
            let by_inputs = 1.0 - value - expectation(weights, &self.negentropies);
            self.error = noise + claims.test_divergences(gradient, terms, by_inputs)?;
        }
        Ok(Evaluation { value, per_nat: 1.0, noise })
    }

    fn bounds(&mut self, _: &[f64], objective: Evaluation, gap: f64, _: bool) -> Result<Bounds> {
        let precision = self.hessian.map.precision();
        // Recover the size of the terms from the noise. For an operator, `error` includes the noise
        // already.
        let terms = if self.claims.is_some() { 1.0 } else { objective.noise / (8.0 * precision) };
        let mut bounds = Bounds::within(objective.value.min(0.0), gap, terms);
        let cause = if precision > f64::EPSILON { Cause::Precision } else { Cause::Rounding };
        bounds.widen(self.error, self.error, cause);
        Ok(bounds)
    }
}
