"""Reads seeds, margins and a survey's targets from any container.

A table is *wide* if its position in the array identifies each cell. It is *long* if each value is
listed with its labels, as in a frame with one column for each axis and one column of counts. A
*level* is one axis of the table. One dimension of the container can hold several levels.
"""

from __future__ import annotations

import itertools
import math
import re
import sys
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .. import _core
from .._errors import warn_at_caller
from .arrays import Array, Floats, Given, numeric, plain_array
from .containers import Labels, Level, opened
from .foreign import native, type_precision
from .frames import Frame, coded, entries, is_identifier, is_missing, kind_of, numbers
from .sparse_tables import SparseTable
from .totals import total_labels, total_rows

# The usual names for a column of counts.
_COUNT = re.compile(r"(?i)(^|[_ .])(n|len|size|w|wt)$|count|freq|weight|total|value|pop|trips|flow")
# The usual names for a numeric attribute of one person, which is unlikely to be a count.
_ATTRIBUTE = re.compile(
    r"(?i)((birth|survey|hh|household|annual|monthly|gross|net)[_ .]?)?"
    r"(year|yr|month|wave|age|income|wage|salary|earnings|height|bmi|score|zip|postcode)"
)


@dataclass
class Hints:
    """What the other arguments reveal about a table, to resolve ambiguous columns and labels."""

    # Names of axes, and names of columns of counts.
    axes: set[Hashable] = field(default_factory=set)
    counts: set[Hashable] = field(default_factory=set)
    # Labels such as "All" that are known to be categories and not totals.
    categories: set[Hashable] = field(default_factory=set)
    # Whether `axes` names every axis of the margins, so that other columns can be ignored.
    has_all_axes: bool = False
    # For a seed, the names of its margins' columns. A column that the margins also have is not
    # mistaken for a person's attribute.
    margin_columns: set[Hashable] | None = None


@dataclass
class Counts:
    """Numbers that are labelled by levels. Each level is one axis of a table."""

    # How messages refer to the argument.
    title: str
    values: Floats
    # For each dimension of `values`, its levels.
    sides: list[list[Level]]
    # The relative rounding error of the values' type, or zero for doubles.
    precision: float
    # The name of the Series, the DataArray or the column that held the values.
    name: Hashable = None
    # Puts new values into a container like the caller's. None if there is no such container.
    wrap: Callable[[Floats], Given] | None = None
    # For a long frame: that frame, and the indices of its rows that are not totals.
    frame: tuple[Frame, Array] | None = None
    # The labels that were dropped as totals.
    totals: set[Hashable] = field(default_factory=set)

    @cached_property
    def levels(self) -> list[Level]:
        return [level for side in self.sides for level in side]

    @property
    def names(self) -> list[Hashable]:
        return [level.name for level in self.levels]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(level.length for level in self.levels)

    @property
    def is_long(self) -> bool:
        """Whether values are listed with their labels, so a cell may have none or several."""
        return any(level.codes is not None for level in self.levels)

    @property
    def is_sparse_array(self) -> bool:
        """Whether the values are the stored cells of a sparse array, which has no labels."""
        return self.is_long and not self.levels[0].is_labelled

    def nonzero(self) -> tuple[list[Array], Floats]:
        """Return the nonzero values' positions along each axis, and those values."""
        positions = np.nonzero(self.values)
        pairs = zip(self.sides, positions, strict=True)
        return [level.places[at] for side, at in pairs for level in side], self.values[positions]

    @cached_property
    def _places(self) -> Array | None:
        """Each value's cell in the flat table. None if the values are the table."""
        if not self.is_long:
            return None
        _core.require_memory(math.prod(self.shape), 2)
        places = np.zeros((), np.intp)
        for side in self.sides:
            places = places[..., None]
            for level in side:
                places = places * level.length + level.places
        return places

    @cached_property
    def cells(self) -> Floats:
        """The table. Values of one cell are added up, and a cell without any is zero."""
        if self._places is None:
            return self.values
        cells = np.bincount(self._places.ravel(), self.values.ravel(), math.prod(self.shape))
        return cells.astype(float, copy=False).reshape(self.shape)

    def require_counts(self, allows_nan: bool = False) -> Counts:
        """Refuse negative or non-finite values in a long table, and return ``self``.

        The core sees only each cell's sum, which could hide a bad value.
        """
        if self.is_long and not self.is_sparse_array:
            is_count = np.isfinite(self.values) & (self.values >= 0)
            if not (is_count := is_count | (allows_nan & np.isnan(self.values))).all():
                first = int(is_count.argmin())
                labels, value = next(itertools.islice(self.items(), first, None))
                raise ValueError(
                    f"{self.title}[{', '.join(map(repr, labels))}] is {value}; give counts that "
                    "are finite and not negative"
                )
        return self

    def items(self) -> Iterator[tuple[tuple[Hashable, ...], float]]:
        """Yield each value with its label on every level."""
        sides = [
            zip(*([level.labels.keys[k] for k in level.places] for level in side), strict=True)
            for side in self.sides
        ]
        labels = (sum(parts, ()) for parts in itertools.product(*sides))
        return zip(labels, self.values.ravel().tolist(), strict=True)

    def distribute(self, cells: Floats) -> Floats:
        """Split each of the new ``cells`` among its values, in proportion to the old values.

        If ``cells`` has more axes than this table, the extra ones stay last in the result.
        """
        if self._places is None:
            return cells
        extra = cells.shape[len(self.shape) :]
        sums = self.cells.ravel()[self._places]
        fractions = np.divide(self.values, sums, np.zeros(sums.shape), where=self.values > 0)
        fractions = fractions.reshape(fractions.shape + (1,) * len(extra))
        return np.asarray(fractions * cells.reshape(-1, *extra)[self._places])


