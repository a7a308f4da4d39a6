"""The logarithm of a reference state, with what rounding hides of it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._input import (
    Array,
    Floats,
)
from ..._input.interruptible import interruptible
from ..._input.quantum import dagger

# An eigenvalue this many times its error is clearly apart from those that are lost in theirs.
_CLEAR = 1e4
# An eigenvalue that rounding hides is taken to be at least this.
_LEAST = 1e-300


class Reference(NamedTuple):
    """On the span of ``vectors`` the logarithm lies between two diagonal matrices."""

    vectors: Array
    greatest_logs: Floats
    least_logs: Floats


@interruptible
def resolve(state: Array) -> Reference:
    """Keep every eigenvalue that the entries determine, however small.

    Those within their rounding of zero are the kernel if a clear gap sets them apart. If the
    spectrum fades into rounding, they stay, and the bounds allow for their logarithms.
    """
    vectors = np.linalg.eigh(state)[1][:, ::-1]
    turned = dagger(vectors) @ state @ vectors
    values = turned.diagonal().real
    rounding = np.finfo(float).eps * (abs(vectors).T @ abs(state) @ abs(vectors))
    # Gershgorin's discs, which have no width for a diagonal matrix.
    errors = (abs(turned - np.diag(values)) + rounding).sum(axis=1)
    seen = values > 4 * errors
    kept = seen if (values > _CLEAR * errors)[seen].all() else values + errors > 0
    values, errors = values[kept], errors[kept]
    return Reference(
        vectors[:, kept], np.log(values + errors), np.log(np.maximum(values - errors, _LEAST))
    )
