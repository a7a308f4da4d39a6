//! A checked source and distortion, with the ends of their curve.
//!
//! The origin of a row is its least or its greatest finite distortion, according to the [`Side`].
//! The end on that side is the mean of the origins under the source.

use ndarray::ArrayView1;

use super::Distortion;
use crate::error::require;
use crate::linalg::double_double::Wide;
use crate::maps::cost_matrix::CostMatrix;
use crate::maps::gibbs::slope::{MAX_SLOPE, Side, Slope, Tilt};
use crate::problems::input::{distribution, row_major};
use crate::runtime::interrupt::checkpoint;
use crate::runtime::memory::require_memory;
use crate::runtime::threads::Workers;
use crate::simd::vector::{argmax, binary_scale, equal_to_rounding};
use crate::{Error, Method, Options, Result};

/// The scale of distances is at least `LEAST_SCALE / max(range, LEAST_RANGE)`, so that it is
/// positive and finite at a slope of zero.
const LEAST_SCALE: f64 = 1e-30;
const LEAST_RANGE: f64 = 1e-250;
/// Source symbols of less mass are ignored. They change no sum, and their cells would underflow.
pub const LEAST_MASS: f64 = 1e-40;

/// The data of a rate-distortion problem, which do not depend on the target.
pub struct RateData<'a> {
    /// The source distribution p.
    pub source: Vec<f64>,
    /// The number of output symbols.
    pub width: usize,
    pub costs: CostMatrix<'a>,
    /// Each row's least and greatest finite distortion. All arithmetic is relative to one of
    /// them, so that an offset costs no accuracy.
    origins: [Vec<f64>; 2],
    /// The least and the greatest expected distortion. They are double-doubles, because a steep
    /// slope magnifies their error.
    ends: [Wide; 2],
    /// How far the caller's value for the least expected distortion may be off: 8 epsilons of sum p
    /// |origin|. The factor is a chosen margin.
    pub rounding: f64,
    /// Each output's expected distortion above the least, if it were the only one used. On a
    /// line only those that can be extreme are known, and the rest are infinite.
    pub zero_rate_excess: Vec<f64>,
    /// Whether a symbol that occurs has a forbidden pair.
    pub forbids: bool,
    pub workers: Workers,
}

