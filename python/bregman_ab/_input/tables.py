"""A table of any number of axes and its margins, aligned by the axes' names and labels."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from .. import _core
from .arrays import Array, Floats, Given, numeric
from .containers import Labels, in_reading_order, opened
from .foreign import native
from .labels import Axis


@dataclass
class _Table:
    """Cells, with a name and labels for each axis. None stands for neither."""

    cells: Floats
    names: list[Hashable]
    labels: list[Labels]
    # Gives other cells of that shape the form that these came in.
    restore: Callable[[Floats], Given] | None = None


def _levels(labels: Labels) -> list[tuple[Hashable, Labels, Array]]:
    """Return each level's name and distinct labels, and the place of each entry among those."""
    if hasattr(index := labels.given, "get_level_values"):
        levels = [index.get_level_values(k) for k in range(index.nlevels)]
        if len(levels) == 1 and index.is_unique:
            return [(index.name, labels, np.arange(len(index)))]
        found = [level.factorize(use_na_sentinel=False) for level in levels]
        return [
            (level.name, Labels(distinct.rename(level.name), True), places)
            for level, (places, distinct) in zip(levels, found, strict=True)
        ]
    keys = labels.keys
    if not (keys and all(isinstance(key, tuple) for key in keys)):
        return [(None, labels, np.arange(len(keys)))]
    result: list[tuple[Hashable, Labels, Array]] = []
    for column in zip(*cast("list[tuple[Hashable, ...]]", keys), strict=True):
        distinct = in_reading_order(list(dict.fromkeys(column)))
        order = {key: place for place, key in enumerate(distinct)}
        places = np.array([order[key] for key in column])
        result.append((None, Labels(distinct, unordered=True), places))
    return result


def _gathered(name: str, values: Floats, sides: list[Labels]) -> _Table:
    """Make a table of entries that are labelled by levels. Entries of one cell are added up."""
    levels = [_levels(side) for side in sides]
    flat = [level for side in levels for level in side]
    names, labels = [level[0] for level in flat], [level[1] for level in flat]
    shape = tuple(len(own.given) for own in labels)
    if all(own is side for own, side in zip(labels, sides, strict=False)) and shape == values.shape:
        return _Table(values, names, labels, lambda cells: cells)
    if not (is_count := np.isfinite(values) & (values >= 0)).all():
        place = np.argwhere(~is_count)[0]
        where = ", ".join(repr(side.keys[k]) for side, k in zip(sides, place, strict=True))
        raise ValueError(
            f"{name}[{where}] is {values[tuple(place)]}; give counts that are finite and not "
            "negative"
        )
    _core.require_memory(math.prod(shape), 2)
    places = np.zeros((), np.intp)
    for side in levels:
        places = places[..., None]
        for _, own, codes in side:
            places = places * len(own.given) + codes
    cells = np.bincount(places.ravel(), values.ravel(), math.prod(shape)).astype(float, copy=False)

    def restore(fitted: Floats) -> Floats:
        shares = np.divide(values, cells[places], np.zeros(values.shape), where=values > 0)
        return np.asarray(shares * fitted.ravel()[places])

    return _Table(cells.reshape(shape), names, labels, restore)


def _value_column(name: str, frame: Given, names: set[Hashable]) -> Hashable | None:
    """Return the column of counts, if a frame has its labels in columns too."""
    numbers = [key for key, kind in frame.dtypes.items() if kind.kind in "iuf"]
    is_long = len(numbers) < frame.shape[1] and not all(k.kind == "b" for k in frame.dtypes)
    has_names = names & set(frame.columns) and not names & {
        *frame.index.names,
        *frame.columns.names,
    }
    left = [key for key in numbers if key not in names]
    if not (has_names or (is_long and left)):
        return None
    if len(left) != 1:
        raise ValueError(
            f"{name} has {len(left)} columns that could hold its counts; name its axes as keys of "
            "margins, or move the labels into the index with set_index and give the one column"
        )
    return cast(Hashable, left[0])


def _long_form(name: str, frame: Given, column: Hashable) -> _Table:
    series = frame.set_index([key for key in frame.columns if key != column])[column]
    table = _gathered(name, numeric(name, series.to_numpy()), [Labels(series.index, True)])
    shares = cast("Callable[[Floats], Floats]", table.restore)

    def in_column(cells: Floats) -> Given:
        fitted = frame.copy()
        fitted[column] = shares(cells)
        return fitted

    table.restore = in_column
    return table


def _unnested(value: Given, path: tuple[Hashable, ...] = ()) -> Iterator[tuple[Hashable, Given]]:
    """Yield the counts of nested dicts, each with the tuple of its keys."""
    if not isinstance(value, Mapping):
        yield path, value
        return
    for key, own in value.items():
        yield from _unnested(own, (*path, key))


