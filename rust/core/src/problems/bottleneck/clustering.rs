//! The iterative information bottleneck algorithm, as a fixed-point iteration on the table p(t, y).
//!
//! A plain step gives each pair the score `log p(t) + beta sum_y p(y|x) log p(y|t)`, sets W(.|x) to
//! the softmax of x's scores over alpha, and computes the table of that encoder. For alpha = 0 the
//! softmax is an argmax. The accelerated method extrapolates the tables by Anderson acceleration.
//! It also drops clusters that die or coincide, on which the plain iteration spends most of its
//! time.

use super::joint::JointXY;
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
/// The steps between two searches for clusters that are dead or coincide.
const PRUNE_PERIOD: usize = 6;
/// A cell of the table that grows by this factor in one step is recovering from nearly zero.
const REVIVAL: f64 = 1e3;
/// The steps that Anderson acceleration remembers. A dense step is cheap, so a longer history costs
/// more than it saves.
const ANDERSON_DEPTH: usize = 8;

/// One plain step: a table, the encoder that is best for it, and that encoder's table and
/// objective. Matrices have one row for each cluster.
#[derive(Clone, Default)]
pub struct DenseIterate {
    pub encoder: Vec<f64>,
    /// The table that the encoder was computed from.
    input: Vec<f64>,
    /// The table p(t, y) of the encoder.
    table: Vec<f64>,
    pub measures: Measures,
}

/// The state of a run on a dense encoder.
pub struct Clustering<'a> {
    pub joint: &'a JointXY,
    alpha: f64,
    pub beta: f64,
    accelerated: bool,
    /// Up to this many clusters, a symbol may open a new one.
    pub most_clusters: usize,
    pub current: DenseIterate,
    trial: DenseIterate,
    anderson: Anderson,
    plateau: Plateau,
    steps: usize,
    masses: Vec<f64>,
    scratch: Vec<f64>,
    /// Whether [`Self::regroup`] has been tried at this point, and found no improvement.
    well_grouped: bool,
}

