//! Channels with a continuous input.

use bregman_ab::internal::{Law, float_mode};
use bregman_ab::{MassPoints, Result};
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::convert::{GivenVector, Outcome, Vector, external};
use crate::curve::{Reply, Request};
use crate::settings::Settings;

/// A channel from `bregman_ab.channels`, as the dict of its fields. The keys decide the variant.
#[derive(FromPyObject)]
pub enum GivenLaw {
    Gaussian {
        #[pyo3(item)]
        amplitude: f64,
        #[pyo3(item)]
        sigma: f64,
    },
    Poisson {
        #[pyo3(item)]
        peak: f64,
        #[pyo3(item)]
        dark: f64,
    },
    Binomial {
        #[pyo3(item)]
        trials: usize,
    },
    Family {
        #[pyo3(item)]
        pmf: Py<PyAny>,
        #[pyo3(item)]
        low: f64,
        #[pyo3(item)]
        high: f64,
    },
}

impl GivenLaw {
    /// Calls `work` with the core's form of the channel, which may borrow a local closure.
    fn with<T>(&self, work: impl FnOnce(Law<'_>) -> T) -> T {
        match *self {
            Self::Gaussian { amplitude, sigma } => work(Law::Gaussian { amplitude, sigma }),
            Self::Poisson { peak, dark } => work(Law::Poisson { peak, dark }),
            Self::Binomial { trials } => work(Law::Binomial { trials }),
            Self::Family { ref pmf, low, high } => {
                let call = |py: Python<'_>, x: f64| {
                    Ok(pmf.call1(py, (x,))?.extract::<GivenVector<'_>>(py)?.as_array().to_vec())
                };
                let pmf = |x: f64| -> Result<Vec<f64>> {
                    float_mode::in_callers_mode(|| {
                        Python::attach(|py| call(py, x)).map_err(external)
                    })
                };
                work(Law::Family { pmf: &pmf, low, high })
            }
        }
    }
}

#[derive(IntoPyObject)]
pub struct Answer<'py> {
    outcome: Outcome<'py>,
    points: Vector<'py>,
    input: Vector<'py>,
    output: Vector<'py>,
    cost: f64,
    multiplier: f64,
}

impl<'py> Answer<'py> {
    fn new(
        py: Python<'py>,
        MassPoints { report, points, input, output, cost, multiplier, .. }: MassPoints,
    ) -> Self {
        let [points, input, output] = [points, input, output].map(|vector| vector.into_pyarray(py));
        Self { outcome: Outcome::new(py, &report), points, input, output, cost, multiplier }
    }
}

#[pyfunction]
pub fn continuous_capacity(
    py: Python<'_>,
    law: GivenLaw,
    limit: f64,
    start: Vec<f64>,
    settings: Settings,
) -> PyResult<Answer<'_>> {
    Ok(Answer::new(
        py,
        law.with(|law| settings.run(py, |options| law.capacity(limit, &start, options)))?,
    ))
}

#[pyfunction]
pub fn continuous_curve(
    py: Python<'_>,
    law: GivenLaw,
    request: Request,
    settings: Settings,
) -> PyResult<Reply<Answer<'_>>> {
    law.with(|law| request.answer(py, &settings, |_| Ok(law), |found| Answer::new(py, found)))
}
