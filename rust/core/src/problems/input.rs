//! Checks and normalises the arrays that callers pass. Each error names the argument at fault.

use std::borrow::Cow;

use ndarray::{ArrayView, ArrayView2, Dimension};

use crate::error::require;
use crate::runtime::memory::require_memory;
use crate::simd::vector::{finite_range, normalise};
use crate::tolerances::{LEAST_DIVISOR, TRACE_MASS, WARM_START_LIFT};
use crate::{Error, Method, Result};

/// How far from one a sum of probabilities may be, as when 1/3 is typed as 0.33 three times.
pub const TYPED_SUM: f64 = 0.02 + 1e-9;
/// A little under twice the machine epsilon of single precision.
const SINGLE_ROUNDING: f64 = 2e-7;
/// Sums of squared distances do not overflow between points whose coordinates are at most this.
pub const MAX_COORDINATE: f64 = 1e140;

/// Returns the entries in row-major order. They are copied only if the array has another layout.
pub fn row_major<'a, D: Dimension>(array: &ArrayView<'a, f64, D>) -> Result<Cow<'a, [f64]>> {
    if let Some(values) = array.to_slice() {
        return Ok(Cow::Borrowed(values));
    }
    require_memory(array.len() as f64, 1.0)?;
    Ok(Cow::Owned(array.iter().copied().collect()))
}

/// Formats `name[index]` for a vector, or `name[row, column]` for a matrix of the given width.
fn cell_name(name: &str, index: usize, width: Option<usize>) -> String {
    match width {
        Some(width) => format!("{name}[{}, {}]", index / width, index % width),
        None => format!("{name}[{index}]"),
    }
}

/// Returns the values if all are finite, and otherwise an error that names the first that is not.
pub fn finite<V: AsRef<[f64]>>(name: &str, values: V, width: Option<usize>) -> Result<V> {
    if let Some(index) = values.as_ref().iter().position(|value| !value.is_finite()) {
        let (cell, value) = (cell_name(name, index, width), values.as_ref()[index]);
        return Err(Error::Invalid(format!("{cell} is {value}; give finite numbers")));
    }
    Ok(values)
}

/// The most negative weight that is accepted as zero, beside a largest weight of `top`. A
/// difference such as 1 - 0.8 - 0.2 rounds to below zero, and by more in single precision.
pub fn least_weight(top: f64) -> f64 {
    -SINGLE_ROUNDING * top.clamp(0.0, 1.0)
}

/// Checks points, one in each row, so that their squared distances cannot overflow.
pub fn coordinates<'a>(name: &str, points: &ArrayView2<'a, f64>) -> Result<Cow<'a, [f64]>> {
    let values = finite(name, row_major(points)?, Some(points.ncols()))?;
    require!(
        values.iter().all(|value| value.abs() <= MAX_COORDINATE),
        "{name} has coordinates beyond 1e140; rescale them"
    );
    Ok(values)
}

/// Checks probabilities or counts, and returns the largest.
pub fn require_weights(name: &str, weights: &[f64], width: Option<usize>) -> Result<f64> {
    require!(!weights.is_empty(), "{name} is empty; give at least one symbol");
    let (least, top, total) = finite_range(weights);
    if !(least >= least_weight(top) && total.is_finite()) {
        let is_valid = |weight: &f64| *weight >= least_weight(top) && weight.is_finite();
        let index = weights.iter().position(|weight| !is_valid(weight)).unwrap_or(0);
        let (cell, weight) = (cell_name(name, index, width), weights[index]);
        return Err(Error::Invalid(format!(
            "{cell} is {weight}; give probabilities or counts that are finite and not negative"
        )));
    }
    require!(top > 0.0, "{name} is all zero; give at least one symbol a positive weight");
    Ok(top)
}

/// Checks counts or weights, and scales them to a sum of one.
pub fn distribution(name: &str, weights: &[f64], width: Option<usize>) -> Result<Vec<f64>> {
    let top = require_weights(name, weights, width)?;
    // Scaling by a power of two keeps the sum from overflowing, and adds no rounding error.
    let shrink = if top > LEAST_DIVISOR.recip() { 0.5f64.powi(64) } else { 1.0 };
    let mut scaled: Vec<f64> = weights.iter().map(|weight| weight.max(0.0) * shrink).collect();
    normalise(&mut scaled);
    Ok(scaled)
}

/// Returns a starting distribution: the uniform one, or `init` with its smallest weights raised. A
/// multiplicative iteration could never leave a weight of zero.
pub fn starting_weights(init: Option<&[f64]>, symbols: usize, method: Method) -> Result<Vec<f64>> {
    // Newton steps can restore a symbol from any weight. Multiplicative steps need a larger one.
    let lift = if method == Method::Auto { TRACE_MASS } else { WARM_START_LIFT };
    let uniform = 1.0 / symbols as f64;
    let Some(init) = init else {
        return Ok(vec![uniform; symbols]);
    };
    require!(
        init.len() == symbols,
        "init has {} entries for {symbols} symbols; start from a problem of the same size",
        init.len()
    );
    let mut weights = distribution("init", init, None)?;
    weights.iter_mut().for_each(|weight| *weight = weight.max(lift * uniform));
    normalise(&mut weights);
    Ok(weights)
}
