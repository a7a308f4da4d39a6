"""Short loops for the greatest mean of log(likelihoods @ x). Each returns its gap."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu


def squarem(likelihoods, tol):
    """EM with squared extrapolation (Varadhan and Roland), guarded by the likelihood."""

    def step(point):
        mixed = likelihoods @ point
        growth = (1 / (len(mixed) * mixed)) @ likelihoods
        return (point * growth).clip(1e-100), np.log(growth.max()), mixed

    point, cap = np.ones(likelihoods.shape[1]) / likelihoods.shape[1], 4
    first, gap, mixed = step(point)
    best = np.log(mixed).mean()
    while gap > tol:
        second = step(first)[0]
        slope, bend = first - point, second - 2 * first + point
        length = np.clip(np.linalg.norm(slope) / np.linalg.norm(bend), 1, cap)
        far = point + length * (2 * slope + length * bend)
        far[far <= 0] = second[far <= 0] / 10
        point = step(far / far.sum())[0]
        first, gap, mixed = step(point)
        if np.log(mixed).mean() < best - 1e-14:
            point, cap = second, max(length / 4, 4)
            first, gap, mixed = step(point)
        elif length == cap:
            cap *= 4
        best = np.log(mixed).mean()
    return gap


def newton_solver(scaled, diagonal):
    """Return the inverse of scaled' scaled + diagonal, as a function."""
    hessian = scaled.T @ scaled
    if sparse.issparse(hessian):
        matrix = sparse.csc_array(hessian + sparse.diags_array(diagonal))
        return splu(matrix, "NATURAL", diag_pivot_thresh=0).solve
    factor = linalg.cho_factor(hessian + np.diag(diagonal + 1e-14 * hessian.diagonal()))
    return lambda side: linalg.cho_solve(factor, side)


def interior_point(likelihoods, weights, tol=1e-9):
    """Mehrotra's method. With the sum of x taken off the objective, only x >= 0 is left."""
    size = likelihoods.shape[1]
    point, dual = np.ones(size) / size, np.ones(size)

    def room(values, change):
        return 1 / max(1, (-change / values).max() / 0.99)

    for _ in range(200):
        mixed = likelihoods @ point
        growth = (weights / mixed) @ likelihoods
        if (gap := np.log(growth.max() * point.sum())) <= tol:
            break
        solve = newton_solver(likelihoods * (weights**0.5 / mixed)[:, None], dual / point)
        move = solve(growth - 1)
        turn = -dual * (1 + move / point)
        ahead = (point + room(point, move) * move) @ (dual + room(dual, turn) * turn)
        target = max(ahead**3 / (point @ dual) ** 2, 0.01 * min(gap, point @ dual)) / size
        products = target - move * turn
        move = solve(growth - 1 + products / point)
        turn = (products - dual * move) / point - dual
        point, dual = point + room(point, move) * move, dual + room(dual, turn) * turn
    return gap
