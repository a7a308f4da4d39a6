//! Algorithm 3 as printed: Section VII-A's basis, a fixed gamma and clipped logarithms.

use super::cells::{Cells, Pivots};
use super::dual_bound::DualBound;
use super::goal::Goal;
use super::solution::Solution;
use super::table::Table;
use crate::error::require;
use crate::simd::literal_step::NORMALISER_RANGE;
use crate::simd::vector::{clipped_log, dot, largest, mass_summary, sum};
use crate::solver::driver::{Bounds, Iteration};
use crate::tolerances::LEAST_WEIGHT;
use crate::{Options, Result};

pub struct Literal<'a> {
    cells: Cells<'a>,
    goal: Goal,
    step: f64,
    dual: DualBound,
    source_negentropy: f64,
    /// The rate of the point last bounded, with clipped logarithms unless it is feasible.
    pub rate: f64,
    row: Vec<f64>,
    logs: Vec<f64>,
}

/// The paper's pivots: the last column, and the last cell before it. Where those are forbidden
/// or tie, the last cells that will do.
fn last_pivots(cells: &Cells<'_>, with_extra: bool) -> Pivots {
    let allowed = |x: usize, y: usize| cells.theta[x * cells.stride + y] == 0.0;
    let (height, width) = (cells.table.height(), cells.table.width);
    let anchors: Vec<usize> =
        (0..height).map(|x| (0..width).rfind(|&y| allowed(x, y)).unwrap_or(width - 1)).collect();
    let mut buffer = cells.table.costs.row_buffer();
    let extra = (0..height).rev().filter(|_| with_extra).find_map(|x| {
        let values = cells.table.costs.row(x, &mut buffer);
        (0..width).rfind(|&y| allowed(x, y) && values[y] != values[anchors[x]]).map(|y| (x, y))
    });
    Pivots { anchors, extra }
}

impl<'a> Literal<'a> {
    /// Starts from theta = 0, or from the conditional `start`.
    pub fn new(
        table: &'a Table<'a>,
        goal: Goal,
        pivots: Option<Pivots>,
        start: Option<&[f64]>,
        options: &Options<'_>,
    ) -> Result<Self> {
        let mut cells =
            Cells::new(table, goal, goal.first_slope(table, None).side, options.epsilon);
        cells.free_allowed(goal);
        let with_extra = matches!(goal, Goal::Distortion { .. });
        cells.pivots = match pivots {
            Some(pivots) if with_extra => pivots,
            _ => last_pivots(&cells, with_extra),
        };
        let Pivots { anchors, extra } = &cells.pivots;
        let usable = |x: usize, y: usize| {
            x < table.height()
                && y < table.width
                && (cells.row_masses[x] == 0.0 || cells.theta[x * cells.stride + y] == 0.0)
        };
        require!(
            anchors.len() == table.height()
                && anchors.iter().enumerate().all(|(x, &y)| usable(x, y))
                && extra.map_or(!with_extra, |(x, y)| usable(x, y)),
            "the dual basis needs an allowed cell in each row, and one more of another distortion"
        );
        cells.measure_spread(&mut table.costs.row_buffer());
        require!(
            cells.pivots.extra.is_none_or(|(x, y)| cells.spread[x * cells.stride + y] != 0.0),
            "the extra cell of the dual basis ties with its anchor; choose another"
        );
        let dependent: Vec<_> = cells.dependent().collect();
        cells.reserve = dependent.len() as f64;
        if let Some(start) = start {
            let joint = |x: usize, y: usize| {
                (table.source[x] * start[x * table.width + y]).max(LEAST_WEIGHT)
            };
            let unit = sum(dependent.iter().map(|&(x, y, _)| joint(x, y))) / cells.reserve;
            for (index, theta) in
                cells.theta.iter_mut().enumerate().filter(|(_, theta)| **theta == 0.0)
            {
                *theta = (joint(index / cells.stride, index % cells.stride) / unit).ln();
            }
        }
        dependent
            .iter()
            .for_each(|&(x, y, _)| cells.theta[x * cells.stride + y] = f64::NEG_INFINITY);
        cells.advance(0.0);
        Ok(Self {
            goal,
            step: 1.0 / options.literal_gamma(),
            dual: DualBound::new(table, options.tolerance),
            source_negentropy: mass_summary(&cells.row_masses).negentropy,
            rate: 0.0,
            row: vec![0.0; cells.stride],
            logs: vec![0.0; cells.stride],
            cells,
        })
    }

