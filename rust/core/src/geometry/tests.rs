//! The KKT system and the projections, against their optimality conditions.

use super::cone::{Cone, Frame, Packing};
use super::kkt::{KktSystem, Weighting};
use super::projection::MixtureFamily;
use super::space::{Coordinates, Space};
use super::{Euclidean, System};
use crate::Options;
use crate::linalg::hermitian::{logarithm, view, write};
use crate::simd::vector::{add_scaled, dot};
use crate::testing::{Random, assert_close, for_seeds, sparse, times, transposed_times};

fn simplex(size: usize) -> Cone {
    Cone { side: 0, scalars: size }
}

/// The e-projection of `theta` onto the family through `member` with these rows and the
/// normalisation.
fn project(mut space: Space<'_>, rows: &[Vec<f64>], member: &[f64], theta: &[f64]) -> Vec<f64> {
    let rows = [&[space.unit().unwrap()], rows].concat();
    let (matrix, targets) = (sparse(&rows), times(&rows, member));
    let mut family = MixtureFamily::new(&mut space, &matrix, &targets).unwrap();
    let mut point = Coordinates::new(theta.to_vec());
    assert!(family.project(&mut space, &mut point, &Options::default()).unwrap());
    assert_close(&times(&rows, &point.eta), &targets, 1e-11);
    point.eta
}

/// D(member || theta) = D(member || projection) + D(projection || theta) holds for every member
/// only at the projection. It says that `natural - theta` is orthogonal to the family.
#[track_caller]
fn assert_pythagorean(member: &[f64], projection: &[f64], natural: &[f64], theta: &[f64]) {
    let defect = dot(member, natural) - dot(member, theta) - dot(projection, natural)
        + dot(projection, theta);
    assert!(defect.abs() <= 1e-9, "{defect:e}");
}

fn few_rows(random: &mut Random) -> (usize, Vec<Vec<f64>>) {
    let (size, count) = (random.size(6..30), random.size(1..4));
    (size, random.rows(count, size))
}

#[test]
fn the_kkt_step_is_stationary_and_feasible() {
    for_seeds(100, |random| {
        let (size, rows) = few_rows(random);
        let (matrix, roots) = (sparse(&rows), random.vector(size, 0.01..10.0));
        let (gradient, changes) =
            (random.vector(size, -1.0..1.0), random.vector(rows.len(), -1.0..1.0));
        let frame = Frame::plain(Packing { cone: simplex(size), real: true });
        let mut system = KktSystem::new(&matrix, simplex(size), None).unwrap();
        assert!(system.factor(&matrix, frame, Weighting::Diagonal(roots.clone())).unwrap());
        let (step, multipliers) = system.solve(Some(&gradient), &changes);
        assert_close(&times(&rows, &step), &changes, 1e-11);
        let moved: Vec<f64> = (0..size).map(|i| gradient[i] + step[i] / roots[i].powi(2)).collect();
        assert_close(&moved, &transposed_times(&rows, &multipliers), 1e-9);
    });
}

#[test]
fn the_projection_of_a_distribution_is_pythagorean() {
    for_seeds(100, |random| {
        let (size, rows) = few_rows(random);
        let (member, theta) = (random.distribution(size), random.vector(size, -8.0..8.0));
        let found = project(Space::of_simplex(size), &rows, &member, &theta);
        let logs: Vec<f64> = found.iter().map(|mass| mass.ln()).collect();
        assert_pythagorean(&member, &found, &logs, &theta);
    });
}

#[test]
fn the_projection_of_a_state_is_pythagorean() {
    for_seeds(40, |random| {
        let size = random.size(2..6);
        let rows = [random.hermitian(size), random.hermitian(size)];
        let (member, theta) = (random.state(size, 2 * size), random.hermitian(size));
        let found = project(Space::of_states(size), &rows, &member, &theta);
        let mut logs = found.clone();
        write(logarithm(view(&found, size)), &mut logs);
        assert_pythagorean(&member, &found, &logs, &theta);
    });
}

#[test]
fn the_euclidean_projection_is_orthogonal() {
    for_seeds(40, |random| {
        let (size, rows) = few_rows(random);
        let (member, theta) = (random.distribution(size), random.vector(size, -2.0..2.0));
        let found = project(Space::of_system(&mut Euclidean::new(size)), &rows, &member, &theta);
        assert_pythagorean(&member, &found, &found, &theta);
    });
}

#[test]
fn the_projection_onto_two_margins_of_a_flat_table_is_their_product() {
    let (rows, columns) = ([0.2, 0.8], [0.5, 0.3, 0.2]);
    let product: Vec<f64> = (0..6).map(|cell| rows[cell / 3] * columns[cell % 3]).collect();
    let mut member = product.clone();
    add_scaled(&mut member, 0.05, &[1.0, -1.0, 0.0, -1.0, 1.0, 0.0]);
    let indicator = |holds: fn(usize) -> bool| (0..6).map(|cell| f64::from(holds(cell))).collect();
    let margins = [indicator(|k| k < 3), indicator(|k| k % 3 == 0), indicator(|k| k % 3 == 1)];
    let found = project(Space::of_simplex(6), &margins, &member, &[0.0; 6]);
    assert_close(&found, &product, 1e-13);
}

#[test]
fn dual_vectors_meet_the_constraints_without_minimising() {
    for_seeds(100, |random| {
        let (size, mut rows) = few_rows(random);
        rows.push(vec![1.0; size]);
        let (matrix, targets) = (sparse(&rows), times(&rows, &random.distribution(size)));
        let mut space = Space::of_simplex(size);
        let mut family = MixtureFamily::new(&mut space, &matrix, &targets).unwrap();
        let mut point = Coordinates::new(random.vector(size, -1.0..1.0));
        assert!(
            space.compute_mean(&mut point).unwrap()
                && family.update_duals(&mut space, &point).unwrap()
        );
        family.correct(&mut point.eta);
        assert_close(&times(&rows, &point.eta), &targets, 1e-13);
    });
}

#[test]
fn a_state_s_curvature_is_the_derivative_of_its_mean() {
    for_seeds(20, |random| {
        let size = random.size(2..5);
        let (theta, direction) = (random.hermitian(size), random.hermitian(size));
        let mut states = super::states::States::new(size);
        let [ahead, behind, here] = [1e-5, -1e-5, 0.0].map(|length| {
            let (mut moved, mut eta) = (theta.clone(), theta.clone());
            add_scaled(&mut moved, length, &direction);
            states.mean(&moved, &mut eta).unwrap();
            eta
        });
        let mut product = here.clone();
        states.curvature(&theta, &here, &direction, &mut product).unwrap();
        let slope: Vec<f64> = ahead.iter().zip(behind).map(|(a, b)| (a - b) / 2e-5).collect();
        assert_close(&product, &slope, 1e-8);
    });
}
