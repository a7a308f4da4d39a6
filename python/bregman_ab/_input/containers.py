"""Opens labelled containers: pandas, xarray, dicts and dit's distributions."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Array, Given

# What pandas and spreadsheets call a margin.
_TOTALS = frozenset(["all", "total", "totals", "grand total", "sum", "sums", "margin", "margins"])


@dataclass(eq=False)
class Labels:
    """The labels along one dimension."""

    given: Given
    # Whether they are a pandas index that results should get back.
    returned: bool = False
    # For xarray, the dimension's name and those of the whole array.
    dimension: Hashable | None = None
    siblings: tuple[Hashable, ...] = ()

    @cached_property
    def keys(self) -> list[Hashable]:
        """The labels as plain objects, with None for every kind of missing one."""
        if getattr(self.given, "nlevels", 1) > 1:
            levels = (self.given.get_level_values(k) for k in range(self.given.nlevels))
            return list(zip(*(Labels(level).keys for level in levels), strict=True))
        if getattr(self.given, "hasnans", False):
            return [
                None if gone else key
                for key, gone in zip(self.given, self.given.isna(), strict=True)
            ]
        return list(self.given)

    @property
    def levels(self) -> list[Hashable]:
        """The names of a MultiIndex's levels."""
        return list(self.given.names) if getattr(self.given, "nlevels", 1) > 1 else []

    def ends_with_total(self) -> bool:
        if self.given is None or len(self.given) < 2:
            return False
        last = self.given[-1]
        name = last[0] if isinstance(last, tuple) else last
        return isinstance(name, str) and name.strip().lower() in _TOTALS


@dataclass
class Labelled:
    """Values with labels on their first dimensions. In a list, each may have more of its own."""

    values: Array | list[Given]
    labels: list[Labels]

    def without_totals(self) -> Labelled:
        """Drop a last row or column that is labelled as a total, and holds the sums."""
        if not any(labels.ends_with_total() for labels in self.labels):
            return self
        try:
            values, labels = np.asarray(self.values, float), list(self.labels)
        except (TypeError, ValueError):
            return self
        for axis, own in enumerate(self.labels):
            body, total = np.split(values, [values.shape[axis] - 1], axis)
            # Published tables are rounded, and so are their totals.
            if own.ends_with_total() and np.allclose(body.sum(axis, keepdims=True), total, 0.02, 0):
                values = body
                labels[axis] = Labels(own.given[:-1], own.returned, own.dimension, own.siblings)
        return Labelled(values, labels)

    def unstacked(self, rank: int) -> Labelled:
        """Make a table of weights labelled by tuples, with zeros for the tuples not there."""
        if len(self.labels) != 1 or self.labels[0].given is None:
            return self
        keys = self.labels[0].keys
        cells = [key for key in keys if isinstance(key, tuple) and len(key) == rank]
        if not len(keys) == len(set(cells)) > 0 or np.ndim(self.values[0]):
            return self
        sides = [
            {key: k for k, key in enumerate(dict.fromkeys(side))}
            for side in zip(*cells, strict=True)
        ]
        table = np.zeros([len(side) for side in sides], object)
        for cell, value in zip(cells, self.values, strict=True):
            table[tuple(side[key] for side, key in zip(sides, cell, strict=True))] = value
        return Labelled(table, [Labels(list(side)) for side in sides])


def opened(name: str, value: Given, rank: int) -> Labelled | None:
    """Return a container's values and labels, or None if it has no labels.

    ``rank`` is the most dimensions that the caller takes.
    """
    if hasattr(value, "iloc"):
        values = np.asarray(value)
        nested = values.ndim == 1 and values.dtype.kind == "O"
        return Labelled(
            list(values) if nested else values, [Labels(axis, True) for axis in value.axes]
        )
    if hasattr(value, "outcomes") and hasattr(value, "is_conditional"):
        return _of_dit(name, value, rank)
    if hasattr(value, "indexes") and hasattr(value, "dims") and hasattr(value, "to_numpy"):
        labels = [Labels(value.indexes.get(own), False, own, value.dims) for own in value.dims]
        return Labelled(value.to_numpy(), labels) if labels else None
    if isinstance(value, Mapping):
        keys = list(value)
        # Keys that are the positions, as a Counter of samples has them, stand for those.
        if set(keys) == set(range(len(keys))):
            keys.sort()
        return Labelled([value[key] for key in keys], [Labels(keys)])
    return None


def _of_dit(name: str, distribution: Given, rank: int) -> Labelled:
    cells = distribution.copy(base="linear").data
    given = [own for own in cells.dims if own in distribution.given_vars]
    free = [own for own in cells.dims if own not in given]
    if given and rank < 2:
        raise ValueError(f"{name} is a conditional distribution; give one that is not")
    groups: Sequence[Sequence[Hashable]] = [given, free] if given else [free]
    if rank > 1 and not given and len(free) > 1:
        groups = [[own] for own in free] if rank >= len(free) else [free[:-1], free[-1:]]
    labels = []
    for group in groups:
        alphabets = [cells[own].to_numpy().tolist() for own in group]
        labels.append(alphabets[0] if len(group) == 1 else list(itertools.product(*alphabets)))
    shape = [math.prod(cells.sizes[own] for own in group) for group in groups]
    return Labelled(
        cells.transpose(*given, *free).to_numpy().reshape(shape), list(map(Labels, labels))
    )
