//! The information bottleneck: min H(T) - alpha H(T|X) - beta I(T;Y) over encoders W(t|x).

mod clustering;

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use ndarray::{Array2, ArrayView2};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use self::clustering::{Clustering, State};
use super::input::{distribution, require_weights, row_major};
use super::starts::best_of;
use crate::Result;
use crate::error::require;
use crate::kernels::float_mode::StandardMode;
use crate::kernels::vector::{add_scaled, dot, normalise, scale, survey};
use crate::solver::driver::run;
use crate::solver::options::{Method, Options};
use crate::solver::report::Report;

/// A stationary encoder. The problem is not convex, so the lower bound is infinite.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Bottleneck {
    /// The objective, and how the best run went.
    pub report: Report,
    /// I(X;T), in nats.
    pub compression: f64,
    /// I(T;Y).
    pub relevance: f64,
    /// H(T).
    pub entropy: f64,
    /// One row for each x: W(t|x), or for a quantum memory its state.
    pub encoder: Array2<f64>,
}

/// A bottleneck problem, apart from its data. Build it with [`Self::new`], then set fields.
#[derive(Clone)]
#[non_exhaustive]
pub struct BottleneckProblem<'a> {
    /// The weight of the relevance.
    pub beta: f64,
    /// From 0, the deterministic bottleneck, to 1, the usual one.
    pub alpha: f64,
    /// The size of T; by default that of X.
    pub clusters: Option<usize>,
    /// How many cold starts to try, in parallel.
    pub restarts: usize,
    /// Seeds the cold starts.
    pub seed: u64,
    /// An encoder to start from as well.
    pub start: Option<ArrayView2<'a, f64>>,
}

/// p(x, y) in the layouts that the iteration reads.
struct Joint {
    cells: Vec<f64>,
    /// p(y|x), one row for each y.
    conditional: Vec<f64>,
    source: Vec<f64>,
    marginal: Vec<f64>,
    labels: usize,
    label_entropy: f64,
}

impl Joint {
    fn new(joint: ArrayView2<'_, f64>) -> Result<Self> {
        let (symbols, labels) = joint.dim();
        crate::memory::require_memory(joint.len() as f64, 3.0)?;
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
        let label_entropy = -survey(&marginal).negentropy;
        Ok(Self { cells, conditional, source, marginal, labels, label_entropy })
    }

    /// The table of an encoder, without its empty clusters.
    fn table(&self, encoder: ArrayView2<'_, f64>) -> Result<Vec<f64>> {
        let (labels, width) = (self.labels, encoder.ncols());
        let weights = row_major(&encoder)?;
        require_weights("init", &weights, Some(width))?;
        let (mut scaled, ones) = (self.cells.clone(), vec![1.0; width]);
        for (x, (weights, row)) in weights.chunks(width).zip(scaled.chunks_mut(labels)).enumerate()
        {
            let total = dot(weights, &ones);
            require!(
                total > 1e-200 && total.is_finite(),
                "row {x} of init sums to {total}; give each symbol a distribution"
            );
            scale(row, 1.0 / total);
        }
        let (mut table, symbols) = (vec![0.0; width * labels], self.source.len());
        let out = MatMut::from_row_major_slice_mut(&mut table, width, labels);
        let (weights, cells) = (
            MatRef::from_row_major_slice(&weights, symbols, width),
            MatRef::from_row_major_slice(&scaled, symbols, labels),
        );
        matmul(out, Accum::Replace, weights.transpose(), cells, 1.0, Par::Seq);
        Ok(table
            .chunks(labels)
            .filter(|row| row.iter().any(|cell| *cell > 0.0))
            .flatten()
            .copied()
            .collect())
    }

