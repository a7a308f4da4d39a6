//! The processor's floating-point mode: the rounding direction, and the treatment of subnormals.
//!
//! A process can be set to flush subnormal numbers to zero, by PyTorch's `set_flush_denormal` or by
//! loading a library that was built with `-ffast-math`. Eigenproblems then go wrong. So a solve
//! switches its thread to the standard mode of IEEE 754, and puts the caller's mode back for the
//! caller's callbacks and on return.
//!
//! # What Rust guarantees
//!
//! Rust supports only the standard mode. The documentation of `core::arch::x86_64::_mm_setcsr` says
//! that the compiler assumes the default rounding, exception masks and denormals-are-zero flag and
//! optimises accordingly, and that changing them is immediate undefined behaviour. That holds even
//! if the register is reset with no arithmetic in between, because arithmetic may be reordered. The
//! only use that it allows is a change that is undone within one block of inline assembly. The
//! Reference's rules for inline assembly mention the status flags in MXCSR and FPSR, but not the
//! control bits of MXCSR or FPCR. They grant no exception, and we take the same rule to hold on
//! AArch64.
//!
//! # What this module does
//!
//! A caller in the standard mode is within those rules, because the register is then read and never
//! written. A caller in another mode has broken the compiler's assumption by calling Rust code at
//! all. We cannot make that call defined, but we can run the arithmetic of the solve in the mode
//! that it was compiled for. We never set a non-standard mode other than the one that the caller
//! had.
//!
//! # The risk that remains
//!
//! With such a caller, some Rust code still runs in a non-standard mode, which is formally
//! undefined behaviour. That is the code between the entry into the library and
//! [`StandardMode::enter`], the code after the guard has restored the caller's mode, and the
//! closure of [`in_callers_mode`]. The compiler may also move arithmetic across a switch: the
//! assembly blocks are ordered with accesses to memory, but not with arithmetic in registers. We
//! expect no worse than a flushed or differently rounded result there, but the language does not
//! promise that. The exception masks are left as the caller set them.

use std::cell::Cell;

thread_local! {
    /// The caller's mode while a solve has replaced it, and `None` while the caller's is in force.
    static CALLERS: Cell<Option<u64>> = const { Cell::new(None) };
}

#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code, reason = "no safe function reaches the control register")]
mod register {
    /// The bits of MXCSR for flush-to-zero (15), rounding (13, 14) and denormals-are-zero (6).
    pub const MODE: u64 = 0xe040;

    pub fn read() -> u64 {
        let mut word = 0u32;
        // SAFETY: every x86-64 has the instruction. It writes four bytes to a local variable, and
        // leaves the mode as it is.
        unsafe { std::arch::asm!("stmxcsr [{}]", in(reg) &mut word, options(nostack)) };
        word.into()
    }

    pub fn write(word: u64) {
        let word = word as u32;
        // SAFETY: the instruction cannot fault, because the word was read from the register and
        // differs only in the bits of `MODE`. The change of mode is not sound by Rust's rules: the
        // compiler assumes the default mode, and Rust code that runs in another has undefined
        // behaviour. We get here only if the caller set another mode, to leave that mode or to give
        // it back. The module's header states the risk that remains.
        unsafe { std::arch::asm!("ldmxcsr [{}]", in(reg) &word, options(nostack)) };
    }
}

#[cfg(target_arch = "aarch64")]
#[allow(unsafe_code, reason = "no safe function reaches the control register")]
mod register {
    /// The bits of FPCR for flush-to-zero (24) and rounding (22, 23).
    pub const MODE: u64 = 0x01c0_0000;

    pub fn read() -> u64 {
        let word;
        // SAFETY: user code may read FPCR, and reading leaves the mode as it is.
        unsafe { std::arch::asm!("mrs {}, fpcr", out(reg) word, options(nostack)) };
        word
    }

    pub fn write(word: u64) {
        // SAFETY: user code may write FPCR, and the word differs from the register's only in the
        // bits of `MODE`. The change of mode is not sound by Rust's rules: the compiler assumes the
        // default mode, and Rust code that runs in another has undefined behaviour. We get here
        // only if the caller set another mode, to leave that mode or to give it back. The module's
        // header states the risk that remains.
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

/// Round to nearest and keep subnormals. On both architectures all bits of `MODE` are then zero.
const STANDARD: u64 = 0;

/// Sets the mode and returns the previous one. Writes the register only if the two differ.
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

/// Sets the standard mode on a thread that this library started. A new thread may inherit the mode
/// of its parent, and has no caller to restore it for.
pub fn standardise_for_good() {
    exchange(STANDARD);
}

/// A guard that keeps this thread in the standard mode until the guard is dropped.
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

/// Runs a callback in the caller's mode. If the callback changes the mode, the new mode is the one
/// that later callbacks get, and that is restored at the end of the solve.
///
/// `call` should contain none of the solver's arithmetic. This function is never inlined, to keep
/// that arithmetic from being scheduled between the two switches. That is a precaution and not a
/// guarantee.
#[inline(never)]
pub fn in_callers_mode<T>(call: impl FnOnce() -> T) -> T {
    let Some(mode) = CALLERS.take() else { return call() };
    exchange(mode);
    let result = call();
    CALLERS.set(Some(exchange(STANDARD)));
    result
}
