import numpy as np
import oracles
from bregman_ab import quantum
from oracles import matrix_log, random_state


def test_cq_capacity_finishes_where_plain_iteration_crawls():
    rng = np.random.default_rng(0)
    states = np.array([random_state(rng, 64) for _ in range(64)])
    result = quantum.cq_capacity(states, base="e", max_iter=50)
    divergences = (
        -oracles.von_neumann(states)
        - np.einsum("xij,ji->x", states, matrix_log(result.output)).real
    )
    np.testing.assert_allclose(np.tensordot(result.input, states, 1), result.output, atol=1e-14)
    assert divergences.max() - result.input @ divergences <= 1e-9
