//! The margins of a dense table as a linear map.
//!
//! Margins that all lack some axes use one common sum over those axes, and are then taken from that
//! smaller table, and so on down a tree. All margins of pairs of axes then cost about three passes
//! over the table, however many they are.

use std::iter::zip;
use std::ops::Range;

use super::{Incidence, Rescale};
use crate::runtime::memory::claim;
use crate::runtime::threads::Workers;
use crate::simd::aligned::Aligned;
use crate::simd::axes::{Split, multiply_along, total};
use crate::simd::reweighting::capped_exp;
use crate::simd::vector::{add_scaled, multiply_each};

/// In choosing the axes to sum, shrinking the table by more than this factor earns no further
/// credit.
const AMPLE: usize = 8;
/// The factors of several margins are applied in one pass, as long as their scratch space is this
/// many times smaller than the table.
const SMALLER: usize = 4;

/// A table in the tree of partial sums.
enum Node {
    /// The table is a margin, with these rows of the map.
    Margin(Range<usize>),
    /// The table is summed over each `Split`, which gives the table of the child node.
    Sums(Vec<(Split, Node)>),
}

/// The axes that a margin keeps, in rising order, and its rows of the map.
type Kept = (Vec<usize>, Range<usize>);

impl Node {
    /// `axes` are those that this table still has.
    fn new(shape: &[usize], axes: &[usize], mut margins: Vec<Kept>) -> Self {
        if let [(kept, rows)] = &margins[..]
            && axes.iter().all(|axis| kept.contains(axis))
        {
            return Self::Margin(rows.clone());
        }
        let size = |axes: &[usize]| axes.iter().map(|&axis| shape[axis]).product::<usize>();
        let lacks = |(kept, _): &Kept, run: &[usize]| !run.iter().any(|axis| kept.contains(axis));
        // A margin that is this whole table, beside others that lie within it, gets a copy.
        let is_whole = |(kept, _): &mut Kept| axes.iter().all(|axis| kept.contains(axis));
        let copy = |(_, rows): Kept| (Split { middle: 1, inner: size(axes) }, Self::Margin(rows));
        let mut children: Vec<_> = margins.extract_if(.., is_whole).map(copy).collect();
        while !margins.is_empty() {
            let merit = |run: &Range<usize>| {
                let run = &axes[run.clone()];
                let served = margins.iter().filter(|margin| lacks(margin, run)).count();
                (served * size(run).min(AMPLE), size(run))
            };
            // Of equal runs the first is taken, whose inner loops are the longest.
            let runs = (0..axes.len()).rev().flat_map(|a| (a..axes.len()).map(move |b| a..b + 1));
            let run = runs.max_by_key(merit).expect("a margin lacks an axis");
            let (before, summed, after) =
                (&axes[..run.start], &axes[run.clone()], &axes[run.end..]);
            let served;
            (served, margins) = margins.into_iter().partition(|margin| lacks(margin, summed));
            let split = Split { middle: size(summed), inner: size(after) };
            children.push((split, Self::new(shape, &[before, after].concat(), served)));
        }
        Self::Sums(children)
    }

    /// For a table of `cells`, the scratch space that the tables below it need, and the number of
    /// cells that a walk over the subtree visits.
    fn needs(&self, cells: usize) -> (usize, usize) {
        let Self::Sums(children) = self else { return (0, cells) };
        children.iter().fold((0, 0), |(scratch, visited), (split, child)| {
            let below = child.needs(cells / split.middle);
            (scratch.max(cells / split.middle + below.0), visited + cells + below.1)
        })
    }

    fn sums(&self, table: &[f64], sums: &mut [f64], scratch: &mut [f64], workers: Workers) {
        match self {
            Self::Margin(rows) => sums[rows.clone()].copy_from_slice(table),
            Self::Sums(children) => children.iter().for_each(|(split, child)| {
                let (smaller, scratch) = scratch.split_at_mut(table.len() / split.middle);
                split.sum(table, smaller, workers);
                child.sums(smaller, sums, scratch, workers);
            }),
        }
    }

    fn add_adjoint(
        &self,
        weights: &[f64],
        table: &mut [f64],
        scratch: &mut [f64],
        workers: Workers,
    ) {
        match self {
            Self::Margin(rows) => add_scaled(table, 1.0, &weights[rows.clone()]),
            Self::Sums(children) => children.iter().for_each(|(split, child)| {
                let (smaller, scratch) = scratch.split_at_mut(table.len() / split.middle);
                smaller.fill(0.0);
                child.add_adjoint(weights, smaller, scratch, workers);
                split.add(table, smaller, workers);
            }),
        }
    }

    /// The factor for each of this node's `cells`, which is the exponential of the sum of its rows'
    /// `logs`.
    fn factors<'a>(
        &self,
        cells: usize,
        logs: &[f64],
        scratch: &'a mut [f64],
        workers: Workers,
    ) -> &'a [f64] {
        let (factors, scratch) = scratch.split_at_mut(cells);
        factors.fill(0.0);
        self.add_adjoint(logs, factors, scratch, workers);
        capped_exp(factors);
        factors
    }

    /// Sweeps the margins below this node. The factors of the last child are not applied to
    /// `table`. If `has_first_sum`, `scratch` already holds the first child's table.
    fn sweep(
        &self,
        (table, has_first_sum): (&mut [f64], bool),
        logs: &mut [f64],
        rescale: Rescale<'_>,
        scratch: &mut [f64],
        workers: Workers,
    ) {
        let children = match self {
            Self::Margin(rows) => return rescale(rows.clone(), table, &mut logs[rows.clone()]),
            Self::Sums(children) => children,
        };
        for (k, (split, child)) in children.iter().enumerate() {
            let (smaller, rest) = scratch.split_at_mut(table.len() / split.middle);
            if k > 0 || !has_first_sum {
                split.sum(table, smaller, workers);
            }
            child.sweep((smaller, false), logs, rescale, rest, workers);
            if k + 1 < children.len() {
                let factors = child.factors(table.len() / split.middle, logs, scratch, workers);
                multiply_along(table, &[(*split, factors)], workers);
            }
        }
    }

    /// Sets the entries of `logs` to zero for all margins below this node.
    fn clear(&self, logs: &mut [f64]) {
        match self {
            Self::Margin(rows) => logs[rows.clone()].fill(0.0),
            Self::Sums(children) => children.iter().for_each(|(_, child)| child.clear(logs)),
        }
    }
}

