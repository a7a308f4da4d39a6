//! The dual under constraints that each sum some cells, as the margins of a table do.
//!
//! Its exact step on rows with disjoint cells is iterative proportional fitting (IPF). Only the table
//! is stored. Short moves scale it in place, and long ones build it anew from the reference. If most
//! cells must be empty, only the others are kept.

mod gram;
mod support;

use std::borrow::Cow;
use std::iter::zip;

use self::gram::{Gram, ITERATIVE, cost_of_factor};
use self::support::Support;
use super::{
    AGREEMENT, Conflict, DEPENDENT_ROWS, Dual, LEAST_TERMS, STEEPNESS, Sweeps, damped_diagonal,
    residuals_of_sums,
};
use crate::kernels::aligned::Aligned;
use crate::kernels::axes::total;
use crate::kernels::dense::{clear, sized};
use crate::kernels::incidence::{Incidence, SWEEP_COST_PER_ENTRY};
use crate::kernels::reweighting::{capped_exp, least_positive, tilt_reference};
use crate::kernels::vector::{
    add_scaled, clipped_log, difference, expectation, largest, max_abs, scale, sum,
};
use crate::kernels::workers::Workers;
use crate::memory::claim;
use crate::tolerances::{MINOR, NEGLIGIBLE_RESIDUAL, TINY};
use crate::{Error, Options, Result};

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
/// The most solves that go into sharpening a certificate, and the ridge that keeps each one off the
/// certificate itself.
const SHARPENINGS: usize = 12;
const SHARPENING_RIDGE: f64 = 1e-8;
const DEPTH: usize = 10;
/// Cells are built in parts of this many, between which an interrupt is seen.
const PART: usize = 1 << 16;

