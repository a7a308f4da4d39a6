//! Sets up the calling thread for a solve: its floating-point mode and its interrupt.

use super::float_mode::StandardMode;
use super::instruction_set::instruction_set;
use super::interrupt::guarded;
use crate::{Options, Result};

impl Options<'_> {
    /// Runs `solve` in the standard floating-point mode, and lets the kernels' checkpoints poll the
    /// interrupt of these options. Fails if the environment names an unavailable instruction set.
    #[doc(hidden)]
    pub fn scope<T>(&self, solve: impl FnOnce() -> Result<T>) -> Result<T> {
        instruction_set()?;
        let _mode = StandardMode::enter();
        guarded(self.interrupt, solve)
    }
}
