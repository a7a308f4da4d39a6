//! The paper's minimization-free step (Algorithm 3) for rate-distortion, fused into one pass.
//!
//! The unknown is a joint distribution, as a table with one row for each source symbol. The
//! constraints determine some cells from the others. These dependent cells are one in each row, the
//! anchor, which gives the row its mass, and perhaps one extra cell, which meets the distortion
//! target. A cell's spread is its distortion less that of its row's anchor.
//!
//! Every other cell is free, and has the mass exp(theta) over a normaliser, so its clipped
//! logarithm needs only a maximum. The pass forms Omega, moves theta, and computes the exponentials
//! and all the sums that the next step needs. A theta of minus infinity marks a cell that is not
//! free.

use std::ops::Range;

use pulp::Simd;

use super::elementary::EXP_MIN;
use super::lanes::{each_group, each_vector, kernel, splat};

/// Rows are padded to a multiple of this.
pub const PADDING: usize = 4;
/// Outside this range the normaliser needs another shift.
pub const NORMALISER_RANGE: Range<f64> = 1e-50..1e200;
/// The sums over the free cells of mass, and of mass times spread, before normalisation.
pub type Totals = [f64; 2];

/// The choice of dependent cells, and the constants of a step.
#[derive(Clone, Copy)]
pub struct PivotedTable<'a> {
    /// The padded width.
    pub stride: usize,
    /// Each row's dependent column, and the mass that the row must have.
    pub anchors: &'a [usize],
    pub row_masses: &'a [f64],
    /// One more dependent cell: its row, its column and one over its spread.
    pub extra: Option<(usize, usize, f64)>,
    /// What the masses times their spreads must add up to, if there is such a cell.
    pub budget: f64,
    /// What the dependent cells add to the normaliser.
    pub reserve: f64,
    /// The free masses are exp(theta - shift) over the normaliser.
    pub shift: f64,
    /// Masses are raised to at least this under a logarithm.
    pub clip: f64,
    pub log_clip: f64,
}

/// The quantities that follow from theta.
pub struct DerivedMasses {
    /// The column sums, the anchors' masses, the extra cell's mass and the normaliser. They are in
    /// one vector so that one loop takes all their logarithms.
    pub masses: Vec<f64>,
    /// The clipped logarithms of `masses`.
    pub logs: Vec<f64>,
    /// Omega at each anchor.
    row_terms: Vec<f64>,
    /// The multiplier of the spread in Omega. Without an extra cell it is the caller's.
    pub multiplier: f64,
    pub totals: Totals,
}

impl DerivedMasses {
    pub fn new(height: usize, stride: usize, multiplier: f64) -> Self {
        let masses = vec![0.0; (stride + height + 2).next_multiple_of(PADDING)];
        let (logs, row_terms) = (masses.clone(), vec![0.0; height]);
        Self { masses, logs, row_terms, multiplier, totals: [0.0; 2] }
    }
}

/// Consecutive rows of the table, with buffers for the sums of their free cells.
pub struct Part<'a> {
    pub first_row: usize,
    pub theta: &'a mut [f64],
    pub spread: &'a [f64],
    pub row_sums: &'a mut [f64],
    pub column_sums: &'a mut [f64],
}

/// The body of [`move_cells`], which [`many_steps`] inlines too.
#[inline(always)]
fn move_part<S: Simd>(
    simd: S,
    table: &PivotedTable<'_>,
    now: &DerivedMasses,
    step: f64,
    part: &mut Part<'_>,
) -> Totals {
    let width = table.stride;
    let (column_terms, column_sums) = (&now.logs[..width], &mut part.column_sums[..width]);
    each_vector!(simd, 0, width, |at| { at.store(column_sums, at.splat(0.0)) });
    let log_normaliser = now.logs[width + table.anchors.len() + 1] + table.shift;
    let (clip, multiplier, shift) = (table.log_clip + log_normaliser, now.multiplier, table.shift);
    let mut totals = [splat(simd, 0.0); 2];
    for (row, (row_sum, row_term)) in
        part.row_sums.iter_mut().zip(&now.row_terms[part.first_row..]).enumerate()
    {
        let (theta, spread) =
            (&mut part.theta[row * width..][..width], &part.spread[row * width..][..width]);
        let (mut masses, row_term) = (splat(simd, 0.0), row_term + log_normaliser);
        // Two loops, so that the exponentials have all the registers.
        each_vector!(simd, 0, width, |at| {
            let old = at.load_or(theta, f64::NEG_INFINITY);
            let terms = at.load(column_terms) + at.splat(row_term) - old.max(at.splat(clip));
            let omega = at.load(spread).mul_add(at.splat(multiplier), terms);
            at.store(theta, omega.mul_add(at.splat(step), old));
        });
        each_group!(simd, width, |at| {
            let new = at.load_or(theta, f64::NEG_INFINITY);
            let exponent = (new - at.splat(shift)).min(at.splat(600.0));
            let mass = exponent.exp_above(EXP_MIN);
            masses = masses + mass.folded();
            at.store(column_sums, at.load(column_sums) + mass);
            totals[1] = totals[1] + (mass * at.load(spread)).folded();
        });
        *row_sum = masses.sum();
        totals[0] = totals[0] + masses;
    }
    [totals[0].sum(), totals[1].sum()]
}

