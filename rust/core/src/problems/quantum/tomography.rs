//! The state under which observed counts are likeliest.

use faer::{Mat, MatRef, c64};

use crate::geometry::cone::Cone;
use crate::geometry::region::Constraints;
use crate::geometry::space::Space;
use crate::kernels::float_mode::StandardMode;
use crate::kernels::hermitian::{view, write};
use crate::kernels::sweep::{Dense, Rows};
use crate::kernels::vector::{add_scaled, clipped_log, expectation, smallest};
use crate::kernels::workers::{PartialSums, Workers};
use crate::problems::minimize::{Minimum, Program};
use crate::solver::engine::{Objective, Opening, Shape};
use crate::solver::options::Options;
use crate::solver::reframe::negated;
use crate::{Error, Result};

/// Kets that are worked on together.
const BLOCK: usize = 256;

/// The outcomes that were seen.
#[derive(Clone, Copy)]
pub struct Tomography<'a> {
    /// Kets or matrices, one after another.
    pub effects: &'a [f64],
    pub are_kets: bool,
    pub dimension: usize,
    /// Positive, with a sum of one.
    pub frequencies: &'a [f64],
}

struct Likelihood<'a> {
    data: Tomography<'a>,
    workers: Workers,
    sums: PartialSums,
    /// Each outcome's probability at the state `at`.
    at: Vec<f64>,
    chances: Vec<f64>,
    scratch: Vec<f64>,
}

impl Tomography<'_> {
    /// Writes Tr(E `matrix`) for the effects from `first` on, and adds each times `weight` of that.
    fn sweep(
        &self,
        first: usize,
        matrix: &[f64],
        weight: impl Fn(usize, f64) -> f64,
        traces: &mut [f64],
        sums: &mut [f64],
    ) {
        if !self.are_kets {
            return Dense { values: self.effects, width: matrix.len() }
                .fused(first, matrix, weight, traces, sums);
        }
        let (size, mut own) = (self.dimension, vec![0.0; sums.len()]);
        let mut total = Mat::<c64>::zeros(size, size);
        for (first, traces) in (first..).step_by(BLOCK).zip(traces.chunks_mut(BLOCK)) {
            let kets: MatRef<'_, c64> =
                view(&self.effects[2 * size * first..][..2 * size * traces.len()], size)
                    .transpose();
            let mut images = view(matrix, size) * kets;
            for (k, trace) in traces.iter_mut().enumerate() {
                let (ket, image) = (
                    &self.effects[2 * size * (first + k)..][..2 * size],
                    bytemuck::cast_slice_mut(images.col_as_slice_mut(k)),
                );
                *trace = crate::kernels::vector::dot(ket, image);
                let factor = weight(first + k, *trace);
                image.iter_mut().zip(ket).for_each(|(entry, ket)| *entry = factor * ket);
            }
            total += images * kets.adjoint();
        }
        write(total.as_ref(), &mut own);
        add_scaled(sums, 1.0, &own);
    }

    /// `offset` is added to the mean log-likelihood. `start` is the logarithm of a state.
    pub fn solve(
        &self,
        offset: f64,
        start: Option<Vec<f64>>,
        options: &Options<'_>,
    ) -> Result<Minimum> {
        let _mode = StandardMode::enter();
        let (cone, count) = (Cone { side: self.dimension, scalars: 0 }, self.frequencies.len());
        let workers = Workers::new(options.threads, count * cone.length());
        let (sums, chances) = (PartialSums::new(workers, cone.length()), vec![0.0; count]);
        let mut objective = Likelihood {
            data: *self,
            workers,
            sums,
            at: Vec::new(),
            scratch: chances.clone(),
            chances,
        };
        let constraints = Constraints::default();
        let program =
            Program { constraints, convex: true, strong_convexity: None, start, pivots: None };
        let (shape, mut found) =
            (Shape { convex: true, opening: Opening::Project, ..Shape::default() }, None);
        let report = negated(offset, options, |options| {
            let solution = program
                .descend(Space::of_cone(cone, 0), &mut objective, None, &shape, options)
                .map_err(Error::plain)?;
            Ok(found.insert(Minimum::from(solution)).report.clone())
        })?;
        Ok(Minimum { report, ..found.expect("the run has ended") })
    }
}

impl Likelihood<'_> {
    /// Leaves the traces in `scratch`.
    fn sweep(
        &mut self,
        matrix: &[f64],
        weight: impl Fn(f64, f64, f64) -> f64 + Sync,
        out: &mut [f64],
    ) {
        let (data, chances, share) =
            (self.data, &self.chances, self.workers.share(self.chances.len()));
        let weight = |k: usize, trace: f64| weight(data.frequencies[k], chances[k], trace);
        let jobs = self.scratch.chunks_mut(share).zip(self.sums.cleared()).enumerate();
        self.workers.run(jobs, |(part, (traces, sums))| {
            data.sweep(part * share, matrix, weight, traces, sums)
        });
        out.copy_from_slice(self.sums.total());
    }
}

impl Objective for Likelihood<'_> {
    fn omega(&mut self, eta: &[f64], omega: &mut [f64]) -> Result<()> {
        self.sweep(eta, |frequency, _, chance| -frequency / chance, omega);
        std::mem::swap(&mut self.chances, &mut self.scratch);
        eta.clone_into(&mut self.at);
        if smallest(&self.chances) <= 0.0 {
            omega.fill(f64::NAN);
        }
        Ok(())
    }

    fn value_at(&mut self, _: &[f64], _: &[f64]) -> Result<f64> {
        clipped_log(&self.chances, f64::MIN_POSITIVE, &mut self.scratch);
        Ok(-expectation(self.data.frequencies, &self.scratch))
    }

    fn hessian_times(&mut self, eta: &[f64], direction: &[f64], out: &mut [f64]) -> Result<bool> {
        if self.at != eta {
            self.omega(eta, out)?;
        }
        self.sweep(
            direction,
            |frequency, chance, change| frequency * change / (chance * chance),
            out,
        );
        Ok(true)
    }
}
