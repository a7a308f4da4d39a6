//! Linear equalities and inequalities as the caller states them, and the checks of their numbers.

use ndarray::ArrayView2;

use super::sparse_matrix::SparseMatrix;
use crate::Result;
use crate::error::require;
use crate::linalg::hermitian::{Spectrum, view, write};
use crate::linalg::sparse::Sparse;
use crate::simd::vector::{equal_to_rounding, finite_range, largest, smallest};

/// The rows and the right-hand sides of linear equalities or inequalities.
#[derive(Clone)]
pub struct Linear<'a> {
    pub rows: Sparse<'a>,
    pub sides: Vec<f64>,
}

impl<'a> Linear<'a> {
    pub fn dense(matrix: ArrayView2<'_, f64>, sides: Vec<f64>) -> Result<Self> {
        Ok(Self { rows: SparseMatrix::from_dense(matrix)?.0, sides })
    }

    /// Repairs rows of low `precision` whose target is their least or greatest value. Such a row
    /// forces a face, which rounding hides if it scatters the entries or eigenvalues at that end.
    /// So those are set equal to the target. `size` is the side of a state, or zero for
    /// distributions.
    pub(super) fn snapped(&self, size: usize, precision: f64) -> Linear<'static> {
        let mut rows = Sparse::empty(self.rows.width);
        for (k, &side) in self.sides.iter().enumerate() {
            let spectrum = (size > 0).then(|| Spectrum::new(view(&self.rows.dense_row(k), size)));
            let values = spectrum.as_ref().map_or(self.rows.stored(k), |spectrum| &spectrum.values);
            let is_side = |value: f64| equal_to_rounding(value, side, precision);
            let mut near = values.iter().filter(|value| is_side(**value));
            let scattered = near.next().is_some_and(|first| near.any(|other| other != first));
            let applies = scattered && (is_side(smallest(values)) || is_side(largest(values)));
            let snap = |value: f64| if applies && is_side(value) { side } else { value };
            if let Some(spectrum) = spectrum.as_ref().filter(|_| applies) {
                let mut row = vec![0.0; rows.width];
                write(spectrum.map(snap), &mut row);
                rows.push_dense(&row);
            } else {
                rows.push(self.rows.row(k).map(|(column, value)| (column, snap(value))));
            }
        }
        Linear { rows, sides: self.sides.clone() }
    }

    fn checked(name: &str, SparseMatrix(rows): SparseMatrix<'a>, sides: &[f64]) -> Result<Self> {
        let linear = Self { rows, sides: sides.to_vec() };
        linear.check(name, linear.rows.width).map(|()| linear)
    }

    /// Requires the right shape and finite numbers. An inequality may have an infinite side.
    pub fn check(&self, name: &str, width: usize) -> Result<()> {
        let Self { rows, sides } = self;

        require!(
            (rows.height(), rows.width) == (sides.len(), width),
            "{name} has a matrix of shape {:?} and {} targets; give one row of {width} entries for each target",
            (rows.height(), rows.width),
            sides.len()
        );
        for (k, side) in sides.iter().enumerate() {
            let is_free = name == "at_most" && *side == f64::INFINITY;
            require!(side.is_finite() || is_free, "{name}[1][{k}] is {side}; give finite numbers");
            if finite_range(rows.stored(k)).2.is_finite() {
                continue;
            }
            for (column, value) in rows.row(k) {
                require!(
                    value.is_finite(),
                    "{name}[0][{k}, {column}] is {value}; give finite numbers"
                );
            }
        }
        Ok(())
    }
}

/// Linear constraints with sparse rows, which stay sparse. They may repeat each other.
///
/// ```
/// use bregman_ab::{Constraints, Error, Minimization, Options, Simplex, SparseMatrix};
///
/// let mut negentropy = |eta: &[f64], omega: &mut [f64]| {
///     omega.iter_mut().zip(eta).for_each(|(out, mass)| *out = mass.ln());
///     Ok(())
/// };
/// // The first two of four symbols have a mass of 0.8, and the first alone at most 0.3.
/// let pair = SparseMatrix::new(&[0, 2], &[0, 1], &[1.0, 1.0], 4)?;
/// let first = SparseMatrix::new(&[0, 1], &[0], &[1.0], 4)?;
/// let known = Constraints::default().with_equalities(pair.clone(), &[0.8])?;
/// let limited = known.clone().with_inequalities(first, &[0.3])?;
/// let mut problem = Minimization::default();
/// (problem.subject_to, problem.convex) = (Some(&limited), true);
/// let found = problem.solve(&mut Simplex::new(4), &mut negentropy, &Options::default())?;
/// assert!((found.point[1] - 0.5).abs() < 1e-6 && found.report.gap() <= 1e-9);
///
/// // They cannot also have at most 0.7, and the error proves it.
/// let impossible = known.with_inequalities(pair, &[0.7])?;
/// problem.subject_to = Some(&impossible);
/// match problem.solve(&mut Simplex::new(4), &mut negentropy, &Options::default()) {
///     Err(Error::InfeasibleConstraints { certificate: y, .. }) => {
///         assert!(y[1] > 0.0 && (y[0] + y[1]).min(0.0) > 0.8 * y[0] + 0.7 * y[1]);
///     }
///     other => panic!("{other:?}"),
/// }
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Default)]
pub struct Constraints<'a> {
    pub(crate) exactly: Option<Linear<'a>>,
    pub(crate) at_most: Option<Linear<'a>>,
    /// The relative precision of the numbers, if it is less than a double's.
    #[doc(hidden)]
    pub precision: Option<f64>,
}

impl<'a> Constraints<'a> {
    /// Sets the equalities `rows * eta = sides`, in place of any earlier ones.
    pub fn with_equalities(self, rows: SparseMatrix<'a>, sides: &[f64]) -> Result<Self> {
        Ok(Self { exactly: Some(Linear::checked("constraints", rows, sides)?), ..self })
    }

    /// Sets the inequalities `rows * eta <= sides`, in place of any earlier ones.
    pub fn with_inequalities(self, rows: SparseMatrix<'a>, sides: &[f64]) -> Result<Self> {
        Ok(Self { at_most: Some(Linear::checked("at_most", rows, sides)?), ..self })
    }

    pub(crate) fn equalities(rows: Sparse<'a>, sides: Vec<f64>) -> Self {
        Self { exactly: Some(Linear { rows, sides }), ..Self::default() }
    }
}
