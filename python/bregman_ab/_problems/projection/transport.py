"""Entropic optimal transport."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ... import _core
from ..._input import Axis, Floats, Given, matrix, number, points, type_precision, vector
from ..._runtime.factored import BuiltWhenRead, Submatrix, stored
from ..._runtime.results import Result
from ..._runtime.run import MAX_ITER, Callback, Method, Run, standard_float_mode
from ..rate_distortion.distortion import PointDistortion
from .shared import METHODS, tolerances

if TYPE_CHECKING:
    from ..._core import Distortion, Extras, Plan, Transport


@dataclass(frozen=True, eq=False, repr=False)
class TransportResult(Result):
    """An optimal plan, with the fields of `Result`, which are in the units of the cost.

    Attributes
    ----------
    plan : ndarray or DataFrame
        It sums to one. Between grids or large sets of points, or if many bins are empty, it is
        built when first read.
    cost : float
        ``sum(plan * cost)``, which is ``value`` without the regularisation.
    potentials : (ndarray, ndarray)
        The dual potentials f and g, with ``plan[i, j] = source[i] * target[j] *
        exp((f[i] + g[j] - cost[i, j]) / reg)``. Their means under the histograms are equal.
    """

    plan: Floats
    cost: float
    potentials: tuple[Floats, Floats]

    _shown = (("value", False), ("cost", False))


# Set afterwards, because the dataclass would take it for the field's default.
TransportResult.plan = BuiltWhenRead("plan")  # type: ignore[assignment]


def _cost(
    given: Given, source: Given, rows: Axis, columns: Axis
) -> tuple[Distortion, tuple[int, ...]]:
    """Return the core's cost, and its shape."""
    if not isinstance(given, PointDistortion):
        found: Distortion = matrix("cost", given, rows, columns)
    elif given.reproductions is None:
        raise ValueError("cost has no reproductions; give the target's points there")
    else:
        found = points.distortion(
            (given.samples, given.reproductions), given.metric, (rows, columns), source
        )
    if isinstance(found, dict):
        return found, (len(found["samples"]), len(found["reproductions"]))
    return found, found.shape


def _held(found: Plan, shape: tuple[int, int], rows: Axis, columns: Axis) -> object:
    """Return what a result holds for the core's plan."""
    if found["places"] is not None:
        return Submatrix(found["plan"], found["places"], shape, (rows.index, columns.index))
    return stored(found["plan"], rows, columns)


@standard_float_mode
def entropic_transport(
    source: ArrayLike | None,
    target: ArrayLike | None,
    cost: ArrayLike | PointDistortion,
    reg: float,
    *,
    tol: float | None = None,
    max_iter: int = MAX_ITER,
    method: Method = "auto",
    init: tuple[ArrayLike, ArrayLike] | TransportResult | None = None,
    history: bool = False,
    callback: Callback | None = None,
    progress: bool = False,
    threads: int | None = None,
) -> TransportResult:
    """Minimise <plan, cost> + reg D(plan || source x target) over the plans with these marginals.

    This is the problem that Sinkhorn's algorithm solves. D is in nats.

    Parameters
    ----------
    source, target : array_like or None
        Histograms, which are each normalised and may have zeros. None is uniform.
    cost : array_like of shape (n, m), or PointDistortion
        ``inf`` forbids a pair. Large sets of points need no matrix.
    reg : float
        Any positive number, in the units of the cost.
    tol : float, optional
        In the units of the cost, or of the largest of the costs and ``reg`` if that is below 1. By
        default 1e-9, or 1e-12 of the objective's terms where those are too large for 1e-9; between
        grids, 1e-10 of them. Those terms count only up to 1e4 times the plan's cost.
    init : TransportResult or (f, g), optional
        Potentials to start from.
    max_iter, method, history, callback, progress, threads
        As for `rate_distortion`. They see only the last stage, at ``reg`` itself. The only method
        is ``"auto"``.

    Returns
    -------
    TransportResult

    Raises
    ------
    InfeasibleError
        If the forbidden pairs leave no plan. It names the bins that cannot be served.

    Examples
    --------
    >>> result = entropic_transport([0.5, 0.5], [0.2, 0.8], [[0, 1], [1, 0]], 1e-3)
    >>> result.plan.round(6).tolist(), round(result.cost, 6)
    ([[0.2, 0.3], [0.0, 0.5]], 0.3)
    """
    absolute, relative = tolerances(tol)
    run = Run(
        None, absolute, max_iter, method, history, callback, progress, threads,
        methods=METHODS, relative_tol=relative,
    )  # fmt: skip
    rows, columns = Axis().named_as(source), Axis().named_as(target)
    values, (height, width) = _cost(cost, source, rows, columns)
    problem: Transport = {
        "source": np.ones(height)
        if source is None
        else vector("source", source, rows, counts=True),
        "target": np.ones(width)
        if target is None
        else vector("target", target, columns, counts=True),
        "cost": values,
        "reg": number("reg", reg),
        "threshold": None,
    }
    start = init.potentials if isinstance(init, TransportResult) else init
    if not (start is None or (isinstance(start, tuple | list) and len(start) == 2)):
        raise TypeError("init must be an earlier TransportResult, or a pair of potentials")
    extras: Extras = {
        "start": start and vector("init", start[1], columns),
        "precisions": [type_precision(source), type_precision(target)],
        "names": lambda side, place: (rows, columns)[side].label(place or 0),
    }
    with run as settings:
        found = _core.entropic_transport(problem, extras, settings)
    first, second = found["potentials"]
    return run.result(
        TransportResult,
        found["outcome"],
        unmet="the plan misses the target histogram",
        plan=_held(found, (height, width), rows, columns),
        cost=found["cost"],
        potentials=(rows.series(first), columns.series(second)),
    )
