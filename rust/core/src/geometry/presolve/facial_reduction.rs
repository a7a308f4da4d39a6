//! Facial reduction, after Borwein and Wolkowicz: the least face of the cone that holds the
//! feasible set.
//!
//! Each round conditions the rows, and looks for a strictly feasible point by Phase I. If there is
//! none, the dual solution of Phase I is an exposing vector, or *normal*: a combination of the rows
//! that vanishes on a smaller face and is positive off it. The cone is cut to that face, and the
//! next round begins. Unlike the textbook's, this version bounds the *leak* of each cut: the mass
//! that rounding lets a feasible point have off the face.

use super::conditioning::{Conditioned, DependentRow};
use super::face::{Cut, Face};
use super::given::{GivenRows, NEGLIGIBLE_CONFLICT};
use crate::geometry::cone::Cone;
use crate::geometry::kkt::natural_blocks;
use crate::geometry::space::Space;
use crate::linalg::double_double::{Combination, Wide, combined, gathered, rounded, weighted_sum};
use crate::linalg::least_norm::Panels;
use crate::linalg::sparse::Sparse;
use crate::simd::vector::{max_abs, norm, smallest};
use crate::tolerances::UNSEEN;
use crate::{Options, Result};

/// A cut with a larger leak is made only if no other threshold gives a better one.
const TIGHT_LEAK: f64 = 3e-12;
/// The bounds allow for the square root of a matrix's leak, which is negligible below this.
const EXACT_LEAK: f64 = 1e-24;
/// The thresholds at which the normal is cut in turn, as fractions of its largest eigenvalue.
const THRESHOLDS: [f64; 3] = [1e-4, 1e-3, 0.1];
/// A certificate is tried with ever smaller multiples of the cuts' multipliers, down to this
/// factor.
const LEAST_FACTOR: f64 = 1e-9;
/// The size assigned to a target of zero, so that conflicts among such targets have a scale.
const ZERO_TARGET: f64 = 1e-30;
/// In reconciling, a smaller target moves as if it had this size, which bounds the condition
/// number.
const LEAST_SIZE: f64 = 1e-6;
/// A cut with a larger leak is rejected.
const MAX_LEAK: f64 = 1e-3;
/// A leak below this is only rounding, and the polished normal is then preferred.
const EXACT_FACE: f64 = 1e-15;

/// A feasible point inside the face, and its least eigenvalue.
pub struct SlaterPoint {
    pub point: Vec<f64>,
    pub margin: f64,
}

/// The result of Phase I, the search for a strictly feasible point.
pub enum Outcome {
    Inside(SlaterPoint),
    /// No such point was found. Holds the rows' weights in a normal whose mean eigenvalue is one,
    /// the barrier parameter, and the last primal point.
    Edge(Vec<f64>, f64, Vec<f64>),
}

/// Phase I for a cone, well-conditioned rows and their targets. The solver layer provides it.
pub type PhaseOne = fn(Cone, &Sparse<'_>, &[f64], &Options<'_>) -> Result<Outcome>;

/// What the rounds of facial reduction have in common.
pub struct Reduction<'r, 's> {
    pub space: &'r mut Space<'s>,
    pub given: &'r GivenRows,
    /// The given targets, moved as little as makes the repeated rows agree.
    pub targets: Vec<f64>,
    pub options: &'r Options<'r>,
}

/// `left + factor * right`
fn sum_of(left: &Combination, factor: f64, right: &Combination, count: usize) -> Combination {
    let mut weights = vec![Wide::ZERO; count];
    left.iter().for_each(|&(k, weight)| weights[k] = weight);
    right.iter().for_each(|&(k, weight)| weights[k] += weight * Wide::from(factor));
    gathered(&weights)
}

impl Reduction<'_, '_> {
    /// The given rows on a face, or on the whole space, made well-conditioned.
    pub fn condition(&self, face: Option<&Face>) -> Result<Conditioned> {
        let (whole, restricted) =
            (&self.given.rows, face.map(|face| face.restrict_rows(&self.given.rows)));
        let rows = restricted.as_ref().unwrap_or(whole);
        // Restricting a row to a rotated face adds an error in proportion to the whole row: its
        // rounding, and the tilt of the basis. Otherwise only the entries that stay carry rounding.
        let (rounded, error) = match face {
            Some(face) if face.is_rotated() => (whole, f64::EPSILON + face.tilt),
            _ => (rows, f64::EPSILON),
        };
        let length = |k: usize| norm(rounded.stored(k));
        let noise = |k: usize| if self.given.is_normalisation(k) { 0.0 } else { error * length(k) };
        Conditioned::new(rows, &(0..rows.height()).map(noise).collect::<Vec<_>>(), self.options)
    }

    pub fn conditioned_targets(&self, rows: &Conditioned) -> Vec<f64> {
        rows.combinations.iter().map(|weights| weighted_sum(weights, &self.targets)).collect()
    }

