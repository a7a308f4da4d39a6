//! The tables p(t, y) that runs start from. Each has one row for each cluster.

use ndarray::ArrayView2;
use rand::RngExt;
use rand::rngs::Xoshiro256PlusPlus;

use super::joint::JointXY;
use crate::Result;
use crate::error::require;
use crate::linalg::sparse::Sparse;
use crate::problems::input::{require_weights, row_major};
use crate::runtime::interrupt::checkpoint;
use crate::runtime::memory::claim;
use crate::simd::vector::{largest, normalise};
use crate::tolerances::VANISHING;

impl JointXY {
    /// The table of an encoder with one row for each x, without its empty clusters.
    pub fn table(&self, encoder: ArrayView2<'_, f64>) -> Result<Vec<f64>> {
        let ((symbols, clusters), weights) = (encoder.dim(), row_major(&encoder)?);
        require_weights("init", &weights, Some(clusters))?;
        let mut by_cluster = vec![0.0; weights.len()];
        for (x, row) in weights.chunks(clusters).enumerate() {
            let total: f64 = row.iter().sum();
            require!(
                total > VANISHING && total.is_finite(),
                "row {x} of init sums to {total}; give each symbol a distribution"
            );
            let places = by_cluster[x..].iter_mut().step_by(symbols);
            places.zip(row).for_each(|(place, weight)| *place = weight.max(0.0) / total);
        }
        let mut table = vec![0.0; clusters * self.labels];
        self.tabulate(&by_cluster, &mut table);
        Ok(self.without_empty_clusters(&table))
    }

    /// The rows of `table` that have a positive entry.
    pub fn without_empty_clusters(&self, table: &[f64]) -> Vec<f64> {
        table.chunks(self.labels).filter(|row| largest(row) > 0.0).flatten().copied().collect()
    }

    /// The table of hard clusters, without the empty ones. `homes` yields each symbol's cluster.
    pub fn table_of_partition(
        &self,
        homes: impl Iterator<Item = usize>,
        clusters: usize,
    ) -> Vec<f64> {
        let mut table = vec![0.0; clusters * self.labels];
        for (x, (mass, home)) in self.source.iter().zip(homes).enumerate() {
            self.rows().add_row(x, *mass, &mut table[home * self.labels..][..self.labels]);
        }
        self.without_empty_clusters(&table)
    }

    /// The table of a partition in which each symbol's cluster is drawn uniformly.
    pub fn random_partition(&self, clusters: usize, mut random: Xoshiro256PlusPlus) -> Vec<f64> {
        self.table_of_partition(
            std::iter::repeat_with(|| random.random_range(0..clusters)),
            clusters,
        )
    }

    /// A table whose rows are p(.|x) of symbols that lie far apart, each mixed with the fraction
    /// `blur` of p(y). As in k-means++, a symbol is drawn in proportion to p(x) times its squared
    /// Hellinger distance from the nearest earlier pick. Without `random`, the likeliest symbol is
    /// picked.
    pub fn seeds(
        &self,
        clusters: usize,
        mut random: Option<Xoshiro256PlusPlus>,
        blur: f64,
    ) -> Vec<f64> {
        let (symbols, rows) = (self.source.len(), self.rows());
        claim(rows.values.len());
        let roots: Vec<f64> = rows.values.iter().map(|chance| chance.sqrt()).collect();
        let roots = Sparse::borrowed(&rows.starts, &rows.columns, &roots, self.labels);
        let (mut distances, mut table) = (vec![1.0; symbols], Vec::new());
        for _ in 0..clusters.min(symbols) {
            let chances = distances.iter().zip(&self.source).map(|(distance, p)| distance * p);
            // The largest of the ratios chance / E, with E exponential, is a draw by those chances.
            let mut keys = |chance: f64| {
                random.as_mut().map_or(chance, |random| chance / -random.random::<f64>().ln())
            };
            let possible = chances.enumerate().filter(|(_, chance)| *chance > 0.0);
            let drawn =
                possible.map(|(x, chance)| (x, keys(chance))).max_by(|a, b| a.1.total_cmp(&b.1));
            let Some((pick, _)) = drawn else { break };
            let centre = roots.dense_row(pick);
            for (x, distance) in distances.iter_mut().enumerate() {
                // The product of equal rows is one only up to rounding. Taking off a few epsilons
                // keeps a copy of a pick from being drawn. The 4.5 is a margin, and no bound relies
                // on it.
                *distance =
                    (1.0 - roots.dot(x, &centre) - 4.5 * f64::EPSILON).clamp(0.0, *distance);
            }
            checkpoint(roots.values.len() + 20 * symbols);
            distances[pick] = 0.0;
            // Without the blur, no symbol could join a cluster that lacks one of its labels.
            let pairs = self.conditional(pick).into_iter().zip(&self.marginal);
            table.extend(pairs.map(|(given, all)| (1.0 - blur) * given + blur * all));
        }
        normalise(&mut table);
        table
    }
}
