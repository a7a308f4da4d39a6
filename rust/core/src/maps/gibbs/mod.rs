//! The Gibbs kernel exp(-cost / temperature) of rate-distortion and of entropic transport.
//!
//! It is a [`LinearMap`] whose entries the solver keeps changing. Rate-distortion changes the slope, and
//! needs the moments of the costs ([`SlopeKernel`]). Transport absorbs its potentials into the entries,
//! so that none overflows ([`PotentialKernel`]). The functions below choose the form: [`stored`] as a band,
//! computed from [`points`] in each sweep, or a Kronecker product on a [`grid`] or a [`log_grid`].

mod grid;
mod log_grid;
pub mod moments;
mod points;
pub mod slope;
mod stored;

use std::ops::ControlFlow;

use self::grid::GridKernel;
use self::log_grid::LogGridKernel;
use self::moments::TiltedSums;
pub use self::points::PointKernel;
use self::slope::Tilt;
use self::stored::StoredKernel;
use super::LinearMap;
use super::compact::CompactMatrix;
use super::cost_matrix::CostMatrix;
use super::costs::Costs;
use crate::Result;
use crate::runtime::threads::Workers;
use crate::simd::reweighting::{RowScale, finish_row};
use crate::simd::vector::sum;

/// The most pairs for which a grid's kernel is stored where Newton's method needs that: two gigabytes.
pub const MAX_STORED_PAIRS: f64 = (1 << 28) as f64;
/// A band with less than one pair in this many is stored whatever its size.
const THIN: usize = 20;

/// K(x, y) = exp(-slope * |cost(x, y) - origin(x)|), so that the largest entry of each row is one.
pub trait SlopeKernel: LinearMap {
    /// Sets the slope, and finds the sums for these distributions of the rows and of the columns.
    fn tilt(
        &mut self,
        tilt: Tilt<'_>,
        source: &[f64],
        output: &[f64],
        sums: &mut TiltedSums,
    ) -> Result<()>;

    /// How many sweeps [`Self::tilt`] costs.
    fn sweeps_per_tilt(&self) -> f64;

    /// The largest entry that the products leave out.
    fn left_out(&self) -> f64 {
        0.0
    }

    /// Stops leaving out more entries as the slope rises. Returns whether that changes anything.
    fn hold_cut(&mut self) -> bool {
        false
    }

    /// Says whether products must use the very entries that [`Self::into_conditional`] will.
    fn require_exact_entries(&mut self, _exact: bool) {}

    /// The costs of the stored form, if this one is another and that one is not too large.
    fn costs_if_stored(&self) -> Option<Costs> {
        None
    }

    /// output(y) K(x, y), with each row scaled to a sum of one. A kernel that is not stored takes the
    /// rows' sums from `partition`.
    fn into_conditional(self: Box<Self>, output: &[f64], partition: &[f64]) -> CompactMatrix;
}

/// The exponent `(base[y] - cost(x, y)) / reg + logs[y]`.
#[derive(Clone, Copy)]
pub struct Potentials<'a> {
    pub reg: f64,
    /// Minus infinity for a column without mass.
    pub base: &'a [f64],
    pub logs: &'a [f64],
}

/// The plan diag(`rows`) K diag(`columns`) + `lost` `missing`'.
pub struct Rescaling {
    pub rows: Vec<f64>,
    pub columns: Vec<f64>,
    /// The mass that the second term gives each row, and the distribution by which it spreads that.
    pub lost: Vec<f64>,
    pub missing: Vec<f64>,
}

/// Sums over the entries of a plan.
#[derive(Clone, Copy)]
pub struct PlanSums {
    /// Of mass * cost, and of mass * |cost|.
    pub cost: f64,
    pub absolute_cost: f64,
    /// Of mass * log(mass), or an upper bound on that.
    pub negentropy: f64,
}

