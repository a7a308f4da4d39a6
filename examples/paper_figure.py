"""
The paper's example
===================

The example of Section VII-C of M. Hayashi, "Bregman-divergence-based Arimoto-Blahut algorithm",
arXiv:2408.05454, with its Figure 1 redrawn.
"""

import math

import bregman_ab as ab
import matplotlib.pyplot as plt
import numpy as np


def solve(**options):
    distortion = [[0, 1, 2], [1, 2, 0], [3, 0, 1]]
    return ab.rate_distortion(
        [0.5, 0.3, 0.2], distortion, exact_distortion=1.5, base="e", **options
    )


best = solve(tol=1e-14)
print(best, best.conditional, sep="\n")

runs = {
    "Algorithm 5, f1(t) = 5 + t": ("em", lambda t: 5 + t),
    "Algorithm 5, f2(t) = ceil(5 + 3 log t)": ("em", lambda t: math.ceil(5 + 3 * math.log(t))),
    "Algorithm 3 as printed": ("bregman-literal", None),
    "Algorithm 3, safeguarded": ("bregman", None),
}
figure, panels = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
for label, (method, schedule) in runs.items():
    values = solve(
        method=method, newton_steps=schedule, tol=0, max_iter=3000, history=True
    ).history.values
    # As in the paper, each Newton step inside an iteration counts as one step.
    counted = np.arange(len(values))
    if schedule:
        counted = np.cumsum([schedule(t + 1) for t in counted])
    error = abs(values - best.rate)
    print(
        f"{label}: error {error[counted <= 121][-1]:.1e} after 121 counted steps, "
        f"within 1e-6 from {counted[np.flatnonzero(error > 1e-6)[-1] + 1]} on"
    )
    for axes in panels:
        axes.semilogy(counted, error, ".", markersize=3, label=label)
for axes, last in zip(panels, (200, 3000), strict=True):
    axes.set(xlim=(0, last), ylim=(1e-12, 3), xlabel="counted steps", ylabel="error (nats)")
panels[1].legend(markerscale=3)
plt.show()
