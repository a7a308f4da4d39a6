//! The vertex direction method, or fully corrective Frank-Wolfe, with mass points that move.
//!
//! It maximises a concave function of a distribution on a continuum. The gradient is a function of the
//! location, the influence function. A distribution is optimal where that is nowhere above its own mean,
//! and the excess bounds the duality gap. Each iteration adds the peaks and finds the best weights. Ours
//! then merges points that meet, and moves weights and locations together by Newton's method.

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
/// Moves that gain nothing after which the points stay where they are.
const MAX_SETBACKS: usize = 3;
/// Points nearer than this many scales are tried as one.
const NEAR: f64 = 0.3;
/// A peak within this many scales of a point is that point's: while points move, and after that.
const SAME: (f64, f64) = (0.02, 1e-6);
/// Weights are found at least this well, because their errors hide the peaks.
const WEIGHING_GAP: f64 = 1e-9;

/// Mass points with what follows from them.
#[derive(Clone)]
pub struct Support {
    pub atoms: Vec<Atom>,
    pub field: Field,
    /// The multiplier of the limit on the cost.
    pub multiplier: f64,
}

pub struct VertexDirection<'a> {
    problem: &'a dyn Problem,
    options: &'a Options<'a>,
    pub current: Support,
    kept: Support,
    /// Where the influence is too high, and by how much at most among the places seen.
    peaks: Vec<Atom>,
    seen: f64,
    /// The same over all places, once it has been looked for.
    proved: Option<f64>,
    best: (f64, f64),
    idle: usize,
    setbacks: usize,
}

impl<'a> VertexDirection<'a> {
    /// Weighs the places, of which one must meet the limit on the cost.
    pub fn new(
        problem: &'a dyn Problem,
        places: &[Vec<f64>],
        options: &'a Options<'a>,
    ) -> Result<Self> {
        let atoms = places.iter().map(|place| problem.atom(place, 0.0)).collect::<Result<_>>()?;
        let current = weighed(problem, atoms, options)?;
        let (kept, peaks, best) = (current.clone(), Vec::new(), (f64::NEG_INFINITY, f64::INFINITY));
        let (seen, proved, idle, setbacks) = (0.0, None, 0, 0);
        let mut this =
            Self { problem, options, current, kept, peaks, seen, proved, best, idle, setbacks };
        this.look()?;
        Ok(this)
    }

    fn goal(&self) -> f64 {
        self.options.tolerance.max(LEAST_GAP)
    }

    /// The height that the Lagrangian influence must not exceed.
    fn threshold(&self) -> f64 {
        let Support { field, multiplier, .. } = &self.current;
        field.mean_influence
            - if *multiplier > 0.0 { multiplier * self.problem.limit() } else { 0.0 }
    }

    fn look(&mut self) -> Result<()> {
        let same = if self.setbacks < MAX_SETBACKS { SAME.0 } else { SAME.1 };
        let heights = (self.threshold(), self.goal());
        (self.peaks, self.seen) =
            peaks::find(self.problem, &self.current, heights, same, self.options)?;
        self.proved = None;
        if self.seen <= 0.5 * self.goal() { self.prove() } else { Ok(()) }
    }

    fn prove(&mut self) -> Result<()> {
        let (threshold, enough) = (self.threshold(), (0.1 * self.goal()).max(0.05 * self.seen));
        let (height, place) =
            self.problem.ceiling(&self.current, (threshold + self.seen, enough), self.options)?;
        if let Some(place) = place {
            self.peaks.push(self.problem.atom(&place, 0.0)?);
        }
        self.proved = Some((height - threshold).max(self.seen));
        Ok(())
    }

    /// Joins neighbours wherever that costs nothing.
    fn merge(&mut self) -> Result<()> {
        let mut first = 0;
        while first < self.current.atoms.len() {
            self.options.poll()?;
            let Support { atoms, field, .. } = &self.current;
            let distance = |k: &usize| self.problem.distance(&atoms[first].place, &atoms[*k].place);
            let nearest =
                (first + 1..atoms.len()).min_by(|a, b| distance(a).total_cmp(&distance(b)));
            if let Some(second) = nearest.filter(|k| distance(k) < NEAR) {
                let mut atoms = atoms.clone();
                let (gone, own) = (atoms.remove(second), &atoms[first]);
                let share = gone.weight / (own.weight + gone.weight);
                let place: Vec<f64> =
                    own.place.iter().zip(&gone.place).map(|(a, b)| a + share * (b - a)).collect();
                atoms[first] = self.problem.atom(&place, own.weight + gone.weight)?;
                let merged = self.problem.field(&atoms);
                // The value cannot see what a light point loses, but the influence can.
                let rises = |old: &Atom| {
                    self.problem.influence(old, &merged).value
                        - self.problem.influence(old, field).value
                };
                if merged.value >= field.value - field.noise
                    && (merged.value > field.value + field.noise || rises(&gone) <= self.seen)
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

fn weighed(problem: &dyn Problem, mut atoms: Vec<Atom>, options: &Options<'_>) -> Result<Support> {
    let (weights, multiplier) = problem.weigh(
        &atoms,
        &options.unseen((0.02 * options.tolerance).clamp(LEAST_GAP, WEIGHING_GAP)),
    )?;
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
            self.current = weighed(self.problem, atoms, self.options)?;
        }
        // Adding and weighing points alone is slow but sure, also where the value sees no change.
        if self.setbacks < MAX_SETBACKS {
            let (goal, unmoved) = (self.goal(), self.current.clone());
            self.merge()?;
            newton::polish(self.problem, &mut self.current, goal, self.options)?;
            self.merge()?;
            let slight = self.current.field.value < self.best.0 + MINOR * goal;
            self.look()?;
            if slight && self.seen > 0.5 * self.best.1 && self.proved.is_none() {
                self.setbacks += 1;
                self.current = unmoved;
                self.look()?;
            }
        } else {
            self.look()?;
        }
        let Field { value, noise, .. } = self.current.field;
        let better = value > self.best.0 + noise || self.seen < 0.7 * self.best.1;
        self.best = (self.best.0.max(value), self.best.1.min(self.seen));
        self.idle = if better { 0 } else { self.idle + 1 };
        Ok(self.idle < PATIENCE)
    }

    fn bounds(&mut self) -> Result<Bounds> {
        let Field { value, noise, overstatement, .. } = self.current.field;
        let gap = self.proved.unwrap_or(f64::INFINITY);
        let mut bounds = Bounds::within(-value, gap, noise / (4.0 * f64::EPSILON));
        bounds.widen(0.0, overstatement, Cause::Rounding);
        // Only where the search has been made, and could not cover all places.
        let stationarity =
            if self.proved == Some(f64::INFINITY) { self.seen } else { f64::INFINITY };
        Ok(Bounds { stationarity, ..bounds })
    }

    fn confirm(&mut self) -> Result<Bounds> {
        if self.proved.is_none() {
            self.prove()?;
        }
        self.bounds()
    }

    fn keep(&mut self) {
        self.kept.clone_from(&self.current);
    }

    fn restore(&mut self) -> Result<()> {
        self.current.clone_from(&self.kept);
        self.look()
    }

    fn sense(&self) -> Sense {
        if self.problem.maximises() { Sense::Maximise(0.0) } else { Sense::Minimise }
    }
}
