"""What all batches share: stacks of problems of one shape, solved in parallel."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._errors import warn_at_caller
from .._input import Axis, Floats, Given, read
from .executors import gather
from .run import Run

if TYPE_CHECKING:
    from .._core import Outcomes, Settings

A = TypeVar("A")
_Fields = tuple[
    Floats, Floats, Floats, Floats, NDArray[np.bool_], NDArray[np.str_], NDArray[np.int64], str
]

# A batch goes to an executor in at most this many tasks.
_TASKS = 64


@dataclass(frozen=True, eq=False, repr=False)
class Batch:
    """The fields that all batches share: those of `Result`, as arrays over the items."""

    values: Floats
    lower: Floats
    upper: Floats
    gaps: Floats
    converged: NDArray[np.bool_]
    statuses: NDArray[np.str_]
    iterations: NDArray[np.int64]
    unit: str

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        counts = f"{len(self)} items in {self.unit}, {self.converged.sum()} converged"
        return f"{type(self).__name__}({counts})"


def stack(name: str, value: Given, items: Axis, *axes: Axis, counts: bool = False) -> Floats:
    """Read one item, or one for each of the ``items``, as an array with a leading item axis."""
    array = read(name, value, items, *axes, counts=counts)
    if array.ndim not in (len(axes), len(axes) + 1):
        item = ("number", "vector", "matrix", "array of three dimensions")[len(axes)]
        raise ValueError(f"{name} has shape {array.shape}; give one {item}, or one for each item")
    return array if array.ndim > len(axes) else array[None]


def solve_stacks(
    solver: Callable[..., A], stacks: dict[str, Floats], run: Run, executor: Executor | None
) -> list[A]:
    """Solve a batch, split into parts if there is an executor, and return the parts' answers.

    Each part calls ``solver(index of its first item, settings, **stacks)``. A stack of length one
    is shared by all items.
    """
    counts = {name: len(array) for name, array in stacks.items() if len(array) != 1}
    if len(set(counts.values())) > 1:
        raise ValueError(
            f"the stacks differ in length, {counts}; give each one item, or as many as the others"
        )
    items = max(counts.values(), default=1)
    if executor is None or not items:
        return [_solve_part(solver, 0, stacks, run.settings)]
    size = -(-items // _TASKS)

    def task(first: int) -> Callable[[Settings], A]:
        part = {
            name: array if len(array) == 1 else array[first : first + size]
            for name, array in stacks.items()
        }
        return partial(_solve_part, solver, first, part)

    with closing(gather(executor, map(task, range(0, items, size)), run.settings)) as answers:
        return list(answers)


def _solve_part(
    solver: Callable[..., A], first: int, stacks: dict[str, Floats], settings: Settings
) -> A:
    items = np.broadcast_shapes(*(array.shape[:1] for array in stacks.values()))
    full = {name: np.broadcast_to(array, items + array.shape[1:]) for name, array in stacks.items()}
    return solver(first, settings, **full)


def batch_fields(parts: Sequence[Outcomes], run: Run) -> _Fields:
    """Return the fields of `Batch` in order, and warn once for all items that missed ``tol``."""
    values = np.concatenate([part["values"] for part in parts]) / run.scale
    lower = np.concatenate([part["lower"] for part in parts]) / run.scale
    upper = np.concatenate([part["upper"] for part in parts]) / run.scale
    codes = np.concatenate([part["statuses"] for part in parts])
    converged = codes == _core.STATUSES.index("converged")
    if run.tol and not converged.all():
        warn_at_caller(
            f"{(~converged).sum()} of {len(codes)} items missed tol={run.tol:g}, first item "
            f"{converged.argmin()}; see gaps and statuses"
        )
    statuses, iterations = (
        np.array(_core.STATUSES)[codes],
        np.concatenate([part["iterations"] for part in parts]),
    )
    return values, lower, upper, upper - lower, converged, statuses, iterations, run.unit
