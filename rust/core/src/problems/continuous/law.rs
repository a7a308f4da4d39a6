//! The output distribution W(.|x) of a real input x, and its derivatives in x.
//!
//! Distances between inputs are measured in scales. The scale at x is one over the square root of
//! the Fisher information, so inputs one scale apart have markedly different outputs.

use super::samples::FamilySamples;
use crate::Result;
use crate::error::require;
use crate::problems::input::{TYPED_SUM, distribution};
use crate::runtime::memory::require_memory;
use crate::simd::vector::{exp_shifted, normalise};
use crate::tolerances::LEAST_WEIGHT;

/// A Poisson or binomial row is cut off where it falls below this fraction of its peak.
const TAIL: f64 = 1e-36;
/// A Gaussian row is cut off at this many deviations, where it is 5e-32 of its peak.
const DEVIATIONS: f64 = 12.0;
/// Counts further than this many deviations from the mean are left out. Below the mean they have a
/// probability under exp(-14^2 / 2) = 3e-43. The upper tail is heavier, and gets 40 more counts.
const POISSON_DEVIATIONS: f64 = 14.0;
/// The step, in scales, of the finite differences that approximate a family's derivatives.
const DIFFERENCE: f64 = 3e-4;
/// A second difference over a shorter step would overflow.
const LEAST_STEP: f64 = 1e-140;

/// The caller's function from an input to the distribution of the output.
pub type Pmf<'a> = &'a (dyn Fn(f64) -> Result<Vec<f64>> + Sync);

/// A channel with a real input; see [`crate::ParametricChannel`] for the parameters.
#[derive(Clone, Copy)]
pub enum Law<'a> {
    Gaussian { amplitude: f64, sigma: f64 },
    Poisson { peak: f64, dark: f64 },
    Binomial { trials: usize },
    Family { pmf: Pmf<'a>, low: f64, high: f64 },
}

/// A law with a finite list of outputs. Those of a Gaussian are the nodes of the trapezoidal rule.
pub struct Outputs<'a> {
    pub law: Law<'a>,
    /// The number of outputs in the list.
    pub count: usize,
    /// The number of low Poisson counts that are left out, because no input makes them likely.
    pub skipped: usize,
    /// Where a family was sampled; empty for the other laws.
    samples: FamilySamples,
    /// The distance between nodes, in deviations.
    pub spacing: f64,
}

/// The masses from the output `first` on, and their first and second derivatives by the input.
pub struct Row {
    pub first: usize,
    pub masses: Vec<f64>,
    pub slopes: Vec<f64>,
    pub curvatures: Vec<f64>,
}

impl Law<'_> {
    /// The least and the greatest input.
    pub fn range(&self) -> (f64, f64) {
        match *self {
            Self::Gaussian { amplitude, .. } => (-amplitude, amplitude),
            Self::Poisson { peak, .. } => (0.0, peak),
            Self::Binomial { .. } => (0.0, 1.0),
            Self::Family { low, high, .. } => (low, high),
        }
    }

    /// The cost, with its two derivatives.
    pub fn cost(&self, x: f64) -> [f64; 3] {
        if let Self::Gaussian { .. } = self { [x * x, 2.0 * x, 2.0] } else { [x, 1.0, 0.0] }
    }

    /// The input of least cost.
    pub fn cheapest(&self) -> f64 {
        if let Self::Gaussian { .. } = self { 0.0 } else { self.range().0 }
    }

    /// The number of scales that the range spans. For a family this is a nominal least value.
    fn length(&self) -> f64 {
        match *self {
            Self::Gaussian { amplitude, sigma } => 2.0 * amplitude / sigma,
            Self::Poisson { peak, dark } => {
                2.0 * peak / ((peak + dark).sqrt() + dark.sqrt()).max(f64::MIN_POSITIVE)
            }
            Self::Binomial { trials } => std::f64::consts::PI * (trials as f64).sqrt(),
            Self::Family { .. } => 32.0,
        }
    }

    /// Inputs from end to end that are about `step` scales apart, with at least `least` gaps.
    fn grid(&self, step: f64, least: usize) -> Vec<f64> {
        let ((low, high), length) = (self.range(), self.length());
        let count = ((length / step) as usize).max(least).next_multiple_of(2);
        let place = |fraction: f64| match *self {
            Self::Poisson { dark, .. } => {
                0.5 * fraction * length * (0.5 * fraction * length + 2.0 * dark.sqrt())
            }
            Self::Binomial { .. } => (fraction * std::f64::consts::FRAC_PI_2).sin().powi(2),
            _ => low + fraction * (high - low),
        };
        (0..count).map(|k| place(k as f64 / count as f64)).chain([high]).collect()
    }
}

