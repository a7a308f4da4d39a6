//! The dual under constraints that each sum some cells, as the margins of a table do.
//!
//! The table is reference * exp(A'y), for a matrix A of zeros and ones and multipliers y. The exact
//! step on rows with disjoint cells is iterative proportional fitting (IPF). Short moves of y scale
//! the stored table in place, and long ones rebuild it from the reference. If most cells must be
//! empty, only the others are kept.

mod farkas;
mod gram;
mod support;

use std::borrow::Cow;
use std::iter::zip;

pub use self::farkas::EMPTY_ROW;
use self::gram::{GramSolver, ITERATIVE, cost_of_factor};
use super::dual::{
    Dual, FarkasMargin, LEAST_TERMS, STEEPNESS, SweepCosts, damped_diagonal, residuals_of_sums,
};
use super::selection::Selection;
use crate::linalg::sparse::Sparse;
use crate::maps::margins::{Incidence, SWEEP_COST_PER_ENTRY};
use crate::runtime::memory::claim;
use crate::runtime::threads::Workers;
use crate::simd::aligned::Aligned;
use crate::simd::axes::total;
use crate::simd::buffers::clear;
use crate::simd::reweighting::{capped_exp, least_positive, tilt_reference};
use crate::simd::vector::{clipped_log, difference, max_abs, scale, sum};
use crate::tolerances::{HUGE, TINY};
use crate::{Error, Result};

/// The table is rebuilt after this many moves in place, which limits its rounding error.
const MAX_MOVES: usize = 64;
/// The table is also rebuilt once the moves add up to this length, so that a cell that has
/// underflowed can return.
const MAX_TRAVEL: f64 = 40.0;
/// The assumed relative error that one move adds to a cell, in units of eps: the sum of the
/// logarithms, the exponential and the product. It is an estimate, since a cell is multiplied once
/// for each margin.
const ROUNDINGS: f64 = 3.0;
/// A soft row has the variance leeway / STIFFNESS. So it is missed by its whole leeway only at a
/// multiplier this large, which those of a consistent problem stay below.
const STIFFNESS: f64 = 1e4;
/// The first value of `slack`. One rounding to a narrow type is a smaller fraction of a leeway.
pub const FIRST_SLACK: f64 = 0.2;
/// Empty cells are left out if that makes a sweep this many times quicker.
const LEAST_SPEEDUP: usize = 2;
/// The most past sweeps that Anderson's extrapolation remembers.
const DEPTH: usize = 10;
/// Cells are built in parts of this many, between which an interrupt is seen.
const PART: usize = 1 << 16;

/// How far a target of that relative `precision` may move. A 16-bit type has subnormal numbers among
/// small probabilities, whose error does not shrink with them.
pub fn leeway(precision: f64, target: f64) -> f64 {
    let least = if precision > LEAST_TERMS { LEAST_TERMS } else { 0.0 };
    if target > 0.0 { precision * (target + least) } else { 0.0 }
}

/// The dual of fitting a table to sums of its cells, with the table at the current multipliers.
pub struct ScalingDual<'a> {
    map: Box<dyn Incidence + 'a>,
    /// The cells and the rows that are kept. `None` if nothing was left out.
    support: Option<(Selection, Selection)>,
    /// Not normalised. `None` is uniform.
    reference: Option<Cow<'a, [f64]>>,
    /// The factor that scales `reference` to the sum `reference_mass`.
    normaliser: f64,
    /// The sum of the normalised reference, including any cells that were left out.
    reference_mass: f64,
    /// log(sum of the reference / its least positive cell)
    spread: f64,
    /// Zero for a free row.
    targets: Vec<f64>,
    /// The rows that are no constraint, in rising order. Their multipliers stay zero.
    free_rows: Vec<usize>,
    /// By how much each target may be missed; empty unless some are soft.
    leeways: Vec<f64>,
    /// The fraction of its leeway by which a sweep may leave a soft target missed. Some slack lets
    /// the sweeps come to rest although the targets conflict. It is infinite once Newton steps
    /// handle the soft rows.
    slack: f64,
    multipliers: Vec<f64>,
    table: Aligned,
    /// The number of moves in place since the table was built. [`MAX_MOVES`] forces a rebuild.
    moves: usize,
    /// The sum of the maximum norms of those moves.
    travel: f64,
    /// The change of the multipliers in the last move.
    change: Vec<f64>,
    /// A second table, which only Newton's method and the proof of a conflict need.
    spare: Vec<f64>,
    gram: GramSolver,
    workers: Workers,
}

