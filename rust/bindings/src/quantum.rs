//! The quantum problems. Complex matrices cross as real vectors.

use bregman_ab::internal::curve::tradeoff::Request as At;
use bregman_ab::internal::quantum::{
    self, ChannelInformation, Kraus, Observable, Quantity, QuantumSource,
};
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::convert::{GivenVector, Outcome, Vector};
use crate::curve::{RatePoint, Reply, Request};
use crate::settings::{Settings, interruptible};
use crate::{bottleneck, capacity};

/// Matrices of one shape, one after another.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Matrices<'py> {
    pub entries: GivenVector<'py>,
    rows: usize,
    columns: usize,
}

impl Matrices<'_> {
    pub fn kraus(&self) -> PyResult<Kraus> {
        Ok(Kraus {
            entries: self.entries.as_slice()?.to_vec(),
            inputs: self.columns,
            outputs: self.rows,
        })
    }
}

#[pyfunction]
pub fn spectra(matrices: Matrices<'_>, settings: Settings) -> PyResult<Vector<'_>> {
    let (py, entries, size) = (matrices.entries.py(), matrices.entries.as_slice()?, matrices.rows);
    Ok(settings
        .run(py, |options| Ok(quantum::spectra(entries, size, options.threads)))?
        .into_pyarray(py))
}

#[derive(IntoPyObject)]
pub struct Reference<'py> {
    basis: Option<Vector<'py>>,
    logarithm: Vector<'py>,
    overstated_by: Vector<'py>,
}

#[pyfunction]
pub fn reference_state(state: Matrices<'_>) -> PyResult<Reference<'_>> {
    let (py, entries, size) = (state.entries.py(), state.entries.as_slice()?, state.rows);
    let found = interruptible(py, || Ok(quantum::Reference::new(entries, size)))?;
    let [logarithm, overstated_by] =
        [found.logarithm, found.overstated_by].map(|own| own.into_pyarray(py));
    Ok(Reference {
        basis: found.basis.map(|basis| basis.into_pyarray(py)),
        logarithm,
        overstated_by,
    })
}

#[pyfunction]
pub fn cq_capacity<'py>(
    states: Matrices<'py>,
    entropies: GivenVector<'py>,
    problem: capacity::Problem<'py>,
    settings: Settings,
) -> PyResult<capacity::Answer<'py>> {
    let (py, problem) = (entropies.py(), problem.view());
    let (size, states, entropies) =
        (states.rows, states.entries.as_slice()?, entropies.as_slice()?);
    let found = settings
        .run(py, |options| quantum::cq_capacity(&problem, states, size, entropies, options))?;
    Ok(capacity::Answer::new(py, found))
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct ChannelProblem<'py> {
    kraus: Matrices<'py>,
    /// Whether the coherent information is wanted, and not the mutual one.
    coherent: bool,
    concave: bool,
    hamiltonian: Option<GivenVector<'py>>,
    max_energy: f64,
    starts: GivenVector<'py>,
}

#[derive(IntoPyObject)]
pub struct ChannelAnswer<'py> {
    outcome: Outcome<'py>,
    input: Vector<'py>,
}

#[pyfunction]
pub fn channel_information<'py>(
    given: ChannelProblem<'py>,
    settings: Settings,
) -> PyResult<ChannelAnswer<'py>> {
    let ChannelProblem { kraus, coherent, concave, hamiltonian, max_energy, starts } = &given;
    let problem = ChannelInformation {
        kraus: &kraus.kraus()?,
        quantity: if *coherent {
            Quantity::Coherent { concave: *concave }
        } else {
            Quantity::Mutual
        },
        energy: hamiltonian
            .as_ref()
            .map(|flat| flat.as_slice())
            .transpose()?
            .map(|flat| (flat, *max_energy)),
    };
    let (py, starts) = (starts.py(), starts.as_slice()?);
    let found = settings.run(py, |options| problem.maximise(starts, options))?;
    Ok(ChannelAnswer {
        outcome: Outcome::new(py, &found.report),
        input: found.point.into_pyarray(py),
    })
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Source<'py> {
    spectrum: GivenVector<'py>,
    observable: Option<Matrices<'py>>,
    offset: f64,
    scale: f64,
}

impl Source<'_> {
    fn view(&self) -> PyResult<QuantumSource<'_>> {
        let spectrum = self.spectrum.as_slice()?;
        let observable = match &self.observable {
            Some(matrix) => {
                Observable::Matrix(matrix.entries.as_slice()?, matrix.rows / spectrum.len())
            }
            None => Observable::Fidelity,
        };
        Ok(QuantumSource { spectrum, observable, offset: self.offset, scale: self.scale })
    }
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct RateProblem<'py> {
    at_slope: bool,
    target: f64,
    start_output: Option<GivenVector<'py>>,
    start_beta: f64,
}

#[derive(IntoPyObject)]
pub struct RateAnswer<'py> {
    point: RatePoint<'py>,
    output: Vector<'py>,
    state: Vector<'py>,
}

#[pyfunction]
pub fn quantum_rate_distortion<'py>(
    py: Python<'py>,
    source: Source<'py>,
    problem: RateProblem<'py>,
    settings: Settings,
) -> PyResult<RateAnswer<'py>> {
    let request =
        if problem.at_slope { At::Slope(problem.target) } else { At::Distortion(problem.target) };
    let output = problem.start_output.as_ref().map(|flat| flat.as_slice()).transpose()?;
    let (source, start) = (source.view()?, output.map(|output| (output, problem.start_beta)));
    let found = settings.run(py, |options| source.solve_from(request, start, options))?;
    let (output, state) = (found.output.into_pyarray(py), found.state.into_pyarray(py));
    Ok(RateAnswer { point: RatePoint::new(py, found.point), output, state })
}

#[pyfunction]
pub fn quantum_rate_distortion_curve<'py>(
    py: Python<'py>,
    source: Source<'py>,
    request: Request,
    settings: Settings,
) -> PyResult<Reply<RatePoint<'py>>> {
    let source = source.view()?;
    request.answer(py, &settings, |_| Ok(source), |point| RatePoint::new(py, point))
}

#[pyfunction]
pub fn quantum_bottleneck<'py>(
    source: GivenVector<'py>,
    states: Matrices<'py>,
    problem: bottleneck::Problem<'py>,
    starts: GivenVector<'py>,
    settings: Settings,
) -> PyResult<bottleneck::Answer<'py>> {
    let (py, problem, labels) = (source.py(), problem.view(), states.rows);
    let (source, states, starts) =
        (source.as_slice()?, states.entries.as_slice()?, starts.as_slice()?);
    let found = settings.run(py, |options| {
        quantum::quantum_bottleneck(&problem, source, states, labels, starts, options)
    })?;
    Ok(bottleneck::Answer::new(py, found))
}
