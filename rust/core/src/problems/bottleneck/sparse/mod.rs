//! The bottleneck's iteration for alpha = 1, on an encoder W(t|x) that is mostly zero.
//!
//! The encoder stores only some pairs (t, x). The symbols x that are stored for a cluster t are its
//! members. A plain step gives each stored pair the score
//! `log p(t) + beta sum_y p(y|x) log p(y|t)`, and sets W(.|x) to the softmax of x's scores. That
//! costs one pass over the labels for each stored pair. Anderson acceleration extrapolates the
//! stored entries, and [`review`] decides which pairs are stored.

mod review;

use std::iter::zip;

use super::joint::JointXY;
use super::stage::{Measures, Plateau};
use crate::linalg::sparse::Sparse;
use crate::runtime::threads::Workers;
use crate::simd::buffers::sized;
use crate::simd::tiles::{Logs, mix_and_score};
use crate::simd::vector::{clipped_log, dot, exp_shifted, expectation};
use crate::solver::anderson::{Anderson, FixedPoint, Parameterisation};
use crate::solver::driver::{Bounds, Iteration};
use crate::tolerances::{LEAST_GAP, TINY};
use crate::{Options, Result};

/// A pair is stored if its entry exceeds this fraction of the tolerance, or `ALWAYS_KEPT`.
const KEPT_FRACTION: f64 = 1e-3;
const ALWAYS_KEPT: f64 = 1e-8;
/// The steps between two searches for clusters that are dead or coincide.
const PRUNE_PERIOD: usize = 8;
/// The steps between two tests of whether all pairs must be scored again.
const REVIEW_PERIOD: usize = 48;
/// The steps that Anderson acceleration remembers. A step reads all labels for each entry, so even
/// a long history adds little to its cost.
const ANDERSON_DEPTH: usize = 12;

/// What the sparse steps need of the caller's options.
#[derive(Clone, Copy)]
pub struct Settings {
    threads: Option<usize>,
    /// The least entry of the encoder that is stored.
    pub least_kept: f64,
}

impl Settings {
    pub fn new(options: &Options<'_>) -> Self {
        let cores = Workers::new(options.threads, usize::MAX).count();
        Self {
            threads: Some(cores),
            least_kept: (KEPT_FRACTION * options.tolerance).clamp(LEAST_GAP, ALWAYS_KEPT),
        }
    }
}

/// The schedule of reviews, which one point of a curve hands to the next. Each run is short, and
/// would otherwise score all pairs at every point, and rarely last until a pruning.
#[derive(Clone, Copy, Default)]
pub struct Carried {
    /// What is left of the growth budget, in nats; see [`review`].
    pub headroom: f64,
    /// The steps of all runs so far.
    pub steps: usize,
}

/// An encoder with its plain step and its objective.
#[derive(Clone)]
struct SparseIterate {
    /// One row for each cluster.
    encoder: Sparse<'static>,
    /// The stored entries after a plain step.
    image: Vec<f64>,
    measures: Measures,
}

/// The state of a run on a sparse encoder.
pub struct SparseSteps<'a> {
    joint: &'a JointXY,
    beta: f64,
    settings: Settings,
    workers: Workers,
    /// Each cluster's row in the starting encoder, or `usize::MAX` for a merged cluster.
    pub origins: Vec<usize>,
    /// The growth budget that was left when the encoder had the entries `anchor`.
    headroom: f64,
    anchor: Vec<f64>,
    current: SparseIterate,
    trial: SparseIterate,
    anderson: Anderson,
    plateau: Plateau,
    steps: usize,
    scratch: Vec<f64>,
}

impl<'a> SparseSteps<'a> {
    /// Whether a step on an encoder with `filled` stored entries is quicker than a dense step.
    pub fn is_quicker(joint: &JointXY, clusters: usize, filled: usize) -> bool {
        !joint.is_sparse()
            && joint.labels >= 64
            && filled <= (clusters / 3).max(32) * joint.source.len()
    }

