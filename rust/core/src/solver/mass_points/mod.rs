//! The vertex direction method, or fully corrective Frank-Wolfe, with mass points that move.
//!
//! It maximises a concave function of a distribution on a continuum. The gradient is a function of
//! the place, called the influence. A distribution is optimal if the influence nowhere exceeds its
//! mean under that distribution, and the greatest excess bounds the duality gap. Under a limit on
//! the mean cost, the same holds for the Lagrangian: the influence less a multiple of the cost.
//!
//! Each iteration adds the peaks of the influence as new points, and optimises the weights. Beyond
//! the textbook method, it then merges points that meet, and moves the weights and the places
//! together by Newton's method. Distances are in units of [`Problem::scale`].

mod branch_and_bound;
mod newton;
mod peaks;
mod problem;

pub use self::branch_and_bound::{Ceiling, Cell, branch_and_bound, parabola_peak};
pub use self::problem::{Atom, Field, Local, Problem};
use super::driver::{Bounds, Iteration, Sense};
use crate::tolerances::{LEAST_GAP, MINOR};
use crate::{Cause, Options, Result};

/// Iterations without a better value or gap after which the run has stalled.
const PATIENCE: usize = 12;
/// After this many useless rounds of moving the points, they stay where they are.
const MAX_SETBACKS: usize = 3;
/// Points closer than this are candidates for merging.
const MERGE_DISTANCE: f64 = 0.3;
/// A peak this close to a point is not added. The first distance holds while the points still move,
/// and the second afterwards.
const SAME_PLACE: (f64, f64) = (0.02, 1e-6);
/// The weights are optimised at least to this gap, because their errors would hide the peaks.
const WEIGHING_GAP: f64 = 1e-9;

/// A discrete distribution, with the objective there.
#[derive(Clone)]
pub struct Support {
    pub atoms: Vec<Atom>,
    pub field: Field,
    /// The multiplier of the limit on the cost.
    pub multiplier: f64,
}

/// The state of a run, which the driver advances.
pub struct VertexDirection<'a> {
    problem: &'a dyn Problem,
    options: &'a Options<'a>,
    pub current: Support,
    /// The distribution that the driver has marked as the best.
    kept: Support,
    /// Local maxima of the influence that exceed the threshold. The next iteration adds them.
    peaks: Vec<Atom>,
    /// The greatest excess over the threshold that the local searches found.
    excess_found: f64,
    /// A bound on the excess over all places, once it has been computed for the current points.
    excess_bound: Option<f64>,
    /// The greatest value and the least `excess_found` so far.
    best: (f64, f64),
    /// The iterations since either of those two improved.
    idle: usize,
    /// How often moving the points gained nothing, and was undone.
    setbacks: usize,
}

impl<'a> VertexDirection<'a> {
    /// Starts with the best weights on `places`, of which one must meet the limit on the cost.
    pub fn new(
        problem: &'a dyn Problem,
        places: &[Vec<f64>],
        options: &'a Options<'a>,
    ) -> Result<Self> {
        let atoms = places.iter().map(|place| problem.atom(place, 0.0)).collect::<Result<_>>()?;
        let current = reweigh(problem, atoms, options)?;
        let mut run = Self {
            problem,
            options,
            kept: current.clone(),
            current,
            peaks: Vec::new(),
            excess_found: 0.0,
            excess_bound: None,
            best: (f64::NEG_INFINITY, f64::INFINITY),
            idle: 0,
            setbacks: 0,
        };
        run.find_peaks()?;
        Ok(run)
    }

    /// The duality gap to aim for.
    fn goal(&self) -> f64 {
        self.options.tolerance.max(LEAST_GAP)
    }

    /// The height that the Lagrangian influence does not exceed at the optimum.
    fn threshold(&self) -> f64 {
        let Support { field, multiplier, .. } = &self.current;
        let cost = if *multiplier > 0.0 { multiplier * self.problem.limit() } else { 0.0 };
        field.mean_influence - cost
    }

    /// Searches locally for peaks. If none is too high, it goes on to the costlier global bound.
    fn find_peaks(&mut self) -> Result<()> {
        let same = if self.setbacks < MAX_SETBACKS { SAME_PLACE.0 } else { SAME_PLACE.1 };
        let heights = (self.threshold(), self.goal());
        (self.peaks, self.excess_found) =
            peaks::find(self.problem, &self.current, heights, same, self.options)?;
        self.excess_bound = None;
        if self.excess_found <= 0.5 * self.goal() { self.prove() } else { Ok(()) }
    }

    /// Bounds the excess over all places, and keeps any higher peak that turns up on the way.
    fn prove(&mut self) -> Result<()> {
        let threshold = self.threshold();
        let enough = (0.1 * self.goal()).max(0.05 * self.excess_found);
        let known = (threshold + self.excess_found, enough);
        let (height, place) = self.problem.ceiling(&self.current, known, self.options)?;
        if let Some(place) = place {
            self.peaks.push(self.problem.atom(&place, 0.0)?);
        }
        self.excess_bound = Some((height - threshold).max(self.excess_found));
        Ok(())
    }

