//! The presolve, with facial reduction: the caller's linear constraints, prepared for a solver.
//!
//! Inequalities get slack variables. The rows are made well-conditioned, and distributions and states
//! are confined to the face that the rows force, so that Slater's condition holds. Unlike the usual
//! presolve, it keeps account of what each change may do to the optimum, for the bounds' allowance.

mod conditioning;
mod constraints;
mod coupling;
mod face;
mod facial_reduction;
mod sparse_matrix;
#[cfg(test)]
mod tests;

use self::conditioning::Conditioned;
use self::constraints::Given;
pub use self::constraints::{Constraints, Linear};
use self::coupling::Decoupling;
use self::face::Face;
pub use self::facial_reduction::{Outcome, SlaterPoint};
use self::facial_reduction::{PhaseOne, Reduction};
pub use self::sparse_matrix::SparseMatrix;
use super::space::Space;
use crate::linalg::hermitian::Complex;
use crate::linalg::sparse::Sparse;
use crate::simd::vector::{add_scaled, difference, dot, max_abs};
use crate::tolerances::FEASIBILITY;
use crate::{Cause, Method, Options, Result};

/// Well-conditioned rows that span the same as `linear`'s and the space's unit.
pub fn span(
    space: &mut Space<'_>,
    linear: Linear<'_>,
    options: &Options<'_>,
) -> Result<Sparse<'static>> {
    let given =
        &Given::new(space, &Constraints { exactly: Some(linear), ..Constraints::default() })?;
    Ok(Reduction { space, given, targets: Vec::new(), options }.condition(None)?.rows)
}

pub struct Presolve {
    given: Given,
    conditioned: Conditioned,
    /// Of the conditioned rows.
    pub targets: Vec<f64>,
    /// `None` if nothing was cut.
    face: Option<Face>,
    decoupling: Decoupling,
    /// How far each given target was moved to agree with the others, where the bounds allow for that.
    shifts: Vec<f64>,
    /// The given row of each slack that is left, on the face, with its target.
    pub limits: Linear<'static>,
    /// Each of those slacks' entry in its row.
    pub slack_units: Vec<f64>,
    pub slater: Option<SlaterPoint>,
    /// Why no point can be proved feasible, if none can.
    pub unproved: Option<Cause>,
    /// The coordinates of the caller's system.
    pub length: usize,
}

impl Presolve {
    /// Replaces `space` by that of the presolved points. The literal method cuts no face.
    pub fn new(
        space: &mut Space<'_>,
        constraints: &Constraints<'_>,
        phase_one: PhaseOne,
        options: &Options<'_>,
    ) -> Result<Self> {
        let (given, length) = (Given::new(space, constraints)?, space.length);
        for k in (0..given.targets.len()).filter(|&k| given.targets[k].abs() > 1.0) {
            given.require_reachable(space, k)?;
        }
        let (whole, slacks) = (space.cone(), space.slacks);
        let reduces = options.method != Method::BregmanLiteral;
        let mut reduction =
            Reduction { space, given: &given, targets: given.targets.clone(), options };
        let (mut conditioned, mut face, mut slater) = (reduction.condition(None)?, None, None);
        reduction.reconcile(None, &conditioned.dependent)?;
        if let Some(whole) = whole {
            let least;
            (least, conditioned, slater) =
                reduction.reduce(Face::whole(whole, slacks), conditioned, phase_one)?;
            if !least.cuts.is_empty() && reduces {
                face = Some(least);
            } else if !least.cuts.is_empty() {
                (conditioned, slater) = (reduction.condition(None)?, None);
            }
        }
        let targets = reduction.conditioned_targets(&conditioned);
        let first_limit = given.targets.len() - slacks;
        let left: Vec<usize> = match &face {
            Some(face) => face.slacks().map(|slack| first_limit + slack).collect(),
            None => (first_limit..given.targets.len()).collect(),
        };
        let mut rows = Sparse::empty(given.rows.width);
        left.iter().for_each(|&k| rows.push(given.rows.row(k)));
        let sides = left.iter().map(|&k| reduction.targets[k]).collect();
        let shifts = difference(given.binding(&reduction.targets), &reduction.targets);
        let slack_units =
            (0..left.len()).map(|k| rows.stored(k)[rows.stored(k).len() - 1]).collect();
        let mut decoupling = Decoupling::default();
        if let Some(face) = &face {
            decoupling =
                Decoupling::new(face, &conditioned.dependent, &given.rows, &reduction.targets);
            (*space, rows) = (Space::of_cone(face.cone(), left.len()), face.restrict_rows(&rows));
        }
        let lift = |point| face.as_ref().map_or_else(|| Vec::clone(point), |face| face.lift(point));
        let miss = slater.as_ref().map(|slater| given.residual(&lift(&slater.point)[..length]).1);
        let unmet = miss.map_or(whole.is_some() && reduces, |miss| {
            miss > (100.0 * given.precision).max(FEASIBILITY)
        });
        let unproved = if unmet {
            Some(Cause::Unmet)
        } else {
            conditioned.lost.then_some(Cause::Conditioning)
        };
        let limits = Linear { rows, sides };
        Ok(Self {
            given,
            conditioned,
            targets,
            face,
            decoupling,
            shifts,
            limits,
            slack_units,
            slater,
            unproved,
            length,
        })
    }

