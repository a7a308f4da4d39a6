//! Mixture families: linear constraints on eta, and the two ways of meeting them.
//!
//! The e-projection moves theta along the constraints' rows, by Newton's method. The
//! minimization-free way adds a combination of the rows' dual vectors to eta. The duals are the
//! rows weighted by the potential's Hessian, so the correction falls on the large cells.

use super::System;
use crate::error::shown;
use crate::kernels::dense::Cholesky;
use crate::kernels::vector::{add_scaled, dot, expectation, magnitude, scale, smallest};
use crate::solver::options::Options;
use crate::{Error, Result};

/// A point in both coordinates.
#[derive(Clone)]
pub struct Coordinates {
    pub theta: Vec<f64>,
    pub eta: Vec<f64>,
    pub potential: f64,
}

impl Coordinates {
    pub fn new(theta: Vec<f64>) -> Self {
        Self { eta: vec![0.0; theta.len()], theta, potential: 0.0 }
    }

    /// Computes eta. Returns false outside the domain.
    pub fn settle(&mut self, system: &mut dyn System) -> Result<bool> {
        let finite = |values: &[f64]| values.iter().all(|value| value.is_finite());
        if !finite(&self.theta) {
            return Ok(false);
        }
        self.potential = system.mean(&self.theta, &mut self.eta)?;
        Ok(self.potential.is_finite() && finite(&self.eta))
    }

    pub fn tidy(&mut self, system: &mut dyn System) {
        self.potential = system.tidy(&mut self.theta, self.potential);
    }
}

/// A projection aims for residuals this small beside the size of their terms...
const TIGHT: f64 = 2e-15;
/// ...and settles for these once rounding stops it.
const LOOSE: f64 = 1e-11;
const MAX_NEWTON_STEPS: usize = 300;

/// How far one Newton step may move the entry `own` of a spectral family's `theta`.
pub fn trust_radius(own: f64, theta: &[f64]) -> f64 {
    4.0 + 0.5 * own.abs().max(theta[0].abs())
}

/// `rows * eta = targets`, with independent rows.
pub struct Family {
    dimension: usize,
    pub rows: Vec<f64>,
    pub targets: Vec<f64>,
    /// The one constraint is an upper limit.
    pub at_most: bool,
    /// The rows are the last coordinates, and their means come from an eigenproblem whose
    /// entries are as large as theta. Each Newton step is then damped on its own, a small target
    /// is met in proportion to its square root, and rounding grows with theta.
    pub spectral: bool,
    /// The Hessian's products with the rows, and the factor of their products with the rows.
    weighted: Vec<f64>,
    factor: Cholesky,
    gram: Vec<f64>,
    /// The multipliers' last Newton step, and its combination of the rows.
    step: Vec<f64>,
    direction: Vec<f64>,
    base: Vec<f64>,
}

impl Family {
    /// From rows that are independent, and of order one where it matters.
    pub fn independent(dimension: usize, rows: Vec<f64>, targets: Vec<f64>) -> Self {
        Self {
            dimension,
            weighted: vec![0.0; rows.len()],
            gram: vec![0.0; targets.len().pow(2)],
            step: vec![0.0; targets.len()],
            direction: vec![0.0; dimension],
            base: vec![0.0; dimension],
            factor: Cholesky::default(),
            at_most: false,
            spectral: false,
            rows,
            targets,
        }
    }

    /// From any rows. Drops those that repeat others, and refuses those that contradict them.
    pub fn new(system: &mut dyn System, rows: &[f64], targets: &[f64]) -> Result<Self> {
        let (dimension, unit) = (system.dimension(), system.unit());
        // Orthonormal rows with their targets, only to tell which rows are new.
        let mut spanned: Vec<(Vec<f64>, f64)> = Vec::new();
        let orthonormal = |mut row: Vec<f64>, target: f64| {
            let inverse = 1.0 / dot(&row, &row).sqrt();
            scale(&mut row, inverse);
            (row, target * inverse)
        };
        spanned.extend(unit.clone().map(|unit| orthonormal(unit, 1.0)));
        let (mut kept_rows, mut kept_targets) = (Vec::new(), Vec::new());
        for (index, (row, &target)) in rows.chunks(dimension).zip(targets).enumerate() {
            let size = magnitude(row).max(f64::MIN_POSITIVE);
            let mut row: Vec<f64> = row.iter().map(|entry| entry / size).collect();
            let mut scaled_target = target / size;
            let negated: Vec<f64> = row.iter().map(|entry| -entry).collect();
            if let (Some(low), Some(high)) =
                (system.least(&row), system.least(&negated).map(|least| -least))
            {
                if !(low - 1e-13..=high + 1e-13).contains(&scaled_target) {
                    return Err(Error::Infeasible(format!(
                        "constraint {index} asks for {target}; values from {} to {} can be met",
                        shown(low * size),
                        shown(high * size)
                    )));
                }
                scaled_target = scaled_target.max(low).min(high);
            }
            let (mut rest, mut rest_target, mut terms) =
                (row.clone(), scaled_target, scaled_target.abs());
            for (other, other_target) in spanned.iter().chain(&spanned) {
                let overlap = dot(&rest, other);
                add_scaled(&mut rest, -overlap, other);
                rest_target -= overlap * other_target;
                terms += (overlap * other_target).abs();
            }
            if magnitude(&rest) < 1e-12 {
                if rest_target.abs() > 1e-10 * terms + 1e-13 {
                    return Err(Error::Infeasible(format!(
                        "constraint {index} asks for {target}, but the others fix it at {}",
                        shown(target - rest_target * size)
                    )));
                }
                continue;
            }
            spanned.push(orthonormal(rest, rest_target));
            // Measured from its target, a row loses no accuracy to an offset.
            if let Some(unit) = &unit {
                add_scaled(&mut row, -std::mem::take(&mut scaled_target), unit);
                let inverse = 1.0 / magnitude(&row);
                scale(&mut row, inverse);
            }
            kept_rows.extend(row);
            kept_targets.push(scaled_target);
        }
        Ok(Self::independent(dimension, kept_rows, kept_targets))
    }

