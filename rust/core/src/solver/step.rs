//! Step lengths for mirror descent: how gamma is chosen in theta' = projection(theta - Omega /
//! gamma).
//!
//! The paper fixes gamma. By its Theorem 1, a step descends if D_Omega(new || old) <= gamma
//! D_phi(new || old). Here D_phi is the Bregman divergence, and D_Omega is the height of the
//! objective above its tangent at the old point.
//!
//! [`StepRule::monotone`] is a backtracking line search on that condition. [`StepRule::spectral`]
//! is the Barzilai-Borwein rule with a nonmonotone line search, and measures the curvature in the
//! Bregman divergence in place of a norm.

use crate::Result;
use crate::tolerances::{ARMIJO, MINOR};

/// The measurements of a trial step. Each pair is (D_Omega, D_phi), so its ratio is the least gamma
/// that meets Theorem 1's condition.
#[derive(Clone, Copy)]
pub struct StepMeasures {
    /// D_Omega(new || old) and D_phi(new || old): the two sides of Theorem 1's condition.
    pub one_sided: (f64, f64),
    /// The same two, each added to its reverse: <d eta, d Omega> and <d eta, d theta> for the
    /// changes d. As products of differences, they stay accurate for short steps.
    pub symmetric: (f64, f64),
    /// The objective at the trial point.
    pub value: f64,
    /// The rounding error of `value` and of `one_sided.0`.
    pub noise: f64,
}

impl StepMeasures {
    /// Tests Theorem 1's condition, or its symmetric form once rounding hides the one-sided one.
    fn descends(&self, gamma: f64) -> bool {
        let resolved = MINOR * gamma * self.symmetric.1 > self.noise * gamma.max(1.0);
        let (omega, divergence) = self.one_sided;
        if resolved {
            return omega <= gamma * divergence + self.noise;
        }
        // The objective changes by D_Omega - gamma * (the symmetric divergence), and must not rise.
        // The symmetric test is of second order in the step, so it allows for the square of the
        // noise. That and the factor 4 are heuristic margins, and enter no bound.
        let limit = gamma * self.symmetric.1.max(0.0);
        self.symmetric.0 <= limit + self.noise * self.noise && omega <= limit + 4.0 * self.noise
    }
}

/// A point that can try a step and then take it.
pub trait Stepper {
    /// Forms the trial point. Returns `None` if it falls outside the domain.
    fn propose(&mut self, gamma: f64) -> Result<Option<StepMeasures>>;
    /// Moves to the last trial point.
    fn accept(&mut self);
}

/// The number of past values that the nonmonotone line search compares with.
const MEMORY: usize = 8;
/// The most values of gamma that one step tries.
const MAX_TRIES: usize = 80;
/// The factors by which one step may lower and raise gamma. It may rise faster, because too short a
/// step does less harm than too long a one.
const MAX_CHANGE: (f64, f64) = (100.0, 1e4);
/// The range of gamma, which is wide enough for any scale of objective and far from overflow.
const GAMMA_RANGE: (f64, f64) = (1e-30, 1e30);

#[derive(Clone, Copy)]
enum Kind {
    Fixed,
    Monotone,
    Spectral,
}

/// A rule for gamma, with its state.
#[derive(Clone, Copy)]
pub struct StepRule {
    kind: Kind,
    /// The first gamma that the next step tries.
    pub gamma: f64,
    /// A ring buffer of the last values, and the number of steps that have written to it.
    recent: [f64; MEMORY],
    taken: usize,
}

impl StepRule {
    fn new(kind: Kind, gamma: f64) -> Self {
        Self { kind, gamma, recent: [f64::NEG_INFINITY; MEMORY], taken: 0 }
    }

    /// Keeps the given gamma, and accepts every step that stays in the domain.
    pub fn fixed(gamma: f64) -> Self {
        Self::new(Kind::Fixed, gamma)
    }

    /// Shrinks gamma a little each step, and doubles it until Theorem 1's condition holds.
    pub fn monotone(gamma: f64) -> Self {
        Self::new(Kind::Monotone, gamma)
    }

    /// The Barzilai-Borwein rule: gamma is the curvature measured along the last step. A step may
    /// raise the objective, but not above the greatest of the last few values.
    pub fn spectral(gamma: f64) -> Self {
        Self::new(Kind::Spectral, gamma)
    }

    /// Takes one step. Returns false if no gamma gives an acceptable one.
    pub fn step(&mut self, stepper: &mut dyn Stepper) -> Result<bool> {
        let mut gamma = self.gamma;
        for _ in 0..MAX_TRIES {
            let trial = stepper.propose(gamma)?;
            if let Some(next) = trial.and_then(|trial| self.judge(&trial, gamma)) {
                self.gamma = next;
                stepper.accept();
                return Ok(true);
            }
            gamma *= match self.kind {
                Kind::Fixed => break,
                Kind::Monotone => 2.0,
                Kind::Spectral => 4.0,
            };
        }
        Ok(false)
    }

    /// Returns the gamma for the next step if the trial is acceptable, and `None` otherwise.
    fn judge(&mut self, trial: &StepMeasures, gamma: f64) -> Option<f64> {
        let next = match self.kind {
            Kind::Fixed => return Some(gamma),
            Kind::Monotone => trial.descends(gamma).then_some(0.8 * gamma)?,
            Kind::Spectral => {
                let (omega, divergence) = trial.symmetric;
                let worst = self.recent.into_iter().fold(f64::NEG_INFINITY, f64::max);
                let bounded = trial.value <= worst - ARMIJO * gamma * divergence + trial.noise;
                if !(bounded || trial.descends(gamma)) {
                    return None;
                }
                self.recent[self.taken % MEMORY] = trial.value;
                self.taken += 1;
                let curvature = omega / divergence;
                if curvature > 0.0 && divergence > 0.0 {
                    curvature.clamp(gamma / MAX_CHANGE.0, gamma * MAX_CHANGE.1)
                } else {
                    gamma / 4.0
                }
            }
        };
        Some(next.clamp(GAMMA_RANGE.0, GAMMA_RANGE.1))
    }
}
