"""Axes: inputs are aligned along them by label, and results get the labels back."""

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

    # Whether an input of length one stands for all, whatever its label.
    broadcasts = False
    labels: Labels | None = None
    # The pandas index that results get, if an input had one.
    index: Given = None
    # What xarray calls this dimension, and the others of the array that said so.
    dimension: Hashable | None = None
    _siblings: tuple[Hashable, ...] = ()
    _owner = ""
    # The first input without labels, and whether the caller was told how that meets a dict.
    _plain = ""
    _told = False

    def by_position(self, name: str, size: int) -> list[int] | None:
        """Return the places of this axis's labels in an input that has none; None if in order.

        Such an input is in the order of a dict's sorted keys, because the dict's own means nothing.
        A start is the exception: it is in the order of the results, which it usually comes from.
        """
        labels = self.labels
        if labels is None:
            if size > 1:
                self._plain = self._plain or name
            return None
        if size != len(labels.given) or name.startswith("init"):
            return None
        self._tell(name, labels)
        return labels.ranks

    def sorting(self, reader: str | None = None) -> Axis:
        """Sort a dict's keys from the start, with a warning if a ``reader`` goes by position."""
        self._plain, self._told = reader or "the solver", reader is None
        return self

    @property
    def ranks(self) -> list[int] | None:
        """As `Labels.ranks`. A seeded start follows these, and not the dict's order."""
        return None if self.labels is None else self.labels.ranks

    def _tell(self, plain: str, labels: Labels) -> None:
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
        """Take the dimension's name from a vector, to turn a matrix that is read before it."""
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
        """Return one axis after another, with pandas labels if all have them."""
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

    def times_another(self, operator: Given) -> Axis:
        """Return the axis of a product with this first factor, for labels that are pairs."""
        product, container = Axis(), opened("", operator, 2)
        keys = (
            []
            if container is None or container.labels[0].given is None
            else container.labels[0].keys
        )
        pairs = [key for key in keys if isinstance(key, tuple) and len(key) == 2]
        if pairs and len(pairs) == len(keys):
            first, second = (list(dict.fromkeys(side)) for side in zip(*pairs, strict=True))
            own = first if self.labels is None else self.labels.keys
            product.order(self._owner, Labels([(a, b) for a in own for b in second]))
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
        """Return whether an array of labels has this axis's in another order."""
        container = None if isinstance(value, dict) else opened(name, value, 2)
        return container is not None and self.order(name, container.labels[0]) is not None

    def order(self, name: str, own: Labels) -> list[int] | None:
        """Return the places of this axis's labels among ``own``; None if they are in order."""
        if own.dimension is not None and not str(own.dimension).startswith("dim_"):
            if self.dimension in (None, own.dimension):
                self.dimension, self._siblings = own.dimension, self._siblings or own.siblings
            elif own.dimension in self._siblings:
                raise ValueError(
                    f"{name} has the dimension {own.dimension!r} where {self.dimension!r} belongs; "
                    "transpose the arrays so that they agree"
                )
        if own.given is None:
            return None
        if self.labels is None:
            self.labels, self._owner = own, name
            if self._plain:
                self._tell(self._plain, own)
                self.labels = own if own.ranks is None else own.sorted()
        places = None if own.given is self.labels.given else self._places(name, own, self.labels)
        if own.returned and self.index is None:
            self.index = own.given if places is None else own.given.take(places)
        return places

    def _places(self, name: str, own: Labels, known: Labels) -> list[int] | None:
        keys, levels = own.keys, own.levels
        if any(
            a != b and a is not None and a in known.levels
            for a, b in zip(levels, known.levels, strict=False)
        ):
            if len(set(levels)) != len(levels) or set(levels) != set(known.levels):
                raise ValueError(
                    f"{name} has the levels {levels}, and {self._owner} has {known.levels}"
                )
            keys = Labels(own.given.reorder_levels(known.levels)).keys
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
        """Return the label at a place, or else its number, for a message."""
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
        """Return a vector or a square matrix with this axis's labels, whatever they came from."""
        assert self.labels is not None
        pandas, index = sys.modules["pandas"], self.labels.given
        kind = pandas.Series if values.ndim == 1 else partial(pandas.DataFrame, columns=index)
        return cast(_Values, kind(values, index))


def _why_none_is_shared(first: Iterable[Hashable], second: Iterable[Hashable]) -> str:
    if set(map(str, first)).isdisjoint(map(str, second)):
        return ". None is shared, so a table may be transposed"
    return ". They differ in type, as text does from numbers"


class Items(Axis):
    """The items of a batch."""

    broadcasts = True


def frame(values: _Values, rows: Axis | None, columns: Axis | None) -> _Values:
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
