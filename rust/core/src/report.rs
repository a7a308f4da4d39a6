//! The report that every solver returns: the value, its bounds, and how the run went.

/// Why a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// The bounds are within the tolerance of each other.
    Converged,
    /// The point is stationary within the tolerance. Nothing proves that it is optimal.
    Stationary,
    /// The iterations ran out.
    MaxIterations,
    /// No step makes progress any more, or double precision cannot settle the answer.
    Stalled,
    /// The callback ended the run.
    Stopped,
    /// The literal method ended at a point that is not a distribution.
    LeftFeasibleSet,
    /// The tolerance is met, but the upper bound holds only for the inputs that were sampled.
    Sampled,
}

/// Why the bounds of a stalled run cannot come closer, whichever method is used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cause {
    /// The tolerance is below the rounding of the objective.
    Rounding,
    /// The constraints magnify the rounding of their own data.
    Conditioning,
    /// The constraints confine the point to a face of its cone, but only up to their rounding
    /// error.
    Boundary,
    /// Rounding hides eigenvalues of the reference state that the answer depends on.
    Reference,
    /// No point that meets the constraints was found, and no proof that there is none.
    Unmet,
    /// The objective is computed in less than double precision.
    Precision,
    /// The bounds cross by more than rounding, so one of them is false.
    Crossed,
    /// The quadrature of a continuous output is less accurate than the tolerance.
    Quadrature,
}

/// One iterate's value, and the bounds on the optimum that it proves.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Progress {
    /// Iterations done; zero at the starting point.
    pub iteration: usize,
    /// The objective.
    pub value: f64,
    /// At most the optimum.
    pub lower: f64,
    /// At least the optimum.
    pub upper: f64,
}

/// The outcome of a run. Information is in nats.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// The objective at the returned point.
    pub value: f64,
    /// At most the optimum; minus infinity if nothing is proved.
    pub lower: f64,
    /// At least the optimum; infinity if nothing is proved.
    pub upper: f64,
    /// Why the run ended.
    pub status: Status,
    /// Why the run stalled, if a check found a cause.
    pub cause: Option<Cause>,
    /// Iterations done.
    pub iterations: usize,
    /// The kinds of step that ran, in order, each with its number of iterations. Those add up to
    /// `iterations`, so work that is not counted, such as finding a start, has a zero.
    pub route: Vec<(&'static str, usize)>,
    /// Every iterate from the starting point on, if the options asked for it.
    pub history: Vec<Progress>,
}

impl Report {
    /// How far from the optimum the value can be.
    pub fn gap(&self) -> f64 {
        self.upper - self.lower
    }

    /// Whether the run met its tolerance.
    pub fn converged(&self) -> bool {
        matches!(self.status, Status::Converged | Status::Stationary | Status::Sampled)
    }

    /// Puts work that came before the iterations, if there was any, at the front of the route.
    pub(crate) fn preceded_by(mut self, kind: Option<&'static str>) -> Self {
        self.route.splice(..0, kind.map(|kind| (kind, 0)));
        self
    }

    /// Raises the value and a finite lower bound to zero, for a quantity that cannot be negative. A
    /// negative upper bound must be false, so such a report is left unchanged for the fault to
    /// show.
    pub(crate) fn not_negative(mut self) -> Self {
        if self.upper >= 0.0 && self.upper.is_finite() {
            self.value = self.value.max(0.0);
            self.lower = if self.lower.is_finite() { self.lower.max(0.0) } else { self.lower };
        }
        self
    }
}

/// Adds steps to a route. They join its last entry if that is of the same kind.
pub(crate) fn extend_route(
    route: &mut Vec<(&'static str, usize)>,
    kind: &'static str,
    steps: usize,
) {
    match route.last_mut() {
        Some((last, count)) if *last == kind => *count += steps,
        _ => route.push((kind, steps)),
    }
}
