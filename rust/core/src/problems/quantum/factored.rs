//! Local minima of a function of states, by quasi-Newton steps on a factor A of rho = A A' / |A|^2.
//!
//! Multiplicative steps are drawn to the nearest pure state, and are slow to reach a singular one.
//! In terms of A, an optimum of any rank is an interior point. If the value is f = Tr rho Omega and
//! Omega is its gradient up to a multiple of the identity, the gradient by A is 2 (Omega - f) A /
//! |A|^2.

use crate::linalg::dense::Times;
use crate::linalg::hermitian::{Spectrum, entries, flat, logarithm, view};
use crate::simd::vector::{add_scaled, dot, expectation, largest, scale};
use crate::solver::bregman::Objective;
use crate::solver::driver::{Sense, run};
use crate::solver::quasi_newton::QuasiNewton;
use crate::tolerances::SUM_ROUNDING;
use crate::{Options, Report, Result};

const MAX_STEPS: usize = 1000;

/// Descends from the state of `side` rows with the logarithm `start`. Returns the logarithm of the
/// last state.
pub fn descend(
    objective: &mut dyn Objective,
    start: &[f64],
    side: usize,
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
    // The caller's tolerance is for a distance, and near a minimum the value changes by its square.
    let tolerance = options.tolerance.powi(2).max(SUM_ROUNDING);
    let max_iterations = options.max_iterations.min(MAX_STEPS);
    let report = run(&mut method, &Options { tolerance, max_iterations, ..*options })?;
    Ok((report, flat(logarithm(view(&state_of(&method.point), side)))))
}
