//! Two sets of points on product grids, whose distances are sums of one small matrix for each axis.
//!
//! The samples index the rows of the cost matrix, and the reproductions its columns. A level is one
//! of the distinct values that a coordinate takes in a set.

use std::iter::zip;

use crate::linalg::double_double::Wide;
use crate::simd::metric::{Metric, distances};
use crate::simd::vector::{argsort, dot, largest, sum};

/// With fewer pairs, or with less saved in a product, the stored matrix is quicker.
const LEAST_PAIRS: f64 = 65536.0;
const LEAST_SAVING: f64 = 4.0;
/// The axes are reordered once their given order costs this many times the best.
const MAX_DETOUR: f64 = 2.0;
/// The samples may fill as little as this fraction of their grid.
const LEAST_FILL: f64 = 0.1;
/// The most cells of one axis's matrix.
const MAX_AXIS_CELLS: f64 = (1 << 22) as f64;

/// One coordinate of both grids, with a matrix over its levels.
#[derive(Clone)]
pub struct Axis {
    /// A number for each pair of a sample's level and a reproduction's, row after row.
    pub values: Vec<f64>,
    pub width: usize,
    /// The level of each sample, and of each reproduction.
    pub rows: Vec<u32>,
    pub columns: Vec<u32>,
}

impl Axis {
    pub fn height(&self) -> usize {
        self.values.len() / self.width
    }

    pub fn row(&self, level: usize) -> &[f64] {
        &self.values[level * self.width..][..self.width]
    }

    /// The number for sample `x` and reproduction `y`.
    #[inline]
    pub fn at(&self, x: usize, y: usize) -> f64 {
        self.values[self.rows[x] as usize * self.width + self.columns[y] as usize]
    }

    /// The distance of each value from the `origin` of its row, such as the row's least value.
    pub fn offsets(&self, origin: fn(&[f64]) -> f64) -> Vec<f64> {
        let rows = self.values.chunks(self.width).map(|row| (row, origin(row)));
        rows.flat_map(|(row, origin)| row.iter().map(move |value| (value - origin).abs())).collect()
    }

    /// An axis with the same levels and other values.
    pub fn with(&self, values: Vec<f64>) -> Self {
        Self { values, width: self.width, rows: self.rows.clone(), columns: self.columns.clone() }
    }

    /// The sum of `weights` at each of `count` levels.
    pub fn marginal(levels: &[u32], count: usize, weights: &[f64]) -> Vec<f64> {
        let mut sums = vec![Wide::ZERO; count];
        zip(levels, weights)
            .for_each(|(&level, &weight)| sums[level as usize] += Wide::from(weight));
        sums.iter().map(|total| total.0).collect()
    }

    /// The sum over all pairs of the value times the sample's and the reproduction's weight.
    pub fn bilinear(&self, left: &[f64], right: &[f64]) -> f64 {
        let left = Self::marginal(&self.rows, self.height(), left);
        let right = Self::marginal(&self.columns, self.width, right);
        sum(left.iter().enumerate().map(|(i, mass)| mass * dot(self.row(i), &right)))
    }
}

/// Where some points lie among the cells of their grid, in row-major order.
pub struct Placement {
    /// Empty if the points are the cells.
    places: Vec<u32>,
    pub points: usize,
    pub cells: usize,
}

impl Placement {
    fn new<'a>(axes: impl Iterator<Item = (&'a [u32], usize)>) -> Self {
        let (mut places, mut cells) = (Vec::<u32>::new(), 1);
        for (levels, count) in axes {
            places.resize(levels.len(), 0);
            zip(&mut places, levels)
                .for_each(|(place, level)| *place = *place * count as u32 + level);
            cells *= count;
        }
        let points = places.len();
        if places.iter().copied().eq(0..cells as u32) {
            places.clear();
        }
        Self { places, points, cells }
    }

    pub fn is_in_order(&self) -> bool {
        self.places.is_empty()
    }

    pub fn place(&self, point: usize) -> usize {
        self.places.get(point).map_or(point, |place| *place as usize)
    }

    /// Moves values from the points to the cells. Points in the same cell are combined by `add`,
    /// and an empty cell gets `nothing`.
    pub fn spread(
        &self,
        values: &[f64],
        nothing: f64,
        add: impl Fn(f64, f64) -> f64,
        cells: &mut Vec<f64>,
    ) {
        cells.clear();
        if self.is_in_order() {
            return cells.extend_from_slice(values);
        }
        cells.resize(self.cells, nothing);
        for (&place, &value) in zip(&self.places, values) {
            cells[place as usize] = add(cells[place as usize], value);
        }
    }

    /// Gives each point the value of its cell.
    pub fn gather(&self, cells: &[f64], values: &mut [f64]) {
        if self.is_in_order() {
            return values.copy_from_slice(cells);
        }
        zip(values, &self.places).for_each(|(value, &place)| *value = cells[place as usize]);
    }
}

/// The order in which a product takes the axes, and the layouts of its input and output in that order.
pub struct Traversal {
    pub axes: Vec<usize>,
    pub from: Placement,
    pub to: Placement,
}

/// The multiply-adds of a product that takes the axes in this order. `sizes` are each one's levels
/// before and after.
fn work_in_order(sizes: &[(usize, usize)], order: &[usize]) -> f64 {
    let (mut length, mut work) = (sizes.iter().map(|size| size.0 as f64).product::<f64>(), 0.0);
    for (before, after) in order.iter().map(|&axis| sizes[axis]) {
        work += length * after as f64;
        length *= after as f64 / before as f64;
    }
    work
}

