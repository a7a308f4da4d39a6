//! The lower bound of the literal method.

use super::cells::Cells;
use super::goal::{Goal, dual_bound};
use super::table::Table;
use crate::maps::gibbs::moments::TiltedSums;
use crate::maps::gibbs::slope::{MAX_SLOPE, Slope};
use crate::simd::vector::normalise;

/// The lower bound of a table of cells: from its marginal, and the slope that its pivots imply.
pub struct DualBound {
    sums: TiltedSums,
    pub output: Vec<f64>,
    pub slope: Slope,
    floor: f64,
}

impl DualBound {
    pub fn new(table: &Table<'_>, tolerance: f64) -> Self {
        let floor = crate::solver::simplex::floor(tolerance, table.width);
        let (output, slope) = (vec![0.0; table.width], Slope::from_beta(0.0));
        Self { sums: TiltedSums::new(table.costs.shape, table.workers), output, slope, floor }
    }

    /// The dual bound at `self.slope`.
    pub fn support(&mut self, cells: &Cells<'_>, goal: Goal) -> f64 {
        let beta = (-cells.now.multiplier).clamp(-MAX_SLOPE, MAX_SLOPE);
        self.slope = match goal {
            Goal::Slope { slope, .. } => slope,
            Goal::Distortion { exact: true, .. } => Slope::from_beta(beta),
            _ => Slope::from_beta(beta.max(0.0)),
        };
        self.output
            .iter_mut()
            .zip(&cells.now.masses)
            .for_each(|(weight, mass)| *weight = mass.max(self.floor));
        normalise(&mut self.output);
        let table = cells.table;
        self.sums.fill_by_rows(
            (&table.costs, table.tilt(self.slope, false)),
            &table.source,
            &self.output,
            None,
        );
        dual_bound(self.sums.rows.free_energy(&table.source), &self.sums.growth, 0.0)
    }
}
