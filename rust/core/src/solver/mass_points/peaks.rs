//! The Frank-Wolfe oracle: local maxima of the influence function, by damped Newton ascent.
//!
//! The search is local, so it proposes new mass points but proves no bound.

use faer::MatRef;
use faer::linalg::evd::ComputeEigenvectors;

use super::{Atom, Local, Problem, Support};
use crate::linalg::cholesky::Cholesky;
use crate::linalg::dense::eigen;
use crate::simd::vector::{add_scaled, dot, norm};
use crate::tolerances::{MINOR, TINY};
use crate::{Options, Result};

const MAX_STEPS: usize = 20;

/// Returns the symmetric `matrix` with each eigenvalue replaced by its absolute value.
pub fn absolute(matrix: &[f64], size: usize) -> Vec<f64> {
    let Some((values, vectors)) = (size > 1)
        .then(|| eigen(MatRef::from_row_major_slice(matrix, size, size), ComputeEigenvectors::Yes))
        .flatten()
    else {
        return matrix.iter().map(|entry| entry.abs()).collect();
    };
    let entry = |i: usize, j: usize| {
        (0..size).map(|k| vectors[(i, k)] * vectors[(j, k)] * values[k].abs()).sum()
    };
    (0..size * size).map(|place| entry(place / size, place % size)).collect()
}

/// A Newton step uphill, with the curvature taken as concave. The damping limits it to about half
/// of `scale`. Without a curvature, this is the mean-shift step of a Gaussian kernel.
pub fn uphill(local: &Local, scale: f64) -> Vec<f64> {
    let (size, mut step) = (local.gradient.len(), local.gradient.clone());
    if local.curvature.is_empty() {
        step.iter_mut().for_each(|entry| *entry *= scale * scale / local.value.max(TINY));
        return step;
    }
    let (mut matrix, mut factor) = (absolute(&local.curvature, size), Cholesky::default());
    let damping = 2.0 * norm(&step) / scale;
    matrix.iter_mut().step_by(size + 1).for_each(|entry| *entry = entry.max(damping));
    if factor.factor_ridged(&matrix, size) {
        factor.solve(&mut step)
    } else {
        step.fill(0.0)
    }
    step
}

/// Ascends the Lagrangian influence from `atom`. Returns the peak, and its excess over `threshold`.
fn climb(
    problem: &dyn Problem,
    support: &Support,
    mut atom: Atom,
    (threshold, goal): (f64, f64),
) -> Result<(Atom, f64)> {
    let height = |atom: &Atom| problem.lagrangian(atom, &support.field, support.multiplier);
    let (mut local, mut length) = (height(&atom), 1.0);
    for _ in 0..MAX_STEPS {
        let (step, mut place) = (uphill(&local, problem.scale(&atom.place)), atom.place.clone());
        let least_gain = MINOR * (local.value - threshold).abs().max(goal);
        if length * dot(&step, &local.gradient) <= least_gain {
            break;
        }
        add_scaled(&mut place, length, &step);
        let next = problem.atom(&place, 0.0)?;
        let there = height(&next);
        if next.place == atom.place {
            break;
        } else if there.value > local.value {
            (atom, local, length) = (next, there, 1.0);
        } else {
            length *= 0.3;
        }
    }
    Ok((atom, local.value - threshold))
}

/// Climbs from the problem's candidates and from the current points. Returns the peaks above
/// `threshold` that are further than `same` from every point, and the greatest excess of any peak.
pub fn find(
    problem: &dyn Problem,
    support: &Support,
    (threshold, goal): (f64, f64),
    same: f64,
    options: &Options<'_>,
) -> Result<(Vec<Atom>, f64)> {
    let (mut peaks, mut greatest) = (Vec::<Atom>::new(), 0.0f64);
    for start in problem.candidates(support)?.into_iter().chain(support.atoms.iter().cloned()) {
        options.poll()?;
        let (peak, excess) = climb(problem, support, start, (threshold, goal))?;
        greatest = greatest.max(excess);
        let apart = |other: &Atom| problem.distance(&peak.place, &other.place) > same;
        if excess > 0.1 * goal && support.atoms.iter().chain(&peaks).all(apart) {
            peaks.push(Atom { weight: 0.0, ..peak });
        }
    }
    Ok((peaks, greatest))
}
