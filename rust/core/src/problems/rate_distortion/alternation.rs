//! The paper's em algorithm (Algorithms 4 and 5), which at a fixed slope is Blahut-Arimoto.
//!
//! Each iteration finds the Gibbs conditional of q that meets the goal (the e-projection), and
//! replaces q by the marginal of that conditional (the m-projection).

use super::Schedule;
use super::gibbs::GibbsModel;
use super::goal::Goal;
use crate::Result;
use crate::maps::gibbs::slope::{MAX_SLOPE, Side, Slope};
use crate::runtime::float_mode::in_callers_mode;
use crate::solver::driver::{Bounds, Iteration};
use crate::tolerances::SUM_ROUNDING;

/// The iteration of `Method::Em` and `Method::Blahut`.
pub struct Alternation<'g, 'a> {
    gibbs: &'g mut GibbsModel<'a>,
    /// The Newton steps of each projection in Algorithm 5. `None` for exact projections.
    schedule: Option<Schedule<'a>>,
    output: Vec<f64>,
    /// The output of the best point so far.
    kept: Vec<f64>,
    steps: usize,
    /// Whether the conditional for `output` meets the goal. `None` until that conditional is built.
    feasible: Option<bool>,
}

impl<'g, 'a> Alternation<'g, 'a> {
    pub fn new(
        gibbs: &'g mut GibbsModel<'a>,
        output: Vec<f64>,
        schedule: Option<Schedule<'a>>,
    ) -> Self {
        Self { gibbs, schedule, kept: output.clone(), output, steps: 0, feasible: None }
    }

    /// Builds the conditional for `output` unless that is done, and returns whether it meets the
    /// goal.
    fn project(&mut self) -> Result<bool> {
        if let Some(feasible) = self.feasible {
            return Ok(feasible);
        }
        let feasible = match (self.schedule, self.gibbs.goal) {
            (Some(schedule), Goal::Distortion { target, exact }) => {
                self.newton_steps(in_callers_mode(|| schedule(self.steps + 1))?, target, exact)?
            }
            _ => self.gibbs.project(&self.output, 0.0)?,
        };
        Ok(*self.feasible.insert(feasible))
    }

    /// Algorithm 5's inner loop: `count` Newton steps from a slope of zero. A step that would
    /// leave the bracket of the steps before it bisects instead. Says if the target was met.
    fn newton_steps(&mut self, count: usize, target: f64, exact: bool) -> Result<bool> {
        let table = self.gibbs.table;
        let (mut beta, mut low, mut high) =
            (0.0, if exact { f64::NEG_INFINITY } else { 0.0 }, f64::INFINITY);
        let mut left = count;
        loop {
            let slope = Slope::from_beta(beta);
            self.gibbs.tilt(slope, &self.output)?;
            let moments = self.gibbs.moments;
            let budget = table.excess_of(target, slope.side);
            let miss = slope.side.sign() * (moments.excess - budget);
            let met = miss.abs() <= SUM_ROUNDING * budget || (!exact && miss < 0.0 && beta == 0.0);
            if met || left == 0 {
                return Ok(met || (!exact && miss < 0.0 && slope.side == Side::Least));
            }
            *(if miss > 0.0 { &mut low } else { &mut high }) = beta;
            let newton = beta + miss * moments.scale / moments.variance * moments.scale;
            let next = if newton > low && newton < high {
                newton
            } else if (high - low).is_finite() {
                0.5 * (low + high)
            } else {
                2.0 * beta + miss.signum() / budget
            };
            left = if next == beta { 0 } else { left - 1 };
            beta = next.clamp(-MAX_SLOPE, MAX_SLOPE);
        }
    }
}

impl Iteration for Alternation<'_, '_> {
    fn step_kind(&self) -> &'static str {
        if self.gibbs.slope_moves() { "em" } else { "blahut" }
    }

    fn advance(&mut self, _: usize) -> Result<bool> {
        self.project()?;
        self.gibbs.step(&mut self.output);
        self.steps += 1;
        self.feasible = None;
        Ok(true)
    }

    fn bounds(&mut self) -> Result<Bounds> {
        let feasible = self.project()?;
        let bounds = self.gibbs.bounds_at(&self.output);
        Ok(if feasible { bounds } else { Bounds { upper: f64::INFINITY, ..bounds } })
    }

    fn confirm(&mut self) -> Result<Bounds> {
        self.feasible = None;
        self.gibbs.certify(&self.output)
    }

    fn keep(&mut self) {
        self.kept.copy_from_slice(&self.output);
    }

    fn restore(&mut self) -> Result<()> {
        self.output.copy_from_slice(&self.kept);
        Ok(())
    }
}
