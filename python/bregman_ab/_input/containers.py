"""Splits pandas and xarray objects, dicts and dit's distributions into values and labels."""

from __future__ import annotations

import itertools
import math
import sys
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from .. import _core
from .arrays import Array, Given, numeric
from .totals import total_labels, total_rows


def _sorted(keys: Iterable[Given]) -> list[Hashable]:
    """Sort the keys, by type name and repr if they cannot be compared."""
    try:
        return sorted(keys)
    except TypeError:
        return sorted(keys, key=lambda key: (type(key).__name__, repr(key)))


def in_reading_order(keys: list[Hashable]) -> list[Hashable]:
    """Sort the keys if they are 0, ..., n - 1, and otherwise keep their order.

    Such keys are positions. A Counter of samples, for example, has them in an arbitrary order.
    """
    return _sorted(keys) if set(keys) == set(range(len(keys))) else keys


@dataclass(eq=False)
class Labels:
    """The labels along one dimension."""

    # A pandas index, a list of keys, or None if the dimension has no labels.
    given: Given
    # Whether they are a pandas index that results should get back.
    returned: bool = False
    # For xarray, the dimension's name and those of the whole array.
    dimension: Hashable | None = None
    siblings: tuple[Hashable, ...] = ()
    # Whether they are a dict's keys, whose order means nothing.
    unordered: bool = False
    # Whether pandas' ``value_counts`` put them out of their sorted order.
    by_frequency: bool = False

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

    @cached_property
    def ranks(self) -> list[int] | None:
        """Each key's position in sorted order, or None unless these are a dict's unsorted keys."""
        if not self.unordered:
            return None
        places = {key: place for place, key in enumerate(_sorted(self.keys))}
        ranks = [places[key] for key in self.keys]
        return None if ranks == sorted(ranks) else ranks

    def sorted(self) -> Labels:
        return Labels(_sorted(self.keys))

    @property
    def levels(self) -> list[Hashable]:
        """The names of a MultiIndex's levels."""
        return list(self.given.names) if getattr(self.given, "nlevels", 1) > 1 else []

    def split(self, length: int) -> list[Level]:
        """Return the table axes that these labels encode, for a dimension of ``length`` entries.

        A MultiIndex, or labels that are tuples, give one level for each component. Any other labels
        give a single level.
        """
        if self.dimension is not None or self.given is None:
            return [Level(self.dimension, Labels(self.given), length)]
        if hasattr(index := self.given, "get_level_values"):
            if index.nlevels == 1 and index.is_unique:
                return [Level(index.name, self, length)]
            return [Level.of_index(index.get_level_values(k)) for k in range(index.nlevels)]
        if not (self.keys and all(isinstance(key, tuple) for key in self.keys)):
            return [Level(None, self, length)]
        levels = []
        for column in zip(*cast("list[tuple[Hashable, ...]]", self.keys), strict=True):
            distinct = in_reading_order(list(dict.fromkeys(column)))
            places = {key: place for place, key in enumerate(distinct)}
            codes = np.array([places[key] for key in column])
            levels.append(Level(None, Labels(distinct, unordered=True), len(distinct), codes))
        return levels

    def may_have_totals(self) -> bool:
        """Say whether some label, such as "Total", may mark a sum of the other entries."""
        if self.given is None or len(self.given) < 2:
            return False
        if hasattr(index := self.given, "dtype"):
            levels = getattr(index, "levels", [index])
            return any(level.dtype.kind == "O" and total_labels(level.tolist()) for level in levels)
        members = (key if isinstance(key, tuple) else (key,) for key in self.keys)
        return bool(total_labels(list(itertools.chain.from_iterable(members))))

    def where(self, is_kept: Array) -> Labels:
        if hasattr(self.given, "dtype"):
            return replace(self, given=self.given[is_kept])
        return replace(self, given=list(itertools.compress(self.given, is_kept)))


@dataclass
class Level:
    """One axis of a table: its distinct labels, and the label that each stored entry has."""

    name: Hashable
    # The distinct labels, or `Labels(None)` for an axis without labels.
    labels: Labels
    length: int
    # Each entry's position in `labels`. None means that entry k has label k.
    codes: Array | None = None

    @classmethod
    def of_index(cls, index: Given) -> Level:
        codes, distinct = index.factorize(use_na_sentinel=False)
        return cls(index.name, Labels(distinct.rename(index.name), True), len(distinct), codes)

    @property
    def is_labelled(self) -> bool:
        return self.labels.given is not None

    @property
    def places(self) -> Array:
        """Each entry's position along this axis."""
        return np.arange(self.length) if self.codes is None else self.codes

    def at(self, entries: Array | slice) -> Level:
        """Return the level restricted to ``entries``, with its labels in order of first use."""
        used, firsts, codes = np.unique(
            self.places[entries], return_index=True, return_inverse=True
        )
        order, given = firsts.argsort(), self.labels.given
        kept = given[used[order]] if hasattr(given, "dtype") else [given[k] for k in used[order]]
        return Level(self.name, replace(self.labels, given=kept), len(used), order.argsort()[codes])


