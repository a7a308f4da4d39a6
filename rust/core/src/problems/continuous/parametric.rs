//! The public form of a channel with a continuous input.

use super::MassPoints;
use super::law::{Law, Pmf};
use crate::error::require;
use crate::solver::curve::trace;
use crate::tolerances::{HUGE, LEAST_WEIGHT};
use crate::{Options, Places, Result};

/// A channel whose input is any number in an interval. Its optimal input is a few mass points.
///
/// ```
/// use bregman_ab::{Options, ParametricChannel};
///
/// let channel = ParametricChannel::binomial(2)?;
/// let found = channel.capacity(f64::INFINITY, &Options::default())?;
/// assert!((found.report.value - (17.0f64 / 8.0).ln()).abs() < 1e-9);
/// assert_eq!(found.points.len(), 3);
/// # Ok::<(), bregman_ab::Error>(())
/// ```
#[derive(Clone, Copy)]
pub struct ParametricChannel<'a>(Law<'a>);

/// Returns `value` if it lies between `least` and [`HUGE`].
fn parameter(name: &str, value: f64, least: f64) -> Result<f64> {
    require!(
        (least..=HUGE).contains(&value),
        "{name} is {value}; give a number from {least:e} to 1e100"
    );
    Ok(value)
}

impl<'a> ParametricChannel<'a> {
    /// The AWGN channel with |x| <= `amplitude`, and noise of deviation `sigma`. The cost is x^2.
    pub fn gaussian(amplitude: f64, sigma: f64) -> Result<Self> {
        let (amplitude, sigma) =
            (parameter("amplitude", amplitude, 0.0)?, parameter("sigma", sigma, LEAST_WEIGHT)?);
        Ok(Self(Law::Gaussian { amplitude, sigma }))
    }

    /// Counts of mean x + `dark`, with 0 <= x <= `peak`. The cost is x.
    pub fn poisson(peak: f64, dark: f64) -> Result<Self> {
        Ok(Self(Law::Poisson {
            peak: parameter("peak", peak, 0.0)?,
            dark: parameter("dark", dark, 0.0)?,
        }))
    }

    /// The number of successes in `trials` trials, each with probability x. The cost is x.
    pub fn binomial(trials: usize) -> Result<Self> {
        require!(trials > 0, "trials must be at least 1");
        Ok(Self(Law::Binomial { trials }))
    }

    /// The output has the distribution `pmf(x)`, which should be smooth. The cost is x. The upper
    /// bound covers only the inputs that were sampled; see [`crate::Status::Sampled`].
    pub fn family(pmf: Pmf<'a>, low: f64, high: f64) -> Result<Self> {
        Ok(Self(Law::Family {
            pmf,
            low: parameter("low", low, -HUGE)?,
            high: parameter("high", high, low)?,
        }))
    }

    /// The capacity at a mean cost of at most `max_cost`, which may be infinite.
    pub fn capacity(&self, max_cost: f64, options: &Options<'_>) -> Result<MassPoints> {
        options.scope(|| self.0.capacity(max_cost, &[], options))
    }

    /// Traces the capacity against the limit on the mean cost. Returns each limit with its
    /// capacity.
    pub fn curve(
        &self,
        places: Places<'_>,
        options: &Options<'_>,
    ) -> Result<Vec<(f64, MassPoints)>> {
        trace(&self.0, places, options)
    }
}
