//! Rust users bring an objective or a system of their own by implementing a trait.

use bregman_ab::{Method, Minimization, Objective, Options, Result, Simplex, Status, System};
use ndarray::array;

struct Negentropy;

impl Objective for Negentropy {
    fn omega(&mut self, eta: &[f64], omega: &mut [f64]) -> Result<()> {
        omega.iter_mut().zip(eta).for_each(|(out, mass)| *out = mass.ln());
        Ok(())
    }
}

/// Positive vectors, with no normalisation.
struct Orthant;

impl System for Orthant {
    fn dimension(&self) -> usize {
        3
    }

    fn mean(&mut self, theta: &[f64], eta: &mut [f64]) -> Result<f64> {
        eta.iter_mut().zip(theta).for_each(|(eta, theta)| *eta = theta.exp());
        Ok(eta.iter().sum())
    }
}

#[test]
fn both_systems_find_the_geometric_distribution() {
    let (rows, targets) = (array![[1.0, 1.0, 1.0], [0.0, 1.0, 2.0]], array![1.0, 10.0 / 7.0]);
    let mut problem = Minimization::default();
    problem.constraints = Some((rows.view(), targets.view()));
    problem.convex = true;
    for method in [Method::Auto, Method::Em, Method::Bregman] {
        let mut options = Options::default();
        options.method = method;
        let systems: [(&mut dyn System, _); 2] =
            [(&mut Simplex::new(3), Status::Converged), (&mut Orthant, Status::Stationary)];
        for (system, status) in systems {
            let found = problem.solve(system, &mut Negentropy, &options).unwrap();
            assert_eq!(found.report.status, status);
            assert!(
                (found.point * 7.0 - array![1.0, 2.0, 4.0]).iter().all(|error| error.abs() < 1e-8)
            );
        }
    }
}
