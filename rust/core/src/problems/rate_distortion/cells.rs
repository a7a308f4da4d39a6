//! The joint distribution in the coordinates of Section VII-A.
//!
//! Each row has one dependent cell, its anchor, that keeps the row's sum. With a distortion
//! target one more dependent cell keeps the distortion. All other cells are free: they are the
//! mixture parameters of Example 1's system, exp(theta) over a normaliser. Those pivots fix the
//! dual basis g^j, which is never stored.

use super::goal::Goal;
use super::solution::Solution;
use super::table::{LEAST_MASS, RateData};
use crate::linalg::band::Band;
use crate::maps::gibbs::slope::{Side, Slope};
use crate::runtime::threads::PartialSums;
use crate::simd::literal_step::{
    DerivedMasses, PADDING, Part, PivotedTable, Totals, derive, many_steps, move_cells,
};
use crate::simd::vector::{exp_shifted, sum};

/// The cells that the constraints determine.
#[derive(Clone, Debug)]
pub struct Pivots {
    /// Each row's dependent column.
    pub anchors: Vec<usize>,
    /// The cell that keeps the distortion; its distortion differs from its anchor's.
    pub extra: Option<(usize, usize)>,
}

/// The joint distribution of the literal method, as the logarithms of its free cells.
pub struct JointCells<'a> {
    pub table: &'a RateData<'a>,
    /// The width, padded to whole vectors.
    pub stride: usize,
    /// The natural parameters, row after row. Minus infinity for a cell that is not free.
    pub theta: Vec<f64>,
    /// Each distortion less that of its row's anchor; zero where forbidden.
    pub spread: Vec<f64>,
    pub pivots: Pivots,
    /// The mass of each row; zero for those left out.
    pub row_masses: Vec<f64>,
    /// The distortion of the anchors alone, less the end on `side`.
    pub anchor_offset: f64,
    /// The target, less the same end.
    pub target_offset: f64,
    pub side: Side,
    /// What the dependent cells add to the normaliser.
    pub reserve: f64,
    /// This is subtracted from every theta before the exponential, so that none overflows.
    pub shift: f64,
    /// The paper's epsilon: masses are raised to this under a logarithm.
    pub clip: f64,
    log_clip: f64,
    /// The marginal, the dependent cells and the normaliser at the current theta.
    pub now: DerivedMasses,
    /// Sums over the free cells, from the last step.
    row_sums: Vec<f64>,
    column_sums: PartialSums,
    part_totals: Vec<Totals>,
}

/// The view of the cells that the step's kernel reads. It is a macro and not a method, so that it
/// borrows only the fields that it reads.
macro_rules! pivoted {
    ($cells:ident) => {
        PivotedTable {
            stride: $cells.stride,
            anchors: &$cells.pivots.anchors,
            row_masses: &$cells.row_masses,
            extra: $cells
                .pivots
                .extra
                .map(|(x, y)| (x, y, 1.0 / $cells.spread[x * $cells.stride + y])),
            budget: $cells.target_offset - $cells.anchor_offset,
            reserve: $cells.reserve,
            shift: $cells.shift,
            clip: $cells.clip,
            log_clip: $cells.log_clip,
        }
    };
}

impl<'a> JointCells<'a> {
    /// A table with no free cell yet.
    pub fn new(table: &'a RateData<'a>, goal: Goal, side: Side, clip: f64) -> Self {
        let (height, stride) = (table.height(), table.width.next_multiple_of(PADDING));

        let (multiplier, target_offset) = match goal {
            Goal::Slope { slope, .. } if slope.size.is_finite() => (-slope.beta(), 0.0),
            Goal::Distortion { target, .. } => (0.0, side.sign() * table.excess_of(target, side)),
            _ => (0.0, 0.0),
        };
        let row_masses =
            table.source.iter().map(|&p| if p < LEAST_MASS { 0.0 } else { p }).collect();
        Self {
            table,
            stride,
            theta: vec![f64::NEG_INFINITY; height * stride],
            spread: vec![0.0; height * stride],
            pivots: Pivots { anchors: vec![0; height], extra: None },
            row_masses,
            anchor_offset: 0.0,
            target_offset,
            side,
            reserve: 0.0,
            shift: 0.0,
            clip,
            log_clip: clip.ln(),
            now: DerivedMasses::new(height, stride, multiplier),
            row_sums: vec![0.0; height],
            column_sums: PartialSums::new(table.workers, stride),
            part_totals: vec![Totals::default(); table.workers.count()],
        }
    }

    /// Frees, at theta = 0, each cell that the goal allows.
    pub fn free_allowed(&mut self, goal: Goal) {
        let at_end = matches!(goal, Goal::Slope { slope, .. } if slope.size == f64::INFINITY);
        let mut buffer = self.table.costs.row_buffer();
        for (x, theta) in self.theta.chunks_mut(self.stride).enumerate() {
            let origin = self.table.origin(x, self.side);
            for (cell, &value) in theta.iter_mut().zip(self.table.costs.row(x, &mut buffer)) {
                if self.row_masses[x] > 0.0 && value.is_finite() && (!at_end || value == origin) {
                    *cell = 0.0;
                }
            }
        }
    }

