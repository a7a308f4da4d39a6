//! The joint distribution, dense or sparse, and the two products that the iteration needs of it.

use std::sync::OnceLock;

use faer::Accum;
use ndarray::ArrayView2;

use crate::Result;
use crate::error::require;
use crate::linalg::dense::product;
use crate::linalg::sparse::Sparse;
use crate::problems::input::{distribution, least_weight, require_weights, row_major};
use crate::runtime::memory::{claim, require_memory};
use crate::simd::aligned::{Aligned, LINE};
use crate::simd::picked_rows::{add_to_picked, mix_picked};
use crate::simd::tiles::Tiles;
use crate::simd::vector::{add_scaled, dot, mass_summary, normalise, sum};

/// A joint is kept sparse if it has this many labels, and at most this share of its cells is filled.
const SPARSE: (usize, f64) = (64, 0.125);

/// Probabilities or counts as the caller holds them, with one row for each x.
#[derive(Clone, Copy)]
pub enum Counts<'a> {
    Dense(ArrayView2<'a, f64>),
    Sparse(&'a Sparse<'a>),
}

struct Dense {
    /// p(x, y), one row for each x.
    cells: Vec<f64>,
    /// p(y|x), one row for each y.
    conditional: Vec<f64>,
}

/// The layout follows the numbers and not their container, so equal joints give equal answers.
pub struct Joint {
    dense: Option<Dense>,
    pub source: Vec<f64>,
    pub marginal: Vec<f64>,
    pub labels: usize,
    pub label_entropy: f64,
    rows: OnceLock<Sparse<'static>>,
    tiles: OnceLock<Tiles>,
}

impl Joint {
    pub fn new(counts: Counts<'_>) -> Result<Self> {
        let filled = |values: &[f64]| values.iter().filter(|value| **value > 0.0).count() as f64;
        let is_sparse = |symbols: usize, labels: usize, values: &[f64]| {
            labels >= SPARSE.0 && filled(values) <= SPARSE.1 * symbols as f64 * labels as f64
        };
        let positive = |entry: &(usize, f64)| entry.1 > 0.0;
        match counts {
            Counts::Dense(counts) => {
                let ((symbols, labels), values) = (counts.dim(), row_major(&counts)?);
                require_weights("joint", &values, Some(labels))?;
                if !is_sparse(symbols, labels, &values) {
                    return Self::dense(&values, labels);
                }
                let mut rows = Sparse::empty(labels);
                for row in values.chunks(labels) {
                    rows.push(row.iter().copied().enumerate().filter(positive));
                }
                Self::sparse(rows)
            }
            Counts::Sparse(counts) => {
                Self::check(counts)?;
                let (symbols, labels) = (counts.height(), counts.width);
                if !is_sparse(symbols, labels, &counts.values) {
                    require_memory(symbols as f64 * labels as f64, 5.0)?;
                    let values: Vec<f64> = (0..symbols).flat_map(|x| counts.dense_row(x)).collect();
                    return Self::dense(&values, labels);
                }
                let mut rows = Sparse::empty(labels);
                (0..symbols).for_each(|x| rows.push(counts.row(x).filter(positive)));
                Self::sparse(rows)
            }
        }
    }

    fn check(counts: &Sparse<'_>) -> Result<()> {
        counts.check("joint")?;
        require!(counts.height() * counts.width > 0, "joint is empty; give at least one symbol");
        let top = counts.values.iter().fold(0.0, |top, value| value.max(top));
        for x in 0..counts.height() {
            for (y, value) in counts.row(x) {
                require!(
                    value >= least_weight(top) && value.is_finite(),
                    "joint[{x}, {y}] is {value}; give probabilities or counts that are finite and not negative"
                );
            }
        }
        require!(top > 0.0, "joint is all zero; give at least one symbol a positive weight");
        Ok(())
    }

    fn dense(counts: &[f64], labels: usize) -> Result<Self> {
        require_memory(counts.len() as f64, 4.0)?;
        let cells = distribution("joint", counts, Some(labels))?;
        let source: Vec<f64> = cells.chunks(labels).map(|row| row.iter().sum()).collect();
        let mut marginal = vec![0.0; labels];
        cells.chunks(labels).for_each(|row| add_scaled(&mut marginal, 1.0, row));
        let mut conditional = Vec::with_capacity(cells.len());
        for y in 0..labels {
            let given = |x: usize| {
                if source[x] > 0.0 { cells[x * labels + y] / source[x] } else { marginal[y] }
            };
            conditional.extend((0..source.len()).map(given));
        }
        Ok(Self::of(source, marginal, Some(Dense { cells, conditional }), OnceLock::new()))
    }

