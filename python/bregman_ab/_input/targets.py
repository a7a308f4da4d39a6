"""A survey's targets in any form, as one number for each column or category."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field

import numpy as np

from .arrays import Given, numeric
from .containers import opened
from .counts import Counts, Hints, axis_names, read_counts
from .foreign import type_precision
from .frames import Frame, entries, kind_of
from .reading import rank


def variable_of(key: Hashable) -> Hashable:
    """Return the column, or the tuple of columns, that the key of a category belongs to."""
    return key[0] if isinstance(key, tuple) and len(key) == 2 else key


def by_label(name: str, given: Given, columns: Collection[Hashable]) -> Given:
    """Return a frame of one row or one column as a dict, unless its labels are only positions."""
    frame = None if isinstance(given, Mapping) else Frame.read(name, given)
    if frame is None or "text" in map(kind_of, frame.columns.values()):
        return given
    if len(frame) == 1 and not (len(frame.columns) == 1 and axis_names(given)):
        labelled = {key: entries(name, column)[0] for key, column in frame.columns.items()}
    elif hasattr(given, "iloc") and len(frame.columns) == 1 and given.index.is_unique:
        labelled = dict(zip(given.index, given.iloc[:, 0].to_numpy(), strict=True))
    else:
        return given
    are_positions = all(key in (place, f"column_{place}") for place, key in enumerate(labelled))
    return given if are_positions and labelled.keys().isdisjoint(columns) else labelled


@dataclass
class Targets:
    """Numbers by column, or by (variable, category), in the order in which they were given.

    A variable is a column or, for a joint target, a tuple of columns, whose categories are tuples.
    """

    name: str
    columns: Collection[Hashable]
    # Categories of the covariates, such as "All", that must not be dropped as totals.
    categories: set[Hashable]
    values: dict[Hashable, float] = field(default_factory=dict)
    precisions: dict[Hashable, float] = field(default_factory=dict)

    def read(self, given: Given) -> Targets | None:
        """Add the targets in ``given`` and return ``self``, or None if they have no labels."""
        if self._names_its_variables(given):
            self._add_table(self.name, None, given)
        elif isinstance(given, list | tuple) and any(map(self._names_its_variables, given)):
            for place, table in enumerate(given):
                self._add_table(f"{self.name}[{place}]", None, table)
        elif (items := _items(given := by_label(self.name, given, self.columns))) is None:
            return None
        elif len(self.columns) == 1 and not any(self._is_of_a_column(key) for key, _ in items):
            self._add_table(self.name, next(iter(self.columns)), given)
        else:
            for key, value in items:
                self._add_entry(key, value)
        return self

    def categories_by_variable(self) -> dict[Hashable, list[Hashable]]:
        """Return the categories that have a target, for each variable that is made of columns."""
        asked: dict[Hashable, list[Hashable]] = {}
        for key in self.values:
            if isinstance(key, tuple) and len(key) == 2 and key not in self.columns:
                asked.setdefault(key[0], []).append(key[1])
        return {key: categories for key, categories in asked.items() if self._is_variable(key)}

    def _is_variable(self, name: Hashable) -> bool:
        is_joint = isinstance(name, tuple) and all(part in self.columns for part in name)
        return is_joint or name in self.columns

    def _is_of_a_column(self, key: Hashable) -> bool:
        return key in self.columns or variable_of(key) in self.columns

    def _names_its_variables(self, given: Given) -> bool:
        """Say whether ``given`` is one table whose axes or label columns are covariates."""
        if names := axis_names(given):
            return names <= set(self.columns)
        is_dict = isinstance(given, Mapping) and not hasattr(given, "data_vars")
        if is_dict and not all(isinstance(column, list | np.ndarray) for column in given.values()):
            return False
        if (frame := Frame.read(self.name, given)) is None:
            return False
        others = [key for key in frame.columns if key not in self.columns]
        is_long = len(frame) > 1 or "text" in map(kind_of, frame.columns.values())
        return is_long and len(others) == 1 < len(frame.columns)

    def _add_entry(self, key: Hashable, value: Given) -> None:
        if isinstance(key, tuple) and key[1:] in (("",), (None,)) and key not in self.columns:
            key = key[0]
        title = f"{self.name}[{key!r}]"
        container = opened(title, value, 2) if rank(value) else None
        has_labels = container and any(side.given is not None for side in container.labels)
        if has_labels or Frame.read(title, value):
            self._add_table(title, key, value)
        elif (number := numeric(title, value)).size == 1:
            self._set(key, number.item(), type_precision(value))
        else:
            raise ValueError(f"{title} has no labels; give a dict or a Series of its categories")

    def _add_table(self, title: str, variable: Hashable, given: Given) -> None:
        is_joint = isinstance(variable, tuple) and variable not in self.columns
        parts = list(variable) if isinstance(variable, tuple) and is_joint else [variable]
        axes = set(self.columns if variable is None else parts)
        table = read_counts(title, given, Hints(axes, categories=self.categories))
        if variable is None and None not in self.columns:
            parts = [name for name in self.columns if name in table.names]
            variable = parts[0] if len(parts) == 1 else tuple(parts)
        order = _order_of_levels(title, parts, table)
        if len(parts) == 1 and is_joint:
            variable = parts[0]
        for labels, value in table.items():
            category = tuple(labels[k] for k in order)
            self._set(
                (variable, category if len(order) > 1 else category[0]), value, table.precision
            )

    def _set(self, key: Hashable, value: float, precision: float) -> None:
        if key in self.values:
            raise ValueError(f"the labels of {self.name} repeat, as {key!r} does; give each once")
        self.values[key], self.precisions[key] = value, precision


def _items(given: Given) -> list[tuple[Hashable, Given]] | None:
    """Return the entries of a dict or of a labelled vector."""
    if isinstance(given, Mapping):
        return list(given.items())
    container = opened("", given, 1) if rank(given) == 1 else None
    if container is None or container.labels[0].given is None:
        return None
    return list(zip(container.labels[0].keys, container.values, strict=True))


def _order_of_levels(title: str, columns: list[Hashable], table: Counts) -> list[int]:
    """Return the table's level for each of a variable's columns, by name or else by position."""
    names = table.names
    if not all(level.is_labelled for level in table.levels):
        raise ValueError(f"{title} has no labels; give a dict or a Series of its categories")
    if len(columns) == 1 and set(names) == {None}:
        # The categories of a single column may themselves be tuples.
        return list(range(len(names)))
    if len(names) != len(columns):
        raise ValueError(
            f"{title} is labelled by {names}; give one level for each of the columns {columns}"
        )
    rest = (k for k, name in enumerate(names) if name not in columns)
    return [names.index(column) if column in names else next(rest) for column in columns]
