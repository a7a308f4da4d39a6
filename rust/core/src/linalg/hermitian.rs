//! Hermitian matrices, their eigendecompositions, and functions of them.
//!
//! The solvers hold a matrix as a flat real vector: row after row, with each entry's real part
//! followed by its imaginary part. For Hermitian A and B, the dot product of those vectors is Tr(A
//! B). A prime marks the conjugate transpose.

use faer::linalg::evd::ComputeEigenvectors;
use faer::mat::AsMatRef;
use faer::traits::{ComplexField, Conjugate};
use faer::{Mat, MatMut, MatRef, c64};

use super::dense::{Times, eigen};

/// An owned complex matrix.
pub type Complex = Mat<c64>;

/// A complex matrix, owned or borrowed.
pub trait AsComplex: AsMatRef<T = c64, Rows = usize, Cols = usize> {}
impl<M: AsMatRef<T = c64, Rows = usize, Cols = usize>> AsComplex for M {}

/// A real or a complex entry. A product of real matrices takes a quarter of the time.
pub trait Scalar:
    ComplexField<Real = f64> + Conjugate<Canonical = Self> + Copy + Into<c64> + Send + Sync
{
    /// Converts a complex entry. The real type drops the imaginary part.
    fn of(entry: c64) -> Self;
}

impl Scalar for f64 {
    fn of(entry: c64) -> Self {
        entry.re
    }
}

impl Scalar for c64 {
    fn of(entry: c64) -> Self {
        entry
    }
}

/// Whether the matrices that `flat` holds have no imaginary part.
pub fn is_real(flat: &[f64]) -> bool {
    flat.iter().skip(1).step_by(2).all(|part| *part == 0.0)
}

/// The matrix of the given width that `flat` holds.
pub fn view(flat: &[f64], width: usize) -> MatRef<'_, c64> {
    MatRef::from_row_major_slice(bytemuck::cast_slice(flat), flat.len() / (2 * width).max(1), width)
}

/// Writes the Hermitian part (A + A') / 2 of a matrix, which removes its asymmetric rounding error.
pub fn write(matrix: impl AsComplex, flat: &mut [f64]) {
    let (matrix, size) = (matrix.as_mat_ref(), matrix.as_mat_ref().nrows());
    for (i, row) in bytemuck::cast_slice_mut::<f64, c64>(flat).chunks_mut(size.max(1)).enumerate() {
        for (j, entry) in row.iter_mut().enumerate() {
            *entry = (matrix[(i, j)] + matrix[(j, i)].conj()) * 0.5;
        }
    }
}

/// As [`write()`], into a new vector.
pub fn flat(matrix: impl AsComplex) -> Vec<f64> {
    let mut flat = vec![0.0; 2 * matrix.as_mat_ref().nrows().pow(2)];
    write(matrix, &mut flat);
    flat
}

/// `basis' * matrix * basis`
pub fn congruence(basis: &Complex, matrix: impl AsComplex) -> Complex {
    basis.adjoint().times(matrix).times(basis)
}

/// `basis * matrix * basis'`
pub fn embedded(basis: &Complex, matrix: impl AsComplex) -> Complex {
    basis.times(matrix).times(basis.adjoint())
}

/// The entries of any matrix, laid out as [`view`] reads them.
pub fn entries(matrix: impl AsComplex) -> Vec<f64> {
    let (matrix, (height, width)) = (matrix.as_mat_ref(), matrix.as_mat_ref().shape());
    let mut flat = vec![0.0; 2 * height * width];
    MatMut::from_row_major_slice_mut(bytemuck::cast_slice_mut(&mut flat), height, width)
        .copy_from(matrix);
    flat
}

/// The diagonal matrix with `entry(i)` in row i.
pub fn diagonal(size: usize, entry: impl Fn(usize) -> f64) -> Complex {
    Mat::from_fn(size, size, |i, j| c64::from(if i == j { entry(i) } else { 0.0 }))
}

/// The identity matrix, as a flat vector.
pub fn identity(size: usize) -> Vec<f64> {
    let mut flat = vec![0.0; 2 * size * size];
    flat.iter_mut().step_by(2 * size + 2).for_each(|entry| *entry = 1.0);
    flat
}

pub fn has_real_entries(matrix: MatRef<'_, c64>) -> bool {
    matrix.col_iter().all(|column| column.iter().all(|entry| entry.im == 0.0))
}

/// The real matrix that `matrix` equals, if there is one. Its eigenproblem is far cheaper.
fn real_part(matrix: MatRef<'_, c64>) -> Option<Mat<f64>> {
    has_real_entries(matrix)
        .then(|| Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)].re))
}

/// `rows * rows'`, in real arithmetic if the entries are real.
pub fn gram(rows: MatRef<'_, c64>) -> Complex {
    // The real part is copied in the order in which the entries lie in memory.
    let by_rows = rows.col_stride() == 1;
    let Some(real) = real_part(if by_rows { rows.transpose() } else { rows }) else {
        return rows.times(rows.adjoint());
    };
    let real = if by_rows { real.transpose() } else { real.as_ref() };
    let products = real.times(real.transpose());
    Mat::from_fn(rows.nrows(), rows.nrows(), |i, j| products[(i, j)].into())
}

