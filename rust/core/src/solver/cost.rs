//! The cost model by which `auto` switches from first-order steps to Newton's method.
//!
//! First-order steps go on while those still needed, at the rate just measured ([`Forecast`]), cost
//! less than a finish by Newton steps ([`Finish`]). Both are counted in evaluations of the
//! objective. The unit behind those is that of [`Costs`].

use crate::Result;
use crate::maps::costs::{BLOCKED, Costs, EXPONENTIAL, PER_NUMBER, SCATTERED};

/// What an interior-point step spends on each symbol, apart from its factor.
const PER_SYMBOL: f64 = 600.0;
/// Steps of a working set, and its work for each cube of its size. A well-conditioned problem needs
/// one factor a step. On a smooth one most of the set changes in each.
pub const EASY: (f64, f64) = (5.0, 0.4 * BLOCKED);
pub const SMOOTH: (f64, f64) = (12.0, 1.0);
/// Which of the two a problem is shows only later. So it is taken as easy, but for the first this
/// many evaluations, which show whether extrapolated steps do well.
pub const TRIAL: f64 = 80.0;
const INTERIOR_STEPS: f64 = 12.0;
/// A working set is this many times the symbols that the problem can tell apart.
pub const SET_PER_LEVERAGE: f64 = 5.0;
/// That factor, and the set's steps, for an implicit matrix. Those mostly blur, in several dimensions.
const BLUR: (f64, f64) = (8.0, 24.0);

/// The least duality gap up to each unit of work.
#[derive(Default)]
pub struct Forecast(Vec<f64>);

impl Forecast {
    pub fn record(&mut self, gap: f64) {
        self.0.push(self.best().min(gap));
    }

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

    /// The same if the gap falls like a power of the work, as it did over the later half. With
    /// momentum that power is at least two in the long run.
    pub fn remaining_by_power_law(&self, goal: f64) -> f64 {
        let power = (self.0[self.spent() / 2] / self.best()).log2().max(2.0);
        self.spent() as f64 * ((self.best() / goal).powf(power.recip()) - 1.0)
    }
}

/// What a problem over distributions costs. Its map has one column for each symbol.
#[derive(Clone, Copy)]
pub struct Workload {
    pub map: Costs,
    /// How often one evaluation of the objective reads the map's entries, or what it costs in such reads.
    pub reads: f64,
}

/// The cheaper kind of Newton finish.
#[derive(Clone, Copy)]
pub struct Finish {
    pub interior: bool,
    pub evaluations: f64,
}

/// The cost of interior-point steps whose Hessian takes one gradient for each of `unknowns`. Those
/// gradients need no projection, so the whole finish costs about two first-order steps for each.
pub fn finish_by_products(unknowns: usize) -> f64 {
    30.0 + 2.0 * unknowns as f64
}

impl Workload {
    pub fn is_expensive(self) -> bool {
        self.reads >= EXPONENTIAL
    }

    pub fn is_implicit(self) -> bool {
        self.map.stored == 0
    }

    /// Whether the factor of a Hessian of all symbols needs an order of elimination first.
    pub fn needs_ordering(self) -> bool {
        self.map.sweeps_to_order > 0.0
    }

    /// The cost of one evaluation.
    pub fn pass(self) -> f64 {
        let Costs { rows, columns, entries, per_entry, .. } = self.map;
        entries as f64 * self.reads * per_entry + PER_NUMBER * (rows + columns) as f64
    }

    /// With a working set of that size, on an [`EASY`] or a [`SMOOTH`] problem.
    pub fn finish(self, size: f64, (steps, per_cube): (f64, f64)) -> Finish {
        let (map, pass) = (self.map, self.pass());
        // No optimum needs more symbols than there are rows to tell them apart.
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

    /// With the support judged by its `leverage`, the sum of weight times curvature.
    pub fn estimate(self, alive: f64, leverage: impl FnOnce() -> Result<f64>) -> Result<Finish> {
        if self.is_implicit() {
            return Ok(self.finish(alive.min(BLUR.0 * leverage()?), (BLUR.1, SMOOTH.1)));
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
