"""Reads QuTiP objects by their type, representation and dimensions."""

import math

import numpy as np

from .arrays import Array, Given

_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def is_qobj(value: Given) -> bool:
    return hasattr(value, "full") and hasattr(value, "superrep")


def _refuse(name: str, value: Given, wanted: str) -> TypeError:
    return TypeError(f"{name} is a QuTiP object of type {value.type!r}; give {wanted}")


def operator(name: str, value: Given) -> Array:
    """Return an operator, a ket or a bra as the matrix that it is."""
    if value.type not in ("oper", "ket", "bra", "scalar"):
        alone = ", or a single superoperator outside any list" if value.type == "super" else ""
        raise _refuse(name, value, f"an operator{alone}")
    return np.asarray(value.full())


def state(name: str, value: Given) -> Array:
    """Return a ket or a density matrix."""
    value = value.dag() if value.type in ("bra", "operator-bra") else value
    if value.type == "operator-ket":
        if value.superrep not in (None, "super"):
            raise _refuse(name, value, "a state whose columns are stacked")
        return np.asarray(value.full().reshape(-1, math.prod(value.dims[0][0])).T)
    if value.type not in ("oper", "ket", "scalar"):
        raise _refuse(name, value, "a ket or a density matrix")
    return np.asarray(value.full())


def require_same_factors(named: list[tuple[str, Given]]) -> None:
    """Refuse objects whose spaces are split into factors in different ways."""
    factors = {
        tuple(value.dims[value.type == "bra"]): name
        for name, value in reversed(named)
        if is_qobj(value)
        and value.type in ("oper", "ket", "bra")
        and len(value.dims[value.type == "bra"]) > 1
    }
    if len(factors) > 1:
        found = " but ".join(f"{name} has dims {list(dims)}" for dims, name in factors.items())
        raise ValueError(f"{found}; give all on the same space")


def choi(name: str, value: Given) -> tuple[Array, tuple[int, int] | None]:
    """Return a channel's Choi matrix, and its inputs and outputs where the object tells them."""
    if value.type == "oper":
        factors = value.dims[0]
        return np.asarray(value.full()), (factors[0], factors[1]) if len(factors) == 2 else None
    if value.type != "super" or value.superrep not in ("super", "choi", "chi", "pauli"):
        raise _refuse(
            name, value, "a superoperator in the super, choi, chi or pauli representation"
        )
    import qutip

    if value.superrep == "pauli":
        paulis = np.ones((1, 1, 1))
        while len(paulis) < value.shape[0]:
            paulis = np.array([np.kron(a, b) / math.sqrt(2) for a in paulis for b in _PAULIS])
        basis = paulis.swapaxes(1, 2).reshape(len(paulis), -1).T
        value = qutip.Qobj(basis @ value.full() @ basis.conj().T, dims=value.dims, superrep="super")
    value = qutip.to_choi(value)
    # QuTiP labels the two factors in either order, but the trace is the input's dimension.
    inputs, outputs = sorted(map(math.prod, value.dims[0]), key=lambda size: abs(size - value.tr()))
    return np.asarray(value.full()), (inputs, outputs)