def axis_names(given: Given) -> set[Hashable]:
    """Return the names that an index or an xarray gives to the axes of a table."""
    if hasattr(given, "iloc"):
        return {name for axis in given.axes for name in axis.names} - {None}
    return (
        set(given.dims) if hasattr(given, "coords") and not hasattr(given, "data_vars") else set()
    )


def read_counts(title: str, given: Given, hints: Hints) -> Counts:
    """Read a table in any form, without the entries that are its totals."""
    if isinstance(given, SparseTable):
        axes = zip(given.shape, given.indices, strict=True)
        levels = [Level(None, Labels(None), length, along) for length, along in axes]
        return Counts(title, given.values, [levels], 0.0)
    if hasattr(given, "data_vars") and len(given.data_vars) == 1 and given.coords:
        given = given[next(iter(given.data_vars))]
    is_wide = hasattr(given, "iloc") and given.ndim == 2 and _is_wide(given, hints)
    frame = None if is_wide else Frame.read(title, given)
    if frame is not None and (column := _count_column(title, frame, hints)) is not None:
        return _of_long_frame(title, frame, column, hints)
    if frame is not None and isinstance(given, Mapping):
        raise TypeError(
            f"{title} has sequences for entries; give a dict from tuples of labels to counts, or "
            "columns of labels beside one of counts"
        )
    precision, is_nested = type_precision(given), False
    if isinstance(given, Mapping) and any(isinstance(inner, Mapping) for inner in given.values()):
        given, is_nested = dict(_unnested(given)), True
    if (container := opened(title, given := native(given), 64)) is None:
        cells = _with_nan(title, plain_array(title, given))
        sides = [[Level(None, Labels(None), length)] for length in cells.shape]
        return Counts(title, cells, sides, precision)
    if isinstance(container.values, list) and any(map(np.iterable, container.values)):
        raise TypeError(
            f"{title} has sequences for entries; give a dict from tuples of labels to counts"
        )
    whole, container = container, container.without_totals(title, hints.categories)
    values, labels = _with_nan(title, container.values), container.labels
    sides = [side.split(length) for side, length in zip(labels, values.shape, strict=True)]
    counts = Counts(title, values, sides, precision)
    for new, old in zip(labels, whole.labels, strict=True):
        counts.totals |= set() if new is old else set(old.keys).difference(new.keys)
    if hasattr(given, "iloc"):
        extra = {"name": given.name} if given.ndim == 1 else {}
        indexes = [side.given for side in labels]
        counts.name = extra.get("name")
        counts.wrap = lambda values: type(given)(values, *indexes, copy=False, **extra)
    elif hasattr(given, "coords"):
        pairs = zip(labels, whole.labels, strict=True)
        kept = given.sel({new.dimension: new.given for new, old in pairs if new is not old})
        counts.name, counts.wrap = given.name, lambda values: kept.copy(data=values)
    elif not is_nested:
        counts.wrap = lambda values: values
    return counts


def read_fitted(table: Given, columns: Sequence[Hashable] | None) -> Counts:
    """Read back a table that `fit_table` returned, in which no label marks a total.

    ``columns`` are a long frame's axes, followed by its counts. Results of earlier releases do not
    have them. The counts are then the one column of floats, and all other columns are axes.
    """
    is_pandas = hasattr(table, "iloc")
    is_wide = is_pandas and columns is None and np.all(table.dtypes == np.float64)
    frame = None if is_wide else Frame.read("table", table)
    if frame is not None and columns is None:
        floats = [key for key, part in frame.columns.items() if entries("", part).dtype.kind == "f"]
        if len(floats) != 1:
            raise ValueError(f"any of {floats} could hold the table's counts; fit it again")
        columns = [key for key in frame.columns if key not in floats] + floats
    if frame is not None and columns is not None:
        levels = [_level("table", key, frame.columns[key], is_pandas) for key in columns[:-1]]
        return Counts("table", numbers("table", frame.columns[columns[-1]]), [levels], 0.0)
    values = np.asarray(table)
    indexes = table.axes if is_pandas else [None] * values.ndim
    sides = [Labels(index).split(size) for index, size in zip(indexes, values.shape, strict=True)]
    return Counts("table", values, sides, 0.0)


def _with_nan(title: str, values: Given) -> Floats:
    """Return numbers, with NaN for every kind of missing one."""
    if isinstance(values, list) or values.dtype.kind == "O":
        objects = np.asarray(values, object)
        is_known = np.vectorize(lambda entry: not is_missing(entry), [bool])(objects)
        values = values if is_known.all() else np.where(is_known, objects, np.nan)
    return numeric(title, values)


