//! The sparse matrix S A diag(weights) A' S + diag(added), where S scales the rows, and its factor.
//!
//! Where the whole factor would fill in, that of the diagonal blocks on [`clusters`] preconditions.

use super::clusters::clusters;
use super::sparse::Sparse;
use super::sparse_cholesky::{Pattern, SparseCholesky, lower_triangle};
use crate::runtime::interrupt::checkpoint;
use crate::runtime::memory::claim;
use crate::runtime::threads::Workers;
use crate::tolerances::RIDGE;

/// The Gram matrix and its factor may each have this many entries for each of the matrix's.
const MAX_FILL: usize = 12;

pub struct SparseGram {
    transpose: Sparse<'static>,
    /// Each row from its diagonal on.
    triangle: Sparse<'static>,
    /// `None` until the clusters are known.
    factor: Option<SparseCholesky>,
    /// The entries of the triangle that lie within clusters; empty if the factor has all.
    within: Vec<usize>,
    workers: Workers,
}

impl SparseGram {
    /// `None` if the factor would not be sparse, or would not fit in memory.
    pub fn new(matrix: &Sparse<'_>) -> Option<Self> {
        Self::within(matrix, 0)
    }

    /// The same, but a factor of up to `entries` counts as sparse too.
    pub fn within(matrix: &Sparse<'_>, entries: usize) -> Option<Self> {
        Self::analyse(matrix, entries, Some(1)).filter(Self::is_exact)
    }

    /// `None` if not even the Gram matrix is sparse.
    pub fn whole_or_by_clusters(matrix: &Sparse<'_>, threads: Option<usize>) -> Option<Self> {
        Self::analyse(matrix, 0, threads)
    }

    fn analyse(matrix: &Sparse<'_>, entries: usize, threads: Option<usize>) -> Option<Self> {
        let (size, limit) =
            (matrix.height(), entries.max(MAX_FILL * (matrix.values.len() + matrix.height())));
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
        let pattern = Pattern::new(starts, rows).filter(|own| own.factor_entries() <= limit);
        let (factor, workers) =
            (pattern.and_then(SparseCholesky::new), Workers::new(threads, matrix.values.len()));
        Some(Self { transpose, triangle, factor, within: Vec::new(), workers })
    }

    /// Whether [`Self::solve`] inverts the whole matrix.
    pub fn is_exact(&self) -> bool {
        self.factor.is_some() && self.within.is_empty()
    }

    /// Returns false if the matrix is not positive definite.
    pub fn factor(
        &mut self,
        matrix: &Sparse<'_>,
        scales: &[f64],
        weights: &[f64],
        added: &[f64],
    ) -> bool {
        self.assemble(matrix, scales, weights);
        if self.factor.is_none() {
            self.factor = self.pattern_of_clusters().and_then(SparseCholesky::new);
        }
        let Sparse { starts, values, .. } = &mut self.triangle;
        let values = values.to_mut();
        for (&start, added) in starts.iter().zip(added) {
            values[start] = values[start] * (1.0 + RIDGE) + added;
        }
        claim(values.len());
        let own = match self.within.is_empty() {
            true => values.clone(),
            false => self.within.iter().map(|&place| values[place]).collect(),
        };
        self.factor.as_mut().is_some_and(|factor| factor.factor(own, 0.0) == Some(0))
    }

    fn assemble(&mut self, matrix: &Sparse<'_>, scales: &[f64], weights: &[f64]) {
        let Sparse { starts, columns: rows, values, .. } = &mut self.triangle;
        let (size, mut rest) = (matrix.height(), &mut values.to_mut()[..]);
        let share = self.workers.share(size);
        let jobs = (0..size).step_by(share).filter_map(|first| {
            let end = size.min(first + share);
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
                    later.for_each(|(&i, other)| sums[i as usize] += factor * scales[j] * other);
                }
                for place in starts[j]..starts[j + 1] {
                    let i = rows[place] as usize;
                    values[place - offset] = std::mem::take(&mut sums[i]) * scales[i];
                }
            }
        });
    }

    fn pattern_of_clusters(&mut self) -> Option<Pattern> {
        let (triangle, labels) = (&self.triangle, clusters(&self.triangle));
        let (mut starts, owner) = (vec![0], |place: usize| triangle.columns[place] as usize);
        for (j, label) in labels.iter().enumerate() {
            self.within.extend(triangle.span(j).filter(|&place| labels[owner(place)] == *label));
            starts.push(self.within.len());
        }
        Pattern::new(starts, self.within.iter().map(|&place| owner(place)).collect())
    }

    /// The product with the matrix last factored.
    pub fn times(&self, vector: &[f64], out: &mut [f64]) {
        let Sparse { starts, columns, values, .. } = &self.triangle;
        let (columns, values) = (&**columns, &**values);
        checkpoint(4 * values.len());
        out.fill(0.0);
        for (j, span) in starts.windows(2).enumerate() {
            let mut own = values[span[0]] * vector[j];
            for (&i, entry) in columns[span[0] + 1..span[1]].iter().zip(&values[span[0] + 1..]) {
                own += entry * vector[i as usize];
                out[i as usize] += entry * vector[j];
            }
            out[j] += own;
        }
    }

    pub fn solve(&mut self, vector: &mut [f64]) {
        if let Some(factor) = &mut self.factor {
            factor.solve(vector);
        }
    }
}
