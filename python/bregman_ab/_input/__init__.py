"""Converts the caller's arguments to arrays with labels. The core checks the values.

This is the one package that knows other libraries' containers. A solver makes an `Axis` for each
set of symbols, and reads every argument along its axes, so that labelled arguments are put in one
order. Most functions take the ``name`` of the argument, for their error messages.
"""

from .arrays import Array, Floats, Given, count, finite, number, one_of
from .foreign import precision, type_precision
from .labels import Axis, Items, frame, labelled
from .reading import in_place, matrix, rank, read, rows, vector, weights

__all__ = [
    "Array",
    "Axis",
    "Floats",
    "Given",
    "Items",
    "count",
    "finite",
    "frame",
    "in_place",
    "labelled",
    "matrix",
    "number",
    "one_of",
    "precision",
    "rank",
    "read",
    "rows",
    "type_precision",
    "vector",
    "weights",
]
