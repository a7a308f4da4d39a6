//! One run: dense at first, and sparse from when that pays.

use ndarray::{Array2, ArrayView2};

use super::Bottleneck;
use super::clustering::Clustering;
use super::joint::Joint;
use super::sparse::{Settings, SparseSteps};
use super::stage::Measures;
use crate::linalg::sparse::Sparse;
use crate::runtime::memory::claim;
use crate::solver::driver::{Bounds, Iteration};
use crate::{Report, Result};

/// A [`Bottleneck`] whose encoder is sparse, with one row for each cluster in use.
#[derive(Clone)]
pub struct Compact {
    pub report: Report,
    pub compression: f64,
    pub relevance: f64,
    pub entropy: f64,
    pub encoder: Sparse<'static>,
}

impl Compact {
    /// With an encoder of `clusters` columns, or without that of as many as are in use.
    pub fn expanded(self, clusters: Option<usize>) -> Bottleneck {
        let Self { report, compression, relevance, entropy, encoder } = self;
        Bottleneck {
            report,
            compression,
            relevance,
            entropy,
            encoder: by_symbol(&encoder, clusters),
        }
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

pub enum Run<'a> {
    /// With the settings for the sparse steps, if they may follow.
    Dense(Box<Clustering<'a>>, Option<Settings>),
    SparseSteps(Box<SparseSteps<'a>>),
}

/// The entries above `least` of an encoder with one row for each cluster, without empty clusters.
fn sparsified(joint: &Joint, encoder: ArrayView2<'_, f64>, least: f64) -> Option<Sparse<'static>> {
    let filled = encoder.fold(0, |count, weight| count + usize::from(*weight > least));
    SparseSteps::is_quicker(joint, encoder.nrows(), filled).then(|| {
        let mut sparse = Sparse::empty(encoder.ncols());
        for row in encoder.rows() {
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
        if let Self::Dense(dense, Some(settings)) = self {
            let (joint, rows) = (dense.joint, &dense.current.encoder);
            let shape = (rows.len() / joint.source.len(), joint.source.len());
            let rows = ArrayView2::from_shape(shape, rows).expect("it has whole rows");
            if let Some(encoder) = sparsified(joint, rows, settings.least_kept) {
                *self = Self::SparseSteps(Box::new(SparseSteps::new(
                    joint, dense.beta, encoder, *settings,
                )));
            }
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
