//! Many independent solves at once, one on each thread.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use crate::kernels::workers::Workers;
use crate::{Error, Options, Result};

/// Calls `solve(item, options)` for each item, with options that show nothing and use one thread.
/// `work` is roughly the cells that an item reads. Returns the error of the first item that fails.
pub fn for_each(
    items: usize,
    work: usize,
    options: &Options<'_>,
    solve: impl Fn(usize, &Options<'_>) -> Result<()> + Sync,
) -> Result<()> {
    let workers = Workers::new(options.threads, items.saturating_mul(work)).at_most(items);
    let (next, busy, cancelled) =
        (AtomicUsize::new(0), AtomicUsize::new(0), AtomicBool::new(false));
    let (failure, first_failed) = (Mutex::new(None), AtomicUsize::new(usize::MAX));
    // The caller's interrupt may fire on one thread only, so that thread tells the others.
    let interrupt = || {
        if cancelled.load(Ordering::Relaxed) {
            return Err(Error::Invalid("cancelled".into()));
        }
        options.poll()
    };
    let fail = |item: usize, error: Error| {
        let external = matches!(error, Error::External(_));
        let mut failure = failure.lock().expect("no holder panics");
        if !cancelled.load(Ordering::Relaxed)
            && (external || item < first_failed.load(Ordering::Relaxed))
        {
            *failure = Some(error);
            first_failed.store(item, Ordering::Relaxed);
            cancelled.store(external, Ordering::Relaxed);
        }
    };
    let threads = if workers.count() > 1 { Some(1) } else { options.threads };
    let inner = Options { threads, interrupt: Some(&interrupt), ..options.unwatched() };
    let chunk = (20_000 / work.max(1)).clamp(1, 64);
    let caller = std::thread::current();
    workers.run(0..workers.count(), |worker| {
        let inner = Options { progress: inner.progress.filter(|_| worker == 0), ..inner };
        busy.fetch_add(1, Ordering::SeqCst);
        loop {
            let first = next.fetch_add(chunk, Ordering::SeqCst);
            if first >= items.min(first_failed.load(Ordering::Relaxed)) {
                break;
            }
            let mut chunk = first..items.min(first + chunk);
            let outcome = interrupt().map_err(|error| (first, error));
            if let Err((item, error)) = outcome.and_then(|()| {
                chunk.try_for_each(|item| {
                    inner.scope(|| solve(item, &inner)).map_err(|error| (item, error))
                })
            }) {
                fail(item, error);
                break;
            }
        }
        busy.fetch_sub(1, Ordering::SeqCst);
        if worker > 0 {
            return caller.unpark();
        }
        while busy.load(Ordering::SeqCst) > 0 {
            std::thread::park_timeout(Duration::from_millis(20));
            interrupt().unwrap_or_else(|error| {
                if matches!(error, Error::External(_)) {
                    fail(0, error)
                }
            });
        }
    });
    failure.into_inner().expect("no holder panics").map_or(Ok(()), Err)
}
