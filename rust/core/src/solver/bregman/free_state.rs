//! First-order steps on a state with no constraint but its trace, for a log-likelihood.
//!
//! [`Projected`] steps open. If they prove slow, [`RRhoR`] ones get a trial, and stay if they lead.

use super::certificate::{Certified, Certifier};
use super::oracle::{Oracle, Sample};
use super::projected::Projected;
use super::r_rho_r::RRhoR;
use crate::Result;
use crate::geometry::cone::Cone;
use crate::geometry::space::Space;
use crate::solver::cost::Forecast;

/// The steps after which projected ones are first judged. Each later review comes after twice as many.
const FIRST_REVIEW: usize = 16;
/// They are slow if they would need this many times the steps that they have taken.
const SLOW: f64 = 8.0;

pub struct FreeState {
    side: usize,
    projected: Projected,
    sandwiched: Option<RRhoR>,
    /// The least gap of the steps in use, by step.
    forecast: Forecast,
    review: Review,
}

#[derive(Clone, Copy)]
enum Review {
    OfProjected { after: usize },
    OfRRhoR { after: usize, gap_to_beat: f64 },
    Done,
}

impl FreeState {
    pub fn new(cone: Cone, sample: Sample) -> Self {
        let (projected, review) =
            (Projected::new(cone, sample), Review::OfProjected { after: FIRST_REVIEW });
        Self { side: cone.side, projected, sandwiched: None, forecast: Forecast::default(), review }
    }

    pub fn step_kind(&self) -> &'static str {
        if self.sandwiched.is_some() { "r-rho-r" } else { "projected-gradient" }
    }

    /// Steps between two bounds, each of which is an eigenproblem of its own.
    pub fn stride(&self) -> usize {
        (self.side / 8).clamp(1, 8)
    }

    /// Whether the rate of convergence is not known yet, because other steps are being tried.
    pub fn is_on_trial(&self) -> bool {
        matches!(self.review, Review::OfRRhoR { .. })
    }

    pub fn certify(&self, space: &mut Space<'_>, certifier: &Certifier<'_>) -> Result<Certified> {
        let sample = self.sandwiched.as_ref().map_or(&self.projected.sample, |own| &own.sample);
        // The trace is the one row, and the least eigenvalue stands for its multiplier.
        let mut uncorrected = |_: &[f64]| vec![0.0; sample.point.len()];
        certifier.certify(space, sample.clone(), &[0.0], None, &mut uncorrected)
    }

    /// `gap` is that of the current point, if it is known. Returns false if no step descends.
    pub fn advance(&mut self, gap: Option<f64>, oracle: &mut Oracle<'_>) -> Result<bool> {
        self.forecast.record(gap.unwrap_or(f64::INFINITY));
        self.reconsider(oracle)?;
        if let Some(sandwiched) = &mut self.sandwiched {
            if sandwiched.advance(oracle)? {
                return Ok(true);
            }
            (self.sandwiched, self.review) = (None, Review::Done);
        }
        self.projected.advance(oracle)
    }

    fn reconsider(&mut self, oracle: &mut Oracle<'_>) -> Result<()> {
        let (spent, goal) = (self.forecast.spent(), oracle.options.tolerance.max(f64::EPSILON));
        match self.review {
            Review::OfProjected { after } if spent == after => {
                self.review = Review::OfProjected { after: 2 * after };
                if self.forecast.remaining(spent / 2, goal) > SLOW * spent as f64 {
                    let state = &self.projected.sample.point;
                    self.sandwiched = Some(RRhoR::near(state, self.side, oracle)?);
                    let gap_to_beat = std::mem::take(&mut self.forecast).best();
                    self.review = Review::OfRRhoR { after, gap_to_beat };
                }
            }
            Review::OfRRhoR { after, gap_to_beat } if spent == after => {
                self.sandwiched.take_if(|_| self.forecast.best() > gap_to_beat / SLOW);
                self.review = Review::Done;
            }
            _ => {}
        }
        Ok(())
    }
}
