//! Checks of the numbers that callers bring.

use std::borrow::Cow;

use ndarray::{ArrayView, ArrayView2, Dimension};

use crate::error::require;
use crate::runtime::memory::require_memory;
use crate::simd::vector::{finite_range, normalise};
use crate::tolerances::{LEAST_DIVISOR, TRACE_MASS, WARM_START_LIFT};
use crate::{Error, Method, Result};

/// How far from one a sum of probabilities may be, as when people type 0.33 three times.
pub const TYPED_SUM: f64 = 0.02 + 1e-9;
/// Two roundings in single precision.
const SINGLE_ROUNDING: f64 = 2e-7;
/// Sums of squared distances between such points do not overflow.
pub const MAX_COORDINATE: f64 = 1e140;

/// The entries in row-major order, copied only if they do not lie so already.
pub fn row_major<'a, D: Dimension>(array: &ArrayView<'a, f64, D>) -> Result<Cow<'a, [f64]>> {
    if let Some(values) = array.to_slice() {
        return Ok(Cow::Borrowed(values));
    }
    require_memory(array.len() as f64, 1.0)?;
    Ok(Cow::Owned(array.iter().copied().collect()))
}

/// Names a cell of a vector, or of a matrix of the given width.
fn place(name: &str, index: usize, width: Option<usize>) -> String {
    match width {
        Some(width) => format!("{name}[{}, {}]", index / width, index % width),
        None => format!("{name}[{index}]"),
    }
}

/// The values, if they are all finite.
pub fn finite<V: AsRef<[f64]>>(name: &str, values: V, width: Option<usize>) -> Result<V> {
    for (index, value) in values.as_ref().iter().enumerate() {
        require!(
            value.is_finite(),
            "{} is {value}; give finite numbers",
            place(name, index, width)
        );
    }
    Ok(values)
}

/// The least number that counts as zero beside a largest weight of `top`. 1 - 0.8 - 0.2 is below
/// zero, by more in single precision.
pub fn least_weight(top: f64) -> f64 {
    -SINGLE_ROUNDING * top.clamp(0.0, 1.0)
}

/// Points, one in each row, whose squared distances cannot overflow.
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
        let index = weights
            .iter()
            .position(|weight| !(*weight >= least_weight(top) && weight.is_finite()))
            .unwrap_or(0);
        return Err(Error::Invalid(format!(
            "{} is {}; give probabilities or counts that are finite and not negative",
            place(name, index, width),
            weights[index]
        )));
    }
    require!(top > 0.0, "{name} is all zero; give at least one symbol a positive weight");
    Ok(top)
}

/// Counts or weights, scaled to a distribution.
pub fn distribution(name: &str, weights: &[f64], width: Option<usize>) -> Result<Vec<f64>> {
    let top = require_weights(name, weights, width)?;
    // A power of two keeps the sum from overflowing, and rounds nothing.
    let shrink = if top > LEAST_DIVISOR.recip() { 0.5f64.powi(64) } else { 1.0 };
    let mut scaled: Vec<f64> = weights.iter().map(|weight| weight.max(0.0) * shrink).collect();
    normalise(&mut scaled);
    Ok(scaled)
}

/// A starting distribution: uniform, or the caller's with a little of the uniform one mixed in,
/// so that its zeros trap no multiplicative iteration.
pub fn starting_weights(init: Option<&[f64]>, symbols: usize, method: Method) -> Result<Vec<f64>> {
    // Newton steps revive a symbol at once; the others need it at a visible weight.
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
