//! The cost model by which `auto` switches from first-order steps to Newton's method.
//!
//! First-order steps go on while those still needed, at the rate just measured ([`Forecast`]), cost
//! less than ending the run by Newton steps ([`Finish`]). Both are counted in evaluations of the
//! objective. Other work is counted in multiply-adds, as in [`Costs`]. The constants are empirical,
//! and affect only the speed.

use crate::Result;
use crate::maps::costs::{BLOCKED, Costs, EXPONENTIAL, PER_NUMBER, SCATTERED};

/// The work of an interior-point step for each symbol, apart from the factorisation.
const PER_SYMBOL: f64 = 600.0;
/// The number of steps of a working set, and a step's work divided by the cube of the set's size,
/// for a well-conditioned problem. Such a problem needs one factorisation for each step.
pub const EASY: (f64, f64) = (5.0, 0.4 * BLOCKED);
/// The same for a problem with a smooth kernel, where most of the set changes in each step.
pub const SMOOTH: (f64, f64) = (12.0, 1.0);
/// The evaluations that it takes to see whether extrapolated steps do well. It is not known in
/// advance whether a problem is easy or smooth, so it is taken to be smooth up to this cost, and
/// easy beyond.
pub const TRIAL: f64 = 80.0;
/// The usual number of steps of an interior-point finish.
const INTERIOR_STEPS: f64 = 12.0;
/// The size of a working set, divided by the number of symbols that the problem can distinguish.
pub const SET_PER_LEVERAGE: f64 = 5.0;
/// That ratio, and the number of steps, for an implicit matrix. Most such matrices are smoothing
/// kernels in several dimensions.
const IMPLICIT: (f64, f64) = (8.0, 24.0);

/// Predicts the remaining work from the least duality gap after each step or evaluation so far.
#[derive(Default)]
pub struct Forecast(Vec<f64>);

impl Forecast {
    /// Records the gap after one more unit of work.
    pub fn record(&mut self, gap: f64) {
        self.0.push(self.best().min(gap));
    }

    /// The least gap so far.
    pub fn best(&self) -> f64 {
        self.0.last().copied().unwrap_or(f64::INFINITY)
    }

    /// The work since the first record.
    pub fn spent(&self) -> usize {
        self.0.len().saturating_sub(1)
    }

    /// The work to reach `goal` at the linear rate of the last `window`. Infinite if the gap stood
    /// still, or if it has met the goal and the run still goes on.
    pub fn remaining(&self, window: usize, goal: f64) -> f64 {
        let rate = (self.0[self.spent() - window] / self.best()).ln() / window as f64;
        Some((self.best() / goal).ln() / rate).filter(|work| *work > 0.0).unwrap_or(f64::INFINITY)
    }

    /// As [`Self::remaining`], if the gap falls like a power of the work. The exponent is measured
    /// over the later half of the run, and is taken to be at least two, as momentum attains in the
    /// long run.
    pub fn remaining_by_power_law(&self, goal: f64) -> f64 {
        let power = (self.0[self.spent() / 2] / self.best()).log2().max(2.0);
        self.spent() as f64 * ((self.best() / goal).powf(power.recip()) - 1.0)
    }
}

/// What a problem over distributions costs. Its map has one column for each symbol.
#[derive(Clone, Copy)]
pub struct Workload {
    pub map: Costs,
    /// The cost of one evaluation of the objective, in reads of all the map's entries.
    pub reads: f64,
}

/// The cheaper kind of Newton finish.
#[derive(Clone, Copy)]
pub struct Finish {
    /// True for interior-point steps, and false for a working set.
    pub interior: bool,
    /// The predicted cost, in evaluations of the objective.
    pub evaluations: f64,
}

/// The cost of interior-point steps whose Hessian takes one gradient for each of `unknowns`. Those
/// gradients need no projection, so the whole finish costs about two first-order steps for each.
pub fn finish_by_products(unknowns: usize) -> f64 {
    30.0 + 2.0 * unknowns as f64
}

impl Workload {
    /// Whether an evaluation costs at least an exponential for each entry of the matrix.
    pub fn is_expensive(self) -> bool {
        self.reads >= EXPONENTIAL
    }

    /// Whether the matrix is not stored in this process.
    pub fn is_implicit(self) -> bool {
        self.map.stored == 0
    }

    /// Whether the factor of a Hessian of all symbols needs an order of elimination first.
    pub fn needs_ordering(self) -> bool {
        self.map.sweeps_to_order > 0.0
    }

    /// The work of one evaluation.
    pub fn pass(self) -> f64 {
        let Costs { rows, columns, entries, per_entry, .. } = self.map;
        entries as f64 * self.reads * per_entry + PER_NUMBER * (rows + columns) as f64
    }

    /// Predicts the finish if the working set has this size, on an [`EASY`] or a [`SMOOTH`]
    /// problem.
    pub fn finish(self, size: f64, (steps, per_cube): (f64, f64)) -> Finish {
        let (map, pass) = (self.map, self.pass());
        // By Carathéodory's theorem, an optimum needs no more symbols than the map has rows.
        let size = size.min(map.rows as f64);
        let per_symbol =
            map.rows as f64 * (SCATTERED + 0.5 * BLOCKED * size) + per_cube * size * size;
        let fits = !self.is_implicit() || size <= map.largest_gram as f64;
        let by_set = steps * (1.0 + size * per_symbol / pass) + map.sweeps_per_column * size;
        let by_set = if fits { by_set } else { f64::INFINITY };
        let by_interior = |factor: f64| {
            INTERIOR_STEPS * (1.0 + (factor + PER_SYMBOL * map.columns as f64) / pass)
                + map.sweeps_to_order
        };
        // Interior-point steps come first only if they are sure to be cheaper.
        let (least, most) = map.factor;
        Finish { interior: by_interior(most) < by_set, evaluations: by_set.min(by_interior(least)) }
    }

    /// Predicts the finish from the number of symbols that are `alive`, and from the `leverage`:
    /// the sum of weight times curvature, which estimates how many symbols the problem can
    /// distinguish. The leverage is not computed if the finish is cheap anyway.
    pub fn estimate(self, alive: f64, leverage: impl FnOnce() -> Result<f64>) -> Result<Finish> {
        if self.is_implicit() {
            return Ok(self.finish(alive.min(IMPLICIT.0 * leverage()?), (IMPLICIT.1, SMOOTH.1)));
        }
        let most = self.finish(alive, SMOOTH);
        if most.evaluations < 4.0 * SMOOTH.0 {
            return Ok(most);
        }
        let size = alive.min(SET_PER_LEVERAGE * leverage()?);
        let [easy, smooth] = [EASY, SMOOTH].map(|kind| self.finish(size, kind));
        Ok(Finish { evaluations: easy.evaluations.max(smooth.evaluations.min(TRIAL)), ..smooth })
    }
}
