//! The given rows: the caller's constraints as scaled equalities A x = c with slack variables.
//!
//! Each row is scaled by a power of two, which is exact. This file also checks Farkas certificates
//! against those rows, and words the errors for infeasible constraints.

use super::constraints::Constraints;
use crate::error::shown;
use crate::geometry::space::Space;
use crate::linalg::double_double::{Combination, Wide, combined, rounded, weighted_sum};
use crate::linalg::sparse::Sparse;
use crate::runtime::memory::require_memory;
use crate::simd::vector::{add_scaled, binary_scale, equal_to_rounding, max_abs};
use crate::tolerances::HUGE;
use crate::{Error, Result};

/// A conflict below this fraction of its terms counts as rounding, whatever the data's precision.
pub const NEGLIGIBLE_CONFLICT: f64 = 1e-10;

/// Which of the caller's rows a given row is.
#[derive(Clone, Copy)]
struct Origin {
    /// The index among the caller's rows, of which the equalities come first.
    index: usize,
    /// The power of two that the row was multiplied by.
    scale: f64,
    /// Whether the row is an inequality.
    is_limit: bool,
}

/// The normalisation, if the system has one; then the equalities; then the inequalities that can
/// bind, each with one slack.
pub struct GivenRows {
    pub rows: Sparse<'static>,
    pub targets: Vec<f64>,
    /// `None` for the normalisation.
    origins: Vec<Option<Origin>>,
    /// How many equalities the caller gave.
    equalities: usize,
    /// How many rows the caller gave.
    pub callers: usize,
    /// The relative precision of the caller's numbers. It is at least a few roundings of a double,
    /// since the caller computed them.
    pub precision: f64,
}

/// The least and the greatest product of a row with the system's points, if those are bounded.
fn range(space: &mut Space<'_>, mut row: Vec<f64>) -> Option<(f64, f64)> {
    let least = space.least(&row)?;
    row.iter_mut().for_each(|entry| *entry = -*entry);
    Some((least, -space.least(&row)?))
}

impl GivenRows {
    /// Checks and scales the constraints, and adds their slacks to `space`.
    pub fn new(space: &mut Space<'_>, constraints: &Constraints<'_>) -> Result<Self> {
        let (mut rows, mut targets, mut origins) = (Sparse::empty(space.length), vec![], vec![]);
        if let Some(normalisation) = space.unit() {
            rows.push_dense(&normalisation);
            targets.push(1.0);
            origins.push(None);
        }
        let precision = constraints.precision.unwrap_or(0.0).max(8.0 * f64::EPSILON);
        let mut callers = 0;
        for (name, linear) in
            [("constraints", &constraints.exactly), ("at_most", &constraints.at_most)]
        {
            let Some(linear) = linear else { continue };
            linear.check(name, space.length)?;
            require_memory(linear.rows.values.len() as f64, 6.0)?;
            // In double precision, conditioning and facial reduction handle entries that differ by
            // rounding.
            let cone = space.cone().filter(|_| precision > NEGLIGIBLE_CONFLICT);
            let snapped = cone.map(|cone| linear.snapped(cone.side, precision));
            let linear = snapped.as_ref().unwrap_or(linear);
            for (k, side) in linear.sides.iter().enumerate() {
                let (is_limit, scale) =
                    (name == "at_most", binary_scale(max_abs(linear.rows.stored(k))));
                let target = (side * scale).clamp(-HUGE, HUGE);
                let mut slack = None;
                if is_limit {
                    let ends = range(space, linear.rows.dense_row(k));
                    let high = ends.map_or(f64::INFINITY, |ends| ends.1);
                    if *side >= high || equal_to_rounding(high, *side, 0.0) {
                        continue;
                    }
                    // The coefficient is large enough that on a bounded system no slack exceeds
                    // one.
                    let widest_slack =
                        |(low, high): (f64, f64)| (target - low * scale).max(high * scale - target);
                    let coefficient =
                        1.0 / binary_scale(ends.map_or(target.abs().max(1.0), widest_slack));
                    slack = Some((space.length + space.slacks, coefficient));
                    space.slacks += 1;
                }
                rows.push(linear.rows.row(k).map(|(i, value)| (i, value * scale)).chain(slack));
                targets.push(target);
                origins.push(Some(Origin { index: callers + k, scale, is_limit }));
            }
            callers += linear.sides.len();
        }
        rows.width += space.slacks;
        let equalities = constraints.exactly.as_ref().map_or(0, |linear| linear.sides.len());
        Ok(Self { rows, targets, origins, equalities, callers, precision })
    }

    /// The targets that the bounds are for. Those are the given ones in double precision. In lower
    /// precision a small conflict is only rounding, so they are the `reconciled` ones.
    pub fn binding<'s>(&'s self, reconciled: &'s [f64]) -> &'s [f64] {
        if self.precision > NEGLIGIBLE_CONFLICT { reconciled } else { &self.targets }
    }

    /// Whether the row is the normalisation, which is exact.
    pub fn is_normalisation(&self, row: usize) -> bool {
        self.origins[row].is_none()
    }

    /// Converts weights of these rows to weights of the caller's. An inequality's weight becomes
    /// zero unless it has the given `sign`.
    pub fn to_callers(&self, weights: &[f64], sign: f64) -> Vec<f64> {
        let mut callers = vec![0.0; self.callers];
        for (origin, weight) in self.origins.iter().zip(weights) {
            if let Some(origin) = origin.filter(|origin| !origin.is_limit || sign * weight > 0.0) {
                callers[origin.index] = weight * origin.scale;
            }
        }
        callers
    }

