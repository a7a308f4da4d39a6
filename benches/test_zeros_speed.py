"""Zeros and conflicts, each beside the same work without them."""

import itertools
from functools import partial

import bregman_ab as ab
import numpy as np
import pandas as pd
import problems
import pytest

WITHIN_THREE_TIMES = 1 / 3


def raking():
    """Return 100,000 units in 2,000 areas, and totals that some weights meet."""
    rng = np.random.default_rng(0)
    sizes = {"area": 2000, "age": 8, "sex": 2}
    units = pd.DataFrame({name: rng.integers(size, size=100_000) for name, size in sizes.items()})
    units["region"] = units["area"] // 100
    weights = pd.Series(rng.lognormal(size=len(units)))
    return units, {name: weights.groupby(units[name]).sum() for name in units}


def refusal(solve):
    with pytest.raises(ab.InfeasibleError):
        solve()


def test_an_empty_category(compare):
    units, totals = raking()
    more = {**totals, "area": totals["area"].reindex(range(2001), fill_value=0)}
    ours = compare.ours(
        "Raking, 2,000 categories and an empty one", lambda: ab.calibrate_weights(units, more)
    )
    seconds, theirs = compare.time(lambda: ab.calibrate_weights(units, totals))
    compare.beside_yardstick("ours without it", seconds, WITHIN_THREE_TIMES, (ours.gap, theirs.gap))


@pytest.mark.parametrize(
    ("conflict", "change"), [("in their sums", [1]), ("within regions", [1, -1])]
)
def test_totals_that_conflict(compare, conflict, change):
    units, totals = raking()
    wrong = {**totals, "region": totals["region"] + np.pad(change, (0, 20 - len(change)))}
    compare.ours(
        f"Raking, refusal of totals that conflict {conflict}",
        partial(refusal, lambda: ab.calibrate_weights(units, wrong)),
    )
    seconds, _ = compare.time(lambda: ab.calibrate_weights(units, totals))
    compare.beside_yardstick("our solve without the conflict", seconds, WITHIN_THREE_TIMES)


@pytest.mark.parametrize("reg", [1e-2, 1e-3])
def test_empty_bins(compare, reg):
    source, target, cost = problems.planar_transport(2000)
    is_used = np.arange(2000) % 50 == 0
    sparse_target, kept = target * is_used, np.ascontiguousarray(cost[:, is_used])
    ours = compare.ours(
        f"Transport, 2000 x 2000 with 98% of the targets empty, reg {reg:g}",
        lambda: ab.entropic_transport(source, sparse_target, cost, reg),
    )
    seconds, theirs = compare.time(
        lambda: ab.entropic_transport(source, target[is_used], kept, reg)
    )
    compare.beside_yardstick(
        "ours on 2000 x 40", seconds, WITHIN_THREE_TIMES, (ours.gap, theirs.gap)
    )


def triple_margins(count):
    cells = np.random.default_rng(0).integers(12**4, size=count)
    table = np.bincount(cells, minlength=12**4).reshape((12,) * 4)
    return {axes: table.sum(6 - sum(axes)) for axes in itertools.combinations(range(4), 3)}


@pytest.mark.parametrize("count", [1040, 1900])
def test_a_log_linear_model_of_few_counts(compare, count):
    few, many = triple_margins(count), triple_margins(10_400)
    ours = compare.ours(
        f"Log-linear model, {count:,} counts in 12^4 cells", lambda: ab.fit_table(None, few)
    )
    seconds, theirs = compare.time(lambda: ab.fit_table(None, many))
    compare.beside_yardstick("ours on 10,400 counts", seconds, None, (ours.gap, theirs.gap))