    /// Starts from `encoder`, which has one row for each cluster and need not be normalised.
    pub fn new(
        joint: &'a JointXY,
        beta: f64,
        encoder: Sparse<'static>,
        settings: Settings,
    ) -> Self {
        let work = (encoder.values.len() + encoder.height()) * joint.labels;
        let trial = SparseIterate { encoder, image: Vec::new(), measures: Measures::default() };
        let mut this = Self {
            joint,
            beta,
            settings,
            workers: Workers::new(settings.threads, work),
            origins: (0..trial.encoder.height()).collect(),
            headroom: 0.0,
            anchor: Vec::new(),
            current: trial.clone(),
            trial,
            anderson: Anderson::new(ANDERSON_DEPTH),
            plateau: Plateau::default(),
            steps: 0,
            scratch: Vec::new(),
        };
        this.evaluate();
        this.accept_new_pattern();
        this
    }

    /// Continues the schedule of an earlier run, which ended at the entries `anchor`.
    pub fn inherit(&mut self, carried: Carried, anchor: &[f64]) {
        (self.headroom, self.steps) = (carried.headroom, carried.steps);
        anchor.clone_into(&mut self.anchor);
    }

    /// The schedule for a later run to [`Self::inherit`].
    pub fn carried(&self) -> Carried {
        Carried { headroom: self.headroom(), steps: self.steps }
    }

    /// The growth budget that is left: that at `anchor`, less the largest growth of a logarithm
    /// since.
    fn headroom(&self) -> f64 {
        let pairs = self.current.encoder.values.iter().zip(&self.anchor);
        let growths = pairs.map(|(now, then)| now / then.max(self.settings.least_kept));
        self.headroom - growths.fold(1.0, f64::max).ln()
    }

    pub fn into_encoder(self) -> (Sparse<'static>, Measures) {
        (self.current.encoder, self.current.measures)
    }

    /// Writes p(x) W(t|x) for each stored pair.
    fn masses(joint: &JointXY, encoder: &Sparse<'_>, out: &mut [f64]) {
        let entries = encoder.columns.iter().zip(&*encoder.values);
        zip(out, entries).for_each(|(out, (&x, weight))| *out = joint.source[x as usize] * weight);
    }

    /// Scales the entries so that those of each symbol sum to one. `totals` is scratch space.
    fn normalise(members: &[u32], entries: &mut [f64], totals: &mut [f64]) {
        totals.fill(0.0);
        members.iter().zip(&*entries).for_each(|(&x, entry)| totals[x as usize] += entry);
        totals.iter_mut().for_each(|total| *total = total.recip());
        members.iter().zip(entries).for_each(|(&x, entry)| *entry *= totals[x as usize]);
    }

    /// Normalises the trial's encoder, and computes its plain step and its objective.
    fn evaluate(&mut self) {
        let (joint, beta, SparseIterate { encoder, image, measures }) =
            (self.joint, self.beta, &mut self.trial);
        let (symbols, filled) = (joint.source.len(), encoder.values.len());
        let (per_symbol, logs) = sized(&mut self.scratch, symbols + filled).split_at_mut(symbols);
        Self::normalise(&encoder.columns, encoder.values.to_mut(), per_symbol);
        let encoder = &*encoder;
        // Until the scores are complete, `logs` holds the masses p(x) W(t|x).
        Self::masses(joint, encoder, logs);
        sized(image, filled).fill(0.0);
        // Each worker gets a run of clusters, with about the same number of stored pairs.
        let (mut rest, mut first, parts) = (&mut image[..], 0, self.workers.count());
        let jobs = (1..=parts).filter_map(|part| {
            let end = encoder.starts.partition_point(|&start| start * parts < part * filled);
            let clusters = std::mem::replace(&mut first, end)..end;
            let length = encoder.starts[end] - encoder.starts[clusters.start];
            Some((rest.split_off_mut(..length)?, clusters))
        });
        self.workers.run(jobs, |(means, clusters)| {
            let (mut tile_logs, offset) = (Logs::default(), encoder.starts[clusters.start]);
            for (_, width, tile) in joint.tiles().each() {
                for span in clusters.clone().map(|t| encoder.span(t)) {
                    let (members, means) =
                        (&encoder.columns[span.clone()], &mut means[span.start - offset..]);
                    mix_and_score((width, tile), members, &logs[span], &mut tile_logs, means);
                }
            }
        });
        // `image` holds `sum_y p(y|x) log p(t, y)`. Its mean over the pairs is -H(T, Y).
        let (negentropy, mut entropy) = (expectation(logs, image), 0.0);
        for span in (0..encoder.height()).map(|t| encoder.span(t)) {
            let mass: f64 = logs[span.clone()].iter().sum();
            let log_mass = mass.max(TINY).ln();
            entropy -= mass * log_mass;
            image[span].iter_mut().for_each(|mean| *mean = log_mass + beta * (*mean - log_mass));
        }
        // The softmax of each symbol's scores. No entry falls below exp(-200), so each can recover.
        let members = || encoder.columns.iter().map(|&x| x as usize);
        per_symbol.fill(f64::MIN);
        members().zip(&*image).for_each(|(x, score)| per_symbol[x] = per_symbol[x].max(*score));
        let shifted = |x: usize, score: f64| (score - per_symbol[x]).max(-200.0);
        zip(members(), &mut *image).for_each(|(x, score)| *score = shifted(x, *score));
        exp_shifted(image, 0.0);
        Self::normalise(&encoder.columns, image, per_symbol);
        // The entropy of each W(.|x), whose mean is H(T|X).
        clipped_log(&encoder.values, TINY, logs);
        per_symbol.fill(0.0);
        members()
            .zip(encoder.values.iter().zip(&*logs))
            .for_each(|(x, (weight, log))| per_symbol[x] -= weight * log);
        *measures =
            Measures::new(joint, (1.0, beta), entropy, dot(per_symbol, &joint.source), negentropy);
    }

