//! The matrix K = exp(-slope * d) on a product grid, as a Kronecker product with a factor for each axis.
//!
//! Distances add up over the axes, so their moments under K follow from Leibniz's rule.

use std::iter::zip;

use super::moments::{TiltedSums, row_weight};
use super::slope::{Side, Slope, Tilt};
use super::{MAX_STORED_PAIRS, SlopeKernel};
use crate::Result;
use crate::maps::LinearMap;
use crate::maps::compact::{CompactMatrix, Factored};
use crate::maps::costs::Costs;
use crate::maps::gauss_transform::GaussTransform;
use crate::maps::grid::{Axis, Grid, Traversal};
use crate::maps::kronecker::{Factor, multiply};
use crate::maps::sweeper::Sweeper;
use crate::runtime::threads::Workers;
use crate::simd::buffers::sized;
use crate::simd::metric::Metric;
use crate::simd::tilt::CUTOFF;
use crate::simd::vector::{exp_shifted, largest, multiply_each, scale, smallest};

/// The multiply-adds of a product that take as long as one cell of a sweep.
const WORK_PER_CELL: f64 = 6.0;

/// Whether a product is with K, which maps outputs to sources, or with its transpose.
#[derive(Clone, Copy, PartialEq)]
enum Direction {
    ToSources = 0,
    ToOutputs = 1,
}

/// The factor of K for one axis, at one slope.
struct AxisKernel {
    /// Infinite where the entry is cut.
    exponents: Vec<f64>,
    entries: Vec<f64>,
    /// In each direction, the entries times each power of the distances.
    factors: [Vec<Factor>; 2],
}

/// The rate-distortion kernel on a grid. It stores only the small matrix of each axis.
pub struct GridKernel<'a> {
    grid: &'a Grid,
    /// Entries below this may be left out.
    cut: f64,
    axes: Vec<AxisKernel>,
    workers: Workers,
    /// A Gram matrix has work for more threads than a product.
    gram_workers: Workers,
    /// In each direction, the factors of a low-rank approximation of K, if that is quicker.
    low_rank: Option<[Vec<Factor>; 2]>,
    /// Whether products must not use `low_rank`.
    is_exact: bool,
    /// Buffers for the tensors between two factors.
    spare: [Vec<f64>; 2],
}

impl<'a> GridKernel<'a> {
    pub fn new(grid: &'a Grid, cut: f64, workers: Workers) -> Self {
        Self {
            grid,
            cut,
            axes: Vec::new(),
            workers: workers.for_cells((grid.work() / (2.0 * WORK_PER_CELL)) as usize),
            gram_workers: workers,
            low_rank: None,
            is_exact: false,
            spare: Default::default(),
        }
    }

    /// The factors of a product with K or its transpose, in the order in which they are applied.
    fn chain(&self, direction: Direction) -> Vec<&Factor> {
        let (k, order) = (direction as usize, &self.traversal(direction).axes);
        self.low_rank.as_ref().filter(|_| !self.is_exact).map_or_else(
            || order.iter().map(|&axis| &self.axes[axis].factors[k][0]).collect(),
            |low_rank| low_rank[k].iter().collect(),
        )
    }

    /// Sets `low_rank` to a [`GaussTransform`] of each axis through a coarser grid, where that is
    /// quicker. The error of each entry of K is meant to stay below the cut.
    fn coarsen(&mut self, slope: Slope) {
        let Grid { axes, levels, metric, .. } = self.grid;
        // The transform's rows are not scaled to a largest entry of one.
        let is_plain =
            slope.side == Side::Least && slope.times(largest(&self.grid.row_sums(smallest))) <= 1.0;
        if *metric != Metric::SquaredError || !is_plain || !slope.size.is_normal() {
            return;
        }
        // The errors of the axes add up, so each gets an equal part of the cut. The 16 is a safety
        // margin, which includes the factor of up to e by which a row is scaled below.
        let limit = -(self.cut / (16 * axes.len()) as f64).ln().max(CUTOFF);
        let mut transforms = Vec::new();
        for (axis, (rows, columns)) in zip(axes, levels) {
            let most = rows.len().min(columns.len()) / 2;
            let Some(mut halves) = GaussTransform::new((rows, columns), slope.size, limit, most)
            else {
                return;
            };
            let distances = axis.values.chunks(axis.width);
            for (half, distances) in zip(halves.rows.chunks_mut(halves.nodes), distances) {
                scale(half, slope.times(smallest(distances)).exp());
            }
            transforms.push(halves);
        }
        let chain = |direction: Direction| {
            let in_order = || self.traversal(direction).axes.iter().map(|&axis| &transforms[axis]);
            let half = |halves: &GaussTransform, is_first: bool| {
                let of_columns = is_first == (direction == Direction::ToSources);
                let entries = if of_columns { &halves.columns } else { &halves.rows };
                Factor::new(entries, halves.nodes, is_first)
            };
            let (down, up) = (|halves| half(halves, true), |halves| half(halves, false));
            in_order().map(down).chain(in_order().map(up)).collect()
        };
        self.low_rank = Some([Direction::ToSources, Direction::ToOutputs].map(chain));
    }