    /// Moves the shift of the exponentials to where theta has gone.
    #[cold]
    fn recentre(&mut self) {
        let cells = &mut self.cells;
        cells.shift = largest(&cells.theta).max(0.0);
        cells.reserve = cells.dependent().count() as f64 * (-cells.shift).exp();
        cells.advance(0.0);
    }

    /// The rate with clipped logarithms, and the true one if the point is feasible.
    fn rates(&mut self) -> (f64, Option<f64>) {
        let cells = &self.cells;
        let marginal = &cells.now.masses[..cells.stride];
        let mut clipped = -self.source_negentropy - dot(marginal, &cells.now.logs[..cells.stride]);
        let mut exact = -self.source_negentropy - mass_summary(marginal).negentropy;
        for x in 0..cells.table.height() {
            cells.joint_row(x, &mut self.row);
            clipped_log(&self.row, cells.clip, &mut self.logs);
            clipped += dot(&self.row, &self.logs);
            exact += mass_summary(&self.row).negentropy;
        }
        let feasible = cells.dependent().all(|(_, _, place)| cells.now.masses[place] >= 0.0);
        (clipped, feasible.then_some(exact))
    }

    pub fn into_solution(self) -> Solution {
        let mut slope = self.dual.slope;
        if slope.size == 0.0 {
            slope.side = self.cells.side;
        }
        let output = self.cells.now.masses[..self.cells.table.width].to_vec();
        let feasible = output.iter().all(|mass| *mass >= 0.0);
        self.cells.into_solution(slope, if feasible { self.dual.output } else { output })
    }
}

impl Iteration for Literal<'_> {
    fn step_kind(&self) -> &'static str {
        "bregman-literal"
    }

    fn advance(&mut self, mut steps: usize) -> Result<bool> {
        while steps > 0 {
            steps -= self.cells.advance_many(self.step, steps);
            if !NORMALISER_RANGE.contains(&self.cells.normaliser()) {
                self.recentre();
            }
        }
        Ok(true)
    }

    /// The value is the paper's objective, which clips its logarithms.
    fn bounds(&mut self) -> Result<Bounds> {
        let (clipped, exact) = self.rates();
        require!(
            clipped.is_finite() && self.cells.now.multiplier.is_finite(),
            "the literal method overflowed on this distortion; use a larger gamma or another method"
        );
        self.rate = exact.map_or(clipped, |rate| rate.max(0.0));
        let support = self.dual.support(&self.cells, self.goal);
        let (slope, excess) = (self.dual.slope, self.cells.excess());
        let bounds = self.goal.bounds(self.cells.table, slope, (self.rate, 0.0), excess, support);
        let value = bounds.value - self.rate.max(0.0) + clipped;
        Ok(match exact {
            Some(_) => Bounds { value, ..bounds },
            None => Bounds { value, upper: f64::INFINITY, reducible: f64::INFINITY, ..bounds },
        })
    }

    fn confirm(&mut self) -> Result<Bounds> {
        let bounds = self.bounds()?;
        Ok(if bounds.upper.is_finite() {
            Bounds { value: bounds.upper - 0.5 * bounds.allowance, ..bounds }
        } else {
            bounds
        })
    }

    fn stride(&self) -> usize {
        ((1 << 22) / self.cells.theta.len()).clamp(4, 64)
    }
}
