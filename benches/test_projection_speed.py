"""Tables, survey weights and transport, beside the loops and packages of each field."""

import itertools
from functools import partial

import bregman_ab as ab
import numpy as np
import problems
import pytest
from conftest import on_its_best_threads
from scipy import sparse
from scipy.special import logsumexp, rel_entr

RESIDUAL = 1e-12
SHAPE = (20,) * 4


def summed(table, kept):
    return table.sum(tuple(set(range(table.ndim)) - set(kept)), keepdims=True)


def worst_miss(table, margins):
    misses = (summed(table, kept).ravel() - own.ravel() for kept, own in margins.items())
    return max(abs(miss).max() for miss in misses)


def proportional_fitting(margins):
    table = np.ones(SHAPE)
    while True:
        worst = 0
        for kept, totals in margins.items():
            sums = summed(table, kept)
            wanted = totals.reshape(sums.shape)
            table *= wanted / sums
            worst = max(worst, abs(wanted - sums).max())
        if worst <= RESIDUAL:
            return table


def by_ipfn(margins):
    from ipfn.ipfn import ipfn

    options = {"convergence_rate": 1e-9, "rate_tolerance": 0}
    return ipfn(
        np.ones(SHAPE), list(margins.values()), list(map(list, margins)), **options
    ).iteration()


def by_humanleague(margins):
    import humanleague

    # It stops at an absolute error of 1e-8, and wants the margins to have a whole sum.
    people = 10**4
    counts = [people * (1 + 1e-14) * own for own in margins.values()]
    return humanleague.ipf(np.ones(SHAPE), list(map(np.array, margins)), counts)[0] / people


def test_a_table(compare):
    margins = problems.pair_margins(SHAPE)
    ours = compare.ours("Table, 20^4 cells under pair margins", lambda: ab.fit_table(None, margins))
    for name, peer, target in [
        ("IPF in NumPy", proportional_fitting, 5),
        ("ipfn", by_ipfn, None),
        ("humanleague", by_humanleague, None),
    ]:
        seconds, theirs = compare.time(partial(peer, margins))
        compare.beside(
            name, seconds, target, [worst_miss(t, margins) for t in (ours.table, theirs)]
        )


def test_a_table_as_sparse_rows(compare):
    margins, index = problems.pair_margins(SHAPE), np.indices(SHAPE).reshape(len(SHAPE), -1)
    places = (index[i] * SHAPE[j] + index[j] for i, j in margins)
    rows = sparse.vstack([sparse.eye(400, format="csc")[:, own] for own in places], "csr")
    constraints = rows, np.ravel(list(margins.values()))
    ours = compare.ours(
        "Minimum divergence, 20^4 cells under sparse rows",
        lambda: ab.minimum_divergence(constraints),
    )
    seconds, theirs = compare.time(partial(proportional_fitting, margins))
    errors = [worst_miss(own, margins) for own in (ours.mixture.reshape(SHAPE), theirs)]
    compare.beside("IPF in NumPy", seconds, 0.5, errors)


def newton_on_the_dual(covariates, means):
    centred, multipliers = covariates - means, np.zeros(len(means))
    potential, weights = np.log(len(centred)), np.full(len(centred), 1 / len(centred))
    while abs(misses := weights @ centred).max() > RESIDUAL:
        scaled = np.sqrt(weights)[:, None] * centred
        step = np.linalg.solve(scaled.T @ scaled - np.outer(misses, misses), -misses)
        for halvings in itertools.count():
            scores = centred @ (multipliers + step / 2**halvings)
            top = scores.max()
            weights = np.exp(scores - top)
            if (trial := top + np.log(weights.sum())) <= potential + 1e-13:
                break
        multipliers += step / 2**halvings
        potential, weights = trial, weights / weights.sum()
    return weights


def by_empirical_calibration(covariates, means):
    import empirical_calibration as peer

    return peer.calibrate(covariates, means[None], objective=peer.Objective.ENTROPY)[0]


