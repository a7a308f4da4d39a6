//! The matrix K = exp(-slope * d) on a product grid, as a Kronecker product with a factor for each axis.
//!
//! Distances add up over the axes, so their moments under K follow from Leibniz's rule.

use std::iter::zip;

use super::slope::Slope;
use super::table::Side;
use crate::maps::gauss_transform::GaussTransform;
use crate::maps::grid::{Axis, Factored, Grid, Traversal};
use crate::maps::kronecker::{Factor, multiply};
use crate::runtime::threads::Workers;
use crate::simd::buffers::sized;
use crate::simd::metric::Metric;
use crate::simd::tilt::CUTOFF;
use crate::simd::vector::{exp_shifted, largest, multiply_each, scale, smallest};

/// The multiply-adds of a product that take as long as one cell of a sweep.
pub const WORK_PER_CELL: f64 = 6.0;

/// K itself takes the outputs to the sources.
#[derive(Clone, Copy, PartialEq)]
pub enum Direction {
    ToSources = 0,
    ToOutputs = 1,
}

/// One axis at one slope.
struct Tilted {
    /// Infinite where the entry is cut.
    exponents: Vec<f64>,
    entries: Vec<f64>,
    /// In each direction, the entries times each power of the distances.
    factors: [Vec<Factor>; 2],
}

pub struct Separable<'a> {
    pub grid: &'a Grid,
    axes: Vec<Tilted>,
    workers: Workers,
    /// In each direction, the factors of a quicker way to the plain product, if there is one.
    pub thin: Option<[Vec<Factor>; 2]>,
    spare: [Vec<f64>; 2],
}

/// Each entry's distance from its row's extreme on that side.
fn offsets(axis: &Axis, side: Side) -> Vec<f64> {
    let of_row = |row: &[f64]| {
        let origin = if side == Side::Least { smallest(row) } else { largest(row) };
        row.iter().map(|value| (value - origin).abs()).collect::<Vec<_>>()
    };
    axis.values.chunks(axis.width).flat_map(of_row).collect()
}

impl<'a> Separable<'a> {
    pub fn new(grid: &'a Grid, workers: Workers) -> Self {
        let workers = workers.for_cells((grid.work() / (2.0 * WORK_PER_CELL)) as usize);
        Self { grid, axes: Vec::new(), workers, thin: None, spare: Default::default() }
    }

    pub fn is_empty(&self) -> bool {
        self.axes.is_empty()
    }

    /// The factors of a plain product, in their order.
    fn chain(&self, direction: Direction) -> Vec<&Factor> {
        let (k, order) = (direction as usize, &self.traversal(direction).axes);
        self.thin.as_ref().map_or_else(
            || order.iter().map(|&axis| &self.axes[axis].factors[k][0]).collect(),
            |thin| thin[k].iter().collect(),
        )
    }

    /// The multiply-adds of a product.
    pub fn work(&self) -> f64 {
        let step = |(length, work): (usize, usize), factor: &&Factor| {
            (length / factor.width * factor.height, work + factor.work(length))
        };
        let outputs = self.grid.to_samples.from.cells;
        self.chain(Direction::ToSources).iter().fold((outputs, 0), step).1 as f64
    }

    /// Lets plain products at this slope go through a coarser grid, where that is quicker. They leave
    /// out no more than `cut` of any entry.
    pub fn coarsen(&mut self, slope: Slope, cut: f64) {
        let Grid { axes, levels, metric, .. } = self.grid;
        // The transform's rows are not scaled to a largest entry of one.
        let is_plain =
            slope.side == Side::Least && slope.times(largest(&self.grid.row_sums(smallest))) <= 1.0;
        if *metric != Metric::SquaredError || !is_plain || !slope.size.is_normal() {
            return;
        }
        let limit = -(cut / (16 * axes.len()) as f64).ln().max(CUTOFF);
        let mut transforms = Vec::new();
        for (axis, (rows, columns)) in zip(axes, levels) {
            let most = rows.len().min(columns.len()) / 2;
            let Some(mut halves) = GaussTransform::new((rows, columns), slope.size, limit, most)
            else {
                return;
            };
            for (half, distances) in
                zip(halves.rows.chunks_mut(halves.nodes), axis.values.chunks(axis.width))
            {
                scale(half, slope.times(smallest(distances)).exp());
            }
            transforms.push(halves);
        }
        let chain = |direction: Direction| {
            let in_order = || self.traversal(direction).axes.iter().map(|&axis| &transforms[axis]);
            let half = |halves: &GaussTransform, is_first: bool| {
                let of_columns = is_first == (direction == Direction::ToSources);
                Factor::new(
                    if of_columns { &halves.columns } else { &halves.rows },
                    halves.nodes,
                    is_first,
                )
            };
            let (down, up) = (|halves| half(halves, true), |halves| half(halves, false));
            in_order().map(down).chain(in_order().map(up)).collect()
        };
        self.thin = Some([Direction::ToSources, Direction::ToOutputs].map(chain));
    }

