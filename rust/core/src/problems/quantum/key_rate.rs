//! The least D(G(rho) || Z(G(rho))), which bounds the asymptotic key rate of a QKD protocol.
//!
//! That is minus the entropy of G(rho), plus those of the pinching's blocks.

use faer::{Mat, MatRef, c64};

use super::kraus::Kraus;
use super::range_reduction::reduced_maps;
use crate::error::require;
use crate::geometry::cone::Cone;
use crate::geometry::space::Space;
use crate::kernels::hermitian::{
    Complex, LEAST_EIGENVALUE, Spectrum, logarithmic_mean, view, write,
};
use crate::kernels::linalg::Times;
use crate::kernels::vector::expectation;
use crate::problems::minimize::{Minimum, Program};
use crate::solver::engine::{Objective, Opening, Properties};
use crate::{Options, Result};

/// One entropy at a state.
#[derive(Clone)]
struct Term {
    /// The map's operators, into the eigenbasis of its output.
    operators: Vec<Complex>,
    /// The signed logarithms of the eigenvalues, and their divided differences.
    logs: Vec<f64>,
    differences: Mat<f64>,
}

#[derive(Clone)]
pub struct KeyRate {
    /// G, and then each block of Z after G.
    maps: Vec<Kraus>,
    leakage: f64,
    /// The state that `terms` belong to.
    at: Vec<f64>,
    terms: Vec<Term>,
}

impl Term {
    fn new(map: &Kraus, sign: f64, state: MatRef<'_, c64>) -> Self {
        let Spectrum { values, vectors } = Spectrum::new(map.output(state));
        // NaN must pass through, and `max` would hide it.
        let values: Vec<f64> = values
            .iter()
            .map(|&value| if value < LEAST_EIGENVALUE { LEAST_EIGENVALUE } else { value })
            .collect();
        let pair = |k: usize| (values[k].ln(), values[k]);
        Self {
            operators: map.operators().map(|operator| vectors.adjoint().times(operator)).collect(),
            logs: values.iter().map(|value| sign * value.ln()).collect(),
            differences: Mat::from_fn(values.len(), values.len(), |i, j| {
                sign / logarithmic_mean(pair(i), pair(j))
            }),
        }
    }
}

impl KeyRate {
    /// See [`reduced_maps`].
    pub fn new(map: &Kraus, projectors: &[f64], precision: f64, leakage: f64) -> Result<Self> {
        require!(leakage.is_finite(), "leakage is {leakage}; give a finite number");
        let maps = reduced_maps(map, projectors, precision)?;
        Ok(Self { maps, leakage, at: Vec::new(), terms: Vec::new() })
    }

    fn settle(&mut self, eta: &[f64]) {
        if self.at != eta {
            let term = |(k, map): (usize, &Kraus)| {
                Term::new(map, if k == 0 { 1.0 } else { -1.0 }, view(eta, map.inputs))
            };
            (self.terms, self.at) =
                (self.maps.iter().enumerate().map(term).collect(), eta.to_vec());
        }
    }

    pub fn solve(&mut self, program: &Program<'_>, options: &Options<'_>) -> Result<Minimum> {
        let space = Space::of_cone(Cone { side: self.maps[0].inputs, scalars: 0 }, 0);
        let opening = if program.start.is_some() { Opening::Bregman } else { Opening::Newton };
        let known = Properties { convex: true, opening, ..Properties::default() };
        Ok(program.descend(space, self, None, &known, options)?.into())
    }
}

impl Objective for KeyRate {
    fn omega(&mut self, eta: &[f64], omega: &mut [f64]) -> Result<()> {
        self.settle(eta);
        let mut total = Mat::zeros(self.maps[0].inputs, self.maps[0].inputs);
        for Term { operators, logs, .. } in &self.terms {
            for operator in operators {
                total +=
                    operator.adjoint().times(Mat::from_fn(logs.len(), operator.ncols(), |i, j| {
                        operator[(i, j)] * logs[i]
                    }));
            }
        }
        write(&total, omega);
        Ok(())
    }

    fn value_at(&mut self, eta: &[f64], omega: &[f64]) -> Result<f64> {
        Ok(expectation(eta, omega) - self.leakage)
    }

    fn hessian_times(&mut self, eta: &[f64], direction: &[f64], out: &mut [f64]) -> Result<bool> {
        self.settle(eta);
        let direction = view(direction, self.maps[0].inputs);
        let mut total = Mat::zeros(direction.nrows(), direction.nrows());
        for Term { operators, differences, logs } in &self.terms {
            let moved =
                operators.iter().fold(Complex::zeros(logs.len(), logs.len()), |sum, operator| {
                    sum + operator.times(direction).times(operator.adjoint())
                });
            let bent =
                Mat::from_fn(logs.len(), logs.len(), |i, j| moved[(i, j)] * differences[(i, j)]);
            operators
                .iter()
                .for_each(|operator| total += operator.adjoint().times(&bent).times(operator));
        }
        write(&total, out);
        Ok(true)
    }
}
