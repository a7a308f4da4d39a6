"""The Bregman systems that `minimize` runs on.

The core knows a few systems on flat vectors. Each class here says how its points,
gradients and constraints map to one of those.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ... import _core
from ..._errors import TooLargeError, warn_at_caller
from ..._input import (
    Array,
    Axis,
    Floats,
    Given,
    count,
    finite,
    linear,
    vector,
    weights,
)
from ..._runtime.run import Run
from .precision import Precision

if TYPE_CHECKING:
    from ..._core import Functions, Program, Rows
    from ..._core import System as CoreSystem


# A warm start's masses are raised to about this fraction of a uniform distribution's, because
# multiplicative steps can never leave a zero.
LIFT = 1e-10


class System:
    """What `minimize` needs to know of a system. Use one of the subclasses."""

    # The caller's size, and the core's system with its size.
    _size: int
    _kind: ClassVar[str]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._size})"

    @property
    def _inner_size(self) -> int:
        return self._size

    def _for_core(self, precision: Precision | None = None) -> CoreSystem:
        """Describe the system to the core. ``precision`` watches a caller's potential, if any."""
        return {"kind": self._kind, "size": self._inner_size, "potential": None}

    @staticmethod
    def _read_rows(name: str, given: Given, axis: Axis, symbols: Axis) -> Rows:
        """Read one or several linear functions of the point, each as a row."""
        return linear.functions(name, given, axis, symbols)

    def _rows(self, name: str, rows: Rows) -> Rows:
        """Convert rows from `_read_rows` to linear functions of the core's points."""
        shape = linear.shape(rows)
        if shape == (0, 0):
            return np.empty((0, self._size))
        if shape[1] != self._size:
            raise ValueError(
                f"{name} has shape {shape}; give rows of {self._size} entries"
                + linear.transposed(rows, width=self._size)
            )
        return rows if isinstance(rows, dict) else finite(name, rows)

    def _point(self, flat: Floats) -> Array:
        """Return the caller's point for one of the core's."""
        return flat

    def _labelled(self, point: Array, symbols: Axis) -> Array:
        return symbols.series(point)

    def _gradient(self, name: str, given: Given, symbols: Axis) -> Floats:
        """Return the core's vector for the caller's Omega."""
        return self._checked(name, vector(name, given, symbols))

    def _theta(self, init: Given, symbols: Axis) -> Floats | None:
        """Return the core's natural parameter for a point to start from."""
        raise NotImplementedError

    def _checked(self, name: str, values: Floats) -> Floats:
        if len(values) != self._size:
            raise ValueError(f"{name} has {len(values)} entries; the system has {self._size}")
        return values


def log_weights(masses: Floats) -> Floats:
    """Return the logarithms of a warm start, up to a constant, with its zeros lifted."""
    return np.asarray(np.log(np.maximum(masses / masses.max(), LIFT / len(masses))))


def _nearest(system: CoreSystem, rows: Floats, init: Floats, start: Floats | None = None) -> Floats:
    """Return the core's point with ``rows @ point == init`` that lies closest to the start."""
    nothing: Functions = {
        "gradient": np.zeros_like,
        "value": None,
        "hessian": None,
        "precision": np.zeros(1),
    }
    problem: Program = {
        "exactly": {"rows": rows, "sides": finite("init", init)}, "at_most": None, "precision": 0.0,
        "convex": False, "strong_convexity": None, "start": start, "pivots": None,
        "restarts": 0, "seed": 0,
    }  # fmt: skip
    try:
        return _core.minimize(nothing, system, problem, Run(None, 0, 0, "em").settings)["point"]
    except TooLargeError:
        raise
    except ValueError as error:
        raise ValueError("init is not a point of the system; start from one that is") from error


class Simplex(System):
    """Probability distributions on ``n`` symbols, under the Kullback-Leibler divergence."""

    _kind = "simplex"

    def __init__(self, n: int) -> None:
        self._size = count("n", n)

    def _theta(self, init: Given, symbols: Axis) -> Floats | None:
        return (
            None
            if init is None
            else log_weights(self._checked("init", weights("init", init, symbols)))
        )


class _FeatureSystem(System):
    """Points are ``[*(features @ u), sum(u)]`` for a vector u of the core's system."""

    # The labels of the features, if they had any.
    _features = Axis()

    def __init__(self, features: ArrayLike) -> None:
        self._features = Axis().sorting("omega")
        rows = finite(
            "features", linear.dense(linear.functions("features", features, self._features, Axis()))
        )
        if not rows.size:
            raise ValueError("features is empty; give one row for each feature")
        self._lift = np.vstack([rows, np.ones(rows.shape[1])])
        self._size = len(self._lift)

    @property
    def _inner_size(self) -> int:
        return int(self._lift.shape[1])

    def _point(self, flat: Floats) -> Floats:
        return np.asarray(self._lift @ flat)

    def _gradient(self, name: str, given: Given, symbols: Axis) -> Floats:
        gradient = super()._gradient(name, given, symbols)
        symbols.require_start(self._features)
        return np.asarray(gradient @ self._lift)

    def _rows(self, name: str, rows: Rows) -> Floats:
        return np.asarray(linear.dense(super()._rows(name, rows)) @ self._lift)

    def _inner_start(self, init: Given, symbols: Axis) -> Floats:
        return _nearest(
            self._for_core(), self._lift, self._checked("init", vector("init", init, symbols))
        )


