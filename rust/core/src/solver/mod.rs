//! The one iteration driver, its step rules and the Newton finish.

pub mod driver;
pub mod newton;
pub mod options;
pub mod report;
pub mod step;
