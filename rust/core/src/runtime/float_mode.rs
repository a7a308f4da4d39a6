//! The processor's floating-point mode.
//!
//! PyTorch and libraries built with `-ffast-math` flush subnormal numbers to zero. Eigenproblems
//! then go wrong, so a solve runs in the standard mode, and the caller's code in the caller's.

use std::cell::Cell;

thread_local! {
    /// The caller's mode, while a solve has replaced it.
    static CALLERS: Cell<Option<u64>> = const { Cell::new(None) };
}

#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code, reason = "no safe function reaches the control register")]
mod register {
    /// Flush to zero, the rounding direction, and subnormal operands as zero.
    pub const MODE: u64 = 0xe040;

    pub fn read() -> u64 {
        let mut word = 0u32;
        // SAFETY: this writes four bytes to a local, and every x86-64 has the instruction.
        unsafe { std::arch::asm!("stmxcsr [{}]", in(reg) &mut word, options(nostack)) };
        word.into()
    }

    pub fn write(word: u64) {
        let word = word as u32;
        // SAFETY: the word was read from the register, and differs only in the bits of `MODE`.
        unsafe { std::arch::asm!("ldmxcsr [{}]", in(reg) &word, options(nostack)) };
    }
}

#[cfg(target_arch = "aarch64")]
#[allow(unsafe_code, reason = "no safe function reaches the control register")]
mod register {
    /// Flush to zero, and the rounding direction.
    pub const MODE: u64 = 0x01c0_0000;

    pub fn read() -> u64 {
        let word;
        // SAFETY: user code may read this register, and nothing else is touched.
        unsafe { std::arch::asm!("mrs {}, fpcr", out(reg) word, options(nostack)) };
        word
    }

    pub fn write(word: u64) {
        // SAFETY: the word was read from the register, and differs only in the bits of `MODE`.
        unsafe { std::arch::asm!("msr fpcr, {}", in(reg) word, options(nostack)) };
    }
}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
mod register {
    pub const MODE: u64 = 0;

    pub fn read() -> u64 {
        0
    }

    pub fn write(_: u64) {}
}

const STANDARD: u64 = 0;

/// Sets the mode, and returns the one that was.
fn exchange(mode: u64) -> u64 {
    let word = register::read();
    if word & register::MODE != mode {
        register::write(word & !register::MODE | mode);
    }
    word & register::MODE
}

/// Whether this thread computes in the standard mode.
pub fn is_standard() -> bool {
    register::read() & register::MODE == STANDARD
}

/// For a thread of our own, which inherits the mode of whoever started it.
pub fn standardise_for_good() {
    exchange(STANDARD);
}

/// Holds the standard mode until it is dropped.
pub struct StandardMode {
    outermost: bool,
}

impl StandardMode {
    /// Guards may nest; the outermost one restores the caller's mode.
    pub fn enter() -> Self {
        let outermost = CALLERS.get().is_none();
        if outermost {
            CALLERS.set(Some(exchange(STANDARD)));
        }
        Self { outermost }
    }
}

impl Drop for StandardMode {
    fn drop(&mut self) {
        if let Some(mode) = self.outermost.then(|| CALLERS.take()).flatten() {
            exchange(mode);
        }
    }
}

/// Runs the caller's own code in the caller's mode. If it changes the mode, that is kept for it.
#[inline(never)]
pub fn in_callers_mode<T>(call: impl FnOnce() -> T) -> T {
    let Some(mode) = CALLERS.take() else { return call() };
    exchange(mode);
    let result = call();
    CALLERS.set(Some(exchange(STANDARD)));
    result
}