def _unnested(value: Given, path: tuple[Hashable, ...] = ()) -> Iterator[tuple[Hashable, Given]]:
    """Yield the counts of nested dicts, each with the tuple of its keys."""
    if not isinstance(value, Mapping):
        yield path, value
        return
    for key, inner in value.items():
        yield from _unnested(inner, (*path, key))


def _is_wide(frame: Given, hints: Hints) -> bool:
    """Say whether a pandas frame of numbers has its labels in its index and its columns."""
    is_numeric = all(kind.kind in "iuf" for kind in frame.dtypes)
    return is_numeric and bool(
        hints.axes & axis_names(frame) or hints.axes.isdisjoint(frame.columns)
    )


def _count_column(title: str, frame: Frame, hints: Hints) -> Hashable | None:
    """Return the column of counts, or None if the frame has no columns of labels."""
    kinds = {key: kind_of(column) for key, column in frame.columns.items()}
    numeric_columns = [key for key, kind in kinds.items() if kind == "number"]
    candidates = [key for key in numeric_columns if key not in hints.axes]
    has_labels = len(numeric_columns) < len(kinds) and bool(candidates)
    if hints.axes.isdisjoint(kinds) and not has_labels:
        return None
    plausible = [key for key in candidates if not is_identifier(key)]
    if len(named := [key for key in plausible if key in hints.counts] or plausible) == 1:
        return named[0]
    if plausible:
        raise ValueError(
            f"{title} has {len(plausible)} columns that could hold its counts, {plausible[:4]}; "
            "name its axes as keys of margins, or give the column of counts the same name here "
            "and in the margins"
        )
    raise ValueError(
        f"{title} has no column of counts"
        + (f", because {candidates[0]!r} looks like an identifier" if candidates else "")
        + ". If it has one row for each person, add a column of ones, count the rows first, or "
        "use calibrate_weights"
    )


def _level(title: str, name: Hashable, column: Given, is_pandas: bool) -> Level:
    """Return a long frame's column of labels, in the order of their first rows."""
    if is_pandas:
        return Level.of_index(sys.modules["pandas"].Index(column, name=name, tupleize_cols=False))
    labels, codes = coded(f"{title}[{name!r}]", column)
    return Level(name, Labels([None, *labels]), len(labels) + 1, codes + 1).at(slice(None))


def _of_long_frame(title: str, frame: Frame, column: Hashable, hints: Hints) -> Counts:
    """Read a frame whose ``column`` holds the counts, and whose other columns hold labels."""
    values, is_pandas = numbers(title, frame.columns[column]), hasattr(frame.given, "iloc")
    others = {key: labels for key, labels in frame.columns.items() if key != column}
    # Rows that differ only in columns that no margin has are scaled by the same factor, so they can
    # be merged into one cell.
    needed = hints.axes if hints.has_all_axes and hints.axes <= others.keys() else set(others)
    # Text may mark totals, even where no margin has its column.
    others = {
        key: labels for key, labels in others.items() if key in needed or kind_of(labels) == "text"
    }
    levels = [_level(title, key, labels, is_pandas) for key, labels in others.items()]
    coding = [(level.labels.keys, level.places) for level in levels]
    rows = np.flatnonzero(~total_rows(title, values, coding, hints.categories))
    totals: set[Hashable] = set()
    if len(rows) < len(values):
        values, levels = values[rows], [level.at(rows) for level in levels]
        totals = {label for labels, _ in coding for label in total_labels(labels)}
    if column not in hints.counts and (
        _is_attribute(column, hints) or _looks_like_microdata(column, values, levels)
    ):
        warn_at_caller(
            f"{title} may have one row for each person, but its column {column!r} is taken for "
            "the counts; if that is right, call it 'count', and otherwise add a column of ones "
            "in its place",
            UserWarning,
        )
    levels = [level for level in levels if level.name in needed]
    precision = type_precision(frame.columns[column])
    counts = Counts(title, values, [levels], precision, column, frame=(frame, rows), totals=totals)
    counts.wrap = lambda fitted: frame.rebuilt(rows, {column: fitted})
    return counts


def _is_attribute(column: Hashable, hints: Hints) -> bool:
    """Say whether a seed's column has a name such as year or income, and no margin has it."""
    if hints.margin_columns is None or column in hints.margin_columns:
        return False
    return _ATTRIBUTE.fullmatch(str(column)) is not None


def _looks_like_microdata(column: Hashable, values: Floats, levels: list[Level]) -> bool:
    """Say whether a column looks like an attribute of individuals, and not like counts.

    The evidence is whole numbers that are either consecutive, as row numbers are, or that stand
    beside repeated combinations of labels, as ages or codes do.
    """
    if _COUNT.search(str(column)) or len(values) < 3 or (values % 1).any() or np.ptp(values) == 0:
        return False
    if len(values) > 3 and len(np.unique(values)) == len(values) == np.ptp(values) + 1:
        return True
    return len(np.unique(np.stack([level.places for level in levels], 1), axis=0)) < len(values)
