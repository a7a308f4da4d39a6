//! The problems. Each supplies its Omega and its bounds to the one driver.

mod input;
pub mod rate_distortion;
