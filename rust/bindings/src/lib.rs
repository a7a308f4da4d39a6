//! The extension module `bregman_ab._core`: converts, releases the GIL and calls the core.

#![forbid(unsafe_code)]

mod batch;
mod bottleneck;
mod capacity;
mod continuous;
mod convert;
mod curve;
mod minimize;
mod mixture;
mod operator;
mod projection;
mod quantum;
mod rate_distortion;
mod settings;
mod states;
mod unique_information;

use bregman_ab::internal::float_mode;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

/// Name the vector instructions in use: "avx512", "avx2", "neon" or "plain".
///
/// They are the widest that the processor has, unless BREGMAN_AB_INSTRUCTION_SET names others.
#[pyfunction]
fn instruction_set() -> PyResult<&'static str> {
    bregman_ab::internal::instruction_set()
        .map_err(|error| PyValueError::new_err(error.to_string()))
}

/// Raise TooLargeError unless `copies` arrays of `cells` doubles can be allocated.
#[pyfunction]
fn require_memory(py: Python<'_>, cells: f64, copies: f64) -> PyResult<()> {
    bregman_ab::internal::require_memory(cells, copies)
        .map_err(|error| convert::exception(py, error))
}

/// Say whether this thread is in the standard floating-point mode.
#[pyfunction]
fn has_standard_arithmetic() -> bool {
    float_mode::is_standard()
}

/// Run `call()` in the standard floating-point mode, and then restore the caller's mode.
#[pyfunction]
fn with_standard_arithmetic<'py>(call: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    let _mode = float_mode::StandardMode::enter();
    call.call0()
}

// No free-threaded Python has run the tests, so there the module asks for the GIL.
#[pymodule(gil_used = true)]
mod _core {
    use pyo3::prelude::*;

    #[pymodule_export]
    use super::{
        bottleneck::{bottleneck_curve, information_bottleneck, polish_bottleneck_curve},
        capacity::{
            capacity_curve, channel_capacity, channel_capacity_batch, constellation_capacity,
            constellation_curve, operator_capacity, operator_capacity_curve,
        },
        continuous::{continuous_capacity, continuous_curve},
        has_standard_arithmetic, instruction_set,
        minimize::{minimize, minimum_divergence},
        mixture::{
            mixture_block, mixture_of_blocks, mixture_of_operator, mixture_proportions, row_weights,
        },
        projection::{calibrate_weights, entropic_transport, fit_table},
        quantum::{
            channel_information, checked_channel, checked_states, cq_capacity, quantum_bottleneck,
            quantum_rate_distortion, quantum_rate_distortion_curve, reference_state,
            source_in_eigenbasis,
        },
        rate_distortion::{
            free_points, free_points_curve, rate_distortion, rate_distortion_batch,
            rate_distortion_curve,
        },
        require_memory,
        states::{key_rate, pauli_tomography, tomography},
        unique_information::{unique_information, unique_information_batch},
        with_standard_arithmetic,
    };

    #[pymodule_init]
    fn constants(module: &Bound<'_, PyModule>) -> PyResult<()> {
        instruction_set()?;
        module.add("__version__", env!("CARGO_PKG_VERSION"))?;
        module.add("STATUSES", super::convert::STATUSES)
    }
}
