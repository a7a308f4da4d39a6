"""
PID of a neuron's two inputs
============================

The BROJA partial information decomposition (PID) of the information that two inputs carry about
a noisy threshold neuron's spike, as the weight shifts from one input to the other.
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
