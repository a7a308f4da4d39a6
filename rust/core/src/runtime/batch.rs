//! Runs many independent solves in parallel.
//!
//! Each worker takes the next chunk of items from a shared counter, and solves those items on one
//! thread. The calling thread is worker 0.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use super::threads::Workers;
use crate::{Error, Options, Result};

/// A guard that counts a worker as busy. If the worker panics, dropping the guard cancels the other
/// workers, and the panic reaches the caller once they have returned.
struct Busy<'a> {
    count: &'a AtomicUsize,
    cancelled: &'a AtomicBool,
}

impl<'a> Busy<'a> {
    fn new(count: &'a AtomicUsize, cancelled: &'a AtomicBool) -> Self {
        count.fetch_add(1, Ordering::SeqCst);
        Self { count, cancelled }
    }
}

impl Drop for Busy<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.cancelled.store(true, Ordering::Relaxed);
        }
        self.count.fetch_sub(1, Ordering::SeqCst);
    }
}

/// Calls `solve(item, options)` for each of the `items`, with options that have no history and no
/// callback. `work` is roughly the number of array entries that one item reads.
///
/// Returns the error of the failed item with the lowest index, so the error does not depend on
/// timing. An error from the caller's code, such as an interrupt, takes precedence and cancels all
/// items.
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
    // The caller's interrupt may fire on one thread only, as Python's signals do. That thread
    // passes the news to the others through `cancelled`.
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
            cancelled.fetch_or(external, Ordering::Relaxed);
        }
    };
    let threads = if workers.count() > 1 { Some(1) } else { options.threads };
    let inner = Options { threads, interrupt: Some(&interrupt), ..options.unwatched() };
    // Small items are taken several at a time, so that the workers rarely contend for the counter.
    let chunk_length = (20_000 / work.max(1)).clamp(1, 64);
    let caller = std::thread::current();
    workers.run(0..workers.count(), |worker| {
        let inner = Options { progress: inner.progress.filter(|_| worker == 0), ..inner };
        let working = Busy::new(&busy, &cancelled);
        loop {
            let first = next.fetch_add(chunk_length, Ordering::SeqCst);
            if first >= items.min(first_failed.load(Ordering::Relaxed)) {
                break;
            }
            let mut chunk = first..items.min(first + chunk_length);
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
        drop(working);
        if worker > 0 {
            return caller.unpark();
        }
        // The calling thread keeps polling the interrupt while it waits for the other workers.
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

#[cfg(test)]
mod tests {
    use std::panic::{AssertUnwindSafe, catch_unwind};
    use std::sync::mpsc;

    use super::*;

    /// Only a batch that hangs waits this long.
    const WATCHDOG: Duration = Duration::from_secs(20);

    /// Runs a batch on two threads, of which one panics. The items of the other thread end only
    /// when they are interrupted. Returns the message of the panic that reaches the caller.
    fn panic_of_batch(on_caller: bool) -> Option<&'static str> {
        let (answer, answered) = mpsc::channel();
        std::thread::spawn(move || {
            let (caller, both) = (std::thread::current().id(), std::sync::Barrier::new(2));
            let solve = |_, options: &Options<'_>| {
                both.wait();
                assert!((std::thread::current().id() == caller) != on_caller, "a bug");
                loop {
                    options.poll()?;
                    std::thread::yield_now();
                }
            };
            let options = Options { threads: Some(2), ..Options::default() };
            let outcome = catch_unwind(AssertUnwindSafe(|| for_each(2, 1 << 30, &options, solve)));
            answer.send(outcome.err().and_then(|panic| panic.downcast_ref::<&str>().copied()))
        });
        answered.recv_timeout(WATCHDOG).expect("the batch hangs")
    }

    #[test]
    fn a_panic_on_a_helper_ends_the_batch_and_reaches_the_caller() {
        assert_eq!(panic_of_batch(false), Some("a bug"));
    }

    #[test]
    fn a_panic_on_the_calling_thread_ends_the_helpers() {
        assert_eq!(panic_of_batch(true), Some("a bug"));
    }
}
