//! The crate leaves saddles and takes restarts, as the Python package does.

use bregman_ab::{Minimization, Options, Simplex, Status};

/// The minimum of sum (cost p - curvature p^2) that is found. Every vertex is a local one.
fn least(costs: [f64; 3], curvatures: [f64; 3], restarts: usize) -> f64 {
    let mut objective = |p: &[f64], omega: &mut [f64]| {
        let squares: f64 = (0..3).map(|k| curvatures[k] * p[k] * p[k]).sum();
        (0..3).for_each(|k| omega[k] = costs[k] - 2.0 * curvatures[k] * p[k] + squares);
        Ok(())
    };
    let mut problem = Minimization::default();
    (problem.restarts, problem.seed) = (restarts, 1);
    let found = problem.solve(&mut Simplex::new(3), &mut objective, &Options::default()).unwrap();
    assert_eq!(found.report.status, Status::Stationary);
    found.report.value
}

#[test]
fn a_maximum_is_left_for_a_vertex() {
    assert!((least([0.0; 3], [1.0; 3], 0) + 1.0).abs() < 1e-8);
}

#[test]
fn restarts_find_the_best_vertex() {
    let (costs, curvatures) = ([0.0, 0.2, 4.0], [1.0, 1.0, 6.0]);
    assert!((least(costs, curvatures, 0) + 1.0).abs() < 1e-8);
    assert!((least(costs, curvatures, 30) + 2.0).abs() < 1e-8);
}
