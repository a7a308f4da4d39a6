"""What the three problems do alike."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from ..._core import Outcome

_Result = TypeVar("_Result")

METHODS = ("auto",)
# With tol=None: the tolerance of a run, and the share of the objective's terms that it settles for.
DEFAULT_TOL = 1e-9
RELATIVE_TOL = 1e-12


def earlier(init: object, kind: type[_Result]) -> _Result | None:
    if init is None or isinstance(init, kind):
        return init
    raise TypeError(f"init must be an earlier {kind.__name__}, not {type(init).__name__}")


def settle(outcome: Outcome, terms: float, share: float = RELATIVE_TOL) -> None:
    """Count a run as converged if only the size of its objective kept it from the default tol."""
    gap = outcome["upper"] - outcome["lower"]
    if outcome["status"] == "stalled" and 0 <= gap <= share * terms:
        outcome["status"], outcome["cause"] = "converged", None
