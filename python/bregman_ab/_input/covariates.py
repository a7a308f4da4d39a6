"""The covariates of a survey's units, with categorical columns as indicators, and their targets."""

from __future__ import annotations

import sys
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .. import _core
from .arrays import Array, Floats, Given, is_sparse, numeric, plain_array
from .containers import Labels, opened
from .foreign import native
from .labels import Axis
from .reading import in_place, rank, read, vector

if TYPE_CHECKING:
    from .._core import SparseRows


def _items(given: Given) -> list[tuple[Hashable, Given]] | None:
    """Return the entries of a dict or of a labelled vector."""
    if isinstance(given, Mapping):
        return list(given.items())
    container = opened("", given, 1) if rank(given) == 1 else None
    if container is None or container.labels[0].given is None:
        return None
    return list(zip(container.labels[0].keys, container.values, strict=True))


def _flattened(given: Given, columns: list[Hashable]) -> dict[Hashable, Given] | None:
    """Return labelled numbers by column, or by (column, category)."""
    if (items := _items(given)) is None:
        return None
    flat: dict[Hashable, Given] = {}
    count = 0
    for key, value in items:
        if isinstance(key, tuple) and key[1:] in (("",), (None,)) and key not in columns:
            key = key[0]
        inner = _items(value)
        pairs = [(key, value)] if inner is None else [((key, level), own) for level, own in inner]
        flat.update(pairs)
        count += len(pairs)
    if len(flat) < count:
        raise ValueError("the labels of the targets repeat; give each once")
    if len(columns) == 1 and not any(columns[0] in (key, _column_of(key)) for key in flat):
        # The categories of the only column.
        return {(columns[0], level): own for level, own in flat.items()}
    return flat


def _column_of(key: Hashable) -> Hashable:
    return key[0] if isinstance(key, tuple) and len(key) == 2 else key


def _columns(given: Given, units: Axis) -> dict[Hashable, Given] | None:
    """Return the columns of a table whose columns may differ in type, or else None."""
    if hasattr(given, "iloc"):
        units.order("covariates", Labels(given.index, True))
        if given.ndim == 2 and not given.columns.is_unique:
            raise ValueError("the names of the covariates repeat; make them unique")
        return dict(given.items()) if given.ndim == 2 else {given.name: given}
    if isinstance(given, Mapping):
        # As everywhere, the outer keys of nested dicts are rows.
        if any(isinstance(own, Mapping) for own in given.values()):
            return None
        return {key: _along(f"covariates[{key!r}]", own, units) for key, own in given.items()}
    if hasattr(given, "drop_columns"):
        index = (given.schema.pandas_metadata or {}).get("index_columns", ())
        return {key: np.asarray(given[key]) for key in given.column_names if key not in index}
    if hasattr(given, "get_columns"):
        return {column.name: column.to_numpy() for column in given.get_columns()}
    if isinstance(given, np.ndarray) and given.dtype.names:
        return {key: given[key] for key in given.dtype.names}
    if not is_sparse(given) and rank(given) == 1 and not hasattr(given, "dims"):
        return {0: given}
    return None


def _along(name: str, column: Given, units: Axis) -> Given:
    """Return a pandas column in the order of the units."""
    if not hasattr(column, "iloc") or column.index.equals(units.index):
        return column
    places = units.order(name, Labels(column.index, True))
    return column if places is None else column.iloc[places]


def _is_text(column: Given) -> bool:
    if hasattr(column, "cat"):
        return True
    entries = plain_array("covariates", column.iloc[:1] if hasattr(column, "iloc") else column[:1])
    return entries.dtype.kind in "US" or any(isinstance(own, str | bytes) for own in entries.flat)


def _coded(name: str, column: Given) -> tuple[list[Hashable], Array]:
    """Return the categories, in their own order or else sorted, and each unit's place in them."""
    if hasattr(column, "cat"):
        levels, codes = list(column.cat.categories), column.cat.codes.to_numpy()
    elif hasattr(column, "factorize"):
        codes, distinct = column.factorize(sort=True)
        levels = list(distinct)
    else:
        entries = column if isinstance(column, list) else plain_array(name, column).tolist()
        levels = Labels({own for own in entries if own is not None and own == own}).sorted().keys
        places = {level: place for place, level in enumerate(levels)}
        codes = np.array([places.get(own, -1) for own in entries], np.intp)
    if codes.min(initial=0) < 0:
        raise ValueError(
            f"{name} has no value in row {codes.argmin()}; give it a category, or drop the unit"
        )
    return levels, codes


