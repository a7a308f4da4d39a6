//! Algorithm 3 as printed: Section VII-A's basis, a fixed gamma and clipped logarithms.
//!
//! The unknown is the joint distribution of source and output, a table of cells. The constraints fix
//! each row's mass and the expected distortion, so they determine one "anchor" cell in each row and
//! one "extra" cell. Those are the pivots, or dependent cells. Every other allowed cell is free,
//! and has a natural parameter theta.
//!
//! The iterates are those of [`super::cells`]. They meet the linear constraints, but a dependent
//! cell may be negative, and such a point gives no upper bound.

use super::cells::{JointCells, Pivots};
use super::goal::{Goal, dual_bound};
use super::solution::Solution;
use super::table::RateData;
use crate::error::require;
use crate::maps::gibbs::moments::TiltedSums;
use crate::maps::gibbs::slope::{MAX_SLOPE, Slope};
use crate::simd::literal_step::NORMALISER_RANGE;
use crate::simd::vector::{clipped_log, dot, largest, mass_summary, normalise, sum};
use crate::solver::driver::{Bounds, Iteration};
use crate::solver::simplex::floor;
use crate::tolerances::LEAST_WEIGHT;
use crate::{Options, Result};

/// The iteration of `Method::BregmanLiteral`.
pub struct Literal<'a> {
    cells: JointCells<'a>,
    goal: Goal,
    /// 1 / gamma.
    step: f64,
    /// The output distribution and the slope of the last dual bound, and the sums of their kernel.
    output: Vec<f64>,
    slope: Slope,
    sums: TiltedSums,
    /// The least probability in `output`.
    floor: f64,
    source_negentropy: f64,
    /// The rate of the point last bounded, with clipped logarithms unless it is feasible.
    pub rate: f64,
    /// Scratch space for one row of the joint distribution, and for its logarithms.
    row: Vec<f64>,
    logs: Vec<f64>,
}

/// The paper's pivots: the last column, and the last cell before it. Where those cells are
/// forbidden or have equal distortions, the last usable cells replace them.
fn last_pivots(cells: &JointCells<'_>, with_extra: bool) -> Pivots {
    let allowed = |x: usize, y: usize| cells.is_free(x, y);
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
        table: &'a RateData<'a>,
        goal: Goal,
        pivots: Option<Pivots>,
        start: Option<&[f64]>,
        options: &Options<'_>,
    ) -> Result<Self> {
        // Distortions are measured from the end of the curve on the target's side.
        let side = goal.first_slope(table, None).side;
        let mut cells = JointCells::new(table, goal, side, options.epsilon);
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
                && (cells.row_masses[x] == 0.0 || cells.is_free(x, y))
        };
        require!(
            anchors.len() == table.height()
                && anchors.iter().enumerate().all(|(x, &y)| usable(x, y))
                && extra.map_or(!with_extra, |(x, y)| usable(x, y)),
            "the dual basis needs an allowed cell in each row, and one more of another distortion"
        );
        // The extra cell can change the distortion only if it differs from its row's anchor.
        cells.measure_spread();
        require!(
            cells.pivots.extra.is_none_or(|(x, y)| cells.spread[x * cells.stride + y] != 0.0),
            "the extra cell of the dual basis ties with its anchor; choose another"
        );
        let dependent: Vec<_> = cells.dependent().collect();
        // Each dependent cell has theta = 0, and so adds exp(0) to the normaliser.
        cells.reserve = dependent.len() as f64;
        if let Some(start) = start {
            let joint = |x: usize, y: usize| {
                (table.source[x] * start[x * table.width + y]).max(LEAST_WEIGHT)
            };
            let mean_dependent =
                sum(dependent.iter().map(|&(x, y, _)| joint(x, y))) / cells.reserve;
            let all = cells.theta.iter_mut().enumerate();
            for (index, theta) in all.filter(|(_, theta)| theta.is_finite()) {
                *theta = (joint(index / cells.stride, index % cells.stride) / mean_dependent).ln();
            }
        }
        for (x, y, _) in dependent {
            cells.theta[x * cells.stride + y] = f64::NEG_INFINITY;
        }
        // A step of length zero computes the marginal and the dependent cells from theta.
        cells.advance(0.0);
        Ok(Self {
            goal,
            step: 1.0 / options.literal_gamma(),
            output: vec![0.0; table.width],
            slope: Slope::from_beta(0.0),
            sums: TiltedSums::new(table.costs.shape, table.workers),
            floor: floor(options.tolerance, table.width),
            source_negentropy: mass_summary(&cells.row_masses).negentropy,
            rate: 0.0,
            row: vec![0.0; cells.stride],
            logs: vec![0.0; cells.stride],
            cells,
        })
    }

    /// Sets the shift to the largest theta, which brings the normaliser back into range.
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

    /// The dual bound from the marginal of the cells, at the slope that the pivots imply.
    fn dual_bound(&mut self) -> f64 {
        let (table, now) = (self.cells.table, &self.cells.now);
        let beta = (-now.multiplier).clamp(-MAX_SLOPE, MAX_SLOPE);
        self.slope = match self.goal {
            Goal::Slope { slope, .. } => slope,
            Goal::Distortion { exact: true, .. } => Slope::from_beta(beta),
            _ => Slope::from_beta(beta.max(0.0)),
        };
        self.output = now.masses[..table.width].iter().map(|mass| mass.max(self.floor)).collect();
        normalise(&mut self.output);
        let tilt = table.tilt(self.slope, false);
        self.sums.fill_by_rows((&table.costs, tilt), &table.source, &self.output, None);
        dual_bound(self.sums.rows.free_energy(&table.source), &self.sums.growth, 0.0)
    }

    pub fn into_solution(self) -> Solution {
        let mut slope = self.slope;
        if slope.size == 0.0 {
            slope.side = self.cells.side;
        }
        let output = self.cells.now.masses[..self.cells.table.width].to_vec();
        let feasible = output.iter().all(|mass| *mass >= 0.0);
        self.cells.into_solution(slope, if feasible { self.output } else { output })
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
        let dual = self.dual_bound();
        let (slope, excess) = (self.slope, self.cells.excess());
        let bounds = self.goal.bounds(self.cells.table, slope, (self.rate, 0.0), excess, dual);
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
