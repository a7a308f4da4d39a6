"""Matrices that are given as their two products, as SciPy's ``LinearOperator`` gives them."""

from __future__ import annotations

import traceback

import numpy as np

from .arrays import Floats, Given, numeric
from .foreign import epsilon
from .labels import Axis


def is_operator(value: object) -> bool:
    return all(hasattr(type(value), name) for name in ("matvec", "rmatvec"))


def _is_from_scipy(error: Exception) -> bool:
    """Say whether the error came from SciPy's wrapper and not from the caller's function."""
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    return str(frame.f_globals.get("__name__")).startswith("scipy.sparse.linalg._interface")


class Products:
    """The products of a ``LinearOperator``, as the core calls them.

    This class checks the shape and type of each product. The core checks the values.
    """

    def __init__(self, name: str, operator: Given, rows: Axis, columns: Axis) -> None:
        if len(operator.shape) != 2:
            raise ValueError(f"{name} has shape {operator.shape}; give one matrix")
        self.name, self.operator = name, operator
        self.shape = int(operator.shape[0]), int(operator.shape[1])
        self._epsilon = epsilon(operator)
        if rows.by_position(name, self.shape[0]) or columns.by_position(name, self.shape[1]):
            raise ValueError(
                f"{name} has no labels, so it cannot be aligned with a dict; give the other "
                "arguments as arrays"
            )

    def precision(self) -> float:
        """Return the coarsest machine epsilon seen so far, or zero for doubles."""
        return self._epsilon

    def apply(self, transposed: bool, vector: Floats) -> Floats:
        method, length = "rmatvec" if transposed else "matvec", self.shape[transposed]
        name = f"{self.name}.{method}(v)"
        wanted = f"it must take {len(vector)} numbers to {length}, for the shape {self.shape}"
        try:
            found = getattr(self.operator, method)(vector)
        except (ValueError, NotImplementedError) as error:
            if not _is_from_scipy(error):
                raise
            if isinstance(error, NotImplementedError):
                raise TypeError(f"{self.name} has no {method}; give both products") from error
            raise ValueError(f"{name} has the wrong shape ({error}); {wanted}") from error
        self._epsilon = max(self._epsilon, epsilon(found))
        product = numeric(name, found)
        if product.shape not in ((length,), (length, 1)):
            raise ValueError(f"{name} has shape {product.shape}; {wanted}")
        return np.reshape(product, -1)
