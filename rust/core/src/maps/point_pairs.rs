//! Two sets of points, whose distances are computed where they are needed.

use std::borrow::Cow;
use std::ops::Range;

use crate::runtime::memory::require_memory;
use crate::simd::metric::{Metric, distances};

/// A matrix that comes from points is stored up to this many entries, which take one gigabyte.
/// A solve is then about twice as quick as one that computes the entries in each sweep.
const MAX_STORED: f64 = (1 << 27) as f64;
/// Beyond this many coordinates a distance costs much more than its exponential, and more is stored.
const FEW_COORDINATES: f64 = 16.0;

/// The samples are the rows of the matrix of distances, and the reproductions are its columns.
#[derive(Clone)]
pub struct PointPairs<'a> {
    /// One point after another.
    pub samples: Cow<'a, [f64]>,
    /// One coordinate of all the points after another.
    pub reproductions: Vec<f64>,
    pub coordinates: usize,
    pub metric: Metric,
    /// Whether the reproductions rise in their first coordinate, and the metric grows with that distance.
    is_sorted: bool,
}

impl<'a> PointPairs<'a> {
    pub fn new(
        samples: Cow<'a, [f64]>,
        reproductions: Vec<f64>,
        coordinates: usize,
        metric: Metric,
    ) -> Self {
        let firsts = &reproductions[..reproductions.len() / coordinates];
        let is_sorted = metric != Metric::Hamming && firsts.is_sorted();
        Self { samples, reproductions, coordinates, metric, is_sorted }
    }

    pub fn shape(&self) -> (usize, usize) {
        (self.samples.len() / self.coordinates, self.reproductions.len() / self.coordinates)
    }

    /// Whether that many entries are better stored than computed anew in each sweep.
    pub fn is_worth_storing(&self, entries: usize) -> bool {
        let most = MAX_STORED * (self.coordinates as f64 / FEW_COORDINATES).max(1.0).powi(2);
        entries as f64 <= most && require_memory(entries as f64, 1.0).is_ok()
    }

    pub fn sample(&self, row: usize) -> &[f64] {
        &self.samples[row * self.coordinates..][..self.coordinates]
    }

    /// Writes the distances from one sample to the reproductions from `first` on.
    #[inline]
    pub fn distances(&self, row: usize, first: usize, out: &mut [f64]) {
        distances(self.metric, self.sample(row), &self.reproductions[first..], self.shape().1, out);
    }

    /// The same samples, with only some of the reproductions.
    pub fn with_columns(&self, columns: &[usize]) -> PointPairs<'_> {
        let coordinates = self.reproductions.chunks(self.shape().1);
        let chosen = coordinates.flat_map(|all| columns.iter().map(|&y| all[y])).collect();
        PointPairs::new(Cow::Borrowed(&self.samples), chosen, self.coordinates, self.metric)
    }

    pub fn into_owned(self) -> PointPairs<'static> {
        PointPairs { samples: self.samples.into_owned().into(), ..self }
    }

    /// What a difference in one coordinate adds to the distance.
    fn term(&self, difference: f64) -> f64 {
        if self.metric == Metric::SquaredError { difference * difference } else { difference.abs() }
    }

    /// Columns that hold all of a row's distances up to `limit`, if bisection can find them.
    pub fn window_below(&self, row: usize, limit: f64) -> Option<Range<usize>> {
        let firsts = self.is_sorted.then(|| &self.reproductions[..self.shape().1])?;
        let centre = self.sample(row)[0];
        let is_far = |other: f64| self.term(other - centre) > limit;
        let start = firsts.partition_point(|&other| other < centre && is_far(other));
        Some(start..firsts.partition_point(|&other| other < centre || !is_far(other)))
    }

    /// Whether the points lie on a line, with the reproductions in order. The methods below need that.
    pub fn is_line(&self) -> bool {
        self.is_sorted && self.coordinates == 1
    }

    pub fn distance(&self, row: usize, column: usize) -> f64 {
        self.term(self.reproductions[column] - self.samples[row])
    }

    /// The columns among which a convex function of the reproduction has both its extremes.
    /// `rises` says whether the function rises at a place.
    fn extremes(&self, rises: impl Fn(f64) -> bool) -> [usize; 4] {
        let turn = self.reproductions.partition_point(|&other| !rises(other));
        let last = self.reproductions.len() - 1;
        [0, turn.saturating_sub(1), turn.min(last), last]
    }

    /// The columns that may be nearest to one sample, or farthest from it.
    pub fn extremes_of(&self, row: usize) -> [usize; 4] {
        self.extremes(|other| other >= self.samples[row])
    }

    /// The same for the mean distance from samples with these probabilities.
    pub fn mean_extremes(&self, source: &[f64]) -> [usize; 4] {
        let slope = |difference: f64| {
            if self.metric == Metric::SquaredError { difference } else { difference.signum() }
        };
        self.extremes(|other| {
            source.iter().zip(&*self.samples).map(|(p, x)| p * slope(other - x)).sum::<f64>() >= 0.0
        })
    }
}
