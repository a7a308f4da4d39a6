//! The linear maps on every instruction set, against their definitions.

use faer::c64;

use crate::linalg::hermitian::view;
use crate::maps::gauss_transform::GaussTransform;
use crate::maps::kronecker::{Factor, LogFactor, multiply};
use crate::maps::pauli::Pauli;
use crate::runtime::threads::Workers;
use crate::simd::testing::on_each_instruction_set;
use crate::simd::vector::{dot, largest, smallest};
use crate::testing::{assert_close, for_seeds};

#[test]
fn a_kronecker_product_acts_as_its_entries_do() {
    for_seeds(12, |random| {
        let [n, m, p, q] = [(); 4].map(|()| random.size(1..20));
        let mut first = random.vector(n * m, 0.0..1.0);
        (0..n * m).filter(|k| (k / m).abs_diff(k % m) > 3).for_each(|k| first[k] = 0.0);
        let (second, tensor) = (random.vector(q * p, 0.0..1.0), random.vector(m * q, -1.0..1.0));
        let entry = |x: usize, y: usize| first[x / p * m + y / q] * second[y % q * p + x % p];
        let expected: Vec<f64> =
            (0..n * p).map(|x| (0..m * q).map(|y| entry(x, y) * tensor[y]).sum()).collect();
        let factors = [&Factor::new(&first, m, false), &Factor::new(&second, p, true)];
        on_each_instruction_set(|| {
            let (mut found, workers) = (vec![0.0; n * p], Workers::new(Some(2), usize::MAX));
            multiply(&factors, &tensor, &mut found, &mut Default::default(), workers);
            assert_close(&found, &expected, 1e-13);
        });
    });
}

#[test]
fn a_factor_acts_on_logarithms_of_any_range() {
    for_seeds(12, |random| {
        let ([n, m, lines], range) =
            ([(); 3].map(|()| random.size(2..40)), 4f64.powi(random.size(0..8) as i32));
        let (exponents, mut logs) =
            (random.vector(n * m, 0.0..range), random.vector(m * lines, -range..range));
        logs[0] = f64::NEG_INFINITY;
        let log_sum = |k: usize| {
            let terms: Vec<f64> =
                (0..m).map(|j| logs[j * lines + k / n] - exponents[k % n * m + j]).collect();
            largest(&terms)
                + terms.iter().map(|term| (term - largest(&terms)).exp()).sum::<f64>().ln()
        };
        let expected: Vec<f64> = (0..lines * n).map(log_sum).collect();
        on_each_instruction_set(|| {
            let found = LogFactor::new(&exponents, m, false).apply(&logs, Workers::ONE);
            assert_close(&found, &expected, 2e-15 * (1.0 + range));
        });
    });
}

#[test]
fn the_gauss_transform_has_only_relative_errors() {
    for_seeds(12, |random| {
        let mut levels = [(); 2].map(|()| random.vector(20, 5.0..8.0));
        levels.iter_mut().for_each(|axis| axis.sort_by(f64::total_cmp));
        let slope = random.vector(1, 0.01..5.0)[0];
        let halves = GaussTransform::new((&levels[0], &levels[1]), slope, 200.0, 100).unwrap();
        for (x, row) in levels[0].iter().zip(halves.rows.chunks(halves.nodes)) {
            for (y, column) in levels[1].iter().zip(halves.columns.chunks(halves.nodes)) {
                assert_close(&[dot(row, column) * (slope * (x - y).powi(2)).exp()], &[1.0], 5e-14);
            }
        }
    });
}

#[test]
fn pauli_outcomes_are_those_of_product_kets_and_the_sweep_is_their_adjoint() {
    let (half, one, i) = (0.5f64.sqrt(), c64::new(1.0, 0.0), c64::new(0.0, 1.0));
    let kets = [one, -one, i, -i].map(|phase| [one * half, phase * half]);
    let kets = [&kets[..], &[[one, one * 0.0], [one * 0.0, one]]].concat();
    for qubits in 1..=5u32 {
        for_seeds(1, |random| {
            let (side, outcomes) = (1usize << qubits, 6usize.pow(qubits));
            let (state, weights) = (random.state(side, 2), random.vector(outcomes, -1.0..1.0));
            let probability = |k: usize| {
                let entry = |x: usize| {
                    (0..qubits).fold(one, |all, q| all * kets[k / 6usize.pow(q) % 6][x >> q & 1])
                };
                let ket: Vec<c64> = (0..side).map(entry).collect();
                let term = |xy: usize| {
                    (ket[xy / side].conj()
                        * view(&state, side)[(xy / side, xy % side)]
                        * ket[xy % side])
                        .re
                };
                (0..side * side).map(term).sum::<f64>()
            };
            on_each_instruction_set(|| {
                let (mut map, mut image) = (Pauli::new(qubits as usize, None), state.clone());
                let found = map.probabilities(&state);
                (0..outcomes)
                    .step_by(1 + outcomes / 50)
                    .for_each(|k| assert_close(&found[k..=k], &[probability(k)], 1e-15));
                let reweigh = |weights: &[f64], values: &mut [f64]| {
                    let total = dot(weights, values);
                    values.copy_from_slice(weights);
                    total
                };
                let total = map.sweep(&state, &weights, &reweigh, &mut image);
                assert_close(&[total, dot(&image, &state)], &[dot(&weights, &found); 2], 1e-12);
            });
        });
    }
}

#[test]
fn the_extremes_of_a_long_vector_pass_over_nan() {
    for place in [0, 130, 300] {
        let mut values = vec![f64::NAN; 301];
        (values[place], values[7]) = (2.0, -3.0);
        on_each_instruction_set(|| assert_eq!((smallest(&values), largest(&values)), (-3.0, 2.0)));
    }
}
