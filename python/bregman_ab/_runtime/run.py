"""Checks the keywords that all solvers share, and converts results from nats to ``base``."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Literal, ParamSpec, TypeAlias, TypeVar

from .. import _core
from .._errors import warn_at_caller
from .._input import count, number
from .notices import Bar, advice, progress_bar
from .results import History, Progress, Result

if TYPE_CHECKING:
    from .._core import Outcome, Settings

Base: TypeAlias = float | Literal["e"]
Method: TypeAlias = Literal["auto", "bregman", "bregman-literal", "em", "blahut"]
Callback: TypeAlias = Callable[[Progress], object]

_P = ParamSpec("_P")
_R = TypeVar("_R")
_Result = TypeVar("_Result", bound=Result)

METHODS = ("auto", "bregman", "bregman-literal", "em", "blahut")
# What the general solver offers for a compiled objective.
ENGINE_METHODS = ("auto", "em", "bregman")
MAX_ITER = 100_000

# The statuses of a run that met its tolerance.
MET = ("converged", "stationary", "sampled")
_UNITS = {2: (math.log(2), "bits"), "e": (1.0, "nats"), math.e: (1.0, "nats")}


def unit_of(base: Base | None) -> tuple[float, str]:
    """Return how many nats one unit is, and its name."""
    if base is None:
        return 1.0, ""
    if isinstance(base, (int, float, str)) and base in _UNITS:
        return _UNITS[base]
    if isinstance(base, str) or not 1 < number("base", base) < math.inf:
        raise ValueError(f"base is {base!r}; give 2, 'e' or another number above 1")
    return _UNITS.get(float(base), (math.log(base), f"base-{float(base):g} digits"))


def nats_in(unit: str) -> float:
    """Return how many nats a unit named by `unit_of` is."""
    if unit.startswith("base-"):
        return math.log(float(unit.removeprefix("base-").split()[0]))
    return math.log(2) if unit == "bits" else 1.0


def standard_float_mode(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Make a function compute in the standard floating-point mode, whatever the caller's is."""

    @functools.wraps(function)
    def guarded(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        if _core.has_standard_arithmetic():
            return function(*args, **kwargs)
        return _core.with_standard_arithmetic(functools.partial(function, *args, **kwargs))

    return guarded


class Run:
    """The settings of one solve, and the conversion of its outcome to a result.

    ``with run as settings`` surrounds the call into the core. ``nats`` is the size of the unit of
    information. ``scale`` divides the value and its bounds: it is ``nats`` if they are amounts of
    information, and otherwise 1.
    """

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
        relative_tol: float = 0.0,
    ) -> None:
        if method not in methods:
            raise ValueError(f"method is {method!r}; choose from {', '.join(map(repr, methods))}")
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function, not {type(callback).__name__}")
        self.nats, self.unit = unit_of(base)
        self.scale = self.nats if value_is_information else 1.0
        self._value_unit = self.unit if value_is_information else ""
        self.tol = number("tol", tol)
        self._callback = callback
        self._bar: Bar | None = None
        self.settings: Settings = {
            # Slightly less, so that the gap still meets tol after a change of unit.
            "tolerance": self.tol if self.scale == 1 else self.tol * self.scale * 0.999,
            "relative_tolerance": relative_tol,
            "max_iterations": count("max_iter", max_iter, 0),
            "method": method,
            "gamma": gamma if gamma is None else number("gamma", gamma),
            "epsilon": number("epsilon", epsilon),
            "threads": threads if threads is None else count("threads", threads),
            "history": bool(history),
            "callback": None if callback is None else self._call_back,
            "progress": self._show if progress else None,
            "watchdog": None,
        }

    def __enter__(self) -> Settings:
        if self.settings["progress"] is not None:
            self._bar = progress_bar(None if self.tol else self.settings["max_iterations"])
        return self.settings

    def __exit__(self, kind: object, error: object, trace: object) -> None:
        if self._bar is not None and kind is not None:
            self._bar.close()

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

    def advice(self, outcome: Outcome) -> str:
        return advice(
            outcome["status"], outcome["cause"], self.settings["method"], self.settings["gamma"]
        )

    def result(
        self, kind: type[_Result], outcome: Outcome, unmet: str = "", **fields: object
    ) -> _Result:
        """Build a ``kind`` from the outcome and further ``fields``, and warn if ``tol`` is missed.

        ``unmet`` replaces the gap in that warning if the upper bound is infinite. It is for solvers
        whose iterates become feasible only at the end.
        """
        scale, status, iterations = self.scale, outcome["status"], outcome["iterations"]
        if self._bar is not None:
            self._show(iterations, outcome["value"], outcome["lower"], outcome["upper"])
            self._bar.close()
        lower, upper, steps = outcome["lower"] / scale, outcome["upper"] / scale, outcome["history"]
        converged = status in MET
        if not converged and self.tol:
            unproved = lower == -math.inf or (upper == math.inf and not outcome["cause"])
            miss = f"the gap is {upper - lower:.2g}"
            if unmet and upper == math.inf:
                miss = unmet
            elif unproved and status != "infeasible":
                miss = "the point is not stationary"
            warn_at_caller(
                f"{miss} after {iterations} iterations, and tol is {self.tol:g}: "
                f"{self.advice(outcome)}"
            )
        history = steps and History(
            steps["values"] / scale,
            steps["lower"] / scale,
            steps["upper"] / scale,
            self._value_unit,
        )
        # Bypass the frozen dataclass's `__init__`, which would take a fifth of a small solve's
        # time.
        result = object.__new__(kind)
        result.__dict__.update(
            fields, value=outcome["value"] / scale, lower=lower, upper=upper, gap=upper - lower,
            converged=converged, status=status, iterations=iterations, history=history,
            route=tuple(outcome["route"]), method=self.settings["method"], unit=self.unit,
        )  # fmt: skip
        return result
