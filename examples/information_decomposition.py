"""
A neuron's two inputs
=====================

What two inputs of a noisy threshold neuron tell about its spike, as one of them gains weight.
"""

import bregman_ab as ab
import matplotlib.pyplot as plt
import numpy as np

levels, shares = np.linspace(-1, 1, 4), np.linspace(0, 1, 41)
drive = shares[:, None, None] * levels[:, None] + (1 - shares[:, None, None]) * levels
spikes = 1 / (1 + np.exp(-8 * drive))
parts = ab.unique_information_batch(np.stack([1 - spikes, spikes], axis=1))
print(parts)

figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
labels = ["shared", "unique to X", "unique to Y", "synergy"]
axes.stackplot(shares, parts.shared, *parts.unique.T, parts.synergy, labels=labels)
axes.set(xlabel="weight of X", ylabel="bits about the spike", xlim=(0, 1), ylim=(0, 1))
axes.legend(ncols=4, loc="upper center")
plt.show()
