//! Rate-distortion as a convex function of the output distribution q.
//!
//! With the kernel K = exp(-slope * distance), the best conditional for q is the Gibbs distribution
//! W(y|x) = q(y) K(x, y) / z(x), where z = K q. The free energy F = -sum p log z is convex in q.
//! Its gradient is -c, where c = K'(p / z), and q c is the marginal of W.
//!
//! With a target, the slope is chosen anew for each q, which adds a term of rank one to the
//! Hessian. That function stays smooth along a straight stretch of the curve, where no search on
//! the slope alone can hit the target.

use std::iter::zip;

use super::goal::{Goal, dual_bound};
use super::heavy_columns::HeavyColumns;
use super::search::{SlopeSearch, Verdict};
use super::solution::Solution;
use super::table::RateData;
use crate::maps::costs::{Costs, EXPONENTIAL};
use crate::maps::gibbs::moments::{GibbsMoments, TiltedSums, row_weight};
use crate::maps::gibbs::slope::Slope;
use crate::maps::gibbs::{SlopeKernel, slope_kernel, stored_slope_kernel};
use crate::maps::gram::{Hessian, WeightedGram};
use crate::simd::buffers::sized;
use crate::simd::vector::{clipped_log, expectation, largest, normalise};
use crate::solver::cost::Workload;
use crate::solver::driver::Bounds;
use crate::solver::simplex::{Evaluation, Form, Model, Purpose, floor};
use crate::tolerances::{LEAST_WEIGHT, MINOR, NEGLIGIBLE, VANISHING};
use crate::{Options, Result};

/// Below this variance, rounding leaves the slope poorly determined. It is then not extrapolated,
/// because Newton steps settle only if it holds still.
const LEAST_VARIANCE: f64 = 1e-4;
/// Newton's method needs K only to a fraction of each row's sum. The Hessian's small eigenvalues are
/// the squares of K's singular values, so that fraction follows the root of the gap, within this range.
const CUT_PER_ROOT: f64 = 3e-3;
const CUT_RANGE: (f64, f64) = (1e-7, 1e-5);

/// The Gibbs conditional for the q last evaluated. All methods but the literal one work through it.
pub struct GibbsModel<'a> {
    pub table: &'a RateData<'a>,
    pub goal: Goal,
    pub slope: Slope,
    pub moments: GibbsMoments,
    /// The least probability of an output.
    pub floor: f64,
    /// Entries of K below this may be left out.
    cut: f64,
    /// The Hessian, which also owns the kernel K at `slope`.
    hessian: WeightedGram<dyn SlopeKernel + 'a>,
    /// Whether K has been built, and whether the Hessian's weights are those of the last evaluation.
    has_kernel: bool,
    has_weights: bool,
    pub sums: TiltedSums,
    /// The q last certified, and the marginal of its conditional.
    certified: Vec<f64>,
    output: Vec<f64>,
    /// Scratch space for log c.
    logs: Vec<f64>,
    heavy: HeavyColumns,
}

impl<'a> GibbsModel<'a> {
    /// `beta` is a hint for the slope. With `may_cut`, the small entries of K are dropped, which
    /// costs at most a hundredth of the tolerance.
    pub fn new(
        table: &'a RateData<'a>,
        goal: Goal,
        beta: Option<f64>,
        may_cut: bool,
        options: &Options<'_>,
    ) -> Self {
        let (slope, tolerance) =
            (goal.first_slope(table, beta), goal.tolerance_in_nats(table, options.tolerance));
        let floor = floor(tolerance, table.width);
        // A grid's factors are cut anew at each slope, so they can follow a loose tolerance.
        let loose = if table.costs.grid.is_some() {
            0.01 * tolerance.min(MINOR) / table.width as f64
        } else {
            0.0
        };
        let cut = if may_cut { loose.max(100.0 * floor) } else { 0.0 };
        let kernel = slope_kernel(&table.costs, table.tilt(slope, false), cut, table.workers);
        Self {
            table,
            goal,
            slope,
            moments: GibbsMoments::default(),
            floor,
            cut,
            hessian: WeightedGram::new(kernel),
            has_kernel: false,
            has_weights: false,
            sums: TiltedSums::new(table.costs.shape, table.workers),
            certified: Vec::new(),
            output: vec![0.0; table.width],
            logs: Vec::new(),
            heavy: HeavyColumns::default(),
        }
    }