impl<'a> Outputs<'a> {
    /// Lists the outputs of `law`. `spacing` matters only for a Gaussian.
    pub fn new(law: Law<'a>, spacing: f64) -> Result<Self> {
        let skipped = match law {
            Law::Poisson { dark, .. } => (dark - POISSON_DEVIATIONS * dark.sqrt()).max(0.0).floor(),
            _ => 0.0,
        };
        let count = match law {
            Law::Gaussian { amplitude, sigma } => {
                2.0 * (amplitude / sigma + DEVIATIONS) / spacing + 3.0
            }
            Law::Poisson { peak, dark } => {
                peak + dark + POISSON_DEVIATIONS * (peak + dark).sqrt() + 40.0 - skipped
            }
            Law::Binomial { trials } => trials as f64 + 1.0,
            Law::Family { pmf, low, .. } => pmf(low)?.len() as f64,
        };
        // The result lists every count, and the first channel matrix has a row for each scale of
        // the range.
        require_memory(skipped + count, 1.0)?;
        require_memory(count, 40.0 + law.length())?;
        let (count, skipped) = (count as usize, skipped as usize);
        let mut this = Self { law, count, skipped, spacing, samples: FamilySamples::default() };
        if let Law::Family { pmf, low, high } = law {
            this.samples = FamilySamples::new((low, high), |x| this.checked(x, pmf(x)?))?;
        }
        Ok(this)
    }

    /// The scale at `x`: one over the square root of the Fisher information.
    pub fn scale(&self, x: f64) -> f64 {
        match self.law {
            Law::Gaussian { sigma, .. } => sigma,
            Law::Poisson { dark, .. } => (x + dark).sqrt(),
            Law::Binomial { trials } => (x * (1.0 - x) / trials as f64).sqrt(),
            Law::Family { .. } => self.samples.scale(x),
        }
    }

    /// A grid of inputs, meant to be so fine that each peak of the influence has a point near it.
    pub fn scan(&self) -> Vec<f64> {
        match self.law {
            Law::Family { .. } => self.samples.places.clone(),
            _ => self.law.grid(0.25, 32),
        }
    }

    /// Inputs about a scale apart.
    pub fn starting_places(&self) -> Vec<f64> {
        match self.law {
            Law::Family { .. } => self.samples.a_scale_apart(),
            _ => self.law.grid(1.0, 4),
        }
    }

