//! A preconditioner for a sparse Gram matrix whose own factor would fill in: its diagonal blocks,
//! on clusters of the rows that are most alike.

use super::sparse::Sparse;
use super::sparse_cholesky::SparseGram;
use crate::tolerances::NEGLIGIBLE;

const MAX_CLUSTER: usize = 24;
/// How many of a row's most similar neighbours may pull it into a cluster.
const NEIGHBOURS: usize = 4;

pub struct ClusteredGram {
    /// The matrix with each column split by cluster, and the column that each part came from.
    split: Sparse<'static>,
    origins: Vec<usize>,
    pub gram: SparseGram,
}

fn root(parents: &mut [usize], mut row: usize) -> usize {
    while parents[row] != row {
        parents[row] = parents[parents[row]];
        row = parents[row];
    }
    row
}

/// Each row's cluster, by the cosines between rows under the columns' weights.
fn clusters(matrix: &Sparse<'_>, transpose: &Sparse<'_>, weights: &[f64]) -> Vec<usize> {
    let size = matrix.height();
    let length = |j: usize| {
        matrix
            .row(j)
            .map(|(k, value)| weights[k] * value * value)
            .sum::<f64>()
            .sqrt()
            .max(NEGLIGIBLE)
    };
    let (lengths, mut sums): (Vec<f64>, _) = ((0..size).map(length).collect(), vec![0.0; size]);
    let (mut links, mut touched) = (Vec::new(), Vec::new());
    for j in 0..size {
        for (column, value) in matrix.row(j) {
            for (i, other) in transpose.row(column).filter(|(i, _)| *i != j) {
                if sums[i] == 0.0 {
                    touched.push(i);
                }
                sums[i] += weights[column] * value * other;
            }
        }
        let first = links.len();
        links.extend(
            touched
                .drain(..)
                .map(|i| (std::mem::take(&mut sums[i]) / lengths[i] / lengths[j], i, j)),
        );
        links[first..].sort_unstable_by(|a: &(f64, usize, usize), b| b.0.total_cmp(&a.0));
        links.truncate(first + NEIGHBOURS);
    }
    links.sort_by(|a, b| b.0.total_cmp(&a.0));
    let (mut parents, mut sizes): (Vec<usize>, _) = ((0..size).collect(), vec![1; size]);
    for (_, i, j) in links {
        let (i, j) = (root(&mut parents, i), root(&mut parents, j));
        if i != j && sizes[i] + sizes[j] <= MAX_CLUSTER {
            (parents[j], sizes[i]) = (i, sizes[i] + sizes[j]);
        }
    }
    (0..size).map(|row| root(&mut parents, row)).collect()
}

impl ClusteredGram {
    /// `None` if finding the clusters would cost more than many products, or memory is short.
    pub fn new(matrix: &Sparse<'_>, weights: &[f64]) -> Option<Self> {
        crate::memory::require_memory(matrix.values.len() as f64, 8.0).ok()?;
        let transpose = matrix.transposed(0..matrix.height());
        if transpose.pairs() > 200.0 * matrix.values.len() as f64 {
            return None;
        }
        let labels = clusters(matrix, &transpose, weights);
        let (mut parts, mut origins, mut groups) =
            (Sparse::empty(matrix.height()), Vec::new(), vec![usize::MAX; matrix.height()]);
        for column in 0..matrix.width {
            for (first, _) in transpose.row(column) {
                if std::mem::replace(&mut groups[labels[first]], column) != column {
                    parts.push(
                        transpose.row(column).filter(|(row, _)| labels[*row] == labels[first]),
                    );
                    origins.push(column);
                }
            }
        }
        let split = parts.transposed(0..origins.len());
        drop((parts, transpose));
        Some(Self { gram: SparseGram::new(&split)?, split, origins })
    }

    /// As [`SparseGram::factor`].
    pub fn factor(&mut self, scales: &[f64], weights: &[f64], added: &[f64]) -> bool {
        let weights: Vec<f64> = self.origins.iter().map(|&column| weights[column]).collect();
        self.gram.factor(&self.split, scales, &weights, added)
    }
}
