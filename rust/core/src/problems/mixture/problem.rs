//! The public form of a mixture problem.

use ndarray::{ArrayView1, ArrayView2};

use super::{Likelihoods, Mixture};
use crate::error::require;
use crate::maps::dense::{DenseMatrix, Numbers};
use crate::maps::stored::StoredMatrix;
use crate::problems::input::row_major;
use crate::{Options, Result, SparseMatrix};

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
    likelihoods: Likelihoods<'a>,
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
        Self::checked(StoredMatrix::Sparse(likelihoods.0), false)
    }

    fn dense(given: ArrayView2<'a, f64>, log: bool) -> Result<Self> {
        let matrix = match given.reversed_axes().to_slice() {
            Some(columns) => DenseMatrix::new(Numbers::Double(columns.into()), given.dim(), true),
            None => DenseMatrix::of_rows(row_major(&given)?, given.dim()),
        };
        Self::checked(StoredMatrix::Dense(matrix), log)
    }

    fn checked(matrix: StoredMatrix<'a>, log: bool) -> Result<Self> {
        let (height, width) = matrix.shape();
        require!(height > 0 && width > 0, "likelihoods is empty; give at least one row and column");
        let likelihoods = Likelihoods { matrix, log };
        // Whether a row may be all zero depends on its weight, so that is left to the solve.
        likelihoods.checked_tops(&vec![0.0; height], 0, Some(1))?;
        Ok(Self { likelihoods, weights: None, start: None })
    }

    /// Maximises the mean log-likelihood.
    pub fn solve(&self, options: &Options<'_>) -> Result<Mixture> {
        let [weights, start] =
            [self.weights, self.start].map(|given| given.map(|view| view.to_vec()));
        options.scope(|| self.likelihoods.solve(weights.as_deref(), start.as_deref(), options))
    }
}
