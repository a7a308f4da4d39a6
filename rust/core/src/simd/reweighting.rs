//! Kernels that compute weights from their logarithms: for the cells of a table, the respondents of
//! a survey, and the rows of a transport plan.

use super::lanes::{each_group, each_vector, kernel, splat};
use crate::tolerances::{NEGLIGIBLE, TINY};

/// Exponents are capped at this, so that the exponential is finite and its product with zero is
/// zero.
const MAX_LOG: f64 = 700.0;

kernel! {
    /// Replaces each value by exp(min(value, [`MAX_LOG`])).
    pub fn capped_exp(simd, values: &mut [f64]) {
        each_group!(simd, values.len(), |at| {
            at.store(values, at.load(values).min(at.splat(MAX_LOG)).exp());
        });
    }
}

kernel! {
    /// Whether some value is zero or negative, and the least positive value.
    pub fn least_positive(simd, values: &[f64]) -> (bool, f64) {
        let (zero, top) = (splat(simd, 0.0), splat(simd, f64::MAX));
        let (mut least, mut positive) = (top, top);
        each_vector!(simd, 0, values.len(), |at| {
            let value = at.load_or(values, f64::MAX);
            (least, positive) = (least.min(value), positive.min(zero.if_below(value, value, top)));
        });
        (least.smallest() <= 0.0, positive.smallest())
    }
}

kernel! {
    /// Replaces each score by `scale * reference * exp(score)`. The exponential is applied as two
    /// factors exp(score / 2), because it may overflow where the reference is tiny and the product
    /// is not.
    pub fn tilt_reference(simd, scores: &mut [f64], reference: &[f64], scale: f64) {
        each_group!(simd, scores.len(), |at| {
            let half = (at.load(scores) * at.splat(0.5)).min(at.splat(MAX_LOG)).exp();
            let mass = at.load(reference).max(at.splat(0.0)) * half;
            at.store(scores, mass * (half * at.splat(scale)).min(at.splat(f64::MAX)));
        });
    }
}

kernel! {
    /// Replaces each score s by the weight w = design * exp(s), with exp(s) clipped to `limits`.
    /// Returns the sum of the convex conjugates, at s, of w log(w / design) - w restricted to those
    /// limits. If no limit binds, that is the sum of the weights.
    pub fn limited_weights(simd, scores: &mut [f64], design: &[f64], limits: (f64, f64)) -> f64 {
        let (low, high) = (limits.0, limits.1.min(MAX_LOG.exp()));
        let (log_low, log_high, mut total) = (low.ln(), high.ln(), splat(simd, 0.0));
        each_group!(simd, scores.len(), |at| {
            let score = at.load(scores);
            let ratio = score.exp().max(at.splat(low)).min(at.splat(high));
            let beyond = score - score.max(at.splat(log_low)).min(at.splat(log_high));
            let weight = at.load(design) * ratio;
            at.store(scores, weight);
            total = total + weight.mul_add(beyond, weight).folded();
        });
        total.sum()
    }
}

/// The two offsets that keep a row of a Gibbs kernel in range. The row is `exp((potentials - cost -
/// top) / reg + logs - shift)`.
#[derive(Clone, Copy, Default)]
pub struct RowScale {
    pub top: f64,
    pub shift: f64,
}

kernel! {
    /// Writes a row of a Gibbs kernel whose largest entry is one, or zeros if all its pairs are
    /// forbidden. `top` is subtracted before the division by `reg`, which could otherwise overflow
    /// or magnify rounding errors.
    pub fn gibbs_row(simd, cost: &[f64], potentials: &[f64], reg: f64, logs: &[f64], row: &mut [f64]) -> RowScale {
        let (mut top, mut shift) = (splat(simd, f64::NEG_INFINITY), splat(simd, f64::NEG_INFINITY));
        each_vector!(simd, 0, row.len(), |at| {
            top = top.max(at.load_or(potentials, f64::NEG_INFINITY) - at.load(cost));
        });
        let top = top.largest();
        if top == f64::NEG_INFINITY {
            row.fill(0.0);
            return RowScale::default();
        }
        let (inverse, least) = (reg.recip(), NEGLIGIBLE.ln());
        each_vector!(simd, 0, row.len(), |at| {
            let gain = at.load_or(potentials, f64::NEG_INFINITY) - at.load(cost) - at.splat(top);
            let log = gain.mul_add(at.splat(inverse), at.load(logs));
            at.store(row, log);
            shift = shift.max(log);
        });
        let shift = shift.largest();
        each_group!(simd, row.len(), |at| {
            at.store(row, (at.load(row) - at.splat(shift)).exp_above(least));
        });
        RowScale { top, shift }
    }
}

kernel! {
    /// Turns a kernel's row into masses, `row = scale.0 * row * scale.1 + added.0 * added.1`.
    /// Returns the sums of mass * cost, of |mass * cost| and of mass * log(mass).
    pub fn finish_row(simd, row: &mut [f64], scale: (f64, &[f64]), added: (f64, &[f64]), cost: &[f64]) -> [f64; 3] {
        let mut totals = [splat(simd, 0.0); 3];
        each_group!(simd, row.len(), |at| {
            let scaled = at.load(row) * at.load(scale.1) * at.splat(scale.0);
            let mass = at.load(added.1).mul_add(at.splat(added.0), scaled);
            at.store(row, mass);
            // A forbidden pair has no mass, and no cost.
            let cost_term = at.splat(0.0).if_below(mass, mass * at.load(cost), at.splat(0.0));
            totals[0] = totals[0] + cost_term.folded();
            totals[1] = totals[1] + cost_term.abs().folded();
            totals[2] = totals[2] + (mass * mass.clipped_log(TINY)).folded();
        });
        [totals[0].sum(), totals[1].sum(), totals[2].sum()]
    }
}

kernel! {
    /// Adds `row.1 * exp((row.0 - cost) / reg)` to one running sum for each column. Each sum is kept as
    /// `sums * exp(tops / reg)`, where `tops` is the largest `row.0 - cost` so far, so none overflows.
    pub fn add_gibbs_terms(simd, cost: &[f64], row: (f64, f64), reg: f64, tops: &mut [f64], sums: &mut [f64]) {
        let (inverse, least) = (reg.recip(), NEGLIGIBLE.ln());
        each_group!(simd, cost.len(), |at| {
            let (gain, top) = (at.splat(row.0) - at.load(cost), at.load(tops));
            let ratio = ((gain - top).abs() * at.splat(-inverse)).exp_above(least);
            let (sum, mass) = (at.load(sums), at.splat(row.1));
            at.store(sums, top.if_below(gain, sum.mul_add(ratio, mass), mass.mul_add(ratio, sum)));
            at.store(tops, top.max(gain));
        });
    }
}
