"""`auto` beside our other methods, on a varied set of problems."""

import time
import warnings

import pytest
import variety
from conftest import best_time


def time_within(solve, method, limit):
    """Return a method's time, or infinity if it does not apply or takes more than `limit`."""
    start = time.perf_counter()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # Watching slows a run, so this one gets time to spare, and is not the one that counts.
            result = solve(
                method=method, callback=lambda _: time.perf_counter() - start > 2 * limit
            )
    except ValueError:
        return float("inf")
    return best_time(lambda: solve(method=method), 0.1)[0] if result.converged else float("inf")


@pytest.mark.parametrize("name", variety.PROBLEMS)
def test_auto(rows, against, name):
    solve = variety.PROBLEMS[name]()
    if against:
        against.offer(f"`auto`, {name}", solve)
    assert solve().converged
    ours = min(best_time(solve, 0.05)[0] for _ in range(4))
    other = min(time_within(solve, method, 2 * ours) for method in ("em", "blahut", "bregman"))
    rows.append({"kind": "choice", "problem": name, "seconds": ours, "over": ours / other})
