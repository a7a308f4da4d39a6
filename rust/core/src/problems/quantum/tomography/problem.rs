//! The public form of a tomography problem.

use faer::c64;
use ndarray::ArrayView2;

use super::Tomography;
use crate::error::require;
use crate::problems::minimize::Program;
use crate::problems::quantum::expectations::{Expectations, Optimum, row};
use crate::problems::quantum::operators::{Observable, finite_entries};
use crate::{Options, Result};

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
pub struct TomographyProblem {
    effects: Vec<f64>,
    are_kets: bool,
    dimension: usize,
    counts: Vec<f64>,
    /// Set this if every effect that could have counted is listed, and the brightness is unknown.
    /// By default the effects are some of the outcomes of complete measurements.
    pub lists_all_outcomes: bool,
    /// Each (A, c) asks for Tr rho A = c.
    pub equal_to: Vec<(Observable, f64)>,
}

impl TomographyProblem {
    /// From effects, which must be positive, with a count for each.
    pub fn new(effects: &[Observable], counts: &[f64]) -> Result<Self> {
        let size = effects.first().map_or(0, |effect| effect.size);
        let rows: Vec<_> =
            effects.iter().map(|effect| row(effect, size, None)).collect::<Result<_>>()?;
        Self::checked(rows.concat(), false, (effects.len(), size), counts)
    }

    /// From the effects |k><k| of real or complex kets, one in each row.
    pub fn from_kets(kets: ArrayView2<'_, impl Into<c64> + Copy>, counts: &[f64]) -> Result<Self> {
        Self::checked(finite_entries("kets", kets.iter())?, true, kets.dim(), counts)
    }

    fn checked(
        effects: Vec<f64>,
        are_kets: bool,
        (count, dimension): (usize, usize),
        counts: &[f64],
    ) -> Result<Self> {
        require!(
            count == counts.len(),
            "there are {count} effects and {} counts; give one for each",
            counts.len()
        );
        let (counts, equal_to) = (counts.to_vec(), Vec::new());
        let problem =
            Self { effects, are_kets, dimension, counts, lists_all_outcomes: false, equal_to };
        Options::default().scope(|| problem.data().check()).map(|()| problem)
    }

    fn data(&self) -> Tomography<'_> {
        let Self {
            ref effects,
            are_kets,
            dimension,
            ref counts,
            lists_all_outcomes: lists_all,
            ..
        } = *self;
        Tomography { effects, are_kets, dimension, counts, lists_all }
    }

    /// Maximises the mean log-likelihood.
    pub fn solve(&self, options: &Options<'_>) -> Result<Optimum> {
        let known = Expectations { equal_to: self.equal_to.clone(), at_most: Vec::new() };
        let program =
            Program { constraints: known.constraints(self.dimension, None)?, ..Program::default() };
        Ok(Optimum::new(options.scope(|| self.data().solve(&program, options))?, self.dimension))
    }
}
