//! The capacity of a constellation on the AWGN channel, by the trapezoidal rule on the output.
//!
//! For Gaussian noise, that rule converges geometrically as the spacing falls. The solve takes the
//! nodes of one lattice as the outputs of a discrete channel. The bounds are then widened by twice
//! the change of the divergences on a finer lattice, which estimates the quadrature's error but
//! does not prove it.

use std::iter::zip;

use faer::c64;
use ndarray::{ArrayView1, ArrayView2};

use super::curve::CostCurve;
use super::information::MutualInformation;
use super::{Capacity, CapacityProblem, Channel};
use crate::error::require;
use crate::linalg::sparse::Sparse;
use crate::runtime::memory::require_memory;
use crate::simd::vector::{
    argmax, clipped_log, equal_to_rounding, expectation, normalise, smallest,
};
use crate::solver::curve::{Curve, Stretch};
use crate::tolerances::{HUGE, LEAST_WEIGHT, SUM_ROUNDING, TINY};
use crate::{Cause, Options, Result, Status};

/// In standard deviations of the noise. The mass beyond this radius is of the order of a rounding
/// error.
const RADIUS: f64 = 8.2;
/// The spacings of the two lattices, in standard deviations: on a line, and in the plane, where
/// finer ones would cost too much.
const SPACINGS: [[f64; 2]; 2] = [[0.06, 0.04], [0.14, 0.1]];
/// Points that lie further apart lose too many digits of their offsets from the nodes.
const MAX_EXTENT: f64 = 1e5;
/// The fraction of the tolerance that the solve may use. The rest is left for the quadrature's
/// error.
const SOLVE_FRACTION: f64 = 0.1;

/// Y = x + Gaussian noise, with x one of finitely many points and the cost |x|^2.
///
/// The bounds include an estimate of the quadrature's error, which is not proved.
///
/// ```
/// use bregman_ab::{Constellation, Options};
///
/// let bpsk = Constellation::new(&[-1.0, 1.0], 1.0)?;
/// let found = bpsk.capacity(f64::INFINITY, &Options::default())?;
/// assert!((found.report.value / 2f64.ln() - 0.485944).abs() < 1e-6);
/// # Ok::<(), bregman_ab::Error>(())
/// ```
#[derive(Clone)]
pub struct Constellation {
    /// The discrete channels on the coarse and on the fine lattice.
    lattices: [Sparse<'static>; 2],
    costs: Vec<f64>,
    /// As [`CapacityProblem::cost_precision`].
    #[doc(hidden)]
    pub cost_precision: f64,
}

impl Constellation {
    /// From real or complex points, and the noise's deviation in each real dimension.
    pub fn new(points: &[impl Into<c64> + Copy], sigma: f64) -> Result<Self> {
        let points: Vec<c64> = points.iter().map(|&point| point.into()).collect();
        Options::default().scope(|| Self::of_points(&points, sigma))
    }

    #[doc(hidden)]
    pub fn of_points(points: &[c64], sigma: f64) -> Result<Self> {
        require!(
            (LEAST_WEIGHT..=HUGE).contains(&sigma),
            "sigma is {sigma}; give a number from 1e-100 to 1e100"
        );
        require!(
            !points.is_empty() && points.iter().all(|point| point.is_finite()),
            "points must hold at least one number, and all must be finite"
        );
        let centred: Vec<c64> = points.iter().map(|point| (point - points[0]) / sigma).collect();
        require!(
            centred.iter().all(|point| point.norm() <= MAX_EXTENT),
            "points lie more than 1e5 deviations apart; raise sigma"
        );
        let (real, imaginary): (Vec<f64>, Vec<f64>) =
            centred.iter().map(|point| (point.re, point.im)).unzip();

        // If the points lie along one axis, the noise on the other says nothing about them.
        let axes =
            if real.iter().any(|x| *x != 0.0) { [real, imaginary] } else { [imaginary, real] };
        let is_planar = axes[1].iter().any(|x| *x != 0.0);
        let [rough, fine] =
            SPACINGS[usize::from(is_planar)].map(|spacing| lattice(&axes, is_planar, spacing));
        let costs = points.iter().map(c64::norm_sqr).collect();
        Ok(Self { lattices: [rough?, fine?], costs, cost_precision: 0.0 })
    }

    /// The capacity under a mean power of at most `max_cost`, which may be infinite. The result's
    /// `input` is the optimal probabilistic shaping, and its `output` is empty.
    pub fn capacity(&self, max_cost: f64, options: &Options<'_>) -> Result<Capacity> {
        self.capacity_from(max_cost, None, options)
    }

