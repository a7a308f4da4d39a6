//! The least divergence from a mixture family to an exponential family (Section VI).

use ndarray::{Array1, ArrayView1, ArrayView2};

use super::input::{finite, row_major};
use super::minimize::Minimization;
use crate::Result;
use crate::error::require;
use crate::geometry::System;
use crate::geometry::family::{Coordinates, Family};
use crate::kernels::vector::{add_scaled, expectation};
use crate::solver::descent::Objective;
use crate::solver::options::Options;
use crate::solver::report::Report;

/// The two closest members of the families.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MinimumDivergence {
    /// The bounds on D(mixture || exponential), and how the run went.
    pub report: Report,
    /// The member of the mixture family.
    pub mixture: Array1<f64>,
    /// The member of the exponential family.
    pub exponential: Array1<f64>,
}

/// Omega = log P - log Q, where the m-projection Q matches the moments of P.
struct Divergence<'a, S> {
    system: S,
    features: Family,
    reference: Vec<f64>,
    nearest: Coordinates,
    unit: Vec<f64>,
    options: &'a Options<'a>,
}

impl<S: System> Objective for Divergence<'_, S> {
    fn omega(&mut self, eta: &[f64], omega: &mut [f64]) -> Result<()> {
        let Family { rows, targets, .. } = &mut self.features;
        // The literal method's clipped point is not normalised.
        let total = expectation(&self.unit, eta);
        targets
            .iter_mut()
            .zip(rows.chunks(eta.len()))
            .for_each(|(target, row)| *target = expectation(row, eta) / total);
        let mut reached =
            self.features.project(&mut self.system, &mut self.nearest, self.options)?;
        if !reached {
            self.nearest.theta.copy_from_slice(&self.reference);
            reached = self.features.project_stubbornly(
                &mut self.system,
                &mut self.nearest,
                self.options,
            )?;
        }
        if !(reached && self.system.natural(eta, omega)) {
            omega.fill(f64::NAN);
            return Ok(());
        }
        add_scaled(omega, -1.0, &self.nearest.theta);
        add_scaled(omega, self.nearest.potential, &self.unit);
        Ok(())
    }
}

impl Minimization<'_> {
    /// Minimises D(P || Q) over the P of this mixture family, and the Q whose logarithm is
    /// `log_reference` plus a combination of the rows of `features`. The system is one of
    /// distributions or of quantum states. In general the problem is not convex.
    pub fn minimum_divergence(
        &self,
        mut system: impl System + Clone,
        features: ArrayView2<'_, f64>,
        log_reference: ArrayView1<'_, f64>,
        options: &Options<'_>,
    ) -> Result<MinimumDivergence> {
        let dimension = system.dimension();
        require!(
            features.ncols() == dimension && log_reference.len() == dimension && dimension > 0,
            "features has shape {:?} and reference {} entries; give rows of {dimension} entries",
            features.dim(),
            log_reference.len()
        );
        let unit = system.unit().unwrap_or_default();
        require!(unit.len() == dimension, "a divergence needs a system of distributions or states");
        crate::memory::require_memory(features.len() as f64, 4.0)?;
        let rows = finite("features", row_major(&features)?, Some(dimension))?;
        // The features are centred on some point, so that their targets cannot contradict.
        let mut centre = Coordinates::new(vec![0.0; dimension]);
        centre.settle(&mut system)?;
        let targets: Vec<f64> =
            rows.chunks(dimension).map(|row| expectation(row, &centre.eta)).collect();
        let features = Family::new(&mut system, &rows, &targets)?;
        let reference = finite("reference", log_reference.to_vec(), None)?;
        let nearest = Coordinates::new(reference.clone());
        let (fixed, mut problem) = (features.count() == 0, self.clone());
        problem.convex |= fixed;
        let mut objective =
            Divergence { system: system.clone(), features, reference, nearest, unit, options };
        let minimum =
            problem.solve_with(&mut system, &mut objective, Some(1.0), !fixed, options)?;
        let mut point = minimum.point.to_vec();
        if minimum.report.upper == f64::INFINITY {
            point.iter_mut().for_each(|mass| *mass = mass.max(options.epsilon));
        }
        objective.omega(&point, &mut centre.theta)?;
        let mut report = minimum.report;
        if report.upper < 0.0 {
            // Only rounding makes a divergence negative.
            (report.value, report.upper) = (0.0, 0.0);
            report.lower = if report.lower.is_finite() { 0.0 } else { report.lower };
        }
        Ok(MinimumDivergence {
            report,
            mixture: minimum.point,
            exponential: objective.nearest.eta.into(),
        })
    }
}
