//! The point that a method ends with, and the result types that the caller gets.

use ndarray::{Array1, Array2};

use super::table::{LEAST_MASS, RateData};
use crate::linalg::band::{Band, Windows};
use crate::maps::compact::{CompactMatrix, Factored};
use crate::maps::gibbs::slope::Slope;
use crate::maps::point_pairs::PointPairs;
use crate::simd::tilt::mean_offset;
use crate::simd::vector::{argmax, expectation, mass_summary, sum};
use crate::tolerances::FEASIBILITY;
use crate::{CurvePoint, Report, Result};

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

/// A [`RateDistortion`] whose conditional is still a band, or factored.
#[allow(missing_docs, reason = "reached only through the hidden module for the bindings")]
pub struct CompactAnswer {
    pub point: CurvePoint,
    pub conditional: CompactMatrix,
    pub output: Vec<f64>,
}

impl CompactAnswer {
    pub(super) fn into_dense(self) -> Result<RateDistortion> {
        let CurvePoint { report, rate, distortion, beta } = self.point;
        let (cells, width) = (self.conditional.into_dense()?, self.output.len());
        let conditional = Array2::from_shape_vec((cells.len() / width, width), cells)
            .expect("a method fills the whole conditional");
        let output = self.output.into();
        Ok(RateDistortion { report, rate, distortion, beta, conditional, output })
    }
}

/// The conditional that a method ends with, and the output distribution and slope that prove its
/// lower bound.
pub struct Solution {
    pub conditional: CompactMatrix,
    /// The mutual information and the excess of a factored conditional, which has no stored entries
    /// to compute them from.
    pub measures: Option<(f64, f64)>,
    pub output: Vec<f64>,
    pub slope: Slope,
}

impl Solution {
    pub fn of_band(conditional: Band, output: Vec<f64>, slope: Slope) -> Self {
        Self { conditional: CompactMatrix::Band(conditional), measures: None, output, slope }
    }

    /// The conditional of rate zero whose every row has these (output, probability) pairs.
    pub fn constant(table: &RateData<'_>, masses: &[(usize, f64)]) -> Result<Self> {
        let mut output = vec![0.0; table.width];
        masses.iter().for_each(|&(y, mass)| output[y] += mass);
        let slope = Slope::from_beta(0.0);
        let used = || masses.iter().filter(|(_, mass)| *mass > 0.0);
        let columns = || used().map(|(y, _)| *y);
        let window = columns().min().unwrap_or(0)..columns().max().unwrap_or(0) + 1;
        let is_large =
            |points: &PointPairs<'_>| !points.is_worth_storing(window.len() * table.height());
        if table.costs.grid.is_some() || table.costs.points.as_ref().is_some_and(is_large) {
            let row_logs = vec![0.0; table.height()];
            let column_logs = output.iter().map(|mass| mass.ln()).collect();
            let factored = Factored { row_logs, column_logs, ..Factored::default() };
            let conditional = CompactMatrix::Factored(Box::new(factored));
            let excess = used().map(|&(y, mass)| mass * table.zero_rate_excess[y]).sum();
            return Ok(Self { conditional, measures: Some((0.0, excess)), output, slope });
        }
        // In a matrix, a source symbol of probability zero may forbid these outputs. Its row must
        // then be able to hold another output, so all columns are stored.
        let windows = if table.costs.points.is_none() {
            Windows::whole(table.height(), table.width)
        } else {
            Windows::new(table.width, &vec![window; table.height()])
        };
        let mut conditional = Band::zeros(windows)?;
        for (_, window, row) in conditional.runs_mut(table.height()).flatten() {
            row.copy_from_slice(&output[window]);
        }
        Ok(Self::of_band(conditional, output, slope))
    }

    /// Returns the excess of the conditional. First it repairs the rows of negligible probability
    /// that the method left empty or on a forbidden pair, by giving each its best output.
    pub fn settle(&mut self, table: &RateData<'_>) -> f64 {
        let CompactMatrix::Band(band) = &mut self.conditional else {
            return self.measures.unwrap_or_default().1;
        };
        let (side, per_thread) = (self.slope.side, table.workers.share(table.height()));
        let mut offsets = vec![0.0; table.height()];
        let jobs = band.runs_mut(per_thread).zip(offsets.chunks_mut(per_thread));
        table.workers.run(jobs, |(rows, offsets)| {
            let mut buffer = table.costs.row_buffer();
            for ((x, window, row), offset) in rows.zip(offsets) {
                let values = table.costs.part(x, window, &mut buffer);
                if table.source[x] < LEAST_MASS {
                    let allowed = row.iter().zip(values).filter(|(_, value)| value.is_finite());
                    if (sum(allowed.map(|(cell, _)| *cell)) - 1.0).abs() > FEASIBILITY {
                        let closeness =
                            values.iter().map(|value| -(value - table.origin(x, side)).abs());
                        row.fill(0.0);
                        row[argmax(closeness)] = 1.0;
                    }
                }
                *offset = mean_offset(row, values, table.origin(x, side));
            }
        });
        side.sign() * expectation(&table.source, &offsets)
    }

    /// H(Y) - H(Y|X), from the entries of the conditional. Subtracting slope * excess from the
    /// objective would lose digits at a steep slope.
    pub fn mutual_information(&self, table: &RateData<'_>) -> f64 {
        let CompactMatrix::Band(band) = &self.conditional else {
            return self.measures.unwrap_or_default().0;
        };
        let mut negentropies = vec![0.0; table.height()];
        table.workers.fill(&mut negentropies, 1, |first, negentropies| {
            for (x, out) in (first..).zip(negentropies) {
                *out = mass_summary(band.row(x).1).negentropy;
            }
        });
        (expectation(&table.source, &negentropies) - mass_summary(&self.output).negentropy).max(0.0)
    }
}
