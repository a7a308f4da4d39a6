"""
Rational inattention
====================

A seller sets the price of a product, and pays for information about her production cost.

She maximises expected profit minus I(state; action) times the cost of one nat of information.
This is a rate-distortion problem: the distortion is the negated profit, and ``beta`` is the
reciprocal of the cost of one nat.
"""

import bregman_ab as ab
import matplotlib.pyplot as plt
import numpy as np

costs, prices = np.linspace(0.8, 1.2, 120), np.linspace(1.1, 1.9, 161)
profit = (prices - costs[:, None]) * prices**-3

figure, panels = plt.subplots(1, 3, figsize=(10, 3.5), layout="constrained", sharey=True)
for axes, per_nat in zip(panels, (3e-3, 1e-3, 3e-4), strict=True):
    choice = ab.rate_distortion(None, -profit, beta=1 / per_nat, base="e")
    print(f"At {per_nat} a nat: attention {choice.rate:.3f} nats, profit {-choice.distortion:.5f}")
    for action in np.flatnonzero(choice.output > 1e-6):
        axes.scatter(
            costs,
            np.full(len(costs), prices[action]),
            60 * choice.conditional[:, action],
            "C0",
            marker="|",
        )
    axes.plot(costs, 1.5 * costs, ":", color="0.4", label="fully informed")
    axes.set(title=f"information at {per_nat} a nat", xlabel="unit cost")
panels[0].set_ylabel("price; height is its chance")
panels[0].legend()
plt.show()
