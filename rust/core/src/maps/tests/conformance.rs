//! Every map against its dense form, by one test of the whole [`LinearMap`] contract.

use std::borrow::Cow;
use std::iter::zip;

use ndarray::Array2;

use crate::maps::LinearMap;
use crate::maps::cost_matrix::CostMatrix;
use crate::maps::dense::{DenseMatrix, Numbers};
use crate::maps::design::Design;
use crate::maps::gibbs::moments::TiltedSums;
use crate::maps::gibbs::slope::{Slope, Tilt};
use crate::maps::gibbs::{
    PointKernel, PotentialKernel, Potentials, SlopeKernel, potential_kernel, slope_kernel,
};
use crate::maps::gram::{Hessian, WeightedGram};
use crate::maps::margins::dense::Margins;
use crate::maps::margins::sparse::{ListedCells, SparseMargins};
use crate::maps::margins::{Incidence, IndicatorRows};
use crate::maps::operator::{CallerProducts, Operator, OperatorMap};
use crate::maps::point_pairs::PointPairs;
use crate::maps::stored::StoredMatrix;
use crate::runtime::threads::Workers;
use crate::simd::metric::Metric;
use crate::simd::products::{Dense, row_by_row};
use crate::simd::reweighting::RowScale;
use crate::simd::testing::on_each_instruction_set;
use crate::simd::vector::{largest, max_abs, smallest};
use crate::testing::{Random, assert_close, for_seeds, sparse, times, transposed_times};
use crate::tolerances::LEAST_DIVISOR;
use crate::{Error, Result};

type Rows = Vec<Vec<f64>>;

/// What a map offers beyond its products and its Gram matrix.
#[derive(Clone, Copy, PartialEq)]
enum Offers {
    Products,
    Squares,
    Factor,
}

fn assert_near(found: &[f64], expected: &[f64]) {
    assert_close(found, expected, 1e-11 * (1.0 + max_abs(expected)));
}

fn product(left: &[f64], right: &[f64]) -> Vec<f64> {
    zip(left, right).map(|(left, right)| left * right).collect()
}

fn transposed(rows: &Rows) -> Rows {
    (0..rows[0].len()).map(|j| rows.iter().map(|row| row[j]).collect()).collect()
}

