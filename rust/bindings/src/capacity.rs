//! Channel capacity of matrices, operators and constellations: points, curves and batches.

use bregman_ab::internal::{CostCurve, OperatorChannel};
use bregman_ab::{Capacity, CapacityProblem, Channel, Constellation, Result};
use ndarray::Axis;
use numpy::{Complex64, IntoPyArray, PyReadonlyArray1, PyReadonlyArray3};
use pyo3::prelude::*;

use crate::batch::{Outcomes, Table};
use crate::convert::{DenseLinear, GivenMatrix, GivenVector, Matrix, Outcome, Rows, Vector};
use crate::curve::{Reply, Request};
use crate::operator::Products;
use crate::settings::Settings;

/// The arguments of a capacity problem other than the channel.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Problem<'py> {
    costs: Option<DenseLinear<'py>>,
    start: Option<GivenVector<'py>>,
    normalize: bool,
    cost_precision: f64,
}

impl Problem<'_> {
    pub fn view(&self) -> CapacityProblem<'_> {
        let mut problem = CapacityProblem::default();
        problem.costs = self.costs.as_ref().map(DenseLinear::view);
        problem.start = self.start.as_ref().map(|start| start.as_array());
        problem.normalize = self.normalize;
        problem.cost_precision = self.cost_precision;
        problem
    }
}

#[derive(IntoPyObject)]
pub struct Answer<'py> {
    outcome: Outcome<'py>,
    input: Vector<'py>,
    output: Vector<'py>,
    multipliers: Vector<'py>,
}

impl<'py> Answer<'py> {
    pub fn new(
        py: Python<'py>,
        Capacity { report, input, output, multipliers, .. }: Capacity,
    ) -> Self {
        let [input, output, multipliers] =
            [input, output, multipliers].map(|vector| vector.into_pyarray(py));
        Self { outcome: Outcome::new(py, &report), input, output, multipliers }
    }
}

fn channel_of<'a>(rows: &'a Rows<'_>) -> PyResult<Channel<'a>> {
    Ok(match rows {
        Rows::Dense(matrix) => Channel::Dense(matrix.as_array()),
        Rows::Sparse(sparse) => sparse.channel()?,
    })
}

#[pyfunction]
pub fn channel_capacity<'py>(
    py: Python<'py>,
    channel: Rows<'py>,
    problem: Problem<'py>,
    settings: Settings,
) -> PyResult<Answer<'py>> {
    let (channel, problem) = (channel_of(&channel)?, problem.view());
    Ok(Answer::new(py, settings.run(py, |options| problem.solve(channel, options))?))
}

#[pyfunction]
pub fn capacity_curve<'py>(
    py: Python<'py>,
    channel: Rows<'py>,
    problem: Problem<'py>,
    request: Request,
    settings: Settings,
) -> PyResult<Reply<Answer<'py>>> {
    let (channel, problem) = (channel_of(&channel)?, problem.view());
    request.answer(
        py,
        &settings,
        |options| CostCurve::new(&problem, channel, options),
        |found| Answer::new(py, found),
    )
}

#[pyfunction]
pub fn operator_capacity<'py>(
    products: Products,
    entropies: GivenVector<'py>,
    problem: Problem<'py>,
    settings: Settings,
) -> PyResult<Answer<'py>> {
    let (py, entropies, problem) = (entropies.py(), entropies.as_slice()?, problem.view());
    let found = settings.run(py, |options| {
        problem.solve_operator(OperatorChannel::new(&products, entropies)?, options)
    })?;
    Ok(Answer::new(py, found))
}

#[pyfunction]
pub fn operator_capacity_curve<'py>(
    products: Products,
    entropies: GivenVector<'py>,
    problem: Problem<'py>,
    request: Request,
    settings: Settings,
) -> PyResult<Reply<Answer<'py>>> {
    let (py, entropies, problem) = (entropies.py(), entropies.as_slice()?, problem.view());
    request.answer(
        py,
        &settings,
        |options| {
            CostCurve::of_operator(&problem, OperatorChannel::new(&products, entropies)?, options)
        },
        |found| Answer::new(py, found),
    )
}

#[derive(IntoPyObject)]
pub struct Answers<'py> {
    outcomes: Outcomes<'py>,
    inputs: Matrix<'py>,
}

#[pyfunction]
#[pyo3(signature = (shared, first, settings, *, channels, cost = None, max_cost = None))]
pub fn channel_capacity_batch<'py>(
    shared: Problem<'py>,
    first: usize,
    settings: Settings,
    channels: PyReadonlyArray3<'py, f64>,
    cost: Option<PyReadonlyArray3<'py, f64>>,
    max_cost: Option<GivenMatrix<'py>>,
) -> PyResult<Answers<'py>> {
    let (py, channels) = (channels.py(), channels.as_array());
    let costs = cost
        .as_ref()
        .zip(max_cost.as_ref())
        .map(|(rows, sides)| (rows.as_array(), sides.as_array()));
    let Problem { normalize, cost_precision, .. } = shared;
    let (items, inputs, outputs) = channels.dim();
    let table = settings.run(py, |options| {
        Table::solve((items, inputs * outputs, inputs), first, options, |item, options, row| {
            let mut problem = CapacityProblem::default();
            problem.costs = costs
                .as_ref()
                .map(|(rows, sides)| (rows.index_axis(Axis(0), item), sides.row(item)));
            (problem.normalize, problem.cost_precision) = (normalize, cost_precision);
            let found =
                problem.solve(Channel::Dense(channels.index_axis(Axis(0), item)), options)?;
            row.write(&found.report, found.input.iter());
            Ok(())
        })
    })?;
    Ok(Answers { outcomes: table.outcomes(py), inputs: table.columns_from(py, 0) })
}

/// A constellation: its points in the complex plane, and the noise's standard deviation.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Points<'py> {
    points: PyReadonlyArray1<'py, Complex64>,
    sigma: f64,
    cost_precision: f64,
}

impl Points<'_> {
    /// Returns a closure that builds the constellation, so that this can run without the GIL.
    fn builder(&self) -> PyResult<impl FnOnce() -> Result<Constellation> + Send> {
        let (points, Self { sigma, cost_precision, .. }) = (self.points.as_slice()?, self);
        Ok(move || {
            let mut constellation = Constellation::of_points(points, *sigma)?;
            constellation.cost_precision = *cost_precision;
            Ok(constellation)
        })
    }
}

#[pyfunction]
pub fn constellation_capacity<'py>(
    given: Points<'py>,
    limit: f64,
    start: Option<Vec<f64>>,
    settings: Settings,
) -> PyResult<Answer<'py>> {
    let (py, build) = (given.points.py(), given.builder()?);
    let found =
        settings.run(py, |options| build()?.capacity_from(limit, start.as_deref(), options))?;
    Ok(Answer::new(py, found))
}

#[pyfunction]
pub fn constellation_curve<'py>(
    given: Points<'py>,
    request: Request,
    settings: Settings,
) -> PyResult<Reply<Answer<'py>>> {
    let (py, build) = (given.points.py(), given.builder()?);
    request.answer(py, &settings, |_| build(), |found| Answer::new(py, found))
}
