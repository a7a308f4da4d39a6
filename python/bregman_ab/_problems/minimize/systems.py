"""The Bregman systems that `minimize` runs on.

The core knows a few systems on flat vectors. Each class here says how its own points,
gradients and constraints map to one of those.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeGuard

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ... import _core
from ..._input.arrays import Floats, count, finite, matrix, numeric, vector
from ..._input.matrices import LIFT
from ..._runtime.errors import TooLargeError
from ..._runtime.run import Run

if TYPE_CHECKING:
    from ..._core import CoreSystem, Rows


class Problem(NamedTuple):
    """A minimisation as the core takes it."""

    exactly: Rows | None
    at_most: Rows | None = None
    precision: float = 0.0
    convex: bool = False
    strong_convexity: float | None = None
    start: Floats | None = None
    pivots: list[int] | None = None


class Functions(NamedTuple):
    """An objective of flat vectors. By default the value is the point times the gradient."""

    gradient: Callable[[Floats], Floats]
    value: Callable[[Floats], float] | None = None
    hessian: Callable[[Floats, Floats], Floats] | None = None


class System:
    """What `minimize` needs to know of a system. Use one of the subclasses."""

    _core: CoreSystem
    _size: int

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._size})"

    def _point(self, flat: Floats) -> NDArray[Any]:
        """Return the caller's point for one of the core's."""
        return flat

    def _gradient(self, name: str, given: Any) -> Floats:
        """Return the core's vector for the caller's Omega, or for a row of the constraints."""
        return self._checked(name, given)

    def _rows(self, name: str, given: Any) -> Floats:
        """Return the core's rows for one or several linear functions of the point."""
        rows = numeric(name, given)
        rows = rows.reshape(0, self._size) if rows.shape == (0,) else np.atleast_2d(rows)
        if rows.ndim != 2 or rows.shape[1] != self._size:
            raise ValueError(f"{name} has shape {rows.shape}; give rows of {self._size} entries")
        return finite(name, rows)

    def _theta(self, init: Any) -> Floats | None:
        """Return the core's natural parameter for a point to start from."""
        raise NotImplementedError

    def _checked(self, name: str, given: Any) -> Floats:
        values = vector(name, given)
        if len(values) != self._size:
            raise ValueError(f"{name} has {len(values)} entries; the system has {self._size}")
        return values

    def _columns(self) -> slice | NDArray[np.intp] | None:
        """Return the columns of a row that the core needs, if it needs no more than that."""
        return None


def is_pair(constraints: Any) -> TypeGuard[tuple[Any, Any]]:
    return isinstance(constraints, tuple | list) and len(constraints) == 2


def log_weights(weights: Floats) -> Floats:
    if not (finite("init", weights) >= 0).all() or not weights.any():
        raise ValueError("init must hold probabilities or counts: not negative, and not all zero")
    return np.asarray(np.log(np.maximum(weights / weights.max(), LIFT / len(weights))))


def _nearest(system: CoreSystem, rows: Floats, init: Floats, start: Floats | None = None) -> Floats:
    """Return the core's point with ``rows @ point == init`` that lies closest to the start."""
    problem = Problem((rows, finite("init", init)), start=start)
    try:
        with Run(None, 0, 0, "em") as settings:
            return _core.minimize(Functions(np.zeros_like), system, problem, settings)[1]
    except TooLargeError:
        raise
    except ValueError as error:
        raise ValueError("init is not a point of the system; start from one that is") from error


class Simplex(System):
    """Probability distributions on ``n`` symbols, under the Kullback-Leibler divergence."""

    def __init__(self, n: int) -> None:
        self._size = count("n", n)
        self._core = ("simplex", self._size, None)

    def _columns(self) -> slice | NDArray[np.intp]:
        return slice(None)

    def _theta(self, init: Any) -> Floats | None:
        return None if init is None else log_weights(self._checked("init", init))


