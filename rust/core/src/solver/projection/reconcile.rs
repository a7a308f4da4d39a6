//! Moves sums that were rounded to a narrow type, by as much as a proved conflict needs.
//!
//! The result is an ordinary problem with consistent targets, and the bounds are those of that
//! problem. So no bound allows for a narrow type, and data that do not conflict never come here.

use std::iter::zip;

use super::ascent::DualAscent;
use super::dual::{Dual, LEAST_TERMS};
use super::scaling::{NEAR, Scaling};
use super::sums::MAX_STEPS;
use crate::tolerances::{LEAST_GAP, NEGLIGIBLE_RESIDUAL};
use crate::{Error, Result};

pub struct Reconciled {
    pub targets: Vec<f64>,
    /// They scale the reference to a table that meets those targets.
    pub multipliers: Vec<f64>,
}

/// Fits `dual`, whose `targets` have these relative `precisions`, with the narrow ones as soft targets.
/// Returns the sums of the fit in their place, or `None` if one is further off than its precision.
pub fn reconciled_sums(
    dual: Result<Scaling<'_>>,
    (targets, precisions): (&[f64], &[f64]),
) -> Result<Option<Reconciled>> {
    let fitted = dual.and_then(|dual| {
        let kept_precisions = dual.restrict_rows(precisions);
        let mut ascent = DualAscent::from_zero(dual.with_soft_rows(precisions))?;
        let is_within = |ascent: &mut DualAscent<Scaling<'_>>, share: f64, of_exact_rows: f64| {
            let mut rows = zip(misses(ascent), zip(ascent.dual.targets(), &kept_precisions));
            rows.all(|(miss, (target, precision))| {
                miss.abs() <= (share * precision).max(of_exact_rows) * (target + LEAST_TERMS)
            })
        };
        ascent.run_until(MAX_STEPS, |ascent| is_within(ascent, 1.25 * NEAR, LEAST_GAP))?;
        Ok(is_within(&mut ascent, 1.0, 2.0 * NEGLIGIBLE_RESIDUAL).then_some(ascent))
    });
    let mut ascent = match fitted {
        Ok(Some(ascent)) => ascent,
        Ok(None) | Err(Error::InfeasibleConstraints { .. }) => return Ok(None),
        Err(error) => return Err(error),
    };
    let (misses, mut targets) = (misses(&mut ascent), targets.to_vec());
    for (target, (precision, miss)) in
        zip(&mut targets, zip(precisions, ascent.dual.expand_rows(&misses)))
    {
        if *precision > 0.0 && *target > 0.0 {
            *target = (*target - miss).max(0.0);
        }
    }
    Ok(Some(Reconciled { targets, multipliers: ascent.dual.expand_rows(&ascent.multipliers) }))
}

/// Each target less its sum. A soft row's residual leaves out the miss that its multiplier pays for.
fn misses(ascent: &mut DualAscent<Scaling<'_>>) -> Vec<f64> {
    ascent.measure();
    let rows = zip(&ascent.residuals, &ascent.multipliers).enumerate();
    rows.map(|(row, (residual, multiplier))| residual + ascent.dual.variance(row) * multiplier)
        .collect()
}
