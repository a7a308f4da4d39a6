//! The active-set method, against the KKT conditions, and the search for a grid.

use super::active_set::ActiveSet;
use crate::Options;
use crate::maps::neighbours::strides;
use crate::simd::vector::{add_scaled, dot};
use crate::testing::{Random, assert_close, for_seeds, times, transposed_times};

/// Solves a program whose Hessian has that rank, and returns how many bounds are active.
fn check_kkt_conditions(random: &mut Random, curved: usize, rank: usize, linear: usize) -> usize {
    let size = curved + linear;
    let factor = random.rows(curved, rank);
    let hessian: Vec<Vec<f64>> = factor.iter().map(|row| times(&factor, row)).collect();
    let (gradient, start) = (random.vector(size, -3.0..3.0), random.vector(size, 0.0..1.0));
    // A sum that is fixed keeps the program bounded. Each linear unknown is the slack of one row.
    let mut rows = vec![(0..size).map(|k| f64::from(k < curved)).collect::<Vec<_>>()];
    for j in 0..linear {
        let slack = (0..linear).map(|k| f64::from(k == j));
        rows.push(random.vector(curved, 0.0..1.0).into_iter().chain(slack).collect());
    }
    let mut to_feasible = random.vector(size, 0.0..1.0);
    add_scaled(&mut to_feasible, -1.0, &start);
    let changes = times(&rows, &to_feasible);

    let mut solver = ActiveSet::default();
    let program = solver.reset(curved, linear, rows.len());
    program.hessian[..curved * curved].copy_from_slice(&hessian.concat());
    program.gradient.copy_from_slice(&gradient);
    program.start.copy_from_slice(&start);
    program.rows.copy_from_slice(&rows.concat());
    program.residual.copy_from_slice(&changes);
    assert!(solver.solve(1e-11, &Options::default()).unwrap());

    let (point, mut step) = (&solver.point, solver.point.clone());
    add_scaled(&mut step, -1.0, &start);
    assert_close(&times(&rows, &step), &changes, 1e-9);
    let mut reduced = transposed_times(&rows, &solver.multipliers);
    add_scaled(&mut reduced, 1.0, &gradient);
    add_scaled(&mut reduced[..curved], 1.0, &times(&hessian, &step[..curved]));
    assert!(point.iter().all(|entry| *entry >= 0.0), "primal feasibility: {point:?}");
    assert!(reduced.iter().all(|entry| *entry >= -1e-8), "dual feasibility: {reduced:?}");
    assert!(dot(point, &reduced).abs() <= 1e-7, "complementarity: {}", dot(point, &reduced));
    point.iter().filter(|entry| **entry == 0.0).count()
}

#[test]
fn a_definite_program_meets_its_kkt_conditions() {
    let mut active = 0;
    for_seeds(200, |random| {
        let (size, slacks) = (random.size(1..40), random.size(0..3));
        active += check_kkt_conditions(random, size, size + 2, slacks);
    });
    assert!(active > 200, "the bounds must bind");
}

#[test]
fn a_singular_program_meets_its_kkt_conditions() {
    for_seeds(200, |random| {
        let (size, rank, slacks) = (random.size(8..40), random.size(1..4), random.size(0..3));
        let active = check_kkt_conditions(random, size, rank, slacks);
        assert!(size + slacks - active <= rank + 1 + slacks, "the solution is a vertex");
    });
}

#[test]
fn a_smooth_function_shows_its_grid_and_noise_shows_none() {
    let smooth = |k: usize| {
        (0.2 * (k % 12) as f64).sin() + (0.1 * (k / 12 % 20) as f64 + 0.05 * (k / 240) as f64).cos()
    };
    assert_eq!(strides(&(0..12 * 20 * 9).map(smooth).collect::<Vec<_>>()), [1, 12, 240]);
    assert_eq!(strides(&(0..1200).map(|k| (0.01 * f64::from(k)).sin()).collect::<Vec<_>>()), [1]);
    for_seeds(20, |random| assert_eq!(strides(&random.vector(1200, 0.0..1.0)), [1]));
}
