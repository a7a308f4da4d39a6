//! The ways in which a solve can fail.

/// Why a solver returned no answer.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An argument is malformed. The message names the argument, the faulty entry and the remedy.
    #[error("{0}")]
    Invalid(String),
    /// Nothing meets the target or the constraints.
    #[error("{0}")]
    Infeasible(String),
    /// The problem exceeds the size limit or the free memory.
    #[error("{0}")]
    TooLarge(String),
    /// No point meets the linear constraints, with the proof. [`crate::Minimization`] gives this for
    /// its `subject_to`, and so do the quantum solvers. Everything else gives [`Self::Infeasible`].
    #[error("{message}")]
    #[non_exhaustive]
    InfeasibleConstraints {
        /// Which constraints conflict.
        message: String,
        /// A Farkas certificate: weights y of the equalities and then of the inequalities, such
        /// that `y'A x > y'c` for every point x of the system. Here A holds the constraints' rows
        /// and c their right-hand sides. The weights of the inequalities are not negative.
        certificate: Vec<f64>,
    },
    /// An error from the caller's own code, passed on unchanged.
    #[error(transparent)]
    External(Box<dyn std::error::Error + Send + Sync>),
}

impl Error {
    /// Drops the certificate, for the solvers that report [`Self::Infeasible`].
    pub(crate) fn plain(self) -> Self {
        match self {
            Self::InfeasibleConstraints { message, .. } => Self::Infeasible(message),
            other => other,
        }
    }
}

/// A property that the caller asserts of an objective. Its message is the error for a false claim.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Claim {
    /// Omega is the objective's gradient.
    #[error(
        "omega is not the gradient of its own objective <eta, omega(eta)>, so value and bounds \
         would be wrong. For a function f with gradient g, give Objective(f, g), or return \
         g + f - <eta, g>"
    )]
    Gradient,
    /// The objective is convex.
    #[error(
        "omega is not the gradient of a convex objective, so convex=True would prove a false \
         bound; drop the claim"
    )]
    Convex,
    /// The objective is strongly convex.
    #[error(
        "omega is not the gradient of a convex objective with that strong_convexity, so the \
         bound would be false; claim less"
    )]
    StronglyConvex,
    /// A channel's coherent information is concave.
    #[error(
        "the coherent information of this channel is not concave, so it is neither degradable \
         nor less noisy; drop the claim"
    )]
    Degradable,
}

impl From<Claim> for Error {
    fn from(refuted: Claim) -> Self {
        Self::Invalid(refuted.to_string())
    }
}

/// A result with this crate's [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

/// Returns [`Error::Invalid`] with the message unless the condition holds. NaN fails it.
macro_rules! require {
    ($condition:expr, $($message:tt)+) => {{
        let holds: bool = $condition;
        if !holds {
            return Err($crate::Error::Invalid(format!($($message)+)));
        }
    }};
}
pub(crate) use require;

/// Rounds a computed number to 14 digits for a message, which hides its rounding error. Adding zero
/// turns -0 into 0.
pub(crate) fn shown(value: f64) -> f64 {
    format!("{value:.13e}").parse().unwrap_or(value) + 0.0
}

/// Formats a number for a message, with at most `digits` significant digits.
pub(crate) fn briefly(value: f64, digits: usize) -> String {
    let value: f64 = format!("{value:.*e}", digits - 1).parse().unwrap_or(value);
    if (-4.0..6.0).contains(&value.abs().log10()) || value == 0.0 {
        format!("{value}")
    } else {
        format!("{value:e}")
    }
}
