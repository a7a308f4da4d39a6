//! Every kernel on every instruction set that this machine has, against plain arithmetic.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::lanes::{each_vector, kernel};
use super::literal_step::{DerivedMasses, Part, PivotedTable, derive, many_steps, move_cells};
use super::metric::{Metric, distances};
use super::picked_rows::{add_to_picked, mix_picked, negentropy_gains};
use super::products::{Dense, Fused};
use super::softmax::column_softmax;
use super::testing::on_each_instruction_set;
use super::tiles::{Logs, Tiles, mix_and_score};
use super::tilt::{RowTilt, add_row, mean_offset, tilt_row};
use super::vector::{
    absolute_difference, absolute_dot, add_scaled, add_squares, clipped_log, dot, exp_shifted,
    finite_range, mass_summary, negated_log_of_negated, weighted_squares,
};
use crate::linalg::cholesky::Cholesky;
use crate::linalg::gram::{SlabGram, SlabLayout, Vectors};
use crate::runtime::threads::Workers;

/// Asserts that `compute` gives the plain instruction set's numbers on all the others.
fn same_everywhere(compute: impl Fn() -> Vec<f64>) -> Vec<f64> {
    let mut plain = None;
    on_each_instruction_set(|| {
        let found = compute();
        assert_close(&found, plain.get_or_insert(found.clone()));
    });
    plain.unwrap()
}

fn assert_close(found: &[f64], expected: &[f64]) {
    assert_eq!(found.len(), expected.len());
    for (a, b) in found.iter().zip(expected) {
        assert!(a == b || (a - b).abs() <= 1e-11 * (1.0 + b.abs()), "{a} is not {b}");
    }
}

fn ulps(found: f64, expected: f64) -> u64 {
    found.to_bits().abs_diff(expected.to_bits())
}

#[test]
fn exp_matches_the_standard_one_over_its_whole_range() {
    let sweep = (0..=400_000).map(|k| -708.38 + 1418.16 * f64::from(k) / 400_000.0);
    let near_zero = (0..1000).flat_map(|k| [0.5f64.powi(k), -(0.5f64.powi(k))]);
    let arguments: Vec<f64> = sweep.chain(near_zero).collect();
    // Short runs take the one-register path, long ones the interleaved path.
    for run in [3, 1000] {
        on_each_instruction_set(|| {
            let mut found = arguments.clone();
            found.chunks_mut(run).for_each(|part| _ = exp_shifted(part, 0.0));
            for (x, found) in arguments.iter().zip(found) {
                assert!(ulps(found, x.exp()) <= 2, "exp({x}) = {found}");
            }
            let mut ends = [f64::NEG_INFINITY, -1e300, -709.0, 0.0, 709.79, 1e300, f64::INFINITY];
            exp_shifted(&mut ends, 0.0);
            assert_eq!(ends, [0.0, 0.0, 0.0, 1.0, f64::INFINITY, f64::INFINITY, f64::INFINITY]);
        });
    }
}

#[test]
fn log_matches_the_standard_one_over_its_whole_range() {
    let (least, most) = (f64::MIN_POSITIVE.to_bits(), f64::MAX.to_bits());
    let sweep = (least..=most).step_by(((most - least) / 400_001) as usize).map(f64::from_bits);
    let near_one = (0..100_000).map(|k| 0.5 + 1.5e-5 * f64::from(k));
    let next_to_one = (1..53).flat_map(|k| [1.0 + 0.5f64.powi(k), 1.0 - 0.5f64.powi(k)]);
    let arguments: Vec<f64> =
        sweep.chain(near_one).chain(next_to_one).chain([1.0, f64::MAX]).collect();
    for run in [3, 1000] {
        on_each_instruction_set(|| {
            let mut found = vec![0.0; arguments.len()];
            for (values, logs) in arguments.chunks(run).zip(found.chunks_mut(run)) {
                clipped_log(values, f64::MIN_POSITIVE, logs);
            }
            for (x, found) in arguments.iter().zip(found) {
                assert!(ulps(found, x.ln()) <= 2, "log({x}) = {found}");
            }
            let mut clipped = [0.0; 3];
            clipped_log(&[-3.0, 0.0, 5e-324], 1e-4, &mut clipped);
            assert_close(&clipped, &[1e-4f64.ln(); 3]);
        });
    }
}

kernel! {
    /// Writes each pair's maximum and minimum, and returns the number of lanes.
    fn extremes(simd, left: &[f64], right: &[f64], most: &mut [f64], least: &mut [f64]) -> usize {
        each_vector!(simd, 0, left.len(), |at| {
            at.store(most, at.load(left).max(at.load(right)));
            at.store(least, at.load(left).min(at.load(right)));
        });
        S::F64_LANES
    }
}

