//! Refuses a problem that does not fit in memory, because a failed allocation aborts the process.
//!
//! A request is tested against the address space by a trial allocation, and on Linux against the
//! memory that the machine and the process's control groups have left. A cell is one double.

use std::cell::Cell;
use std::path::Path;

use super::interrupt::abandon_on_error;
use crate::{Error, Result};

/// The most cells that one dense array may have.
const MAX_CELLS: f64 = 4_294_967_296.0;
/// A request for fewer bytes is granted unchecked, because a trial allocation would slow a small
/// solve.
const ALWAYS_ADDRESSABLE: f64 = 5e5;
/// For fewer bytes the free memory is not looked up, because reading `/proc` would slow the solve.
const ALWAYS_FITS: f64 = 16e6;
/// The trial allocation is larger than the request by this multiple of it, but by no more than
/// `MAX_SPARE` bytes. The excess covers the allocations that no check counts.
const SPARE_FACTOR: f64 = 8.0;
const MAX_SPARE: f64 = 64e6;

/// Checks that `copies` arrays of `cells` doubles can be allocated.
pub fn require_memory(cells: f64, copies: f64) -> Result<()> {
    if cells > MAX_CELLS {
        return Err(Error::TooLarge(format!(
            "the problem needs an array of {cells:.3e} cells, past the limit of 2^32; \
             use fewer symbols"
        )));
    }
    let bytes = 8.0 * cells * copies;
    if bytes < ALWAYS_ADDRESSABLE {
        return Ok(());
    }
    // Reserving touches no page, and fails under a cap on the address space.
    let mut probe = Vec::<u8>::new();
    let addressable =
        probe.try_reserve_exact((bytes + (SPARE_FACTOR * bytes).min(MAX_SPARE)) as usize).is_ok();
    std::hint::black_box(&probe);
    let free = || free_bytes(&|path| std::fs::read_to_string(path).ok());
    if addressable && (bytes < ALWAYS_FITS || free().is_none_or(|free| bytes <= free)) {
        return Ok(());
    }
    Err(Error::TooLarge(format!(
        "the problem needs {:.3} GB, which is more memory than is free; use fewer symbols",
        bytes / 1e9
    )))
}

/// As [`require_memory`], for code that cannot return an error: a failure unwinds out of the solve.
/// Small claims are added up, and their total is checked whenever it reaches [`ALWAYS_FITS`].
#[inline]
pub fn claim(cells: usize) {
    thread_local! {
        static UNCHECKED: Cell<f64> = const { Cell::new(0.0) };
    }
    let total = UNCHECKED.get() + cells as f64;
    let due = 8.0 * total >= ALWAYS_FITS;
    UNCHECKED.set(if due { 0.0 } else { total });
    if due || 8.0 * cells as f64 >= ALWAYS_ADDRESSABLE {
        abandon_on_error(require_memory(1.0, if due { total } else { cells as f64 }));
    }
}

/// Reserves capacity for `more` entries, with a [`claim`] if the vector must grow.
#[inline]
pub fn reserve<T>(vector: &mut Vec<T>, more: usize) {
    if vector.capacity() - vector.len() < more {
        claim((2 * vector.capacity()).max(vector.len() + more) * size_of::<T>() / 8);
        vector.reserve(more);
    }
}

/// Reads a file. Tests put a table of files in place of the file system.
type Reader<'a> = &'a dyn Fn(&Path) -> Option<String>;