    /// Well-conditioned, on the face.
    pub fn rows(&self) -> &Sparse<'static> {
        &self.conditioned.rows
    }

    /// The caller's rows and targets, if the presolved points are the caller's own.
    pub fn given_rows(&self) -> Option<(&Sparse<'static>, &[f64])> {
        let is_whole = self.face.is_none() && self.given.rows.width == self.length;
        is_whole.then_some((&self.given.rows, &self.given.targets))
    }

    /// A bound on the length of the least change of a point that changes the rows' values by one.
    pub fn condition(&self) -> f64 {
        self.conditioned.condition
    }

    pub fn is_face(&self) -> bool {
        self.face.is_some()
    }

    /// The caller's point for a presolved one.
    pub fn lift(&self, point: &[f64]) -> Vec<f64> {
        let mut whole = self.face.as_ref().map_or_else(|| point.to_vec(), |face| face.lift(point));
        whole.truncate(self.length);
        whole
    }

    /// The caller's direction for a presolved one.
    pub fn embed(&self, direction: &[f64]) -> Vec<f64> {
        let mut whole =
            self.face.as_ref().map_or_else(|| direction.to_vec(), |face| face.embed(direction));
        whole.truncate(self.length);
        whole
    }

    /// The same for the vectors that a presolved matrix acts on.
    pub fn embed_columns(&self, columns: &Complex) -> Complex {
        self.face.as_ref().map_or_else(|| columns.clone(), |face| face.embed_columns(columns))
    }

    /// A gradient or a natural parameter of the caller's, for the presolved points.
    pub fn restrict(&self, vector: &[f64]) -> Vec<f64> {
        let padded = self.padded(vector);
        match &self.face {
            Some(face) => face.restrict(&padded),
            None => padded,
        }
    }

    fn padded(&self, vector: &[f64]) -> Vec<f64> {
        let mut padded = vector.to_vec();
        padded.resize(self.given.rows.width, 0.0);
        padded
    }

    /// The worst miss of a constraint at the caller's `point`.
    pub fn residual(&self, point: &[f64]) -> f64 {
        self.given.residual(point).0
    }

    /// The weights of the given rows for multipliers of the conditioned ones and the caller's
    /// `gradient`, and what those of them that serve only a face cost.
    pub fn given_weights(&self, multipliers: &[f64], gradient: &[f64]) -> (Vec<f64>, f64) {
        let mut weights = vec![0.0; self.given.targets.len()];
        for (combination, multiplier) in self.conditioned.combinations.iter().zip(multipliers) {
            combination.iter().for_each(|&(k, share)| weights[k] += share.0 * multiplier);
        }
        let Some(face) = self.face.as_ref().filter(|face| face.turns()) else {
            return (weights, 0.0);
        };
        let cost =
            self.decoupling.cancel(face, &self.reduced(gradient, &weights, 0.0), &mut weights);
        (weights, cost)
    }

    /// To first order, how far the optimum moves if each of the caller's numbers moves by its
    /// rounding. `point` is the caller's.
    pub fn rounding_allowance(&self, weights: &[f64], point: &[f64]) -> f64 {
        let (given, point) = (&self.given, self.padded(point));
        let turns = self.face.as_ref().is_some_and(Face::turns);
        let terms = |k: usize| {
            let own = if turns { max_abs(given.rows.stored(k)) } else { 0.0 };
            weights[k].abs()
                * (own + given.rows.compensated_dot(k, &point).1 + given.targets[k].abs())
        };
        let rounding: f64 = (0..weights.len()).filter(|&k| !given.is_unit(k)).map(terms).sum();
        f64::EPSILON * rounding + dot(weights, &self.shifts).abs()
    }

    /// The caller's gradient less the weighted rows, and less `least` times the unit.
    fn reduced(&self, gradient: &[f64], weights: &[f64], least: f64) -> Vec<f64> {
        let mut reduced = self.padded(gradient);
        self.given.rows.add_rows(-1.0, weights, &mut reduced);
        self.given.rows.add_row(0, -least, &mut reduced);
        reduced
    }

    /// The allowance for leaks off the face, where the caller's `gradient` less the weighted rows is
    /// at least `least` on it.
    pub fn leak_allowance(&self, gradient: &[f64], weights: &[f64], least: f64) -> f64 {
        let reduced = || self.reduced(gradient, weights, least);
        self.face.as_ref().map_or(0.0, |face| face.leak_allowance(&reduced()))
    }

    /// How much the trace of mass that [`Self::lift`] adds can change the value at `point`.
    pub fn trace_allowance(&self, gradient: &[f64], point: &[f64]) -> f64 {
        let centred = || self.reduced(gradient, &[], dot(gradient, point));
        self.face.as_ref().map_or(0.0, |face| face.trace_allowance(&centred()))
    }

    /// One multiplier for each of the caller's rows, with the share of the cuts that keep points on the face.
    pub fn multipliers(&self, gradient: &[f64], multipliers: &[f64], least: f64) -> Vec<f64> {
        let mut weights = self.given_weights(multipliers, gradient).0;
        if let Some(face) = &self.face {
            let (of_cuts, mut pulls) = (
                face.cut_multipliers(&self.reduced(gradient, &weights, least)),
                vec![0.0; weights.len()],
            );
            for (cut, multiplier) in face.cuts.iter().zip(of_cuts) {
                cut.weights.iter().for_each(|&(k, weight)| pulls[k] += multiplier * weight.0);
            }
            add_scaled(&mut weights, -1.0, &pulls);
        }
        self.given.to_callers(&weights, -1.0)
    }
}