    #[doc(hidden)]
    pub fn capacity_from(
        &self,
        limit: f64,
        start: Option<&[f64]>,
        options: &Options<'_>,
    ) -> Result<Capacity> {
        options.scope(|| {
            let limits = [limit];
            let mut problem = self.problem(&limits);
            problem.start = start.map(Into::into);
            problem.costs = problem.costs.filter(|_| limit != f64::INFINITY);
            let mut model = MutualInformation::of_array(&self.channel(), false, options.threads)?;
            let found = problem.solve_on(&mut model, &tightened(options))?;
            Ok(self.with_quadrature_error(found, limit, options.tolerance))
        })
    }

    /// The discrete channel on the coarse lattice.
    fn channel(&self) -> Channel<'_> {
        let Sparse { starts, columns, values, width } = &self.lattices[0];
        Channel::Sparse { row_starts: starts, columns, values, outputs: *width }
    }

    fn problem<'a>(&'a self, limits: &'a [f64; 1]) -> CapacityProblem<'a> {
        let costs =
            ArrayView2::from_shape((1, self.costs.len()), &self.costs).expect("it is one row");
        let costs = Some((costs, ArrayView1::from(limits)));
        CapacityProblem { costs, cost_precision: self.cost_precision, ..Default::default() }
    }

    /// Widens the bounds by the estimated error of the quadrature, and updates the status.
    fn with_quadrature_error(&self, mut found: Capacity, limit: f64, tolerance: f64) -> Capacity {
        let input: Vec<f64> = found.input.iter().map(|mass| mass.max(0.0)).collect();
        let [rough, fine] = self.lattices.each_ref().map(|rows| divergences(rows, &input));
        // The factor 2 is a safety margin. It suffices if the finer lattice at least halves the
        // error.
        let errors: Vec<f64> =
            zip(&rough, fine).map(|(a, b)| 2.0 * ((a - b).abs() + SUM_ROUNDING)).collect();
        let report = &mut found.report;
        report.upper += self.upper_bound_error(&rough, &errors, limit, found.multipliers.sum());
        report.lower -= expectation(&input, &errors);
        if (0.0..=tolerance).contains(&report.gap()) {
            (report.status, report.cause) = (Status::Converged, None);
        } else if report.status == Status::Converged {
            (report.status, report.cause) = (Status::Stalled, Some(Cause::Quadrature));
        }
        Capacity { output: Vec::new().into(), ..found }
    }

    /// How far the `errors` of the inputs' divergences can raise the upper bound, which is the
    /// greatest divergence - multiplier * (cost - limit) of any input.
    fn upper_bound_error(
        &self,
        divergences: &[f64],
        errors: &[f64],
        limit: f64,
        multiplier: f64,
    ) -> f64 {
        let is_at_limit = |cost: f64| {
            limit == f64::INFINITY || equal_to_rounding(cost, limit, self.cost_precision)
        };
        let excess: Vec<f64> = self
            .costs
            .iter()
            .map(|&cost| if is_at_limit(cost) { 0.0 } else { cost - limit })
            .collect();
        let multiplier = if multiplier.is_finite() { multiplier } else { 0.0 };
        // If the limit is the least cost, the more expensive inputs cannot be used.
        let multiplier = if smallest(&excess) >= 0.0 { f64::INFINITY } else { multiplier };
        let lagrangian =
            |x: usize| divergences[x] - if excess[x] == 0.0 { 0.0 } else { multiplier * excess[x] };
        let all = || 0..errors.len();
        // The error of an input matters only if it can lift that input to the top.
        let top = lagrangian(argmax(all().map(lagrangian)));
        let error = |x: usize| if lagrangian(x) + errors[x] >= top { errors[x] } else { 0.0 };
        // Any multiplier gives a bound, and a larger one absorbs the errors of the expensive inputs.
        let increase =
            all().filter(|&x| excess[x] > 0.0).map(|x| error(x) / excess[x]).fold(0.0, f64::max);
        let most =
            |increase: f64| all().map(|x| error(x) - increase * excess[x]).fold(0.0, f64::max);
        most(0.0).min(most(increase))
    }
}

impl Curve for Constellation {
    type Point = Capacity;

    fn even_targets(&self, count: usize, options: &Options<'_>) -> Result<Vec<f64>> {
        CostCurve::new(&self.problem(&[0.0]), self.channel(), options)?.even_targets(count, options)
    }

