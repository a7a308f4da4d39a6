//! The least divergence D(P || Q) from a mixture family to an exponential family (the paper's
//! Section VI).
//!
//! For a given P, the best Q is the m-projection of P: the member whose features have the same
//! means as under P. So the problem is to minimise <P, Omega(P)> with Omega = log P - log Q, which
//! the general solver does. With gamma = 1, Algorithm 1 is then the em algorithm.

use ndarray::{Array1, ArrayView1, ArrayView2};

use super::input::{finite, row_major};
use super::minimize::Minimization;
use super::projection::rows::project;
use crate::error::require;
use crate::geometry::System;
use crate::geometry::presolve::{Linear, span};
use crate::geometry::projection::MixtureFamily;
use crate::geometry::space::{Coordinates, Space};
use crate::simd::vector::{add_scaled, expectation, scale};
use crate::solver::bregman::{Objective, Properties, Scale};
use crate::solver::driver::{Settled, run};
use crate::{Method, Options, Report, Result};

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
    /// The divergence's derivative by each right-hand side: of the equalities, then of the limits.
    pub multipliers: Array1<f64>,
    /// The most by which `mixture` misses a constraint.
    pub residual: f64,
}

/// The family of all Q for which log Q is a reference's logarithm plus a combination of the
/// features, up to normalisation.
pub struct ExponentialFamily<'a> {
    /// One row for each feature.
    pub features: ArrayView2<'a, f64>,
    /// The reference's logarithm.
    pub log_reference: ArrayView1<'a, f64>,
    /// How far the true logarithm may lie below `log_reference`, where part of the reference is
    /// lost in rounding.
    pub overstated_by: Option<Vec<f64>>,
}

/// The objective D(P || Q), where Q is the m-projection of P.
struct Divergence<'a> {
    space: Space<'a>,
    /// The points whose features have the means of the last P. Q is the reference's e-projection
    /// onto this family.
    features: MixtureFamily<'a>,
    /// The reference's logarithm.
    reference: Vec<f64>,
    /// The last Q, from which the next projection starts.
    nearest: Coordinates,
    /// The vector whose product with a point is its total mass.
    mass_row: Vec<f64>,
    options: &'a Options<'a>,
}

impl Divergence<'_> {
    /// Sets `nearest` to the m-projection of `eta`. Returns false if that was not reached.
    fn match_moments(&mut self, eta: &[f64]) -> Result<bool> {
        let Self { space, features, reference, nearest, options, .. } = self;
        // The literal method's clipped point is not normalised.
        features.pass_through(eta, expectation(&self.mass_row, eta));
        if features.project(space, nearest, options)? {
            return Ok(true);
        }
        // Newton's method fails where the reference has almost all its mass on a few symbols. So
        // start from the uniform point, and add the reference's logarithm in eight stages.
        nearest.theta.fill(0.0);
        let mut stage = reference.clone();
        scale(&mut stage, 1.0 / 8.0);
        let reached = (0..8).try_fold(false, |_, _| {
            add_scaled(&mut nearest.theta, 1.0, &stage);
            features.project(space, nearest, options)
        })?;
        Ok(reached || self.project_from_fit(eta)?)
    }

    /// Projects from the member whose logarithm is the least-squares fit to log `eta`. That start
    /// suits an `eta` with tiny masses.
    fn project_from_fit(&mut self, eta: &[f64]) -> Result<bool> {
        let Self { space, features, reference, nearest, options, .. } = self;
        nearest.theta.fill(0.0);
        if !(space.compute_mean(nearest)?
            && features.update_duals(space, nearest)?
            && space.natural(eta, &mut nearest.theta))
        {
            return Ok(false);
        }
        let mut misfit = nearest.theta.clone();
        add_scaled(&mut misfit, -1.0, reference);
        features.fit_multipliers(&mut misfit, &mut vec![0.0; features.count()]);
        add_scaled(&mut nearest.theta, -1.0, &misfit);
        features.project(space, nearest, options)
    }
}

impl Objective for Divergence<'_> {
    fn omega(&mut self, eta: &[f64], omega: &mut [f64]) -> Result<()> {
        let fixed = self.features.count() == 0;
        if !((fixed || self.match_moments(eta)?) && self.space.natural(eta, omega)) {
            omega.fill(f64::NAN);
            return Ok(());
        }
        add_scaled(omega, -1.0, &self.nearest.theta);
        add_scaled(omega, self.nearest.potential, &self.mass_row);
        Ok(())
    }
}

