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

/// For double and for coarser precision: the range of a row's sum, and the least fraction of that
/// sum that the row's likelihood is taken to be. Together they keep each row's weight over its
/// likelihood, w / z, within the range of the operator's numbers.
const DOUBLE: (Range<f64>, f64) = (VANISHING..HUGE, 1e-80);
const COARSE: (Range<f64>, f64) = (1e-15..1e15, 1e-18);
/// A point at which the two products disagree by more than this is outside the domain.
const UNRESOLVED: f64 = 1e-4;
/// The disagreement is a mean of the gradient's errors, and the largest error is taken to be this
/// many times that mean. This is a safety margin, and not a proved bound.
const MAGNIFICATION: f64 = 30.0;
/// The caller's sums are assumed to have this many times the rounding error of a single term.
const ROUNDINGS: f64 = 4.0;

/// Maximises the mean log-likelihood, where `map` multiplies by the likelihoods and by their
/// transpose.
pub fn mixture_of_operator(
    map: &dyn CallerProducts,
    weights: Option<&[f64]>,
    start: Option<&[f64]>,
    options: &Options<'_>,
) -> Result<Mixture> {
    options.require_method(&[Method::Em, Method::Blahut])?;
    let (operator, weights) =
        (Operator::new(map, "likelihoods"), row_weights(map.shape(), weights)?);
    let row_sums = operator.test()?;
    let (range, fraction) = if operator.precision() > f64::EPSILON { COARSE } else { DOUBLE };
    for (i, (&sum, weight)) in zip(&row_sums, &weights).enumerate() {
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
    let map = Box::new(OperatorMap::new(operator, options.threads));
    let mut rows = LocalRows::new(map, &weights, ROUNDINGS, Workers::ONE);
    // Each row's likelihood would be at least this if every component had a tiny proportion.
    rows.floors = row_sums.iter().map(|sum| (sum * fraction).max(LEAST_DIVISOR)).collect();
    // The rows were not scaled, so the log-likelihood has no offset.
    maximise(&mut CheckedRows { rows, operator, has_begun: false }, 0.0, start, None, options)
}

/// Compares the two products in each sweep, and allows for what they disagree by.
struct CheckedRows<'a> {
    rows: LocalRows<'a>,
    operator: Operator<'a>,
    /// Whether the products have agreed at some point.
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
        // `by_rows` and `by_columns` both equal <w / z, L x>, which is one. They differ if the
        // error of a product is comparable to some row's likelihood.
        let LocalRows { weights, mixed, floors, .. } = &self.rows;
        let by_rows = sum(zip(*weights, zip(mixed, floors))
            .map(|(weight, (z, floor))| weight * (z / floor).min(1.0)));
        let by_columns = expectation(growth, proportions);
        let disagreement = (by_rows - by_columns).abs();
        if disagreement > UNRESOLVED {
            // An FFT cannot resolve a row whose likelihood is tiny beside the largest. The solver
            // steps back, unless this is its first point.
            if !self.has_begun {
                self.operator.require_adjoint(by_rows, by_columns)?;
            }
            return Ok(Swept { value: f64::INFINITY, ..Swept::default() });
        }
        self.has_begun = true;
        // A disagreement of up to 16 roundings, a chosen margin, is put down to the two sums above.
        // Anything more shows errors in the products, and is magnified.
        let rounding = 16.0 * self.operator.precision();
        let error = disagreement + MAGNIFICATION * (disagreement - rounding).max(0.0);
        // The bounds allow 4 epsilons for each unit of `terms`, so the first arm adds `error` to
        // them.
        Ok(match self.operator.precision() {
            f64::EPSILON => {
                Swept { value, terms: terms + error / f64::EPSILON / 4.0, coarseness: 0.0 }
            }
            _ => Swept { value, terms, coarseness: rounding + error },
        })
    }
}
