//! The iterative information bottleneck algorithm, on the joint distribution of the clusters and Y.
//!
//! That small table determines the best encoder, and the encoder the next table. Ours extrapolates the
//! tables by Anderson acceleration, and drops clusters that die or coincide, which is where the plain
//! iteration spends most of its time.

use super::joint::Joint;
use super::sequential::Partition;
use super::stage::{DEAD, Measures, Plateau};
use crate::Result;
use crate::simd::buffers::sized;
use crate::simd::softmax::{column_argmax, column_softmax};
use crate::simd::vector::{
    absolute_difference, add_scaled, clipped_log, dot, mass_summary, sort_by_key,
};
use crate::solver::anderson::{Anderson, FixedPoint, Parameterisation};
use crate::solver::driver::{Bounds, Iteration};
use crate::tolerances::{LEAST_GAP, LEAST_WEIGHT, MINOR, TINY};

/// Two clusters coincide once beta times the chi-squared distance of their rows is below this.
const SAME: f64 = 1e-5;
/// Steps from one look for such clusters to the next.
const PRUNE_PERIOD: usize = 6;
/// The growth of a cell in one step that no extrapolation explains.
const REVIVAL: f64 = 1e3;
/// Steps that are remembered. A dense step is cheap, so a longer memory costs more than it saves.
const ANDERSON_DEPTH: usize = 8;

/// An encoder with what follows from it. Matrices have one row for each cluster.
#[derive(Clone, Default)]
pub struct State {
    pub encoder: Vec<f64>,
    /// The table that the encoder was made from, and the one that it makes.
    cause: Vec<f64>,
    table: Vec<f64>,
    pub measures: Measures,
}

pub struct Clustering<'a> {
    pub joint: &'a Joint,
    alpha: f64,
    pub beta: f64,
    accelerated: bool,
    /// Up to this many clusters, a symbol may open a new one.
    pub most_clusters: usize,
    pub current: State,
    trial: State,
    anderson: Anderson,
    plateau: Plateau,
    steps: usize,
    masses: Vec<f64>,
    scratch: Vec<f64>,
    /// Whether no merger, and no move of one symbol, would lower the objective; unknown at first.
    well_grouped: bool,
}

impl<'a> Clustering<'a> {
    /// Starts from a table whose rows are the clusters' masses times their distributions of Y.
    pub fn new(
        joint: &'a Joint,
        alpha: f64,
        beta: f64,
        table: Vec<f64>,
        accelerated: bool,
    ) -> Self {
        let mut this = Self {
            joint,
            alpha,
            beta,
            accelerated,
            most_clusters: 0,
            current: State::default(),
            trial: State { cause: table, ..State::default() },
            anderson: Anderson::new(if accelerated && alpha > 0.0 { ANDERSON_DEPTH } else { 0 }),
            plateau: Plateau::default(),
            steps: 0,
            masses: Vec::new(),
            scratch: Vec::new(),
            well_grouped: false,
        };
        this.try_cause(false);
        this
    }

    /// Completes the trial state from its cause.
    fn encode(&mut self) {
        let (joint, State { encoder, cause, table, .. }) = (self.joint, &mut self.trial);
        let (symbols, labels) = (joint.source.len(), joint.labels);
        let clusters = cause.len() / labels;
        let (logs, masses) =
            (sized(&mut self.scratch, cause.len()), sized(&mut self.masses, clusters));
        clipped_log(cause, TINY, logs);
        // The score is log q(t) + beta sum_y p(y|x) log q(y|t), and p(.|x) sums to one.
        let sharpness = if self.alpha > 0.0 { 1.0 / self.alpha.max(LEAST_WEIGHT) } else { 1.0 };
        for (logs, row) in logs.chunks_mut(labels).zip(cause.chunks(labels)) {
            let log_mass = row.iter().sum::<f64>().max(TINY).ln();
            logs.iter_mut()
                .for_each(|log| *log = sharpness * (log_mass + self.beta * (*log - log_mass)));
        }
        let encoder = sized(encoder, clusters * symbols);
        joint.expect(logs, encoder);
        let equivocation = if self.alpha > 0.0 {
            column_softmax(encoder, &joint.source)
        } else {
            column_argmax(encoder, symbols)
        };

        let table = sized(table, clusters * labels);
        joint.tabulate(encoder, table);
        masses
            .iter_mut()
            .zip(table.chunks(labels))
            .for_each(|(mass, row)| *mass = row.iter().sum());
        let (entropy, negentropy) =
            (-mass_summary(masses).negentropy, mass_summary(table).negentropy);
        self.trial.measures =
            Measures::new(joint, (self.alpha, self.beta), entropy, equivocation, negentropy);
    }

