//! The caller's constraints as equalities with slack variables, and the check of a Farkas certificate.

use ndarray::ArrayView2;

use super::sparse_matrix::SparseMatrix;
use crate::error::{require, shown};
use crate::geometry::space::Space;
use crate::linalg::double_double::{Combination, Wide, combined, rounded, weighted_sum};
use crate::linalg::hermitian::{Spectrum, view, write};
use crate::linalg::sparse::Sparse;
use crate::runtime::memory::require_memory;
use crate::simd::vector::{
    add_scaled, binary_scale, equal_to_rounding, finite_range, largest, max_abs, smallest,
};
use crate::tolerances::HUGE;
use crate::{Error, Result};

/// A conflict below this share of its terms is taken for rounding, whatever the precision.
pub const NEGLIGIBLE_CONFLICT: f64 = 1e-10;

/// Rows, and their right-hand sides.
#[derive(Clone)]
pub struct Linear<'a> {
    pub rows: Sparse<'a>,

    pub sides: Vec<f64>,
}

impl<'a> Linear<'a> {
    pub fn dense(matrix: ArrayView2<'_, f64>, sides: Vec<f64>) -> Result<Self> {
        Ok(Self { rows: SparseMatrix::from_dense(matrix)?.0, sides })
    }

    /// Where a target lies at an end of its row, and rounding has scattered the entries or
    /// eigenvalues there, they are made equal to it. `size` is that of a state, or zero.
    fn snapped(&self, size: usize, precision: f64) -> Linear<'static> {
        let mut rows = Sparse::empty(self.rows.width);
        for (k, &side) in self.sides.iter().enumerate() {
            let spectrum = (size > 0).then(|| Spectrum::new(view(&self.rows.dense_row(k), size)));
            let values = spectrum.as_ref().map_or(self.rows.stored(k), |own| &own.values);
            let is_side = |value: f64| equal_to_rounding(value, side, precision);
            let mut near = values.iter().filter(|value| is_side(**value));
            let scattered = near.next().is_some_and(|first| near.any(|other| other != first));
            let applies = scattered && (is_side(smallest(values)) || is_side(largest(values)));
            let snap = |value: f64| if applies && is_side(value) { side } else { value };
            if let Some(spectrum) = spectrum.as_ref().filter(|_| applies) {
                let mut row = vec![0.0; rows.width];
                write(spectrum.map(snap), &mut row);
                rows.push_dense(&row);
            } else {
                rows.push(self.rows.row(k).map(|(column, value)| (column, snap(value))));
            }
        }
        Linear { rows, sides: self.sides.clone() }
    }

    fn checked(name: &str, SparseMatrix(rows): SparseMatrix<'a>, sides: &[f64]) -> Result<Self> {
        let linear = Self { rows, sides: sides.to_vec() };
        linear.check(name, linear.rows.width).map(|()| linear)
    }

    pub fn check(&self, name: &str, width: usize) -> Result<()> {
        let Self { rows, sides } = self;

        require!(
            (rows.height(), rows.width) == (sides.len(), width),
            "{name} has a matrix of shape {:?} and {} targets; give one row of {width} entries for each target",
            (rows.height(), rows.width),
            sides.len()
        );
        for (k, side) in sides.iter().enumerate() {
            let is_free = name == "at_most" && *side == f64::INFINITY;
            require!(side.is_finite() || is_free, "{name}[1][{k}] is {side}; give finite numbers");
            if finite_range(rows.stored(k)).2.is_finite() {
                continue;
            }
            for (column, value) in rows.row(k) {
                require!(
                    value.is_finite(),
                    "{name}[0][{k}, {column}] is {value}; give finite numbers"
                );
            }
        }
        Ok(())
    }
}

/// Linear constraints with sparse rows, which stay sparse. They may repeat each other.
///
/// ```
/// use bregman_ab::{Constraints, Error, Minimization, Options, Simplex, SparseMatrix};
///
/// let mut negentropy = |eta: &[f64], omega: &mut [f64]| {
///     omega.iter_mut().zip(eta).for_each(|(out, mass)| *out = mass.ln());
///     Ok(())
/// };
/// // The first two of four symbols have a mass of 0.8, and the first alone at most 0.3.
/// let pair = SparseMatrix::new(&[0, 2], &[0, 1], &[1.0, 1.0], 4)?;
/// let first = SparseMatrix::new(&[0, 1], &[0], &[1.0], 4)?;
/// let known = Constraints::default().with_equalities(pair.clone(), &[0.8])?;
/// let limited = known.clone().with_inequalities(first, &[0.3])?;
/// let mut problem = Minimization::default();
/// (problem.subject_to, problem.convex) = (Some(&limited), true);
/// let found = problem.solve(&mut Simplex::new(4), &mut negentropy, &Options::default())?;
/// assert!((found.point[1] - 0.5).abs() < 1e-6 && found.report.gap() <= 1e-9);
///
/// // They cannot also have at most 0.7, and the error proves it.
/// let impossible = known.with_inequalities(pair, &[0.7])?;
/// problem.subject_to = Some(&impossible);
/// match problem.solve(&mut Simplex::new(4), &mut negentropy, &Options::default()) {
///     Err(Error::InfeasibleConstraints { certificate: y, .. }) => {
///         assert!(y[1] > 0.0 && (y[0] + y[1]).min(0.0) > 0.8 * y[0] + 0.7 * y[1]);
///     }
///     other => panic!("{other:?}"),
/// }
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Default)]
pub struct Constraints<'a> {
    pub(crate) exactly: Option<Linear<'a>>,
    pub(crate) at_most: Option<Linear<'a>>,
    /// The relative precision of the numbers, if it is less than a double's.
    #[doc(hidden)]
    pub precision: Option<f64>,
}

