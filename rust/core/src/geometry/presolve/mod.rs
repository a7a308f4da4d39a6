//! The presolve: the caller's linear constraints A x = c and A x <= c, prepared for a solver.
//!
//! The rows pass through three forms. The *given* rows are the caller's, scaled, with the
//! normalisation first and a slack for each inequality. Facial reduction confines distributions and
//! states to the *face* of the cone that those rows force, so that Slater's condition holds. The
//! *conditioned* rows are well-conditioned combinations of the given ones on that face. A
//! *presolved* point lies on the face and includes the slacks.
//!
//! Unlike the usual presolve, this one tracks how far each change may move the optimum, so that the
//! bounds can allow for it. Those error allowances use the reduced gradient g - A' y, for the
//! objective's gradient g and weights y of the given rows.

mod conditioning;
mod constraints;
mod coupling;
mod face;
mod facial_reduction;
mod given;
mod sparse_matrix;
#[cfg(test)]
mod tests;

use self::conditioning::Conditioned;
pub use self::constraints::{Constraints, Linear};
use self::coupling::Decoupling;
use self::face::Face;
pub use self::facial_reduction::{Outcome, SlaterPoint};
use self::facial_reduction::{PhaseOne, Reduction};
use self::given::GivenRows;
pub use self::sparse_matrix::SparseMatrix;
use super::space::Space;
use crate::linalg::hermitian::Complex;
use crate::linalg::sparse::Sparse;
use crate::simd::vector::{add_scaled, difference, dot, max_abs};
use crate::tolerances::FEASIBILITY;
use crate::{Cause, Method, Options, Result};

/// Well-conditioned rows with the same span as those of `linear` and the normalisation.
pub fn span(
    space: &mut Space<'_>,
    linear: Linear<'_>,
    options: &Options<'_>,
) -> Result<Sparse<'static>> {
    let given =
        &GivenRows::new(space, &Constraints { exactly: Some(linear), ..Constraints::default() })?;
    Ok(Reduction { space, given, targets: Vec::new(), options }.condition(None)?.rows)
}

