//! Positive semidefinite matrices that are sums of small dense ones, and their Cholesky factors.

use super::cholesky::Cholesky;
use super::sparse::Sparse;
use super::sparse_cholesky::{Pattern, SparseCholesky};
use crate::runtime::interrupt::checkpoint;
use crate::runtime::memory::{claim, require_memory};
use crate::simd::buffers::clear;
use crate::simd::vector::multiply_each;
use crate::tolerances::LEAST_DIVISOR;
use crate::{Error, Result};

/// Up to this size a dense factor is as quick as a sparse one.
const ALWAYS_DENSE: usize = 200;

enum Factor {
    Dense(Cholesky),
    Sparse(SparseCholesky),
}

/// A positive semidefinite matrix A with its factor. It is stored as dense or as sparse, whichever
/// should be quicker to factor.
pub struct Symmetric {
    size: usize,
    /// The lower triangle by columns: in a square array if dense, or else in the factor's pattern.
    values: Vec<f64>,
    /// `1 / sqrt(A_jj)`, which scales the diagonal to one. Zero for an empty row.
    scales: Vec<f64>,
    factor: Factor,
}

impl Symmetric {
    /// A zero matrix. Each row of `cliques` lists the unknowns of one of the dense summands.
    pub fn new(cliques: &Sparse<'_>) -> Result<Self> {
        let size = cliques.width;
        let (length, factor) = match sparse_factor(cliques)? {
            Some(sparse) => (sparse.pattern.rows.len(), Factor::Sparse(sparse)),
            None => {
                require_memory((size as f64).powi(2), 2.0)?;
                (size * size, Factor::Dense(Cholesky::default()))
            }
        };
        Ok(Self { size, values: vec![0.0; length], scales: vec![0.0; size], factor })
    }

    pub fn clear(&mut self) {
        clear(&mut self.values);
    }

    /// Adds `entry(i, j)` to A at `(members[i], members[j])`, for all `i >= j`. `members` must be
    /// in rising order, and lie within one clique.
    #[inline]
    pub fn add(&mut self, members: &[u32], entry: impl Fn(usize, usize) -> f64) {
        checkpoint(members.len().pow(2));
        for (j, &column) in members.iter().enumerate() {
            let column = column as usize;
            let Factor::Sparse(SparseCholesky { pattern, .. }) = &self.factor else {
                let line = &mut self.values[column * self.size..][..self.size];
                (j..members.len()).for_each(|i| line[members[i] as usize] += entry(i, j));
                continue;
            };
            let (mut place, end) = (pattern.starts[column], pattern.starts[column + 1]);
            for (i, &member) in members.iter().enumerate().skip(j) {
                if pattern.rows[place] != member as usize {
                    place += pattern.rows[place..end].partition_point(|&row| row < member as usize);
                }
                self.values[place] += entry(i, j);
                place += 1;
            }
        }
    }

    /// Factors the matrix. An unknown whose pivot is at most the fraction `least_pivot` of its
    /// diagonal entry is dropped, and vanishes in solutions. Returns the number of dropped
    /// unknowns, or `None` if the matrix is not finite.
    pub fn factor(&mut self, least_pivot: f64) -> Option<usize> {
        let (size, values, scales) = (self.size, &mut self.values, &mut self.scales);
        for (j, scale) in scales.iter_mut().enumerate() {
            let diagonal = match &self.factor {
                Factor::Dense(_) => values[j * size + j],
                Factor::Sparse(sparse) => values[sparse.pattern.starts[j]],
            };
            *scale = if diagonal < LEAST_DIVISOR { 0.0 } else { diagonal.sqrt().recip() };
        }
        match &mut self.factor {
            Factor::Dense(factor) => factor.factor_dropping(size, least_pivot, |j, column| {
                let line = values[j * size..][j..size].iter().zip(&scales[j..]);
                column.iter_mut().zip(line).for_each(|(out, (a, b))| *out = a * b * scales[j]);
            }),
            Factor::Sparse(sparse) => {
                claim(values.len());
                let (Pattern { starts, rows, .. }, mut scaled) = (&*sparse.pattern, values.clone());
                for (j, span) in starts.windows(2).enumerate() {
                    (span[0]..span[1]).for_each(|k| scaled[k] *= scales[rows[k]] * scales[j]);
                }
                sparse.factor(scaled, least_pivot)
            }
        }
    }

    /// An estimate of one over the least eigenvalue of the scaled matrix, by one step of inverse
    /// iteration. It is not a bound.
    pub fn condition(&mut self) -> f64 {
        let probe = |k: usize| 1.5 + ((k * k) as f64).sin();
        let mut image: Vec<f64> = (0..self.size).map(|k| probe(k) / self.scales[k]).collect();
        self.solve(&mut image);
        let unscaled = image.iter().zip(&self.scales).map(|(entry, scale)| (entry / scale).abs());
        unscaled.fold(0.0, f64::max)
    }

    /// `vector = A^-1 vector`, after [`Self::factor`].
    pub fn solve(&mut self, vector: &mut [f64]) {
        multiply_each(vector, &self.scales);
        match &mut self.factor {
            Factor::Dense(factor) => factor.solve(vector),
            Factor::Sparse(sparse) => sparse.solve(vector),
        }
        multiply_each(vector, &self.scales);
    }
}

/// An empty sparse factor for these cliques, or `None` if a dense factor is better.
fn sparse_factor(cliques: &Sparse<'_>) -> Result<Option<SparseCholesky>> {
    let size = cliques.width;
    if size <= ALWAYS_DENSE || (0..cliques.height()).any(|k| 2 * cliques.span(k).len() > size) {
        return Ok(None);
    }
    let owners = cliques.transposed(0..cliques.height());
    let Some(pattern) = Pattern::of_gram(&owners, cliques, size * size / 8) else {
        return Ok(None);
    };
    let too_large = || Error::TooLarge("the Newton system does not fit in memory".into());
    // A factor that fills half its triangle is no quicker than a dense one, which can be interrupted.
    if 4 * pattern.factor_entries() > size * size
        && require_memory((size * size) as f64, 4.0).is_ok()
    {
        return Ok(None);
    }
    SparseCholesky::new(pattern).map(Some).ok_or_else(too_large)
}
