"""Aligns arguments by their labels, and puts the labels back on results."""

from __future__ import annotations

import sys
from collections.abc import Hashable, Iterable
from functools import partial
from typing import TypeVar, cast

import numpy as np

from .._errors import warn_at_caller
from .arrays import Array, Given
from .containers import Labels, opened

_Values = TypeVar("_Values", bound=Array)


class Axis:
    """One set of symbols or constraints. The first labelled input fixes their order."""

    # Whether an input of length one applies to every entry, whatever its label.
    broadcasts = False
    labels: Labels | None = None
    # The pandas index that results get, if an input had one.
    index: Given = None
    # The xarray name of this dimension, and all dimension names of the array that supplied it.
    dimension: Hashable | None = None
    _siblings: tuple[Hashable, ...] = ()
    # The name of the argument that fixed the order.
    _owner = ""
    # The name of the first argument without labels, and whether the caller has been warned about
    # the order in which it is read.
    _plain = ""
    _told = False

    def by_position(self, name: str, size: int) -> list[int] | None:
        """Return the permutation that aligns an unlabelled input, or None if it needs none.

        Beside a dict, such an input is taken to follow the sorted keys, because a dict's insertion
        order is arbitrary. ``init`` is the exception: it follows the order of the results, from
        which it usually comes.
        """
        labels = self.labels
        if labels is None:
            if size > 1:
                self._plain = self._plain or name
            return None
        if size != len(labels.given) or name.startswith("init"):
            return None
        self._warn_of_order(name, labels)
        return labels.ranks

    def sorting(self, reader: str | None = None) -> Axis:
        """Make this axis sort a dict's keys, and return it.

        ``reader`` names something that will use the entries by position. If it is given, a dict
        with unsorted keys causes a warning.
        """
        self._plain, self._told = reader or "the solver", reader is None
        return self

    @property
    def ranks(self) -> list[int] | None:
        """As `Labels.ranks`. Random starts use these, so that a dict's order has no effect."""
        return None if self.labels is None else self.labels.ranks

    def _warn_of_order(self, plain: str, labels: Labels) -> None:
        """Warn once if the unlabelled argument ``plain`` may be read in a surprising order."""
        if self._told:
            return
        if labels.by_frequency:
            self._told = True
            warn_at_caller(
                f"{plain} has no labels, so it is read in the order of {self._owner}, which has "
                f"the most frequent first ({labels.keys[0]!r}); label both, or use sort_index()",
                UserWarning,
            )
        elif labels.ranks is not None:
            self._told = True
            keys = ", ".join(map(repr, labels.sorted().keys[:4]))
            warn_at_caller(
                f"{plain} has no labels, so it is read in the order of the sorted keys of "
                f"{self._owner} ({keys}{', ...' if len(labels.keys) > 4 else ''}), not in the "
                "order of their insertion; label both, or pass a list",
                UserWarning,
            )

    def named_as(self, vector: Given) -> Axis:
        """Adopt an xarray vector's dimension name, and return this axis.

        A matrix that is read before the vector can then be transposed to match it.
        """
        if hasattr(vector, "indexes") and len(names := getattr(vector, "dims", ())) == 1:
            name = next(iter(names))
            self.dimension = self.dimension if str(name).startswith("dim_") else name
        return self

    def ordered_as(self, name: str, value: Given) -> Axis:
        """Take the order from the first dimension of a container that is read later."""
        if (container := opened(name, value, 2)) is not None and len(container.values) > 1:
            self.order(name, container.labels[0])
        return self

    @staticmethod
    def joined(axes: list[Axis]) -> Axis:
        """Return the concatenation of the axes, with pandas labels if all have them."""
        whole = Axis()
        if axes and all(axis.index is not None for axis in axes):
            whole.index = axes[0].index.append([axis.index for axis in axes[1:]])
        return whole

    def after_first(self) -> Axis:
        """Return the axis of all labels but the first."""
        rest = Axis()
        if self.labels is not None:
            rest.order(self._owner, Labels(self.labels.given[1:]))
        return rest

    def product_axis(self, operator: Given) -> Axis:
        """Return the axis of a tensor product whose first factor is this axis.

        It has labels only if the rows of ``operator`` are labelled by pairs.
        """
        product, container = Axis(), opened("", operator, 2)
        keys = (
            []
            if container is None or container.labels[0].given is None
            else container.labels[0].keys
        )
        pairs = [key for key in keys if isinstance(key, tuple) and len(key) == 2]
        if pairs and len(pairs) == len(keys):
            first, second = (list(dict.fromkeys(side)) for side in zip(*pairs, strict=True))
            first_keys = first if self.labels is None else self.labels.keys
            product.order(self._owner, Labels([(a, b) for a in first_keys for b in second]))
        return product

    def require_start(self, other: Axis) -> None:
        """Refuse labels that do not begin with those of ``other``, in their order."""
        if (
            self.labels
            and other.labels
            and self.labels.keys[: len(other.labels.keys)] != other.labels.keys
        ):
            raise ValueError(
                f"{self._owner} must have the labels of {other._owner} first, in their order"
            )

    def reorders(self, name: str, value: Given) -> bool:
        """Say whether ``value`` has this axis's labels in a different order."""
        container = None if isinstance(value, dict) else opened(name, value, 2)
        return container is not None and self.order(name, container.labels[0]) is not None

    def order(self, name: str, labels: Labels) -> list[int] | None:
        """Return the permutation that aligns an input with ``labels``, or None if it needs none.

        Entry k is the position in ``labels`` of this axis's k-th label. The first call with labels
        fixes the order of the axis.
        """
        if labels.dimension is not None and not str(labels.dimension).startswith("dim_"):
            if self.dimension in (None, labels.dimension):
                self.dimension, self._siblings = labels.dimension, self._siblings or labels.siblings
            elif labels.dimension in self._siblings:
                raise ValueError(
                    f"{name} has the dimension {labels.dimension!r} where {self.dimension!r} "
                    "belongs; transpose the arrays so that they agree"
                )
        if labels.given is None:
            return None
        if self.labels is None:
            self.labels, self._owner = labels, name
            if self._plain:
                self._warn_of_order(self._plain, labels)
                self.labels = labels if labels.ranks is None else labels.sorted()
        places = (
            None if labels.given is self.labels.given else self._places(name, labels, self.labels)
        )
        if labels.returned and self.index is None:
            self.index = labels.given if places is None else labels.given.take(places)
        return places

    def _places(self, name: str, labels: Labels, known: Labels) -> list[int] | None:
        """Return the position in ``labels`` of each ``known`` label, or None if they agree."""
        keys, levels = labels.keys, labels.levels
        if any(
            a != b and a is not None and a in known.levels
            for a, b in zip(levels, known.levels, strict=False)
        ):
            if len(set(levels)) != len(levels) or set(levels) != set(known.levels):
                raise ValueError(
                    f"{name} has the levels {levels}, and {self._owner} has {known.levels}"
                )
            keys = Labels(labels.given.reorder_levels(known.levels)).keys
        if keys == known.keys:
            return None
        places, wanted = {key: place for place, key in enumerate(keys)}, set(known.keys)
        if len(places) < len(keys) or len(wanted) < len(known.keys):
            raise ValueError(
                f"{name} and {self._owner} cannot be aligned, because labels repeat; make them "
                "unique"
            )
        odd = [key for key in keys if key not in wanted] + [
            key for key in known.keys if key not in places
        ]
        if odd:
            raise ValueError(
                f"{name} and {self._owner} have different labels, such as {odd[0]!r}; give both "
                "the same, or pass a plain array to go by position"
                + ("" if wanted & set(keys) else _why_none_is_shared(keys, wanted))
            )
        return [places[key] for key in known.keys]

    def label(self, place: int) -> str:
        """Return the label at a position, or else the position itself, for a message."""
        if self.labels is None:
            return str(place)
        key = self.labels.keys[place]
        return repr(key.item() if isinstance(key, np.generic) else key)

    def series(self, values: _Values) -> _Values:
        """Return the values with this axis's labels, if it has pandas ones."""
        if self.index is None:
            return values
        return cast(_Values, sys.modules["pandas"].Series(values, self.index, copy=False))

    def labelled(self, values: _Values) -> _Values:
        """Return a vector or a square matrix as a pandas object with this axis's labels."""
        assert self.labels is not None
        pandas, index = sys.modules["pandas"], self.labels.given
        kind = pandas.Series if values.ndim == 1 else partial(pandas.DataFrame, columns=index)
        return cast(_Values, kind(values, index))


