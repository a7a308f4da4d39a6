//! Splits the work of a large problem between threads.
//!
//! The parts depend only on the number of threads, so results repeat to the bit. Each calling
//! thread has a private pool, tagged with the process id. Rayon's global pool would hang in a
//! forked child, and a pool shared between callers would need a lock that a fork could leave held.
//!
//! Work is measured in cells: the number of array entries that it reads.

use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::rc::Rc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use rayon::{ThreadPool, ThreadPoolBuilder};

use super::interrupt::{abandon, guarded};
use crate::Error;

/// The least work for which waking another thread saves time.
const CELLS_PER_THREAD: usize = 1 << 18;
const MAX_THREADS: usize = 256;
/// How long an idle thread spins before it sleeps. Waking a thread takes as long as a small job.
const AWAKE: Duration = Duration::from_micros(200);

thread_local! {
    static POOL: RefCell<Option<OwnedPool>> = const { RefCell::new(None) };
    static IS_LINGERING: Cell<bool> = const { Cell::new(false) };
}

/// A thread pool, with the id of the process that started its threads.
struct OwnedPool {
    process: u32,
    pool: Rc<ThreadPool>,
}

impl Drop for OwnedPool {
    fn drop(&mut self) {
        if self.process != std::process::id() {
            // The pool's threads did not survive the fork, and may have left its locks held.
            std::mem::forget(Rc::clone(&self.pool));
        }
    }
}

/// This thread's pool, rebuilt after a fork or if it has fewer than `helpers` threads. `None` if
/// the threads cannot be started.
fn pool(helpers: usize) -> Option<Rc<ThreadPool>> {
    POOL.with_borrow_mut(|slot| {
        let process = std::process::id();
        let usable = |owned: &OwnedPool| {
            owned.process == process && owned.pool.current_num_threads() >= helpers
        };
        if !slot.as_ref().is_some_and(usable) {
            let pool = ThreadPoolBuilder::new()
                .num_threads(helpers)
                .start_handler(|_| super::float_mode::standardise_for_good())
                .build()
                .ok()?;
            *slot = Some(OwnedPool { process, pool: Rc::new(pool) });
        }
        slot.as_ref().map(|owned| Rc::clone(&owned.pool))
    })
}

/// Keeps this pool thread looking for jobs for [`AWAKE`] after its current job.
fn linger() {
    if IS_LINGERING.get() {
        return;
    }
    rayon::spawn(|| {
        if IS_LINGERING.replace(true) {
            return;
        }
        let mut last_job = Instant::now();
        while last_job.elapsed() < AWAKE {
            match rayon::yield_now() {
                Some(rayon::Yield::Executed) => last_job = Instant::now(),
                _ => std::thread::yield_now(),
            }
        }
        IS_LINGERING.set(false);
    });
}

/// The cores of the process, or fewer if `OMP_NUM_THREADS` says so. Schedulers and process pools
/// set that variable to keep their jobs from competing for the same cores.
fn default_threads() -> usize {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let limit = std::env::var("OMP_NUM_THREADS").ok().and_then(|text| outermost_limit(&text));
    limit.map_or(cores, |limit| limit.min(cores))
}

/// OpenMP reads a list, with one number for each level of nesting, and ignores any other text.
fn outermost_limit(list: &str) -> Option<usize> {
    list.split(',').next()?.trim().parse().ok().filter(|limit| *limit > 0)
}

/// How many threads share a piece of work, the caller's included.
#[derive(Clone, Copy, Debug)]
pub struct Workers(usize);

type Job<'a> = Box<dyn FnOnce() + Send + 'a>;

impl Workers {
    /// The calling thread alone.
    pub const ONE: Self = Self(1);

    /// As many threads as `cells` of work keep busy, up to `limit` or else the default.
    pub fn new(limit: Option<usize>, cells: usize) -> Self {
        let useful = (cells / CELLS_PER_THREAD).min(MAX_THREADS);
        if useful < 2 {
            return Self(1);
        }
        Self(useful.min(limit.unwrap_or_else(default_threads)).max(1))
    }

    /// These workers, or fewer if `cells` is too little work for them.
    pub fn for_cells(self, cells: usize) -> Self {
        Self::new(Some(self.0), cells)
    }

    pub fn at_most(self, count: usize) -> Self {
        Self(self.0.min(count).max(1))
    }

    pub fn count(self) -> usize {
        self.0
    }

