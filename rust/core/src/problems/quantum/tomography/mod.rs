//! Maximum-likelihood state tomography.
//!
//! The state rho maximises sum f_k log Tr(E_k rho), for effects E_k that were seen with the
//! frequencies f_k. That is concave, and the general Bregman solver maximises it. Without
//! constraints the solver starts with projected gradient steps.

mod completion;
mod effects;
mod likelihood;
pub mod pauli;

use std::borrow::Cow;

use faer::c64;
use ndarray::ArrayView2;

use self::completion::Completion;
use self::effects::Effects;
use self::likelihood::EffectLikelihood;
use super::expectations::{Expectations, Optimum, row};
use super::operators::{Observable, finite_entries, require_positive};
use crate::error::require;
use crate::geometry::space::Space;
use crate::problems::input::{distribution, require_weights};
use crate::runtime::memory::require_memory;
use crate::simd::vector::{expectation, max_abs};
use crate::solver::bregman::{self, DescentPlan, Objective, Opening, Properties};
use crate::solver::driver::Sense;
use crate::{Constraints, Method, Minimum, Options, Result};

/// Maximum-likelihood state tomography, from the effects of a POVM and their counts.
///
/// ```
/// use bregman_ab::Options;
/// use bregman_ab::quantum::TomographyProblem;
/// use ndarray::array;
///
/// let half = 0.5f64.sqrt();
/// let kets = array![[1.0, 0.0], [0.0, 1.0], [half, half], [half, -half]];
/// let problem = TomographyProblem::from_kets(kets.view(), &[80.0, 20.0, 60.0, 40.0])?;
/// let state = problem.solve(&Options::default())?.state;
/// assert!((state[(0, 0)].re - 0.8).abs() < 1e-6 && (state[(0, 1)].re - 0.1).abs() < 1e-6);
/// # Ok::<(), bregman_ab::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct TomographyProblem<'a> {
    /// Kets or matrices, one after another.
    effects: Cow<'a, [f64]>,
    are_kets: bool,
    size: usize,
    counts: Vec<f64>,
    /// Set this if every effect that could have counted is listed, and the brightness is unknown.
    /// By default the effects are some of the outcomes of complete measurements.
    pub lists_all_outcomes: bool,
    /// Each (A, c) asks for Tr rho A = c.
    pub equal_to: Vec<(Observable, f64)>,
}

impl<'a> TomographyProblem<'a> {
    /// From effects, which must be positive, with a count for each.
    pub fn new(effects: &[Observable], counts: &[f64]) -> Result<Self> {
        let size = effects.first().map_or(0, |effect| effect.size);
        let rows: Vec<_> =
            effects.iter().map(|effect| row(effect, size, None)).collect::<Result<_>>()?;
        Options::default().scope(|| Self::of_entries(rows.concat().into(), false, size, counts))
    }

    /// From the effects |k><k| of real or complex kets, one in each row.
    pub fn from_kets(kets: ArrayView2<'_, impl Into<c64> + Copy>, counts: &[f64]) -> Result<Self> {
        Self::of_entries(finite_entries("kets", kets.iter())?.into(), true, kets.ncols(), counts)
    }

    /// From finite kets or Hermitian matrices.
    #[doc(hidden)]
    pub fn of_entries(
        effects: Cow<'a, [f64]>,
        are_kets: bool,
        size: usize,
        counts: &[f64],
    ) -> Result<Self> {
        let each = effects.chunks((2 * size * if are_kets { 1 } else { size }).max(1));
        let (count, given) = (each.len(), counts.len());
        require!(count == given, "there are {count} effects and {given} counts; give one for each");
        require_weights("counts", counts, None)?;
        for (k, effect) in each.enumerate() {
            if !are_kets {
                let remedy = "give the effects of a measurement";
                require_positive(&format!("effect {k}"), effect, size, remedy)?;
            }
            let is_possible = counts[k] <= 0.0 || effect.iter().any(|entry| *entry != 0.0);
            require!(is_possible, "effect {k} is zero, but was seen; no state explains that");
        }
        let (counts, equal_to) = (counts.to_vec(), Vec::new());
        Ok(Self { effects, are_kets, size, counts, lists_all_outcomes: false, equal_to })
    }

