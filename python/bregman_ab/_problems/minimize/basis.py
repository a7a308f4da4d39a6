"""The first dual basis for any constraints on a distribution."""

import numpy as np

from ... import _core
from ..._input import Floats


def dependent_symbols(rows: Floats) -> list[int]:
    """Return the pivots of a dual basis for any constraints on a distribution.

    They are those of a column-pivoted QR of the rows and a row of ones. Every other symbol x
    has one direction g^x: itself, less the combination of the pivots that keeps the constraints.
    """
    _core.require_memory(rows.size + rows.shape[1], 4)
    rest = np.vstack(
        [np.ones(rows.shape[1]), rows / np.maximum(abs(rows).max(axis=1, keepdims=True), 1e-300)]
    )
    chosen: list[int] = []
    for _ in range(len(rest)):
        norms = np.linalg.norm(rest, axis=0)
        # Ties go to the last symbol, as in the paper.
        best = len(norms) - 1 - int(norms[::-1].argmax())
        if norms[best] < 1e-11:
            break
        axis = rest[:, best] / norms[best]
        rest -= np.outer(axis, axis @ rest)
        chosen.append(best)
    return chosen
