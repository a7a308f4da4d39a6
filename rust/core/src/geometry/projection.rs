//! The e-projection, or I-projection, onto a mixture family A eta = c.
//!
//! The exact projection moves theta along the rows of A, by the Newton method of [`newton`]. The
//! paper's Algorithm 3 avoids that iteration: it adds to eta a combination of dual vectors g_j, for
//! which A g_j is the j-th basis vector. Ours are the columns of H A' (A H A')^-1, where H is the
//! potential's Hessian. Unlike the paper's, they put the correction on the large cells.

use std::iter::zip;

use super::cone::Packing;
use super::kkt::{KktSystem, Weighting};
use super::newton::{self, Direction, ProjectionDual, Trial};
use super::space::{Coordinates, Space};
use crate::linalg::cholesky::Cholesky;
use crate::linalg::sparse::Sparse;
use crate::simd::vector::{absolute_dot, add_scaled, dot, max_abs};
use crate::tolerances::NEGLIGIBLE_RESIDUAL;
use crate::{Options, Result};

/// A projection aims for residuals this small, relative to the size of their terms.
const TIGHT: f64 = 1e-15;
/// The total mass that damps the Hessian after an idle step, as a fraction of the error.
const DAMPING: f64 = 1e-6;

/// How the dual vectors are stored.
enum Duals {
    /// The system's normalisation is the only constraint.
    Needless,
    /// For distributions and states the vectors are never formed, so sparse rows stay sparse.
    Implicit(Box<KktSystem>),
    /// For any other system: the columns of H A', and the Cholesky factor of A H A'.
    Explicit(Vec<Vec<f64>>, Cholesky),
}

/// The points with `rows * eta = targets`. The rows are well-conditioned, and if the system is
/// normalised, their span holds [`Space::unit`].
pub struct MixtureFamily<'a> {
    rows: &'a Sparse<'a>,
    pub targets: Vec<f64>,
    /// Added to the size of each row's terms, so that a row with tiny terms is not held to a tiny
    /// residual.
    floors: Vec<f64>,
    duals: Duals,
}

impl<'a> MixtureFamily<'a> {
    pub fn new(space: &mut Space<'_>, rows: &'a Sparse<'a>, targets: &[f64]) -> Result<Self> {
        let needless = rows.height() <= usize::from(space.unit().is_some());
        let duals = match space.cone() {
            _ if needless => Duals::Needless,
            Some(cone) => Duals::Implicit(Box::new(KktSystem::new(rows, cone, None)?)),
            None => Duals::Explicit(Vec::new(), Cholesky::default()),
        };
        let targets = if needless { Vec::new() } else { targets.to_vec() };
        let floors = (0..targets.len()).map(|k| 0.1 * max_abs(rows.stored(k))).collect();
        Ok(Self { rows, targets, floors, duals })
    }

    /// Measures residuals against a scale of about one, instead of each row's largest entry.
    pub fn judge_in_absolute_terms(&mut self) {
        self.floors.fill(0.1);
    }

    /// The number of constraints, or zero if normalisation is the only one.
    pub fn count(&self) -> usize {
        self.targets.len()
    }

    /// Sets the targets so that the family contains `eta / total`.
    pub fn pass_through(&mut self, eta: &[f64], total: f64) {
        for (k, target) in self.targets.iter_mut().enumerate() {
            *target = self.rows.compensated_dot(k, eta).0 / total;
        }
    }

    /// `vector += factor * rows' multipliers`
    pub fn add_rows(&self, vector: &mut [f64], factor: f64, multipliers: &[f64]) {
        self.rows.add_rows(factor, multipliers, vector);
    }

    /// A' y, the change of theta for a change y of the multipliers.
    fn combined_rows(&self, multipliers: &[f64]) -> Vec<f64> {
        let mut sum = vec![0.0; self.rows.width];
        self.add_rows(&mut sum, 1.0, multipliers);
        sum
    }

    /// The residuals c - A eta, and the largest of them relative to the size of its terms.
    fn residuals(&self, eta: &[f64]) -> (Vec<f64>, f64) {
        let mut worst: f64 = 0.0;
        let residual = |k: usize| {
            let (value, terms) = self.rows.compensated_dot(k, eta);
            worst = worst.max((self.targets[k] - value).abs() / (terms + self.floors[k]));
            self.targets[k] - value
        };
        ((0..self.count()).map(residual).collect(), worst)
    }

    /// Whether `eta` meets the constraints to rounding.
    pub fn holds(&self, eta: &[f64]) -> bool {
        self.residuals(eta).1 <= NEGLIGIBLE_RESIDUAL
    }

    /// Builds the dual vectors from the Hessian at `point`, which must be the last point given to
    /// [`Space::compute_mean`]. Returns false if A H A' cannot be factored.
    pub fn update_duals(&mut self, space: &mut Space<'_>, point: &Coordinates) -> Result<bool> {
        let (rows, count) = (self.rows, self.count());
        match &mut self.duals {
            Duals::Needless => Ok(true),
            Duals::Implicit(kkt) => {
                let packing = Packing { real: kkt.real_rows, ..kkt.frame.packing };
                let (frame, roots) = space.diagonal_curvature(&point.eta, packing);
                kkt.factor(rows, frame, Weighting::Diagonal(roots))
            }
            Duals::Explicit(vectors, factor) => {
                // A normalised system's Hessian vanishes on the normalisation's row. Adding eta
                // eta' to the Hessian makes eta the dual vector of that row.
                let mut mean = vec![0.0; point.eta.len()];
                if space.unit().is_some() {
                    mean[..space.length].copy_from_slice(&point.eta[..space.length]);
                }
                let mut gram = vec![0.0; count * count];
                vectors.clear();
                for j in 0..count {
                    let mut vector = space.curvature(point, &rows.dense_row(j))?;
                    add_scaled(&mut vector, rows.dot(j, &mean), &mean);
                    (j..count).for_each(|i| gram[j * count + i] = rows.dot(i, &vector));
                    vectors.push(vector);
                }
                Ok(factor.factor_ridged(&gram, count))
            }
        }
    }

