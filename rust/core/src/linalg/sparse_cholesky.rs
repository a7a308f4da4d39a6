//! Sparse Cholesky factors, as `L D L'`, by faer. The ordering and the symbolic analysis are done
//! once, and serve all matrices with the same pattern.

use std::mem::replace;
use std::sync::Arc;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::linalg::cholesky::{LdltRef, SymbolicCholesky, factorize_symbolic_cholesky};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par, Side};

use super::cholesky::{DROPPED, dropping};
use super::sparse::Sparse;
use crate::runtime::interrupt::poll_while_running;
use crate::runtime::memory::{require_memory, reserve};

/// Roughly the time that the ordering takes for each entry of the matrix, in multiply-adds.
const ORDERING: usize = 1000;

/// The positions of a lower triangle's entries, with their symbolic factorisation. Column j has the
/// rows `rows[starts[j]..starts[j + 1]]`, the diagonal first.
pub struct Pattern {
    pub starts: Vec<usize>,
    pub rows: Vec<usize>,
    symbolic: SymbolicCholesky<usize>,
}

/// The numeric factor of a matrix with a given pattern.
pub struct SparseCholesky {
    pub pattern: Arc<Pattern>,
    factor: Vec<f64>,
    scratch: MemBuffer,
}

/// The `starts` and `rows` of the lower triangle of `matrix * transpose`, or `None` if that has
/// more than `most` entries.
pub fn lower_triangle(
    matrix: &Sparse<'_>,
    transpose: &Sparse<'_>,
    most: usize,
) -> Option<(Vec<usize>, Vec<usize>)> {
    let size = matrix.height();
    let (mut starts, mut rows, mut seen_by) = (vec![0], Vec::new(), vec![usize::MAX; size]);
    for j in 0..size {
        reserve(&mut rows, size - j);
        rows.push(j);
        let later = |(k, _)| transpose.row(k).rev().map(|(i, _)| i).take_while(move |i| *i > j);
        rows.extend(matrix.row(j).flat_map(later).filter(|&i| replace(&mut seen_by[i], j) != j));
        rows[starts[j]..].sort_unstable();
        starts.push(rows.len());
        if rows.len() > most {
            return None;
        }
    }
    Some((starts, rows))
}

impl Pattern {
    /// `None` if memory is short.
    pub fn new(starts: Vec<usize>, rows: Vec<usize>) -> Option<Self> {
        require_memory(rows.len() as f64, 8.0).ok()?;
        poll_while_running(ORDERING * rows.len(), (starts, rows), move |(starts, rows)| {
            let (shape, order) = (shape(&starts, &rows), Default::default());
            let symbolic =
                factorize_symbolic_cholesky(shape, Side::Lower, order, Default::default()).ok()?;
            Some(Self { starts, rows, symbolic })
        })
    }

    /// The pattern of a [`lower_triangle`]. `None` if that has too many entries, or memory is
    /// short.
    pub fn of_gram(matrix: &Sparse<'_>, transpose: &Sparse<'_>, most: usize) -> Option<Self> {
        lower_triangle(matrix, transpose, most).and_then(|(starts, rows)| Self::new(starts, rows))
    }

    /// The number of entries that the factor stores, including fill.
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

    /// Factors the matrix whose entries are `values`, in the pattern's order, and drops the
    /// unknowns whose pivots are at most `least_pivot`. Returns their number, or `None` if the
    /// matrix is not finite.
    pub fn factor(&mut self, values: Vec<f64>, least_pivot: f64) -> Option<usize> {
        let (size, entries) = (self.pattern.starts.len() - 1, self.factor.len());
        // The fill gathers in a dense corner, whose n^2 entries take about n^3 operations.
        let work = (entries as f64).powf(1.5) as usize;
        let scratch = std::mem::replace(&mut self.scratch, MemBuffer::new(Default::default()));
        let parts = (Arc::clone(&self.pattern), values, std::mem::take(&mut self.factor), scratch);
        let finite;
        (finite, self.factor, self.scratch) = poll_while_running(work, parts, move |parts| {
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

    /// Solves in place with the last matrix that was factored.
    pub fn solve(&mut self, vector: &mut [f64]) {
        crate::runtime::interrupt::checkpoint(4 * self.factor.len());
        let size = vector.len();
        LdltRef::new(&self.pattern.symbolic, &self.factor).solve_in_place_with_conj(
            Conj::No,
            MatMut::from_column_major_slice_mut(vector, size, 1),
            Par::Seq,
            MemStack::new(&mut self.scratch),
        );
    }
}