    /// Whether the slope is searched for at each q, and not fixed by the goal.
    pub fn slope_moves(&self) -> bool {
        !matches!(self.goal, Goal::Slope { .. })
    }

    /// The bounds from a conditional with this rate and excess, and from the q last swept, whose F
    /// is `free_energy`.
    pub fn bounds_of(&self, rate: f64, excess: f64, free_energy: f64) -> Bounds {
        // An entry of K that is left out adds at most cut * p / z to c.
        let cut = self.hessian.map.left_out();
        let rows = zip(&self.table.source, &self.sums.rows.partition);
        let left_out =
            if cut > 0.0 { rows.map(|(p, z)| cut * row_weight(*p, *z)).sum() } else { 0.0 };
        let dual = dual_bound(free_energy, &self.sums.growth, left_out);
        self.goal.bounds(self.table, self.slope, (rate, self.moments.free_energy), excess, dual)
    }

    /// Builds K at `slope`, with its sums for `output`.
    pub fn tilt(&mut self, slope: Slope, output: &[f64]) -> Result<()> {
        let (source, tilt) = (&self.table.source, self.table.tilt(slope, self.slope_moves()));
        self.hessian.map.tilt(tilt, source, output, &mut self.sums)?;
        (self.slope, self.has_kernel) = (slope, true);
        self.moments = self.sums.rows.moments(source, tilt.scale);
        Ok(())
    }

    /// Finds z and c for another q at the same slope, and returns F.
    fn sweep(&mut self, output: &[f64]) -> Result<f64> {
        let (source, TiltedSums { rows, growth, .. }) = (&self.table.source, &mut self.sums);
        let reweigh = |first: usize, partition: &[f64], weights: &mut [f64]| {
            zip(weights, zip(&source[first..], partition))
                .for_each(|(out, (p, z))| *out = row_weight(*p, *z));
        };
        self.hessian.map.sweep(output, &reweigh, &mut rows.partition, growth)?;
        Ok(rows.free_energy(source))
    }

    /// The e-projection: finds the Gibbs conditional of `output` that meets the goal, to within
    /// `accuracy`. Returns false if there is none.
    pub fn project(&mut self, output: &[f64], accuracy: f64) -> Result<bool> {
        if let Goal::Slope { slope, .. } = self.goal {
            if self.has_kernel {
                self.moments.free_energy = self.sweep(output)?;
            } else {
                self.tilt(slope, output)?;
            }
            // Only rate + slope * excess is known, and it counts as the rate.
            self.moments.excess = 0.0;
            return Ok(true);
        }
        let before = self.slope;
        let window =
            if self.has_kernel { self.hessian.map.costs().stored / self.table.height() } else { 0 };
        let mut slope = self.extrapolated_slope(output);
        if window > 0 && self.heavy.select(output, self.floor, window) {
            slope = self.heavy.predict(self.table, self.goal, slope, accuracy);
        }
        let (mut search, mut retries) = (SlopeSearch::new(self.goal, accuracy), 0);
        loop {
            self.tilt(slope, output)?;
            match search.next(self.table, slope, &self.moments) {
                Verdict::Done => return Ok(true),
                Verdict::Try(next) => slope = next,
                // Very near an end of the curve, the excess jumps whenever the band of K is
                // rebuilt, which invalidates the bracket. So freeze the band and search again.
                Verdict::Unreachable if retries < 3 && self.hessian.map.hold_cut() => {
                    (search, retries) = (SlopeSearch::new(self.goal, accuracy), retries + 1);
                }
                Verdict::Unreachable => {
                    self.slope = before;
                    return Ok(false);
                }
            }
        }
    }