/// K(x, y) = exp(the exponent of [`Potentials`]), with each row divided by its largest entry.
pub trait PotentialKernel: LinearMap {
    /// Builds the kernel, and writes the scales of its rows.
    fn absorb(&mut self, potentials: Potentials<'_>, scales: &mut [RowScale]) -> Result<()>;

    /// How far the logarithms of a vector may lie from zero, before they must be absorbed.
    fn max_drift(&self) -> f64 {
        // An entry that was dropped as negligible then stays far below rounding.
        40.0
    }

    /// Shows the rows one after another. It breaks at once if rows cost far more than a product.
    fn try_each_row(
        &self,
        _visit: &mut dyn FnMut(usize, &[f64]) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        ControlFlow::Break(())
    }

    /// If the last sweep went through logarithms, the plan is exp(these of its row + these of its column -
    /// cost / reg), and its entries have the rounding of those terms.
    fn logarithms(&self) -> Option<[&[f64]; 2]> {
        None
    }

    /// If there is a quicker way than by rows, the potential that the least mass would give each column.
    fn column_potentials(&self) -> Option<Vec<f64>> {
        None
    }

    /// Turns into the plan, until the next [`Self::absorb`].
    fn finish(&mut self, rescaling: Rescaling) -> PlanSums;

    /// The plan last finished.
    fn into_plan(self: Box<Self>) -> CompactMatrix;
}

/// The kernel for slopes like that of `tilt`. It may leave out the entries below `cut`.
pub fn slope_kernel<'a>(
    costs: &'a CostMatrix<'a>,
    tilt: Tilt<'_>,
    cut: f64,
    workers: Workers,
) -> Box<dyn SlopeKernel + 'a> {
    let (stored, pairs) = (StoredKernel::new(costs, cut, workers), costs.shape.0 * costs.shape.1);
    match (&costs.grid, &costs.points) {
        (Some(grid), _) => Box::new(GridKernel::new(grid, cut, workers)),
        (None, Some(points)) if !points.is_worth_storing(pairs) => {
            let entries = stored.estimate_entries(tilt);
            if THIN * entries < pairs || points.is_worth_storing(entries) {
                return Box::new(stored);
            }
            Box::new(PointKernel::new(costs, points, workers))
        }
        _ => Box::new(stored),
    }
}

/// The stored form, whatever its size.
pub fn stored_slope_kernel<'a>(
    costs: &'a CostMatrix<'a>,
    cut: f64,
    workers: Workers,
) -> Box<dyn SlopeKernel + 'a> {
    Box::new(StoredKernel::new(costs, cut, workers))
}

pub fn potential_kernel<'a>(
    costs: &'a CostMatrix<'a>,
    workers: Workers,
) -> Box<dyn PotentialKernel + 'a> {
    match (&costs.grid, &costs.points) {
        (Some(grid), _) => Box::new(LogGridKernel::new(grid, workers)),
        (None, Some(points)) if !points.is_worth_storing(costs.shape.0 * costs.shape.1) => {
            Box::new(PointKernel::new(costs, points, workers))
        }
        _ => Box::new(StoredKernel::new(costs, 0.0, workers)),
    }
}

impl Rescaling {
    /// Turns one row of the kernel into the plan's, and returns the parts of [`PlanSums`] in that row.
    fn finish_row(&self, x: usize, row: &mut [f64], costs: &[f64]) -> [f64; 3] {
        finish_row(row, (self.rows[x], &self.columns), (self.lost[x], &self.missing), costs)
    }
}

impl PlanSums {
    fn of_rows(rows: &[[f64; 3]]) -> Self {
        let [cost, absolute_cost, negentropy] =
            [0, 1, 2].map(|k| sum(rows.iter().map(|row| row[k])));
        Self { cost, absolute_cost, negentropy }
    }
}

/// The sum of masses times `of` their logarithms, which are infinite where there is no mass.
pub fn mean_of(masses: &[f64], logs: &[f64], of: fn(f64) -> f64) -> f64 {
    sum(masses.iter().zip(logs).filter(|(mass, _)| **mass > 0.0).map(|(mass, log)| mass * of(*log)))
}
