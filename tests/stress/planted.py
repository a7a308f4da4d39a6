"""Problems for the general solver whose optimum is planted, with constraints that bind there.

A point is chosen first, then multipliers, and then an objective whose gradient at the point is
their combination of the rows. Each case asserts that the bounds enclose the planted value, and
returns whether they are within 1e-6 of each other.
"""

import math

import bregman_ab as ab
import numpy as np
import oracles
from oracles import precise

from .twins import twinned


def options(rng):
    """Mostly `auto`. The first-order methods must be sound, but need not be quick."""
    method = rng.choice(["auto", "em", "bregman"], p=[0.8, 0.1, 0.1])
    return {"method": str(method), "max_iter": 2000 if method == "auto" else 150}


def judge(result, truth, slack=1e-14):
    slack *= 1 + abs(truth)
    assert result.lower - slack <= truth <= result.upper + slack, (result, truth)
    assert result.lower <= result.value <= result.upper
    assert result.converged == (result.gap <= 1e-9)
    return bool(result.gap <= 1e-6) if result.method == "auto" else None


def split(rows, targets, limits):
    """Return the keywords for rows whose last `limits` are limits."""
    count = len(rows) - limits
    keywords = {"constraints": (rows[:count], targets[:count])}
    return keywords | ({"at_most": (rows[count:], targets[count:])} if limits else {})


def solve_classical(rng, best, pull, keywords, entropic=None):
    """`pull` is the gradient at `best` on its support, and no more than that elsewhere."""
    size, used = len(best), best > 0
    if rng.random() < 0.5 if entropic is None else entropic:
        logs = np.where(used, np.log(np.where(used, best, 1)) - pull, rng.normal(size=size))
        reference = np.exp(logs - logs.max())
        terms = best[used] * np.log(best[used] / reference[used])
        truth = math.fsum([*terms, math.log(math.fsum(reference))])
        if rng.random() < 0.5:
            found = twinned(
                rng,
                ab.minimum_divergence,
                features=None,
                reference=reference,
                base="e",
                **keywords,
                **options(rng),
            )
            return judge(found, truth)
        reference = np.log(reference / reference.sum())

        def omega(point):
            return np.log(point) - reference

    else:
        factor = rng.normal(size=(rng.integers(size + 1), size))
        truth = math.fsum(best * pull)

        def omega(point):
            miss = factor @ (point - best)
            return pull + miss @ factor + miss @ miss / 2 - point @ (miss @ factor)

    return judge(
        twinned(rng, ab.minimize, omega, ab.Simplex(size), convex=True, **keywords, **options(rng)),
        truth,
    )


def weights(rng, size):
    best = rng.dirichlet(np.full(size, rng.choice([0.3, 1, 5]))) + 1e-9
    return best / best.sum()


def with_zeros(rng, best):
    """Return the point with some zeros, and a price for each of those."""
    zeros = rng.random(len(best)) < rng.choice([0.2, 0.8])
    zeros[best.argmax()] = False
    return best * ~zeros / best[~zeros].sum(), zeros * rng.exponential(size=len(best))


def interior(rng, limits=0):
    size = int(rng.integers(2, rng.choice([6, 40])))
    count = int(rng.integers(0 if limits else 1, min(size, 8))) + limits
    rows = (
        rng.normal(size=(count, size))
        if rng.random() < 0.6
        else rng.integers(2, size=(count, size))
    )
    best, prices, entropic = weights(rng, size), 0, rng.random() < 0.5
    if not entropic:
        best, prices = with_zeros(rng, best)
    multipliers, room = rng.normal(size=count), np.zeros(count)
    for k in range(count - limits, count):
        binds = rng.random() < 0.6
        multipliers[k], room[k] = (
            -abs(multipliers[k]) * binds,
            10 ** rng.uniform(-6, 0) * (not binds),
        )
    scales = 10 ** (rng.uniform(-9, 9, count) * rng.integers(2))
    scaled = rows * scales[:, None]
    keywords = split(scaled, precise.products(scaled, best) + room * scales, limits)
    return solve_classical(rng, best, multipliers @ rows + prices, keywords, entropic)


def inequalities(rng):
    return interior(rng, int(rng.integers(1, 5)))


def integer_mixing(rng, count):
    """Return an integer matrix of determinant one, which hides which row exposes a face."""
    lower, upper = np.eye(count) + np.tril(rng.integers(-2, 3, (2, count, count)), -1)
    return lower @ upper.T


def face(rng):
    """All numbers are whole, and some mixture of the rows vanishes on the support alone."""
    size = int(rng.integers(3, rng.choice([8, 101])))
    counts = np.zeros(size)
    if rng.random() < 0.4:
        atoms = rng.choice(size, rng.integers(1, 3), replace=False)
        counts[atoms] = rng.integers(1, 9, len(atoms))
        rows = np.arange(float(size)) ** np.arange(1, 2 * len(atoms) + 1)[:, None]
    else:
        counts = rng.integers(9, size=size) * (rng.random(size) < 0.6)
        counts[rng.integers(size)] += 1
        exposing = rng.integers(1, 5, size) * (counts == 0)
        rows = np.vstack([exposing, rng.integers(-3, 4, (rng.integers(5), size))])
        rows = integer_mixing(rng, len(rows)) @ rows
    pull = rng.normal(size=len(rows)) @ (rows / np.maximum(abs(rows).max(axis=1), 1)[:, None])
    pull += (counts == 0) * rng.normal(size=size)
    keywords = {"constraints": (rows * counts.sum(), rows @ counts)}
    return solve_classical(rng, counts / counts.sum(), pull, keywords)


