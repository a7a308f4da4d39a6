"""Stacks of problems of one shape, solved in parallel."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._input.arrays import Floats, numeric, one_of
from .._input.labels import Axis, is_labelled
from .._runtime.curves import gather, threads_for
from .._runtime.run import MAX_ITER, Base, Method, Run, front_door, warn_at_caller
from .rate_distortion.point import in_nats

# A batch goes to an executor in at most this many tasks.
_TASKS = 64


@dataclass(frozen=True, eq=False, repr=False)
class Batch:
    """The fields that both batches share: those of `Result`, as arrays over the items."""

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


@dataclass(frozen=True, eq=False, repr=False)
class CapacityBatch(Batch):
    """Arrays over the items: ``values``, ``lower``, ``upper``, ``gaps``, ``converged``,
    ``statuses``, ``iterations``, and also ``capacities`` and the optimal ``inputs``."""

    capacities: Floats
    inputs: Floats


@dataclass(frozen=True, eq=False, repr=False)
class RateDistortionBatch(Batch):
    """Arrays over the items: ``values``, ``lower``, ``upper``, ``gaps``, ``converged``,
    ``statuses``, ``iterations``, and also ``rates``, ``distortions``, ``betas`` and ``outputs``."""

    rates: Floats
    distortions: Floats
    betas: Floats
    outputs: Floats


@front_door
def channel_capacity_batch(
    channels: ArrayLike,
    cost: ArrayLike | None = None,
    max_cost: ArrayLike | None = None,
    *,
    base: Base = 2,
    tol: float = 1e-9,
    max_iter: int = MAX_ITER,
    method: Method = "auto",
    threads: int | None = None,
    executor: Executor | None = None,
) -> CapacityBatch:
    """Find the capacities of a stack of channels. An error names the first item at fault.

    Parameters
    ----------
    channels : array_like, shape (items, n, m), or (n, m) for one that all items share
    cost, max_cost : array_like, optional
        One cost: shapes (n,) or (items, n), and a number or (items,). Several: shapes
        (items, k, n) and (items, k), where a first size of 1 stands for all items.
    executor : concurrent.futures.Executor, optional
        Spreads the items over its workers, each of which then uses one thread by default.
    base, tol, max_iter, method, threads
        As for `channel_capacity`.

    Examples
    --------
    >>> channel_capacity_batch([[[1, 0], [0, 1]], [[1, 0], [0.5, 0.5]]]).capacities.round(3)
    array([1.   , 0.322])
    """
    run = Run(base, tol, max_iter, method, threads=threads_for(threads, executor))
    symbols = Axis()
    stacks = {"channels": _stack("channels", channels, 2, symbols, Axis())}
    if (cost is None) != (max_cost is None):
        raise ValueError("give cost and max_cost together, or neither")
    if cost is not None:
        if np.ndim(numeric("cost", cost)) == 3:
            stacks |= {
                "cost": _stack("cost", cost, 2, Axis(), symbols),
                "max_cost": _stack("max_cost", max_cost, 1),
            }
        else:
            stacks["cost"] = _stack("cost", cost, 1, symbols)[:, None]
            stacks["max_cost"] = _stack("max_cost", max_cost, 0)[:, None]
    table = _solve(partial(_capacities, run), stacks, executor)
    fields = _fields(table, run)
    return CapacityBatch(*fields, fields[0], table[:, 5:])


@front_door
def rate_distortion_batch(
    sources: ArrayLike,
    distortions: ArrayLike,
    *,
    max_distortion: ArrayLike | None = None,
    exact_distortion: ArrayLike | None = None,
    max_rate: ArrayLike | None = None,
    beta: ArrayLike | None = None,
    base: Base = 2,
    tol: float = 1e-9,
    max_iter: int = MAX_ITER,
    method: Method = "auto",
    threads: int | None = None,
    executor: Executor | None = None,
) -> RateDistortionBatch:
    """Solve a stack of rate-distortion problems. An error names the first item at fault.

    Parameters
    ----------
    sources : array_like, shape (items, n), or (n,) for one that all items share
    distortions : array_like, shape (items, n, m) or (n, m)
    max_distortion, exact_distortion, max_rate, beta : float or array_like, shape (items,)
    executor : concurrent.futures.Executor, optional
        Spreads the items over its workers, each of which then uses one thread by default.
    base, tol, max_iter, method, threads
        As for `rate_distortion`.

    Examples
    --------
    >>> sources = [[0.5, 0.5], [0.7, 0.3]]
    >>> rate_distortion_batch(sources, [[0, 1], [1, 0]], max_distortion=0.1).rates.round(3)
    array([0.531, 0.412])
    """
    name, target = one_of(
        max_distortion=max_distortion,
        exact_distortion=exact_distortion,
        max_rate=max_rate,
        beta=beta,
    )
    run = Run(
        base,
        tol,
        max_iter,
        method,
        threads=threads_for(threads, executor),
        value_is_information=name != "max_rate",
    )
    symbols = Axis()
    matrices = _stack("distortions", distortions, 2, symbols, Axis())
    stacks = {
        "sources": _stack("sources", sources, 1, symbols),
        "distortions": matrices,
        name: _stack(name, target, 0) * in_nats(name, 1.0, run.nats)[1],
    }
    table = _solve(partial(_rates, run, name), stacks, executor)
    rates, means, betas = table[:, 5:8].T
    return RateDistortionBatch(
        *_fields(table, run), rates / run.nats, means, betas / run.nats, table[:, 8:]
    )


def _stack(name: str, value: Any, dimensions: int, *axes: Axis) -> Floats:
    """Return items of that many dimensions as a stack; ``axes`` align their labels."""

    def aligned(item: Any) -> Any:
        for place, axis in enumerate(axes if is_labelled(item) else ()):
            item = axis.align(name, item, item.ndim - len(axes) + place)
        return item

    array = numeric(
        name,
        [aligned(item) for item in value] if isinstance(value, list | tuple) else aligned(value),
    )
    if array.ndim not in (dimensions, dimensions + 1):
        item = ("number", "vector", "matrix")[dimensions]
        raise ValueError(f"{name} has shape {array.shape}; give one {item}, or one for each item")
    return array if array.ndim > dimensions else array[None]


def _solve(
    task: Callable[[int, Sequence[Floats]], Floats],
    stacks: dict[str, Floats],
    executor: Executor | None,
) -> Floats:
    counts = {name: len(stack) for name, stack in stacks.items() if len(stack) != 1}
    if len(set(counts.values())) > 1:
        raise ValueError(
            f"the stacks differ in length, {counts}; give each one item, or as many as the others"
        )
    items = max(counts.values(), default=1)
    if executor is None or not items:
        return task(0, list(stacks.values()))
    size = -(-items // _TASKS)
    parts = [
        (
            first,
            [
                stack if len(stack) == 1 else stack[first : first + size]
                for stack in stacks.values()
            ],
        )
        for first in range(0, items, size)
    ]
    return np.concatenate(list(gather(executor, task, parts)))


def _broadcast(stacks: Sequence[Floats]) -> list[Floats]:
    items = np.broadcast_shapes(*(stack.shape[:1] for stack in stacks))
    return [np.broadcast_to(stack, items + stack.shape[1:]) for stack in stacks]


def _capacities(run: Run, first: int, stacks: Sequence[Floats]) -> Floats:
    channels, *costs = _broadcast(stacks)
    with run as settings:
        return _core.channel_capacity_batch(
            channels, (costs[0], costs[1]) if costs else None, first, settings
        )


def _rates(run: Run, target: str, first: int, stacks: Sequence[Floats]) -> Floats:
    sources, distortions, values = _broadcast(stacks)
    with run as settings:
        return _core.rate_distortion_batch(sources, distortions, (target, values), first, settings)


def _fields(table: Floats, run: Run) -> tuple[Floats, Floats, Floats, Floats, Any, Any, Any, str]:
    values, lower, upper = (table[:, k] / run.scale for k in range(3))
    codes = table[:, 3].astype(np.intp)
    converged = codes == _core.STATUSES.index("converged")
    if run.tol and not converged.all():
        warn_at_caller(
            f"{(~converged).sum()} of {len(table)} items missed tol={run.tol:g}, first item "
            f"{converged.argmin()}; see gaps and statuses"
        )
    statuses = np.array(_core.STATUSES)[codes]
    return (
        values,
        lower,
        upper,
        upper - lower,
        converged,
        statuses,
        table[:, 4].astype(np.int64),
        run.unit,
    )
