//! Preconditions a Newton step of transport by the plan's large entries, which are few at a small
//! `reg`.
//!
//! The dual in the potentials of both sides has the Hessian [diag(column sums), plan'; plan,
//! diag(source)]. Dropping the small entries of the plan from the off-diagonal blocks makes that
//! matrix sparse enough to factor. The semi-dual's Hessian is its Schur complement. So a solve with
//! a right-hand side of zero on the rows approximates the inverse of the semi-dual's Hessian.

use std::iter::zip;
use std::ops::ControlFlow;

use super::{TransportData, TransportDual};
use crate::linalg::sparse::Sparse;
use crate::linalg::sparse_gram::SparseGram;
use crate::runtime::interrupt::checkpoint;
use crate::tolerances::TINY;

/// The most entries of the plan that are kept, for each row and column.
const KEPT: usize = 8;

impl TransportDual<'_> {
    /// The entries of the plan that exceed `large_fraction` of the lighter of their two bins, as
    /// the edges of a graph whose nodes are the columns and then the rows. Returns a matrix with
    /// one row for each edge, and the edges' masses. `None` if they are too many.
    fn large_entries(&self) -> Option<(Sparse<'static>, Vec<f64>)> {
        let TransportData { source, target, .. } = self.marginals;
        let (rows, columns, fraction) = (self.row_factors(), &self.factors, self.large_fraction);
        let (nodes, mut ends, mut masses) = (target.len() + source.len(), Vec::new(), Vec::new());
        let flow = self.kernel.try_each_row(&mut |i, row| {
            checkpoint(row.len());
            for (j, ((entry, factor), mass)) in zip(row, columns).zip(target).enumerate() {
                let lighter = if *mass < source[i] { *mass } else { source[i] };
                if rows[i] * entry * factor > fraction * lighter {
                    ends.extend([j as u32, (target.len() + i) as u32]);
                    masses.push(rows[i] * entry * factor);
                }
            }
            match masses.len() > KEPT * nodes {
                true => ControlFlow::Break(()),
                false => ControlFlow::Continue(()),
            }
        });
        let (starts, values) = ((0..=masses.len()).map(|k| 2 * k).collect(), vec![1.0; ends.len()]);
        let edges = Sparse { starts, columns: ends.into(), values: values.into(), width: nodes };
        flow.is_continue().then_some((edges, masses))
    }

    /// Returns a function that writes the preconditioned form of its first argument to its second.
    /// `added` is the damping of each column, and entries below `least_fraction` are never kept. If
    /// the kernel does not store its entries, only the diagonal is used.
    pub(super) fn preconditioner(
        &mut self,
        added: &[f64],
        least_fraction: f64,
    ) -> impl FnMut(&[f64], &mut [f64]) + use<> {
        self.large_fraction = least_fraction.max(self.large_fraction / 16.0);
        let mut factor = if self.kernel.logarithms().is_none() { self.factor(added) } else { None };
        let diagonal: Vec<f64> = zip(&self.column_sums, added).map(|(a, b)| a + b).collect();
        let mut nodes = vec![0.0; diagonal.len() + self.row_sums.len()];
        move |residual, image| {
            let Some(factor) = &mut factor else {
                return (0..image.len()).for_each(|j| image[j] = residual[j] / diagonal[j]);
            };
            nodes.fill(0.0);
            nodes[..residual.len()].copy_from_slice(residual);
            factor.solve(&mut nodes);
            image.copy_from_slice(&nodes[..residual.len()]);
        }
    }

    /// Raises `large_fraction` until the large entries have a sparse factor, and returns that
    /// factor.
    fn factor(&mut self, added: &[f64]) -> Option<SparseGram> {
        loop {
            if let Some((edges, masses)) = self.large_entries() {
                let graph = edges.transposed(0..edges.height());
                if let Some(mut gram) = SparseGram::within(&graph, 0) {
                    let mut diagonal = [&self.column_sums[..], self.marginals.source].concat();
                    for (node, entry) in diagonal.iter_mut().enumerate() {
                        *entry = (*entry - graph.dot(node, &masses)).max(0.0)
                            + added.get(node).unwrap_or(&TINY);
                    }
                    return gram.factor(&graph, &masses, &diagonal).then_some(gram);
                } else if masses.is_empty() {
                    return None;
                }
            }
            self.large_fraction = (4.0 * self.large_fraction).max(self.large_fraction.powf(0.8));
        }
    }
}