    /// Improves a cold start by a few of Blahut's steps at one slope, which need no exponentials.
    pub fn prepare_start(&mut self, output: &mut [f64]) -> Result<()> {
        self.tilt(self.slope, output)?;
        if let Verdict::Try(slope) =
            SlopeSearch::new(self.goal, 0.3).next(self.table, self.slope, &self.moments)
        {
            self.tilt(slope, output)?;
        }
        for _ in 0..6 {
            self.step(output);
            self.sweep(output)?;
        }
        self.step(output);
        self.moments.variance = 0.0;
        Ok(())
    }

    /// The slope for `output`, to first order from the last pass.
    fn extrapolated_slope(&self, output: &[f64]) -> Slope {
        let coupling = self.coupling();
        let along: f64 = output.iter().enumerate().map(|(y, weight)| weight * coupling(y)).sum();
        let change = if along == 0.0 { 0.0 } else { along / self.moments.variance.sqrt() };

        let trusted = change.abs() < 0.5
            && self.moments.variance > LEAST_VARIANCE
            && self.moments.scale == self.slope.size;
        Slope { size: self.slope.size * if trusted { 1.0 + change } else { 1.0 }, ..self.slope }
    }

    /// The bounds of the conditional last built, for `output`.
    pub fn bounds_at(&mut self, output: &[f64]) -> Bounds {
        let rate = self.rate(output);
        self.bounds_of(rate, self.moments.excess, self.moments.free_energy)
    }

    /// I = F - slope * excess - D(q c || q). Leaves the marginal q c in `self.output`.
    fn rate(&mut self, output: &[f64]) -> f64 {
        let logs = sized(&mut self.logs, output.len());
        clipped_log(&self.sums.growth, NEGLIGIBLE, logs);
        for ((next, weight), growth) in self.output.iter_mut().zip(output).zip(&self.sums.growth) {
            *next = weight * growth;
        }
        self.moments.free_energy
            - self.slope.times(self.moments.excess)
            - expectation(&self.output, logs)
    }

    /// Blahut's step: the marginal of the conditional last built, kept above the floor.
    pub fn step(&self, output: &mut [f64]) {
        for (weight, growth) in output.iter_mut().zip(&self.sums.growth) {
            *weight = (*weight * growth).max(self.floor);
        }
    }

    /// The bounds that the caller can recompute: the upper one from the exact projection for
    /// `output`, and the lower one from the marginal of that conditional.
    pub fn certify(&mut self, output: &[f64]) -> Result<Bounds> {
        self.hessian.map.require_exact_entries(true);
        let bounds = self.certify_exactly(output);
        self.hessian.map.require_exact_entries(false);
        bounds
    }

    fn certify_exactly(&mut self, output: &[f64]) -> Result<Bounds> {
        self.certified.clear();
        if !self.project(output, 0.0)? {
            return Ok(Bounds::infeasible(0.0));
        }
        let rate = self.rate(output);
        self.certified.extend(output);
        let mut marginal = std::mem::take(&mut self.output);
        marginal.iter_mut().for_each(|weight| *weight = weight.max(self.floor));
        normalise(&mut marginal);
        let free_energy = self.sweep(&marginal)?;
        self.output = marginal;
        Ok(self.bounds_of(rate, self.moments.excess, free_energy))
    }