impl Traversal {
    /// Exchanging two neighbours shows that the work is least if 1 / before - 1 / after rises. The
    /// axes that shrink then come first, so no tensor on the way is longer than both ends. The
    /// caller's order stays if it is nearly as good, because points in that order need no shuffle.
    fn new(axes: &[Axis], to_samples: bool) -> Self {
        let sides = |axis: &'_ Axis| match to_samples {
            true => (axis.width, axis.height()),
            false => (axis.height(), axis.width),
        };
        let sizes: Vec<(usize, usize)> = axes.iter().map(sides).collect();
        let keys = sizes.iter().map(|&(before, after)| 1.0 / before as f64 - 1.0 / after as f64);
        let (given, best) = (Vec::from_iter(0..axes.len()), argsort(&keys.collect::<Vec<_>>()));
        let is_good = work_in_order(&sizes, &given) <= MAX_DETOUR * work_in_order(&sizes, &best);
        let order = if is_good { given } else { best };
        let in_order = || order.iter().map(|&k| &axes[k]);
        let samples = Placement::new(in_order().map(|axis| (&axis.rows[..], axis.height())));
        let reproductions = Placement::new(in_order().map(|axis| (&axis.columns[..], axis.width)));
        let (from, to) =
            if to_samples { (reproductions, samples) } else { (samples, reproductions) };
        Self { axes: order, from, to }
    }
}

/// The grids of the samples and of the reproductions. The reproductions fill theirs, in any order.
/// The samples may repeat, and may leave cells empty.
pub struct Grid {
    /// The distances along each axis.
    pub axes: Vec<Axis>,
    /// On each axis, the rising coordinates of the samples and of the reproductions.
    pub levels: Vec<(Vec<f64>, Vec<f64>)>,
    pub metric: Metric,
    pub to_samples: Traversal,
    pub to_reproductions: Traversal,
}

/// The distinct values in rising order, and each value's place among them.
fn levels(values: impl Iterator<Item = f64> + Clone) -> (Vec<f64>, Vec<u32>) {
    let mut levels: Vec<f64> = values.clone().map(|value| value + 0.0).collect();
    levels.sort_unstable_by(f64::total_cmp);
    levels.dedup();
    let places =
        values.map(|value| levels.partition_point(|level| *level < value) as u32).collect();
    (levels, places)
}

impl Grid {
    /// Detects the grids. `samples` is stored point by point, and `reproductions` coordinate by
    /// coordinate. Returns `None` if there is no grid, or if it would save little work.
    pub fn find(
        samples: &[f64],
        reproductions: &[f64],
        coordinates: usize,
        metric: Metric,
    ) -> Option<Self> {
        let (height, width) = (samples.len() / coordinates, reproductions.len() / coordinates);
        let pairs = height as f64 * width as f64;
        if coordinates < 2 || pairs < LEAST_PAIRS || height.max(width) > 1 << 28 {
            return None;
        }
        let (mut axes, mut both, mut cells) = (Vec::new(), Vec::new(), (1.0, 1.0));
        for k in 0..coordinates {
            let (targets, columns) = levels(reproductions[k * width..][..width].iter().copied());
            cells.1 *= targets.len() as f64;
            (cells.1 <= width as f64).then_some(())?;
            let (sources, rows) = levels(samples[k..].iter().step_by(coordinates).copied());
            cells.0 *= sources.len() as f64;
            let axis_cells = sources.len() as f64 * targets.len() as f64;
            (LEAST_FILL * cells.0 <= height as f64 && axis_cells <= MAX_AXIS_CELLS).then_some(())?;
            let mut values = vec![0.0; axis_cells as usize];
            for (level, out) in zip(&sources, values.chunks_mut(targets.len())) {
                distances(metric, &[*level], &targets, targets.len(), out);
            }
            axes.push(Axis { values, width: targets.len(), rows, columns });
            both.push((sources, targets));
        }
        let [to_samples, to_reproductions] = [true, false].map(|way| Traversal::new(&axes, way));
        let mut is_taken = vec![false; width];
        (0..width).for_each(|y| is_taken[to_samples.from.place(y)] = true);
        let grid = Self { axes, levels: both, metric, to_samples, to_reproductions };
        (!is_taken.contains(&false) && LEAST_SAVING * grid.work() <= pairs).then_some(grid)
    }

    /// The multiply-adds of a product.
    pub fn work(&self) -> f64 {
        let sizes: Vec<_> = self.axes.iter().map(|axis| (axis.width, axis.height())).collect();
        work_in_order(&sizes, &self.to_samples.axes)
    }

    /// For each sample, the sum over the axes of `of(its distances along that axis)`.
    pub fn row_sums(&self, of: impl Fn(&[f64]) -> f64) -> Vec<f64> {
        let mut sums = vec![0.0; self.to_samples.to.points];
        for axis in &self.axes {
            let each: Vec<f64> = axis.values.chunks(axis.width).map(&of).collect();
            zip(&mut sums, &axis.rows).for_each(|(sum, &level)| *sum += each[level as usize]);
        }
        sums
    }

    pub fn greatest_distance(&self) -> f64 {
        largest(&self.row_sums(largest))
    }
}