class ExponentialSystem(_FeatureSystem):
    """The paper's Example 1: the potential is sum_x exp(sum_j f_j(x) theta^j + theta^last).

    A point has d + 1 entries: the means of the d features under some distribution, then 1.

    Parameters
    ----------
    features : array_like, shape (d, n)
        ``features[j, x]`` is f_j(x).
    """

    _kind = "simplex"

    def _theta(self, init: Given, symbols: Axis) -> Floats | None:
        return None if init is None else log_weights(self._inner_start(init, symbols))


class QuadraticSystem(_FeatureSystem):
    """The paper's Example 2: the potential is sum_x (sum_j f_j(x) theta^j + theta^last)^2 / 2.

    A point has d + 1 entries: ``features @ u`` for a real vector u that sums to one, then 1. Those
    are any d real numbers if the features and the constant are linearly independent, which needs
    n > d. Otherwise the points fill only an affine subspace, the minimum and its bounds are for
    that subspace, and you get a warning.

    The points are not bounded, so a lower bound needs ``strong_convexity``. For features that are
    orthonormal and sum to zero, the divergence is half the squared distance.

    Parameters
    ----------
    features : array_like, shape (d, n), or int
        ``features[j, x]`` is f_j(x). A number d stands for d orthonormal features that sum to
        zero, so ``QuadraticSystem(d)`` is all of R^d with the Euclidean distance.
    """

    _kind = "euclidean"

    def __init__(self, features: ArrayLike) -> None:
        if isinstance(features, int | np.integer):
            size = count("features", features) + 1
            _core.require_memory(size * size, 4)
            super().__init__(np.linalg.qr(np.ones((size, 1)), mode="complete")[0].T[1:])
        else:
            super().__init__(features)
            self._warn_if_confined()

    def _warn_if_confined(self) -> None:
        """Each linear relation among the features and the constant is a hidden constraint."""
        _core.require_memory(self._lift.size, 3)
        # Scale each row, so that the numerical rank does not depend on the features' units.
        scales = abs(self._lift).max(axis=1, keepdims=True)
        rank = np.linalg.matrix_rank(self._lift / np.where(scales > 0, scales, 1))
        if rank < self._size:
            count = self._size - 1
            warn_at_caller(
                "the features and the constant are linearly dependent, so the points fill only "
                f"{rank - 1} of {count} dimensions, and a minimum and its bounds hold only there. "
                f"For any {count} real numbers, give QuadraticSystem({count})",
                UserWarning,
            )

    def _theta(self, init: Given, symbols: Axis) -> Floats | None:
        return None if init is None else self._inner_start(init, symbols)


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

    _kind = "potential"

    def __init__(
        self,
        potential: Callable[[Floats], float],
        gradient: Callable[[Floats], ArrayLike],
        theta: ArrayLike,
    ) -> None:
        if not (callable(potential) and callable(gradient)):
            raise TypeError("potential and gradient must be functions of theta")
        self._potential, self._mean = potential, gradient
        self._start = finite(
            "theta", vector("theta", theta, Axis().sorting("the potential"))
        ).copy()
        self._size = len(self._start)

    def _for_core(self, precision: Precision | None = None) -> CoreSystem:
        return {
            **super()._for_core(),
            "potential": partial(self._evaluate, precision or Precision()),
        }

    def _evaluate(self, precision: Precision, theta: Floats) -> tuple[float, Floats]:
        # A line search may try a step that overflows, and backs off by itself.
        with np.errstate(all="ignore"):
            value = float(precision.seen("potential", self._potential(theta.copy())))
            if not math.isfinite(value):
                return math.inf, theta
            mean = precision.seen("gradient(theta)", self._mean(theta))
            return value, self._gradient("gradient(theta)", mean, Axis().sorting("theta"))

    def _theta(self, init: Given, symbols: Axis) -> Floats | None:
        if init is None:
            return self._start
        # The projection onto that one point inverts the gradient.
        point, best = self._checked("init", vector("init", init, symbols)), (math.inf, self._start)

        precision = Precision()

        def watched(theta: Floats) -> tuple[float, Floats]:
            nonlocal best
            value, mean = self._evaluate(precision, theta.copy())
            if value < math.inf and (miss := float(abs(mean - point).max())) < best[0]:
                best = (miss, theta)
            return value, mean

        _nearest({**self._for_core(), "potential": watched}, np.eye(self._size), point, self._start)
        return best[1]
