"""
Amplitude damping
=================

The Holevo capacity, entanglement-assisted capacity and coherent information of the amplitude
damping channel, and the quantum rate-distortion curves of three qubit sources.
"""

import matplotlib.pyplot as plt
import numpy as np
from bregman_ab import quantum


def damping(decay):
    return np.array([[[1, 0], [0, np.sqrt(1 - decay)]], [[0, np.sqrt(decay)], [0, 0]]])


def holevo(kraus):
    """The Holevo capacity over 64 pure input states on a great circle of the Bloch sphere."""
    angles = np.linspace(0, np.pi, 64, endpoint=False)
    images = np.einsum("kij,jx->xki", kraus, [np.cos(angles), np.sin(angles)])
    return quantum.cq_capacity(np.einsum("xki,xkj->xij", images, images))


figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
decays = np.linspace(0, 1, 21)
solvers = {
    "entanglement-assisted": lambda decay: quantum.ea_capacity(damping(decay)),
    "classical, product inputs": lambda decay: holevo(damping(decay)),
    # The channel is degradable up to a decay of one half.
    "coherent information": lambda decay: quantum.coherent_information(
        damping(decay), degradable=decay < 0.5
    ),
}
for label, solve in solvers.items():
    results = [solve(decay) for decay in decays]
    left.plot(decays, [result.capacity for result in results], ".-", label=label)
    print(f"{label} at a decay of {decays[6]:.1f}: {results[6]}")
left.set(xlabel="decay probability", ylabel="capacity (bits)")
left.legend()

for larger in (0.5, 0.8, 0.95):
    curve = quantum.rate_distortion_curve(np.diag([larger, 1 - larger]), points=30)
    curve.plot(right, label=f"eigenvalues {larger}, {1 - larger:.2g}")
    print(curve)
right.set_xlabel("1 - entanglement fidelity")
right.legend()
plt.show()
