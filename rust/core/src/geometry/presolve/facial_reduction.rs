//! Facial reduction, after Borwein and Wolkowicz: the least face of the cone that holds the feasible set.
//!
//! It conditions the rows and looks for a strictly feasible point. Where there is none, it cuts the cone
//! by an exposing vector and starts again. Ours bounds what rounding lets leak through each cut.

use super::conditioning::{Conditioned, DependentRow};
use super::constraints::{Given, NEGLIGIBLE_CONFLICT};
use super::face::Face;
use crate::geometry::cone::Cone;
use crate::geometry::kkt::natural_blocks;
use crate::geometry::space::Space;
use crate::linalg::double_double::{Combination, Wide, combined, gathered, rounded, weighted_sum};
use crate::linalg::least_norm::Panels;
use crate::linalg::sparse::Sparse;
use crate::simd::vector::{max_abs, norm, smallest};
use crate::tolerances::UNSEEN;
use crate::{Options, Result};

/// A cut through which more mass can leak is made only if no other can be.
const TIGHT_LEAK: f64 = 3e-12;
/// The bounds allow for the root of a matrix's leak, and below this that is next to nothing.
const EXACT_LEAK: f64 = 1e-24;
/// Where the exposing vector is cut in turn, as shares of its largest eigenvalue.
const CUT_SHARES: [f64; 3] = [1e-4, 1e-3, 0.1];
/// A certificate is tried with ever smaller shares of the cuts' multipliers, down to this.
const LEAST_SHARE: f64 = 1e-9;
/// The size of a target of zero, by which conflicts among such targets are judged.
const ZERO_TARGET: f64 = 1e-30;
/// A smaller target takes as much of a conflict as one of this size, which keeps the system sound.
const LEAST_SIZE: f64 = 1e-6;
/// A cut through which more can leak is no proof of a face.
const MAX_LEAK: f64 = 1e-3;
/// Below this, leaks are rounding, and the polished exposing vector is the better one.
const EXACT_FACE: f64 = 1e-15;

/// A feasible point inside the face, and its least eigenvalue.
pub struct SlaterPoint {
    pub point: Vec<f64>,
    pub margin: f64,
}

/// What a search for a strictly feasible point ends with.
pub enum Outcome {
    Inside(SlaterPoint),
    /// The rows' weights, which add up to a vector of mean eigenvalue one; the barrier parameter;
    /// and the last point.
    Edge(Vec<f64>, f64, Vec<f64>),
}

/// That search, for a cone, well-conditioned rows and their targets. The solvers provide it.
pub type PhaseOne = fn(Cone, &Sparse<'_>, &[f64], &Options<'_>) -> Result<Outcome>;

