//! Objectives and potentials written in Python, and the minimum divergence.

use bregman_ab::internal::{Constraints, ExponentialFamily, Linear, Program, Sparse, States};
use bregman_ab::{Euclidean, Objective, Result, Simplex, System};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::capacity::Matrix;
use crate::convert::{Outcome, Vector, exception, external, outcome};
use crate::settings::Settings;

type Rows<'py> = (Matrix<'py>, PyReadonlyArray1<'py, f64>);

#[derive(FromPyObject)]
pub struct Problem<'py> {
    exactly: Option<Rows<'py>>,
    at_most: Option<Rows<'py>>,
    precision: f64,
    convex: bool,
    strong_convexity: Option<f64>,
    start: Option<PyReadonlyArray1<'py, f64>>,
    pivots: Option<Vec<usize>>,
}

fn linear<'a>((rows, sides): &'a Rows<'_>) -> PyResult<Linear<'a>> {
    let (py, sides) = (sides.py(), sides.as_array().to_vec());
    match rows {
        Matrix::Dense(rows) => {
            Linear::dense(rows.as_array(), sides).map_err(|error| exception(py, error))
        }
        Matrix::Sparse((starts, columns, values, width)) => {
            let (starts, columns) = (starts.as_slice()?.into(), columns.as_slice()?.into());
            Ok(Linear {
                rows: Sparse { starts, columns, values: values.as_slice()?.into(), width: *width },
                sides,
            })
        }
    }
}

impl Problem<'_> {
    fn program(&self) -> PyResult<Program<'_>> {
        Ok(Program {
            constraints: Constraints {
                exactly: self.exactly.as_ref().map(linear).transpose()?,
                at_most: self.at_most.as_ref().map(linear).transpose()?,
                precision: Some(self.precision),
            },
            convex: self.convex,
            strong_convexity: self.strong_convexity,
            start: self.start.as_ref().map(|start| start.as_array().to_vec()),
            pivots: self.pivots.clone(),
        })
    }
}

fn copy_out(array: &Bound<'_, PyAny>, out: &mut [f64]) -> PyResult<()> {
    let array = array.extract::<PyReadonlyArray1<'_, f64>>()?;
    let values = array.as_slice()?;
    if values.len() != out.len() {
        return Err(PyValueError::new_err(format!(
            "expected {} numbers, got {}",
            out.len(),
            values.len()
        )));
    }
    out.copy_from_slice(values);
    Ok(())
}

/// A Python function from theta to the potential and its gradient.
struct Potential<'a> {
    function: &'a Py<PyAny>,
    dimension: usize,
}

impl System for Potential<'_> {
    fn dimension(&self) -> usize {
        self.dimension
    }

    fn mean(&mut self, theta: &[f64], eta: &mut [f64]) -> Result<f64> {
        Python::attach(|py| {
            let pair = self.function.bind(py).call1((PyArray1::from_slice(py, theta),))?;
            copy_out(&pair.get_item(1)?, eta)?;
            pair.get_item(0)?.extract()
        })
        .map_err(external)
    }
}

/// Python functions of flat vectors.
#[derive(FromPyObject)]
pub struct Functions {
    gradient: Py<PyAny>,
    value: Option<Py<PyAny>>,
    hessian: Option<Py<PyAny>>,
}

impl Objective for Functions {
    fn omega(&mut self, eta: &[f64], omega: &mut [f64]) -> Result<()> {
        Python::attach(|py| {
            copy_out(&self.gradient.bind(py).call1((PyArray1::from_slice(py, eta),))?, omega)
        })
        .map_err(external)
    }

    fn value_at(&mut self, eta: &[f64], omega: &[f64]) -> Result<f64> {
        let Some(value) = &self.value else {
            return Ok(bregman_ab::internal::expectation(eta, omega));
        };
        Python::attach(|py| value.bind(py).call1((PyArray1::from_slice(py, eta),))?.extract())
            .map_err(external)
    }

    fn hessian_times(&mut self, eta: &[f64], direction: &[f64], out: &mut [f64]) -> Result<bool> {
        let Some(hessian) = &self.hessian else { return Ok(false) };
        Python::attach(|py| {
            let arguments = (PyArray1::from_slice(py, eta), PyArray1::from_slice(py, direction));
            copy_out(&hessian.bind(py).call1(arguments)?, out)
        })
        .map_err(external)?;
        Ok(true)
    }
}

#[pyfunction]
pub fn minimize<'py>(
    py: Python<'py>,
    mut objective: Functions,
    system: (String, usize, Option<Py<PyAny>>),
    problem: Problem<'py>,
    settings: Settings,
) -> PyResult<(Outcome<'py>, Vector<'py>, Vector<'py>, f64, bool)> {
    let (program, (kind, size, potential)) = (problem.program()?, &system);
    let found = settings.run(py, |options| {
        let system: &mut dyn System = match (kind.as_str(), potential) {
            (_, Some(function)) => &mut Potential { function, dimension: *size },
            ("euclidean", _) => &mut Euclidean::new(*size),
            ("states", _) => &mut States::new(*size),
            _ => &mut Simplex::new(*size),
        };
        program.solve(system, &mut objective, options)
    })?;
    let (point, multipliers) = (found.point.into_pyarray(py), found.multipliers.into_pyarray(py));
    Ok((outcome(py, &found.report), point, multipliers, found.residual, found.is_gradient))
}

#[pyfunction]
pub fn minimum_divergence<'py>(
    system: (String, usize),
    problem: Problem<'py>,
    features: PyReadonlyArray2<'py, f64>,
    log_reference: PyReadonlyArray1<'py, f64>,
    overstated_by: Option<Vec<f64>>,
    settings: Settings,
) -> PyResult<(Outcome<'py>, Vector<'py>, Vector<'py>, Vector<'py>, f64)> {
    let (py, program) = (features.py(), problem.program()?);
    let family = ExponentialFamily {
        features: features.as_array(),
        log_reference: log_reference.as_array(),
        overstated_by,
    };
    let found = settings.run(py, |options| match system.0.as_str() {
        "states" => program.minimum_divergence(States::new(system.1), &family, options),
        _ => program.minimum_divergence(Simplex::new(system.1), &family, options),
    })?;
    Ok((
        outcome(py, &found.report),
        found.mixture.into_pyarray(py),
        found.exponential.into_pyarray(py),
        found.multipliers.into_pyarray(py),
        found.residual,
    ))
}
