"""Exceptions and warnings."""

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
    """The problem is past the size limit or past free memory. Nothing was allocated."""


class ConvergenceWarning(UserWarning):
    """A run ended before it met ``tol``. Its bounds still hold."""
