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
use crate::geometry::region::Linear;
use crate::geometry::states::States;
use crate::kernels::hermitian::{Complex, Spectrum, identity, view, write};
use crate::kernels::linalg::Times;
use crate::kernels::sparse::Sparse;
use crate::kernels::vector::{add_scaled, dot, largest, scale};

/// Eigenvalues of G below this share of the largest are its kernel.
const KERNEL: f64 = 1e-13;

pub struct Completion {
    /// B, on the range of G, and its inverse there.
    basis: Complex,
    inverse: Complex,
    /// By how much rounding in B can move the mean log-likelihood.
    pub error: f64,
}

fn congruence(basis: &Complex, matrix: &[f64]) -> Vec<f64> {
    let mut out = vec![0.0; 2 * basis.ncols().pow(2)];
    write(basis.adjoint().times(view(matrix, basis.nrows())).times(basis).as_ref(), &mut out);
    out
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
            let outside = congruence(&vectors.subcols(0, unseen).to_owned(), &unweighted);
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
        let mut defect = complete.sum(weight);
        add_scaled(&mut defect, -1.0, &identity(rank));
        let condition = values[size - 1] / values[unseen];
        let error = dot(&defect, &defect).sqrt() + size as f64 * f64::EPSILON * condition;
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
        let mut turned = Sparse::empty(rows.width);
        for (k, side) in sides.iter().enumerate() {
            let mut row = rows.dense_row(k);
            add_scaled(&mut row, -side, &identity(size));
            turned.push_dense(&congruence(&self.basis, &row));
        }
        Ok(Linear { rows: turned, sides: vec![0.0; sides.len()] })
    }

    /// The logarithm of sigma for that of rho.
    pub fn start(&self, logarithm: &[f64]) -> Vec<f64> {
        let mut state = vec![0.0; logarithm.len()];
        write(
            Spectrum::new(view(logarithm, self.basis.nrows())).map(f64::exp).as_ref(),
            &mut state,
        );
        let mut inner = congruence(&self.inverse, &state);
        let spectrum = Spectrum::new(view(&inner, self.basis.ncols()));
        let least = (States::FLOOR * largest(&spectrum.values)).max(f64::MIN_POSITIVE);
        write(spectrum.map(|mass| mass.max(least).ln()).as_ref(), &mut inner);
        inner
    }

    /// The rho of a sigma, and the trace of B sigma B'.
    pub fn state(&self, inner: &[f64]) -> (Vec<f64>, f64) {
        let mut state = congruence(&self.basis.adjoint().to_owned(), inner);
        let trace = dot(&state, &identity(self.basis.nrows()));
        scale(&mut state, trace.recip());
        (state, trace)
    }
}
