//! The public form of a mixture problem.

use std::borrow::Cow;

use ndarray::{ArrayView1, ArrayView2};

use super::Mixture;
use super::cells::{Cells, Likelihoods, Numbers, Stored};
use crate::error::require;
use crate::problems::input::row_major;
use crate::runtime::threads::Workers;
use crate::{Options, Result, SparseMatrix};

#[derive(Clone)]
enum Matrix<'a> {
    ByRows(Cow<'a, [f64]>),
    ByColumns(&'a [f64]),
    Sparse(SparseMatrix<'a>),
}

/// The maximum-likelihood proportions of known components (the NPMLE on a grid).
///
/// The matrix has a row for each observation and a column for each component, and is read in place.
///
/// ```
/// use bregman_ab::{MixtureProblem, Options};
/// use ndarray::array;
///
/// // Two coins, of which one shows heads nine times in ten and the other once. 70 heads in 100.
/// let (likelihoods, counts) = (array![[0.9, 0.1], [0.1, 0.9]], array![70.0, 30.0]);
/// let mut problem = MixtureProblem::new(likelihoods.view())?;
/// problem.weights = Some(counts.view());
/// let found = problem.solve(&Options::default())?;
/// assert!((found.proportions[0] - 0.75).abs() < 1e-6 && found.report.gap() <= 1e-9);
/// # Ok::<(), bregman_ab::Error>(())
/// ```
#[derive(Clone)]
pub struct MixtureProblem<'a> {
    matrix: Matrix<'a>,
    shape: (usize, usize),
    log: bool,
    /// A weight or count for each observation; by default they are equal.
    pub weights: Option<ArrayView1<'a, f64>>,
    /// Proportions to start from.
    pub start: Option<ArrayView1<'a, f64>>,
}

impl<'a> MixtureProblem<'a> {
    /// From likelihoods, which must be finite and not negative.
    pub fn new(likelihoods: ArrayView2<'a, f64>) -> Result<Self> {
        Self::dense(likelihoods, false)
    }

    /// From their logarithms, which must be finite or minus infinity.
    pub fn from_logarithms(logarithms: ArrayView2<'a, f64>) -> Result<Self> {
        Self::dense(logarithms, true)
    }

    /// From likelihoods that are mostly zero.
    pub fn from_sparse(likelihoods: SparseMatrix<'a>) -> Result<Self> {
        let shape = (likelihoods.0.height(), likelihoods.0.width);
        Self::checked(Matrix::Sparse(likelihoods), shape, false)
    }

    fn dense(given: ArrayView2<'a, f64>, log: bool) -> Result<Self> {
        let matrix = match given.reversed_axes().to_slice() {
            Some(columns) => Matrix::ByColumns(columns),
            None => Matrix::ByRows(row_major(&given)?),
        };
        Self::checked(matrix, given.dim(), log)
    }

    fn checked(matrix: Matrix<'a>, shape: (usize, usize), log: bool) -> Result<Self> {
        require!(
            shape.0 > 0 && shape.1 > 0,
            "likelihoods is empty; give at least one row and column"
        );
        let problem = Self { matrix, shape, log, weights: None, start: None };
        // Whether a row may be all zero depends on its weight, so that is left to the solve.
        Cells::new(problem.likelihoods(), &vec![0.0; shape.0], Workers::new(Some(1), 0))?;
        Ok(problem)
    }

    fn likelihoods(&self) -> Likelihoods<'_> {
        let stored = match &self.matrix {
            Matrix::ByRows(values) => Stored::ByRows(Numbers::Double(values)),
            Matrix::ByColumns(values) => Stored::ByColumns(Numbers::Double(values)),
            Matrix::Sparse(matrix) => Stored::Sparse(&matrix.0),
        };
        Likelihoods { stored, height: self.shape.0, width: self.shape.1, log: self.log }
    }

    /// Maximises the mean log-likelihood.
    pub fn solve(&self, options: &Options<'_>) -> Result<Mixture> {
        let [weights, start] = [self.weights, self.start].map(|own| own.map(|own| own.to_vec()));
        options.scope(|| self.likelihoods().solve(weights.as_deref(), start.as_deref(), options))
    }
}
