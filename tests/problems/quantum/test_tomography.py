from collections import Counter

import bregman_ab as ab
import numpy as np
import pandas as pd
import pytest
from bregman_ab import quantum
from oracles import maps, random_state
from peers import cp, qics, qics_models, qutip
from stress.applied import unitary


def experiment(seed, size, settings, shots):
    rng = np.random.default_rng(seed)
    bases = np.array([unitary(rng, size) for _ in range(settings)])
    return bases, rng.multinomial(shots, abs(bases[..., 0]) ** 2)


def as_matrices(kets):
    return kets[..., None] * kets[..., None, :].conj()


@pytest.mark.parametrize("shots", [3, 10_000])
@pytest.mark.parametrize(("size", "settings"), [(2, 1), (2, 3), (4, 2), (4, 9), (8, 12)])
def test_the_bound_is_recomputed_and_qics_agrees(size, settings, shots):
    bases, counts = experiment(size + settings, size, settings, shots)
    result = quantum.tomography(bases, counts)
    effects, shares = as_matrices(bases)[counts > 0], counts[counts > 0] / counts.sum()
    chances = np.einsum("kij,ji->k", effects, result.state).real
    growth = np.linalg.eigvalsh(np.einsum("k,kij->ij", shares / chances, effects))[-1]
    assert np.linalg.eigvalsh(result.state)[0] >= -1e-15
    assert shares @ np.log(chances) == pytest.approx(result.value, abs=1e-13)
    assert np.log(growth) <= 1e-9
    # QICS minimises t >= sum shares log(shares / chances) over (t, state).
    count, length = len(shares), 2 * size**2
    images = np.block(
        [
            [np.eye(1, 1 + length)],
            [np.zeros((count, 1 + length))],
            [np.zeros((count, 1)), np.array([*map(qics_models.vec, effects)])],
            [np.zeros((length, 1)), np.eye(length)],
        ]
    )
    hermitian = qics.vectorize.eye(size, iscomplex=True, compact=(True, False))
    unknowns = np.block(
        [[np.ones((1, 1)), np.zeros((1, size**2))], [np.zeros((length, 1)), hermitian]]
    )
    found = qics_models.solve(
        np.eye(1 + size**2)[0],
        (np.append(0, qics_models.vec(np.eye(size))) @ unknowns, [1]),
        [qics.cones.ClassRelEntr(count), qics.cones.PosSemidefinite(size, iscomplex=True)],
        images @ unknowns,
        np.concatenate([[0], shares, np.zeros(count + length)]),
    )
    assert result.value == pytest.approx(shares @ np.log(shares) - found["p_obj"], abs=1e-6)


@pytest.mark.parametrize(
    "form",
    [
        lambda bases, counts: (as_matrices(bases), counts),
        lambda bases, counts: (bases.reshape(-1, 3), counts.ravel()),
        lambda bases, counts: (
            [[qutip.Qobj(ket) for ket in basis] for basis in bases],
            counts.tolist(),
        ),
        lambda bases, counts: ([bases[0], *as_matrices(bases[1:])], list(counts)),
    ],
)
def test_forms_of_the_effects(form):
    bases, counts = experiment(0, 3, 5, 100)
    expected = quantum.tomography(bases, counts)
    np.testing.assert_allclose(
        quantum.tomography(*form(bases, counts)).state, expected.state, atol=1e-6
    )


@pytest.mark.parametrize(
    ("effects", "counts", "message"),
    [
        ([[1, 0], [0, 0]], [1, 1], "effect 1 is zero"),
        ([np.diag([1, -1])], [1], "not positive"),
        (np.eye(2), [1, 2, 3], "for each count"),
        (np.eye(2), [1, -2], "not negative"),
    ],
)
def test_bad_input(effects, counts, message):
    with pytest.raises(ValueError, match=message):
        quantum.tomography(effects, counts)


