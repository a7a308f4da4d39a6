"""Reads the arguments of a call of POT's Sinkhorn functions the way POT does."""

import numbers
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._input import Floats, type_precision

STABILIZED = "sinkhorn_stabilized"
EPSILON_SCALING = "sinkhorn_epsilon_scaling"
_METHODS = ("sinkhorn", "sinkhorn_log", STABILIZED, EPSILON_SCALING)
# POT's epsilon scaling raises a smaller `numItermax` to this, and has this `numInnerItermax`.
_LEAST_ROUNDS = 35
_STEPS_PER_ROUND = 100
# The core refuses finite costs of about this size or more.
_REFUSED_COST = 0.99e300


@dataclass
class Target:
    """One target histogram, with the halves of the warm start that have the right shape."""

    masses: Floats
    start_log_u: Floats | None
    start_log_v: Floats | None


@dataclass
class Call:
    """A call that we can serve, in float64."""

    method: str
    source: Floats
    targets: list[Target]
    is_stack: bool
    cost: Floats
    reg: float
    threshold: float
    # `numItermax` counts rounds. Only in epsilon scaling is a round more than one step.
    rounds: int
    steps_per_round: int
    # The relative precision of the histograms, and zero for doubles.
    precision: float
    # Costs of at least this are treated as infinite.
    barrier: float
    result_type: np.dtype[Any]

    @property
    def max_steps(self) -> int:
        return min(self.rounds * self.steps_per_round, sys.maxsize)


def read(name: str, given: tuple[Any, Any, Any], reg: Any, options: dict[str, Any]) -> Call | None:
    """Return the call of POT's function ``name``, or None if it is one to leave to POT."""
    method = name if name == EPSILON_SCALING else str(options["method"]).lower()
    threshold, rounds, steps_per_round = options["stopThr"], options["numItermax"], 1
    if method == EPSILON_SCALING and isinstance(rounds, numbers.Real):
        rounds = max(_LEAST_ROUNDS, options["numItermax"])
        steps_per_round = options.get("numInnerItermax", _STEPS_PER_ROUND)
    if not (
        method in _METHODS
        and _are_positive(numbers.Real, reg, threshold)
        and _are_positive(numbers.Integral, rounds, steps_per_round)
        and (arrays := _plain_arrays(*given))
    ):
        return None
    source, targets, cost = (np.ascontiguousarray(array, float) for array in arrays)
    is_stack = targets.ndim == 2
    # POT's epsilon scaling gives no costs, only a plan.
    if method == EPSILON_SCALING and (is_stack or name == "sinkhorn2"):
        return None
    columns = np.ascontiguousarray(np.atleast_2d(targets.T))
    starts = [
        _start(options["warmstart"], method, column if is_stack else None)
        for column in range(len(columns))
    ]
    # The stabilised methods take potentials, which are reg times the logarithms.
    scale = float(reg) if method in (STABILIZED, EPSILON_SCALING) else 1.0
    return Call(
        method=method,
        source=source,
        targets=[
            Target(masses, _logs(first, len(source), scale), _logs(second, len(masses), scale))
            for masses, (first, second) in zip(columns, starts, strict=True)
        ],
        is_stack=is_stack,
        cost=cost,
        reg=float(reg),
        threshold=float(threshold),
        rounds=int(rounds),
        steps_per_round=int(steps_per_round),
        precision=type_precision(arrays[:2]),
        barrier=min(_REFUSED_COST, float(np.finfo(_float_type(arrays[2])).max)),
        result_type=_result_type(method, given, reg, starts[0][0]),
    )


def _are_positive(kind: type, *values: Any) -> bool:
    return all(isinstance(value, kind) for value in values) and all(value > 0 for value in values)


def _plain_arrays(a: Any, b: Any, M: Any) -> tuple[Floats, Floats, Floats] | None:
    """Return the arguments as NumPy arrays, if they are real ones, or lists, of matching shapes."""
    if not all(type(argument) in (np.ndarray, list) for argument in (a, b, M)):
        return None
    a, b, M = map(np.asarray, (a, b, M))
    if M.ndim != 2 or not M.size or any(array.dtype.kind not in "iuf" for array in (a, b, M)):
        return None
    a, b = (
        np.full(size, 1 / size) if histogram.shape == (0,) else histogram
        for histogram, size in zip((a, b), M.shape, strict=True)
    )
    fits = a.shape == M.shape[:1] and b.shape[:1] == M.shape[1:] and b.ndim <= 2 and b.size
    return (a, b, M) if fits else None


def _start(warmstart: Any, method: str, column: int | None) -> tuple[Any, Any]:
    """Return the two halves of the warm start, for a single target or for one column of many."""
    try:
        if column is None or method == STABILIZED:
            first, second = warmstart
        elif method == "sinkhorn_log":
            first, second = warmstart[column]
        else:
            first, second = (half[:, column] for half in warmstart)
    except (TypeError, ValueError, IndexError):
        return None, None
    return first, second


def _logs(half: Any, size: int, scale: float) -> Floats | None:
    """Return one half of a warm start divided by ``scale``, or None if its shape is wrong."""
    return np.asarray(half, float) / scale if np.shape(half) == (size,) else None


def _float_type(array: Any) -> np.dtype[Any]:
    kind: np.dtype[Any] = array.dtype
    return kind if kind.kind == "f" else np.dtype(float)


def _result_type(method: str, given: tuple[Any, Any, Any], reg: Any, start: Any) -> np.dtype[Any]:
    """Return the type that POT's arithmetic ends in. POT gives lists the type of the arrays."""
    types = [_float_type(array) for array in given if isinstance(array, np.ndarray) and array.size]
    if not types:
        return np.dtype(float)
    if isinstance(start, np.ndarray):
        types.append(_float_type(start))
    # POT's epsilon scaling computes each round's reg as a NumPy double.
    scalar = np.float64(reg) if method == EPSILON_SCALING else reg
    return np.result_type(*types, scalar if isinstance(scalar, np.generic) else 1.0)
