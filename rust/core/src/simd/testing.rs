//! Lets a test choose the instruction set that the kernels use on the test's thread.

use std::cell::Cell;

use pulp::{Arch, Simd, WithSimd};

/// An instruction set that overrides the process's choice.
#[derive(Clone, Copy, Debug)]
pub enum Forced {
    Real(Arch),
    /// AVX-512's width in plain arithmetic, so that any processor can test it.
    EightLanes,
}

thread_local! {
    pub static FORCED: Cell<Option<Forced>> = const { Cell::new(None) };
}

impl Forced {
    pub fn dispatch<K: WithSimd>(self, kernel: K) -> K::Output {
        match self {
            Self::Real(arch) => arch.dispatch(kernel),
            Self::EightLanes => pulp::Scalar512b.vectorize(kernel),
        }
    }
}

/// Runs `check` with scalar arithmetic, then with every set that this processor has, and then with
/// eight emulated lanes.
pub fn on_each_instruction_set(mut check: impl FnMut()) {
    let sets = crate::runtime::instruction_set::available().into_iter().rev();
    for set in sets.map(|(_, arch)| Forced::Real(arch)).chain([Forced::EightLanes]) {
        // A failed test shows its output, whose last line then names the set that failed.
        println!("on {set:?}");
        FORCED.set(Some(set));
        check();
    }
    FORCED.set(None);
}
