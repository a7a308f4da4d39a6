"""Hostile problems for every solver, checked against bounds recomputed in NumPy.

Each case returns whether it converged, or None if it is not convex, and asserts all the rest.
"""

import bregman_ab as ab
import numpy as np
import oracles

from .twins import twinned


def hostile_weights(rng, size):
    weights = rng.dirichlet(np.full(size, rng.choice([0.1, 1, 10])))
    kind = rng.integers(5)
    if kind == 0:
        weights = np.ones(size)
    elif kind == 1:
        weights = np.where(rng.random(size) < 0.3, 0, weights)
    elif kind == 2:
        weights = np.where(rng.random(size) < 0.4, 10 ** rng.uniform(-300, 0, size), weights)
    weights[rng.integers(size)] += 0.01 * (kind != 0)
    return weights / weights.sum()


def repeated(rng, values, axis):
    size = values.shape[axis]
    return values.take(rng.integers(size, size=size), axis) if rng.random() < 0.2 else values


def size_of(rng):
    return int(rng.integers(1, rng.choice([4, 10, 40])))


def near_the_ends(rng):
    edge = 10 ** rng.uniform(-15, -2)
    return rng.choice([0, 1, edge, 1 - edge, rng.random(), rng.random(), rng.random()])


def assert_sound(result, lower, upper, size=1.0):
    """Check a result against recomputed bounds, to rounding at that size. Say if those meet."""
    slack = 1e-11 * size + 1e-14 * abs(upper)
    assert not np.isnan([result.value, result.lower, result.upper]).any()
    assert result.lower <= upper + slack
    assert result.upper >= lower - slack
    assert min(abs(result.value - upper), abs(result.value - lower)) <= slack
    return bool(result.converged and upper - lower <= 1e-9 * size + slack)


def rate_distortion(rng):
    n, m = size_of(rng), size_of(rng)
    source = hostile_weights(rng, n)
    distortion = [
        rng.random((n, m)),
        rng.integers(3, size=(n, m)).astype(float),
        (rng.normal(size=(n, 1)) - rng.normal(size=m)) ** 2,
        1 - np.eye(n, m),
    ][rng.integers(4)]
    distortion = repeated(rng, repeated(rng, distortion, 0), 1)
    if rng.random() < 0.2:
        forbidden = rng.random((n, m)) < 0.3
        forbidden[np.arange(n), rng.integers(m, size=n)] = False
        distortion = np.where(forbidden, np.inf, distortion)
    scale = 10 ** rng.uniform(-12, 12) if rng.random() < 0.5 else 1.0
    distortion = (distortion + rng.choice([0, 0, 0, -1, 100])) * scale
    p, d = source[source > 0], distortion[source > 0]
    least, most = p @ d.min(axis=1), p @ np.where(np.isfinite(d), d, -np.inf).max(axis=1)
    share, size = near_the_ends(rng), 1.0
    name = rng.choice(["max_distortion", "exact_distortion", "max_rate", "beta"])
    if name == "beta":
        value = rng.choice([0, 1, 1, 1, 1]) * 10 ** rng.uniform(-2, 4) / scale
    elif name == "max_rate":
        top, bottom = (
            ab.rate_distortion(source, distortion, base="e", **end).rate
            for end in ({"max_rate": np.inf}, {"beta": 0})
        )
        value, size = bottom + share * max(top - bottom, 0), scale * 20
    else:
        end = most if name == "exact_distortion" else min(most, (p @ d).min())
        value = least + share * (end - least)
    target = {str(name): value}
    result = twinned(rng, ab.rate_distortion, source, distortion, base="e", **target)
    lower, upper = oracles.rate_distortion_bounds(source, distortion, result, **target)
    if name.endswith("distortion") and np.isfinite(result.beta):
        # The end of the curve is itself rounded, and the slope magnifies that.
        size += 1e-4 * abs(result.beta) * max(abs(least), abs(value))
    if name == "max_rate" and result.beta:
        # A rate is feasible to 1e-13, and where D(R) is nearly vertical that moves D further.
        size += 1e-2 / result.beta
    return assert_sound(result, lower, upper, size)


def hostile_channel(rng, n, m):
    kind = rng.integers(4)
    if kind == 0:
        channel = np.exp(
            -(10 ** rng.uniform(-1, 3))
            * (np.linspace(0, 1, n)[:, None] - np.linspace(0, 1, m)) ** 2
        )
        channel += 1e-300
    elif kind == 1:
        channel = 1 + 10 ** rng.uniform(-9, 0) * rng.random((n, m))
    else:
        channel = np.array([hostile_weights(rng, m) for _ in range(n)])
    return repeated(rng, channel / channel.sum(axis=1, keepdims=True), 0)


