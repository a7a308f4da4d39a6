//! Finds and checks Farkas certificates that no table has the given sums.
//!
//! A certificate gives each row a weight. A cell's score is the sum of the weights of its rows. A
//! table w that meets the targets c has c.weights = w.scores, which is at most sum(w) times the top
//! score of the cells that may be positive. So weights with a larger c.weights prove that no such
//! table exists.

use std::iter::zip;
use std::ops::Range;

use super::ScalingDual;
use crate::runtime::memory::claim;
use crate::simd::buffers::{clear, sized};
use crate::simd::vector::{add_scaled, expectation, largest, max_abs, sum};
use crate::solver::projection::dual::{AGREEMENT, DEPENDENT_ROWS, FarkasMargin, LEAST_TERMS};
use crate::solver::projection::hall::LevelSets;
use crate::tolerances::{HUGE, MINOR, NEGLIGIBLE_RESIDUAL};
use crate::{Error, Result};

/// The message of a conflict whose certificate marks one row: its target is positive, but each of
/// its cells is zero in the reference or in a row whose target is zero.
pub const EMPTY_ROW: &str = "a row with a positive target has no cell that may be positive";
/// The most solves that go into flattening a certificate.
const ROUNDS: usize = 12;
/// The relative ridge of those solves. It keeps them from changing the weights in directions that
/// leave the flat cells' scores alone, as the certificate does.
const RIDGE: f64 = 1e-8;

impl ScalingDual<'_> {
    /// The error whose certificate gives each row its `weight`.
    fn refutation(&self, message: &str, weight: impl Fn(usize) -> f64) -> Error {
        let certificate = (0..self.targets.len()).map(weight).collect();
        Error::InfeasibleConstraints { message: message.into(), certificate }
    }

    /// The runs of rows that each fix the sum of the table, with that sum.
    fn totals(&self) -> impl Iterator<Item = (Range<usize>, f64)> {
        let is_complete = |run: &Range<usize>| !self.free_rows.iter().any(|row| run.contains(row));
        let with_sum = |run: Range<usize>| (run.clone(), sum(self.targets[run].iter().copied()));
        self.map.partitions().into_iter().filter(is_complete).map(with_sum)
    }

    /// An error, with weights of the kept rows, if two runs of rows fix different sums of the
    /// table.
    pub fn require_equal_totals(&self) -> Result<()> {
        let mut totals = self.totals();
        let Some((first, expected)) = totals.next() else { return Ok(()) };
        for (other, total) in totals {
            let excess = total - expected;
            if excess.abs() > AGREEMENT * NEGLIGIBLE_RESIDUAL * (total + expected) {
                let weight = |k| f64::from(other.contains(&k)) - f64::from(first.contains(&k));
                return Err(self.refutation(DEPENDENT_ROWS, |row| weight(row) * excess.signum()));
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
            Some(empty) => Err(self.refutation(EMPTY_ROW, |row| f64::from(row == empty))),
            None => Ok(()),
        }
    }

    // A score is a sum of about `per_cell` weights, and c.weights has terms of about `per_cell` *
    // mass * max|weights| in all. The factor 4 on that size is a safety margin, and not the worst
    // case for a cell in many rows.
    pub(super) fn check(&mut self, weights: &[f64]) -> FarkasMargin {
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
        FarkasMargin {
            margin: expectation(weights, &self.targets) - mass * top - sum(moves),
            rounding: 4.0 * f64::EPSILON * per_cell * mass * max_abs(weights),
        }
    }

    /// For a table of two margins, the certificate of Hall's theorem: one on the level set of the
    /// columns' multipliers that lacks most mass, and minus one on the rows that reach that set.
    /// `None` if no such set lacks mass.
    pub(super) fn starved_set(&mut self) -> Option<Vec<f64>> {
        let [(rows, _), (columns, _)] = <[_; 2]>::try_from(Vec::from_iter(self.totals())).ok()?;
        (self.map.entries() == 2 * self.table.len()).then_some(())?;
        // The allowed cells are those with finite scores. The table cannot tell, because it may
        // have underflowed in some.
        let mut weights = vec![0.0; self.targets.len()];
        self.check(&weights);
        self.spare.iter_mut().for_each(|score| *score = f64::from(score.is_finite()));
        let sets =
            LevelSets::new(&self.targets[columns.clone()], &self.multipliers[columns.clone()]);
        let [mut places, mut firsts] = [&columns, &rows].map(|run| vec![usize::MAX; run.len()]);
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

    /// Moves `weights` towards a certificate, which has scores of zero on the cells of more than
    /// `least_mass`, and no positive score. Those flat cells' scores are removed by unweighted
    /// least squares. Unlike the system of a Newton step, that problem is as well-conditioned as
    /// the map.
    pub(super) fn flatten(&mut self, weights: &mut [f64], least_mass: f64) -> Result<()> {
        claim(2 * self.table.len());
        let mut is_flat = Vec::from_iter(self.table.iter().map(|w| f64::from(*w > least_mass)));
        let [mut counts, mut change] = [0; 2].map(|_| vec![0.0; weights.len()]);
        for _ in 0..ROUNDS {
            let FarkasMargin { margin, rounding } = self.check(weights);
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
            // Weights that have settled with no positive c.weights prove nothing, whatever their
            // scores.
            let (moved, gain) = (max_abs(&change), expectation(weights, &self.targets));
            if moved < MINOR * max_abs(weights) && gain + moved < rounding {
                break;
            }
        }
        Ok(())
    }
}
