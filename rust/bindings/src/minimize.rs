//! Objectives and potentials written in Python, and the minimum divergence.

use bregman_ab::internal::{ExponentialFamily, States};
use bregman_ab::{
    Constraints, Euclidean, Minimization, Objective, Result, Simplex, SparseMatrix, System,
};
use numpy::{IntoPyArray, PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::convert::{GivenMatrix, GivenVector, Outcome, Rows, Vector, external};
use crate::settings::{Settings, interruptible};

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct GivenLinear<'py> {
    rows: Rows<'py>,
    sides: GivenVector<'py>,
}

/// A Bregman system: a built-in one named by `kind`, or the caller's `potential`.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct GivenSystem {
    kind: String,
    size: usize,
    potential: Option<Py<PyAny>>,
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Problem<'py> {
    exactly: Option<GivenLinear<'py>>,
    at_most: Option<GivenLinear<'py>>,
    precision: f64,
    convex: bool,
    strong_convexity: Option<f64>,
    start: Option<GivenVector<'py>>,
    pivots: Option<Vec<usize>>,
    restarts: usize,
    seed: u64,
}

/// [`Constraints::with_equalities`] or [`Constraints::with_inequalities`].
type Setter<'a> = fn(Constraints<'a>, SparseMatrix<'a>, &[f64]) -> Result<Constraints<'a>>;

impl GivenLinear<'_> {
    fn add_to<'a>(
        &'a self,
        constraints: Constraints<'a>,
        set: Setter<'a>,
    ) -> PyResult<Constraints<'a>> {
        let (py, sides) = (self.sides.py(), &self.sides.as_array().to_vec());
        match &self.rows {
            Rows::Dense(rows) => {
                let rows = rows.as_array();
                interruptible(py, || set(constraints, SparseMatrix::from_dense(rows)?, sides))
            }
            Rows::Sparse(rows) => {
                let rows = rows.matrix()?;
                interruptible(py, || set(constraints, rows, sides))
            }
        }
    }
}

impl Problem<'_> {
    pub fn constraints(&self) -> PyResult<Constraints<'_>> {
        let mut constraints = Constraints::default();
        constraints.precision = Some(self.precision);
        if let Some(given) = &self.exactly {
            constraints = given.add_to(constraints, Constraints::with_equalities)?;
        }
        if let Some(given) = &self.at_most {
            constraints = given.add_to(constraints, Constraints::with_inequalities)?;
        }
        Ok(constraints)
    }

    /// The starting point, or an empty slice for a cold start.
    pub fn start(&self) -> PyResult<&[f64]> {
        Ok(self.start.as_ref().map(|start| start.as_slice()).transpose()?.unwrap_or_default())
    }

    fn view<'a>(&'a self, constraints: &'a Constraints<'a>) -> Minimization<'a> {
        let mut problem = Minimization::default();
        (problem.subject_to, problem.pivots) = (Some(constraints), self.pivots.clone());
        (problem.convex, problem.strong_convexity) = (self.convex, self.strong_convexity);
        (problem.restarts, problem.seed) = (self.restarts, self.seed);
        problem.start = self.start.as_ref().map(|start| start.as_array());
        problem
    }
}

/// Copies the vector that a Python function returned into `out`, and checks its length.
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

/// The caller's objective, as Python functions of flat vectors.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Functions {
    gradient: Py<PyAny>,
    value: Option<Py<PyAny>>,
    hessian: Option<Py<PyAny>>,
    /// An array of one entry: the coarsest machine epsilon that the functions have shown so far.
    precision: Py<PyArray1<f64>>,
    /// A copy of that entry after the latest call, which can be read without the GIL.
    #[pyo3(item("precision"), from_py_with = first_entry)]
    last_precision: f64,
}

fn first_entry(array: &Bound<'_, PyAny>) -> PyResult<f64> {
    Ok(array.cast::<PyArray1<f64>>()?.get_owned([0]).unwrap_or(f64::EPSILON))
}

impl Objective for Functions {
    fn omega(&mut self, eta: &[f64], omega: &mut [f64]) -> Result<()> {
        Python::attach(|py| {
            let found = self.gradient.bind(py).call1((PyArray1::from_slice(py, eta),))?;
            self.last_precision = first_entry(self.precision.bind(py))?;
            copy_out(&found, omega)
        })
        .map_err(external)
    }

    fn value_at(&mut self, eta: &[f64], omega: &[f64]) -> Result<f64> {
        let Some(value) = &self.value else {
            return Ok(bregman_ab::internal::expectation(eta, omega));
        };
        Python::attach(|py| {
            let found = value.bind(py).call1((PyArray1::from_slice(py, eta),))?;
            self.last_precision = first_entry(self.precision.bind(py))?;
            found.extract()
        })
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

    fn precision(&self) -> f64 {
        self.last_precision
    }
}

#[derive(IntoPyObject)]
pub struct Minimum<'py> {
    outcome: Outcome<'py>,
    point: Vector<'py>,
    multipliers: Vector<'py>,
    residual: f64,
    is_gradient: bool,
}

#[pyfunction]
pub fn minimize<'py>(
    py: Python<'py>,
    mut objective: Functions,
    system: GivenSystem,
    problem: Problem<'py>,
    settings: Settings,
) -> PyResult<Minimum<'py>> {
    let constraints = problem.constraints()?;
    let (program, size) = (problem.view(&constraints), system.size);
    let found = settings.run(py, |options| {
        let system: &mut dyn System = match (system.kind.as_str(), &system.potential) {
            (_, Some(function)) => &mut Potential { function, dimension: size },
            ("euclidean", _) => &mut Euclidean::new(size),
            ("states", _) => &mut States::new(size),
            _ => &mut Simplex::new(size),
        };
        program.solve(system, &mut objective, options)
    })?;
    let [point, multipliers] = [found.point, found.multipliers].map(|array| array.into_pyarray(py));
    let (residual, is_gradient) = (found.residual, found.is_gradient);
    Ok(Minimum {
        outcome: Outcome::new(py, &found.report),
        point,
        multipliers,
        residual,
        is_gradient,
    })
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Family<'py> {
    features: GivenMatrix<'py>,
    log_reference: GivenVector<'py>,
    overstated_by: Option<GivenVector<'py>>,
}

#[derive(IntoPyObject)]
pub struct Divergence<'py> {
    outcome: Outcome<'py>,
    mixture: Vector<'py>,
    exponential: Vector<'py>,
    multipliers: Vector<'py>,
    residual: f64,
}

#[pyfunction]
pub fn minimum_divergence<'py>(
    py: Python<'py>,
    system: GivenSystem,
    problem: Problem<'py>,
    family: Family<'py>,
    settings: Settings,
) -> PyResult<Divergence<'py>> {
    let constraints = problem.constraints()?;
    let (program, size) = (problem.view(&constraints), system.size);
    let family = ExponentialFamily {
        features: family.features.as_array(),
        log_reference: family.log_reference.as_array(),
        overstated_by: family.overstated_by.as_ref().map(|error| error.as_array().to_vec()),
    };
    let found = settings.run(py, |options| match system.kind.as_str() {
        "states" => program.divergence_from(States::new(size), &family, options),
        _ => program.divergence_from(Simplex::new(size), &family, options),
    })?;
    let [mixture, exponential, multipliers] =
        [found.mixture, found.exponential, found.multipliers].map(|array| array.into_pyarray(py));
    Ok(Divergence {
        outcome: Outcome::new(py, &found.report),
        mixture,
        exponential,
        multipliers,
        residual: found.residual,
    })
}
