"""Threads, forks, signals and memory caps."""

import os
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import bregman_ab as ab
import numpy as np
import pytest

PRELUDE = """
import os, signal, threading
import numpy as np
import bregman_ab as ab
rng, fair = np.random.default_rng(0), 1 - np.eye(2)
channel = rng.dirichlet(np.ones(800), size=800)
"""
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and signals")
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


def output_of(script, **environment):
    command = [sys.executable, "-c", PRELUDE + textwrap.dedent(script)]
    done = subprocess.run(
        command,
        env={**os.environ, **environment},
        capture_output=True,
        text=True,
        timeout=120,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@posix_only
def test_a_forked_child_solves_after_a_threaded_solve():
    script = """
    expected = ab.channel_capacity(channel, threads=2).value
    if (child := os.fork()) == 0:
        signal.alarm(60)
        os._exit(ab.channel_capacity(channel, threads=2).value != expected)
    print(os.waitpid(child, 0)[1])
    """
    assert output_of(script) == ["0"]


def test_eight_threads_get_the_same_bits_as_one():
    channels = np.random.default_rng(0).dirichlet(np.ones(750), size=(8, 750))

    def solve(channel):
        return ab.channel_capacity(channel, threads=2).input, ab.rate_distortion(
            None, channel, beta=9e3, threads=2
        ).output

    with ThreadPoolExecutor(8) as pool:
        np.testing.assert_array_equal(list(pool.map(solve, channels)), list(map(solve, channels)))


@posix_only
@pytest.mark.parametrize(
    "call",
    [
        "ab.channel_capacity(channel, **forever)",
        "ab.channel_capacity([[1, 0], [0.5, 0.5]], method='blahut', **forever)",
        "ab.rate_distortion(None, fair, beta=1, method='bregman-literal', **forever)",
        "ab.channel_capacity_batch(np.stack([channel] * 3), method='blahut', **forever)",
        "ab.information_bottleneck(channel[:200], 9, **forever)",
        "ab.entropic_transport(None, None, channel, 1e-9, **forever)",
        "ab.quantum.rate_distortion(np.eye(30) / 30, max_distortion=0.2, **forever)",
    ],
)
def test_ctrl_c_stops_a_solve_and_leaves_the_library_usable(call):
    # The timer's thread can run only if the solve has released the GIL.
    script = f"""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    forever = dict(tol=0, max_iter=10**15)
    threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
    try:
        {call}
    except KeyboardInterrupt:
        print(ab.channel_capacity(channel).status)
    """
    assert output_of(script) == ["converged"]


MEMORY = """
    import resource
    def kilobytes(name):
        return int(open('/proc/self/status').read().split(name + ':')[1].split()[0])
"""


@linux_only
def test_a_problem_past_a_memory_cap_is_refused():
    script = """
    resource.setrlimit(resource.RLIMIT_AS, (1024 * kilobytes('VmSize') + 2**29,) * 2)
    points = ab.PointDistortion(*[np.arange(1e4)] * 2)
    between_points = ab.rate_distortion(None, points, beta=1e-8, tol=1)
    for call in (
        lambda: between_points.conditional,
        lambda: ab.channel_capacity(np.broadcast_to(1e-4, (10**4, 10**4))),
        lambda: ab.information_bottleneck(np.ones((20000, 2)), 1),
        lambda: ab.minimize(np.log, ab.Simplex(10**8)),
    ):
        try:
            call()
        except ab.TooLargeError as error:
            print('free' in str(error))
    print(ab.channel_capacity(channel).status)
    """
    assert output_of(MEMORY + script) == ["True"] * 4 + ["converged"]


@linux_only
@pytest.mark.parametrize(
    ("call", "matrices"),
    [
        (
            "ab.rate_distortion(None, points, max_distortion=0.2)",
            1.5,
        ),
        ("ab.channel_capacity(given.reshape(-1, 50))", 1.0),
        ("ab.rate_distortion(None, given.reshape(50, -1), beta=200)", 2.0),
        ("ab.fit_table(given, {0: np.ones(200000), 1: np.full(50, 4000)})", 2.0),
        ("ab.calibrate_weights(given, means=given[:9999].mean(axis=0))", 0.2),
        ("ab.entropic_transport(None, None, given, 0.01)", 1.5),
    ],
)
def test_no_square_of_the_long_side_is_formed(call, matrices):
    script = f"""
    given = rng.dirichlet(np.ones(50), size=200000)
    points = ab.PointDistortion(rng.normal(size=20000), np.linspace(-4, 4, 500))
    before = kilobytes('VmRSS')
    print({call}.status, (kilobytes('VmHWM') - before) / 80000)
    """
    status, used = output_of(MEMORY + script)
    assert status == "converged"
    assert float(used) <= matrices


@linux_only
def test_sparse_constraints_stay_sparse():
    script = """
    from scipy import sparse
    table, eye, ones = rng.dirichlet(np.ones(40**3)), sparse.eye(40), np.ones((1, 40))
    sums = [sparse.kron(eye, ones, "csr"), sparse.kron(ones, eye, "csr")]
    pairs = [sparse.kron(eye, summing, "csr") for summing in sums]
    rows = sparse.vstack(pairs, "csr")
    before = kilobytes('VmRSS')
    result = ab.minimize(np.log, ab.Simplex(40**3), (rows, rows @ table), convex=True)
    used = 1024 * (kilobytes('VmHWM') - before) / rows.nnz
    first, second = ((pair @ table).reshape(40, 40) for pair in pairs)
    expected = first[:, :, None] * (second / second.sum(axis=1, keepdims=True))[:, None]
    print(result.status, abs(result.point / expected.ravel() - 1).max() < 1e-9, used)
    """
    status, agrees, bytes_per_entry = output_of(MEMORY + script)
    assert (status, agrees) == ("converged", "True")
    assert float(bytes_per_entry) < 500


def test_importing_loads_no_other_package():
    others = {"dit", "komm", "scipy", "pandas", "matplotlib", "tqdm", "qutip"}
    script = f"import sys; print(*{others} & set(sys.modules))"
    assert output_of(script) == []


@posix_only
def test_ctrl_c_ends_the_solves_of_a_thread_pool():
    script = """
    from concurrent.futures import ThreadPoolExecutor
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
    try:
        with ThreadPoolExecutor(2) as pool:
            forever = dict(method='blahut', tol=0, max_iter=10**15)
            ab.channel_capacity_batch([channel] * 4, executor=pool, **forever)
    except KeyboardInterrupt:
        print(threading.active_count() <= 2)
    """
    assert output_of(script) == ["True"]


@linux_only
def test_a_grid_of_256_by_256_fits_in_200_megabytes():
    script = """
    pixels = np.indices((256, 256)).reshape(2, -1).T
    image, between = 2 + np.sin(pixels @ [0.1, 0.03]), ab.PointDistortion(pixels, pixels)
    results = [
        ab.rate_distortion(image, between, max_distortion=30, tol=1e-2),
        ab.entropic_transport(image, None, between, 1000),
    ]
    print(*(own.status for own in results), kilobytes('VmHWM') < 200_000)
    """
    assert output_of(MEMORY + script) == ["converged", "converged", "True"]


@linux_only
def test_sixteen_bits_fit_in_a_gigabyte():
    script = """
    levels = np.arange(65536.0)
    source = np.exp(-abs(levels - 32768) / 6560)
    result = ab.rate_distortion(source, ab.PointDistortion(levels, levels), beta=0.05, base='e')
    print(result.status, kilobytes('VmHWM') < 2**20)
    """
    assert output_of(MEMORY + script) == ["converged", "True"]


LARGE = {
    "gaussian": "ab.channel_capacity, ab.channels.Gaussian(150)",
    "poisson": "ab.channel_capacity, ab.channels.Poisson(1e4)",
    "binomial": "ab.channel_capacity, ab.channels.Binomial(10000)",
    "free points": "partial(ab.rate_distortion, beta=9), None, "
    "ab.PointDistortion(rng.normal(size=(9000, 2)), None)",
    "costs": "ab.channel_capacity, rng.dirichlet([1, 1], 10**5), rng.random(10**5), 0.3",
    "curve": "partial(ab.capacity_cost_curve, costs=rng.random(400)), "
    "rng.dirichlet(np.ones(10**4), 2), [0, 1]",
    "mixture": "ab.mixture_proportions, sparse.eye(10**5, format='csr') + sparse.eye(10**5, k=1)",
    "sparse rows": "ab.minimum_divergence, "
    "(rows := sparse.random(1200, 9000, 0.01, random_state=rng), rows.mean(1))",
    "unique": "ab.unique_information, rng.random((35, 35, 35))",
    "table": "ab.fit_table, None, [np.ones(2000), np.ones(2000)]",
    "weights": "ab.calibrate_weights, rng.random((2 * 10**6, 2)), [1, 1]",
    "transport": "ab.entropic_transport, None, None, rng.random((2000, 2000)), 0.01",
    "table on a face": "ab.fit_table, np.tri(700), [np.ones(700)] * 2",
    "sparse table": "ab.fit_table, np.tri(2000) - np.tri(2000, k=-9), [np.ones(2000)] * 2",
    "limited weights": "partial(ab.calibrate_weights, ratio_limits=(0.1, 9)), "
    "{'area': np.arange(9000) % 1500}, {'area': dict.fromkeys(range(1500), 7)}",
    "sharp transport": "ab.entropic_transport, rng.random(900), None, rng.random((900, 900)), 1e-6",
    "crossed grids": "ab.entropic_transport, None, None, ab.PointDistortion("
    "*(np.indices(own).reshape(2, -1).T / own for own in [(2, 1500), (1500, 2)])), 0.1",
    "bottleneck": "ab.information_bottleneck, channel, 9",
    "tomography": "ab.quantum.tomography, rng.normal(size=(3000, 200)), np.ones(3000), 'all'",
    "states": "ab.quantum.minimum_divergence, None, None, np.eye(300) / 300",
}
# Enough iterations to reach each problem's Newton steps, where it has any.
ITERATIONS = {"table on a face": 120, "sparse table": 120, "sharp transport": 60}


@linux_only
@pytest.mark.parametrize("name", LARGE)
def test_under_any_memory_cap_a_solve_ends_or_is_refused(name):
    script = f"""
    from functools import partial
    from scipy import sparse
    solve, *arguments = {LARGE[name]}
    # OpenBLAS itself exits if it cannot make its buffers.
    np.linalg.eigh(channel[:300, :300] + 1j)
    for megabytes in [*np.geomspace(16, 400, 9), 4000]:
        if (child := os.fork()) == 0:
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            cap = 1024 * kilobytes('VmSize') + int(1e6 * megabytes)
            resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
            try:
                solve(*arguments, max_iter={ITERATIONS.get(name, 40)})
            except MemoryError:
                os._exit(7)
            os._exit(0)
        print(ended := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
        if ended == 0:
            break
    """
    *refused, last = output_of(MEMORY + script, OPENBLAS_NUM_THREADS="1")
    assert (set(refused), last) == ({"7"}, "0")


@posix_only
@pytest.mark.parametrize(
    "call",
    [
        "ab.rate_distortion(None, ab.PointDistortion(*[rng.random((5000, 4000))] * 2), beta=1)",
        "ab.minimum_divergence((a := scatter(9000, 40000, 1e-3, random_state=rng), a.mean(1)))",
    ],
)
def test_ctrl_c_is_heard_within_a_long_step(call):
    """Signal handlers run only when a solve polls, and these solves take no iteration."""
    script = f"""
    from scipy.sparse import random as scatter
    heard = []
    def listen(_, frame):
        heard.append((frame.f_code, frame.f_lasti))
        if heard[-20:].count(heard[-1]) == 20:
            raise KeyboardInterrupt
    signal.signal(signal.SIGALRM, listen)
    signal.setitimer(signal.ITIMER_REAL, 0.01, 0.01)
    try:
        {call[:-1]}, tol=0, max_iter=0)
    except KeyboardInterrupt:
        signal.setitimer(signal.ITIMER_REAL, 0)
        print(ab.channel_capacity(channel).status)
    """
    assert output_of(script) == ["converged"]


@linux_only
def test_no_code_reads_faers_global_parallelism():
    """A Rust program can set it to every core. Only its reader holds this text."""
    assert b"Global parallelism is disabled" not in Path(ab._core.__file__).read_bytes()
