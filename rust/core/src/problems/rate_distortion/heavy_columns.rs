//! A cheap prediction of the slope, for an output distribution of small support.

use super::goal::Goal;
use super::search::{SlopeSearch, Verdict};
use super::table::RateData;
use crate::maps::gibbs::moments::RowSums;
use crate::maps::gibbs::slope::Slope;
use crate::simd::buffers::sized;
use crate::simd::tilt::tilt_row;

/// Searches for the slope on a copy of the few columns that carry mass, so that one pass over the
/// whole kernel usually confirms it.
#[derive(Default)]
pub struct HeavyColumns {
    columns: Vec<usize>,
    /// The masses of `columns`, and their distortions row after row. Both are padded to whole
    /// vectors.
    weights: Vec<f64>,
    values: Vec<f64>,
    scratch: Vec<f64>,
    rows: Option<RowSums>,
}

impl HeavyColumns {
    /// Picks the columns whose mass is well above `floor`. Returns whether they are few beside
    /// `window`, the number of entries in a row of the stored kernel.
    pub fn select(&mut self, output: &[f64], floor: f64, window: usize) -> bool {
        self.columns.clear();
        self.columns.extend((0..output.len()).filter(|&y| output[y] > 10.0 * floor));
        // At least one padding column has the distance zero, and represents all the columns at the floor.
        sized(&mut self.weights, (self.columns.len() + 1).next_multiple_of(4)).fill(floor);
        self.weights.iter_mut().zip(&self.columns).for_each(|(weight, &y)| *weight = output[y]);
        3 * self.columns.len() + 16 <= window
    }

    /// The slope that meets the goal on the selected columns, or `start` if the search fails.
    pub fn predict(
        &mut self,
        table: &RateData<'_>,
        goal: Goal,
        start: Slope,
        accuracy: f64,
    ) -> Slope {
        let width = self.weights.len();
        let (buffer, rest) =
            sized(&mut self.scratch, table.width + 2 * width).split_at_mut(table.width);
        let (kernel, weighted) = rest.split_at_mut(width);
        let copy = sized(&mut self.values, table.height() * width);
        for (x, values) in copy.chunks_mut(width).enumerate() {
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
                Verdict::Done => return slope,
                // Newton's method squares the error, so a small step needs no further trial.
                Verdict::Try(next) if (next.size / slope.size - 1.0).powi(2) < 0.01 * accuracy => {
                    return next;
                }
                Verdict::Try(next) if next.side == start.side => slope = next,
                _ => break,
            }
        }
        start
    }
}
