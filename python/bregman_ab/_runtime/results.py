"""What every solver returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from .._input import Floats, Given
from .plots import axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Progress:
    """One iterate, as a ``callback`` sees it.

    Attributes
    ----------
    iteration : int
    value, lower, upper : float
    """

    iteration: int
    value: float
    lower: float
    upper: float

    @property
    def gap(self) -> float:
        """``upper - lower``."""
        return self.upper - self.lower


@dataclass(frozen=True, eq=False, repr=False)
class History:
    """Every iterate's value and bounds. Entry 0 is the starting point.

    Attributes
    ----------
    values, lower, upper : ndarray
    unit : str
    """

    values: Floats
    lower: Floats
    upper: Floats
    unit: str

    @property
    def gaps(self) -> Floats:
        """``upper - lower``."""
        return self.upper - self.lower

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        return f"History({len(self)} iterates{', ' + self.unit if self.unit else ''})"

    def plot(self, ax: Axes | None = None, **style: Given) -> Axes:
        """Draw the gap by iteration, or the value if no gap is finite. Return the axes."""
        ax = axes_or_new(ax)
        gaps = self.gaps
        shown = np.isfinite(gaps) & (gaps > 0)
        if shown.any():
            ax.semilogy(np.where(shown, gaps, np.nan), **style)
        else:
            ax.plot(self.values, **style)
        name = "gap" if shown.any() else "value"
        ax.set(xlabel="iteration", ylabel=f"{name} ({self.unit})" if self.unit else name)
        return ax


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The fields that all results share.

    Attributes
    ----------
    value : float
        The quantity optimised, at the returned point.
    lower, upper, gap : float
        ``lower <= optimum <= upper``, rounding included, and their difference. A bound that
        cannot be proved is infinite. One that rests on a claim such as ``convex`` is only as true
        as that claim.
    converged : bool
        Whether the run met ``tol``.
    status : str
        ``"converged"``; ``"stationary"`` (``tol`` met, but optimality is not proved);
        ``"sampled"`` (``tol`` met, but the upper bound holds only for the inputs sampled);
        ``"max_iter"``; ``"stalled"``; ``"stopped"`` (by the callback); or ``"infeasible"``
        (the literal method left the feasible set).
    iterations : int
    route : tuple of (str, int)
        The kinds of step that ran, in order, as in ``(("blahut", 12), ("newton", 3))``. The counts
        add up to ``iterations``, so work that is not counted, such as finding a start, has a zero.
    method : str
    history : History or None
    unit : str
        The unit of information; empty for ``minimize``.
    """

    value: float
    lower: float
    upper: float
    gap: float
    converged: bool
    status: str
    iterations: int
    method: str
    history: History | None
    unit: str
    # The default also serves results that were pickled without a route.
    route: tuple[tuple[str, int], ...] = field(default=(), kw_only=True)

    # The fields that the repr shows, and whether each is an amount of information.
    _shown: ClassVar[tuple[tuple[str, bool], ...]] = (("value", True),)

    def __repr__(self) -> str:
        parts = [
            f"{name}={getattr(self, name):.9g}{' ' + self.unit if has_unit and self.unit else ''}"
            for name, has_unit in self._shown
        ]
        parts += [f"gap={self.gap:.1e}", f"status={self.status!r}"]
        return f"{type(self).__name__}({', '.join(parts)})"
