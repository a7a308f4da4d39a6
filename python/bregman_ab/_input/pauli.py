"""Reads the counts of local Pauli measurements, in the formats of Qiskit and similar tools."""

from __future__ import annotations

import functools
import re
from collections.abc import Mapping

import numpy as np

from .. import _core
from .._errors import TooLargeError
from .arrays import Floats, Given, number, numeric

_DIGITS = str.maketrans("XYZ", "012")
# The table for n qubits has 6^n entries, which must fit in one array.
_MAX_QUBITS = 12


def table(counts: Given) -> Floats:
    """Return a row for each setting, in the order of product("XYZ"), with its outcomes' counts."""
    counts = _without_labels(counts)
    if not isinstance(counts, Mapping):
        array = numeric("counts", counts)
        if array.ndim != 2:
            raise ValueError(
                f"counts has shape {array.shape}; give 3^n settings by 2^n outcomes, or a dict "
                "such as {'XZ': {'01': 38, ...}, ...}"
            )
        return array
    if not counts:
        raise ValueError("counts is empty; give at least one setting")
    qubits = len(_letters(next(iter(counts))))
    if qubits > _MAX_QUBITS:
        raise TooLargeError(f"counts has {qubits} qubits, past the limit of {_MAX_QUBITS}")
    _core.require_memory(6**qubits, 2)
    found, place = np.zeros((3**qubits, 2**qubits)), functools.cache(_place)
    for setting, outcomes in counts.items():
        name, letters = f"counts[{setting!r}]", _letters(setting)
        if len(letters) != qubits:
            raise ValueError(f"{name} has {len(letters)} letters, and the first setting {qubits}")
        row, outcomes = found[int(letters.translate(_DIGITS), 3)], _without_labels(outcomes)
        if not isinstance(outcomes, Mapping):
            row += _whole_row(name, outcomes, len(row))
            continue
        places = [place(key, qubits) for key in outcomes]
        if -1 in places:
            raise ValueError(
                f"{name} has the outcome {list(outcomes)[places.index(-1)]!r}; give strings of "
                f"{qubits} bits, one for each letter. Sum over any other classical bits first"
            )
        values = list(outcomes.values())
        if not set(map(type, values)) <= {int, float}:
            values = [number(f"{name}[{key!r}]", value) for key, value in outcomes.items()]
        row += np.bincount(np.array(places, np.intp), _checked(name, values), len(row))
    return found


def _without_labels(given: Given) -> Given:
    """Convert a pandas or xarray object to a dict, or to an array if its labels are 0, 1, ..."""
    given = given.to_pandas() if hasattr(given, "dims") and given.ndim < 3 else given
    if not hasattr(given, "iloc"):
        return given
    if given.ndim == 1 and given.index.nlevels == 2:
        given = given.unstack(fill_value=0)
    if all(list(axis) == list(range(len(axis))) for axis in given.axes):
        return given.to_numpy()
    if not all(axis.is_unique for axis in given.axes):
        raise ValueError("counts repeats a label; add up the counts that share one")
    if given.ndim == 1:
        return given.to_dict()
    # `DataFrame(counts)` of a dict has a column for each setting, and NaN for missing outcomes.
    by_columns = all(re.fullmatch("[XYZ ]+", str(label)) for label in given.columns)
    return given.fillna(0).to_dict() if by_columns else given.to_dict("index")


def _letters(setting: Given) -> str:
    is_spelt_out = isinstance(setting, tuple) and all(isinstance(letter, str) for letter in setting)
    letters = ("".join(setting) if is_spelt_out else str(setting)).replace(" ", "")
    if not re.fullmatch("[XYZ]+", letters):
        raise ValueError(
            f"counts has the setting {setting!r}; give one of the letters X, Y and Z for each qubit"
            + (", and name the basis that an I was measured in" if "I" in letters else "")
        )
    return letters


def _place(outcome: Given, qubits: int) -> int:
    """Return the index of an outcome given in binary, in hexadecimal or as an integer, or -1."""
    if isinstance(outcome, str):
        digits = outcome.replace(" ", "")
        if len(digits) == qubits and re.fullmatch("[01]+", digits):
            return int(digits, 2)
        outcome = int(digits, 16) if re.fullmatch("0x[0-9a-f]+", digits) else None
    is_place = isinstance(outcome, int | np.integer) and 0 <= outcome < 2**qubits
    return int(outcome) if is_place else -1


def _whole_row(name: str, outcomes: Given, size: int) -> Floats:
    if np.shape(outcomes) != (size,):
        raise TypeError(f"{name} must be a dict of bit strings and their counts, or {size} counts")
    return _checked(name, outcomes)


def _checked(name: str, counts: Given) -> Floats:
    values = numeric(name, counts)
    if not ((values >= 0) & (values < np.inf)).all():
        raise ValueError(f"{name} must hold counts that are finite and not negative")
    return values
