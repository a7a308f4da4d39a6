//! Refuses a problem that cannot fit, because a failed allocation would abort the process.

use crate::{Error, Result};

/// The most cells that one dense array may have.
const MAX_CELLS: f64 = 4_294_967_296.0;
/// Below this, asking the system costs more than the solve.
const ALWAYS_FITS: f64 = 16e6;

/// Checks that `copies` arrays of `cells` doubles can be allocated.
pub fn require_memory(cells: f64, copies: f64) -> Result<()> {
    if cells > MAX_CELLS {
        return Err(Error::TooLarge(format!(
            "the problem needs an array of {cells:.3e} cells, past the limit of 2^32; \
             use fewer symbols"
        )));
    }
    let bytes = 8.0 * cells * copies;
    if bytes < ALWAYS_FITS {
        return Ok(());
    }
    // Reserving touches no page, and fails under a cap on the address space.
    let mut probe = Vec::<u8>::new();
    let addressable = probe.try_reserve_exact((bytes + 4.0 * ALWAYS_FITS) as usize).is_ok();
    std::hint::black_box(&probe);
    if addressable && free_bytes().is_none_or(|free| bytes <= free) {
        return Ok(());
    }
    Err(Error::TooLarge(format!(
        "the problem needs {:.2} GB, which is more memory than is free; use fewer symbols",
        bytes / 1e9
    )))
}

/// Free memory as Linux reports it for the machine and for the container.
fn free_bytes() -> Option<f64> {
    let number_after = |path: &str, label: &str| -> Option<f64> {
        let text = std::fs::read_to_string(path).ok()?;
        let line = text.lines().find_map(|line| line.strip_prefix(label))?;
        line.split_whitespace().next()?.parse().ok()
    };
    let machine = 1024.0 * number_after("/proc/meminfo", "MemAvailable:")?;
    let container = number_after("/sys/fs/cgroup/memory.max", "")
        .map(|limit| limit - number_after("/sys/fs/cgroup/memory.stat", "anon ").unwrap_or(0.0));
    Some(container.map_or(machine, |free| free.min(machine)))
}