def capacity(rng):
    channel = hostile_channel(rng, size_of(rng), size_of(rng))
    result = twinned(rng, ab.channel_capacity, channel, base="e")
    return assert_sound(result, *oracles.capacity_bounds(channel, result))


def hostile_costs(rng, n):
    """Return costs with limits that some input meets, perhaps only just."""
    count = rng.choice([1, 1, 2, 3])
    cost = rng.random((count, n)) if rng.random() < 0.5 else rng.integers(3, size=(count, n))
    cost = (cost + rng.choice([0, 0, -1, 100])) * 10 ** (
        rng.uniform(-12, 12, (count, 1)) * rng.integers(2)
    )
    least = cost[:, cost[0].argmin()]
    limits = least + near_the_ends(rng) * (cost @ hostile_weights(rng, n) - least)
    return cost, np.maximum(limits, cost.min(axis=1)) + (count > 1) * 1e-15 * abs(limits)


def capacity_with_costs(rng):
    channel = hostile_channel(rng, size_of(rng), size_of(rng))
    cost, limits = hostile_costs(rng, len(channel))
    result = twinned(rng, ab.channel_capacity, channel, cost, limits, base="e")
    return assert_sound(result, *oracles.capacity_bounds(channel, result, cost, limits))


def hostile_constraints(rng, n):
    rows = (
        rng.normal(size=(rng.integers(4), n))
        if rng.random() < 0.5
        else rng.integers(2, size=(rng.integers(4), n))
    )
    rows = rows * 10 ** (rng.uniform(-12, 12, (len(rows), 1)) * rng.integers(2))
    point = hostile_weights(rng, n)
    return (rows, rows @ point), point


def assert_meets(constraints, point):
    rows, targets = constraints
    assert (point >= 0).all()
    assert abs(point.sum() - 1) <= 1e-12
    assert (abs(rows @ point - targets) <= 1e-10 * abs(rows).max(axis=1)).all()


def minimize(rng):
    """A divergence from a point that is feasible, so the optimum is known to be zero."""
    n = size_of(rng)
    constraints, best = hostile_constraints(rng, n)
    mixing = hostile_channel(rng, n, size_of(rng)) + 1e-6

    def omega(point):
        return mixing @ np.log((point @ mixing) / (best @ mixing)) + (best - point) @ mixing.sum(
            axis=1
        )

    result = twinned(rng, ab.minimize, omega, ab.Simplex(n), constraints, convex=True)
    assert_meets(constraints, result.point)
    assert abs(result.value - result.point @ omega(result.point)) <= 1e-13
    assert result.lower <= 1e-11
    assert result.upper >= -1e-11
    return result.converged


def minimum_divergence(rng):
    n = size_of(rng)
    constraints, _ = hostile_constraints(rng, n)
    features = rng.normal(size=(rng.integers(3), n)) * 10 ** rng.uniform(-12, 12)
    result = twinned(
        rng,
        ab.minimum_divergence,
        constraints,
        features,
        rng.random(n) ** 8,
        base="e",
        max_iter=300,
    )
    assert_meets(constraints, result.mixture)
    attained = oracles.xlogy(result.mixture, result.mixture / result.exponential).sum()
    # Probabilities are reported as no less than 1e-60, which can only lower the divergence.
    assert attained - 1e-9 <= result.value <= attained + 1e-9 or result.exponential.min() <= 1e-60
    return None if len(features) else result.converged


def bottleneck(rng):
    n, beta, alpha = size_of(rng), 10 ** rng.uniform(-1, 3), rng.choice([0, 1, 1, rng.random()])
    joint = hostile_weights(rng, n)[:, None] * hostile_channel(rng, n, size_of(rng))
    result = twinned(
        rng,
        ab.information_bottleneck,
        joint,
        beta,
        rng.choice([None, 1, 3]),
        alpha=alpha,
        base="e",
        max_iter=2000,
    )
    compression, relevance, entropy = oracles.bottleneck_terms(joint, result.encoder)
    attained = alpha * compression + (1 - alpha) * entropy - beta * relevance
    assert abs(result.value - attained) <= 1e-11 * (1 + beta)
    assert result.value <= 1e-11 * (1 + beta)