/// How a version of Linux's control groups names things.
struct Version {
    file_system: &'static str,
    /// The name of the memory hierarchy in `/proc/self/cgroup`. It is empty in version 2.
    controller: &'static str,
    /// The file that holds a group's limit in bytes.
    limit: &'static str,
    /// The entry of `memory.stat` that has the least limit of a group and all its ancestors,
    /// including ancestors that are not mounted.
    inherited_limit: Option<&'static str>,
    /// The entries of `memory.stat` for memory that cannot be reclaimed: private, and shared.
    held: [&'static str; 2],
}

const VERSIONS: [Version; 2] = [
    Version {
        file_system: "cgroup2",
        controller: "",
        limit: "memory.max",
        inherited_limit: None,
        held: ["anon ", "shmem "],
    },
    Version {
        file_system: "cgroup",
        controller: "memory",
        limit: "memory.limit_in_bytes",
        inherited_limit: Some("hierarchical_memory_limit "),
        held: ["total_rss ", "total_shmem "],
    },
];

/// The number on the first line of `text` that starts with `label`.
fn number_after(text: &str, label: &str) -> Option<f64> {
    text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}

/// The least free memory of the machine, the process's control group and that group's ancestors.
/// `None` if there is no `/proc/meminfo`.
fn free_bytes(read: Reader<'_>) -> Option<f64> {
    let machine = 1024.0 * number_after(&read("/proc/meminfo".as_ref())?, "MemAvailable:")?;
    Some(VERSIONS.iter().filter_map(|version| version.free_bytes(read)).fold(machine, f64::min))
}

impl Version {
    /// The least free memory of the process's group and its ancestors, if any of them has a limit.
    fn free_bytes(&self, read: Reader<'_>) -> Option<f64> {
        let (groups, mounts) =
            (read("/proc/self/cgroup".as_ref())?, read("/proc/self/mountinfo".as_ref())?);
        let is_ours = |list: &str| list.split(',').any(|name| name == self.controller);
        let group = groups.lines().find_map(|line| {
            let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
            is_ours(controllers).then_some(Path::new(path))
        })?;
        let in_mount = |line: &str| {
            let (place, kind) = line.split_once(" - ")?;
            let (mut place, kind): (_, Vec<&str>) =
                (place.split(' ').skip(3), kind.split(' ').collect());
            let (root, mount) = (place.next()?, Path::new(place.next()?));
            if kind[0] != self.file_system || !(self.controller.is_empty() || is_ours(kind.get(2)?))
            {
                return None;
            }
            // A container may have only a branch of the hierarchy mounted, as if that were the
            // root.
            let branch = group.strip_prefix(root).unwrap_or("".as_ref());
            branch
                .ancestors()
                .filter_map(|group| self.left_in(&mount.join(group), read))
                .reduce(f64::min)
        };
        mounts.lines().filter_map(in_mount).reduce(f64::min)
    }

    /// The limit of the group in the directory `group`, less the memory that the group holds.
    fn left_in(&self, group: &Path, read: Reader<'_>) -> Option<f64> {
        let counts = read(&group.join("memory.stat")).unwrap_or_default();
        let local = read(&group.join(self.limit)).and_then(|text| number_after(&text, ""));
        let inherited = self.inherited_limit.and_then(|label| number_after(&counts, label));
        let limit = local.into_iter().chain(inherited).reduce(f64::min)?;
        Some(limit - self.held.iter().filter_map(|label| number_after(&counts, label)).sum::<f64>())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn free(files: &[(&str, &str)]) -> Option<f64> {
        let machine = [("/proc/meminfo", "MemTotal: 99 kB\nMemAvailable: 10 kB\n")];
        free_bytes(&|path| {
            files.iter().chain(&machine).find(|file| path == file.0).map(|file| file.1.into())
        })
    }

    #[test]
    fn a_limit_on_a_parent_group_counts_with_its_shared_memory() {
        let files = [
            ("/proc/self/cgroup", "0::/slurm/job/step\n"),
            (
                "/proc/self/mountinfo",
                "30 24 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw\n",
            ),
            ("/sys/fs/cgroup/slurm/job/step/memory.max", "max\n"),
            ("/sys/fs/cgroup/slurm/job/memory.max", "5000\n"),
            (
                "/sys/fs/cgroup/slurm/job/memory.stat",
                "anon 1000\nfile 900\nanon_thp 7\nshmem 300\n",
            ),
            ("/sys/fs/cgroup/slurm/memory.max", "9000\n"),
        ];
        assert_eq!(free(&files), Some(3700.0));
    }

    #[test]
    fn the_first_version_counts_also_where_only_a_branch_is_mounted() {
        let files = [
            ("/proc/self/cgroup", "5:cpu,cpuacct:/other\n4:memory:/box/job\n0::/\n"),
            (
                "/proc/self/mountinfo",
                "1 1 0:1 / /cg/cpu rw - cgroup cgroup rw,cpu\n2 1 0:2 /box /cg/memory rw - cgroup cgroup rw,memory\n",
            ),
            ("/cg/memory/job/memory.limit_in_bytes", "4000\n"),
            (
                "/cg/memory/job/memory.stat",
                "rss 1\ntotal_rss 1000\ntotal_rss_huge 5\ntotal_shmem 500\n",
            ),
            ("/cg/memory/memory.limit_in_bytes", "9223372036854771712\n"),
        ];
        assert_eq!(free(&files), Some(2500.0));
    }

    #[test]
    fn the_first_version_tells_of_a_limit_above_the_mounted_branch() {
        let files = [
            ("/proc/self/cgroup", "4:memory:/pod/box\n"),
            ("/proc/self/mountinfo", "2 1 0:2 /pod/box /cg rw - cgroup cgroup rw,memory\n"),
            ("/cg/memory.limit_in_bytes", "9223372036854771712\n"),
            ("/cg/memory.stat", "hierarchical_memory_limit 6000\ntotal_rss 1000\n"),
        ];
        assert_eq!(free(&files), Some(5000.0));
    }

    #[test]
    fn without_groups_the_machine_is_the_limit() {
        assert_eq!(free(&[]), Some(10240.0));
    }
}
