//! Removes a conflict between sums that were rounded to a narrow type, such as `f32`.
//!
//! The narrow sums are fitted as soft targets, and are then replaced by the sums of that fit. The
//! result is an ordinary problem with consistent targets, and the reported bounds are those of that
//! problem. So no bound needs an allowance for narrow types.

use std::iter::zip;

use super::ascent::DualAscent;
use super::dual::{Dual, LEAST_TERMS, unless_refuted};
use super::scaling::{FIRST_SLACK, ScalingDual, leeway};
use super::sums::MAX_STEPS;
use crate::Result;
use crate::tolerances::{LEAST_GAP, NEGLIGIBLE_RESIDUAL};

/// Targets that some table meets, and that lie within the precision of the given ones.
pub struct Reconciled {
    pub targets: Vec<f64>,
    /// The multipliers that scale the reference to such a table.
    pub multipliers: Vec<f64>,
}

/// Fits `dual`, whose `targets` have these relative `precisions`. A precision of zero marks an
/// exact target. `None` if no fit is found that misses each target by less than its precision.
pub fn reconciled_sums(
    dual: Result<ScalingDual<'_>>,
    (targets, precisions): (&[f64], &[f64]),
) -> Result<Option<Reconciled>> {
    let Some(dual) = unless_refuted(dual)? else { return Ok(None) };
    let kept_precisions = dual.restrict_rows(precisions);
    let mut ascent = DualAscent::from_zero(dual.with_soft_rows(precisions))?;
    // Whether each miss is within `fraction` of its row's precision, or within the relative
    // `floor`.
    let is_within = |ascent: &mut DualAscent<ScalingDual<'_>>, fraction: f64, floor: f64| {
        let mut rows = zip(misses(ascent), zip(ascent.dual.targets(), &kept_precisions));
        rows.all(|(miss, (target, precision))| {
            miss.abs()
                <= (fraction * leeway(*precision, *target)).max(floor * (target + LEAST_TERMS))
        })
    };
    let steps =
        ascent.run_until(MAX_STEPS, |ascent| is_within(ascent, 1.25 * FIRST_SLACK, LEAST_GAP));
    if unless_refuted(steps)?.is_none() || !is_within(&mut ascent, 1.0, 2.0 * NEGLIGIBLE_RESIDUAL) {
        return Ok(None);
    }
    let (misses, mut targets) = (misses(&mut ascent), targets.to_vec());
    let misses = ascent.dual.expand_rows(&misses);
    for (target, (precision, miss)) in zip(&mut targets, zip(precisions, misses)) {
        if *precision > 0.0 && *target > 0.0 {
            *target = (*target - miss).max(0.0);
        }
    }
    Ok(Some(Reconciled { targets, multipliers: ascent.dual.expand_rows(&ascent.multipliers) }))
}

/// Each target less its row's sum. The residual of a soft row is that miss less variance *
/// multiplier, so the product is added back.
fn misses(ascent: &mut DualAscent<ScalingDual<'_>>) -> Vec<f64> {
    ascent.measure();
    let rows = zip(&ascent.residuals, &ascent.multipliers).enumerate();
    rows.map(|(row, (residual, multiplier))| residual + ascent.dual.variance(row) * multiplier)
        .collect()
}
