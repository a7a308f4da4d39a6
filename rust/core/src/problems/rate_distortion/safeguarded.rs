//! Algorithm 3 with three safeguards: a feasible start, an adapted gamma, and a basis that is
//! exchanged so that the dependent cells are large ones. No iteration minimises anything.

use super::cells::Cells;
use super::goal::Goal;
use super::solution::Point;
use super::table::Table;
use super::witness::Witness;
use crate::Result;
use crate::kernels::cells::{Derived, LOG_FLOOR};
use crate::kernels::vector::{clipped_log, dot, exp_shifted, place_of_largest, sum, survey};
use crate::solver::driver::{Bounds, Iteration};
use crate::solver::options::Options;
use crate::solver::step::{StepRule, Stepper, Trial};

/// Steps from one exchange of the basis, and one lower bound, to the next.
const EXCHANGE_PERIOD: usize = 10;
/// From this many cells on, a whole period is too long to keep an interrupt waiting.
const SLOW_STEP_CELLS: usize = 1 << 18;

pub struct Safeguarded<'a> {
    table: Trials<'a>,
    rule: StepRule,
    witness: Witness,
    options: &'a Options<'a>,
    steps: usize,
}

/// A table of cells that can take a step back.
struct Trials<'a> {
    cells: Cells<'a>,
    goal: Goal,
    saved_theta: Vec<f64>,
    saved: Derived,
    /// Whether `cells` holds a trial point, and `saved` the current one.
    trying: bool,
    source_negentropy: f64,
    row: Vec<f64>,
}

impl<'a> Safeguarded<'a> {
    /// Starts from a feasible conditional.
    pub fn new(
        table: &'a Table<'a>,
        goal: Goal,
        mut start: Point,
        options: &'a Options<'a>,
    ) -> Self {
        let excess = start.settle(table);
        let mut cells = Cells::new(table, goal, start.slope.side, f64::MIN_POSITIVE);
        if let Goal::Rate(_) = goal {
            cells.target_offset = excess;
        }
        cells.free_allowed(goal);
        let mut row = vec![0.0; cells.stride];
        let rows = cells.theta.chunks_mut(cells.stride).zip(start.conditional.chunks(table.width));
        for ((theta, conditional), mass) in rows.zip(&cells.row_masses) {
            clipped_log(conditional, f64::MIN_POSITIVE, &mut row);
            let log_mass = mass.max(f64::MIN_POSITIVE).ln();
            theta
                .iter_mut()
                .zip(&row)
                .for_each(|(theta, log)| *theta += (log + log_mass).max(LOG_FLOOR));
        }
        // A cell this dear would spend the whole budget even at the floor, so it counts as forbidden.
        for (x, theta) in cells.theta.chunks_mut(cells.stride).enumerate() {
            let origin = table.origin(x, start.slope.side);
            let dear =
                |(_, value): &(&mut f64, &f64)| start.slope.size * (*value - origin).abs() > 1e30;
            theta
                .iter_mut()
                .zip(table.row(x, &mut row))
                .filter(dear)
                .for_each(|(theta, _)| *theta = f64::NEG_INFINITY);
        }
        drop(start);
        let mut trials = Trials {
            goal,
            saved_theta: cells.theta.clone(),
            saved: cells.now.clone(),
            trying: false,
            source_negentropy: survey(&cells.row_masses).negentropy,
            row,
            cells,
        };
        trials.choose_pivots();
        let rule = options.gamma.map_or(StepRule::monotone(1.0), StepRule::fixed);
        Self {
            table: trials,
            rule,
            witness: Witness::new(table, options.tolerance),
            options,
            steps: 0,
        }
    }

    pub fn rate(&self) -> f64 {
        self.table.rate().max(0.0)
    }

    pub fn into_point(self) -> Point {
        drop(self.table.saved_theta);
        self.table.cells.into_point(self.witness.slope, self.witness.output)
    }
}

