//! The primal active-set method for dense convex quadratic programs over non-negative unknowns.
//!
//! It minimises <g, d> + d' H d / 2 subject to y = start + d >= 0 and rows * d = residual. An
//! unknown is either free, or fixed at y = 0. Unknowns are fixed one at a time along a descending
//! path, as in Lawson and Hanson's method, but freed many at a time. Fixing many at once is no
//! faster, and is unreliable on nearly singular Hessians.

use std::iter::zip;

use crate::linalg::cholesky::Cholesky;
use crate::simd::buffers::sized;
use crate::simd::vector::{add_scaled, dot};
use crate::{Options, Result};

/// The most times that unknowns are freed. Every round descends, so the last point is useful even
/// if it is not the minimum.
const MAX_ROUNDS: usize = 24;
/// The fraction by which the Hessian's diagonal is raised at first. Repeated symbols make the
/// Hessian singular.
const FIRST_RIDGE: f64 = 1e-13;
/// The same for the Schur complement of the rows. It relaxes the rows slightly, so that any set of
/// free unknowns has a solution.
const ROW_RIDGE: f64 = 1e-14;
/// That ridge is a fraction of at least this, for a row that involves no free unknown.
const LEAST_PIVOT: f64 = 1e-6;

/// A quadratic program and its solver. Call [`Self::reset`], fill in the public data, and call
/// [`Self::solve`].
#[derive(Default)]
pub struct ActiveSet {
    /// The number of unknowns that the Hessian covers. The objective is linear in the later ones.
    curved: usize,
    size: usize,
    /// H, of which the caller writes only the `curved` by `curved` block, contiguously.
    pub hessian: Vec<f64>,
    pub gradient: Vec<f64>,
    pub start: Vec<f64>,
    /// The matrix of the equality constraints, row after row.
    pub rows: Vec<f64>,
    pub residual: Vec<f64>,
    /// The free unknowns, in the order in which `factor` holds them.
    free: Vec<usize>,
    is_free: Vec<bool>,
    /// The iterate y. It is never negative, and at the end it is the solution.
    pub point: Vec<f64>,
    /// The minimiser with the fixed unknowns at zero, and no limits on the free ones.
    minimiser: Vec<f64>,
    /// The multipliers of the rows.
    pub multipliers: Vec<f64>,
    work: Vec<f64>,
    /// The factors of H on the free unknowns, and of the rows' Schur complement.
    factor: Cholesky,
    schur: Cholesky,
    ridge: f64,
}

impl ActiveSet {
    /// Allocates for `curved` unknowns, `flat` more without curvature, and the rows.
    pub fn reset(&mut self, curved: usize, flat: usize, rows: usize) -> &mut Self {
        let size = curved + flat;
        (self.curved, self.size) = (curved, size);
        sized(&mut self.rows, rows * size).fill(0.0);
        sized(&mut self.hessian, size * size);
        sized(&mut self.gradient, size);
        sized(&mut self.start, size);
        sized(&mut self.residual, rows);
        self
    }