#[test]
fn max_and_min_give_the_second_operand_beside_not_a_number() {
    let (left, right) = ([f64::NAN, 1.0, 2.0].repeat(5), [1.0, f64::NAN, 3.0].repeat(5));
    let mut widths = Vec::new();
    on_each_instruction_set(|| {
        let (mut most, mut least) = ([0.0; 15], [0.0; 15]);
        widths.push(extremes(&left, &right, &mut most, &mut least));
        assert_eq!(format!("{most:?}"), format!("{right:?}"));
        assert_eq!(format!("{least:?}"), format!("{:?}", [1.0, f64::NAN, 2.0].repeat(5)));
    });
    assert!(widths.contains(&1) && widths.contains(&8));
    assert_eq!(widths.contains(&2), cfg!(target_arch = "aarch64"));
}

/// A width, and the entries of a matrix with that width.
fn matrices() -> impl Strategy<Value = (usize, Vec<f64>)> {
    (1..14usize, 1..75usize)
        .prop_flat_map(|(height, width)| (Just(width), vec(0.01..2.0, height * width)))
}

fn inner(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).map(|(a, b)| a * b).sum()
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn reductions(values in vec(0.0..3.0f64, 1..100)) {
        let found = same_everywhere(|| {
            let (whole, range) = (mass_summary(&values), finite_range(&values));
            vec![dot(&values, &values), whole.sum, whole.negentropy, range.0, range.1, mean_offset(&values, &values, 0.0)]
        });
        let (square, negentropy) = (inner(&values, &values), values.iter().map(|v| v * v.ln()).sum());
        let (least, most) = values.iter().fold((9.0, 0.0), |(a, b), &v| (v.min(a), v.max(b)));
        assert_close(&found, &[square, values.iter().sum(), negentropy, least, most, square]);
    }

    #[test]
    fn signed_operations(values in vec(-3.0..3.0f64, 1..100)) {
        let found = same_everywhere(|| {
            let (mut logs, ones) = (vec![0.0; values.len()], vec![1.0; values.len()]);
            negated_log_of_negated(&values, 0.1, &mut logs);
            add_scaled(&mut logs, 2.0, &values);
            [logs, vec![absolute_dot(&values, &ones)]].concat()
        });
        let logs = values.iter().map(|v| 2.0 * v - (-v).max(0.1).ln());
        assert_close(&found, &logs.chain([values.iter().map(|v| v.abs()).sum()]).collect::<Vec<_>>());
    }

    #[test]
    fn picked_rows(values in vec(0.01..2.0f64, 6..300)) {
        let (width, picked, weights) = (values.len() / 6, [2, 0], [0.3, 0.7]);
        let found = same_everywhere(|| {
            let (mut mixed, mut gains, mut table) = (vec![1.0; width], vec![1.0; width], values.clone());
            mix_picked(&values, &picked, &weights, &mut mixed);
            negentropy_gains(&values, &picked, &weights, &mut gains);
            add_to_picked(&mut table, &picked, &weights, &mixed);
            [mixed, gains, table[2 * width..][..width].to_vec()].concat()
        });
        let cell = |row: usize, k: usize| values[row * width + k];
        let mixed = |k: usize| 0.3 * cell(2, k) + 0.7 * cell(0, k);
        let gain = |row: usize, mass: f64, k| (cell(row, k) + mass) * (cell(row, k) + mass).ln() - cell(row + 1, k);
        let expected = (0..width).map(mixed).chain((0..width).map(|k| gain(4, 0.3, k) + gain(0, 0.7, k)));
        assert_close(&found, &expected.chain((0..width).map(|k| cell(2, k) + 0.3 * mixed(k))).collect::<Vec<_>>());
    }

    #[test]
    fn mixtures_on_tiles(values in vec(0.01..2.0f64, 3..700)) {
        let (width, chosen, weights) = (values.len() / 3, [2, 0], [0.3, 0.7]);
        let row = |x: u32| &values[x as usize * width..][..width];
        let found = same_everywhere(|| {
            let (mut logs, mut dots) = (Logs::default(), vec![0.0; 2]);
            for (_, size, rows) in Tiles::new(3, width, |x| values[x * width..][..width].to_vec()).each() {
                mix_and_score((size, rows), &chosen, &weights, &mut logs, &mut dots);
            }
            dots
        });
        let logs: Vec<f64> = row(2).iter().zip(row(0)).map(|(a, b)| (0.3 * a + 0.7 * b).ln()).collect();
        assert_close(&found, &chosen.map(|x| inner(row(x), &logs)));
    }

    #[test]
    fn sweeps((width, values) in prop_oneof![matrices(), (Just(531), vec(0.01..2.0, 9 * 531))]) {
        let (matrix, vector) = (Dense { values: &values, width }, &values[..width]);
        let dots: Vec<f64> = values.chunks(width).map(|row| inner(row, vector)).collect();
        let weight = |row: usize, dot: f64| (row % 3) as f64 / dot;
        let weights: Vec<f64> = dots.iter().enumerate().map(|(row, &dot)| weight(row, dot)).collect();
        let column = |y: usize| values.chunks(width).zip(&weights).map(|(row, w)| w * row[y]).sum();
        let expected = [dots.clone(), (0..width).map(column).collect()].concat();
        for fused in [true, false] {
            let found = same_everywhere(|| {
                let (mut dots, mut sums) = (vec![0.0; weights.len()], vec![0.0; width]);
                if fused {
                    matrix.fused(Fused { first: 0, vector, weight, dots: &mut dots, sums: &mut sums });
                } else {
                    matrix.products(0, vector, &mut dots);
                    matrix.combine(0, &weights, &mut sums);
                }
                [dots, sums].concat()
            });
            assert_close(&found, &expected);
        }
    }

    #[test]
    fn tilts(weights in vec(0.01..2.0f64, 2..70), slope in prop_oneof![Just(0.0), 0.0..50.0]) {
        let (mut values, width) = (weights.clone(), weights.len());
        values[0] = f64::INFINITY;
        let found = same_everywhere(|| {
            let (mut kernel, mut weighted, mut sums) = (vec![0.0; width], vec![0.0; width], vec![0.0; 2 * width]);
            let tilt = RowTilt { origin: 0.0, slope, scale: 1.0 };
            let moments = tilt_row(tilt, &values, &weights, &mut kernel, &mut weighted);
            let (plain, centred) = sums.split_at_mut(kernel.len());
            add_row(0.5, 0.25, &kernel, &weighted, plain, centred);
            [&moments[..], &sums].concat()
        });
        let moment = |order| values[1..].iter().map(|v| v * (-slope * v).exp() * v.powi(order)).sum();
        assert_close(&found[..4], &[moment(0), moment(1), moment(2), 0.0]);
    }

    #[test]
    fn cell_moves((width, values) in matrices()) {
        let (height, stride) = (values.len() / width, width.next_multiple_of(4));
        let spread: Vec<f64> = values.iter().cycle().take(height * stride).copied().collect();
        let frame = PivotedTable {
            stride, anchors: &vec![0; height], row_masses: &values[..height], extra: Some((0, 1, 0.5)),
            budget: 2.0, reserve: 3.0, shift: 0.2, clip: 0.01, log_clip: 0.01f64.ln(),
        };
        same_everywhere(|| {
            let (mut theta, mut rows, mut columns) = (spread.clone(), vec![0.0; height], vec![0.0; stride]);
            theta[0] = f64::NEG_INFINITY;
            let mut now = DerivedMasses::new(height, stride, 0.0);
            let mut part = Part { first_row: 0, theta: &mut theta, spread: &spread, row_sums: &mut rows, column_sums: &mut columns };
            let steps = if stride == 4 { many_steps::<true> } else { many_steps::<false> };
            assert_eq!(steps(&frame, &mut now, 0.01, &mut part, 2), 2);
            now.totals = move_cells(&frame, &now, 0.01, &mut part);
            derive(&frame, &rows, &columns, &mut now);
            [&now.totals[..], &now.masses, &now.logs, &theta].concat()
        });
    }

    #[test]
    fn columns_and_distances((width, values) in matrices()) {
        let (row, point) = (&values[..width], &values[..values.len() / width]);
        same_everywhere(|| {
            let mut found = values.clone();
            let entropy = column_softmax(&mut found, row);
            for metric in [Metric::SquaredError, Metric::AbsoluteError, Metric::Hamming] {
                let mut out = vec![0.0; width];
                distances(metric, point, &values, out.len(), &mut out);
                found.extend(out);
            }
            add_squares(&mut found[..width], 0.5, row);
            found.extend([entropy, weighted_squares(row, row), absolute_difference(&values, &found)]);
            found
        });
    }

    #[test]
    fn gram_matrices_and_their_updated_factors((count, values) in matrices(), dropped in 0..75usize) {
        let (mut gram, length, dropped) = (vec![0.0; count * count], values.len() / count, dropped % count);
        let gather = |_, rows: std::ops::Range<usize>, out: &mut [f64]| {
            out.copy_from_slice(&values[rows.start * count..rows.end * count]);
        };
        let vectors = Vectors { count, length, layout: SlabLayout::ByCoordinate, gather };
        SlabGram::default().compute(vectors, Workers::new(Some(1), 0), || Ok(()), &mut gram).unwrap();
        let entry = |i: usize, j: usize| values.chunks(count).map(|row| row[i] * row[j]).sum::<f64>();
        assert_close(&gram, &(0..count * count).map(|k| entry(k / count, k % count)).collect::<Vec<_>>());

        // Moving one unknown to the end must leave the solution of A x = A 1 at 1.
        (0..count).for_each(|i| gram[i * count + i] += 1.0);
        let order: Vec<usize> = (0..count).filter(|&i| i != dropped).chain([dropped]).collect();
        let found = same_everywhere(|| {
            let mut factor = Cholesky::default();
            assert!(factor.factor_ridged(&gram, count));
            factor.remove(dropped, &mut vec![0.0; count]);
            assert!(factor.append(&mut order.iter().map(|&i| gram[dropped * count + i]).collect::<Vec<_>>()));
            let mut solution: Vec<f64> = order.iter().map(|&i| gram[i * count..][..count].iter().sum()).collect();
            factor.solve(&mut solution);
            solution
        });
        assert_close(&found, &vec![1.0; count]);
    }
}
