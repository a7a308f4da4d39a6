//! Decides which pairs (t, x) a sparse encoder stores.
//!
//! Pruning drops dead clusters and merges those that coincide. A review scores all pairs by one
//! dense product, to bring back pairs that have become significant and to drop negligible ones.
//! That product is expensive, so it runs only once the stored entries have used up a growth budget.
//! The schedule is a heuristic. No bound relies on it, because the value is exact for the stored
//! encoder.

use super::{SparseIterate, SparseSteps};
use crate::linalg::sparse::Sparse;
use crate::problems::bottleneck::stage::DEAD;
use crate::runtime::threads::Workers;
use crate::simd::buffers::sized;
use crate::simd::tiles::{Logs, mix_and_score};
use crate::simd::vector::{argmax, exp_shifted};
use crate::tolerances::{MINOR, TINY};

/// A pair must be stored once its entry is this many times the least entry that is kept.
const SIGNIFICANT: f64 = 100.0;
/// The growth budget in nats, which is log(`SIGNIFICANT`) / 2. We assume that the logarithm of an
/// omitted entry grows at most twice as fast as that of the fastest stored entry.
const HEADROOM: f64 = 2.3;
/// Two clusters t and u coincide if `sum_x sqrt(p(x|t) p(x|u))` exceeds this.
const SAME_AFFINITY: f64 = 1.0 - 2e-5;

impl SparseSteps<'_> {
    /// Drops dead clusters and merges clusters that coincide, unless that raises the objective.
    /// Returns whether the encoder changed.
    pub(super) fn prune(&mut self) -> bool {
        let (SparseIterate { encoder, image, .. }, source) = (&self.current, &self.joint.source);
        let members = |t: usize| {
            encoder.row(t).zip(&image[encoder.span(t)]).map(|((x, _), weight)| (x, *weight))
        };
        let mass = |t: usize| members(t).map(|(x, weight)| source[x] * weight).sum::<f64>();
        // A group is a list of clusters that coincide. Such clusters have the same heaviest member,
        // so for each symbol we list the groups in which it is the heaviest, and compare only
        // those.
        let mut groups: Vec<Vec<usize>> = Vec::new();
        let mut by_heaviest = vec![Vec::<usize>::new(); source.len()];
        let mut row = vec![0.0; source.len()];
        for t in 0..encoder.height() {
            let cluster_mass = mass(t);
            let is_dying = cluster_mass < DEAD && cluster_mass <= encoder.dot(t, source);
            if is_dying && members(t).all(|(_, weight)| weight < MINOR) {
                continue;
            }
            let heaviest = argmax(members(t).map(|(x, weight)| source[x] * weight));
            let rivals = &mut by_heaviest[encoder.columns[encoder.starts[t] + heaviest] as usize];
            members(t).for_each(|(x, weight)| row[x] = weight / cluster_mass);
            let affinity = |other: usize| {
                let overlap: f64 =
                    members(other).map(|(x, weight)| source[x] * (row[x] * weight).sqrt()).sum();
                overlap / mass(other).sqrt()
            };
            match rivals.iter().find(|&&group| affinity(groups[group][0]) > SAME_AFFINITY) {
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
            let merged = row.iter_mut().map(std::mem::take).enumerate();
            self.trial.encoder.push(merged.filter(|(_, weight)| *weight > 0.0));
        }
        let better = self.descends();
        if better {
            let origin = |group: &Vec<usize>| {
                if group.len() == 1 { self.origins[group[0]] } else { usize::MAX }
            };
            self.origins = groups.iter().map(origin).collect();
            self.accept_new_pattern()
        } else {
            self.trial.clone_from(&self.current)
        }
        better
    }

    /// Calls [`Self::rescore`] if the growth budget is spent. Returns whether the encoder changed.
    pub(super) fn review(&mut self) -> bool {
        if self.headroom() > 0.0 {
            return false;
        }
        let changed = self.rescore();
        self.headroom = HEADROOM;
        self.current.encoder.values[..].clone_into(&mut self.anchor);
        changed
    }

    /// Scores all pairs, stored or not. If a significant pair is not stored, or a quarter of the
    /// stored pairs are negligible, takes a plain step that stores the right ones and returns true.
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
        let per_thread = workers.share(clusters);
        let jobs = scores
            .chunks_mut(per_thread * symbols)
            .zip(rest.chunks_mut(per_thread * labels))
            .enumerate();
        workers.run(jobs, |(part, (scores, logs))| {
            let mut tile_logs = Logs::default();
            for (first, width, tile) in joint.tiles().each() {
                for (t, logs) in (part * per_thread..).zip(logs.chunks_mut(labels)) {
                    let (span, width_used) = (encoder.span(t), width.min(labels - first));
                    let members = &encoder.columns[span.clone()];
                    mix_and_score((width, tile), members, &masses[span], &mut tile_logs, &mut []);
                    logs[first..][..width_used].copy_from_slice(&tile_logs.0[..width_used]);
                }
            }
            joint.expect(logs, scores);
            for (t, scores) in (part * per_thread..).zip(scores.chunks_mut(symbols)) {
                let offset = (1.0 - self.beta) * encoder.dot(t, &joint.source).max(TINY).ln();
                scores.iter_mut().for_each(|score| *score = offset + self.beta * *score);
            }
        });
        let mut tops = vec![f64::MIN; symbols];
        for row in scores.chunks(symbols) {
            for (top, &score) in tops.iter_mut().zip(row) {
                *top = if score > *top { score } else { *top };
            }
        }
        // A score less its symbol's top score is about the logarithm of the next entry. `needed`
        // counts all significant pairs, and `held` the significant pairs that are stored.
        let (mut needed, mut held, mut wanted) = (0, 0, Sparse::empty(symbols));
        let (kept, mut origins) = (self.settings.least_kept.ln(), Vec::new());
        let missed = kept + SIGNIFICANT.ln();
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
        self.accept_new_pattern();
        true
    }
}