    /// Whether the cell has a natural parameter.
    pub fn is_free(&self, x: usize, y: usize) -> bool {
        self.theta[x * self.stride + y].is_finite()
    }

    /// Fills `spread` and `anchor_offset` for the chosen pivots.
    pub fn measure_spread(&mut self) {
        let mut buffer = self.table.costs.row_buffer();
        let rows = self.spread.chunks_mut(self.stride).enumerate();
        let rows = rows.filter(|(x, _)| self.row_masses[*x] > 0.0);
        self.anchor_offset = sum(rows.map(|(x, spread)| {
            let values = self.table.costs.row(x, &mut buffer);
            let base = values[self.pivots.anchors[x]];
            for (spread, value) in spread.iter_mut().zip(values) {
                *spread = if value.is_finite() { value - base } else { 0.0 };
            }
            self.row_masses[x] * (base - self.table.origin(x, self.side))
        }));
    }

    /// The dependent cells as (row, column, place among the derived masses).
    pub fn dependent(&self) -> impl Iterator<Item = (usize, usize, usize)> {
        let anchors =
            self.pivots.anchors.iter().enumerate().filter(|(x, _)| self.row_masses[*x] > 0.0);
        let extra = self.pivots.extra.map(|(x, y)| (x, y, self.extra_place()));
        anchors.map(|(x, &y)| (x, y, self.stride + x)).chain(extra)
    }

    /// The index of the extra cell in `now.masses`. The marginal and the anchors come before it,
    /// and the normaliser after it.
    pub fn extra_place(&self) -> usize {
        self.stride + self.row_masses.len()
    }

    /// The normaliser of the shifted exponentials.
    pub fn normaliser(&self) -> f64 {
        self.now.masses[self.extra_place() + 1]
    }

    /// theta -= step * Omega, and then the projection, which only normalises.
    pub fn advance(&mut self, step: f64) {
        let (pivoted, now, stride, workers) =
            (pivoted!(self), &self.now, self.stride, self.table.workers);
        let per_thread = workers.share(self.row_sums.len());
        let cells =
            self.theta.chunks_mut(per_thread * stride).zip(self.spread.chunks(per_thread * stride));
        let sums = self.row_sums.chunks_mut(per_thread).zip(self.column_sums.cleared());
        let jobs = cells.zip(sums).zip(&mut self.part_totals).enumerate();
        workers.run(jobs, |(k, (((theta, spread), (row_sums, column_sums)), totals))| {
            let mut part = Part { first_row: k * per_thread, theta, spread, row_sums, column_sums };
            *totals = move_cells(&pivoted, now, step, &mut part);
        });
        self.now.totals =
            std::array::from_fn(|k| self.part_totals.iter().map(|totals| totals[k]).sum());
        self.column_sums.total();
        // Fill in the dependent cells from the free ones, and prepare Omega for the next step.
        derive(&pivoted, &self.row_sums, self.column_sums.first(), &mut self.now);
    }

    /// Takes at least one and at most `count` steps, and returns how many. Only a small
    /// table gains from taking several in one call.
    pub fn advance_many(&mut self, step: f64, count: usize) -> usize {
        if self.theta.len() > 1024 {
            self.advance(step);
            return 1;
        }
        let (pivoted, column_sums) = (pivoted!(self), self.column_sums.first());
        let (theta, spread, row_sums) = (&mut self.theta, &self.spread, &mut self.row_sums);
        let mut whole = Part { first_row: 0, theta, spread, row_sums, column_sums };
        let run = if self.stride == PADDING { many_steps::<true> } else { many_steps::<false> };
        run(&pivoted, &mut self.now, step, &mut whole, count)
    }

    /// The expected distance of the distortion from the end on `side`.
    pub fn excess(&self) -> f64 {
        let offset = match self.pivots.extra {
            Some(_) => self.target_offset,
            None => self.anchor_offset + self.now.totals[1] / self.normaliser(),
        };
        self.side.sign() * offset
    }

    /// One row of the joint distribution, padded to the stride.
    pub fn joint_row(&self, x: usize, row: &mut [f64]) {
        row.copy_from_slice(&self.theta[x * self.stride..][..self.stride]);
        let log_normaliser = self.now.logs[self.extra_place() + 1] + self.shift;
        exp_shifted(row, log_normaliser);
        row[self.pivots.anchors[x]] = self.now.masses[self.stride + x];
        if let Some((_, y)) = self.pivots.extra.filter(|cell| cell.0 == x) {
            row[y] = self.now.masses[self.extra_place()];
        }
    }

    /// Divides each row by its mass, which gives the conditional.
    pub fn into_solution(mut self, slope: Slope, output: Vec<f64>) -> Solution {
        let width = self.table.width;
        self.spread = Vec::new();
        let mut conditional = vec![0.0; self.table.height() * width];
        let mut row = vec![0.0; self.stride];
        let rows = conditional.chunks_mut(width).enumerate();
        for (x, out) in rows.filter(|(x, _)| self.row_masses[*x] > 0.0) {
            self.joint_row(x, &mut row);
            out.iter_mut().zip(&row).for_each(|(cell, mass)| *cell = mass / self.row_masses[x]);
        }
        Solution::of_band(Band::whole(conditional, width), output, slope)
    }
}
