"""Tells a survey's categorical variables from its numeric ones, by its columns and its targets."""

from __future__ import annotations

from collections.abc import Hashable
from typing import cast

import numpy as np

from .arrays import Array, Given
from .frames import coded, kind_of
from .targets import Targets
from .totals import total_labels

# A variable's categories, and each unit's place among them, which is -1 if it gave no answer.
Coding = tuple[list[Hashable], Array]


def variables_of(
    columns: dict[Hashable, Given], name: str, targets: Given, skips_missing: bool
) -> tuple[Targets | None, dict[Hashable, Coding | None]]:
    """Return the targets if they have labels, and each variable's coding, or None for numbers.

    A column is categorical if it holds text, or if its target is a table. A joint target makes one
    more variable, and its columns then need no separate targets.
    """
    title = "covariates[{!r}]".format
    text = [key for key, column in columns.items() if kind_of(column) == "text"]
    codings = {key: coded(title(key), columns[key]) for key in text}
    like_totals = {label for labels, _ in codings.values() for label in total_labels(labels)}
    labelled = Targets(name, columns, like_totals).read(targets)
    asked = {} if labelled is None else labelled.categories_by_variable()
    joints = [cast("tuple[Hashable, ...]", key) for key in asked if key not in columns]
    in_joints = {key for joint in joints for key in joint}
    for key in (in_joints | asked.keys()) & columns.keys() - codings.keys():
        codings[key] = coded(title(key), columns[key])
    codings.update({joint: _joint([codings[key] for key in joint]) for joint in joints})
    variables: dict[Hashable, Coding | None] = {}
    for variable in [*columns, *joints]:
        if variable in asked or (variable in codings and variable not in in_joints):
            if not skips_missing:
                _require_answers(title(variable), codings[variable][1])
            variables[variable] = _with_asked(codings[variable], asked.get(variable))
        elif variable not in in_joints or (labelled and variable in labelled.values):
            variables[variable] = None
    return labelled, variables


def _joint(codings: list[Coding]) -> Coding:
    """Return the coding of the combinations that occur. A unit missing any part gets -1."""
    codes = np.stack([codes for _, codes in codings], axis=1)
    is_known, places = (codes >= 0).all(axis=1), np.full(len(codes), -1)
    flat = np.ravel_multi_index(
        tuple(codes[is_known].T), [len(labels) or 1 for labels, _ in codings]
    )
    _, firsts, places[is_known] = np.unique(flat, return_index=True, return_inverse=True)
    rows = codes[is_known][firsts].tolist()
    return [
        tuple(labels[k] for (labels, _), k in zip(codings, row, strict=True)) for row in rows
    ], places


def _require_answers(title: str, codes: Array) -> None:
    if codes.min(initial=0) < 0:
        raise ValueError(
            f"{title} has no value in row {codes.argmin()}; give it a category, drop the unit, or "
            "give missing='skip'"
        )


def _with_asked(coding: Coding, asked: list[Hashable] | None) -> Coding:
    """Return the categories that have units, and after them any others that have a target."""
    if asked is None:
        return coding
    categories, codes = coding
    is_used = np.bincount(codes + np.intp(1), minlength=len(categories) + 1)[1:] > 0
    used = [category for category, kept in zip(categories, is_used, strict=True) if kept]
    if len(used) < len(categories):
        codes = np.append(is_used.cumsum() - 1, -1)[codes]
    seen = set(used)
    return used + [category for category in asked if category not in seen], codes
