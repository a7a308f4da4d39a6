//! Chooses the vector instructions of the kernels: the widest that the processor has, unless the
//! environment variable `BREGMAN_AB_INSTRUCTION_SET` names others.
//!
//! faer has no such switch, so matrix products and decompositions always use the widest.

use std::sync::LazyLock;

use pulp::Arch;

use crate::{Error, Result};

const VARIABLE: &str = "BREGMAN_AB_INSTRUCTION_SET";

/// The instruction set that the kernels run on.
pub struct Choice {
    pub arch: Arch,
    /// The set's name, or an error message if the processor lacks the set that was asked for.
    name: std::result::Result<&'static str, String>,
}

/// The choice for this process. The environment is read once, on first use.
pub static CHOSEN: LazyLock<Choice> =
    LazyLock::new(|| choose(&std::env::var(VARIABLE).unwrap_or_default()));

/// The sets that this processor has, the widest first.
pub fn available() -> Vec<(&'static str, Arch)> {
    let sets = [
        #[cfg(target_arch = "x86_64")]
        pulp::x86::V4::try_new().map(|simd| ("avx512", Arch::V4(simd))),
        #[cfg(target_arch = "x86_64")]
        pulp::x86::V3::try_new().map(|simd| ("avx2", Arch::V3(simd))),
        #[cfg(target_arch = "aarch64")]
        pulp::aarch64::Neon::try_new().map(|simd| ("neon", Arch::Neon(simd))),
        Some(("plain", Arch::Scalar)),
    ];
    sets.into_iter().flatten().collect()
}

fn choose(wanted: &str) -> Choice {
    let sets = available();
    match sets.iter().find(|(name, _)| wanted.is_empty() || name.eq_ignore_ascii_case(wanted)) {
        Some(&(name, arch)) => Choice { arch, name: Ok(name) },
        None => {
            let names = sets.iter().map(|set| set.0).collect::<Vec<_>>().join(", ");
            let message = format!("{VARIABLE} is {wanted:?}, but this processor has {names}");
            Choice { arch: sets[0].1, name: Err(message) }
        }
    }
}

/// The vector instructions in use: `"avx512"`, `"avx2"`, `"neon"` or `"plain"`.
pub fn instruction_set() -> Result<&'static str> {
    CHOSEN.name.clone().map_err(Error::Invalid)
}
