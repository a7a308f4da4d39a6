//! The damped Newton method on the multipliers of an e-projection: its step lengths and its end.

const MAX_STEPS: usize = 300;
/// Far from the solution the residual may stand still for long while the dual objective falls.
const MAX_IDLE_STEPS: usize = 40;
/// The shares of the residual that are left by a step that does nothing, and by one that is no
/// longer quadratic, which next to the solution shows that rounding has taken over.
const IDLE: f64 = 0.999;
const SLOW: f64 = 0.7;

#[derive(Default)]
pub struct Stopping {
    last: Option<f64>,
    steps: usize,
    pub idle: usize,
}

impl Stopping {
    /// The method aims for a residual of `tight`, and settles for `loose`.
    pub fn goes_on(&mut self, error: f64, tight: f64, loose: f64) -> bool {
        let last = self.last.replace(error).unwrap_or(f64::INFINITY);
        (self.steps, self.idle) =
            (self.steps + 1, if error < IDLE * last { 0 } else { self.idle + 1 });
        let is_done = error <= tight || (error <= loose && error > SLOW * last);
        !is_done && self.steps <= MAX_STEPS && self.idle <= MAX_IDLE_STEPS
    }
}

/// The lengths of a backtracking line search. After four halvings the step is far too long.
pub fn backtracking(first: f64) -> impl Iterator<Item = f64> {
    (0..60).map(move |k: i32| first * 0.5f64.powi(k.min(4)) * 0.1f64.powi((k - 4).max(0)))
}
