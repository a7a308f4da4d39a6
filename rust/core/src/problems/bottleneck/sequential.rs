//! Moves of one symbol at a time between hard clusters (Slonim, Friedman and Tishby, SIGIR 2002).
//!
//! The batch step scores a symbol against a cluster that still holds it. A sparse row then finds its
//! rare labels only where it already is, and never leaves. Here each move is priced exactly.

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;

use super::joint::Joint;
use crate::simd::aligned::{Aligned, LINE};
use crate::simd::picked_rows::negentropy_gains;
use crate::simd::vector::{argmax, argsort, clipped_log, dot, multiply_each};
use crate::tolerances::{LEAST_GAP, TINY};

/// After a pass over all symbols, one in this many is looked at again: those nearest to a move.
const DOUBTFUL: usize = 8;

pub struct Partition<'a> {
    joint: &'a Joint,
    beta: f64,
    /// Each symbol's cluster.
    homes: Vec<usize>,
    /// For each label, p(t, y) of `width` clusters and then p log p of each. The last row is of p(t).
    cells: Aligned,
    clusters: usize,
    width: usize,
    /// The symbol in hand: its rows of `cells`, and its mass in each.
    places: Vec<u32>,
    masses: Vec<f64>,
    /// One cluster's cells at those places with the symbol put in or taken out, and their logarithms.
    changed: Vec<f64>,
    logs: Vec<f64>,
    gains: Vec<f64>,
}

impl<'a> Partition<'a> {
    /// Puts each symbol into its likeliest cluster. The encoder has a row for each cluster.
    /// If those are fewer than `most`, an empty one is added.
    pub fn new(joint: &'a Joint, beta: f64, encoder: &[f64], most: usize) -> Self {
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

    /// Returns how many symbols moved, and for each by how much its cluster leads the next best.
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

    /// Takes a symbol in hand. Returns the best other cluster, and what a move there would gain.
    fn best_move(&mut self, x: usize) -> (usize, f64) {
        let (rows, mass, home) = (self.joint.rows(), self.joint.source[x], self.homes[x]);
        let own = rows.span(x).len();
        rows.columns[rows.span(x)].clone_into(&mut self.places);
        self.places.push(self.joint.labels as u32);
        self.masses.clear();
        self.masses.extend(rows.stored(x).iter().map(|chance| mass * chance).chain([mass]));

        // The objective is (beta - 1) sum p(t) log p(t) - beta sum p(t, y) log p(t, y), and a constant.
        let weigh = |cells: f64, total: f64, beta: f64| beta * cells - (beta - 1.0) * total;
        let (of_cells, of_totals) = self.gains.split_at_mut(self.width);
        negentropy_gains(&self.cells, &self.places[..own], &self.masses, of_cells);
        negentropy_gains(&self.cells, &self.places[own..], &[mass], of_totals);
        let gain = |t: usize| weigh(of_cells[t], of_totals[t], self.beta);
        let others = (0..self.clusters).map(|t| if t == home { f64::MIN } else { gain(t) });
        let rival = argmax(others);
        let joining = if rival == home { f64::MIN } else { gain(rival) };

        self.change(home, -1.0);
        let term = |&y: &u32| self.cells[(2 * y as usize + 1) * self.width + home];
        let before: f64 = self.places[..own].iter().map(term).sum();
        let of_cells = dot(&self.changed[..own], &self.logs[..own]) - before;
        let of_total = self.changed[own] * self.logs[own] - term(&self.places[own]);
        (rival, joining + weigh(of_cells, of_total, self.beta))
    }

    /// Works out a cluster's cells with `sign` times the symbol in hand added.
    fn change(&mut self, cluster: usize, sign: f64) {
        let (cells, stride) = (&self.cells[cluster..], 2 * self.width);
        let entries = self.places.iter().zip(&self.masses);
        self.changed.clear();
        self.changed
            .extend(entries.map(|(&y, mass)| (cells[y as usize * stride] + sign * mass).max(0.0)));
        self.logs.resize(self.changed.len(), 0.0);
        clipped_log(&self.changed, TINY, &mut self.logs);
    }

    fn transfer(&mut self, cluster: usize, sign: f64) {
        self.change(cluster, sign);
        for ((&y, cell), log) in self.places.iter().zip(&self.changed).zip(&self.logs) {
            let place = 2 * y as usize * self.width + cluster;
            (self.cells[place], self.cells[place + self.width]) = (*cell, cell * log);
        }
    }
}
