//! Whole solves on every instruction set, checked against closed forms. No size is a multiple of a
//! register's width, so partial vectors are tested. The solves use one thread, because the choice
//! of instruction set applies only to the test's thread.

use std::f64::consts::LN_2;

use ndarray::{Array1, Array2, Array3, array};

use super::continuous::Law;
use super::mixture::Likelihoods;
use super::quantum::holevo_capacity;
use crate::simd::testing::on_each_instruction_set;
use crate::{
    BottleneckProblem, CapacityProblem, Channel, Distortion, Error, Method, Metric, Minimization,
    Options, RateDistortionProblem, Report, Simplex, Status, Target, UniqueInformationProblem,
};

fn with(method: Method) -> Options<'static> {
    Options { method, threads: Some(1), ..Options::default() }
}

fn entropy(masses: impl IntoIterator<Item = f64>) -> f64 {
    masses.into_iter().map(|mass| -mass * mass.ln()).sum()
}

fn binary_entropy(chance: f64) -> f64 {
    entropy([chance, 1.0 - chance])
}

#[track_caller]
fn assert_proves(report: &Report, optimum: f64) {
    assert_eq!(report.status, Status::Converged, "{report:?}");
    assert!(report.lower <= optimum && optimum <= report.upper, "{optimum} is outside {report:?}");
}

#[test]
fn hamming_distortion_with_a_forbidden_output() {
    let (size, limit) = (37, 0.1);
    let source = Array1::linspace(1.0, 2.0, size) / (1.5 * size as f64);
    let distortion = Array2::from_shape_fn((size, size + 1), |(x, y)| {
        if y == size { f64::INFINITY } else { f64::from(x != y) }
    });
    let others = size as f64 - 1.0;
    let rate = entropy(source.clone()) - binary_entropy(limit) - limit * others.ln();
    let beta = (others * (1.0 - limit) / limit).ln();
    let solve = |target, method| {
        RateDistortionProblem::new(source.view(), Distortion::Matrix(distortion.view()), target)
            .solve(&with(method))
            .unwrap()
            .report
    };
    on_each_instruction_set(|| {
        for method in [Method::Auto, Method::Em, Method::Bregman] {
            assert_proves(&solve(Target::MaxDistortion(limit), method), rate);
        }
        assert_proves(&solve(Target::MaxRate(rate), Method::Auto), limit);
        assert_proves(&solve(Target::Beta(beta), Method::Blahut), rate + beta * limit);
    });
}

#[test]
fn a_band_of_points_meets_the_shannon_bound() {
    // The source is an output plus Gibbs noise, which makes that output optimal.
    let (size, beta) = (301, 0.5);
    let noise = |error: f64| (-beta * error * error).exp();
    let levels = Array2::from_shape_fn((size, 1), |(k, _)| k as f64);
    let mut source = Array1::from_shape_fn(size, |x| {
        (12..size - 12).map(|y| (1 + y % 7) as f64 * noise(x as f64 - y as f64)).sum::<f64>()
    });
    source /= source.sum();
    let partition: f64 = (-30..=30).map(|error| noise(error.into())).sum();
    let points = Distortion::Points {
        samples: levels.view(),
        reproductions: levels.view(),
        metric: Metric::SquaredError,
    };
    let problem = RateDistortionProblem::new(source.view(), points, Target::Beta(beta));
    on_each_instruction_set(|| {
        let found = problem.solve(&with(Method::Auto)).unwrap();
        assert_proves(&found.report, entropy(source.clone()) - partition.ln());
    });
}

#[test]
fn capacity_under_a_cost_that_binds() {
    // One input is free and the others cost 1. Every input is erased with the same chance.
    let (size, erased, limit) = (43, 0.3, 0.2);
    let channel = Array2::from_shape_fn((size, size + 1), |(x, y)| {
        if y == size { erased } else { (1.0 - erased) * f64::from(x == y) }
    });
    let (costs, limits) = (Array2::from_shape_fn((1, size), |(_, x)| f64::from(x > 0)), [limit]);
    let problem =
        CapacityProblem { costs: Some((costs.view(), (&limits).into())), ..Default::default() };
    let capacity = (1.0 - erased) * (binary_entropy(limit) + limit * (size as f64 - 1.0).ln());
    on_each_instruction_set(|| {
        for method in [Method::Auto, Method::Em, Method::Bregman, Method::Blahut] {
            let found = problem.solve(Channel::Dense(channel.view()), &with(method)).unwrap();
            assert_proves(&found.report, capacity);
        }
    });
}

