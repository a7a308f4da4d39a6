//! The one iteration driver, its step rules and the Newton finish.

pub mod anderson;
mod bounds;
pub mod driver;
pub mod engine;
pub mod newton;
pub mod options;
pub mod parallel;
pub mod report;
pub mod step;
