"""Exceptions and warnings."""


class InfeasibleError(ValueError):
    """Nothing meets the target or the constraints."""


class TooLargeError(MemoryError, ValueError):
    """The problem is past the size limit or past free memory. Nothing was allocated."""


class ConvergenceWarning(UserWarning):
    """A run ended before it met ``tol``. Its bounds still hold."""
