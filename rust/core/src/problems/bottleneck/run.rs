//! One run of the bottleneck. It starts with dense steps, and switches to sparse steps once enough
//! entries of the encoder are negligible.

use ndarray::Array2;

use super::Bottleneck;
use super::clustering::Clustering;
use super::joint::JointXY;
use super::sparse::{Settings, SparseSteps};
use super::stage::Measures;
use crate::linalg::sparse::Sparse;
use crate::runtime::memory::claim;
use crate::solver::driver::{Bounds, Iteration};
use crate::{Report, Result};

/// A [`Bottleneck`] whose encoder is sparse, with one row for each cluster in use.
#[derive(Clone)]
pub struct Compact {
    /// The objective, and how the run went.
    pub report: Report,
    /// I(X;T), in nats.
    pub compression: f64,
    /// I(T;Y).
    pub relevance: f64,
    /// H(T).
    pub entropy: f64,
    /// W(t|x), with one row for each cluster.
    pub encoder: Sparse<'static>,
}

impl Compact {
    /// The result with a dense encoder, which has `clusters` columns or else one for each cluster
    /// in use.
    pub fn expanded(self, clusters: Option<usize>) -> Bottleneck {
        let Self { report, compression, relevance, entropy, encoder } = self;
        let encoder = by_symbol(&encoder, clusters);
        Bottleneck { report, compression, relevance, entropy, encoder }
    }
}

/// The dense transpose, with columns of zeros up to `clusters`.
pub fn by_symbol(rows: &Sparse<'_>, clusters: Option<usize>) -> Array2<f64> {
    let shape = (rows.width, clusters.unwrap_or(rows.height()));
    claim(shape.0 * shape.1);
    let mut encoder = Array2::zeros(shape);
    (0..rows.height()).for_each(|t| rows.row(t).for_each(|(x, weight)| encoder[(x, t)] = weight));
    encoder
}

/// The kind of step that a run is taking, with its state.
pub enum Run<'a> {
    /// Dense steps, with the settings for the sparse steps if those may follow.
    Dense(Box<Clustering<'a>>, Option<Settings>),
    /// Sparse steps, which last to the end of the run.
    SparseSteps(Box<SparseSteps<'a>>),
}

/// The entries above `least` of an encoder with one row for each cluster, without empty clusters.
/// `None` if sparse steps on those entries would not be quicker.
fn sparsified(joint: &JointXY, encoder: &[f64], least: f64) -> Option<Sparse<'static>> {
    let symbols = joint.source.len();
    let filled = encoder.iter().filter(|weight| **weight > least).count();
    SparseSteps::is_quicker(joint, encoder.len() / symbols, filled).then(|| {
        let mut sparse = Sparse::empty(symbols);
        for row in encoder.chunks(symbols) {
            let mut entries =
                row.iter().copied().enumerate().filter(|(_, weight)| *weight > least).peekable();
            if entries.peek().is_some() {
                sparse.push(entries);
            }
        }
        sparse
    })
}

impl Run<'_> {
    fn stage(&mut self) -> &mut dyn Iteration {
        match self {
            Self::Dense(dense, _) => &mut **dense,
            Self::SparseSteps(sparse) => &mut **sparse,
        }
    }

    /// The current encoder and its measures, with the run's `report`.
    pub fn into_answer(self, report: Report) -> Compact {
        let (encoder, measures) = match self {
            Self::SparseSteps(sparse) => sparse.into_encoder(),
            Self::Dense(dense, _) => {
                let symbols = dense.joint.source.len();
                let mut rows = Sparse::empty(symbols);
                let used = |row: &&[f64]| row.iter().any(|weight| *weight > 0.0);
                let encoder = &dense.current.encoder;
                encoder.chunks(symbols).filter(used).for_each(|row| rows.push_dense(row));
                (rows, dense.current.measures)
            }
        };
        let Measures { compression, relevance, entropy, .. } = measures;
        Compact { report, compression, relevance, entropy, encoder }
    }
}

impl Iteration for Run<'_> {
    fn step_kind(&self) -> &'static str {
        match self {
            Self::Dense(dense, _) => dense.step_kind(),
            Self::SparseSteps(sparse) => sparse.step_kind(),
        }
    }

    fn advance(&mut self, steps: usize) -> Result<bool> {
        if let Self::Dense(dense, Some(settings)) = self
            && let Some(rows) = sparsified(dense.joint, &dense.current.encoder, settings.least_kept)
        {
            let sparse = SparseSteps::new(dense.joint, dense.beta, rows, *settings);
            *self = Self::SparseSteps(Box::new(sparse));
        }
        self.stage().advance(steps)
    }

    fn bounds(&mut self) -> Result<Bounds> {
        self.stage().bounds()
    }

    fn confirm(&mut self) -> Result<Bounds> {
        self.stage().confirm()
    }
}
