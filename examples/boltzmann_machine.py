"""
A Boltzmann machine
===================

A Boltzmann machine with hidden units, fitted to the noisy parity of three bits by minimising the
KL divergence.
"""

import itertools

import bregman_ab as ab
import matplotlib.pyplot as plt
import numpy as np

patterns = list(itertools.product((0, 1), repeat=3))
data = np.array([0.2 if sum(pattern) % 2 else 0.05 for pattern in patterns])


def fit(hidden):
    """Constrain the visible marginal to the data, and couple all pairs of units in the model."""
    units = np.array(list(itertools.product((-1, 1), repeat=3 + hidden))).T
    features = [*units, *(a * b for a, b in itertools.combinations(units, 2))]
    visible = np.kron(np.eye(8), np.ones(2**hidden))
    fits = [
        ab.minimum_divergence((visible, data), features, seed=seed, tol=1e-6) for seed in range(5)
    ]
    best = min(fits, key=lambda result: result.divergence)
    print(f"{hidden} hidden units: {best}")
    return visible @ best.exponential


figure, axes = plt.subplots(figsize=(8, 4), layout="constrained")
bars = {"data": data, **{f"{hidden} hidden": fit(hidden) for hidden in (0, 1, 2)}}
for k, (label, heights) in enumerate(bars.items()):
    axes.bar(np.arange(8) + 0.2 * (k - 1.5), heights, 0.2, label=label)
axes.set_xticks(range(8), ["".join(map(str, pattern)) for pattern in patterns])
axes.set(xlabel="visible pattern", ylabel="probability", ylim=(0, 0.25))
axes.legend(ncols=4)
plt.show()
