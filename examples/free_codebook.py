"""
Optimal reproduction points
===========================

The rate-distortion function of a sample, with the reproduction points optimised too.
"""

import bregman_ab as ab
import matplotlib.pyplot as plt
import numpy as np

rng = np.random.default_rng(0)
angles = rng.uniform(0, 1.5 * np.pi, 400)
samples = np.c_[np.cos(angles), np.sin(angles)] + 0.1 * rng.normal(size=(400, 2))

figure, panels = plt.subplots(1, 3, figsize=(10, 3.7), layout="constrained")
for axes, limit in zip(panels, (0.5, 0.15, 0.03), strict=True):
    result = ab.rate_distortion(None, ab.PointDistortion(samples, None), max_distortion=limit)
    print(result)
    axes.scatter(*samples.T, 4, "0.7")
    axes.scatter(*result.points.T, 600 * result.output, "C3")
    axes.set(title=f"D = {limit}: {result.rate:.2f} bits", aspect="equal")
plt.show()
