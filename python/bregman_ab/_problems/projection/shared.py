"""What the three problems do alike."""

from __future__ import annotations

from typing import Literal, TypeAlias, TypeVar

Missing: TypeAlias = Literal["raise", "skip"]

_Result = TypeVar("_Result")

METHODS = ("auto",)
# With tol=None: the tolerance of a run, and the share of a large objective that it settles for.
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
    if init is None or isinstance(init, kind):
        return init
    raise TypeError(f"init must be an earlier {kind.__name__}, not {type(init).__name__}")