    fn along(&self, stretch: Stretch<'_>, options: &Options<'_>) -> Result<Vec<Capacity>> {
        let rough = CostCurve::new(&self.problem(&[0.0]), self.channel(), options)?
            .along(stretch, &tightened(options))?;
        let widened = |(found, &limit)| self.with_quadrature_error(found, limit, options.tolerance);
        Ok(zip(rough, stretch.targets).map(widened).collect())
    }
}

/// The options of the solve on the coarse lattice.
fn tightened<'a>(options: &Options<'a>) -> Options<'a> {
    Options { tolerance: SOLVE_FRACTION * options.tolerance, ..*options }
}

/// Along one axis: the sorted lattice lines within `radius` lines of some point, and for each point
/// the index of its first line among those.
fn lines(coordinates: &[f64], spacing: f64, radius: i64) -> (Vec<i64>, Vec<usize>) {
    let firsts = coordinates.iter().map(|x| (x / spacing).round() as i64 - radius);
    let mut lines: Vec<i64> = firsts.clone().flat_map(|first| first..=first + 2 * radius).collect();
    lines.sort_unstable();
    lines.dedup();
    let starts = firsts.map(|first| lines.partition_point(|line| *line < first)).collect();
    (lines, starts)
}

/// The discrete channel from the points to the lattice nodes within [`RADIUS`] of them. Unused
/// nodes are dropped if there would otherwise be more columns than entries.
fn lattice(axes: &[Vec<f64>; 2], is_planar: bool, spacing: f64) -> Result<Sparse<'static>> {
    let radius = (RADIUS / spacing).ceil() as i64;
    let radii = [radius, if is_planar { radius } else { 0 }];
    let is_near =
        |&(i, j): &(i64, i64)| (i - radii[0]).pow(2) + (j - radii[1]).pow(2) <= radius * radius;
    let square = (0..=2 * radii[0]).flat_map(|i| (0..=2 * radii[1]).map(move |j| (i, j)));
    let disc: Vec<(usize, usize)> =
        square.filter(is_near).map(|(i, j)| (i as usize, j as usize)).collect();
    let (count, entries) = (axes[0].len(), axes[0].len() * disc.len());
    require_memory(entries as f64, 4.0)?;
    let grid = [0, 1].map(|k| lines(&axes[k], spacing, radii[k]));
    let [(row_lines, first_rows), (column_lines, first_columns)] = &grid;
    let (mut nodes, mut values) = (Vec::with_capacity(entries), Vec::with_capacity(entries));
    for x in 0..count {
        let [down, across] = [0, 1].map(|k| -> Vec<f64> {
            let (lines, firsts) = &grid[k];
            let offset = |line: &i64| *line as f64 * spacing - axes[k][x];
            let near = &lines[firsts[x]..][..=2 * radii[k] as usize];
            near.iter().map(|line| (-0.5 * offset(line).powi(2)).exp()).collect()
        });
        let corner = first_rows[x] * column_lines.len() + first_columns[x];
        nodes.extend(disc.iter().map(|(i, j)| corner + i * column_lines.len() + j));
        values.extend(disc.iter().map(|&(i, j)| down[i] * across[j]));
        normalise(&mut values[x * disc.len()..]);
        crate::runtime::interrupt::checkpoint(8 * disc.len());
    }
    let mut width = row_lines.len() * column_lines.len();
    if width > entries {
        let mut used = nodes.clone();
        used.sort_unstable();
        used.dedup();
        nodes.iter_mut().for_each(|node| *node = used.partition_point(|other| other < node));
        width = used.len();
    }
    let starts = (0..=count).map(|x| x * disc.len()).collect();
    let columns = nodes.iter().map(|&node| node as u32).collect();
    Ok(Sparse { starts, columns, values: values.into(), width })
}

/// Each row's divergence from the output of `input`.
fn divergences(rows: &Sparse<'_>, input: &[f64]) -> Vec<f64> {
    let mut output = vec![0.0; rows.width];
    rows.add_rows(1.0, input, &mut output);
    let divergence = |x: usize| {
        let ratios: Vec<f64> = rows.row(x).map(|(y, mass)| mass / output[y].max(TINY)).collect();
        let mut logs = vec![0.0; ratios.len()];
        clipped_log(&ratios, TINY, &mut logs);
        expectation(rows.stored(x), &logs)
    };
    (0..input.len()).map(divergence).collect()
}
