//! The sparse matrix A diag(weights) A' + diag(added), and its Cholesky factor.
//!
//! If the whole factor would be too dense, only the diagonal blocks on [`clusters`] are factored,
//! and that factor preconditions conjugate gradients.

use super::clusters::clusters;
use super::conjugate_gradients::conjugate_gradients;
use super::sparse::Sparse;
use super::sparse_cholesky::{Pattern, SparseCholesky, lower_triangle};
use crate::Result;
use crate::runtime::interrupt::checkpoint;
use crate::runtime::memory::claim;
use crate::runtime::threads::Workers;
use crate::tolerances::RIDGE;

/// The Gram matrix and its factor may each have this many entries for each of the matrix's.
const MAX_FILL: usize = 12;

/// The pattern of the Gram matrix of one matrix A, which can be factored for many weights.
pub struct SparseGram {
    /// A'
    transpose: Sparse<'static>,
    /// The upper triangle of the Gram matrix, by rows.
    triangle: Sparse<'static>,
    /// `None` until the clusters are known.
    factor: Option<SparseCholesky>,
    /// The entries of the triangle that lie within clusters; empty if the factor has all.
    within: Vec<usize>,
    workers: Workers,
}

impl SparseGram {
    /// Prepares a factor of the whole matrix. `None` if it would not fit in memory, or would have
    /// more entries than both `entries` and [`MAX_FILL`] allow.
    pub fn within(matrix: &Sparse<'_>, entries: usize) -> Option<Self> {
        Self::analyse(matrix, entries, Workers::ONE).filter(|gram| gram.factor.is_some())
    }

    /// Prepares a factor of the whole matrix if that is sparse, and otherwise of its clusters.
    /// `None` if not even the Gram matrix is sparse.
    pub fn whole_or_by_clusters(matrix: &Sparse<'_>, workers: Workers) -> Option<Self> {
        Self::analyse(matrix, 0, workers)
    }

    fn analyse(matrix: &Sparse<'_>, entries: usize, workers: Workers) -> Option<Self> {
        let size = matrix.height();
        let limit = entries.max(MAX_FILL * (matrix.values.len() + size));
        let transpose = matrix.transposed(0..size);
        if transpose.pairs() > 100.0 * limit as f64 {
            return None;
        }
        let (starts, rows) = lower_triangle(matrix, &transpose, limit)?;
        claim(2 * rows.len());
        let triangle = Sparse {
            starts: starts.clone().into(),
            columns: rows.iter().map(|&row| row as u32).collect(),
            values: vec![0.0; rows.len()].into(),
            width: size,
        };
        let pattern = Pattern::new(starts, rows).filter(|found| found.factor_entries() <= limit);
        let factor = pattern.and_then(SparseCholesky::new);
        Some(Self { transpose, triangle, factor, within: Vec::new(), workers })
    }

    /// Assembles and factors the matrix for these weights. Returns false if it is not positive
    /// definite.
    pub fn factor(&mut self, matrix: &Sparse<'_>, weights: &[f64], added: &[f64]) -> bool {
        self.assemble(matrix, weights);
        if self.factor.is_none() {
            self.factor = self.pattern_of_clusters().and_then(SparseCholesky::new);
        }
        let Sparse { starts, values, .. } = &mut self.triangle;
        let values = values.to_mut();
        for (&start, added) in starts.iter().zip(added) {
            values[start] = values[start] * (1.0 + RIDGE) + added;
        }
        claim(values.len());
        let entries = match self.within.is_empty() {
            true => values.clone(),
            false => self.within.iter().map(|&place| values[place]).collect(),
        };
        self.factor.as_mut().is_some_and(|factor| factor.factor(entries, 0.0) == Some(0))
    }

    /// Writes A diag(weights) A' to `triangle`.
    fn assemble(&mut self, matrix: &Sparse<'_>, weights: &[f64]) {
        let Sparse { starts, columns: rows, values, .. } = &mut self.triangle;
        let (size, mut rest) = (matrix.height(), &mut values.to_mut()[..]);
        let chunk = self.workers.share(size);
        let jobs = (0..size).step_by(chunk).filter_map(|first| {
            let end = size.min(first + chunk);
            Some((first..end, rest.split_off_mut(..starts[end] - starts[first])?))
        });
        let (spans, owners, entries) =
            (&*self.transpose.starts, &*self.transpose.columns, &*self.transpose.values);
        self.workers.run(jobs, |(part, values)| {
            let (mut sums, offset) = (vec![0.0; size], starts[part.start]);
            for j in part {
                for (column, value) in matrix.row(j) {
                    let (factor, span) =
                        (value * weights[column], spans[column]..spans[column + 1]);
                    checkpoint(span.len());
                    let pairs = owners[span.clone()].iter().zip(&entries[span]).rev();
                    let later = pairs.take_while(|(i, _)| **i as usize >= j);
                    later.for_each(|(&i, other)| sums[i as usize] += factor * other);
                }
                for place in starts[j]..starts[j + 1] {
                    let i = rows[place] as usize;
                    values[place - offset] = std::mem::take(&mut sums[i]);
                }
            }
        });
    }

    /// Finds the clusters, fills `within`, and returns the pattern of their diagonal blocks.
    fn pattern_of_clusters(&mut self) -> Option<Pattern> {
        let (triangle, labels) = (&self.triangle, clusters(&self.triangle));
        let (mut starts, owner) = (vec![0], |place: usize| triangle.columns[place] as usize);
        for (j, label) in labels.iter().enumerate() {
            self.within.extend(triangle.span(j).filter(|&place| labels[owner(place)] == *label));
            starts.push(self.within.len());
        }
        Pattern::new(starts, self.within.iter().map(|&place| owner(place)).collect())
    }

    /// Solves with the factor alone, which is exact unless it is that of the clusters.
    pub fn solve(&mut self, vector: &mut [f64]) {
        if let Some(factor) = &mut self.factor {
            factor.solve(vector);
        }
    }

    /// Solves to that relative accuracy, and returns how many products conjugate gradients took.
    pub fn solve_to(&mut self, vector: &mut [f64], accuracy: f64) -> Result<usize> {
        let (Some(factor), false) = (&mut self.factor, self.within.is_empty()) else {
            self.solve(vector);
            return Ok(0);
        };
        let mut precondition = |residual: &[f64], image: &mut [f64]| {
            image.copy_from_slice(residual);
            factor.solve(image);
        };
        let mut times = |direction: &[f64], image: &mut [f64]| {
            symmetric_product(&self.triangle, direction, image);
            Ok(())
        };
        conjugate_gradients(&mut times, &mut precondition, vector, accuracy)
    }
}

/// The product with the symmetric matrix of which `triangle` has each row from the diagonal on.
fn symmetric_product(triangle: &Sparse<'_>, vector: &[f64], out: &mut [f64]) {
    let (columns, values) = (&*triangle.columns, &*triangle.values);
    checkpoint(4 * values.len());
    out.fill(0.0);
    for (j, span) in triangle.starts.windows(2).enumerate() {
        let mut total = values[span[0]] * vector[j];
        for (&i, entry) in columns[span[0] + 1..span[1]].iter().zip(&values[span[0] + 1..]) {
            total += entry * vector[i as usize];
            out[i as usize] += entry * vector[j];
        }
        out[j] += total;
    }
}
