//! The Cholesky factor, as L D L', of sparse matrices that share one pattern.

use std::mem::replace;
use std::sync::Arc;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::linalg::cholesky::{LdltRef, SymbolicCholesky, factorize_symbolic_cholesky};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par, Side};

use super::abandon::uninterrupted;
use super::dense::{DROPPED, dropping};
use super::sparse::Sparse;
use crate::memory::{claim, require_memory, reserve};
use crate::tolerances::RIDGE;

/// The time that ordering takes for each entry, in multiply-adds.
const ORDERING: usize = 1000;

/// The lower triangle, by columns, with the order of elimination.
pub struct Pattern {
    pub starts: Vec<usize>,
    pub rows: Vec<usize>,
    symbolic: SymbolicCholesky<usize>,
}

pub struct SparseCholesky {
    pub pattern: Arc<Pattern>,
    factor: Vec<f64>,
    scratch: MemBuffer,
}

impl Pattern {
    /// Of `matrix` times its `transpose`. `None` if it has over `most` entries, or memory is short.
    pub fn of_gram(matrix: &Sparse<'_>, transpose: &Sparse<'_>, most: usize) -> Option<Self> {
        let size = matrix.height();
        let (mut starts, mut rows, mut seen_by) = (vec![0], Vec::new(), vec![usize::MAX; size]);
        for j in 0..size {
            reserve(&mut rows, size - j);
            rows.push(j);
            let later = |(k, _)| transpose.row(k).rev().map(|(i, _)| i).take_while(move |i| *i > j);
            rows.extend(
                matrix.row(j).flat_map(later).filter(|&i| replace(&mut seen_by[i], j) != j),
            );
            rows[starts[j]..].sort_unstable();
            starts.push(rows.len());
            if rows.len() > most {
                return None;
            }
        }
        require_memory(rows.len() as f64, 8.0).ok()?;
        uninterrupted(ORDERING * rows.len(), (starts, rows), move |(starts, rows)| {
            let (shape, order) = (shape(&starts, &rows), Default::default());
            let symbolic =
                factorize_symbolic_cholesky(shape, Side::Lower, order, Default::default()).ok()?;
            Some(Self { starts, rows, symbolic })
        })
    }

    pub fn factor_entries(&self) -> usize {
        self.symbolic.len_val()
    }
}

fn shape<'a>(starts: &'a [usize], rows: &'a [usize]) -> SymbolicSparseColMatRef<'a, usize> {
    SymbolicSparseColMatRef::new_checked(starts.len() - 1, starts.len() - 1, starts, None, rows)
}

impl SparseCholesky {
    /// `None` if memory is short.
    pub fn new(pattern: Pattern) -> Option<Self> {
        let symbolic = &pattern.symbolic;
        let need = symbolic.factorize_numeric_ldlt_scratch::<f64>(Par::Seq, Default::default());
        let need = need.or(symbolic.solve_in_place_scratch::<f64>(1, Par::Seq));
        let cells = symbolic.len_val() + need.size_bytes() / 8 + 2 * pattern.rows.len();
        require_memory(cells as f64, 1.0).ok()?;
        let (factor, scratch) = (vec![0.0; symbolic.len_val()], MemBuffer::try_new(need).ok()?);
        Some(Self { pattern: Arc::new(pattern), factor, scratch })
    }

    /// Factors the matrix with those entries, without the unknowns whose pivots are at most
    /// `least_pivot`. Returns how many those are, or `None` if the matrix is not finite.
    pub fn factor(&mut self, values: Vec<f64>, least_pivot: f64) -> Option<usize> {
        let (size, entries) = (self.pattern.starts.len() - 1, self.factor.len());
        // Fill gathers in a dense corner, which takes most of the time.
        let work = (entries as f64).powf(1.5) as usize;
        let scratch = std::mem::replace(&mut self.scratch, MemBuffer::new(Default::default()));
        let parts = (Arc::clone(&self.pattern), values, std::mem::take(&mut self.factor), scratch);
        let finite;
        (finite, self.factor, self.scratch) = uninterrupted(work, parts, move |parts| {
            let (pattern, values, mut factor, mut scratch) = parts;
            let found = pattern.symbolic.factorize_numeric_ldlt(
                &mut factor,
                SparseColMatRef::new(shape(&pattern.starts, &pattern.rows), &values),
                Side::Lower,
                dropping(&vec![1; size], least_pivot),
                Par::Seq,
                MemStack::new(&mut scratch),
                Default::default(),
            );
            (found.is_ok(), factor, scratch)
        });
        finite.then(|| self.factor.iter().filter(|entry| **entry == DROPPED).count())
    }

    pub fn solve(&mut self, vector: &mut [f64]) {
        super::abandon::checkpoint(4 * self.factor.len());
        let size = vector.len();
        LdltRef::new(&self.pattern.symbolic, &self.factor).solve_in_place_with_conj(
            Conj::No,
            MatMut::from_column_major_slice_mut(vector, size, 1),
            Par::Seq,
            MemStack::new(&mut self.scratch),
        );
    }
}

/// The Gram matrix and its factor may each have this many entries for each of the matrix's.
const MAX_FILL: usize = 12;

/// Factors S A diag(weights) A' S + diag(added), where S scales the rows.
pub struct SparseGram {
    transpose: Sparse<'static>,

    factor: SparseCholesky,
}

impl SparseGram {
    /// Returns `None` if the factor would not be sparse, or would not fit in memory.
    pub fn new(matrix: &Sparse<'_>) -> Option<Self> {
        let (size, limit) = (matrix.height(), MAX_FILL * (matrix.values.len() + matrix.height()));
        let transpose = matrix.transposed(0..size);
        if transpose.pairs() > 100.0 * limit as f64 {
            return None;
        }
        let pattern = Pattern::of_gram(matrix, &transpose, limit)
            .filter(|own| own.factor_entries() <= limit)?;
        Some(Self { transpose, factor: SparseCholesky::new(pattern)? })
    }

    /// Returns false if the matrix is not positive definite.
    pub fn factor(
        &mut self,
        matrix: &Sparse<'_>,
        scales: &[f64],
        weights: &[f64],
        added: &[f64],
    ) -> bool {
        let size = matrix.height();
        let Pattern { starts, rows, .. } = &*self.factor.pattern;
        claim(rows.len());
        let (mut sums, mut values) = (vec![0.0; size], vec![0.0; rows.len()]);
        for j in 0..size {
            for (column, value) in matrix.row(j) {
                let factor = value * weights[column] * scales[j];
                let later = self.transpose.row(column).rev().take_while(|(i, _)| *i >= j);
                later.for_each(|(i, other)| sums[i] += factor * other);
            }
            for place in starts[j]..starts[j + 1] {
                values[place] = std::mem::take(&mut sums[rows[place]]) * scales[rows[place]];
            }
            values[starts[j]] = values[starts[j]] * (1.0 + RIDGE) + added[j];
        }
        self.factor.factor(values, 0.0) == Some(0)
    }

    pub fn solve(&mut self, vector: &mut [f64]) {
        self.factor.solve(vector);
    }
}
