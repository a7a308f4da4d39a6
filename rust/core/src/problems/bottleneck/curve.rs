//! The information curve, by reverse deterministic annealing: from the largest beta down.
//!
//! As beta falls, clusters only merge, so no split has to be guessed. Afterwards the curve is
//! polished: wherever another point's encoder has a lower objective, that beta is solved again from
//! that encoder.

use std::iter::zip;

use ndarray::ArrayView2;

use super::continuation::{Memory, Origin, Waypoint, follow};
use super::correlation::squared_correlation;
use super::joint::{Counts, JointXY};
use super::run::{Compact, by_symbol};
use super::sparse::Settings;
use super::{Bottleneck, BottleneckProblem};
use crate::error::require;
use crate::linalg::sparse::Sparse;
use crate::runtime::memory::claim;
use crate::simd::vector::{argmax, argsort};
use crate::solver::curve::{Curve, Kind, Places, Stretch, chain, trace};
use crate::tolerances::{LEAST_GAP, TIE};
use crate::{Method, Options, Result};

/// A bottleneck problem whose joint distribution is checked once for all points of a curve.
pub struct Annealing {
    /// The settings of every point. The beta in here is ignored.
    problem: BottleneckProblem<'static>,
    joint: JointXY,
}

/// A point that has been solved, as the input of [`Annealing::polish`].
pub struct Known<'a> {
    /// I(X;T), in nats.
    pub compression: f64,
    /// I(T;Y).
    pub relevance: f64,
    /// H(T).
    pub entropy: f64,
    /// One row for each cluster.
    pub encoder: &'a Sparse<'a>,
}

impl Annealing {
    /// Checks the joint distribution. The problem's start is not used.
    pub fn new(problem: &BottleneckProblem<'_>, joint: Counts<'_>) -> Result<Self> {
        let BottleneckProblem { beta, alpha, clusters, restarts, seed, .. } = *problem;
        Ok(Self {
            problem: BottleneckProblem { beta, alpha, clusters, restarts, seed, start: None },
            joint: JointXY::new(joint)?,
        })
    }

    /// Solves at `beta` from the encoder `from`, or else from the problem's usual starts.
    fn at(&self, beta: f64, from: Option<&Sparse<'_>>, options: &Options<'_>) -> Result<Waypoint> {
        let BottleneckProblem { alpha, clusters, restarts, seed, .. } = self.problem;
        let (clusters, restarts) = if from.is_some() { (None, 0) } else { (clusters, restarts) };
        let start = from.map(|from| by_symbol(from, None));
        let start = start.as_ref().map(|start| start.view());
        let problem = BottleneckProblem { beta, alpha, clusters, restarts, seed, start };
        Ok(Waypoint {
            beta,
            point: problem.solve_on(&self.joint, options)?,
            memory: Memory::default(),
        })
    }

    /// Solves at `beta` from another point: by continuation if that applies, and otherwise by a
    /// warm start.
    fn after(
        &self,
        beta: f64,
        from: Origin<'_>,
        settings: Settings,
        options: &Options<'_>,
    ) -> Result<Waypoint> {
        if options.method == Method::Auto
            && self.problem.alpha == 1.0
            && let Some(next) = follow((&self.joint, settings), from, beta, options)?
        {
            return Ok(next);
        }
        self.at(beta, Some(from.1), options)
    }

    /// Solves again at each beta where another point's encoder, or a single cluster, has a lower
    /// objective than the known point. Returns the new points, and `None` for the rest.
    pub fn polish(
        &self,
        betas: &[f64],
        known: &[Known<'_>],
        options: &Options<'_>,
    ) -> Result<Vec<Option<Compact>>> {
        require!(betas.len() == known.len(), "give one point for each beta");
        let (alpha, symbols, settings) =
            (self.problem.alpha, self.joint.source.len(), Settings::new(options));
        let (mut lone, nothing) = (Sparse::empty(symbols), &Memory::default());
        lone.push_dense(&vec![1.0; symbols]);
        // The objective of a fixed encoder is a line in beta: cost - beta * relevance.
        let line = |compression: f64, entropy: f64, relevance| {
            (alpha * compression + (1.0 - alpha) * entropy, relevance)
        };
        let mut lines: Vec<(f64, f64)> =
            known.iter().map(|at| line(at.compression, at.entropy, at.relevance)).collect();
        lines.push((0.0, 0.0));
        let mut better: Vec<Option<Waypoint>> = betas.iter().map(|_| None).collect();
        let options = &Options { progress: None, ..options.unwatched() };
        for k in argsort(betas) {
            options.poll()?;
            let gain = |(cost, relevance): &(f64, f64)| betas[k] * relevance - cost;
            let best = argmax(lines.iter().map(gain));
            if gain(&lines[best]) > gain(&lines[k]) + TIE * (1.0 + betas[k]) {
                let from = match (better.get(best), known.get(best)) {
                    (Some(Some(found)), _) => found.origin(),
                    (_, Some(known)) => (betas[best], known.encoder, nothing),
                    _ => (0.0, &lone, nothing),
                };
                let found = self.after(betas[k], from, settings, options)?;
                lines[k] =
                    line(found.point.compression, found.point.entropy, found.point.relevance);
                better[k] = Some(found);
            }
        }
        Ok(better.into_iter().map(|found| Some(found?.point)).collect())
    }

    /// The beta at which one cluster turns unstable: one over the maximal correlation squared.
    fn first_split(&self) -> f64 {
        let square = squared_correlation(&self.joint);
        if square > LEAST_GAP { square.recip() } else { 1.0 }
    }
}

impl Curve for Annealing {
    type Point = Compact;

    /// A beta below one, where a single cluster is optimal for alpha = 1, and then a geometric
    /// sequence from 0.8 to 200 times the beta of the first split.
    fn even_targets(&self, count: usize, options: &Options<'_>) -> Result<Vec<f64>> {
        // Check the settings first, because the first split takes up to a hundred Lanczos steps.
        BottleneckProblem { beta: 0.0, ..self.problem }.admit(&self.joint, options)?;
        let top = 200.0 * self.first_split();
        let beta =
            |steps: usize| top * (0.8f64 / 200.0).powf(steps as f64 / (count - 2).max(1) as f64);
        Ok(std::iter::once(0.8).chain((0..count - 1).rev().map(beta)).collect())
    }

    fn along(&self, stretch: Stretch<'_>, options: &Options<'_>) -> Result<Vec<Compact>> {
        require!(
            stretch.kind != Kind::Limits,
            "a bottleneck curve is traced at slopes, not at limits"
        );
        let settings = Settings::new(options);
        let solve = |beta, from: Option<&Waypoint>, options: &Options<'_>| match from {
            Some(from) => self.after(beta, from.origin(), settings, options),
            None => self.at(beta, None, options),
        };
        chain((stretch.targets, true), options, solve, |found| {
            claim(2 * found.point.encoder.values.len());
            (found.point.clone(), &found.point.report)
        })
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
        let (betas, points): (Vec<f64>, Vec<Compact>) =
            trace(&annealing, places, options)?.into_iter().unzip();
        let known = points.iter().map(|at| Known {
            compression: at.compression,
            relevance: at.relevance,
            entropy: at.entropy,
            encoder: &at.encoder,
        });
        let known: Vec<Known<'_>> = known.collect();
        let better = options.scope(|| annealing.polish(&betas, &known, options))?;
        let best = zip(better, points).map(|(new, old)| new.unwrap_or(old).expanded(None));
        options.scope(|| Ok(zip(betas, best).collect()))
    }
}
