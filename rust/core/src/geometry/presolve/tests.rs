//! Conditioning, facial reduction and Farkas certificates, on planted constraints.

use super::conditioning::Conditioned;
use super::{Constraints, Linear, Presolve};
use crate::geometry::cone::Cone;
use crate::geometry::space::Space;
use crate::linalg::double_double::{combined, rounded};
use crate::linalg::hermitian::{Spectrum, eigenvalues, view, write};
use crate::simd::vector::{add_scaled, dot, norm, scale, smallest};
use crate::solver::phase_one::maximise_margin;
use crate::testing::{assert_close, for_seeds, sparse, times, transposed_times};
use crate::{Error, Options, Result};

fn conditioned(rows: &[Vec<f64>]) -> Conditioned {
    let errors: Vec<f64> = rows.iter().map(|row| f64::EPSILON * norm(row)).collect();
    Conditioned::new(&sparse(rows), &errors, &Options::default()).unwrap()
}

/// Also returns the cone that is left.
fn presolved(cone: Cone, rows: &[Vec<f64>], sides: &[f64]) -> Result<(Presolve, Cone)> {
    let exactly = Some(Linear { rows: sparse(rows), sides: sides.to_vec() });
    let (constraints, mut space) =
        (Constraints { exactly, ..Default::default() }, Space::of_cone(cone, 0));
    let presolve = Presolve::new(&mut space, &constraints, maximise_margin, &Options::default())?;
    Ok((presolve, space.cone().unwrap()))
}

#[track_caller]
fn assert_strictly_feasible(presolve: &Presolve, face: Cone, rows: &[Vec<f64>], sides: &[f64]) {
    let slater = presolve.slater.as_ref().unwrap();
    assert!(presolve.unproved.is_none() && slater.margin > 0.0);
    assert!(face.least(&slater.point) >= 0.99 * slater.margin);
    assert_close(&times(rows, &presolve.lift(&slater.point)), sides, 1e-10);
}

#[test]
fn nearly_parallel_rows_become_well_conditioned_and_keep_their_span() {
    for_seeds(100, |random| {
        let (width, digits) = (random.size(8..40), random.size(3..10));
        let mut rows = random.rows(4, width);
        for k in 1..4 {
            scale(&mut rows[k], 0.1f64.powi(digits as i32));
            let first = rows[0].clone();
            add_scaled(&mut rows[k], 1.0, &first);
        }
        let found = conditioned(&rows);
        assert!(found.rows.height() == 4 && found.dependent.is_empty() && !found.lost);
        let new: Vec<Vec<f64>> = (0..4).map(|k| found.rows.dense_row(k)).collect();
        for (row, weights) in new.iter().zip(&found.combinations) {
            assert_close(row, &rounded(&combined(weights, &sparse(&rows))), 1e-15);
        }
        let gram: Vec<f64> =
            new.iter().flat_map(|row| times(&new, row)).flat_map(|re| [re, 0.0]).collect();
        let least = eigenvalues(view(&gram, 4))[0].sqrt();
        assert!(least > 0.1 && least * found.condition >= 1.0, "{least} {}", found.condition);
    });
}

#[test]
fn a_row_that_the_others_give_is_dropped_with_its_combination() {
    for_seeds(100, |random| {
        let (width, count) = (random.size(8..40), random.size(1..5));
        let mut rows = random.rows(count, width);
        rows.push(transposed_times(&rows, &random.vector(count, 0.5..2.0)));
        let found = conditioned(&rows);
        assert_eq!((found.rows.height(), found.dependent.len(), found.lost), (count, 1, false));
        let rest = rounded(&combined(&found.dependent[0].weights, &sparse(&rows)));
        assert_close(&rest, &vec![0.0; width], 1e-13);
    });
}

#[test]
fn constraints_with_an_interior_keep_the_whole_cone() {
    for_seeds(100, |random| {
        let cone = Cone { side: 0, scalars: random.size(6..30) };
        let rows = random.rows(4, cone.scalars);
        let member: Vec<f64> =
            random.vector(cone.scalars, -12.0..0.0).iter().map(|log| log.exp()).collect();
        let sides: Vec<f64> =
            times(&rows, &member).iter().map(|side| side / member.iter().sum::<f64>()).collect();
        let (presolve, face) = presolved(cone, &rows, &sides).unwrap();
        assert_eq!(face, cone);
        assert_strictly_feasible(&presolve, face, &rows, &sides);
    });
}

#[test]
fn facial_reduction_finds_the_planted_support() {
    for_seeds(100, |random| {
        let (size, support) = (random.size(12..30), random.size(4..10));
        let mut member = random.distribution(support);
        member.resize(size, 0.0);
        // No row shows the face by itself: the last less the first does.
        let mut rows = random.rows(2, size);
        let exposing = [vec![0.0; support], random.vector(size - support, 0.1..1.0)].concat();
        rows.push(rows[0].iter().zip(exposing).map(|(entry, added)| entry + added).collect());
        let sides = times(&rows, &member);
        let (presolve, face) = presolved(Cone { side: 0, scalars: size }, &rows, &sides).unwrap();
        assert_eq!(face.scalars, support);
        assert_strictly_feasible(&presolve, face, &rows, &sides);
        let lifted = presolve.lift(&presolve.slater.as_ref().unwrap().point);
        assert!(lifted[support..].iter().all(|mass| *mass < 1e-15));
    });
}

#[test]
fn facial_reduction_finds_the_planted_range_of_a_state() {
    for_seeds(30, |random| {
        let (size, rank) = (random.size(4..7), random.size(2..4));
        let member = random.state(size, rank);
        let (mut exposing, other) = (member.clone(), random.hermitian(size));
        let kernel = Spectrum::new(view(&member, size)).map(|value| f64::from(value < 1e-10));
        write(&kernel, &mut exposing);
        add_scaled(&mut exposing, 0.5, &other);
        let rows = [other, exposing];
        let sides = times(&rows, &member);
        let (presolve, face) = presolved(Cone { side: size, scalars: 0 }, &rows, &sides).unwrap();
        assert_eq!(face.side, rank);
        assert_strictly_feasible(&presolve, face, &rows, &sides);
    });
}

#[test]
fn infeasible_constraints_get_a_farkas_certificate() {
    for_seeds(100, |random| {
        let cone = Cone { side: 0, scalars: random.size(6..30) };
        let (rows, planted) = (random.rows(3, cone.scalars), random.vector(3, -1.0..1.0));
        // Each side can be met, but their planted combination lies just out of reach.
        let mut sides = times(&rows, &random.distribution(cone.scalars));
        let excess = dot(&planted, &sides) - smallest(&transposed_times(&rows, &planted)) + 1e-6;
        add_scaled(&mut sides, -excess / dot(&planted, &planted), &planted);
        let Err(Error::InfeasibleConstraints { certificate, .. }) = presolved(cone, &rows, &sides)
        else {
            panic!("the constraints were not refused");
        };
        assert!(smallest(&transposed_times(&rows, &certificate)) > dot(&certificate, &sides));
    });
}
