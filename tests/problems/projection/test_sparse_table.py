"""A sparse seed stays sparse, and has the fit of its dense form."""

import copy
import itertools
import pickle
import subprocess
import sys
from pathlib import Path

import bregman_ab as ab
import numpy as np
import pandas as pd
import peers
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

pydata, polars = peers.Lazy("sparse"), peers.Lazy("polars")

SEED = np.array([[4.0, 0, 1, 0], [2, 3, 0, 0], [0, 5, 6, 0]])
MARGINS = [np.array([5.0, 7, 8]), np.array([6.0, 8, 6, 0])]
# Its square is past the limit on a dense array, so a test of this size fails if one is formed.
LARGE = 70_000


def ras(seed, rows, columns, sweeps=500):
    seed, right = sparse.csr_array(seed), np.ones(len(columns))
    for _ in range(sweeps):
        left = rows / (seed @ right).clip(1e-300)
        right = columns / (left @ seed).clip(1e-300)
    return sparse.diags_array(left) @ seed @ sparse.diags_array(right)


def planted(size, per_row=6):
    """Return a seed, and its fit to the margins of that fit."""
    rng = np.random.default_rng(0)
    rows = np.tile(np.arange(size), per_row)
    columns = np.concatenate([rng.permutation(size) for _ in range(per_row)])
    seed = sparse.csr_array((rng.uniform(0.5, 2, len(rows)), (rows, columns)))
    left, right = (sparse.diags_array(rng.uniform(0.5, 2, size)) for _ in range(2))
    return seed, left @ seed @ right


def in_a_corner(small):
    array = sparse.coo_array(small)
    array.resize((LARGE, LARGE))
    return array


def padded(margin):
    return np.pad(np.asarray(margin, float), (0, LARGE - len(margin)))


@pytest.mark.parametrize("kind", ["array", "matrix"])
@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "lil", "dok", "dia", "bsr"])
def test_every_scipy_format_has_the_fit_of_a_ras_loop(layout, kind):
    result = ab.fit_table(getattr(sparse, f"{layout}_{kind}")(SEED.astype(int)), MARGINS)
    assert (type(result.sparse_table), type(result.table)) == (sparse.csr_array, np.ndarray)
    assert_allclose(result.table, ras(SEED, *MARGINS).toarray(), atol=1e-11)
    assert_array_equal(result.sparse_table.toarray(), result.table)
    assert result.table is result.table


def test_duplicates_and_stored_zeros_are_read_without_changing_the_seed():
    values, columns = np.array([1.0, 5, 0, -1, 3, 2, 6, 5]), np.array([2, 0, 1, 0, 1, 0, 2, 1])
    by_rows = sparse.csr_array((values, columns, [0, 4, 6, 8]), (3, 4))
    for seed in (by_rows.tocoo(copy=True), by_rows):
        before = pickle.dumps((seed.data, seed.tocoo().coords))
        result = ab.fit_table(seed, MARGINS)
        assert pickle.dumps((seed.data, seed.tocoo().coords)) == before
        seed.data[:], result.sparse_table.data[:] = 1, 1
        assert result.sparse_table.nnz == 6
        assert_allclose(result.table, ab.fit_table(SEED, MARGINS).table)


@given(st.integers(0, 2**32), st.sampled_from(["plain", "normalize", "skip", "narrow"]))
def test_a_sparse_seed_has_the_fit_of_its_dense_form(entropy, variant):
    rng = np.random.default_rng(entropy)
    shape = tuple(rng.integers(1, 8, rng.integers(1, 5)))
    seed = rng.uniform(0.5, 2, shape) * (rng.random(shape) < rng.choice([0.1, 0.4, 0.9]))
    counts = seed * rng.uniform(0.5, 2, shape) * (rng.random(shape) < rng.choice([0.7, 1]))
    seed.flat[0] = counts.flat[0] = 1
    every, margins = range(len(shape)), {}
    for axes in itertools.combinations(every, rng.integers(1, max(len(shape), 2))):
        totals = counts.sum(tuple(set(every) - set(axes)))
        if variant == "skip":
            totals[rng.random(totals.shape) < 0.3] = np.nan
        totals *= rng.uniform(1, 3) if variant == "normalize" else 1
        margins[axes[::-1]] = totals.T.astype(np.float32 if variant == "narrow" else float)
    options = {"normalize": variant == "normalize", "missing": "skip", "tol": 1e-7}
    dense, found = (ab.fit_table(s, margins, **options) for s in (seed, sparse.coo_array(seed)))
    accuracy = 1e-4 if variant == "narrow" else 1e-7
    assert_allclose(found.table, dense.table, atol=accuracy * dense.table.max())
    assert found.value == pytest.approx(dense.value, abs=accuracy)
    for result in (dense, found):
        assert result.sparse_table.format == ("csr" if len(shape) == 2 else "coo")
        assert_array_equal(result.sparse_table.toarray(), result.table)


