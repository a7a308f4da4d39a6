"""pandas labels: inputs are aligned by them, and results get them back."""

import sys
from typing import Any


def is_labelled(value: object) -> bool:
    return hasattr(value, "iloc")


class Axis:
    """One set of symbols. The first labelled input fixes their order."""

    labels: Any = None
    _owner = ""

    def align(self, name: str, value: Any, dimension: int | None = None) -> Any:
        """Return ``value`` in this axis's order: along one dimension, or as a vector."""
        if not is_labelled(value):
            return value
        if dimension is None or value.ndim == 1:
            dimension = int(value.ndim == 2 and value.shape[1] != 1)
        own = value.axes[dimension]
        if self.labels is None:
            self.labels, self._owner = own, name
        if own.equals(self.labels):
            return value
        if not (own.is_unique and self.labels.is_unique):
            raise ValueError(
                f"{name} and {self._owner} cannot be aligned, because labels repeat; make them "
                "unique"
            )
        order = own.get_indexer(self.labels)
        if len(own) != len(order) or (order < 0).any():
            odd = [label for label in own if label not in self.labels] + list(
                self.labels[order < 0]
            )
            raise ValueError(
                f"{name} and {self._owner} have different labels, such as {odd[0]!r}; give both "
                "the same, or pass a plain array to go by position"
            )
        return value.take(order, axis=dimension)

    def series(self, values: Any) -> Any:
        return (
            values
            if self.labels is None
            else sys.modules["pandas"].Series(values, self.labels, copy=False)
        )


def frame(values: Any, rows: Axis | None, columns: Axis | None) -> Any:
    index, names = (axis and axis.labels for axis in (rows, columns))
    if index is None and names is None:
        return values
    return sys.modules["pandas"].DataFrame(values, index, names, copy=False)


def aligned_constraints(
    names: tuple[str, str], rows: Any, sides: Any, symbols: Axis
) -> tuple[Any, Any]:
    """Return linear constraints with their columns, and then their rows, aligned."""
    if (
        is_labelled(rows)
        and rows.ndim == 2
        and (rows.shape[1] != 1 or getattr(sides, "size", 1) != 1)
    ):
        constraints = Axis()
        constraints.align(names[0], rows, 0)
        return symbols.align(names[0], rows, 1), constraints.align(names[1], sides)
    return symbols.align(names[0], rows), sides
