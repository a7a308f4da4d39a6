"""The caller's objective, and the functions of flat vectors that the core calls."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..._input import (
    Array,
    Axis,
    Floats,
    Given,
    read,
)
from .imaginary import ImaginaryPart
from .precision import Precision
from .systems import System

if TYPE_CHECKING:
    from ..._core import Functions


@dataclass(frozen=True)
class Objective:
    """A function with its plain gradient. It stands wherever ``omega`` does.

    Parameters
    ----------
    value : callable
        Maps a point to a number.
    gradient : callable
        Maps a point to an array of its shape; for states, to a Hermitian matrix.
    hessian : callable, optional
        ``hessian(point, direction)`` is the gradient's derivative along the direction, as SciPy's
        ``hessp`` is. Without it, Newton steps take differences of the gradient.

    Examples
    --------
    >>> from bregman_ab import Simplex, minimize
    >>> squares = Objective(lambda p: p @ p, lambda p: 2 * p)
    >>> round(minimize(squares, Simplex(2), at_most=([1, 0], 0.2), convex=True).value, 6)
    0.68
    """

    value: Callable[[Given], float]
    gradient: Callable[[Given], ArrayLike]
    hessian: Callable[[Given, Given], ArrayLike] | None = None

    def __post_init__(self) -> None:
        for name, given in vars(self).items():
            if not (callable(given) or (name == "hessian" and given is None)):
                raise TypeError(f"{name} must be a function, not {type(given).__name__}")


def not_the_gradient(objective: Callable[[Given], ArrayLike] | Objective) -> str:
    """Return the warning for a gradient that the objective's values contradict."""
    if isinstance(objective, Objective):
        return (
            "gradient(point) is not the gradient of value(point), so the result cannot be "
            "trusted; compare it with finite differences"
        )
    return (
        "omega is not the gradient of the objective, so value may not be what you mean. For a "
        "function f with gradient g, give Objective(f, g)"
    )


def in_terms_of(objective: Objective, message: str) -> str:
    """Reword an error of the core for an `Objective`, whose gradient the core calls omega."""
    if message.startswith("omega is not the gradient of its own"):
        return not_the_gradient(objective)
    if message.startswith("omega is not the gradient of a convex"):
        message += ", or correct the gradient if the claim is true"
    return (
        message.replace("omega", "gradient(point)", 1) if message.startswith("omega ") else message
    )


def _product(
    hessian: Callable[[Given, Given], ArrayLike], point: Given, direction: Given
) -> ArrayLike:
    """Call the Hessian, and explain the failure of one that takes no direction."""
    try:
        return hessian(point, direction)
    except TypeError as error:
        if _takes_two(hessian):
            raise
        raise TypeError(
            "hessian must take (point, direction) and return the Hessian's product with the "
            "direction; for a function h that returns the matrix, give lambda p, d: h(p) @ d"
        ) from error


def _takes_two(function: Callable[..., ArrayLike]) -> bool:
    """Say whether a function accepts two arguments. Assume so if it has no signature."""
    try:
        inspect.signature(function).bind(None, None)
    except TypeError:
        return False
    except ValueError:
        pass
    return True


class Flattened:
    """An objective on the core's points.

    The caller's functions get plain arrays. If one answers with the symbols' labels in another
    order, it may have paired them with the wrong entries, so from then on they get labels too.
    """

    def __init__(
        self, objective: Callable[[Given], ArrayLike] | Objective, system: System, symbols: Axis
    ) -> None:
        self._objective, self._system, self._symbols = objective, system, symbols
        self._with_labels, self.precision = False, Precision()
        self._imaginary = ImaginaryPart()

    def functions(self) -> Functions:
        objective = self._objective
        if not isinstance(objective, Objective):
            return {
                "gradient": partial(self._vector, "omega(point)", objective),
                "value": None,
                "hessian": None,
                "precision": self.precision.epsilon,
            }
        return {
            "gradient": partial(self._vector, "gradient(point)", objective.gradient),
            "value": partial(self._value, objective.value),
            "hessian": objective.hessian
            and partial(
                self._vector, "hessian(point, direction)", partial(_product, objective.hessian)
            ),
            "precision": self.precision.epsilon,
        }

    def _point(self, flat: Floats) -> Array:
        point = self._system._point(flat)
        if self._imaginary.is_hidden:
            point = point.astype(complex, copy=False)
        return self._symbols.labelled(point) if self._with_labels else point

    def _vector(self, name: str, function: Callable[..., ArrayLike], *flats: Floats) -> Floats:
        """Call the gradient or the Hessian on the core's vectors, and return the core's vector."""
        found = function(*map(self._point, flats))
        if (
            not self._with_labels
            and type(found) is not np.ndarray
            and self._symbols.reorders(name, found)
        ):
            self._with_labels = True
            try:
                found = function(*map(self._point, flats))
            except (LookupError, TypeError, AttributeError) as error:
                raise ValueError(
                    f"{name} has its labels in another order than the point, and cannot take a "
                    "labelled point; give it the order of the constraints"
                ) from error
        vector = self._system._gradient(name, found, self._symbols)
        # A rough Hessian slows the steps, but enters no bound.
        if len(flats) == 1:
            self.precision.seen(name, found)
            if self._system._kind == "states" and self._imaginary.emerges(
                function, partial(self._point, flats[0]), found
            ):
                return self._vector(name, function, *flats)
        return vector

    def _value(self, function: Callable[[Given], float], flat: Floats) -> float:
        answer = self.precision.seen("value(point)", function(self._point(flat)))
        found = read("value(point)", answer, allow_complex=True)
        noise = max(1e-8, 100 * self.precision.epsilon[0])
        if found.size != 1 or abs(found.imag) > noise * (1 + abs(found)):
            raise TypeError(f"value(point) must be one real number, not {found}")
        return float(found.real.item())
