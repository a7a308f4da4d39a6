"""What all curves share. The core chooses and solves the points.

A *target* is the slope or the limit that defines one point. A *stretch* is a run of neighbouring
targets that are solved in turn, each starting from the solution before it.
"""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import closing, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Protocol, TypeVar, overload

import numpy as np

from .. import _core
from .._errors import warn_at_caller
from .._input import Floats, Given, count, one_of, vector
from .executors import gather
from .notices import progress_bar
from .run import MET, Run

if TYPE_CHECKING:
    from .._core import Outcome, Settings, Stretch

P = TypeVar("P")

# The number of points in one task of an executor. With fewer, warm starts would save little.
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
        return all(status in MET for status in self.statuses)

    def __len__(self) -> int:
        return len(self.gaps)

    def __repr__(self) -> str:
        worst = f"largest gap={self.gaps.max():.1e}"
        return f"{type(self).__name__}({len(self)} points in {self.unit}, {worst})"


class Tracer(Protocol[P]):
    """A curve function of the core.

    Given a count, it returns that many evenly spaced targets. Given a stretch, it solves the
    points.
    """

    @overload
    def __call__(self, request: int, settings: Settings, /) -> list[float]: ...
    @overload
    def __call__(self, request: Stretch, settings: Settings, /) -> list[P]: ...


def places(points: Given, **targets: Given) -> tuple[str, int | Floats]:
    """Return the one keyword that places a curve's points, with its count or its targets."""
    if points is None and all(given is None for given in targets.values()):
        points = 50
    name, given = one_of(points=points, **targets)
    if name == "points":
        return name, count(name, given, 2)
    values = vector(name, given)
    if not values.size or np.isnan(values).any():
        raise ValueError(f"{name} must hold at least one number, and no NaN")
    return name, values.copy()


def trace(
    tracer: Tracer[P],
    where: int | Floats,
    slopes: bool,
    run: Run,
    progress: bool,
    executor: Executor | None,
) -> tuple[Floats, list[P]]:
    """Return the targets, and the solved point of each.

    ``where`` is a number of points or an array of targets. ``slopes`` says whether the targets are
    slopes and not limits.
    """
    settings, even_from = run.settings, None
    if isinstance(where, int):
        where = np.array(tracer(where, settings))
        even_from = float(where[0])

    # The extension copies the targets, and builds a dict for each point.
    _core.require_memory(len(where), 150)

    def stretch(targets: Floats) -> Stretch:
        return {"targets": targets.tolist(), "slopes": slopes, "even_from": even_from}

    with progress_bar(len(where), "point") if progress else nullcontext() as bar:
        if executor is None:
            show = None if bar is None else lambda done, *_: bar.update(done - bar.n)
            return where, tracer(stretch(where), {**settings, "progress": show})
        order, points = np.argsort(where, kind="stable"), []
        parts = np.split(where[order], range(_STRETCH, len(where), _STRETCH))
        with closing(
            gather(executor, (partial(tracer, stretch(part)) for part in parts), settings)
        ) as found:
            for part in found:
                points += part
                if bar is not None:
                    bar.update(len(part))
    return where, [points[k] for k in np.argsort(order)]


def curve_fields(outcomes: Sequence[Outcome], run: Run) -> tuple[Floats, tuple[str, ...], str]:
    """Return the fields of `Curve` in order, and warn once for all points that missed ``tol``."""
    statuses = tuple(outcome["status"] for outcome in outcomes)
    missed = [k for k, status in enumerate(statuses) if status not in MET]
    if missed and run.tol:
        warn_at_caller(
            f"{len(missed)} of {len(statuses)} points missed tol={run.tol:g}, first point "
            f"{missed[0]}: {run.advice(outcomes[missed[0]])}. See gaps and statuses"
        )
    gaps = [outcome["upper"] / run.scale - outcome["lower"] / run.scale for outcome in outcomes]
    return np.array(gaps), statuses, run.unit
