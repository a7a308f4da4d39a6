//! The quantum problems.
//!
//! A complex matrix crosses the boundary as a real vector, in row-major order, with real and
//! imaginary parts interleaved.

use bregman_ab::internal::curve::tradeoff::Request as At;
use bregman_ab::internal::quantum::{self, ChannelInformation, Kraus, Quantity};
use bregman_ab::{Constraints, SparseMatrix};
use ndarray::Axis;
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

/// Check and normalise Hermitian matrices as states. Return their entries and their entropies.
#[pyfunction]
pub fn checked_states<'py>(
    names: Vec<String>,
    matrices: Matrices<'py>,
    settings: Option<Settings>,
) -> PyResult<(Vector<'py>, Vector<'py>)> {
    let (py, mut entries, size) =
        (matrices.entries.py(), matrices.entries.as_slice()?.to_vec(), matrices.rows);
    let mut check = |threads| quantum::normalise_states(&names, &mut entries, size, threads);
    let entropies = match settings {
        Some(settings) => settings.run(py, |options| check(options.threads)),
        None => interruptible(py, || check(Some(1))),
    }?;
    Ok((entries.into_pyarray(py), entropies.into_pyarray(py)))
}

/// Check that Kraus operators form a channel, and return the fewest that give the same channel.
#[pyfunction]
pub fn checked_channel<'py>(
    name: &str,
    kraus: Matrices<'py>,
    from_choi: bool,
) -> PyResult<Vector<'py>> {
    let (py, kraus) = (kraus.entries.py(), kraus.kraus()?);
    Ok(interruptible(py, || kraus.into_channel(name, from_choi))?.entries.into_pyarray(py))
}

#[derive(IntoPyObject)]
pub struct Eigenbasis<'py> {
    spectrum: Vector<'py>,
    vectors: Vector<'py>,
    observable: Option<Vector<'py>>,
    offset: f64,
    scale: f64,
}

#[pyfunction]
pub fn source_in_eigenbasis<'py>(
    state: Matrices<'py>,
    observable: Option<Matrices<'py>>,
) -> PyResult<Eigenbasis<'py>> {
    let (py, size, state) = (state.entries.py(), state.rows, state.entries.as_slice()?);
    let observable = observable.as_ref().map(|matrix| matrix.entries.as_slice()).transpose()?;
    let quantum::Source { spectrum, vectors, observable, offset, scale } =
        interruptible(py, || quantum::Source::new(state, size, observable))?;
    let [spectrum, vectors] = [spectrum, vectors].map(|array| array.into_pyarray(py));
    Ok(Eigenbasis {
        spectrum,
        vectors,
        observable: observable.map(|array| array.into_pyarray(py)),
        offset,
        scale,
    })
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
        [found.logarithm, found.overstated_by].map(|array| array.into_pyarray(py));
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
        .run(py, |options| quantum::holevo_capacity(&problem, states, size, entropies, options))?;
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
    let (py, starts, kraus) = (starts.py(), starts.as_slice()?, &kraus.kraus()?);
    let quantity =
        if *coherent { Quantity::Coherent { concave: *concave } } else { Quantity::Mutual };
    let energy = hamiltonian.as_ref().map(|flat| flat.as_array().insert_axis(Axis(0)));
    let found = settings.run(py, |options| {
        let mut constraints = Constraints::default();
        if let Some(row) = energy {
            constraints =
                constraints.with_inequalities(SparseMatrix::from_dense(row)?, &[*max_energy])?;
        }
        ChannelInformation { kraus, quantity, constraints: &constraints }.maximise(starts, options)
    })?;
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
    /// Copies the source for the core. The eigenvectors are left empty, because no solve reads
    /// them.
    fn copied(&self) -> quantum::Source {
        let (spectrum, offset, scale) =
            (self.spectrum.as_array().to_vec(), self.offset, self.scale);
        let observable = self.observable.as_ref().map(|matrix| matrix.entries.as_array().to_vec());
        quantum::Source { spectrum, vectors: Vec::new(), observable, offset, scale }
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
    let (source, start) = (source.copied(), output.map(|output| (output, problem.start_beta)));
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
    let source = source.copied();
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
