//! The dual under constraints that each sum some cells, as the margins of a table do.
//!
//! Its exact step on rows with disjoint cells is iterative proportional fitting (IPF). Only the table
//! is stored. Short moves scale it in place, and long ones build it anew from the reference. If most
//! cells must be empty, only the others are kept.

mod farkas;
mod gram;
mod support;

use std::borrow::Cow;
use std::iter::zip;

pub use self::farkas::EMPTY_ROW;
use self::gram::{Gram, ITERATIVE, cost_of_factor};
use self::support::Support;
use super::dual::{
    Conflict, Dual, LEAST_TERMS, STEEPNESS, Sweeps, damped_diagonal, residuals_of_sums,
};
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

/// The table is built anew after this many moves in place, or moves of this length in all. The first
/// bounds its rounding, and the second keeps a cell that has underflowed from being missed.
const MAX_MOVES: usize = 64;
const MAX_TRAVEL: f64 = 40.0;
/// The roundings of a cell in one move.
const ROUNDINGS: f64 = 3.0;
/// A soft target is missed by its leeway only at a multiplier this large, which those of a consistent
/// problem stay below.
const STIFFNESS: f64 = 1e4;
/// The slack of the first sweeps on soft rows. A single rounding is a smaller share of a leeway.
pub const NEAR: f64 = 0.2;
/// Cells are left out if that makes a sweep this many times quicker.
const WORTH_RESTRICTING: usize = 2;
const DEPTH: usize = 10;
/// Cells are built in parts of this many, between which an interrupt is seen.
const PART: usize = 1 << 16;

pub struct Scaling<'a> {
    map: Box<dyn Incidence + 'a>,
    /// `None` if no cell and no row was left out.
    support: Option<Support>,
    /// Not normalised. `None` is uniform.
    reference: Option<Cow<'a, [f64]>>,
    normaliser: f64,
    /// What the whole reference sums to once it is normalised.
    reference_mass: f64,
    /// The logarithm of its sum over its least positive one.
    spread: f64,
    /// Zero for a row that is no constraint.
    targets: Vec<f64>,
    /// Those rows, which rise. Their multipliers stay zero.
    free_rows: Vec<usize>,
    /// By how much each target may be missed; empty unless some are soft.
    leeways: Vec<f64>,
    /// The share of its leeway by which a sweep leaves a soft target missed. With some slack, sweeps
    /// alone come to rest on a conflict. It is infinite once Newton steps see to the soft rows.
    slack: f64,
    multipliers: Vec<f64>,
    table: Aligned,
    /// The moves in place since the table was built, and their length.
    moves: (usize, f64),
    change: Vec<f64>,
    /// A second table, which only Newton's method and the proof of a conflict need.
    spare: Vec<f64>,
    gram: Gram,
    workers: Workers,
}

impl<'a> Scaling<'a> {
    /// The reference has a finite, positive sum, and is scaled to `reference_mass`. The targets are sums
    /// of a table whose own sum is about one, and a NaN is no constraint. Conflicts that need no
    /// iteration give an error with a certificate.
    pub fn new(
        map: Box<dyn Incidence + 'a>,
        (reference, reference_mass): (Option<&'a [f64]>, f64),
        mut targets: Vec<f64>,
        workers: Workers,
    ) -> Result<Self> {
        let empties_cells = targets.contains(&0.0);
        let free_rows: Vec<usize> =
            (0..targets.len()).filter(|&row| targets[row].is_nan()).collect();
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
            slack: NEAR,
            multipliers: zeros.clone(),
            table: Aligned::zeros(cells),
            moves: (MAX_MOVES, 0.0),
            change: zeros,
            spare: Vec::new(),
            gram: Gram::default(),
            workers,
        };
        let has_empty_rows = dual
            .map
            .matrix()
            .is_some_and(|rows| rows.starts.windows(2).any(|span| span[0] == span[1]));
        if has_zeros || has_empty_rows || empties_cells {
            dual.build();
            let positive = dual.table.iter().filter(|mass| **mass > 0.0).count();
            let entries = positive * dual.map.entries().div_ceil(cells);
            let is_sparse =
                WORTH_RESTRICTING * SWEEP_COST_PER_ENTRY * entries < dual.map.sweep_cost();
            dual.require_cells()?;
            if is_sparse {
                dual.restrict();
            }
        }
        Ok(dual)
    }

    /// Makes the given rows soft whose relative `precisions` are positive. Their misses then have the
    /// least weighted sum of squares, nearly whatever that costs in divergence.
    pub fn with_soft_rows(self, precisions: &[f64]) -> Self {
        let leeway = |(precision, &target): (f64, &f64)| {
            if target > 0.0 { precision * (target + LEAST_TERMS) } else { 0.0 }
        };
        let leeways = zip(self.restrict_rows(precisions), &self.targets).map(leeway).collect();
        Self { leeways, ..self }
    }

    /// Keeps only the cells that are positive in the table just built, which becomes the reference.
    fn restrict(&mut self) {
        let (support, map) = Support::new(&*self.map, &self.table, &self.targets);
        (self.reference, self.normaliser) = (Some(support.restrict_cells(&self.table).into()), 1.0);
        (self.table, self.moves) = (Aligned::zeros(map.cells()), (MAX_MOVES, 0.0));
        self.targets = support.restrict_rows(&self.targets);
        self.multipliers = vec![0.0; self.targets.len()];
        self.free_rows.clear();
        self.change.truncate(self.targets.len());
        self.workers = self.workers.for_cells(map.cells());
        (self.map, self.support) = (Box::new(map), Some(support));
    }

