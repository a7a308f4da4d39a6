"""Times both sides of each comparison in one run, and records the rows for `report`."""

import gc
import json
import sys
import time
from pathlib import Path

import bregman_ab as ab
import pytest
import report
from threadpoolctl import threadpool_info, threadpool_limits

sys.path.append(str(Path(__file__).parents[1] / "tests"))

RECORD = {}
# A call of more seconds than this is not repeated.
LONG = 5


def best_time(function, budget=1.0):
    """Return the least time of a call, and its result. Calls go on for `budget` seconds."""
    times = []
    gc.collect()
    while sum(times) < budget and len(times) < 2000:
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


def on_its_best_threads(timed):
    """Return the quicker `(seconds, ...)` of a peer's runs with all BLAS threads and with one."""
    runs = []
    for threads in (None, 1):
        with threadpool_limits(threads):
            runs.append(timed())
    return min(runs, key=lambda run: run[0])


class Comparison:
    """`ours` times our side under pytest-benchmark; `beside` adds a row of the table."""

    def __init__(self, benchmark, rows, against):
        self.benchmark, self.rows, self.against, self.function = benchmark, rows, against, None

    def ours(self, work, function, per=1):
        if self.against:
            self.against.offer(work, function, per)
        # Idle BLAS threads of the last peer spin for a while, and would take a core.
        time.sleep(0.3)
        once, _ = best_time(function, 0.05)
        rounds = 1 if once > LONG else min(max(int(1 / once), 3), 2000)
        result = self.benchmark.pedantic(function, rounds=rounds)
        self.work, self.function, self.per = work, function, per
        self.seconds = self.benchmark.stats.stats.min / per
        return result

    def time(self, peer, budget=1.0):
        """Time the peer in turns with our side, so that both meet the machine in the same moods."""
        runs = []
        for _ in range(4):
            runs.append(best_time(peer, budget / 4))
            if runs[-1][0] > LONG:
                break
            if self.function:
                time.sleep(0.2)
                self.seconds = min(self.seconds, best_time(self.function, budget / 4)[0] / self.per)
        return min(runs, key=lambda run: run[0])

    def time_loop(self, peer):
        """As `time`, with the better of one BLAS thread and all."""
        return on_its_best_threads(lambda: self.time(peer))

    def beside(self, peer, seconds, target, errors=(None, None), kind="peer"):
        self.benchmark.extra_info[peer] = seconds / self.seconds
        self.rows.append(
            {"kind": kind, "work": self.work, "peer": peer, "ours": self.seconds,
             "theirs": seconds, "target": target, "errors": errors}
        )  # fmt: skip

    def beside_yardstick(self, name, seconds, target, errors=(None, None)):
        """For what no user would choose in our place: our own other ways, or a bare product."""
        self.beside(name, seconds, target, errors, "yardstick")

    def alone(self, gap):
        """For work that has nothing to stand beside."""
        self.rows.append({"kind": "alone", "work": self.work, "ours": self.seconds, "gap": gap})


@pytest.fixture
def rows(request):
    return RECORD.setdefault(request.node.nodeid, [])


@pytest.fixture
def against(pytestconfig):
    """The worker of `against.py`, or None in a run beside the peers."""
    return pytestconfig.pluginmanager.get_plugin("against")


@pytest.fixture
def compare(benchmark, rows, against):
    return Comparison(benchmark, rows, against)


def pytest_terminal_summary(terminalreporter):
    kernels = {pool.get("architecture") for pool in threadpool_info()} - {None}
    terminalreporter.write_line(f"\nOn {ab.instruction_set()}, BLAS on {', '.join(kernels)}")
    for name, table in report.tables(RECORD).items():
        if name != "headline" and not table.endswith("--:|"):
            terminalreporter.write_line(f"\n{table}")
    # A run of some benchmarks renews only their rows.
    earlier = json.loads(report.RECORD.read_text()) if report.RECORD.exists() else {}
    report.RECORD.parent.mkdir(exist_ok=True)
    report.RECORD.write_text(json.dumps(earlier | RECORD))
