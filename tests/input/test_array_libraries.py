"""Arrays of other libraries give the answers of NumPy's, and their precision is recognised."""

import bregman_ab as ab
import numpy as np
import pandas as pd
import pytest
from peers import jax, polars, pyarrow, pydata_sparse
from scipy import sparse

ROWS = np.array([[1.0, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0], [0, 1, 0, 1]])
SHARES = [0.1, 0.9, 0.3, 0.7]
CHANNEL = np.array([[0.75, 0.25, 0], [0, 0.125, 0.875]])


def torch():
    """Too large to install for the tests, so it is tested where it is present."""
    return pytest.importorskip("torch")


COARSE = {
    "pandas": lambda: pd.Series(SHARES, dtype="Float32"),
    "pandas array": lambda: pd.array(SHARES, dtype="Float32"),
    "pandas table": lambda: pd.DataFrame({"dtype": SHARES}, dtype="Float32"),
    "pandas sparse": lambda: pd.Series(SHARES, dtype="Sparse[float32]"),
    "pandas on arrow": lambda: pyarrow.array(np.float32(SHARES)).to_pandas(
        types_mapper=pd.ArrowDtype
    ),
    "arrow": lambda: pyarrow.array(SHARES, pyarrow.float32()),
    "arrow chunks": lambda: pyarrow.chunked_array([SHARES[:1], SHARES[1:]], pyarrow.float32()),
    "arrow table": lambda: pyarrow.table({"share": np.float32(SHARES)}),
    "polars": lambda: polars.Series(np.float32(SHARES)),
    "polars table": lambda: polars.DataFrame({"share": np.float32(SHARES)}),
    "jax": lambda: jax.numpy.array(SHARES),
    "jax scalars": lambda: list(jax.numpy.array(SHARES)),
    "jax bfloat16": lambda: jax.numpy.array(SHARES, "bfloat16"),
    "numpy bfloat16": lambda: np.array(SHARES, jax.numpy.bfloat16),
    "torch": lambda: torch().tensor(SHARES, requires_grad=True),
    "torch bfloat16": lambda: torch().tensor(SHARES).bfloat16(),
}


@pytest.mark.parametrize("kind", COARSE)
def test_margins_that_agree_only_to_their_own_precision(kind):
    result = ab.minimum_divergence((ROWS, COARSE[kind]()))
    assert result.converged
    np.testing.assert_allclose(
        result.mixture, [0.03, 0.07, 0.27, 0.63], atol=4e-3 if "16" in kind else 1e-7
    )


def test_the_same_conflict_in_doubles_is_refused():
    with pytest.raises(ab.InfeasibleError):
        ab.minimum_divergence((ROWS, pd.Series(np.float32(SHARES), dtype="Float64")))


MATRICES = {
    "arrow": lambda: pyarrow.table(dict(zip("abc", CHANNEL.T, strict=True))),
    "arrow lists": lambda: pyarrow.array(CHANNEL.tolist()),
    "polars": lambda: polars.DataFrame(CHANNEL),
    "jax": lambda: jax.numpy.array(CHANNEL, "bfloat16"),
    "coo": lambda: pydata_sparse.COO.from_numpy(CHANNEL),
    "gcxs": lambda: pydata_sparse.GCXS.from_numpy(CHANNEL),
    "dok": lambda: pydata_sparse.DOK.from_numpy(CHANNEL),
    "filled": lambda: pydata_sparse.COO.from_numpy(CHANNEL, fill_value=0.25),
    "torch": lambda: torch().tensor(CHANNEL).bfloat16(),
    "torch sparse": lambda: torch().tensor(CHANNEL).to_sparse(),
}


@pytest.mark.parametrize("kind", MATRICES)
@pytest.mark.parametrize(
    "solve",
    [
        ab.channel_capacity,
        ab.mixture_proportions,
        lambda given: ab.rate_distortion([1, 2], given, beta=5),
        lambda given: ab.information_bottleneck(given, 5),
        lambda given: ab.minimum_divergence((given, CHANNEL @ [0.2, 0.3, 0.5])),
    ],
)
def test_matrices(kind, solve):
    assert solve(MATRICES[kind]()).value == pytest.approx(solve(CHANNEL).value, abs=2e-9)


def test_pydatas_sparse_arrays_stay_sparse_or_have_three_axes():
    assert sparse.issparse(
        ab.mixture_proportions(pydata_sparse.COO.from_numpy(CHANNEL)).posterior()
    )
    xor = pydata_sparse.COO([[0, 1, 1, 0], [0, 0, 1, 1], [0, 1, 0, 1]], np.ones(4), (2, 2, 2))
    assert ab.unique_information(xor).synergy == pytest.approx(1)


def jax_gradient(hamiltonian):
    return lambda rho: jax.grad(lambda own: jax.numpy.trace(hamiltonian @ own).real)(rho).conj()


def torch_gradient(hamiltonian):
    def gradient(rho):
        own = torch().tensor(rho, requires_grad=True)
        (torch().tensor(hamiltonian) @ (own + 0j)).trace().real.backward()
        return own.grad

    return gradient


def gradient_of_the_arguments_type(hamiltonian):
    return lambda rho: hamiltonian if np.iscomplexobj(rho) else hamiltonian.real


@pytest.mark.parametrize("gradient", [jax_gradient, torch_gradient, gradient_of_the_arguments_type])
def test_automatic_differentiation_reaches_the_complex_states(gradient):
    hamiltonian = np.array([[0.6, -0.8j], [0.8j, -0.6]])
    objective = ab.Objective(lambda rho: np.trace(hamiltonian @ rho).real, gradient(hamiltonian))
    result = ab.minimize(objective, ab.quantum.States(2), convex=True, tol=1e-4)
    assert result.converged
    assert result.lower <= -1 <= result.upper


def test_a_function_of_real_states_only_is_still_solved():
    def omega(rho):
        return np.diag([1.0, -1.0]) + 0 * rho.astype(float, casting="safe")

    assert ab.minimize(omega, ab.quantum.States(2), convex=True).value == pytest.approx(-1)


def test_the_row_labels_that_arrow_keeps_for_pandas_are_no_column():
    table = pyarrow.Table.from_pandas(pd.DataFrame(CHANNEL, index=[1, 1000]))
    assert ab.channel_capacity(table, normalize=True).value == ab.channel_capacity(CHANNEL).value


class Operator:
    """As Qiskit's: it converts to an array, but has no shape."""

    def __init__(self, data):
        self.data = data

    def __array__(self, dtype=None, copy=None):
        return np.array(self.data, dtype)


def test_effects_without_a_shape_are_read_as_the_matrices_that_they_are():
    effects = [Operator(np.diag(own)) for own in np.eye(2)]
    state = ab.quantum.tomography(effects, [80, 20]).state
    np.testing.assert_allclose(state, np.diag([0.8, 0.2]), atol=1e-6)


def test_value_counts_beside_a_plain_array_warn_of_their_order():
    counts = pd.Series([1] * 80 + [0] * 20).value_counts()
    for solve in (
        lambda own: ab.quantum.tomography(np.eye(2), own),
        lambda own: ab.rate_distortion(own, [[0, 1], [2, 0]], beta=1),
        lambda own: ab.mixture_proportions(CHANNEL, weights=own),
    ):
        with pytest.warns(UserWarning, match="most frequent first"):
            solve(counts)
        solve(counts.sort_index())
