//! Likelihoods that are known only by their two products.

use std::iter::zip;
use std::ops::Range;

use super::model::{Observations, Swept};
use super::{Mixture, maximise, row_weights};
use crate::error::require;
use crate::maps::operator::{LinearMap, Operator};
use crate::simd::vector::{absolute_dot, clipped_log, expectation};
use crate::solver::cost::Workload;
use crate::solver::simplex::{ByProducts, Hessian};
use crate::tolerances::{HUGE, LEAST_DIVISOR, VANISHING};
use crate::{Method, Options, Result};

/// The sums that a row may have, and the least share of its sum that its likelihood is taken to be.
/// Together they keep the vectors that the operator gets within the range of its numbers.
const DOUBLE: (Range<f64>, f64) = (VANISHING..HUGE, 1e-80);
const COARSE: (Range<f64>, f64) = (1e-15..1e15, 1e-18);
/// A point at which the two products disagree by more than this is outside the domain.
const UNRESOLVED: f64 = 1e-4;
/// That disagreement is a mean of the gradient's errors. The largest is taken to be this many times it.
const MAGNIFICATION: f64 = 30.0;

pub fn mixture_of_operator(
    map: &dyn LinearMap,
    weights: Option<&[f64]>,
    start: Option<&[f64]>,
    options: &Options<'_>,
) -> Result<Mixture> {
    options.require_method(&[Method::Em, Method::Blahut])?;
    let (operator, weights) =
        (Operator::new(map, "likelihoods"), row_weights(map.shape(), weights)?);
    let mut least = operator.test()?;
    let (range, share) = if operator.precision() > f64::EPSILON { COARSE } else { DOUBLE };
    for (i, (&sum, weight)) in zip(&least, &weights).enumerate() {
        require!(
            sum > 0.0 || *weight == 0.0,
            "row {i} of likelihoods is zero for every component, so no mixture explains it; drop it, \
             or scale it up if it has underflowed"
        );
        require!(
            range.contains(&sum) || *weight == 0.0,
            "row {i} of likelihoods sums to about {sum:.0e}; scale it to between {:e} and {:e}",
            range.start,
            range.end
        );
    }
    least.iter_mut().for_each(|sum| *sum = (*sum * share).max(LEAST_DIVISOR));
    let (mixed, scratch) = (vec![0.0; weights.len()], vec![0.0; weights.len()]);
    let hessian = ByProducts::new(operator, options);
    maximise(
        (&mut OperatorRows { hessian, weights, least, mixed, scratch, has_begun: false }, 0.0),
        (start, None),
        options,
    )
}

struct OperatorRows<'a> {
    hessian: ByProducts<'a>,
    weights: Vec<f64>,
    /// No likelihood is taken to be less. A trace of every component would make that true.
    least: Vec<f64>,
    mixed: Vec<f64>,
    scratch: Vec<f64>,
    has_begun: bool,
}

impl Observations for OperatorRows<'_> {
    fn workload(&self) -> Workload {
        self.hessian.workload()
    }

    fn sweep(&mut self, proportions: &[f64], growth: &mut [f64]) -> Result<Swept> {
        let Self { hessian, weights, least, mixed, scratch, .. } = self;
        let (operator, known) = (hessian.operator, &mut hessian.known);
        operator.times_masses(proportions, mixed)?;
        for (i, weight) in weights.iter().enumerate() {
            let inverse = mixed[i].max(least[i]).recip();
            (known.row_weights[i], known.roots[i]) = (weight * inverse, weight.sqrt() * inverse);
        }
        proportions.clone_into(&mut known.point);
        operator.transposed().times_masses(&known.row_weights, growth)?;
        known.column_sums.copy_from_slice(growth);
        // This is one, unless the products have errors as large as some row's likelihood.
        let total = expectation(&known.row_weights, mixed);
        let again = expectation(growth, proportions);
        let disagreement = (total - again).abs();
        if disagreement > UNRESOLVED {
            // An FFT cannot resolve a starved row. The solver steps back, if it has somewhere to go.
            if !self.has_begun {
                operator.require_adjoint(total, again)?;
            }
            return Ok(Swept { value: f64::INFINITY, ..Swept::default() });
        }
        self.has_begun = true;
        zip(&mut *mixed, &*least).for_each(|(own, least)| *own = own.max(*least));
        clipped_log(mixed, LEAST_DIVISOR, scratch);
        let terms = 4.0 * (1.0 + absolute_dot(weights, scratch));
        let rounding = 16.0 * operator.precision();
        let unexplained = MAGNIFICATION * (disagreement - rounding).max(0.0);
        let (terms, coarseness) = match operator.precision() {
            f64::EPSILON => (terms + (disagreement + unexplained) / f64::EPSILON / 4.0, 0.0),
            _ => (terms, rounding + disagreement + unexplained),
        };
        Ok(Swept { value: -expectation(weights, scratch), terms, coarseness })
    }
}

impl Hessian for OperatorRows<'_> {
    fn block(&mut self, set: &[usize], out: &mut [f64]) -> Result<()> {
        self.hessian.block(set, out)
    }

    fn times(&mut self, vector: &[f64], out: &mut [f64]) {
        self.hessian.times(vector, out);
    }

    fn diagonal(&mut self, out: &mut [f64]) {
        self.hessian.diagonal(out);
    }
}