PAULI_BASES = {
    "X": np.array([[1, 1], [1, -1]]) / 2**0.5,
    "Y": np.array([[1, 1j], [1, -1j]]) / 2**0.5,
    "Z": np.eye(2),
}
SETTINGS = {a + b: np.kron(PAULI_BASES[a], PAULI_BASES[b]) for a in "XYZ" for b in "XYZ"}
H_V_D_R = np.array([*PAULI_BASES["Z"], PAULI_BASES["X"][0], PAULI_BASES["Y"][0]])
PHOTONIC, BITS = np.kron(H_V_D_R, H_V_D_R), ["00", "01", "10", "11"]


def chances(kets, state):
    return ((kets.conj() @ state) * kets).sum(axis=-1).real


class TestIncompleteEffects:
    @pytest.mark.parametrize("form", [np.asarray, as_matrices])
    @pytest.mark.parametrize("rank", [1, 2, 4])
    def test_exact_counts_give_their_state(self, rank, form):
        state = random_state(np.random.default_rng(rank), 4, rank)
        result = quantum.tomography(
            form(PHOTONIC), 1e5 * chances(PHOTONIC, state), "all", tol=1e-12
        )
        np.testing.assert_allclose(result.state, state, atol=1e-4)
        assert (
            quantum.tomography(PHOTONIC, chances(PHOTONIC, state), "all", init=result).iterations
            <= 5
        )

    @pytest.mark.parametrize("seed", range(4))
    @pytest.mark.parametrize("held", [None, 0.3])
    def test_poisson_counts_beside_a_conic_model(self, seed, held):
        """That model has the brightness in the state's trace. Some counts are zero."""
        rng, parity = np.random.default_rng(seed), np.diag([1.0, -1, -1, 1])
        effects = as_matrices(PHOTONIC) * rng.uniform(0.5, 2, (16, 1, 1))
        counts = rng.poisson(12 * np.einsum("kij,ji->k", effects, random_state(rng, 4, 1)).real)
        given = None if held is None else ([parity], [held])
        result, shares = quantum.tomography(effects, counts, "all", given), counts / counts.sum()
        light = cp.Variable((4, 4), hermitian=True)
        means = cp.hstack([cp.real(cp.trace(effect @ light)) for effect in effects])
        posed = (
            [] if held is None else [cp.real(cp.trace((parity - held * np.eye(4)) @ light)) == 0]
        )
        objective = shares[counts > 0] @ cp.log(means[counts > 0]) - cp.sum(means) + 1
        assert result.value == pytest.approx(
            cp.Problem(cp.Maximize(objective), [light >> 0, *posed]).solve("CLARABEL"), abs=1e-6
        )
        found = np.einsum("kij,ji->k", effects, result.state).real
        assert shares[counts > 0] @ np.log(found[counts > 0] / found.sum()) == pytest.approx(
            result.value, abs=1e-12
        )
        assert result.residual < 1e-11

    @pytest.mark.parametrize("outcomes", ["all", "seen"])
    def test_a_multiplier_is_the_derivative_of_the_value(self, outcomes):
        below, at, above = (
            quantum.tomography(
                H_V_D_R, [70, 30, 60, 45], outcomes, (np.diag([1, -1]), held), tol=1e-12
            )
            for held in (0.099, 0.1, 0.101)
        )
        assert at.multipliers[0] == pytest.approx((above.value - below.value) / 0.002, rel=1e-3)

    def test_effects_that_see_only_a_subspace(self):
        kets = np.pad(H_V_D_R, [(0, 0), (0, 1)])
        np.testing.assert_allclose(
            quantum.tomography(kets, [5] * 4, "all").state, np.diag([0.5, 0.5, 0]), atol=1e-4
        )
        with pytest.raises(ValueError, match="no effect sees 1 of the 3"):
            quantum.tomography(kets, [5] * 4, "all", (np.diag([1, 0, 0]), 0.2))

    def test_a_warning_names_both_readings_only_where_they_differ(self, recwarn):
        quantum.tomography(H_V_D_R, [500] * 4, "seen")
        quantum.tomography(H_V_D_R, [1] * 4)
        quantum.tomography([np.eye(2), 3 * PAULI_BASES["X"].round(3)], [[5, 0], [2, 3]])
        assert not recwarn
        with pytest.warns(UserWarning, match="outcomes='all'.*outcomes='seen'"):
            quantum.tomography(H_V_D_R, [500] * 4)

    @pytest.mark.parametrize("outcomes", ["all", "seen"])
    def test_constraints_that_no_state_meets(self, outcomes):
        with pytest.raises(ab.InfeasibleError, match="asks for 2; values from -1 to 1"):
            quantum.tomography(H_V_D_R, [5] * 4, outcomes, (np.diag([1, -1]), 2))


