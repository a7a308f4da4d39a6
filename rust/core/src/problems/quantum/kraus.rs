//! A completely positive map by its Kraus operators, with its complement and both adjoints.

use faer::{Mat, MatRef, c64};
use ndarray::ArrayView3;

use super::operators::{DATA_ROUNDING, finite_entries};
use crate::Result;
use crate::error::{briefly, require};
use crate::kernels::hermitian::{Complex, Spectrum, eigenvalues, entries, range, view};
use crate::kernels::linalg::Times;
use crate::kernels::vector::max_abs;

/// How far off an entry may be, typed to three digits, and the most that typing is taken to explain,
/// so that a missing operator is still noticed.
const TYPED: f64 = 5e-4;
const MAX_DEFECT: f64 = 0.005;
/// An operator of this share of the largest one's norm has a probability below rounding.
const UNUSED: f64 = 1e-9;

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
        let total = Spectrum::new(stacked.adjoint().times(stacked));
        let defect = total.values.iter().map(|value| (value - 1.0).abs()).fold(0.0, f64::max);
        let sums = stacked.col_iter().map(|column| column.iter().map(|entry| entry.norm()).sum());
        let (typing, remedy) = match from_choi {
            true => {
                (0.0, "its partial trace over the output, the second factor, must be the identity")
            }
            false => (
                (2.0 * TYPED * sums.fold(0.0, f64::max)).min(MAX_DEFECT),
                "the sum of K^H K must be the identity",
            ),
        };
        require!(
            defect <= typing + 5.0 * DATA_ROUNDING && total.values[0].is_finite(),
            "{name} is not trace-preserving, by {}: {remedy}",
            briefly(defect, 3)
        );
        let (exact, mut fewest) =
            (entries(stacked.times(total.map(|value| value.sqrt().recip()))), Vec::new());
        // No more than `cells` are independent, so a long list is reduced in parts.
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

    /// Each operator as one row.
    fn flattened(&self) -> MatRef<'_, c64> {
        view(&self.entries, self.inputs * self.outputs)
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

    pub(super) fn environment(&self, state: MatRef<'_, c64>) -> Complex {
        let (inputs, outputs, applied) =
            (self.inputs, self.outputs, view(&self.entries, self.inputs).times(state));
        let rows = Mat::from_fn(self.flattened().nrows(), inputs * outputs, |k, cell| {
            applied[(k * outputs + cell / inputs, cell % inputs)]
        });
        rows.times(self.flattened().adjoint())
    }

    pub(super) fn adjoint_of_environment(&self, matrix: MatRef<'_, c64>) -> Complex {
        let (inputs, outputs, mixed) = (self.inputs, self.outputs, matrix.times(self.flattened()));
        let stacked = Mat::from_fn(mixed.nrows() * outputs, inputs, |row, j| {
            mixed[(row / outputs, row % outputs * inputs + j)]
        });
        view(&self.entries, inputs).adjoint().times(stacked)
    }

    pub(super) fn coherent_information(&self, state: MatRef<'_, c64>) -> f64 {
        let entropy = |state: Complex| -> f64 {
            let masses = eigenvalues(&state).into_iter().filter(|mass| *mass > 0.0);
            masses.map(|mass| -mass * mass.ln()).sum()
        };
        entropy(self.output(state)) - entropy(self.environment(state))
    }
}
