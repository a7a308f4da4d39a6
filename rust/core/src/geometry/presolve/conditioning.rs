//! Well-conditioned rows with the same span as the given ones, by pivoted Gram-Schmidt.
//!
//! Unlike in a QR factorisation, a row that stands well off the span of the others is kept as it is, so
//! sparse rows stay sparse. Any other is replaced by what it adds to that span. That is worked out in
//! double-double arithmetic, and so loses none of the caller's digits.

use crate::geometry::kkt::natural_blocks;
use crate::linalg::double_double::{Combination, Wide, add_combination, gathered, rounded};
use crate::linalg::least_norm::Panels;
use crate::linalg::sparse::Sparse;
use crate::runtime::memory::claim;
use crate::simd::vector::{argmax, binary_scale, norm, scale};
use crate::tolerances::{EXACTLY, NEGLIGIBLE};
use crate::{Options, Result};

/// A row repeats the others if it adds no more than this many times their rounding.
const REPEATS: f64 = 32.0;
/// Up to this many times, what it adds is real but too rough to impose.
const ROUGH: f64 = 1e3;
/// Rows that add less than this leave no clear line between the repeats and the rest.
const CLEAR: f64 = 1e6;
/// For dense and for sparse rows that are kept as they are: the least share of each one's square
/// that stands off the others, and the inverse of the least singular value.
const LEAST_PIVOTS: (f64, f64) = (1e-2, 1e-5);
const MAX_CONDITION: (f64, f64) = (300.0, 3e5);

/// A combination of the given rows that vanishes to rounding.
pub struct DependentRow {
    /// The row that it is named for, whose weight is one.
    pub row: usize,
    pub weights: Combination,
    /// The length of what is left.
    pub remainder: f64,
}

pub struct Conditioned {
    /// Of lengths near one.
    pub rows: Sparse<'static>,
    /// Each of them as a combination of the given rows.
    pub combinations: Vec<Combination>,
    pub dependent: Vec<DependentRow>,
    /// Whether a row was left out that may say something of its own.
    pub lost: bool,
    /// About the inverse of the least singular value.
    pub condition: f64,
    /// Of the first rows, which were kept as they are. The others are orthonormal to all.
    plain: Panels,
    plain_count: usize,
}

/// A combination of the given rows, with its entries.
struct Remainder {
    row: usize,
    weights: Vec<Wide>,
    entries: Vec<Wide>,
}

impl Remainder {
    fn length(&self) -> f64 {
        self.entries.iter().map(|entry| entry.0 * entry.0).sum::<f64>().sqrt()
    }

    /// The length in units of the rounding of the rows that went into it.
    fn significance(&self, noises: &[f64]) -> f64 {
        let noise: f64 = self.weights.iter().zip(noises).map(|(y, noise)| y.0.abs() * noise).sum();
        self.length() / noise.max(NEGLIGIBLE)
    }

    fn deflate(&mut self, other: &Self) {
        let product =
            |a: &[Wide], b: &[Wide]| a.iter().zip(b).fold(Wide::ZERO, |sum, (a, b)| sum + *a * *b);
        let share =
            product(&self.entries, &other.entries) / product(&other.entries, &other.entries);
        let pairs = self.entries.iter_mut().zip(&other.entries);
        pairs
            .chain(self.weights.iter_mut().zip(&other.weights))
            .for_each(|(a, b)| *a -= share * *b);
    }
}

fn panels_of(rows: &Sparse<'_>) -> Result<Panels> {
    Panels::new(rows, natural_blocks(rows))
}

impl Conditioned {
    /// `noises` are the lengths of the errors that the given rows may have.
    pub fn new(given: &Sparse<'_>, noises: &[f64], options: &Options<'_>) -> Result<Self> {
        let mut this = Self::plain_rows(given, noises)?;
        let mut is_plain = vec![false; given.height()];
        this.combinations.iter().for_each(|combination| is_plain[combination[0].0] = true);
        let (mut pending, mut least_kept, mut rounding_dropped) =
            (Vec::new(), f64::INFINITY, false);
        let mut drop = |this: &mut Self, rest: Remainder| {
            let significance = rest.significance(noises);
            this.lost |= significance > REPEATS;
            rounding_dropped |= significance > EXACTLY;
            let (weights, remainder) = (gathered(&rest.weights), rest.length());
            claim(4 * weights.len());
            this.dependent.push(DependentRow { row: rest.row, weights, remainder });
        };
        for row in (0..given.height()).filter(|&row| !is_plain[row]) {
            options.poll()?;
            let mut weights = vec![Wide::ZERO; given.height()];
            weights[row] = Wide::ONE;
            let entries = given.dense_row(row).into_iter().map(Wide::from).collect();
            let mut rest = Remainder { row, weights, entries };
            for _ in 0..3 {
                let part = this.combination_near(&rounded(&rest.entries));
                add_combination(&mut rest.entries, -1.0, &part, given);
                part.iter().for_each(|&(k, weight)| rest.weights[k] -= weight);
                if rest.significance(noises) < EXACTLY {
                    break;
                }
            }
            if rest.significance(noises) <= REPEATS {
                drop(&mut this, rest);
            } else {
                claim(2 * (given.width + given.height()));
                pending.push(rest);
            }
        }
        while !pending.is_empty() {
            options.poll()?;
            let best = argmax(pending.iter().map(|rest| rest.significance(noises)));
            let rest = pending.swap_remove(best);
            if rest.significance(noises) <= ROUGH {
                drop(&mut this, rest);
                continue;
            }
            least_kept = least_kept.min(rest.significance(noises));
            pending.iter_mut().for_each(|other| other.deflate(&rest));
            let inverse = Wide::from(rest.length().recip());
            let scaled =
                |values: &[Wide]| values.iter().map(|value| *value * inverse).collect::<Vec<_>>();
            this.rows.push_dense(&rounded(&scaled(&rest.entries)));
            claim(4 * given.height());
            this.combinations.push(gathered(&scaled(&rest.weights)));
        }
        this.lost |= rounding_dropped && least_kept < CLEAR;
        Ok(this)
    }

    /// As many of the given rows as are well-conditioned together.
    fn plain_rows(given: &Sparse<'_>, noises: &[f64]) -> Result<Self> {
        let (mut candidates, mut scales) = (Sparse::empty(given.width), Vec::new());
        for (k, noise) in noises.iter().enumerate() {
            let length = norm(given.stored(k));
            scales.push(if length > CLEAR * noise { binary_scale(length) } else { 0.0 });
            candidates.push(given.row(k).map(|(i, value)| (i, value * scales[k])));
        }
        // Replacing a sparse row costs its sparsity, so there the bar is lower.
        let sparse = natural_blocks(given).count() > 1 && given.height() * given.width > 1 << 18;
        let (mut all, mut least_pivot) =
            (panels_of(&candidates)?, if sparse { LEAST_PIVOTS.1 } else { LEAST_PIVOTS.0 });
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
            let limit = if sparse { MAX_CONDITION.1 } else { MAX_CONDITION.0 };
            if condition <= limit || least_pivot > 0.99 {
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

    /// The same combination as `weights` of the conditioned rows.
    pub fn in_given_rows(&self, weights: &[f64]) -> Combination {
        let last =
            self.combinations.iter().filter_map(|terms| terms.last()).map(|term| term.0).max();
        let mut given = vec![Wide::ZERO; last.map_or(0, |last| last + 1)];
        for (combination, weight) in self.combinations.iter().zip(weights) {
            combination.iter().for_each(|&(k, share)| given[k] += share * Wide::from(*weight));
        }
        gathered(&given)
    }
}

/// By inverse iteration.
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
