//! A cheap prediction of the slope, for an output distribution of small support.

use super::goal::Goal;
use super::search::{Next, SlopeSearch};
use super::table::Table;
use crate::maps::gibbs::moments::RowSums;
use crate::maps::gibbs::slope::Slope;
use crate::simd::buffers::sized;
use crate::simd::tilt::tilt_row;

/// Finds the slope on the few columns that carry mass, so that one full pass confirms it.
#[derive(Default)]
pub struct HeavyColumns {
    columns: Vec<usize>,
    weights: Vec<f64>,
    values: Vec<f64>,
    scratch: Vec<f64>,
    rows: Option<RowSums>,
}

impl HeavyColumns {
    /// `window` is how many columns of a row a full pass reads: none on a grid.
    pub fn predict(
        &mut self,
        table: &Table<'_>,
        goal: Goal,
        start: Slope,
        output: &[f64],
        (floor, accuracy): (f64, f64),
        window: usize,
    ) -> Slope {
        if window == 0 {
            return start;
        }
        self.columns.clear();
        self.columns.extend((0..table.width).filter(|&y| output[y] > 10.0 * floor));
        if 3 * self.columns.len() + 16 > window {
            return start;
        }
        // The spare columns hold the row's origin, to stand in for all those at the floor.
        let width = (self.columns.len() + 1).next_multiple_of(4);
        sized(&mut self.weights, width).fill(floor);
        self.weights.iter_mut().zip(&self.columns).for_each(|(weight, &y)| *weight = output[y]);
        let (buffer, rest) =
            sized(&mut self.scratch, table.width + 2 * width).split_at_mut(table.width);
        let (kernel, weighted) = rest.split_at_mut(width);
        for (x, values) in
            sized(&mut self.values, table.height() * width).chunks_mut(width).enumerate()
        {
            let row = table.costs.row(x, buffer);
            values[self.columns.len()..].fill(table.origin(x, start.side));
            values.iter_mut().zip(&self.columns).for_each(|(value, &y)| *value = row[y]);
        }
        let rows = self.rows.get_or_insert_with(|| RowSums::new(table.height()));
        let (mut slope, mut search) = (start, SlopeSearch::new(goal, accuracy));
        for _ in 0..12 {
            let tilt = table.tilt(slope, true);
            for (x, values) in self.values.chunks(width).enumerate() {
                rows.set(x, tilt_row(tilt.of_row(x), values, &self.weights, kernel, weighted));
            }
            match search.next(table, slope, &rows.moments(&table.source, tilt.scale)) {
                Next::Done => return slope,
                // Newton's method squares the error, so a small step needs no further look.
                Next::Try(next) if (next.size / slope.size - 1.0).powi(2) < 0.01 * accuracy => {
                    return next;
                }
                Next::Try(next) if next.side == start.side => slope = next,
                _ => break,
            }
        }
        start
    }
}
