"""Mixtures whose likelihoods stay in the blocks of a Dask array."""

import tracemalloc

import bregman_ab as ab
import dask
import dask.array as da
import numpy as np
import pytest
from oracles import maps
from peers import pydata_sparse
from scipy import sparse

from .shared import local_cluster

RNG = np.random.default_rng(0)
SEEN, WEIGHTS = RNG.choice([-3, 0, 2], 3000) + RNG.normal(size=3000), RNG.random(3000)
LOGS = -((SEEN[:, None] - np.linspace(-6, 6, 24)) ** 2) / 2
CUT = np.where(LOGS > -6, np.exp(LOGS), 0)


def assert_proved(result, likelihoods, weights=None, offset=0):
    bounds = np.add(maps.mixture_bounds(likelihoods, result.proportions, weights), offset)
    np.testing.assert_allclose((result.lower, result.upper), bounds, atol=1e-11, rtol=0)
    assert result.gap <= 1e-9


@pytest.mark.parametrize(
    "make",
    [
        lambda: da.from_array(CUT, (700, -1)),
        lambda: da.from_array(CUT, ((0, 1, 2999), (10, 14))),
        lambda: da.from_array(CUT.T.copy(), (-1, 1000)).T,
        lambda: da.from_array(CUT, (1000, -1))[da.ones(3000, chunks=1000) > 0],
        lambda: da.from_array(CUT, (1000, -1)).map_blocks(sparse.csr_matrix),
        lambda: da.from_array(CUT * 1e-200, (1000, -1)).map_blocks(sparse.coo_array) * 1e200,
        lambda: da.from_array(CUT, (1000, -1)).map_blocks(pydata_sparse.COO),
    ],
)
def test_any_blocks_give_the_matrixs_answer_and_posterior(make):
    weights = WEIGHTS * (np.arange(3000) >= 1000)
    result = ab.mixture_proportions(make(), weights)
    assert_proved(result, CUT, weights)
    assert isinstance(result.posterior(), da.Array)
    found, joint = result.posterior().compute(), CUT * result.proportions
    found = found if isinstance(found, np.ndarray) else found.todense()
    np.testing.assert_allclose(found, joint / joint.sum(axis=1, keepdims=True), atol=1e-14)


def test_logarithms_of_any_size_and_single_precision():
    shifts = RNG.uniform(-900, 900, (3000, 1))
    result = ab.mixture_proportions(da.from_array(LOGS + shifts, (800, -1)), log=True)
    assert_proved(result, np.exp(LOGS), offset=shifts.mean())
    single = CUT.astype(np.float32)
    assert_proved(ab.mixture_proportions(da.from_array(single, (800, -1))), single.astype(float))


def test_errors_name_the_row_of_the_whole_array():
    for value, message in [(np.nan, r"likelihoods\[2500, 0\] is NaN"), (0, "row 2500 of")]:
        bad = CUT.copy()
        bad[2500] = value
        with pytest.raises(ValueError, match=message):
            ab.mixture_proportions(da.from_array(bad, (1000, -1)))
    with pytest.raises(ValueError, match="weights has 5 entries"):
        ab.mixture_proportions(da.from_array(CUT), np.ones(5))


def test_the_local_scheduler_holds_a_few_blocks_at_a_time():
    seen = da.from_array(np.tile(SEEN, 8), 1000)
    likelihoods = seen.map_blocks(
        lambda own: np.exp(-((own[:, None] - np.linspace(-6, 6, 400)) ** 2) / 2),
        new_axis=1,
        chunks=(1000, 400),
    )
    with dask.config.set(scheduler="sync"):
        tracemalloc.start()
        ab.mixture_proportions(likelihoods, tol=0, max_iter=2)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < likelihoods.nbytes / 3


def test_a_worker_that_is_closed_during_the_solve_changes_no_bound():
    likelihoods = da.from_array(CUT, (400, -1)) * 1
    with local_cluster(n_workers=2, threads_per_worker=1) as (cluster, client):
        whole, closed = ab.mixture_proportions(likelihoods, history=True), []

        def close_a_worker(progress):
            if progress.iteration == 3:
                address, keys = max(client.has_what().items(), key=lambda own: len(own[1]))
                closed.extend(keys)
                client.sync(cluster.scheduler.remove_worker, address, stimulus_id="test")

        broken = ab.mixture_proportions(likelihoods, history=True, callback=close_a_worker)
        assert closed
        assert_proved(ab.mixture_proportions(likelihoods.map_blocks(sparse.csr_array)), CUT)
    assert_proved(broken, CUT)
    assert (broken.history.lower == whole.history.lower).all()
    assert (broken.history.upper == whole.history.upper).all()
