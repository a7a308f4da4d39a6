//! A cache of the columns of a caller's operator that a working set has asked for.
//!
//! Computing a column takes one product. On a grid, a column resembles its neighbours, so a cached
//! neighbour, its guide, predicts in which rows a new column is large. Columns that are large in
//! different rows are computed by one product, as in Curtis, Powell and Reid's method for sparse
//! Jacobians. Each is then checked against a product of the adjoint. The columns enter only the
//! Hessian, so no bound depends on them.

use std::collections::BTreeMap;
use std::iter::zip;

use super::products::Operator;
use crate::Result;
use crate::maps::neighbours::strides;
use crate::runtime::memory::require_memory;
use crate::simd::vector::{add_scaled, dot, multiply_each, norm, scale};
use crate::tolerances::TINY;

/// The most numbers that the columns kept may have: one gigabyte.
pub const KEPT_CELLS: usize = 1 << 27;
/// A cached column can be the guide of those within this many steps along each axis.
const NEAR: usize = 4;
/// ColumnCache at a smaller cosine, in the Hessian's metric, count as lying in different rows.
const APART: f64 = 1e-8;
/// A column from a shared product must give its checksum to this relative error.
const AGREEMENT: f64 = 1e-4;
/// Products are shared until that has cost this many more than it saved.
const MAX_WASTED: isize = 6;

/// A product of the adjoint, against which a column from a shared product is checked.
struct Checksums {
    /// The roots of the Gram matrix's weights.
    roots: Vec<f64>,
    /// A' roots
    sums: Vec<f64>,
}

/// Columns that will be computed by one product.
struct Group {
    /// Each new column with its guide.
    members: Vec<(usize, usize)>,
    /// The sum of the guides, each weighted by the roots and scaled to length one.
    occupied: Vec<f64>,
}

/// The columns computed so far, by their index.
#[derive(Default)]
pub struct ColumnCache {
    kept: BTreeMap<usize, Vec<f64>>,
    /// The strides of the grid on which the columns seem to lie. Empty until they are estimated.
    strides: Vec<usize>,
    /// Shared products, less the columns that they gave.
    wasted: isize,
}

impl ColumnCache {
    /// A column that [`Self::fetch`] has computed.
    pub fn of(&self, symbol: usize) -> &[f64] {
        &self.kept[&symbol]
    }

    /// Computes the columns in `set` that are not kept yet, for a Gram matrix with these weights.
    pub fn fetch(&mut self, set: &[usize], operator: Operator<'_>, weights: &[f64]) -> Result<()> {
        let (length, count) = operator.shape();
        if (self.kept.len() + set.len()) * length > KEPT_CELLS {
            self.kept.retain(|symbol, _| set.contains(symbol));
        }
        let missing: Vec<_> =
            set.iter().copied().filter(|symbol| !self.kept.contains_key(symbol)).collect();
        require_memory(length as f64, 2.0 * missing.len() as f64)?;
        if missing.len() <= 2 || self.wasted >= MAX_WASTED {
            return missing.iter().try_for_each(|&symbol| self.fetch_alone(symbol, operator));
        }
        let roots = weights.iter().map(|weight| weight.sqrt()).collect();
        let mut known = Checksums { roots, sums: vec![0.0; count] };
        operator.transposed().times(&known.roots, &mut known.sums)?;
        if self.strides.is_empty() {
            self.strides = strides(&known.sums);
        }
        let mut groups = Vec::new();
        for symbol in missing {
            match self.nearest(symbol) {
                Some(guide) => self.join(&mut groups, (symbol, guide), &known.roots),
                None => self.fetch_alone(symbol, operator)?,
            }
        }
        groups.iter().try_for_each(|group| self.fetch_together(&group.members, operator, &known))
    }

    fn fetch_alone(&mut self, symbol: usize, operator: Operator<'_>) -> Result<()> {
        let mut column = vec![0.0; operator.shape().0];
        operator.column(symbol, &mut column)?;
        self.kept.insert(symbol, column);
        Ok(())
    }

    /// The guide for a column: the nearest cached one on the grid, if that is near enough.
    fn nearest(&self, symbol: usize) -> Option<usize> {
        let steps = |other: usize| {
            let (mut places, mut most) = ((symbol, other), 0);
            for stride in self.strides.iter().rev() {
                most = most.max((places.0 / stride).abs_diff(places.1 / stride));
                places = (places.0 % stride, places.1 % stride);
            }
            most
        };
        let nearest = self.kept.keys().copied().min_by_key(|other| steps(*other));
        nearest.filter(|other| steps(*other) <= NEAR)
    }

    /// Adds a column to a group whose guides do not overlap its guide, or else starts a new group.
    fn join(&self, groups: &mut Vec<Group>, member: (usize, usize), roots: &[f64]) {
        let mut shape = self.of(member.1).to_vec();
        multiply_each(&mut shape, roots);
        let length = norm(&shape).max(TINY);
        scale(&mut shape, length.recip());
        // Only the latest groups are tried, which limits the cost where all columns overlap.
        match groups.iter_mut().rev().take(16).rfind(|group| dot(&group.occupied, &shape) < APART) {
            Some(group) => {
                group.members.push(member);
                add_scaled(&mut group.occupied, 1.0, &shape);
            }
            None => groups.push(Group { members: vec![member], occupied: shape }),
        }
    }

    /// Computes the sum of the columns, and splits each of its entries in proportion to their
    /// guides. A column that fails its checksum is computed alone.
    fn fetch_together(
        &mut self,
        members: &[(usize, usize)],
        operator: Operator<'_>,
        known: &Checksums,
    ) -> Result<()> {
        if members.len() == 1 || self.wasted >= MAX_WASTED {
            return members.iter().try_for_each(|(symbol, _)| self.fetch_alone(*symbol, operator));
        }
        let (length, symbols) = operator.shape();
        let (mut indicator, mut sum, mut guides) =
            (vec![0.0; symbols], vec![0.0; length], vec![TINY; length]);
        for &(symbol, guide) in members {
            indicator[symbol] = 1.0;
            add_scaled(&mut guides, 1.0, self.of(guide));
        }
        self.wasted += 1;
        operator.times(&indicator, &mut sum)?;
        for &(symbol, guide) in members {
            let parts = zip(self.of(guide), &guides).map(|(entry, total)| entry / total);
            let column: Vec<f64> = zip(parts, &sum).map(|(part, sum)| part * sum).collect();
            if (dot(&column, &known.roots) / known.sums[symbol] - 1.0).abs() <= AGREEMENT {
                self.wasted -= 1;
                self.kept.insert(symbol, column);
            } else {
                self.fetch_alone(symbol, operator)?;
            }
        }
        Ok(())
    }
}
