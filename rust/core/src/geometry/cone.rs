//! The cone in which distributions, states and the slacks of inequalities lie.
//!
//! A point is a positive semidefinite matrix, laid out as in `linalg::hermitian`, followed by
//! nonnegative scalars. A distribution has no matrix, and a state's only scalars are its slacks.
//! Newton systems use packed coordinates, in which no entry of the matrix is repeated.

use std::f64::consts::{FRAC_1_SQRT_2, SQRT_2};

use faer::{Mat, MatRef, c64};

use crate::linalg::dense::Times;
use crate::linalg::hermitian::{
    Complex, congruence, eigenvalues, embedded, identity, is_real, view, write,
};
use crate::simd::vector::smallest;

/// Positive semidefinite matrices of one size, each followed by numbers that are not negative.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cone {
    /// The number of rows of the matrix; zero for distributions.
    pub side: usize,
    /// The number of scalars after the matrix.
    pub scalars: usize,
}

impl Cone {
    /// The number of real entries that store the matrix.
    pub(crate) fn matrix_length(self) -> usize {
        2 * self.side * self.side
    }

    pub(crate) fn length(self) -> usize {
        self.matrix_length() + self.scalars
    }

    /// The number of eigenvalues of a point, where each scalar counts as one.
    pub(crate) fn degree(self) -> usize {
        self.side + self.scalars
    }

    pub(crate) fn identity(self) -> Vec<f64> {
        [identity(self.side), vec![1.0; self.scalars]].concat()
    }

    pub(crate) fn matrix(self, point: &[f64]) -> MatRef<'_, c64> {
        view(&point[..self.matrix_length()], self.side)
    }

    /// The least eigenvalue or scalar.
    pub(crate) fn least(self, point: &[f64]) -> f64 {
        least_of(self.matrix(point), &point[self.matrix_length()..])
    }

    /// Whether the matrix has no imaginary part.
    pub(crate) fn is_real(self, point: &[f64]) -> bool {
        is_real(&point[..self.matrix_length()])
    }
}

fn least_of(matrix: MatRef<'_, c64>, scalars: &[f64]) -> f64 {
    let least = smallest(scalars);
    eigenvalues(matrix).first().map_or(least, |&value| if value > least { least } else { value })
}

/// Orthonormal coordinates of a cone's points: the matrix's diagonal, sqrt(2) times the real and
/// imaginary parts off it, and the scalars.
#[derive(Clone, Copy, PartialEq)]
pub struct Packing {
    pub cone: Cone,
    /// Leaves the imaginary parts out, which halves the unknowns of a real problem.
    pub real: bool,
}

impl Packing {
    pub fn matrix_length(self) -> usize {
        let side = self.cone.side;
        if self.real { side * (side + 1) / 2 } else { side * side }
    }

    pub fn length(self) -> usize {
        self.matrix_length() + self.cone.scalars
    }

    /// The entry of each coordinate: real parts at `i <= j`, and imaginary ones at `i > j`.
    pub fn entries(self) -> impl Iterator<Item = (usize, usize)> + Clone {
        let side = self.cone.side;
        (0..side).flat_map(move |j| (0..if self.real { j + 1 } else { side }).map(move |i| (i, j)))
    }

    /// The index of the coordinate for one of the [`Self::entries`].
    #[inline]
    fn place(self, i: usize, j: usize) -> usize {
        i + if self.real { j * (j + 1) / 2 } else { j * self.cone.side }
    }

    /// Adds to `packed` the Hermitian part of the matrix whose only nonzero is `entry`, at (i, j).
    #[inline]
    pub fn add_entry(self, packed: &mut [f64], (i, j): (usize, usize), entry: c64) {
        if i == j {
            return packed[self.place(i, i)] += entry.re;
        }
        let (low, high) = (i.min(j), i.max(j));
        packed[self.place(low, high)] += FRAC_1_SQRT_2 * entry.re;
        if !self.real {
            packed[self.place(high, low)] +=
                FRAC_1_SQRT_2 * if i > j { entry.im } else { -entry.im };
        }
    }

