"""Reads the covariates of a survey, and expands categorical columns to indicators.

A *unit* is one sampled person or household, and has one row.
"""

from __future__ import annotations

import sys
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from .. import _core
from .arrays import Array, Floats, Given, is_sparse, plain_array
from .containers import Labels
from .foreign import are_exact, epsilon, native, precision, type_precision
from .frames import Frame, numbers
from .labels import Axis
from .reading import aligned, in_place, rank, read, vector
from .targets import Targets, by_label, variable_of
from .variables import Coding, variables_of

if TYPE_CHECKING:
    from .._core import SparseRows


def _columns(
    given: Given, targets: Given, axes: tuple[Axis, Axis], splits: bool
) -> dict[Hashable, Given] | None:
    """Return the columns of a table whose columns may differ in type, or None for a matrix.

    With ``splits``, or if some target is a table of categories, a dense matrix has columns too.
    """
    units, names = axes
    if (frame := Frame.read("covariates", given, units)) is not None:
        return frame.columns
    if hasattr(given, "iloc"):
        units.order("covariates", Labels(given.index, True))
        return {given.name: given}
    if is_sparse(given := native(given)):
        return None
    if rank(given) == 1 and not hasattr(given, "dims") and not isinstance(given, Mapping):
        return {0: given}
    has_tables = isinstance(targets, Mapping) and any(map(rank, targets.values()))
    if not ((splits or has_tables) and rank(given) == 2):
        return None
    rows = aligned("covariates", given, axes)
    matrix = plain_array("covariates", rows)
    matrix = np.array(rows, object) if matrix.dtype.kind in "US" else matrix
    keys = range(matrix.shape[1]) if names.labels is None else names.labels.keys
    return dict(zip(keys, matrix.T, strict=True))


def _as_text(key: Hashable) -> Hashable:
    """Return a key as text, so that 1, 1.0 and "1" compare equal."""
    if isinstance(key, tuple):
        return tuple(map(_as_text, key))
    return str(key).removesuffix(".0")