/// Asserts that each operation of `map` gives what plain arithmetic on `rows` does.
fn conforms<M: LinearMap + ?Sized>(map: Box<M>, rows: &Rows, offers: Offers, random: &mut Random) {
    let (height, width, mut hessian) = (rows.len(), rows[0].len(), WeightedGram::new(map));
    let (map, costs) = (&mut *hessian.map, |map: &M| (map.costs().rows, map.costs().columns));
    assert_eq!(costs(map), (height, width));
    let (vector, signed) = (random.vector(width, -1.0..1.0), random.vector(height, -1.0..1.0));
    let (mut image, mut sums) = (vec![f64::NAN; height], vec![f64::NAN; width]);

    map.apply(&vector, &mut image).unwrap();
    assert_near(&image, &times(rows, &vector));
    map.apply_adjoint(&signed, &mut sums).unwrap();
    assert_near(&sums, &transposed_times(rows, &signed));
    image.fill(f64::NAN);
    map.sweep(&vector, &row_by_row(|x, dot| signed[x] * dot), &mut image, &mut sums).unwrap();
    assert_near(&image, &times(rows, &vector));
    assert_near(&sums, &transposed_times(rows, &product(&signed, &image)));

    let (positive, masses) = (random.vector(width, 0.5..1.0), random.vector(height, 0.5..1.0));
    map.em_sweep(&positive, &masses, &mut image, &mut sums).unwrap();
    assert_near(&image, &times(rows, &positive));
    let ratios = zip(&masses, &image).map(|(mass, z)| mass / z.max(LEAST_DIVISOR));
    assert_near(&sums, &transposed_times(rows, &Vec::from_iter(ratios)));

    // Most rows with a weight, and then few, as in a sample.
    for every in [1, 9] {
        let weight =
            |x: usize| if x.is_multiple_of(every) && x % 5 != 4 { 1.0 + signed[x] } else { 0.0 };
        hessian.weights = (0..height).map(weight).collect();
        (hessian.scales, hessian.rank_one) =
            (random.vector(width, 0.5..2.0), random.vector(width, -1.0..1.0));
        let (weights, scales, rank_one) =
            (hessian.weights.clone(), hessian.scales.clone(), hessian.rank_one.clone());
        let expected = |vector: &[f64]| {
            let gram =
                transposed_times(rows, &product(&weights, &times(rows, &product(&scales, vector))));
            let along: f64 = product(&rank_one, vector).iter().sum();
            Vec::from_iter((0..width).map(|j| scales[j] * gram[j] + along * rank_one[j]))
        };
        let column = |j: usize| expected(&Vec::from_iter((0..width).map(|k| f64::from(k == j))));

        hessian.times(&vector, &mut sums).unwrap();
        assert_near(&sums, &expected(&vector));
        let set: Vec<usize> = (0..width).step_by(1 + width / 7).collect();
        let (mut block, columns) =
            (vec![f64::NAN; set.len().pow(2)], Vec::from_iter(set.iter().map(|&j| column(j))));
        hessian.block(&set, &mut block).unwrap();
        assert_near(
            &block,
            &Vec::from_iter(columns.iter().flat_map(|column| set.iter().map(|&i| column[i]))),
        );

        assert_eq!(
            hessian.map.weighted_squares(&weights, &mut sums).unwrap(),
            offers != Offers::Products
        );
        if offers != Offers::Products {
            hessian.diagonal(&[], &mut sums).unwrap();
            zip(&set, &columns).for_each(|(&j, column)| assert_near(&sums[j..=j], &column[j..=j]));
        }

        let added = random.vector(width, 0.5..1.0);
        hessian.negligible = vec![0.0; height];
        assert_eq!(hessian.factor(&added).unwrap(), offers == Offers::Factor);
        if offers == Offers::Factor {
            let mut solution: Vec<f64> =
                zip(expected(&vector), product(&added, &vector)).map(|(a, b)| a + b).collect();
            hessian.solve(&mut solution, 1e-14).unwrap();
            assert_near(&solution, &vector);
        }
    }
}

/// Runs a check on every instruction set, with one thread and with three.
fn everywhere(check: impl Fn(&mut Random, Workers)) {
    on_each_instruction_set(|| {
        for workers in [Workers::ONE, Workers::new(Some(3), usize::MAX)] {
            for_seeds(1, |random| check(random, workers));
        }
    });
}

fn random_rows(
    random: &mut Random,
    (height, width): (usize, usize),
    is_used: impl Fn(usize, usize) -> bool,
) -> Rows {
    let entry =
        |x, (y, entry): (usize, f64)| if is_used(x, y) { f64::from(entry as f32) } else { 0.0 };
    (0..height)
        .map(|x| {
            random
                .vector(width, 0.1..1.0)
                .into_iter()
                .enumerate()
                .map(|pair| entry(x, pair))
                .collect()
        })
        .collect()
}

#[test]
fn a_dense_array_conforms_in_each_layout_type_and_scaling() {
    everywhere(|random, workers| {
        // One block of rows, and several.
        for shape in [(7, 5), (1100, 9)] {
            let (rows, factors) =
                (random_rows(random, shape, |_, _| true), random.vector(shape.0, 0.5..2.0));
            let scaled: Rows = zip(&rows, &factors)
                .map(|(row, by)| row.iter().map(|entry| entry * by).collect())
                .collect();
            for is_by_columns in [false, true] {
                let doubles =
                    if is_by_columns { transposed(&rows).concat() } else { rows.concat() };
                let singles: Vec<f32> = doubles.iter().map(|entry| *entry as f32).collect();
                let plain = DenseMatrix::new(
                    Numbers::Double(Cow::Borrowed(&doubles)),
                    shape,
                    is_by_columns,
                );
                let logs = Numbers::Double(doubles.iter().map(|entry| entry.ln()).collect());
                let log_factors = factors.iter().map(|factor| factor.ln()).collect();
                for (matrix, is_transposed, expected) in [
                    (plain.clone(), false, &rows),
                    (plain.clone(), true, &transposed(&rows)),
                    (
                        DenseMatrix { numbers: Numbers::Single(&singles), ..plain.clone() },
                        false,
                        &rows,
                    ),
                    (
                        DenseMatrix { row_adjustments: factors.clone(), ..plain.clone() },
                        false,
                        &scaled,
                    ),
                    (
                        DenseMatrix {
                            numbers: logs,
                            is_log: true,
                            row_adjustments: log_factors,
                            ..plain.clone()
                        },
                        false,
                        &scaled,
                    ),
                ] {
                    conforms(
                        StoredMatrix::Dense(matrix).into_map(is_transposed, workers),
                        expected,
                        Offers::Squares,
                        random,
                    );
                }
            }
        }
    });
}

