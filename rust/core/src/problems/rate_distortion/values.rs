//! The distortions, as a matrix or from points, and where in a row the small ones lie.

use std::borrow::Cow;
use std::iter::zip;
use std::ops::Range;

use super::Distortion;
use crate::Result;
use crate::error::require;
use crate::maps::grid::Grid;
use crate::problems::input::{coordinates, row_major};
use crate::runtime::interrupt::checkpoint;
use crate::simd::metric::{Metric, distances};

/// The most pairs for which a grid's matrix is stored where Newton's method needs it: two gigabytes.
pub const MAX_STORED_PAIRS: f64 = (1 << 28) as f64;

pub struct Points<'a> {
    /// The samples by rows, and the reproductions by coordinates.
    samples: Cow<'a, [f64]>,
    reproductions: Vec<f64>,
    coordinates: usize,
    metric: Metric,
    /// Whether distances grow with the first coordinate's, and the reproductions rise in it.
    sorted: bool,
}

pub enum Values<'a> {
    Matrix(Cow<'a, [f64]>),
    Points(Points<'a>),
}

impl<'a> Values<'a> {
    pub fn new(distortion: &Distortion<'a>) -> Result<Self> {
        let (samples, reproductions, metric) = match distortion {
            Distortion::Matrix(matrix) => return Ok(Self::Matrix(row_major(matrix)?)),
            Distortion::Points { samples, reproductions, metric } => {
                (samples, reproductions, *metric)
            }
        };
        require!(
            samples.ncols() == reproductions.ncols() && samples.ncols() > 0,
            "samples have {} coordinates and reproductions {}; give both the same, one point a row",
            samples.ncols(),
            reproductions.ncols()
        );
        coordinates("reproductions", reproductions)?;
        Ok(Self::Points(Points {
            samples: coordinates("samples", samples)?,
            sorted: metric != Metric::Hamming && reproductions.column(0).iter().is_sorted(),
            reproductions: reproductions.t().iter().copied().collect(),
            coordinates: samples.ncols(),
            metric,
        }))
    }

    /// The points' grid, if they have one that is worth using.
    pub fn grid(&self) -> Option<Grid> {
        let Self::Points(Points { samples, reproductions, coordinates, metric, .. }) = self else {
            return None;
        };
        Grid::find(samples, reproductions, *coordinates, *metric)
    }

    /// The points, if they lie on a line with the reproductions in order.
    pub fn line(&self) -> Option<&Points<'a>> {
        match self {
            Self::Points(points) if points.sorted && points.coordinates == 1 => Some(points),
            _ => None,
        }
    }

    #[inline]
    pub fn part<'s>(
        &'s self,
        (x, width): (usize, usize),
        window: Range<usize>,
        buffer: &'s mut [f64],
    ) -> &'s [f64] {
        match self {
            Self::Matrix(values) => &values[x * width..][window],
            Self::Points(Points { samples, reproductions, coordinates, metric, .. }) => {
                let (sample, row) =
                    (&samples[x * coordinates..][..*coordinates], &mut buffer[..window.len()]);
                distances(*metric, sample, &reproductions[window.start..], width, row);
                row
            }
        }
    }

    /// A function that writes a row's entries in some of the `width` columns.
    pub fn columns<'s>(
        &'s self,
        columns: &'s [usize],
        width: usize,
    ) -> impl Fn(usize, &mut [f64]) + Sync {
        let chosen: Vec<f64> = match self {
            Self::Matrix(_) => Vec::new(),
            Self::Points(points) => {
                let coordinates = points.reproductions.chunks(width);
                coordinates.flat_map(|all| columns.iter().map(|&y| all[y])).collect()
            }
        };
        move |x, out| {
            checkpoint(4 * out.len());
            match self {
                Self::Matrix(values) => {
                    zip(out, columns).for_each(|(out, y)| *out = values[x * width + y])
                }
                Self::Points(Points { samples, coordinates, metric, .. }) => distances(
                    *metric,
                    &samples[x * coordinates..][..*coordinates],
                    &chosen,
                    columns.len(),
                    out,
                ),
            }
        }
    }

    /// Columns that hold all distortions up to `limit`, if they can be found without the row.
    pub fn window_below(&self, x: usize, limit: f64) -> Option<Range<usize>> {
        let Self::Points(points @ Points { sorted: true, .. }) = self else { return None };
        let firsts = &points.reproductions[..points.reproductions.len() / points.coordinates];
        let centre = points.samples[x * points.coordinates];
        let far = |other: f64| points.distance(centre, other) > limit;
        let start = firsts.partition_point(|&other| other < centre && far(other));
        Some(start..firsts.partition_point(|&other| other < centre || !far(other)))
    }
}

impl Points<'_> {
    fn distance(&self, sample: f64, other: f64) -> f64 {
        let difference = (other - sample).abs();
        if self.metric == Metric::SquaredError { difference * difference } else { difference }
    }

    /// On a line, the distortion of one pair.
    pub fn at(&self, x: usize, y: usize) -> f64 {
        self.distance(self.samples[x], self.reproductions[y])
    }

    /// On a line, the outputs among which a convex function of the output has both its extremes.
    /// `rises` says whether it does at a place.
    fn extremes(&self, rises: impl Fn(f64) -> bool) -> [usize; 4] {
        let turn = self.reproductions.partition_point(|&other| !rises(other));
        let last = self.reproductions.len() - 1;
        [0, turn.saturating_sub(1), turn.min(last), last]
    }

    /// Those of one sample's distortion.
    pub fn extremes_of(&self, x: usize) -> [usize; 4] {
        self.extremes(|other| other >= self.samples[x])
    }

    /// Those of the expected distortion.
    pub fn mean_extremes(&self, source: &[f64]) -> [usize; 4] {
        let slope = |difference: f64| {
            if self.metric == Metric::SquaredError { difference } else { difference.signum() }
        };
        self.extremes(|other| {
            source.iter().zip(&*self.samples).map(|(p, x)| p * slope(other - x)).sum::<f64>() >= 0.0
        })
    }
}
