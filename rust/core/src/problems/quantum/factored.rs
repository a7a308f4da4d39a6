//! Local minima of a function of states, by quasi-Newton steps on a factor A of rho = A A'.
//!
//! Multiplicative steps fall toward the nearest pure state, and are slow to reach a singular one. In
//! the factor, an optimum of any rank is an ordinary point.

use std::sync::Mutex;

use crate::kernels::hermitian::{Spectrum, entries, flat, logarithm, view};
use crate::kernels::linalg::Times;
use crate::kernels::vector::{add_scaled, dot, expectation, largest, scale};
use crate::solver::engine::Objective;
use crate::solver::parallel::for_each;
use crate::solver::quasi_newton::descend;
use crate::tolerances::{SUM_ROUNDING, TIE};
use crate::{Options, Result};

const MAX_STEPS: usize = 1000;

/// The least value that any of the starts leads to, and where. Those are logarithms of states, one
/// after another, and so is the place. `work` is roughly the cells that one descent reads.
pub fn best_minimum<O: Objective>(
    objective: impl Fn(&Options<'_>) -> O + Sync,
    (starts, side): (&[f64], usize),
    work: usize,
    options: &Options<'_>,
) -> Result<(f64, Vec<f64>)> {
    let (length, best) = (2 * side * side, Mutex::new(None));
    for_each(starts.len() / length, work, options, |start, options| {
        let (value, state) =
            minimum(&mut objective(options), (&starts[start * length..][..length], side), options)?;
        // Values within rounding of each other tie, and the earlier start wins.
        let (key, mut best) =
            (((value / TIE).round(), start), best.lock().expect("no holder panics"));
        if best.as_ref().is_none_or(|(other, _, _)| key < *other) {
            *best = Some((key, value, state));
        }
        Ok(())
    })?;
    let (_, value, state) = best.into_inner().expect("no holder panics").expect("there is a start");
    Ok((value, flat(logarithm(view(&state, side)))))
}

fn minimum(
    objective: &mut dyn Objective,
    (start, side): (&[f64], usize),
    options: &Options<'_>,
) -> Result<(f64, Vec<f64>)> {
    let state_of = |factor: &[f64]| {
        let mut state = flat(view(factor, side).times(view(factor, side).adjoint()));
        scale(&mut state, dot(factor, factor).recip());
        state
    };
    let (spectrum, mut omega) = (Spectrum::new(view(start, side)), vec![0.0; start.len()]);
    let mut factor = entries(spectrum.map(|log| (0.5 * (log - largest(&spectrum.values))).exp()));
    let mut function = |factor: &[f64]| {
        options.poll()?;
        let state = state_of(factor);
        objective.omega(&state, &mut omega)?;
        let (value, mut gradient) =
            (expectation(&state, &omega), entries(view(&omega, side).times(view(factor, side))));
        add_scaled(&mut gradient, -value, factor);
        scale(&mut gradient, 2.0 / dot(factor, factor));
        Ok((value, gradient))
    };
    let value =
        descend(&mut function, &mut factor, SUM_ROUNDING, MAX_STEPS.min(options.max_iterations))?;
    Ok((value, state_of(&factor)))
}
