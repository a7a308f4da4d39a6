//! Likelihoods that are known only by their two products.

use std::iter::zip;
use std::ops::Range;

use super::model::{Observations, Swept};
use super::rows::LocalRows;
use super::{Mixture, maximise, row_weights};
use crate::error::require;
use crate::maps::costs::Costs;
use crate::maps::gram::Hessian;
use crate::maps::operator::{CallerProducts, Operator, OperatorMap};
use crate::runtime::threads::Workers;
use crate::simd::vector::{expectation, sum};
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
/// The caller's sums are taken to round like this many single terms.
const ROUNDINGS: f64 = 4.0;

pub fn mixture_of_operator(
    map: &dyn CallerProducts,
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
    let map = Box::new(OperatorMap::new(operator, options.threads));
    let mut rows = LocalRows::new(map, &weights, ROUNDINGS, Workers::ONE);
    // A trace of every component would make each row's likelihood at least this.
    rows.floors = least;
    maximise((&mut CheckedRows { rows, operator, has_begun: false }, 0.0), (start, None), options)
}

/// Compares the two products in each sweep, and allows for what they disagree by.
struct CheckedRows<'a> {
    rows: LocalRows<'a>,
    operator: Operator<'a>,
    has_begun: bool,
}

impl Observations for CheckedRows<'_> {
    fn costs(&self) -> Costs {
        self.rows.costs()
    }

    fn hessian(&mut self, wanted: f64) -> &mut dyn Hessian {
        self.rows.hessian(wanted)
    }

    fn sweep(&mut self, proportions: &[f64], growth: &mut [f64]) -> Result<Swept> {
        let Swept { value, terms, .. } = self.rows.sweep(proportions, growth)?;
        // Both are <w / z, L proportions>. That is one, unless the products err by some row's likelihood.
        let LocalRows { weights, mixed, floors, .. } = &self.rows;
        let by_rows = sum(zip(*weights, zip(mixed, floors))
            .map(|(weight, (z, floor))| weight * (z / floor).min(1.0)));
        let by_columns = expectation(growth, proportions);
        let disagreement = (by_rows - by_columns).abs();
        if disagreement > UNRESOLVED {
            // An FFT cannot resolve a starved row. The solver steps back, if it has somewhere to go.
            if !self.has_begun {
                self.operator.require_adjoint(by_rows, by_columns)?;
            }
            return Ok(Swept { value: f64::INFINITY, ..Swept::default() });
        }
        self.has_begun = true;
        // A safety factor covers a product's own rounding. A larger disagreement shows larger errors.
        let rounding = 16.0 * self.operator.precision();
        let error = disagreement + MAGNIFICATION * (disagreement - rounding).max(0.0);
        Ok(match self.operator.precision() {
            f64::EPSILON => {
                Swept { value, terms: terms + error / f64::EPSILON / 4.0, coarseness: 0.0 }
            }
            _ => Swept { value, terms, coarseness: rounding + error },
        })
    }
}
