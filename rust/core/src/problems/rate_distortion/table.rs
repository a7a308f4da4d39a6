//! A checked source and distortion, with the ends of their curve.

use std::ops::Range;

use ndarray::ArrayView1;

use super::Distortion;
use super::values::Values;
use crate::error::require;
use crate::linalg::band::Windows;
use crate::linalg::double_double::Wide;
use crate::maps::grid::{Axis, Grid};
use crate::problems::input::{distribution, row_major};
use crate::runtime::interrupt::checkpoint;
use crate::runtime::memory::require_memory;
use crate::runtime::threads::{PartialSums, Workers};
use crate::simd::vector::{
    argmax, binary_scale, equal_to_rounding, finite_range, largest, smallest, sum,
};
use crate::{Error, Method, Options, Result};

/// Differences of two distortions must not overflow.
const MAX_DISTORTION: f64 = 1e300;

/// Source symbols of less mass stay out: they move nothing, and their cells would underflow.
pub const LEAST_MASS: f64 = 1e-40;

/// Which end of the distortions a slope pulls toward. Only an equality can need the greatest.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Side {
    Least = 0,
    Greatest = 1,
}

impl Side {
    pub fn sign(self) -> f64 {
        if self == Self::Least { 1.0 } else { -1.0 }
    }

    pub fn other(self) -> Self {
        if self == Self::Least { Self::Greatest } else { Self::Least }
    }
}

pub struct Table<'a> {
    pub source: Vec<f64>,
    pub width: usize,
    values: Values<'a>,
    pub grid: Option<Grid>,
    /// Each row's least and greatest finite distortion. All arithmetic is relative to one of
    /// them, so that an offset costs no accuracy.
    origins: Vec<[f64; 2]>,
    /// The least and the greatest expected distortion, with more digits than a steep slope magnifies.
    ends: [Wide; 2],
    /// How far off those may be as the caller computes them.
    pub rounding: f64,
    /// Each output's expected distortion above the least, if it were the only one used. On a
    /// line only those that can be extreme are known, and the rest are infinite.
    pub zero_rate_excess: Vec<f64>,
    /// Whether a symbol that occurs has a forbidden pair.
    pub forbids: bool,
    pub workers: Workers,
}

impl<'a> Table<'a> {
    pub fn new(
        source: ArrayView1<'_, f64>,
        distortion: &Distortion<'a>,
        options: &Options<'_>,
    ) -> Result<Self> {
        let (height, width) = distortion.shape();
        require!(height > 0 && width > 0, "distortion is empty; give at least one row and column");
        require!(
            source.len() == height,
            "source has {} symbols but distortion has {height} rows; give one row for each \
             source symbol{}",
            source.len(),
            if source.len() == width { " (transpose distortion)" } else { "" }
        );
        // Besides the matrices there are some thirty vectors of each side's length.
        require_memory(height.max(width) as f64, 30.0)?;
        let values = Values::new(distortion)?;
        let is_literal = options.method == Method::BregmanLiteral;
        let grid = if is_literal { None } else { values.grid() };
        // Only on a line or a grid does nothing read all the cells. A band, and the Newton finish,
        // ask for their own memory.
        if grid.is_none() && (options.method != Method::Auto || values.line().is_none()) {
            let copies = if is_literal { 3.0 } else { 1.0 };
            require_memory(height as f64 * width as f64, copies + 30.0 / height.min(width) as f64)?;
        }
        let mut table = Self {
            source: distribution("source", &row_major(&source)?, None)?,
            width,
            values,
            grid,
            origins: Vec::new(),
            ends: [Wide::ZERO; 2],
            rounding: 0.0,
            zero_rate_excess: Vec::new(),
            forbids: false,
            workers: Workers::new(options.threads, height * width),
        };
        table.survey(source)?;
        Ok(table)
    }