    /// Builds the factors without their entries below the cut. Moments are of `scale` * distance.
    fn build(&mut self, slope: Slope, scale: f64) {
        let origin = if slope.side == Side::Least { smallest } else { largest };
        let limit = -self.cut.ln().max(CUTOFF);
        let tilted = |axis: &Axis| {
            let mut distances = axis.offsets(origin);
            let cut_off = |exponent: f64| if exponent <= limit { exponent } else { f64::INFINITY };
            let exponents: Vec<f64> = distances.iter().map(|d| cut_off(slope.times(*d))).collect();
            let mut entries: Vec<f64> = exponents.iter().map(|exponent| -exponent).collect();
            exp_shifted(&mut entries, 0.0);
            zip(&mut distances, &entries)
                .for_each(|(d, k)| *d = if *k > 0.0 { *d * scale } else { 0.0 });
            let (mut factors, mut weighted) = ([Vec::new(), Vec::new()], entries.clone());
            for order in 0..3 {
                factors[0].push(Factor::new(&weighted, axis.width, false));
                factors[1].extend((order < 2).then(|| Factor::new(&weighted, axis.width, true)));
                multiply_each(&mut weighted, &distances);
            }
            AxisKernel { exponents, entries, factors }
        };
        self.low_rank = None;
        self.axes = self.grid.axes.iter().map(tilted).collect();
    }

    fn traversal(&self, direction: Direction) -> &'a Traversal {
        match direction {
            Direction::ToSources => &self.grid.to_samples,
            Direction::ToOutputs => &self.grid.to_reproductions,
        }
    }

    fn times(&mut self, direction: Direction, vector: &[f64], out: &mut [f64]) -> Result<()> {
        let mut spare = std::mem::take(&mut self.spare);
        self.through(&self.chain(direction), direction, (vector, out), &mut spare);
        self.spare = spare;
        Ok(())
    }

    /// Applies `factors` to `vector`, and reorders between points and cells where their orders
    /// differ.
    fn through(
        &self,
        factors: &[&Factor],
        direction: Direction,
        (vector, out): (&[f64], &mut [f64]),
        spare: &mut [Vec<f64>; 2],
    ) {
        let Traversal { from, to, .. } = self.traversal(direction);
        if from.is_in_order() && to.is_in_order() {
            return multiply(factors, vector, out, spare, self.workers);
        }
        let (mut tensor, mut image) = (Vec::new(), vec![0.0; to.cells]);
        from.spread(vector, 0.0, |a, b| a + b, &mut tensor);
        multiply(factors, &tensor, &mut image, spare, self.workers);
        to.gather(&image, out);
    }

    /// Writes to `out[k]` the sum over j of binomial(k, j) (K * distance^(k - j)) `vectors[j]`.
    fn moments(&mut self, direction: Direction, vectors: &[&[f64]], out: &mut [&mut [f64]]) {
        let Traversal { axes, from, to } = self.traversal(direction);
        let mut tensors = vec![Vec::new(); vectors.len()];
        zip(vectors, &mut tensors)
            .for_each(|(vector, cells)| from.spread(vector, 0.0, |a, b| a + b, cells));
        for &axis in axes {
            let factors = &self.axes[axis].factors[direction as usize];
            let Factor { height, width, .. } = factors[0];
            let length = tensors[0].len() / width * height;
            tensors.resize(out.len(), Vec::new());
            // From the highest order down, because each needs only those below it.
            for order in (0..out.len()).rev() {
                self.workers.fill(sized(&mut self.spare[0], length), height, |first, sums| {
                    let lower_orders = tensors[..=order].iter().enumerate();
                    for (j, tensor) in lower_orders.filter(|(_, tensor)| !tensor.is_empty()) {
                        let binomial = if (order, j) == (2, 1) { 2.0 } else { 1.0 };
                        let added = (j > 0).then_some(binomial);
                        factors[order - j].product(added, tensor, first, sums);
                    }
                });
                std::mem::swap(&mut tensors[order], &mut self.spare[0]);
            }
        }
        zip(&tensors, out).for_each(|(cells, out)| to.gather(cells, out));
    }
}