    /// The largest violation of a row at `point`, which has no slacks: in the caller's units, and
    /// relative to the row's largest entry.
    pub fn residual(&self, point: &[f64]) -> (f64, f64) {
        let mut padded = point.to_vec();
        padded.resize(self.rows.width, 0.0);
        let mut worst = (0.0f64, 0.0f64);
        for (k, origin) in self.origins.iter().enumerate() {
            let Some(origin) = origin else { continue };
            let excess = self.rows.compensated_dot(k, &padded).0 - self.targets[k];
            let miss = if origin.is_limit { excess } else { excess.abs() };
            worst = (worst.0.max(miss / origin.scale), worst.1.max(miss));
        }
        worst
    }

    /// The caller's form of the weights y, if they prove that no point is feasible.
    ///
    /// They do if y is nonnegative on the inequalities and y . (A x - c) > 0 for every x of the
    /// system. Changing each number by the fraction `tolerance` changes that by at most `tolerance`
    /// |y| . (|A| |x| + |c|), so the margin must exceed this. For states the largest entry of |A|'
    /// |y| is an estimate of the first term. A further safety margin covers the error of the least
    /// eigenvalue. On an unbounded system, the caller must pass weights with A' y = 0.
    pub fn farkas_certificate(
        &self,
        space: &mut Space<'_>,
        weights: &Combination,
        tolerance: f64,
    ) -> Option<Vec<f64>> {
        let usable = |&&(k, weight): &&(usize, Wide)| {
            self.origins[k].is_some_and(|origin| !origin.is_limit || weight.0 > 0.0)
        };
        let kept: Combination =
            weights.iter().filter(usable).map(|&(k, y)| (k, y.0.into())).collect();
        let (mut terms, mut scalar_terms) = (vec![0.0; self.rows.width], 0.0);
        for &(k, weight) in &kept {
            self.rows.row(k).for_each(|(i, value)| terms[i] += (weight.0 * value).abs());
            scalar_terms += (weight.0 * self.targets[k]).abs();
        }
        let (mut excess, mut target) =
            (combined(&kept, &self.rows), weighted_sum(&kept, &self.targets));
        if let Some(normalisation) = space.unit() {
            excess
                .iter_mut()
                .zip(normalisation)
                .for_each(|(sum, one)| *sum -= Wide::from(target * one));
            target = 0.0;
        }
        let (mut excess, tolerance) = (rounded(&excess), tolerance.max(self.precision));
        let spread = max_abs(&excess[..space.length]);
        match space.cone() {
            Some(cone) if cone.side == 0 => add_scaled(&mut excess, -tolerance, &terms),
            _ => scalar_terms += max_abs(&terms[..space.length]),
        }
        let margin = match space.least(&excess) {
            Some(least) => least - target - NEGLIGIBLE_CONFLICT * spread,
            None => -weighted_sum(weights, &self.targets),
        };
        let mut dense = vec![0.0; self.targets.len()];
        kept.iter().for_each(|&(k, weight)| dense[k] = weight.0);
        (margin > tolerance * scalar_terms).then(|| self.to_callers(&dense, 1.0))
    }

    fn name(&self, origin: Origin) -> String {
        match origin.index.checked_sub(self.equalities) {
            Some(limit) => format!("row {limit} of at_most"),
            None => format!("constraint {}", origin.index),
        }
    }

    /// Gives an error if no point meets this row, even without the other rows.
    pub fn require_reachable(&self, space: &mut Space<'_>, row: usize) -> Result<()> {
        let (Some(origin), target) = (self.origins[row], self.targets[row]) else { return Ok(()) };
        let Some((low, high)) = range(space, self.rows.dense_row(row)) else { return Ok(()) };
        let weights = vec![(row, Wide::from(if target < low { 1.0 } else { -1.0 }))];
        let Some(certificate) = self.farkas_certificate(space, &weights, 0.0) else {
            return Ok(());
        };
        let [target, low, high] = [target, low, high].map(|value| shown(value / origin.scale));
        let like_a_total = (target > high && high > 0.0) || (target < low && low < 0.0);
        let hint = if like_a_total {
            ". Targets are means or shares, so divide totals by their count"
        } else {
            ""
        };
        let name = self.name(origin);
        let message =
            format!("{name} asks for {target}; values from {low} to {high} can be met{hint}");
        Err(Error::InfeasibleConstraints { message, certificate })
    }

    /// The error for a checked `certificate`, or for a single row if one is infeasible alone.
    /// `repeat` names a row whose value the others determine, and by how much its target differs
    /// from that value.
    pub fn infeasibility(
        &self,
        space: &mut Space<'_>,
        certificate: Vec<f64>,
        repeat: Option<(usize, f64)>,
    ) -> Error {
        if let Err(error) =
            (0..self.targets.len()).try_for_each(|k| self.require_reachable(space, k))
        {
            return error;
        }
        let fixed =
            repeat.and_then(|(row, miss)| Some((self.origins[row]?, self.targets[row], miss)));
        let message = match fixed {
            Some((origin, target, miss)) => format!(
                "{} asks for {}, but the others fix it at {}",
                self.name(origin),
                shown(target / origin.scale),
                shown((target - miss) / origin.scale)
            ),
            None => "the constraints contradict each other: each can be met, but no point meets them all".into(),
        };
        Error::InfeasibleConstraints { message, certificate }
    }
}
