"""Bottleneck curves: 30 points of a random 64x16 joint distribution, and colour naming."""

import bregman_ab as ab
import embo
import numpy as np
import problems
import pytest
from annealing import reverse_annealing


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


@pytest.mark.parametrize(
    ("betas", "target"), [(1 + np.geomspace(0.01, 50, 100), 10), (np.geomspace(1, 2**13, 1500), 20)]
)
def test_colour_naming(compare, betas, target):
    joint = problems.naming_joint(*problems.palette())
    curve = compare.ours(
        f"Colour naming, {len(joint)} colours, {len(betas):,} betas",
        lambda: ab.information_bottleneck_curve(joint, betas, base="e"),
    )
    seconds, values = compare.time(lambda: reverse_annealing(joint, betas))
    excess = curve.values - values
    compare.beside(
        "reverse annealing in NumPy", seconds, target, (max(excess.max(), 0), max(-excess.min(), 0))
    )
