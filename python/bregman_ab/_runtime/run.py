"""The keywords of every solver: checked once, converted to nats, and back."""

from __future__ import annotations

import functools
import math
import sys
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal, ParamSpec, TypeAlias, TypeVar

import numpy as np

from .. import _core
from .._input.arrays import count, number
from .errors import ConvergenceWarning
from .results import History, Progress

if TYPE_CHECKING:
    from .._core import Outcome, Settings

Base: TypeAlias = float | Literal["e"]
Method: TypeAlias = Literal["auto", "bregman", "bregman-literal", "em", "blahut"]
Callback: TypeAlias = Callable[[Progress], object]
Fields: TypeAlias = tuple[float, float, float, float, bool, str, int, str, History | None, str]

_P = ParamSpec("_P")
_R = TypeVar("_R")

METHODS = ("auto", "bregman", "bregman-literal", "em", "blahut")
MAX_ITER = 100_000

_UNITS = {2: (math.log(2), "bits"), "e": (1.0, "nats"), math.e: (1.0, "nats")}
_TRY_AUTO = ", or use method='auto'"
_CAUSES = {
    "rounding": "tol is below the rounding of double precision; raise it",
    "conditioning": "the constraints magnify the rounding of their own data, because they are "
    "nearly dependent or next to the edge of what can be met; centre or orthogonalise them, move "
    "them inward, or raise tol",
    "boundary": "the constraints force the point onto the boundary, where their rounding moves the "
    "optimum by that much; pose the problem on that subspace, or raise tol",
    "reference": "the answer depends on eigenvalues of the reference that rounding hides; pose the "
    "problem in the reference's eigenbasis",
    "unmet": "no point was found that meets the constraints, and no proof that there is none; see "
    "residual",
    "crossed": "the bounds cross, so one of them is false; the objective may be less accurate than "
    "double precision, or not convex",
}


def unit_of(base: Base | None) -> tuple[float, str]:
    """Return how many nats one unit is, and its name."""
    if base is None:
        return 1.0, ""
    if isinstance(base, int | float | str) and base in _UNITS:
        return _UNITS[base]
    if isinstance(base, str) or not 1 < number("base", base) < math.inf:
        raise ValueError(f"base is {base!r}; give 2, 'e' or another number above 1")
    return _UNITS.get(float(base), (math.log(base), f"base-{float(base):g} digits"))


def nats_in(unit: str) -> float:
    """Return how many nats a unit named by `unit_of` is."""
    if unit.startswith("base-"):
        return math.log(float(unit.removeprefix("base-").split()[0]))
    return math.log(2) if unit == "bits" else 1.0


def progress_bar(**keywords: Any) -> Any:
    try:
        from tqdm.auto import tqdm
    except ImportError as error:
        raise ImportError("progress=True needs tqdm: pip install tqdm") from error
    return tqdm(**keywords)