/// The eigenvalues, rising. All are NaN if the matrix is not finite.
pub fn eigenvalues(matrix: impl AsComplex) -> Vec<f64> {
    let matrix = matrix.as_mat_ref();
    if matrix.nrows() == 0 {
        return Vec::new();
    }
    let found = matrix.is_all_finite().then(|| match real_part(matrix) {
        Some(real) => eigen(real.as_ref(), ComputeEigenvectors::No).map(|found| found.0),
        None => eigen(matrix, ComputeEigenvectors::No).map(|found| found.0),
    });
    found.flatten().unwrap_or_else(|| vec![f64::NAN; matrix.nrows()])
}

/// An eigendecomposition.
#[derive(Clone)]
pub struct Spectrum {
    /// The eigenvalues in rising order. All are NaN if the matrix is not finite.
    pub values: Vec<f64>,
    /// The eigenvectors, as columns.
    pub vectors: Complex,
}

impl Spectrum {
    /// A placeholder until the first matrix is known.
    pub fn empty() -> Self {
        Self { values: Vec::new(), vectors: Mat::new() }
    }

    /// Decomposes a Hermitian matrix, in real arithmetic if its entries are real.
    pub fn new(matrix: impl AsComplex) -> Self {
        let (matrix, size) = (matrix.as_mat_ref(), matrix.as_mat_ref().nrows());
        if size == 0 {
            return Self::empty();
        }
        let found = matrix.is_all_finite().then(|| match real_part(matrix) {
            Some(real) => {
                eigen(real.as_ref(), ComputeEigenvectors::Yes).map(|(values, vectors)| Self {
                    values,
                    vectors: Mat::from_fn(size, size, |i, j| c64::from(vectors[(i, j)])),
                })
            }
            None => eigen(matrix, ComputeEigenvectors::Yes)
                .map(|(values, vectors)| Self { values, vectors }),
        });
        found.flatten().unwrap_or_else(|| Self {
            values: vec![f64::NAN; size],
            vectors: Mat::identity(size, size),
        })
    }

    /// The matrix with these eigenvectors and the given eigenvalues.
    pub fn with_values(&self, values: &[f64]) -> Complex {
        let size = values.len();
        Mat::from_fn(size, size, |i, j| self.vectors[(i, j)] * values[j])
            .times(self.vectors.adjoint())
    }

    /// The matrix with `function` applied to each eigenvalue.
    pub fn map(&self, function: impl Fn(f64) -> f64) -> Complex {
        self.with_values(&self.values.iter().map(|&value| function(value)).collect::<Vec<_>>())
    }

    /// `matrix` in the eigenbasis, with each entry times `weight(i, j)`.
    pub fn weighted(
        &self,
        matrix: impl AsComplex,
        weight: impl Fn(usize, usize) -> f64,
    ) -> Complex {
        let rotated = congruence(&self.vectors, matrix);
        Mat::from_fn(rotated.nrows(), rotated.ncols(), |i, j| rotated[(i, j)] * weight(i, j))
    }

    /// The derivative of a matrix function f along `direction`, by the Daleckii-Krein formula.
    /// `difference(i, j)` is the divided difference of f at the eigenvalues i and j.
    pub fn derivative(
        &self,
        direction: impl AsComplex,
        difference: impl Fn(usize, usize) -> f64,
    ) -> Complex {
        embedded(&self.vectors, self.weighted(direction, difference))
    }
}

/// An orthonormal basis of the range of `matrix`, without the singular values below the fraction
/// `least` of the largest.
///
/// The Gram matrix resolves only its larger eigenvalues. So we keep those eigenvectors, project the
/// matrix onto the others, and repeat. This replaces an SVD, which takes far longer to compile.
pub fn range(matrix: &Complex, least: f64) -> Complex {
    const RESOLVED: f64 = 1e-4;
    let (mut rest, mut kept) =
        (Mat::identity(matrix.nrows(), matrix.nrows()), Mat::zeros(matrix.nrows(), 0));
    let (mut part, mut cut) = (matrix.clone(), None);
    loop {
        let Spectrum { values, vectors } = Spectrum::new(part.times(part.adjoint()));
        let top = values.last().copied().unwrap_or(0.0);
        let cut = *cut.get_or_insert(least * least * top);
        let small = values.partition_point(|value| *value <= cut.max(RESOLVED * top));
        if small == values.len() || top.is_nan() {
            return kept;
        }
        let (lower, upper) = vectors.as_ref().split_at_col(small);
        kept = faer::concat![[kept, rest.times(upper)]];
        (rest, part) = (rest.times(lower), lower.adjoint().times(&part));
    }
}

/// An eigenvalue of a state below this is taken to be rounding error.
pub const LEAST_EIGENVALUE: f64 = 1e-18;

/// The logarithm of a state, with its eigenvalues raised to [`LEAST_EIGENVALUE`] to keep it finite.
pub fn logarithm(state: impl AsComplex) -> Complex {
    // NaN must pass through, and `max` would hide it.
    Spectrum::new(state)
        .map(|value| if value < LEAST_EIGENVALUE { LEAST_EIGENVALUE.ln() } else { value.ln() })
}

/// The divided difference (e^a - e^b) / (a - b), given e^a and e^b too. For close arguments it uses
/// `exp_m1`, to avoid cancellation.
#[inline]
pub fn logarithmic_mean((a, exp_a): (f64, f64), (b, exp_b): (f64, f64)) -> f64 {
    let distance = (a - b).abs();
    let larger = exp_a.max(exp_b);
    if distance > 0.1 {
        (exp_a - exp_b).abs() / distance
    } else if distance > 0.0 {
        larger * -(-distance).exp_m1() / distance
    } else {
        larger
    }
}
