//! Preconditions a Newton step of transport by the plan's large entries, which are few at a small `reg`.
//!
//! The dual in the potentials of both sides has the Hessian [diag(column sums), plan'; plan, diag(source)].
//! Leaving the small entries only on its diagonal makes it sparse enough to factor. Solving with that, for
//! a right-hand side of zero on the rows, approximates the inverse of the semi-dual's Hessian.

use std::iter::zip;
use std::ops::ControlFlow;

use crate::linalg::sparse::Sparse;
use crate::linalg::sparse_gram::SparseGram;
use crate::maps::gibbs::PotentialKernel;
use crate::runtime::interrupt::checkpoint;
use crate::tolerances::TINY;

/// The most entries of the plan that are kept, for each row and column.
const KEPT: usize = 8;

/// A plan, as a kernel with the factors of its rows and of its columns.
pub struct PlanEntries<'a> {
    pub kernel: &'a dyn PotentialKernel,
    pub factors: [&'a [f64]; 2],
    pub histograms: [&'a [f64]; 2],
}

impl PlanEntries<'_> {
    /// The entries above that fraction of the lighter of their two bins. They are the edges of a graph on
    /// the columns and then the rows, and come with their masses. `None` if they are too many.
    fn large(&self, fraction: f64) -> Option<(Sparse<'static>, Vec<f64>)> {
        let ([rows, columns], [source, target]) = (self.factors, self.histograms);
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
            if masses.len() > KEPT * nodes {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        });
        let (starts, values) = ((0..=masses.len()).map(|k| 2 * k).collect(), vec![1.0; ends.len()]);
        flow.is_continue().then(|| {
            (Sparse { starts, columns: ends.into(), values: values.into(), width: nodes }, masses)
        })
    }
}

#[derive(Default)]
pub struct Preconditioner {
    /// The fraction that the last factor was built with.
    fraction: f64,
}

impl Preconditioner {
    /// Returns a function that writes the preconditioned form of its first argument to its second. `added` is
    /// the damping of each column. If the entries cannot be had, only the diagonal is used.
    pub fn prepare(
        &mut self,
        plan: PlanEntries<'_>,
        (column_sums, added): (&[f64], &[f64]),
        least_fraction: f64,
    ) -> impl FnMut(&[f64], &mut [f64]) + use<> {
        self.fraction = least_fraction.max(self.fraction / 16.0);
        let has_rows = plan.kernel.logarithms().is_none();
        let mut factor = if has_rows { self.factor(&plan, column_sums, added) } else { None };
        let diagonal: Vec<f64> = zip(column_sums, added).map(|(sum, added)| sum + added).collect();
        let mut nodes = vec![0.0; diagonal.len() + plan.histograms[0].len()];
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

    /// Raises the fraction until the large entries have a sparse factor.
    fn factor(
        &mut self,
        plan: &PlanEntries<'_>,
        column_sums: &[f64],
        added: &[f64],
    ) -> Option<SparseGram> {
        loop {
            if let Some((edges, masses)) = plan.large(self.fraction) {
                let graph = edges.transposed(0..edges.height());
                if let Some(mut gram) = SparseGram::new(&graph) {
                    let mut diagonal = [column_sums, plan.histograms[0]].concat();
                    for (node, entry) in diagonal.iter_mut().enumerate() {
                        *entry = (*entry - graph.dot(node, &masses)).max(0.0)
                            + added.get(node).unwrap_or(&TINY);
                    }
                    return gram.factor(&graph, &masses, &diagonal).then_some(gram);
                } else if masses.is_empty() {
                    return None;
                }
            }
            self.fraction = (4.0 * self.fraction).max(self.fraction.powf(0.8));
        }
    }
}