impl Minimization<'_> {
    /// Minimises D(P || Q) over the P of this mixture family, and the Q whose logarithm is
    /// `log_reference` plus a combination of the rows of `features`. The system is one of
    /// distributions or of quantum states. In general the problem is not convex.
    pub fn minimum_divergence(
        &self,
        system: impl System + Clone,
        features: ArrayView2<'_, f64>,
        log_reference: ArrayView1<'_, f64>,
        options: &Options<'_>,
    ) -> Result<MinimumDivergence> {
        let (features, log_reference) = (features.view(), log_reference.view());
        let family = ExponentialFamily { features, log_reference, overstated_by: None };
        self.divergence_from(system, &family, options)
    }

    /// Without features, the problem is a single e-projection of the reference, which the dual
    /// solver finds faster. `None` if the options or the constraints need the general solver.
    fn project_on_dual(
        &self,
        log_reference: &[f64],
        options: &Options<'_>,
    ) -> Result<Option<MinimumDivergence>> {
        self.require_valid(log_reference.len(), options)?;
        let constraints = self.all_constraints()?;
        let is_plain = matches!(options.method, Method::Auto | Method::Em)
            && options.gamma.is_none()
            && self.strong_convexity.is_none()
            && constraints.precision.is_none_or(|precision| precision == 0.0)
            && constraints.at_most.is_none();
        let equalities = constraints.exactly.as_ref().filter(|linear| !linear.sides.is_empty());
        let Some(linear) = equalities.filter(|_| is_plain) else { return Ok(None) };
        linear.check("constraints", log_reference.len())?;
        let Some(found) = project(linear, log_reference, options)? else { return Ok(None) };
        let report = run(&mut Settled(found.bounds), options)?;
        Ok(Some(MinimumDivergence {
            report: report.not_negative().preceded_by(Some("e-projection")),
            mixture: found.point.into(),
            exponential: found.reference.into(),
            multipliers: found.multipliers.into(),
            residual: found.residual,
        }))
    }

    /// As [`Self::minimum_divergence`], for a reference whose logarithm may be overstated.
    #[doc(hidden)]
    pub fn divergence_from(
        &self,
        mut system: impl System + Clone,
        family: &ExponentialFamily<'_>,
        options: &Options<'_>,
    ) -> Result<MinimumDivergence> {
        options.scope(|| {
            let ExponentialFamily { features, log_reference, .. } = family;
            let mut system_of_q = system.clone();
            let mut space = Space::of_caller(&mut system_of_q);
            let dimension = space.length;
            require!(
                features.ncols() == dimension && log_reference.len() == dimension && dimension > 0,
                "features has shape {:?} and reference {} entries; give rows of {dimension} entries",
                features.dim(),
                log_reference.len()
            );
            let mass_row = space.unit().unwrap_or_default();
            let is_normalised = !mass_row.is_empty();
            require!(is_normalised, "a divergence needs a system of distributions or states");
            finite("features", row_major(features)?, Some(dimension))?;
            let is_simplex = space.cone().is_some_and(|cone| cone.side == 0);
            let reference = finite("reference", log_reference.to_vec(), None)?;
            let is_projection = features.nrows() == 0 && family.overstated_by.is_none();
            if is_simplex
                && is_projection
                && let Some(found) = self.project_on_dual(&reference, options)?
            {
                return Ok(found);
            }
            let rows =
                span(&mut space, Linear::dense(*features, vec![0.0; features.nrows()])?, options)?;
            let features = MixtureFamily::new(&mut space, &rows, &vec![0.0; rows.height()])?;
            let mut nearest = Coordinates::new(reference.clone());
            space.compute_mean(&mut nearest)?;
            let understated_by = family.overstated_by.clone();
            let mut known = Properties { understated_by, scale: Scale::Nats, ..self.known() };
            if features.count() == 0 {
                // With Q fixed, the objective lies exactly one divergence above each tangent.
                known = Properties { convex: true, modulus: Some(1.0), claim: None, ..known };
            }
            known.claim = known.claim.filter(|_| known.convex);
            let mut objective =
                Divergence { space, features, reference, nearest, mass_row, options };
            let space = Space::of_caller(&mut system);
            let found = self.descend(space, &mut objective, Some(1.0), &known, options)?;
            // Find the Q of the final point, clipped as the literal method evaluated it.
            let clipped = found.point.iter().any(|mass| *mass <= 0.0)
                && found.report.status == crate::Status::LeftFeasibleSet;
            let least = if clipped { options.epsilon } else { f64::NEG_INFINITY };
            let evaluated = found.point.iter().map(|mass| mass.max(least));
            objective.match_moments(&evaluated.collect::<Vec<_>>())?;
            Ok(MinimumDivergence {
                report: found.report.not_negative(),
                mixture: found.point,
                exponential: objective.nearest.eta.into(),
                multipliers: found.multipliers,
                residual: found.residual,
            })
        })
    }
}