def warn_at_caller(message: str, category: type[Warning] = ConvergenceWarning) -> None:
    """Warn with the location of the first frame outside this package."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "bregman_ab":
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def front_door(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Make a function compute in the standard floating-point mode, whatever the caller's is."""

    @functools.wraps(function)
    def guarded(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        if _core.has_standard_arithmetic():
            return function(*args, **kwargs)
        return _core.with_standard_arithmetic(functools.partial(function, *args, **kwargs))

    return guarded


class Run:
    """One solve. ``with run as settings`` surrounds the call into the core."""

    def __init__(
        self,
        base: Base | None,
        tol: float,
        max_iter: int,
        method: str,
        history: bool = False,
        callback: Callback | None = None,
        progress: bool = False,
        threads: int | None = None,
        gamma: float | None = None,
        epsilon: float = 1e-4,
        *,
        methods: tuple[str, ...] = METHODS,
        value_is_information: bool = True,
    ) -> None:
        if method not in methods:
            raise ValueError(f"method is {method!r}; choose from {', '.join(map(repr, methods))}")
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function, not {type(callback).__name__}")
        self.nats, self.unit = unit_of(base)
        self.scale = self.nats if value_is_information else 1.0
        self._value_unit = self.unit if value_is_information else ""
        self.tol = number("tol", tol)
        self.method, self._base = method, base
        self._callback = callback
        self._bar: Any = None
        self._settings: Settings = (
            # Slightly less, so that the gap still meets tol after the change of unit.
            self.tol * self.scale * 0.999,
            count("max_iter", max_iter, 0),
            method,
            gamma if gamma is None else number("gamma", gamma),
            number("epsilon", epsilon),
            threads if threads is None else count("threads", threads),
            bool(history),
            None if callback is None else self._call_back,
            self._show if progress else None,
        )

    def __enter__(self) -> Settings:
        if self._settings[8] is not None:
            self._bar = progress_bar(total=None if self.tol else self._settings[1])
        return self._settings

    def __exit__(self, kind: object, *_: object) -> None:
        if self._bar is not None and kind is not None:
            self._bar.close()

    @property
    def threads(self) -> int | None:
        return self._settings[5]

    def helper(self, tol: float, max_iter: int = MAX_ITER) -> Run:
        """Return a silent run in the same unit, for a solve that the caller did not ask to see."""
        return Run(self._base, tol, max_iter, "auto", threads=self.threads)

    def settled(self, value: float, terms: float) -> Outcome:
        """Return the outcome of an answer in closed form, in nats, from terms of that size."""
        steps, rounding = 0 if self.tol else self._settings[1], 4 * sys.float_info.epsilon * terms
        bounds = value, value - rounding, value + rounding
        history = np.repeat(np.array(bounds)[:, None], steps + 1, 1) if self._settings[6] else None
        if 2 * rounding > self._settings[0] > 0:
            return *bounds, "stalled", steps, history, "rounding"
        return *bounds, "converged", steps, history, None

    def _advice(self, status: str, cause: str | None) -> str:
        if status == "infeasible":
            return (
                "the literal method left the feasible set, so its value means nothing; use "
                "method='bregman' or 'auto'"
            )
        if status == "stopped" or cause is not None:
            return "the callback stopped the run" if cause is None else _CAUSES[cause]
        ending, remedy = (
            ("max_iter was reached", "raise it")
            if status == "max_iter"
            else ("no step makes progress", "raise tol")
        )
        if self._settings[3] is not None:
            remedy += ", or leave gamma to adapt"
        return f"{ending}; {remedy}{'' if self.method == 'auto' else _TRY_AUTO}"

    def _call_back(self, iteration: int, *numbers: float) -> bool:
        assert self._callback is not None
        try:
            return bool(self._callback(Progress(iteration, *(x / self.scale for x in numbers))))
        except StopIteration:
            return True

    def _show(self, iteration: int, _: float, lower: float, upper: float) -> None:
        if self._bar is not None:
            self._bar.set_postfix(gap=f"{(upper - lower) / self.scale:.1e}", refresh=False)
            self._bar.update(iteration - self._bar.n)

    def fields(self, outcome: Outcome, *, warn: bool = True) -> Fields:
        """Return the fields of ``Result`` in order, and warn if the run missed ``tol``."""
        value, lower, upper, status, iterations, steps, cause = outcome
        if self._bar is not None:
            self._show(iterations, value, lower, upper)
            self._bar.close()
        scale = self.scale
        lower, upper = lower / scale, upper / scale
        converged = status in ("converged", "stationary")
        if warn and not converged and self.tol:
            gap = upper - lower
            miss = "the point is not stationary" if gap == math.inf else f"the gap is {gap:.2g}"
            if cause is not None or status == "infeasible":
                miss = f"the gap is {gap:.2g}"
            warn_at_caller(
                f"{miss} after {iterations} iterations, and tol is {self.tol:g}: "
                f"{self._advice(status, cause)}"
            )
        history = None
        if steps is not None:
            steps /= scale
            history = History(steps[0], steps[1], steps[2], self._value_unit)
        return (
            value / scale, lower, upper, upper - lower,
            converged, status, iterations, self.method, history, self.unit,
        )  # fmt: skip
