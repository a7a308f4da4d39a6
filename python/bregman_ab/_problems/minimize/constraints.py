"""Linear equalities and limits on the points of a system."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ... import _core
from ..._input import (
    Axis,
    Floats,
    Given,
    count,
    linear,
)
from .basis import dependent_symbols
from .systems import System

if TYPE_CHECKING:
    from ..._core import Linear, Program, Rows


@dataclass(frozen=True)
class Constraints:
    """The caller's equalities and limits, read but not yet fitted to a system."""

    exactly: linear.Linear[Rows] | None
    at_most: linear.Linear[Rows] | None

    @classmethod
    def read(cls, kind: type[System], exactly: Given, at_most: Given, symbols: Axis) -> Constraints:
        def rows(name: str, given: Given, axis: Axis) -> Rows:
            return kind._read_rows(name, given, axis, symbols)

        both = cls(linear.pair("constraints", exactly, rows), linear.pair("at_most", at_most, rows))
        for constraint in both.given:
            height = len(constraint.sides)
            if kind._kind != "states" and (
                hint := linear.transposed(constraint.rows, height=height)
            ):
                raise ValueError(
                    f"{constraint.name} has shape {linear.shape(constraint.rows)} for "
                    f"{height} targets; give one row for each target{hint}"
                )
        return both

    @property
    def given(self) -> list[linear.Linear[Rows]]:
        return [constraint for constraint in (self.exactly, self.at_most) if constraint is not None]

    def program(
        self,
        system: System,
        method: str,
        start: Floats | None,
        convex: bool,
        modulus: float | None = None,
        *,
        restarts: int = 0,
        seed: int = 0,
    ) -> Program:
        """Return the core's problem, with the first dual basis if the method has one."""
        if method == "bregman-literal" and system._kind != "simplex":
            raise ValueError(
                "method 'bregman-literal' needs a system of distributions; use 'bregman'"
            )

        # The extension copies the start before the core checks the memory.
        _core.require_memory(
            2 * system._inner_size**2 if system._kind == "states" else system._inner_size, 8
        )

        def fitted(constraint: linear.Linear[Rows] | None) -> Linear | None:
            return (
                None
                if constraint is None
                else {
                    "rows": system._rows(constraint.name, constraint.rows),
                    "sides": constraint.sides,
                }
            )

        exactly, pivots = fitted(self.exactly), None
        if method.startswith("bregman") and system._kind == "simplex":
            rows = np.empty((0, system._inner_size)) if exactly is None else exactly["rows"]
            pivots = dependent_symbols(rows) if isinstance(rows, np.ndarray) else None
        return {
            "exactly": exactly,
            "at_most": fitted(self.at_most),
            "precision": max((constraint.precision for constraint in self.given), default=0.0),
            "convex": bool(convex),
            "strong_convexity": modulus,
            "start": start,
            "pivots": pivots,
            "restarts": count("restarts", restarts, 0),
            "seed": count("seed", seed, 0),
        }

    def labelled(self, multipliers: Floats) -> Floats:
        """Return the multipliers with the rows' labels, if all rows have pandas ones."""
        return Axis.joined([constraint.axis for constraint in self.given]).series(multipliers)