    /// Evaluates the trial, and says whether the objective has not risen.
    fn descends(&mut self) -> bool {
        self.evaluate();
        self.trial.measures.is_no_worse(&self.current.measures)
    }

    /// Moves to a trial that stores other pairs than the current encoder. Anderson's history has
    /// the old layout, and is dropped.
    fn accept_new_pattern(&mut self) {
        self.headroom = self.headroom();
        self.current.clone_from(&self.trial);
        self.current.encoder.values[..].clone_into(&mut self.anchor);
        self.anderson.reset();
    }
}

impl FixedPoint for SparseSteps<'_> {
    const PARAMETERISATION: Parameterisation = Parameterisation::Masses;

    /// The residual is scaled so that its squared norm is `sum p(x) (new - old)^2 / (new + old)`,
    /// which approximates the divergence between the two encoders.
    fn plain_step(&mut self, image: &mut Vec<f64>, residual: &mut Vec<f64>) {
        let encoder = &self.current.encoder;
        image.clone_from(&self.current.image);
        let entries = encoder.columns.iter().zip(encoder.values.iter().zip(&*image));
        residual.clear();
        residual.extend(entries.map(|(&x, (old, new))| {
            (self.joint.source[x as usize] / (new + old)).sqrt() * (new - old)
        }));
    }

    fn try_point(&mut self, entries: &[f64], extrapolated: bool) -> Result<bool> {
        self.trial.encoder.values.to_mut().copy_from_slice(entries);
        let accepted = self.descends() || !extrapolated;
        if accepted {
            std::mem::swap(&mut self.current, &mut self.trial);
        }
        Ok(accepted)
    }

    fn is_uphill(&self, far: &[f64]) -> bool {
        let SparseIterate { encoder, image, .. } = &self.current;
        let entries = encoder.columns.iter().zip(encoder.values.iter().zip(image)).zip(far);
        let along = entries.map(|((&x, (old, new)), far)| {
            self.joint.source[x as usize] * (far - old) * (new - old) / (new + old)
        });
        along.sum::<f64>() < 0.0
    }
}

impl Iteration for SparseSteps<'_> {
    fn step_kind(&self) -> &'static str {
        "anderson/sparse"
    }

    fn advance(&mut self, _: usize) -> Result<bool> {
        self.steps += 1;
        let changed = (self.steps.is_multiple_of(REVIEW_PERIOD) && self.review())
            || (self.steps.is_multiple_of(PRUNE_PERIOD) && self.prune());
        if !changed {
            let mut anderson = std::mem::take(&mut self.anderson);
            anderson.step(self)?;
            self.anderson = anderson;
        }
        self.plateau.record(self.current.measures.value);
        Ok(true)
    }

    fn bounds(&mut self) -> Result<Bounds> {
        let SparseIterate { encoder, image, measures } = &self.current;
        let entries = encoder.columns.iter().zip(encoder.values.iter().zip(image));
        let moved: f64 =
            entries.map(|(&x, (old, new))| self.joint.source[x as usize] * (new - old).abs()).sum();
        Ok(measures.bounds(moved.min(self.plateau.gain(measures.value))))
    }

    fn confirm(&mut self) -> Result<Bounds> {
        self.review();
        self.bounds()
    }
}