    /// Fits A' y to the gradient `reduced` by least squares in the metric H. Subtracts the fit from
    /// `reduced`, and adds y to `multipliers`.
    pub fn fit_multipliers(&mut self, reduced: &mut [f64], multipliers: &mut [f64]) {
        let change = match &mut self.duals {
            Duals::Needless => return,
            Duals::Implicit(kkt) => {
                let gradient = kkt.frame.pull(reduced);
                kkt.solve(Some(&gradient), &vec![0.0; multipliers.len()]).1
            }
            Duals::Explicit(vectors, factor) => {
                let mut change: Vec<f64> = vectors.iter().map(|dual| dot(dual, reduced)).collect();
                factor.solve(&mut change);
                change
            }
        };
        self.add_rows(reduced, -1.0, &change);
        add_scaled(multipliers, 1.0, &change);
    }

    /// Solves A H A' y = `residuals` for y, which is also Newton's step on the multipliers.
    fn weights(&mut self, mut residuals: Vec<f64>) -> Vec<f64> {
        match &mut self.duals {
            Duals::Needless => {}
            Duals::Implicit(kkt) => return kkt.solve(None, &residuals).1,
            Duals::Explicit(_, factor) => factor.solve(&mut residuals),
        }
        residuals
    }

    /// The change H A' y of eta that changes the rows' values by `residuals`.
    pub fn correction(&mut self, residuals: &[f64]) -> Vec<f64> {
        if let Duals::Implicit(kkt) = &mut self.duals {
            return kkt.correction(residuals);
        }
        let (weights, mut change) = (self.weights(residuals.to_vec()), vec![0.0; self.rows.width]);
        if let Duals::Explicit(vectors, _) = &self.duals {
            zip(vectors, weights).for_each(|(dual, weight)| add_scaled(&mut change, weight, dual));
        }
        change
    }

    /// Meets the constraints by adding dual vectors to `eta`.
    pub fn correct(&mut self, eta: &mut [f64]) {
        if self.count() > 0 {
            let residuals = self.residuals(eta).0;
            add_scaled(eta, 1.0, &self.correction(&residuals));
        }
    }

    /// The e-projection of `point`, in place. Returns false if it was not reached.
    pub fn project(
        &mut self,
        space: &mut Space<'_>,
        point: &mut Coordinates,
        options: &Options<'_>,
    ) -> Result<bool> {
        Ok(space.compute_mean(point)?
            && newton::project(&mut FamilyDual { family: self, space }, point, options)?)
    }
}

/// The dual of the e-projection onto `family`.
struct FamilyDual<'p, 'a, 's> {
    family: &'p mut MixtureFamily<'a>,
    space: &'p mut Space<'s>,
}

impl ProjectionDual for FamilyDual<'_, '_, '_> {
    type Point = Coordinates;

    fn targets(&self) -> &[f64] {
        &self.family.targets
    }

    fn residuals(&self, point: &Coordinates) -> (Vec<f64>, f64) {
        self.family.residuals(&point.eta)
    }

    fn tolerances(&self, _: &Coordinates) -> (f64, f64) {
        (TIGHT, NEGLIGIBLE_RESIDUAL)
    }

    fn potential(Coordinates { theta, eta, potential }: &Coordinates) -> (f64, f64) {
        (*potential, 1.0 + potential.abs() + absolute_dot(theta, eta))
    }

    fn direction(
        &mut self,
        point: &Coordinates,
        residuals: &[f64],
        stalled_at: Option<f64>,
    ) -> Result<Option<Direction>> {
        // The step of a symbol whose mass is far below rounding is noise, and would shrink the trust
        // radius for all the others. Adding mass to every symbol in the Hessian damps that step.
        let damped = stalled_at.zip(self.space.cone()).map(|(error, cone)| {
            let lift = DAMPING * error.min(1.0) / point.eta.len() as f64;
            let mut damped = point.clone();
            damped.eta[cone.matrix_length()..].iter_mut().for_each(|mass| *mass += lift);
            damped
        });
        if !self.family.update_duals(self.space, damped.as_ref().unwrap_or(point))? {
            return Ok(None);
        }
        let step = self.family.weights(residuals.to_vec());
        let radius = self.space.trust_radius(&point.theta, &self.family.combined_rows(&step));
        Ok(Some((step, radius)))
    }

    fn moved(&mut self, from: &Coordinates, step: &[f64], length: f64) -> Trial<Self> {
        let mut next = Coordinates::new(from.theta.clone());
        add_scaled(&mut next.theta, length, &self.family.combined_rows(step));
        Ok(self.space.compute_mean(&mut next)?.then_some(next))
    }
}
