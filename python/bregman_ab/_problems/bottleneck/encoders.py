"""A curve's encoders, which stay sparse until they are read."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ... import _core
from ..._input import Axis, Floats
from .point import in_callers_order

if TYPE_CHECKING:
    from ..._core import SparseRows

Encoders = tuple[Floats, ...]


@dataclass(frozen=True)
class SparseEncoders:
    """The encoders of a curve, each as a sparse matrix with one row for each cluster."""

    each: list[SparseRows]
    symbols: Axis

    def expanded(self) -> Encoders:
        _core.require_memory(
            1, sum(encoder["width"] * len(encoder["starts"]) for encoder in self.each)
        )
        return tuple(in_callers_order(_by_symbol(encoder), self.symbols) for encoder in self.each)

    def __reduce__(self) -> tuple[type, tuple[Encoders]]:
        # A stored curve holds plain arrays.
        return tuple, (self.expanded(),)


def _by_symbol(rows: SparseRows) -> Floats:
    """Return the dense transpose, ``encoder[x, t]``."""
    sizes = np.diff(rows["starts"]).astype(np.intp)
    encoder = np.zeros((rows["width"], len(sizes)))
    encoder[rows["columns"], np.arange(len(sizes)).repeat(sizes)] = rows["values"]
    return encoder


class ExpandedOnRead:
    """A dataclass field that expands `SparseEncoders` when first read. Its default is None."""

    def __get__(self, curve: object, _: type) -> Encoders | None:
        if curve is None:
            return None
        held: SparseEncoders | Encoders | None = vars(curve).get("encoders")
        if isinstance(held, SparseEncoders):
            held = vars(curve)["encoders"] = held.expanded()
        return held

    def __set__(self, curve: object, encoders: SparseEncoders | Encoders | None) -> None:
        vars(curve)["encoders"] = encoders
