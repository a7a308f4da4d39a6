//! The margins of a table as a linear map.
//!
//! Margins that all lack some axes share one sum over those, and are then taken from that smaller
//! table, and so on down a tree. All pair margins then cost about three passes, however many they are.

use std::iter::zip;
use std::ops::Range;

use super::{Incidence, Rescale};
use crate::runtime::memory::claim;
use crate::runtime::threads::Workers;
use crate::simd::aligned::Aligned;
use crate::simd::axes::{Split, multiply_along, total};
use crate::simd::reweighting::capped_exp;
use crate::simd::vector::{add_scaled, multiply_each};

/// A sum that shrinks the table by this much is as good as any.
const AMPLE: usize = 8;
/// Factors wait for a shared pass while their room is this many times smaller than the table.
const SMALLER: usize = 4;

/// A table, and how its margins are taken.
enum Node {
    /// It is itself a margin, with these rows of the map.
    Margin(Range<usize>),
    Sums(Vec<(Split, Node)>),
}

/// The axes that a margin keeps, which rise, and its rows.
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

    /// The room that the tables below this one need, and the cells that a walk over all visits.
    fn needs(&self, cells: usize) -> (usize, usize) {
        let Self::Sums(children) = self else { return (0, cells) };
        children.iter().fold((0, 0), |(room, visited), (split, child)| {
            let below = child.needs(cells / split.middle);
            (room.max(cells / split.middle + below.0), visited + cells + below.1)
        })
    }

    fn sums(&self, table: &[f64], sums: &mut [f64], room: &mut [f64], workers: Workers) {
        match self {
            Self::Margin(rows) => sums[rows.clone()].copy_from_slice(table),
            Self::Sums(children) => children.iter().for_each(|(split, child)| {
                let (smaller, room) = room.split_at_mut(table.len() / split.middle);
                split.sum(table, smaller, workers);
                child.sums(smaller, sums, room, workers);
            }),
        }
    }

    fn add_adjoint(&self, weights: &[f64], table: &mut [f64], room: &mut [f64], workers: Workers) {
        match self {
            Self::Margin(rows) => add_scaled(table, 1.0, &weights[rows.clone()]),
            Self::Sums(children) => children.iter().for_each(|(split, child)| {
                let (smaller, room) = room.split_at_mut(table.len() / split.middle);
                smaller.fill(0.0);
                child.add_adjoint(weights, smaller, room, workers);
                split.add(table, smaller, workers);
            }),
        }
    }

    /// What the margins of this node multiply each of its `cells` by.
    fn factors<'a>(
        &self,
        cells: usize,
        logs: &[f64],
        room: &'a mut [f64],
        workers: Workers,
    ) -> &'a [f64] {
        let (factors, room) = room.split_at_mut(cells);
        factors.fill(0.0);
        self.add_adjoint(logs, factors, room, workers);
        capped_exp(factors);
        factors
    }

    /// Leaves the table unscaled by its last part. The room may hold its first sum already.
    fn sweep(
        &self,
        (table, has_first_sum): (&mut [f64], bool),
        logs: &mut [f64],
        rescale: Rescale<'_>,
        room: &mut [f64],
        workers: Workers,
    ) {
        let children = match self {
            Self::Margin(rows) => return rescale(rows.clone(), table, &mut logs[rows.clone()]),
            Self::Sums(children) => children,
        };
        for (k, (split, child)) in children.iter().enumerate() {
            let (smaller, rest) = room.split_at_mut(table.len() / split.middle);
            if k > 0 || !has_first_sum {
                split.sum(table, smaller, workers);
            }
            child.sweep((smaller, false), logs, rescale, rest, workers);
            if k + 1 < children.len() {
                let factors = child.factors(table.len() / split.middle, logs, room, workers);
                multiply_along(table, &[(*split, factors)], workers);
            }
        }
    }

    fn clear(&self, logs: &mut [f64]) {
        match self {
            Self::Margin(rows) => logs[rows.clone()].fill(0.0),
            Self::Sums(children) => children.iter().for_each(|(_, child)| child.clear(logs)),
        }
    }
}

/// For a table that is its own only margin.
fn scale_cells(logs: &[f64], table: &mut [f64]) {
    claim(logs.len());
    let mut factors = logs.to_vec();
    capped_exp(&mut factors);
    multiply_each(table, &factors);
}

/// One row for each cell of each margin, margin after margin.
pub struct Margins {
    shape: Vec<usize>,
    margins: Vec<Kept>,
    root: Node,
    room: Aligned,
    /// How many of the root's children have room for their factors at once.
    together: usize,
    /// Whether the room still holds the sum by which the total was taken.
    has_first_sum: bool,
    visited: usize,
    workers: Workers,
}

impl Margins {
    /// Each margin's axes rise.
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
        let (room, visited) = root.needs(cells);
        let together = match &root {
            Node::Sums(children) => (cells / SMALLER / room.max(1)).min(children.len()).max(1),
            Node::Margin(_) => 1,
        };
        claim(together * room);
        let (shape, room) = (shape.to_vec(), Aligned::zeros(together * room));
        Self { shape, margins, root, room, together, has_first_sum: false, visited, workers }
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
        let smaller = &mut self.room[..table.len() / children[0].0.middle];
        children[0].0.sum(table, smaller, self.workers);
        self.has_first_sum = true;
        total(smaller, self.workers)
    }

    fn sums(&mut self, table: &[f64], sums: &mut [f64]) {
        self.has_first_sum = false;
        self.root.sums(table, sums, &mut self.room, self.workers);
    }

    fn add_adjoint(&mut self, weights: &[f64], table: &mut [f64]) {
        self.has_first_sum = false;
        self.root.add_adjoint(weights, table, &mut self.room, self.workers);
    }

    fn scale(&mut self, logs: &[f64], table: &mut [f64]) {
        self.has_first_sum = false;
        let Node::Sums(children) = &self.root else { return scale_cells(logs, table) };
        let each = self.room.len() / self.together;
        for batch in children.chunks(self.together) {
            let factors: Vec<_> = zip(batch, self.room.chunks_mut(each))
                .map(|((split, child), room)| {
                    (*split, child.factors(table.len() / split.middle, logs, room, self.workers))
                })
                .collect();
            multiply_along(table, &factors, self.workers);
        }
    }

    fn sweep(&mut self, table: &mut [f64], logs: &mut [f64], rescale: Rescale<'_>) {
        let table = (table, std::mem::take(&mut self.has_first_sum));
        self.root.sweep(table, logs, rescale, &mut self.room, self.workers);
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
                for (row, (axes, own)) in rows.iter_mut().zip(&self.margins) {
                    let place = axes.iter().fold(0, |place, &a| place * self.shape[a] + index[a]);
                    *row = (own.start + place) as u32;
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