impl Trials<'_> {
    /// Makes every cell free, with theta as its logarithm.
    fn release_pivots(&mut self) {
        let log_normaliser = self.cells.log_normaliser();
        let mut theta = std::mem::take(&mut self.cells.theta);
        theta.iter_mut().for_each(|theta| *theta -= log_normaliser);
        for (x, y, place) in self.cells.dependent() {
            theta[x * self.cells.stride + y] = self.cells.now.logs[place];
        }
        self.cells.theta = theta;
    }

    /// Makes the largest cell of each row dependent, and the cell that can take up the most
    /// distortion for the least divergence.
    fn choose_pivots(&mut self) {
        let cells = &mut self.cells;
        let stride = cells.stride;
        for (anchor, theta) in cells.pivots.anchors.iter_mut().zip(cells.theta.chunks(stride)) {
            *anchor = place_of_largest(theta.iter().copied());
        }
        cells.measure_spread(&mut self.row);
        cells.pivots.extra = None;
        if !matches!(self.goal, Goal::Slope { .. }) {
            let mut best = 0.0;
            for (x, (theta, spread)) in
                cells.theta.chunks(stride).zip(cells.spread.chunks(stride)).enumerate()
            {
                self.row.copy_from_slice(theta);
                exp_shifted(&mut self.row, 0.0);
                let anchor = self.row[cells.pivots.anchors[x]].max(f64::MIN_POSITIVE);
                for (y, (mass, spread)) in self.row.iter().zip(spread).enumerate() {
                    let leverage = spread.abs() * (mass * (anchor / (mass + anchor))).sqrt();
                    if leverage > best {
                        (best, cells.pivots.extra) = (leverage, Some((x, y)));
                    }
                }
            }
        }
        let mut theta = std::mem::take(&mut cells.theta);
        let take = |(x, y, _): (usize, usize, usize)| {
            std::mem::replace(&mut theta[x * stride + y], f64::NEG_INFINITY).exp()
        };
        cells.reserve = sum(cells.dependent().map(take));
        cells.theta = theta;
        cells.advance::<true>(0.0);
    }

    fn feasible(&self) -> bool {
        self.cells.dependent().all(|(_, _, place)| self.cells.now.masses[place] > 0.0)
    }

    fn rate(&self) -> f64 {
        let (cells, stride) = (&self.cells, self.cells.stride);
        let Derived { masses, logs, totals, .. } = &cells.now;
        let free = (totals[2] - totals[0] * cells.log_normaliser()) / cells.normaliser();
        let end = cells.extra_place() + usize::from(cells.pivots.extra.is_some());
        let dependent = dot(&masses[stride..end], &logs[stride..end]);
        free + dependent - dot(&masses[..stride], &logs[..stride]) - self.source_negentropy
    }

    fn go_back(&mut self) {
        if std::mem::take(&mut self.trying) {
            std::mem::swap(&mut self.cells.theta, &mut self.saved_theta);
            std::mem::swap(&mut self.cells.now, &mut self.saved);
        }
    }

    /// Trades the rate that is left under `limit` for distortion, through the extra cell.
    fn spend_rate(&mut self, limit: f64) {
        let target = self.cells.target_offset;
        let mut change =
            0.9 * (limit - self.rate()).max(0.0) / self.cells.now.multiplier.min(-1e-300);
        change = change.max(-0.5 * target);
        for _ in 0..20 {
            self.cells.target_offset = target + change;
            self.cells.derive();
            if self.feasible() && self.rate() <= limit {
                return;
            }
            change *= 0.25;
        }
        self.cells.target_offset = target;
        self.cells.derive();
    }
}

impl Stepper for Trials<'_> {
    fn propose(&mut self, gamma: f64) -> Result<Option<Trial>> {
        self.go_back();
        self.saved_theta.copy_from_slice(&self.cells.theta);
        self.saved.copy_from(&self.cells.now);
        self.trying = true;
        self.cells.advance::<true>(1.0 / gamma);
        if !self.feasible() {
            return Ok(None);
        }
        // D_Omega is the divergence of the joints less that of the marginals.
        let (cells, new, old) = (&self.cells, &self.cells.now, &self.saved);
        let divergences = |places: std::ops::Range<usize>| {
            places.fold((0.0, 0.0), |(one_sided, symmetric), place| {
                let change = new.logs[place] - old.logs[place];
                let moved = new.masses[place] - old.masses[place];
                (one_sided + new.masses[place] * change, symmetric + moved * change)
            })
        };
        let marginal = divergences(0..cells.table.width);
        let dependent = divergences(
            cells.stride..cells.extra_place() + usize::from(cells.pivots.extra.is_some()),
        );
        let place = cells.extra_place() + 1;
        let growth = new.logs[place] - old.logs[place];
        let [free, _, _, first, second] = new.totals.map(|total| total / cells.normaliser());
        let symmetric = second - 2.0 * growth * first + growth * growth;
        Ok(Some(Trial {
            one_sided: (first - free * growth + dependent.0 - marginal.0, first - growth),
            symmetric: (
                symmetric - (1.0 - free) * growth * growth + dependent.1 - marginal.1,
                symmetric,
            ),
            value: 0.0,
            noise: 8.0 * f64::EPSILON * (1.0 - self.source_negentropy),
        }))
    }

    fn accept(&mut self) {
        self.trying = false;
        if let Goal::Rate(limit) = self.goal {
            self.spend_rate(limit);
        }
    }
}

impl Iteration for Safeguarded<'_> {
    fn advance(&mut self, steps: usize) -> Result<bool> {
        for _ in 0..steps {
            if self.table.cells.theta.len() >= SLOW_STEP_CELLS {
                self.options.poll()?;
            }
            let moved = self.rule.step(&mut self.table)?;
            self.table.go_back();
            if !moved {
                return Ok(false);
            }
            self.steps += 1;
            if self.steps.is_multiple_of(EXCHANGE_PERIOD) {
                self.table.release_pivots();
                self.table.choose_pivots();
            }
        }
        Ok(true)
    }

    fn bounds(&mut self) -> Result<Bounds> {
        let Trials { cells, goal, .. } = &self.table;
        let support = self.witness.support(cells, *goal);
        Ok(goal.bounds(cells.table, self.witness.slope, self.table.rate(), cells.excess(), support))
    }

    fn stride(&self) -> usize {
        EXCHANGE_PERIOD
    }
}
