import numpy as np
import pytest
from bregman_ab import InfeasibleError, quantum
from scipy.special import entr


def bb84(size):
    """Return the map, the key's projectors, and the errors in the two bases."""
    bases = np.eye(size), np.fft.fft(np.eye(size)) / size**0.5
    pairs = [np.array([np.kron(ket, ket.conj()) for ket in basis]) for basis in bases]
    errors = np.array([np.eye(size**2) - agree.T @ agree.conj() for agree in pairs])
    return [np.eye(size**2)], [np.kron(np.diag(row), np.eye(size)) for row in np.eye(size)], errors


def secrecy(size, error):
    return np.log(size) - entr([error, 1 - error]).sum() - error * np.log(size - 1)


@pytest.mark.parametrize("error", [0, 1e-9, 0.01, 0.11])
@pytest.mark.parametrize("size", [2, 3])
def test_bb84(size, error):
    kraus, key, errors = bb84(size)
    result = quantum.key_rate(kraus, key, (errors, [error] * 2), leakage=0.1, base="e")
    assert result.lower <= secrecy(size, error) - 0.1 <= result.upper <= result.lower + 1e-9


@pytest.mark.parametrize(("method", "tol"), [("auto", 1e-9), ("em", 1e-6), ("bregman", 1e-6)])
def test_intervals_bind_at_the_worst_error(method, tol):
    kraus, key, errors = bb84(2)
    at_most = [*errors, *-errors], [0.06, 0.06, -0.04, -0.04]
    result = quantum.key_rate(kraus, key, at_most=at_most, method=method, tol=tol)
    assert result.lower <= secrecy(2, 0.06) / np.log(2) <= result.upper
    assert result.multipliers[1] == pytest.approx(np.log2(0.06 / 0.94), abs=1e-2)


def test_a_map_into_a_larger_space_that_loses_half_the_signals():
    _, key, errors = bb84(2)
    kraus = [np.vstack(key) / 2**0.5]
    register = [np.kron(np.diag(row), np.eye(4)) for row in np.eye(2)]
    result = quantum.key_rate(kraus, register, (errors, [0.05] * 2), base="e")
    assert result.lower <= secrecy(2, 0.05) / 2 <= result.upper


def test_bad_input():
    kraus, key, errors = bb84(2)
    with pytest.raises(ValueError, match="add up to the identity"):
        quantum.key_rate(kraus, key[:1])
    with pytest.raises(InfeasibleError):
        quantum.key_rate(kraus, key, (errors, [-0.1, 0]))


@pytest.mark.parametrize("amplitude", [1e-30, 1e-10, 1e-3, 1e8])
def test_the_rate_scales_with_the_map(amplitude):
    kraus, key, errors = bb84(2)
    gain = amplitude**2
    result = quantum.key_rate(
        amplitude * np.array(kraus), key, (errors, [0.1] * 2), base="e", tol=1e-9 * gain
    )
    assert result.lower <= gain * secrecy(2, 0.1) <= result.upper <= result.lower + 1e-9 * gain


def test_a_map_of_rank_one_gives_a_linear_objective():
    key, kraus = [np.diag(row) for row in np.eye(2)], np.outer([1, 1], [0.8, 0.6]) / 2**0.5
    result = quantum.key_rate([kraus], key, ([np.diag([1, -1])], [0.5]), base="e")
    truth = np.log(2) * (0.8 * 0.75**0.5 - 0.6 * 0.25**0.5) ** 2
    assert result.lower <= truth <= result.upper <= result.lower + 1e-9


@pytest.mark.parametrize("seed", range(25))
def test_maps_with_a_kernel_converge(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(2, 5)
    kraus = rng.normal(size=(size, size - 1)) @ rng.normal(size=(size - 1, size))
    root, *others = rng.normal(size=(size, size, size))
    observables, bits = [own + own.T for own in others], np.arange(size) % 2
    values = [np.vdot(own, root @ root.T) / np.vdot(root, root) for own in observables]
    key = [np.diag(bits), np.diag(1 - bits)]
    assert quantum.key_rate(
        [kraus / np.linalg.norm(kraus, 2)], key, (observables, values)
    ).converged


@pytest.mark.parametrize("is_real", [True, False])
@pytest.mark.parametrize("count", [2, 8, 9])
def test_a_key_rate_after_one_of_several_announced_rotations(count, is_real):
    """Each rotation keeps the key, and each is undone by whoever hears which it was."""
    (_, key, errors), rng = bb84(2), np.random.default_rng(count)
    draws = rng.normal(size=(count, 2, 2)) + (0 if is_real else 1j) * rng.normal(size=(count, 2, 2))
    turns = zip(np.eye(count), np.linalg.qr(draws)[0], strict=True)
    kraus = [
        np.kron(np.eye(2), np.kron(heard[:, None], turn)) / count**0.5 for heard, turn in turns
    ]
    register = [np.kron(np.diag(row), np.eye(2 * count)) for row in np.eye(len(key))]
    result = quantum.key_rate(kraus, register, (errors, [0.07] * 2), base="e")
    assert result.lower <= secrecy(2, 0.07) <= result.upper <= result.lower + 1e-9
