//! Well-conditioned rows with the same span as the given ones, by pivoted Gram-Schmidt.
//!
//! Unlike in a QR factorisation, a row that is far from the span of the others is kept as it is, so
//! sparse rows stay sparse. Any other row is replaced by its remainder, the part orthogonal to that
//! span. Remainders are computed in double-double arithmetic, and so lose none of the caller's
//! digits. A remainder's *significance* is its length divided by the rounding error of the rows
//! that went into it. The thresholds on the significance are chosen, not derived.

use crate::geometry::kkt::natural_blocks;
use crate::linalg::double_double::{Combination, Wide, add_combination, gathered, rounded};
use crate::linalg::least_norm::Panels;
use crate::linalg::sparse::Sparse;
use crate::runtime::memory::claim;
use crate::simd::vector::{argmax, binary_scale, norm, scale};
use crate::tolerances::{EXACTLY, NEGLIGIBLE};
use crate::{Options, Result};

/// Up to this significance, a row only repeats the others.
const REPEATS: f64 = 32.0;
/// Up to this significance, a remainder is more than rounding but too inaccurate to impose.
const ROUGH: f64 = 1e3;
/// If a row of less significance is kept, no clear gap separates the kept rows from the dropped.
const CLEAR: f64 = 1e6;
/// For dense and for sparse rows that are kept as they are: the least fraction of a row's squared
/// length that is orthogonal to the others, and the greatest inverse of the least singular value.
const DENSE_LIMITS: (f64, f64) = (1e-2, 300.0);
const SPARSE_LIMITS: (f64, f64) = (1e-5, 3e5);

/// A combination of the given rows that vanishes to rounding.
pub struct DependentRow {
    /// The row that depends on the others. Its weight is one.
    pub row: usize,
    pub weights: Combination,
    /// The length of the combination.
    pub remainder: f64,
}

/// The conditioned rows, and how they derive from the given ones.
pub struct Conditioned {
    /// Each row has a length near one.
    pub rows: Sparse<'static>,
    /// Each conditioned row as a combination of the given rows.
    pub combinations: Vec<Combination>,
    pub dependent: Vec<DependentRow>,
    /// Whether a row was dropped that may be an independent constraint.
    pub lost: bool,
    /// An estimate of the inverse of the least singular value, doubled for safety.
    pub condition: f64,
    /// The factorisation of the first `plain_count` rows, which were only scaled. Each later row
    /// has length one and is orthogonal to all others.
    plain: Panels,
    plain_count: usize,
}

/// The part of a given `row` that is orthogonal to the rows kept so far: as `weights` of the given
/// rows, and by its `entries`.
struct Remainder {
    row: usize,
    weights: Vec<Wide>,
    entries: Vec<Wide>,
}

impl Remainder {
    fn length(&self) -> f64 {
        self.entries.iter().map(|entry| entry.0 * entry.0).sum::<f64>().sqrt()
    }

    /// The length divided by the rounding error of the rows that went into the remainder.
    fn significance(&self, noises: &[f64]) -> f64 {
        let noise: f64 = self.weights.iter().zip(noises).map(|(y, noise)| y.0.abs() * noise).sum();
        self.length() / noise.max(NEGLIGIBLE)
    }

    /// Subtracts the component along `other`.
    fn deflate(&mut self, other: &Self) {
        let product =
            |a: &[Wide], b: &[Wide]| a.iter().zip(b).fold(Wide::ZERO, |sum, (a, b)| sum + *a * *b);
        let factor =
            product(&self.entries, &other.entries) / product(&other.entries, &other.entries);
        let pairs = self.entries.iter_mut().zip(&other.entries);
        pairs
            .chain(self.weights.iter_mut().zip(&other.weights))
            .for_each(|(a, b)| *a -= factor * *b);
    }
}

fn panels_of(rows: &Sparse<'_>) -> Result<Panels> {
    Panels::new(rows, natural_blocks(rows))
}

