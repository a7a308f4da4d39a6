//! Ends a solve from deep inside its arithmetic, on an interrupt or for want of memory.
//!
//! Code that returns a `Result` calls [`poll`]. The vector kernels and the factorisations cannot fail
//! in any other way, so they return none: they unwind to the nearest [`guarded`] instead, which runs
//! no panic hook and frees all that the solve held. Where panics abort, nothing unwinds, and only the
//! polls remain. An error in the caller's own products never travels this way.

use std::any::Any;
use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use crate::{Error, Result};

/// Returns an error if the solve should end.
pub type Poll<'a> = &'a (dyn Fn() -> Result<()> + Sync);

/// Multiply-adds between two polls: a few milliseconds at most.
const WORK_PER_POLL: usize = 1 << 21;
/// A call of fewer multiply-adds ends within a few tenths of a second by itself.
pub const LONG_CALL: usize = 1 << 30;

thread_local! {
    /// The poll of the innermost guard on this thread.
    static POLL: Cell<Option<Poll<'static>>> = const { Cell::new(None) };
    /// The multiply-adds since the last poll.
    static WORK: Cell<usize> = const { Cell::new(0) };
}

struct Abandoned(Error);

/// Runs `solve`, and returns the error if it is abandoned.
#[allow(unsafe_code, reason = "a thread-local cannot name the lifetime of what it is lent")]
pub fn guarded<T>(poll: Option<Poll<'_>>, solve: impl FnOnce() -> Result<T>) -> Result<T> {
    let poll = poll.unwrap_or(&|| Ok(()));
    // SAFETY: the reference leaves the thread-local again below, whether or not `solve` unwinds,
    // and nothing that reads it keeps it.
    let outer = POLL.replace(Some(unsafe { std::mem::transmute::<Poll<'_>, Poll<'static>>(poll) }));
    let outcome = catch_unwind(AssertUnwindSafe(solve));
    POLL.set(outer);
    outcome.unwrap_or_else(|payload| match payload.downcast::<Abandoned>() {
        Ok(abandoned) => Err(abandoned.0),
        Err(panic) => resume_unwind(panic),
    })
}

/// Abandons the solve if `check` is an error, and a guard is there to take it.
pub fn abandon_on_error(check: Result<()>) {
    if let Err(error) = check
        && cfg!(panic = "unwind")
        && POLL.get().is_some()
    {
        abandon(error);
    }
}

/// Unwinds to the nearest guard, which may be that of the thread that this one helps.
pub fn abandon(error: Error) -> ! {
    resume_unwind(Box::new(Abandoned(error)))
}

/// Counts `work` multiply-adds, and abandons the solve now and then if it has been interrupted.
#[inline]
pub fn checkpoint(work: usize) {
    let done = WORK.get().saturating_add(work);
    WORK.set(if done < WORK_PER_POLL { done } else { 0 });
    if done >= WORK_PER_POLL {
        poll_now();
    }
}

/// An error if the solve on this thread has been interrupted.
pub fn poll() -> Result<()> {
    POLL.get().map_or(Ok(()), |poll| poll())
}

#[cold]
fn poll_now() {
    abandon_on_error(poll());
}

/// Makes a call of `work` multiply-adds that has no checkpoints of its own. A long one runs on
/// another thread while this one waits and polls; if the solve is abandoned, the call runs to its end
/// in the background, and its output is dropped.
pub fn poll_while_running<I: Send + 'static, T: Send + 'static>(
    work: usize,
    input: I,
    call: impl FnOnce(I) -> T + Send + Copy + 'static,
) -> T {
    checkpoint(work);
    if work < LONG_CALL || POLL.get().is_none() {
        return call(input);
    }
    let output = on_another_thread(Box::new(move || Box::new(call(input))));
    *output.downcast().expect("the call returns this type")
}

type Call = Box<dyn FnOnce() -> Box<dyn Any + Send> + Send>;

/// Not generic, so that the channels are compiled once.
fn on_another_thread(call: Call) -> Box<dyn Any + Send> {
    let ((give, take), (answer, answered)) = (mpsc::channel::<Call>(), mpsc::channel());
    let spawned = std::thread::Builder::new().spawn(move || {
        super::float_mode::standardise_for_good();
        take.recv().map(|call| answer.send(call()).is_ok())
    });
    let Ok(thread) = spawned else { return call() };
    give.send(call).expect("the thread waits for it");
    loop {
        match answered.recv_timeout(Duration::from_millis(20)) {
            Ok(output) => return output,
            Err(RecvTimeoutError::Timeout) => poll_now(),
            Err(RecvTimeoutError::Disconnected) => {
                resume_unwind(thread.join().expect_err("only a panic leaves no answer"))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicBool, Ordering};

    use super::*;
    use crate::runtime::threads::Workers;

    fn stop() -> Result<()> {
        Err(Error::Invalid("stop".into()))
    }

    fn spin() {
        loop {
            checkpoint(1000);
        }
    }

    #[test]
    fn an_interrupt_ends_the_helpers_of_a_sweep_too() {
        let outcome = guarded(Some(&stop), || {
            Workers::new(Some(3), usize::MAX).run(0..3, |_| spin());
            Ok(())
        });
        assert_eq!(outcome.unwrap_err().to_string(), "stop");
        checkpoint(usize::MAX);
    }

    #[test]
    fn a_helper_can_abandon_the_solve() {
        let outcome = guarded(None, || {
            Workers::new(Some(2), usize::MAX)
                .run(0..2, |job| abandon_on_error(if job == 1 { stop() } else { Ok(()) }));
            Ok(())
        });
        assert_eq!(outcome.unwrap_err().to_string(), "stop");
    }

    #[test]
    fn a_long_call_is_left_behind() {
        let (release, held) = mpsc::channel::<()>();
        let polled = AtomicBool::new(false);
        let second_time = || if polled.swap(true, Ordering::Relaxed) { stop() } else { Ok(()) };
        let wait = || Ok(poll_while_running(LONG_CALL, held, |held| held.recv().is_ok()));
        assert!(guarded(Some(&second_time), wait).is_err());
        release.send(()).expect("the call is still running");
        assert_eq!(
            guarded(None, || Ok(poll_while_running(LONG_CALL, 2, |two| two + 1))).unwrap(),
            3
        );
    }
}
