"""Each problem takes exactly the methods that the manual's table gives it."""

from functools import partial
from pathlib import Path

import bregman_ab as ab
import numpy as np
import pytest
from bregman_ab import quantum

PAGE = (Path(__file__).parents[2] / "docs/methods.md").read_text("utf-8")
HEAD, _, *ROWS = (
    [cell.strip(" `") for cell in line.split("|")[1:-1]]
    for line in PAGE[PAGE.index("| Problem | `em` |") :].split("\n\n")[0].splitlines()
)
TABLE, FLIP, SIGN = [[0.9, 0.1], [0.2, 0.8]], np.array([[0, 1], [1, 0]]), np.diag([1, -1])
KETS, DAMPING = [[1, 0], [0.6, 0.8]], [[[1, 0], [0, 0.8]], [[0, 0.6], [0, 0]]]
BINARY = partial(ab.rate_distortion, [0.7, 0.3], FLIP)
SOLVERS = {
    "Rate-distortion at a `beta": [partial(BINARY, beta=3)],
    "Rate-distortion at a distortion": [partial(BINARY, max_distortion=0.1)],
    "Rate-distortion at a rate": [partial(BINARY, max_rate=0.1)],
    "Capacity of a matrix, a constellation or states": [
        partial(ab.channel_capacity, TABLE),
        partial(ab.channel_capacity, ab.channels.Constellation([-1, 0, 1])),
        partial(quantum.cq_capacity, KETS),
    ],
    "Free reproductions, parametric channels": [
        partial(ab.rate_distortion, None, ab.PointDistortion([0, 1, 5], None), beta=3),
        partial(ab.channel_capacity, ab.channels.Gaussian(2)),
    ],
    "Tables, survey weights, transport": [
        partial(ab.fit_table, TABLE, {0: [1, 2], 1: [2, 1]}),
        partial(ab.calibrate_weights, TABLE, [1, 2]),
        partial(ab.entropic_transport, [1, 2], None, TABLE, 0.1),
    ],
    "Mixtures, the bottleneck, quantum rate-distortion": [
        partial(ab.mixture_proportions, TABLE),
        partial(ab.information_bottleneck, TABLE, beta=5),
        partial(quantum.rate_distortion, np.eye(2) / 2, max_distortion=0.25),
    ],
    "The quantum bottleneck": [partial(quantum.information_bottleneck, [1, 1], KETS, beta=5)],
    "Objectives and divergences of distributions": [
        partial(ab.minimize, np.log, ab.Simplex(3), ([0, 1, 2], 0.8)),
        partial(ab.minimum_divergence, ([0, 1, 2], 0.8)),
    ],
    "Objectives and divergences of states": [
        partial(ab.minimize, lambda _: SIGN, quantum.States(2), ([FLIP], [0.6])),
        partial(quantum.minimum_divergence, ([SIGN], [0.2])),
    ],
    "Unique information, key rates, tomography": [
        partial(ab.unique_information, np.arange(1, 9).reshape(2, 2, 2)),
        partial(quantum.key_rate, [np.eye(2)], [np.diag([1, 0]), np.diag([0, 1])], ([FLIP], [0.6])),
        partial(quantum.tomography, np.eye(2), [3, 1]),
    ],
    "Assisted capacity, coherent information": [
        partial(quantum.ea_capacity, DAMPING),
        partial(quantum.coherent_information, DAMPING),
    ],
}


@pytest.mark.filterwarnings("ignore::bregman_ab.ConvergenceWarning")
@pytest.mark.parametrize("row", ROWS, ids=lambda row: row[0])
def test_row(row):
    for solve in SOLVERS[row[0]]:
        for method, ticked in [("auto", True), *zip(HEAD[1:], row[1:], strict=True)]:
            if ticked:
                result = solve(method=method, max_iter=5)
                assert result.method == method
                assert type(result.lower) is type(result.upper) is float
            else:
                with pytest.raises(ValueError, match=r"method|blahut|bregman"):
                    solve(method=method, max_iter=5)