def test_long_rows_are_summed_accurately():
    rng = np.random.default_rng(3)
    seed = rng.random((3, 20_000)) * (rng.random((3, 20_000)) < 0.9)
    best = seed * [[1], [2], [3]] * rng.uniform(0.5, 2, 20_000)
    result = ab.fit_table(sparse.csr_array(seed), [best.sum(1), best.sum(0)])
    assert_allclose(result.table, best, rtol=1e-11)


@pytest.mark.parametrize("layout", ["coo", "gcxs", "dok"])
def test_pydata_arrays_of_three_axes(layout):
    cube = np.stack([SEED, SEED[::-1] * 2])
    counts = pydata.COO.from_numpy(cube * np.arange(1, 25).reshape(cube.shape))
    margins = {(0, 1): counts.sum(axis=2), 2: counts.sum(axis=(0, 1))}
    found = ab.fit_table(pydata.COO.from_numpy(cube).asformat(layout), margins)
    assert_allclose(found.table, ab.fit_table(cube, margins).table)


def test_pydata_arrays_stay_sparse_unless_they_have_another_fill_value():
    seed = pydata.COO(np.tile([0, 5, LARGE - 1], (3, 1)), [1.0, 2, 3], shape=(LARGE,) * 3)
    totals = seed.sum(axis=(1, 2)) * 2
    assert_allclose(ab.fit_table(seed, [totals] * 3).sparse_table.data, [2, 4, 6])
    filled = pydata.COO.from_numpy(SEED + 1, fill_value=1)
    assert_allclose(ab.fit_table(filled, MARGINS).table, ab.fit_table(SEED + 1, MARGINS).table)


def test_the_sums_of_a_scipy_matrix_serve_as_margins():
    seed = sparse.csr_matrix(SEED)
    assert_allclose(ab.fit_table(seed, {0: 2 * seed.sum(1), 1: 2 * seed.sum(0)}).table, 2 * SEED)


@pytest.mark.parametrize(
    ("label", "same"),
    [
        (lambda m, name: pd.Series(m, [*"dcba"][: len(m)]), pd.testing.assert_frame_equal),
        (lambda m, name: xr.DataArray(m, {name: range(len(m))}), xr.testing.assert_allclose),
        (
            lambda m, name: {name: [*"abcd"][: len(m)], "n": m},
            lambda a, b: pd.testing.assert_frame_equal(pd.DataFrame(a), pd.DataFrame(b)),
        ),
    ],
)
def test_labelled_margins_label_the_table_also_after_pickling(label, same):
    margins = {k: label(margin, "xy"[k]) for k, margin in enumerate(MARGINS)}
    result = pickle.loads(pickle.dumps(ab.fit_table(sparse.csr_array(SEED), margins)))
    dense = ab.fit_table(SEED, margins)
    assert type(result.table) is type(dense.table)
    same(result.table, dense.table)
    assert_allclose(result.sparse_table.toarray(), dense.sparse_table.toarray())


def test_a_pickle_stays_small_after_the_table_was_read():
    seed, best = planted(1000)
    result = ab.fit_table(seed, [best.sum(1), best.sum(0)])
    assert_allclose(result.table, best.toarray())
    assert len(pickle.dumps(result)) < 20 * seed.nnz
    assert_array_equal(copy.deepcopy(result).table, result.table)


def test_an_old_pickle_has_a_sparse_table():
    old = pickle.loads((Path(__file__).parents[2] / "stored/version_4.pickle").read_bytes())
    assert_array_equal(old["table"].sparse_table.toarray(), old["table"].table)
    frame = pd.DataFrame({"from": [1, 0, 1], "to": [*"bab"], "n": [1.0, 2, 3]})
    result = ab.fit_table(frame, {"from": {0: 2, 1: 4}, "to": {"a": 2, "b": 4}})
    del vars(result)["_columns"], vars(result)["_cells"]
    assert_allclose(result.sparse_table.toarray(), [[2, 0], [0, 4]])


def test_options_work_where_the_dense_table_cannot_exist():
    seed, margins, seen = in_a_corner(SEED), [padded(margin) for margin in MARGINS], []
    result = ab.fit_table(seed, margins, callback=seen.append)
    assert_allclose(result.sparse_table[:3, :4].toarray(), ras(SEED, *MARGINS).toarray())
    assert seen[-1].iteration == result.iterations
    assert ab.fit_table(seed, margins, init=result).iterations <= 1
    assert ab.fit_table(seed, [0 * margin for margin in margins]).sparse_table.nnz == 0
    with pytest.raises(ab.TooLargeError, match="read sparse_table"):
        _ = result.table


