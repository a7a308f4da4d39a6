//! The keywords of every solver, and the way to run one without the GIL.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use bregman_ab::{Method, Options, Progress, Result};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedStr;

use crate::convert::{exception, external};

/// Taking the GIL can mean waiting for another thread, so signals are checked only this often.
const SIGNAL_PERIOD_MS: u64 = 50;

/// The core's [`Options`], as `_runtime.run.Run` builds them.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Settings {
    tolerance: f64,
    relative_tolerance: f64,
    max_iterations: usize,
    method: PyBackedStr,
    gamma: Option<f64>,
    epsilon: f64,
    threads: Option<usize>,
    history: bool,
    callback: Option<Py<PyAny>>,
    progress: Option<Py<PyAny>>,
    /// Called whenever signals are checked, and raises to cancel the solve. Signals reach only the
    /// main thread, so an executor's threads need this.
    watchdog: Option<Py<PyAny>>,
}

fn method(name: &str) -> PyResult<Method> {
    match name {
        "auto" => Ok(Method::Auto),
        "bregman" => Ok(Method::Bregman),
        "bregman-literal" => Ok(Method::BregmanLiteral),
        "em" => Ok(Method::Em),
        "blahut" => Ok(Method::Blahut),
        _ => Err(PyValueError::new_err(format!("unknown method {name:?}"))),
    }
}

/// Calls a Python observer, which returns whether to stop.
fn observe(observer: &Py<PyAny>, progress: &Progress) -> Result<bool> {
    let arguments = (progress.iteration, progress.value, progress.lower, progress.upper);
    Python::attach(|py| observer.call1(py, arguments)?.is_truthy(py)).map_err(external)
}

/// Runs `work` under the default options, with the GIL released and with Ctrl-C in force.
pub fn interruptible<T: Send>(
    py: Python<'_>,
    work: impl FnOnce() -> Result<T> + Send,
) -> PyResult<T> {
    let signals = || Python::attach(|py| py.check_signals()).map_err(external);
    let mut options = Options::default();
    options.interrupt = Some(&signals);
    py.detach(|| options.scope(work)).map_err(|error| exception(py, error))
}

impl Settings {
    /// Runs `solve` with the GIL released, and with Ctrl-C in force.
    pub fn run<T: Send>(
        &self,
        py: Python<'_>,
        solve: impl FnOnce(&Options<'_>) -> Result<T> + Send,
    ) -> PyResult<T> {
        let Self {
            tolerance,
            relative_tolerance,
            max_iterations,
            method: name,
            gamma,
            epsilon,
            threads,
            history,
            callback,
            progress,
            watchdog,
        } = self;
        let (caller, start, due) =
            (std::thread::current().id(), Instant::now(), AtomicU64::new(SIGNAL_PERIOD_MS));
        let interrupt = || {
            let now = start.elapsed().as_millis() as u64;
            if now < due.load(Ordering::Relaxed) || std::thread::current().id() != caller {
                return Ok(());
            }
            due.store(now + SIGNAL_PERIOD_MS, Ordering::Relaxed);
            Python::attach(|py| {
                py.check_signals()?;
                watchdog.as_ref().map_or(Ok(()), |watchdog| watchdog.call0(py).map(drop))
            })
            .map_err(external)
        };
        let callback = callback.as_ref().map(|callback| {
            |state: &Progress| {
                Ok(if observe(callback, state)? {
                    ControlFlow::Break(())
                } else {
                    ControlFlow::Continue(())
                })
            }
        });
        let progress =
            progress.as_ref().map(|progress| |state: &Progress| observe(progress, state).map(drop));

        let mut options = Options::default();
        options.tolerance = *tolerance;
        options.relative_tolerance = *relative_tolerance;
        options.max_iterations = *max_iterations;
        options.method = method(name)?;
        options.gamma = *gamma;
        options.epsilon = *epsilon;
        options.threads = *threads;
        options.history = *history;
        options.callback = callback.as_ref().map(|callback| callback as _);
        options.progress = progress.as_ref().map(|progress| progress as _);
        options.interrupt = Some(&interrupt);
        py.detach(|| options.scope(|| solve(&options))).map_err(|error| exception(py, error))
    }
}
