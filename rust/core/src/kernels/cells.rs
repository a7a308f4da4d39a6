//! The minimization-free step on a table of cells, fused into one pass.
//!
//! A free cell is exp(theta) over a normaliser, so its clipped log is a maximum and not a
//! logarithm. The pass forms Omega, moves theta, and takes the exponentials and all the sums
//! that the next step needs. A theta of minus infinity marks a cell that is not free.

use super::elementary::EXP_MIN;
use super::lanes::{each_group, kernel, splat};

/// theta' = theta - step * (max(theta - log_normaliser, log_clip) - column - row - slope * spread)
#[derive(Clone, Copy)]
pub struct Move<'a> {
    pub step: f64,
    pub log_normaliser: f64,
    pub log_clip: f64,
    pub slope: f64,
    pub column_terms: &'a [f64],
    pub row_terms: &'a [f64],
    /// The masses are exp(theta' - shift).
    pub shift: f64,
    /// With `TRACK`, no free theta' falls below this.
    pub floor: f64,
}

/// The totals that [`move_cells`] returns, in this order: the sums of mass times 1, spread,
/// theta' - shift, (theta' - theta) and (theta' - theta)^2. The last three need `TRACK`.
pub const TOTALS: usize = 5;

kernel! {
    /// Moves `theta` in place, and adds the masses up by row, by column and in total.
    pub fn move_cells<const TRACK: bool>(
        simd,
        step: &Move<'_>,
        theta: &mut [f64],
        spread: &[f64],
        row_sums: &mut [f64],
        column_sums: &mut [f64],
    ) -> [f64; TOTALS] {
        let width = step.column_terms.len();
        let column_sums = &mut column_sums[..width];
        let mut totals = [splat(simd, 0.0); TOTALS];
        let clip = step.log_clip + step.log_normaliser;
        for (row, row_sum) in row_sums.iter_mut().enumerate() {
            let theta = &mut theta[row * width..][..width];
            let spread = &spread[row * width..][..width];
            let row_term = step.row_terms[row] + step.log_normaliser;
            let mut masses = splat(simd, 0.0);
            each_group!(simd, width, |at| {
                let (old, spread) = (at.load_or(theta, f64::NEG_INFINITY), at.load(spread));
                let pull = spread.mul_add(at.splat(step.slope), at.load(step.column_terms) + at.splat(row_term));
                let mut new = (pull - old.max(at.splat(clip))).mul_add(at.splat(step.step), old);
                let lowest = at.splat(f64::MIN);
                if TRACK {
                    new = old.if_below(lowest, old, new.max(at.splat(step.floor)));
                }
                at.store(theta, new);
                let exponent = (new - at.splat(step.shift)).min(at.splat(600.0));
                let mass = exponent.exp_above(EXP_MIN);
                masses = masses + mass.folded();
                at.store(column_sums, at.load(column_sums) + mass);
                totals[1] = totals[1] + (mass * spread).folded();
                if TRACK {
                    let change = old.if_below(lowest, at.splat(0.0), new - old);
                    totals[2] = totals[2] + (mass * exponent.max(lowest)).folded();
                    totals[3] = totals[3] + (mass * change).folded();
                    totals[4] = totals[4] + (mass * change * change).folded();
                }
            });
            *row_sum = masses.sum();
            totals[0] = totals[0] + masses;
        }
        [totals[0].sum(), totals[1].sum(), totals[2].sum(), totals[3].sum(), totals[4].sum()]
    }
}
