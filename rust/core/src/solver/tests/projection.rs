//! Each linear map of the e-projection, against its stored matrix.

use std::borrow::Cow;
use std::iter::zip;

use crate::maps::design::Design;
use crate::maps::margins::dense::Margins;
use crate::maps::margins::{Incidence, IndicatorRows};
use crate::runtime::threads::Workers;
use crate::simd::products::Dense;
use crate::simd::testing::on_each_instruction_set;
use crate::simd::vector::{dot, largest};
use crate::solver::driver::Iteration;
use crate::solver::projection::ascent::DualAscent;
use crate::solver::projection::covariates::{CovariateDual, SurveyData};
use crate::solver::projection::dual::Dual;
use crate::solver::projection::scaling::ScalingDual;
use crate::testing::{Random, assert_close, for_seeds, sparse, times, transposed_times};
use crate::{Error, Result};

const PAIRS: [&[usize]; 3] = [&[0, 1], &[0, 2], &[1, 2]];

/// The pair margins of a table of three axes.
fn margin_rows(shape: [usize; 3]) -> Vec<Vec<f64>> {
    let index =
        |cell: usize| [cell / (shape[1] * shape[2]), cell / shape[2] % shape[1], cell % shape[2]];
    let rows_of = |kept: &'static [usize]| {
        let place = move |cell: usize| index(cell)[kept[0]] * shape[kept[1]] + index(cell)[kept[1]];
        (0..shape[kept[0]] * shape[kept[1]]).map(move |row| {
            (0..shape.iter().product()).map(|cell| f64::from(place(cell) == row)).collect()
        })
    };
    PAIRS.into_iter().flat_map(rows_of).collect()
}

/// A reference, and a distribution that is the nearest to it of all with its sums, with that divergence.
fn planted(random: &mut Random, rows: &[Vec<f64>]) -> (Vec<f64>, Vec<f64>, f64) {
    let reference = random.distribution(rows[0].len());
    let scores = transposed_times(rows, &random.vector(rows.len(), -1.0..1.0));
    let mut best: Vec<f64> = zip(&reference, scores).map(|(r, score)| r * score.exp()).collect();
    crate::simd::vector::normalise(&mut best);
    let divergence = zip(&best, &reference).map(|(p, r)| p * (p / r).ln()).sum();
    (reference, best, divergence)
}

/// Asserts that every step's bounds hold `truth`, and that the last are close.
fn solved<D: Dual>(dual: D, truth: f64) -> Result<D> {
    let mut ascent = DualAscent::from_zero(dual)?;
    while ascent.advance(1)? {
        let bounds = ascent.bounds()?;
        assert!(bounds.lower <= truth && truth <= bounds.upper, "{bounds:?} misses {truth}");
    }
    assert!(ascent.confirm()?.gap() <= 1e-10);
    Ok(ascent.dual)
}

fn covariates<'a>(
    cells: &'a [f64],
    reference: &'a [f64],
    targets: Vec<f64>,
) -> Result<CovariateDual<'a>> {
    let rows = Dense { values: cells, width: targets.len() };
    let survey = SurveyData {
        design: Design { units: reference.len(), sparse: None, rows, columns: Vec::new() },
        weights: reference.into(),
        sigmas: vec![0.0; targets.len()],
        targets,
        limits: (0.0, f64::INFINITY),
    };
    CovariateDual::new(survey, &|_| Ok(()), Workers::ONE)
}

fn by_units(rows: &[Vec<f64>]) -> Vec<f64> {
    (0..rows[0].len()).flat_map(|unit| rows.iter().map(move |row| row[unit])).collect()
}

#[test]
fn all_maps_of_a_table_find_its_planted_projection() {
    on_each_instruction_set(|| {
        for_seeds(3, |random| {
            let shape = [random.size(2..4), random.size(2..4), random.size(2..12)];
            let rows = margin_rows(shape);
            let (reference, best, truth) = planted(random, &rows);
            let (targets, matrix, cells) = (times(&rows, &best), sparse(&rows), by_units(&rows));

            let maps: [Box<dyn Incidence>; 2] = [
                Box::new(Margins::new(&shape, &PAIRS, Workers::ONE)),
                Box::new(IndicatorRows::new(Cow::Borrowed(&matrix), &[])),
            ];
            for map in maps {
                let dual =
                    ScalingDual::new(map, (Some(&reference), 1.0), targets.clone(), Workers::ONE);
                assert_close(&solved(dual.unwrap(), truth).unwrap().into_table(), &best, 1e-12);
            }

            let dual = covariates(&cells, &reference, targets).unwrap();
            assert_close(&solved(dual, truth).unwrap().weights, &best, 1e-12);
        });
    });
}

#[test]
fn a_conflict_gives_a_farkas_certificate() {
    // Three binary variables cannot be equal, equal and unequal in pairs.
    let (rows, equal, unequal) =
        (margin_rows([2; 3]), [0.45, 0.05, 0.05, 0.45], [0.05, 0.45, 0.45, 0.05]);
    let targets = [equal, equal, unequal].concat();
    let map = Box::new(Margins::new(&[2; 3], &PAIRS, Workers::ONE));
    let dual = ScalingDual::new(map, (None, 1.0), targets.clone(), Workers::ONE).unwrap();
    let Err(Error::InfeasibleConstraints { certificate, .. }) = solved(dual, f64::INFINITY) else {
        panic!("no conflict was found");
    };
    assert!(dot(&certificate, &targets) > largest(&transposed_times(&rows, &certificate)));
}