    /// W(.|x) and its two derivatives.
    pub fn row(&self, x: f64) -> Result<Row> {
        Ok(match self.law {
            Law::Gaussian { amplitude, sigma } => {
                let centre = (x + amplitude) / sigma + DEVIATIONS;
                let first = ((centre - DEVIATIONS) / self.spacing) as usize;
                let noise = |y: usize| y as f64 * self.spacing - centre;
                let outputs =
                    first..self.count.min(first + (2.0 * DEVIATIONS / self.spacing) as usize + 2);
                let mut masses: Vec<f64> = outputs.map(|y| -0.5 * noise(y).powi(2)).collect();
                exp_shifted(&mut masses, 0.0);
                Row::scored(first, masses, |y| (noise(y) / sigma, -1.0 / (sigma * sigma)))
            }
            Law::Poisson { dark, .. } => {
                let mean = x + dark;
                let (first, masses) = self.around(mean as usize, |y| mean / (y + 1.0));
                let score = |y: usize| (y as f64 / mean - 1.0, -(y as f64) / mean / mean);
                let score = |y| if mean > LEAST_WEIGHT { score(y) } else { (0.0, 0.0) };
                let row = Row::scored(first, masses, score);
                Row { first: first - self.skipped, ..row }
            }
            Law::Binomial { trials } => {
                let (n, rest) = (trials as f64, 1.0 - x);
                let (first, masses) = self.around((((n + 1.0) * x) as usize).min(trials), |y| {
                    (n - y) / (y + 1.0) * x / rest
                });
                let score =
                    |y: f64| ((y - n * x) / (x * rest), -y / (x * x) - (n - y) / (rest * rest));
                Row::scored(first, masses, |y| {
                    if x * rest > LEAST_WEIGHT { score(y as f64) } else { (0.0, 0.0) }
                })
            }
            Law::Family { pmf, low, high } => {
                // A step of 4 epsilon |x| is at least four ulps, so the three inputs are distinct.
                let step = (DIFFERENCE * self.scale(x))
                    .max(4.0 * f64::EPSILON * x.abs())
                    .max(LEAST_STEP)
                    .min(0.25 * (high - low));
                let middle = x.max(low + step).min(high - step);
                let at = |x: f64| self.checked(x, pmf(x.clamp(low, high))?);
                let (masses, below, above) = (at(x)?, at(middle - step)?, at(middle + step)?);
                let centre = if middle == x { masses.clone() } else { at(middle)? };
                let slopes = above.iter().zip(&below).map(|(a, b)| 0.5 * (a - b) / step).collect();
                let curvatures = (0..self.count)
                    .map(|y| (above[y] - 2.0 * centre[y] + below[y]) / (step * step))
                    .collect();
                Row { first: 0, masses, slopes, curvatures }
            }
        })
    }

    /// Checks and normalises the `masses` that a family's `pmf` returned at `x`.
    fn checked(&self, x: f64, masses: Vec<f64>) -> Result<Vec<f64>> {
        let (name, total) = (format!("pmf({x})"), masses.iter().sum::<f64>());
        require!(
            masses.len() == self.count,
            "{name} has {} outputs, not {}; give the same for all inputs",
            masses.len(),
            self.count
        );
        let masses = distribution(&name, &masses, None)?;
        require!(
            (total - 1.0).abs() <= TYPED_SUM,
            "{name} sums to {total}, not 1; give the distribution of the output"
        );
        Ok(masses)
    }

    /// The first output and the unnormalised masses of a row, built outwards from its mode.
    /// `ratio(y)` is W(y + 1) / W(y).
    fn around(&self, mode: usize, ratio: impl Fn(f64) -> f64) -> (usize, Vec<f64>) {
        let visible = |mass: &mut f64| (*mass > TAIL).then_some(*mass);
        let mut masses: Vec<f64> = (self.skipped..mode)
            .rev()
            .scan(1.0, |mass, y| {
                *mass /= ratio(y as f64);
                visible(mass)
            })
            .collect();
        let first = mode - masses.len();
        masses.reverse();
        masses.push(1.0);
        masses.extend((mode..self.skipped + self.count - 1).scan(1.0, |mass, y| {
            *mass *= ratio(y as f64);
            visible(mass)
        }));
        (first, masses)
    }
}

impl Row {
    /// Normalises the masses W. `score(y)` gives (log W)' and (log W)'', from which
    /// `W' = W (log W)'` and `W'' = W ((log W)'^2 + (log W)'')`.
    fn scored(first: usize, mut masses: Vec<f64>, score: impl Fn(usize) -> (f64, f64)) -> Self {
        normalise(&mut masses);
        let derivatives = (first..).zip(&masses).map(|(y, mass)| {
            let (slope, curvature) = score(y);
            (mass * slope, mass * (slope * slope + curvature))
        });
        let (slopes, curvatures) = derivatives.unzip();
        Self { first, masses, slopes, curvatures }
    }
}
