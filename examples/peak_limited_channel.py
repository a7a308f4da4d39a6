"""
Peak-limited AWGN and probabilistic shaping
===========================================

The capacity-achieving input of the AWGN channel under a peak-amplitude constraint, and the
optimal probabilistic shaping of 16-PAM under an average-power constraint.
"""

import bregman_ab as ab
import matplotlib.pyplot as plt
import numpy as np

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for amplitude in np.arange(0.5, 10, 0.125):
    result = ab.channel_capacity(ab.channels.Gaussian(amplitude))
    left.scatter(np.full(len(result.points), amplitude), result.points, 50 * result.input, "C0")
print(result)
left.set(xlabel="peak amplitude", ylabel="mass points; area is probability")

pam = ab.channels.Constellation(np.arange(-15, 16, 2), sigma=1.5)
for power in (20, 45):
    shaped = ab.channel_capacity(pam, max_cost=power)
    right.plot(
        shaped.points, shaped.input, "o-", label=f"power {power}: {shaped.capacity:.3f} bits"
    )
right.set(xlabel="16-PAM symbol", ylabel="probability", ylim=(0, 0.23))
right.legend()
plt.show()
