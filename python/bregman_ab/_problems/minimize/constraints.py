"""Linear equalities and limits on the points of a system."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._input.arrays import Floats, compressed_rows, is_sparse, numeric, vector
from ..._input.labels import Axis, aligned_constraints
from ..rate_distortion.basis import dependent_symbols
from .systems import Problem, System, is_pair

if TYPE_CHECKING:
    from ..._core import Rows


@dataclass(frozen=True)
class Constraints:
    """The core's rows, and the precision that the caller gave them in."""

    exactly: Rows | None
    at_most: Rows | None
    precision: float

    @classmethod
    def checked(cls, system: System, exactly: Any, at_most: Any, symbols: Axis) -> Constraints:
        return cls(
            _checked("constraints", system, exactly, symbols),
            _checked("at_most", system, at_most, symbols),
            max(_precision(exactly), _precision(at_most)),
        )

    def problem(
        self,
        system: System,
        method: str,
        start: Floats | None,
        convex: bool,
        modulus: float | None = None,
    ) -> Problem:
        """Return the core's problem, with the first dual basis if the method has one."""
        kind, size, _ = system._core
        if method == "bregman-literal" and kind != "simplex":
            raise ValueError(
                "method 'bregman-literal' needs a system of distributions; use 'bregman'"
            )
        rows, pivots = np.empty((0, size)) if self.exactly is None else self.exactly[0], None
        if method.startswith("bregman") and kind == "simplex" and isinstance(rows, np.ndarray):
            pivots = dependent_symbols(rows)
        return Problem(
            self.exactly, self.at_most, self.precision, bool(convex), modulus, start, pivots
        )


def _checked(name: str, system: System, given: Any, symbols: Axis) -> Rows | None:
    if given is None:
        return None
    if not is_pair(given):
        relation = "<=" if name == "at_most" else "="
        raise TypeError(f"{name} must be a pair (A, c), which stands for A @ point {relation} c")
    names = f"{name}[0]", f"{name}[1]"
    rows, sides = aligned_constraints(names, given[0], given[1], symbols)
    sides = vector(names[1], np.atleast_1d(numeric(names[1], sides)))
    if (
        is_sparse(rows)
        and rows.shape[-1] == system._size
        and (kept := system._columns()) is not None
    ):
        return compressed_rows(names[0], rows.reshape(-1, system._size).tocsr()[:, kept]), sides
    return system._rows(names[0], rows), sides


def _precision(given: Any) -> float:
    """Return how far the coarsest floats among the numbers may be off, beside their size."""
    if isinstance(given, list | tuple):
        return max((_precision(part) for part in given if type(part) is not float), default=0.0)
    dtypes = [given.dtype] if hasattr(given, "dtype") else list(getattr(given, "dtypes", ()))
    coarse = [dtype for dtype in dtypes if isinstance(dtype, np.dtype) and dtype.kind in "fc"]
    return max((4 * float(np.finfo(dtype).eps) for dtype in coarse), default=0.0)