    pub fn count(&self) -> usize {
        self.targets.len()
    }

    /// `vector += factor * rows' multipliers`
    pub fn add_rows(&self, vector: &mut [f64], factor: f64, multipliers: &[f64]) {
        for (row, multiplier) in self.rows.chunks(self.dimension).zip(multipliers) {
            add_scaled(vector, factor * multiplier, row);
        }
    }

    /// Sets `step` to the shortfalls of `eta`, and returns the worst, beside its terms' size.
    fn measure(&mut self, eta: &[f64]) -> f64 {
        let mut worst: f64 = 0.0;
        for ((row, target), shortfall) in
            self.rows.chunks(self.dimension).zip(&self.targets).zip(&mut self.step)
        {
            *shortfall = target - expectation(row, eta);
            let terms: f64 = row.iter().zip(eta).map(|(a, b)| (a * b).abs()).sum();
            let size = if self.spectral && *target > 0.0 { target.sqrt() } else { terms + 0.1 };
            worst = worst.max(shortfall.abs() / size);
        }
        worst
    }

    /// Whether `eta` meets the constraints to rounding.
    pub fn holds(&mut self, eta: &[f64]) -> bool {
        self.measure(eta) <= LOOSE
    }

    /// Builds the dual vectors from the Hessian at `point`, which the system saw last.
    pub fn weigh(&mut self, system: &mut dyn System, point: &Coordinates) -> Result<bool> {
        let (dimension, count) = (self.dimension, self.count());
        for (j, weighted) in self.weighted.chunks_mut(dimension).enumerate() {
            system.curvature(
                &point.theta,
                &point.eta,
                &self.rows[j * dimension..][..dimension],
                weighted,
            )?;
            for i in j..count {
                self.gram[j * count + i] = dot(&self.rows[i * dimension..][..dimension], weighted);
            }
        }
        if self.spectral {
            for (j, own) in point.theta[dimension - count..].iter().enumerate() {
                let radius = trust_radius(*own, &point.theta);
                self.gram[j * count + j] += (self.step[j].abs()
                    + 1e-15 * point.eta[dimension - count + j].abs().sqrt())
                    / radius;
            }
        }
        Ok(self.factor.factor_ridged(&self.gram, count, 1e-15))
    }

    /// Moves as much of `reduced` into the rows' multipliers as the dual vectors see.
    pub fn absorb(&mut self, reduced: &mut [f64], multipliers: &mut [f64]) {
        for (change, weighted) in self.step.iter_mut().zip(self.weighted.chunks(self.dimension)) {
            *change = dot(weighted, reduced);
        }
        self.factor.solve(&mut self.step);
        self.add_rows(reduced, -1.0, &self.step);
        add_scaled(multipliers, 1.0, &self.step);
    }

    /// Meets the constraints by adding dual vectors to `eta`.
    pub fn correct(&mut self, eta: &mut [f64]) {
        self.measure(eta);
        self.factor.solve(&mut self.step);
        for (change, weighted) in self.step.iter().zip(self.weighted.chunks(self.dimension)) {
            add_scaled(eta, *change, weighted);
        }
    }

