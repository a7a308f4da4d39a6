//! The KKT system of a Newton step under linear equalities, in the coordinates of a [`Frame`].
//!
//! The step d minimises g . d + d' M d / 2 subject to A d = r, for a gradient g, a metric M and
//! residuals r. With M = L L', that is a least-norm problem in L' d (the range-space method). In
//! that form a QR factorisation can take over where the Schur complement A M^-1 A' is
//! ill-conditioned.

use super::cone::{Cone, Frame, Packing};
use crate::Result;
use crate::linalg::cholesky::Cholesky;
use crate::linalg::least_norm::{Blocks, Panels};
use crate::linalg::sparse::Sparse;
use crate::runtime::memory::require_memory;

/// The metric M, which is positive definite.
pub enum Weighting {
    /// A diagonal M, by the square roots of the diagonal of its inverse.
    Diagonal(Vec<f64>),
    /// A block-diagonal M, by the Cholesky factor of each block.
    Blocks(Vec<Cholesky>),
}

/// A KKT system for fixed rows, which is factored anew for each frame and metric.
pub struct KktSystem {
    /// The matrix A L'^-1, with its factorisation.
    panels: Panels,
    /// The entries of A in the panels' layout. Empty for states, whose rows are transformed to each
    /// new frame.
    unscaled: Vec<f64>,
    pub frame: Frame,
    metric: Weighting,
    /// Whether no row has an imaginary part.
    pub real_rows: bool,
}

impl KktSystem {
    /// For distributions, `blocks` is the block structure of the metrics that will be factored. It
    /// may be `None` if they are diagonal.
    pub fn new(rows: &Sparse<'_>, cone: Cone, blocks: Option<Blocks>) -> Result<Self> {
        let imaginary = |(column, value): (usize, f64)| {
            column < cone.matrix_length() && column % 2 == 1 && value != 0.0
        };
        let real_rows = cone.side == 0 || !(0..rows.height()).any(|k| rows.row(k).any(imaginary));
        let packing = Packing { cone, real: real_rows };
        let (panels, unscaled) = if cone.side > 0 {
            (Panels::dense(rows.height(), packing.length())?, Vec::new())
        } else {
            let panels = Panels::new(rows, blocks.unwrap_or_else(|| natural_blocks(rows)))?;
            require_memory(panels.values.len() as f64, 1.0)?;
            let unscaled = panels.values.clone();
            (panels, unscaled)
        };
        let metric = Weighting::Diagonal(Vec::new());
        Ok(Self { panels, unscaled, frame: Frame::plain(packing), metric, real_rows })
    }

    /// Factors the system. Returns false if the frame or the metric is not finite.
    pub fn factor(&mut self, rows: &Sparse<'_>, frame: Frame, metric: Weighting) -> Result<bool> {
        let length = frame.packing.length();
        if frame.packing.cone.side > 0 {
            if self.panels.blocks.order.len() != length {
                self.panels = Panels::dense(rows.height(), length)?;
            }
            for (k, row) in self.panels.values.chunks_mut(length).enumerate() {
                row.copy_from_slice(&frame.pull(&rows.dense_row(k)));
            }
        } else {
            self.panels.values.copy_from_slice(&self.unscaled);
            self.panels.each_panel(|_, members, panel| rescale(panel, members, &frame.scales));
        }
        self.panels.each_panel(|block, members, panel| match &metric {
            Weighting::Diagonal(roots) => rescale(panel, members, roots),
            Weighting::Blocks(factors) => factors[block].forward_each(panel),
        });
        (self.frame, self.metric) = (frame, metric);
        Ok(self.panels.factor())
    }

    /// The step d for the `gradient` g, which is zero by default, and the `residuals` r. Also
    /// returns the rows' multipliers.
    pub fn solve(&mut self, gradient: Option<&[f64]>, residuals: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let blocks = &self.panels.blocks;
        let mut vector = vec![0.0; blocks.order.len()];
        if let Some(gradient) = gradient {
            vector.iter_mut().zip(&blocks.order).for_each(|(entry, &k)| *entry = -gradient[k]);
            self.metric.apply(blocks, &mut vector, Cholesky::forward);
        }
        let multipliers = self.panels.project_onto(&mut vector, residuals);
        let (blocks, mut step) = (&self.panels.blocks, vec![0.0; vector.len()]);
        self.metric.apply(blocks, &mut vector, Cholesky::backward);
        blocks.order.iter().zip(vector).for_each(|(&k, entry)| step[k] = entry);
        (step, multipliers)
    }

    /// The change of the point, least in the metric, that changes the rows' values by `residuals`.
    pub fn correction(&mut self, residuals: &[f64]) -> Vec<f64> {
        let step = self.solve(None, residuals).0;
        self.frame.push(&step)
    }
}

impl Weighting {
    /// Multiplies `vector`, in the order of `blocks`, by L^-1 or by L'^-1, as `solve` does.
    fn apply(&self, blocks: &Blocks, vector: &mut [f64], solve: fn(&Cholesky, &mut [f64])) {
        match self {
            Self::Diagonal(roots) => rescale(vector, &blocks.order, roots),
            Self::Blocks(factors) => {
                factors.iter().zip(blocks.spans()).for_each(|(factor, span)| {
                    solve(factor, &mut vector[span]);
                });
            }
        }
    }
}

/// One dense panel, or a panel for each unknown if that is less work.
pub fn natural_blocks(rows: &Sparse<'_>) -> Blocks {
    let cells = rows.height() * rows.width;
    if cells > 24 * rows.values.len() || (cells > 1 << 20 && cells > 4 * rows.values.len()) {
        Blocks::singletons(rows.width)
    } else {
        Blocks::whole(rows.width)
    }
}

/// Multiplies the column of each of the panel's `members` by that member's scale.
fn rescale(panel: &mut [f64], members: &[usize], scales: &[f64]) {
    for row in panel.chunks_mut(members.len()) {
        row.iter_mut().zip(members).for_each(|(entry, &k)| *entry *= scales[k]);
    }
}
