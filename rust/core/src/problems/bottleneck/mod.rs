//! The information bottleneck: minimise H(T) - alpha H(T|X) - beta I(T;Y) over encoders W(t|x).
//!
//! The joint distribution p(x, y) is given. We call x a symbol, y a label and t a cluster. The
//! matrix p(t, y) is an encoder's table. The problem is not convex, so several starts are run and
//! the best stationary point is returned.
//!
//! [`clustering`] has the iteration on dense encoders, [`sparse`] that on sparse ones, and
//! [`mod@run`] switches between them. [`curve`] traces the solutions along beta.

mod clustering;
mod continuation;
mod correlation;
pub mod curve;
pub mod joint;
pub mod run;
mod sequential;
mod sparse;
mod stage;
mod starts;

use ndarray::{Array2, ArrayView2};
use rand::RngExt;

use self::clustering::Clustering;
use self::joint::{Counts, JointXY};
use self::run::{Compact, Run};
use self::sparse::{Settings, SparseSteps};
use super::starts::{best_of, generator, require_restarts};
use crate::error::require;
use crate::runtime::memory::require_memory;
use crate::solver::driver::run;
use crate::tolerances::HUGE;
use crate::{Method, Options, Report, Result, SparseMatrix};

/// A stationary encoder. The problem is not convex, so the lower bound is minus infinity.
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
    /// The weight of the relevance I(T;Y).
    pub beta: f64,
    /// From 0, the deterministic bottleneck, to 1, the usual one.
    pub alpha: f64,
    /// The size of T; by default that of X.
    pub clusters: Option<usize>,
    /// The number of starts that the solver makes up itself. They run in parallel.
    pub restarts: usize,
    /// The seed of the random starts.
    pub seed: u64,
    /// An encoder to start from as well.
    pub start: Option<ArrayView2<'a, f64>>,
}

impl BottleneckProblem<'_> {
    /// The usual bottleneck, with four cold starts.
    pub fn new(beta: f64) -> Self {
        Self { beta, alpha: 1.0, clusters: None, restarts: 4, seed: 0, start: None }
    }

    /// Checks the settings, and returns the size of T.
    pub(super) fn validate(&self, symbols: usize, options: &Options<'_>) -> Result<usize> {
        options.validate()?;
        require!((0.0..=HUGE).contains(&self.beta), "beta must lie between 0 and 1e100");
        require!((0.0..=1.0).contains(&self.alpha), "alpha must lie between 0 and 1");
        require!(self.clusters != Some(0), "clusters must be at least 1");
        require!(
            self.restarts > 0 || self.start.is_some(),
            "restarts must be at least 1 without init"
        );
        require_restarts(self.restarts)?;
        require!(
            matches!(options.method, Method::Auto | Method::Em | Method::Blahut),
            "the bottleneck has no constraint to project on; use method 'auto', 'em' or 'blahut'"
        );
        Ok(self.clusters.unwrap_or(symbols))
    }

    /// Solves it for a joint distribution, or counts, with one row for each x. The run ends once
    /// a plain step would move less mass than the tolerance, or the objective has stopped falling.
    pub fn solve(&self, joint: ArrayView2<'_, f64>, options: &Options<'_>) -> Result<Bottleneck> {
        options.scope(|| self.solve_counts(Counts::Dense(joint), options))
    }

    /// As [`Self::solve`], for a joint that is mostly zero, such as counts of words in documents.
    pub fn solve_sparse(
        &self,
        joint: &SparseMatrix<'_>,
        options: &Options<'_>,
    ) -> Result<Bottleneck> {
        options.scope(|| self.solve_counts(Counts::Sparse(&joint.0), options))
    }

    fn solve_counts(&self, counts: Counts<'_>, options: &Options<'_>) -> Result<Bottleneck> {
        let found = self.solve_on(&JointXY::new(counts)?, options)?;
        let clusters = self.clusters.or(self.start.map(|start| start.ncols()));
        let symbols = found.encoder.width;
        Ok(found.expanded(Some(clusters.unwrap_or(symbols))))
    }

    /// Checks the settings and that the runs on `joint` fit in memory, and returns the size of T.
    fn admit(&self, joint: &JointXY, options: &Options<'_>) -> Result<usize> {
        let symbols = joint.source.len();
        let clusters = self.validate(self.start.map_or(symbols, |start| start.ncols()), options)?;
        let size = clusters as f64 * (symbols + 8 * joint.labels) as f64;
        require_memory(size, 2.0 + 2.0 * self.restarts.clamp(1, 8) as f64)?;
        Ok(clusters)
    }

    /// Runs every start and returns the best. The starts are, in order: the caller's, one from
    /// deterministic seeds, `restarts - 1` random ones, and a single cluster.
    fn solve_on(&self, joint: &JointXY, options: &Options<'_>) -> Result<Compact> {
        let (symbols, clusters) = (joint.source.len(), self.admit(joint, options)?);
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
        let starts = usize::from(warm.is_some()) + colds;
        let table = |start: usize| match start.checked_sub(usize::from(warm.is_some())) {
            None => warm.clone().unwrap_or_default(),
            Some(0) => joint.seeds(clusters, None, 0.01 / self.beta.max(1.0)),
            // One cluster is always stationary, and for a small beta it is the best.
            Some(last) if last == self.restarts => joint.marginal.clone(),
            Some(cold) => {
                let mut random = generator(self.seed, cold);
                let count = if clusters < symbols {
                    clusters
                } else {
                    random.random_range(clusters.min(symbols).div_ceil(4)..=symbols)
                };
                // A cluster that is seeded by one sparse row would attract only symbols with that
                // row's few labels, so a sparse joint starts from a random partition.
                match joint.is_sparse() && clusters < symbols {
                    true => joint.random_partition(clusters, random),
                    false => joint.seeds(count, Some(random), 0.1),
                }
            }
        };
        let solve = |start: usize, options: &Options<'_>| {
            let accelerated = options.method == Method::Auto;
            let mut dense =
                Clustering::new(joint, self.alpha, self.beta, table(start), accelerated);
            // Hard clusters may open new ones, except in the last start. That is the single
            // cluster, which would only grow into a result like those of the other starts.
            if self.restarts > 0 && self.alpha == 0.0 && start + 1 < starts {
                dense.most_clusters = clusters;
            }
            let sparse = (accelerated && self.alpha == 1.0 && SparseSteps::is_quicker(joint, 0, 0))
                .then(|| Settings::new(options));
            let mut method = Run::Dense(Box::new(dense), sparse);
            Ok((run(&mut method, options)?, method))
        };
        let work = 200 * clusters.min(symbols) * symbols;
        let (report, method) = best_of(starts, work, false, options, solve)?;
        Ok(method.into_answer(report))
    }
}
