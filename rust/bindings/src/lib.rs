//! The extension module `bregman_ab._core`: converts, releases the GIL and calls the core.

#![forbid(unsafe_code)]

mod batch;
mod bottleneck;
mod capacity;
mod convert;
mod minimize;
mod quantum;
mod rate_distortion;
mod settings;

use bregman_ab::internal::float_mode;
use pyo3::prelude::*;

#[pyfunction]
fn instruction_set() -> &'static str {
    bregman_ab::internal::instruction_set()
}

#[pyfunction]
fn require_memory(py: Python<'_>, cells: f64, copies: f64) -> PyResult<()> {
    bregman_ab::internal::require_memory(cells, copies)
        .map_err(|error| convert::exception(py, error))
}

#[pyfunction]
fn has_standard_arithmetic() -> bool {
    float_mode::is_standard()
}

#[pyfunction]
fn with_standard_arithmetic<'py>(call: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    let _mode = float_mode::StandardMode::enter();
    call.call0()
}

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("STATUSES", convert::STATUSES)?;
    module.add_function(wrap_pyfunction!(instruction_set, module)?)?;
    module.add_function(wrap_pyfunction!(has_standard_arithmetic, module)?)?;
    module.add_function(wrap_pyfunction!(with_standard_arithmetic, module)?)?;
    module.add_function(wrap_pyfunction!(require_memory, module)?)?;
    module.add_function(wrap_pyfunction!(rate_distortion::rate_distortion, module)?)?;
    module.add_function(wrap_pyfunction!(capacity::channel_capacity, module)?)?;
    module.add_function(wrap_pyfunction!(minimize::minimize, module)?)?;
    module.add_function(wrap_pyfunction!(minimize::minimum_divergence, module)?)?;
    module.add_function(wrap_pyfunction!(bottleneck::information_bottleneck, module)?)?;
    module.add_function(wrap_pyfunction!(quantum::cq_capacity, module)?)?;
    module.add_function(wrap_pyfunction!(quantum::channel_information, module)?)?;
    module.add_function(wrap_pyfunction!(quantum::quantum_rate_distortion, module)?)?;
    module.add_function(wrap_pyfunction!(quantum::quantum_bottleneck, module)?)?;
    module.add_function(wrap_pyfunction!(batch::channel_capacity_batch, module)?)?;
    module.add_function(wrap_pyfunction!(batch::rate_distortion_batch, module)?)?;
    module.add_function(wrap_pyfunction!(quantum::spectra, module)?)?;
    Ok(())
}
