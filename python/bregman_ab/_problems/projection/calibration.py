"""The weights nearest to the design weights that meet given totals or means."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from ... import _core
from ..._errors import InfeasibleError
from ..._input import Floats, Given, number, one_of, precision
from ..._input.covariates import Covariates
from ..._runtime.results import Result
from ..._runtime.run import MAX_ITER, Base, Callback, Method, Run, standard_float_mode
from . import controls
from .shared import METHODS, Missing, earlier, skips, tolerances

if TYPE_CHECKING:
    from ..._core import Extras, Survey


@dataclass(frozen=True, eq=False, repr=False)
class CalibrationResult(Result):
    """Calibrated weights, with the fields of `Result`.

    Attributes
    ----------
    weights : ndarray or Series
    misses : ndarray or Series
        Each weighted total or mean less its target. A category is labelled (column, category).
    effective_size : float
        Kish's effective sample size, ``sum(w)**2 / sum(w**2)``.
    """

    weights: Floats
    misses: Floats
    effective_size: float
    _multipliers: Floats

    _shown = (("value", True), ("effective_size", False))


def _limits(given: Given) -> tuple[float, float] | None:
    if given is None:
        return None
    if not (hasattr(given, "__len__") and len(given) == 2):
        raise TypeError("ratio_limits must be a pair (low, high); None is no limit on that side")
    low, high = given
    return (
        0.0 if low is None else number("ratio_limits[0]", low),
        math.inf if high is None else number("ratio_limits[1]", high),
    )


@standard_float_mode
def calibrate_weights(
    covariates: Given,
    totals: Given = None,
    *,
    means: Given = None,
    weights: ArrayLike | None = None,
    ratio_limits: tuple[float | None, float | None] | None = None,
    sigma: Given = None,
    normalize: bool = False,
    missing: Missing = "raise",
    base: Base = 2,
    tol: float | None = None,
    max_iter: int = MAX_ITER,
    method: Method = "auto",
    init: CalibrationResult | None = None,
    history: bool = False,
    callback: Callback | None = None,
    progress: bool = False,
    threads: int | None = None,
) -> CalibrationResult:
    """Find the weights w that meet the targets with the least sum(w log(w/d) - w + d) / sum(d).

    This is raking, or calibration with the multiplicative method, and with ``means`` it is
    entropy balancing.

    Parameters
    ----------
    covariates : array_like, SciPy sparse matrix, data frame or dict of columns
        One row for each unit. A column of text or categories stands for its indicators, and so
        does any column whose target is a dict or a Series. Columns may be collinear.
    totals, means : array_like, dict, Series, data frame of one row, or list of margins
        Give one of the two: ``{"age": 41.5, "sex": {"f": 0.51, "m": 0.49}}``, or one number for
        each column and sorted category. A tuple of columns takes a joint table, and a table may
        have any form that `fit_table` takes for a margin. With ``means``, w keeps the sum of d.
    weights : array_like, optional
        The design weights d; by default ones.
    ratio_limits : (low, high), optional
        Bounds on each w / d.
    sigma : float, array_like, dict or Series, optional
        A target with a positive sigma costs (miss / sigma)**2 / 2 nats in place of binding. Those
        that a dict leaves out bind.
    normalize : bool
        Scale the totals of each categorical variable to the sum of the first's, or with ``means``
        to 1.
    missing : {"raise", "skip"}
        With ``"skip"``, a variable's targets are shares of the weight of the units that answered
        it. The others keep their share of the design weights.
    tol : float, optional
        By default 1e-9, or 1e-12 of the objective's terms where those are too large for 1e-9.
    init : CalibrationResult, optional
        An earlier result with the same columns.
    base, max_iter, method, history, callback, progress, threads
        As for `rate_distortion`. The only method is ``"auto"``.

    Returns
    -------
    CalibrationResult

    Raises
    ------
    InfeasibleError
        If no weights meet the targets. It names those that conflict.

    Examples
    --------
    >>> result = calibrate_weights({"sex": ["f", "m", "m"]}, {"sex": {"f": 50, "m": 40}})
    >>> result.weights.round(6).tolist()
    [50.0, 20.0, 20.0]
    """
    absolute, relative = tolerances(tol)
    run = Run(
        base, absolute, max_iter, method, history, callback, progress, threads,
        methods=METHODS, relative_tol=relative,
    )  # fmt: skip
    kind, targets = one_of(totals=totals, means=means)
    given = Covariates.read(covariates, kind, targets, skips(missing))
    values, precisions = given.target_numbers(kind, targets)
    survey: Survey = {
        "sparse": given.sparse,
        "dense": given.dense,
        "targets": values.copy(),
        "are_means": kind == "means",
        "weights": None if weights is None else given.weights(weights),
        "ratio_limits": _limits(ratio_limits),
        "sigma": None if sigma is None else given.sigmas(sigma),
    }
    if normalize:
        controls.normalise(survey, given)
    if skips(missing):
        controls.allow_for_missing(survey, given)
    start = earlier(init, CalibrationResult)
    extras: Extras = {
        "start": None if start is None else start._multipliers,
        "precisions": precisions.tolist(),
        "names": given.name,
    }
    try:
        with run as settings:
            found = _core.calibrate_weights(survey, extras, settings)
    except InfeasibleError as error:
        error.args = (f"{error}{controls.unequal_sums(survey, given)}",)
        raise
    controls.warn_if_rounding_decides(survey, found["multipliers"], precision(targets))
    return run.result(
        CalibrationResult,
        found["outcome"],
        unmet=f"a target is missed by {abs(found['misses']).max():.2g}",
        weights=given.units.series(found["weights"]),
        misses=given.by_column(found["misses"], hasattr(targets, "iloc")),
        effective_size=found["effective_size"],
        _multipliers=found["multipliers"],
    )
