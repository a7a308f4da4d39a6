//! The dual under constraints that each sum some cells, as the margins of a table do.
//!
//! Its exact step on rows with disjoint cells is iterative proportional fitting (IPF). Only the table
//! is stored. Short moves scale it in place, and long ones build it anew from the reference.

use super::{
    Conflict, Dual, NEWTON_ACCURACY, STEEPNESS, Sweeps, damped_diagonal, residuals_of_sums,
};
use crate::kernels::abandon::checkpoint;
use crate::kernels::aligned::Aligned;
use crate::kernels::axes::total;
use crate::kernels::conjugate_gradients::conjugate_gradients;
use crate::kernels::dense::{Cholesky, clear, sized};
use crate::kernels::incidence::Incidence;
use crate::kernels::reweighting::{capped_exp, least_positive, tilt_reference};
use crate::kernels::vector::{clipped_log, expectation, largest, max_abs, multiply_each, scale};
use crate::kernels::workers::Workers;
use crate::memory::{claim, require_memory};
use crate::tolerances::TINY;
use crate::{Options, Result};

/// The table is built anew after this many moves in place, or moves of this length in all. The first
/// bounds its rounding, and the second keeps a cell that has underflowed from being missed.
const MAX_MOVES: usize = 64;
const MAX_TRAVEL: f64 = 40.0;
/// The roundings of a cell in one move.
const ROUNDINGS: f64 = 3.0;
/// The sweeps that conjugate gradients are taken to cost. A factor is worth a few times that,
/// because it does not mind a face.
const ITERATIVE: f64 = 100.0;
const WORTH_FACTORING: f64 = 5.0 * ITERATIVE;
/// What a step costs however small the table is, in multiply-adds.
const OVERHEAD: f64 = 1e4;
const DEPTH: usize = 10;
/// Cells are built in parts of this many, between which an interrupt is seen.
const PART: usize = 1 << 16;

pub struct Scaling<'a, M> {
    map: M,
    /// Not normalised. `None` is uniform.
    reference: Option<&'a [f64]>,
    normaliser: f64,
    /// The logarithm of its sum over its least positive one.
    spread: f64,
    has_zeros: bool,
    targets: Vec<f64>,
    multipliers: Vec<f64>,
    pub table: Aligned,
    /// The moves in place since the table was built, and their length.
    moves: (usize, f64),
    change: Vec<f64>,
    /// A second table, which only Newton's method needs.
    spare: Vec<f64>,
    workers: Workers,
}

impl<'a, M: Incidence> Scaling<'a, M> {
    /// The targets are sums of a distribution. The reference has a finite, positive sum.
    pub fn new(map: M, reference: Option<&'a [f64]>, targets: Vec<f64>, workers: Workers) -> Self {
        let (cells, zeros) = (map.cells(), vec![0.0; targets.len()]);
        let mass = reference.map_or(cells as f64, |own| total(own, workers));
        let (has_zeros, least) = reference.map_or((false, mass), least_positive);
        claim(cells);
        Self {
            map,
            reference,
            normaliser: mass.recip(),
            spread: mass.ln() - least.ln(),
            has_zeros,
            targets,
            multipliers: zeros.clone(),
            table: Aligned::zeros(cells),
            moves: (MAX_MOVES, 0.0),
            change: zeros,
            spare: Vec::new(),
            workers,
        }
    }

    /// For each row, whether all its cells are zero in the reference or in a row whose target is.
    pub fn empty_rows(&mut self) -> Vec<bool> {
        let mut sums = vec![1.0; self.targets.len()];
        if self.has_zeros || self.targets.contains(&0.0) {
            self.build();
            self.map.sums(&self.table, &mut sums);
        }
        sums.iter().map(|sum| *sum == 0.0).collect()
    }

    /// The same weights, but minus infinity where a target of zero empties the row's cells.
    fn emptying(&self, weights: &[f64]) -> Vec<f64> {
        let pairs = weights.iter().zip(&self.targets);
        pairs.map(|(own, target)| if *target > 0.0 { *own } else { f64::NEG_INFINITY }).collect()
    }

