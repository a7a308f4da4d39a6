//! The cost model by which `auto` switches from first-order steps to Newton's method.
//!
//! First-order steps go on while those still needed, at the rate just measured ([`Forecast`]), cost
//! less than a finish by Newton steps ([`Finish`]). Both are counted in evaluations of the
//! objective. The unit behind those is one multiply-add on a matrix that streams through the cache.

/// Multiply-adds of a dense product, of a sparse one and of an exponential, in that unit.
const BLOCKED: f64 = 0.1;
const SCATTERED: f64 = 4.0;
pub const EXPONENTIAL: f64 = 6.0;
/// What an interior-point step spends on each symbol and each cell, apart from its products.
const PER_SYMBOL: f64 = 600.0;
const PER_CELL: f64 = 20.0;
/// Steps of a working set, and its work for each cube of its size. A well-conditioned problem needs
/// one factor a step. On a smooth one most of the set changes in each.
pub const EASY: (f64, f64) = (5.0, 0.4 * BLOCKED);
pub const SMOOTH: (f64, f64) = (12.0, 1.0);
/// Which of the two a problem is shows only later. So it is taken as easy, but for the first this
/// many evaluations, which show whether extrapolated steps do well.
pub const TRIAL: f64 = 80.0;
const INTERIOR_STEPS: f64 = 12.0;
/// The evaluations that it takes to transpose a large sparse matrix, and to order its Hessian.
const ORDERING: f64 = 200.0;
/// A working set is this many times the symbols that the problem can tell apart.
pub const SET_PER_LEVERAGE: f64 = 5.0;
/// That factor, and the set's steps, for an implicit matrix. Those mostly blur, in several dimensions.
const BLUR: (f64, f64) = (8.0, 24.0);
/// A square matrix of this side always fits in memory, and one of that side beside an implicit matrix.
pub const LEAST_SET: usize = 512;
const LARGEST_IMPLICIT_SET: usize = 2048;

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

/// How a problem's matrix is stored.
#[derive(Clone, Copy, PartialEq)]
pub enum Storage {
    Dense,
    Sparse,
    Banded,
    /// It is not, or not here. Each member of a working set costs that many evaluations.
    Implicit {
        per_member: f64,
        largest_set: usize,
    },
}

impl Storage {
    pub fn implicit(per_member: f64, largest_set: usize) -> Self {
        Self::Implicit { per_member, largest_set: largest_set.min(LARGEST_IMPLICIT_SET) }
    }
}

/// The size of a problem over distributions.
#[derive(Clone, Copy)]
pub struct Workload {
    pub symbols: usize,
    /// How many numbers describe one symbol, zeros included.
    pub length: usize,
    /// How many numbers one evaluation reads: the yardstick for time and memory.
    pub cells: usize,
    /// What it spends on each: one for each sweep, or [`EXPONENTIAL`].
    pub per_cell: f64,
    pub storage: Storage,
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
        self.per_cell >= EXPONENTIAL
    }

    pub fn is_implicit(self) -> bool {
        matches!(self.storage, Storage::Implicit { .. })
    }

    /// Whether a Hessian of all symbols must be sparse too.
    pub fn is_large_and_sparse(self) -> bool {
        self.storage == Storage::Sparse && self.symbols > self.largest_set()
    }

    /// The evaluations that each member of a working set costs, apart from the arithmetic.
    pub fn per_member(self) -> f64 {
        if let Storage::Implicit { per_member, .. } = self.storage { per_member } else { 0.0 }
    }

    /// The most symbols whose Hessian fits in a small multiple of the input.
    pub fn largest_set(self) -> usize {
        match self.storage {
            Storage::Implicit { largest_set, .. } => largest_set,
            _ => self.cells.isqrt().max(LEAST_SET),
        }
    }

    /// The cost of one evaluation.
    pub fn pass(self) -> f64 {
        let each = if self.storage == Storage::Sparse { SCATTERED } else { 1.0 };
        self.cells as f64 * self.per_cell * each + PER_CELL * (self.symbols + self.length) as f64
    }

    /// With a working set of that size, on an [`EASY`] or a [`SMOOTH`] problem.
    pub fn finish(self, size: f64, (steps, per_cube): (f64, f64)) -> Finish {
        let [cells, length, symbols] = [self.cells, self.length, self.symbols].map(|n| n as f64);
        let pass = self.pass();
        // No optimum needs more symbols than there are numbers to tell them apart.
        let (size, window) = (size.min(length), cells / length);
        let per_symbol = length * (SCATTERED + 0.5 * BLOCKED * size) + per_cube * size * size;
        let fits = !self.is_implicit() || size <= self.largest_set() as f64;
        let by_set = steps * (1.0 + size * per_symbol / pass) + self.per_member() * size;
        let by_set = if fits { by_set } else { f64::INFINITY };
        // A band's Hessian leaves out the ends of each window, which halves its square.
        let matrices = 0.5 * BLOCKED * (length + symbols) * window * window + PER_CELL * cells;
        let by_interior = INTERIOR_STEPS
            * match self.storage {
                Storage::Dense | Storage::Implicit { .. } => f64::INFINITY,
                Storage::Sparse => 1.0 + (SCATTERED * cells * window + PER_SYMBOL * symbols) / pass,
                Storage::Banded => 1.0 + (matrices + PER_SYMBOL * symbols) / pass,
            };
        let by_interior = by_interior + if self.is_large_and_sparse() { ORDERING } else { 0.0 };
        let interior = self.storage == Storage::Banded && by_interior < by_set;
        Finish { interior, evaluations: by_set.min(by_interior) }
    }

    /// With the support judged by its `leverage`, the sum of weight times curvature.
    pub fn estimate(self, alive: f64, leverage: impl FnOnce() -> f64) -> Finish {
        if self.is_implicit() {
            return self.finish(alive.min(BLUR.0 * leverage()), (BLUR.1, SMOOTH.1));
        }
        let most = self.finish(alive, SMOOTH);
        if most.evaluations < 4.0 * SMOOTH.0 {
            return most;
        }
        let size = alive.min(SET_PER_LEVERAGE * leverage());
        let [easy, smooth] = [EASY, SMOOTH].map(|kind| self.finish(size, kind));
        Finish { evaluations: easy.evaluations.max(smooth.evaluations.min(TRIAL)), ..smooth }
    }
}