    pub fn fill(&self, axis: usize) -> f64 {
        self.axes.get(axis).map_or(1.0, |own| own.factors[0][0].fill())
    }

    /// Builds the factors without their entries below `cut`. Moments are of `unit` * distance.
    pub fn tilt(&mut self, slope: Slope, unit: f64, cut: f64) {
        let limit = -cut.ln().max(CUTOFF);
        let tilted = |axis: &Axis| {
            let mut distances = offsets(axis, slope.side);
            let exponent =
                |distance: &f64| Some(slope.times(*distance)).filter(|own| *own <= limit);
            let exponents: Vec<f64> =
                distances.iter().map(|own| exponent(own).unwrap_or(f64::INFINITY)).collect();
            let mut entries: Vec<f64> = exponents.iter().map(|own| -own).collect();
            exp_shifted(&mut entries, 0.0);
            zip(&mut distances, &entries)
                .for_each(|(own, k)| *own = if *k > 0.0 { *own * unit } else { 0.0 });
            let (mut factors, mut weighted) = ([Vec::new(), Vec::new()], entries.clone());
            for order in 0..3 {
                factors[0].push(Factor::new(&weighted, axis.width, false));
                factors[1].extend((order < 2).then(|| Factor::new(&weighted, axis.width, true)));
                multiply_each(&mut weighted, &distances);
            }
            Tilted { exponents, entries, factors }
        };
        self.thin = None;
        self.axes = self.grid.axes.iter().map(tilted).collect();
    }

    fn traversal(&self, direction: Direction) -> &'a Traversal {
        match direction {
            Direction::ToSources => &self.grid.to_samples,
            Direction::ToOutputs => &self.grid.to_reproductions,
        }
    }

    pub fn times(&mut self, direction: Direction, vector: &[f64], out: &mut [f64]) {
        let mut spare = std::mem::take(&mut self.spare);
        self.through(&self.chain(direction), direction, (vector, out), &mut spare);
        self.spare = spare;
    }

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

    /// The product of the transpose of the squared entries.
    pub fn squares_times(&self, vector: &[f64], out: &mut [f64]) {
        let squared = |(own, axis): (&Tilted, &Axis)| {
            let squares: Vec<f64> = own.entries.iter().map(|entry| entry * entry).collect();
            Factor::new(&squares, axis.width, true)
        };
        let factors: Vec<Factor> = zip(&self.axes, &self.grid.axes).map(squared).collect();
        let order = &self.grid.to_reproductions.axes;
        let factors: Vec<&Factor> = order.iter().map(|&axis| &factors[axis]).collect();
        self.through(&factors, Direction::ToOutputs, (vector, out), &mut Default::default());
    }

    /// Writes to `out[k]` the sum over j of binomial(k, j) (K * distance^(k - j)) `vectors[j]`.
    pub fn moments(&mut self, direction: Direction, vectors: &[&[f64]], out: &mut [&mut [f64]]) {
        let Traversal { axes, from, to } = self.traversal(direction);
        let mut tensors = vec![Vec::new(); vectors.len()];
        zip(vectors, &mut tensors)
            .for_each(|(own, cells)| from.spread(own, 0.0, |a, b| a + b, cells));
        for &axis in axes {
            let factors = &self.axes[axis].factors[direction as usize];
            let Factor { height, width, .. } = factors[0];
            let length = tensors[0].len() / width * height;
            tensors.resize(out.len(), Vec::new());
            // From the highest order down, because each needs only those below it.
            for order in (0..out.len()).rev() {
                self.workers.fill(sized(&mut self.spare[0], length), height, |first, sums| {
                    for (j, tensor) in
                        tensors[..=order].iter().enumerate().filter(|own| !own.1.is_empty())
                    {
                        let binomial = if (order, j) == (2, 1) { 2.0 } else { 1.0 };
                        factors[order - j].product(
                            (j > 0).then_some(binomial),
                            tensor,
                            first,
                            sums,
                        );
                    }
                });
                std::mem::swap(&mut tensors[order], &mut self.spare[0]);
            }
        }
        zip(&tensors, out).for_each(|(cells, out)| to.gather(cells, out));
    }

    /// Writes the entries of one row in some columns.
    pub fn row(&self, x: usize, set: &[usize], out: &mut [f64]) {
        out.fill(1.0);
        for (own, axis) in zip(&self.axes, &self.grid.axes) {
            let entries = &own.entries[axis.rows[x] as usize * axis.width..][..axis.width];
            zip(&mut *out, set).for_each(|(out, &y)| *out *= entries[axis.columns[y] as usize]);
        }
    }

    /// The conditional `output` K / `partition`.
    pub fn conditional(&self, output: &[f64], partition: &[f64]) -> Factored {
        let axes =
            zip(&self.axes, &self.grid.axes).map(|(own, axis)| axis.with(own.exponents.clone()));
        Factored {
            axes: axes.collect(),
            row_logs: partition.iter().map(|sum| -sum.ln()).collect(),
            column_logs: output.iter().map(|weight| weight.ln()).collect(),
            rank_one: None,
        }
    }
}
