"""
AWGN capacity on a grid
=======================

The amplitude-constrained AWGN channel, discretised as a transition matrix. Its capacity-achieving
input has finitely many mass points (Smith, 1971).
"""

import bregman_ab as ab
import matplotlib.pyplot as plt
import numpy as np


def solve(amplitude):
    inputs = np.linspace(-amplitude, amplitude, 401)
    outputs = np.linspace(-amplitude - 8, amplitude + 8, 600)
    channel = np.exp(-((inputs[:, None] - outputs) ** 2) / 2)
    return inputs, ab.channel_capacity(channel / channel.sum(axis=1, keepdims=True))


figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
amplitudes, capacities = np.linspace(0.25, 8, 63), []
for amplitude in amplitudes:
    inputs, result = solve(amplitude)
    used = result.input > 1e-4
    left.scatter(np.full(used.sum(), amplitude), inputs[used], 60 * result.input[used], "C0")
    capacities.append(result.capacity)
    if amplitude % 1 == 0:
        print(f"amplitude {amplitude:.0f}: {result}")
left.set(xlabel="amplitude (noise deviations)", ylabel="optimal input points")
right.plot(amplitudes, capacities, label="amplitude at most A")
right.plot(amplitudes, np.log2(1 + amplitudes**2) / 2, "--", label="mean power at most A²")
right.set(xlabel="A", ylabel="capacity (bits)")
right.legend()
plt.show()