/// The message of a conflict whose certificate marks one row: its target is positive, but each of its
/// cells is zero in the reference or in a row whose target is zero.
pub const EMPTY_ROW: &str = "a row with a positive target has no cell that may be positive";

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
    targets: Vec<f64>,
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
        targets: Vec<f64>,
        workers: Workers,
    ) -> Result<Self> {
        let (cells, zeros) = (map.cells(), vec![0.0; targets.len()]);
        let mass = reference.map_or(cells as f64, |own| total(own, workers));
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
        let has_unknowns = dual.targets.iter().any(|target| target.is_nan());
        let has_empty_rows = dual
            .map
            .matrix()
            .is_some_and(|rows| rows.starts.windows(2).any(|span| span[0] == span[1]));
        if has_zeros || has_unknowns || has_empty_rows || dual.targets.contains(&0.0) {
            dual.build();
            let positive = dual.table.iter().filter(|mass| **mass > 0.0).count();
            let entries = positive * dual.map.entries().div_ceil(cells);
            let is_sparse =
                WORTH_RESTRICTING * SWEEP_COST_PER_ENTRY * entries < dual.map.sweep_cost();
            dual.require_cells()?;
            if has_unknowns || is_sparse {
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

    fn certificate_error(&self, message: &str, weight: impl Fn(usize) -> f64) -> Error {
        let certificate = (0..self.targets.len()).map(weight).collect();
        Error::InfeasibleConstraints { message: message.into(), certificate }
    }

    /// The runs of rows that each fix the sum of the table, with that sum.
    fn totals(&self) -> impl Iterator<Item = (std::ops::Range<usize>, f64)> {
        let with_sum =
            |run: std::ops::Range<usize>| (run.clone(), sum(self.targets[run].iter().copied()));
        self.map.partitions().into_iter().map(with_sum).filter(|own| !own.1.is_nan())
    }

    /// An error, with weights of the kept rows, if two runs of rows fix different sums of the table.
    pub fn require_equal_totals(&self) -> Result<()> {
        let mut totals = self.totals();
        let Some((first, expected)) = totals.next() else { return Ok(()) };
        let differs = |total: f64| {
            (total - expected).abs() > AGREEMENT * NEGLIGIBLE_RESIDUAL * (total + expected)
        };
        totals.find(|own| differs(own.1)).map_or(Ok(()), |(other, total)| {
            let weight = |row| f64::from(other.contains(&row)) - f64::from(first.contains(&row));
            Err(self
                .certificate_error(DEPENDENT_ROWS, |row| weight(row) * (total - expected).signum()))
        })
    }

    fn require_cells(&mut self) -> Result<()> {
        let mut sums = vec![0.0; self.targets.len()];
        self.map.sums(&self.table, &mut sums);
        let least = AGREEMENT * NEGLIGIBLE_RESIDUAL * LEAST_TERMS;
        let empty = (0..sums.len()).find(|&row| sums[row] == 0.0 && self.targets[row] > least);
        empty.map_or(Ok(()), |empty| {
            Err(self.certificate_error(EMPTY_ROW, |row| f64::from(row == empty)))
        })
    }

    /// Keeps only the cells that are positive in the table just built, which becomes the reference.
    fn restrict(&mut self) {
        let (support, map) = Support::new(&*self.map, &self.table, &self.targets);
        (self.reference, self.normaliser) = (Some(support.restrict_cells(&self.table).into()), 1.0);
        (self.table, self.moves) = (Aligned::zeros(map.cells()), (MAX_MOVES, 0.0));
        self.targets = support.restrict_rows(&self.targets);
        self.multipliers = vec![0.0; self.targets.len()];
        self.change.truncate(self.targets.len());
        self.workers = self.workers.for_cells(map.cells());
        (self.map, self.support) = (Box::new(map), Some(support));
    }

    /// Of one number for each given row, those of the rows that are kept.
    pub fn restrict_rows(&self, given: &[f64]) -> Vec<f64> {
        self.support.as_ref().map_or_else(|| given.to_vec(), |own| own.restrict_rows(given))
    }

    /// The reverse, with zeros for the rows that were left out.
    pub fn expand_rows(&self, kept: &[f64]) -> Vec<f64> {
        self.support.as_ref().map_or_else(|| kept.to_vec(), |own| own.expand_rows(kept))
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
        let pairs = weights.iter().zip(&self.targets);
        pairs.map(|(own, target)| if *target == 0.0 { f64::NEG_INFINITY } else { *own }).collect()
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

    fn move_to(&mut self, multipliers: &[f64]) -> f64 {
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
        let soft = zip(&self.leeways, multipliers).map(|(leeway, own)| leeway * own * own);
        self.map.total(&self.table) - self.reference_mass + sum(soft) / (2.0 * STIFFNESS)
    }

    fn residuals(&mut self, residuals: &mut [f64], terms: &mut [f64]) {
        self.map.sums(&self.table, residuals);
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

    fn newton_step(
        &mut self,
        residuals: &[f64],
        damping: f64,
        options: &Options<'_>,
    ) -> Result<Option<Vec<f64>>> {
        let (mut added, mut step) =
            (damped_diagonal(&self.targets, residuals, damping), residuals.to_vec());
        zip(&mut added, &self.leeways).for_each(|(added, leeway)| *added += leeway / STIFFNESS);
        // A rejected step may overflow, so the trials start from the reference.
        (self.moves.0, self.slack) = (MAX_MOVES, f64::INFINITY);
        let sums = difference(&self.targets, residuals);
        let Self { map, table, spare, gram, .. } = self;
        let is_solved =
            gram.solve((&mut **map, spare), (table, &sums), &added, &mut step, options)?;
        Ok(is_solved.then_some(step))
    }

    /// A certificate has scores of zero on the cells that carry mass, and none above zero. So the
    /// weights are projected, by least squares in which all those cells count alike. Unlike a Newton
    /// step's system, that one is as well-conditioned as the map.
    fn sharpen(
        &mut self,
        weights: &mut [f64],
        residuals: &[f64],
        options: &Options<'_>,
    ) -> Result<()> {
        let (rows, least_mass) = (weights.len(), max_abs(residuals));
        claim(2 * self.table.len());
        let mut is_flat: Vec<f64> =
            self.table.iter().map(|mass| f64::from(*mass > least_mass)).collect();
        let [mut counts, mut change] = [0; 2].map(|_| vec![0.0; rows]);
        for _ in 0..SHARPENINGS {
            let conflict = self.conflict(weights);
            if conflict.margin > 0.5 * expectation(weights, &self.targets).abs() + conflict.rounding
            {
                break;
            }
            // That call has left each cell's score in the spare table.
            let Self { map, spare, gram, .. } = self;
            for (flat, score) in zip(&mut is_flat, &mut *spare) {
                *flat = flat.max(f64::from(*score > 0.0));
                *score = if *flat > 0.0 { *score } else { 0.0 };
            }
            map.sums(spare, &mut change);
            map.sums(&is_flat, &mut counts);
            let ridge: Vec<f64> =
                counts.iter().map(|count| SHARPENING_RIDGE * count.max(1.0)).collect();
            if !gram.solve(
                (&mut **map, spare),
                (&is_flat, &counts),
                &ridge,
                &mut change,
                options,
            )? {
                break;
            }
            add_scaled(weights, -1.0, &change);
            // Even with no score above zero, these weights would prove nothing.
            let mean_score = expectation(weights, &self.targets);
            if mean_score < 0.0
                && max_abs(&change) < MINOR * max_abs(weights)
                && -mean_score > max_abs(&change)
            {
                break;
            }
        }
        Ok(())
    }

    fn conflict(&mut self, weights: &mut [f64]) -> Conflict {
        let (emptying, total) = (self.emptying(weights), self.totals().next().map(|own| own.1));
        let scores = sized(&mut self.spare, self.table.len());
        clear(scores);
        self.map.add_adjoint(&emptying, scores);
        for (score, mass) in scores.iter_mut().zip(self.reference.as_deref().unwrap_or_default()) {
            *score = if *mass > 0.0 { *score } else { f64::NEG_INFINITY };
        }
        // For a table w that meets the rows, c.weights = w.scores. If no rows fix the sum of w, then its
        // cells that lie in some row sum to at most all the targets, and the others have no score.
        let mass = total.unwrap_or_else(|| sum(self.targets.iter().copied()));
        let top = if total.is_some() { largest(scores) } else { largest(scores).max(0.0) };
        // Soft targets may move by their leeways, and the table's sum with them.
        let of_leeways = sum(zip(&*weights, &self.leeways)
            .map(|(weight, leeway)| (weight.abs() + top.abs()) * leeway));
        let per_cell = (self.map.entries() / self.table.len().max(1)) as f64 + 1.0;
        Conflict {
            margin: expectation(weights, &self.targets) - mass * top - of_leeways,
            rounding: 4.0 * f64::EPSILON * per_cell * mass * max_abs(weights),
        }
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
