//! What holds on a thread for as long as a solve runs on it.

use super::float_mode::StandardMode;
use super::instruction_set::instruction_set;
use super::interrupt::guarded;
use crate::{Options, Result};

impl Options<'_> {
    /// Runs a solve in the standard floating-point mode, with the interrupt in force in the kernels.
    #[doc(hidden)]
    pub fn scope<T>(&self, solve: impl FnOnce() -> Result<T>) -> Result<T> {
        instruction_set()?;
        let _mode = StandardMode::enter();
        guarded(self.interrupt, solve)
    }
}
