"""Notices gradients that lose their imaginary part at a real state."""

import warnings
from collections.abc import Callable

import numpy as np

from ..._input import Array, Given
from ..._input.foreign import native

# This many first calls are all tested. After them, only calls whose number is a power of two.
_FIRST_CALLS = 8


class ImaginaryPart:
    """Detects a gradient whose imaginary part is dropped when the state is a real array.

    Automatic differentiation gives a real array a real gradient. The run would then stay among the
    real states, and bound only their minimum. Once ``is_hidden`` is set, the function gets complex
    arrays.
    """

    def __init__(self) -> None:
        self.is_hidden, self._calls = False, 0

    def emerges(
        self, function: Callable[[Array], Given], point: Callable[[], Array], answer: Given
    ) -> bool:
        """Say whether the same state as a complex array adds an imaginary part to the answer."""
        self._calls += 1
        if self._calls > _FIRST_CALLS and self._calls.bit_count() > 1:
            return False
        if np.iscomplexobj(state := point()):
            return False
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                # A copy first, because the function may reuse its array.
                real = np.array(native(answer), complex)
                whole = np.asarray(native(function(state + 0j)), complex)
                size, change = abs(whole).max(), whole - real
                self.is_hidden = bool(
                    abs(change.real).max() <= 1e-3 * size and abs(change.imag).max() > 1e-12 * size
                )
        except Exception:
            # A function that takes only real arrays has no imaginary part to hide.
            return False
        return self.is_hidden
