//! The distortions of rate-distortion or the costs of transport: a stored matrix, or distances of points.

use std::borrow::Cow;
use std::iter::zip;
use std::ops::Range;

use super::grid::{Axis, Grid};
use super::point_pairs::PointPairs;
use super::sweeper::Sweeper;
use crate::runtime::interrupt::checkpoint;
use crate::runtime::memory::require_memory;
use crate::runtime::threads::Workers;
use crate::simd::vector::{add_scaled, finite_range, largest, smallest, sum};
use crate::{Error, Result};

/// Sums and differences of a few costs up to this size do not overflow.
const MAX_COST: f64 = 1e300;

/// A cost for each pair of a row and a column. Infinity forbids a pair.
pub struct CostMatrix<'a> {
    pub shape: (usize, usize),
    /// Row after row. Empty if the costs are computed from `points`.
    values: Cow<'a, [f64]>,
    pub points: Option<PointPairs<'a>>,
    /// The product grid that the points lie on, if it is to be used.
    pub grid: Option<Grid>,
}

/// A row's least and greatest finite cost, and a sum that is infinite if the row forbids a pair.
pub type RowRange = (f64, f64, f64);

impl<'a> CostMatrix<'a> {
    pub fn of_values(values: Cow<'a, [f64]>, shape: (usize, usize)) -> Self {
        Self { shape, values, points: None, grid: None }
    }

    pub fn of_points(points: PointPairs<'a>) -> Self {
        Self { shape: points.shape(), values: Cow::default(), points: Some(points), grid: None }
    }

    /// The points' grid, if they have one that saves work.
    pub fn find_grid(&self) -> Option<Grid> {
        let PointPairs { samples, reproductions, coordinates, metric, .. } =
            self.points.as_ref()?;
        Grid::find(samples, reproductions, *coordinates, *metric)
    }

    /// Allocates the buffer that [`Self::row`] and [`Self::part`] need.
    pub fn row_buffer(&self) -> Vec<f64> {
        vec![0.0; if self.points.is_some() { self.shape.1 } else { 0 }]
    }

    /// One row's costs. They are borrowed from the matrix, or computed into `buffer`.
    #[inline]
    pub fn row<'s>(&'s self, row: usize, buffer: &'s mut [f64]) -> &'s [f64] {
        self.part(row, 0..self.shape.1, buffer)
    }

