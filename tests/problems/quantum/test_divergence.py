import itertools

import numpy as np
import oracles
import pytest
from bregman_ab import quantum

from .shared import X, Y, Z


@pytest.mark.parametrize("method", ["auto", "em", "bregman"])
def test_minimum_divergence_to_products_is_a_mutual_information(method):
    paulis = [np.eye(2), X, Y, Z]
    features = [
        np.kron(a, b)
        for a, b in itertools.product(paulis, paulis)
        if a is paulis[0] or b is paulis[0]
    ]
    observables = [
        *(np.kron(pauli, np.eye(2)) for pauli in (X, Y, Z)),
        oracles.fidelity_observable(np.eye(2) / 2),
    ]
    result = quantum.minimum_divergence(
        (observables, [0, 0, 0, 0.25]), features, base="e", method=method
    )
    assert result.divergence == pytest.approx(oracles.CASES["quantum"][4]["value"], abs=1e-9)
    np.testing.assert_allclose(result.exponential, np.eye(4) / 4, atol=1e-7)
