"""The cost of one iteration."""

import bregman_ab as ab
import numba
import numpy as np
import oracles
import problems
import pytest


def numpy_literal(source, distortion, target, steps, gamma, epsilon=1e-4):
    """Algorithm 3 on whole matrices: it uses the sparsity of the basis, as ours does."""
    n, m = distortion.shape
    spread = distortion - distortion[:, -1:]
    budget, lever = target - source @ distortion[:, -1], spread[-1, -2]
    theta = np.zeros((n, m))
    theta[:, -1] = theta[-1, -2] = -np.inf
    for step in range(steps + 1):
        joint = np.exp(theta)
        joint /= joint.sum() + n + 1
        joint[-1, -2] = (budget - np.vdot(joint, spread)) / lever
        joint[:, -1] = source - joint.sum(axis=1)
        if step == steps:
            return joint
        omega = np.log(np.maximum(joint, epsilon))
        omega -= np.log(np.maximum(joint.sum(axis=0), epsilon))
        omega -= omega[:, -1:]
        theta -= (omega - omega[-1, -2] / lever * spread) / gamma


@numba.njit(fastmath={"contract", "reassoc", "arcp", "afn", "nsz"}, error_model="numpy")
def numba_literal(source, distortion, target, steps, gamma, epsilon=1e-4):
    """The same in loops, with no allocation and, like ours, no logarithm of a free cell."""
    n, m = distortion.shape
    spread = distortion - distortion[:, -1:]
    budget, lever = target - (source * distortion[:, -1]).sum(), spread[-1, -2]
    theta, joint = np.zeros((n, m)), np.zeros((n, m))
    rows, columns = np.zeros(n), np.zeros(m)
    for step in range(steps + 1):
        total, spent = n + 1.0, 0.0
        columns[:] = 0
        for x in range(n):
            row = 0.0
            for y in range(m - 1 - (x == n - 1)):
                mass = joint[x, y] = np.exp(theta[x, y])
                row += mass
                columns[y] += mass
                spent += mass * spread[x, y]
            rows[x] = row
            total += row
        extra = (budget - spent / total) / lever
        for y in range(m):
            columns[y] /= total
        columns[m - 2] += extra
        for x in range(n):
            rows[x] = source[x] - rows[x] / total - (extra if x == n - 1 else 0)
            columns[m - 1] += rows[x]
        if step == steps:
            joint /= total
            joint[:, -1], joint[-1, -2] = rows, extra
            break
        for y in range(m):
            columns[y] = np.log(max(columns[y], epsilon))
        for x in range(n):
            rows[x] = np.log(max(rows[x], epsilon)) - columns[m - 1]
        slope = (np.log(max(extra, epsilon)) - columns[m - 2] - rows[n - 1]) / lever
        log_total, log_clip = np.log(total), np.log(epsilon)
        for x in range(n):
            for y in range(m - 1 - (x == n - 1)):
                omega = max(theta[x, y] - log_total, log_clip) - columns[y] - rows[x]
                theta[x, y] -= (omega - slope * spread[x, y]) / gamma
    return joint


@pytest.mark.parametrize(("size", "steps", "targets"), [(3, 20_000, (200, 1)), (256, 200, (5, 2))])
def test_literal_iteration(compare, size, steps, targets):
    # The printed gamma is unstable at the larger size, and no two programs would agree.
    problem, target, gamma = (
        (oracles.PAPER, 1.5, 50.0) if size == 3 else (problems.random_source(size, size), 0.3, 1e5)
    )
    result = compare.ours(
        f"Literal iteration, {size}x{size}",
        lambda: ab.rate_distortion(
            *problem,
            exact_distortion=target,
            method="bregman-literal",
            gamma=gamma,
            tol=0,
            max_iter=steps,
        ),
        per=steps,
    )
    numba_literal(*problem, target, 1, gamma)
    for name, peer, goal in zip(
        ("NumPy", "Numba"), (numpy_literal, numba_literal), targets, strict=True
    ):
        seconds, joint = compare.time(lambda peer=peer: peer(*problem, target, steps, gamma))
        np.testing.assert_allclose(problem[0][:, None] * result.conditional, joint, atol=1e-9)
        compare.beside(name, seconds / steps, goal)
