//! The quantum problems. Complex matrices cross as real vectors.

use bregman_ab::internal::quantum::{
    self, ChannelInformation, Kraus, Observable, Quantity, QuantumSource,
};
use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::convert::{Linear, Outcome, Vector, outcome};
use crate::settings::Settings;
use crate::{bottleneck, capacity, rate_distortion};

type Flat<'py> = PyReadonlyArray1<'py, f64>;

#[pyfunction]
pub fn cq_capacity<'py>(
    states: (Flat<'py>, usize),
    entropies: Flat<'py>,
    costs: Option<Linear<'py>>,
    start: Option<Flat<'py>>,
    settings: Settings,
) -> PyResult<capacity::Answer<'py>> {
    let (py, problem) = (entropies.py(), capacity::problem(&costs, &start));
    let (size, states, entropies) = (states.1, states.0.as_slice()?, entropies.as_slice()?);
    Ok(capacity::answer(
        py,
        settings
            .run(py, |options| quantum::cq_capacity(&problem, states, size, entropies, options))?,
    ))
}

/// `concave` is None for the entanglement-assisted capacity.
#[pyfunction]
pub fn channel_information<'py>(
    kraus: (Flat<'py>, usize, usize),
    concave: Option<bool>,
    energy: Option<(Flat<'py>, f64)>,
    starts: Flat<'py>,
    settings: Settings,
) -> PyResult<(Outcome<'py>, Vector<'py>)> {
    let problem = ChannelInformation {
        kraus: Kraus { entries: kraus.0.as_slice()?, outputs: kraus.1, inputs: kraus.2 },
        quantity: concave.map_or(Quantity::Mutual, |concave| Quantity::Coherent { concave }),
        energy: energy
            .as_ref()
            .map(|(observable, limit)| observable.as_slice().map(|flat| (flat, *limit)))
            .transpose()?,
    };
    let (py, starts) = (starts.py(), starts.as_slice()?);
    let found = settings.run(py, |options| problem.maximise(starts, options))?;
    Ok((outcome(py, &found.report), found.point.into_pyarray(py)))
}

#[pyfunction]
pub fn quantum_rate_distortion<'py>(
    spectrum: Flat<'py>,
    observable: Option<(Flat<'py>, usize)>,
    goal: (String, f64, f64),
    start: (Flat<'py>, f64),
    settings: Settings,
) -> PyResult<(Outcome<'py>, f64, f64, f64, Vector<'py>, Vector<'py>)> {
    let problem = QuantumSource {
        spectrum: spectrum.as_slice()?,
        observable: match &observable {
            Some((matrix, outputs)) => Observable::Matrix(matrix.as_slice()?, *outputs),
            None => Observable::Fidelity,
        },
        target: rate_distortion::target(&goal.0, goal.1)?,
        offset: goal.2,
        start: (start.0.as_slice()?, start.1),
    };
    let py = spectrum.py();
    let found = settings.run(py, |options| problem.solve(options))?;
    let (output, state) = (found.output.into_pyarray(py), found.state.into_pyarray(py));
    Ok((outcome(py, &found.report), found.rate, found.distortion, found.beta, output, state))
}

#[pyfunction]
pub fn quantum_bottleneck<'py>(
    source: Flat<'py>,
    states: (Flat<'py>, usize),
    problem: bottleneck::Problem<'py>,
    starts: Flat<'py>,
    settings: Settings,
) -> PyResult<bottleneck::Answer<'py>> {
    let (py, problem, labels) = (source.py(), problem.view(), states.1);
    let (source, states, starts) = (source.as_slice()?, states.0.as_slice()?, starts.as_slice()?);
    let found = settings.run(py, |options| {
        quantum::quantum_bottleneck(&problem, source, states, labels, starts, options)
    })?;
    Ok(bottleneck::answer(py, found))
}

#[pyfunction]
pub fn spectra(matrices: Flat<'_>, size: usize, threads: Option<usize>) -> PyResult<Vector<'_>> {
    let (py, matrices) = (matrices.py(), matrices.as_slice()?);
    Ok(py.detach(|| quantum::spectra(matrices, size, threads)).into_pyarray(py))
}
