//! The information curve, by reverse deterministic annealing: from the largest beta down.
//!
//! On that way clusters only merge, so no split has to be guessed. Afterwards each beta at which
//! another beta's encoder does better is solved again from that one.

use std::iter::zip;

use ndarray::ArrayView2;

use super::correlation::squared_correlation;
use super::joint::{Counts, Joint};
use super::run::{Run, sparsified};
use super::sparse::{KEPT, SparseSteps};
use super::{Bottleneck, BottleneckProblem};
use crate::error::require;
use crate::kernels::vector::{argmax, argsort};
use crate::solver::curve::{Curve, Kind, Places, Stretch, chain, trace};
use crate::solver::driver::run;
use crate::tolerances::{LEAST_GAP, TIE};
use crate::{Method, Options, Result};

/// The least ratio of two betas at which much the same pairs matter.
const NEAR: f64 = 0.85;

/// A joint distribution, checked once for all the points.
pub struct Annealing {
    /// Its beta is not read.
    problem: BottleneckProblem<'static>,
    joint: Joint,
}

/// What polishing needs of a point.
pub struct Known<'a> {
    pub compression: f64,
    pub relevance: f64,
    pub entropy: f64,
    pub encoder: ArrayView2<'a, f64>,
}

impl Annealing {
    pub fn new(problem: &BottleneckProblem<'_>, joint: Counts<'_>) -> Result<Self> {
        let BottleneckProblem { beta, alpha, clusters, restarts, seed, .. } = *problem;
        Ok(Self {
            problem: BottleneckProblem { beta, alpha, clusters, restarts, seed, start: None },
            joint: Joint::new(joint)?,
        })
    }

    /// From an encoder, or else from cold starts. Empty clusters are left out.
    fn at(
        &self,
        beta: f64,
        from: Option<ArrayView2<'_, f64>>,
        options: &Options<'_>,
    ) -> Result<Bottleneck> {
        let BottleneckProblem { alpha, clusters, restarts, seed, .. } = self.problem;
        let (clusters, restarts) = if from.is_some() { (None, 0) } else { (clusters, restarts) };
        let problem = BottleneckProblem { beta, alpha, clusters, restarts, seed, start: from };
        problem.solve_on(&self.joint, true, options)
    }

    /// From the point at a slightly larger beta, whose pairs of symbols and clusters nearly suffice.
    fn after(
        &self,
        beta: f64,
        (last_beta, last): &(f64, Bottleneck),
        options: &Options<'_>,
    ) -> Result<Bottleneck> {
        let near =
            options.method == Method::Auto && self.problem.alpha == 1.0 && beta >= NEAR * last_beta;
        let Some(encoder) = near.then(|| sparsified(&self.joint, last.encoder.t(), KEPT)).flatten()
        else {
            return self.at(beta, Some(last.encoder.view()), options);
        };
        let mut method = Run::SparseSteps(Box::new(SparseSteps::new(
            &self.joint,
            beta,
            encoder,
            options.threads,
        )));
        let report = run(&mut method, options)?;
        Ok(method.into_answer(report, self.joint.source.len(), None))
    }

    /// Better points, wherever another's encoder or a single cluster beats the one known.
    pub fn polish(
        &self,
        betas: &[f64],
        known: &[Known<'_>],
        options: &Options<'_>,
    ) -> Result<Vec<Option<Bottleneck>>> {
        require!(betas.len() == known.len(), "give one point for each beta");
        let (alpha, lone) =
            (self.problem.alpha, ndarray::Array2::ones((self.joint.source.len(), 1)));
        let line = |compression: f64, entropy: f64, relevance| {
            (alpha * compression + (1.0 - alpha) * entropy, relevance)
        };
        let mut lines: Vec<(f64, f64)> =
            known.iter().map(|at| line(at.compression, at.entropy, at.relevance)).collect();
        lines.push((0.0, 0.0));
        let mut better: Vec<Option<Bottleneck>> = vec![None; betas.len()];
        let options = &Options { progress: None, ..options.unwatched() };
        for k in argsort(betas) {
            options.poll()?;
            let gain = |(cost, relevance): &(f64, f64)| betas[k] * relevance - cost;
            let best = argmax(lines.iter().map(gain));
            if gain(&lines[best]) > gain(&lines[k]) + TIE * (1.0 + betas[k]) {
                let from = match (better.get(best), known.get(best)) {
                    (Some(Some(found)), _) => found.encoder.view(),
                    (_, Some(known)) => known.encoder.view(),
                    _ => lone.view(),
                };
                let found = self.at(betas[k], Some(from), options)?;
                lines[k] = line(found.compression, found.entropy, found.relevance);
                better[k] = Some(found);
            }
        }
        Ok(better)
    }

    /// The beta at which one cluster turns unstable: one over the maximal correlation squared.
    fn first_split(&self) -> f64 {
        let square = squared_correlation(&self.joint);
        if square > LEAST_GAP { square.recip() } else { 1.0 }
    }
}

impl Curve for Annealing {
    type Point = Bottleneck;

    /// One cluster, and then from just before the first split to 200 times its beta.
    fn even_targets(&self, count: usize, _: &Options<'_>) -> Result<Vec<f64>> {
        let top = 200.0 * self.first_split();
        let beta =
            |steps: usize| top * (0.8f64 / 200.0).powf(steps as f64 / (count - 2).max(1) as f64);
        Ok(std::iter::once(0.8).chain((0..count - 1).rev().map(beta)).collect())
    }

    fn along(&self, stretch: Stretch<'_>, options: &Options<'_>) -> Result<Vec<Bottleneck>> {
        require!(
            stretch.kind != Kind::Limits,
            "a bottleneck curve is traced at slopes, not at limits"
        );
        let solve = |beta, from: Option<&(f64, Bottleneck)>, options: &Options<'_>| match from {
            Some(from) => Ok((beta, self.after(beta, from, options)?)),
            None => Ok((beta, self.at(beta, None, options)?)),
        };
        chain((stretch.targets, true), options, solve, |(_, found)| (found.clone(), &found.report))
    }
}

impl BottleneckProblem<'_> {
    /// Traces the bottleneck along beta, which replaces the one given. Returns each beta with its
    /// point, whose encoder has no empty cluster.
    pub fn curve(
        &self,
        joint: ArrayView2<'_, f64>,
        places: Places<'_>,
        options: &Options<'_>,
    ) -> Result<Vec<(f64, Bottleneck)>> {
        let annealing = options.scope(|| Annealing::new(self, Counts::Dense(joint)))?;
        let (betas, points): (Vec<f64>, Vec<Bottleneck>) =
            trace(&annealing, places, options)?.into_iter().unzip();
        let known = points.iter().map(|at| Known {
            compression: at.compression,
            relevance: at.relevance,
            entropy: at.entropy,
            encoder: at.encoder.view(),
        });
        let known: Vec<Known<'_>> = known.collect();
        let better = options.scope(|| annealing.polish(&betas, &known, options))?;
        let best = zip(better, points).map(|(new, old)| new.unwrap_or(old));
        Ok(zip(betas, best).collect())
    }
}
