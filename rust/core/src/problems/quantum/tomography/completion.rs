//! Completes effects that list all possible outcomes, but do not add up to the identity.
//!
//! With an unknown brightness, outcome k has the probability Tr(E_k rho) / Tr(G rho), where G is
//! the sum of the effects E_k. Take B with B' G B = 1, and write rho as a multiple of B sigma B'.
//! That probability is then Tr(B' E_k B sigma), and the effects B' E_k B are complete. Linear
//! constraints on rho stay linear in sigma.

use faer::Mat;

use super::effects::Effects;
use crate::Result;
use crate::error::require;
use crate::geometry::presolve::Linear;
use crate::geometry::states::States;
use crate::linalg::hermitian::{Complex, Spectrum, congruence, embedded, flat, identity, view};
use crate::linalg::sparse::Sparse;
use crate::simd::vector::{difference, dot, largest, norm, scale, stepped};

/// Eigenvalues of G below this fraction of the largest count as its kernel.
const KERNEL: f64 = 1e-13;

/// The change of variables from rho to sigma.
pub struct Completion {
    /// B, with one column for each dimension of the range of G.
    basis: Complex,
    /// The adjoint of the pseudoinverse of B.
    inverse: Complex,
    /// The error allowance of the mean log-likelihood for the rounding in B.
    pub error: f64,
}

/// `basis' matrix basis`
fn turned(basis: &Complex, matrix: &[f64]) -> Vec<f64> {
    flat(congruence(basis, view(matrix, basis.nrows())))
}

impl Completion {
    /// The change of variables, and the complete effects.
    pub fn new(mut effects: Effects) -> Result<(Self, Effects)> {
        let (size, top) = (effects.dimension, largest(&effects.log_sizes));
        effects.log_sizes.iter_mut().for_each(|log| *log -= top);
        let weight = |k: usize| effects.log_sizes[k].exp();
        let Spectrum { values, vectors } = Spectrum::new(view(&effects.sum(weight), size));
        let nullity = values.partition_point(|value| *value <= KERNEL * values[size - 1]);
        if nullity > 0 {
            // The likelihood ignores an effect's scale, so even the faintest effect matters. The
            // kernel of G must therefore be a kernel of every effect, and not only of the large
            // ones.
            let unweighted = effects.sum(|_| 1.0);
            let outside = turned(&vectors.subcols(0, nullity).to_owned(), &unweighted);
            require!(
                dot(&outside, &identity(nullity)) <= KERNEL * dot(&unweighted, &identity(size)),
                "the effects differ so much in size that rounding hides the faintest in their sum; \
                 drop those"
            );
        }
        let (rank, power) =
            (size - nullity, |j: usize, power: f64| values[nullity + j].powf(power));
        let basis = Mat::from_fn(size, rank, |i, j| vectors[(i, nullity + j)] * power(j, -0.5));
        let inverse = Mat::from_fn(size, rank, |i, j| vectors[(i, nullity + j)] * power(j, 0.5));
        let complete = effects.turned(&basis);
        let defect = difference(&complete.sum(weight), &identity(rank));
        let condition = values[size - 1] / values[nullity];
        // If the new effects add up to 1 + D, the neglected term log Tr((1 + D) sigma) is at most
        // |D| to first order. The second term estimates the rounding of the effects, which B
        // magnifies by the condition number of G. It is not a proved bound.
        let error = norm(&defect) + size as f64 * f64::EPSILON * condition;
        Ok((Self { basis, inverse, error }, complete))
    }

    /// Rewrites each Tr(A rho) = c as Tr(B' (A - c) B sigma) = 0.
    pub fn constraints(&self, Linear { rows, sides }: &Linear<'_>) -> Result<Linear<'static>> {
        let (size, rank) = self.basis.shape();
        require!(
            rank == size,
            "no effect sees {} of the {size} dimensions, so with outcomes='all' the constraints \
             cannot be applied; pose the problem on the rest",
            size - rank
        );
        let mut transformed = Sparse::empty(rows.width);
        for (k, side) in sides.iter().enumerate() {
            let centred = stepped(&rows.dense_row(k), -side, &identity(size));
            transformed.push_dense(&turned(&self.basis, &centred));
        }
        Ok(Linear { rows: transformed, sides: vec![0.0; sides.len()] })
    }

    /// The logarithm of sigma for that of rho.
    pub fn start(&self, logarithm: &[f64]) -> Vec<f64> {
        let state = Spectrum::new(view(logarithm, self.basis.nrows())).map(f64::exp);
        let spectrum = Spectrum::new(congruence(&self.inverse, state));
        let least = (States::FLOOR * largest(&spectrum.values)).max(f64::MIN_POSITIVE);
        flat(spectrum.map(|mass| mass.max(least).ln()))
    }

    /// The rho of a sigma, and the trace of B sigma B'.
    pub fn state(&self, inner: &[f64]) -> (Vec<f64>, f64) {
        let mut state = flat(embedded(&self.basis, view(inner, self.basis.ncols())));
        let trace = dot(&state, &identity(self.basis.nrows()));
        scale(&mut state, trace.recip());
        (state, trace)
    }
}
