import numpy as np
import pytest
import qics
import qutip
from bregman_ab import quantum
from oracles import qics_models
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
