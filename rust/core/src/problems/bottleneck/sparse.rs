//! The bottleneck's iteration on an encoder that is mostly zero.
//!
//! A step reads each cluster's members, and no more. Now and then one dense product scores all the
//! pairs, so that those left out are known to be negligible. It is for alpha = 1.

use super::joint::Joint;
use super::stage::{DEAD, Measures, Plateau};
use crate::linalg::sparse::Sparse;
use crate::runtime::threads::Workers;
use crate::simd::buffers::sized;
use crate::simd::tiles::{Logs, mix_and_score};
use crate::simd::vector::{argmax, clipped_log, dot, exp_shifted, expectation};
use crate::solver::anderson::{Anderson, FixedPoint, Parameterisation};
use crate::solver::driver::{Bounds, Iteration};
use crate::tolerances::{LEAST_GAP, MINOR, TINY};
use crate::{Options, Result};

/// Pairs above this share of the tolerance are kept, or at least those above that weight.
const KEPT: (f64, f64) = (1e-3, 1e-8);
/// One that was left out must return at this many times as much.
const MISSED: f64 = 100.0;
/// Those left out are taken to grow no faster than twice the fastest that was kept. So the dense
/// product is due once that has grown by this many nats.
const HEADROOM: f64 = 2.3;
/// Two clusters coincide once their members' distributions have this affinity.
const SAME: f64 = 1.0 - 2e-5;
/// Steps from one look for such clusters to the next, and from one dense product to the next.
const PRUNE_PERIOD: usize = 8;
const REVIEW_PERIOD: usize = 48;
/// Steps that are remembered. Each reads all labels of each entry, so a long memory is cheap.
const ANDERSON_DEPTH: usize = 12;

#[derive(Clone, Copy)]
pub struct Settings {
    threads: Option<usize>,
    pub least_kept: f64,
}

impl Settings {
    pub fn new(options: &Options<'_>) -> Self {
        let cores = Workers::new(options.threads, usize::MAX).count();
        Self {
            threads: Some(cores),
            least_kept: (KEPT.0 * options.tolerance).clamp(LEAST_GAP, KEPT.1),
        }
    }
}

/// When the next dense product and the next look for twins are due, as short runs must share those.
#[derive(Clone, Copy, Default)]
pub struct Carried {
    pub headroom: f64,
    pub steps: usize,
}

#[derive(Clone)]
struct Stage {
    /// One row for each cluster.
    encoder: Sparse<'static>,
    /// Its entries after a plain step.
    image: Vec<f64>,
    measures: Measures,
}

pub struct SparseSteps<'a> {
    joint: &'a Joint,
    beta: f64,
    settings: Settings,
    workers: Workers,
    /// Each cluster's row in the first encoder.
    pub origins: Vec<usize>,
    /// What was left of the [`HEADROOM`] when the entries were `anchor`.
    headroom: f64,
    anchor: Vec<f64>,
    current: Stage,
    trial: Stage,
    anderson: Anderson,
    plateau: Plateau,
    steps: usize,
    scratch: Vec<f64>,
}

impl<'a> SparseSteps<'a> {
    /// Whether a step on `filled` of an encoder's entries is quicker than the dense one.
    pub fn is_quicker(joint: &Joint, clusters: usize, filled: usize) -> bool {
        !joint.is_sparse()
            && joint.labels >= 64
            && filled <= (clusters / 3).max(32) * joint.source.len()
    }

    pub fn new(joint: &'a Joint, beta: f64, encoder: Sparse<'static>, settings: Settings) -> Self {
        let work = (encoder.values.len() + encoder.height()) * joint.labels;
        let (workers, origins) =
            (Workers::new(settings.threads, work), (0..encoder.height()).collect());
        let trial = Stage { encoder, image: Vec::new(), measures: Measures::default() };
        let (current, anderson, plateau) =
            (trial.clone(), Anderson::new(ANDERSON_DEPTH), Plateau::default());
        let mut this = Self {
            joint,
            beta,
            settings,
            workers,
            origins,
            headroom: 0.0,
            anchor: Vec::new(),
            current,
            trial,
            anderson,
            plateau,
            steps: 0,
            scratch: Vec::new(),
        };
        this.evaluate();
        this.accept_other_pairs();
        this
    }

    /// Takes over from an earlier run, which ended at the entries `anchor`.
    pub fn inherit(&mut self, carried: Carried, anchor: &[f64]) {
        (self.headroom, self.steps) = (carried.headroom, carried.steps);
        anchor.clone_into(&mut self.anchor);
    }

    pub fn carried(&self) -> Carried {
        Carried { headroom: self.headroom(), steps: self.steps }
    }

    /// What is left of the [`HEADROOM`] now.
    fn headroom(&self) -> f64 {
        let pairs = self.current.encoder.values.iter().zip(&self.anchor);
        self.headroom
            - pairs
                .map(|(now, then)| now / then.max(self.settings.least_kept))
                .fold(1.0, f64::max)
                .ln()
    }

