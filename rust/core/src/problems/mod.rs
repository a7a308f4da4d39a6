//! The problems. Each supplies its Omega and its bounds to the one driver.

pub mod bottleneck;
pub mod capacity;
pub mod divergence;
mod input;
pub mod minimize;
pub mod rate_distortion;
mod starts;
