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
    /// An error from the caller's own code, passed on unchanged.
    #[error(transparent)]
    External(Box<dyn std::error::Error + Send + Sync>),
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