    fn sparse(mut rows: Sparse<'static>) -> Result<Self> {
        require_memory(rows.values.len().max(rows.width) as f64, 2.0)?;
        rows.values = distribution("joint", &rows.values, None)?.into();
        let (mut source, mut marginal) = (vec![0.0; rows.height()], vec![0.0; rows.width]);
        for (x, mass) in source.iter_mut().enumerate() {
            rows.add_row(x, 1.0, &mut marginal);
            *mass = sum(rows.stored(x).iter().copied());
            if *mass > 0.0 {
                let span = rows.span(x);
                normalise(&mut rows.values.to_mut()[span]);
            }
        }
        Ok(Self::of(source, marginal, None, rows.into()))
    }

    fn of(
        source: Vec<f64>,
        marginal: Vec<f64>,
        dense: Option<Dense>,
        rows: OnceLock<Sparse<'static>>,
    ) -> Self {
        let (labels, label_entropy) = (marginal.len(), -mass_summary(&marginal).negentropy);
        Self { dense, source, marginal, labels, label_entropy, rows, tiles: OnceLock::new() }
    }

    pub fn is_sparse(&self) -> bool {
        self.dense.is_none()
    }

    /// p(y|x) with one row for each x. The row of a symbol without mass means nothing.
    pub fn rows(&self) -> &Sparse<'static> {
        self.rows.get_or_init(|| {
            let mut rows = Sparse::empty(self.labels);
            (0..self.source.len()).for_each(|x| rows.push_dense(&self.conditional(x)));
            rows
        })
    }

    /// p(.|x), or for a symbol without mass the marginal.
    pub fn conditional(&self, x: usize) -> Vec<f64> {
        match &self.dense {
            Some(dense) => {
                dense.conditional[x..].iter().step_by(self.source.len()).copied().collect()
            }
            None if self.source[x] > 0.0 => self.rows().dense_row(x),
            None => self.marginal.clone(),
        }
    }

    /// p(y|x) with one row for each x, for the iteration on a sparse encoder.
    pub fn tiles(&self) -> &Tiles {
        self.tiles
            .get_or_init(|| Tiles::new(self.source.len(), self.labels, |x| self.conditional(x)))
    }

    /// Writes the mean of each row of `functions` under each p(.|x). Both have a row for each cluster.
    pub fn expect(&self, functions: &[f64], means: &mut [f64]) {
        let (symbols, labels) = (self.source.len(), self.labels);
        if let Some(dense) = &self.dense {
            return product(means, Accum::Replace, 1.0, functions, labels, &dense.conditional);
        }
        let (rows, width) = (self.rows(), (functions.len() / labels).next_multiple_of(LINE));
        let (mut by_label, mut own) = (self.zeros_by_label(width), vec![0.0; width]);
        for (y, line) in by_label.chunks_mut(width).enumerate() {
            line.iter_mut().zip(functions.chunks(labels)).for_each(|(to, from)| *to = from[y]);
        }
        let unconditional: Vec<f64> =
            functions.chunks(labels).map(|row| dot(row, &self.marginal)).collect();
        for (x, mass) in self.source.iter().enumerate() {
            mix_picked(&by_label, &rows.columns[rows.span(x)], rows.stored(x), &mut own);
            let own = if *mass > 0.0 { &own } else { &unconditional };
            means.chunks_mut(symbols).zip(own).for_each(|(row, mean)| row[x] = *mean);
        }
    }

    /// Writes p(t, y) of an encoder. Both have a row for each cluster.
    pub fn tabulate(&self, encoder: &[f64], table: &mut [f64]) {
        let (symbols, labels) = (self.source.len(), self.labels);
        if let Some(dense) = &self.dense {
            return product(table, Accum::Replace, 1.0, encoder, symbols, &dense.cells);
        }
        let (rows, width) = (self.rows(), (encoder.len() / symbols).next_multiple_of(LINE));
        let (mut by_label, mut own) = (self.zeros_by_label(width), vec![0.0; width]);
        for (x, mass) in self.source.iter().enumerate() {
            own.iter_mut().zip(encoder.chunks(symbols)).for_each(|(to, row)| *to = mass * row[x]);
            add_to_picked(&mut by_label, &rows.columns[rows.span(x)], rows.stored(x), &own);
        }
        for (y, line) in by_label.chunks(width).enumerate() {
            table.chunks_mut(labels).zip(line).for_each(|(row, cell)| row[y] = *cell);
        }
    }

    fn zeros_by_label(&self, width: usize) -> Aligned {
        claim(self.labels * width);
        Aligned::zeros(self.labels * width)
    }
}
