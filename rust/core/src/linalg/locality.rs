//! An order of a sparse matrix's rows in which a product stays in the cache.
//!
//! Rows are sorted by their middle column, so that neighbours read nearby entries of the vector.
//! Among those, rows of equal length come together, which lets the processor predict where each
//! loop ends.

use super::sparse::Sparse;
use crate::runtime::interrupt::checkpoint;
use crate::runtime::memory::claim;

/// The width of the groups of columns by which rows are sorted.
const NEARBY: usize = 64;
/// Row lengths are told apart only below this.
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
    // A counting sort. For each key, `next` holds the counts of rows and entries, and then the next
    // free row and entry.
    let mut next = vec![(0, 0); matrix.width.div_ceil(NEARBY) * LENGTHS];
    let mut places: Vec<usize> = starts.windows(2).map(key).collect();
    for (&key, span) in places.iter().zip(starts.windows(2)) {
        next[key] = (next[key].0 + 1, next[key].1 + span[1] - span[0]);
    }
    let mut before = (0, 0);
    for slot in &mut next {
        (*slot, before) = (before, (before.0 + slot.0, before.1 + slot.1));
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
