"""Bottleneck curves of a random joint and of colour naming, and clusters of documents."""

import functools

import bregman_ab as ab
import embo
import numpy as np
import oracles
import problems
import pytest
from annealing import reverse_annealing
from conftest import best_time
from sib import SIB


@pytest.mark.parametrize("largest", [5, 50])
def test_against_embo(compare, largest):
    joint = np.random.default_rng(0).dirichlet(np.ones(64 * 16)).reshape(64, 16)
    betas = np.linspace(0.01, largest, 30)
    curve = compare.ours(
        f"Bottleneck curve, beta up to {largest}",
        lambda: ab.information_bottleneck_curve(joint, betas),
    )

    def theirs(processes):
        options = {"maxbeta": largest, "processes": processes, "ensure_monotonic_bound": False}
        return embo.InformationBottleneck(pxy=joint.copy(), **options).get_bottleneck()

    runs = [compare.time(lambda processes=processes: theirs(processes), 2) for processes in (1, 2)]
    values = np.array([np.array(found[0]) - betas * found[1] for _, found in runs])
    assert (curve.values <= values + 1e-9).all()
    # The error is how far an objective lies above the best that either side found.
    compare.beside(
        "embo",
        min(seconds for seconds, _ in runs),
        50,
        (0.0, (values.min(axis=0) - curve.values).max()),
    )
    in_nats = curve.values * np.log(2)
    beside_annealing(
        compare, in_nats, compare.time_loop(lambda: reverse_annealing(joint, betas)), None
    )


def beside_annealing(compare, ours, run, target):
    seconds, excess = run[0], ours - run[1]
    errors = max(excess.max(), 0), max(-excess.min(), 0)
    compare.beside("reverse annealing in NumPy", seconds, target, errors)


BETAS = {100: 1 + np.geomspace(0.01, 50, 100), 1500: np.geomspace(1, 2**13, 1500)}


@functools.cache
def annealed_colours(count):
    return best_time(
        lambda: reverse_annealing(problems.naming_joint(*problems.palette()), BETAS[count])
    )


@pytest.mark.parametrize(
    ("count", "digits", "target"), [(100, 9, 10), (1500, 9, None), (1500, 5, 30)]
)
def test_colour_naming(compare, count, digits, target):
    joint = problems.naming_joint(*problems.palette())
    curve = compare.ours(
        f"Bottleneck curve of colour naming, {count:,} betas, to 1e-{digits}",
        lambda: ab.information_bottleneck_curve(joint, BETAS[count], base="e", tol=10.0**-digits),
    )
    beside_annealing(compare, curve.values, annealed_colours(count), target)


def test_documents(compare):
    counts = problems.word_counts(5000, 5000)
    result = compare.ours(
        "Bottleneck of 5,000 documents by 5,000 words, 20 hard clusters",
        lambda: ab.information_bottleneck(counts, 1000, 20, alpha=0),
    )
    runs = [
        compare.time(
            lambda jobs=jobs: SIB(20, n_init=4, n_jobs=jobs, random_state=0).fit(counts), 8
        )
        for jobs in (1, 2)
    ]
    seconds, found = min(runs, key=lambda run: run[0])
    lead = result.relevance - oracles.bottleneck_terms(counts.toarray(), np.eye(20)[found.labels_])[
        1
    ] / np.log(2)
    compare.beside("sib-clustering", seconds, 2, (max(-lead, 0), max(lead, 0)))
