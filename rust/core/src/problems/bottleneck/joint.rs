//! The joint distribution, and the tables of clusters that runs start from.

use std::sync::OnceLock;

use faer::{Accum, MatMut, MatRef};
use ndarray::ArrayView2;
use rand::RngExt;
use rand::rngs::Xoshiro256PlusPlus;

use crate::Result;
use crate::error::require;
use crate::kernels::abandon::checkpoint;
use crate::kernels::linalg::multiply;
use crate::kernels::tiles::Tiles;
use crate::kernels::vector::{add_scaled, dot, largest, normalise, scale, survey};
use crate::memory::require_memory;
use crate::problems::input::{distribution, require_weights, row_major};
use crate::tolerances::VANISHING;

/// p(x, y) in the layouts that the iteration reads.
pub struct Joint {
    pub cells: Vec<f64>,
    /// p(y|x), one row for each y.
    pub conditional: Vec<f64>,
    pub source: Vec<f64>,
    pub marginal: Vec<f64>,
    pub labels: usize,
    pub label_entropy: f64,
    tiles: OnceLock<Tiles>,
}

impl Joint {
    pub fn new(joint: ArrayView2<'_, f64>) -> Result<Self> {
        let (symbols, labels) = joint.dim();
        require_memory(joint.len() as f64, 4.0)?;
        let cells = distribution("joint", &row_major(&joint)?, Some(labels))?;
        let source: Vec<f64> = cells.chunks(labels).map(|row| row.iter().sum()).collect();
        let mut marginal = vec![0.0; labels];
        cells.chunks(labels).for_each(|row| add_scaled(&mut marginal, 1.0, row));
        let mut conditional = Vec::with_capacity(cells.len());
        for y in 0..labels {
            let given = |x: usize| {
                if source[x] > 0.0 { cells[x * labels + y] / source[x] } else { marginal[y] }
            };
            conditional.extend((0..symbols).map(given));
        }
        let (label_entropy, tiles) = (-survey(&marginal).negentropy, OnceLock::new());
        Ok(Self { cells, conditional, source, marginal, labels, label_entropy, tiles })
    }

    /// p(y|x) with one row for each x, for the sparse iteration.
    pub fn tiles(&self) -> &Tiles {
        let symbols = self.source.len();
        self.tiles.get_or_init(|| {
            Tiles::new(symbols, self.labels, |x, y| self.conditional[y * symbols + x])
        })
    }

    /// The table of an encoder, without its empty clusters.
    pub fn table(&self, encoder: ArrayView2<'_, f64>) -> Result<Vec<f64>> {
        let (labels, width) = (self.labels, encoder.ncols());
        let weights = row_major(&encoder)?;
        require_weights("init", &weights, Some(width))?;
        let (mut scaled, ones) = (self.cells.clone(), vec![1.0; width]);
        for (x, (weights, row)) in weights.chunks(width).zip(scaled.chunks_mut(labels)).enumerate()
        {
            let total = dot(weights, &ones);
            require!(
                total > VANISHING && total.is_finite(),
                "row {x} of init sums to {total}; give each symbol a distribution"
            );
            scale(row, 1.0 / total);
        }
        let weights: Vec<f64> = weights.iter().map(|weight| weight.max(0.0)).collect();
        let (mut table, symbols) = (vec![0.0; width * labels], self.source.len());
        let out = MatMut::from_row_major_slice_mut(&mut table, width, labels);
        let weights = MatRef::from_row_major_slice(&weights, symbols, width).transpose();
        multiply(
            out,
            Accum::Replace,
            weights,
            MatRef::from_row_major_slice(&scaled, symbols, labels),
            1.0,
        );
        Ok(self.without_empty_clusters(&table))
    }

    pub fn without_empty_clusters(&self, table: &[f64]) -> Vec<f64> {
        table.chunks(self.labels).filter(|row| largest(row) > 0.0).flatten().copied().collect()
    }

    /// Clusters around symbols that are drawn far apart, as k-means++ draws them. With enough
    /// clusters and no `random`, each symbol gets its own.
    pub fn seeds(
        &self,
        clusters: usize,
        mut random: Option<Xoshiro256PlusPlus>,
        blur: f64,
    ) -> Vec<f64> {
        let (symbols, labels) = (self.source.len(), self.labels);
        let row = |x: usize| (0..labels).map(move |y| self.conditional[y * symbols + x]);
        let roots: Vec<f64> = (0..symbols).flat_map(row).map(f64::sqrt).collect();
        let (mut distances, mut table) = (vec![1.0; symbols], Vec::new());
        for _ in 0..clusters.min(symbols) {
            let chances = distances.iter().zip(&self.source).map(|(distance, p)| distance * p);
            let mut keys = |chance: f64| {
                random.as_mut().map_or(chance, |random| chance / -random.random::<f64>().ln())
            };
            let possible = chances.enumerate().filter(|(_, chance)| *chance > 0.0);
            let drawn =
                possible.map(|(x, chance)| (x, keys(chance))).max_by(|a, b| a.1.total_cmp(&b.1));
            let Some((pick, _)) = drawn else { break };
            for (distance, other) in distances.iter_mut().zip(roots.chunks(labels)) {
                *distance =
                    (1.0 - dot(other, &roots[pick * labels..][..labels]) - 4.5 * f64::EPSILON)
                        .clamp(0.0, *distance);
            }
            checkpoint(roots.len() + 20 * symbols);
            distances[pick] = 0.0;
            // Blurred, because a label that a cluster lacks would bar every symbol that has it.
            table.extend(
                row(pick).zip(&self.marginal).map(|(own, all)| (1.0 - blur) * own + blur * all),
            );
        }
        normalise(&mut table);
        table
    }
}