    /// Gives an error if `weights`, alone or with the face's cuts, prove the constraints
    /// infeasible. `repeat` is as in [`GivenRows::infeasibility`].
    fn refute(
        &mut self,
        face: Option<&Face>,
        weights: &Combination,
        repeat: Option<(usize, f64)>,
    ) -> Result<()> {
        let (given, mut weights) = (self.given, weights.clone());
        let margin = -weighted_sum(&weights, &given.targets);
        if let Some(face) = face.filter(|face| !face.cuts.is_empty()) {
            // Adding half the margin to the normalisation's weight makes the combination positive
            // on the face. Finite multiples of the cuts' normals then make it positive everywhere.
            weights = sum_of(&weights, 0.5 * margin, &vec![(0, Wide::ONE)], given.targets.len());
            let cut_multipliers = face.cut_multipliers(&rounded(&combined(&weights, &given.rows)));
            let mut factor = 2.0;
            while factor > LEAST_FACTOR {
                let add = |sum: Combination, (cut, multiplier): (&Cut, &f64)| {
                    sum_of(&sum, factor * multiplier, &cut.weights, given.targets.len())
                };
                let lifted = face.cuts.iter().zip(&cut_multipliers).fold(weights.clone(), add);
                if let Some(certificate) =
                    given.farkas_certificate(self.space, &lifted, NEGLIGIBLE_CONFLICT)
                {
                    return Err(given.infeasibility(self.space, certificate, None));
                }
                factor /= 8.0;
            }
            return Ok(());
        }
        let tolerance = if repeat.is_some() { NEGLIGIBLE_CONFLICT } else { 0.0 };
        match given.farkas_certificate(self.space, &weights, tolerance) {
            Some(certificate) => Err(given.infeasibility(self.space, certificate, repeat)),
            None => Ok(()),
        }
    }

    /// Gives an error if the targets of dependent rows conflict beyond their precision. Smaller
    /// conflicts are removed by the least relative change of the targets, in the sense of least
    /// squares.
    pub fn reconcile(&mut self, face: Option<&Face>, dependent: &[DependentRow]) -> Result<()> {
        let (given, count) = (self.given, self.targets.len());
        // A target's rounding scales with the target, unless the row's terms can cancel. Those
        // terms are at most about one.
        let size = |k: usize| {
            let cancels =
                smallest(given.rows.stored(k)) < 0.0 || face.is_some_and(Face::is_rotated);
            if given.is_normalisation(k) {
                0.0
            } else {
                given.targets[k].abs() + if cancels { 1.0 } else { ZERO_TARGET }
            }
        };
        let sizes: Vec<f64> = (0..count).map(size).collect();
        let (mut scaled, mut conflicts, mut has_conflict) =
            (Sparse::empty(count), Vec::new(), false);
        for DependentRow { row, weights, remainder } in dependent {
            let conflict = weighted_sum(weights, &self.targets);
            let terms: f64 = weights.iter().map(|&(k, weight)| weight.0.abs() * sizes[k]).sum();
            // A feasible point leaves a conflict of up to the remainder's length, and rounding adds
            // to that. The factor 8 is a safety margin for targets that the caller computed.
            let is_conflict = conflict.abs() > 8.0 * f64::EPSILON * terms + remainder;
            if is_conflict {
                let signed = sum_of(&Vec::new(), -conflict.signum(), weights, count);
                self.refute(face, &signed, Some((*row, conflict)))?;
            }
            has_conflict |= is_conflict;
            let visible = weights.iter().filter(|(_, weight)| weight.0.abs() > UNSEEN);
            scaled.push(visible.map(|&(k, weight)| {
                (k, weight.0 * sizes[k].max(LEAST_SIZE * f64::from(sizes[k] > 0.0)))
            }));
            conflicts.push(if is_conflict { -conflict } else { 0.0 });
        }
        if has_conflict {
            let (mut panels, mut change) =
                (Panels::new(&scaled, natural_blocks(&scaled))?, vec![0.0; count]);
            if panels.factor() {
                panels.project_onto(&mut change, &conflicts);
            }
            for k in (0..count).filter(|&k| sizes[k] > 0.0) {
                self.targets[k] += change[k] * sizes[k].max(LEAST_SIZE);
            }
        }
        Ok(())
    }