    /// Replaces close pairs of points by their weighted mean, unless that lowers the objective.
    fn merge(&mut self) -> Result<()> {
        let mut first = 0;
        while first < self.current.atoms.len() {
            self.options.poll()?;
            let Support { atoms, field, .. } = &self.current;
            let distance = |k: &usize| self.problem.distance(&atoms[first].place, &atoms[*k].place);
            let nearest =
                (first + 1..atoms.len()).min_by(|a, b| distance(a).total_cmp(&distance(b)));
            if let Some(second) = nearest.filter(|k| distance(k) < MERGE_DISTANCE) {
                let mut atoms = atoms.clone();
                let (removed, kept) = (atoms.remove(second), &atoms[first]);
                let weight = kept.weight + removed.weight;
                let fraction = removed.weight / weight;
                let mean = |(a, b): (&f64, &f64)| a + fraction * (b - a);
                let place: Vec<f64> = kept.place.iter().zip(&removed.place).map(mean).collect();
                atoms[first] = self.problem.atom(&place, weight)?;
                let merged = self.problem.field(&atoms);
                // Removing a light point changes the value by less than its rounding, but still
                // shows as a rise of the influence at that point.
                let influence = |field| self.problem.influence(&removed, field).value;
                if merged.value >= field.value - field.noise
                    && (merged.value > field.value + field.noise
                        || influence(&merged) - influence(field) <= self.excess_found)
                {
                    (self.current.atoms, self.current.field) = (atoms, merged);
                    continue;
                }
            }
            first += 1;
        }
        Ok(())
    }
}

/// Optimises the weights of `atoms`, and drops the points whose weight is zero.
fn reweigh(problem: &dyn Problem, mut atoms: Vec<Atom>, options: &Options<'_>) -> Result<Support> {
    let gap = (0.02 * options.tolerance).clamp(LEAST_GAP, WEIGHING_GAP);
    let (weights, multiplier) = problem.weigh(&atoms, &options.for_inner_solve(gap))?;
    atoms.iter_mut().zip(weights).for_each(|(atom, weight)| atom.weight = weight);
    atoms.retain(|atom| atom.weight > 0.0);
    Ok(Support { field: problem.field(&atoms), atoms, multiplier })
}

impl Iteration for VertexDirection<'_> {
    fn step_kind(&self) -> &'static str {
        "mass-points"
    }

    fn advance(&mut self, _: usize) -> Result<bool> {
        if !self.peaks.is_empty() || self.setbacks > 0 {
            let atoms = [&self.current.atoms[..], &self.peaks].concat();
            self.current = reweigh(self.problem, atoms, self.options)?;
        }
        // After too many setbacks, only add points and optimise weights. That is slow, but it
        // closes the gap even where the value changes by less than its rounding.
        if self.setbacks < MAX_SETBACKS {
            // The moves are undone if they neither raise the value nor halve the excess.
            let (goal, unmoved) = (self.goal(), self.current.clone());
            self.merge()?;
            newton::polish(self.problem, &mut self.current, goal, self.options)?;
            self.merge()?;
            let is_level = self.current.field.value < self.best.0 + MINOR * goal;
            self.find_peaks()?;
            if is_level && self.excess_found > 0.5 * self.best.1 && self.excess_bound.is_none() {
                self.setbacks += 1;
                self.current = unmoved;
                self.find_peaks()?;
            }
        } else {
            self.find_peaks()?;
        }
        let Field { value, noise, .. } = self.current.field;
        let better = value > self.best.0 + noise || self.excess_found < 0.7 * self.best.1;
        self.best = (self.best.0.max(value), self.best.1.min(self.excess_found));
        self.idle = if better { 0 } else { self.idle + 1 };
        Ok(self.idle < PATIENCE)
    }

    fn bounds(&mut self) -> Result<Bounds> {
        let Field { value, noise, overstatement, .. } = self.current.field;
        let gap = self.excess_bound.unwrap_or(f64::INFINITY);
        // The driver minimises, so the value is negated. `within` allows 4 epsilon times its last
        // argument, which here comes to `noise`. The problem derives `noise` and `overstatement`.
        let mut bounds = Bounds::within(-value, gap, noise / (4.0 * f64::EPSILON));
        bounds.widen(0.0, overstatement, Cause::Rounding);
        // If the problem has no global bound, the run stops on the excess that was found.
        let has_no_bound = self.excess_bound == Some(f64::INFINITY);
        let stationarity = if has_no_bound { self.excess_found } else { f64::INFINITY };
        Ok(Bounds { stationarity, ..bounds })
    }

    fn confirm(&mut self) -> Result<Bounds> {
        if self.excess_bound.is_none() {
            self.prove()?;
        }
        self.bounds()
    }

    fn keep(&mut self) {
        self.kept.clone_from(&self.current);
    }

    fn restore(&mut self) -> Result<()> {
        self.current.clone_from(&self.kept);
        self.find_peaks()
    }

    fn sense(&self) -> Sense {
        if self.problem.maximises() { Sense::Maximise(0.0) } else { Sense::Minimise }
    }
}