impl<'a> Constraints<'a> {
    /// Sets the equalities `rows * eta = sides`, in place of any earlier ones.
    pub fn with_equalities(self, rows: SparseMatrix<'a>, sides: &[f64]) -> Result<Self> {
        Ok(Self { exactly: Some(Linear::checked("constraints", rows, sides)?), ..self })
    }

    /// Sets the inequalities `rows * eta <= sides`, in place of any earlier ones.
    pub fn with_inequalities(self, rows: SparseMatrix<'a>, sides: &[f64]) -> Result<Self> {
        Ok(Self { at_most: Some(Linear::checked("at_most", rows, sides)?), ..self })
    }
    pub(crate) fn equalities(rows: Sparse<'a>, sides: Vec<f64>) -> Self {
        Self { exactly: Some(Linear { rows, sides }), ..Self::default() }
    }
}

/// Where a row comes from.
#[derive(Clone, Copy)]
struct Origin {
    /// Among the caller's rows, of which the equalities come first.
    index: usize,
    /// The power of two that the row was multiplied by.
    scale: f64,
    is_limit: bool,
}

/// The system's unit, if it has one; the equalities; and the limits, each with a slack of its own.
pub struct Given {
    pub rows: Sparse<'static>,
    pub targets: Vec<f64>,
    /// `None` for the unit.
    origins: Vec<Option<Origin>>,
    equalities: usize,
    /// How many rows the caller gave.
    pub callers: usize,
    pub precision: f64,
}

/// The least and the greatest product of a row with the system's points, if those are bounded.
fn range(space: &mut Space<'_>, mut row: Vec<f64>) -> Option<(f64, f64)> {
    let least = space.least(&row)?;
    row.iter_mut().for_each(|entry| *entry = -*entry);
    Some((least, -space.least(&row)?))
}

impl Given {
    /// Gives `space` its slacks.
    pub fn new(space: &mut Space<'_>, constraints: &Constraints<'_>) -> Result<Self> {
        let (mut rows, mut targets, mut origins) = (Sparse::empty(space.length), vec![], vec![]);
        if let Some(unit) = space.unit() {
            rows.push_dense(&unit);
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
            // Among doubles, the conditioning and the faces see to entries that differ by rounding.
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
                    // On a bounded system no slack can then exceed one.
                    let room =
                        |(low, high): (f64, f64)| (target - low * scale).max(high * scale - target);
                    let unit = 1.0 / binary_scale(ends.map_or(target.abs().max(1.0), room));
                    slack = Some((space.length + space.slacks, unit));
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

    /// The targets that the bounds are for: these, unless they are coarser than doubles. A conflict
    /// of coarse targets is no part of the problem, which is then that of the `reconciled` ones.
    pub fn binding<'s>(&'s self, reconciled: &'s [f64]) -> &'s [f64] {
        if self.precision > NEGLIGIBLE_CONFLICT { reconciled } else { &self.targets }
    }

    /// Whether the row is the unit, which no rounding has touched.
    pub fn is_unit(&self, row: usize) -> bool {
        self.origins[row].is_none()
    }

    /// The caller's weights for weights of these rows. `sign` is that which limits must have.
    pub fn to_callers(&self, weights: &[f64], sign: f64) -> Vec<f64> {
        let mut callers = vec![0.0; self.callers];
        for (origin, weight) in self.origins.iter().zip(weights) {
            if let Some(origin) = origin.filter(|origin| !origin.is_limit || sign * weight > 0.0) {
                callers[origin.index] = weight * origin.scale;
            }
        }
        callers
    }

    /// The worst miss of a row at the system's own `point`: in the caller's units, and beside the
    /// row's largest entry.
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

    /// The weights as the caller would get them, if they prove that nothing is feasible even with
    /// every number changed by the share `tolerance`. On a system that is not bounded they must
    /// be those of rows that add up to zero.
    pub fn farkas_certificate(
        &self,
        space: &mut Space<'_>,
        weights: &Combination,
        tolerance: f64,
    ) -> Option<Vec<f64>> {
        let usable = |&&(k, weight): &&(usize, Wide)| {
            self.origins[k].is_some_and(|origin| !origin.is_limit || weight.0 > 0.0)
        };
        let own: Combination =
            weights.iter().filter(usable).map(|&(k, y)| (k, y.0.into())).collect();
        let (mut terms, mut scalar_terms) = (vec![0.0; self.rows.width], 0.0);
        for &(k, weight) in &own {
            self.rows.row(k).for_each(|(i, value)| terms[i] += (weight.0 * value).abs());
            scalar_terms += (weight.0 * self.targets[k]).abs();
        }
        let (mut excess, mut target) =
            (combined(&own, &self.rows), weighted_sum(&own, &self.targets));
        if let Some(unit) = space.unit() {
            excess.iter_mut().zip(unit).for_each(|(sum, one)| *sum -= Wide::from(target * one));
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
        own.iter().for_each(|&(k, weight)| dense[k] = weight.0);
        (margin > tolerance * scalar_terms).then(|| self.to_callers(&dense, 1.0))
    }

    fn name(&self, origin: Origin) -> String {
        match origin.index.checked_sub(self.equalities) {
            Some(limit) => format!("row {limit} of at_most"),
            None => format!("constraint {}", origin.index),
        }
    }

    /// An error if the row cannot be met even on its own.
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

    /// The error for a checked proof, or for a simpler one. `repeat` names a row that the others
    /// fix, and by how much they miss it.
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
