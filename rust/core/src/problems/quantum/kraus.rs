//! A completely positive map by its Kraus operators, with its complement and both adjoints.

use faer::{Mat, MatRef, c64};

use crate::kernels::hermitian::{Complex, eigenvalues, entries, view};
use crate::kernels::linalg::Times;
use crate::kernels::vector::max_abs;

/// Operators of `outputs` rows and `inputs` columns, one after another.
#[derive(Clone, Debug)]
pub struct Kraus {
    pub entries: Vec<f64>,
    pub inputs: usize,
    pub outputs: usize,
}

impl Kraus {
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
            eigenvalues(&state)
                .iter()
                .filter(|mass| **mass > 0.0)
                .map(|mass| -mass * mass.ln())
                .sum()
        };
        entropy(self.output(state)) - entropy(self.environment(state))
    }
}
