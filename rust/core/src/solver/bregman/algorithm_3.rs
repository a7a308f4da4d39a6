//! The paper's Algorithm 3, which meets the constraints by a linear correction and so needs no
//! inner minimisation.
//!
//! A dual basis g^j writes each solution of the constraints A P = c as P_η, an affine function of
//! d0 free coordinates η. In those coordinates the objective's Ω becomes Ω̄, and only the
//! normalisation u(θ) = -log Σ_x exp(Σ_j f_j(x) θ^j) of the potential φ_κ is left to enforce.
//!
//! ```text
//! 1. Choose the dual basis, and θ[1] in R^d0.                 choose_duals
//! 2. Repeat until convergence:                                driver::drive
//!    a. η[t] = ∇φ_κ(θ[t], u(θ[t])), completed to P_η          complete
//!    b. Evaluate Ω at P_η                                     sample_clipped
//!    c. Reduce Ω to Ω̄(η[t])                                   Descent::reduce
//!    d. θ[t+1] = θ[t] - Ω̄(η[t]) / γ                           Descent::propose
//! 3. Output the objective at the last η.
//! ```
//!
//! The code keeps vectors of full length and never forms the free coordinates. So step 2a adds to
//! ∇φ(θ) the combination of dual vectors that cancels the residual c - A ∇φ(θ).
//!
//! P_η may have negative entries. The literal method goes on regardless, and clips them before it
//! evaluates Ω. The safeguarded method refuses such a step and renews the dual vectors, as
//! [`Safeguards`] describes.

use super::oracle::{Oracle, Sample};
use crate::Result;
use crate::geometry::projection::MixtureFamily;
use crate::geometry::space::{Coordinates, Space};
use crate::simd::vector::expectation;

/// The safeguarded method renews the dual vectors after this many steps.
const RENEWAL_PERIOD: usize = 4;

/// Step 1: builds the first dual vectors. They are supported on the `pivots` if there are any, as
/// in the paper, and are otherwise spread over all symbols by the Hessian of φ at `start`. Returns
/// false if that Hessian is not positive.
pub fn choose_duals(
    space: &mut Space<'_>,
    family: &mut MixtureFamily<'_>,
    start: &Coordinates,
    pivots: Option<Vec<usize>>,
) -> Result<bool> {
    let mut weights = start.clone();
    if let Some(pivots) = pivots {
        weights.eta.fill(0.0);
        pivots.iter().for_each(|&pivot| weights.eta[pivot] = 1.0 / pivots.len() as f64);
    }
    family.update_duals(space, &weights)
}

/// Step 2a: returns P_η for the η of `point`. It meets the constraints but may be negative.
pub fn complete(family: &mut MixtureFamily<'_>, point: &Coordinates) -> Vec<f64> {
    let mut eta = point.eta.clone();
    family.correct(&mut eta);
    eta
}

/// Step 2b of the literal method: evaluates Ω at max(`eta`, `clip`), where logarithms are finite.
/// The value at `eta` itself is read off the tangent at that clipped point.
pub fn sample_clipped(oracle: &mut Oracle<'_>, eta: Vec<f64>, clip: f64) -> Result<Sample> {
    let mut sample = oracle.sample(eta.iter().map(|mass| mass.max(clip)).collect())?;
    sample.value = sample.intercept() + expectation(&eta, &sample.gradient);
    (sample.whole_point, sample.point) = (oracle.presolve.lift(&eta), eta);
    Ok(sample)
}

/// Centres the system's `point` on the corrected iterate `eta`, and builds dual vectors there. A
/// system that cannot convert η to θ keeps its first dual vectors.
pub fn renew_duals(
    space: &mut Space<'_>,
    family: &mut MixtureFamily<'_>,
    point: &mut Coordinates,
    eta: &[f64],
) -> Result<()> {
    if space.natural(eta, &mut point.theta) {
        space.compute_mean(point)?;
        family.update_duals(space, point)?;
    }
    Ok(())
}

/// Keeps the iterates of Algorithm 3 inside the domain, which the paper does not do.
///
/// Dual vectors suit only the point where they were built: once a symbol has shrunk, their
/// correction overshoots it. So they are renewed every few steps, and after any such overshoot.
#[derive(Default)]
pub struct Safeguards {
    /// Whether a correction has left the domain since [`Self::is_renewal_due`] was last called.
    pub left_domain: bool,
    /// The steps taken, by any algorithm.
    pub steps: usize,
}

impl Safeguards {
    /// Step 2a with a check: `None` if P_η is outside the domain, so that a shorter step is tried.
    pub fn complete(
        &mut self,
        space: &mut Space<'_>,
        family: &mut MixtureFamily<'_>,
        point: &mut Coordinates,
    ) -> Option<Vec<f64>> {
        space.tidy(point);
        let eta = complete(family, point);
        let is_inside = family.count() == 0 || (space.contains(&eta) && family.holds(&eta));
        self.left_domain |= !is_inside;
        is_inside.then_some(eta)
    }

    /// Whether the step just taken should be followed by [`renew_duals`].
    pub fn is_renewal_due(&mut self) -> bool {
        std::mem::take(&mut self.left_domain) || self.steps % RENEWAL_PERIOD == 1
    }
}
