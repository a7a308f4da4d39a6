"""Times both sides of each comparison in one run, and prints one table of ratios."""

import gc
import importlib
import json
import sys
import time
from pathlib import Path

import bregman_ab as ab
import pytest
from threadpoolctl import threadpool_info

sys.path.append(str(Path(__file__).parents[1] / "tests"))

RATIOS = []
GROWTH = []
HONESTY = []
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


class Comparison:
    """`ours` times our side under pytest-benchmark; `beside` adds a row of the table."""

    def __init__(self, benchmark):
        self.benchmark, self.function = benchmark, None

    def ours(self, work, function, per=1):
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

    def beside(self, peer, seconds, target, accuracy=(None, None)):
        ratio = seconds / self.seconds
        self.benchmark.extra_info[peer] = ratio
        RATIOS.append(
            {"work": self.work, "peer": peer, "ours": self.seconds, "theirs": seconds,
             "ratio": ratio, "target": target, "accuracy": accuracy}
        )  # fmt: skip


@pytest.fixture
def compare(benchmark):
    return Comparison(benchmark)


@pytest.fixture(scope="session")
def release():
    """The first release under another name, so that both run in one process."""
    folder = Path(__file__).parents[1] / ".benchmarks" / "release"
    if not (folder / "first_release").exists():
        pytest.skip("`make bench` builds the first release from the git history")
    sys.path.append(str(folder))
    return importlib.import_module("first_release")


@pytest.fixture
def honesty():
    return HONESTY


@pytest.fixture
def growth():
    return GROWTH


def duration(seconds):
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9)):
        if seconds >= size or unit == "ns":
            return f"{seconds / size:.3g} {unit}"


def pytest_terminal_summary(terminalreporter):
    write = terminalreporter.write_line
    kernels = {pool.get("architecture") for pool in threadpool_info()} - {None}
    write(f"\nbregman-ab on {ab.instruction_set()}; BLAS kernels: {', '.join(sorted(kernels))}\n")
    write("| Work | Beside | Ours | Theirs | Ratio | Target | Our error | Their error |")
    write("|---|---|--:|--:|--:|--:|--:|--:|")
    for row in RATIOS:
        ratio, target = row["ratio"], row["target"]
        verdict = "" if target is None else f"{target:.3g}{'' if ratio >= target else ' **miss**'}"
        errors = ["" if error is None else f"{error:.0e}" for error in row["accuracy"]]
        shown = f"{ratio:.3g}" if ratio < 1000 else f"{ratio:.0f}"
        cells = [
            row["work"],
            row["peer"],
            duration(row["ours"]),
            duration(row["theirs"]),
            shown,
            verdict,
            *errors,
        ]
        write(f"| {' | '.join(cells)} |")
    if HONESTY:
        write("\n| Problem | `auto` | Over our best other method | Over the first release |")
        write("|---|--:|--:|--:|")
    for name, seconds, *ratios in HONESTY:
        cells = [
            f"{ratio:.2f}{' **miss**' if ratio > 1.25 else ''}" if ratio else "under 0.5"
            for ratio in ratios
        ]
        write(f"| {name} | {duration(seconds)} | {' | '.join(cells)} |")
    if GROWTH:
        write("\n| Problem | Size | Time | Iterations | Gap | Extra memory | In inputs |")
        write("|---|---|--:|--:|--:|--:|--:|")
    for name, size, seconds, iterations, gap, extra, given in GROWTH:
        memory = f"{extra / 1e6:.1f} MB | {extra / given:.2f}"
        write(f"| {name} | {size} | {duration(seconds)} | {iterations} | {gap:.0e} | {memory} |")
    record = Path(__file__).parents[1] / ".benchmarks" / "ratios.json"
    record.parent.mkdir(exist_ok=True)
    record.write_text(json.dumps(RATIOS))
