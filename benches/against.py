"""Times our call of each benchmark on the installed build and on another, and prints the table.

``python benches/against.py FOLDER [pytest's arguments]``, where FOLDER holds the other package.
Each build runs the benchmarks in a process of its own, which times a call only when it is told to.
"""

import contextlib
import io
import multiprocessing
import os
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import report

# A build gets this many turns of at least `TURN` seconds, and no more once one has used `ENOUGH`.
TURNS, TURN, ENOUGH = 10, 0.025, 4


def accuracy(result):
    """Return the worst gap and the iterations, where a result has them."""
    gaps = getattr(result, "gaps", getattr(result, "gap", np.inf))
    iterations = getattr(result, "iterations", None)
    return (
        f"{np.max(gaps):.0e}" if np.isfinite(gaps).all() else "",
        "" if iterations is None else f"{np.sum(iterations):,}",
    )


def start_on_core(turn):
    """A process tends to stay on one core, and a shared machine's cores differ in speed."""
    if hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, [cores[turn % len(cores)]])
        os.sched_setaffinity(0, cores)


class Worker:
    """A plugin of pytest. It runs the benchmarks that are asked for, as far as our call."""

    __name__ = "against"

    def __init__(self, pipe):
        self.pipe, self.error = pipe, None

    def pytest_runtestloop(self, session):
        items = {item.nodeid: item for item in session.items}
        self.pipe.send((list(items), self.error))
        for name in iter(self.pipe.recv, None):
            self.error = None if name in items else "not collected"
            if name in items:
                session.config.hook.pytest_runtest_protocol(item=items[name], nextitem=None)
            self.pipe.send({"error": self.error})
        return True

    def pytest_exception_interact(self, call):
        self.error = call.excinfo.typename

    def offer(self, work, function, per=1):
        """Take turns at timing a call, and end the benchmark before its peers."""
        from conftest import best_time

        self.pipe.send({"work": work})
        for turn, _ in enumerate(iter(self.pipe.recv, False)):
            start_on_core(turn)
            seconds, result = best_time(function, TURN)
            self.pipe.send({"call": seconds, "per": per, "accuracy": accuracy(result)})
            del result
        pytest.skip()


def serve(pipe, folders, arguments):
    sys.path[:0] = folders
    # No summary, because it writes the record of the published tables.
    options = [str(Path(__file__).parent), "-q", "--no-summary", "-p", "no:cacheprovider"]
    with contextlib.redirect_stdout(io.StringIO()):
        pytest.main([*options, *arguments], [Worker(pipe)])


class Build:
    """One build's process, and what it has said about the current benchmark."""

    def __init__(self, folders, arguments):
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        context.Process(target=serve, args=(theirs, folders, arguments), daemon=True).start()

    def begin(self, name):
        self.said, self.times = {}, []
        self.pipe.send(name)

    def listen(self):
        self.said |= self.pipe.recv()

    def take_turn(self):
        self.pipe.send(True)
        self.listen()
        if self.is_waiting:
            self.times.append(self.said["call"])

    def end(self):
        if self.is_waiting:
            self.pipe.send(False)
            self.listen()

    @property
    def is_waiting(self):
        return "error" not in self.said

    @property
    def seconds(self):
        return min(self.times) / self.said["per"] if self.times else None


def measure(name, builds):
    for build in builds:
        build.begin(name)
    for build in builds:
        build.listen()
    # The BLAS threads that made the input spin for a while, and would take a core.
    time.sleep(0.15)
    for turn in range(TURNS):
        for build in builds[:: -1 if turn % 2 else 1]:
            if build.is_waiting:
                build.take_turn()
        if any(sum(build.times) > ENOUGH for build in builds):
            break
    for build in builds:
        build.end()


def row(name, now, then):
    times = [
        report.duration(build.seconds) if build.seconds else f"cannot ({build.said['error']})"
        for build in (now, then)
    ]
    ratio = f"{now.seconds / then.seconds:.2f}" if now.seconds and then.seconds else ""
    gaps, iterations = zip(
        *(build.said.get("accuracy", ("", "")) for build in (now, then)), strict=True
    )
    return [now.said.get("work", name), *times, ratio, *gaps, *iterations]


def main(folder, *arguments):
    if not (Path(folder) / "bregman_ab").is_dir():
        sys.exit(f"{folder} holds no bregman_ab")
    now, then = builds = Build([], arguments), Build([str(Path(folder).resolve())], arguments)
    (names, error), _ = (build.pipe.recv() for build in builds)
    if error or not names:
        sys.exit(
            f"{error or 'No benchmark'} in the collection; see `pytest benches --collect-only`"
        )
    heads = [
        "Now",
        "Then",
        "Now / then",
        "Gap now",
        "Gap then",
        "Iterations now",
        "Iterations then",
    ]
    print(report.table(["Work"], heads, []))
    failed = False
    for name in names:
        measure(name, builds)
        print(f"| {' | '.join(row(name, now, then))} |", flush=True)
        failed |= not now.seconds
    for build in builds:
        build.pipe.send(None)
    return failed


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
