"""Data frames of any library as named columns, and columns of categories as codes."""

from __future__ import annotations

import re
import sys
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from .arrays import Array, Floats, Given, numeric, plain_array
from .containers import Labels
from .foreign import refuse_lazy
from .labels import Axis

# The usual names for a column that identifies rows, such as "id", "hh_id" or "Unnamed: 0".
_IDENTIFIER = re.compile(
    r"(?i:(.*[_ .])?((hh|p|case|person|resp|user|u)?id|index|serial(no)?|respondent))"
    r"|(?i:unnamed: 0|row|)|.*[a-z](Id|ID)"
)


@dataclass
class Frame:
    """The columns of a pandas, polars or Arrow table, a Dataset, a record array or a dict."""

    given: Given
    columns: dict[Hashable, Given]

    @classmethod
    def read(cls, name: str, given: Given, rows: Axis | None = None) -> Frame | None:
        """Return the columns of ``given``, or None if it is not a frame.

        Columns that have row labels are put in the order of ``rows``.
        """
        refuse_lazy(name, given)
        rows = rows or Axis()
        if hasattr(given, "iloc") and given.ndim == 2:
            rows.order(name, Labels(given.index, True))
            pairs = list(given.items())
        elif _is_arrow(given):
            # A table that came from pandas keeps its row labels as columns.
            index = (given.schema.pandas_metadata or {}).get("index_columns", ())
            every = zip(given.schema.names, given.columns, strict=True)
            pairs = [(key, column) for key, column in every if key not in index]
        elif hasattr(type(given), "get_columns"):
            pairs = [(column.name, column) for column in given.get_columns()]
        elif isinstance(given, np.ndarray) and given.dtype.names:
            pairs = [(key, given[key]) for key in given.dtype.names]
        elif isinstance(given, Mapping) and given and all(map(_is_column, given.values())):
            pairs = [(k, _in_order(f"{name}[{k!r}]", column, rows)) for k, column in given.items()]
        else:
            return None
        if len(columns := dict(pairs)) < len(pairs):
            raise ValueError(f"the names of the columns of {name} repeat; make them unique")
        if len({len(column) for column in columns.values()}) != 1:
            raise ValueError(f"{name} must have at least one column, and all of one length")
        return cls(given, columns)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def rebuilt(self, rows: Array, changed: Mapping[Hashable, Given]) -> Given:
        """Return these ``rows`` as a frame of the same library, with ``changed`` columns set."""
        given, is_same = self.given, np.array_equal(rows, np.arange(len(self)))
        if hasattr(given, "iloc"):
            frame = given.iloc[rows].copy()
            for key, column in changed.items():
                frame[key] = column
            return frame if len(rows) <= len(self) else frame.reset_index(drop=True)
        if hasattr(given, "data_vars") and is_same:
            return given.assign(
                {key: (tuple(given.dims), column) for key, column in changed.items()}
            )
        if _is_arrow(given):
            frame = given.take(rows)
            return self.alike({**{key: frame[key] for key in frame.schema.names}, **changed})
        if hasattr(type(given), "get_columns"):
            return self.alike({**given[rows].to_dict(), **changed})
        kept = {key: entries("", column)[rows] for key, column in self.columns.items()}
        return self.alike({**kept, **changed})

    def alike(self, columns: Mapping[Hashable, Given]) -> Given:
        """Return other columns as a polars or an Arrow table if this is one, or else as a dict."""
        if _is_arrow(self.given):
            return type(self.given).from_pydict(dict(columns))
        return type(self.given)(columns) if hasattr(type(self.given), "get_columns") else columns


def _is_arrow(given: Given) -> bool:
    return type(given).__module__.startswith("pyarrow") and hasattr(given, "schema")


def _is_column(value: Given) -> bool:
    is_sized = hasattr(value, "__len__") and getattr(value, "ndim", 1) == 1
    return is_sized and not isinstance(value, str | bytes | Mapping)


def _in_order(name: str, column: Given, rows: Axis) -> Given:
    """Return a pandas or an xarray column in the order of the rows."""
    if hasattr(column, "iloc") and not column.index.equals(rows.index):
        places = rows.order(name, Labels(column.index, True))
        return column if places is None else column.iloc[places]
    if hasattr(column, "indexes") and hasattr(column, "dims"):
        places = rows.order(name, Labels(column.indexes.get(column.dims[0])))
        return column.to_numpy() if places is None else column.to_numpy()[places]
    return column


def entries(name: str, column: Given) -> Array:
    """Return a column as an array. In a list, numbers beside text stay numbers."""
    array = plain_array(name, column)
    is_text_list = isinstance(column, list | tuple) and array.dtype.kind in "US"
    return np.array(column, object) if is_text_list else array


def is_identifier(name: Hashable) -> bool:
    """Say whether a column's name suggests that it identifies rows."""
    return _IDENTIFIER.fullmatch(str(name)) is not None


def is_missing(entry: Given) -> bool:
    pandas = sys.modules.get("pandas")
    return entry is None or (pandas is not None and entry is pandas.NA) or bool(entry != entry)


def _is_categorical(column: Given) -> bool:
    kind = str(getattr(column, "dtype", None) or getattr(column, "type", ""))
    return kind.lower().startswith(("category", "categorical", "enum", "dictionary"))


def kind_of(column: Given) -> str:
    """Return "text" for text or categories, "number", or "other", as for dates and booleans."""
    if _is_categorical(column):
        return "text"
    if (kind := getattr(getattr(column, "dtype", None), "kind", "O")) == "O":
        is_pandas = hasattr(column, "iloc")
        for rows in (slice(64), slice(64, None)):
            some = entries("", column.iloc[rows] if is_pandas else column[rows]).tolist()
            if known := [entry for entry in some if not is_missing(entry)]:
                if any(isinstance(entry, str | bytes) for entry in known):
                    return "text"
                is_number = hasattr(known[0], "__float__") and not isinstance(
                    known[0], bool | np.bool_
                )
                return "number" if is_number else "other"
    return "text" if kind in "US" else "number" if kind in "iuf" else "other"


def numbers(name: str, column: Given) -> Floats:
    """Return a column of numbers, with NaN for every kind of missing one."""
    array = entries(name, column)
    if array.dtype.kind == "O":
        array = np.array([np.nan if is_missing(entry) else entry for entry in array], object)
    return numeric(name, array)


def coded(name: str, column: Given) -> tuple[list[Hashable], Array]:
    """Return the categories, and each row's place in them, which is -1 where it has none.

    A pandas Categorical keeps the order of its categories. Any others are sorted.
    """
    if hasattr(column, "iloc") and _is_categorical(column):
        column = column.array
    if hasattr(column, "categories"):
        return list(column.categories), np.asarray(column.codes)
    if hasattr(column, "iloc") or type(column).__module__.startswith("pandas"):
        codes, distinct = sys.modules["pandas"].factorize(column, sort=True)
        return list(distinct), codes
    array = entries(name, column)
    if array.dtype.kind in "iub":
        distinct, codes = np.unique(array, return_inverse=True)
        return distinct.tolist(), codes
    # As Python's datetimes, dates compare equal to those of other libraries.
    keys = (array.astype("M8[us]") if array.dtype.kind == "M" else array).tolist()
    places = dict.fromkeys(keys, -1)
    categories = Labels([key for key in places if not is_missing(key)]).sorted().keys
    places.update(zip(categories, range(len(categories)), strict=True))
    return categories, np.fromiter(map(places.__getitem__, keys), np.intp, len(keys))
