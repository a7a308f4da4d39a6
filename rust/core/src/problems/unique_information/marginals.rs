//! The given marginals p(x, s) and p(y, s), and the joints q(x, y, s) that have them.
//!
//! A pair is a combination (x, y). A joint is stored with one row for each pair, and s is the last
//! axis of every table.

use crate::simd::vector::{add_scaled, sum};

/// The marginals p(x, s) and p(y, s), which agree on p(s).
pub struct PairMarginals {
    /// The sizes of X, Y and S.
    pub shape: (usize, usize, usize),
    /// p(x, s), and then p(y, s).
    pub masses: Vec<f64>,
}

impl PairMarginals {
    /// For each pair (x, y), the offsets in `masses` of the rows p(x, .) and p(y, .).
    pub fn pairs(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        let (firsts, seconds, targets) = self.shape;
        (0..firsts)
            .flat_map(move |x| (0..seconds).map(move |y| (x * targets, (firsts + y) * targets)))
    }

    /// Adds `factor(pair)` times each pair's row of `table` to both of its marginals in `out`.
    pub fn add_sums(&self, table: &[f64], factor: impl Fn(usize) -> f64, out: &mut [f64]) {
        let targets = self.shape.2;
        for (pair, ((x, y), row)) in self.pairs().zip(table.chunks(targets)).enumerate() {
            add_scaled(&mut out[x..][..targets], factor(pair), row);
            add_scaled(&mut out[y..][..targets], factor(pair), row);
        }
    }

    /// The marginals with the mass `added` spread over the positive entries of each. Every s gets
    /// an equal part, so that the two still agree on p(s).
    pub fn smoothed(&self, added: f64) -> Vec<f64> {
        let (firsts, _, targets) = self.shape;
        let mut masses = self.masses.clone();
        let (with_first, with_second) = masses.split_at_mut(firsts * targets);
        for part in [with_first, with_second] {
            for s in 0..targets {
                let count = part[s..].iter().step_by(targets).filter(|mass| **mass > 0.0).count();
                let used = part[s..].iter_mut().step_by(targets).filter(|mass| **mass > 0.0);
                used.for_each(|mass| *mass += added / (targets * count) as f64);
            }
        }
        masses
    }

    /// The given marginals less those of `joint`.
    fn residuals(&self, joint: &[f64]) -> Vec<f64> {
        let mut residuals = self.masses.clone();
        self.add_sums(joint, |_| -1.0, &mut residuals);
        residuals
    }

    /// Adds a table on which X and Y are independent given S. It has the marginals `masses`, if
    /// those agree on S.
    pub fn add_independent(&self, masses: &[f64], joint: &mut [f64]) {
        let (firsts, _, targets) = self.shape;
        let (with_first, with_second) = masses.split_at(firsts * targets);
        let total = |part: &[f64], s: usize| sum(part[s..].iter().step_by(targets).copied());
        let totals: Vec<f64> = (0..targets)
            .map(|s| total(with_first, s).max(total(with_second, s)).max(f64::MIN_POSITIVE))
            .collect();
        for ((x, y), row) in self.pairs().zip(joint.chunks_mut(targets)) {
            for (s, cell) in row.iter_mut().enumerate() {
                *cell += masses[x + s] / totals[s] * masses[y + s];
            }
        }
    }

    /// Corrects a table so that it has the given marginals. Cells are first scaled down until no
    /// marginal is too large, and then the missing mass is added with X and Y independent given S.
    /// Returns the sum of the absolute residuals, which are rounding error.
    pub fn make_feasible(&self, joint: &mut [f64]) -> f64 {
        let kept = |(residual, mass): (f64, &f64)| {
            if residual < 0.0 { mass / (mass - residual) } else { 1.0 }
        };
        let kept: Vec<f64> =
            self.residuals(joint).into_iter().zip(&self.masses).map(kept).collect();
        for ((x, y), row) in self.pairs().zip(joint.chunks_mut(self.shape.2)) {
            row.iter_mut().enumerate().for_each(|(s, cell)| *cell *= kept[x + s].min(kept[y + s]));
        }
        let missing: Vec<f64> = self.residuals(joint).iter().map(|mass| mass.max(0.0)).collect();
        self.add_independent(&missing, joint);
        self.residuals(joint).iter().map(|miss| miss.abs()).sum()
    }
}