    /// Encodes from the trial's cause and moves there, unless it is `guarded` and the objective rises.
    fn try_cause(&mut self, guarded: bool) -> bool {
        self.encode();
        let accepted = !guarded || self.trial.measures.is_no_worse(&self.current.measures);
        if accepted {
            std::mem::swap(&mut self.current, &mut self.trial);
        }
        accepted
    }

    /// How much mass the last step moved. Infinite while a cell is on its way up from nothing: that moves
    /// no mass yet, but its logarithm does, and soon whole symbols.
    fn residual(&self) -> f64 {
        let State { table, cause, .. } = &self.current;
        let moved = absolute_difference(table, cause);
        let is_reviving = |(now, before): (&f64, &f64)| *now > REVIVAL * before.max(TINY);
        if moved < MINOR && table.iter().zip(cause).any(is_reviving) {
            f64::INFINITY
        } else {
            moved
        }
    }

    fn bounds_if(&self, moved: f64) -> Bounds {
        let (pending, measures) = (self.can_freeze() && !self.well_grouped, &self.current.measures);
        let residual = moved.min(self.plateau.gain(measures.value));
        measures.bounds(if pending { f64::INFINITY } else { residual })
    }

    /// Writes the table without dead and repeated clusters as the trial's cause. Says if it is smaller.
    fn prune(&mut self) -> bool {
        let labels = self.joint.labels;
        let (kept, roots) = (&mut self.trial.cause, &mut self.scratch);
        kept.clear();
        roots.clear();
        for (row, before) in
            self.current.table.chunks(labels).zip(self.current.cause.chunks(labels))
        {
            let mass: f64 = row.iter().sum();
            if mass < DEAD && mass <= before.iter().sum() {
                continue;
            }
            // Near zero, chi-squared is four times the squared distance of the square roots.
            let (start, inverse) = (roots.len(), 1.0 / mass);
            roots.extend(row.iter().map(|cell| (cell * inverse).sqrt()));
            let (earlier, own) = roots.split_at(start);
            let threshold = 1.0 - SAME / (8.0 * self.beta.max(1.0));
            match earlier.chunks(labels).position(|other| {
                (other[0] - own[0]).powi(2) <= 2.0 * (1.0 - threshold)
                    && dot(other, own) > threshold
            }) {
                Some(twin) => {
                    add_scaled(&mut kept[twin * labels..][..labels], 1.0, row);
                    roots.truncate(start);
                }
                None => kept.extend(row),
            }
        }
        kept.len() < self.current.table.len()
    }

    /// Merges the pairs of clusters for which that lowers the objective most. With alpha below
    /// one a split costs entropy, and the iteration alone cannot undo it.
    fn merge(&mut self) -> bool {
        let (joint, labels, state) = (self.joint, self.joint.labels, &self.current);
        let (symbols, clusters) = (joint.source.len(), state.table.len() / labels);
        // A cluster's share of the objective, from its row of the table and of p(x) W(t|x).
        let share = |row: &[f64], members: &[f64]| {
            let mass: f64 = row.iter().sum();
            let equivocation =
                if self.alpha > 0.0 { self.alpha * mass_summary(members).negentropy } else { 0.0 };
            (self.beta - 1.0) * mass * mass.max(TINY).ln()
                - self.beta * mass_summary(row).negentropy
                + equivocation
        };
        let rows: Vec<Vec<f64>> = (state.table.chunks(labels).zip(state.encoder.chunks(symbols)))
            .map(|(row, weights)| {
                let members = weights.iter().zip(&joint.source).map(|(weight, p)| weight * p);
                row.iter().copied().chain(members.filter(|_| self.alpha > 0.0)).collect()
            })
            .collect();
        let alone: Vec<f64> =
            rows.iter().map(|row| share(&row[..labels], &row[labels..])).collect();
        let (mut gains, mut both) = (Vec::new(), Vec::new());
        for i in 1..clusters {
            let best = (0..i).map(|j| {
                both.clone_from(&rows[i]);
                add_scaled(&mut both, 1.0, &rows[j]);
                (share(&both[..labels], &both[labels..]) - alone[i] - alone[j], i, j)
            });
            gains.extend(
                best.min_by(|a, b| a.0.total_cmp(&b.0))
                    .filter(|best| best.0 < -LEAST_GAP * (1.0 + self.beta)),
            );
        }
        sort_by_key(&mut gains, |gain| gain.0);
        let (mut table, mut touched) = (state.table.clone(), vec![false; clusters]);
        for &(_, i, j) in gains.iter().take(1 + clusters / 16) {
            if !(touched[i] || touched[j]) {
                (touched[i], touched[j]) = (true, true);
                add_scaled(&mut table[j * labels..][..labels], 1.0, &rows[i][..labels]);
                table[i * labels..][..labels].fill(0.0);
            }
        }
        self.trial.cause = joint.without_empty_clusters(&table);
        !gains.is_empty() && self.try_cause(true)
    }

