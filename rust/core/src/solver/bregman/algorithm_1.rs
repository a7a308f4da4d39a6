//! The paper's Algorithm 1, which returns to the constraints by an exact e-projection.
//!
//! It minimises G(θ) = <η(θ), Ω(θ)> over a mixture family M. Here θ is the natural parameter, φ is
//! the potential, and η = ∇φ(θ) is the mixture parameter.
//!
//! ```text
//! 1. Choose θ[1] in M.                                        EProjection::enter
//! 2. Repeat until convergence:                                driver::drive
//!    a. F_γ(θ[t]) = θ[t] - Ω(θ[t]) / γ                        Descent::propose
//!    b. θ[t+1] = the e-projection of F_γ(θ[t]) onto M         EProjection::project
//! ```
//!
//! For M = {θ : A η(θ) = c}, the e-projection of θ is θ + A'ν, where the multipliers ν minimise
//! φ(θ + A'ν) - <ν, c>. That inner minimisation is what [`super::algorithm_3`] avoids.

use super::oracle::Oracle;
use crate::geometry::projection::MixtureFamily;
use crate::geometry::space::{Coordinates, Space};
use crate::linalg::sparse::Sparse;
use crate::simd::vector::smallest;
use crate::solver::projection::sums::project_on_sums;
use crate::tolerances::TINY;
use crate::{Options, Result};

/// With fewer constraints, a Newton step costs no more than a few sweeps of proportional fitting.
const MANY_ROWS: usize = 100;

/// Finds e-projections by Newton's method. A distribution under many constraints that each sum
/// symbols is first projected by iterative proportional fitting, which is cheaper.
pub struct EProjection<'a> {
    /// A and c as the caller gave them. `None` if proportional fitting does not apply or has
    /// failed.
    sums: Option<(&'a Sparse<'static>, &'a [f64])>,
    options: &'a Options<'a>,
}

impl<'a> EProjection<'a> {
    pub fn new(space: &Space<'_>, family: &MixtureFamily<'_>, oracle: &Oracle<'a>) -> Self {
        let is_simplex = space.cone().is_some_and(|cone| cone.side == 0);
        let may_fit = is_simplex && family.count() >= MANY_ROWS;
        Self { sums: oracle.presolve.given_rows().filter(|_| may_fit), options: oracle.options }
    }

    /// Step 1: replaces `start` by its e-projection. If that is not reached, a distribution or a
    /// state starts from the presolve's strictly feasible point. Any other system returns false.
    pub fn enter(
        &mut self,
        (space, family): (&mut Space<'_>, &mut MixtureFamily<'_>),
        oracle: &Oracle<'_>,
        start: &mut Coordinates,
    ) -> Result<bool> {
        self.fit_proportionally(space, start)?;
        let is_reached = family.project(space, start, self.options)?;
        let has_cone = space.cone().is_some();
        if let Some(slater) = oracle.presolve.slater.as_ref().filter(|_| has_cone && !is_reached) {
            space.natural(&slater.point, &mut start.theta);
            family.project(space, start, self.options)?;
        }
        Ok(is_reached || has_cone)
    }

    /// Step 2b: replaces `point` by its e-projection, and returns η there. `None` if the
    /// projection was not reached.
    pub fn project(
        &mut self,
        space: &mut Space<'_>,
        family: &mut MixtureFamily<'_>,
        point: &mut Coordinates,
    ) -> Result<Option<Vec<f64>>> {
        let is_fitted = self.fit_proportionally(space, point)? && family.holds(&point.eta);
        if !(is_fitted || family.project(space, point, self.options)?) {
            return Ok(None);
        }
        space.tidy(point);
        Ok(Some(point.eta.clone()))
    }

    /// Projects by proportional fitting. Returns false if Newton's method must do the work.
    fn fit_proportionally(&mut self, space: &mut Space<'_>, at: &mut Coordinates) -> Result<bool> {
        let Some((rows, targets)) = self.sums else { return Ok(false) };
        if !(space.compute_mean(at)? && smallest(&at.eta) > TINY) {
            return Ok(false);
        }
        let Some(found) = project_on_sums(rows, targets, &at.eta)? else {
            self.sums = None;
            return Ok(false);
        };
        rows.add_rows(1.0, &found.multipliers, &mut at.theta);
        space.compute_mean(at)
    }
}