    /// Packs the Hermitian part of the matrix with the entries `entry(i, j)` into `packed`.
    #[inline]
    pub fn write(self, packed: &mut [f64], entry: impl Fn(usize, usize) -> c64) {
        for j in 0..self.cone.side {
            for i in 0..j {
                let (upper, lower) = (entry(i, j), entry(j, i));
                packed[self.place(i, j)] = (upper.re + lower.re) * FRAC_1_SQRT_2;
                if !self.real {
                    packed[self.place(j, i)] = (lower.im - upper.im) * FRAC_1_SQRT_2;
                }
            }
            packed[self.place(j, j)] = entry(j, j).re;
        }
    }

    /// Packs the Hermitian part of `matrix`.
    pub fn pack(self, matrix: MatRef<'_, c64>, scalars: impl Iterator<Item = f64>) -> Vec<f64> {
        let mut packed = Vec::with_capacity(self.length());
        packed.resize(self.matrix_length(), 0.0);
        self.write(&mut packed, |i, j| matrix[(i, j)]);
        packed.extend(scalars);
        packed
    }

    /// Unpacks the matrix.
    pub fn matrix(self, packed: &[f64]) -> Complex {
        let mut matrix = Mat::<c64>::zeros(self.cone.side, self.cone.side);
        for ((i, j), &value) in self.entries().zip(packed) {
            let half = value / SQRT_2;
            match i.cmp(&j) {
                std::cmp::Ordering::Equal => matrix[(i, i)].re = value,
                std::cmp::Ordering::Less => (matrix[(i, j)].re, matrix[(j, i)].re) = (half, half),
                std::cmp::Ordering::Greater => {
                    (matrix[(i, j)].im, matrix[(j, i)].im) = (half, -half);
                }
            }
        }
        matrix
    }

    pub fn scalars(self, packed: &[f64]) -> &[f64] {
        &packed[self.matrix_length()..]
    }

    pub fn identity(self) -> Vec<f64> {
        let diagonal = self.entries().map(|(i, j)| f64::from(i == j));
        diagonal.chain(std::iter::repeat_n(1.0, self.cone.scalars)).collect()
    }

    /// The symmetrised product (ab + ba) / 2 of two packed points.
    pub fn product(self, left: &[f64], right: &[f64]) -> Vec<f64> {
        let scalars = self.scalars(left).iter().zip(self.scalars(right)).map(|(a, b)| a * b);
        self.pack(self.matrix(left).times(self.matrix(right)).as_ref(), scalars)
    }

    /// The least eigenvalue or scalar of a packed point.
    pub fn least(self, packed: &[f64]) -> f64 {
        least_of(self.matrix(packed).as_ref(), self.scalars(packed))
    }
}

/// A linear change of coordinates. Packed coordinates (U, u) represent the matrix `basis U basis'`
/// and the scalars `scales * u`.
#[derive(Clone)]
pub struct Frame {
    pub packing: Packing,
    pub basis: Complex,
    pub scales: Vec<f64>,
}

impl Frame {
    /// The frame that only packs, with the identity as its basis.
    pub fn plain(packing: Packing) -> Self {
        let Cone { side, scalars } = packing.cone;
        Self { packing, basis: Mat::identity(side, side), scales: vec![1.0; scalars] }
    }

    /// Transforms a gradient, or a row of constraints, into this frame. It is the adjoint of
    /// [`Self::push`].
    pub fn pull(&self, gradient: &[f64]) -> Vec<f64> {
        let cone = self.packing.cone;
        let scalars = gradient[cone.matrix_length()..].iter().zip(&self.scales).map(|(a, b)| a * b);
        if cone.side == 0 {
            return scalars.collect();
        }
        let turned = congruence(&self.basis, cone.matrix(gradient));
        self.packing.pack(turned.as_ref(), scalars)
    }

    /// Transforms a step in this frame into a change of the point.
    pub fn push(&self, step: &[f64]) -> Vec<f64> {
        let mut change = vec![0.0; self.packing.cone.matrix_length()];
        if !change.is_empty() {
            write(embedded(&self.basis, self.packing.matrix(step)), &mut change);
        }
        change.extend(self.packing.scalars(step).iter().zip(&self.scales).map(|(a, b)| a * b));
        change
    }
}
