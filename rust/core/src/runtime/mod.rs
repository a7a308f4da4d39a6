//! Threads, batches, interrupts, memory checks and the floating-point mode.

pub mod batch;
pub mod float_mode;
pub mod instruction_set;
pub mod interrupt;
pub mod memory;
mod scope;
pub mod threads;