def nearly_dependent(rng):
    size, count, kind = int(rng.integers(10, 60)), int(rng.integers(2, 7)), rng.integers(3)
    grid, best = np.linspace(-1, 1, size), rng.dirichlet(np.full(size, 3))
    if kind == 0:
        rows = 1 / (1 + np.exp(np.linspace(-1, 1, count)[:, None] - grid))
    elif kind == 1:
        rows = (grid + rng.uniform(0, 8)) ** np.arange(1, count + 1)[:, None]
    else:
        rows = rng.normal(size=size) + 10 ** rng.uniform(-8, -2) * rng.normal(size=(count, size))
    targets = precise.products(rows, best)
    if rng.random() < 0.1:
        # The optimum of the numbers exactly as they are given.
        found = twinned(rng, ab.minimum_divergence, (rows, targets), None, base="e", **options(rng))
        return judge(found, precise.least_divergence(rows, targets, np.ones(size)))
    # The pull lies along what the rows barely span, so the multipliers are huge.
    centred = precise.exact(rows) - precise.exact(targets)[:, None]
    turns, spans, _ = np.linalg.svd(centred.astype(float), full_matrices=False)
    pull = precise.exact(turns @ (rng.normal(size=count) / spans)) @ centred
    return solve_classical(rng, best, pull.astype(float), {"constraints": (rows, targets)})


def contradiction(rng):
    """One mixture of the rows is positive, and its target is not."""
    size, count = int(rng.integers(2, 30)), int(rng.integers(1, 6))
    rows = np.vstack([rng.integers(4, size=size), rng.integers(-3, 4, (count - 1, size))])
    targets = rows @ with_zeros(rng, weights(rng, size))[0]
    targets[0] = rows[0].min() - 10 ** rng.uniform(-5, 1)
    mixing = integer_mixing(rng, count)
    rows, targets, certificate = mixing @ rows, mixing @ targets, None
    try:
        twinned(
            rng, ab.minimize, np.log, ab.Simplex(size), (rows, targets), convex=True, **options(rng)
        )
    except ab.InfeasibleError as error:
        certificate = error.certificate
    assert certificate is None or precise.margin(certificate, rows, targets) > 0
    return certificate is not None


def observables(rng, count, size):
    found = np.array([oracles.random_observable(rng, size) for _ in range(count)])
    return found.real if rng.random() < 0.3 else found


def expectations(rows, state):
    wide = np.clongdouble
    return (
        np.einsum("kij,ji->k", rows.astype(wide), state.astype(wide)) / state.astype(wide).trace()
    ).real.astype(float)


def solve_quantum(rng, vectors, values, pull, keywords, entropic):
    """The optimum has those positive eigenvalues. `pull` is the gradient there."""
    size, best = len(vectors), (vectors * values) @ vectors.conj().T
    truth = expectations(pull[None], best)[0]
    if entropic:
        logs = (vectors * np.log(values)) @ vectors.conj().T - pull
        if rng.random() < 0.5:
            levels, basis = np.linalg.eigh(logs)
            reference, scale = (basis * np.exp(levels)) @ basis.conj().T, np.exp(levels).sum()
            found = twinned(
                rng,
                ab.quantum.minimum_divergence,
                features=None,
                reference=reference / scale,
                base="e",
                **keywords,
                **options(rng),
            )
            return judge(found, truth + np.log(scale), 1e-13)

        def omega(state):
            return oracles.matrix_log(state) - logs

    else:
        curvature = rng.choice([0, 1])

        def omega(state):
            miss = curvature * (state - best)
            return (
                pull + miss + (np.vdot(miss, miss) / 2 - np.vdot(state, miss)).real * np.eye(size)
            )

    found = twinned(
        rng, ab.minimize, omega, ab.quantum.States(size), convex=True, **keywords, **options(rng)
    )
    return judge(found, truth)


def random_basis(rng, size, real):
    draws = oracles.gaussian_matrix(rng, size, size)
    return np.linalg.qr(draws.real if real else draws)[0]