    /// The point last certified. The conditional overwrites K, so it takes no further memory.
    pub fn into_solution(mut self) -> Result<Solution> {
        if self.certified.is_empty() {
            return Err(crate::Error::Invalid(
                "the target lies within rounding of an end of the curve, and no slope meets it; move it inward".into(),
            ));
        }
        let (certified, output, mut measures) =
            (std::mem::take(&mut self.certified), self.output.clone(), None);
        if self.hessian.map.costs().stored == 0 {
            // The conditional will have no entries to read, so its rate and distortion come from the moments.
            self.tilt(self.slope, &certified)?;
            measures = Some((self.rate(&certified).max(0.0), self.moments.excess));
        }
        let conditional = self.hessian.map.into_conditional(&certified, &self.sums.rows.partition);
        Ok(Solution { conditional, measures, output, slope: self.slope })
    }

    /// The vector u of the term u u' that a moving slope adds to the Hessian.
    fn coupling(&self) -> impl Fn(usize) -> f64 {
        let moves = self.slope_moves() && self.slope.size > 0.0;
        let variance = self.moments.variance;
        let scale = if moves && variance > VANISHING { variance.sqrt().recip() } else { 0.0 };
        let for_rate = f64::from(matches!(self.goal, Goal::Rate(_)));
        move |y| scale * (self.sums.drift[y] + for_rate * (self.sums.growth[y] - 1.0))
    }

    /// The Hessian is K' diag(p / z^2) K, with one more rank where the slope moves.
    fn update_hessian(&mut self) {
        let (source, partition) = (&self.table.source, &self.sums.rows.partition);
        let weight = |(p, z): (&f64, &f64)| {
            if *p < LEAST_WEIGHT { 0.0 } else { p / z.max(NEGLIGIBLE).powi(2) }
        };
        let root = (largest(&self.sums.growth) - 1.0).abs().sqrt();
        let cut = (CUT_PER_ROOT * root).clamp(CUT_RANGE.0, CUT_RANGE.1) / largest(partition);
        let width = if self.slope_moves() { self.table.width } else { 0 };
        self.hessian.rank_one = (0..width).map(self.coupling()).collect();
        self.hessian.weights = zip(source, partition).map(weight).collect();
        self.hessian.negligible = partition.iter().map(|z| cut * z).collect();
    }

    /// The cost of one evaluation. A moving slope rebuilds K each time, and a fixed one only
    /// sweeps.
    fn workload_of(&self, map: Costs, sweeps_per_tilt: f64) -> Workload {
        Workload { map, reads: if self.slope_moves() { sweeps_per_tilt } else { 1.0 } }
    }
}

impl Model for GibbsModel<'_> {
    fn form(&self) -> Form {
        Form::LogMixture
    }

    fn workload(&self) -> Workload {
        self.workload_of(self.hessian.map.costs(), self.hessian.map.sweeps_per_tilt())
    }

    fn workload_if_stored(&self) -> Option<Workload> {
        Some(self.workload_of(self.hessian.map.costs_if_stored()?, EXPONENTIAL))
    }

    fn store(&mut self) {
        self.hessian.map = stored_slope_kernel(&self.table.costs, self.cut, self.table.workers);
        self.has_kernel = false;
    }

    fn floor(&self, _: f64) -> f64 {
        self.floor
    }

    fn hessian(&mut self, _: Purpose) -> &mut dyn Hessian {
        if !std::mem::replace(&mut self.has_weights, true) {
            self.update_hessian();
        }
        &mut self.hessian
    }

    fn evaluate(
        &mut self,
        weights: &[f64],
        accuracy: f64,
        gradient: &mut [f64],
    ) -> Result<Evaluation> {
        self.has_weights = false;
        if !self.project(weights, accuracy)? {
            return Ok(Evaluation { value: f64::INFINITY, per_nat: 1.0, noise: 0.0 });
        }
        gradient.iter_mut().zip(&self.sums.growth).for_each(|(entry, growth)| *entry = -growth);
        Ok(self.goal.objective(self.table, self.slope, &self.moments))
    }

    fn bounds(&mut self, weights: &[f64], _: Evaluation, _: f64, last: bool) -> Result<Bounds> {
        if last { self.certify(weights) } else { Ok(self.bounds_at(weights)) }
    }
}