    fn build(&mut self) {
        let (logs, reference, normaliser) =
            (self.emptying(&self.multipliers), self.reference, self.normaliser);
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

    /// In sweeps.
    fn cost_of_factor(&self) -> f64 {
        let [rows, cells, entries] =
            [self.targets.len(), self.table.len(), self.map.entries()].map(|count| count as f64);
        let work = entries * (10.0 + 2.0 * entries / cells) + rows.powi(3) / 20.0;
        (OVERHEAD + work) / (OVERHEAD + self.map.sweep_cost() as f64)
    }

    fn solve_by_factor(&self, added: &[f64], step: &mut [f64]) -> bool {
        let (size, mut factor) = (step.len(), Cholesky::default());
        let mut hessian = vec![0.0; size * size];
        self.map.for_each_cell(&mut |cell, rows| {
            checkpoint(rows.len() * rows.len());
            for (k, &row) in rows.iter().enumerate() {
                let line = &mut hessian[row as usize * size..][..size];
                rows[k..].iter().for_each(|&other| line[other as usize] += self.table[cell]);
            }
        });
        added.iter().enumerate().for_each(|(k, added)| hessian[k * size + k] += added);
        factor.factor_ridged(&hessian, size).then(|| factor.solve(step)).is_some()
    }
}

impl<M: Incidence> Dual for Scaling<'_, M> {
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
        self.map.total(&self.table) - 1.0
    }

    fn residuals(&mut self, residuals: &mut [f64], terms: &mut [f64]) {
        self.map.sums(&self.table, residuals);
        residuals_of_sums(&self.targets, residuals, terms);
    }

    fn sweep(&mut self, multipliers: &mut [f64]) {
        let (targets, mut ratios) = (&self.targets, Vec::new());
        self.map.sweep(&mut self.table, &mut self.change, &mut |rows, sums, logs| {
            let ratio = |(target, sum): (&f64, &f64)| match *target {
                0.0 => 1.0,
                _ => target / sum.max(TINY),
            };
            ratios.clear();
            ratios.extend(targets[rows.clone()].iter().zip(sums).map(ratio));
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
        let (added, mut step) =
            (damped_diagonal(&self.targets, residuals, damping), residuals.to_vec());
        // A rejected step may overflow, so the trials start from the reference.
        self.moves.0 = MAX_MOVES;
        if self.cost_of_factor() < WORTH_FACTORING
            && require_memory((step.len() as f64).powi(2), 2.0).is_ok()
        {
            return Ok(self.solve_by_factor(&added, &mut step).then_some(step));
        }
        let Self { map, table, targets, spare, .. } = self;
        let spare = sized(spare, table.len());
        let mut times = |direction: &[f64], image: &mut [f64]| {
            clear(spare);
            map.add_adjoint(direction, spare);
            multiply_each(spare, table);
            map.sums(spare, image);
            (0..image.len()).for_each(|k| image[k] += added[k] * direction[k]);
        };
        let mut precondition = |left: &[f64], image: &mut [f64]| {
            let diagonal = |k: usize| (targets[k] - residuals[k]).max(0.0) + added[k];
            (0..image.len()).for_each(|k| image[k] = left[k] / diagonal(k));
        };
        let (system, poll) = ((&mut times as _, &mut precondition as _), || options.poll());
        conjugate_gradients(system, &mut step, NEWTON_ACCURACY, &mut Vec::new(), &poll)?;
        Ok(Some(step))
    }

    fn conflict(&mut self, weights: &mut [f64]) -> Conflict {
        let emptying = self.emptying(weights);
        let scores = sized(&mut self.spare, self.table.len());
        clear(scores);
        self.map.add_adjoint(&emptying, scores);
        for (score, mass) in scores.iter_mut().zip(self.reference.unwrap_or_default()) {
            *score = if *mass > 0.0 { *score } else { f64::NEG_INFINITY };
        }
        let per_cell = (self.map.entries() / self.table.len()) as f64 + 1.0;
        Conflict {
            margin: expectation(weights, &self.targets) - largest(scores),
            rounding: 4.0 * f64::EPSILON * per_cell * max_abs(weights),
        }
    }

    fn steepness(&self) -> f64 {
        STEEPNESS + self.spread
    }

    fn sweeps(&self) -> Option<Sweeps> {
        // Large margins get a short memory, which then stays well below the table's.
        let room = (self.table.len() / 8).max(1 << 22) / self.targets.len();
        Some(Sweeps {
            per_newton_step: self.cost_of_factor().min(ITERATIVE),
            depth: room.clamp(1, DEPTH),
            has_residuals: false,
        })
    }

    fn allowance(&self) -> f64 {
        f64::EPSILON * (ROUNDINGS * self.moves.0 as f64 + self.moves.1)
    }
}
