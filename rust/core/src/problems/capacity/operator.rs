//! A channel that is known only by its two products and by its rows' entropies.
//!
//! The bounds rely on the caller's claims that the products belong to one stochastic matrix, and
//! that the entropies are those of its rows. This file tests the claims, and measures their error.

use super::channel::RowSummary;
use crate::Result;
use crate::error::{briefly, require, shown};
use crate::maps::operator::{CallerProducts, Operator};
use crate::problems::input::finite;
use crate::simd::vector::{argmax, mass_summary};

/// A channel whose claims have passed their tests.
#[derive(Clone, Copy)]
pub struct OperatorChannel<'a> {
    /// W, with one row for each input.
    pub(super) rows: Operator<'a>,
    entropies: &'a [f64],
    /// How far off the rows' sums and the entropies were found to be, in nats.
    error: f64,
}

impl<'a> OperatorChannel<'a> {
    /// Tests the products, every row's sum, and the greatest and the least entropy.
    pub fn new(map: &'a dyn CallerProducts, entropies: &'a [f64]) -> Result<Self> {
        let rows = Operator::new(map, "operator");
        let (inputs, outputs) = rows.shape();
        let hint = ". It looks transposed: each input is a row";
        require!(
            entropies.len() == inputs,
            "entropies has {} entries but operator has {inputs} rows; give one for each input{}",
            entropies.len(),
            if entropies.len() == outputs { hint } else { "" }
        );
        finite("entropies", entropies, None)?;
        rows.test()?;
        let mut sums = vec![0.0; inputs];
        rows.times(&vec![1.0; outputs], &mut sums)?;
        let worst = argmax(sums.iter().map(|sum| (sum - 1.0).abs()));
        let miss = (sums[worst] - 1.0).abs();
        require!(
            miss <= rows.tolerance(),
            "row {worst} of operator sums to {}, not 1; each row must be a distribution W(.|x), so \
             that rmatvec takes an input distribution to the output's",
            shown(sums[worst])
        );
        // A row whose sum is off by `miss` changes a cross entropy by about `miss` times 1 +
        // log(outputs). This is an estimate, not a proved bound.
        let mut channel = Self { rows, entropies, error: miss * (1.0 + (outputs as f64).ln()) };
        for sign in [1.0, -1.0] {
            let input = argmax(entropies.iter().map(|entropy| sign * entropy));
            channel.error = channel.error.max(channel.require_entropy(input)?);
        }
        Ok(channel)
    }

    /// Compares one row's entropy with the one given, and returns their difference.
    pub(super) fn require_entropy(&self, input: usize) -> Result<f64> {
        let mut row = vec![0.0; self.rows.shape().1];
        self.rows.transposed().column(input, &mut row)?;
        let (found, given) = (0.0 - mass_summary(&row).negentropy, self.entropies[input]);
        let is_near =
            |other: f64| (other - found).abs() <= self.rows.tolerance() * 10.0 * (1.0 + found);
        require!(
            is_near(given),
            "entropies[{input}] is {given}, but that row of operator has an entropy of {} nats; give \
             -sum(W log W) for each row, to full precision{}",
            shown(found),
            if is_near(given * std::f64::consts::LN_2) { ", in nats and not in bits" } else { "" }
        );
        Ok((given - found).abs())
    }

    /// The row summary, with the caller's entropies and no scaling.
    pub(super) fn summary(&self) -> Result<RowSummary> {
        let scales = vec![1.0; self.entropies.len()];
        let mut column_sums = vec![0.0; self.rows.shape().1];
        self.rows.transposed().times(&scales, &mut column_sums)?;
        let negentropies = self.entropies.iter().map(|entropy| -entropy).collect();
        Ok(RowSummary { scales, negentropies, column_sums })
    }

    /// How far off any divergence may be: the error found at the start, and the rounding of a product
    /// with logarithms whose mean is at most log(outputs), with a safety factor of 16.
    pub(super) fn uncertainty(&self) -> f64 {
        self.error + 16.0 * self.rows.precision() * (1.0 + (self.rows.shape().1 as f64).ln())
    }

    /// Tests one evaluation, given the `negated` divergences. None of the divergences may be
    /// negative. `by_outputs` and `by_inputs` are 1 + H(output), computed once through each
    /// product, and must agree. Returns the error found at the start plus their disagreement,
    /// doubled as a safety margin.
    pub(super) fn test_divergences(
        &self,
        negated: &[f64],
        by_outputs: f64,
        by_inputs: f64,
    ) -> Result<f64> {
        let disagreement = self.rows.require_adjoint(by_outputs, by_inputs)?;
        let worst = argmax(negated.iter().copied());
        require!(
            negated[worst] <= 10.0 * self.rows.tolerance() * by_outputs,
            "entropies[{worst}] is too large for that row of operator, by at least {} nats",
            briefly(negated[worst], 3)
        );
        Ok(self.error + 2.0 * disagreement)
    }
}