impl LinearMap for GridKernel<'_> {
    fn costs(&self) -> Costs {
        let step = |(length, work): (usize, usize), factor: &&Factor| {
            (length / factor.width * factor.height, work + factor.work(length))
        };
        let Traversal { from, to, .. } = &self.grid.to_samples;
        let (_, work) = self.chain(Direction::ToSources).iter().fold((from.cells, 0), step);
        Costs::of_unstored((to.points, from.points), (2.0 * work as f64 / WORK_PER_CELL) as usize)
    }

    fn apply(&mut self, vector: &[f64], image: &mut [f64]) -> Result<()> {
        self.times(Direction::ToSources, vector, image)
    }

    fn apply_adjoint(&mut self, weights: &[f64], sums: &mut [f64]) -> Result<()> {
        self.times(Direction::ToOutputs, weights, sums)
    }

    fn gram(&mut self, weights: &[f64], columns: &[usize], out: &mut [f64]) -> Result<()> {
        Sweeper::new(self.gram_workers).gram_by_rows((weights, columns.len()), out, |x, out| {
            out.fill(1.0);
            for (tilted, axis) in zip(&self.axes, &self.grid.axes) {
                let entries = &tilted.entries[axis.rows[x] as usize * axis.width..][..axis.width];
                zip(&mut *out, columns)
                    .for_each(|(out, &y)| *out *= entries[axis.columns[y] as usize]);
            }
        })
    }

    /// The squares of the entries are a Kronecker product too.
    fn weighted_squares(&mut self, weights: &[f64], out: &mut [f64]) -> Result<bool> {
        let squared = |&axis: &usize| {
            let squares: Vec<f64> =
                self.axes[axis].entries.iter().map(|entry| entry * entry).collect();
            Factor::new(&squares, self.grid.axes[axis].width, true)
        };
        let factors: Vec<Factor> = self.grid.to_reproductions.axes.iter().map(squared).collect();
        let chain = Vec::from_iter(&factors);
        self.through(&chain, Direction::ToOutputs, (weights, out), &mut Default::default());
        Ok(true)
    }
}

impl SlopeKernel for GridKernel<'_> {
    fn tilt(
        &mut self,
        tilt: Tilt<'_>,
        source: &[f64],
        output: &[f64],
        sums: &mut TiltedSums,
    ) -> Result<()> {
        self.build(tilt.slope, tilt.scale);
        let TiltedSums { rows, growth, drift, .. } = sums;
        let out: &mut [&mut [f64]] =
            &mut [&mut rows.partition, &mut rows.means, &mut rows.variances];
        self.moments(Direction::ToSources, &[output], out);
        let [mut weights, mut centring] = [0; 2].map(|_| vec![0.0; source.len()]);
        for (x, probability) in source.iter().enumerate() {
            rows.set(x, [rows.partition[x], rows.means[x], rows.variances[x]]);
            weights[x] = row_weight(*probability, rows.partition[x]);
            centring[x] = -weights[x] * rows.means[x];
        }
        self.moments(Direction::ToOutputs, &[&weights, &centring], &mut [growth, drift]);
        if !tilt.moves && self.cut > 0.0 {
            self.coarsen(tilt.slope);
        }
        Ok(())
    }

    fn sweeps_per_tilt(&self) -> f64 {
        5.0
    }

    fn left_out(&self) -> f64 {
        self.cut
    }

    fn require_exact_entries(&mut self, exact: bool) {
        self.is_exact = exact;
    }

    fn costs_if_stored(&self) -> Option<Costs> {
        // A row's window spans whole lines of the grid.
        let Traversal { axes, from, to } = &self.grid.to_samples;
        let fill =
            if from.is_in_order() { self.axes[axes[0]].factors[0][0].fill().min(1.0) } else { 1.0 };
        let pairs = to.points as f64 * from.points as f64;
        (pairs <= MAX_STORED_PAIRS)
            .then(|| Costs::of_band((to.points, from.points), (fill * pairs) as usize))
    }

    fn into_conditional(self: Box<Self>, output: &[f64], partition: &[f64]) -> CompactMatrix {
        CompactMatrix::Factored(Box::new(Factored {
            row_logs: partition.iter().map(|sum| -sum.ln()).collect(),
            column_logs: output.iter().map(|weight| weight.ln()).collect(),
            axes: zip(self.axes, &self.grid.axes)
                .map(|(tilted, axis)| axis.with(tilted.exponents))
                .collect(),
            ..Factored::default()
        }))
    }
}
