//! The vector passes of a multiplicative step with momentum.
//!
//! `logs` holds the logarithms of the current weights, `plain` those after a step without momentum,
//! and `last` the previous iteration's `plain`.

use super::lanes::{each_group, kernel, splat};

/// No weight is extrapolated to a logarithm above this, so that their sum does not overflow.
const MAX_LOG: f64 = 100.0;

kernel! {
    /// `plain = logs + 2 (g - 1) / (g + 1)` with `g = -gradient`. This Padé approximant of log(g)
    /// errs by about (g - 1)^3 / 12, is quicker than the logarithm, and never exceeds 2 in
    /// magnitude.
    pub fn add_log_growth(simd, logs: &[f64], gradient: &[f64], plain: &mut [f64]) {
        each_group!(simd, logs.len(), |at| {
            let (slope, one) = (at.load(gradient), at.splat(1.0));
            at.store(plain, ((slope + one) / (slope - one)).mul_add(at.splat(2.0), at.load(logs)));
        });
    }
}

kernel! {
    /// The mean of (plain - logs) (plain - last) under the weights.
    pub fn alignment(simd, weights: &[f64], plain: &[f64], logs: &[f64], last: &[f64]) -> f64 {
        let mut total = splat(simd, 0.0);
        each_group!(simd, weights.len(), |at| {
            let next = at.load(plain);
            total = total + (at.load(weights) * (next - at.load(logs)) * (next - at.load(last))).folded();
        });
        total.sum()
    }
}

kernel! {
    /// `logs = plain + pulls.0 (plain - last) + pulls.1 (plain - logs)`. Both `plain` and the new
    /// `logs` are raised to at least `least`.
    pub fn extrapolate(simd, logs: &mut [f64], plain: &mut [f64], last: &[f64], pulls: (f64, f64), least: f64) {
        each_group!(simd, logs.len(), |at| {
            let next = at.load(plain).max(at.splat(least));
            let far = (next - at.load(last)).mul_add(at.splat(pulls.0), next);
            let far = (next - at.load(logs)).mul_add(at.splat(pulls.1), far);
            at.store(plain, next);
            at.store(logs, far.max(at.splat(least)).min(at.splat(MAX_LOG)));
        });
    }
}

kernel! {
    /// `weights = exp(logs)`. Returns their sum.
    pub fn exponentials(simd, logs: &[f64], weights: &mut [f64]) -> f64 {
        let mut total = splat(simd, 0.0);
        each_group!(simd, logs.len(), |at| {
            let weight = at.load_or(logs, f64::NEG_INFINITY).exp();
            at.store(weights, weight);
            total = total + weight.folded();
        });
        total.sum()
    }
}

kernel! {
    /// Divides the weights by `total`, and subtracts log(total) from `logs` and `plain`.
    pub fn renormalise(simd, total: f64, weights: &mut [f64], logs: &mut [f64], plain: &mut [f64]) {
        let (inverse, shift) = (total.recip(), total.ln());
        each_group!(simd, weights.len(), |at| {
            at.store(weights, at.load(weights) * at.splat(inverse));
            at.store(logs, at.load(logs) - at.splat(shift));
            at.store(plain, at.load(plain) - at.splat(shift));
        });
    }
}
