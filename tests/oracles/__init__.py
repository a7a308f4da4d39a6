"""Reference values, and bounds recomputed in plain NumPy. Everything is in nats."""

import json
from pathlib import Path

import numpy as np

CASES = json.loads(Path(__file__).with_name("cases.json").read_text())
PAPER = (np.array([0.5, 0.3, 0.2]), np.array([[0.0, 1, 2], [1, 2, 0], [3, 0, 1]]))
PAPER_RATE = 0.100039028037


def xlogy(x, y):
    x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
    return x * np.log(np.where(x > 0, y, 1))


def entropy(p):
    return -xlogy(p, p).sum(axis=-1)


def binary_entropy(p):
    return entropy([p, 1 - p])


def mutual_information(source, conditional):
    return entropy(source @ conditional) - source @ entropy(conditional)


def expected_distortion(source, distortion, conditional):
    used = (conditional > 0) & (source[:, None] > 0)
    return source @ (conditional * np.where(used, distortion, 0)).sum(axis=1)


def supporting_level(source, distortion, output, beta):
    """Return (level, end) with rate + beta * (distortion - end) >= level everywhere."""
    p, d = source[source > 0], distortion[source > 0]
    allowed = np.isfinite(d)
    origin = d.min(axis=1) if beta >= 0 else np.where(allowed, d, -np.inf).max(axis=1)
    distance = np.where(allowed, abs(d - origin[:, None]), 0)
    with np.errstate(over="ignore"):
        kernel = allowed * np.exp(-min(abs(beta), 1e308) * distance)
    z = kernel @ output
    return -p @ np.log(z) - np.log(((p / z) @ kernel).max()), p @ origin


def rate_distortion_bounds(source, distortion, result, **target):
    """Check that a result's conditional is feasible, and return the bounds that it proves."""
    ((name, value),) = target.items()
    p, d, w = source / source.sum(), np.asarray(distortion, float), result.conditional
    assert (w >= 0).all()
    np.testing.assert_allclose(w.sum(axis=1), 1, atol=1e-12, rtol=0)
    rate, mean = mutual_information(p, w), expected_distortion(p, d, w)
    size = p @ np.where(np.isfinite(d), abs(d), 0).max(axis=1)
    level, end = supporting_level(p, d, result.output, result.beta)
    np.testing.assert_allclose(p @ w, result.output, atol=1e-11, rtol=0)
    assert abs(result.rate - rate) <= 1e-11
    assert abs(result.distortion - mean) <= 1e-12 * size + 1e-300
    if name == "beta":
        return max(level, 0) + value * end, rate + value * mean
    if name == "max_rate":
        assert rate <= value + 1e-12
        if result.beta == 0:
            return mean if value == 0 else end, mean
        return end + max(level - value, 0) / result.beta, mean
    assert mean <= value + 1e-12 * size + 1e-40
    assert name == "max_distortion" or mean >= value - 1e-12 * size - 1e-40
    return max(
        level - (result.beta * (value - end) if 0 < abs(result.beta) < np.inf else 0), 0
    ), rate


