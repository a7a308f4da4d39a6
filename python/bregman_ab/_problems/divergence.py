"""The least divergence from a mixture family to an exponential family."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._input import (
    Array,
    Axis,
    Floats,
    Given,
    count,
    linear,
    weights,
)
from .._runtime.results import Result
from .._runtime.run import MAX_ITER, Base, Callback, Method, Run, standard_float_mode
from .minimize.constraints import Constraints
from .minimize.point import GENERAL_METHODS
from .minimize.systems import Simplex, System

if TYPE_CHECKING:
    from .._core import Family, Rows


@dataclass(frozen=True, eq=False, repr=False)
class DivergenceResult(Result):
    """The two closest members of the families, with the fields of `Result`.

    Attributes
    ----------
    divergence : float
        D(mixture || exponential); the same as ``value``.
    mixture, exponential : ndarray
        Distributions, or density matrices.
    multipliers : ndarray
        The value's derivative by each right-hand side: of ``constraints``, then of ``at_most``.
    residual : float
        The most by which ``mixture`` misses a constraint.
    """

    divergence: float
    mixture: Array
    exponential: Array
    # Results that were stored without these two read the defaults.
    multipliers: Floats | None = None
    residual: float = math.nan

    _shown = (("divergence", True),)


class _Support(Simplex):
    """The distributions on some of the symbols."""

    def __init__(self, used: NDArray[np.bool_]) -> None:
        super().__init__(len(used))
        self._used = used

    @property
    def _inner_size(self) -> int:
        return int(self._used.sum())

    def _point(self, flat: Floats) -> Floats:
        point = np.zeros(self._size)
        point[self._used] = flat
        return point

    def _rows(self, name: str, rows: Rows) -> Rows:
        return linear.columns(super()._rows(name, rows), self._used)

    def _theta(self, init: Given, symbols: Axis) -> Floats | None:
        theta = super()._theta(init, symbols)
        return None if theta is None else theta[self._used]


@standard_float_mode
def minimum_divergence(
    constraints: tuple[Given, ArrayLike] | None = None,
    features: ArrayLike | None = None,
    reference: ArrayLike | None = None,
    *,
    at_most: tuple[Given, ArrayLike] | None = None,
    convex: bool = False,
    seed: int = 0,
    base: Base = 2,
    tol: float = 1e-9,
    max_iter: int = MAX_ITER,
    method: Method = "auto",
    init: ArrayLike | DivergenceResult | None = None,
    gamma: float | None = None,
    epsilon: float = 1e-4,
    history: bool = False,
    callback: Callback | None = None,
    progress: bool = False,
    threads: int | None = None,
) -> DivergenceResult:
    """Minimise D(P || Q) over P with A @ P = c and Q proportional to reference * exp(t @ features).

    In general this is not convex: the result is ``"stationary"``, with ``lower = -inf``, and
    another ``seed`` may find a better one.

    Parameters
    ----------
    constraints : (A, c)
        The mixture family; A has one column for each symbol. A SciPy sparse A stays sparse.
    features : array_like, shape (k, n), optional
        The exponential family. Without features the problem is convex, and is certified.
    reference : array_like, shape (n,), optional
        Weights; uniform by default. Where they are zero, so is P.
    at_most : (G, h), optional
        The limits G @ P <= h.
    convex : bool
        The claim that D(P || its nearest Q) is convex on the mixture family, as it is when
        the Q are products and the constraints fix one marginal. It proves a lower bound.
    seed : int
        Seeds the starting Q, and the perturbation with which a run leaves a saddle, as in
        `minimize`. A symmetric start would be a saddle of a model with hidden units.
    method : {"auto", "em", "bregman", "bregman-literal"}
        ``"em"`` alternates the two projections; ``"bregman"`` needs no e-projection.
    base, tol, max_iter, init, gamma, epsilon, history, callback, progress, threads
        As for `minimize` and `rate_distortion`.

    Returns
    -------
    DivergenceResult

    References
    ----------
    M. Hayashi, arXiv:2408.05454, Section VI.

    Examples
    --------
    Two bits that agree nine times in ten, and the nearest independent ones with a fair first bit:

    >>> agree, first, second = [1, 0, 0, 1], [0, 0, 1, 1], [0, 1, 0, 1]
    >>> result = minimum_divergence(([agree, first], [0.9, 0.5]), [first, second])
    >>> round(result.divergence, 6)
    0.531004
    """
    run = Run(
        base,
        tol,
        max_iter,
        method,
        history,
        callback,
        progress,
        threads,
        gamma,
        epsilon,
        methods=GENERAL_METHODS,
    )
    symbols = Axis().named_as(reference)
    given = Families.read(Simplex, constraints, at_most, features, symbols)
    masses = (
        np.ones(given.width()) if reference is None else weights("reference", reference, symbols)
    )
    _core.require_memory(len(masses), 8)
    return given.solve(
        _Support(masses > 0), (np.log(masses[masses > 0]), None), convex, seed, init, run
    )


@dataclass(frozen=True)
class Families:
    """The constraints of the mixture family, and the features of the exponential one."""

    constraints: Constraints
    features: Rows
    symbols: Axis

    @classmethod
    def read(
        cls, kind: type[System], exactly: Given, at_most: Given, features: Given, symbols: Axis
    ) -> Families:
        constraints = Constraints.read(kind, exactly, at_most, symbols)
        rows = kind._read_rows(
            "features", [] if features is None else features, Axis().sorting(), symbols
        )
        return cls(constraints, rows, symbols)

    def width(self) -> int:
        """Return the length of a row, from whichever argument shows it."""
        for rows in [*(constraint.rows for constraint in self.constraints.given), self.features]:
            if all(shape := linear.shape(rows)):
                return shape[1]
        raise ValueError(
            "the constraints and features are empty; give a row of either, or a reference"
        )

    def solve(
        self,
        system: System,
        reference: tuple[Floats, Floats | None],
        convex: bool,
        seed: int,
        init: Given,
        run: Run,
    ) -> DivergenceResult:
        """Minimise the divergence between the two families.

        ``reference`` holds the logarithm of the reference, and None or a bound on how far rounding
        may have raised that logarithm.
        """
        (logs, error), method = reference, run.settings["method"]
        rows = linear.dense(system._rows("features", self.features))
        if isinstance(init, DivergenceResult):
            init = init.exponential if init.status == "infeasible" else init.mixture
        start = system._theta(init, self.symbols)
        if start is None:
            draws = np.random.default_rng(count("seed", seed, 0)).normal(size=len(rows))
            spans = np.ptp(rows, axis=1)
            tilt = (draws / np.where(spans > 0, spans, np.inf)) @ rows
            start = logs + (0 if convex or method == "bregman-literal" else tilt)
        program = self.constraints.program(system, method, start, convex, seed=seed)
        family: Family = {"features": rows, "log_reference": logs, "overstated_by": error}
        with run as settings:
            found = _core.minimum_divergence(system._for_core(), program, family, settings)
        return run.result(
            DivergenceResult,
            found["outcome"],
            divergence=found["outcome"]["value"] / run.nats,
            mixture=system._labelled(system._point(found["mixture"]), self.symbols),
            exponential=system._labelled(system._point(found["exponential"]), self.symbols),
            multipliers=self.constraints.labelled(found["multipliers"] / run.nats),
            residual=found["residual"],
        )