    /// Of one number for each given row, those of the rows that are kept, with zeros for the free ones.
    pub fn restrict_rows(&self, given: &[f64]) -> Vec<f64> {
        let mut kept = self
            .support
            .as_ref()
            .map_or_else(|| given.to_vec(), |support| support.restrict_rows(given));
        self.clear_free_rows(&mut kept);
        kept
    }

    /// The reverse, with zeros for the rows that were left out.
    pub fn expand_rows(&self, kept: &[f64]) -> Vec<f64> {
        self.support.as_ref().map_or_else(|| kept.to_vec(), |support| support.expand_rows(kept))
    }

    /// The same error, with any certificate as weights of the given rows.
    pub fn for_given_rows(&self, mut error: Error) -> Error {
        if let Error::InfeasibleConstraints { certificate, .. } = &mut error {
            *certificate = self.expand_rows(certificate);
        }
        error
    }

    /// All the given cells.
    pub fn into_table(self) -> Vec<f64> {
        match &self.support {
            Some(support) => support.expand_cells(&self.table),
            None => self.table.into_vec(),
        }
    }

    /// The same weights, but minus infinity where a target of zero empties the row's cells.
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
        self.moves = (0, 0.0);
    }

    /// Counts a move by `change`, and says whether it may be made in place.
    fn stays_in_place(&mut self) -> bool {
        self.moves = (self.moves.0 + 1, self.moves.1 + max_abs(&self.change));
        self.moves.0 < MAX_MOVES && self.moves.1 < MAX_TRAVEL
    }
}

impl Dual for Scaling<'_> {
    fn targets(&self) -> &[f64] {
        &self.targets
    }

    fn move_to(&mut self, multipliers: &[f64]) -> Result<f64> {
        for ((change, own), new) in
            self.change.iter_mut().zip(&mut self.multipliers).zip(multipliers)
        {
            (*change, *own) = (new - *own, *new);
        }
        if self.moves.0 >= MAX_MOVES || self.change.iter().any(|change| *change != 0.0) {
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
        for (residual, (leeway, multiplier)) in
            zip(residuals, zip(&self.leeways, &self.multipliers))
        {
            *residual -= leeway * multiplier / STIFFNESS;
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
                let room = slack * leeway / sum.max(TINY);
                *ratio = 1f64.max(*ratio - room).min(*ratio + room);
            }
            clipped_log(&ratios, f64::MIN_POSITIVE, logs);
            for (log, multiplier) in logs.iter_mut().zip(&mut multipliers[rows]) {
                // The table takes exactly the step that its multiplier can hold.
                let moved = *multiplier + log.min(MAX_TRAVEL);
                (*log, *multiplier) = (moved - *multiplier, moved);
            }
        });
        for ((own, new), change) in self.multipliers.iter_mut().zip(multipliers).zip(&self.change) {
            *own = if *change == 0.0 { *own } else { *new };
        }
        if !self.stays_in_place() {
            self.build();
        }
    }

    fn newton_step(&mut self, residuals: &[f64], damping: f64) -> Result<Option<Vec<f64>>> {
        let (mut added, mut step) =
            (damped_diagonal(&self.targets, residuals, damping), residuals.to_vec());
        zip(&mut added, &self.leeways).for_each(|(added, leeway)| *added += leeway / STIFFNESS);
        self.free_rows.iter().for_each(|&row| added[row] = HUGE);
        // A rejected step may overflow, so the trials start from the reference.
        (self.moves.0, self.slack) = (MAX_MOVES, f64::INFINITY);
        let sums = difference(&self.targets, residuals);
        let Self { map, table, spare, gram, .. } = self;
        let is_solved = gram.solve((&mut **map, spare), (table, &sums), &added, &mut step)?;
        self.clear_free_rows(&mut step);
        Ok(is_solved.then_some(step))
    }

    fn newton_step_kind(&self) -> &'static str {
        self.gram.step_kind
    }

    fn sharpen(&mut self, weights: &mut [f64], residuals: &[f64]) -> Result<()> {
        match self.starved_set() {
            Some(certificate) => weights.copy_from_slice(&certificate),
            None => self.flatten(weights, max_abs(residuals))?,
        }
        Ok(())
    }

    fn conflict(&mut self, weights: &mut [f64]) -> Conflict {
        self.check(weights)
    }

    fn steepness(&self) -> f64 {
        STEEPNESS + self.spread
    }

    fn variance(&self, row: usize) -> f64 {
        self.leeways.get(row).map_or(0.0, |leeway| leeway / STIFFNESS)
    }

    fn sweeps(&self) -> Option<Sweeps> {
        // Large margins get a short memory, which then stays well below the table's.
        let room = (self.table.len() / 8).max(1 << 22) / self.targets.len().max(1);
        Some(Sweeps {
            per_newton_step: cost_of_factor(&*self.map, self.targets.len()).min(ITERATIVE),
            depth: room.clamp(1, DEPTH),
            has_residuals: false,
        })
    }

    fn allowance(&self) -> f64 {
        f64::EPSILON * (ROUNDINGS * self.moves.0 as f64 + self.moves.1)
    }
}