#[test]
fn not_a_number_is_refused_in_every_lane() {
    let (size, options) = (11, with(Method::Auto));
    on_each_instruction_set(|| {
        for place in 0..size {
            let (source, clean) = (Array1::ones(size), Array2::eye(size));
            let (mut bad_source, mut bad) = (source.clone(), clean.clone());
            (bad_source[place], bad[(3, place)]) = (f64::NAN, f64::NAN);
            let rate = |source: &Array1<f64>, matrix: &Array2<f64>| {
                let distortion = Distortion::Matrix(matrix.view());
                RateDistortionProblem::new(source.view(), distortion, Target::Beta(1.0))
                    .solve(&options)
                    .err()
            };
            for error in [
                rate(&bad_source, &clean),
                rate(&source, &bad),
                CapacityProblem::default().solve(Channel::Dense(bad.view()), &options).err(),
                BottleneckProblem::new(2.0).solve(bad.view(), &options).err(),
            ] {
                let named = format!("{place}]");
                assert!(
                    matches!(&error, Some(Error::Invalid(text)) if text.contains(&named)),
                    "{error:?}"
                );
            }
        }
    });
}

#[test]
fn the_bottleneck_finds_separate_groups() {
    // With this many labels and such sparse clusters, the sparse steps run.
    let (size, groups, beta) = (115, 23, 30.0);
    let joint = Array2::from_shape_fn((size, size), |(x, y)| f64::from(x % groups == y % groups));
    on_each_instruction_set(|| {
        let found = BottleneckProblem::new(beta).solve(joint.view(), &with(Method::Auto)).unwrap();
        let least = (1.0 - beta) * (groups as f64).ln();
        assert!((found.report.value - least).abs() < 1e-8, "{:?}", found.report);
    });
}

#[test]
fn a_mixture_drops_the_component_that_explains_nothing_well() {
    let size = 21;
    let logs = Array2::from_shape_fn((size, size + 1), |(i, j)| {
        if j == size { 0.01f64.ln() } else { f64::from(i == j).ln() }
    });
    let weights = Array1::linspace(1.0, 2.0, size) / (1.5 * size as f64);
    let likelihoods =
        Likelihoods { log: true, ..Likelihoods::of_rows(logs.as_slice().unwrap(), size + 1) };
    on_each_instruction_set(|| {
        let found = likelihoods.solve(weights.as_slice(), None, &with(Method::Auto)).unwrap();
        assert_proves(&found.report, -entropy(weights.clone()));
        assert_eq!(found.proportions[size], 0.0);
    });
}

#[test]
fn greatest_entropy_under_a_mean_is_geometric() {
    let (size, ratio) = (35, 0.8f64);
    let rows = Array2::from_shape_fn((1, size), |(_, k)| k as f64);
    let powers = rows.row(0).mapv(|k| ratio.powf(k));
    let geometric = &powers / powers.sum();
    let mean = rows.dot(&geometric);
    let problem = Minimization {
        constraints: Some((rows.view(), mean.view())),
        convex: true,
        ..Minimization::default()
    };
    let mut negentropy = |eta: &[f64], omega: &mut [f64]| {
        omega.iter_mut().zip(eta).for_each(|(out, mass)| *out = mass.ln());
        Ok(())
    };
    on_each_instruction_set(|| {
        let found = problem.solve(&mut Simplex::new(size), &mut negentropy, &with(Method::Auto));
        assert_proves(&found.unwrap().report, -entropy(geometric.clone()));
    });
}

#[test]
fn two_binomial_trials() {
    on_each_instruction_set(|| {
        let found = Law::Binomial { trials: 2 }.capacity(f64::INFINITY, &[], &with(Method::Auto));
        assert_proves(&found.unwrap().report, (17.0f64 / 8.0).ln());
    });
}

#[test]
fn the_information_of_a_conjunction() {
    let joint = Array3::from_shape_fn((2, 2, 2), |(s, x, y)| f64::from(s == x * y));
    on_each_instruction_set(|| {
        let found = UniqueInformationProblem::new(joint.view())
            .unwrap()
            .solve(&with(Method::Auto))
            .unwrap();
        assert_proves(&found.report, 0.0);
        assert!((found.synergy - LN_2 / 2.0).abs() < 1e-8);
    });
}

#[test]
fn two_pure_states() {
    let states = array![[1.0, 0.0, 0.0, 0.0], [0.5, 0.5, 0.5, 0.5]];
    let flat: Vec<f64> = states.iter().flat_map(|&real| [real, 0.0]).collect();
    on_each_instruction_set(|| {
        let found =
            holevo_capacity(&CapacityProblem::default(), &flat, 2, &[0.0; 2], &with(Method::Auto));
        assert_proves(&found.unwrap().report, binary_entropy((1.0 + 0.5f64.sqrt()) / 2.0));
    });
}
