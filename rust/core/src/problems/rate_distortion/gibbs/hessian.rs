//! The Hessian K' diag(p / z^2) K, with one more rank where the slope moves.

use std::ops::Range;

use super::{Direction, Gibbs, row_share};
use crate::Result;
use crate::linalg::gram::{Layout, Vectors};
use crate::simd::buffers::sized;
use crate::simd::vector::{add_scaled, add_squares, largest};
use crate::solver::simplex::{BandedHessian, Hessian, Structure};
use crate::tolerances::{LEAST_WEIGHT, NEGLIGIBLE};

/// Newton's method needs K only to a share of each row's sum. The Hessian's small eigenvalues are
/// the squares of its singular values, so that share follows the root of the gap.
const CUT_PER_ROOT: f64 = 3e-3;
const CUT_RANGE: (f64, f64) = (1e-7, 1e-5);

impl Hessian for Gibbs<'_> {
    fn block(&mut self, set: &[usize], out: &mut [f64]) -> Result<()> {
        let (table, kernel, partition) = (self.table, &self.kernel.band, &self.pass.rows.partition);
        let gather = |_: Range<usize>, rows: Range<usize>, out: &mut [f64]| {
            for (x, out) in rows.zip(out.chunks_mut(set.len())) {
                let factor = table.source[x].sqrt() / partition[x].max(NEGLIGIBLE);
                let scaled =
                    |entry: f64| if factor * entry < NEGLIGIBLE { 0.0 } else { factor * entry };
                if let Some(separable) = &self.separable {
                    separable.row(x, set, out);
                    out.iter_mut().for_each(|entry| *entry = scaled(*entry));
                    continue;
                }
                let (window, row) = kernel.row(x);
                for (entry, &y) in out.iter_mut().zip(set) {
                    *entry = scaled(*row.get(y.wrapping_sub(window.start)).unwrap_or(&0.0));
                }
            }
        };
        let (count, length) = (set.len(), table.height());
        let vectors = Vectors { count, length, layout: Layout::ByCoordinate, gather };
        self.gram.compute(vectors, table.workers, || self.options.poll(), out)?;
        if self.slope_moves() {
            let mut coupling = std::mem::take(&mut self.scratch);
            coupling.clear();
            coupling.extend(set.iter().copied().map(self.coupling()));
            out.chunks_mut(set.len())
                .zip(&coupling)
                .for_each(|(line, &entry)| add_scaled(line, entry, &coupling));
            self.scratch = coupling;
        }
        Ok(())
    }

    fn times(&mut self, vector: &[f64], out: &mut [f64]) {
        let (source, partition) = (&self.table.source, &self.pass.rows.partition);
        let weight = |x: usize, dot: f64| {
            row_share(source[x], partition[x]) * dot / partition[x].max(NEGLIGIBLE)
        };
        let dots = sized(&mut self.scratch, source.len());
        if let Some(kernel) = &mut self.separable {
            kernel.times(Direction::ToSources, vector, dots);
            dots.iter_mut().enumerate().for_each(|(x, dot)| *dot = weight(x, *dot));
            kernel.times(Direction::ToOutputs, dots, out);
        } else {
            out.copy_from_slice(self.sweeper.fused(&self.kernel.band, vector, weight, dots));
        }
        let coupling = self.coupling();
        let along: f64 = vector.iter().enumerate().map(|(y, entry)| coupling(y) * entry).sum();
        out.iter_mut().enumerate().for_each(|(y, entry)| *entry += along * coupling(y));
    }

    fn diagonal(&mut self, out: &mut [f64]) {
        let rows = self.table.source.iter().zip(&self.pass.rows.partition);
        let factors = rows.map(|(p, z)| row_share(*p, *z) / z.max(NEGLIGIBLE));
        if let Some(kernel) = &self.separable {
            kernel.squares_times(&factors.collect::<Vec<_>>(), out);
        } else {
            out.fill(0.0);
            for (x, factor) in factors.enumerate() {
                let (window, row) = self.kernel.band.row(x);
                add_squares(&mut out[window], factor, row);
            }
        }
        let coupling = self.coupling();
        out.iter_mut().enumerate().for_each(|(y, entry)| *entry += coupling(y).powi(2));
    }

    fn structure(&mut self) -> Structure<'_> {
        if self.kernel.band.windows.are_whole() {
            return Structure::Dense;
        }
        let (table, mut scratch) = (self.table, std::mem::take(&mut self.scratch));
        let rows = || table.source.iter().zip(&self.pass.rows.partition);
        let root = (largest(&self.pass.growth) - 1.0).abs().sqrt();
        let cut = (CUT_PER_ROOT * root).clamp(CUT_RANGE.0, CUT_RANGE.1)
            / largest(&self.pass.rows.partition);
        let scale = |(p, z): (&f64, &f64)| {
            if *p < LEAST_WEIGHT { 0.0 } else { p.sqrt() / z.max(NEGLIGIBLE) }
        };
        scratch.clear();
        scratch.extend(rows().map(scale).chain(rows().map(|(_, z)| cut * z)));
        if self.slope_moves() {
            scratch.extend((0..table.width).map(self.coupling()));
        }
        self.scratch = scratch;
        let (scales, rest) = self.scratch.split_at(table.height());
        let (cuts, coupling) = rest.split_at(table.height());
        let (band, workers) = (&self.kernel.band, table.workers);
        Structure::Banded(BandedHessian { band, scales, cuts, coupling, workers })
    }
}