    /// One row's costs in a window of columns.
    #[inline]
    pub fn part<'s>(
        &'s self,
        row: usize,
        window: Range<usize>,
        buffer: &'s mut [f64],
    ) -> &'s [f64] {
        let Some(points) = &self.points else { return &self.values[row * self.shape.1..][window] };
        points.distances(row, window.start, &mut buffer[..window.len()]);
        &buffer[..window.len()]
    }

    /// A function that writes a row's costs in these columns.
    pub fn columns<'s>(&'s self, columns: &'s [usize]) -> impl Fn(usize, &mut [f64]) + Sync {
        let chosen = self.points.as_ref().map(|points| points.with_columns(columns));
        move |row, out| {
            checkpoint(4 * out.len());
            match &chosen {
                Some(points) => points.distances(row, 0, out),
                None => zip(out, columns)
                    .for_each(|(out, y)| *out = self.values[row * self.shape.1 + y]),
            }
        }
    }

    /// The costs of some rows and columns. They are stored, unless they come from points and are many.
    pub fn submatrix(&self, rows: &[usize], columns: &[usize]) -> Result<CostMatrix<'static>> {
        let shape = (rows.len(), columns.len());
        // The kernel takes as much memory again.
        let is_large = |points: &&PointPairs<'_>| !points.is_worth_storing(2 * shape.0 * shape.1);
        if let Some(points) = self.points.as_ref().filter(is_large) {
            let PointPairs { reproductions, coordinates, metric, .. } =
                points.with_columns(columns);
            let samples = rows.iter().flat_map(|&row| points.sample(row)).copied().collect();
            let chosen = PointPairs::new(samples, reproductions, coordinates, metric);
            return Ok(CostMatrix::of_points(chosen));
        }
        require_memory(shape.0 as f64 * shape.1 as f64, 1.0)?;
        let (mut values, write_row) = (vec![0.0; shape.0 * shape.1], self.columns(columns));
        zip(rows, values.chunks_mut(shape.1)).for_each(|(&row, out)| write_row(row, out));
        Ok(CostMatrix::of_values(values.into(), shape))
    }

    /// A range of columns that holds all of a row's costs up to `limit`, if one can be found
    /// without computing the row.
    pub fn window_below(&self, row: usize, limit: f64) -> Option<Range<usize>> {
        self.points.as_ref()?.window_below(row, limit)
    }

    /// Checks the costs. Returns each row's range, and for each column y the mean of cost(x, y) -
    /// min cost(x, .) under `source`, which may be empty. For points on a line, only the columns
    /// that can have an extreme mean get it, and the rest are infinite. An error calls a bad cost
    /// `name(row, column)`.
    pub fn survey(
        &self,
        source: &[f64],
        workers: Workers,
        name: impl Fn(usize, usize) -> String,
    ) -> Result<(Vec<RowRange>, Vec<f64>)> {
        let (mut ranges, mut excesses) =
            (vec![(0.0, 0.0, 0.0); self.shape.0], vec![0.0; self.shape.1]);
        if let Some(grid) = &self.grid {
            let extremes = zip(grid.row_sums(smallest), grid.row_sums(largest));
            ranges = extremes.map(|(least, greatest)| (least, greatest, 0.0)).collect();
            grid.axes.iter().for_each(|axis| add_mean_excesses(axis, source, &mut excesses));
        } else if let Some(line) = self.points.as_ref().filter(|points| points.is_line()) {
            for (x, range) in ranges.iter_mut().enumerate() {
                *range = finite_range(&line.extremes_of(x).map(|y| line.distance(x, y)));
            }
            excesses.fill(f64::INFINITY);
            for y in line.mean_extremes(source) {
                let terms = zip(source, &ranges).enumerate();
                excesses[y] = sum(terms.map(|(x, (p, range))| p * (line.distance(x, y) - range.0)));
            }
        } else {
            let length = workers.share(ranges.len());
            let jobs = (0..).step_by(length).zip(ranges.chunks_mut(length));
            Sweeper::new(workers).add_up(jobs, &mut excesses, |(first, ranges), sums| {
                let mut buffer = self.row_buffer();
                for (x, range) in (first..).zip(ranges) {
                    let row = self.row(x, &mut buffer);
                    *range = finite_range(row);
                    if let Some(weight) = source.get(x).filter(|weight| **weight > 0.0) {
                        zip(&mut *sums, row)
                            .for_each(|(sum, cost)| *sum += weight * (cost - range.0));
                    }
                }
            });
        }
        let is_bad = |&(least, greatest, total): &RowRange| {
            total.is_nan() || least < -MAX_COST || greatest > MAX_COST
        };
        let Some(x) = ranges.iter().position(is_bad) else { return Ok((ranges, excesses)) };
        let row = self.row(x, &mut self.row_buffer()).to_vec();
        let is_valid = |cost: &f64| *cost == f64::INFINITY || cost.abs() <= MAX_COST;
        let y = row.iter().position(|cost| !is_valid(cost)).unwrap_or(0);
        Err(Error::Invalid(format!(
            "{} is {:e}; give a number within 1e300 of zero, or inf to forbid the pair",
            name(x, y),
            row[y]
        )))
    }
}

/// Adds one axis's part of each column's mean excess.
fn add_mean_excesses(axis: &Axis, source: &[f64], excesses: &mut [f64]) {
    let mut of_levels = vec![0.0; axis.width];
    let masses = Axis::marginal(&axis.rows, axis.height(), source);
    for (row, mass) in zip(axis.offsets(smallest).chunks(axis.width), masses) {
        add_scaled(&mut of_levels, mass, row);
    }
    zip(excesses, &axis.columns).for_each(|(sum, &level)| *sum += of_levels[level as usize]);
}
