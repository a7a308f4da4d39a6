"""Each observation's distribution over the components."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

import numpy as np

from ... import _core
from ..._input import Floats, Given, linear

if TYPE_CHECKING:
    from ..._core import Rows


def of_matrix(given: Rows, proportions: Floats, log: bool) -> Given:
    """Return an array, or a ``csr_array`` for sparse rows."""
    if isinstance(given, dict):
        joint = linear.as_scipy(
            {**given, "values": given["values"] * proportions[given["columns"]]}
        )
        joint.data /= np.repeat(joint.sum(axis=1), np.diff(joint.indptr))
        return joint
    _core.require_memory(given.size, 1)
    joint = np.where(proportions > 0, given, -np.inf if log else 0).astype(float, copy=False)
    tops = joint.max(axis=1, keepdims=True)
    if log:
        np.exp(np.subtract(joint, np.where(tops > -np.inf, tops, 0), out=joint), out=joint)
    else:
        joint /= np.where(tops > 0, tops, 1)
    joint *= proportions
    joint /= joint.sum(axis=1, keepdims=True).clip(1e-300)
    return joint


def of_operator(given: Given, proportions: Floats) -> Given:
    """Return a ``LinearOperator``."""
    mixed = np.ravel(given.matvec(proportions.copy())).astype(float)
    inverse = np.divide(1, mixed, out=np.zeros_like(mixed), where=mixed > 0)
    return importlib.import_module("scipy.sparse.linalg").LinearOperator(
        given.shape,
        lambda values: inverse * np.ravel(given.matvec(proportions * np.ravel(values))),
        lambda weights: proportions * np.ravel(given.rmatvec(inverse * np.ravel(weights))),
        dtype=float,
    )
