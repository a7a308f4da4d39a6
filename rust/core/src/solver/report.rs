//! What every solver says about its run.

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
    /// No step makes progress any more.
    Stalled,
    /// The callback ended the run.
    Stopped,
    /// The literal method ended at a point that is not a distribution.
    LeftFeasibleSet,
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
    /// Iterations done.
    pub iterations: usize,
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
        matches!(self.status, Status::Converged | Status::Stationary)
    }
}
