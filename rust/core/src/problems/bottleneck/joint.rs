//! The joint distribution p(x, y) of symbols and labels, dense or sparse.
//!
//! The iteration needs two products with it: [`JointXY::expect`] takes means under p(y|x), and
//! [`JointXY::tabulate`] turns an encoder W(t|x) into the table p(t, y).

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

/// A joint is stored as sparse if it has at least this many labels, and at most the fraction
/// `MAX_DENSITY` of its cells is positive.
const MIN_LABELS: usize = 64;
const MAX_DENSITY: f64 = 0.125;

/// Probabilities or counts as the caller holds them, with one row for each x.
#[derive(Clone, Copy)]
pub enum Counts<'a> {
    /// All cells.
    Dense(ArrayView2<'a, f64>),
    /// The cells that are not zero.
    Sparse(&'a Sparse<'a>),
}

struct Dense {
    /// p(x, y), one row for each x.
    cells: Vec<f64>,
    /// p(y|x), one row for each y.
    conditional: Vec<f64>,
}

/// A checked and normalised p(x, y). Whether it is stored as sparse depends on its entries and not
/// on the caller's container, so equal joints give equal answers.
pub struct JointXY {
    dense: Option<Dense>,
    /// p(x).
    pub source: Vec<f64>,
    /// p(y).
    pub marginal: Vec<f64>,
    /// The size of Y.
    pub labels: usize,
    /// H(Y).
    pub label_entropy: f64,
    /// p(y|x) as sparse rows, which a dense joint builds on first use.
    rows: OnceLock<Sparse<'static>>,
    tiles: OnceLock<Tiles>,
}

impl JointXY {
    /// Checks and normalises the counts.
    pub fn new(counts: Counts<'_>) -> Result<Self> {
        let filled = |values: &[f64]| values.iter().filter(|value| **value > 0.0).count() as f64;
        let is_sparse = |symbols: usize, labels: usize, values: &[f64]| {
            labels >= MIN_LABELS && filled(values) <= MAX_DENSITY * symbols as f64 * labels as f64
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

    /// Assembles a joint from its marginals and from one of its two forms.
    fn of(
        source: Vec<f64>,
        marginal: Vec<f64>,
        dense: Option<Dense>,
        rows: OnceLock<Sparse<'static>>,
    ) -> Self {
        let (labels, label_entropy) = (marginal.len(), -mass_summary(&marginal).negentropy);
        Self { dense, source, marginal, labels, label_entropy, rows, tiles: OnceLock::new() }
    }

    /// Whether only the positive cells are stored.
    pub fn is_sparse(&self) -> bool {
        self.dense.is_none()
    }

    /// p(y|x) with one row for each x. The row of a symbol with p(x) = 0 is arbitrary.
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

    /// Writes `means[t, x] = sum_y p(y|x) functions[t, y]`.
    pub fn expect(&self, functions: &[f64], means: &mut [f64]) {
        let (symbols, labels) = (self.source.len(), self.labels);
        if let Some(dense) = &self.dense {
            return product(means, Accum::Replace, 1.0, functions, labels, &dense.conditional);
        }
        let (rows, width) = (self.rows(), (functions.len() / labels).next_multiple_of(LINE));
        let (mut by_label, mut column) = (self.zeros_by_label(width), vec![0.0; width]);
        for (y, line) in by_label.chunks_mut(width).enumerate() {
            line.iter_mut().zip(functions.chunks(labels)).for_each(|(to, from)| *to = from[y]);
        }
        let unconditional: Vec<f64> =
            functions.chunks(labels).map(|row| dot(row, &self.marginal)).collect();
        for (x, mass) in self.source.iter().enumerate() {
            mix_picked(&by_label, &rows.columns[rows.span(x)], rows.stored(x), &mut column);
            let column = if *mass > 0.0 { &column } else { &unconditional };
            means.chunks_mut(symbols).zip(column).for_each(|(row, mean)| row[x] = *mean);
        }
    }

    /// Writes `table[t, y] = sum_x encoder[t, x] p(x, y)`.
    pub fn tabulate(&self, encoder: &[f64], table: &mut [f64]) {
        let (symbols, labels) = (self.source.len(), self.labels);
        if let Some(dense) = &self.dense {
            return product(table, Accum::Replace, 1.0, encoder, symbols, &dense.cells);
        }
        let (rows, width) = (self.rows(), (encoder.len() / symbols).next_multiple_of(LINE));
        let (mut by_label, mut column) = (self.zeros_by_label(width), vec![0.0; width]);
        for (x, mass) in self.source.iter().enumerate() {
            let entries = column.iter_mut().zip(encoder.chunks(symbols));
            entries.for_each(|(to, row)| *to = mass * row[x]);
            add_to_picked(&mut by_label, &rows.columns[rows.span(x)], rows.stored(x), &column);
        }
        for (y, line) in by_label.chunks(width).enumerate() {
            table.chunks_mut(labels).zip(line).for_each(|(row, cell)| row[y] = *cell);
        }
    }

    /// A zero matrix with one row for each label, so that the sparse products vectorise over
    /// clusters.
    fn zeros_by_label(&self, width: usize) -> Aligned {
        claim(self.labels * width);
        Aligned::zeros(self.labels * width)
    }
}
