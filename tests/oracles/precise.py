"""Reference values in exact or in 60-digit arithmetic."""

from fractions import Fraction
from functools import cache

import mpmath
import numpy as np


def exact(values):
    return np.frompyfunc(Fraction, 1, 1)(np.asarray(values, float))


def products(rows, point):
    """Return rows @ point / sum(point), rounded once."""
    return (exact(rows) @ exact(point) / exact(point).sum()).astype(float)


def margin(certificate, rows, targets):
    """Return min(y @ A) - y @ c exactly."""
    weights = exact(certificate)
    return (weights @ exact(rows)).min() - weights @ exact(targets)


def least_divergence(rows, targets, reference):
    """Return min D(p || reference) under rows @ p = targets, by Newton's method on the dual."""
    return _least_divergence(tuple(map(tuple, rows)), tuple(targets), tuple(reference))


# Every method of a solver asks for the same answer.
@cache
@mpmath.workdps(60)
def _least_divergence(rows, targets, reference):
    a, q = mpmath.matrix(np.asarray(rows).tolist()), mpmath.matrix(np.asarray(reference).tolist())
    a -= mpmath.matrix(np.asarray(targets).tolist()) * mpmath.ones(1, len(q))

    def weights(nu):
        return mpmath.matrix([w * mpmath.exp(t) for w, t in zip(q, a.T * nu, strict=True)])

    def weighted(now):
        """Return diag(now) @ a.T, without the square matrix."""
        return mpmath.matrix([[w * entry for entry in a[:, k]] for k, w in enumerate(now)])

    nu = mpmath.zeros(a.rows, 1)
    for _ in range(200):
        now = weights(nu)
        step = mpmath.lu_solve(a * weighted(now), a * now)
        if (step.T * a * now)[0] < 1e-30 * sum(now):
            return float(mpmath.log(sum(q) / sum(now)))
        while sum(weights(nu - step)) > sum(now):
            step /= 2
        nu -= step
    raise ArithmeticError("no distribution of full support meets the targets")
