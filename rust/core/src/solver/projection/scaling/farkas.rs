//! Finds and checks Farkas certificates that no table has the given sums.
//!
//! A certificate gives each row a weight. A cell's score is the sum of the weights of its rows.

use std::iter::zip;
use std::ops::Range;

use super::Scaling;
use crate::runtime::memory::claim;
use crate::simd::buffers::{clear, sized};
use crate::simd::vector::{add_scaled, expectation, largest, max_abs, sum};
use crate::solver::projection::dual::{AGREEMENT, Conflict, DEPENDENT_ROWS, LEAST_TERMS};
use crate::solver::projection::hall::LevelSets;
use crate::tolerances::{HUGE, MINOR, NEGLIGIBLE_RESIDUAL};
use crate::{Error, Result};

/// The message of a conflict whose certificate marks one row: its target is positive, but each of its
/// cells is zero in the reference or in a row whose target is zero.
pub const EMPTY_ROW: &str = "a row with a positive target has no cell that may be positive";
/// The most solves that go into flattening a certificate, and the ridge that keeps each one off the
/// certificate itself.
const ROUNDS: usize = 12;
const RIDGE: f64 = 1e-8;

impl Scaling<'_> {
    fn certificate_error(&self, message: &str, weight: impl Fn(usize) -> f64) -> Error {
        let certificate = (0..self.targets.len()).map(weight).collect();
        Error::InfeasibleConstraints { message: message.into(), certificate }
    }

    /// The runs of rows that each fix the sum of the table, with that sum.
    fn totals(&self) -> impl Iterator<Item = (Range<usize>, f64)> {
        let is_complete = |run: &Range<usize>| !self.free_rows.iter().any(|row| run.contains(row));
        let with_sum = |run: Range<usize>| (run.clone(), sum(self.targets[run].iter().copied()));
        self.map.partitions().into_iter().filter(is_complete).map(with_sum)
    }

    /// An error, with weights of the kept rows, if two runs of rows fix different sums of the table.
    pub fn require_equal_totals(&self) -> Result<()> {
        let mut totals = self.totals();
        let Some((first, expected)) = totals.next() else { return Ok(()) };
        for (other, total) in totals {
            let excess = total - expected;
            if excess.abs() > AGREEMENT * NEGLIGIBLE_RESIDUAL * (total + expected) {
                let weight =
                    |row| f64::from(other.contains(&row)) - f64::from(first.contains(&row));
                return Err(
                    self.certificate_error(DEPENDENT_ROWS, |row| weight(row) * excess.signum())
                );
            }
        }
        Ok(())
    }

    /// An error if a row with a positive target has no positive cell in the table just built.
    pub(super) fn require_cells(&mut self) -> Result<()> {
        let mut sums = vec![0.0; self.targets.len()];
        self.map.sums(&self.table, &mut sums);
        let least = AGREEMENT * NEGLIGIBLE_RESIDUAL * LEAST_TERMS;
        match (0..sums.len()).find(|&row| sums[row] == 0.0 && self.targets[row] > least) {
            Some(empty) => Err(self.certificate_error(EMPTY_ROW, |row| f64::from(row == empty))),
            None => Ok(()),
        }
    }

    /// For a table w that meets the targets c, c.weights = w.scores, which is at most the sum of w times
    /// the top score. The margin is by how much c.weights exceeds that. The scores are left in `spare`.
    pub(super) fn check(&mut self, weights: &[f64]) -> Conflict {
        let (emptying, total) =
            (self.emptying(weights), self.totals().next().map(|(_, total)| total));
        let scores = sized(&mut self.spare, self.table.len());
        clear(scores);
        self.map.add_adjoint(&emptying, scores);
        for (score, mass) in scores.iter_mut().zip(self.reference.as_deref().unwrap_or_default()) {
            *score = if *mass > 0.0 { *score } else { f64::NEG_INFINITY };
        }
        // If no rows fix the sum of w, then its cells that lie in some row sum to at most all the
        // targets, and the other cells have no score.
        let mass = total.unwrap_or_else(|| sum(self.targets.iter().copied()));
        let top = if total.is_some() { largest(scores) } else { largest(scores).max(0.0) };
        // Soft targets may move by their leeways, and the table's sum with them.
        let moves =
            zip(weights, &self.leeways).map(|(weight, leeway)| (weight.abs() + top.abs()) * leeway);
        let per_cell = (self.map.entries() / self.table.len().max(1)) as f64 + 1.0;
        Conflict {
            margin: expectation(weights, &self.targets) - mass * top - sum(moves),
            rounding: 4.0 * f64::EPSILON * per_cell * mass * max_abs(weights),
        }
    }

    /// For a table of two margins, weights of one on the set of columns that lacks most, among those
    /// with the greatest multipliers, and of minus one on the rows that reach it. `None` if none lacks mass.
    pub(super) fn starved_set(&mut self) -> Option<Vec<f64>> {
        let [(rows, _), (columns, _)] = <[_; 2]>::try_from(Vec::from_iter(self.totals())).ok()?;
        (self.map.entries() == 2 * self.table.len()).then_some(())?;
        // The table itself may have underflowed in cells that are allowed.
        let mut weights = vec![0.0; self.targets.len()];
        self.check(&weights);
        self.spare.iter_mut().for_each(|score| *score = f64::from(score.is_finite()));
        let sets =
            LevelSets::new(&self.targets[columns.clone()], &self.multipliers[columns.clone()]);
        let (mut places, mut firsts) =
            (vec![usize::MAX; columns.len()], vec![usize::MAX; rows.len()]);
        sets.order.iter().enumerate().for_each(|(place, &column)| places[column] = place);
        self.map.for_each_positive_cell(&self.spare, &mut |_, both| {
            let first = &mut firsts[both[0] as usize - rows.start];
            *first = places[both[1] as usize - columns.start].min(*first);
        });
        let reaching =
            zip(&firsts, &self.targets[rows.clone()]).filter(|(first, _)| **first < usize::MAX);
        let (length, ..) = sets.most_starved(reaching.map(|(&first, &mass)| (first, mass)));
        zip(&mut weights[rows], firsts)
            .for_each(|(weight, first)| *weight = -f64::from(first < length));
        zip(&mut weights[columns], places)
            .for_each(|(weight, place)| *weight = f64::from(place < length));
        (self.check(&weights).margin > NEGLIGIBLE_RESIDUAL).then_some(weights)
    }

    /// A certificate has scores of zero on the cells of more than `least_mass`, and none above zero. So
    /// the weights are projected, by least squares in which all those cells count alike. Unlike a Newton
    /// step's system, that one is as well-conditioned as the map.
    pub(super) fn flatten(&mut self, weights: &mut [f64], least_mass: f64) -> Result<()> {
        claim(2 * self.table.len());
        let mut is_flat: Vec<f64> =
            self.table.iter().map(|mass| f64::from(*mass > least_mass)).collect();
        let [mut counts, mut change] = [0; 2].map(|_| vec![0.0; weights.len()]);
        for _ in 0..ROUNDS {
            let Conflict { margin, rounding } = self.check(weights);
            if margin > 0.5 * expectation(weights, &self.targets).abs() + rounding {
                break;
            }
            let Self { map, spare: scores, gram, free_rows, .. } = self;
            for (flat, score) in zip(&mut is_flat, &mut *scores) {
                *flat = flat.max(f64::from(*score > 0.0));
                *score = if *flat > 0.0 { *score } else { 0.0 };
            }
            map.sums(scores, &mut change);
            map.sums(&is_flat, &mut counts);
            let mut ridge: Vec<f64> = counts.iter().map(|count| RIDGE * count.max(1.0)).collect();
            free_rows.iter().for_each(|&row| ridge[row] = HUGE);
            let matrix = (&mut **map as _, scores);
            if !gram.solve(matrix, (&is_flat, &counts), &ridge, &mut change)? {
                break;
            }
            add_scaled(weights, -1.0, &change);
            // Weights that have settled with no positive c.weights prove nothing, whatever their scores.
            let (moved, gain) = (max_abs(&change), expectation(weights, &self.targets));
            if moved < MINOR * max_abs(weights) && gain + moved < rounding {
                break;
            }
        }
        Ok(())
    }
}
