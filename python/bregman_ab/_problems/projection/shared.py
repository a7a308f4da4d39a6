"""The keywords that `fit_table`, `calibrate_weights` and `entropic_transport` share."""

from __future__ import annotations

from typing import Literal, TypeAlias, TypeVar

Missing: TypeAlias = Literal["raise", "skip"]

_Result = TypeVar("_Result")

METHODS = ("auto",)
# With tol=None: the absolute tolerance, and the relative one that applies to a large objective.
_DEFAULT_TOL = 1e-9
_RELATIVE_TOL = 1e-12


def tolerances(tol: float | None) -> tuple[float, float]:
    """Return the absolute and the relative tolerance."""
    return (_DEFAULT_TOL, _RELATIVE_TOL) if tol is None else (tol, 0.0)


def skips(missing: object) -> bool:
    if not (isinstance(missing, str) and missing in ("raise", "skip")):
        raise ValueError(f"missing is {missing!r}; give 'raise' or 'skip'")
    return missing == "skip"


def earlier(init: object, kind: type[_Result]) -> _Result | None:
    """Return ``init``, which must be None or an earlier result of this ``kind``."""
    if init is None or isinstance(init, kind):
        return init
    raise TypeError(f"init must be an earlier {kind.__name__}, not {type(init).__name__}")