def test_entropy_balancing(compare):
    covariates, means = problems.biased_sample(200_000, 50)
    ours = compare.ours(
        "Survey weights, 200,000 x 50", lambda: ab.calibrate_weights(covariates, means=means)
    )
    for name, peer, target in [
        ("Newton on the dual in NumPy", newton_on_the_dual, 3),
        ("empirical_calibration", by_empirical_calibration, None),
    ]:
        timed = partial(compare.time, partial(peer, covariates, means))
        seconds, theirs = on_its_best_threads(timed)
        errors = [abs(w @ covariates / w.sum() - means).max() for w in (ours.weights, theirs)]
        compare.beside(name, seconds, target, errors)


def test_limits_on_the_weights(compare):
    controls, weights, totals = problems.households()
    ours = compare.ours(
        "Survey weights, 4,409 households with limits",
        lambda: ab.calibrate_weights(controls, totals, weights=weights, ratio_limits=(0.25, 4)),
    )
    shares, each = weights / totals[0], sparse.eye(len(weights))
    limits = sparse.vstack([each, -each]), np.r_[4 * shares, -0.25 * shares]
    seconds, theirs = compare.time(
        lambda: ab.minimum_divergence(
            (controls.T, totals / totals[0]), None, shares, at_most=limits
        )
    )
    compare.beside_yardstick("our `at_most`", seconds, 100, (ours.gap, theirs.gap))


def proved_gap(plan, source, target, cost, reg, potentials):
    """The value of the corrected plan, less the dual value of the target's potentials."""
    plan = plan * np.minimum(1, source / plan.sum(axis=1))[:, None]
    plan *= np.minimum(1, target / plan.sum(axis=0))
    rows, columns = (source - plan.sum(axis=1)).clip(0), (target - plan.sum(axis=0)).clip(0)
    plan += np.outer(rows, columns) / max(rows.sum(), 1e-300)
    upper = np.vdot(plan, cost) + reg * rel_entr(plan, np.outer(source, target)).sum()
    others = -reg * logsumexp((potentials - cost) / reg, axis=1, b=target)
    return abs(upper - source @ others - target @ potentials)


def by_pot(source, target, cost, reg):
    import ot

    return ot.sinkhorn(source, target, cost, reg, numItermax=50_000)


def by_regot(method, source, target, cost, reg):
    import regot

    return getattr(regot, method)(cost, source, target, reg, tol=1e-9, max_iter=5000).plan


def over_relaxed(power, source, target, cost, reg):
    """Sinkhorn's steps to that power, after 20 plain ones."""
    kernel = np.exp(np.maximum(cost / -reg, -300))
    rows, columns = np.ones(len(source)), np.ones(len(target))
    for step in range(50_000):
        own = power if step >= 20 else 1
        rows *= (source / (rows * (kernel @ columns))) ** own
        sums = columns * (rows @ kernel)
        if np.linalg.norm(sums - target) <= 1e-9:
            break
        columns *= (target / sums) ** own
    kernel *= columns
    kernel *= rows[:, None]
    return kernel


@pytest.mark.parametrize(
    ("reg", "powers"), [(1e-2, [1.55, 1.6]), (1e-3, [1.85, 1.87]), (2e-4, [1.93, 1.94])], ids=str
)
def test_transport(compare, reg, powers):
    source, target, cost = problems.planar_transport(1000)
    ours = compare.ours(
        f"Transport, 1000 x 1000, reg {reg:g}",
        lambda: ab.entropic_transport(source, target, cost, reg),
    )
    by_columns = np.asfortranarray(cost)
    peers = {
        "POT": [partial(by_pot, source, target, cost, reg)],
        "over-relaxed Sinkhorn in NumPy": [
            partial(over_relaxed, power, source, target, cost, reg) for power in powers
        ],
        "regot": [
            partial(by_regot, method, source, target, by_columns, reg)
            for method in ("sinkhorn_ssns", "sinkhorn_splr")
        ],
    }
    for name, methods in peers.items():
        runs = [compare.time_loop(method) for method in methods]
        seconds, theirs = min(runs, key=lambda run: run[0])
        gaps = [
            proved_gap(p, source, target, cost, reg, ours.potentials[1])
            for p in (ours.plan, theirs)
        ]
        compare.beside(name, seconds, None if "NumPy" in name else 3, gaps)