    /// The length of the chunks into which `items` are cut, so that each worker gets at most one.
    pub fn share(self, items: usize) -> usize {
        if self.0 == 1 { items.max(1) } else { items.div_ceil(self.0).max(1) }
    }

    /// Calls `work` on every job, and on the first from the calling thread.
    #[inline]
    pub fn run<J: Send>(self, jobs: impl Iterator<Item = J>, work: impl Fn(J) + Sync) {
        // Calling through an opaque pointer keeps `work` from being compiled into both branches
        // below.
        let work: &(dyn Fn(J) + Sync) = std::hint::black_box(&work);
        match (self.0 > 1).then(|| pool(self.0 - 1)).flatten() {
            Some(pool) => {
                Self::on_threads(&pool, &mut jobs.map(|job| Box::new(move || work(job)) as Job<'_>))
            }
            None => jobs.for_each(work),
        }
    }

    /// Cuts `out` into one chunk of whole items for each worker, and calls
    /// `work(index of the first item, chunk)`. An item has `width` entries.
    pub fn fill<T: Send>(self, out: &mut [T], width: usize, work: impl Fn(usize, &mut [T]) + Sync) {
        let per_thread = self.share(out.len() / width.max(1));
        let jobs = (0..).step_by(per_thread).zip(out.chunks_mut(per_thread * width.max(1)));
        self.run(jobs, |(first, out)| work(first, out));
    }

    /// Runs the first job here and the others in the pool. If the first job unwinds, as on an
    /// interrupt, the others stop at their next checkpoint.
    fn on_threads(pool: &ThreadPool, jobs: &mut dyn Iterator<Item = Job<'_>>) {
        let (first, abandoned) = (jobs.next(), AtomicBool::new(false));
        let still_wanted = || match abandoned.load(Ordering::Relaxed) {
            true => Err(Error::Invalid("abandoned".into())),
            false => Ok(()),
        };
        let pending = &AtomicUsize::new(0);
        let help = &|job: Job<'_>| {
            let outcome = guarded(Some(&still_wanted), || {
                job();
                Ok(())
            });
            pending.fetch_sub(1, Ordering::Relaxed);
            linger();
            // If the calling thread is unwinding already, its error must not be replaced by
            // "abandoned".
            if let (Ok(()), Err(error)) = (still_wanted(), outcome) {
                abandon(error);
            }
        };
        pool.in_place_scope(|scope| {
            for job in jobs {
                pending.fetch_add(1, Ordering::Relaxed);
                scope.spawn(move |_| help(job));
            }
            if let Err(payload) = catch_unwind(AssertUnwindSafe(|| first.map(|job| job()))) {
                abandoned.store(true, Ordering::Relaxed);
                resume_unwind(payload);
            }
            let done = Instant::now();
            while pending.load(Ordering::Relaxed) > 0 && done.elapsed() < AWAKE {
                std::thread::yield_now();
            }
        });
    }
}

/// One vector of sums for each worker.
pub struct PartialSums {
    values: Vec<f64>,
    width: usize,
}

impl PartialSums {
    /// The padding between two workers' sums, in doubles, so that they share no cache line.
    const GAP: usize = 16;

    pub fn new(workers: Workers, width: usize) -> Self {
        super::memory::claim(workers.count() * width);
        Self { values: vec![0.0; workers.count() * (width + Self::GAP)], width }
    }

    /// Each worker's sums, set to zero.
    pub fn cleared(&mut self) -> impl Iterator<Item = &mut [f64]> {
        self.values.fill(0.0);
        let width = self.width;
        self.values.chunks_mut(width + Self::GAP).map(move |part| &mut part[..width])
    }

    /// The first worker's sums: after [`Self::total`], the total.
    pub fn first(&mut self) -> &mut [f64] {
        &mut self.values[..self.width]
    }

    /// Adds the workers' sums up, in a fixed order.
    pub fn total(&mut self) -> &[f64] {
        let (first, others) = self.values.split_at_mut(self.width + Self::GAP);
        for part in others.chunks(self.width + Self::GAP) {
            first.iter_mut().zip(part).for_each(|(total, sum)| *total += sum);
        }
        &first[..self.width]
    }
}

#[cfg(test)]
mod tests {
    use super::outermost_limit;

    #[test]
    fn the_limit_is_the_first_number_of_a_list_and_other_text_sets_none() {
        assert_eq!(["3", " 4 ", "4,2", "1, 8"].map(outermost_limit), [3, 4, 4, 1].map(Some));
        assert_eq!(["", "0", "-1", "1.5", "all", ",2"].map(outermost_limit), [None; 6]);
    }
}