    /// Clusters around symbols that are drawn far apart, as k-means++ draws them. With enough
    /// clusters and no `random`, each symbol gets its own.
    fn seeds(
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
            let Some((pick, _)) = chances
                .enumerate()
                .filter(|(_, chance)| *chance > 0.0)
                .map(|(x, chance)| (x, keys(chance)))
                .max_by(|a, b| a.1.total_cmp(&b.1))
            else {
                break;
            };
            for (distance, other) in distances.iter_mut().zip(roots.chunks(labels)) {
                *distance = (1.0 - dot(other, &roots[pick * labels..][..labels]) - 1e-15)
                    .clamp(0.0, *distance);
            }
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

impl BottleneckProblem<'_> {
    /// The usual bottleneck, with four cold starts.
    pub fn new(beta: f64) -> Self {
        Self { beta, alpha: 1.0, clusters: None, restarts: 4, seed: 0, start: None }
    }

    /// Checks the settings, and returns the size of T.
    pub(super) fn validate(&self, symbols: usize, options: &Options<'_>) -> Result<usize> {
        options.validate()?;
        require!((0.0..=1e100).contains(&self.beta), "beta must lie between 0 and 1e100");
        require!((0.0..=1.0).contains(&self.alpha), "alpha must lie between 0 and 1");
        require!(self.clusters != Some(0), "clusters must be at least 1");
        require!(
            self.restarts > 0 || self.start.is_some(),
            "restarts must be at least 1 without init"
        );
        require!(self.restarts <= 1 << 20, "restarts must be at most 2^20");
        require!(
            matches!(options.method, Method::Auto | Method::Em | Method::Blahut),
            "the bottleneck has no constraint to project on; use method 'auto', 'em' or 'blahut'"
        );
        Ok(self.clusters.unwrap_or(symbols))
    }

    /// Solves it for a joint distribution, or counts, with one row for each x. The run ends once
    /// a plain step would move less mass than the tolerance.
    pub fn solve(&self, joint: ArrayView2<'_, f64>, options: &Options<'_>) -> Result<Bottleneck> {
        let _mode = StandardMode::enter();
        let symbols = joint.nrows();
        let clusters = self.validate(self.start.map_or(symbols, |start| start.ncols()), options)?;
        let size = clusters as f64 * (symbols + 8 * joint.ncols()) as f64;
        crate::memory::require_memory(size, 2.0 + 2.0 * self.restarts.clamp(1, 8) as f64)?;
        let joint = Joint::new(joint)?;
        let warm = self.start.map(|start| {
            require!(
                start.dim() == (symbols, clusters),
                "init has shape {:?}; give an encoder of shape {:?}",
                start.dim(),
                (symbols, clusters)
            );
            joint.table(start)
        });
        let warm = warm.transpose()?;
        let colds = self.restarts + usize::from(self.restarts > 0);
        let table = |start: usize| match start.checked_sub(usize::from(warm.is_some())) {
            None => warm.clone().unwrap_or_default(),
            Some(0) => joint.seeds(clusters, None, 0.01 / self.beta.max(1.0)),
            // One cluster is always stationary, and for a small beta it is the best.
            Some(last) if last == self.restarts => joint.marginal.clone(),
            Some(cold) => {
                let mut random =
                    Xoshiro256PlusPlus::seed_from_u64(self.seed ^ ((cold as u64) << 40));
                let count = if clusters < symbols {
                    clusters
                } else {
                    random.random_range(clusters.min(symbols).div_ceil(4)..=symbols)
                };
                joint.seeds(count, Some(random), 0.1)
            }
        };
        let solve = |start: usize, options: &Options<'_>| {
            let mut clustering = Clustering::new(
                &joint,
                self.alpha,
                self.beta,
                table(start),
                options.method == Method::Auto,
            );
            Ok((run(&mut clustering, options)?, clustering.current))
        };
        let work = 200 * clusters.min(symbols) * symbols;
        let (report, state) =
            best_of(usize::from(warm.is_some()) + colds, work, false, options, solve)?;
        let State { encoder: rows, compression, relevance, entropy, .. } = state;
        let mut encoder = vec![0.0; symbols * clusters];
        for (t, row) in rows.chunks(symbols).enumerate() {
            encoder[t..]
                .iter_mut()
                .step_by(clusters)
                .zip(row)
                .for_each(|(cell, weight)| *cell = *weight);
        }
        let encoder =
            Array2::from_shape_vec((symbols, clusters), encoder).expect("it has that shape");
        Ok(Bottleneck { report, compression, relevance, entropy, encoder })
    }
}
