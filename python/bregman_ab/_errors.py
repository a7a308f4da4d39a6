"""Exceptions and warnings."""

import sys
import warnings

import numpy as np
from numpy.typing import NDArray


class InfeasibleError(ValueError):
    """Nothing meets the target or the constraints.

    Attributes
    ----------
    certificate : ndarray or None
        For general constraints, the proof: one weight y for each row, the equalities first, with
        ``min(y @ A) > y @ c``. The weights of limits are not negative.
    """

    certificate: NDArray[np.float64] | None = None


class TooLargeError(MemoryError, ValueError):
    """The problem is past the size limit or past free memory. What the solve held is freed."""


class ConvergenceWarning(UserWarning):
    """A run ended before it met ``tol``. Its bounds still hold."""


def warn_at_caller(message: str, category: type[Warning] = ConvergenceWarning) -> None:
    """Warn with the location of the first frame outside this package."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "bregman_ab":
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
