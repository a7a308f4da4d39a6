//! A Newton finish for any convex objective on the simplex, with its Hessian by differences.
//!
//! A multiplicative step cannot move a nearly dead symbol, nor cross a long flat valley. Each
//! Newton step here costs one Omega for each symbol alive, so it is tried only now and then.

use super::{Auto, Budgets, Level, Model, Point, floor};
use crate::Result;
use crate::geometry::family::Family;
use crate::kernels::vector::{add_scaled, dot, expectation, magnitude, scale};
use crate::solver::descent::Objective;
use crate::solver::driver::{Bounds, run};
use crate::solver::options::Options;

/// The share of the way to another point over which Omega is differenced.
const STEP: f64 = 1e-5;

struct Differences<'a> {
    objective: &'a mut dyn Objective,
    /// The size of Omega, by which the derivatives are divided.
    unit: f64,
    point: Vec<f64>,
    omega: Vec<f64>,
}

impl Differences<'_> {
    /// How Omega changes toward one symbol, less its mean change.
    fn column(&mut self, symbol: usize, out: &mut [f64]) -> Result<()> {
        let mut moved: Vec<f64> = self.point.iter().map(|weight| weight * (1.0 - STEP)).collect();
        moved[symbol] += STEP;
        self.objective.omega(&moved, out)?;
        add_scaled(out, -1.0, &self.omega);
        let mean = dot(&self.point, out);
        out.iter_mut().for_each(|entry| *entry = (*entry - mean) / (STEP * self.unit));
        Ok(())
    }
}

impl Model for Differences<'_> {
    fn cells(&self) -> usize {
        self.point.len().pow(2)
    }

    fn evaluate(&mut self, weights: &[f64], _: f64, gradient: &mut [f64]) -> Result<Level> {
        self.point.copy_from_slice(weights);
        self.objective.omega(weights, &mut self.omega)?;
        gradient.copy_from_slice(&self.omega);
        scale(gradient, 1.0 / self.unit);
        let value = expectation(weights, &self.omega);
        let value = if value.is_finite() { value } else { f64::INFINITY };
        Ok(Level { value, unit: self.unit, noise: 16.0 * f64::EPSILON * self.unit })
    }

    fn hessian(&mut self, set: &[usize], out: &mut [f64]) -> Result<()> {
        let (count, mut column) = (set.len(), vec![0.0; self.point.len()]);
        out.fill(0.0);
        for (k, &symbol) in set.iter().enumerate() {
            self.column(symbol, &mut column)?;
            for (j, &other) in set.iter().enumerate() {
                out[k * count + j] += 0.5 * column[other];
                out[j * count + k] += 0.5 * column[other];
            }
        }
        Ok(())
    }

    fn hessian_times_point(&self, _: f64) -> f64 {
        0.0
    }

    fn bounds(&mut self, point: &Point, slack: f64) -> Bounds {
        Bounds::within(point.level.value, slack * self.unit)
    }

    fn softening(&self, _: f64) -> f64 {
        1.0
    }

    fn floor(&self) -> f64 {
        floor(0.0, self.point.len())
    }
}

/// The best point that a few Newton steps from `start` find. `omega` is Omega at the start.
pub fn finish(
    objective: &mut dyn Objective,
    family: &Family,
    start: &[f64],
    omega: &[f64],
    options: &Options<'_>,
) -> Result<Vec<f64>> {
    // The family's rows lie within one of zero, and their targets are zero.
    let costs =
        family.rows.chunks(start.len()).map(|row| row.iter().map(|entry| entry + 1.0).collect());
    let budgets = Budgets { costs: costs.collect(), exact: true, interior: Vec::new() };
    let unit = magnitude(omega).max(1e9 * options.tolerance).max(1e-100);
    let mut model = Differences { objective, unit, point: start.to_vec(), omega: omega.to_vec() };
    let options = Options { max_iterations: 30, ..options.unseen(0.1 * options.tolerance) };
    let mut auto = Auto::new(&mut model, &budgets, start.to_vec(), true, &options)?;
    run(&mut auto, &options)?;
    Ok(auto.into_solution().0)
}
