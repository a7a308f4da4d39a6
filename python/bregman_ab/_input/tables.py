"""A table of any number of axes and its margins, aligned by the axes' names and labels."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .arrays import Floats, Given, plain_array
from .containers import Labels
from .counts import Counts, Hints, axis_names, read_counts
from .forms import Form, in_form, label_columns
from .frames import Frame, entries, kind_of
from .labels import Axis
from .sparse_tables import is_sparse_array, sparse_table
from .totals import ROUNDING_OF_TOTALS, total_labels

# The axes named by a margin's key, or None if the margins are a list.
_Key = tuple[Hashable, ...] | None
# A seed in a long form is fitted by its nonzero cells if its dense table has more cells than this,
# and more than this many for each value. Otherwise passes over the dense table are quicker.
_SMALL_TABLE = 1 << 16
_CELLS_PER_VALUE = 4


def _keyed(margins: Given) -> list[tuple[_Key, Given]]:
    if isinstance(margins, Mapping):
        return [
            (key if isinstance(key, tuple) else (key,), margin) for key, margin in margins.items()
        ]
    if isinstance(margins, list | tuple):
        return [(None, margin) for margin in margins]
    raise TypeError(
        "margins must be a dict from an axis or a tuple of axes to totals, or a list of "
        f"labelled totals, not {type(margins).__name__}"
    )


def _as_dense(key: _Key, margin: Given) -> Given:
    """Convert a margin that was computed by summing a sparse array to a plain array."""
    if is_sparse_array(margin):
        return plain_array("margins", margin)
    # SciPy's matrices sum to an `np.matrix` of one row or one column.
    is_vector = isinstance(margin, np.matrix) and 1 in margin.shape and len(key or [0]) == 1
    return np.asarray(margin).ravel() if is_vector else margin


def _named_by_columns(seed: Given, keyed: list[tuple[_Key, Given]]) -> list[tuple[_Key, Given]]:
    """Infer keys for a list of two-column frames that share only their column of counts."""
    if len(keyed) < 2 or any(
        key or axis_names(margin) or isinstance(margin, Mapping) for key, margin in keyed
    ):
        return keyed
    frames = [Frame.read("margins", margin) for _, margin in keyed]
    names = [set(frame.columns) for frame in frames if frame and len(frame.columns) == 2]
    if len(names) < len(keyed) or len(counts := set.intersection(*names)) != 1:
        return keyed
    keys = [tuple(columns - counts) for columns in names]
    if not all(isinstance(key[0], str) for key in keys) or not _has_columns(seed, keys):
        return keyed
    return [(key, margin) for key, (_, margin) in zip(keys, keyed, strict=True)]


def _has_columns(seed: Given, keys: list[tuple[Hashable, ...]]) -> bool:
    """Say whether the seed, if there is one, is a frame with a column for each of these axes."""
    frame = Frame.read("seed", seed)
    return seed is None or (frame is not None and all(key[0] in frame.columns for key in keys))


def _as_vector(key: _Key, margin: Given) -> Given:
    """Return a margin of one axis that is a frame of one column or of one row as a vector."""
    if isinstance(margin, Mapping) or not (frame := Frame.read("margins", margin)):
        return margin
    if hasattr(margin, "iloc") and margin.shape[1] == 1 and margin.columns.name is None:
        is_named = None not in margin.index.names
        if len(key) == margin.index.nlevels if key is not None else is_named:
            return margin.iloc[:, 0]
    is_row = len(frame) == 1 and all(
        kind_of(column) == "number" for column in frame.columns.values()
    )
    if is_row and key is not None and len(key) == 1 and key[0] not in frame.columns:
        return {label: entries("margins", column)[0] for label, column in frame.columns.items()}
    return margin


def _hints(seed: Given, keyed: list[tuple[_Key, Given]]) -> Hints:
    """Collect the names of axes and of count columns that are evident before tables are read."""
    hints = Hints(axis_names(seed), has_all_axes=True)
    for key, margin in keyed:
        names = axis_names(margin)
        if key is None:
            hints.has_all_axes &= bool(names) and len(names) == _dimensions(margin)
        else:
            keys = {name for name in key if not isinstance(name, int | np.integer)}
            hints.has_all_axes &= len(keys) == len(key)
            names |= keys
        hints.axes |= names
        if hasattr(type(margin), "name"):
            hints.counts.add(margin.name)
        elif (
            key and (frame := Frame.read("margins", margin)) and len(frame.columns) == len(key) + 1
        ):
            hints.counts |= frame.columns.keys() - names if names <= frame.columns.keys() else set()
    return hints


def _dimensions(table: Given) -> int:
    """Return how many axes a pandas or an xarray table has."""
    return int(sum(axis.nlevels for axis in table.axes) if hasattr(table, "iloc") else table.ndim)


@dataclass
class Fitting:
    """The seed and the margins of `fit_table`, aligned and laid out for the core."""

    seed: Counts | None
    # For each axis of the table, its name or None, its labels, and its length.
    names: list[Hashable] = field(default_factory=list)
    axes: list[Axis] = field(default_factory=list)
    lengths: dict[int, int] = field(default_factory=dict)
    # For each margin, its axes and its flattened totals.
    margins: list[tuple[list[int], Floats]] = field(default_factory=list)
    # For each margin, the relative rounding error of its type.
    precisions: list[float] = field(default_factory=list)
    # Whether the core gets only the seed's nonzero cells, and returns only those.
    is_sparse: bool = False
    # For each axis, the table that fixed its labels, and the axis's dimension in that table.
    _owners: dict[int, tuple[Floats, int]] = field(default_factory=dict)
    # The labels that were dropped from the margins as totals.
    _totals: set[Hashable] = field(default_factory=set)
    _is_xarray: bool = False
    _is_series: bool = False
    # The first margin that is a long frame.
    _long_margin: Counts | None = None

    @classmethod
    def read(cls, seed: Given, margins: Given, allows_nan: bool) -> Fitting:
        if not (keyed := _keyed(margins)):
            raise ValueError("margins is empty; give at least one")
        seed = sparse_table("seed", seed)
        keyed = [(key, _as_dense(key, margin)) for key, margin in keyed]
        keyed = [(key, _as_vector(key, margin)) for key, margin in _named_by_columns(seed, keyed)]
        fitting = cls._read(seed, keyed, _hints(seed, keyed), allows_nan)
        if fitting._totals and any(conflicts := fitting._conflicts()):
            # A real category called "All" can equal the sum of the others by chance. Read the
            # tables again with such labels kept, and use the reading with fewer conflicts.
            hints = replace(_hints(seed, keyed), categories=fitting._totals)
            with suppress(ValueError):
                whole = cls._read(seed, keyed, hints, allows_nan)
                return whole if whole._conflicts() < conflicts else fitting
        return fitting

    def _conflicts(self) -> tuple[bool, bool]:
        """Say whether the margins' sums disagree: first without the grand total, then with it.

        The pairs are compared lexicographically. The first entry matters more, because margins
        given as proportions agree with each other but not with a grand total.
        """

        def differ(sums: list[float]) -> bool:
            return not np.allclose(sums, sums[:1], ROUNDING_OF_TOTALS, 0)

        return (
            differ([cells.sum() for axes, cells in self.margins if axes]),
            differ([cells.sum() for _, cells in self.margins]),
        )

    def put_grand_total_first(self) -> None:
        """Move the grand total to the front, because the core scales to the first margin's sum."""
        order = sorted(range(len(self.margins)), key=lambda k: bool(self.margins[k][0]))
        self.margins = [self.margins[k] for k in order]
        self.precisions = [self.precisions[k] for k in order]

    @classmethod
    def _read(
        cls, seed: Given, keyed: list[tuple[_Key, Given]], hints: Hints, allows_nan: bool
    ) -> Fitting:
        fitting = cls(None)
        if seed is not None:
            frames = (Frame.read("margins", margin) for _, margin in keyed)
            columns = {name for frame in frames if frame for name in frame.columns}
            of_seed = replace(hints, margin_columns=columns)
            fitting.seed = read_counts("seed", seed, of_seed).require_counts()
        hints.has_all_axes = False
        for level in fitting.seed.levels if fitting.seed else ():
            hints.axes |= {level.name} - {None}
            hints.categories |= total_labels(level.labels.keys) if level.is_labelled else set()
        keys = [key for key, _ in keyed]
        titles = [
            f"margins[{k if key is None else key[0] if len(key) == 1 else key!r}]"
            for k, key in enumerate(keys)
        ]
        tables = [
            read_counts(title, margin, hints).require_counts(allows_nan)
            for title, (_, margin) in zip(titles, keyed, strict=True)
        ]
        fitting._totals = {label for table in tables for label in table.totals}
        every = [seed, *(margin for _, margin in keyed)]
        fitting._is_xarray = any(
            hasattr(table, "coords") and hasattr(table, "dims") for table in every
        )
        fitting._is_series = hasattr(seed, "iloc") and seed.ndim == 1
        fitting._long_margin = next((table for table in tables if table.frame), None)
        fitting._name_axes(keys, tables)
        for place, (key, table) in enumerate(zip(keys, tables, strict=True)):
            fitting._add(fitting._axes_of(key, table, (place, len(keys))), table)
        if missing := set(range(len(fitting.axes))) - set(fitting.lengths):
            raise ValueError(f"no margin has axis {min(missing)}, so give a seed for its length")
        return fitting

    def _name_axes(self, keys: list[_Key], tables: list[Counts]) -> None:
        """Find the table's axes and their names, from the seed or else from the margins."""
        found = [
            tuple(table.names) if key is None else key
            for key, table in zip(keys, tables, strict=True)
        ]
        if self.seed is not None:
            self.names = self.seed.names + self._further_axes(self.seed, found, tables)
        else:
            given = list(dict.fromkeys(name for names in found for name in names))
            places = [int(name) for name in given if isinstance(name, int | np.integer)]
            if given == [None]:
                self.names = [None] * len(keys)
            elif len(places) == len(given):
                self.names = [None] * min(max(places, default=-1) + 1, 65)
            else:
                self.names = [name for name in given if name is not None]
        self.axes = [Axis() for _ in self.names]
        if self.seed is not None and self._stays_sparse(self.seed):
            self._take_axes(self.seed)
        elif self.seed is not None:
            self._aligned(list(range(len(self.seed.levels))), self.seed)

    def _stays_sparse(self, seed: Counts) -> bool:
        """Say whether the seed should be fitted by its nonzero cells."""
        if seed.is_sparse_array:
            return True
        least = max(_SMALL_TABLE, _CELLS_PER_VALUE * seed.values.size)
        return seed.is_long and self._has_form_of(seed) and math.prod(seed.shape) > least

    def _has_form_of(self, seed: Counts) -> bool:
        """Say whether the fitted table goes back into the seed's container."""
        has_all_axes = len(seed.levels) == len(self.axes)
        return seed.frame is not None or (seed.wrap is not None and has_all_axes)

    def _take_axes(self, seed: Counts) -> None:
        """Give the axes the lengths and the labels of a seed, without forming its dense table."""
        self.is_sparse = True
        for axis, level in enumerate(seed.levels):
            self.lengths[axis] = level.length
            if level.is_labelled:
                self.axes[axis].order(seed.title, level.labels)
            else:
                self.axes[axis].by_position(seed.title, level.length)
        if not seed.is_sparse_array:
            for axis, along in enumerate(seed.nonzero()[0]):
                used = np.bincount(along, minlength=self.lengths[axis]).astype(float)
                self._owners[axis] = used, 0

    @staticmethod
    def _further_axes(
        seed: Counts, names: list[tuple[Hashable, ...]], tables: list[Counts]
    ) -> list[Hashable]:
        """Return the axes, such as zones, that only margins have. The seed is repeated on them.

        A misspelt name must not be taken for a new axis. So a new axis must share a margin with an
        axis of the seed, and its labels must differ from those of every seed axis that this margin
        lacks.
        """
        further: dict[Hashable, None] = {}
        for of_margin, table in zip(names, tables, strict=True):
            if None in seed.names or set(of_margin).isdisjoint(seed.names):
                continue
            new = [name for name in of_margin if isinstance(name, str) and name not in seed.names]
            lacked = [level for level in seed.levels if new and level.name not in of_margin]
            taken = [set(level.labels.keys) for level in lacked if level.is_labelled]
            others = [level for level in table.levels if new and level.name not in seed.names]
            if all(level.is_labelled and set(level.labels.keys) not in taken for level in others):
                further.update(dict.fromkeys(new))
        return list(further)

    def _axis(self, title: str, key: Hashable) -> int:
        if self._knows(key):
            return self.names.index(key)
        if isinstance(key, int | np.integer) and -len(self.axes) <= key < len(self.axes):
            return int(key) % len(self.axes)
        named = [name for name in self.names if name is not None]
        raise ValueError(
            f"{title} has the axis {key!r}, but the table has {len(self.axes)} axes"
            + (f", named {named}" if named else " without names; give their numbers")
        )

    def _axes_of(self, key: _Key, table: Counts, place: tuple[int, int]) -> list[int]:
        """Return the table axis of each of a margin's dimensions.

        ``place`` is the margin's index and the number of margins. Without a key, the margin is
        matched by its names, then by its labels, and last by that index.
        """
        title, names = table.title, table.names
        if key is not None:
            axes = [self._axis(title, name) for name in key]
            if len(axes) != len(names):
                raise ValueError(
                    f"{title} has shape {table.shape}; give one dimension for each axis"
                )
            # A dimension whose name is an axis of the table is matched by name, not by the key's
            # order.
            named = {k: self.names.index(n) for k, n in enumerate(names) if self._knows(n)}
            if not set(named.values()) <= set(axes):
                raise ValueError(f"{title} is labelled by {names}, which are other axes")
            rest = (axis for axis in axes if axis not in named.values())
            return [named[k] if k in named else next(rest) for k in range(len(names))]
        if all(map(self._knows, names)):
            return [self.names.index(name) for name in names]
        if len(names) == 1 and table.levels[0].is_labelled:
            keys = set(table.levels[0].labels.keys)
            alike = [
                k for k, axis in enumerate(self.axes) if axis.labels and {*axis.labels.keys} == keys
            ]
            # An axis without labels could be the margin's too, so its position then decides.
            is_open = place[1] == len(self.axes) and not self.axes[place[0]].labels
            if len(alike) == 1 and None in (names[0], self.names[alike[0]]) and not is_open:
                return alike
        if (
            len(names) == 1
            and place[1] == len(self.axes)
            and None in (*names, self.names[place[0]])
        ):
            return [place[0]]
        raise ValueError(
            f"{title} is labelled by {names}, and the table's axes are {self.names}; give them the "
            "same names, or give margins as a dict from axes to totals, whose keys also tell a "
            "long frame's columns of integer codes from its counts"
        )

    def _knows(self, name: Hashable) -> bool:
        """Say whether exactly one axis has this name."""
        return name is not None and self.names.count(name) == 1

    def _aligned(self, axes: list[int], table: Counts) -> Floats:
        """Return a table's cells in the order of the labels of ``axes``, and check its lengths."""
        title, cells = table.title, table.cells
        for dimension, (axis, level) in enumerate(zip(axes, table.levels, strict=True)):
            if level.is_labelled:
                cells, labels = self._with_the_same_labels(axis, level.labels, cells, dimension)
                places = self.axes[axis].order(title, labels)
            else:
                places = self.axes[axis].by_position(title, level.length)
            length = cells.shape[dimension]
            if self.lengths.setdefault(axis, length) != length:
                raise ValueError(
                    f"{title} has {length} entries along axis {self.name(axis, None)}, where the "
                    f"table has {self.lengths[axis]}"
                    + ("; it looks transposed" if self.lengths[axis] in cells.shape else "")
                )
            cells = cells if places is None else cells.take(places, dimension)
            if level.is_labelled:
                self._owners.setdefault(axis, (cells, dimension))
        return cells

    def _with_the_same_labels(
        self, axis: int, labels: Labels, cells: Floats, dimension: int
    ) -> tuple[Floats, Labels]:
        """Drop extra labels and add missing ones, wherever all their counts are zero."""
        known = self.axes[axis].labels
        if known is None or labels.given is known.given:
            return cells, labels
        present, wanted = set(labels.keys), set(known.keys)
        if present == wanted or present.isdisjoint(wanted):
            return cells, labels
        is_used, is_needed = _is_used(cells, dimension), _is_used(*self._owners[axis])
        kept = [k for k, key in enumerate(labels.keys) if key in wanted or is_used[k]]
        added = [key for k, key in enumerate(known.keys) if not (key in present or is_needed[k])]
        padding = [(0, len(added) * (k == dimension)) for k in range(cells.ndim)]
        return np.pad(cells.take(kept, dimension), padding), Labels(
            [labels.keys[k] for k in kept] + added
        )

    def _add(self, axes: list[int], table: Counts) -> None:
        self.margins.append((axes, self._aligned(axes, table).ravel()))
        self.precisions.append(table.precision)
        for axis, name in zip(axes, table.names, strict=True):
            if self.names[axis] is None and name not in self.names:
                self.names[axis] = name

    @property
    def shape(self) -> list[int]:
        return [self.lengths[axis] for axis in range(len(self.axes))]

    def sparse_seed(self) -> tuple[NDArray[np.uintp], Floats]:
        """Return the indices, with one row for each axis, and the counts of the nonzero cells.

        Each cell is repeated along the axes that the seed lacks.
        """
        assert self.seed is not None
        indices, counts = self.seed.nonzero()
        further = self.shape[len(indices) :]
        _core.require_memory(len(counts) * math.prod(further), 2 + len(self.shape))
        every = np.empty((len(self.shape), len(counts), math.prod(further)), np.uintp)
        for axis, along in enumerate(indices):
            every[axis] = along[:, None]
        for axis, along in enumerate(np.indices(further), len(indices)):
            every[axis] = along.ravel()
        return every.reshape(len(every), -1), counts.repeat(math.prod(further))

    def seed_cells(self) -> Floats | None:
        """Return the flat seed, repeated along the axes that it lacks."""
        if self.seed is None:
            return None
        cells, size = self.seed.cells.ravel(), math.prod(self.shape)
        if cells.size == size:
            return cells
        _core.require_memory(size, 2)
        return cells.repeat(size // cells.size)

    def name(self, axis: int, place: int | None) -> str:
        """Return what the caller calls an axis, or a place along it."""
        if place is None:
            return str(axis) if self.names[axis] is None else repr(self.names[axis])
        return self.axes[axis].label(place)

    def labelled(self, cells: Floats) -> Given:
        """Return the table in the seed's form or, if that has no labels, in the margins'."""
        if (seed := self.seed) is None or not self._has_form_of(seed):
            return in_form(cells.reshape(self.shape), self.form())
        first = len(seed.levels)
        if self.is_sparse:
            values = np.zeros((*seed.values.shape, *self.shape[first:]))
            values[seed.values != 0] = cells.reshape(-1, *self.shape[first:])
        else:
            values = seed.distribute(cells.reshape(self.shape))
        if seed.wrap is not None and first == len(self.axes):
            return seed.wrap(values)
        assert seed.frame is not None
        frame, rows = seed.frame
        keys = self._keys()[first:]
        further = label_columns(self.names[first:], keys, self.shape[first:], len(rows))
        return frame.rebuilt(rows.repeat(values[0].size), {**further, seed.name: values.ravel()})

    def long_columns(self) -> list[Hashable] | None:
        """If the table is a long frame, return its columns of axes, and then that of counts."""
        if self.seed is not None and self._has_form_of(self.seed):
            return None if self.seed.frame is None else [*self.names, self.seed.name]
        form = self.form()
        return [*self.names, form["column"]] if form["kind"] == "long" else None

    def form(self) -> Form:
        """Choose the container of a table that does not go back into the seed's."""
        seed, margin = self.seed, self._long_margin
        if self._is_xarray:
            names = [f"dim_{k}" if name is None else name for k, name in enumerate(self.names)]
            return {"kind": "xarray", "names": names, "labels": self._keys()}
        in_pandas: Form = {
            "kind": "series" if len(self.axes) > 2 or self._is_series else "pandas",
            "names": self.names,
        }
        if self.axes and all(axis.index is not None for axis in self.axes):
            return {**in_pandas, "labels": [axis.index for axis in self.axes]}
        if not all(axis.labels for axis in self.axes):
            return {"kind": "array"}
        if seed is not None and seed.wrap is not None and self.axes[0].index is not None:
            return {**in_pandas, "labels": self._keys()}
        if (
            margin
            and margin.frame
            and not hasattr(margin.frame[0].given, "iloc")
            and None not in self.names
        ):
            return {
                "kind": "long",
                "names": self.names,
                "labels": self._keys(),
                "empty": margin.frame[0].alike({}),
                "column": margin.name,
            }
        return {"kind": "array"}

    def _keys(self) -> list[list[Hashable] | None]:
        return [axis.labels.keys if axis.labels else None for axis in self.axes]


def _is_used(cells: Floats, dimension: int) -> list[bool]:
    """For each place along a dimension, say whether some count there is not zero."""
    others = tuple(k for k in range(cells.ndim) if k != dimension)
    return list(np.asarray(cells.any(axis=others)))