    /// The e-projection of `point`, in place. Returns false if it was not reached.
    pub fn project(
        &mut self,
        system: &mut dyn System,
        point: &mut Coordinates,
        options: &Options<'_>,
    ) -> Result<bool> {
        self.direction.fill(0.0);
        if !point.settle(system)? {
            return Ok(false);
        }
        let mut error = self.measure(&point.eta);
        if self.at_most && self.step[0] >= 0.0 {
            return Ok(true);
        }
        let (mut idle, tight) = (0, if self.spectral { 100.0 * TIGHT } else { TIGHT });
        let loose = |spectral: bool, theta: &[f64]| {
            LOOSE + if spectral { (50.0 * f64::EPSILON * magnitude(theta)).min(9e-10) } else { 0.0 }
        };
        for _ in 0..MAX_NEWTON_STEPS {
            if error <= tight || idle > 40 || !self.weigh(system, point)? {
                break;
            }
            options.poll()?;
            let moved = self.newton_step(system, point)?;
            let last = std::mem::replace(&mut error, self.measure(&point.eta));
            idle = if error < 0.999 * last { 0 } else { idle + 1 };
            if !moved || (error > 0.7 * last && error <= loose(self.spectral, &point.theta)) {
                break;
            }
        }
        Ok(error <= loose(self.spectral, &point.theta))
    }

    /// Lowers potential - multipliers . targets. `step` holds the shortfalls on entry.
    fn newton_step(&mut self, system: &mut dyn System, point: &mut Coordinates) -> Result<bool> {
        self.factor.solve(&mut self.step);
        self.direction.fill(0.0);
        for (row, change) in self.rows.chunks(self.dimension).zip(&self.step) {
            add_scaled(&mut self.direction, *change, row);
        }
        let gain = dot(&self.step, &self.targets);
        let (descent, potential) = (gain - dot(&self.direction, &point.eta), point.potential);
        let terms: f64 = point.theta.iter().zip(&point.eta).map(|(a, b)| (a * b).abs()).sum();
        let entries = if self.spectral { magnitude(&point.theta) } else { 0.0 };
        let rounding = 16.0 * f64::EPSILON * (1.0 + potential.abs() + terms + entries);
        self.base.copy_from_slice(&point.theta);
        let mut length = system.reach(&point.theta, &self.direction).min(1.0);
        for attempt in 0..60 {
            add_scaled(&mut point.theta, length, &self.direction);
            if point.settle(system)?
                && point.potential - length * gain <= potential - 0.1 * length * descent + rounding
            {
                return Ok(true);
            }
            point.theta.copy_from_slice(&self.base);
            length *= if attempt < 4 { 0.5 } else { 0.1 };
        }
        point.settle(system)?;
        Ok(false)
    }

    /// As [`Self::project`], also where the rows are dependent to rounding under the Hessian. It
    /// goes on with rows made orthonormal under the Hessian at the point that it got to.
    pub fn project_stubbornly(
        &mut self,
        system: &mut dyn System,
        point: &mut Coordinates,
        options: &Options<'_>,
    ) -> Result<bool> {
        if self.project(system, point, options)? {
            return Ok(true);
        }
        let mut other = Self::independent(self.dimension, self.rows.clone(), self.targets.clone());
        for _ in 0..MAX_NEWTON_STEPS {
            options.poll()?;
            if !(point.settle(system)? && other.weigh(system, point)?) {
                break;
            }
            other.factor.forward(&mut other.targets);
            for i in 0..other.dimension {
                other
                    .step
                    .iter_mut()
                    .zip(other.rows[i..].iter().step_by(other.dimension))
                    .for_each(|(out, entry)| *out = *entry);
                other.factor.forward(&mut other.step);
                other.rows[i..]
                    .iter_mut()
                    .step_by(other.dimension)
                    .zip(&other.step)
                    .for_each(|(entry, new)| *entry = *new);
            }
            other.measure(&point.eta);
            let moved = other.weigh(system, point)? && other.newton_step(system, point)?;
            if self.measure(&point.eta) <= 0.01 * LOOSE || !moved {
                break;
            }
        }
        self.direction = other.direction;
        Ok(point.settle(system)? && self.holds(&point.eta))
    }

    /// The first projection, from which a failure means that nothing is feasible.
    ///
    /// If the constraints force some mass to zero, Newton's steps never shrink. The last one is
    /// returned then: it is zero where mass can be, and negative where it cannot.
    pub fn enter(
        &mut self,
        system: &mut dyn System,
        point: &mut Coordinates,
        options: &Options<'_>,
    ) -> Result<Option<Vec<f64>>> {
        if !self.project_stubbornly(system, point, options)? {
            return Err(Error::Infeasible(
                "the constraints contradict each other: each can be met, but no point meets them all".into(),
            ));
        }
        if self.at_most {
            // A tight limit is nearly a face, and a higher price on it is always allowed.
            return Ok(Some(self.rows.iter().map(|entry| -entry).collect()));
        }
        let on_a_face =
            smallest(&self.direction) < -0.1 && self.targets.iter().all(|target| *target == 0.0);
        Ok(on_a_face.then(|| self.direction.clone()))
    }
}
