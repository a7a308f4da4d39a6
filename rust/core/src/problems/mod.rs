//! The problems. Each supplies its Omega and its bounds to the one driver.

pub mod bottleneck;
pub mod capacity;
#[allow(missing_docs, reason = "reached only through the hidden module for the bindings")]
pub mod continuous;
pub mod divergence;
#[allow(missing_docs, reason = "reached only through the hidden module for the bindings")]
pub mod free_points;
mod input;
pub mod minimize;
#[allow(missing_docs, reason = "reached only through the hidden module for the bindings")]
pub mod mixture;
pub mod projection;
#[allow(missing_docs, reason = "reached only through the hidden module for the bindings")]
pub mod quantum;
pub mod rate_distortion;
mod starts;
#[cfg(test)]
mod tests;
#[allow(missing_docs, reason = "reached only through the hidden module for the bindings")]
pub mod unique_information;