def hostile_state(rng, size):
    basis = (
        np.linalg.qr(oracles.gaussian_matrix(rng, size, size))[0]
        if rng.random() < 0.7
        else np.eye(size)
    )
    return (basis * hostile_weights(rng, size)) @ basis.conj().T


def cq_capacity(rng):
    size = int(rng.integers(1, 6))
    states = repeated(rng, np.array([hostile_state(rng, size) for _ in range(size_of(rng))]), 0)
    costs = hostile_costs(rng, len(states)) if rng.random() < 0.3 else ()
    result = twinned(rng, ab.quantum.cq_capacity, states, *costs, base="e")
    attained = oracles.von_neumann(
        np.tensordot(result.input, states, 1)
    ) - result.input @ oracles.von_neumann(states)
    assert abs(result.value - attained) <= 1e-11
    other = rng.dirichlet(np.ones(len(states)))
    if not costs:
        assert result.upper + 1e-11 >= oracles.von_neumann(
            np.tensordot(other, states, 1)
        ) - other @ oracles.von_neumann(states)
    return result.converged


def quantum_channel(rng):
    inputs, outputs = rng.integers(1, 5, size=2)
    count = rng.integers(-(-inputs // outputs), 6)
    kraus = oracles.random_kraus(rng, count, outputs, inputs)
    if rng.random() < 0.3:
        result = twinned(
            rng, ab.quantum.coherent_information, kraus, base="e", restarts=2, max_iter=200
        )
        assert abs(result.value - oracles.coherent_information(kraus, result.input)) <= 1e-11
        return None
    energy = oracles.random_observable(rng, inputs) * 10 ** rng.uniform(-12, 12)
    least, greatest = np.linalg.eigvalsh(energy)[[0, -1]]
    limit = least + near_the_ends(rng) * (greatest - least)
    result = twinned(rng, ab.quantum.ea_capacity, kraus, energy, limit, base="e", max_iter=2000)
    attained = oracles.von_neumann(result.input) + oracles.coherent_information(kraus, result.input)
    assert abs(result.value - attained) <= 1e-11
    assert np.vdot(energy, result.input).real <= limit + 1e-11 * max(abs(least), abs(greatest))
    return result.converged


def quantum_rate_distortion(rng):
    size = int(rng.integers(1, 5))
    rho, observable, scale = hostile_state(rng, size), None, 1.0
    if rng.random() < 0.5:
        joint, scale = size * int(rng.integers(1, 4)), 10 ** rng.uniform(-12, 12)
        observable = scale * (
            oracles.random_observable(rng, joint)
            if rng.random() < 0.7
            else np.diag(rng.random(joint))
        )
    if rng.random() < 0.3:
        target = {"beta": 10 ** rng.uniform(-1, 2) / scale}
    else:
        least, most = ab.quantum.rate_distortion_curve(
            rho, observable, betas=[np.inf, 0], max_iter=300
        ).distortions
        target = {"max_distortion": least + near_the_ends(rng) * (most - least)}
    result = twinned(
        rng, ab.quantum.rate_distortion, rho, observable, base="e", max_iter=1000, **target
    )
    measure = oracles.fidelity_observable(rho) if observable is None else observable
    rate, distortion = oracles.quantum_rate_and_distortion(rho, measure, result.state)
    assert abs(result.rate - rate) <= 1e-10
    assert abs(result.distortion - distortion) <= 1e-10 * scale
    assert distortion <= target.get("max_distortion", np.inf) + 1e-10 * scale
    assert result.lower <= result.upper
    return result.converged


def quantum_bottleneck(rng):
    count, size = rng.integers(1, 5, size=2)
    states, beta = [hostile_state(rng, size) for _ in range(count)], 10 ** rng.uniform(-1, 2)
    source = hostile_weights(rng, count)
    result = twinned(
        rng,
        ab.quantum.information_bottleneck,
        source,
        states,
        beta,
        2,
        base="e",
        restarts=1,
        max_iter=100,
    )
    held = oracles.von_neumann(
        np.tensordot(source, result.encoder, 1)
    ) - source @ oracles.von_neumann(result.encoder)
    assert abs(result.compression - held) <= 1e-11
    assert result.value <= 1e-10 * beta


KINDS = [
    rate_distortion,
    capacity,
    rate_distortion,
    capacity_with_costs,
    minimize,
    minimum_divergence,
    bottleneck,
    cq_capacity,
    quantum_channel,
    quantum_rate_distortion,
    quantum_bottleneck,
]