@pytest.mark.parametrize(
    ("seed", "margins", "message"),
    [
        (SEED, ([5, 7, 9], [6, 8, 6]), "disagree by 1.*to the grand total"),
        (SEED, ([5, 7, 8], [6, 8, 5, 1]), r"axis 1 asks for 1 at \[3\]"),
        (SEED, ([15, 2, 3], [6, 8, 6]), "and the zeros of the seed: every table"),
        (SEED * [1, -1, 1, 1], MARGINS, r"seed is -3 at \[1, 1\]"),
        (SEED * [1, 1, np.nan, 1], MARGINS, r"seed is NaN at \[0, 2\]"),
        (SEED * [1, 1, 1j, 1], MARGINS, r"seed\[0, 2\] is complex"),
        (SEED * 0, MARGINS, "seed is all zero"),
    ],
)
def test_errors_need_no_dense_table(seed, margins, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ab.fit_table(in_a_corner(seed), [padded(margin) for margin in margins])


@pytest.mark.parametrize("form", ["pandas", "series", "polars"])
def test_a_long_trip_table_stays_sparse(form):
    seed, best = planted(LARGE, 4)
    cells = seed.tocoo()
    order = np.random.default_rng(1).permutation(cells.nnz)
    origins, destinations = cells.row[order], cells.col[order]
    trips = {"origin": origins, "destination": destinations, "trips": cells.data[order]}
    trips = polars.DataFrame(trips) if form == "polars" else pd.DataFrame(trips)
    if form == "series":
        trips = trips.set_index(["origin", "destination"])["trips"]
    # A zone without trips may be absent from the seed.
    margins = {"origin": pd.Series([*best.sum(1), 0]), "destination": pd.Series(best.sum(0))}
    result = ab.fit_table(trips, margins)
    assert type(result.table) is type(trips)
    fitted = result.table if form == "series" else result.table["trips"]
    assert_allclose(fitted.to_numpy(), best[origins, destinations])
    assert abs(result.sparse_table - best).max() < 1e-8


def test_a_sparse_long_frame_may_repeat_cells_and_serve_many_zones(monkeypatch):
    rng = np.random.default_rng(2)
    seed = pd.DataFrame({"a": np.arange(900) % 300, "n": rng.integers(1, 9, 900)})
    seed["b"] = (seed["a"] + rng.integers(2, size=900)) % 300
    seed.loc[:9, "n"] = 0
    counts = pd.concat([seed.assign(zone=z, n=seed["n"] * rng.uniform(1, 2, 900)) for z in "xy"])
    margins = [counts.groupby(["zone", axis])["n"].sum() for axis in "ab"]
    found = ab.fit_table(seed, margins)
    monkeypatch.setattr("bregman_ab._input.tables._SMALL_TABLE", np.inf)
    pd.testing.assert_frame_equal(found.table, ab.fit_table(seed, margins).table)
    by_zone = counts.groupby(["a", "zone"])["n"].sum().unstack()
    assert_allclose(found.sparse_table.toarray().sum(axis=1), by_zone)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_contact_map_of_full_size_takes_little_memory():
    script = """
import re, numpy as np, bregman_ab as ab
from scipy import sparse
rng, size = np.random.default_rng(0), 100_000
cells = np.tile(np.arange(size), 6), np.concatenate([rng.permutation(size) for _ in range(6)])
seed = sparse.csr_array((rng.uniform(0.5, 2, 6 * size), cells))
fitted = ab.fit_table(seed, [np.ones(size), np.ones(size)]).sparse_table
assert max(abs(fitted.sum(axis) - 1).max() for axis in (0, 1)) < 1e-9
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""
    assert int(subprocess.check_output([sys.executable, "-c", script])) < 500_000


@pytest.mark.parametrize("form", [sparse.csr_array, lambda seed: seed.toarray()])
@pytest.mark.parametrize("draw", range(4))
def test_single_precision_margins_of_a_seed_that_falls_into_parts(draw, form):
    """Scaling one margin to the other's sum would put a conflict into the part of one cell."""
    rng = np.random.default_rng(draw)
    large = sparse.random_array((1500, 1500), density=0.01, rng=rng) + sparse.eye_array(1500)
    seed = sparse.block_diag([large, [[0.01]]], "csr")
    truth = seed.copy()
    truth.data *= rng.lognormal(size=truth.nnz)
    margins = [np.asarray(truth.sum(axis=axis), "f4").ravel() for axis in (1, 0)]
    result = ab.fit_table(form(seed), margins)
    assert result.converged
    for axis, margin in zip((1, 0), margins, strict=True):
        np.testing.assert_allclose(result.sparse_table.sum(axis=axis), margin, rtol=5e-7)


@pytest.mark.parametrize("kind", [np.uint8, np.int8, bool])
def test_repeated_cells_of_a_small_type_are_counted(kind):
    rows, columns = np.repeat([[0, 0, 1, 1], [0, 1, 0, 1]], [256, 1, 1, 1], axis=1)
    seed = sparse.coo_array((np.ones(len(rows), kind), (rows, columns)))
    # The fit keeps the odds ratio of 256, so the diagonal is 16 times the rest.
    assert ab.fit_table(seed, [[1, 1], [1, 1]]).table[0, 0] == pytest.approx(16 / 17)


def test_a_list_of_unnamed_series_with_the_same_labels_goes_by_position():
    margins = [pd.Series([1, 2, 3.0]), pd.Series([2, 2, 2.0])]
    table = ab.fit_table(sparse.csr_array(np.ones((3, 3))), margins).table
    np.testing.assert_allclose(table, np.outer(*margins) / 6)
