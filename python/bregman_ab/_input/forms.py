"""The container that a fitted table gets from the labels of its margins."""

from __future__ import annotations

import importlib
from collections.abc import Hashable, Sequence
from typing import Literal, TypedDict

import numpy as np

from .arrays import Floats, Given
from .frames import Frame


class Form(TypedDict, total=False):
    """How to label a dense table. Results pickle it, so it holds none of this package's classes."""

    kind: Literal["array", "xarray", "pandas", "series", "long"]
    names: list[Hashable]
    # For each axis, a list of labels, a pandas index, or None.
    labels: list[Given]
    # For a long frame: an empty frame of the right library, and the name of the column of counts.
    empty: Given
    column: Hashable


def in_form(cells: Floats, form: Form) -> Given:
    """Return the dense table in its container."""
    if (kind := form["kind"]) == "array":
        return cells
    names, labels = form["names"], form["labels"]
    pairs = list(zip(names, labels, strict=True))
    if kind == "xarray":
        coordinates = {name: keys for name, keys in pairs if keys is not None}
        return importlib.import_module("xarray").DataArray(cells, coordinates, names)
    if kind == "long":
        columns = {**label_columns(names, labels, cells.shape), form["column"]: cells.ravel()}
        return Frame(form["empty"], {}).alike(columns)
    pandas = importlib.import_module("pandas")
    indexes = [
        (pandas.Index(keys) if isinstance(keys, list) else keys).rename(name)
        for name, keys in pairs
    ]
    if kind == "series":
        return pandas.Series(cells.ravel(), pandas.MultiIndex.from_product(indexes), copy=False)
    return (pandas.DataFrame if cells.ndim == 2 else pandas.Series)(cells, *indexes, copy=False)


def doubles_per_cell(form: Form) -> int:
    """Estimate the memory that `in_form` and its dense table take."""
    return 1 + {"series": 1, "long": 4}.get(form["kind"], 0) * len(form.get("names", ()))


def label_columns(
    names: Sequence[Hashable], labels: Sequence[Given], shape: Sequence[int], repeats: int = 1
) -> dict[Hashable, Given]:
    """Return a long frame's columns for every combination of these axes, all ``repeats`` times."""
    places = np.indices([repeats, *shape])[1:]
    return {
        name: [keys[k] for k in codes.ravel().tolist()]
        for name, keys, codes in zip(names, labels, places, strict=True)
        if keys is not None
    }
