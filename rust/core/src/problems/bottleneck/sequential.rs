//! Moves of one symbol at a time between hard clusters (Slonim, Friedman and Tishby, SIGIR 2002).
//!
//! The plain step scores a symbol x against a cluster that still contains x. If p(y|x) is sparse,
//! its rare labels occur only in that cluster, so x never leaves. Here the change of the objective
//! is computed exactly for each move.

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;

use super::joint::JointXY;
use crate::simd::aligned::{Aligned, LINE};
use crate::simd::picked_rows::negentropy_gains;
use crate::simd::vector::{argmax, argsort, clipped_log, dot, multiply_each};
use crate::tolerances::{LEAST_GAP, TINY};

/// After a full pass, the 1 / `DOUBTFUL` of the symbols that came nearest to moving get up to
/// `DOUBTFUL` more passes.
const DOUBTFUL: usize = 8;

/// An assignment of each symbol to one cluster, with its table p(t, y).
pub struct Partition<'a> {
    joint: &'a JointXY,
    beta: f64,
    /// Each symbol's cluster.
    homes: Vec<usize>,
    /// One row for each label y: p(t, y) for `width` clusters, and then p log p of those. A last
    /// row has the same for p(t).
    cells: Aligned,
    clusters: usize,
    /// The number of clusters, padded to whole cache lines.
    width: usize,
    /// The rows of `cells` that the selected symbol touches, and the mass that it has in each.
    places: Vec<u32>,
    masses: Vec<f64>,
    /// One cluster's cells in those rows after the symbol is added or removed, and their
    /// logarithms.
    changed: Vec<f64>,
    logs: Vec<f64>,
    gains: Vec<f64>,
}

impl<'a> Partition<'a> {
    /// Puts each symbol into its likeliest cluster under `encoder`, which has one row for each
    /// cluster. Adds an empty cluster if there are fewer than `most`.
    pub fn new(joint: &'a JointXY, beta: f64, encoder: &[f64], most: usize) -> Self {
        let (symbols, labels) = (joint.source.len(), joint.labels);
        let likeliest = |x: usize| argmax(encoder[x..].iter().step_by(symbols).copied());
        let homes: Vec<usize> = (0..symbols).map(likeliest).collect();
        let clusters = encoder.len() / symbols + usize::from(encoder.len() / symbols < most);
        let width = clusters.next_multiple_of(LINE);
        crate::runtime::memory::claim(2 * width * (labels + 1));
        let mut cells = Aligned::zeros(2 * width * (labels + 1));
        for (x, (&home, mass)) in homes.iter().zip(&joint.source).enumerate() {
            let entries = joint.rows().row(x).chain([(labels, 1.0)]);
            entries.for_each(|(y, chance)| cells[2 * width * y + home] += mass * chance);
        }
        for row in cells.chunks_mut(2 * width) {
            let (masses, terms) = row.split_at_mut(width);
            clipped_log(masses, TINY, terms);
            multiply_each(terms, masses);
        }
        let (places, [masses, changed, logs]) = Default::default();
        let gains = vec![0.0; 2 * width];
        Self { joint, beta, homes, cells, clusters, width, places, masses, changed, logs, gains }
    }

    /// A pass over all symbols, and some over the doubtful ones. Says whether any symbol moved.
    pub fn improve(&mut self, seed: u64) -> bool {
        let mut order: Vec<usize> = (0..self.homes.len()).collect();
        order.retain(|&x| self.joint.source[x] > 0.0);
        order.shuffle(&mut Xoshiro256PlusPlus::seed_from_u64(seed));
        let (mut moved, margins) = self.pass(&order);
        let any = moved > 0;
        let nearest = argsort(&margins).into_iter().take(order.len() / DOUBTFUL);
        let doubtful: Vec<usize> = nearest.map(|place| order[place]).collect();
        for _ in 0..DOUBTFUL {
            if (1..doubtful.len()).contains(&moved) {
                moved = self.pass(&doubtful).0;
            }
        }
        any
    }

