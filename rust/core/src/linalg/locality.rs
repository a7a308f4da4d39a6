//! An order of a sparse matrix's rows in which a product stays in the cache.
//!
//! Rows that read the same columns come together, and among those the rows of equal length, so that
//! the processor foresees where each one ends.

use super::sparse::Sparse;
use crate::runtime::interrupt::checkpoint;
use crate::runtime::memory::claim;

/// Columns that count as one place, and the lengths that are told apart.
const NEARBY: usize = 64;
const LENGTHS: usize = 8;

/// The rows in that order, and for each row of `matrix` its place there.
pub fn sorted_rows(matrix: &Sparse<'_>) -> (Sparse<'static>, Vec<usize>) {
    let (starts, columns, values) = (&*matrix.starts, &*matrix.columns, &*matrix.values);
    claim(2 * (values.len() + starts.len()));
    let key = |span: &[usize]| {
        let middle =
            columns[span[0]..span[1]].get((span[1] - span[0]) / 2).map_or(0, |y| *y as usize);
        middle / NEARBY * LENGTHS + (span[1] - span[0]).min(LENGTHS - 1)
    };
    // A counting sort. Each key's next row, and its next entry.
    let mut next = vec![(0, 0); matrix.width.div_ceil(NEARBY) * LENGTHS];
    let mut places: Vec<usize> = starts.windows(2).map(key).collect();
    for (&key, span) in places.iter().zip(starts.windows(2)) {
        next[key] = (next[key].0 + 1, next[key].1 + span[1] - span[0]);
    }
    let mut before = (0, 0);
    for own in &mut next {
        (*own, before) = (before, (before.0 + own.0, before.1 + own.1));
    }
    let mut new_starts = vec![values.len(); starts.len()];
    let (mut new_columns, mut new_values) = (vec![0; values.len()], vec![0.0; values.len()]);
    for (place, span) in places.iter_mut().zip(starts.windows(2)) {
        let (row, entry) = next[*place];
        next[*place] = (row + 1, entry + span[1] - span[0]);
        (*place, new_starts[row]) = (row, entry);
        for (to, from) in (entry..).zip(span[0]..span[1]) {
            (new_columns[to], new_values[to]) = (columns[from], values[from]);
        }
        checkpoint(8 * (span[1] - span[0]));
    }
    let (starts, columns, values) = (new_starts.into(), new_columns.into(), new_values.into());
    (Sparse { starts, columns, values, width: matrix.width }, places)
}