impl<'a> ScalingDual<'a> {
    /// The reference must have a finite, positive sum, and is scaled to `reference_mass`. The
    /// targets are sums of a table that adds up to about one, and a NaN is no constraint. Conflicts
    /// that show without iterating give an error with a certificate.
    pub fn new(
        map: Box<dyn Incidence + 'a>,
        (reference, reference_mass): (Option<&'a [f64]>, f64),
        mut targets: Vec<f64>,
        workers: Workers,
    ) -> Result<Self> {
        let empties_cells = targets.contains(&0.0);
        let free_rows = Selection::new(targets.len(), |row| targets[row].is_nan()).places;
        free_rows.iter().for_each(|&row| targets[row] = 0.0);
        let (cells, zeros) = (map.cells(), vec![0.0; targets.len()]);
        let mass = reference.map_or(cells as f64, |cells| total(cells, workers));
        let (has_zeros, least) = reference.map_or((false, mass), least_positive);
        claim(cells);
        let mut dual = Self {
            map,
            support: None,
            reference: reference.map(Cow::Borrowed),
            normaliser: reference_mass / mass,
            reference_mass,
            spread: mass.ln() - least.ln(),
            targets,
            free_rows,
            leeways: Vec::new(),
            slack: FIRST_SLACK,
            multipliers: zeros.clone(),
            table: Aligned::zeros(cells),
            moves: MAX_MOVES,
            travel: 0.0,
            change: zeros,
            spare: Vec::new(),
            gram: GramSolver::default(),
            workers,
        };
        let has_empty_row = |rows: &Sparse<'_>| rows.starts.windows(2).any(|row| row[0] == row[1]);
        if has_zeros || empties_cells || dual.map.matrix().is_some_and(has_empty_row) {
            dual.build();
            let positive = dual.table.iter().filter(|mass| **mass > 0.0).count();
            let entries = positive * dual.map.entries().div_ceil(cells);
            dual.require_cells()?;
            if LEAST_SPEEDUP * SWEEP_COST_PER_ENTRY * entries < dual.map.sweep_cost() {
                dual.restrict();
            }
        }
        Ok(dual)
    }

    /// Makes each row soft whose relative precision is positive. The fit then minimises the
    /// weighted sum of squares of their misses, with almost no regard to the divergence.
    pub fn with_soft_rows(self, precisions: &[f64]) -> Self {
        let rows = zip(self.restrict_rows(precisions), &self.targets);
        let leeways = rows.map(|(precision, &target)| leeway(precision, target)).collect();
        Self { leeways, ..self }
    }

    /// Expands the certificate in `error`, if it has one, from the kept rows to the given rows.
    pub fn for_given_rows(&self, mut error: Error) -> Error {
        if let Error::InfeasibleConstraints { certificate, .. } = &mut error {
            *certificate = self.expand_rows(certificate);
        }
        error
    }

    /// A copy of `weights` with minus infinity for each row whose target of zero empties its cells,
    /// and zero for each free row.
    fn emptying(&self, weights: &[f64]) -> Vec<f64> {
        let emptied = |(weight, target): (&f64, &f64)| {
            if *target == 0.0 { f64::NEG_INFINITY } else { *weight }
        };
        let mut logs: Vec<f64> = zip(weights, &self.targets).map(emptied).collect();
        self.clear_free_rows(&mut logs);
        logs
    }

    fn clear_free_rows(&self, values: &mut [f64]) {
        self.free_rows.iter().for_each(|&row| values[row] = 0.0);
    }

    /// Computes the table from the reference and the multipliers.
    fn build(&mut self) {
        let (logs, reference, normaliser) =
            (self.emptying(&self.multipliers), self.reference.as_deref(), self.normaliser);
        self.workers.fill(&mut self.table, 1, |_, cells| clear(cells));
        self.map.add_adjoint(&logs, &mut self.table);
        self.workers.fill(&mut self.table, 1, |first, cells| {
            for (first, cells) in (first..).step_by(PART).zip(cells.chunks_mut(PART)) {
                if let Some(reference) = reference {
                    tilt_reference(cells, &reference[first..][..cells.len()], normaliser);
                } else {
                    capped_exp(cells);
                    scale(cells, normaliser);
                }
            }
        });
        (self.moves, self.travel) = (0, 0.0);
    }

    /// Counts a move by `change`, and says whether it may be made in place.
    fn stays_in_place(&mut self) -> bool {
        (self.moves, self.travel) = (self.moves + 1, self.travel + max_abs(&self.change));
        self.moves < MAX_MOVES && self.travel < MAX_TRAVEL
    }
}

impl Dual for ScalingDual<'_> {
    fn targets(&self) -> &[f64] {
        &self.targets
    }

    fn move_to(&mut self, multipliers: &[f64]) -> Result<f64> {
        for (change, (old, new)) in zip(&mut self.change, zip(&mut self.multipliers, multipliers)) {
            (*change, *old) = (new - *old, *new);
        }
        if self.moves >= MAX_MOVES || self.change.iter().any(|change| *change != 0.0) {
            if self.stays_in_place() {
                self.map.scale(&self.change, &mut self.table);
            } else {
                self.build();
            }
        }
        let soft = zip(&self.leeways, multipliers).map(|(leeway, y)| leeway * y * y);
        Ok(self.map.total(&self.table) - self.reference_mass + sum(soft) / (2.0 * STIFFNESS))
    }

