//! The e-projection, or I-projection, onto a mixture family: linear constraints on eta.
//!
//! It moves theta along the constraints' rows, by Newton's method on the multipliers. Algorithm 3
//! avoids that, and adds a combination of the rows' dual vectors to eta. Unlike the paper's, our duals
//! are the rows weighted by the potential's Hessian, so the correction falls on the large cells.

use std::iter::zip;

use super::cone::{Cone, Packing};
use super::kkt::{KktSystem, Weighting};
use super::newton::{self, Direction, ProjectionDual, Trial};
use super::space::{Coordinates, Space};
use crate::linalg::cholesky::Cholesky;
use crate::linalg::sparse::Sparse;
use crate::simd::vector::{absolute_dot, add_scaled, dot, max_abs};
use crate::tolerances::NEGLIGIBLE_RESIDUAL;
use crate::{Options, Result};

/// A projection aims for residuals this small beside the size of their terms.
const TIGHT: f64 = 1e-15;
/// The mass, as a share of the residual, that is added to all symbols after an idle step.
const DAMPING: f64 = 1e-6;

enum Duals {
    /// The system's normalisation is the only constraint.
    Needless,
    /// For distributions and states they are never formed, so sparse rows stay sparse.
    Implicit(Box<KktSystem>),
    /// For any other system: the vectors, and the factor of their products with the rows.
    Explicit(Vec<Vec<f64>>, Cholesky),
}

/// `rows * eta = targets`, with well-conditioned rows whose span holds the system's unit.
pub struct MixtureFamily<'a> {
    rows: &'a Sparse<'a>,
    pub targets: Vec<f64>,
    /// The least size by which each row's residual is judged.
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

    /// For rows whose terms matter at a size of one, however large some entries are.
    pub fn judge_in_absolute_terms(&mut self) {
        self.floors.fill(0.1);
    }

    pub fn count(&self) -> usize {
        self.targets.len()
    }

    /// Makes `eta`, scaled by `1 / total`, a member.
    pub fn pass_through(&mut self, eta: &[f64], total: f64) {
        for (k, target) in self.targets.iter_mut().enumerate() {
            *target = self.rows.compensated_dot(k, eta).0 / total;
        }
    }

    /// `vector += factor * rows' multipliers`
    pub fn add_rows(&self, vector: &mut [f64], factor: f64, multipliers: &[f64]) {
        self.rows.add_rows(factor, multipliers, vector);
    }

    /// `rows' multipliers`, the change of theta for a change of the multipliers.
    fn combined_rows(&self, multipliers: &[f64]) -> Vec<f64> {
        let mut sum = vec![0.0; self.rows.width];
        self.add_rows(&mut sum, 1.0, multipliers);
        sum
    }

    /// What the rows lack at `eta`, and the worst of that beside the size of its terms.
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

    /// Builds the dual vectors from the Hessian at `point`, which the space settled last.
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
                // A normalised system's Hessian vanishes on its unit, so eta serves as its dual.
                let mut along_unit = vec![0.0; point.eta.len()];
                if space.unit().is_some() {
                    along_unit[..space.length].copy_from_slice(&point.eta[..space.length]);
                }
                let mut gram = vec![0.0; count * count];
                vectors.clear();
                for j in 0..count {
                    let mut vector = space.curvature(point, &rows.dense_row(j))?;
                    add_scaled(&mut vector, rows.dot(j, &along_unit), &along_unit);
                    (j..count).for_each(|i| gram[j * count + i] = rows.dot(i, &vector));
                    vectors.push(vector);
                }
                Ok(factor.factor_ridged(&gram, count))
            }
        }
    }

    /// Moves as much of `reduced` into the rows' multipliers as the dual vectors see.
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

    /// The weights of the dual vectors that make up the residuals.
    fn weights(&mut self, mut residuals: Vec<f64>) -> Vec<f64> {
        match &mut self.duals {
            Duals::Needless => {}
            Duals::Implicit(kkt) => return kkt.solve(None, &residuals).1,
            Duals::Explicit(_, factor) => factor.solve(&mut residuals),
        }
        residuals
    }

    /// That combination of the dual vectors itself.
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
            let (mut damped, lift) =
                (point.clone(), DAMPING * error.min(1.0) / point.eta.len() as f64);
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
