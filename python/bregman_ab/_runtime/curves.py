"""What all curves share: where their points go, and how they are solved in order."""

import itertools
import math
import pickle
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from .. import _core
from .._input.arrays import Floats, count, vector
from .errors import ConvergenceWarning
from .results import Result
from .run import progress_bar, warn_at_caller

R = TypeVar("R", bound=Result)
T = TypeVar("T")

# A curve's shape is taken from this many rough solves between its ends.
_PILOT_POINTS = 9
PILOT_TOL = 1e-3
# Neighbouring points that go to an executor as one task, so that warm starts still pay.
_STRETCH = 5


@dataclass(frozen=True, eq=False, repr=False)
class Curve:
    """The fields that all curves share, one entry for each point."""

    gaps: Floats
    statuses: tuple[str, ...]
    unit: str

    @property
    def converged(self) -> bool:
        """Whether every point met ``tol``."""
        return all(status in ("converged", "stationary") for status in self.statuses)

    def __len__(self) -> int:
        return len(self.gaps)

    def __repr__(self) -> str:
        worst = f"largest gap={self.gaps.max():.1e}"
        return f"{type(self).__name__}({len(self)} points in {self.unit}, {worst})"


@dataclass(frozen=True)
class Row:
    """What a curve keeps of one solve: its own columns, and the gap and status."""

    columns: tuple[Any, ...]
    gap: float
    status: str


@dataclass(frozen=True)
class Sweep(Generic[R]):
    """``solve(target, earlier results)`` finds a point, and ``keep`` picks its columns."""

    solve: Callable[[float, Sequence[R]], R]
    keep: Callable[[R], tuple[Any, ...]]

    def chain(self, targets: Sequence[float], tick: Callable[[int], object] = int) -> list[Row]:
        """Solve in order, each point warm-started from those before it."""
        rows: list[Row] = []
        recent: list[R] = []
        for target in targets:
            result = self.solve(target, recent)
            recent = [result]
            rows.append(Row(self.keep(result), result.gap, result.status))
            tick(1)
        return rows

    def run(
        self, targets: Floats, descending: bool, progress: bool, executor: Executor | None
    ) -> list[Row]:
        """Return a row for each target, in the caller's order."""
        order = np.argsort(-targets if descending else targets, kind="stable")
        ordered, rows = targets[order].tolist(), []
        with progress_bar(total=len(ordered), unit="point") if progress else nullcontext() as bar:
            tick = int if bar is None else bar.update
            if executor is None:
                rows = self.chain(ordered, tick)
            else:
                stretches = [(ordered[k : k + _STRETCH],) for k in range(0, len(ordered), _STRETCH)]
                for stretch in gather(executor, self.chain, stretches):
                    rows += stretch
                    tick(len(stretch))
        return [rows[k] for k in np.argsort(order)]


def threads_for(threads: int | None, executor: Executor | None) -> int | None:
    """Return the threads of one solve: an executor's workers already fill the cores."""
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}"
        )
    return 1 if threads is None and executor is not None else threads


def gather(
    executor: Executor, task: Callable[..., T], parts: Sequence[tuple[Any, ...]]
) -> Iterator[T]:
    """Yield the results in order. An error or an interrupt cancels the tasks that are left."""
    futures = [executor.submit(_unpack_and_call, pickle.dumps((task, part))) for part in parts]
    try:
        for future in futures:
            yield pickle.loads(future.result())
    finally:
        for future in futures:
            future.cancel()


def _unpack_and_call(packed: bytes) -> bytes:
    # Tasks travel as plain pickles, because Dask's own transport leaves arrays misaligned.
    task, arguments = pickle.loads(packed)
    return pickle.dumps(task(*arguments))


def point_count(points: Any) -> int:
    number = count("points", points, 2)
    _core.require_memory(number, 100)
    return number


def curve_fields(rows: Sequence[Row], unit: str, tol: float) -> tuple[Floats, tuple[str, ...], str]:
    """Return the fields of `Curve` in order, and warn once for all points that missed ``tol``."""
    missed = [k for k, row in enumerate(rows) if row.status not in ("converged", "stationary")]
    if missed and tol:
        warn_at_caller(
            f"{len(missed)} of {len(rows)} points missed tol={tol:g}, first point {missed[0]}; "
            "see gaps and statuses",
            ConvergenceWarning,
        )
    return np.array([row.gap for row in rows]), tuple(row.status for row in rows), unit


def columns(rows: Sequence[Row]) -> list[Floats]:
    return [np.array(column) for column in zip(*(row.columns for row in rows), strict=True)]


def given_targets(name: str, values: Any) -> Floats:
    targets = vector(name, values)
    if not targets.size or np.isnan(targets).any():
        raise ValueError(f"{name} must hold at least one number, and no NaN")
    return targets


Knot = tuple[float, float, float]


def spread(
    first: Knot, last: Knot, points: int, probe: Callable[[Knot, Knot, float], Knot]
) -> Floats:
    """Return abscissas that space points evenly along a convex or concave curve.

    A knot is (x, y, steepness). ``probe(left, right, x)`` finds one roughly, between the two and
    perhaps at x. Length is measured with both axes scaled to one,
    so a steep end gets its share of points.
    """
    width, height = last[0] - first[0], abs(last[1] - first[1])
    if not (width > 0 and height > 0) or points < 3:
        return np.linspace(first[0], max(first[0], last[0]), points)

    def scaled(knot: Knot) -> Knot:
        x, y, steepness = knot
        return (x - first[0]) / width, abs(y - first[1]) / height, abs(steepness) * width / height

    found, knots = [first, last], [scaled(first), scaled(last)]
    for _ in range(_PILOT_POINTS):
        k = max(range(len(knots) - 1), key=lambda k: _doubt(knots[k], knots[k + 1]))
        x = _arc(knots[k], knots[k + 1], np.array([0.5]))[0, 0]
        if found[k][0] < found[k + 1][0] and knots[k][1] < knots[k + 1][1]:
            found.insert(k + 1, probe(found[k], found[k + 1], first[0] + width * x))
            knots.insert(k + 1, scaled(found[k + 1]))
    steps = np.linspace(0, 1, 16, endpoint=False)
    arcs = [_arc(start, end, steps) for start, end in itertools.pairwise(knots)]
    x, y = np.hstack([*arcs, [[1.0], [1.0]]])
    length = np.concatenate([[0], np.hypot(np.diff(x), np.diff(y)).cumsum()])
    targets: Floats = first[0] + width * np.interp(np.linspace(0, length[-1], points), length, x)
    targets[-1] = last[0]
    return targets


def _doubt(start: Knot, end: Knot) -> float:
    """Return how much a stretch needs another knot: more if it is long, or steep and bent."""
    bend = math.log(max((start[2] + 1) / (end[2] + 1), 1))
    return math.dist(start[:2], end[:2]) * min(0.2 + bend, 6)


def _arc(start: Knot, end: Knot, steps: Floats) -> Floats:
    """Return points of the parabola that has the two knots' tangents."""
    run, rise = end[0] - start[0], end[1] - start[1]
    turn = start[2] - end[2]
    along = min(max((rise - end[2] * run) / turn, 0.0), run) if turn > 0 else run / 2
    corner = (
        start[0] + along,
        max(end[1] - end[2] * (run - along), start[1]) if turn > 0 else start[1] + rise / 2,
    )
    weights = np.array([(1 - steps) ** 2, 2 * steps * (1 - steps), steps**2])
    return np.asarray(np.array([start[:2], corner, end[:2]]).T @ weights)