#[test]
fn a_sparse_array_conforms_by_rows_and_by_columns() {
    everywhere(|random, workers| {
        // Only a large matrix has a sparse factor. The fuller one takes a dense product for its Gram matrix.
        for (shape, reach, offers) in
            [((40, 30), 20, Offers::Squares), ((530, 520), 2, Offers::Factor)]
        {
            let rows = random_rows(random, shape, |x, y| x.abs_diff(y) <= reach);
            let matrix = StoredMatrix::Sparse(sparse(&rows));
            conforms(matrix.clone().into_map(false, workers), &rows, offers, random);
            conforms(matrix.into_map(true, workers), &transposed(&rows), offers, random);
        }
    });
}

/// A caller's matrix, whose products fail if it has no rows.
struct Products(Rows);

impl CallerProducts for Products {
    fn shape(&self) -> (usize, usize) {
        self.0.first().map_or((3, 3), |row| (self.0.len(), row.len()))
    }

    fn apply(&self, transposed: bool, vector: &[f64], out: &mut [f64]) -> Result<()> {
        self.0.first().ok_or(Error::Invalid("the caller failed".into()))?;
        out.copy_from_slice(&if transposed { transposed_times } else { times }(&self.0, vector));
        Ok(())
    }

    fn precision(&self) -> f64 {
        f64::EPSILON
    }
}

#[test]
fn the_callers_products_conform() {
    everywhere(|random, _| {
        let products = Products(random_rows(random, (23, 17), |_, _| true));
        let map = OperatorMap::new(Operator::new(&products, "matrix"), None);
        conforms(Box::new(map), &products.0, Offers::Products, random);
    });
}

#[test]
fn an_error_in_the_callers_products_is_returned_and_does_not_unwind() {
    let (failing, ones) = (Products(Vec::new()), [1.0; 3]);
    let mut hessian =
        WeightedGram::new(Box::new(OperatorMap::new(Operator::new(&failing, "matrix"), None)));
    hessian.weights = ones.to_vec();
    for outcome in [
        hessian.times(&ones, &mut [0.0; 3]),
        hessian.diagonal(&ones, &mut [0.0; 3]),
        hessian.block(&[0], &mut [0.0]),
    ] {
        assert_eq!(outcome.unwrap_err().to_string(), "the caller failed");
    }
}

/// Points, each a row of coordinates, with their distances.
fn costs_of(samples: &Rows, reproductions: &Rows, metric: Metric) -> (CostMatrix<'static>, Rows) {
    let term = |(a, b): (&f64, &f64)| match metric {
        Metric::SquaredError => (a - b) * (a - b),
        Metric::AbsoluteError => (a - b).abs(),
        Metric::Hamming => f64::from(a != b),
    };
    let row = |sample: &Vec<f64>| {
        reproductions.iter().map(|other| zip(sample, other).map(term).sum()).collect()
    };
    let points = PointPairs::new(
        samples.concat().into(),
        transposed(reproductions).concat(),
        samples[0].len(),
        metric,
    );
    (CostMatrix::of_points(points), samples.iter().map(row).collect())
}

fn lattice(sides: [usize; 2]) -> Rows {
    (0..sides[0] * sides[1])
        .map(|k| vec![(k / sides[1]) as f64 / 16.0, (k % sides[1]) as f64 / 16.0])
        .collect()
}