    /// Moves single symbols, as if the clusters were hard. Says whether that lowered the objective.
    fn reassign(&mut self) -> bool {
        let mut partition =
            Partition::new(self.joint, self.beta, &self.current.encoder, self.most_clusters);
        if !partition.improve(self.steps as u64) {
            return false;
        }
        self.trial.cause = partition.table();
        self.encode();
        let lower = !self.current.measures.is_no_worse(&self.trial.measures);
        if lower {
            std::mem::swap(&mut self.current, &mut self.trial);
        }
        lower
    }

    /// Whether plain steps can come to rest where [`Self::regroup`] would go on.
    fn can_freeze(&self) -> bool {
        self.accelerated && (self.alpha < 1.0 || self.joint.is_sparse())
    }

    /// Sparse rows freeze before the clusters mean anything, so those are not merged first.
    fn regroup(&mut self) -> bool {
        if self.joint.is_sparse() {
            self.reassign() || (self.alpha < 1.0 && self.merge())
        } else {
            self.merge() || (self.alpha == 0.0 && self.reassign())
        }
    }
}

impl FixedPoint for Clustering<'_> {
    const PARAMETERISATION: Parameterisation = Parameterisation::Masses;

    fn plain_step(&mut self, image: &mut Vec<f64>, residual: &mut Vec<f64>) {
        image.clone_from(&self.current.table);
        residual.clone_from(image);
        add_scaled(residual, -1.0, &self.current.cause);
    }

    fn try_point(&mut self, table: &[f64], extrapolated: bool) -> Result<bool> {
        table.clone_into(&mut self.trial.cause);
        Ok(self.try_cause(extrapolated))
    }

    fn is_uphill(&self, far: &[f64]) -> bool {
        let cells = far.iter().zip(&self.current.cause).zip(&self.current.table);
        cells.map(|((far, here), plain)| (far - here) * (plain - here)).sum::<f64>() < 0.0
    }
}

impl Iteration for Clustering<'_> {
    fn step_kind(&self) -> &'static str {
        if self.accelerated { "anderson" } else { "blahut" }
    }

    fn advance(&mut self, _: usize) -> Result<bool> {
        self.steps += 1;
        let due = self.steps.is_multiple_of(PRUNE_PERIOD);
        if self.accelerated {
            self.plateau.record(self.current.measures.value);
            let settled = self.can_freeze() && self.residual() < MINOR;
            let regrouped = settled && !self.well_grouped && self.regroup();
            self.well_grouped = settled && !regrouped;
            if regrouped || (due && self.prune() && self.try_cause(true)) {
                self.well_grouped = false;
                self.anderson.reset();
                return Ok(true);
            }
        }
        let mut anderson = std::mem::take(&mut self.anderson);
        let moved = anderson.step(self);
        self.anderson = anderson;
        moved
    }

    fn bounds(&mut self) -> Result<Bounds> {
        Ok(self.bounds_if(self.residual()))
    }

    /// By the next plain step itself.
    fn confirm(&mut self) -> Result<Bounds> {
        self.trial.cause.clone_from(&self.current.table);
        self.encode();
        Ok(self.bounds_if(
            self.residual().max(absolute_difference(&self.trial.table, &self.current.table)),
        ))
    }
}
