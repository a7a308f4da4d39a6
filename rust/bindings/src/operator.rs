//! A matrix that the caller supplies as its products with vectors, as in SciPy's `LinearOperator`.

use bregman_ab::Result;
use bregman_ab::internal::CallerProducts;
use numpy::PyArray1;
use pyo3::prelude::*;

use crate::convert::{GivenVector, external};

/// The attributes of an `_input.operators.Products`, which checks the length of each product.
#[derive(FromPyObject)]
pub struct Products {
    shape: (usize, usize),
    apply: Py<PyAny>,
    precision: Py<PyAny>,
}

impl CallerProducts for Products {
    fn shape(&self) -> (usize, usize) {
        self.shape
    }

    fn apply(&self, transposed: bool, vector: &[f64], out: &mut [f64]) -> Result<()> {
        let call = |py: Python<'_>| {
            let product =
                self.apply.bind(py).call1((transposed, PyArray1::from_slice(py, vector)))?;
            out.copy_from_slice(product.extract::<GivenVector<'_>>()?.as_slice()?);
            Ok(())
        };
        Python::attach(call).map_err(external)
    }

    fn precision(&self) -> f64 {
        Python::attach(|py| self.precision.call0(py)?.extract(py)).unwrap_or(f64::EPSILON)
    }
}
