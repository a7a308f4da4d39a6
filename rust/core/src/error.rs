//! The ways in which a solve can fail.

/// Why a solver returned no answer.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An argument is malformed. The message names it, the place and the remedy.
    #[error("{0}")]
    Invalid(String),
    /// Nothing meets the target or the constraints.
    #[error("{0}")]
    Infeasible(String),
    /// The problem is past the size limit or past free memory.
    #[error("{0}")]
    TooLarge(String),
    /// [`Self::Infeasible`] with its proof: weights y of the constraints with min(y A) > y c.
    /// Only the bindings get this and the next; see [`Self::plain`].
    #[doc(hidden)]
    #[error("{message}")]
    InfeasibleConstraints { message: String, certificate: Vec<f64> },
    /// [`Self::Invalid`] where the objective is not what the caller claims.
    #[doc(hidden)]
    #[error("{0}")]
    Refuted(Claim),
    /// An error from the caller's own code, passed on unchanged.
    #[error(transparent)]
    External(Box<dyn std::error::Error + Send + Sync>),
}

impl Error {
    /// The same error as one of the variants that Rust programs match on.
    pub(crate) fn plain(self) -> Self {
        match self {
            Self::InfeasibleConstraints { message, .. } => Self::Infeasible(message),
            Self::Refuted(claim) => Self::Invalid(claim.to_string()),
            other => other,
        }
    }
}

/// What a caller says of an objective, with the message for when it is false.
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

/// A computed number for a message, without the digits that are only rounding.
pub(crate) fn shown(value: f64) -> f64 {
    format!("{value:.13e}").parse().unwrap_or(value) + 0.0
}