    /// Maximises the mean log-likelihood.
    pub fn solve(&self, options: &Options<'_>) -> Result<Optimum> {
        let constraints = Expectations { equal_to: self.equal_to.clone(), at_most: Vec::new() };
        let constraints = constraints.constraints(self.size, None)?;
        Ok(Optimum::new(options.scope(|| self.solve_from(&constraints, &[], options))?, self.size))
    }

    /// Solves under equality `constraints`. `start` is the logarithm of a state, or empty.
    #[doc(hidden)]
    pub fn solve_from(
        &self,
        constraints: &Constraints<'_>,
        start: &[f64],
        options: &Options<'_>,
    ) -> Result<Minimum> {
        options.require_method(&[Method::Em, Method::Bregman])?;
        require_memory((10 * self.counts.len() + 80 * self.size.pow(2)) as f64, 1.0)?;
        let mut frequencies = distribution("counts", &self.counts, None)?;
        let all = self.effects.chunks(self.effects.len() / self.counts.len()).zip(&frequencies);
        let seen = all.clone().filter(|(_, frequency)| **frequency > 0.0);
        let unseen = all.filter(|(_, frequency)| self.lists_all_outcomes && **frequency == 0.0);
        let listed = seen.chain(unseen).map(|(effect, _)| effect);
        let effects = Effects::new(listed, self.are_kets, self.size);
        frequencies.retain(|frequency| *frequency > 0.0);
        if !self.lists_all_outcomes {
            return maximise_on((&effects, &frequencies), (constraints, start), 0.0, options);
        }

        let ((completion, effects), mut inner) = (Completion::new(effects)?, constraints.clone());
        if let Some(given) = &constraints.exactly {
            // Check the constraints as they were given, so that an error speaks of the caller's
            // numbers.
            bregman::prepare(&mut Space::of_states(self.size), constraints, options)?;
            inner.exactly = Some(completion.constraints(given)?);
        }
        let start = if start.is_empty() { Vec::new() } else { completion.start(start) };
        let found =
            maximise_on((&effects, &frequencies), (&inner, &start), completion.error, options)?;
        let (state, trace) = completion.state(&found.point.to_vec());
        let misses =
            constraints.exactly.as_ref().map(|linear| linear.rows.residuals(&linear.sides, &state));
        let (residual, multipliers) =
            (max_abs(&misses.unwrap_or_default()), found.multipliers * trace);
        Ok(Minimum { point: state.into(), multipliers, residual, ..found })
    }
}

/// As [`maximise`], for stored effects. The offset undoes their scaling.
fn maximise_on(
    (effects, frequencies): (&Effects, &[f64]),
    given: (&Constraints<'_>, &[f64]),
    uncertainty: f64,
    options: &Options<'_>,
) -> Result<Minimum> {
    let offset = expectation(frequencies, &effects.log_sizes[..frequencies.len()]);
    let mut objective = EffectLikelihood::new(effects, frequencies, options.threads);
    maximise((&mut objective, effects.dimension), given, (offset, uncertainty), options)
}

/// Maximises the log-likelihood, which is `offset` minus the objective. The bounds are widened by
/// `uncertainty`.
fn maximise(
    (objective, dimension): (&mut dyn Objective, usize),
    (constraints, start): (&Constraints<'_>, &[f64]),
    (offset, uncertainty): (f64, f64),
    options: &Options<'_>,
) -> Result<Minimum> {
    let is_free = constraints.exactly.as_ref().is_none_or(|linear| linear.sides.is_empty());
    let (opening, sense) =
        (if is_free { Opening::FreeState } else { Opening::Bregman }, Sense::Maximise(offset));
    let properties =
        Properties { convex: true, opening, uncertainty, sense, ..Properties::default() };
    let (space, plan) =
        (Space::of_states(dimension), DescentPlan::new(start.to_vec(), None, options));
    let found = bregman::solve(space, constraints, objective, plan, &properties, options)?;
    Ok(Minimum { multipliers: -found.multipliers, ..found })
}
