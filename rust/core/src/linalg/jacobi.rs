//! Jacobi's eigenvalue method for a Hermitian matrix.
//!
//! It is much slower than a reduction to tridiagonal form. But in a graded positive matrix it finds
//! even the smallest eigenvalue to the accuracy that the entries allow (Demmel and Veselić, 1992).

use faer::{Mat, MatRef, c64};

use super::hermitian::Complex;
use crate::runtime::interrupt::checkpoint;

/// A limit on the sweeps over all entries. Convergence is quadratic, and takes about ten sweeps.
const MAX_SWEEPS: usize = 40;

/// The eigenvectors as columns, in no particular order.
pub fn eigenvectors(matrix: MatRef<'_, c64>) -> Complex {
    let size = matrix.nrows();
    let (mut matrix, mut vectors) = (matrix.to_owned(), Mat::identity(size, size));
    for _ in 0..MAX_SWEEPS {
        let pairs = (0..size).flat_map(|q| (0..q).map(move |p| (p, q)));
        if pairs.filter(|&pair| rotate(&mut matrix, &mut vectors, pair)).count() == 0 {
            break;
        }
    }
    vectors
}

/// Makes the entry (p, q) zero by a plane rotation, and returns true. An entry with
/// `|a_pq| <= epsilon sqrt(|a_pp a_qq|)` is left alone. This is the stopping rule of Demmel and
/// Veselić: a test against the norm of the matrix would lose the small eigenvalues.
fn rotate(matrix: &mut Complex, vectors: &mut Complex, (p, q): (usize, usize)) -> bool {
    let (first, second, coupling) = (matrix[(p, p)].re, matrix[(q, q)].re, matrix[(p, q)].norm());
    if coupling <= f64::EPSILON * first.abs().sqrt() * second.abs().sqrt() {
        return false;
    }
    checkpoint(30 * matrix.nrows());
    let half = (second - first) / 2.0;
    let tangent = coupling / (half + half.hypot(coupling).copysign(half));
    let cosine = tangent.hypot(1.0).recip();
    let sine = matrix[(p, q)] / coupling * (tangent * cosine);
    for columns in [&mut *matrix, vectors] {
        for k in 0..columns.nrows() {
            let (left, right) = (columns[(k, p)], columns[(k, q)]);
            columns[(k, p)] = left * cosine - right * sine.conj();
            columns[(k, q)] = left * sine + right * cosine;
        }
    }
    for k in 0..matrix.nrows() {
        (matrix[(p, k)], matrix[(q, k)]) = (matrix[(k, p)].conj(), matrix[(k, q)].conj());
    }
    (matrix[(p, q)], matrix[(q, p)]) = Default::default();
    matrix[(p, p)] = (first - tangent * coupling).into();
    matrix[(q, q)] = (second + tangent * coupling).into();
    true
}