def _why_none_is_shared(first: Iterable[Hashable], second: Iterable[Hashable]) -> str:
    """Return the likely reason why two sets of labels are disjoint, to end a message."""
    if set(map(str, first)).isdisjoint(map(str, second)):
        return ". None is shared, so a table may be transposed"
    return ". They differ in type, as text does from numbers"


class Items(Axis):
    """The items of a batch."""

    broadcasts = True


def frame(values: _Values, rows: Axis | None, columns: Axis | None) -> _Values:
    """Return a matrix as a DataFrame if either axis has pandas labels."""
    return labelled(values, rows and rows.index, columns and columns.index)


def long_form(values: _Values, axes: list[Axis]) -> _Values:
    """Return a table as a Series with a level for each axis, if all have pandas labels."""
    if any(axis.index is None or axis.index.nlevels > 1 for axis in axes):
        return values
    pandas = sys.modules["pandas"]
    index = pandas.MultiIndex.from_product([axis.index for axis in axes])
    return cast(_Values, pandas.Series(values.reshape(-1), index, copy=False))


def labelled(values: _Values, index: Given, names: Given) -> _Values:
    """Return a table with these pandas indexes, or the values if both are None."""
    if index is None and names is None:
        return values
    return cast(_Values, sys.modules["pandas"].DataFrame(values, index, names, copy=False))
