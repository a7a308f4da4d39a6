"""Notices functions of the caller's that compute in less than double precision."""

import numpy as np

from ..._input import Given
from ..._input.foreign import epsilon, native

_DOUBLE, _SINGLE = float(np.finfo(float).eps), float(np.finfo(np.float32).eps)
# A double's significand has 29 more bits than a single's. If the last 8 bits of the single are zero
# too, the number is probably exact, as 0.5 is, and is no evidence of single precision.
_EXTRA_DIGITS, _SHORT = 29, 8


class Precision:
    """The coarsest machine epsilon that the caller's functions have shown so far.

    It is read from the type of each answer. Singles that were converted to doubles are recognised
    by their bits: the answers vary from call to call, but their last 29 bits are always zero.
    """

    def __init__(self) -> None:
        # An array, because the core reads it after each call.
        self.epsilon = np.array([_DOUBLE])
        # The functions that need no further tests, and the first answer of each of the others.
        self._doubles: set[str] = set()
        self._firsts: dict[str, bytes] = {}

    @property
    def is_coarse(self) -> bool:
        return bool(self.epsilon[0] > _DOUBLE)

    def seen(self, function: str, answer: Given) -> Given:
        """Take note of one of a function's answers, and return it."""
        if function in self._doubles or self.is_coarse:
            return answer
        self.epsilon[0] = max(epsilon(answer), _DOUBLE)
        try:
            numbers = np.ascontiguousarray(native(answer), complex).view(np.uint64)
        except (TypeError, ValueError, OverflowError):
            # Whatever is wrong with it is reported when it is read.
            self._doubles.add(function)
            return answer
        digits = int(np.bitwise_or.reduce(numbers, axis=None))
        if digits % 2**_EXTRA_DIGITS:
            self._doubles.add(function)
        elif self._firsts.setdefault(function, raw := numbers.tobytes()) != raw:
            is_long = digits % 2 ** (_EXTRA_DIGITS + _SHORT) > 0
            self.epsilon[0] = max(self.epsilon[0], _SINGLE * is_long)
        return answer