impl<'a> Clustering<'a> {
    /// Starts from a table whose rows are the clusters' masses times their distributions of Y.
    pub fn new(
        joint: &'a JointXY,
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
            current: DenseIterate::default(),
            trial: DenseIterate { input: table, ..DenseIterate::default() },
            anderson: Anderson::new(if accelerated && alpha > 0.0 { ANDERSON_DEPTH } else { 0 }),
            plateau: Plateau::default(),
            steps: 0,
            masses: Vec::new(),
            scratch: Vec::new(),
            well_grouped: false,
        };
        this.try_input(false);
        this
    }

    /// Takes a plain step from the trial's `input` table, and so fills in the rest of the trial.
    fn encode(&mut self) {
        let (joint, DenseIterate { encoder, input, table, .. }) = (self.joint, &mut self.trial);
        let (symbols, labels) = (joint.source.len(), joint.labels);
        let clusters = input.len() / labels;
        let (logs, masses) =
            (sized(&mut self.scratch, input.len()), sized(&mut self.masses, clusters));
        clipped_log(input, TINY, logs);
        // Since p(.|x) sums to one, the term log p(t) of the score can be added inside the mean
        // over y.
        let sharpness = if self.alpha > 0.0 { 1.0 / self.alpha.max(LEAST_WEIGHT) } else { 1.0 };
        for (logs, row) in logs.chunks_mut(labels).zip(input.chunks(labels)) {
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

    /// Encodes the trial and moves to it, unless `guarded` is set and the objective would rise.
    /// Returns whether it moved.
    fn try_input(&mut self, guarded: bool) -> bool {
        self.encode();
        let accepted = !guarded || self.trial.measures.is_no_worse(&self.current.measures);
        if accepted {
            std::mem::swap(&mut self.current, &mut self.trial);
        }
        accepted
    }

    /// The mass that the last step moved. It is infinite while a cell is recovering from nearly
    /// zero: such a cell moves no mass yet, but its logarithm enters the scores and will soon move
    /// symbols.
    fn residual(&self) -> f64 {
        let DenseIterate { table, input, .. } = &self.current;
        let moved = absolute_difference(table, input);
        let is_reviving = |(now, before): (&f64, &f64)| *now > REVIVAL * before.max(TINY);
        if moved < MINOR && table.iter().zip(input).any(is_reviving) {
            f64::INFINITY
        } else {
            moved
        }
    }

    /// The bounds, given that a plain step moves the mass `moved`. A point at which regrouping has
    /// yet to be tried is not stationary.
    fn bounds_given(&self, moved: f64) -> Bounds {
        let (pending, measures) = (self.can_freeze() && !self.well_grouped, &self.current.measures);
        let residual = moved.min(self.plateau.gain(measures.value));
        measures.bounds(if pending { f64::INFINITY } else { residual })
    }

    /// Sets the trial's input to the current table, with dead clusters dropped and coinciding
    /// clusters merged. Returns whether that table has fewer clusters.
    fn prune(&mut self) -> bool {
        let labels = self.joint.labels;
        let (kept, roots) = (&mut self.trial.input, &mut self.scratch);
        kept.clear();
        roots.clear();
        for (row, before) in
            self.current.table.chunks(labels).zip(self.current.input.chunks(labels))
        {
            let mass: f64 = row.iter().sum();
            if mass < DEAD && mass <= before.iter().sum() {
                continue;
            }
            // Let a and b be the square roots of two rows p(y|t). For close rows, the chi-squared
            // distance is about 4 |a - b|^2 = 8 (1 - a.b). The first entries alone rule out most
            // pairs.
            let (start, inverse) = (roots.len(), 1.0 / mass);
            roots.extend(row.iter().map(|cell| (cell * inverse).sqrt()));
            let (earlier, latest) = roots.split_at(start);
            let threshold = 1.0 - SAME / (8.0 * self.beta.max(1.0));
            match earlier.chunks(labels).position(|other| {
                (other[0] - latest[0]).powi(2) <= 2.0 * (1.0 - threshold)
                    && dot(other, latest) > threshold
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
        // A cluster's term of the objective, from its row of the table and its masses p(x) W(t|x).
        let term = |row: &[f64], members: &[f64]| {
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
        let alone: Vec<f64> = rows.iter().map(|row| term(&row[..labels], &row[labels..])).collect();
        let (mut gains, mut both) = (Vec::new(), Vec::new());
        for i in 1..clusters {
            let best = (0..i).map(|j| {
                both.clone_from(&rows[i]);
                add_scaled(&mut both, 1.0, &rows[j]);
                (term(&both[..labels], &both[labels..]) - alone[i] - alone[j], i, j)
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
        self.trial.input = joint.without_empty_clusters(&table);
        !gains.is_empty() && self.try_input(true)
    }

    /// Moves single symbols, as if the clusters were hard. Says whether that lowered the objective.
    fn reassign(&mut self) -> bool {
        let mut partition =
            Partition::new(self.joint, self.beta, &self.current.encoder, self.most_clusters);
        if !partition.improve(self.steps as u64) {
            return false;
        }
        self.trial.input = partition.table();
        self.encode();
        let lower = !self.current.measures.is_no_worse(&self.trial.measures);
        if lower {
            std::mem::swap(&mut self.current, &mut self.trial);
        }
        lower
    }

    /// Whether plain steps can stop at a point that [`Self::regroup`] would still improve.
    fn can_freeze(&self) -> bool {
        self.accelerated && (self.alpha < 1.0 || self.joint.is_sparse())
    }

    /// Tries to merge clusters and to move single symbols, and returns whether the objective fell.
    /// On a sparse joint the steps stop while the clusters are still nearly random, so moves come
    /// first.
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
        add_scaled(residual, -1.0, &self.current.input);
    }

    fn try_point(&mut self, table: &[f64], extrapolated: bool) -> Result<bool> {
        table.clone_into(&mut self.trial.input);
        Ok(self.try_input(extrapolated))
    }

    fn is_uphill(&self, far: &[f64]) -> bool {
        let cells = far.iter().zip(&self.current.input).zip(&self.current.table);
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
            if regrouped || (due && self.prune() && self.try_input(true)) {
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
        Ok(self.bounds_given(self.residual()))
    }

    /// Takes one more plain step as a trial, and measures the mass that this step moves too.
    fn confirm(&mut self) -> Result<Bounds> {
        self.trial.input.clone_from(&self.current.table);
        self.encode();
        Ok(self.bounds_given(
            self.residual().max(absolute_difference(&self.trial.table, &self.current.table)),
        ))
    }
}
