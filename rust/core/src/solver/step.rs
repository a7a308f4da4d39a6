//! Step lengths for mirror descent: how gamma is chosen in theta' = projection(theta - Omega / gamma).
//!
//! The paper fixes gamma. [`StepRule::monotone`] is a backtracking line search on the relative
//! smoothness condition of its Theorem 1. [`StepRule::spectral`] is the Barzilai-Borwein rule with a
//! nonmonotone line search; ours measures curvature in the Bregman divergence, not in a norm.

use crate::Result;
use crate::tolerances::{ARMIJO, MINOR};

/// What a trial step did. Each pair is (a change of Omega, a divergence), so that its ratio is
/// the least gamma that the step justifies.
#[derive(Clone, Copy)]
pub struct Trial {
    /// D_Omega(new || old) and D_phi(new || old): the two sides of Theorem 1's condition.
    pub one_sided: (f64, f64),
    /// The same, each added to its reverse. As products of differences they survive rounding.
    pub symmetric: (f64, f64),
    /// The objective at the trial point.
    pub value: f64,
    /// The rounding error of `value` and of `one_sided.0`.
    pub noise: f64,
}

impl Trial {
    /// Theorem 1's condition, in its symmetric form once the other drowns in rounding.
    fn descends(&self, gamma: f64) -> bool {
        let resolved = MINOR * gamma * self.symmetric.1 > self.noise * gamma.max(1.0);
        let (omega, divergence) = self.one_sided;
        if resolved {
            return omega <= gamma * divergence + self.noise;
        }
        // The objective changes by D_Omega - gamma * the symmetric divergence, and must not rise.
        let limit = gamma * self.symmetric.1.max(0.0);
        self.symmetric.0 <= limit + self.noise * self.noise && omega <= limit + 4.0 * self.noise
    }
}

/// A point that can try a step and then take it.
pub trait Stepper {
    /// Forms the trial point. Returns `None` if it falls outside the domain.
    fn propose(&mut self, gamma: f64) -> Result<Option<Trial>>;
    /// Moves to the last trial point.
    fn accept(&mut self);
}

/// How many past values a spectral step may compare itself with.
const MEMORY: usize = 8;
/// Gamma doubles at most this often in one step.
const MAX_TRIES: usize = 80;
/// How far one measured curvature may lower and raise it. Too short a step is the lesser harm.
const MAX_CHANGE: (f64, f64) = (100.0, 1e4);
/// Wide enough for any scale of objective, and far from overflow.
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
    pub gamma: f64,
    recent: [f64; MEMORY],
    taken: usize,
}

impl StepRule {
    fn new(kind: Kind, gamma: f64) -> Self {
        Self { kind, gamma, recent: [f64::NEG_INFINITY; MEMORY], taken: 0 }
    }

    /// The given gamma, whatever comes of it.
    pub fn fixed(gamma: f64) -> Self {
        Self::new(Kind::Fixed, gamma)
    }

    /// Shrinks gamma a little each step, and doubles it until Theorem 1's condition holds.
    pub fn monotone(gamma: f64) -> Self {
        Self::new(Kind::Monotone, gamma)
    }

    /// Barzilai-Borwein: gamma is the curvature that the last step met. A step may raise the
    /// objective, but not past the worst of the last few values.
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

    /// The next gamma, if the trial is acceptable.
    fn judge(&mut self, trial: &Trial, gamma: f64) -> Option<f64> {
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