    pub fn into_encoder(self) -> (Sparse<'static>, Measures) {
        (self.current.encoder, self.current.measures)
    }

    /// Writes p(x) times each entry.
    fn masses(joint: &Joint, encoder: &Sparse<'_>, out: &mut [f64]) {
        let entries = encoder.columns.iter().zip(&*encoder.values);
        out.iter_mut()
            .zip(entries)
            .for_each(|(out, (&x, weight))| *out = joint.source[x as usize] * weight);
    }

    /// Makes the entries of each symbol add up to one.
    fn normalise(members: &[u32], entries: &mut [f64], totals: &mut [f64]) {
        totals.fill(0.0);
        members.iter().zip(&*entries).for_each(|(&x, entry)| totals[x as usize] += entry);
        totals.iter_mut().for_each(|total| *total = total.recip());
        members.iter().zip(entries).for_each(|(&x, entry)| *entry *= totals[x as usize]);
    }

    /// Completes the trial from its encoder.
    fn evaluate(&mut self) {
        let (joint, beta, Stage { encoder, image, measures }) =
            (self.joint, self.beta, &mut self.trial);
        let (symbols, filled) = (joint.source.len(), encoder.values.len());
        let (per_symbol, logs) = sized(&mut self.scratch, symbols + filled).split_at_mut(symbols);
        Self::normalise(&encoder.columns, encoder.values.to_mut(), per_symbol);
        let encoder = &*encoder;
        Self::masses(joint, encoder, logs);
        sized(image, filled).fill(0.0);
        let (mut rest, mut first, parts) = (&mut image[..], 0, self.workers.count());
        let jobs = (1..=parts).filter_map(|part| {
            let end = encoder.starts.partition_point(|&start| start * parts < part * filled);
            let clusters = std::mem::replace(&mut first, end)..end;
            Some((
                rest.split_off_mut(..encoder.starts[end] - encoder.starts[clusters.start])?,
                clusters,
            ))
        });
        self.workers.run(jobs, |(means, clusters)| {
            let (mut room, offset) = (Logs::default(), encoder.starts[clusters.start]);
            for (_, width, tile) in joint.tiles().each() {
                for span in clusters.clone().map(|t| encoder.span(t)) {
                    let (members, means) =
                        (&encoder.columns[span.clone()], &mut means[span.start - offset..]);
                    mix_and_score((width, tile), members, &logs[span], &mut room, means);
                }
            }
        });
        // Each member's mean of the logarithms of its cluster's row gives its score, and -H(T, Y).
        let (negentropy, mut entropy) = (expectation(logs, image), 0.0);
        for span in (0..encoder.height()).map(|t| encoder.span(t)) {
            let mass: f64 = logs[span.clone()].iter().sum();
            let log_mass = mass.max(TINY).ln();
            entropy -= mass * log_mass;
            image[span].iter_mut().for_each(|mean| *mean = log_mass + beta * (*mean - log_mass));
        }
        let members = || encoder.columns.iter().map(|&x| x as usize);
        per_symbol.fill(f64::MIN);
        members().zip(&*image).for_each(|(x, score)| per_symbol[x] = per_symbol[x].max(*score));
        members()
            .zip(&mut *image)
            .for_each(|(x, score)| *score = (*score - per_symbol[x]).max(-200.0));
        exp_shifted(image, 0.0);
        Self::normalise(&encoder.columns, image, per_symbol);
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

    fn accept_other_pairs(&mut self) {
        self.headroom = self.headroom();
        self.current.clone_from(&self.trial);
        self.current.encoder.values[..].clone_into(&mut self.anchor);
        self.anderson.reset();
    }

    /// Drops dead clusters and joins those that coincide. Says if it did.
    fn prune(&mut self) -> bool {
        let (Stage { encoder, image, .. }, source) = (&self.current, &self.joint.source);
        let members = |t: usize| {
            encoder.row(t).zip(&image[encoder.span(t)]).map(|((x, _), weight)| (x, *weight))
        };
        let mass = |t: usize| members(t).map(|(x, weight)| source[x] * weight).sum::<f64>();
        // Twins have the same heaviest member. Each symbol gets the groups whose that it is.
        let (mut groups, mut led): (Vec<Vec<usize>>, _) =
            (Vec::new(), vec![Vec::<usize>::new(); source.len()]);
        let mut row = vec![0.0; source.len()];
        for t in 0..encoder.height() {
            let own = mass(t);
            if own < DEAD
                && own <= encoder.dot(t, source)
                && members(t).all(|(_, weight)| weight < MINOR)
            {
                continue;
            }
            let heaviest = argmax(members(t).map(|(x, weight)| source[x] * weight));
            let rivals = &mut led[encoder.columns[encoder.starts[t] + heaviest] as usize];
            members(t).for_each(|(x, weight)| row[x] = weight / own);
            let affinity = |other: usize| {
                let overlap: f64 =
                    members(other).map(|(x, weight)| source[x] * (row[x] * weight).sqrt()).sum();
                overlap / mass(other).sqrt()
            };
            match rivals.iter().find(|&&group| affinity(groups[group][0]) > SAME) {
                Some(&group) => groups[group].push(t),
                None => {
                    rivals.push(groups.len());
                    groups.push(vec![t]);
                }
            }
            members(t).for_each(|(x, _)| row[x] = 0.0);
        }
        if groups.len() == encoder.height() {
            return false;
        }
        self.trial.encoder = Sparse::empty(source.len());
        for group in &groups {
            if let [only] = group[..] {
                self.trial.encoder.push(members(only));
                continue;
            }
            group.iter().copied().flat_map(members).for_each(|(x, weight)| row[x] += weight);
            self.trial.encoder.push(
                row.iter_mut().map(std::mem::take).enumerate().filter(|(_, weight)| *weight > 0.0),
            );
        }
        let better = self.descends();
        if better {
            let origin = |group: &Vec<usize>| {
                if group.len() == 1 { self.origins[group[0]] } else { usize::MAX }
            };
            self.origins = groups.iter().map(origin).collect();
            self.accept_other_pairs()
        } else {
            self.trial.clone_from(&self.current)
        }
        better
    }

    /// Scores all pairs, if that is due. If one that matters was left out, or many are idle,
    /// takes a plain step to the right ones, and says so.
    fn review(&mut self) -> bool {
        if self.headroom() > 0.0 {
            return false;
        }
        let changed = self.rescore();
        self.headroom = HEADROOM;
        self.current.encoder.values[..].clone_into(&mut self.anchor);
        changed
    }

    fn rescore(&mut self) -> bool {
        let (joint, encoder) = (self.joint, &self.current.encoder);
        let (symbols, labels, clusters) = (joint.source.len(), joint.labels, encoder.height());
        if encoder.values.len() == symbols * clusters {
            return false;
        }
        let (scores, rest) =
            sized(&mut self.scratch, clusters * (symbols + labels) + encoder.values.len())
                .split_at_mut(clusters * symbols);
        let (rest, masses) = rest.split_at_mut(clusters * labels);
        Self::masses(joint, encoder, masses);
        let workers = Workers::new(self.settings.threads, clusters * symbols * labels / 8);
        let share = workers.share(clusters);
        let jobs =
            scores.chunks_mut(share * symbols).zip(rest.chunks_mut(share * labels)).enumerate();
        workers.run(jobs, |(part, (scores, logs))| {
            let mut room = Logs::default();
            for (first, width, tile) in joint.tiles().each() {
                for (t, logs) in (part * share..).zip(logs.chunks_mut(labels)) {
                    let (span, width_used) = (encoder.span(t), width.min(labels - first));
                    let members = &encoder.columns[span.clone()];
                    mix_and_score((width, tile), members, &masses[span], &mut room, &mut []);
                    logs[first..][..width_used].copy_from_slice(&room.0[..width_used]);
                }
            }
            joint.expect(logs, scores);
            for (t, scores) in (part * share..).zip(scores.chunks_mut(symbols)) {
                let offset = (1.0 - self.beta) * encoder.dot(t, &joint.source).max(TINY).ln();
                scores.iter_mut().for_each(|score| *score = offset + self.beta * *score);
            }
        });
        let mut tops = vec![f64::MIN; symbols];
        for row in scores.chunks(symbols) {
            tops.iter_mut()
                .zip(row)
                .for_each(|(top, score)| *top = if *score > *top { *score } else { *top });
        }
        let (mut needed, mut held, mut wanted) = (0, 0, Sparse::empty(symbols));
        let (kept, mut origins) = (self.settings.least_kept.ln(), Vec::new());
        let missed = kept + MISSED.ln();
        for (t, row) in scores.chunks(symbols).enumerate() {
            held += encoder.row(t).filter(|(x, _)| row[*x] - tops[*x] > missed).count();
            let entries = row.iter().zip(&tops).map(|(score, top)| score - top).enumerate();
            let mut entries = entries
                .filter(|(_, log)| *log > kept)
                .inspect(|(_, log)| needed += usize::from(*log > missed))
                .peekable();
            if entries.peek().is_some() {
                wanted.push(entries);
                origins.push(self.origins[t]);
            }
        }
        if needed == held && 4 * wanted.values.len() > 3 * encoder.values.len() {
            return false;
        }
        exp_shifted(wanted.values.to_mut(), 0.0);
        (self.trial.encoder, self.origins) = (wanted, origins);
        self.evaluate();
        self.accept_other_pairs();
        true
    }
}

impl FixedPoint for SparseSteps<'_> {
    const PARAMETERISATION: Parameterisation = Parameterisation::Masses;

    /// Roots weigh the entries as the divergence does.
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
        let Stage { encoder, image, .. } = &self.current;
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
        let Stage { encoder, image, measures } = &self.current;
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
