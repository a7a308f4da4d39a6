"""
Tomography of a GHZ state
=========================

The maximum-likelihood estimate (MLE) of a noisy three-qubit GHZ state, from counts in the 27 Pauli
measurement settings.
"""

from functools import reduce
from itertools import product

import bregman_ab as ab
import matplotlib.pyplot as plt
import numpy as np

paulis = [np.eye(2), np.array([[1, 1], [1, -1]]) / 2**0.5, np.array([[1, 1j], [1, -1j]]) / 2**0.5]
settings = np.array([reduce(np.kron, choice) for choice in product(paulis, repeat=3)])
ghz = (np.eye(8)[0] + np.eye(8)[7]) / 2**0.5
counts = np.random.default_rng(0).multinomial(200, 0.9 * abs(settings @ ghz) ** 2 + 0.1 / 8)

result = ab.quantum.tomography(settings, counts)
print(result, f"Fidelity: {(ghz @ result.state @ ghz).real:.3f}", sep="\n")

figure, panels = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
names = [f"{k:03b}" for k in range(8)]
for axes, part in zip(panels, ("real", "imag"), strict=True):
    image = axes.imshow(getattr(result.state, part), cmap="RdBu_r", vmin=-0.5, vmax=0.5)
    axes.set(
        title=f"{part} part", xticks=range(8), xticklabels=names, yticks=range(8), yticklabels=names
    )
figure.colorbar(image)
plt.show()
