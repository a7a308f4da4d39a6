//! Effects that are all the outcomes there are, but do not add up to the identity.
//!
//! With an unknown brightness, outcome k has the probability Tr(E_k rho) / Tr(G rho), where G is the
//! sum of the effects. Take B with B' G B = 1, and write rho as a multiple of B sigma B'. That
//! probability is then Tr(B' E_k B sigma), and those effects are complete.
//! Linear constraints on rho stay linear in sigma.

use faer::Mat;

use super::effects::Effects;
use crate::Result;
use crate::error::require;
use crate::geometry::presolve::Linear;
use crate::geometry::states::States;
use crate::linalg::hermitian::{Complex, Spectrum, congruence, embedded, flat, identity, view};
use crate::linalg::sparse::Sparse;
use crate::simd::vector::{difference, dot, largest, norm, scale, stepped};

/// Eigenvalues of G below this share of the largest are its kernel.
const KERNEL: f64 = 1e-13;

pub struct Completion {
    /// B, on the range of G, and its inverse there.
    basis: Complex,
    inverse: Complex,
    /// By how much rounding in B can move the mean log-likelihood.
    pub error: f64,
}

fn turned(basis: &Complex, matrix: &[f64]) -> Vec<f64> {
    flat(congruence(basis, view(matrix, basis.nrows())))
}

impl Completion {
    /// Also returns the complete effects.
    pub fn new(mut effects: Effects) -> Result<(Self, Effects)> {
        let (size, top) = (effects.dimension, largest(&effects.log_sizes));
        effects.log_sizes.iter_mut().for_each(|log| *log -= top);
        let weight = |k: usize| effects.log_sizes[k].exp();
        let Spectrum { values, vectors } = Spectrum::new(view(&effects.sum(weight), size));
        let unseen = values.partition_point(|value| *value <= KERNEL * values[size - 1]);
        if unseen > 0 {
            // The likelihood ignores a state's size, so even the faintest effect gives it a direction.
            let unweighted = effects.sum(|_| 1.0);
            let outside = turned(&vectors.subcols(0, unseen).to_owned(), &unweighted);
            require!(
                dot(&outside, &identity(unseen)) <= KERNEL * dot(&unweighted, &identity(size)),
                "the effects differ so much in size that rounding hides the faintest in their sum; \
                 drop those"
            );
        }
        let (rank, power) = (size - unseen, |j: usize, power: f64| values[unseen + j].powf(power));
        let basis = Mat::from_fn(size, rank, |i, j| vectors[(i, unseen + j)] * power(j, -0.5));
        let inverse = Mat::from_fn(size, rank, |i, j| vectors[(i, unseen + j)] * power(j, 0.5));
        let complete = effects.turned(&basis);
        let defect = difference(&complete.sum(weight), &identity(rank));
        let condition = values[size - 1] / values[unseen];
        let error = norm(&defect) + size as f64 * f64::EPSILON * condition;
        Ok((Self { basis, inverse, error }, complete))
    }

    /// Tr(A rho) = c as Tr(B' (A - c) B sigma) = 0.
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
            transformed.push_dense(&turned(
                &self.basis,
                &stepped(&rows.dense_row(k), -side, &identity(size)),
            ));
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
