//! Maximum-likelihood state tomography.

mod completion;
mod effects;
mod likelihood;
pub mod problem;

use self::completion::Completion;
use self::effects::Effects;
use self::likelihood::Likelihood;
use super::operators::require_positive;
use crate::error::require;
use crate::geometry::cone::Cone;
use crate::geometry::space::Space;
use crate::kernels::vector::expectation;
use crate::memory::require_memory;
use crate::problems::input::{distribution, require_weights};
use crate::problems::minimize::{Minimum, Program};
use crate::solver::driver::Sense;
use crate::solver::engine::{self, Opening, Properties};
use crate::{Method, Options, Result};

/// The outcomes of an experiment.
#[derive(Clone, Copy)]
pub struct Tomography<'a> {
    /// Kets or matrices, one after another.
    pub effects: &'a [f64],
    pub are_kets: bool,
    pub dimension: usize,
    pub counts: &'a [f64],
    /// Whether these are all the effects that could have counted, at an unknown brightness.
    /// Otherwise they are some of those of complete measurements.
    pub lists_all: bool,
}

impl Tomography<'_> {
    /// An error unless the effects, which are Hermitian, are positive, and none that was seen is zero.
    pub fn check(&self) -> Result<()> {
        require_weights("counts", self.counts, None)?;
        for (k, effect) in self.effects.chunks(self.effects.len() / self.counts.len()).enumerate() {
            if !self.are_kets {
                require_positive(
                    &format!("effect {k}"),
                    effect,
                    self.dimension,
                    "give the effects of a measurement",
                )?;
            }
            require!(
                self.counts[k] <= 0.0 || effect.iter().any(|entry| *entry != 0.0),
                "effect {k} is zero, but was seen; no state explains that"
            );
        }
        Ok(())
    }

    /// The program has equalities at most. Its start is the logarithm of a state.
    pub fn solve(&self, program: &Program<'_>, options: &Options<'_>) -> Result<Minimum> {
        options.require_method(&[Method::Em, Method::Bregman])?;
        require_memory((10 * self.counts.len() + 80 * self.dimension.pow(2)) as f64, 1.0)?;
        let mut frequencies = distribution("counts", self.counts, None)?;
        let all = self.effects.chunks(self.effects.len() / self.counts.len()).zip(&frequencies);
        let seen = all.clone().filter(|(_, frequency)| **frequency > 0.0);
        let unseen = all.filter(|(_, frequency)| self.lists_all && **frequency == 0.0);
        let listed = seen.chain(unseen).map(|(effect, _)| effect);
        let effects = Effects::new(listed, self.are_kets, self.dimension);
        frequencies.retain(|frequency| *frequency > 0.0);
        if !self.lists_all {
            return maximise((&effects, &frequencies), program, 0.0, options);
        }
        let (completion, effects) = Completion::new(effects)?;
        let (mut inner, given) = (program.clone(), program.constraints.exactly.as_ref());
        if let Some(given) = given {
            // As they were given, the constraints have the clearer errors.
            let mut space = Space::of_cone(Cone { side: self.dimension, scalars: 0 }, 0);
            engine::prepare(&mut space, &program.constraints, options)?;
            inner.constraints.exactly = Some(completion.constraints(given)?);
        }
        inner.start = program.start.as_ref().map(|start| completion.start(start));
        let found = maximise((&effects, &frequencies), &inner, completion.error, options)?;
        let (state, trace) = completion.state(found.point.as_slice().expect("it was a vector"));
        let miss = |(k, side): (usize, &f64)| {
            given.map_or(0.0, |own| (own.rows.dot(k, &state) - side).abs())
        };
        let residual =
            given.iter().flat_map(|own| own.sides.iter().enumerate()).map(miss).fold(0.0, f64::max);
        Ok(Minimum {
            point: state.into(),
            multipliers: found.multipliers * trace,
            residual,
            ..found
        })
    }
}

/// The bounds are widened by `uncertainty`.
fn maximise(
    (effects, frequencies): (&Effects, &[f64]),
    program: &Program<'_>,
    uncertainty: f64,
    options: &Options<'_>,
) -> Result<Minimum> {
    let sense = Sense::Maximise(expectation(frequencies, &effects.log_sizes[..frequencies.len()]));
    let is_free = program.constraints.exactly.as_ref().is_none_or(|own| own.sides.is_empty());
    let opening = if is_free { Opening::Project } else { Opening::Bregman };
    let known = Properties { convex: true, opening, uncertainty, sense, ..Properties::default() };
    let mut objective = Likelihood::new(effects, frequencies, options.threads);
    let space = Space::of_cone(Cone { side: effects.dimension, scalars: 0 }, 0);
    let found = Minimum::from(program.descend(space, &mut objective, None, &known, options)?);
    Ok(Minimum { multipliers: -found.multipliers, ..found })
}