@dataclass
class Covariates:
    """The core has the indicators first. The caller has the columns in their own order."""

    sparse: SparseRows | None
    dense: Floats
    # In the caller's order: a column's name, or a pair of that and a category. None if unnamed.
    keys: list[Hashable] | None
    # The caller's place of each of the core's columns.
    order: Array
    units: Axis
    columns: Axis

    @classmethod
    def read(cls, given: Given, targets: Given) -> Covariates:
        units, axis = Axis(), Axis().named_as(targets)
        if (columns := _columns(given, units)) is not None:
            return cls._of_columns(given, columns, _flattened(targets, list(columns)), units)
        given = native(given)
        rows = in_place("covariates", given[:, None] if rank(given) == 1 else given, units, axis)
        if isinstance(rows, dict):
            dense = np.empty((len(rows["starts"]) - 1, 0))
            return cls(rows, dense, None, np.arange(rows["width"]), units, axis)
        _core.require_memory(rows.size, rows.dtype != np.float64)
        return cls(None, np.asarray(rows, np.float64), None, np.arange(rows.shape[1]), units, axis)

    @classmethod
    def _of_columns(
        cls,
        given: Given,
        columns: dict[Hashable, Given],
        targets: dict[Hashable, Given] | None,
        units: Axis,
    ) -> Covariates:
        if len(lengths := {len(column) for column in columns.values()}) != 1:
            raise ValueError("covariates must have at least one column, and all of one length")
        count, wanted = lengths.pop(), [key for key in targets or () if key not in columns]
        keys: list[Hashable] = []
        indicators: list[int] = []
        numbers, codes = {}, []
        for name, column in columns.items():
            asked = [key[1] for key in wanted if isinstance(key, tuple) and _column_of(key) == name]
            if not (asked or _is_text(column)):
                numbers[len(keys)] = name
                keys.append(name)
                continue
            levels, places = _coded(f"covariates[{name!r}]", column)
            if asked:
                # A category without units needs no target, but may have one.
                used = np.bincount(places, minlength=len(levels)) > 0
                levels = [level for level, is_used in zip(levels, used, strict=True) if is_used]
                seen, places = set(levels), (used.cumsum() - 1)[places]
                levels += [level for level in asked if level not in seen]
            codes.append(np.add(places, len(indicators), dtype=np.uint32, casting="unsafe"))
            indicators += range(len(keys), len(keys) + len(levels))
            keys += [(name, level) for level in levels]
        sparse: SparseRows | None = None
        if codes:
            _core.require_memory(count, 2 * len(codes) + 1)
            sparse = {
                "starts": np.arange(0, (count + 1) * len(codes), len(codes), dtype=np.uintp),
                "columns": np.stack(codes, axis=1).ravel(),
                "values": np.ones(count * len(codes)),
                "width": len(indicators),
            }
        if (
            hasattr(given, "iloc")
            and not codes
            and {*np.atleast_1d(given.dtypes)} == {np.dtype(float)}
        ):
            dense = given.to_numpy().reshape(count, len(numbers))
        else:
            _core.require_memory(count, len(numbers))
            dense = np.empty((count, len(numbers)), order="F")
            for place, name in enumerate(numbers.values()):
                dense[:, place] = numeric(f"covariates[{name!r}]", columns[name])
        return cls(sparse, dense, keys, np.array([*indicators, *numbers], np.intp), units, Axis())

    def numbers(self, name: str, given: Given, default: float | None = None) -> Floats:
        """Return one number for each of the core's columns.

        With a ``default``, labels may be left out, and one number may stand for many.
        """
        if rank(given) == 0:
            value = read(name, given).reshape(1)
            return value if default is None else value.repeat(len(self.order))
        keys = self.keys
        flat = keys and _flattened(given, list(dict.fromkeys(map(_column_of, keys))))
        if keys is None or flat is None:
            values = vector(name, given, self.columns)
            return values[self.order] if len(values) == len(self.order) else values
        assert isinstance(flat, dict)
        known = {*keys, *(map(_column_of, keys) if default is not None else ())}
        if unknown := [key for key in flat if key not in known]:
            is_categorical = unknown[0] in map(_column_of, keys)
            raise ValueError(
                f"{name} has one number for the categorical column {unknown[0]!r}; give a dict of "
                "its categories"
                if is_categorical
                else f"{name} has {unknown[0]!r}, which is no column or category of covariates"
            )
        found = [flat.get(key, flat.get(_column_of(key), default)) for key in keys]
        if missing := [key for key, own in zip(keys, found, strict=True) if own is None]:
            raise ValueError(
                f"{name} has no entry for {missing[0]!r}; give one, or leave the column out of "
                "covariates"
            )
        return vector(name, found)[self.order]

    def weights(self, given: Given) -> Floats:
        if hasattr(given, "iloc") and given.index.equals(self.units.index):
            given = given.to_numpy()
            return vector("weights", given)
        return vector("weights", given, self.units)

    def name(self, column: int, _: int | None) -> str:
        """Return what the caller calls one of the core's columns."""
        place = int(self.order[column])
        return (
            f"column {self.columns.label(place)}" if self.keys is None else repr(self.keys[place])
        )

    def by_column(self, values: Floats, has_pandas_targets: bool) -> Floats:
        """Return the core's numbers in the caller's order of columns, labelled under pandas."""
        ordered = np.empty(len(values))
        ordered[self.order] = values
        if self.keys is None or (self.units.index is None and not has_pandas_targets):
            return self.columns.series(ordered)
        axis = Axis()
        axis.index = sys.modules["pandas"].Index(self.keys, tupleize_cols=False)
        return axis.series(ordered)
