//! Local minima of a function of states, by quasi-Newton steps on a factor A of rho = A A'.
//!
//! Multiplicative steps fall toward the nearest pure state, and are slow to reach a singular one. In
//! the factor, an optimum of any rank is an ordinary point.

use crate::linalg::dense::Times;
use crate::linalg::hermitian::{Spectrum, entries, flat, logarithm, view};
use crate::simd::vector::{add_scaled, dot, expectation, largest, scale};
use crate::solver::bregman::Objective;
use crate::solver::driver::{Sense, run};
use crate::solver::quasi_newton::QuasiNewton;
use crate::tolerances::SUM_ROUNDING;
use crate::{Options, Report, Result};

const MAX_STEPS: usize = 1000;

/// From the logarithm of a state to that of a better one.
pub fn descend(
    objective: &mut dyn Objective,
    (start, side): (&[f64], usize),
    sense: Sense,
    options: &Options<'_>,
) -> Result<(Report, Vec<f64>)> {
    let state_of = |factor: &[f64]| {
        let mut state = flat(view(factor, side).times(view(factor, side).adjoint()));
        scale(&mut state, dot(factor, factor).recip());
        state
    };
    let (spectrum, mut omega) = (Spectrum::new(view(start, side)), vec![0.0; start.len()]);
    let factor = entries(spectrum.map(|log| (0.5 * (log - largest(&spectrum.values))).exp()));
    let mut function = |factor: &[f64]| {
        let state = state_of(factor);
        objective.omega(&state, &mut omega)?;
        let (value, mut gradient) =
            (expectation(&state, &omega), entries(view(&omega, side).times(view(factor, side))));
        add_scaled(&mut gradient, -value, factor);
        scale(&mut gradient, 2.0 / dot(factor, factor));
        Ok((value, gradient))
    };
    let mut method = QuasiNewton::new(&mut function, factor, sense)?;
    // A gain is about the square of the distance that the tolerance is for.
    let tolerance = options.tolerance.powi(2).max(SUM_ROUNDING);
    let max_iterations = options.max_iterations.min(MAX_STEPS);
    let report = run(&mut method, &Options { tolerance, max_iterations, ..*options })?;
    Ok((report, flat(logarithm(view(&state_of(&method.point), side)))))
}