    /// Writes each row's least and greatest finite entry and its sum, and returns the excesses at rate zero.
    fn scan(&self, ranges: &mut [(f64, f64, f64)]) -> Vec<f64> {
        if let Some(grid) = &self.grid {
            let extremes = grid.row_sums(smallest).into_iter().zip(grid.row_sums(largest));
            ranges.iter_mut().zip(extremes).for_each(|(range, own)| *range = (own.0, own.1, 0.0));
            let mut excesses = vec![0.0; self.width];
            for axis in &grid.axes {
                let mut along = vec![0.0; axis.width];
                let masses = Axis::marginal(&axis.rows, axis.height(), &self.source);
                for (row, mass) in axis.values.chunks(axis.width).zip(masses) {
                    let least = smallest(row);
                    along
                        .iter_mut()
                        .zip(row)
                        .for_each(|(sum, value)| *sum += mass * (value - least));
                }
                excesses
                    .iter_mut()
                    .zip(&axis.columns)
                    .for_each(|(sum, &j)| *sum += along[j as usize]);
            }
            return excesses;
        }
        if let Some(line) = self.values.line() {
            for (x, range) in ranges.iter_mut().enumerate() {
                *range = finite_range(&line.extremes_of(x).map(|y| line.at(x, y)));
            }
            let mut excesses = vec![f64::INFINITY; self.width];
            for y in line.mean_extremes(&self.source) {
                let terms = self.source.iter().zip(&*ranges).enumerate();
                excesses[y] = sum(terms.map(|(x, (p, range))| p * (line.at(x, y) - range.0)));
            }
            return excesses;
        }
        let mut sums = PartialSums::new(self.workers, self.width);
        let share = self.workers.share(self.height());
        let jobs = ranges.chunks_mut(share).zip(sums.cleared()).enumerate();
        self.workers.run(jobs, |(part, (ranges, sums))| {
            let mut buffer = self.row_buffer();
            for (x, range) in (part * share..).zip(ranges) {
                let (row, weight) = (self.row(x, &mut buffer), self.source[x]);
                *range = finite_range(row);
                if weight > 0.0 {
                    sums.iter_mut()
                        .zip(row)
                        .for_each(|(sum, value)| *sum += weight * (value - range.0));
                }
            }
        });
        sums.total().to_vec()
    }

    fn survey(&mut self, weights: ArrayView1<'_, f64>) -> Result<()> {
        let mut ranges = vec![(0.0, 0.0, 0.0); self.height()];
        self.zero_rate_excess = self.scan(&mut ranges);
        for (x, &(least, greatest, total)) in ranges.iter().enumerate() {
            if total.is_nan() || least < -MAX_DISTORTION || greatest > MAX_DISTORTION {
                return Err(self.bad_cell(x));
            }
            if least == f64::INFINITY && self.source[x] > 0.0 {
                return Err(Error::Infeasible(format!(
                    "row {x} of distortion forbids every output; give it a finite entry"
                )));
            }
            self.forbids |= total == f64::INFINITY && self.source[x] > 0.0;
            self.origins.push(if least.is_finite() { [least, greatest] } else { [0.0; 2] });
        }
        // From the weights as they were given, because normalising has rounded them.
        let (shrink, mut totals) =
            (binary_scale(weights.fold(0.0, |a, b| b.max(a))), [Wide::ZERO; 3]);
        for (weight, origin) in weights.iter().zip(&self.origins) {
            checkpoint(200);
            for (total, value) in totals.iter_mut().zip([origin[0], origin[1], 1.0]) {
                *total += Wide::from(weight * shrink) * Wide::from(value);
            }
        }
        self.ends = [totals[0] / totals[2], totals[1] / totals[2]];
        let sizes = self.source.iter().zip(&self.origins).map(|(p, origin)| p * origin[0].abs());
        self.rounding = 8.0 * f64::EPSILON * sizes.sum::<f64>();
        Ok(())
    }

    fn bad_cell(&self, x: usize) -> Error {
        let mut buffer = self.row_buffer();
        let row = self.row(x, &mut buffer);
        let allowed = |value: f64| value == f64::INFINITY || value.abs() <= MAX_DISTORTION;
        let y = row.iter().position(|&value| !allowed(value)).unwrap_or(0);
        Error::Invalid(format!(
            "distortion[{x}, {y}] is {:e}; give a number within 1e300 of zero, or inf to forbid \
             the pair",
            row[y]
        ))
    }

    pub fn height(&self) -> usize {
        self.source.len()
    }

    pub fn is_matrix(&self) -> bool {
        matches!(self.values, Values::Matrix(_))
    }

    /// Room for [`Self::row`].
    pub fn row_buffer(&self) -> Vec<f64> {
        vec![0.0; if self.is_matrix() { 0 } else { self.width }]
    }

    #[inline]
    pub fn row<'s>(&'s self, x: usize, buffer: &'s mut [f64]) -> &'s [f64] {
        self.part(x, 0..self.width, buffer)
    }