impl<'a> RateData<'a> {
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
        let mut costs = distortion.costs()?;
        // The literal method keeps three numbers for each pair. A kernel on points checks its memory when it is built.
        if options.method == Method::BregmanLiteral {
            require_memory(height as f64 * width as f64, 3.0 + 30.0 / height.min(width) as f64)?;
        } else if costs.points.is_none() {
            require_memory(height as f64 * width as f64, 1.0 + 30.0 / height.min(width) as f64)?;
        } else {
            costs.grid = costs.find_grid();
        }
        let mut table = Self {
            source: distribution("source", &row_major(&source)?, None)?,
            width,
            costs,
            origins: Default::default(),
            ends: [Wide::ZERO; 2],
            rounding: 0.0,
            zero_rate_excess: Vec::new(),
            forbids: false,
            workers: Workers::new(options.threads, height * width),
        };
        table.survey(source)?;
        Ok(table)
    }

    /// Checks the distortions, and finds the ends of the curve.
    fn survey(&mut self, weights: ArrayView1<'_, f64>) -> Result<()> {
        let name = |x, y| format!("distortion[{x}, {y}]");
        let (ranges, excesses) = self.costs.survey(&self.source, self.workers, name)?;
        self.zero_rate_excess = excesses;
        for (x, &(least, _, total)) in ranges.iter().enumerate() {
            if least == f64::INFINITY && self.source[x] > 0.0 {
                return Err(Error::Infeasible(format!(
                    "row {x} of distortion forbids every output; give it a finite entry"
                )));
            }
            self.forbids |= total == f64::INFINITY && self.source[x] > 0.0;
        }
        let finite = |origin: f64| if origin.is_finite() { origin } else { 0.0 };
        self.origins = ranges.iter().map(|range| (finite(range.0), finite(range.1))).unzip().into();
        // The ends use the weights as they were given, because normalising has rounded `source`.
        let shrink = binary_scale(weights.fold(0.0, |a, b| b.max(a)));
        let mut totals = [Wide::ZERO; 3];
        for (x, weight) in weights.iter().enumerate() {
            checkpoint(200);
            let values = [self.origins[0][x], self.origins[1][x], 1.0];
            for (total, value) in totals.iter_mut().zip(values) {
                *total += Wide::from(weight * shrink) * Wide::from(value);
            }
        }
        self.ends = [totals[0] / totals[2], totals[1] / totals[2]];
        let sizes = self.source.iter().zip(&self.origins[0]).map(|(p, least)| p * least.abs());
        self.rounding = 8.0 * f64::EPSILON * sizes.sum::<f64>();
        Ok(())
    }

    pub fn height(&self) -> usize {
        self.source.len()
    }

    /// The factor that makes distances of order one at that slope.
    pub fn scale(&self, slope: Slope) -> f64 {
        let range = self.end(Side::Greatest) - self.end(Side::Least);
        slope.size.max(LEAST_SCALE / range.max(LEAST_RANGE)).clamp(1.0 / MAX_SLOPE, MAX_SLOPE)
    }

    /// What a kernel needs to be built at `slope`. `moves` says that other slopes will follow.
    pub fn tilt(&self, slope: Slope, moves: bool) -> Tilt<'_> {
        Tilt { slope, origins: &self.origins[slope.side as usize], scale: self.scale(slope), moves }
    }

    #[inline]
    pub fn origin(&self, x: usize, side: Side) -> f64 {
        self.origins[side as usize][x]
    }

    /// The least or the greatest expected distortion.
    pub fn end(&self, side: Side) -> f64 {
        self.ends[side as usize].0
    }

    /// The excess of `distortion`: its distance from the end on `side`, and negative beyond that
    /// end.
    pub fn excess_of(&self, distortion: f64, side: Side) -> f64 {
        side.sign() * (distortion - self.end(side) - self.ends[side as usize].1)
    }

    /// Whether each row's finite distortions are all equal to rounding, so that no target binds.
    pub fn is_flat(&self) -> bool {
        let mut rows = self.source.iter().zip(self.origins[0].iter().zip(&self.origins[1]));
        rows.all(|(p, (least, greatest))| *p == 0.0 || equal_to_rounding(*least, *greatest, 0.0))
    }

    /// Moves a target at an end inward, so far that it admits every pair whose distortion equals
    /// its row's origin to rounding. Any other target is returned unchanged.
    pub fn beyond_ties(&self, target: f64, side: Side) -> f64 {
        let budget = self.excess_of(target, side);
        // A tie is within 16 epsilons of its origin, so twice the spread below is at most 32
        // epsilons of these sizes.
        let sizes = self.source.iter().enumerate().map(|(x, p)| p * self.origin(x, side).abs());
        if budget.abs() >= 32.0 * f64::EPSILON * sizes.sum::<f64>() {
            return target;
        }
        let mut buffer = self.costs.row_buffer();
        let widest_tie = |(x, p): (usize, &f64)| {
            let origin = self.origin(x, side);
            let near = self.costs.window_below(x, 2.0 * origin).filter(|_| side == Side::Least);
            let row = self.costs.part(x, near.unwrap_or(0..self.width), &mut buffer).iter();
            let ties = row.filter(|&&value| equal_to_rounding(value, origin, 0.0));
            p * ties.map(|value| (value - origin).abs()).fold(0.0, f64::max)
        };
        let spread: f64 = self.source.iter().enumerate().map(widest_tie).sum();
        if spread == 0.0 || budget >= 2.0 * spread {
            return target;
        }
        // The 2 epsilons keep the move from being lost when it is added to the end.
        let end = self.end(side);
        end + side.sign() * (2.0 * spread + 2.0 * f64::EPSILON * end.abs())
    }

    /// The output with the most extreme expected distortion when it is the only one used. `None` if
    /// every output is forbidden for some symbol that occurs.
    pub fn zero_rate_output(&self, side: Side) -> Option<usize> {
        let finite = |excess: f64| {
            if excess.is_finite() { -side.sign() * excess } else { f64::NEG_INFINITY }
        };
        let best = argmax(self.zero_rate_excess.iter().map(|&excess| finite(excess)));
        self.zero_rate_excess[best].is_finite().then_some(best)
    }

    /// The excess at which the rate reaches zero, or the whole range of distortions if no single
    /// output is allowed for all symbols.
    pub fn span(&self) -> f64 {
        let whole = self.end(Side::Greatest) - self.end(Side::Least);
        self.zero_rate_output(Side::Least).map_or(whole, |y| self.zero_rate_excess[y])
    }
}