impl Conditioned {
    /// `noises` are the lengths of the errors that the given rows may have.
    pub fn new(given: &Sparse<'_>, noises: &[f64], options: &Options<'_>) -> Result<Self> {
        let mut found = Self::plain_rows(given, noises)?;
        let mut is_plain = vec![false; given.height()];
        found.combinations.iter().for_each(|combination| is_plain[combination[0].0] = true);
        let (mut pending, mut least_kept, mut rounding_dropped) =
            (Vec::new(), f64::INFINITY, false);
        let mut drop = |found: &mut Self, remainder: Remainder| {
            let significance = remainder.significance(noises);
            found.lost |= significance > REPEATS;
            rounding_dropped |= significance > EXACTLY;
            let (row, weights) = (remainder.row, gathered(&remainder.weights));
            claim(4 * weights.len());
            found.dependent.push(DependentRow { row, weights, remainder: remainder.length() });
        };
        for row in (0..given.height()).filter(|&row| !is_plain[row]) {
            options.poll()?;
            let mut weights = vec![Wide::ZERO; given.height()];
            weights[row] = Wide::ONE;
            let entries = given.dense_row(row).into_iter().map(Wide::from).collect();
            let mut remainder = Remainder { row, weights, entries };
            // Iterative refinement: each projection is in doubles, and the subtraction in
            // double-doubles.
            for _ in 0..3 {
                let part = found.combination_near(&rounded(&remainder.entries));
                add_combination(&mut remainder.entries, -1.0, &part, given);
                part.iter().for_each(|&(k, weight)| remainder.weights[k] -= weight);
                if remainder.significance(noises) < EXACTLY {
                    break;
                }
            }
            if remainder.significance(noises) <= REPEATS {
                drop(&mut found, remainder);
            } else {
                claim(2 * (given.width + given.height()));
                pending.push(remainder);
            }
        }
        while !pending.is_empty() {
            options.poll()?;
            let best = argmax(pending.iter().map(|remainder| remainder.significance(noises)));
            let remainder = pending.swap_remove(best);
            if remainder.significance(noises) <= ROUGH {
                drop(&mut found, remainder);
                continue;
            }
            least_kept = least_kept.min(remainder.significance(noises));
            pending.iter_mut().for_each(|other| other.deflate(&remainder));
            let inverse = Wide::from(remainder.length().recip());
            let scaled =
                |values: &[Wide]| values.iter().map(|value| *value * inverse).collect::<Vec<_>>();
            found.rows.push_dense(&rounded(&scaled(&remainder.entries)));
            claim(4 * given.height());
            found.combinations.push(gathered(&scaled(&remainder.weights)));
        }
        found.lost |= rounding_dropped && least_kept < CLEAR;
        Ok(found)
    }

    /// Selects as many of the given rows as are well-conditioned together.
    fn plain_rows(given: &Sparse<'_>, noises: &[f64]) -> Result<Self> {
        let (mut candidates, mut scales) = (Sparse::empty(given.width), Vec::new());
        for (k, noise) in noises.iter().enumerate() {
            let length = norm(given.stored(k));
            scales.push(if length > CLEAR * noise { binary_scale(length) } else { 0.0 });
            candidates.push(given.row(k).map(|(i, value)| (i, value * scales[k])));
        }
        // A remainder is dense, so large sparse matrices are allowed a worse condition.
        let sparse = natural_blocks(given).count() > 1 && given.height() * given.width > 1 << 18;
        let (mut least_pivot, max_condition) = if sparse { SPARSE_LIMITS } else { DENSE_LIMITS };
        let mut all = panels_of(&candidates)?;
        loop {
            let (mut rows, mut combinations) = (Sparse::empty(given.width), Vec::new());
            for (k, _) in all.independent(least_pivot).iter().enumerate().filter(|(_, kept)| **kept)
            {
                rows.push(candidates.row(k));
                combinations.push(vec![(k, Wide::from(scales[k]))]);
            }
            let (mut plain, plain_count) = (panels_of(&rows)?, rows.height());
            plain.factor();
            let condition = condition(&mut plain, &rows);
            if condition <= max_condition || least_pivot > 0.99 {
                let (dependent, lost) = (Vec::new(), false);
                return Ok(Self {
                    rows,
                    combinations,
                    dependent,
                    lost,
                    condition,
                    plain,
                    plain_count,
                });
            }
            least_pivot = least_pivot.powf(0.25);
        }
    }

    /// The combination of the given rows that lies nearest to `vector`.
    pub fn combination_near(&mut self, vector: &[f64]) -> Combination {
        let mut weights =
            self.plain.project_onto(&mut vector.to_vec(), &vec![0.0; self.plain_count]);
        scale(&mut weights, -1.0);
        weights.extend((self.plain_count..self.rows.height()).map(|k| self.rows.dot(k, vector)));
        self.in_given_rows(&weights)
    }

    /// Rewrites a combination of the conditioned rows as one of the given rows.
    pub fn in_given_rows(&self, weights: &[f64]) -> Combination {
        let last =
            self.combinations.iter().filter_map(|terms| terms.last()).map(|term| term.0).max();
        let mut given = vec![Wide::ZERO; last.map_or(0, |last| last + 1)];
        for (combination, weight) in self.combinations.iter().zip(weights) {
            combination.iter().for_each(|&(k, factor)| given[k] += factor * Wide::from(*weight));
        }
        gathered(&given)
    }
}

/// Estimates the inverse of the rows' least singular value, by three steps of inverse iteration on
/// their Gram matrix. Those approach it from below, so the result is doubled as a safety margin.
fn condition(panels: &mut Panels, rows: &Sparse<'_>) -> f64 {
    let mut vector: Vec<f64> = (0..rows.height()).map(|k| ((k * k) as f64 + 1.0).sin()).collect();
    let mut growth = 1.0;
    for _ in 0..if rows.height() > 1 { 3 } else { 0 } {
        let length = norm(&vector);
        scale(&mut vector, length.recip());
        vector = panels.project_onto(&mut vec![0.0; rows.width], &vector);
        growth = norm(&vector);
    }
    2.0 * growth.sqrt().max(1.0)
}