    /// The least face that holds the feasible points, and the rows on it. The Slater point is missing
    /// only if rounding hides that face.
    pub fn reduce(
        &mut self,
        mut face: Face,
        mut rows: Conditioned,
        phase_one: PhaseOne,
    ) -> Result<(Face, Conditioned, Option<SlaterPoint>)> {
        loop {
            let (cone, targets) = (face.cone(), self.conditioned_targets(&rows));
            let (weights, mu, point) = match phase_one(cone, &rows.rows, &targets, self.options)? {
                Outcome::Inside(slater) => return Ok((face, rows, Some(slater))),
                Outcome::Edge(weights, mu, point) => (weights, mu, point),
            };
            let mut normal = vec![0.0; cone.length()];
            rows.rows.add_rows(1.0, &weights, &mut normal);
            let weights = rows.in_given_rows(&weights);
            if weighted_sum(&weights, &self.given.targets) < 0.0 {
                self.refute(Some(&face), &weights, None)?;
            }
            let Some(smaller) = self.cut(&face, &weights, (&normal, &point), mu)? else {
                return Ok((face, rows, None));
            };
            (face, rows) = smaller;
            self.reconcile(Some(&face), &rows.dependent)?;
        }
    }

    /// The smaller face with the least leak, and its rows. The first threshold cuts everything that
    /// Phase I left without mass, and the later ones cut less. `mu` is the barrier parameter.
    fn cut(
        &self,
        face: &Face,
        weights: &Combination,
        (normal, point): (&[f64], &[f64]),
        mu: f64,
    ) -> Result<Option<(Face, Conditioned)>> {
        let negated: Vec<f64> = normal.iter().map(|entry| -entry).collect();
        let top = -face.cone().least(&negated);
        let (mut best, mut tried) = (None::<(f64, Face, Conditioned)>, None);
        for threshold in
            [(mu * top).sqrt().min(THRESHOLDS[0] * top), THRESHOLDS[1] * top, THRESHOLDS[2] * top]
        {
            let Some(smaller) = face.below(normal, threshold, Some(point)) else { continue };
            if tried.replace(smaller.cone()) == Some(smaller.cone()) {
                continue;
            }
            let mut found = self.proved(face, smaller, weights, (mu, top, threshold))?;
            // The normal's eigenvectors, without the point, can show that the data lie exactly on
            // the face.
            if found.1.last_leak() > EXACT_LEAK
                && let Some(plain) = face.below(normal, threshold, None)
            {
                let plain = self.proved(face, plain, weights, (mu, top, threshold))?;
                if plain.1.last_leak() < 0.01 * found.1.last_leak() {
                    found = plain;
                }
            }
            let (leak, smaller, rows) = found;
            if leak < best.as_ref().map_or(MAX_LEAK, |best| best.0) {
                best = Some((leak, smaller, rows));
            }
            if leak <= TIGHT_LEAK {
                break;
            }
        }
        Ok(best.map(|(_, face, rows)| (face, rows)))
    }

    /// Proves the cut from `face` to `smaller`, where `top` is the normal's largest eigenvalue.
    /// Returns the leak, the proved face and its rows.
    fn proved(
        &self,
        face: &Face,
        mut smaller: Face,
        weights: &Combination,
        (mu, top, threshold): (f64, f64, f64),
    ) -> Result<(f64, Face, Conditioned)> {
        let rough_leak = self.prove(&mut smaller, weights.clone());
        if smaller.cone().side < face.cone().side {
            // An eigenspace turns by about the matrix's error divided by the gap (Davis and Kahan).
            // The normal's error is estimated as the barrier parameter plus its rounding.
            smaller.tilt += (mu + f64::EPSILON * top) / smaller.steepness().max(threshold);
        }
        // Polishing subtracts the normal's part on the face, so the normal is exact wherever the
        // data are.
        let (mut rows, mut polished) = (self.condition(Some(&smaller))?, weights.clone());
        for _ in 0..3 {
            let on_face = smaller.restrict_wide(&combined(&polished, &self.given.rows));
            polished =
                sum_of(&polished, -1.0, &rows.combination_near(&on_face), self.targets.len());
        }
        let mut polished_face = smaller.clone();
        let polished_leak = self.prove(&mut polished_face, polished);
        let (leak, smaller) = if polished_leak <= rough_leak.max(EXACT_FACE) {
            (polished_leak, polished_face)
        } else {
            (rough_leak, smaller)
        };
        Ok((leak, smaller, rows))
    }

    /// Calls [`Face::prove`]. Rounding the data moves y . (A x - c) by about eps sum |y_k| (max
    /// |A_k| + |c_k|), since x has a mass of one. That is the noise.
    fn prove(&self, face: &mut Face, weights: Combination) -> f64 {
        let (given, is_rotated) = (self.given, face.is_rotated());
        let on_face = (!is_rotated).then(|| face.restrict_rows(&given.rows));
        let rows = on_face.as_ref().unwrap_or(&given.rows);
        let terms =
            weights.iter().filter(|(k, _)| !given.is_normalisation(*k)).map(|&(k, weight)| {
                weight.0.abs() * (max_abs(rows.stored(k)).max(0.0) + self.targets[k].abs())
            });
        let noise = f64::EPSILON * terms.sum::<f64>();
        let (normal, target) =
            (combined(&weights, &given.rows), weighted_sum(&weights, given.binding(&self.targets)));
        face.prove(weights, &normal, target, noise)
    }
}