    fn residuals(&mut self, residuals: &mut [f64], terms: &mut [f64]) {
        self.map.sums(&self.table, residuals);
        self.clear_free_rows(residuals);
        residuals_of_sums(&self.targets, residuals, terms);
        for (residual, (leeway, y)) in zip(residuals, zip(&self.leeways, &self.multipliers)) {
            *residual -= leeway * y / STIFFNESS;
        }
    }

    fn sweep(&mut self, multipliers: &mut [f64]) {
        let (targets, leeways, slack, mut ratios) =
            (&self.targets, &self.leeways, self.slack, Vec::new());
        self.map.sweep(&mut self.table, &mut self.change, &mut |rows, sums, logs| {
            let ratio = |(target, sum): (&f64, &f64)| match *target {
                0.0 => 1.0,
                _ => target / sum.max(TINY),
            };
            ratios.clear();
            ratios.extend(targets[rows.clone()].iter().zip(sums).map(ratio));
            // A soft row is scaled only as far as it takes to come near its target.
            let soft = zip(&mut ratios, zip(leeways.get(rows.clone()).unwrap_or_default(), sums));
            for (ratio, (leeway, sum)) in soft.filter(|(_, (leeway, _))| **leeway > 0.0) {
                let tolerance = slack * leeway / sum.max(TINY);
                *ratio = 1f64.max(*ratio - tolerance).min(*ratio + tolerance);
            }
            clipped_log(&ratios, f64::MIN_POSITIVE, logs);
            for (log, multiplier) in logs.iter_mut().zip(&mut multipliers[rows]) {
                // The step is rounded to what the multiplier can represent, so that the table and
                // the multipliers stay consistent.
                let moved = *multiplier + log.min(MAX_TRAVEL);
                (*log, *multiplier) = (moved - *multiplier, moved);
            }
        });
        // Rows whose scaling the map has put off keep their old multipliers until the next move.
        for ((old, new), change) in self.multipliers.iter_mut().zip(multipliers).zip(&self.change) {
            *old = if *change == 0.0 { *old } else { *new };
        }
        if !self.stays_in_place() {
            self.build();
        }
    }

    fn newton_step(&mut self, residuals: &[f64], damping: f64) -> Result<(Vec<f64>, &'static str)> {
        let mut added = damped_diagonal(&self.targets, residuals, damping);
        zip(&mut added, &self.leeways).for_each(|(added, leeway)| *added += leeway / STIFFNESS);
        self.free_rows.iter().for_each(|&row| added[row] = HUGE);
        // A rejected step may overflow, so the trials start from the reference.
        (self.moves, self.slack) = (MAX_MOVES, f64::INFINITY);
        let (sums, mut step) = (difference(&self.targets, residuals), residuals.to_vec());
        let Self { map, table, spare, gram, .. } = self;
        if !gram.solve((&mut **map, spare), (table, &sums), &added, &mut step)? {
            step.fill(0.0);
        }
        self.clear_free_rows(&mut step);
        Ok((step, self.gram.step_kind))
    }

    fn sharpen(&mut self, weights: &mut [f64], residuals: &[f64]) -> Result<()> {
        match self.starved_set() {
            Some(certificate) => weights.copy_from_slice(&certificate),
            None => self.flatten(weights, max_abs(residuals))?,
        }
        Ok(())
    }

    fn conflict(&mut self, weights: &mut [f64]) -> FarkasMargin {
        self.check(weights)
    }

    /// Moving mass into a cell costs up to the logarithm of one over the cell's reference, which is
    /// at most `spread`.
    fn steepness(&self) -> f64 {
        STEEPNESS + self.spread
    }

    fn variance(&self, row: usize) -> f64 {
        self.leeways.get(row).map_or(0.0, |leeway| leeway / STIFFNESS)
    }

    fn sweeps(&self) -> Option<SweepCosts> {
        // Large margins get a short memory, so that it stays well below the size of the table.
        let max_depth = (self.table.len() / 8).max(1 << 22) / self.targets.len().max(1);
        Some(SweepCosts {
            per_newton_step: cost_of_factor(&*self.map, self.targets.len()).min(ITERATIVE),
            depth: max_depth.clamp(1, DEPTH),
            has_residuals: false,
        })
    }

    /// The potential is the sum of the table, which is about one. Each move in place adds a
    /// relative error of [`ROUNDINGS`] eps to a cell, and the rounding of its exponent adds eps
    /// times the move's length.
    fn allowance(&self) -> f64 {
        f64::EPSILON * (ROUNDINGS * self.moves as f64 + self.travel)
    }
}