/// The presolved constraints, with the maps between the caller's points and the presolved ones.
pub struct Presolve {
    given: GivenRows,
    conditioned: Conditioned,
    /// The right-hand sides of the conditioned rows.
    pub targets: Vec<f64>,
    /// `None` if nothing was cut.
    face: Option<Face>,
    decoupling: Decoupling,
    /// How far each given target lies from its reconciled value. Zero for coarse data, whose bounds
    /// are for the reconciled targets.
    shifts: Vec<f64>,
    /// The inequalities whose slacks remain, as given rows on the face with their targets.
    pub limits: Linear<'static>,
    /// The coefficient of each remaining slack in its row.
    pub slack_units: Vec<f64>,
    /// A strictly feasible presolved point, if one was found.
    pub slater: Option<SlaterPoint>,
    /// Why no point can be proved feasible, if none can.
    pub unproved: Option<Cause>,
    /// The dimension of the caller's system.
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
        let (given, length) = (GivenRows::new(space, constraints)?, space.length);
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
            let least_face;
            (least_face, conditioned, slater) =
                reduction.reduce(Face::whole(whole, slacks), conditioned, phase_one)?;
            if !least_face.cuts.is_empty() && reduces {
                face = Some(least_face);
            } else if !least_face.cuts.is_empty() {
                (conditioned, slater) = (reduction.condition(None)?, None);
            }
        }
        let targets = reduction.conditioned_targets(&conditioned);
        let first_limit = given.targets.len() - slacks;
        let limit_rows: Vec<usize> = match &face {
            Some(face) => face.slacks().map(|slack| first_limit + slack).collect(),
            None => (first_limit..given.targets.len()).collect(),
        };
        let mut rows = Sparse::empty(given.rows.width);
        limit_rows.iter().for_each(|&k| rows.push(given.rows.row(k)));
        let sides = limit_rows.iter().map(|&k| reduction.targets[k]).collect();
        let shifts = difference(given.binding(&reduction.targets), &reduction.targets);
        let slack_units =
            (0..limit_rows.len()).map(|k| rows.stored(k)[rows.stored(k).len() - 1]).collect();
        let mut decoupling = Decoupling::default();
        if let Some(face) = &face {
            decoupling =
                Decoupling::new(face, &conditioned.dependent, &given.rows, &reduction.targets);
            (*space, rows) =
                (Space::of_cone(face.cone(), limit_rows.len()), face.restrict_rows(&rows));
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

    /// The conditioned rows.
    pub fn rows(&self) -> &Sparse<'static> {
        &self.conditioned.rows
    }

    /// The given rows and targets, if there is neither a face nor a slack.
    pub fn given_rows(&self) -> Option<(&Sparse<'static>, &[f64])> {
        let is_whole = self.face.is_none() && self.given.rows.width == self.length;
        is_whole.then_some((&self.given.rows, &self.given.targets))
    }

    /// An estimate, with a safety factor, of the norm of the conditioned rows' pseudoinverse: how
    /// far a point must move to change the rows' values by a vector of length one.
    pub fn condition(&self) -> f64 {
        self.conditioned.condition
    }

    /// Whether facial reduction cut the cone.
    pub fn is_face(&self) -> bool {
        self.face.is_some()
    }

    /// The caller's point for a presolved one, with a trace of mass off the face.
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

    /// Rewrites columns from the basis of the face in that of the caller's states.
    pub fn embed_columns(&self, columns: &Complex) -> Complex {
        self.face.as_ref().map_or_else(|| columns.clone(), |face| face.embed_columns(columns))
    }

    /// Restricts a gradient or a natural parameter of the caller's to the presolved points.
    pub fn restrict(&self, vector: &[f64]) -> Vec<f64> {
        let padded = self.padded(vector);
        match &self.face {
            Some(face) => face.restrict(&padded),
            None => padded,
        }
    }

    /// Appends a zero for each slack.
    fn padded(&self, vector: &[f64]) -> Vec<f64> {
        let mut padded = vector.to_vec();
        padded.resize(self.given.rows.width, 0.0);
        padded
    }

    /// The largest violation of a constraint at the caller's `point`.
    pub fn residual(&self, point: &[f64]) -> f64 {
        self.given.residual(point).0
    }

    /// The weights y of the given rows that correspond to `multipliers` of the conditioned ones. On
    /// a face of the states y also decouples the caller's `gradient`, and the second result is the
    /// error allowance for that.
    pub fn given_weights(&self, multipliers: &[f64], gradient: &[f64]) -> (Vec<f64>, f64) {
        let mut weights = vec![0.0; self.given.targets.len()];
        for (combination, multiplier) in self.conditioned.combinations.iter().zip(multipliers) {
            combination.iter().for_each(|&(k, weight)| weights[k] += weight.0 * multiplier);
        }
        let Some(face) = self.face.as_ref().filter(|face| face.is_rotated()) else {
            return (weights, 0.0);
        };
        let cost =
            self.decoupling.cancel(face, &self.reduced(gradient, &weights, 0.0), &mut weights);
        (weights, cost)
    }

    /// How far the optimum can move, to first order, if each of the caller's numbers changes by its
    /// rounding. `point` is the caller's x.
    ///
    /// The optimum changes by y . (dc - dA x), which is at most eps |y| . (|c| + |A| |x|). Rotating
    /// a row into a face's basis spreads its rounding over all entries, which is estimated by the
    /// row's largest entry. Reconciling the targets adds |y . shifts|.
    pub fn rounding_allowance(&self, weights: &[f64], point: &[f64]) -> f64 {
        let (given, point) = (&self.given, self.padded(point));
        let is_rotated = self.face.as_ref().is_some_and(Face::is_rotated);
        let terms = |k: usize| {
            let rotation = if is_rotated { max_abs(given.rows.stored(k)) } else { 0.0 };
            weights[k].abs()
                * (rotation + given.rows.compensated_dot(k, &point).1 + given.targets[k].abs())
        };
        let rounding: f64 =
            (0..weights.len()).filter(|&k| !given.is_normalisation(k)).map(terms).sum();
        f64::EPSILON * rounding + dot(weights, &self.shifts).abs()
    }

    /// The reduced gradient g - A' y, less `least` times the normalisation's row.
    fn reduced(&self, gradient: &[f64], weights: &[f64], least: f64) -> Vec<f64> {
        let mut reduced = self.padded(gradient);
        self.given.rows.add_rows(-1.0, weights, &mut reduced);
        self.given.rows.add_row(0, -least, &mut reduced);
        reduced
    }

    /// How far the objective can fall, to first order, if the mass that may lie off the face is put
    /// there. `least` is the least value of the reduced gradient on the face.
    pub fn leak_allowance(&self, gradient: &[f64], weights: &[f64], least: f64) -> f64 {
        let reduced = || self.reduced(gradient, weights, least);
        self.face.as_ref().map_or(0.0, |face| face.leak_allowance(&reduced()))
    }

    /// How far the trace of mass that [`Self::lift`] adds can change the value at `point`, to first
    /// order. That mass is taken from the rest in proportion, so the gradient is centred first.
    pub fn trace_allowance(&self, gradient: &[f64], point: &[f64]) -> f64 {
        let centred = || self.reduced(gradient, &[], dot(gradient, point));
        self.face.as_ref().map_or(0.0, |face| face.trace_allowance(&centred()))
    }

    /// One multiplier for each of the caller's rows. They include enough of each cut's exposing
    /// vector to keep the reduced gradient nonnegative off the face too.
    pub fn multipliers(&self, gradient: &[f64], multipliers: &[f64], least: f64) -> Vec<f64> {
        let mut weights = self.given_weights(multipliers, gradient).0;
        if let Some(face) = &self.face {
            let of_cuts = face.cut_multipliers(&self.reduced(gradient, &weights, least));
            let mut exposing = vec![0.0; weights.len()];
            for (cut, multiplier) in face.cuts.iter().zip(of_cuts) {
                cut.weights.iter().for_each(|&(k, weight)| exposing[k] += multiplier * weight.0);
            }
            add_scaled(&mut weights, -1.0, &exposing);
        }
        self.given.to_callers(&weights, -1.0)
    }
}
