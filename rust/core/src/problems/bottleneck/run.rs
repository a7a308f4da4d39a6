//! One run: dense at first, and sparse from when that pays.

use ndarray::{Array2, ArrayView2};

use super::Bottleneck;
use super::clustering::Clustering;
use super::joint::Joint;
use super::sparse::{KEPT, SparseSteps};
use crate::kernels::sparse::Sparse;
use crate::memory::claim;
use crate::solver::driver::{Bounds, Iteration};
use crate::{Report, Result};

pub enum Run<'a> {
    /// With the threads for the sparse steps, if they may follow.
    Dense(Box<Clustering<'a>>, Option<Option<usize>>),
    SparseSteps(Box<SparseSteps<'a>>),
}

/// The entries above `least` of an encoder with one row for each cluster, without empty clusters.
pub fn sparsified(
    joint: &Joint,
    encoder: ArrayView2<'_, f64>,
    least: f64,
) -> Option<Sparse<'static>> {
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

    /// With an encoder of `clusters` columns, or without that of as many as are in use.
    pub fn into_answer(
        self,
        report: Report,
        symbols: usize,
        clusters: Option<usize>,
    ) -> Bottleneck {
        let (rows, measures) = match self {
            Self::SparseSteps(sparse) => sparse.into_encoder(),
            Self::Dense(dense, _) => {
                let mut rows = Sparse::empty(symbols);
                let used = |row: &&[f64]| row.iter().any(|weight| *weight > 0.0);
                let encoder = &dense.current.encoder;
                encoder.chunks(symbols).filter(used).for_each(|row| rows.push_dense(row));
                (rows, dense.current.measures)
            }
        };
        // Twice, because a curve keeps a copy.
        claim(2 * symbols * clusters.unwrap_or(rows.height()));
        let mut encoder = Array2::zeros((symbols, clusters.unwrap_or(rows.height())));
        (0..rows.height())
            .for_each(|t| rows.row(t).for_each(|(x, weight)| encoder[(x, t)] = weight));
        let (compression, relevance, entropy) =
            (measures.compression, measures.relevance, measures.entropy);
        Bottleneck { report, compression, relevance, entropy, encoder }
    }
}

impl Iteration for Run<'_> {
    fn advance(&mut self, steps: usize) -> Result<bool> {
        if let Self::Dense(dense, Some(threads)) = self {
            let (joint, rows) = (dense.joint, &dense.current.encoder);
            let shape = (rows.len() / joint.source.len(), joint.source.len());
            let rows = ArrayView2::from_shape(shape, rows).expect("it has whole rows");
            if let Some(encoder) = sparsified(joint, rows, KEPT) {
                *self = Self::SparseSteps(Box::new(SparseSteps::new(
                    joint, dense.beta, encoder, *threads,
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
