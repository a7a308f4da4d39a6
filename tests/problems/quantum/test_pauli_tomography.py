"""Tomography from Pauli counts, against the stored kets and against Qiskit's output."""

import numpy as np
import oracles
import pandas as pd
import pytest
from bregman_ab.quantum import pauli_tomography, tomography
from oracles import maps

# From Qiskit 2.6 and Aer 0.18: ry(0.7) on qubit 0, rx(1.9) on qubit 1, cx(0, 1), t on 0 and ry(0.4)
# on 1. Each qubit was measured into a register of its own, in its basis in `Pauli(setting)`.
STATEVECTOR = np.array(
    [0.535525 + 0.151803j, 0.165274 - 0.221314j, 0.108556 - 0.748869j, 0.177409 + 0.099044j]
)
COUNTS = {
    "XX": {"0 1": 1580, "1 1": 8355, "0 0": 7343, "1 0": 2722},
    "XY": {"0 1": 3224, "1 1": 6671, "0 0": 5699, "1 0": 4406},
    "XZ": {"1 1": 1046, "0 1": 1323, "0 0": 7600, "1 0": 10031},
    "YX": {"0 1": 2045, "1 1": 7807, "0 0": 639, "1 0": 9509},
    "YY": {"0 1": 579, "0 0": 2105, "1 0": 7987, "1 1": 9329},
    "YZ": {"1 1": 64, "0 1": 2213, "0 0": 471, "1 0": 17252},
    "ZX": {"0 1": 2747, "1 1": 7183, "0 0": 4863, "1 0": 5207},
    "ZY": {"0 1": 6651, "1 1": 3247, "0 0": 959, "1 0": 9143},
    "ZZ": {"1 1": 843, "0 1": 1500, "0 0": 6110, "1 0": 11547},
}


def test_qiskits_counts_give_qiskits_matrix():
    state = pauli_tomography(COUNTS).state
    np.testing.assert_allclose(state, np.outer(STATEVECTOR, STATEVECTOR.conj()), atol=0.01)


@pytest.mark.parametrize(
    "given",
    [
        [[row[key] for key in sorted(row)] for row in COUNTS.values()],
        {s: {hex(int(k[::2], 2)): n for k, n in row.items()} for s, row in COUNTS.items()},
        {tuple(s): {int(k[::2], 2): n for k, n in row.items()} for s, row in COUNTS.items()},
        {" ".join(s): [row[key] for key in sorted(row)] for s, row in reversed(COUNTS.items())},
        pd.DataFrame(COUNTS),
        pd.DataFrame(COUNTS).T[::-1],
        pd.DataFrame(COUNTS).T.stack(),
    ],
)
def test_each_form_of_the_counts_gives_the_same_state(given):
    assert (pauli_tomography(given).state == pauli_tomography(COUNTS).state).all()


@pytest.mark.parametrize("qubits", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("rank", [1, 3])
def test_exact_frequencies_have_their_own_state_as_the_optimum(qubits, rank):
    state = oracles.random_state(np.random.default_rng(qubits), 2**qubits, rank)
    chances = maps.chances(maps.pauli_kets(qubits), state)
    result = pauli_tomography(chances, tol=1e-6)
    assert result.lower <= -oracles.entropy(chances).mean() <= result.upper
    np.testing.assert_allclose(result.state, state, atol=3e-3)


@pytest.mark.parametrize(
    ("qubits", "method"), [(2, "em"), (2, "bregman"), (3, "auto"), (5, "auto")]
)
def test_missing_settings_and_unequal_shots_against_the_stored_kets(qubits, method):
    rng, kets = np.random.default_rng(qubits), maps.pauli_kets(qubits)
    shots = rng.integers(100, 2000, len(kets)) * (rng.random(len(kets)) < 0.8)
    counts = rng.multinomial(shots, maps.chances(kets, oracles.random_state(rng, 2**qubits)))
    given = {
        setting: {f"{k:0{qubits}b}": n for k, n in enumerate(row) if n}
        for setting, row in zip(maps.pauli_settings(qubits), counts, strict=True)
        if row.any()
    }
    result = pauli_tomography(given, method=method, tol=1e-7)
    bounds = maps.likelihood_bounds(kets, counts, result.state)
    np.testing.assert_allclose((result.lower, result.upper), bounds, atol=1e-11, rtol=0)
    assert result.lower <= tomography(kets, counts, "seen").value <= result.upper + 1e-9
    assert pauli_tomography(given, init=result, tol=1e-5).iterations <= 4


def test_threads_change_no_digit():
    counts = np.random.default_rng(0).integers(50, size=(3**7, 2**7))
    one, three = (pauli_tomography(counts, tol=0, max_iter=3, threads=n) for n in (1, 3))
    assert (one.state == three.state).all()


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ({}, "empty"),
        ({"XI": {"00": 1}}, "an I was measured"),
        ({"00": {"XX": 1}}, "letters X, Y and Z"),
        ({"XX": {"00": 1}, "X": {"0": 1}}, "1 letters"),
        ({"XX": {"0 01": 1}}, "strings of 2 bits"),
        ({"X": {"0": 5, "0x0": -1}}, "not negative"),
        ({"X": {"0": np.nan}}, "finite"),
        ({"X": {"0": 0}}, "all zero"),
        ({"X": 5}, "dict of bit strings"),
        ({"X" * 30: {"0" * 30: 1}}, "limit"),
        (np.ones((4, 9)), "transposed"),
        (np.ones((3, 4)), r"3\^n settings"),
        (np.ones(6), r"3\^n settings"),
    ],
)
def test_bad_counts_get_a_clear_error(counts, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pauli_tomography(counts)
