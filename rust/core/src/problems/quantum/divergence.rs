//! The least quantum relative entropy from a mixture family to an exponential family (Section VIII
//! of the paper).
//!
//! This file restricts the problem to the support of the reference state, and passes it to the
//! solver that also serves distributions.

use faer::c64;
use ndarray::{Array2, ArrayView2};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::expectations::{Expectations, Optimum, row};
use super::operators::{Observable, State, to_array};
use super::reference::Reference;
use crate::geometry::states::States;
use crate::linalg::hermitian::{embedded, flat, view};
use crate::problems::divergence::ExponentialFamily;
use crate::simd::vector::{add_scaled, max_abs};
use crate::tolerances::TINY;
use crate::{Method, Minimization, Options, Result};

/// The least D(rho || sigma) over the rho that meet the constraints, and the sigma whose logarithm
/// is the reference's plus a combination of the features. Both lie on the reference's support.
///
/// Without features that is the convex problem of maximum entropy. With them it is not convex in
/// general, and the result is a stationary point with an infinite lower bound.
///
/// ```
/// use bregman_ab::Options;
/// use bregman_ab::quantum::{DivergenceProblem, Observable, State};
/// use ndarray::array;
///
/// let mut problem = DivergenceProblem::new(State::new(array![[0.5, 0.0], [0.0, 0.5]].view())?);
/// problem.constraints.equal_to.push((Observable::new(array![[0.0, 1.0], [1.0, 0.0]].view())?, 0.8));
/// let (found, _sigma) = problem.solve(&Options::default())?;
/// assert!((found.report.value - (0.9 * 1.8f64.ln() + 0.1 * 0.2f64.ln())).abs() < 1e-9);
/// # Ok::<(), bregman_ab::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct DivergenceProblem {
    reference: State,
    /// The mixture family.
    pub constraints: Expectations,
    /// The features of the exponential family.
    pub features: Vec<Observable>,
    /// Seeds the start, which is tilted along the features so that it is no saddle.
    pub seed: u64,
}

impl DivergenceProblem {
    /// The problem without constraints or features.
    pub fn new(reference: State) -> Self {
        Self { reference, constraints: Expectations::default(), features: Vec::new(), seed: 0 }
    }

    /// Returns the optimum, whose state is rho, and the nearest sigma.
    pub fn solve(&self, options: &Options<'_>) -> Result<(Optimum, Array2<c64>)> {
        options.require_method(&[Method::Em, Method::Bregman])?;
        options.scope(|| {
            let size = self.reference.size;
            let Reference { basis, logarithm, overstated_by } =
                Reference::new(&self.reference.entries, size);
            let rank = (logarithm.len() / 2).isqrt();
            let basis = basis.map(|entries| view(&entries, rank).to_owned());
            let (mut random, mut start) =
                (Xoshiro256PlusPlus::seed_from_u64(self.seed), logarithm.clone());
            let mut rows = Vec::new();
            for feature in &self.features {
                let feature = row(feature, size, basis.as_ref())?;
                let tilt = random.random_range(-1.0..1.0) / max_abs(&feature).max(TINY);
                add_scaled(&mut start, tilt, &feature);
                rows.extend(feature);
            }
            let features = ArrayView2::from_shape((self.features.len(), start.len()), &rows)
                .expect("it has whole rows");
            let family = ExponentialFamily {
                features,
                log_reference: (&logarithm).into(),
                overstated_by: Some(overstated_by),
            };
            let constraints = self.constraints.constraints(size, basis.as_ref())?;
            let (subject_to, start) = (Some(&constraints), Some((&start).into()));
            let program = Minimization { subject_to, start, ..Minimization::default() };
            let found = program.divergence_from(States::new(rank), &family, options)?;
            let [state, sigma] =
                [found.mixture, found.exponential].map(|point| match (&basis, point.to_vec()) {
                    (Some(basis), inner) => {
                        to_array(&flat(embedded(basis, view(&inner, rank))), size)
                    }
                    (None, whole) => to_array(&whole, size),
                });
            let (report, multipliers, residual) = (found.report, found.multipliers, found.residual);
            Ok((Optimum { report, state, multipliers, residual }, sigma))
        })
    }
}
