//! From a conditional to the answer that the caller gets.

use ndarray::{Array1, Array2};

use super::pass::Slope;
use super::table::{LEAST_MASS, Table};
use crate::kernels::tilt::mean_offset;
use crate::kernels::vector::{expectation, place_of_largest, sum, survey};
use crate::solver::report::Report;

/// A point of a rate-distortion curve. Rates are in nats.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RateDistortion {
    /// The bounds, and how the run went.
    pub report: Report,
    /// The mutual information of `conditional`.
    pub rate: f64,
    /// Its expected distortion.
    pub distortion: f64,
    /// The curve's slope, negated. Below zero where an exact target lies past the zero-rate range.
    pub beta: f64,
    /// W(y|x), one row for each source symbol.
    pub conditional: Array2<f64>,
    /// The distribution of the output. With `beta` it proves the lower bound.
    pub output: Array1<f64>,
}

/// What a method ends with.
pub struct Point {
    pub conditional: Vec<f64>,
    pub output: Vec<f64>,
    pub slope: Slope,
}

impl Point {
    /// The conditional that ignores the source, and gives each output its share.
    pub fn constant(table: &Table<'_>, shares: &[(usize, f64)]) -> Self {
        let mut output = vec![0.0; table.width];
        shares.iter().for_each(|&(y, share)| output[y] += share);
        Self { conditional: output.repeat(table.height()), output, slope: Slope::from_beta(0.0) }
    }

    /// The expected distance of the distortion from the end on the slope's side. A row that the
    /// method left empty, or on a forbidden pair, has no mass; it gets its best output here.
    pub fn settle(&mut self, table: &Table<'_>) -> f64 {
        let (side, width, share) =
            (self.slope.side, table.width, table.workers.share(table.height()));
        let mut offsets = vec![0.0; table.height()];
        let jobs = self.conditional.chunks_mut(share * width).zip(offsets.chunks_mut(share));
        table.workers.run(jobs.enumerate(), |(part, (rows, offsets))| {
            let mut buffer = table.row_buffer();
            for ((x, row), offset) in (part * share..).zip(rows.chunks_mut(width)).zip(offsets) {
                let values = table.row(x, &mut buffer);
                if table.source[x] < LEAST_MASS {
                    let allowed = row.iter().zip(values).filter(|(_, value)| value.is_finite());
                    if (sum(allowed.map(|(cell, _)| *cell)) - 1.0).abs() > 1e-9 {
                        let closeness =
                            values.iter().map(|value| -(value - table.origin(x, side)).abs());
                        row.fill(0.0);
                        row[place_of_largest(closeness)] = 1.0;
                    }
                }
                *offset = mean_offset(row, values, table.origin(x, side));
            }
        });
        side.sign() * expectation(&table.source, &offsets)
    }

    /// H(Y) - H(Y|X), straight from the conditional, where a difference of larger terms would not do.
    pub fn mutual_information(&self, table: &Table<'_>) -> f64 {
        let (width, share) = (table.width, table.workers.share(table.height()));
        let mut negentropies = vec![0.0; table.height()];
        let jobs = self.conditional.chunks(share * width).zip(negentropies.chunks_mut(share));
        table.workers.run(jobs, |(rows, negentropies)| {
            rows.chunks(width)
                .zip(negentropies)
                .for_each(|(row, out)| *out = survey(row).negentropy);
        });
        (expectation(&table.source, &negentropies) - survey(&self.output).negentropy).max(0.0)
    }

    pub fn into_answer(
        self,
        table: &Table<'_>,
        report: Report,
        rate: f64,
        excess: f64,
    ) -> RateDistortion {
        let side = self.slope.side;
        let conditional = Array2::from_shape_vec((table.height(), table.width), self.conditional)
            .expect("a method fills the whole conditional");
        RateDistortion {
            report,
            rate,
            distortion: table.end(side) + side.sign() * excess,
            beta: self.slope.beta(),
            conditional,
            output: self.output.into(),
        }
    }
}