def test_the_choi_state_of_a_controlled_not(recwarn):
    outputs = np.concatenate(list(SETTINGS.values()))
    kets, choi = np.kron(PHOTONIC.conj(), outputs), np.eye(4)[[0, 1, 3, 2]].ravel() / 2
    paulis = [np.eye(2), *(own.T @ np.diag([1, -1]) @ own.conj() for own in PAULI_BASES.values())]
    rows = [np.kron(np.kron(a, b), np.eye(4)) for a in paulis for b in paulis][1:]
    counts = (12000 * chances(kets, np.outer(choi, choi))).round()
    result = quantum.tomography(kets, counts, constraints=(rows, np.zeros(15)))
    assert (choi @ result.state @ choi).real > 0.9999
    # On channels the effects' sum is constant, so nothing is ambiguous.
    assert not recwarn


@pytest.mark.parametrize("labelled", [False, True])
@pytest.mark.parametrize(
    ("keys", "container"),
    [
        (BITS, dict),
        (BITS, pd.Series),
        (["0 0", "0 1", "1 0", "1 1"], dict),
        (["0x0", "0x1", "0x2", "0x3"], dict),
        (range(4), Counter),
    ],
)
def test_counts_in_any_order_and_without_their_zeros(keys, container, labelled, recwarn):
    rng = np.random.default_rng(0)
    state = random_state(rng, 4, 1)
    table = {name: rng.multinomial(6, chances(kets, state)) for name, kets in SETTINGS.items()}
    counts = {
        name: container(
            {keys[k]: int(table[name][k]) for k in rng.permutation(4) if table[name][k]}
        )
        for name in rng.permutation(list(table))
    }
    effects = {
        name: dict(zip(keys, kets, strict=True)) if labelled else kets
        for name, kets in SETTINGS.items()
    }
    expected = quantum.tomography(list(SETTINGS.values()), list(table.values()))
    assert quantum.tomography(effects, counts).value == pytest.approx(expected.value, abs=2e-9)
    assert not recwarn


@pytest.mark.parametrize(
    ("effects", "counts", "message"),
    [
        (np.eye(4), {"0": 3, "1": 4}, "does not say which"),
        (dict(zip("HV", np.eye(2), strict=True)), {"D": 3}, "different labels"),
        (H_V_D_R.T, [1, 2, 3, 4], "transposed"),
        (list(PAULI_BASES.values()), np.ones((2, 3)), "transposed"),
    ],
)
def test_counts_that_do_not_fit(effects, counts, message):
    with pytest.raises(ValueError, match=message):
        quantum.tomography(effects, counts)


def test_qutips_eigenstates():
    bases = [observable.eigenstates()[1] for observable in (qutip.sigmax(), qutip.sigmaz())]
    for given in (bases, np.array(bases)):
        assert quantum.tomography(given, [[50, 50], [20, 80]]).state[0, 0] == pytest.approx(
            0.8, abs=1e-4
        )
    assert quantum.cq_capacity(bases[0]).capacity == pytest.approx(1)


@pytest.mark.parametrize("tol", [1e-4, 1e-9])
def test_homodyne_detection_of_a_squeezed_state(tol):
    kets, counts = maps.homodyne_of_squeezed_light(16, 30)
    result = quantum.tomography(kets, counts, "seen", tol=tol)
    value, upper = maps.likelihood_bounds(kets, counts, result.state)
    assert result.lower <= value <= result.upper
    assert upper - 1e-12 <= result.upper <= result.lower + tol