    /// Solves until no fixed unknown has a gradient below `-accuracy`. False means failure.
    pub fn solve(&mut self, accuracy: f64, options: &Options<'_>) -> Result<bool> {
        self.augment();
        let size = self.size;
        self.ridge = FIRST_RIDGE;
        self.point.clone_from(&self.start);
        self.is_free = vec![true; size];
        self.free.clear();
        let mut round = 0;
        for _ in 0..40 + 8 * size {
            if size > 200 {
                options.poll()?;
            }
            if !(self.update_factor() && self.minimise_free()) {
                return Ok(false);
            }
            if self.fix_negative() {
                continue;
            }
            self.point.copy_from_slice(&self.minimiser);
            round += 1;
            if !self.free_violators(accuracy) || round == MAX_ROUNDS {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Adds half the squared residual of the rows to the objective. That leaves the minimiser
    /// unchanged, and makes the Hessian definite along the flat unknowns.
    fn augment(&mut self) {
        let (curved, size) = (self.curved, self.size);
        if curved < size {
            self.hessian[curved * size..].fill(0.0);
            for k in (0..curved).rev() {
                self.hessian.copy_within(k * curved..(k + 1) * curved, k * size);
                self.hessian[k * size + curved..(k + 1) * size].fill(0.0);
            }
        }

        for (row, residual) in self.rows.chunks(size).zip(&self.residual) {
            add_scaled(&mut self.gradient, -residual, row);
            for (line, &entry) in self.hessian.chunks_mut(size).zip(row) {
                add_scaled(line, entry, row);
            }
        }
    }

    /// Updates `free` and its factor to match `is_free`: one unknown at a time if few have changed,
    /// and otherwise by a new factorisation. Returns false if no ridge makes that succeed.
    fn update_factor(&mut self) -> bool {
        let size = self.size;
        let staying = self.free.iter().filter(|&&k| self.is_free[k]).count();
        let count = self.is_free.iter().filter(|&&free| free).count();

        if staying > 0 && (self.free.len() - staying) + (count - staying) / 2 <= count / 12 {
            let row = sized(&mut self.work, size);
            for place in (0..self.free.len()).rev() {
                if !self.is_free[self.free[place]] {
                    self.factor.remove(place, row);
                    self.free.remove(place);
                }
            }
            let mut is_new = self.is_free.clone();
            self.free.iter().for_each(|&k| is_new[k] = false);
            let appended = (0..size).filter(|&k| is_new[k]).all(|k| {
                self.free.push(k);
                gather(&self.hessian[k * size..], &self.free, row);
                row[self.free.len() - 1] *= 1.0 + self.ridge;
                self.factor.append(row)
            });
            if appended {
                return true;
            }
        }

        self.free.clear();
        self.free.extend((0..size).filter(|&k| self.is_free[k]));
        let free = &self.free;
        while !self.factor.factor_with_room(count, size, |j, column| {
            gather(&self.hessian[free[j] * size..], &free[j..], column);
            column[0] *= 1.0 + self.ridge;
        }) {
            self.ridge *= 100.0;
            if self.ridge > 1.0 {
                return false;
            }
        }
        true
    }

    /// Sets `minimiser` and the multipliers. Returns false if the solve fails.
    fn minimise_free(&mut self) -> bool {
        let (size, rows) = (self.size, self.residual.len());
        let (free, count) = (&self.free, self.free.len());
        let minimiser = sized(&mut self.minimiser, size);
        minimiser.copy_from_slice(&self.gradient);
        self.multipliers.clear();
        self.multipliers.extend(self.residual.iter().map(|residual| -residual));
        for k in (0..size).filter(|&k| !self.is_free[k] && self.start[k] > 0.0) {
            add_scaled(minimiser, -self.start[k], &self.hessian[k * size..][..size]);
            (0..rows).for_each(|j| self.multipliers[j] -= self.start[k] * self.rows[j * size + k]);
        }
        // With L L' = H, the step is -L'^-1 (L^-1 g + L^-1 rows' multipliers).
        let (step, reduced_rows) = sized(&mut self.work, (1 + rows) * count).split_at_mut(count);
        gather(minimiser, free, step);
        self.factor.forward(step);
        for j in 0..rows {
            let row = &mut reduced_rows[j * count..][..count];
            gather(&self.rows[j * size..], free, row);
            self.factor.forward(row);
            self.multipliers[j] -= dot(row, step);
        }
        let row = |j: usize| &reduced_rows[j * count..][..count];
        if !self.schur.factor(rows, |j, column| {
            column.iter_mut().enumerate().for_each(|(i, entry)| *entry = dot(row(j), row(j + i)));
            column[0] += ROW_RIDGE * column[0].max(LEAST_PIVOT);
        }) {
            return false;
        }
        self.schur.solve(&mut self.multipliers);
        (0..rows).for_each(|j| add_scaled(step, self.multipliers[j], row(j)));
        self.factor.backward(step);
        minimiser.fill(0.0);
        free.iter().zip(&*step).for_each(|(&k, step)| minimiser[k] = self.start[k] - step);
        minimiser.iter().all(|entry| entry.is_finite())
    }

    /// Moves toward `minimiser` until an unknown reaches zero, and fixes it. Says whether one did.
    fn fix_negative(&mut self) -> bool {
        let to_zero = |k: usize| self.point[k] / (self.point[k] - self.minimiser[k]);
        let negative = self.free.iter().copied().filter(|&k| self.minimiser[k] < 0.0);
        let length = negative.clone().map(to_zero).fold(f64::INFINITY, f64::min);
        if length == f64::INFINITY {
            return false;
        }
        negative.filter(|&k| to_zero(k) <= length).for_each(|k| self.is_free[k] = false);
        for &k in &self.free {
            let moved = self.point[k] + length * (self.minimiser[k] - self.point[k]);
            self.point[k] = if self.is_free[k] { moved.max(0.0) } else { 0.0 };
        }
        true
    }

    /// Frees the fixed unknowns whose reduced gradient is negative, and says whether there were any.
    fn free_violators(&mut self, accuracy: f64) -> bool {
        let size = self.size;
        let step = sized(&mut self.work, size);
        (0..size).for_each(|k| step[k] = self.point[k] - self.start[k]);
        let mut any = false;
        for (k, is_free) in self.is_free.iter_mut().enumerate().filter(|(_, is_free)| !**is_free) {
            let column = self.rows[k..].iter().step_by(size);
            let from_rows: f64 = zip(&self.multipliers, column).map(|(y, entry)| y * entry).sum();
            let slope = self.gradient[k] + dot(&self.hessian[k * size..][..size], step) + from_rows;
            *is_free = slope < -accuracy;
            any |= *is_free;
        }
        any
    }
}

/// `out[i] = values[indices[i]]`
fn gather(values: &[f64], indices: &[usize], out: &mut [f64]) {
    zip(out, indices).for_each(|(out, &k)| *out = values[k]);
}
