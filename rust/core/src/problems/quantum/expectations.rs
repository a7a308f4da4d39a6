//! Linear constraints on a state, and the optimum under them.

use faer::c64;
use ndarray::{Array1, Array2};

use super::operators::{Observable, to_array};
use crate::error::require;
use crate::geometry::presolve::{Constraints, Linear};
use crate::linalg::hermitian::{Complex, congruence, flat, view};
use crate::linalg::sparse::Sparse;
use crate::{Minimum, Report, Result};

/// Constraints on expectation values. If no state meets them, a solve gives
/// [`crate::Error::InfeasibleConstraints`], with a certificate.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Expectations {
    /// Each (A, c) asks for Tr rho A = c.
    pub equal_to: Vec<(Observable, f64)>,
    /// Each (A, c) asks for Tr rho A <= c.
    pub at_most: Vec<(Observable, f64)>,
}

/// An optimum over states.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Optimum {
    /// The bounds, and how the run went.
    pub report: Report,
    /// The state that attains the value.
    pub state: Array2<c64>,
    /// The optimum's derivative by each right-hand side: of the equalities, then of the inequalities.
    pub multipliers: Array1<f64>,
    /// The most by which `state` misses a constraint.
    pub residual: f64,
}

impl Optimum {
    pub(super) fn new(
        Minimum { report, point, multipliers, residual, .. }: Minimum,
        size: usize,
    ) -> Self {
        Self { report, state: to_array(&point.to_vec(), size), multipliers, residual }
    }
}

/// An observable of `size` rows as a row of constraints. With a `basis`, the row is for states in
/// its span, written in that basis.
pub fn row(observable: &Observable, size: usize, basis: Option<&Complex>) -> Result<Vec<f64>> {
    require!(
        observable.size == size,
        "an observable has size {}; give a {size} x {size} matrix",
        observable.size
    );
    let turned = basis.map(|basis| flat(congruence(basis, view(&observable.entries, size))));
    Ok(turned.unwrap_or_else(|| observable.entries.clone()))
}

impl Expectations {
    /// The constraints for the presolve. The arguments are those of [`row`].
    pub(super) fn constraints(
        &self,
        size: usize,
        basis: Option<&Complex>,
    ) -> Result<Constraints<'static>> {
        let linear = |given: &[(Observable, f64)]| {
            let mut rows = Sparse::empty(2 * basis.map_or(size, Complex::ncols).pow(2));
            for (observable, _) in given {
                rows.push_dense(&row(observable, size, basis)?);
            }
            let sides = given.iter().map(|(_, side)| *side).collect();
            Result::Ok((!given.is_empty()).then_some(Linear { rows, sides }))
        };
        let (exactly, at_most) = (linear(&self.equal_to)?, linear(&self.at_most)?);
        Ok(Constraints { exactly, at_most, precision: None })
    }
}