def random_problem(seed, largest):
    """Return a source, a distortion, and a distortion strictly inside their curve."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(2, largest + 1, size=2)
    m = n if seed % 3 == 0 else m
    source = rng.dirichlet(np.full(n, rng.choice([0.3, 1, 5])))
    if seed % 4 == 0:
        distortion = (rng.normal(size=(n, 1)) - rng.normal(size=m)) ** 2
    else:
        distortion = rng.random((n, m))
    least, most = source @ distortion.min(axis=1), (source @ distortion).min()
    return source, distortion, least + rng.uniform(0.05, 0.95) * (most - least)


def literal_objectives(source, distortion, target, steps, gamma=50, epsilon=1e-4):
    """Algorithm 3 with a dense dual basis, written from Section VII-A of the paper."""
    n, m = distortion.shape
    lever = np.zeros((n, m))
    lever[-1, -2:] = np.array([1, -1]) / (distortion[-1, -2] - distortion[-1, -1])
    basis = []
    for x, y in list(np.ndindex(n, m - 1))[:-1]:
        g = -(distortion[x, y] - distortion[x, -1]) * lever
        g[x, y] += 1
        g[x, -1] -= 1
        basis.append(g)
    basis = np.array(basis)
    offset = (target - source @ distortion[:, -1]) * lever
    offset[:, -1] += source
    theta, objectives = np.zeros(len(basis)), []
    for _ in range(steps + 1):
        eta = np.exp(theta) / (np.exp(theta).sum() + n * m - len(basis))
        joint = np.tensordot(eta, basis, 1) + offset
        omega = np.log(np.maximum(joint, epsilon)) - np.log(source)[:, None]
        omega -= np.log(np.maximum(joint.sum(axis=0), epsilon))
        objectives.append((joint * omega).sum())
        theta = theta - np.tensordot(basis, omega, 2) / gamma
    return np.array(objectives), joint, basis


def capacity_bounds(channel, result, cost=None, max_cost=None):
    """Check that a result's input is feasible, and return the bounds that it proves."""
    w = channel / channel.sum(axis=1, keepdims=True)
    weights = result.input
    assert (weights >= 0).all()
    assert abs(weights.sum() - 1) <= 1e-12
    np.testing.assert_allclose(weights @ w, result.output, atol=1e-13, rtol=0)
    divergences = -entropy(w) - xlogy(w, np.maximum(result.output, 1e-300)).sum(axis=1)
    lower = weights @ divergences
    if cost is not None:
        excess = np.atleast_2d(cost) - np.atleast_1d(max_cost)[:, None]
        assert (
            excess @ weights <= 1e-11 * abs(excess.min(axis=1)) + 1e-15 * abs(excess).max(axis=1)
        ).all()
        assert (result.multipliers >= 0).all()
        divergences = divergences - result.multipliers @ excess
    return lower, divergences.max()


def capacity_gap(channel, weights):
    """Return the gap that any solver's input proves."""
    weights = weights.clip(0) / weights.clip(0).sum()
    divergences = xlogy(channel, channel / (weights @ channel)).sum(axis=1)
    return abs(divergences.max() - weights @ divergences)


def bottleneck_terms(joint, encoder):
    """Return I(X;T), I(T;Y) and H(T)."""
    joint = joint / joint.sum()
    source, table = joint.sum(axis=1), encoder.T @ joint
    mass = entropy(source @ encoder)
    relevance = mass + entropy(joint.sum(axis=0)) - entropy(table.ravel())
    return mutual_information(source, encoder), relevance, mass


def gaussian_matrix(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def random_state(rng, size, rank=None):
    factor = gaussian_matrix(rng, size, rank or size)
    return factor @ factor.conj().T / (abs(factor) ** 2).sum()


def random_observable(rng, size):
    draws = gaussian_matrix(rng, size, size)
    return (draws + draws.conj().T) / np.sqrt(8 * size)


def random_kraus(rng, count, outputs, inputs):
    return np.linalg.qr(gaussian_matrix(rng, count * outputs, inputs))[0].reshape(
        count, outputs, inputs
    )


def matrix_log(state):
    values, vectors = np.linalg.eigh(state)
    return (vectors * np.log(values.clip(1e-300))) @ vectors.conj().T


def von_neumann(state):
    return entropy(np.linalg.eigvalsh(state).clip(0))


def apply(kraus, state):
    return (kraus @ state @ kraus.conj().swapaxes(1, 2)).sum(axis=0)


def coherent_information(kraus, state):
    return von_neumann(apply(kraus, state)) - von_neumann(apply(kraus.swapaxes(0, 1), state))


def fidelity_observable(rho):
    values, vectors = np.linalg.eigh(rho)
    ket = ((vectors * np.sqrt(np.where(values > 1e-14, values, 0))) @ vectors.conj().T).T.ravel()
    return np.eye(len(ket)) - np.outer(ket, ket.conj())


def quantum_rate_and_distortion(rho, observable, state):
    """Check that a joint state has the right marginal, and return what it attains."""
    blocks = state.reshape(len(rho), len(state) // len(rho), len(rho), -1)
    np.testing.assert_allclose(np.einsum("aibi->ab", blocks), rho.T, atol=1e-9, rtol=0)
    assert np.linalg.eigvalsh(state)[0] >= -1e-14
    rate = von_neumann(rho) + von_neumann(np.einsum("aiaj->ij", blocks)) - von_neumann(state)
    return rate, np.vdot(observable, state).real