/// The body of [`derive()`], which [`many_steps`] inlines too.
#[inline(always)]
fn derive_all<S: Simd>(
    simd: S,
    table: &PivotedTable<'_>,
    row_sums: &[f64],
    column_sums: &[f64],
    now: &mut DerivedMasses,
) {
    let (width, height) = (table.stride, table.anchors.len());
    let DerivedMasses { masses, logs, row_terms, multiplier, totals } = now;
    let normaliser = totals[0] + table.reserve;
    let inverse = 1.0 / normaliser;
    let (marginal, dependent) = masses.split_at_mut(width);
    each_vector!(simd, 0, width, |at| {
        at.store(marginal, at.load(column_sums) * at.splat(inverse))
    });
    let (extra_row, extra_column, inverse_spread) = table.extra.unwrap_or((0, 0, 0.0));
    let extra = table.extra.map_or(0.0, |_| (table.budget - totals[1] * inverse) * inverse_spread);
    marginal[extra_column] += extra;
    for (x, &anchor) in table.anchors.iter().enumerate() {
        let mass =
            table.row_masses[x] - row_sums[x] * inverse - if x == extra_row { extra } else { 0.0 };
        dependent[x] = mass;
        marginal[anchor] += mass;
    }
    (dependent[height], dependent[height + 1]) = (extra, normaliser);
    each_group!(simd, masses.len(), |at| {
        at.store(logs, at.load(masses).clipped_log(table.clip))
    });
    if normaliser < table.clip {
        logs[width + height + 1] = normaliser.ln();
    }
    for (x, &anchor) in table.anchors.iter().enumerate() {
        row_terms[x] = logs[width + x] - logs[anchor];
    }
    if table.extra.is_some() {
        let anchor = logs[width + extra_row] - logs[table.anchors[extra_row]];
        *multiplier = (logs[width + height] - logs[extra_column] - anchor) * inverse_spread;
    }
}

kernel! {
    /// theta -= step * Omega in place, with the new masses added up by row, by column and in all.
    pub fn move_cells(simd, table: &PivotedTable<'_>, now: &DerivedMasses, step: f64, part: &mut Part<'_>) -> Totals {
        move_part(simd, table, now, step, part)
    }
}

kernel! {
    /// Fills in the dependent cells from the sums of the free ones, and prepares Omega.
    pub fn derive(simd, table: &PivotedTable<'_>, row_sums: &[f64], column_sums: &[f64], now: &mut DerivedMasses) {
        derive_all(simd, table, row_sums, column_sums, now);
    }
}

kernel! {
    /// Up to `count` steps of a whole table in one call, which matters when the table is small.
    /// Returns how many it took: fewer once the normaliser leaves its range.
    pub fn many_steps<const NARROW: bool>(simd, table: &PivotedTable<'_>, now: &mut DerivedMasses, step: f64, whole: &mut Part<'_>, count: usize) -> usize {
        // A width that the compiler knows removes the loop over each row.
        let table = &PivotedTable { stride: if NARROW { PADDING } else { table.stride }, ..*table };
        for taken in 1..=count {
            now.totals = move_part(simd, table, now, step, whole);
            derive_all(simd, table, whole.row_sums, whole.column_sums, now);
            if !NORMALISER_RANGE.contains(&(now.totals[0] + table.reserve)) {
                return taken;
            }
        }
        count
    }
}
