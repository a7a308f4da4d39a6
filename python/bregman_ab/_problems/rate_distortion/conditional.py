"""A conditional that is kept as its band until someone reads it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ... import _core
from ..._input import Axis, Floats, Given, frame, labelled
from ..._input.linear import as_scipy, dense

if TYPE_CHECKING:
    from ..._core import Band, SparseRows


def stored(conditional: Floats | Band, rows: Axis, columns: Axis) -> object:
    """Return what a result holds: the labelled matrix, or its band with the labels."""
    if isinstance(conditional, dict):
        return {**conditional, "labels": (rows.index, columns.index)}
    return frame(conditional, rows, columns)


def sparse(conditional: Given) -> Given:
    band: Band = conditional
    return as_scipy(_compressed(band) if isinstance(conditional, dict) else np.asarray(conditional))


def _compressed(band: Band) -> SparseRows:
    starts, values = band["starts"].astype(np.intp), band["values"]
    shifts = np.repeat(band["firsts"].astype(np.intp) - starts[:-1], np.diff(starts))
    columns = (np.arange(len(values)) + shifts).astype(np.uint32)
    return {"starts": band["starts"], "columns": columns, "values": values, "width": band["width"]}


class BuiltWhenRead:
    """Stands in for the field, and replaces a band by its matrix."""

    def __get__(self, result: object, owner: type | None = None) -> object:
        if result is None:
            return self
        held = vars(result)["conditional"]
        if isinstance(held, dict):
            band: Given = held
            _core.require_memory(len(band["firsts"]) * band["width"], 1)
            held = vars(result)["conditional"] = labelled(dense(_compressed(band)), *band["labels"])
        return held

    def __set__(self, result: object, value: object) -> None:
        vars(result)["conditional"] = value
