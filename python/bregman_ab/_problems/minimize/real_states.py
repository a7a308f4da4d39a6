"""Lets functions that take only real matrices solve a real problem.

The steps of a real problem stay among the real states. The test for a saddle and the random starts
try complex ones too. A function that refuses those is taken to have them outside its domain.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ..._input import Floats, linear

if TYPE_CHECKING:
    from ..._core import Functions, Program

_Answer = TypeVar("_Answer")

# How Python, NumPy and PyTorch refuse complex numbers.
_REFUSALS = (TypeError, ValueError, RuntimeError)


def _is_complex(flat: Floats) -> bool:
    """In the core's layout, real and imaginary parts alternate."""
    return bool(flat[..., 1::2].any())


def allowing_for_real_functions(functions: Functions, program: Program) -> Functions:
    """Return functions of states that give NaN where the caller's refuse a complex state."""
    data = [
        linear.dense(constraint["rows"])
        for constraint in (program["exactly"], program["at_most"])
        if constraint
    ]
    data += [] if program["start"] is None else [program["start"]]
    if program["convex"] or program["strong_convexity"] or any(map(_is_complex, data)):
        return functions
    is_real_problem, has_taken_complex = True, set()

    def call(function: Callable[[Floats], _Answer], flat: Floats, outside: _Answer) -> _Answer:
        if not (is_real_problem and _is_complex(flat)):
            return function(flat)
        try:
            with warnings.catch_warnings():
                # As from float() of a trace, whose imaginary part is zero.
                warnings.filterwarnings("ignore", "Casting complex values to real")
                answer = function(flat)
        except _REFUSALS:
            if function in has_taken_complex:
                raise
            return outside
        has_taken_complex.add(function)
        return answer

    def gradient(flat: Floats) -> Floats:
        nonlocal is_real_problem
        answer = call(functions["gradient"], flat, np.full_like(flat, np.nan))
        if not _is_complex(flat) and np.isfinite(answer).all() and _is_complex(answer):
            is_real_problem = False
        return answer

    value = functions["value"]
    return {
        **functions,
        "gradient": gradient,
        "value": None if value is None else lambda flat: call(value, flat, math.nan),
    }