def _opened(name: str, value: Given, names: set[Hashable]) -> _Table:
    """``names`` are those that are known to be of axes."""
    value = native(value)
    is_frame = hasattr(value, "iloc") and value.ndim == 2
    if is_frame and (column := _value_column(name, value, names)) is not None:
        return _long_form(name, value, column)
    if isinstance(value, Mapping) and any(isinstance(own, Mapping) for own in value.values()):
        table = _opened(name, dict(_unnested(value)), names)
        table.restore = None
        return table
    if (container := opened(name, value, 64)) is None:
        cells = numeric(name, value)
        return _Table(cells, [None] * cells.ndim, [Labels(None)] * cells.ndim)
    if hasattr(value, "dims") and hasattr(value, "coords"):
        labels = [Labels(side.given) for side in container.labels]
        cells = numeric(name, container.values)
        return _Table(cells, list(value.dims), labels, lambda fitted: value.copy(data=fitted))
    if isinstance(container.values, list) and any(map(np.iterable, container.values)):
        raise TypeError(
            f"{name} has sequences for entries; give a dict from tuples of labels to counts"
        )
    container = container.without_totals(name)
    sides = container.labels
    table = _gathered(name, numeric(name, container.values), sides)
    entries = cast("Callable[[Floats], Floats]", table.restore)
    if hasattr(value, "iloc"):
        extra = {"name": value.name} if value.ndim == 1 else {}
        indexes = [side.given for side in sides]
        table.restore = lambda cells: type(value)(entries(cells), *indexes, copy=False, **extra)
    else:
        table.restore = entries
    return table


