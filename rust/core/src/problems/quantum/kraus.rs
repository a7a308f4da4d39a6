//! A completely positive map by its Kraus operators, with its adjoint.

use faer::{Mat, MatRef, c64};
use ndarray::ArrayView3;

use super::operators::{DATA_ROUNDING, finite_entries};
use crate::Result;
use crate::error::{briefly, require};
use crate::linalg::dense::Times;
use crate::linalg::hermitian::{Complex, Spectrum, eigenvalues, entries, gram, range, view};
use crate::simd::vector::max_abs;
use crate::tolerances::MINOR;

/// How far off an entry may be, typed to three digits, and the most that typing is taken to explain,
/// so that a missing operator is still noticed.
const TYPED: f64 = 5e-4;
const MAX_DEFECT: f64 = 0.005;
/// An operator of this share of the largest one's norm has a probability below rounding.
const UNUSED: f64 = 1e-9;
/// Mending a smaller defect would leave one as large.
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

    /// The channel that the operators are meant as: with the fewest, and trace-preserving to rounding.
    /// Those that come from a Choi matrix were not typed.
    pub fn into_channel(self, name: &str, from_choi: bool) -> Result<Self> {
        let (stacked, cells) = (view(&self.entries, self.inputs), self.inputs * self.outputs);
        let total = Spectrum::new(gram(stacked.transpose()).transpose());
        let defect = total.values.iter().map(|value| (value - 1.0).abs()).fold(0.0, f64::max);
        let column_sum = |column: faer::ColRef<'_, c64>| {
            column.iter().map(|entry| entry.norm_sqr().sqrt()).sum()
        };
        let heaviest = if defect > DATA_ROUNDING {
            stacked.col_iter().map(column_sum).fold(0.0, f64::max)
        } else {
            0.0
        };
        let (typing, remedy) = match from_choi {
            true => {
                (0.0, "its partial trace over the output, the second factor, must be the identity")
            }
            false => {
                ((2.0 * TYPED * heaviest).min(MAX_DEFECT), "the sum of K^H K must be the identity")
            }
        };
        require!(
            defect <= typing + 5.0 * DATA_ROUNDING && total.values[0].is_finite(),
            "{name} is not trace-preserving, by {}: {remedy}",
            briefly(defect, 3)
        );
        let exact = match defect > ROUNDING {
            true => entries(stacked.times(total.map(|value| value.sqrt().recip()))),
            false => self.entries,
        };
        if are_independent(view(&exact, cells)) {
            return Ok(Self { entries: exact, ..self });
        }
        // No more than `cells` are independent, so a long list is reduced in parts.
        let mut fewest = Vec::new();
        for part in exact.chunks(2 * cells * cells.max(64)) {
            fewest.extend(part);
            let rows = view(&fewest, cells).to_owned();
            fewest = entries(range(&rows, UNUSED).adjoint().times(&rows));
        }
        Ok(Self { entries: fewest, ..self })
    }
    /// The map followed by `columns' . columns`, without the operators that vanish.
    pub(super) fn compressed(&self, columns: &Complex) -> Self {
        let turned = self.operators().map(|operator| entries(columns.adjoint().times(operator)));
        let entries = turned.filter(|own| max_abs(own) > 0.0).flatten().collect();
        Self { entries, inputs: self.inputs, outputs: columns.ncols() }
    }
    pub(super) fn operators(&self) -> impl Iterator<Item = MatRef<'_, c64>> {
        self.entries.chunks(2 * self.inputs * self.outputs).map(|flat| view(flat, self.inputs))
    }

    pub(super) fn output(&self, state: MatRef<'_, c64>) -> Complex {
        let zero = Mat::zeros(self.outputs, self.outputs);
        self.operators()
            .fold(zero, |sum, operator| sum + operator.times(state).times(operator.adjoint()))
    }

    pub(super) fn adjoint_of(&self, matrix: MatRef<'_, c64>) -> Complex {
        let zero = Mat::zeros(self.inputs, self.inputs);
        self.operators()
            .fold(zero, |sum, operator| sum + operator.adjoint().times(matrix).times(operator))
    }
}

/// Whether the rows are so far from dependent that their Gram matrix shows it.
fn are_independent(rows: MatRef<'_, c64>) -> bool {
    rows.nrows() <= rows.ncols() && {
        let values = eigenvalues(gram(rows));
        values[0] > MINOR * values[values.len() - 1]
    }
}
