"""Warns where the capacity of observed frequencies is largely an artefact of few counts."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ... import _core
from ..._errors import warn_at_caller
from ..._input import Array, Floats
from ..._runtime.run import Run

if TYPE_CHECKING:
    from ..._core import Rows

# A bias of more than this fraction of the capacity causes a warning.
_LARGE = 0.1


def _entries(counts: Rows, items: int) -> tuple[Array, Array, Floats]:
    """Return the row, column and count of each nonzero cell, with a batch as block diagonal."""
    if isinstance(counts, dict):
        lengths = np.diff(counts["starts"]).astype(np.intp)
        seen = counts["values"] > 0
        rows = np.repeat(np.arange(len(lengths)), lengths)
        return rows[seen], counts["columns"][seen].astype(np.intp), counts["values"][seen]
    height, width = counts.shape[-2:]
    counts = np.broadcast_to(counts, (items, height, width))
    item, row, column = places = np.nonzero(counts > 0)
    return item * height + row, item * width + column, counts[places]


def _biases(counts: Rows, inputs: Floats) -> Floats:
    """Estimate the sampling bias of the mutual information, in nats, for each row of ``inputs``.

    This is the second-order term of Miller and Madow, for rows that were sampled separately. That
    term fails for an output seen only once, which appears to identify its input whatever the true
    channel is. The whole contribution of such outputs therefore counts as bias.
    """
    rows, columns, seen = _entries(counts, len(inputs))
    mass, trials = inputs.ravel().clip(1e-300)[rows], np.bincount(rows, seen)[rows]
    joint = mass * seen / trials
    posterior = joint / np.bincount(columns, joint).clip(1e-300)[columns]
    second_order = mass * (1 - seen / trials) * (1 - posterior) / (2 * trials)
    once = np.bincount(columns, seen)[columns] == 1
    terms = np.where(once, -joint * np.log(mass), second_order)
    return np.asarray(np.bincount(rows // inputs.shape[1], terms, len(inputs)), float)


def warn_of_bias(table: Rows, inputs: Floats, capacity: float | Floats, run: Run) -> None:
    """Warn if the table holds counts, and too few. Capacities are in nats; a batch has several."""
    values = (table["values"] if isinstance(table, dict) else table).reshape(-1)
    parts = (values[first : first + 2**20] for first in range(0, len(values), 2**20))
    if not all((part == np.rint(part)).all() for part in parts):
        return
    capacities = np.atleast_1d(capacity)
    is_shared = not isinstance(table, dict) and len(table) == 1
    _core.require_memory(int(np.count_nonzero(values)) * (len(capacities) if is_shared else 1), 12)
    biases = _biases(table, np.atleast_2d(inputs))
    large = (biases > _LARGE * capacities) & (capacities > run.settings["tolerance"])
    if large.any():
        k = large.argmax()
        where = (
            f" in {large.sum()} of {len(large)} items, first item {k}" if inputs.ndim > 1 else ""
        )
        warn_at_caller(
            f"the counts are few{where}: sampling bias is about {biases[k] / run.nats:.2g} of the "
            f"{capacities[k] / run.nats:.2g} {run.unit} found, or more. Bin the outputs, or "
            "compare with shuffled labels. If the rows are exact, scale them to sum to 1",
            UserWarning,
        )
