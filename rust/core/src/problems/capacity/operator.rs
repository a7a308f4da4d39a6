//! The capacity of a channel that is known only by its two products and by its rows' entropies.

use std::iter::zip;

use super::{Capacity, CapacityProblem};
use crate::error::{briefly, require, shown};
use crate::maps::operator::{LinearMap, Operator};
use crate::problems::input::finite;
use crate::simd::vector::{argmax, clipped_log, expectation, mass_summary};
use crate::solver::cost::Workload;
use crate::solver::driver::Bounds;
use crate::solver::simplex::{ByProducts, Evaluation, Form, Hessian, Model, floor};
use crate::tolerances::TINY;
use crate::{Cause, Options, Result};

/// A channel whose claims have passed their tests.
#[derive(Clone, Copy)]
pub struct OperatorChannel<'a> {
    /// W, with one row for each input.
    rows: Operator<'a>,
    entropies: &'a [f64],
    /// How far off the rows' sums and the entropies were found to be, in nats.
    error: f64,
}

impl<'a> OperatorChannel<'a> {
    pub fn new(map: &'a dyn LinearMap, entropies: &'a [f64]) -> Result<Self> {
        let rows = Operator::new(map, "operator");
        let (inputs, outputs) = rows.shape();
        require!(
            entropies.len() == inputs,
            "entropies has {} entries but operator has {inputs} rows; give one for each input{}",
            entropies.len(),
            if entropies.len() == outputs {
                ". It looks transposed: each input is a row"
            } else {
                ""
            }
        );
        finite("entropies", entropies, None)?;
        rows.test()?;
        let mut sums = vec![0.0; inputs];
        rows.times_masses(&vec![1.0; outputs], &mut sums)?;
        let worst = argmax(sums.iter().map(|sum| (sum - 1.0).abs()));
        let miss = (sums[worst] - 1.0).abs();
        require!(
            miss <= rows.tolerance(),
            "row {worst} of operator sums to {}, not 1; each row must be a distribution W(.|x), so \
             that rmatvec takes an input distribution to the output's",
            shown(sums[worst])
        );
        let mut channel = Self { rows, entropies, error: miss * (1.0 + (outputs as f64).ln()) };
        let extremes = [1.0, -1.0].map(|sign| argmax(entropies.iter().map(|own| sign * own)));
        for input in extremes {
            channel.error = channel.error.max(channel.require_entropy(input)?);
        }
        Ok(channel)
    }

    pub fn shape(&self) -> (usize, usize) {
        self.rows.shape()
    }

    /// Compares one row's entropy with the one given, and returns their difference.
    fn require_entropy(&self, input: usize) -> Result<f64> {
        let mut row = vec![0.0; self.shape().1];
        self.rows.transposed().column(input, &mut row)?;
        let (own, given) = (0.0 - mass_summary(&row).negentropy, self.entropies[input]);
        let is_near =
            |other: f64| (other - own).abs() <= self.rows.tolerance() * 10.0 * (1.0 + own);
        require!(
            is_near(given),
            "entropies[{input}] is {given}, but that row of operator has an entropy of {} nats; give \
             -sum(W log W) for each row, to full precision{}",
            shown(own),
            if is_near(given * std::f64::consts::LN_2) { ", in nats and not in bits" } else { "" }
        );
        Ok((given - own).abs())
    }

    pub fn capacity(
        &self,
        problem: &CapacityProblem<'_>,
        options: &Options<'_>,
    ) -> Result<Capacity> {
        options.validate()?;
        let mut model = Information {
            channel: *self,
            hessian: ByProducts::new(self.rows.transposed(), options),
            floor: floor(options.tolerance, self.shape().0),
            output: vec![0.0; self.shape().1],
            error: 0.0,
        };
        let (report, input, multipliers) = problem.maximise(&mut model, options)?;
        // An entropy that is too low makes its input heavy.
        self.require_entropy(argmax(input.iter().copied()))?;
        self.rows.transposed().times(&input, &mut model.output)?;
        Ok(Capacity::new(report, [input, model.output, multipliers]))
    }
}

/// Minus the mutual information, as a convex function of the input distribution.
struct Information<'a> {
    channel: OperatorChannel<'a>,
    hessian: ByProducts<'a>,
    floor: f64,
    output: Vec<f64>,
    /// Of the last divergences.
    error: f64,
}

impl Model for Information<'_> {
    fn form(&self) -> Form {
        Form::Information
    }

    fn workload(&self) -> Workload {
        self.hessian.workload()
    }

    fn uncertainty(&self) -> f64 {
        let terms = 1.0 + (self.output.len() as f64).ln();
        self.channel.error + 16.0 * self.channel.rows.precision() * terms
    }

    fn floor(&self) -> f64 {
        self.floor
    }

    fn evaluate(&mut self, weights: &[f64], _: f64, gradient: &mut [f64]) -> Result<Evaluation> {
        let OperatorChannel { rows, entropies, error } = self.channel;
        rows.transposed().times_masses(weights, &mut self.output)?;
        let known = &mut self.hessian.known;
        // One more than the surprisals, so that none is negative even by rounding.
        clipped_log(&self.output, TINY, &mut known.row_weights);
        known.row_weights.iter_mut().for_each(|own| *own = 1.0 - *own);
        rows.times_masses(&known.row_weights, gradient)?;
        known.column_sums.copy_from_slice(gradient);
        let terms = expectation(&self.output, &known.row_weights);
        let disagreement = rows.require_adjoint(terms, expectation(weights, gradient))?;
        zip(&mut *gradient, entropies).for_each(|(own, entropy)| *own = entropy + 1.0 - *own);

        let worst = argmax(gradient.iter().copied());
        require!(
            gradient[worst] <= 10.0 * rows.tolerance() * terms,
            "entropies[{worst}] is too large for that row of operator, by at least {} nats",
            briefly(gradient[worst], 3)
        );
        let noise = 8.0 * rows.precision() * terms;
        self.error = error + noise + 2.0 * disagreement;
        weights.clone_into(&mut known.point);
        Ok(Evaluation { value: expectation(weights, gradient), unit: 1.0, noise })
    }

    fn bounds(&mut self, _: &[f64], objective: Evaluation, gap: f64, _: bool) -> Result<Bounds> {
        let mut bounds = Bounds::within(objective.value.min(0.0), gap, 1.0);
        let is_coarse = self.channel.rows.precision() > f64::EPSILON;
        bounds.widen(
            self.error,
            self.error,
            if is_coarse { Cause::Precision } else { Cause::Rounding },
        );
        Ok(bounds)
    }
}

impl Information<'_> {
    fn hessian(&mut self) -> &mut dyn Hessian {
        for (root, mass) in zip(&mut self.hessian.known.roots, &self.output) {
            *root = if *mass > TINY { mass.sqrt().recip() } else { 0.0 };
        }
        &mut self.hessian
    }
}

impl Hessian for Information<'_> {
    fn block(&mut self, set: &[usize], out: &mut [f64]) -> Result<()> {
        self.hessian().block(set, out)
    }

    fn times(&mut self, vector: &[f64], out: &mut [f64]) {
        self.hessian().times(vector, out);
    }

    fn diagonal(&mut self, out: &mut [f64]) {
        self.hessian().diagonal(out);
    }
}
