//! Chooses first-order steps for the log-likelihood of a state whose only constraint is its trace.
//!
//! The run opens with [`ProjectedGradient`] steps. If those prove slow, [`RRhoR`] steps are tried
//! for as many steps again, and are kept if they reach a much smaller gap.

use super::certificate::{Certified, Certifier};
use super::oracle::{Oracle, Sample};
use super::projected::ProjectedGradient;
use super::r_rho_r::RRhoR;
use crate::Result;
use crate::geometry::cone::Cone;
use crate::geometry::space::Space;
use crate::solver::cost::Forecast;

/// The projected steps are first reviewed after this many, and again each time the count doubles.
const FIRST_REVIEW: usize = 16;
/// The projected steps are slow if they need this many times as many again. R rho R steps are kept
/// if their gap is smaller by this factor.
const SLOW: f64 = 8.0;

/// The two kinds of step, and the choice between them.
pub struct FreeState {
    /// The number of rows of the density matrix.
    side: usize,
    projected: ProjectedGradient,
    /// Present while these steps are in use.
    r_rho_r: Option<RRhoR>,
    /// The history of the gap under the kind of step in use.
    forecast: Forecast,
    review: Review,
}

/// The next review, which is due once `after` steps of the current kind have been taken.
#[derive(Clone, Copy)]
enum Review {
    OfProjected { after: usize },
    OfRRhoR { after: usize, gap_to_beat: f64 },
    Done,
}

impl FreeState {
    pub fn new(cone: Cone, sample: Sample) -> Self {
        let projected = ProjectedGradient::new(cone, sample);
        let review = Review::OfProjected { after: FIRST_REVIEW };
        Self { side: cone.side, projected, r_rho_r: None, forecast: Forecast::default(), review }
    }

    pub fn step_kind(&self) -> &'static str {
        if self.r_rho_r.is_some() { "r-rho-r" } else { "projected-gradient" }
    }

    /// The steps between two computations of the bounds, each of which costs an eigenproblem.
    pub fn stride(&self) -> usize {
        (self.side / 8).clamp(1, 8)
    }

    /// Whether R rho R steps are being tried, so that the rate of convergence is not known yet.
    pub fn is_on_trial(&self) -> bool {
        matches!(self.review, Review::OfRRhoR { .. })
    }

    pub fn certify(&self, space: &mut Space<'_>, certifier: &Certifier<'_>) -> Result<Certified> {
        let sample = self.r_rho_r.as_ref().map_or(&self.projected.sample, |steps| &steps.sample);
        // The trace is the only constraint. Its multiplier can be zero, because the bound takes the
        // least eigenvalue of the gradient.
        let mut uncorrected = |_: &[f64]| vec![0.0; sample.point.len()];
        certifier.certify(space, sample.clone(), &[0.0], None, &mut uncorrected)
    }

    /// Takes one step. `gap` is the current duality gap, if known. Returns false if no step
    /// descends.
    pub fn advance(&mut self, gap: Option<f64>, oracle: &mut Oracle<'_>) -> Result<bool> {
        self.forecast.record(gap.unwrap_or(f64::INFINITY));
        self.reconsider(oracle)?;
        if let Some(r_rho_r) = &mut self.r_rho_r {
            if r_rho_r.advance(oracle)? {
                return Ok(true);
            }
            (self.r_rho_r, self.review) = (None, Review::Done);
        }
        self.projected.advance(oracle)
    }

    /// Holds the review if it is due, and starts or ends the trial of R rho R steps.
    fn reconsider(&mut self, oracle: &mut Oracle<'_>) -> Result<()> {
        let (spent, goal) = (self.forecast.spent(), oracle.options.tolerance.max(f64::EPSILON));
        match self.review {
            Review::OfProjected { after } if spent == after => {
                self.review = Review::OfProjected { after: 2 * after };
                if self.forecast.remaining(spent / 2, goal) > SLOW * spent as f64 {
                    let state = &self.projected.sample.point;
                    self.r_rho_r = Some(RRhoR::near(state, self.side, oracle)?);
                    let gap_to_beat = std::mem::take(&mut self.forecast).best();
                    self.review = Review::OfRRhoR { after, gap_to_beat };
                }
            }
            Review::OfRRhoR { after, gap_to_beat } if spent == after => {
                self.r_rho_r.take_if(|_| self.forecast.best() > gap_to_beat / SLOW);
                self.review = Review::Done;
            }
            _ => {}
        }
        Ok(())
    }
}
