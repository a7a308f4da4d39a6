//! A completely positive map rho -> sum K rho K' by its Kraus operators K, with its adjoint.

use faer::{Mat, MatRef, c64};
use ndarray::ArrayView3;

use super::operators::{DATA_ROUNDING, finite_entries};
use crate::Result;
use crate::error::{briefly, require};
use crate::linalg::dense::Times;
use crate::linalg::hermitian::{Complex, Spectrum, eigenvalues, entries, gram, range, view};
use crate::simd::vector::max_abs;
use crate::tolerances::MINOR;

/// The error of an entry that was typed to three digits.
const TYPING_ERROR: f64 = 5e-4;
/// The largest defect that typing errors may explain, so that a missing operator is still noticed.
const MAX_DEFECT: f64 = 0.005;
/// An operator with this fraction of the largest one's norm has a probability below rounding.
const UNUSED: f64 = 1e-9;
/// A smaller defect is left alone, because the rounding of the repair would be about as large.
const ROUNDING: f64 = 8.0 * f64::EPSILON;

/// Operators of `outputs` rows and `inputs` columns, one after another.
#[derive(Clone, Debug)]
pub struct Kraus {
    pub entries: Vec<f64>,
    pub inputs: usize,
    pub outputs: usize,
}

impl Kraus {
    /// From real or complex operators, with shape (count, outputs, inputs).
    pub(super) fn new(operators: ArrayView3<'_, impl Into<c64> + Copy>) -> Result<Self> {
        let (_, outputs, inputs) = operators.dim();
        Ok(Self { entries: finite_entries("kraus", operators.iter())?, inputs, outputs })
    }

    /// Makes the map trace-preserving to rounding, with as few operators as possible. The *defect*,
    /// the distance of sum K' K from the identity, must be small enough for rounding or typing to
    /// explain. Operators that come from a Choi matrix were not typed.
    pub fn into_channel(self, name: &str, from_choi: bool) -> Result<Self> {
        let (stacked, cells) = (view(&self.entries, self.inputs), self.inputs * self.outputs);
        let total = Spectrum::new(gram(stacked.transpose()).transpose());
        let defect = total.values.iter().map(|value| (value - 1.0).abs()).fold(0.0, f64::max);
        // Typing errors change an entry of sum K' K by at most 2 TYPING_ERROR times the largest
        // absolute column sum, to first order. That serves as an estimate for the eigenvalues.
        let column_sum = |column: faer::ColRef<'_, c64>| {
            column.iter().map(|entry| entry.norm_sqr().sqrt()).sum()
        };
        let column_norm = if defect > DATA_ROUNDING {
            stacked.col_iter().map(column_sum).fold(0.0, f64::max)
        } else {
            0.0
        };
        let typing =
            if from_choi { 0.0 } else { (2.0 * TYPING_ERROR * column_norm).min(MAX_DEFECT) };
        let remedy = match from_choi {
            true => "its partial trace over the output, the second factor, must be the identity",
            false => "the sum of K^H K must be the identity",
        };
        require!(
            defect <= typing + 5.0 * DATA_ROUNDING && total.values[0].is_finite(),
            "{name} is not trace-preserving, by {}: {remedy}",
            briefly(defect, 3)
        );
        let normalised = match defect > ROUNDING {
            true => entries(stacked.times(total.map(|value| value.sqrt().recip()))),
            false => self.entries,
        };
        if are_independent(view(&normalised, cells)) {
            return Ok(Self { entries: normalised, ..self });
        }
        // At most `cells` operators are independent, so a long list is reduced in parts.
        let mut fewest = Vec::new();
        for part in normalised.chunks(2 * cells * cells.max(64)) {
            fewest.extend(part);
            let rows = view(&fewest, cells).to_owned();
            fewest = entries(range(&rows, UNUSED).adjoint().times(&rows));
        }
        Ok(Self { entries: fewest, ..self })
    }

    /// The map with the operators `columns' K`, without those that vanish.
    pub(super) fn compressed(&self, columns: &Complex) -> Self {
        let turned = self.operators().map(|operator| entries(columns.adjoint().times(operator)));
        let entries = turned.filter(|operator| max_abs(operator) > 0.0).flatten().collect();
        Self { entries, inputs: self.inputs, outputs: columns.ncols() }
    }

    pub(super) fn operators(&self) -> impl Iterator<Item = MatRef<'_, c64>> {
        self.entries.chunks(2 * self.inputs * self.outputs).map(|flat| view(flat, self.inputs))
    }

    /// The image sum K `state` K'.
    pub(super) fn output(&self, state: MatRef<'_, c64>) -> Complex {
        let zero = Mat::zeros(self.outputs, self.outputs);
        self.operators()
            .fold(zero, |sum, operator| sum + operator.times(state).times(operator.adjoint()))
    }

    /// The image sum K' `matrix` K under the adjoint map.
    pub(super) fn adjoint_of(&self, matrix: MatRef<'_, c64>) -> Complex {
        let zero = Mat::zeros(self.inputs, self.inputs);
        self.operators()
            .fold(zero, |sum, operator| sum + operator.adjoint().times(matrix).times(operator))
    }
}

/// Whether the rows are clearly independent. The Gram matrix squares the condition number, so a
/// negative answer proves nothing.
fn are_independent(rows: MatRef<'_, c64>) -> bool {
    rows.nrows() <= rows.ncols() && {
        let values = eigenvalues(gram(rows));
        values[0] > MINOR * values[values.len() - 1]
    }
}