/// Tilts the kernel, and compares its sums and then its operations.
fn slope_kernel_conforms<'a>(
    (costs, beta, offers): (&Rows, f64, Offers),
    (random, workers): (&mut Random, Workers),
    make: impl FnOnce(Tilt<'_>) -> Box<dyn SlopeKernel + 'a>,
) {
    let shape @ (height, width) = (costs.len(), costs[0].len());
    let origins: Vec<f64> =
        costs.iter().map(|row| if beta < 0.0 { largest(row) } else { smallest(row) }).collect();
    let of_distances = |of: &dyn Fn(f64) -> f64| -> Rows {
        zip(costs, &origins)
            .map(|(row, origin)| row.iter().map(|cost| of((cost - origin).abs())).collect())
            .collect()
    };
    let rows = of_distances(&|distance| (-beta.abs() * distance).exp());
    let tilt = Tilt { slope: Slope::from_beta(beta), origins: &origins, scale: 2.0, moves: false };
    let (source, output) = (random.distribution(height), random.distribution(width));
    let (mut kernel, mut sums) = (make(tilt), TiltedSums::new(shape, workers));
    kernel.tilt(tilt, &source, &output, &mut sums).unwrap();

    let partition = times(&rows, &output);
    let first_moments =
        times(&of_distances(&|distance| 2.0 * distance * (-beta.abs() * distance).exp()), &output);
    assert_near(&sums.rows.partition, &partition);
    assert_near(&product(&sums.rows.means, &partition), &first_moments);
    assert_near(
        &sums.growth,
        &transposed_times(&rows, &Vec::from_iter(zip(&source, &partition).map(|(p, z)| p / z))),
    );
    conforms(kernel, &rows, offers, random);
}

fn potential_kernel_conforms(
    mut kernel: Box<dyn PotentialKernel + '_>,
    costs: &Rows,
    offers: Offers,
    random: &mut Random,
) {
    let (reg, mut scales) = (0.3, vec![RowScale::default(); costs.len()]);
    let [mut base, logs] = [0; 2].map(|_| random.vector(costs[0].len(), -1.0..1.0));
    base[1] = f64::NEG_INFINITY;
    kernel.absorb(Potentials { reg, base: &base, logs: &logs }, &mut scales).unwrap();
    let row = |(costs, scale): (&Vec<f64>, &RowScale)| {
        let entry =
            |y: usize| ((base[y] - costs[y] - scale.top) / reg + logs[y] - scale.shift).exp();
        (0..costs.len()).map(entry).collect()
    };
    let rows: Rows = zip(costs, &scales).map(row).collect();
    assert!(rows.iter().all(|row| (1e-3..=1.0 + 1e-12).contains(&largest(row))));
    conforms(kernel, &rows, offers, random);
}

#[test]
fn a_stored_gibbs_kernel_conforms_whole_and_as_a_band() {
    everywhere(|random, workers| {
        let line: Rows = (0..90).map(|k| vec![f64::from(k)]).collect();
        let (points, distances) = costs_of(&line[..81].to_vec(), &line, Metric::SquaredError);
        let matrix = CostMatrix::of_values(distances.concat().into(), points.shape);
        for costs in [&points, &matrix] {
            for (beta, offers) in
                [(1e-3, Offers::Squares), (-1e-3, Offers::Squares), (0.8, Offers::Factor)]
            {
                slope_kernel_conforms((&distances, beta, offers), (random, workers), |tilt| {
                    slope_kernel(costs, tilt, 1e-16, workers)
                });
            }
            potential_kernel_conforms(
                potential_kernel(costs, workers),
                &distances,
                Offers::Squares,
                random,
            );
        }
    });
}

#[test]
fn a_gibbs_kernel_of_points_conforms_under_each_metric() {
    everywhere(|random, workers| {
        // The widest has more than one tile.
        for (metric, width) in
            [(Metric::SquaredError, 530), (Metric::AbsoluteError, 21), (Metric::Hamming, 3)]
        {
            let [samples, reproductions] =
                [22, width].map(|count| random_rows(random, (count, 3), |x, y| x % 3 != y));
            let (costs, distances) = costs_of(&samples, &reproductions, metric);
            let kernel =
                || Box::new(PointKernel::new(&costs, costs.points.as_ref().unwrap(), workers));
            for beta in [3.0, -3.0] {
                slope_kernel_conforms(
                    (&distances, beta, Offers::Squares),
                    (random, workers),
                    |_| kernel(),
                );
            }
            potential_kernel_conforms(kernel(), &distances, Offers::Squares, random);
        }
    });
}