@dataclass
class Labelled:
    """Values with labels on their leading dimensions.

    If the values are a list, each element may itself be a labelled container.
    """

    values: Array | list[Given]
    labels: list[Labels]
    # Whether it is a Counter, whose order is that of the samples.
    is_tally: bool = False

    def without_totals(self, name: str, categories: Collection[Hashable] = ()) -> Labelled:
        """Drop the rows and columns that are labelled as totals, and hold sums or means.

        The ``categories`` are known to be no totals.
        """
        suspects = [axis for axis, side in enumerate(self.labels) if side.may_have_totals()]
        if not suspects:
            return self
        try:
            values, labels = np.asarray(self.values, float), list(self.labels)
        except (TypeError, ValueError):
            return self
        for axis in suspects:
            levels = [
                (level.labels.keys, level.places)
                for level in labels[axis].split(values.shape[axis])
            ]
            is_total = total_rows(name, np.moveaxis(values, axis, 0), levels, categories)
            if is_total.any():
                values, labels[axis] = (
                    values.compress(~is_total, axis),
                    labels[axis].where(~is_total),
                )
        return Labelled(values, labels)

    def unstacked(self, name: str, rank: int) -> Labelled:
        """Convert weights labelled by tuples of length ``rank`` to a table with ``rank`` axes.

        A combination that is absent gets zero. Values with any other labels are returned unchanged.
        """
        if len(self.labels) != 1 or self.labels[0].given is None:
            return self
        keys = self.labels[0].keys
        cells = [key for key in keys if isinstance(key, tuple) and len(key) == rank]
        if not len(keys) == len(set(cells)) > 0 or np.ndim(self.values[0]):
            return self
        columns = list(zip(*cells, strict=True))
        sides = [self._side(k, list(dict.fromkeys(column))) for k, column in enumerate(columns)]
        shape = [len(side.keys) for side in sides]
        _core.require_memory(math.prod(shape), 2)
        positions = [{key: k for k, key in enumerate(side.keys)} for side in sides]
        places = tuple(
            [position_of[key] for key in column]
            for position_of, column in zip(positions, columns, strict=True)
        )
        table = np.zeros(shape)
        table[places] = numeric(name, self.values)
        return Labelled(table, sides)

    def _side(self, level: int, keys: list[Hashable]) -> Labels:
        """Return the labels of one component of the tuples, ordered as ``unstack`` would."""
        whole = self.labels[0]
        if not whole.returned:
            return Labels(
                _sorted(keys) if self.is_tally else in_reading_order(keys), unordered=True
            )
        if not whole.levels:
            return Labels(sys.modules["pandas"].Index(_sorted(keys), tupleize_cols=False), True)
        known, used = whole.given.levels[level], set(keys)
        index = known[[key in used for key in Labels(known).keys]]
        return Labels(index.insert(len(index), None) if None in used else index, True)


def _is_by_frequency(table: Given) -> bool:
    """Say whether a pandas object looks like the unsorted output of ``value_counts``."""
    is_tally = table.ndim == 1 and str(table.name) in ("count", "proportion")
    return bool(
        is_tally and table.is_monotonic_decreasing and not table.index.is_monotonic_increasing
    )


def opened(name: str, value: Given, rank: int) -> Labelled | None:
    """Return a container's values and labels, or None if it has no labels.

    ``rank`` is the most dimensions that the caller takes.
    """
    if isinstance(value, Labelled):
        return value
    if hasattr(value, "iloc"):
        values = np.asarray(value)
        nested = values.ndim == 1 and values.dtype.kind == "O"
        labels = [Labels(axis, True) for axis in value.axes]
        labels[0].by_frequency = _is_by_frequency(value)
        return Labelled(list(values) if nested else values, labels)
    if is_dit(value):
        return _of_dit(name, value, rank)
    if hasattr(value, "indexes") and hasattr(value, "dims") and hasattr(value, "to_numpy"):
        labels = [Labels(value.indexes.get(dim), False, dim, value.dims) for dim in value.dims]
        return Labelled(value.to_numpy(), labels) if labels else None
    if isinstance(value, Mapping):
        keys = in_reading_order(list(value))
        is_tally = isinstance(value, Counter)
        return Labelled([value[key] for key in keys], [Labels(keys, unordered=True)], is_tally)
    return None


def _of_dit(name: str, distribution: Given, rank: int) -> Labelled:
    """Convert a dit distribution to a table of at most ``rank`` axes.

    A conditional distribution gets one row for each value of its given variables. Variables that
    must share an axis are labelled by tuples.
    """
    cells = distribution.copy(base="linear").data
    given = [dim for dim in cells.dims if dim in distribution.given_vars]
    free = [dim for dim in cells.dims if dim not in given]
    if given and rank < 2:
        raise ValueError(f"{name} is a conditional distribution; give one that is not")
    groups: Sequence[Sequence[Hashable]] = [given, free] if given else [free]
    if rank > 1 and not given and len(free) > 1:
        groups = [[dim] for dim in free] if rank >= len(free) else [free[:-1], free[-1:]]
    labels = []
    for group in groups:
        alphabets = [cells[dim].to_numpy().tolist() for dim in group]
        labels.append(alphabets[0] if len(group) == 1 else list(itertools.product(*alphabets)))
    shape = [math.prod(cells.sizes[dim] for dim in group) for group in groups]
    return Labelled(
        cells.transpose(*given, *free).to_numpy().reshape(shape), list(map(Labels, labels))
    )


def is_dit(value: Given) -> bool:
    return hasattr(value, "outcomes") and hasattr(value, "is_conditional")


def dimension_names(value: Given) -> list[Hashable]:
    """Return what a table calls its dimensions, if it is pandas' long form, xarray's or dit's."""
    if hasattr(value, "iloc"):
        return list(value.index.names) if value.ndim == 1 else []
    if is_dit(value):
        return list(value.data.dims)
    return list(value.dims) if hasattr(value, "indexes") else []