pub struct Reduction<'r, 's> {
    pub space: &'r mut Space<'s>,
    pub given: &'r Given,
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
        let (rounded, error) = match face {
            Some(face) if face.turns() => (whole, f64::EPSILON + face.tilt),
            _ => (rows, f64::EPSILON),
        };
        let length = |k: usize| norm(rounded.stored(k));
        let noise = |k: usize| if self.given.is_unit(k) { 0.0 } else { error * length(k) };
        Conditioned::new(rows, &(0..rows.height()).map(noise).collect::<Vec<_>>(), self.options)
    }

    pub fn conditioned_targets(&self, rows: &Conditioned) -> Vec<f64> {
        rows.combinations.iter().map(|weights| weighted_sum(weights, &self.targets)).collect()
    }

    /// An error if `weights` prove the constraints infeasible, as they are or with the face's cuts.
    fn refute(
        &mut self,
        face: Option<&Face>,
        weights: &Combination,
        repeat: Option<(usize, f64)>,
    ) -> Result<()> {
        let (given, mut weights) = (self.given, weights.clone());
        let margin = -weighted_sum(&weights, &given.targets);
        if let Some(face) = face.filter(|face| !face.cuts.is_empty()) {
            // With half its margin added, the combination is positive on the face, and finite multipliers
            // make it so everywhere.
            weights = sum_of(&weights, 0.5 * margin, &vec![(0, Wide::ONE)], given.targets.len());
            let cut_multipliers = face.cut_multipliers(&rounded(&combined(&weights, &given.rows)));
            let mut share = 2.0;
            while share > LEAST_SHARE {
                let add = |sum: Combination, (cut, multiplier): (&super::face::Cut, &f64)| {
                    sum_of(&sum, share * multiplier, &cut.weights, given.targets.len())
                };
                let lifted = face.cuts.iter().zip(&cut_multipliers).fold(weights.clone(), add);
                if let Some(certificate) =
                    given.farkas_certificate(self.space, &lifted, NEGLIGIBLE_CONFLICT)
                {
                    return Err(given.infeasibility(self.space, certificate, None));
                }
                share /= 8.0;
            }
            return Ok(());
        }
        match given.farkas_certificate(
            self.space,
            &weights,
            repeat.map_or(0.0, |_| NEGLIGIBLE_CONFLICT),
        ) {
            Some(certificate) => Err(given.infeasibility(self.space, certificate, repeat)),
            None => Ok(()),
        }
    }

    /// Refuses repeated rows whose targets conflict beyond their precision. Lesser conflicts are
    /// shared out among the targets, in proportion to their sizes.
    pub fn reconcile(&mut self, face: Option<&Face>, dependent: &[DependentRow]) -> Result<()> {
        let (given, count) = (self.given, self.targets.len());
        let size = |k: usize| {
            let cancels = smallest(given.rows.stored(k)) < 0.0 || face.is_some_and(Face::turns);
            if given.is_unit(k) {
                0.0
            } else {
                given.targets[k].abs() + if cancels { 1.0 } else { ZERO_TARGET }
            }
        };
        let sizes: Vec<f64> = (0..count).map(size).collect();
        let (mut scaled, mut conflicts, mut any) = (Sparse::empty(count), Vec::new(), false);
        for DependentRow { row, weights, remainder } in dependent {
            let conflict = weighted_sum(weights, &self.targets);
            let terms: f64 = weights.iter().map(|&(k, weight)| weight.0.abs() * sizes[k]).sum();
            let real = conflict.abs() > 8.0 * f64::EPSILON * terms + remainder;
            if real {
                let signed = sum_of(&Vec::new(), -conflict.signum(), weights, count);
                self.refute(face, &signed, Some((*row, conflict)))?;
            }
            any |= real;
            let visible = weights.iter().filter(|(_, weight)| weight.0.abs() > UNSEEN);
            scaled.push(visible.map(|&(k, weight)| {
                (k, weight.0 * sizes[k].max(LEAST_SIZE * f64::from(sizes[k] > 0.0)))
            }));
            conflicts.push(if real { -conflict } else { 0.0 });
        }
        if any {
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

    /// Cuts all that the search left without mass or, if that is not proved well, less.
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
            [(mu * top).sqrt().min(CUT_SHARES[0] * top), CUT_SHARES[1] * top, CUT_SHARES[2] * top]
        {
            let Some(smaller) = face.below(normal, threshold, Some(point)) else { continue };
            if tried.replace(smaller.cone()) == Some(smaller.cone()) {
                continue;
            }
            let mut found = self.proved(face, smaller, weights, (mu, top, threshold))?;
            // The normal's own directions can show that the data lie exactly on the face.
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

    /// Proves the cut from `face` to `smaller`. Returns the leak, the proved face and its rows.
    fn proved(
        &self,
        face: &Face,
        mut smaller: Face,
        weights: &Combination,
        (mu, top, threshold): (f64, f64, f64),
    ) -> Result<(f64, Face, Conditioned)> {
        let rough = self.prove(&mut smaller, weights.clone());
        if smaller.cone().side < face.cone().side {
            smaller.tilt += (mu + f64::EPSILON * top) / smaller.steepness().max(threshold);
        }
        // Without its part on the face, the combination is exact wherever the data are.
        let (mut rows, mut polished) = (self.condition(Some(&smaller))?, weights.clone());
        for _ in 0..3 {
            let on_face = smaller.restrict_wide(&combined(&polished, &self.given.rows));
            polished =
                sum_of(&polished, -1.0, &rows.combination_near(&on_face), self.targets.len());
        }
        let mut other = smaller.clone();
        let fine = self.prove(&mut other, polished);
        let (leak, smaller) =
            if fine <= rough.max(EXACT_FACE) { (fine, other) } else { (rough, smaller) };
        Ok((leak, smaller, rows))
    }

    fn prove(&self, face: &mut Face, weights: Combination) -> f64 {
        let (given, turns) = (self.given, face.turns());
        let on_face = (!turns).then(|| face.restrict_rows(&given.rows));
        let rows = on_face.as_ref().unwrap_or(&given.rows);
        let terms = weights.iter().filter(|(k, _)| !given.is_unit(*k)).map(|&(k, weight)| {
            weight.0.abs() * (max_abs(rows.stored(k)).max(0.0) + self.targets[k].abs())
        });
        let noise = f64::EPSILON * terms.sum::<f64>();
        let (normal, target) =
            (combined(&weights, &given.rows), weighted_sum(&weights, given.binding(&self.targets)));
        face.prove(weights, &normal, target, noise)
    }
}