@dataclass
class Covariates:
    """A survey's design matrix, with the mapping between the core's columns and the caller's.

    The core's columns are those of ``sparse``, which holds the indicators, followed by those of
    ``dense``. The caller's columns may have categorical and numeric variables in any order.
    """

    units: Axis
    columns: Axis
    sparse: SparseRows | None
    dense: Floats
    # For each of the core's columns, its position among the caller's.
    order: Array
    # The precision of each of the core's columns.
    precisions: Floats
    # In the caller's order: a column's name, or a (variable, category). None if unnamed.
    keys: list[Hashable] | None = None
    # The targets, if both they and the columns have labels.
    targets: Targets | None = None
    # The core's columns of each categorical variable.
    variables: dict[Hashable, Array] = field(default_factory=dict)
    # The variables that some units did not answer. Each gets one more indicator, for those units.
    # In `order` these come after all of the caller's columns, and the caller gives them no target.
    unanswered: list[Hashable] = field(default_factory=list)

    @classmethod
    def read(cls, given: Given, name: str, targets: Given, skips_missing: bool) -> Covariates:
        units, axis = Axis(), Axis().named_as(targets)
        if (columns := _columns(given, targets, (units, axis), skips_missing)) is None:
            return cls._of_matrix(given, units, axis)
        labelled, entries = variables_of(columns, name, targets, skips_missing)
        found = cls._of_entries(entries, columns, units, None if skips_missing else given)
        found.targets = labelled
        return found

    @classmethod
    def _of_matrix(cls, given: Given, units: Axis, axis: Axis) -> Covariates:
        given = native(given)
        rows = in_place("covariates", given[:, None] if rank(given) == 1 else given, units, axis)
        if isinstance(rows, dict):
            dense, width = np.empty((len(rows["starts"]) - 1, 0)), rows["width"]
            return cls(units, axis, rows, dense, np.arange(width), np.full(width, precision(given)))
        _core.require_memory(rows.size, rows.dtype != np.float64)
        dense, precisions = np.asarray(rows, np.float64), np.zeros(rows.shape[1])
        if narrow := epsilon(given):
            precisions[~are_exact(dense, narrow, axis=0)] = type_precision(given)
        return cls(units, axis, None, dense, np.arange(rows.shape[1]), precisions)

    @classmethod
    def _of_entries(
        cls,
        entries: dict[Hashable, Coding | None],
        columns: dict[Hashable, Given],
        units: Axis,
        frame: Given,
    ) -> Covariates:
        """Build the design matrix from each variable's coding, which is None for numbers.

        If ``frame`` is a pandas frame of doubles only, its data are used without a copy.
        """
        count = len(next(iter(columns.values())))
        keys: list[Hashable] = []
        numeric_places, indicators, codes = [], list[int](), []
        variables, unanswered = {}, []
        for variable, coding in entries.items():
            if coding is None:
                numeric_places.append(len(keys))
                keys.append(variable)
                continue
            (categories, places), first = coding, len(indicators)
            indicators += range(len(keys), len(keys) + len(categories))
            keys += [(variable, category) for category in categories]
            if places.min(initial=0) < 0:
                places = np.where(places < 0, len(categories), places)
                indicators.append(-1)
                unanswered.append(variable)
            codes.append(np.add(places, first, dtype=np.uint32, casting="unsafe"))
            variables[variable] = np.arange(first, len(indicators))
        order = np.array([*indicators, *numeric_places], np.intp)
        order[order < 0] = len(keys) + np.arange(len(unanswered))
        sparse: SparseRows | None = None
        if codes:
            _core.require_memory(count, 2 * len(codes) + 1)
            sparse = {
                "starts": np.arange(0, (count + 1) * len(codes), len(codes), dtype=np.uintp),
                "columns": np.stack(codes, axis=1).ravel(),
                "values": np.ones(count * len(codes)),
                "width": len(indicators),
            }
        names = [keys[place] for place in numeric_places]
        if (
            hasattr(frame, "iloc")
            and not codes
            and {*np.atleast_1d(frame.dtypes)} == {np.dtype(float)}
        ):
            dense = frame.to_numpy().reshape(count, len(names))
        else:
            _core.require_memory(count, len(names))
            dense = np.empty((count, len(names)), order="F")
            for place, name in enumerate(names):
                dense[:, place] = numbers(f"covariates[{name!r}]", columns[name])
        precisions = np.array(
            [0.0] * len(indicators) + [precision(columns[name]) for name in names]
        )
        return cls(
            units, Axis(), sparse, dense, order, precisions, keys, None, variables, unanswered
        )

    def target_numbers(self, name: str, given: Given) -> tuple[Floats, Floats]:
        """Return the target of each of the core's columns, and the precision of each pair.

        That precision is the coarser of the column's and the target's.
        """
        if self.targets is None:
            values, narrow = self._by_position(name, given), np.array(type_precision(given))
        else:
            values = self._by_key(name, self.targets.values)
            narrow = self._by_key(name, self.targets.precisions)
        return values, np.maximum(self.precisions, narrow)

    def places_of_targets(self) -> Array:
        """For each of the core's columns, return its target's position in the caller's targets."""
        if self.targets is None or self.keys is None:
            return self.order
        places = {key: place for place, key in enumerate(self.targets.values)}
        given = [places[key] for key in self.keys] + [len(places)] * len(self.unanswered)
        return np.array(given)[self.order]

    def sigmas(self, given: Given) -> Floats:
        """Return the ``sigma`` of each of the core's columns. A scalar applies to all."""
        if rank(given) == 0:
            return read("sigma", given).reshape(1).repeat(len(self.order))
        if self.keys is not None:
            columns = dict.fromkeys(map(variable_of, self.keys))
            like = self.targets or Targets("sigma", columns, set())
            if labelled := Targets("sigma", like.columns, like.categories).read(given):
                return self._by_key("sigma", labelled.values, 0.0)
        return self._by_position("sigma", given)

    def _in_core_order(self, values: Floats) -> Floats:
        """Reorder from the caller's columns to the core's, with zeros for "did not answer"."""
        return np.append(values, np.zeros(len(self.unanswered)))[self.order]

    def _by_position(self, name: str, given: Given) -> Floats:
        if rank(given) == 0:
            return read(name, given).reshape(1)
        if self.columns.labels is not None:
            given = by_label(name, given, self.columns.labels.keys)
        values = vector(name, given, self.columns)
        expected = len(self.order) - len(self.unanswered)
        if self.unanswered and len(values) != expected:
            raise ValueError(
                f"{name} has {len(values)} entries for {expected} columns and categories"
            )
        return self._in_core_order(values) if len(values) == expected else values

    def _by_key(
        self, name: str, labelled: dict[Hashable, float], default: float | None = None
    ) -> Floats:
        """Look up the number of each of the core's columns.

        With a ``default``, keys may be missing, and a number for a variable applies to all its
        categories.
        """
        keys = self.keys or []
        known = {*keys, *(self.variables if default is not None else ())}
        if unknown := [key for key in labelled if key not in known]:
            raise ValueError(
                f"{name} has one number for the categorical column {unknown[0]!r}; give a dict of "
                "its categories"
                if unknown[0] in self.variables
                else f"{name} has {unknown[0]!r}, which is no column or category of covariates"
            )
        found = [labelled.get(key, labelled.get(variable_of(key), default)) for key in keys]
        if missing := [key for key, number in zip(keys, found, strict=True) if number is None]:
            alike = [key for key in labelled if _as_text(key) == _as_text(missing[0])]
            raise ValueError(
                f"{name} has no entry for {missing[0]!r}"
                + (
                    f", but one for {alike[0]!r}. They differ in type, as text does from numbers"
                    if alike
                    else "; give one, or leave the column out of covariates"
                )
            )
        return self._in_core_order(np.array(found, float))

    def weights(self, given: Given) -> Floats:
        if hasattr(given, "iloc") and given.index.equals(self.units.index):
            given = given.to_numpy()
            return vector("weights", given)
        return vector("weights", given, self.units)

    def name(self, column: int, _: int | None = None) -> str:
        """Return what the caller calls one of the core's columns."""
        place = int(self.order[column])
        if self.keys is None:
            return f"column {self.columns.label(place)}"
        if place >= len(self.keys):
            return f"the share that did not answer {self.unanswered[place - len(self.keys)]!r}"
        return repr(self.keys[place])

    def by_column(self, values: Floats, has_pandas_targets: bool) -> Floats:
        """Return the core's numbers in the caller's order of columns, labelled under pandas."""
        ordered = np.empty(len(values))
        ordered[self.order] = values
        ordered = ordered[: len(values) - len(self.unanswered)]
        if self.keys is None or (self.units.index is None and not has_pandas_targets):
            return self.columns.series(ordered)
        axis = Axis()
        axis.index = sys.modules["pandas"].Index(self.keys, tupleize_cols=False)
        return axis.series(ordered)