@dataclass
class Fitting:
    """A seed and its margins in the core's terms."""

    seed: _Table | None
    names: list[Hashable] = field(default_factory=list)
    axes: list[Axis] = field(default_factory=list)
    lengths: dict[int, int] = field(default_factory=dict)
    margins: list[tuple[list[int], Floats]] = field(default_factory=list)
    _is_xarray: bool = False

    @classmethod
    def read(cls, seed: Given, margins: Given) -> Fitting:
        keyed: list[tuple[tuple[Hashable, ...] | None, Given]]
        if isinstance(margins, Mapping):
            keyed = [(k if isinstance(k, tuple) else (k,), own) for k, own in margins.items()]
        elif isinstance(margins, list | tuple):
            keyed = [(None, own) for own in margins]
        else:
            raise TypeError(
                "margins must be a dict from an axis or a tuple of axes to totals, or a list of "
                f"labelled totals, not {type(margins).__name__}"
            )
        if not keyed:
            raise ValueError("margins is empty; give at least one")
        known = {name for key, _ in keyed for name in key or () if not isinstance(name, int)}
        known |= {n for _, own in keyed for n in getattr(getattr(own, "index", ()), "names", ())}
        known |= {n for _, own in keyed if hasattr(own, "coords") for n in getattr(own, "dims", ())}
        known.discard(None)
        titles = [
            f"margins[{k if key is None else key[0] if len(key) == 1 else key!r}]"
            for k, (key, _) in enumerate(keyed)
        ]
        fitting = cls(None if seed is None else _opened("seed", seed, known))
        known |= set(fitting.seed.names if fitting.seed else ()) - {None}
        tables = [_opened(title, own, known) for title, (_, own) in zip(titles, keyed, strict=True)]
        fitting._is_xarray = any(
            hasattr(own, "coords") and hasattr(own, "dims") for _, own in keyed
        )
        fitting._name_axes([key for key, _ in keyed], tables)
        for place, (title, (key, _), table) in enumerate(zip(titles, keyed, tables, strict=True)):
            fitting._add(title, fitting._axes_of(title, key, table, (place, len(keyed))), table)
        if missing := set(range(len(fitting.axes))) - set(fitting.lengths):
            raise ValueError(f"no margin has axis {min(missing)}, so give a seed for its length")
        return fitting

    def _name_axes(self, keys: list[tuple[Hashable, ...] | None], tables: list[_Table]) -> None:
        if self.seed is not None:
            self.names = list(self.seed.names)
        else:
            found = [key or tuple(own.names) for key, own in zip(keys, tables, strict=True)]
            given = list(dict.fromkeys(name for names in found for name in names))
            places = [int(name) for name in given if isinstance(name, int | np.integer)]
            if given == [None]:
                self.names = [None] * len(keys)
            elif len(places) == len(given):
                self.names = [None] * min(max(places, default=-1) + 1, 65)
            else:
                self.names = [name for name in given if name is not None]
        self.axes = [Axis() for _ in self.names]
        if self.seed is not None:
            self._aligned("seed", list(range(len(self.axes))), self.seed)

    def _axis(self, title: str, key: Hashable) -> int:
        if key is not None and self.names.count(key) == 1:
            return self.names.index(key)
        if isinstance(key, int | np.integer) and -len(self.axes) <= key < len(self.axes):
            return int(key) % len(self.axes)
        named = [name for name in self.names if name is not None]
        raise ValueError(
            f"{title} has the axis {key!r}, but the table has {len(self.axes)} axes"
            + (f", named {named}" if named else " without names; give their numbers")
        )

    def _axes_of(
        self, title: str, key: tuple[Hashable, ...] | None, table: _Table, place: tuple[int, int]
    ) -> list[int]:
        """Return the axis of each of a margin's dimensions. It is that far along in a list."""
        names = table.names
        if key is not None:
            axes = [self._axis(title, own) for own in key]
            if len(axes) != len(names):
                raise ValueError(
                    f"{title} has shape {table.cells.shape}; give one dimension for each axis"
                )
            # Names that the table knows go before the order of the key.
            named = {k: self.names.index(n) for k, n in enumerate(names) if self._knows(n)}
            if not set(named.values()) <= set(axes):
                raise ValueError(f"{title} is labelled by {names}, which are other axes")
            rest = (axis for axis in axes if axis not in named.values())
            return [named[k] if k in named else next(rest) for k in range(len(names))]
        if all(map(self._knows, names)):
            return [self.names.index(name) for name in names]
        if len(names) == 1 and table.labels[0].given is not None:
            keys = set(table.labels[0].keys)
            alike = [
                k for k, own in enumerate(self.axes) if own.labels and {*own.labels.keys} == keys
            ]
            if len(alike) == 1 and (names[0] is None or self.names[alike[0]] is None):
                return alike
        if (
            len(names) == 1
            and place[1] == len(self.axes)
            and None in (*names, self.names[place[0]])
        ):
            return [place[0]]
        raise ValueError(
            f"{title} is labelled by {names}, and the table's axes are {self.names}; give them the "
            "same names, or give margins as a dict from axes to totals"
        )

    def _knows(self, name: Hashable) -> bool:
        return name is not None and self.names.count(name) == 1

    def _aligned(self, title: str, axes: list[int], table: _Table) -> Floats:
        cells = table.cells
        for dimension, (axis, labels) in enumerate(zip(axes, table.labels, strict=True)):
            length = cells.shape[dimension]
            if labels.given is None:
                places = self.axes[axis].by_position(title, length)
            else:
                places = self.axes[axis].order(title, labels)
            if self.lengths.setdefault(axis, length) != length:
                raise ValueError(
                    f"{title} has {length} entries along axis {self.name(axis, None)}, where the "
                    f"table has {self.lengths[axis]}"
                    + ("; it looks transposed" if self.lengths[axis] in cells.shape else "")
                )
            cells = cells if places is None else cells.take(places, dimension)
        return cells

    def _add(self, title: str, axes: list[int], table: _Table) -> None:
        self.margins.append((axes, self._aligned(title, axes, table).ravel()))
        for axis, name in zip(axes, table.names, strict=True):
            if self.names[axis] is None and name not in self.names:
                self.names[axis] = name

    @property
    def shape(self) -> list[int]:
        return [self.lengths[axis] for axis in range(len(self.axes))]

    def name(self, axis: int, place: int | None) -> str:
        """Return what the caller calls an axis, or a place along it."""
        if place is None:
            return str(axis) if self.names[axis] is None else repr(self.names[axis])
        return self.axes[axis].label(place)

    def labelled(self, cells: Floats) -> Given:
        """Return the table in the seed's form or, if that has no labels, in the margins'."""
        cells = cells.reshape(self.shape)
        if self.seed is not None and self.seed.restore is not None:
            return self.seed.restore(cells)
        if self._is_xarray:
            names = [f"dim_{k}" if own is None else own for k, own in enumerate(self.names)]
            pairs = zip(names, self.axes, strict=True)
            labels = {name: axis.labels.keys for name, axis in pairs if axis.labels}
            return sys.modules["xarray"].DataArray(cells, labels, names)
        if not self.axes or any(axis.index is None for axis in self.axes):
            return cells
        pandas = sys.modules["pandas"]
        indexes = [axis.index.rename(n) for axis, n in zip(self.axes, self.names, strict=True)]
        if len(indexes) > 2:
            return pandas.Series(cells.ravel(), pandas.MultiIndex.from_product(indexes), copy=False)
        return (pandas.DataFrame if cells.ndim == 2 else pandas.Series)(cells, *indexes, copy=False)