/// Scales a table whose only margin is the whole table.
fn scale_cells(logs: &[f64], table: &mut [f64]) {
    claim(logs.len());
    let mut factors = logs.to_vec();
    capped_exp(&mut factors);
    multiply_each(table, &factors);
}

/// The map from a dense table to its margins. It has one row for each entry of each margin, margin
/// after margin.
pub struct Margins {
    shape: Vec<usize>,
    margins: Vec<Kept>,
    root: Node,
    scratch: Aligned,
    /// How many of the root's children can keep their factors in `scratch` at once.
    together: usize,
    /// Whether `scratch` still holds the first child's table, from the last call of `total`.
    has_first_sum: bool,
    /// The number of cells that a walk over the tree visits.
    visited: usize,
    workers: Workers,
}

impl Margins {
    /// `kept` has the axes of each margin, in rising order.
    pub fn new(shape: &[usize], kept: &[&[usize]], workers: Workers) -> Self {
        let mut end = 0;
        let place = |axes: &&[usize]| {
            let start = end;
            end += axes.iter().map(|&axis| shape[axis]).product::<usize>();
            (axes.to_vec(), start..end)
        };
        let margins: Vec<Kept> = kept.iter().map(place).collect();
        let axes: Vec<usize> = (0..shape.len()).filter(|&axis| shape[axis] > 1).collect();
        let root = Node::new(shape, &axes, margins.clone());
        let cells = shape.iter().product();
        let (scratch, visited) = root.needs(cells);
        let together = match &root {
            Node::Sums(children) => (cells / SMALLER / scratch.max(1)).min(children.len()).max(1),
            Node::Margin(_) => 1,
        };
        claim(together * scratch);
        let (shape, scratch) = (shape.to_vec(), Aligned::zeros(together * scratch));
        Self { shape, margins, root, scratch, together, has_first_sum: false, visited, workers }
    }
}

impl Incidence for Margins {
    fn cells(&self) -> usize {
        self.shape.iter().product()
    }

    fn entries(&self) -> usize {
        self.cells() * self.margins.len()
    }

    fn sweep_cost(&self) -> usize {
        3 * self.visited
    }

    fn total(&mut self, table: &[f64]) -> f64 {
        let Node::Sums(children) = &self.root else { return total(table, self.workers) };
        let smaller = &mut self.scratch[..table.len() / children[0].0.middle];
        children[0].0.sum(table, smaller, self.workers);
        self.has_first_sum = true;
        total(smaller, self.workers)
    }

    fn sums(&mut self, table: &[f64], sums: &mut [f64]) {
        self.has_first_sum = false;
        self.root.sums(table, sums, &mut self.scratch, self.workers);
    }

    fn add_adjoint(&mut self, weights: &[f64], table: &mut [f64]) {
        self.has_first_sum = false;
        self.root.add_adjoint(weights, table, &mut self.scratch, self.workers);
    }

    fn scale(&mut self, logs: &[f64], table: &mut [f64]) {
        self.has_first_sum = false;
        let Node::Sums(children) = &self.root else { return scale_cells(logs, table) };
        let each = self.scratch.len() / self.together;
        for batch in children.chunks(self.together) {
            let factors: Vec<_> = zip(batch, self.scratch.chunks_mut(each))
                .map(|((split, child), scratch)| {
                    (*split, child.factors(table.len() / split.middle, logs, scratch, self.workers))
                })
                .collect();
            multiply_along(table, &factors, self.workers);
        }
    }

    fn sweep(&mut self, table: &mut [f64], logs: &mut [f64], rescale: Rescale<'_>) {
        let table = (table, std::mem::take(&mut self.has_first_sum));
        self.root.sweep(table, logs, rescale, &mut self.scratch, self.workers);
        match &self.root {
            Node::Sums(children) => children[children.len() - 1].1.clear(logs),
            margin => margin.clear(logs),
        }
    }

    fn partitions(&self) -> Vec<Range<usize>> {
        self.margins.iter().map(|(_, rows)| rows.clone()).collect()
    }

    fn for_each_positive_cell(&self, table: &[f64], visit: &mut dyn FnMut(usize, &[u32])) {
        let (mut index, mut rows) = (vec![0; self.shape.len()], vec![0; self.margins.len()]);
        for (cell, mass) in table.iter().enumerate() {
            if *mass > 0.0 {
                for (row, (axes, span)) in rows.iter_mut().zip(&self.margins) {
                    let place = axes.iter().fold(0, |place, &a| place * self.shape[a] + index[a]);
                    *row = (span.start + place) as u32;
                }
                visit(cell, &rows);
            }
            for (place, length) in index.iter_mut().zip(&self.shape).rev() {
                *place = if *place + 1 < *length { *place + 1 } else { 0 };
                if *place > 0 {
                    break;
                }
            }
        }
    }
}
