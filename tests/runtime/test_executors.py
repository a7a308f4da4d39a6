"""Batches and sweeps on threads, processes and Dask."""

import multiprocessing
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from unittest import mock

import bregman_ab as ab
import numpy as np
import pytest
from distributed import Event
from oracles import PAPER

from .shared import CHANNELS, DISTORTIONS, SOURCES, local_cluster


@pytest.fixture(scope="module", params=["threads", "processes", "dask"])
def executor(request):
    if request.param == "dask":
        with local_cluster(n_workers=2, threads_per_worker=1) as (_, client):
            yield client.get_executor()
    else:
        with (
            ThreadPoolExecutor(2)
            if request.param == "threads"
            else ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool
        ):
            yield pool


@pytest.mark.parametrize(
    ("sweep", "field"),
    [
        (lambda **k: ab.channel_capacity_batch(CHANNELS, **k), "values"),
        (lambda **k: ab.rate_distortion_batch(SOURCES[0], DISTORTIONS, beta=5, **k), "values"),
        (
            lambda **k: ab.rate_distortion_curve(
                *PAPER, distortions=np.arange(17) / 16, progress=True, **k
            ),
            "rates",
        ),
        (
            lambda **k: ab.capacity_cost_curve(CHANNELS[0], np.arange(5), points=12, **k),
            "capacities",
        ),
        (lambda **k: ab.information_bottleneck_curve([[9, 1], [1, 9]], points=12, **k), "values"),
        (
            lambda **k: ab.quantum.rate_distortion_curve(
                np.diag([0.7, 0.3]), betas=np.arange(8), **k
            ),
            "rates",
        ),
    ],
)
def test_executors_give_the_serial_answer(executor, sweep, field):
    np.testing.assert_allclose(
        getattr(sweep(executor=executor), field), getattr(sweep(), field), atol=1e-9, rtol=0
    )


def test_a_curve_of_points_on_an_executor(executor):
    curve = ab.rate_distortion_curve(*PAPER, points=17, executor=executor)
    expected = ab.rate_distortion_curve(*PAPER, distortions=curve.distortions)
    np.testing.assert_allclose(curve.rates, expected.rates, atol=1e-9, rtol=0)
    np.testing.assert_allclose(
        curve.distortions, ab.rate_distortion_curve(*PAPER, points=17).distortions, atol=0.03
    )


def test_an_error_from_an_executor_names_the_item(executor):
    with pytest.raises(ab.InfeasibleError, match="item 150:"):
        ab.rate_distortion_batch(
            *PAPER, max_distortion=np.where(np.arange(200) == 150, -1, 1), executor=executor
        )


def test_a_corrected_batch_runs_after_a_failed_one(executor):
    limits = np.where(np.arange(200) == 20, -1, 1)
    for _ in range(5):
        with pytest.raises(ab.InfeasibleError):
            ab.rate_distortion_batch(*PAPER, max_distortion=limits, executor=executor)
        assert ab.rate_distortion_batch(
            *PAPER, max_distortion=abs(limits), executor=executor
        ).converged.all()


def test_few_tasks_are_in_flight_and_threads_share_the_matrix():
    class Counting(ThreadPoolExecutor):
        futures, most = (), 0

        def submit(self, *arguments):
            self.futures += (super().submit(*arguments),)
            self.most = max(self.most, sum(not future.done() for future in self.futures))
            return self.futures[-1]

    distortion = np.random.default_rng(0).random((500, 500))
    tracemalloc.start()
    with Counting(2) as pool:
        ab.rate_distortion_batch(
            np.ones(500), distortion, beta=np.linspace(1, 2, 64), executor=pool
        )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert pool.most <= 3 < len(pool.futures)
    assert peak < distortion.nbytes


def test_a_dask_client_uses_workers_that_join_after_the_call():
    """Its four threads are kept busy, so that the tasks in flight can be counted."""
    with (
        local_cluster(n_workers=0, threads_per_worker=4) as (cluster, client),
        mock.patch("os.cpu_count", return_value=1),
    ):
        with ThreadPoolExecutor(1) as caller:
            gate = Event("go", client)
            held = [client.submit(gate.wait, pure=False, priority=9) for _ in range(4)]
            batch = caller.submit(ab.channel_capacity_batch, CHANNELS, executor=client)

            def tasks_reach(count):
                deadline = time.monotonic() + 60
                while (
                    len(cluster.scheduler.tasks) < len(held) + count and time.monotonic() < deadline
                ):
                    time.sleep(0.01)
                return len(cluster.scheduler.tasks) - len(held)

            first = tasks_reach(2)
            cluster.scale(1)
            later = tasks_reach(5)
            gate.set()
        assert (first, later) == (2, 5)
        np.testing.assert_array_equal(
            batch.result().values, ab.channel_capacity_batch(CHANNELS).values
        )


def test_dask_takes_a_law_that_pickle_alone_cannot_send():
    law = ab.channels.Family(lambda x: [x, 1 - x], 0, 1)
    with local_cluster(n_workers=1) as (_, client):
        curve = ab.capacity_cost_curve(law, costs=[0.1, 0.25], executor=client)
    entropies = [-(p * np.log2(p) + (1 - p) * np.log2(1 - p)) for p in (0.1, 0.25)]
    np.testing.assert_allclose(curve.capacities, entropies, atol=1e-8)