class _FeatureSystem(System):
    """Points are ``[*(features @ u), sum(u)]`` for a vector u of the core's system."""

    def __init__(self, features: ArrayLike, kind: str) -> None:
        rows = finite("features", matrix("features", np.atleast_2d(numeric("features", features))))
        if not rows.size:
            raise ValueError("features is empty; give one row for each feature")
        self._lift = np.vstack([rows, np.ones(rows.shape[1])])
        self._size = len(self._lift)
        self._core = (kind, rows.shape[1], None)

    def _point(self, flat: Floats) -> Floats:
        return np.asarray(self._lift @ flat)

    def _gradient(self, name: str, given: Any) -> Floats:
        return np.asarray(self._checked(name, given) @ self._lift)

    def _rows(self, name: str, given: Any) -> Floats:
        return np.asarray(super()._rows(name, given) @ self._lift)

    def _inner_start(self, init: Any) -> Floats:
        return _nearest(self._core, self._lift, self._checked("init", init))


class ExponentialSystem(_FeatureSystem):
    """The paper's Example 1: the potential is sum_x exp(sum_j f_j(x) theta^j + theta^last).

    A point has d + 1 entries: the means of the d features under some distribution, then 1.

    Parameters
    ----------
    features : array_like, shape (d, n)
        ``features[j, x]`` is f_j(x).
    """

    def __init__(self, features: ArrayLike) -> None:
        super().__init__(features, "simplex")

    def _theta(self, init: Any) -> Floats | None:
        return None if init is None else log_weights(self._inner_start(init))


class QuadraticSystem(_FeatureSystem):
    """The paper's Example 2: the potential is sum_x (sum_j f_j(x) theta^j + theta^last)^2 / 2.

    A point has d + 1 entries: any d real numbers, then 1. The points are not bounded, so a lower
    bound needs ``strong_convexity``. For features that are orthonormal and sum to zero, the
    divergence is half the squared distance.

    Parameters
    ----------
    features : array_like, shape (d, n), or int
        ``features[j, x]`` is f_j(x). A number d stands for d orthonormal features.
    """

    def __init__(self, features: ArrayLike) -> None:
        if isinstance(features, int | np.integer):
            size = count("features", features) + 1
            _core.require_memory(size * size, 4)
            features = np.linalg.qr(np.ones((size, 1)), mode="complete")[0].T[1:]
        super().__init__(features, "euclidean")

    def _theta(self, init: Any) -> Floats | None:
        return None if init is None else self._inner_start(init)


class PotentialSystem(System):
    """The system of your own strictly convex potential. Its points are the potential's gradients.

    Nothing is normalised, and nothing says that the points are bounded, so a lower bound needs
    ``strong_convexity``.

    Parameters
    ----------
    potential : callable
        phi(theta); ``inf`` or NaN outside its domain.
    gradient : callable
        The gradient of phi at theta.
    theta : array_like
        A natural parameter inside the domain, from which runs start.
    """

    def __init__(
        self,
        potential: Callable[[Floats], float],
        gradient: Callable[[Floats], ArrayLike],
        theta: ArrayLike,
    ) -> None:
        if not (callable(potential) and callable(gradient)):
            raise TypeError("potential and gradient must be functions of theta")
        self._potential, self._mean = potential, gradient
        self._start = finite("theta", vector("theta", theta)).copy()
        self._size = len(self._start)
        self._core = ("potential", self._size, self._evaluate)

    def _evaluate(self, theta: Floats) -> tuple[float, Floats]:
        # A line search may try a step that overflows, and backs off by itself.
        with np.errstate(all="ignore"):
            value = float(self._potential(theta.copy()))
            if not math.isfinite(value):
                return math.inf, theta
            return value, self._checked("gradient(theta)", self._mean(theta))

    def _theta(self, init: Any) -> Floats | None:
        if init is None:
            return self._start
        # The projection onto that one point inverts the gradient.
        point, best = self._checked("init", init), (math.inf, self._start)

        def watched(theta: Floats) -> tuple[float, Floats]:
            nonlocal best
            value, mean = self._evaluate(theta.copy())
            if value < math.inf and (miss := float(abs(mean - point).max())) < best[0]:
                best = (miss, theta)
            return value, mean

        _nearest(("potential", self._size, watched), np.eye(self._size), point, self._start)
        return best[1]