    #[inline]
    pub fn part<'s>(&'s self, x: usize, window: Range<usize>, buffer: &'s mut [f64]) -> &'s [f64] {
        self.values.part((x, self.width), window, buffer)
    }

    /// In `every` so many rows, the columns that hold all the distortions within `radius` of its origin.
    pub fn windows(&self, side: Side, radius: f64, every: usize) -> Windows {
        let mut windows = vec![0..0; self.height().div_ceil(every)];
        let workers = self.workers.for_cells(windows.len() * self.width);
        let radius = radius.min(f64::MAX);
        workers.fill(&mut windows, 1, |first, windows| {
            let mut buffer = self.row_buffer();
            for (x, window) in (first * every..).step_by(every).zip(windows) {
                checkpoint(200 + if self.is_matrix() { self.width } else { 0 });
                let origin = self.origin(x, side);
                let limit = (origin + radius) * (1.0 + 4.0 * f64::EPSILON);
                let known = self.values.window_below(x, limit).filter(|_| side == Side::Least);
                *window = known.unwrap_or_else(|| hull(self.row(x, &mut buffer), origin, radius));
            }
        });
        Windows::new(self.width, &windows)
    }

    #[inline]
    pub fn origin(&self, x: usize, side: Side) -> f64 {
        self.origins[x][side as usize]
    }

    pub fn end(&self, side: Side) -> f64 {
        self.ends[side as usize].0
    }

    /// How far `distortion` lies inside the end.
    pub fn room(&self, distortion: f64, side: Side) -> f64 {
        side.sign() * (distortion - self.end(side) - self.ends[side as usize].1)
    }

    /// Whether each row's finite distortions are all equal to rounding, so that no target binds.
    pub fn is_flat(&self) -> bool {
        let mut rows = self.source.iter().zip(&self.origins);
        rows.all(|(p, [least, greatest])| *p == 0.0 || equal_to_rounding(*least, *greatest, 0.0))
    }

    /// A target at an end, moved in far enough that pairs whose distortions equal their row's
    /// extreme to rounding are all within it. Any other target stays.
    pub fn beyond_ties(&self, target: f64, side: Side) -> f64 {
        let room = self.room(target, side);
        let sizes = self.source.iter().enumerate().map(|(x, p)| p * self.origin(x, side).abs());
        if room.abs() >= 32.0 * f64::EPSILON * sizes.sum::<f64>() {
            return target;
        }
        let mut buffer = self.row_buffer();
        let widest_tie = |(x, p): (usize, &f64)| {
            let origin = self.origin(x, side);
            let near = self.values.window_below(x, 2.0 * origin).filter(|_| side == Side::Least);
            let row = self.part(x, near.unwrap_or(0..self.width), &mut buffer).iter();
            let ties = row.filter(|&&value| equal_to_rounding(value, origin, 0.0));
            p * ties.map(|value| (value - origin).abs()).fold(0.0, f64::max)
        };
        let spread: f64 = self.source.iter().enumerate().map(widest_tie).sum();
        if spread == 0.0 || room >= 2.0 * spread {
            return target;
        }
        let end = self.end(side);
        end + side.sign() * (2.0 * spread + 2.0 * f64::EPSILON * end.abs())
    }

    /// The output that gives the most extreme distortion on its own, if any is allowed for all.
    pub fn zero_rate_output(&self, side: Side) -> Option<usize> {
        let finite = |excess: f64| {
            if excess.is_finite() { -side.sign() * excess } else { f64::NEG_INFINITY }
        };
        let best = argmax(self.zero_rate_excess.iter().map(|&excess| finite(excess)));
        self.zero_rate_excess[best].is_finite().then_some(best)
    }

    /// A typical distance between distortions on the way to a rate of zero.
    pub fn span(&self) -> f64 {
        let whole = self.end(Side::Greatest) - self.end(Side::Least);
        self.zero_rate_output(Side::Least).map_or(whole, |y| self.zero_rate_excess[y])
    }
}

/// Whole runs of eight columns, from the first to the last with a value within `radius` of `origin`.
fn hull(row: &[f64], origin: f64, radius: f64) -> Range<usize> {
    let near = |run: &[f64]| {
        run.iter().fold(false, |near, value| near | ((value - origin).abs() <= radius))
    };
    let (first, last) = (row.chunks(8).position(near), row.chunks(8).rposition(near));
    8 * first.unwrap_or(0)..row.len().min(8 * last.unwrap_or(0) + 8)
}