    /// p(t, y), with one row for each cluster that has a member.
    pub fn table(&self) -> Vec<f64> {
        self.joint.table_of_partition(self.homes.iter().copied(), self.clusters)
    }

    /// Moves each of the symbols if that lowers the objective. Returns the number of moves, and for
    /// each symbol how near the decision was: the absolute gain of its best move over p(x).
    fn pass(&mut self, symbols: &[usize]) -> (usize, Vec<f64>) {
        let (mut moved, mut margins) = (0, Vec::with_capacity(symbols.len()));
        for &x in symbols {
            let (home, (rival, lead)) = (self.homes[x], self.best_move(x));
            if lead > LEAST_GAP * (1.0 + self.beta) {
                self.transfer(home, -1.0);
                self.transfer(rival, 1.0);
                (self.homes[x], moved) = (rival, moved + 1);
            }
            margins.push(lead.abs() / self.joint.source[x]);
        }
        (moved, margins)
    }

    /// Selects the symbol `x`. Returns the best other cluster, and how far a move there would lower
    /// the objective.
    fn best_move(&mut self, x: usize) -> (usize, f64) {
        let (rows, mass, home) = (self.joint.rows(), self.joint.source[x], self.homes[x]);
        let count = rows.span(x).len();
        rows.columns[rows.span(x)].clone_into(&mut self.places);
        self.places.push(self.joint.labels as u32);
        self.masses.clear();
        self.masses.extend(rows.stored(x).iter().map(|chance| mass * chance).chain([mass]));

        // The objective is (beta - 1) sum p(t) log p(t) - beta sum p(t, y) log p(t, y), and a constant.
        let weigh = |cells: f64, total: f64, beta: f64| beta * cells - (beta - 1.0) * total;
        let (of_cells, of_totals) = self.gains.split_at_mut(self.width);
        negentropy_gains(&self.cells, &self.places[..count], &self.masses, of_cells);
        negentropy_gains(&self.cells, &self.places[count..], &[mass], of_totals);
        let gain = |t: usize| weigh(of_cells[t], of_totals[t], self.beta);
        let others = (0..self.clusters).map(|t| if t == home { f64::MIN } else { gain(t) });
        let rival = argmax(others);
        let joining = if rival == home { f64::MIN } else { gain(rival) };

        self.change(home, -1.0);
        let term = |&y: &u32| self.cells[(2 * y as usize + 1) * self.width + home];
        let before: f64 = self.places[..count].iter().map(term).sum();
        let of_cells = dot(&self.changed[..count], &self.logs[..count]) - before;
        let of_total = self.changed[count] * self.logs[count] - term(&self.places[count]);
        (rival, joining + weigh(of_cells, of_total, self.beta))
    }

    /// Sets `changed` and `logs` to a cluster's cells plus `sign` times the selected symbol's
    /// masses.
    fn change(&mut self, cluster: usize, sign: f64) {
        let (cells, stride) = (&self.cells[cluster..], 2 * self.width);
        let entries = self.places.iter().zip(&self.masses);
        self.changed.clear();
        self.changed
            .extend(entries.map(|(&y, mass)| (cells[y as usize * stride] + sign * mass).max(0.0)));
        self.logs.resize(self.changed.len(), 0.0);
        clipped_log(&self.changed, TINY, &mut self.logs);
    }

    /// Adds the selected symbol to a cluster if `sign` is 1, and removes it if `sign` is -1.
    fn transfer(&mut self, cluster: usize, sign: f64) {
        self.change(cluster, sign);
        for ((&y, cell), log) in self.places.iter().zip(&self.changed).zip(&self.logs) {
            let place = 2 * y as usize * self.width + cluster;
            (self.cells[place], self.cells[place + self.width]) = (*cell, cell * log);
        }
    }
}