#[test]
fn the_gibbs_kernels_of_a_grid_conform() {
    everywhere(|random, workers| {
        let (mut costs, distances) =
            costs_of(&lattice([15, 18]), &lattice([17, 16]), Metric::SquaredError);
        costs.grid = Some(costs.find_grid().expect("the points lie on a grid"));
        for beta in [3.0, -3.0] {
            slope_kernel_conforms((&distances, beta, Offers::Squares), (random, workers), |tilt| {
                slope_kernel(&costs, tilt, 0.0, workers)
            });
        }
        potential_kernel_conforms(
            potential_kernel(&costs, workers),
            &distances,
            Offers::Products,
            random,
        );
    });
}

#[test]
fn a_wide_gaussian_on_a_fine_grid_goes_through_a_coarser_one() {
    let fine = lattice([64, 64]);
    let points =
        PointPairs::new(fine.concat().into(), transposed(&fine).concat(), 2, Metric::SquaredError);
    let mut costs = CostMatrix::of_points(points);
    costs.grid = costs.find_grid();
    let (zeros, flat) = (vec![0.0; fine.len()], vec![1.0 / fine.len() as f64; fine.len()]);
    let tilt = Tilt { slope: Slope::from_beta(0.05), origins: &zeros, scale: 1.0, moves: false };
    let (mut kernel, mut sums) = (
        slope_kernel(&costs, tilt, 1e-16, Workers::ONE),
        TiltedSums::new(costs.shape, Workers::ONE),
    );
    kernel.tilt(tilt, &flat, &flat, &mut sums).unwrap();
    let (coarse_entries, mut image) = (kernel.costs().entries, zeros.clone());
    kernel.apply(&flat, &mut image).unwrap();
    assert_near(&image, &sums.rows.partition);
    kernel.require_exact_entries(true);
    assert!(coarse_entries < kernel.costs().entries);
}

#[test]
fn the_margins_of_a_table_and_a_design_matrix_have_the_products_of_their_dense_forms() {
    everywhere(|random, workers| {
        let (shape, kept): (_, [&[usize]; 3]) = ([3, 4, 5], [&[0, 1], &[2], &[1, 2]]);
        let places = |cell: usize| [cell / 5, 12 + cell % 5, 17 + cell % 20];
        let rows: Rows = (0..37)
            .map(|row| (0..60).map(|cell| f64::from(places(cell).contains(&row))).collect())
            .collect();
        let (table, weights) = (random.vector(60, -1.0..1.0), random.vector(37, -1.0..1.0));
        let indices = Array2::from_shape_fn((3, 60), |(axis, k)| [k / 20, k / 5 % 4, k % 5][axis]);
        let cells = ListedCells::new(indices.view(), 60, &shape).unwrap();
        let maps: [Box<dyn Incidence>; 3] = [
            Box::new(SparseMargins::new(&shape, cells, &kept)),
            Box::new(Margins::new(&shape, &kept, workers)),
            Box::new(IndicatorRows::new(Cow::Owned(sparse(&rows)), &[])),
        ];
        for mut map in maps {
            let (mut sums, mut cells) = (vec![f64::NAN; 37], vec![0.0; 60]);
            map.sums(&table, &mut sums);
            map.add_adjoint(&weights, &mut cells);
            assert_near(
                &[sums, cells].concat(),
                &[times(&rows, &table), transposed_times(&rows, &weights)].concat(),
            );
        }

        let [indicators, dense, last] =
            [3, 4, 1].map(|width| random_rows(random, (60, width), |x, y| (x + y) % 3 > 0));
        let (categories, values) = (sparse(&indicators), dense.concat());
        let (rows, columns) = (Dense { values: &values, width: 4 }, vec![last.concat().into()]);
        let design = Design { units: 60, sparse: Some(&categories), rows, columns };
        let whole: Rows =
            (0..60).map(|x| [&indicators[x][..], &dense[x], &last[x]].concat()).collect();
        let mut scores = vec![f64::NAN; 60];
        design.scores(0, &weights[..8], &mut scores);
        assert_near(&scores, &times(&whole, &weights[..8]));
        assert_near(
            &design.moments(&mut table.clone(), &|_, _| 0.0, workers).sums,
            &transposed_times(&whole, &table),
        );
    });
}