def quantum_interior(rng, limits=0):
    """The constraints leave room, and the optimum has full rank or is singular by choice."""
    size, entropic = int(rng.integers(2, 6)), rng.random() < 0.5
    count = int(rng.integers(0 if limits else 1, size + 1)) + limits
    rows, rank = observables(rng, count, size), size if entropic else int(rng.integers(1, size + 1))
    basis = random_basis(rng, size, np.isrealobj(rows))
    vectors, kernel, values = basis[:, :rank], basis[:, rank:], weights(rng, rank)
    multipliers, room = rng.normal(size=count), np.zeros(count)
    for k in range(count - limits, count):
        binds = rng.random() < 0.6
        multipliers[k], room[k] = (
            -abs(multipliers[k]) * binds,
            10 ** rng.uniform(-6, 0) * (not binds),
        )
    prices = (kernel * rng.exponential(size=size - rank)) @ kernel.conj().T
    targets = expectations(rows, (vectors * values) @ vectors.conj().T) + room
    pull = np.tensordot(multipliers, rows, 1) + prices
    return solve_quantum(rng, vectors, values, pull, split(rows, targets, limits), entropic)


def quantum_inequalities(rng):
    return quantum_interior(rng, int(rng.integers(1, 4)))


def on_a_face(rng, rows, targets, state, rank):
    """Off the face, and between it and the rest, the gradient is anything."""
    values, basis = np.linalg.eigh(state)
    vectors, other = basis[:, -rank:], observables(rng, 1, len(state))[0]
    projector = vectors @ vectors.conj().T
    sizes = np.maximum(abs(rows).max(axis=(1, 2)), 1e-3)
    pull = (
        np.tensordot(rng.normal(size=len(rows)) / sizes, rows, 1)
        + other
        - projector @ other @ projector
    )
    keywords = {"constraints": (rows, targets)}
    return solve_quantum(rng, vectors, values[-rank:], pull, keywords, rng.random() < 0.5)


def quantum_face(rng):
    """All numbers are whole, and some mixture of the rows vanishes on the state's range alone."""
    size, imaginary = int(rng.integers(2, 6)), 1j * rng.integers(2)
    rank, count = int(rng.integers(1, size)), int(rng.integers(4))

    def whole(*shape):
        return rng.integers(-1, 2, shape) + imaginary * rng.integers(-1, 2, shape)

    coupling = whole(size - rank, rank)
    inside = np.vstack([np.eye(rank), coupling])
    outside = np.vstack([-coupling.conj().T, np.eye(size - rank)])
    state, draws = (inside * rng.integers(1, 5, rank)) @ inside.conj().T, whole(count, size, size)
    rows = np.array([outside @ outside.conj().T, *(draws + draws.conj().swapaxes(1, 2))])
    rows, trace = np.tensordot(integer_mixing(rng, count + 1), rows, 1), state.trace().real
    return on_a_face(
        rng, rows * trace, np.einsum("kij,ji->k", rows, state).real, state / trace, rank
    )


def quantum_rounded_face(rng):
    """The same with rounded numbers, which may miss the face on either side."""
    size = int(rng.integers(2, 6))
    rank, rows = (
        int(rng.integers(1, size)),
        observables(rng, int(rng.integers(1, size * size)), size),
    )
    basis = random_basis(rng, size, np.isrealobj(rows))
    inside, outside = basis[:, :rank], basis[:, rank:]
    state = (inside * rng.dirichlet(np.full(rank, 3))) @ inside.conj().T
    rows[0] = (outside * rng.uniform(0.2, 1, size - rank)) @ outside.conj().T
    rows = np.tensordot(random_basis(rng, len(rows), True), rows, 1)
    rows = (rows + rows.conj().swapaxes(1, 2)) / 2
    return on_a_face(rng, rows, expectations(rows, state), state, rank)


def quantum_nearly_dependent(rng):
    size, closeness = int(rng.integers(2, 6)), 2.0 ** -rng.integers(6, 27)
    # On a coarse grid, so that the small differences are exact.
    apart = np.round(observables(rng, int(rng.integers(2, size + 1)), size) * 2**20) / 2**20
    rows = np.array([apart[0], *(apart[0] + closeness * apart[1:])])
    vectors, values = random_basis(rng, size, np.isrealobj(rows)), rng.dirichlet(np.full(size, 3))
    keywords = {"constraints": (rows, expectations(rows, (vectors * values) @ vectors.conj().T))}
    pull = np.tensordot(rng.normal(size=len(rows)), apart, 1)
    return solve_quantum(rng, vectors, values, pull, keywords, rng.random() < 0.5)


def cold_reference(rng):
    """A thermal reference whose eigenvalues fall far below rounding, and a warmer optimum."""
    levels, cold, warm = (
        np.arange(float(rng.integers(4, 16))),
        rng.uniform(2, 9),
        rng.uniform(-1, 2),
    )
    reference, best = (
        np.exp(-slope * levels) / np.exp(-slope * levels).sum() for slope in (cold, warm)
    )
    constraints = ([np.diag(levels)], precise.products(levels[None], best))
    found = twinned(
        rng,
        ab.quantum.minimum_divergence,
        constraints,
        None,
        np.diag(reference),
        base="e",
        **options(rng),
    )
    return judge(found, math.fsum(best * np.log(best / reference)))


KINDS = [
    interior,
    face,
    nearly_dependent,
    inequalities,
    contradiction,
    quantum_interior,
    quantum_face,
    quantum_rounded_face,
    quantum_nearly_dependent,
    quantum_inequalities,
    cold_reference,
]
